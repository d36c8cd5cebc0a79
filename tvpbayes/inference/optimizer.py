"""Maximizing a smooth function of a few unconstrained numbers, evaluated in batches."""

from collections.abc import Callable

import numpy as np
import scipy  # whose parts load on first use

from tvpbayes.inference.quadrature import LogDensity
from tvpbayes.kernels.compiling import Array
from tvpbayes.parallel.batches import in_threads

LIMIT = 20.0  # on the log or logit scale
_STARTS = 4
_STEP = 1e-4


def maximize(
    function: LogDensity, size: int, guess: Array | None = None, near: LogDensity | None = None
) -> Array:
    """The highest point found from several starts. The search is the same every time.

    A `guess` is always one of the starts, and fewer others are tried. `near` is a cheaper
    `function`, which need be right only to first order about the first of its points.
    """
    if size == 0:
        return np.empty(0)
    scatter = np.random.default_rng(0).normal(scale=2.0, size=(min(64 * size, 512), size))
    scatter = scatter if guess is None else guess + scatter[:64]
    candidates = np.vstack([np.zeros(size), scatter])
    values = function(candidates)
    if values.max() == -np.inf:
        raise ValueError("the likelihood is zero at every parameter value tried")
    starts = candidates[np.argsort(-values)[:_STARTS]]
    if guess is not None and function(guess[None])[0] > -np.inf:
        starts = np.vstack([guess, starts[:2]])
    near = near or function
    reached, point = max((_climb(near, start) for start in starts), key=lambda pair: pair[0])

    # A variance near zero is a plateau on the log scale, where a climb can stall; so look along
    # each axis for higher ground.
    levels = np.arange(-12.0, 12.1, 1.0)
    for _ in range(2 * size):
        lines = np.tile(point, (size, len(levels), 1))
        lines[np.arange(size), :, np.arange(size)] = levels
        values = function(lines.reshape(-1, size))
        if values.max() <= reached + 1e-7:
            break
        reached, point = _climb(near, lines.reshape(-1, size)[values.argmax()])
    return point


def newton(
    function: LogDensity, guess: Array, near: Callable[[Array], Array | None]
) -> tuple[Array, Array]:
    """A peak, to a fraction of its width, and minus the Hessian there, in few evaluations.

    `near` is as in `maximize`, or gives None where there is no such shortcut.
    """
    size = len(guess)
    point = guess
    first = near(guess[None])
    exact = first is not None
    if first is None or not first[0] > -np.inf:
        scatter = np.random.default_rng(0).normal(scale=2.0, size=(64, size))
        candidates = np.vstack([guess, guess + scatter])
        point = candidates[function(candidates).argmax()]

    def gradient_at(at: Array) -> tuple[float, Array]:
        return _gradient(near if exact else function, at)  # type: ignore[arg-type]

    for _ in range(60):
        ends = point + 1e-4 * np.eye(1 + size * exact, size, -1)
        (reached, slopes), *others = in_threads(gradient_at, list(ends))
        if reached == -np.inf:
            raise ValueError("the posterior density is zero everywhere; check the priors")
        hessian = (
            np.array([slopes - x[1] for x in others]) / 1e-4
            if exact
            else curvature(function, point)
        )
        hessian = np.nan_to_num(hessian + hessian.T, posinf=0, neginf=0) / 2
        steepness, directions = np.linalg.eigh(hessian)
        slopes = np.nan_to_num(slopes, posinf=0, neginf=0)
        step = directions @ (slopes @ directions / np.maximum(np.abs(steepness), 0.2))
        if step @ slopes < 0.25:
            return point + step, hessian
        step *= min(1, 2 / np.abs(step).max())
        trials = (point + step / 2**halving for halving in range(12))
        higher = next((x for x in trials if function(x[None])[0] > reached), None)
        if higher is None:
            break
        point = higher
    return point, hessian


def _gradient(function: LogDensity, point: Array) -> tuple[float, Array]:
    size = len(point)
    values = function(point + _STEP * np.vstack([np.zeros(size), np.eye(size), -np.eye(size)]))
    with np.errstate(invalid="ignore"):
        return values[0], (values[1 : size + 1] - values[size + 1 :]) / (2 * _STEP)


def _climb(function: LogDensity, start: Array) -> tuple[float, Array]:
    size = len(start)
    worse_than_start = 1e6 - function(start[None])[0]

    def descent(point: Array) -> tuple[float, Array]:
        value, slopes = _gradient(function, point)
        if not np.isfinite([value, *slopes]).all():
            return worse_than_start, np.zeros(size)
        return -value, -slopes

    options = {"ftol": 1e-14, "gtol": 1e-7, "maxiter": 500, "maxcor": 20}
    bounds = [(-LIMIT, LIMIT)] * size
    found = scipy.optimize.minimize(
        descent, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options
    )
    return -found.fun, found.x


def curvature(
    function: LogDensity, point: Array, step: float = 2e-3, first_order: bool = False
) -> Array:
    """Minus the Hessian at `point`, by central differences.

    With `first_order`, `function` need be right only as `near` is in `maximize`.
    """
    size = len(point)
    if first_order:
        ends = [
            [_gradient(function, point + s * step * u)[1] for u in np.eye(size)] for s in (-1, 1)
        ]
        change = np.subtract(ends[0], ends[1]) / (2 * step)
        return (change + change.T) / 2
    first, second = np.triu_indices(size)
    unit = step * np.eye(size)
    signs = [(1, 1), (-1, -1), (1, -1), (-1, 1)]
    points = np.concatenate([point + a * unit[first] + b * unit[second] for a, b in signs])
    with np.errstate(invalid="ignore"):
        upper = np.array([-1, -1, 1, 1]) @ function(points).reshape(4, -1) / (4 * step**2)
    result = np.empty((size, size))
    result[first, second] = result[second, first] = upper
    return result
