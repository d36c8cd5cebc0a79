"""NUTS through nutpie. A compiled model is kept, and serves later data sets."""

import hashlib
import threading
from collections import OrderedDict
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort

from tvpbayes.compat import group
from tvpbayes.core.posterior import Posterior
from tvpbayes.core.sampling_model import SamplingModel
from tvpbayes.core.space import Draws
from tvpbayes.inference.bridge import Target

_KEPT = 16
_STARTS = 1024
_compiled: OrderedDict[str, Target] = OrderedDict()
_compiling = threading.Lock()


def sample(
    posterior: Posterior,
    draws: int,
    chains: int,
    rng: np.random.Generator,
    progressbar: bool,
    options: dict[str, Any],
) -> tuple[Draws, xr.Dataset]:
    """Draws, chain after chain, and the sampler's statistics."""
    model = SamplingModel(posterior)
    key = _fingerprint(model.model)
    with _compiling:
        if key not in _compiled:
            _compiled[key] = Target(model.compile(), model.size)
            if len(_compiled) > _KEPT:
                _compiled.popitem(last=False)
        starts = model.starts(_STARTS, rng)
        target = _compiled[key].for_nutpie(model.data, lambda seed: starts[seed % _STARTS].copy())
    trace = nutpie.sample(
        target,
        draws=draws,
        chains=chains,
        seed=int(rng.integers(2**53)),
        progress_bar=progressbar,
        **{"tune": 500, "target_accept": 0.9, "save_warmup": False, **options},
    )
    sampled = group(trace, "posterior")
    if (sampled.sizes["chain"], sampled.sizes["draw"]) != (chains, draws):
        raise KeyboardInterrupt  # nutpie swallows it and returns what it has
    found = model.decode(sampled["point"].to_numpy().reshape(-1, model.size))
    return posterior.complete(found, chains * draws, rng), _statistics(trace)


def _statistics(trace: Any) -> xr.Dataset:
    stats = group(trace, "sample_stats")
    kept = {
        name: (("chain", "draw"), value.to_numpy())
        for name, value in stats.items()
        if value.dims == ("chain", "draw") and value.dtype.kind in "biuf"
    }
    return xr.Dataset(kept, {dim: np.arange(stats.sizes[dim]) for dim in ("chain", "draw")})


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
                digest.update(
                    value.tobytes() if isinstance(value, np.ndarray) else repr(value).encode()
                )
    return digest.hexdigest()
