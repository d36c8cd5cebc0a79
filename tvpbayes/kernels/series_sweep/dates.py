"""The moves of jumps of unknown date. There are 1 to `most`, with prior weights 2^-count."""

import math
from typing import Any

import numpy as np

from tvpbayes.kernels.compiling import Array, bare, unrolled
from tvpbayes.kernels.lanes import small_exp
from tvpbayes.kernels.series_sweep.filtering import log_fit
from tvpbayes.kernels.series_sweep.problem import Problem, State, value
from tvpbayes.kernels.series_sweep.smoothing import score_shocks
from tvpbayes.kernels.series_sweep.system import System


@bare
def count_jumps(chain: State, lane: int, j: int) -> int:
    """Count component j's jumps in a lane. Empty slots hold 0."""
    count = 0
    for slot in range(chain.dates.shape[2]):
        count += chain.dates[lane, j, slot] > 0
    return count


@bare
def are_spaced(problem: Problem, chain: State, lane: int, j: int) -> bool:
    """Tell whether component j's distinct dates are `shortest` apart, counting around the span."""
    for date in chain.dates[lane, j]:
        for other in chain.dates[lane, j]:
            gap = (date - other) % (problem.span[j, 1] - problem.span[j, 0])
            if date and other and 0 < gap < problem.shortest[j]:
                return False
    return True


@bare
def _rule_out(problem: Problem, chain: State, j: int, by_date: Array) -> None:
    """Put zeros at the dates that are too close to lane 0's."""
    for date in chain.dates[0, j]:
        for gap in range(1 - problem.shortest[j], problem.shortest[j]):
            if date and gap % len(by_date):
                by_date[(date - problem.span[j, 0] + gap) % len(by_date)] = 0.0


@bare
def lift_jump(problem: Problem, chain: State, j: int, rng: Any) -> int:
    """Take one of component j's jumps out, and give its date; or take none, and give 0.

    Each happens half of the time, unless there are no jumps or as many as there may be.
    """
    count = count_jumps(chain, np.int64(0), j)
    if count == 0 or (count < problem.most[j] and rng.random() < 0.5):
        return 0
    dates = chain.dates[0, j]
    slot = int(rng.random() * count)
    lifted = dates[slot]
    dates[slot] = dates[count - 1]
    dates[count - 1] = 0
    return lifted


@bare
def draw_sigma(problem: Problem, chain: State, rss: float, rng: Any) -> float:
    """Give lane 0's sigma. If it is integrated out, draw it given this `rss`."""
    if problem.has_family:
        return 1.0
    if problem.sigma >= 0:
        return value(problem, problem.sigma, chain.point[0, problem.sigma])
    return math.sqrt(rss / (2 * rng.standard_gamma(problem.degrees / 2)))


@unrolled
def _score_dates(problem: Problem, chain: State, system: System, j: int) -> None:
    """Find what a jump of component j would do at each possible date, in rows of the `trace`.

    A jump of variance q, at a date with the score r and the information N, takes
    `q r^2 / (1 + q N)` off the RSS. That goes in row s + m, and `1 / (1 + q N)` in the next.
    """
    s = system.states
    m = system.columns
    state = 0
    while problem.owner[system.kept[state]] != j:
        state += 1
    score_shocks(problem, system, state)

    first = problem.span[j, 0]
    end = problem.span[j, 1]
    trace = system.trace
    score = trace[s + m, first:end]
    information = trace[s + m + 1, first:end]
    for a in range(m):  # allow for the estimate of the flat values, by Gaussian elimination
        pivot_row = trace[s + a, first:end]
        inverse = 1 / system.sums[a, a, 0]
        for b in range(a + 1, m + 1):
            later_row = trace[s + b, first:end]
            factor = system.sums[a, b, 0] * inverse
            for t in range(len(pivot_row)):
                later_row[t] -= factor * pivot_row[t]
        for t in range(len(pivot_row)):
            information[t] -= pivot_row[t] * pivot_row[t] * inverse

    q = system.jump[state, 0]
    most_saved = (1 - 1e-12) * chain.rss[0]
    for t in range(len(score)):
        shrinkage = 1 / (1 + q * (information[t] if information[t] > 0.0 else 0.0))
        saved = q * score[t] * score[t] * shrinkage
        score[t] = saved if saved < most_saved else most_saved
        information[t] = shrinkage
    _rule_out(problem, chain, j, score)
    _rule_out(problem, chain, j, information)


@unrolled
def place_jump(
    problem: Problem,
    chain: State,
    system: System,
    j: int,
    lifted: int,
    log_odds: float,
    tally: Array,
    rng: Any,
) -> None:
    """After `lift_jump` and a traced filter, draw the date of one more jump, or none, given sigma.

    A jump multiplies the likelihood by `exp(saved / (2 sigma^2)) sqrt(shrinkage)`. Its odds are the
    mean of that over the dates, times the prior's `log_odds`, times the chance that `lift_jump`
    would take it out over the chance that it would take none. The expected number of jumps at each
    date is added to `tally`.
    """
    _score_dates(problem, chain, system, j)
    first = problem.span[j, 0]
    end = problem.span[j, 1]
    row = system.states + system.columns
    saved = system.trace[row, first:end]
    shrinkage = system.trace[row + 1, first:end]
    weights = system.trace[0, first:end]

    rss = chain.rss[0]
    sigma = draw_sigma(problem, chain, rss - (saved[lifted - first] if lifted else 0.0), rng)
    half_precision = 0.5 / (sigma * sigma)
    peak = 0.0
    for t in range(len(saved)):
        peak = saved[t] if saved[t] > peak else peak
    for t in range(len(saved)):
        weights[t] = small_exp(half_precision * (saved[t] - peak)) * math.sqrt(shrinkage[t])
    mass = 0.0
    for t in range(len(saved)):
        mass += weights[t]

    lane = np.int64(0)
    count = count_jumps(chain, lane, j)
    dates = chain.dates[0, j]
    chance_of_lifting = 1.0 if count + 1 == problem.most[j] else 0.5
    chance_of_leaving = 0.5 if count else 1.0
    reversal = chance_of_lifting / chance_of_leaving
    chance = 1 / (1 + math.exp(-log_odds - half_precision * peak) * len(saved) / (reversal * mass))
    if math.isnan(chance):  # only from an impossible start, which other moves will leave
        dates[count] = lifted
        return

    for slot in range(count):
        tally[dates[slot]] += 1.0
    if chance:  # a jump of infinite size has no mass
        for t in range(len(saved)):
            tally[first + t] += chance / mass * weights[t]
    left = rng.random() * mass / chance
    if left < mass:
        at = 0
        while at + 1 < len(saved) and left >= weights[at]:
            left -= weights[at]
            at += 1
        dates[count] = first + at
        chain.rss[0] = rss - saved[at]
        chain.log_likelihood[0] += 0.5 * math.log(shrinkage[at]) - log_fit(
            problem, system, lane, rss
        )
        chain.log_likelihood[0] += log_fit(problem, system, lane, chain.rss[0])
