"""Integration of, and independent draws from, a density in up to two dimensions.

Each axis is mapped by `u = mode + scale sinh(v)`, which is fine near the mode and reaches far
into the tails. The trapezoid rule in v converges exponentially, and its step is halved until the
integral stops changing.
"""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import scipy  # whose parts load on first use
from scipy import special

from tvpbayes.core.posterior import Posterior
from tvpbayes.inference.runs import Settings
from tvpbayes.inference.watch import Watch
from tvpbayes.kernels.compiling import Array
from tvpbayes.notices import warn
from tvpbayes.parameters.space import Draws

LogDensity: TypeAlias = Callable[[Array], Array]

MAX_DIMENSIONS = 2
_REACH = 40.0  # from the mode, on the log or logit scale
_NEGLIGIBLE = 25.0  # log density below the peak, where refining stops
_FLOOR = 60.0
# By dimension: the change in the log integral that ends refining, the most halvings, and the
# cells on an axis for drawing.
_TOLERANCE = {1: 1e-7, 2: 1e-4}
_HALVINGS = {1: 9, 2: 5}
_CELLS = {1: 4096, 2: 640}


def check(posterior: Posterior, options: dict[str, Any]) -> None:
    space = posterior.space
    check_plain(posterior, options, "quadrature")
    if space.size > MAX_DIMENSIONS:
        counted = "besides sigma" if space.scale_free else "with sigma, given these priors"
        raise ValueError(
            f"exact quadrature handles up to {MAX_DIMENSIONS} parameters, and this model has "
            f"{space.size} {counted}; use method='nuts'"
        )


def check_plain(posterior: Posterior, options: dict[str, Any], method: str) -> None:
    """What a method with no Markov chain needs."""
    if posterior.space.latents:
        raise ValueError(
            f"{method} cannot handle volatility, Student t errors, OneOf or an unknown "
            "break date; use method='gibbs'"
        )
    # Common sampler settings are harmless without a sampler, but a misspelt keyword is not.
    unknown = set(options) - {"tune", "cores", "target_accept", "maxdepth"}
    if unknown:
        raise TypeError(f"fit() by {method} takes no argument {min(unknown)!r}")


def sample(
    posterior: Posterior,
    settings: Settings,
    rng: np.random.Generator,
    watch: Watch,
    thinning: int,
) -> tuple[Draws, None]:
    return integrate(posterior.log_density, posterior.space.size).draws(posterior, settings, rng)


@dataclass(frozen=True)
class Tabulated:
    """A density on its final grid."""

    log_integral: float
    error: float
    mode: Array
    scale: Array
    axes: Sequence[Array]
    log_values: Array  # of the density in v

    def draws(
        self, posterior: Posterior, settings: Settings, rng: np.random.Generator
    ) -> tuple[Draws, None]:
        if self.error > 0.01:
            warn(
                f"Quadrature did not converge: its relative error is {self.error:.2g}. A prior may "
                "pile up at a bound. Try method='nuts' or another prior."
            )
        found = posterior.space.decode(self.draw(settings.total, rng))[0]
        return posterior.complete(found, settings.total, rng), None

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """(count, dimensions) independent points, from a spline through the log density."""
        if not self.axes:
            return np.empty((count, 0))
        fine = np.maximum(self.log_values - self.log_values.max(), -_FLOOR)
        used = np.nonzero(fine > -_NEGLIGIBLE)
        edges = []
        for index, axis in enumerate(self.axes):
            first = max(used[index].min() - 1, 0)
            last = min(used[index].max() + 1, len(axis) - 1)
            edges.append(np.linspace(axis[first], axis[last], _CELLS[len(self.axes)] + 1))
            middles = (edges[-1][1:] + edges[-1][:-1]) / 2
            fine = scipy.interpolate.make_interp_spline(axis, fine, axis=index)(middles)
        mass = np.cumsum(np.exp(fine))
        cells = np.unravel_index(np.searchsorted(mass, mass[-1] * rng.random(count)), fine.shape)
        v = [e[c] + (e[1] - e[0]) * rng.random(count) for e, c in zip(edges, cells, strict=True)]
        return self.mode + self.scale * np.sinh(np.transpose(v))


def integrate(log_density: LogDensity, dimensions: int) -> Tabulated:
    """Integrate over all real points. `log_density` takes (n, dimensions) and returns (n,)."""
    if dimensions == 0:
        value = log_density(np.empty((1, 0)))
        return Tabulated(float(value[0]), 0.0, np.empty(0), np.empty(0), [], value)
    mode, scale = _locate(log_density, dimensions)

    def integrand(v: Array) -> Array:
        return log_density(mode + scale * np.sinh(v)) + np.log(scale * np.cosh(v)).sum(axis=1)

    step = 0.4
    axes = [step * np.arange(-n, n + 1) for n in np.ceil(np.arcsinh(_REACH / scale) / step)]
    values = integrand(_mesh(axes).reshape(-1, dimensions)).reshape([len(axis) for axis in axes])
    total = special.logsumexp(values) + dimensions * np.log(step)
    for halving in range(_HALVINGS[dimensions]):
        step /= 2
        axes = [np.linspace(axis[0], axis[-1], 2 * len(axis) - 1) for axis in axes]
        coarse = values
        known = (slice(None, None, 2),) * dimensions
        values = np.full([len(axis) for axis in axes], -np.inf)
        values[known] = coarse
        wanted = scipy.ndimage.maximum_filter(values, size=5) > coarse.max() - _NEGLIGIBLE
        wanted[known] = False
        values[wanted] = integrand(_mesh(axes)[wanted])
        previous = total
        total = special.logsumexp(values) + dimensions * np.log(step)
        if halving and abs(total - previous) < _TOLERANCE[dimensions]:
            break

    rim = np.ones(values.shape, dtype=bool)
    rim[(slice(1, -1),) * dimensions] = False
    beyond = np.exp(values[rim] - total).sum() * step ** (dimensions - 1)
    return Tabulated(float(total), float(abs(total - previous) + beyond), mode, scale, axes, values)


def _mesh(axes: Sequence[Array]) -> Array:
    return np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1)


def _locate(log_density: LogDensity, dimensions: int) -> tuple[Array, Array]:
    """The highest mode, and the peak's width on each axis, from ever finer scans."""
    scan = _mesh([np.arange(-16, 16.1, 0.5 * dimensions**2)] * dimensions).reshape(-1, dimensions)
    values = log_density(scan)
    if values.max() == -np.inf:
        raise ValueError("the posterior density is zero everywhere; check the priors")
    mode = scan[values.argmax()]
    step = np.ones(dimensions)
    offsets = np.array(list(itertools.product(range(-2, 3), repeat=dimensions)))
    for _ in range(200):
        values = log_density(mode + step * offsets)
        best = offsets[values.argmax()]
        mode = mode + step * best
        if np.abs(best).max() == 2:
            continue
        beside = [(np.abs(offsets - best) == unit).all(axis=1) for unit in np.eye(dimensions)]
        too_wide = np.array([values.max() - values[near].mean() > 0.5 for near in beside])
        if not too_wide.any():
            break
        step = np.where(too_wide, step / 2, step)
    return mode, 2 * step
