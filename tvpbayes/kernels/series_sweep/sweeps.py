"""One sweep of the Gibbs sampler for a series with normal errors, and a run of them."""

from typing import Any, NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array, bare, kernel
from tvpbayes.kernels.lanes import LANES
from tvpbayes.kernels.references import by_reference
from tvpbayes.kernels.series_sweep.dates import draw_sigma
from tvpbayes.kernels.series_sweep.innovations import draw_innovations
from tvpbayes.kernels.series_sweep.moves import (
    independence_move,
    is_due,
    option_of,
    random_walk_move,
    shuffle,
    walk_ridge,
    walk_volatility,
)
from tvpbayes.kernels.series_sweep.outliers import move_outliers
from tvpbayes.kernels.series_sweep.presence import BLOCK, move_presence
from tvpbayes.kernels.series_sweep.problem import (
    SIZES,
    Problem,
    State,
    Tuning,
    copy_lane,
    has_own_volatility,
)
from tvpbayes.kernels.series_sweep.scales import move_tails, move_volatility
from tvpbayes.kernels.series_sweep.seasons import Seasons, count_held_rows, hold, release
from tvpbayes.kernels.series_sweep.system import System

# Of the scales' moves in a sweep. Each costs about as much as one pass of the filter.
_ROUNDS = 3


class Record(NamedTuple):
    """A row for each draw. The scales have no columns if the model lacks them."""

    point: Array
    sigma: Array
    choice: Array
    dates: Array
    largest: Array
    log_variance: Array  # (draws, P, T)
    tail_scale: Array
    outlier: Array
    predictor: Array  # of a family
    chances: Array  # each option's probability, averaged over a draw's sweeps: (draws, C, c)


class Plan(NamedTuple):
    """A sweep gives each turn an `independence_move`, and then makes the other moves."""

    order: Array  # of the components that take turns
    turns: Array  # where each turn starts in it, and where the last ends
    alone: int  # how many components have a turn to themselves. The rest are dealt out anew.
    scored: Array  # whether a component's jumps can be moved by their scores, (C,)
    tally: Array  # the jumps that are expected at each date, summed over some sweeps, (C, T)
    directions: Array  # room for those of a `random_walk_move`
    candidates: Array  # in the order of their next move, (K,)
    products: Array  # room for that move, (m + 1, m + 1)


@bare
def walk_coordinates(
    problem: Problem, chain: State, system: System, tuning: Tuning, plan: Plan, due: bool, rng: Any
) -> None:
    """If `due`, move three of the coordinates in use, at random. Early in tuning, move all."""
    directions = plan.directions
    count = 0
    for i in range(len(problem.holder)):  # shuffle them while listing them
        if problem.holder[i] >= 0 and problem.used[option_of(problem, chain, i), i]:
            at = int(rng.random() * (count + 1))
            directions[count] = directions[at]
            directions[at] = i
            count += 1
    is_early = tuning.rate[0] > 0.1
    if not (due or is_early):
        return
    for first in range(0, count, 3):
        three = directions[first : min(first + 3, count)]
        random_walk_move(problem, chain, system, tuning, three, rng)
        if not is_early:
            break


@bare
def move_scales(problem: Problem, chain: State, system: System, tuning: Tuning, rng: Any) -> None:
    """Move the Student t scales and each volatility process, given the drawn shocks."""
    for _ in range(_ROUNDS):
        if problem.nu >= 0:
            move_tails(problem, chain, system, tuning, rng)
        for process in range(len(problem.target)):
            if problem.vol_sd[process] >= 0:
                move_volatility(problem, chain, system, tuning, process, rng)


@bare
def _has_season(seasons: Seasons, group: Array) -> bool:
    found = False
    for j in group:
        found |= seasons.members[j]
    return found


@bare
def _move_structures(
    problem: Problem,
    chain: State,
    system: System,
    tuning: Tuning,
    plan: Plan,
    seasons: Seasons,
    are_seasonal: bool,
    chances: Array,
    rng: Any,
) -> bool:
    """Draw anew the groups that have a season in them, or else the others. Tell if any was due.

    Each component's probabilities are added to `chances`.
    """
    was_due = False
    if len(plan.order) > 1:  # two components that can explain the same thing may swap roles
        pair = tuning.pairs[int(rng.random() * len(tuning.pairs))]
        if _has_season(seasons, pair) == are_seasonal and is_due(chain, tuning, pair, rng):
            was_due = True
            chosen = independence_move(problem, chain, system, tuning, pair, plan.tally[0, :0], rng)
            copy_lane(chain, chosen, np.int64(0))
    for turn in range(len(plan.turns) - 1):
        group = plan.order[plan.turns[turn] : plan.turns[turn + 1]]
        if _has_season(seasons, group) != are_seasonal:
            continue
        chosen = 0
        chain.log_weight[:] = 0.0
        chain.log_weight[0] = 1.0
        if is_due(chain, tuning, group, rng):
            was_due = True
            moves_jump = plan.scored[group[0]] and rng.random() < 0.5
            tally = plan.tally[group[0], : problem.periods if moves_jump else 0]
            chosen = independence_move(problem, chain, system, tuning, group, tally, rng)
        for j in group:
            if problem.absent_option[j] >= 0:
                continue  # `move_presence` counts its options
            for lane in range(LANES):
                chances[j, chain.choice[lane, j]] += chain.log_weight[lane]
        copy_lane(chain, chosen, np.int64(0))
    return was_due


@bare
def _count_sizes_in_use(problem: Problem, chain: State) -> int:
    count = 0
    for a in range(len(problem.size)):
        is_first = a == 0 or problem.size[a] != problem.size[a - 1]  # of the states with that size
        is_active = problem.active[chain.choice[0, problem.owner[a]], a] > 0
        if problem.size[a] >= 0 and is_first and is_active:
            count += 1
    return count


@bare
def _walk(
    problem: Problem, chain: State, system: System, tuning: Tuning, plan: Plan, rng: Any
) -> None:
    """Make the local moves of the coordinates."""
    walk_coordinates(problem, chain, system, tuning, plan, rng.random() < 0.5, rng)
    directions = plan.directions
    has_several_sizes = _count_sizes_in_use(problem, chain) > 1
    if has_several_sizes or len(plan.order) == 0:
        directions[0] = SIZES
        random_walk_move(problem, chain, system, tuning, directions[:1], rng)
    walk_ridge(problem, chain, system, tuning, directions, rng)
    for process in range(len(problem.target)):
        if has_own_volatility(problem, chain, process):
            walk_volatility(problem, chain, system, tuning, process, directions, rng)
            if process == 0 and has_several_sizes:  # sigma would then be the slowest to mix
                walk_volatility(problem, chain, system, tuning, process, directions, rng)


@bare
def _sweep(
    whole: Problem,
    rest: Problem,
    chain: State,
    system: System,
    tuning: Tuning,
    plan: Plan,
    seasons: Seasons,
    chances: Array,
    rng: Any,
) -> float:
    """Move everything, add the options' probabilities to `chances`, and give the drawn sigma."""
    # These moves have the paths integrated out, but for those of any seasons that are held.
    count_held_rows(whole, rest, seasons)
    shuffle(plan.candidates, rng)
    for first in range(0, len(plan.candidates), BLOCK):
        block = plan.candidates[first : first + BLOCK]
        move_presence(rest, chain, system, plan.products, block, chances, rng)
    shuffle(plan.order[plan.alone :], rng)
    _move_structures(rest, chain, system, tuning, plan, seasons, np.bool_(False), chances, rng)
    _walk(rest, chain, system, tuning, plan, rng)
    sigma = draw_sigma(rest, chain, chain.rss[0], rng)
    if rest.outlier_rate >= 0:
        move_outliers(rest, chain, system, tuning, sigma, rng)

    holds_seasons = rest.flat.shape[1] < whole.flat.shape[1]
    if holds_seasons:
        release(whole, chain, seasons, sigma)
        are_seasonal = np.bool_(True)
        if _move_structures(
            whole, chain, system, tuning, plan, seasons, are_seasonal, chances, rng
        ):
            # Early on, their sizes may lie far beyond what is proposed for them.
            walk_coordinates(whole, chain, system, tuning, plan, np.bool_(False), rng)
            sigma = draw_sigma(whole, chain, chain.rss[0], rng)

    # Each row's scale is moved given a draw of the shocks.
    draw_innovations(whole, chain, system, sigma, rng)
    if holds_seasons:
        hold(whole, rest, chain, system, seasons, sigma, rng)
    move_scales(whole, chain, system, tuning, rng)
    return sigma


@bare
def copy(source: Array, target: Array) -> None:
    """Fill `target` from the start of `source`, with no allocation."""
    for i in range(len(target)):
        target[i] = source[i]


@bare
def store(chain: State, record: Record, d: int) -> None:
    """Write where the chain stands into row d of `record`."""
    copy(chain.point[0], record.point[d])
    for process in range(len(chain.log_variance)):
        copy(chain.log_variance[process], record.log_variance[d, process])
    copy(chain.tail_scale[0], record.tail_scale[d])
    copy(chain.outlier, record.outlier[d])
    copy(chain.choice[0], record.choice[d])
    copy(chain.largest, record.largest[d])
    for j in range(len(chain.largest)):
        copy(chain.dates[0, j], record.dates[d, j])


@kernel
def advance(
    rest: Problem,
    seasons: Seasons,
    problem: Problem,
    chain: State,
    system: System,
    tuning: Tuning,
    plan: Plan,
    record: Record,
    first: int,
    end: int,
    thin: int,
    rng: Any,
) -> None:
    """Make the sweeps from `first` to `end`, of which each row of `record` takes `thin`.

    `rest` is the `problem` without its `seasons`. Its y is overwritten, so each chain has its own.
    """
    _advance(
        by_reference(rest), by_reference(seasons), by_reference(problem), by_reference(chain),
        by_reference(system), by_reference(tuning), by_reference(plan), by_reference(record),
        first, end, thin, rng,
    )  # fmt: skip


@bare
def _advance(
    rest: Problem,
    seasons: Seasons,
    problem: Problem,
    chain: State,
    system: System,
    tuning: Tuning,
    plan: Plan,
    record: Record,
    first: int,
    end: int,
    thin: int,
    rng: Any,
) -> None:
    for sweep in range(first, end):
        d = sweep // thin
        chances = record.chances[d]
        record.sigma[d] = _sweep(problem, rest, chain, system, tuning, plan, seasons, chances, rng)
        store(chain, record, d)
