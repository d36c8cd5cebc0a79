"""A panel as the sampler takes it, and where a chain stands.

The *point* has the n coordinates of `ParameterSpace`, with sigma always among them. A *size*, which
is sigma or an sd in its units, is held as its logarithm in the data's units; so sigma can move and
leave the others as they are. Coordinates move in B *blocks*. A block may be switched by a bit of
one of C *choices*, and is then no part of the model while it is off.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array, inner
from tvpbayes.kernels.lags import durbin_levinson
from tvpbayes.kernels.panel.system import Dynamics
from tvpbayes.kernels.series_sweep.problem import log_prior, value


class Problem(NamedTuple):
    """Parameters are given by their coordinates, and -1 stands for none. R is N T."""

    periods: int
    informed: Array  # 1 where the data bear on a row's innovation, and otherwise NaN, (R,)
    counts: Array  # each unit's observed rows, (N,)
    initial_rows: Array  # the positions, among the R, of those that `effect_spread` scales
    start_mean: Array
    start_cov: Array
    # The coordinates. The first three are as for a series.
    limits: Array
    grid: Array
    log_prior: Array
    is_size: Array
    relative: Array  # whether a size's prior is on its ratio to sigma
    factor: Array  # what then turns that into an sd
    holder: Array  # the block, or -1 for those that the scales' moves have
    # The blocks and the choices.
    level: Array  # of the likelihood, as in `likelihood.py`, (B,)
    owner: Array  # the choice
    bit: Array
    partner: Array  # a block that can explain the same thing
    weights: Array  # the prior of each option, (C, 4)
    # The parameters.
    sigma: int
    flat_sigma: bool  # whether its prior is 1 / sigma
    unit: Array  # rows of the sds' coordinates and the rates', (2, v)
    group: Array
    common: Array  # (2, k), with no rates
    unit_corr: Array
    group_corr: Array
    common_corr: Array
    time_sd: Array  # (1,)
    error_ar: Array
    radius: float  # of those, as in `LagPolynomials`
    hetero: Array
    squares: Array  # z^2 for each of those, (terms, R)
    effect_spread: Array  # (1,), or (0,)
    noise_spread: int
    vol_sd: Array  # (1,), since the errors have the only variance process
    vol_persistence: Array
    sharers: Array
    nu: int
    nu_shift: float


class State(NamedTuple):
    """Row 0 is where the chain stands. Row 1 is where it stood, while a candidate is tried."""

    point: Array  # (LANES, n), as the scales' moves want it
    choice: Array  # (2, C)
    log_likelihood: Array  # the log-likelihood, up to a constant, (1,)
    noise_shock: Array  # each unit's log scale over `noise_spread`, (N,)
    log_variance: Array  # h, repeated for each unit, (1, R), and so are the next three
    tail_scale: Array
    variance: Array  # exp(h) lam
    squares: Array  # as for a series
    log_weight: Array


class Tuning(NamedTuple):
    """What the moves learn before any draw is kept."""

    proposals: Array  # the centre and scale of each coordinate, (2, n)
    steps: Array  # as for a series; and in a second column, those of the trades
    rate: Array


class Workspace(NamedTuple):
    """The fields of a series' `System` that the scales' moves work in."""

    row: Array
    variance: Array
    log_variance: Array
    scratch: Array


@inner
def is_on(problem: Problem, chain: State, block: int) -> bool:
    if block < 0 or problem.owner[block] < 0:
        return True
    return chain.choice[0, problem.owner[block]] & problem.bit[block] > 0


@inner
def whole_log_prior(problem: Problem, chain: State) -> float:
    """Of the choices, and of the coordinates that are in use."""
    found = 0.0
    point = chain.point[0]
    for j in range(len(problem.weights)):
        found += math.log(problem.weights[j, chain.choice[0, j]])
    for i in range(len(point)):
        if not is_on(problem, chain, problem.holder[i]):
            continue
        if not problem.is_size[i]:
            found += log_prior(problem, i, point[i])
        elif not (i == problem.sigma and problem.flat_sigma):
            size = math.exp(point[i] - problem.relative[i] * point[problem.sigma])
            lower = problem.limits[0, i]
            upper = problem.limits[1, i]
            room = problem.limits[2, i] if upper == np.inf else upper - size
            slope = (size - lower) * (1.0 if upper == np.inf else room / (upper - lower))
            found += log_prior(problem, i, math.log((size - lower) / room)) + math.log(size / slope)
    return found


@inner
def _values(problem: Problem, chain: State, coordinates: Array) -> Array:
    """In their ranges, and zero where they are absent or off."""
    out = np.zeros(len(coordinates))
    for at, i in enumerate(coordinates):
        if i >= 0 and is_on(problem, chain, problem.holder[i]):
            x = chain.point[0, i]
            out[at] = (
                problem.factor[i] * math.exp(x) if problem.is_size[i] else value(problem, i, x)
            )
    return out


@inner
def _shifts(problem: Problem, chain: State, own: Array, pairs: Array) -> tuple[Array, Array]:
    """The rates and the covariance of one source of shifts, as in `rosenberg_parameters`."""
    sd = _values(problem, chain, own[0])
    rate = _values(problem, chain, own[1])
    size = len(sd)
    partial = _values(problem, chain, pairs)
    pair = 0
    root = np.zeros((size, size))
    left = np.ones(size)
    cov = np.zeros((size, size))
    for i in range(size):
        if own[0, i] < 0:
            continue
        sd[i] *= math.sqrt(1 - problem.relative[own[0, i]] * rate[i] ** 2)
        root[i, i] = math.sqrt(left[i])
        if len(pairs):
            for j in range(i + 1, size):
                if own[0, j] >= 0:
                    root[j, i] = (2 * partial[pair] - 1) * math.sqrt(left[j])
                    left[j] = left[j] - root[j, i] ** 2
                    pair = pair + 1
        for j in range(i + 1):
            for c in range(j + 1):
                cov[i, j] += sd[i] * sd[j] * root[i, c] * root[j, c]
            cov[j, i] = cov[i, j]
    return rate, cov


@inner
def dynamics_at(problem: Problem, chain: State) -> Dynamics:
    point = chain.point[0]
    N = len(chain.noise_shock)
    noise = np.empty(N)
    factors = chain.variance[0].copy()
    i = problem.noise_spread
    spread = value(problem, i, point[i]) if i >= 0 else 0.0
    for n in range(N):
        noise[n] = math.exp(2 * (point[problem.sigma] + spread * chain.noise_shock[n]))
    variance = chain.variance[0]
    squares = problem.squares
    for term, hetero in enumerate(_values(problem, chain, problem.hetero)):
        for row in range(len(factors)):
            factors[row] += variance[row] * hetero * hetero * squares[term, row]
    for effect_spread in _values(problem, chain, problem.effect_spread):
        for row in problem.initial_rows:
            factors[row] *= effect_spread * effect_spread
    ar = _values(problem, chain, problem.error_ar)
    time_var = _values(problem, chain, problem.time_sd)
    durbin_levinson(ar, problem.radius)
    time_var[0] *= time_var[0]
    phi, unit_cov = _shifts(problem, chain, problem.unit, problem.unit_corr)
    group_phi, group_cov = _shifts(problem, chain, problem.group, problem.group_corr)
    common_cov = _shifts(problem, chain, problem.common, problem.common_corr)[1]
    return Dynamics(
        noise, phi, unit_cov, common_cov, time_var, group_phi, group_cov, problem.start_mean,
        problem.start_cov, factors.reshape((N, problem.periods)), ar,
    )  # fmt: skip
