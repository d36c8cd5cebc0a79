"""ArviZ's ESS and R-hat (Vehtari et al. 2021), and its Pareto smoothing (Vehtari et al. 2024)."""

from typing import Any

import numpy as np
from scipy import special

from tvpbayes.kernels.compiling import Array

COLUMNS = ("ess_bulk", "ess_tail", "r_hat")
# As in the paper. ArviZ 1 would take 11% and 89%.
_TAILS = (0.05, 0.95)
# Above this Pareto shape, importance sampling cannot be trusted.
_WORST_SHAPE = 0.7
# A tail needs so many weights within this of the largest, in logs. The rest underflow.
_FEWEST_WEIGHTS = 5
_NEGLIGIBLE = 700


def array_stats() -> Any:
    """Import ArviZ's functions of arrays, which takes half a second, once they are needed."""
    from arviz_stats.base import array_stats

    return array_stats


def diagnose(values: Array) -> tuple[float, float, float]:
    """Give the `COLUMNS` of one quantity's (chain, draw) values. R-hat needs two chains."""
    chains, draws = values.shape
    if draws < 4 or np.isnan(values).any():
        return np.nan, np.nan, np.nan
    stats = array_stats()
    with np.errstate(all="ignore"):
        bulk = stats.ess(values, method="bulk")
        tail = stats.ess(values, method="tail", prob=_TAILS)
        r_hat = stats.rhat(values) if chains > 1 else np.nan
    return float(bulk), float(tail), float(r_hat)


def shape_limit(count: int) -> float:
    """Give the largest Pareto shape that `count` weights can bear."""
    return min(1 - 1 / np.log10(max(count, 10)), _WORST_SHAPE)


def smooth_weights(log_weights: Array) -> tuple[Array, float]:
    """Give Pareto-smoothed, normalized log importance weights, and the tail's shape k."""
    if np.ptp(log_weights) < 1e-9:  # equal weights have no tail to fit
        return special.log_softmax(0 * log_weights), 0.0
    if np.count_nonzero(log_weights > log_weights.max() - _NEGLIGIBLE) < _FEWEST_WEIGHTS:
        return special.log_softmax(log_weights), np.inf  # ArviZ would report a light tail
    try:
        with np.errstate(all="ignore"):
            # ArviZ takes log-likelihoods, whose negatives are the log weights of leave-one-out.
            smoothed, shape = array_stats().psislw(-log_weights)
    except ValueError:  # the tail is too short, or its weights are all equal
        return special.log_softmax(log_weights), np.inf
    return special.log_softmax(smoothed), float(shape) if np.isfinite(shape) else np.inf
