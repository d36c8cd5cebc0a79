"""The statistics' distributions as functions of lam, and their inversion (sections 2.2 and 2.3)."""

from collections.abc import Sequence

import numpy as np

from tvpbayes.kernels.compiling import Array
from tvpbayes.papers.stock_watson.regression import Prewhitened
from tvpbayes.papers.stock_watson.statistics import Statistics
from tvpbayes.parallel.batches import gather, generator

# The share of the true distribution below a simulated median then has an sd of 0.35 points.
REPLICATIONS = 20_000
# The grid ends where a step is this many times the noise: a pure random walk, to any statistic.
_LARGEST_STEP = 20.0
_SPACING = 0.15
# The share of a quantile's whole rise within which lower limits are read.
_RESOLVED = 0.95
# Each batch is swept many times, so it is kept small enough for the processor's cache.
_SWEPT_ARRAYS = 8


def lam_grid(regression: Prewhitened) -> Array:
    """Values of lam from zero: evenly spaced at first, and then in even ratios."""
    last = np.arcsinh(_LARGEST_STEP * regression.size / 2)
    return 2 * np.sinh(np.arange(0, last + _SPACING, _SPACING)) / regression.reach


def simulate(
    statistics: Statistics, grid: Array, seed: int, replications: int = REPLICATIONS
) -> Array:
    """Draws of the statistics, (replications, len(grid), 6). Every lam shares its normals."""
    regression = statistics.regression

    def work(part: slice) -> Array:
        parts = regression.draw(part.stop - part.start, generator(seed, part.start))
        return statistics.along(parts, grid)

    periods, k = regression.regressors[regression.span].shape
    # Very long series would otherwise go one at a time, which wastes the vector units.
    size = min(periods * max(_SWEPT_ARRAYS, k), max(25_000, periods * k // 8))
    return gather(work, replications, size)


def quantile_curves(draws: Array, probabilities: Sequence[float]) -> Array:
    """Quantiles that never fall as lam rises: (len(probabilities), len(grid), 6)."""
    ranks = np.rint(np.multiply(probabilities, len(draws) - 1)).astype(int)
    curves = np.stack([np.sort(at_lam.T)[:, ranks].T for at_lam in draws.swapaxes(0, 1)], axis=1)
    return np.maximum.accumulate(curves, axis=1)


def invert(grid: Array, curves: Array, values: Array) -> Array:
    """The lam at which each of the (len(grid), 6) `curves` reaches `values`, (..., 6).

    It is zero for a value below its whole curve, and infinite for one above.
    """
    columns = zip(np.moveaxis(values, -1, 0), curves.T, strict=True)
    return np.stack([np.interp(value, curve, grid, right=np.inf) for value, curve in columns], -1)


def estimates_and_limits(grid: Array, draws: Array, values: Array, level: float) -> Array:
    """Invert (..., 6) statistics: give the estimate, the lower and the upper limit, stacked."""
    curves = quantile_curves(draws, [0.5, (1 + level) / 2, (1 - level) / 2])
    # Where its curve has levelled off, a statistic can no longer tell one lam from a larger one.
    levelled = curves[1, 0] + _RESOLVED * (curves[1, -1] - curves[1, 0])
    capped = values, np.minimum(values, levelled), values
    return np.stack([invert(grid, *pair) for pair in zip(curves, capped, strict=True)])
