"""Runs a chain."""

import math
from typing import Any, NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array, kernel
from tvpbayes.kernels.gibbs.collapsed import Tuning, choose, walk
from tvpbayes.kernels.gibbs.problem import ABSENT, UNDATED, Chain, Problem, evaluate, held_sigma
from tvpbayes.kernels.gibbs.scales import draw_squares, move_tails, move_volatility
from tvpbayes.kernels.lanes import Width

# The scales mix slowly, and a round of their moves costs a tenth of a sweep.
_ROUNDS = 3


class Record(NamedTuple):
    """A row for each draw. The scales have no columns if the model lacks them."""

    point: Array
    sigma: Array
    choice: Array
    date: Array
    log_variance: Array
    tail_scale: Array
    chances: Array  # each option's probability, averaged over a draw's sweeps: (draws, owners, c)


@kernel
def advance(
    width: Width,
    problem: Problem,
    chain: Chain,
    tuning: Tuning,
    sweeps: int,
    record: Record,
    dates: Array,
    rng: Any,
) -> None:
    """Fill `record`, with `sweeps` for each draw. Adds each date's probability to `dates`."""
    at, kinds = problem.coordinates, problem.options.kind
    chances = np.zeros(kinds.shape)
    scaled = at.vol_sd >= 0 or at.nu >= 0
    for turn in range(len(record.sigma) * sweeps):
        d = turn // sweeps
        if turn % sweeps == 0:
            chances.fill(0.0)
        if scaled and chain.fit[2] > 0.0:
            squares = draw_squares(width, problem, chain, rng)
            for _ in range(_ROUNDS if at.vol_sd >= 0 else 1):
                if at.nu >= 0:
                    move_tails(at, chain, tuning, squares, rng)
                if at.vol_sd >= 0:
                    # Far from the posterior, the correction would refuse every step toward it.
                    move_volatility(at, chain, tuning, squares, tuning.rate[0] < 0.2, rng)
        if scaled or not chain.fit[2] > 0.0:
            found = evaluate(width, problem, chain, chain.point, chain.variance, np.int64(-1))
            chain.fit[0], chain.fit[1] = found[0], found[2]
        for j in range(len(kinds)):
            if kinds[j, 0] == UNDATED or (kinds.shape[1] > 1 and kinds[j, 1] != ABSENT):
                choose(width, problem, chain, tuning, j, chances[j], dates[j], rng)
        walk(width, problem, chain, tuning, rng)
        drawn = math.sqrt(chain.fit[1] / (2 * rng.standard_gamma(problem.degrees / 2)))
        record.sigma[d] = chain.fit[2] = held_sigma(at, chain.point) or drawn
        for i in range(len(chain.point)):
            record.point[d, i] = chain.point[i]
        for j in range(len(kinds)):
            record.choice[d, j], record.date[d, j] = chain.choice[j], chain.date[j]
            for option in range(kinds.shape[1]):
                record.chances[d, j, option] = chances[j, option] / sweeps
        for t in range(record.log_variance.shape[1]):
            record.log_variance[d, t] = chain.log_variance[t]
        for t in range(record.tail_scale.shape[1]):
            record.tail_scale[d, t] = chain.tail_scale[t]
