"""NUTS through nutpie. A compiled model is kept, and serves later data sets."""

import hashlib
from collections import OrderedDict
from typing import Any

import numpy as np
import nutpie
import xarray as xr
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import toposort

from tvpbayes.compat import group
from tvpbayes.core.posterior import Posterior
from tvpbayes.core.pymc_models import sampling_model
from tvpbayes.core.space import Draws

_KEPT = 16
_compiled: OrderedDict[str, Any] = OrderedDict()


def sample(
    posterior: Posterior,
    draws: int,
    chains: int,
    rng: np.random.Generator,
    progressbar: bool,
    options: dict[str, Any],
) -> tuple[Draws, xr.Dataset]:
    """Draws, chain after chain, and the sampler's statistics."""
    model, data = sampling_model(posterior)
    names = [variable.name for variable in model.free_RVs]
    key = _fingerprint(model)
    if key not in _compiled:
        _compiled[key] = nutpie.compile_pymc_model(model, var_names=names)
        if len(_compiled) > _KEPT:
            _compiled.popitem(last=False)
    compiled = _compiled[key]
    used = {variable.name for variable in compiled.logp_func.get_shared()}
    trace = nutpie.sample(
        compiled.with_data(**{name: value for name, value in data.items() if name in used}),
        draws=draws,
        chains=chains,
        seed=int(rng.integers(2**53)),
        progress_bar=progressbar,
        **{"tune": 500, "target_accept": 0.9, "save_warmup": False, **options},
    )
    sampled = group(trace, "posterior")
    if (sampled.sizes["chain"], sampled.sizes["draw"]) != (chains, draws):
        raise KeyboardInterrupt  # nutpie swallows it and returns what it has
    found = {name: sampled[name].to_numpy().reshape(-1, *sampled[name].shape[2:]) for name in names}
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
    """A hash of the model's whole graph, except for the values of its shared data."""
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
