"""A posterior as the arrays that `kernels.series_sweep` takes."""

import math
from typing import Any

import numpy as np

from tvpbayes.kernels.compiling import Array, standard_copy
from tvpbayes.kernels.series_sweep.curves import Outcomes
from tvpbayes.kernels.series_sweep.families import WORTH
from tvpbayes.kernels.series_sweep.problem import Problem
from tvpbayes.parameters.space import ParameterSpace
from tvpbayes.parameters.transforms import constrain
from tvpbayes.series.likelihood.layout import LAG_SIGNS, Layout
from tvpbayes.series.likelihood.linked import LinkedLikelihood
from tvpbayes.series.likelihood.sarris import SarrisLikelihood
from tvpbayes.series.sweep.seasons import Held

# Priors are tabulated this far out on the log or logit scale, and to this error in their logarithm.
_REACH = 36.0
_TOLERANCE = 1e-4
# Variances then span 17 powers of ten. Far beyond it, a few exact zeros outweigh all other rows.
_MOST_VOL_SD = 10


def build_problem(likelihood: SarrisLikelihood, space: ParameterSpace, held: Held) -> Problem:
    """Its components are the layout's members, and then one for each other coordinate."""
    layout = likelihood.layout
    parts = likelihood.errors.parts
    c, s = likelihood.layout.active.shape
    at = {name: np.arange(space.size)[part] for name, part in space.slices.items()}
    direct = {x.parameter.name for x in space.variables if x.direct}
    holder = np.full(space.size, -1)
    used = np.ones((c, space.size), dtype=bool)
    size = np.full(s, -1)
    factor = np.ones((c, s))
    drifts = layout.term >= 0
    if layout.drifting:
        name = "theta" if likelihood.has_theta else "drift_sd"
        size[drifts] = np.broadcast_to(at[name], len(layout.drifting))[layout.term[drifts]]
        factor[:, drifts] = 1.0 if name in direct else likelihood.factors[layout.term[drifts]].T
    if "drift_sd" in at:
        holder[size[drifts]], used[:, at["drift_sd"]] = (
            layout.owner[drifts],
            likelihood.factors.T > 0,
        )
    polynomials = []
    radii = []
    patterns = np.zeros((space.size, s, s))
    for name, own in layout.polynomials.items():
        first = at[name][0] if own else 0
        for owner, option, added, _, radius in own.values():
            radii.append(radius)
            polynomials.append([owner, option, first, len(added), LAG_SIGNS[name]])
            lags = slice(first, first + len(added))
            first = first + len(added)
            patterns[lags], holder[lags], used[:, lags] = added, owner, np.eye(c)[:, [option]]

    moved: dict[str, Any] = {name: int(at[name][0]) for part in parts for name in part.compiled}
    squares = {name: z.T for part in parts for name, z in part.squares().items()}
    firsts = np.cumsum([0, *map(len, squares.values())])
    factors = [
        (term, at[name][0], len(at[name])) for name, term in zip(squares, firsts, strict=False)
    ]
    if likelihood.linked and "sigma" in at:
        size[~drifts], holder[at["sigma"]] = at["sigma"], len(layout.owners) - 1
    moved |= {x.name: int(at[x.name][0]) for x in likelihood.observation.unknowns}
    processes = _processes(layout, at)
    in_processes = [*processes["vol_sd"], *processes["vol_persistence"]]
    loose = np.setdiff1d(np.flatnonzero(holder < 0), [*moved.values(), *in_processes])
    holder[loose] = len(layout.members) + np.arange(len(loose))
    y, flat, loading, prior_mean = _rows(likelihood, held.columns)
    names = [x.name for x in layout.members]
    grid, log_prior = tabulate(space)
    problem = Problem(
        y=y,
        flat=flat,
        loading=loading,
        periods=len(likelihood.observed),
        degrees=(likelihood.count - len(likelihood.flat_names)) / likelihood.temper,
        temper=likelihood.temper,
        owner=layout.owner,
        active=layout.active,
        shock=layout.shock * factor,
        first_slope=layout.first_slope * factor,
        stationary=layout.stationary,
        jumping=layout.jumping,
        volatile=layout.volatile,
        transition=layout.transition + (1 - layout.active[:, None]) * np.eye(s),
        among=standard_copy(likelihood.among),
        polynomials=np.array(polynomials, dtype=np.int64).reshape(-1, 5),
        radii=np.array(radii, dtype=float),
        patterns=patterns,
        size=size,
        power=0.5 if "theta" in direct else 1.0,
        in_units_of_y="drift_sd" in direct and not likelihood.linked,
        error_state=int(layout.error_loading.argmax()) if layout.error_loading.any() else -1,
        **_components(likelihood, len(layout.members) + len(loose)),
        candidates=np.array([names.index(x.name) for x in layout.candidates], dtype=np.int64),
        prior_mean=prior_mean,
        most_present=likelihood.choices.most_present,
        limits=space.limits,
        grid=grid,
        log_prior=log_prior,
        holder=holder,
        used=used,
        sigma=int(at["sigma"][0]) if "sigma" in at else -1,
        follow=0.0,
        has_family=likelihood.linked,
        squares=standard_copy(
            np.vstack([np.empty((0, len(likelihood.observed))), *squares.values()])
        ),
        factors=np.array(factors, dtype=np.int64).reshape(-1, 3),
        nu_shift=0.0 if "nu" in direct else 2.0,
        nu=moved.get("nu", -1),
        outlier_rate=moved.get("outlier_rate", -1),
        floor=likelihood.floors,
        held_squares=0.0,
        **processes,
    )
    if problem.sigma < 0 or problem.has_family or problem.in_units_of_y:
        return problem
    # A prior that knows sigma better than the data do holds it back.
    spread = np.ptp(prior_quantiles(problem, problem.sigma, np.array([0.16, 0.84]))) / 2
    return problem._replace(follow=float(1 / (likelihood.count + 0.5 / spread**2)))


def build_outcomes(likelihood: LinkedLikelihood, space: ParameterSpace) -> Outcomes:
    """Every chain starts where each row's predictor nearly gives its response."""
    design = likelihood.design
    family = likelihood.observation
    y, start = (np.nan_to_num(x) for x in (design.y, family.working_response(design)))
    trials = standard_copy(design.trials if family.link == "logit" else [])
    alpha = space.slices["alpha"].start if "alpha" in space.slices else -1
    power = 1.0 if "alpha" in {x.name for x in space.variables} else -2.0
    return Outcomes(
        y=y,
        trials=trials,
        known=likelihood.known,
        alpha=alpha,
        power=power,
        predictor=start,
        proposed=start.copy(),
        centre=start.copy(),
        curve=np.zeros((4, len(y))),
        squares=np.full((1 + likelihood.layout.volatile.any(axis=0).sum(), len(y)), np.nan),
        tally=np.zeros(len(y)),
        accepted=np.full(len(WORTH), 0.5),
        damping=np.zeros(1),
        steps=np.arange(0),
    )


def _processes(layout: Layout, at: dict[str, Array]) -> dict[str, Array]:
    """List the errors' variance process, and then the drift's. `at` has each name's coordinates."""
    owners = [x.name for x in layout.owners]
    scaled = [*layout.sharing_volatility, *layout.with_volatility]
    states = [np.argmax(layout.owner == owners.index(name)) for name in scaled]
    sharers = len(layout.sharing_volatility)
    processes = {
        "target": np.array([-1, *states]),
        "sharers": np.array([sharers] + [0] * len(states)),
    }
    for name in ("vol_sd", "vol_persistence"):
        own: Any = at.get(f"drift_{name}", [])
        processes[name] = np.array([*at.get(name, [-1]), *[-1] * sharers, *own])
    return processes


def _components(likelihood: SarrisLikelihood, count: int) -> dict[str, Any]:
    """Tabulate each component's options, their prior weights, and the dates of its breaks."""
    owners = likelihood.layout.members
    options = len(likelihood.layout.active)
    slots = max((max(b.most, len(b.dates)) for x in owners for b in x.blocks if b), default=0)
    weights = np.eye(1, options).repeat(count, 0)
    known_dates = np.zeros((count, options, slots), np.int64)
    pool = np.full(count, -1)
    constant_option = np.full(count, -1)
    absent_option = np.full(count, -1)
    break_option = np.full(count, -1)
    most = np.zeros(count, np.int64)
    span = np.tile([1, 2], (count, 1))
    shortest = np.ones(count, np.int64)
    single = np.ones(count)
    for j, owner in enumerate(owners):
        weights[j, : len(owner.weights)] = owner.weights
        pool[j] = owner.pool
        span[j] = owner.span.start, owner.span.stop
        for option, block in enumerate(owner.blocks):
            if option == owner.absent:
                absent_option[j] = option
            elif block is None:
                constant_option[j] = option
            elif block.most:
                break_option[j] = option
                most[j] = block.most
                shortest[j] = block.shortest
                for m in range(2, block.most + 1):
                    single[j] += 0.5 ** (m - 1) * (1 - _spaced(m, len(owner.span), block.shortest))
            else:
                known_dates[j, option, : len(block.dates)] = block.dates
    gate = np.full(count, -1)
    boost = np.ones(count)
    choices = likelihood.choices
    for index, (term, chance) in enumerate(
        zip(choices.sums, choices.switch_chances(), strict=True)
    ):
        parts = [j for j, owner in enumerate(owners) if owner.gated and owner.terms[0] == term]
        gate[parts] = index
        boost[parts] = 1 + (1 - chance) / (chance * choices.chance_of_no_part(term))
    return {
        "gate": gate,
        "boost": boost,
        "weights": weights,
        "pool": pool,
        "constant_option": constant_option,
        "absent_option": absent_option,
        "break_option": break_option,
        "span": span,
        "most": most,
        "shortest": shortest,
        "single": single,
        "known_dates": known_dates,
    }


def _spaced(count: int, dates: int, shortest: int) -> float:
    """The chance that no two of so many uniform dates on a circle differ by less than that."""
    ways = float(dates)
    for distinct in range(2, count + 1):
        free = dates - distinct * (shortest - 1)
        if free >= distinct:
            onto = sum(
                (-1) ** i * math.comb(distinct, i) * (distinct - i) ** count
                for i in range(distinct)
            )
            ways += dates / free * math.comb(free, distinct) * onto
    return ways / float(dates) ** count


def _rows(likelihood: SarrisLikelihood, last: list[int]) -> tuple[Array, Array, Array, Array]:
    """Give `y`, `flat`, `loading` and `prior_mean`, for rows of weight 1.

    The columns that are never absent are made orthonormal, and the candidates' orthogonal to them.
    The likelihood gains a constant. The columns in `last` are put after the others.
    """
    periods = len(likelihood.observed)
    forced = likelihood.design.forced
    y, loading, regressors, _, noise = likelihood.stacked_rows()
    # The kernel adds the rows of the candidates' priors itself.
    priors = slice(periods, periods + len(likelihood.layout.candidates))
    prior_sd = np.sqrt(noise[priors])
    prior_mean = y[priors] / prior_sd
    y, loading, regressors, noise = (
        np.delete(x, priors, 0) for x in (y, loading, regressors, noise)
    )

    is_period = np.arange(len(y)) < periods
    sd = np.sqrt(noise * np.where(is_period, likelihood.temper, 1.0))[:, None]
    seen = ~np.isnan(y)
    # The filter divides the variance of a prior's rows by that of the errors.
    unit = np.where(is_period, 1.0, likelihood.noise_guess)[seen, None]
    columns = regressors[seen][:, forced] if likelihood.level_prior else likelihood.flat_design()
    columns = np.hstack([np.delete(columns, last, axis=1), columns[:, last]])
    basis = np.linalg.qr(columns / sd[seen] * unit)[0]
    flat = np.zeros((len(y), likelihood.rows.flat_count))
    flat[seen, : basis.shape[1]] = basis / unit
    if len(prior_sd):
        candidates = regressors[seen][:, ~forced] * prior_sd / sd[seen] * unit
        flat[seen, basis.shape[1] :] = (candidates - basis @ (basis.T @ candidates)) / unit
    return y / sd[:, 0], flat, standard_copy(loading / sd), prior_mean


def tabulate(space: ParameterSpace) -> tuple[Array, Array]:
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
        coarse = coarse.any(axis=1) & (np.abs(middles) < 25)
        if not coarse.any():
            break
        at = np.flatnonzero(coarse) + 1
        grid = np.insert(grid, at, middles[coarse])
        values = np.insert(values, at, found[coarse], 0)
    for name in {"vol_sd", "drift_vol_sd"} & space.slices.keys():
        for i in range(space.size)[space.slices[name]]:
            values[constrain(grid, *space.limits[:, i])[0] > _MOST_VOL_SD, i] = -1e300
    return grid, standard_copy(values.T)


def prior_quantiles(problem: Any, i: int, levels: Array) -> Array:
    """Give the quantiles of coordinate i's prior."""
    density = np.exp(problem.log_prior[i] - problem.log_prior[i].max())
    mass = np.r_[0, np.cumsum((density[1:] + density[:-1]) * np.diff(problem.grid))]
    return np.interp(levels * mass[-1], mass, problem.grid)
