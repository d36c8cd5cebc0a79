"""Holding the seasons at a draw, while the rest of the model moves.

Seasons have most of a model's states and columns, and a pass of the filter costs the square of
those. But over many cycles they look like no other part. So most moves take the *rest*, which is
the `Problem` of y less a draw of the seasons. Only their own move, and that draw, take the whole.

A held season keeps its size `a = ratio sigma` in the units of y. The ratio's half t prior is a
mixture of half normals, and given the variance v of one of those, `a` is one more row with the
variance `sigma^2 v`. So sigma can still be integrated out.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array, bare
from tvpbayes.kernels.series_sweep.problem import Problem, State, value
from tvpbayes.kernels.series_sweep.system import System

# The places in `Seasons.held`.
_SIGMA, _SQUARES, _COUNT = range(3)


class Seasons(NamedTuple):
    """The seasons that a chain holds. Their flat values come last, and their states are walks."""

    members: Array  # whether each component is one of them, (C,)
    prior_degrees: float  # of their ratios' half t
    prior_scale: float
    drift: Array  # what their held states add to each row, (rows,)
    held: Array  # sigma when they were drawn, the sum of a^2 / v, and the count of its terms


@bare
def _is_held(problem: Problem, chain: State, seasons: Seasons, i: int) -> bool:
    """Tell whether coordinate i is the ratio of a season that drifts."""
    j = problem.holder[i]
    return j >= 0 and seasons.members[j] and problem.used[chain.choice[0, j], i]


@bare
def count_held_rows(whole: Problem, rest: Problem, seasons: Seasons) -> None:
    """Give the `rest` its degrees of freedom, and the rows that stand for the held sizes."""
    columns = whole.flat.shape[1] - rest.flat.shape[1]
    rest.degrees = whole.degrees + columns + seasons.held[_COUNT]
    rest.held_squares = seasons.held[_SQUARES]


@bare
def _draw_drift(whole: Problem, system: System, seasons: Seasons) -> None:
    """Add up the seasons' shocks, each of which is its perturbation plus variance times score."""
    seasons.drift[:] = 0.0
    for a in range(system.states):
        state = system.kept[a]
        if not seasons.members[whole.owner[state]]:
            continue
        walk = 0.0
        for t in range(whole.periods):
            variance = system.shock_cov[a, a, 0] if t else system.initial[a, a, 0]
            walk += system.perturbations[a, t] + variance * system.trace[a, t]
            seasons.drift[t] += whole.loading[t, state] * walk


@bare
def hold(
    whole: Problem,
    rest: Problem,
    chain: State,
    system: System,
    seasons: Seasons,
    sigma: float,
    rng: Any,
) -> None:
    """After `draw_innovations` of the whole, take that draw of the seasons out of y."""
    if chain.log_likelihood[0] == -np.inf:  # an impossible start, which has no draw
        seasons.drift[:] = 0.0
        seasons.held[:] = 0.0
        return
    _draw_drift(whole, system, seasons)
    for t in range(len(chain.y)):
        chain.y[t] -= seasons.drift[t]
        rest.y[t] = whole.y[t] - seasons.drift[t]
        for column in range(rest.flat.shape[1], whole.flat.shape[1]):
            rest.y[t] -= chain.levels[column] * whole.flat[t, column]

    seasons.held[:] = 0.0
    seasons.held[_SIGMA] = sigma
    degrees = seasons.prior_degrees
    for i in range(len(whole.holder)):
        if _is_held(whole, chain, seasons, i):
            ratio = value(whole, i, chain.point[0, i])
            chi_square = 2 * rng.standard_gamma((degrees + 1) / 2)
            variance = (degrees * seasons.prior_scale**2 + ratio**2) / chi_square
            seasons.held[_SQUARES] += (ratio * sigma) ** 2 / variance
            seasons.held[_COUNT] += 1


@bare
def release(whole: Problem, chain: State, seasons: Seasons, sigma: float) -> None:
    """Put the seasons' drift back into y, and write each held size as a ratio to this `sigma`."""
    for t in range(len(chain.y)):
        chain.y[t] += seasons.drift[t]
    if not seasons.held[_COUNT]:
        return
    shift = math.log(seasons.held[_SIGMA] / sigma)
    for i in range(len(whole.holder)):
        if _is_held(whole, chain, seasons, i) and abs(shift) < np.inf:
            chain.point[0, i] += shift
