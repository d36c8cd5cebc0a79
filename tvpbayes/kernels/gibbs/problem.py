"""A model as the sampler takes it, and its likelihood with the paths integrated out.

An *owner* is a coefficient that may drift or, last of all, the autoregression of the errors. It
owns some of the s states, and fills them in one of c ways, its *options*. The n continuous
parameters are one unconstrained `point`, as in `ParameterSpace`.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array, inner
from tvpbayes.kernels.lanes import Width
from tvpbayes.kernels.series.kalman import Rows, Systems, sweep
from tvpbayes.kernels.series.stationary import stationary_cov

# The kinds of option. A jump at a known date is its date, from 1 on.
ABSENT, STILL, MOVES, UNDATED = -3, -2, -1, 0
# What `Options.states` holds for each state.
ACTIVE, SHOCK, FIRST_SLOPE, STATIONARY = range(4)


class Options(NamedTuple):
    """The state-space matrices, in pieces."""

    owner: Array  # of each state, (s,)
    states: Array  # (4, c, s)
    transition: Array  # (c, s, s)
    kind: Array  # (owners, c)
    # An owner's shocks have the sd `factor * value ** power`, over sigma if `in_units_of_y`.
    size: Array  # the coordinate with that value, or -1 for the value 1: (owners,)
    factor: Array  # (owners, c)
    power: float
    in_units_of_y: bool
    shock_cov: Array  # what else multiplies their covariance, (owners, owners)
    joint: bool  # whether the owners' states depend on each other
    polynomials: Array  # rows of owner, option, first coordinate, order and sign
    patterns: Array  # what each of their coefficients adds to the transition, (n, s, s)
    # An option's prior weight, plus 1 for each other owner in the same pool that has taken it.
    weights: Array  # (owners, c)
    pool: Array  # or -1 for none, (owners,)
    dates: Array  # the first that an UNDATED jump may have, and one past the last: (owners, 2)


class Coordinates(NamedTuple):
    """The parameters and their priors. The last five are positions in the point, or -1."""

    limits: Array  # the lower end, the upper end and the typical size, (3, n)
    grid: Array  # (g,)
    log_prior: Array  # of each coordinate on that grid, (n, g)
    holder: Array  # the owner whose option decides whether it is in use, or -1: (n,)
    used: Array  # (c, n)
    nu_shift: float  # what is added to that coordinate's value
    sigma: int  # -1 if it is integrated out
    vol_sd: int
    vol_persistence: int
    nu: int
    hetero: int  # the first of them


class Problem(NamedTuple):
    # Any rows after the T periods state a proper prior on the levels, and have variance 1.
    rows: Rows
    options: Options
    coordinates: Coordinates
    squares: Array  # z_jt^2, (regressors that the variance grows with, T)
    order: int  # of the errors' autoregression
    degrees: int  # observed rows less flat values


class Chain(NamedTuple):
    """Where a chain stands."""

    point: Array  # (n,)
    choice: Array  # (owners,)
    date: Array  # of an UNDATED jump, or 0 for none: (owners,)
    log_variance: Array  # h, (T,)
    tail_scale: Array  # lam, (T,)
    variance: Array  # exp(h) lam
    fit: Array  # the log-likelihood, the RSS, and sigma


@inner
def value(limits: Array, point: Array, i: int) -> float:
    """Coordinate i in its range, as `parameters.transforms.constrain` has it."""
    if limits[1, i] == np.inf:
        return limits[0, i] + limits[2, i] * math.exp(point[i])
    return limits[0, i] + (limits[1, i] - limits[0, i]) / (1 + math.exp(-point[i]))


@inner
def log_prior(grid: Array, table: Array, i: int, x: float) -> float:
    if not grid[0] < x < grid[-1]:
        return -np.inf
    low, high = 0, len(grid) - 1
    while high - low > 1:
        middle = (low + high) >> 1
        low, high = (middle, high) if grid[middle] <= x else (low, middle)
    share = (x - grid[low]) / (grid[high] - grid[low])
    return table[i, low] + share * (table[i, high] - table[i, low])


@inner
def shock_sd(options: Options, at: Coordinates, point: Array, j: int, option: int) -> float:
    """That of owner j, over sigma."""
    if options.size[j] < 0:
        return 1.0
    sd = options.factor[j, option] * value(at.limits, point, options.size[j]) ** options.power
    return sd / value(at.limits, point, at.sigma) if options.in_units_of_y else sd


@inner
def row_variances(problem: Problem, point: Array, variance: Array) -> Array:
    """`variance` times g_t, and then the variances of the prior's rows: all over sigma^2."""
    at, T, out = problem.coordinates, len(variance), np.ones(len(problem.rows.y))
    for j in range(len(problem.squares)):
        slope = value(at.limits, point, at.hetero + j) ** 2
        for t in range(T):
            out[t] += slope * problem.squares[j, t]
    for t in range(T):
        out[t] *= variance[t]
    for t in range(T, len(out)):
        out[t] = 1 / value(at.limits, point, at.sigma) ** 2
    return out


@inner
def _transition(options: Options, limits: Array, point: Array, choice: Array, kept: Array) -> Array:
    s = len(kept)
    F = np.empty((s, s))
    for a in range(s):
        for b in range(s):
            F[a, b] = options.transition[choice[options.owner[kept[a]]], kept[a], kept[b]]
    for row in options.polynomials:
        j, option, first, order, sign = row[0], row[1], row[2], row[3], row[4]
        if choice[j] != option:
            continue
        terms = np.empty(order)
        for lag in range(order):  # the Durbin-Levinson recursion
            terms[lag] = partial = sign * value(limits, point, first + lag)
            for i in range((lag + 1) >> 1):
                near, far = terms[i], terms[lag - 1 - i]
                terms[i], terms[lag - 1 - i] = near - partial * far, far - partial * near
        for lag in range(order):
            for a in range(s):
                for b in range(s):
                    F[a, b] += sign * terms[lag] * options.patterns[first + lag, kept[a], kept[b]]
    return F


@inner
def _initial(F: Array, Q: Array, stationary: Array, owner: Array, joint: bool) -> Array:
    """One step on from states that are stationary or zero, for one owner at a time if it can."""
    P, first = Q.copy(), 0
    for end in range(1, len(F) + 1):
        if end < len(F) and (joint or owner[end] == owner[first]):
            continue
        if end - first == 1:
            P[first, first] /= 1 - (stationary[first] * F[first, first]) ** 2
        else:
            own_F, own_Q = (
                np.empty((end - first, end - first)),
                np.empty((end - first, end - first)),
            )
            for a in range(first, end):
                for b in range(first, end):
                    own_F[a - first, b - first] = F[a, b] * stationary[b]
                    own_Q[a - first, b - first] = Q[a, b]
            cov = stationary_cov(own_F, own_Q)
            for a in range(first, end):
                for b in range(first, end):
                    P[a, b] = cov[a - first, b - first]
        first = end
    return P


@inner
def assemble(
    problem: Problem, point: Array, choice: Array, date: Array, variance: Array
) -> tuple[Rows, Systems, Array]:
    """The model on the states that are in use, and the owner of each of those."""
    rows, options, at = problem.rows, problem.options, problem.coordinates
    T, kept, s = len(rows.y), np.zeros(len(options.owner), np.int64), 0
    for i in range(len(kept)):
        if options.states[ACTIVE, choice[options.owner[i]], i]:
            kept[s], s = i, s + 1
    s = max(s, 1)  # the kernels want a state, and one that is not in use has no shocks
    kept, owner, own = kept[:s], np.empty(s, np.int64), np.empty((4, s))
    loading, flat_start = np.empty((T, s)), np.empty((s, rows.flat_start.shape[1]))
    for a in range(s):
        j = owner[a] = options.owner[kept[a]]
        sd = shock_sd(options, at, point, j, choice[j])
        for part in range(4):
            own[part, a] = options.states[part, choice[j], kept[a]]
        own[SHOCK, a] *= sd
        own[FIRST_SLOPE, a] *= sd
        for t in range(T):
            loading[t, a] = rows.loading[t, kept[a]]
        for b in range(flat_start.shape[1]):
            flat_start[a, b] = rows.flat_start[kept[a], b]

    F, Q, walks = _transition(options, at.limits, point, choice, kept), np.empty((s, s)), True
    for a in range(s):
        for b in range(s):
            Q[a, b] = own[SHOCK, a] * own[SHOCK, b] * options.shock_cov[owner[a], owner[b]]
            walks &= F[a, b] == (a == b) or not own[ACTIVE, a]
    P = _initial(F, Q, own[STATIONARY], owner, options.joint)
    for a in range(s):
        for b in range(s):
            if own[FIRST_SLOPE, a] or own[FIRST_SLOPE, b]:
                both = own[FIRST_SLOPE, a] * own[FIRST_SLOPE, b]
                P[a, b] = both * options.shock_cov[owner[a], owner[b]]

    noise, scaled = row_variances(problem, point, variance), problem.order > 0
    for a in range(s):
        scaled |= options.kind[owner[a], choice[owner[a]]] >= UNDATED
    scales = np.ones((T * scaled, s))
    for a in range(s):
        kind = options.kind[owner[a], choice[owner[a]]]
        if kind >= UNDATED:
            P[a, a] = 0.0
            for t in range(T):
                scales[t, a] = t == (kind or date[owner[a]])
    if problem.order:
        P[s - problem.order, s - problem.order] += noise[0] - 1
        for t in range(len(variance)):
            scales[t, s - problem.order], noise[t] = math.sqrt(noise[t]), 0.0
    F = np.empty((0, 0)) if walks else F
    systems = Systems(
        noise.reshape((1, T)), F.reshape((1, len(F), len(F))), Q.reshape((1, s, s)),
        P.reshape((1, s, s)), scales.reshape((1, len(scales), s)),
    )  # fmt: skip
    return Rows(rows.y, loading, rows.regressors, flat_start, rows.noise_shape), systems, owner


@inner
def height(degrees: int, log_det: float, rss: float, sigma: float) -> float:
    """The log-likelihood, up to a constant. A sigma of zero is one that is integrated out."""
    if sigma:
        found = -0.5 * (log_det + rss / sigma**2) - degrees * math.log(sigma)
    else:
        found = -0.5 * (log_det + degrees * math.log(rss))
    return found if abs(found) < np.inf else -np.inf


@inner
def held_sigma(at: Coordinates, point: Array) -> float:
    """As `height` takes it."""
    return value(at.limits, point, at.sigma) if at.sigma >= 0 else 0.0


@inner
def evaluate(
    width: Width, problem: Problem, chain: Chain, point: Array, variance: Array, scored: int
) -> tuple[float, float, float, Array]:
    """The log-likelihood, log determinants and RSS; and the `Scores` of any owner `scored`."""
    rows, systems, owner = assemble(problem, point, chain.choice, chain.date, variance)
    state = 0
    while scored >= 0 and owner[state] != scored:
        state += 1
    scores = np.empty((5 * (scored >= 0), 1, len(rows.y)))
    terms = sweep(width, rows, systems, state, scores)
    log_det, rss = terms[0, 0] + terms[1, 0], terms[2, 0]
    sigma = held_sigma(problem.coordinates, point)
    return height(problem.degrees, log_det, rss, sigma), log_det, rss, scores
