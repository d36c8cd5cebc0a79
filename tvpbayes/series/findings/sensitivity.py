"""The structures' probabilities under other scales of the prior on the drift's size."""

import numpy as np
import pandas as pd
from scipy import special

from tvpbayes.inference.diagnostics import shape_limit, smooth_weights
from tvpbayes.kernels.compiling import Array
from tvpbayes.parameters.priors import Density
from tvpbayes.results.ensemble import Ensemble
from tvpbayes.series.findings.structures import Structures

SCALES = (0.25, 1.0, 4.0)
# Weights that keep this share of the draws effective have no tail to fear. The Pareto fit can
# still fail on them, since all draws without drift have the same weight.
_EVEN = 0.5
# Nor have weights whose factor for each size is bounded by the change of scale. A sum's parts make
# those uneven, so they need this many effective draws instead.
_ENOUGH = 400


def rescaled_structures(ensemble: Ensemble, structures: Structures) -> pd.DataFrame:
    """Give the table of `structures` at each of `SCALES`. It is NaN where reweighting fails."""
    found = {}
    shapes = {}
    for scale in SCALES:
        weights, shapes[scale] = _weights(ensemble, scale)
        if np.isnan(weights).any():
            found[scale] = np.nan * structures.table()
        else:
            found[scale] = structures.reweighted(weights).table()
    result = pd.concat(found, names=["scale"])
    result.attrs["pareto_k"] = shapes
    return result


def _weights(ensemble: Ensemble, scale: float) -> tuple[Array, float]:
    """Each draw's weight, and their Pareto shape."""
    space = ensemble.posterior.space
    draws = ensemble.draws
    count = len(ensemble.draws)
    size = next((x for x in space.variables if x.parameter.name == "drift_sd"), None)
    if size is None or size.density is None or scale == 1 or "structure" not in draws.values:
        return np.ones(count), 0.0
    values = (space.public(draws) | space.bases(draws))[size.name]
    lower, upper = size.limits
    # The draws say nothing of values that their own prior ruled out.
    if np.any(scale * lower < lower) or np.any(scale * upper > upper):
        return np.full(count, np.nan), np.inf
    log_weights = np.where(values > 0, _log_ratios(size.density, values, scale), 0.0).sum(axis=1)
    if not np.isfinite(log_weights).any():
        return np.full(count, np.nan), np.inf
    weights = special.softmax(log_weights)
    shape = smooth_weights(log_weights.clip(-700))[1]
    effective = 1 / (weights**2).sum()
    sound = shape < shape_limit(count) or effective > _EVEN * count
    if effective > _ENOUGH:
        every_size = np.logspace(-6, 6, 50)[:, None] * np.ones(values.shape[1])
        sound |= np.max(_log_ratios(size.density, every_size, scale)) <= abs(np.log(scale)) + 1e-9
    return weights if sound else np.full(count, np.nan), shape


def _log_ratios(density: Density, values: Array, scale: float) -> Array:
    """Give the log of each value's density under the rescaled prior, over that under its own."""
    with np.errstate(all="ignore"):
        return density.log_density(values / scale) - density.log_density(values) - np.log(scale)
