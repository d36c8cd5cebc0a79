"""The moves of jumps of unknown date. There are 1 to `most`, with prior weights 2^-count."""

import math
from typing import Any

import numpy as np

from tvpbayes.kernels.compiling import Array, bare, unrolled
from tvpbayes.kernels.gibbs.filtering import log_fit
from tvpbayes.kernels.gibbs.problem import Chain, Problem, value
from tvpbayes.kernels.gibbs.smoothing import score_shocks
from tvpbayes.kernels.gibbs.system import System
from tvpbayes.kernels.lanes import small_exp


@bare
def count_jumps(chain: Chain, lane: int, j: int) -> int:
    count = 0
    for slot in range(chain.dates.shape[2]):
        count += chain.dates[lane, j, slot] > 0
    return count


@bare
def are_spaced(problem: Problem, chain: Chain, lane: int, j: int) -> bool:
    for date in chain.dates[lane, j]:
        for other in chain.dates[lane, j]:
            gap = (date - other) % (problem.span[j, 1] - problem.span[j, 0])
            if date and other and 0 < gap < problem.shortest[j]:
                return False
    return True


@bare
def _rule_out(problem: Problem, chain: Chain, j: int, by_date: Array) -> None:
    """Put zeros at the dates that are too close to lane 0's."""
    for date in chain.dates[0, j]:
        for gap in range(1 - problem.shortest[j], problem.shortest[j]):
            if date and gap % len(by_date):
                by_date[(date - problem.span[j, 0] + gap) % len(by_date)] = 0.0


@bare
def lift_jump(problem: Problem, chain: Chain, j: int, rng: Any) -> int:
    """Take one of component j's jumps out, half of the time; and give its date, or 0."""
    count, dates = count_jumps(chain, np.int64(0), j), chain.dates[0, j]
    if count == 0 or (count < problem.most[j] and rng.random() < 0.5):
        return 0
    slot = int(rng.random() * count)
    lifted, dates[slot] = dates[slot], dates[count - 1]
    dates[count - 1] = 0
    return lifted


@bare
def draw_sigma(problem: Problem, chain: Chain, rss: float, rng: Any) -> float:
    """Given lane 0, whose RSS this is."""
    if problem.linked:
        return 1.0
    if problem.sigma >= 0:
        return value(problem, problem.sigma, chain.point[0, problem.sigma])
    return math.sqrt(rss / (2 * rng.standard_gamma(problem.degrees / 2)))


@unrolled
def place_jump(
    problem: Problem,
    chain: Chain,
    system: System,
    j: int,
    lifted: int,
    log_odds: float,
    tally: Array,
    rng: Any,
) -> None:
    """After `lift_jump` and a traced filter: draw one more jump's date, or none, given sigma.

    A jump of variance q at a date with the score r and information N multiplies the likelihood by
    `exp(q r^2 / (2 sigma^2 (1 + q N))) / sqrt(1 + q N)`. Its odds are the mean of that, times the
    prior's `log_odds`, times the chance that `lift_jump` would take it out over the chance that it
    would take none. Adds the expected number of jumps at each date to `tally`.
    """
    s, m, S, trace = system.states, problem.flat.shape[1], system.sums, system.trace
    state = 0
    while problem.owner[system.kept[state]] != j:
        state += 1
    score_shocks(problem, system, state)
    first, end = problem.span[j, 0], problem.span[j, 1]
    gain, shrink, weights = (
        trace[s + m, first:end],
        trace[s + m + 1, first:end],
        trace[0, first:end],
    )
    for a in range(m):  # allow for the estimate of the flat values
        own, inverse = trace[s + a, first:end], 1 / S[a, a, 0]
        for b in range(a + 1, m + 1):
            other, factor = trace[s + b, first:end], S[a, b, 0] * inverse
            for t in range(len(own)):
                other[t] -= factor * own[t]
        for t in range(len(own)):
            shrink[t] -= own[t] * own[t] * inverse
    q, rss, peak, mass = system.jump[state, 0], chain.rss[0], 0.0, 0.0
    for t in range(len(gain)):
        shrink[t] = 1 / (1 + q * (shrink[t] if shrink[t] > 0.0 else 0.0))
        saved = q * gain[t] * gain[t] * shrink[t]
        gain[t] = saved if saved < (1 - 1e-12) * rss else (1 - 1e-12) * rss
    _rule_out(problem, chain, j, gain)
    _rule_out(problem, chain, j, shrink)
    for t in range(len(gain)):
        peak = gain[t] if gain[t] > peak else peak
    sigma = draw_sigma(problem, chain, rss - (gain[lifted - first] if lifted else 0.0), rng)
    unit = 0.5 / (sigma * sigma)
    for t in range(len(gain)):
        weights[t] = small_exp(unit * (gain[t] - peak)) * math.sqrt(shrink[t])
    for t in range(len(gain)):
        mass += weights[t]

    count, dates = count_jumps(chain, np.int64(0), j), chain.dates[0, j]
    turns = (1.0 if count + 1 == problem.most[j] else 0.5) / (0.5 if count else 1.0)
    chance = 1 / (1 + math.exp(-log_odds - unit * peak) * len(gain) / (turns * mass))
    if chance != chance:  # only from an impossible start, which other moves will leave
        dates[count] = lifted
        return
    left, at = rng.random() * mass / chance, 0
    for slot in range(count):
        tally[dates[slot]] += 1.0
    for t in range(len(gain) if chance else 0):  # a jump of infinite size has no mass
        tally[first + t] += chance / mass * weights[t]
    if left < mass:
        while at + 1 < len(gain) and left >= weights[at]:
            left, at = left - weights[at], at + 1
        dates[count], chain.rss[0] = first + at, rss - gain[at]
        chain.height[0] += 0.5 * math.log(shrink[at]) - log_fit(problem, system, np.int64(0), rss)
        chain.height[0] += log_fit(problem, system, np.int64(0), chain.rss[0])
