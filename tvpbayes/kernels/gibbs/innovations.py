"""A joint draw of the errors' innovations and of the jumps, given everything else.

Every random term is given a simulated mean, its *kick*. The smoothed mean of that shaken model is
an exact draw: a term's kick, plus its variance times its score.
"""

import math
from typing import Any

import numpy as np

from tvpbayes.kernels.compiling import Array, bare
from tvpbayes.kernels.gibbs.filtering import backward, forward
from tvpbayes.kernels.gibbs.problem import Chain, Problem, copy_lane
from tvpbayes.kernels.gibbs.scales import SQUARES
from tvpbayes.kernels.gibbs.system import System, share_scales
from tvpbayes.kernels.lanes import LANES


@bare
def _kick(system: System, cov: Array, first: int, end: int, sigma: float, rng: Any) -> None:
    """Add draws of `N(0, sigma^2 cov)` to those rows, by a Cholesky factor that may be singular."""
    s, factor, kicks = system.states, system.spare, system.kicks
    for b in range(s):
        for a in range(b, s):
            rest = cov[a, b, 0]
            for c in range(b):
                rest -= factor[a, c, 0] * factor[b, c, 0]
            if a == b:
                factor[b, b, 0] = math.sqrt(rest) if rest > 1e-13 * abs(cov[b, b, 0]) else 0.0
            else:
                factor[a, b, 0] = rest / factor[b, b, 0] if factor[b, b, 0] else 0.0
        if factor[b, b, 0]:
            for t in range(first, end):
                normal = sigma * rng.standard_normal()
                for a in range(b, s):
                    kicks[a, t] += factor[a, b, 0] * normal


@bare
def _take_out_levels(problem: Problem, chain: Chain, system: System) -> None:
    """Solve for the flat values. Take them from y, and leave one column of innovations."""
    s, m, S, trace = system.states, problem.flat.shape[1], system.sums, system.trace
    levels, y, own = system.row, chain.y, trace[s + m]
    for t in range(len(y)):
        y[t] = problem.y[t]
    for j in range(m - 1, -1, -1):
        level = S[j, m, 0]
        for i in range(j + 1, m):
            level -= S[j, i, 0] * levels[i, 0]
        levels[j, 0] = level = level / S[j, j, 0]
        chain.levels[j] = whole = chain.levels[j] + level
        for t in range(len(y)):
            own[t] -= level * trace[s + j, t]
            y[t] -= whole * problem.flat[t, j]
    for t in range(len(y)):
        trace[s, t] = own[t]


@bare
def draw_innovations(
    problem: Problem, chain: Chain, system: System, sigma: float, rng: Any
) -> None:
    """Set the `SQUARES` of the scales' moves, the `largest` jumps' dates and any `residual`."""
    for lane in range(1, LANES):
        copy_lane(chain, np.int64(0), lane)
    share_scales(problem, chain, system)
    s, e, T, y, kicks = system.states, system.error_state, problem.periods, chain.y, system.kicks
    squares, variance, trace = system.scratch[SQUARES], system.variance, system.trace
    kicks[: s + 1] = 0.0
    _kick(system, system.initial, np.int64(0), np.int64(1), sigma, rng)
    _kick(system, system.shock_cov, np.int64(1), T, sigma, rng)
    for t in range(len(y)):
        kick = sigma * math.sqrt(variance[t, 0]) * rng.standard_normal()
        kicks[e if t < T and e >= 0 else s, t] += kick
        if t < T:
            squares[t] = kick
    for t in range(T if problem.linked else 0):
        chain.residual[t] = math.sqrt(chain.noise[t]) * rng.standard_normal()
        kicks[s, t] += chain.residual[t]
    for a in range(s):
        for t in chain.dates[0, problem.owner[system.kept[a]]]:
            if t:
                kicks[a, t] += sigma * math.sqrt(system.jump[a, 0]) * rng.standard_normal()
    system.traced = system.kicked = True
    forward(problem, chain, system)
    if chain.height[0] == -np.inf:
        squares[:] = np.nan
        return
    _take_out_levels(problem, chain, system)
    backward(problem, system, np.int64(-1))

    for t in range(T if problem.linked else 0):
        chain.residual[t] += chain.noise[t] * trace[s, t]
    informed = False
    for t in range(T - 1, -1, -1):
        informed = y[t] == y[t] or (informed and e >= 0)
        error = (squares[t] + variance[t, 0] * trace[e if e >= 0 else s, t]) / sigma
        squares[t] = error * error * chain.variance[t] / variance[t, 0] if informed else np.nan
    for a in range(s):
        j, biggest = problem.owner[system.kept[a]], -1.0
        for t in chain.dates[0, j]:
            count = 0
            for other in chain.dates[0, j]:
                count += other == t
            size = abs(kicks[a, t] + count * system.jump[a, 0] * trace[a, t])
            if t and size > biggest:
                biggest, chain.largest[j] = size, t
