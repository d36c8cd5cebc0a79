"""Maximizing a smooth function of a few unconstrained numbers, evaluated in batches."""

import numpy as np
from scipy import optimize

from tvpbayes.inference.quadrature import LogDensity
from tvpbayes.kernels.compiling import Array

LIMIT = 20.0  # on the log or logit scale
_STARTS = 4
_STEP = 1e-4


def maximize(function: LogDensity, size: int) -> Array:
    """The highest point found from several starts. The search is the same every time."""
    if size == 0:
        return np.empty(0)
    scatter = np.random.default_rng(0).normal(scale=2.0, size=(min(64 * size, 512), size))
    candidates = np.vstack([np.zeros(size), scatter])
    values = function(candidates)
    if values.max() == -np.inf:
        raise ValueError("the likelihood is zero at every parameter value tried")
    starts = candidates[np.argsort(-values)[:_STARTS]]
    height, point = max((_climb(function, start) for start in starts), key=lambda pair: pair[0])

    # A variance near zero is a plateau on the log scale, where a climb can stall; so look along
    # each axis for higher ground.
    levels = np.arange(-12.0, 12.1, 1.0)
    for _ in range(2 * size):
        lines = np.tile(point, (size, len(levels), 1))
        lines[np.arange(size), :, np.arange(size)] = levels
        values = function(lines.reshape(-1, size))
        if values.max() <= height + 1e-7:
            break
        height, point = _climb(function, lines.reshape(-1, size)[values.argmax()])
    return point


def _climb(function: LogDensity, start: Array) -> tuple[float, Array]:
    size = len(start)
    offsets = _STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)])
    worse_than_start = 1e6 - function(start[None])[0]

    def descent(point: Array) -> tuple[float, Array]:
        values = function(point + offsets)
        if not np.isfinite(values).all():
            return worse_than_start, np.zeros(size)
        return -values[0], (values[size + 1 :] - values[1 : size + 1]) / (2 * _STEP)

    options = {"ftol": 1e-14, "gtol": 1e-7, "maxiter": 500, "maxcor": 20}
    bounds = [(-LIMIT, LIMIT)] * size
    found = optimize.minimize(
        descent, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return -found.fun, found.x


def curvature(function: LogDensity, point: Array, step: float = 2e-3) -> Array:
    """Minus the Hessian at `point`, by central differences."""
    size = len(point)
    first, second = np.triu_indices(size)
    unit = step * np.eye(size)
    signs = [(1, 1), (-1, -1), (1, -1), (-1, 1)]
    points = np.concatenate([point + a * unit[first] + b * unit[second] for a, b in signs])
    with np.errstate(invalid="ignore"):
        upper = np.array([-1, -1, 1, 1]) @ function(points).reshape(4, -1) / (4 * step**2)
    result = np.empty((size, size))
    result[first, second] = result[second, first] = upper
    return result
