"""The backward recursions, through the `trace` that the filter has left of lane 0.

That holds v / sqrt(f), whose first entries are the gains g, and 1 / f. M's first rows are now
`[N, R]`: the information in later rows, and their scores r for each column of innovations. Its next
rows hold z, g, and `g' [N, R]` plus the innovations.
"""

import math
from typing import Any

import numpy as np

from tvpbayes.kernels.compiling import bare, inlined
from tvpbayes.kernels.lanes import every, stacked
from tvpbayes.kernels.series_sweep.filtering import clear, forward, move_on
from tvpbayes.kernels.series_sweep.problem import Problem, State, fill_lanes
from tvpbayes.kernels.series_sweep.system import System, first_candidate, share_scales


@bare
def take_out_levels(problem: Problem, chain: State, system: System, sigma: float, rng: Any) -> None:
    """Draw the flat values, or solve for them if sigma is 0, and take them from y.

    That leaves one column of innovations.
    """
    s = system.states
    m = system.columns
    S = system.sums
    trace = system.trace
    levels = system.row
    y = chain.y
    own = trace[s + m]
    for t in range(len(y)):
        y[t] = problem.y[t]
    for j in range(m - 1, -1, -1):
        level = S[j, m, 0] + sigma * math.sqrt(S[j, j, 0]) * rng.standard_normal()
        for i in range(j + 1, m):
            level -= S[j, i, 0] * levels[i, 0]
        levels[j, 0] = level = level / S[j, j, 0]
        for t in range(len(y)):
            own[t] -= level * trace[s + j, t]
        if j < first_candidate(problem):  # a column that may leave must leave nothing in y
            chain.levels[j] += level
            for t in range(len(y)):
                y[t] -= chain.levels[j] * problem.flat[t, j]
    for t in range(len(y)):
        trace[s, t] = own[t]


@bare
def trace_given_levels(
    problem: Problem, chain: State, system: System, sigma: float, rng: Any
) -> bool:
    """Trace lane 0 for a backward pass, given a draw of the flat values. Tell if it is possible."""
    fill_lanes(chain)
    share_scales(problem, chain, system)
    system.traced = True
    forward(problem, chain, system)
    if chain.log_likelihood[0] == -np.inf:
        return False
    take_out_levels(problem, chain, system, sigma, rng)
    return True


@inlined
def _load_row(
    problem: Problem, system: System, t: int, width: int, columns: int, square: int
) -> None:
    """Move M's `columns`, of which `square` are N's, back to row t, and fill its next rows."""
    M = stacked(system.matrix)
    trace = system.trace
    s = system.states
    row = np.uint64(t)
    z = s * width
    gain = (s + 1) * width
    u = (s + 2) * width
    spare = (s + 3) * width
    for a in range(s):
        M[z + a] = every(problem.loading[row, np.uint64(system.kept[np.uint64(a)])])
        M[gain + a] = every(trace[np.uint64(a), row])
    if system.moving:
        move_on(system, stacked(system.other_transition), width, columns, square, spare)
    for c in range(columns):
        entry = every(0.0 if c < square else trace[np.uint64(s + c - square), row])
        for a in range(s):
            entry += M[gain + a] * M[a * width + c]
        M[u + c] = entry


@bare
def step_back(problem: Problem, system: System, t: int, width: int, columns: int) -> float:
    """Take row t into `[N, R]`, and give the information D of a shift in that row alone.

    The shift's score is then minus the entry s of M's row s + 2. What it shares with a shock to
    state a is `D z_a / 2` less that row's entry a.
    """
    M = stacked(system.matrix)
    s = system.states
    z = s * width
    gain = (s + 1) * width
    u = (s + 2) * width
    _load_row(problem, system, t, width, columns, s)
    curvature = every(system.trace[s + system.columns + 1, t])
    for a in range(s):
        curvature += M[gain + a] * M[u + a]
    for a in range(s):
        M[u + a] -= 0.5 * curvature * M[z + a]
    for a in range(s):
        left = M[z + a]
        right = M[u + a]
        for b in range(a + 1):
            M[a * width + b] = M[b * width + a] = (
                M[a * width + b] - left * M[u + b] - right * M[z + b]
            )
        for c in range(s, columns):
            M[a * width + c] -= left * M[u + c]
    M[gain] = curvature
    return system.matrix[gain, 0]


@bare
def score_shocks(problem: Problem, system: System, state: int) -> None:
    """Replace the trace's innovations by the r of a shock to `state`, and 1 / f by its N."""
    numbers = system.matrix
    trace = system.trace
    s = system.states
    m = system.columns
    width = clear(system, s + m + 1)
    for t in range(problem.periods - 1, -1, -1):
        step_back(problem, system, t, width, s + m + 1)
        for c in range(m + 1):
            trace[np.uint64(s + c), np.uint64(t)] = numbers[np.uint64(state * width + s + c), 0]
        trace[s + m + 1, t] = numbers[state * width + state, 0]


@bare
def smooth(problem: Problem, system: System) -> None:
    """After `take_out_levels`: replace the gains by every state's r, and the innovation by u."""
    M = stacked(system.matrix)
    numbers = system.matrix
    trace = system.trace
    s = system.states
    width = clear(system, max(s, 1))
    z = s * width
    u = (s + 2) * width
    for t in range(problem.periods - 1, -1, -1):
        _load_row(problem, system, t, width, np.int64(1), np.int64(0))
        for a in range(s):
            M[a * width] -= M[z + a] * M[u]
            trace[np.uint64(a), np.uint64(t)] = numbers[np.uint64(a * width), 0]
        trace[s, t] = -numbers[u, 0]
