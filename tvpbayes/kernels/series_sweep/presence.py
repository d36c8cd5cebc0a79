"""The move of the candidates between absent and constant, with the paths integrated out.

One pass of the filter gives the sums of products S of a block of candidates' columns and of y.
Putting a candidate in or out then takes no pass, but only the sweep operator (Goodnight 1979).
Once the columns in the regression are swept, and with P the prior precision on the diagonal:

    a column a that is out would take S[a, y]^2 / S[a, a] off the RSS, at the pivot S[a, a]
    one that is in takes S[a, y]^2 / -S[a, a] off it, at the pivot -1 / S[a, a]
"""

import math
from typing import Any

import numpy as np

from tvpbayes.kernels.compiling import Array, bare, unrolled
from tvpbayes.kernels.series_sweep.filtering import prior_precision, sum_products
from tvpbayes.kernels.series_sweep.moves import option_weight
from tvpbayes.kernels.series_sweep.problem import Problem, State, fill_lanes, is_present
from tvpbayes.kernels.series_sweep.system import System, first_candidate, share_scales

# The candidates in one pass. Its cost grows with their square, and only they can swap places.
BLOCK = 50
# Swaps are tried for each candidate in a block, on average.
_SWAPS = 0.25


@unrolled
def _sweep_column(S: Array, a: int, size: int) -> None:
    """Put column a into the regression, or take it out if it is in."""
    pivot = S[a, a]
    along = S[a]
    for b in range(size):
        if b == a:
            continue
        factor = S[b, a] / pivot
        row = S[b]
        for c in range(size):
            row[c] -= factor * along[c]
        row[a] = factor if pivot > 0 else -factor
    for b in range(size):
        along[b] = S[b, a]
    S[a, a] = -1 / pivot


@bare
def _set_up(problem: Problem, chain: State, system: System, S: Array) -> None:
    """Fill S from lane 0's sums and the priors, and sweep the columns that are in."""
    m = system.columns
    first = first_candidate(problem)
    for a in range(m + 1):
        for b in range(a, m + 1):
            S[a, b] = S[b, a] = system.sums[a, b, 0]
    precision = prior_precision(problem, system, np.int64(0))
    for a in range(first, m):
        S[a, a] += precision
        S[a, m] += precision * problem.prior_mean[system.kept_candidates[a - first]]
        S[m, a] = S[a, m]
    for a in range(m):
        if a < first or is_present(problem, chain, np.int64(0), system.kept_candidates[a - first]):
            _sweep_column(S, a, m + 1)


@bare
def _column_of(problem: Problem, system: System, candidate: int) -> int:
    at = 0
    while system.kept_candidates[at] != candidate:
        at += 1
    return first_candidate(problem) + at


@bare
def _can_switch(problem: Problem, chain: State, candidate: int) -> bool:
    """Tell whether a candidate may be constant, and is that or absent now."""
    j = problem.candidates[candidate]
    option = chain.choice[0, j]
    is_still = option == problem.constant_option[j] or option == problem.absent_option[j]
    return is_still and problem.constant_option[j] >= 0


@bare
def _log_odds(problem: Problem, chain: State, system: System, S: Array, candidate: int) -> float:
    """Give the log odds that a candidate is constant and not absent, given all the others."""
    lane = np.int64(0)
    a = _column_of(problem, system, candidate)
    precision = prior_precision(problem, system, lane)  # which is also sigma^2
    saved = S[a, system.columns] ** 2 / abs(S[a, a])
    pivot = S[a, a] if S[a, a] > 0 else -1 / S[a, a]

    j = problem.candidates[candidate]
    alone = problem.candidates[candidate : candidate + 1]
    odds = option_weight(problem, chain, lane, alone, problem.constant_option[j])
    odds /= option_weight(problem, chain, lane, alone, problem.absent_option[j])
    fit = saved / precision - problem.prior_mean[candidate] ** 2
    return 0.5 * fit + math.log(odds * math.sqrt(precision / pivot))


@bare
def _switch(problem: Problem, chain: State, system: System, S: Array, candidate: int) -> None:
    j = problem.candidates[candidate]
    if is_present(problem, chain, np.int64(0), candidate):
        chain.choice[0, j] = problem.absent_option[j]
    else:
        chain.choice[0, j] = problem.constant_option[j]
    _sweep_column(S, _column_of(problem, system, candidate), system.columns + 1)


@bare
def _count_present(problem: Problem, chain: State) -> int:
    count = 0
    for candidate in range(len(problem.candidates)):
        count += is_present(problem, chain, np.int64(0), candidate)
    return count


@bare
def _draw_presence(
    problem: Problem, chain: State, system: System, S: Array, candidate: int, rng: Any
) -> float:
    """Draw whether a candidate that can switch is present, and give the probability of that."""
    was_present = is_present(problem, chain, np.int64(0), candidate)
    chance = 1 / (1 + math.exp(-_log_odds(problem, chain, system, S, candidate)))
    is_full = not was_present and _count_present(problem, chain) >= problem.most_present
    if is_full or math.isnan(chance):
        return 1.0 * was_present
    if (rng.random() < chance) != was_present:
        _switch(problem, chain, system, S, candidate)
    return chance


@bare
def _swap(problem: Problem, chain: State, system: System, S: Array, block: Array, rng: Any) -> None:
    """Take a constant candidate out, and draw one from among all that are then absent.

    Regressors that are nearly the same can so change places, though both or neither would not do.
    """
    lane = np.int64(0)
    chosen = -1
    count = 0
    for candidate in block:
        if _can_switch(problem, chain, candidate) and is_present(problem, chain, lane, candidate):
            count += 1
            if rng.random() * count < 1:
                chosen = candidate
    if chosen < 0:
        return

    _switch(problem, chain, system, S, chosen)
    highest = -np.inf
    for candidate in block:
        if is_present(problem, chain, lane, candidate) or not _can_switch(
            problem, chain, candidate
        ):
            continue
        # With Gumbel noise on each, the highest is a draw by the odds.
        noise = -math.log(-math.log(rng.random()))
        score = _log_odds(problem, chain, system, S, candidate) + noise
        if score > highest:
            highest = score
            chosen = candidate
    _switch(problem, chain, system, S, chosen)


@bare
def move_presence(
    problem: Problem,
    chain: State,
    system: System,
    S: Array,
    block: Array,
    chances: Array,
    rng: Any,
) -> None:
    """Move a `block` of candidates, which must be in a random order. S is room for the sums.

    Unless `chances` is empty, their options' probabilities are added to it.
    """
    fill_lanes(chain)
    for candidate in block:  # lane 1 is not used, but has the filter keep these columns
        j = problem.candidates[candidate]
        if _can_switch(problem, chain, candidate):
            chain.choice[1, j] = problem.constant_option[j]
    share_scales(problem, chain, system)
    sum_products(problem, chain, system)
    _set_up(problem, chain, system, S)

    # Swaps come before, between and after, so that the whole is the same in reverse.
    for at in range(len(block) + 1):
        if rng.random() < _SWAPS:
            _swap(problem, chain, system, S, block, rng)
        if at == len(block):
            break
        candidate = block[at]
        j = problem.candidates[candidate]
        if _can_switch(problem, chain, candidate):
            chance = _draw_presence(problem, chain, system, S, candidate, rng)
            if len(chances):
                chances[j, problem.constant_option[j]] += chance
                chances[j, problem.absent_option[j]] += 1 - chance
        elif len(chances):
            chances[j, chain.choice[0, j]] += 1.0
