"""The move of a family's linear predictor, one row at a time.

Given the other rows, eta_t is normal before its count is seen. One backward pass has that normal
for every row, with the paths integrated out. A change to eta_t enters the earlier rows' scores as
in `outliers`, and the pass goes on. Each row has its own Metropolis step, so many rows do no harm.
"""

import math
from typing import Any

import numpy as np

from tvpbayes.kernels.compiling import bare
from tvpbayes.kernels.lanes import stacked
from tvpbayes.kernels.series_sweep.curves import Outcomes, cumulant, derivatives
from tvpbayes.kernels.series_sweep.filtering import clear
from tvpbayes.kernels.series_sweep.problem import Problem, State
from tvpbayes.kernels.series_sweep.smoothing import step_back, trace_given_levels
from tvpbayes.kernels.series_sweep.system import System

# A logistic with this scale, in sds, is close to the normal, and has heavier tails.
_LOGISTIC_SCALE = 0.6


@bare
def _log_logistic(z: float) -> float:
    return -abs(z) - 2 * math.log1p(math.exp(-abs(z)))


@bare
def _draw_row(
    outcomes: Outcomes, alpha: float, t: int, mean: float, precision: float, rng: Any
) -> float:
    """Move eta_t, whose prior is normal. Two Newton steps from its centre place the proposal."""
    peak = outcomes.centre[t]
    curvature = precision
    for _ in range(2):
        slope, own_curvature, _ = derivatives(outcomes, alpha, t, peak)
        curvature = precision + own_curvature
        peak += (slope + precision * (mean - peak)) / curvature
    scale = _LOGISTIC_SCALE / math.sqrt(curvature)

    old = outcomes.proposed[t]
    u = rng.random()
    new = peak + scale * math.log(u / (1 - u))
    log_ratio = (new - old) * (outcomes.y[t] - precision * ((new + old) / 2 - mean))
    log_ratio -= cumulant(outcomes, alpha, t, new) - cumulant(outcomes, alpha, t, old)
    log_ratio -= _log_logistic((new - peak) / scale) - _log_logistic((old - peak) / scale)
    return new if math.log(rng.random()) < log_ratio else old


@bare
def move_rows(
    problem: Problem, chain: State, system: System, outcomes: Outcomes, alpha: float, rng: Any
) -> None:
    """Move each row of `outcomes.proposed`, which the filter must be observing with no noise."""
    if not trace_given_levels(problem, chain, system, np.float64(1.0), rng):
        return

    M = stacked(system.matrix)
    s = system.states
    width = clear(system, s + 1)
    z = s * width
    u = (s + 2) * width
    for t in range(problem.periods - 1, -1, -1):
        precision = step_back(problem, system, t, width, s + 1)
        if not precision > 0.0:  # a missing row
            continue
        old = outcomes.proposed[t]
        score = -system.matrix[u + s, 0]
        outcomes.proposed[t] = _draw_row(
            outcomes, alpha, t, old - score / precision, precision, rng
        )
        change = outcomes.proposed[t] - old
        for a in range(s):
            M[a * width + s] += change * (0.5 * precision * M[z + a] - M[u + a])
