"""ESS and R-hat (Vehtari et al. 2021), and Pareto smoothing (Vehtari et al. 2024).

Importing ArviZ takes longer than most fits do. These give its numbers, but the tail ESS is at the
5% and 95% quantiles, as in the paper and ArviZ 0.23. ArviZ 1 defaults to 11% and 89%.
"""

import numpy as np
from scipy import special

from tvpbayes.kernels.compiling import Array

COLUMNS = ("ess_bulk", "ess_tail", "r_hat")
# Above this Pareto shape, importance sampling cannot be trusted.
_WORST_SHAPE = 0.7


def diagnose(values: Array) -> tuple[float, float, float]:
    """The `COLUMNS` of one quantity's (chain, draw) values. R-hat needs two chains."""
    chains, count = values.shape
    if count < 4 or np.isnan(values).any():
        return np.nan, np.nan, np.nan
    halves = np.vstack([values[:, : count // 2], values[:, -(count // 2) :]])
    scores = _normal_scores(halves)
    tail = min(_ess(1.0 * (halves <= end)) for end in np.quantile(values, [0.05, 0.95]))
    folded = _normal_scores(np.abs(halves - np.median(halves)))
    return _ess(scores), tail, np.fmax(_r_hat(scores), _r_hat(folded)) if chains > 1 else np.nan


def _normal_scores(values: Array) -> Array:
    _, which, ties = np.unique(values, return_inverse=True, return_counts=True)
    ranks = np.cumsum(ties) - (ties - 1) / 2
    return special.ndtri((ranks - 3 / 8) / (values.size + 1 / 4))[which].reshape(values.shape)


def _r_hat(values: Array) -> float:
    with np.errstate(all="ignore"):
        ratio = values.mean(axis=1).var(ddof=1) / values.var(axis=1, ddof=1).mean()
    return np.sqrt(1 - 1 / values.shape[1] + ratio)


def _ess(values: Array) -> float:
    if not np.ptp(values):
        return values.size
    count, means = values.shape[1], values.mean(axis=1)
    spectrum = np.fft.rfft(values - means[:, None], 2 * count)
    cov = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=0))[:count] / count
    rho = 1 - (cov[0] * count / (count - 1) - cov) / (cov[0] + means.var(ddof=1))
    rho[0] = 1.0
    # Geyer's rule: sums of neighbouring lags count while they are positive, and may only fall.
    pairs = rho[: 2 * max((count - 1) // 2, 1)].reshape(-1, 2).sum(axis=1)
    end = int(np.argmax(np.r_[pairs[:-1] <= 0, True]))
    rest = rho[2 * end] if pairs[end] >= 0 else max(rho[2 * end], 0.0)
    time = 2 * np.minimum.accumulate(pairs[:end]).sum() - 1 + rest
    return values.size / max(time, 1 / np.log10(values.size))


def shape_limit(count: int) -> float:
    """The largest Pareto shape that `count` weights can bear."""
    return min(1 - 1 / np.log10(max(count, 10)), _WORST_SHAPE)


def smooth_weights(log_weights: Array) -> tuple[Array, float]:
    """Pareto-smoothed, normalized log importance weights, and the tail's shape k."""
    count = len(log_weights)
    if np.ptp(log_weights) < 1e-9:  # equal weights have no tail to fit
        return np.full(count, -np.log(count)), 0.0
    logs, order = log_weights - log_weights.max(), np.argsort(log_weights)
    edge = max(logs[order[-int(np.ceil(min(count / 5, 3 * np.sqrt(count)))) - 1]], -700.0)
    tail, shape = order[logs[order] > edge], np.inf
    if len(tail) > 4:
        shape, scale = _fit_pareto(np.exp(logs[tail]) - np.exp(edge))
    if np.isfinite(shape):
        depth = -np.log1p(-(np.arange(len(tail)) + 0.5) / len(tail))
        excess = scale * depth * special.exprel(shape * depth)
        logs[tail] = np.minimum(np.log(excess + np.exp(edge)), 0.0)
    return special.log_softmax(logs), float(shape)


def _fit_pareto(excess: Array) -> tuple[float, float]:
    """The shape and scale for sorted values, by Zhang and Stephens (2009)."""
    count = len(excess)
    nodes = 30 + int(np.sqrt(count))
    with np.errstate(all="ignore"):
        spread = 1 - np.sqrt(nodes / (np.arange(nodes) + 0.5))
        rates = spread / (3 * excess[int(count / 4 + 0.5) - 1]) + 1 / excess[-1]
        shapes = np.log1p(-np.outer(rates, excess)).mean(axis=1)
        rate = special.softmax(count * (np.log(-rates / shapes) - shapes)) @ rates
        shape = np.log1p(-rate * excess).mean()
        # Ten imagined values pull the shape toward 0.5.
        return (count * shape + 5) / (count + 10), -shape / rate
