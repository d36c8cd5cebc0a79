"""A posterior as the arrays that `kernels.gibbs` takes."""

import numpy as np
from scipy.linalg import block_diag

from tvpbayes.kernels.compiling import Array, standard_copy
from tvpbayes.kernels.gibbs.problem import ABSENT, MOVES, STILL, Coordinates, Options, Problem
from tvpbayes.kernels.series.kalman import Rows
from tvpbayes.likelihoods.flexible import FlexibleLikelihood
from tvpbayes.likelihoods.sarris import LAG_SIGNS, SarrisLikelihood
from tvpbayes.parameters.space import ParameterSpace

# Priors are tabulated this far out on the log or logit scale, and to this error in their logarithm.
_REACH, _TOLERANCE = 36.0, 1e-4


def build_problem(likelihood: SarrisLikelihood, space: ParameterSpace) -> Problem:
    options, layout = _options(likelihood, space), likelihood.layout
    holder, used = np.full(space.size, -1), np.ones((len(layout.active), space.size), dtype=bool)
    if "drift_sd" in space.slices:
        holder[options.size[:-1]] = np.arange(len(layout.drifting))
        used[:, options.size[:-1]] = options.kind[:-1].T > STILL
    for owner, option, first, order, _ in options.polynomials:
        holder[first : first + order] = owner
        used[:, first : first + order] = np.arange(len(used))[:, None] == option
    names = "sigma", "vol_sd", "vol_persistence", "nu", "hetero"
    positions = (int(space.slices[name].start) if name in space.slices else -1 for name in names)
    shift = 0.0 if _is_direct(space, "nu") else 2.0
    coordinates = Coordinates(space.limits, *_tabulate(space), holder, used, shift, *positions)
    squares, order = np.empty((0, len(likelihood.observed))), 0
    if isinstance(likelihood, FlexibleLikelihood):
        squares, order = standard_copy(likelihood.errors.squares.T), likelihood.errors.order
    degrees = likelihood.count - len(likelihood.flat_names)
    return Problem(_scaled_rows(likelihood), options, coordinates, squares, order, degrees)


def _scaled_rows(likelihood: SarrisLikelihood) -> Rows:
    """With weights of 1, which changes the likelihood only by a constant."""
    y, loading, regressors, flat_start, noise = likelihood.stacked_rows()
    sd = np.sqrt(noise)
    return Rows(y / sd, loading / sd[:, None], regressors / sd[:, None], flat_start, noise / noise)


def _is_direct(space: ParameterSpace, name: str) -> bool:
    return any(x.direct for x in space.variables if x.parameter.name == name)


def _options(likelihood: SarrisLikelihood, space: ParameterSpace) -> Options:
    layout, name = likelihood.layout, "theta" if likelihood.has_theta else "drift_sd"
    (owners, count), states = layout.spread.shape, len(layout.owner)
    kind = np.where(np.isfinite(layout.spread), MOVES, STILL)
    weights, pool = np.ones((owners, count)), np.full(owners, -1)
    for owner, coefficient in enumerate([*layout.drifting, ""]):
        offer = layout.choices.get(coefficient)
        sparse = not coefficient and "correlated" in [x.name for x in space.latents]
        kind[owner, len(offer.blocks) if offer else 1 + sparse :] = ABSENT
        if offer:
            weights[owner, : len(offer.weights)], pool[owner] = offer.weights, offer.pool
    for at, date in layout.jumps.items():
        kind[at] = date

    size, factor, direct = np.full(owners, -1), np.ones((owners, count)), _is_direct(space, name)
    if layout.drifting:
        size[:-1] = np.arange(space.size)[space.slices[name]]
        factor[:-1] = 1.0 if direct else likelihood.factors
    polynomials, patterns = [], np.zeros((space.size, states, states))
    for lags, own in layout.polynomials.items():
        first = space.slices[lags].start if own else 0
        for owner, option, added, _ in own.values():
            polynomials.append([owner, option, first, len(added), LAG_SIGNS[lags]])
            patterns[first : first + len(added)] = added
            first += len(added)
    dates = [layout.undated.get(x, range(1, 2)) for x in (*layout.drifting, "")]
    return Options(
        owner=layout.owner,
        states=np.array([layout.active, layout.shock, layout.first_slope, layout.stationary]),
        transition=layout.transition,
        kind=kind,
        size=size,
        factor=factor,
        power=0.5 if direct and likelihood.has_theta else 1.0,
        in_units_of_y=direct and not likelihood.has_theta,
        shock_cov=standard_copy(block_diag(likelihood.shock_cov, 1.0)),
        joint=likelihood.has_theta or len(layout.offers) < len(likelihood.ols),
        polynomials=np.array(polynomials, dtype=np.int64).reshape(-1, 5),
        patterns=patterns,
        weights=weights,
        pool=pool,
        dates=np.array([(x.start, x.stop) for x in dates]),
    )


def _tabulate(space: ParameterSpace) -> tuple[Array, Array]:
    """A grid on which straight lines follow every prior, and their log densities there.

    This is how compiled code can take any of PyMC's distributions.
    """

    def table(grid: Array) -> Array:
        return np.maximum(space.log_priors(np.repeat(grid[:, None], space.size, axis=1)), -1e300)

    grid = np.linspace(-_REACH, _REACH, 577)
    values = table(grid)
    for _ in range(24):
        middles = (grid[1:] + grid[:-1]) / 2
        found = table(middles)
        # Far below the peak a relative error will do. Near a bound, rounding makes noise.
        depth = values.max(axis=0) - np.maximum(np.maximum(values[1:], values[:-1]), found)
        error = np.abs(found - values[1:] / 2 - values[:-1] / 2)
        coarse = (error > _TOLERANCE * np.maximum(depth, 1)) & (depth < 1e6) & (error < 1e299)
        if not (coarse := coarse.any(axis=1) & (np.abs(middles) < 25)).any():
            break
        at = np.flatnonzero(coarse) + 1
        grid, values = np.insert(grid, at, middles[coarse]), np.insert(values, at, found[coarse], 0)
    return grid, standard_copy(values.T)


def prior_quantiles(at: Coordinates, i: int, levels: Array) -> Array:
    """Those of coordinate i."""
    density = np.exp(at.log_prior[i] - at.log_prior[i].max())
    mass = np.r_[0, np.cumsum((density[1:] + density[:-1]) * np.diff(at.grid))]
    return np.interp(levels * mass[-1], mass, at.grid)
