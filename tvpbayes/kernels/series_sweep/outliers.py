"""The move of each row's outlier, with the paths integrated out.

Given sigma and the flat values, one backward pass has the likelihood of any change to a row's
variances. A change that is made enters `[N, R]` as a term of rank one, and the pass goes on: the
gains of earlier rows do not depend on it.

A wild row may instead be a large Student t innovation. So where a row looks wild, its lam moves
too, with the class summed out.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import bare
from tvpbayes.kernels.lanes import LANES, root, small_exp, stacked, total
from tvpbayes.kernels.outliers import SHARES, VARIANCES
from tvpbayes.kernels.series_sweep.filtering import clear
from tvpbayes.kernels.series_sweep.problem import (
    Problem,
    State,
    Tuning,
    draw_lane,
    draw_shifts,
    learn_step,
    log_prior,
    value,
)
from tvpbayes.kernels.series_sweep.smoothing import step_back, trace_given_levels
from tvpbayes.kernels.series_sweep.system import System, error_unit

# A row looks wild if its squared z, given the other rows, is above this at lam = 1.
_WILD = 9.0
# Its log lam is proposed so many times, uniformly from this far below 0 to as far above its best.
_TRIES = 3
_REACH = 1.5
_LEAST_SHARE = 1e-15


class _Scores(NamedTuple):
    """As `kalman.Scores`, for one row and its innovation. The two scores are over sigma."""

    row: float
    row_information: float
    shock: float
    shock_information: float
    shared: float


@bare
def _with_noise(scores: _Scores, change: float) -> _Scores:
    """Add to the variance of the row alone."""
    shrink = 1 / max(1 + change * scores.row_information, _LEAST_SHARE)
    carried = change * shrink * scores.shared
    return _Scores(
        row=shrink * scores.row,
        row_information=shrink * scores.row_information,
        shock=scores.shock - carried * scores.row,
        shock_information=scores.shock_information - carried * scores.shared,
        shared=shrink * scores.shared,
    )


@bare
def _with_innovation(scores: _Scores, change: float) -> tuple[float, float, float]:
    """Add to the innovation's variance. Give the row's squared z, its information, and the gain."""
    shrink = 1 / max(1 + change * scores.shock_information, _LEAST_SHARE)
    carried = change * shrink * scores.shared
    row = scores.row - carried * scores.shock
    information = scores.row_information - carried * scores.shared
    information = max(information, _LEAST_SHARE * scores.row_information)
    gain = 0.5 * (change * shrink * scores.shock * scores.shock + math.log(shrink))
    return row * row / information, information, gain


@bare
def _class_weights(prior: Any, variances: Any, square: float, information: float) -> Any:
    """Give each class's prior times its likelihood, over the last class's exponential term."""
    shrink = 1.0 / (1.0 + information * variances)
    least = 1.0 / (1.0 + information * VARIANCES[-1])
    return prior * root(shrink) * small_exp(0.5 * square * (least - shrink))


@bare
def _log_posterior(
    scores: _Scores, prior: Any, variances: Any, change: float, log_lam: float, nu: float
) -> float:
    """Give that of a log lam which makes this `change` to the innovation's variance."""
    square, information, gain = _with_innovation(scores, change)
    gain += 0.5 * square * (1 - 1 / (1.0 + information * VARIANCES[-1]))
    gain += math.log(total(_class_weights(prior, variances, square, information)))
    return gain - 0.5 * nu * (log_lam + math.exp(-log_lam))


@bare
def _draw_lam(
    scores: _Scores,
    prior: Any,
    variances: Any,
    size: float,
    floor: float,
    lam: float,
    nu: float,
    rng: Any,
) -> float:
    """Move lam by Metropolis steps, if the row looks wild. The variance is `size * lam`.

    Neither that look nor the proposal depends on the present lam.
    """
    if not _with_innovation(scores, size * (1 - lam))[0] > _WILD:
        return lam
    estimate = scores.shock / scores.shock_information
    highest = math.log1p(estimate * estimate / size) + _REACH
    if not -_REACH < math.log(lam) < highest:
        return lam
    drawn = lam
    present = _log_posterior(scores, prior, variances, np.float64(0.0), math.log(lam), nu)
    present -= 0.5 * floor / (size * lam)
    for _ in range(_TRIES):
        log_lam = (highest + _REACH) * rng.random() - _REACH
        change = size * (math.exp(log_lam) - lam)
        proposed = _log_posterior(scores, prior, variances, change, log_lam, nu)
        proposed -= 0.5 * floor / (size * math.exp(log_lam))
        if math.log(rng.random()) < proposed - present:
            drawn = math.exp(log_lam)
            present = proposed
    return drawn


@bare
def _draw_class(system: System, weights: Any, rng: Any) -> int:
    stacked(system.row)[0] = weights
    left = rng.random() * total(weights)
    for lane in range(LANES):
        left -= system.row[0, lane]
        if left < 0.0:
            return lane
    return 0


@bare
def _absorb(system: System, width: int, information: float, score: float, change: float) -> None:
    """Add `change` to the variance of a term whose shared information is in M's row s + 1."""
    M = stacked(system.matrix)
    s = system.states
    shared = (s + 1) * width
    factor = change / max(1 + change * information, _LEAST_SHARE)
    for a in range(s):
        own = factor * M[shared + a]
        for b in range(s):
            M[a * width + b] -= own * M[shared + b]
        M[a * width + s] -= score * own


@bare
def _move_row(
    problem: Problem,
    chain: State,
    system: System,
    t: int,
    width: int,
    sigma: float,
    unit: float,
    prior: Any,
    variances: Any,
    nu: float,
    rng: Any,
) -> None:
    """Step back through row t, and draw its class. `unit` is the errors' sigma^2 in the filter."""
    M = stacked(system.matrix)
    numbers = system.matrix
    s = system.states
    e = system.error_state
    z = s * width
    shared = (s + 1) * width
    u = (s + 2) * width
    information = step_back(problem, system, t, width, s + 1)
    score = -numbers[u + s, 0]
    for a in range(s):
        M[shared + a] = 0.5 * information * M[z + a] - M[u + a]
    if not information > 0.0:  # a missing row
        chain.outlier[t] = VARIANCES[_draw_class(system, prior, rng)]
        return

    # From here on, variances are over the errors' sigma^2.
    scale = math.sqrt(unit) / sigma
    scores = _Scores(
        row=scale * score,
        row_information=unit * information,
        shock=scale * (numbers[e * width + s, 0] if e >= 0 else score),
        shock_information=unit * (numbers[e * width + e, 0] if e >= 0 else information),
        shared=unit * (numbers[shared + e, 0] if e >= 0 else information),
    )
    old = chain.outlier[t]
    if old:
        scores = _with_noise(scores, -old)
    old_lam = lam = chain.tail_scale[0, t]
    size = system.variance[0, t, 0] / (unit * old_lam)
    if nu:
        floor = problem.floor[t] / (sigma * sigma) if len(problem.floor) else 0.0
        lam = _draw_lam(scores, prior, variances, size, floor, old_lam, nu, rng)
    square = scores.row * scores.row / scores.row_information
    precision = scores.row_information
    if lam != old_lam:
        square, precision, _ = _with_innovation(scores, size * (lam - old_lam))
    weights = _class_weights(prior, variances, square, precision)
    chain.outlier[t] = VARIANCES[_draw_class(system, weights, rng)]
    chain.tail_scale[0, t] = lam
    chain.variance[0, t] *= lam / old_lam

    row_change = unit * (chain.outlier[t] - old)
    shock_change = unit * size * (lam - old_lam)
    if e < 0:
        row_change += shock_change
    if row_change:
        _absorb(system, width, information, score, row_change)
    if shock_change and e >= 0:
        for a in range(s):
            M[shared + a] = M[a * width + e]
        _absorb(system, width, numbers[e * width + e, 0], numbers[e * width + s, 0], shock_change)


@bare
def _move_rate(problem: Problem, chain: State, tuning: Tuning, rng: Any) -> None:
    i = problem.outlier_rate
    wild = 0
    for t in range(problem.periods):
        wild += chain.outlier[t] > 0.0
    for _ in range(2):
        draw_shifts(chain.log_weight, tuning.steps[i, 0], rng)
        for lane in range(LANES):
            x = chain.point[lane, i] = chain.point[0, i] + chain.log_weight[lane]
            rate = value(problem, i, x)
            likelihood = wild * math.log(rate) + (problem.periods - wild) * math.log1p(-rate)
            chain.log_weight[lane] = log_prior(problem, i, x) + likelihood
        chain.point[0, i] = chain.point[draw_lane(chain, rng), i]
        learn_step(chain, tuning, i, np.int64(0))


@bare
def move_outliers(
    problem: Problem, chain: State, system: System, tuning: Tuning, sigma: float, rng: Any
) -> None:
    """Draw every row's class, and then `outlier_rate`."""
    if not trace_given_levels(problem, chain, system, sigma, rng):
        return

    rate = value(problem, problem.outlier_rate, chain.point[0, problem.outlier_rate])
    nu = 0.0
    if problem.nu >= 0:
        nu = value(problem, problem.nu, chain.point[0, problem.nu]) + problem.nu_shift
    row = stacked(system.row)
    for lane in range(LANES):
        system.row[0, lane] = rate * SHARES[lane] if lane else 1 - rate
        system.row[1, lane] = VARIANCES[lane]
    row[2] = error_unit(problem, system)
    prior = row[0]
    variances = row[1]
    unit = system.row[2, 0]
    width = clear(system, system.states + 1)
    for t in range(problem.periods - 1, -1, -1):
        _move_row(problem, chain, system, t, width, sigma, unit, prior, variances, nu, rng)
    _move_rate(problem, chain, tuning, rng)
