"""NUTS through nutpie. A compiled model is kept, and serves later data sets."""

import hashlib
import threading
from collections import OrderedDict
from typing import Any

import numpy as np
import xarray as xr
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort

from tvpbayes.core.posterior import Posterior
from tvpbayes.inference.nuts import bridge
from tvpbayes.inference.nuts.density import SamplingModel
from tvpbayes.inference.nuts.options import check_options
from tvpbayes.inference.runs import Settings
from tvpbayes.inference.watch import Watch
from tvpbayes.kernels.compiling import Array
from tvpbayes.parallel.cores import SHARE
from tvpbayes.parameters.space import Draws

_KEPT = 16
_STARTS = 1024
_compiled: OrderedDict[str, bridge.Target] = OrderedDict()
_compiling = threading.Lock()


def check(posterior: Posterior, options: dict[str, Any]) -> None:
    if any(latent.discrete for latent in posterior.space.latents):
        raise ValueError(
            "NUTS cannot sample a choice or an unknown break date, nor outliers; use method='gibbs'"
        )
    check_options(options)


def sample(
    posterior: Posterior,
    settings: Settings,
    rng: np.random.Generator,
    watch: Watch,
    thinning: int,
) -> tuple[Draws, xr.Dataset]:
    model = SamplingModel(posterior)
    draws = settings.draws
    chains = settings.chains
    key = _fingerprint(model.model)
    with _compiling:
        if key not in _compiled:
            _compiled[key] = bridge.Target(model.compile(), model.size)
            if len(_compiled) > _KEPT:
                _compiled.popitem(last=False)
        starts = model.starts(_STARTS, rng)
        target = _compiled[key].for_nutpie(model.data, lambda seed: starts[seed % _STARTS].copy())
    options = {"tune": 500, "target_accept": 0.9, "save_warmup": False, **settings.options}
    options["tune"] = options.pop("num_tune", options["tune"])
    cores = options.get("cores") or SHARE.get()
    if cores:
        options["cores"] = min(cores, chains)
    if settings.seconds is not None:  # a chain that waited for a core could be left with no draws
        options["cores"] = chains
    if thinning > 1:  # a longer run goes further into the tails, and needs smaller steps there
        options["target_accept"] = 1 - (1 - options["target_accept"]) / thinning
    watch.start()
    fixed = {
        "seed": int(rng.integers(2**53)),
        "progress_bar": watch.is_shown,
        "seconds": None if settings.seconds is None else watch.left,
    }
    points, statistics = bridge.run(target, draws * thinning, chains, **fixed, **options)
    if thinning > 1:
        points, statistics = _thin(points, statistics, thinning)
    if statistics.sizes["draw"] < draws:
        statistics.attrs["stopped"] = "time"
    return posterior.complete(model.decode(points), len(points), rng), statistics


def _thin(points: Array, statistics: xr.Dataset, every: int) -> tuple[Array, xr.Dataset]:
    """Keep one draw in `every`. It counts as diverging if any of those it stands for did."""
    chains = statistics.sizes["chain"]
    end = statistics.sizes["draw"] // every * every  # a run that was stopped may have some over
    points = points.reshape(chains, -1, points.shape[1])[:, :end].reshape(-1, points.shape[1])
    statistics = statistics.isel(draw=slice(end))
    kept = statistics.isel(draw=slice(None, None, every))
    kept = kept.assign_coords(draw=np.arange(kept.sizes["draw"])).assign_attrs(thinning=every)
    blocks = statistics["diverging"].to_numpy().reshape(*kept["diverging"].shape, every)
    return points[::every], kept.assign(diverging=(("chain", "draw"), blocks.any(axis=-1)))


def _fingerprint(model: Any) -> str:
    """A hash of the model's whole graph, which leaves out its data."""
    digest = hashlib.sha256(repr([len(labels) for labels in model.coords.values()]).encode())
    positions: dict[Any, int] = {}
    for node in toposort([*model.free_RVs, *model.potentials]):
        digest.update(str(node.op).encode())
        if hasattr(node.op, "rv_op"):  # a truncated prior prints without its family
            digest.update(str(getattr(node.op, "base_rv_op", "")).encode())
        for variable in (*node.inputs, *node.outputs):
            position = positions.setdefault(variable, len(positions))
            digest.update(f"{position} {variable.type} {variable.name}".encode())
            if isinstance(variable, Constant):
                value = variable.data
                raw = value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()
                digest.update(raw)
    return digest.hexdigest()
