"""A joint draw of the shocks that the processes scale, and of the jumps, given everything else.

Every random term is given a simulated mean, its *perturbation*. The smoothed mean of that
perturbed model is an exact draw: a term's perturbation, plus its variance times its score.
"""

import math
from typing import Any

import numpy as np

from tvpbayes.kernels.compiling import Array, bare
from tvpbayes.kernels.lanes import stacked
from tvpbayes.kernels.series_sweep.filtering import forward
from tvpbayes.kernels.series_sweep.problem import Problem, State, fill_lanes, is_scaling
from tvpbayes.kernels.series_sweep.smoothing import smooth, take_out_levels
from tvpbayes.kernels.series_sweep.system import System, error_unit, first_candidate, share_scales


@bare
def _perturb(system: System, cov: Array, first: int, end: int, sigma: float, rng: Any) -> None:
    """Add draws of `N(0, sigma^2 cov)` to those rows, by a Cholesky factor that may be singular."""
    s = system.states
    factor = system.spare
    perturbations = system.perturbations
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
                    perturbations[a, t] += factor[a, b, 0] * normal


@bare
def _scaled_row(system: System, process: int) -> int:
    """Give the row of `perturbations` and of the `trace` that has a process's shocks."""
    if process:
        return system.targets[process]
    return system.error_state if system.error_state >= 0 else system.states


@bare
def _perturb_all(problem: Problem, chain: State, system: System, sigma: float, rng: Any) -> None:
    """Draw every random term's perturbation. Each process's own are also left in `squares`."""
    s = system.states
    T = problem.periods
    perturbations = system.perturbations
    variance = system.variance
    perturbations[: s + 1] = 0.0
    _perturb(system, system.initial, np.int64(0), np.int64(1), sigma, rng)
    _perturb(system, system.shock_cov, np.int64(1), T, sigma, rng)
    for process in range(len(problem.target)):
        if is_scaling(problem, chain, process):
            row = _scaled_row(system, process)
            for t in range(T):
                perturbation = sigma * math.sqrt(variance[process, t, 0]) * rng.standard_normal()
                perturbations[row, t] += perturbation
                chain.squares[process, t] = perturbation
    for t in range(T, len(chain.y)):
        perturbations[s, t] += sigma * math.sqrt(variance[0, t, 0]) * rng.standard_normal()
    for a in range(system.columns - first_candidate(problem)):
        system.prior_perturbations[a] = rng.standard_normal()

    stacked(system.row)[0] = error_unit(problem, system)
    for t in range(T):
        if chain.outlier[t]:
            sd = sigma * math.sqrt(chain.outlier[t] * system.row[0, 0])
            perturbations[s, t] += sd * rng.standard_normal()
        if problem.has_family:
            chain.residual[t] = math.sqrt(chain.noise[t]) * rng.standard_normal()
            perturbations[s, t] += chain.residual[t]
    for a in range(s):
        for t in chain.dates[0, problem.owner[system.kept[a]]]:
            if t:
                perturbations[a, t] += sigma * math.sqrt(system.jump[a, 0]) * rng.standard_normal()


@bare
def _set_squares(
    problem: Problem, chain: State, system: System, process: int, sigma: float
) -> None:
    """Turn a process's perturbations into the squares of its drawn shocks, over sigma^2."""
    squares = chain.squares[process]
    if not is_scaling(problem, chain, process):
        squares[:] = np.nan
        return
    row = _scaled_row(system, process)
    lasts = row < system.states  # a state's shock bears on all later rows
    informed = False
    for t in range(problem.periods - 1, -1, -1):
        informed = not math.isnan(chain.y[t]) or (informed and lasts)
        variance = system.variance[process, t, 0]
        shock = (squares[t] + variance * system.trace[row, t]) / sigma
        square = shock * shock
        if process == 0 and len(problem.floor):
            square += problem.floor[t] / (sigma * sigma)
        squares[t] = square * chain.variance[process, t] / variance if informed else np.nan


@bare
def draw_innovations(
    problem: Problem, chain: State, system: System, sigma: float, rng: Any
) -> None:
    """Set the `squares` of the scales' moves, the `largest` jumps' dates and any `residual`."""
    fill_lanes(chain)
    share_scales(problem, chain, system)
    _perturb_all(problem, chain, system, sigma, rng)
    system.traced = system.perturbed = True
    forward(problem, chain, system)
    if chain.log_likelihood[0] == -np.inf:
        chain.squares[:] = np.nan
        return
    take_out_levels(problem, chain, system, np.float64(0.0), rng)
    smooth(problem, system)

    s = system.states
    perturbations = system.perturbations
    trace = system.trace
    if problem.has_family:
        for t in range(problem.periods):
            chain.residual[t] += chain.noise[t] * trace[s, t]
    for process in range(len(problem.target)):
        _set_squares(problem, chain, system, process, sigma)
    for a in range(s):
        j = problem.owner[system.kept[a]]
        biggest = -1.0
        for t in chain.dates[0, j]:
            count = 0
            for other in chain.dates[0, j]:
                count += other == t
            size = abs(perturbations[a, t] + count * system.jump[a, 0] * trace[a, t])
            if t and size > biggest:
                biggest = size
                chain.largest[j] = t
