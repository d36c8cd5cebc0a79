"""ArviZ's ESS and R-hat (Vehtari et al. 2021), and its Pareto smoothing (Vehtari et al. 2024)."""

from typing import Any

import numpy as np
from scipy import special

from tvpbayes.kernels.compiling import Array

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


def ess_bulk(values: Array) -> float:
    """Give the effective sample size of one quantity's (chain, draw) values."""
    return _statistic("ess", values, method="bulk")


def ess_tail(values: Array) -> float:
    """Give the lesser effective sample size of the 5% and the 95% quantile."""
    return _statistic("ess", values, method="tail", prob=_TAILS)


def r_hat(values: Array) -> float:
    """Give the rank-normalized split R-hat, which needs two chains."""
    return _statistic("rhat", values) if len(values) > 1 else np.nan


def _statistic(name: str, values: Array, **options: Any) -> float:
    if values.shape[1] < 4 or np.isnan(values).any():
        return np.nan
    with np.errstate(all="ignore"):
        return float(getattr(array_stats(), name)(values, **options))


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
