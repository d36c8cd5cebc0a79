"""The moves that are made with the paths, the flat values and (if it can be) sigma integrated out.

Each fills the lanes with candidates, filters them all at once, and draws one.

Where sigma cannot be integrated out it *follows*: each lane's is moved so that the geometric mean
of the one-step variances stays that of lane 0. The data fix that mean, so a candidate with more
drift is then tried with less noise. The move is a shear of log sigma, whose Jacobian is 1.
"""

import math
from typing import Any

import numpy as np

from tvpbayes.kernels.compiling import Array, bare
from tvpbayes.kernels.lanes import LANES
from tvpbayes.kernels.series_sweep.dates import are_spaced, count_jumps, lift_jump, place_jump
from tvpbayes.kernels.series_sweep.filtering import forward
from tvpbayes.kernels.series_sweep.problem import (
    RIDGE,
    Problem,
    State,
    Tuning,
    copy_lane,
    draw_lane,
    draw_shifts,
    fill_lanes,
    is_scaling,
    learn_step,
    level_step,
    log_prior,
    position,
    value,
)
from tvpbayes.kernels.series_sweep.scales import (
    set_volatility,
    standardize_level,
    stretch_volatility,
)
from tvpbayes.kernels.series_sweep.system import System, assemble, copy_scales, share_scales

# The share of a coordinate's proposals that are as wide as its prior.
_WIDE = 0.08
# The places of a proposal's two numbers in `Tuning.proposals`.
_CENTRE, _SCALE = range(2)


@bare
def _is_in_use(problem: Problem, j: int, option: int, i: int) -> bool:
    """Tell whether coordinate i belongs to component j, and has a say under this option."""
    return problem.holder[i] == j and problem.used[option, i]


@bare
def _draw_coordinates(
    problem: Problem, chain: State, tuning: Tuning, lane: int, j: int, rng: Any
) -> None:
    """Propose the coordinates of component j's option, each from a Student t with 2 degrees."""
    option = chain.choice[lane, j]
    for i in range(len(problem.holder)):
        if _is_in_use(problem, j, option, i):
            wide = np.int64(rng.random() < _WIDE)
            centre = tuning.proposals[wide, _CENTRE, option, i]
            scale = tuning.proposals[wide, _SCALE, option, i]
            u = rng.random()
            t = (2 * u - 1) / math.sqrt(2 * u * (1 - u))
            chain.point[lane, i] = centre + scale * t


@bare
def _log_prior_over_proposal(
    problem: Problem, chain: State, tuning: Tuning, lane: int, j: int
) -> float:
    """Give the log of the prior over the proposal, for what `_draw_coordinates` draws."""
    option = chain.choice[lane, j]
    log_ratio = 0.0
    for i in range(len(problem.holder)):
        if not _is_in_use(problem, j, option, i):
            continue
        x = chain.point[lane, i]
        density = 0.0
        for wide in range(2):
            share = _WIDE if wide else 1 - _WIDE
            scale = tuning.proposals[wide, _SCALE, option, i]
            t = (x - tuning.proposals[wide, _CENTRE, option, i]) / scale
            density += share / (scale * (2 + t * t) * math.sqrt(2 + t * t))
        log_ratio += log_prior(problem, i, x) - math.log(density)
    return log_ratio


@bare
def _makes_sum_constant(
    problem: Problem, chain: State, lane: int, unset: Array, option: int
) -> bool:
    """Tell whether this option for the first of the `unset` leaves its whole gated sum constant."""
    j = unset[0]
    if problem.gate[j] < 0 or option != problem.constant_option[j]:
        return False
    for other in unset[1:]:
        if problem.gate[other] == problem.gate[j]:
            return False
    for other in range(len(problem.gate)):
        is_sibling = other != j and problem.gate[other] == problem.gate[j]
        if is_sibling and chain.choice[lane, other] != problem.constant_option[other]:
            return False
    return True


@bare
def option_weight(problem: Problem, chain: State, lane: int, unset: Array, option: int) -> float:
    """Give an option's prior weight for the first `unset` component, given all that are set.

    Components in a pool share Dirichlet weights, so each that has the option adds 1.
    """
    j = unset[0]
    weight = problem.weights[j, option]
    if problem.pool[j] >= 0:
        for other in range(len(problem.pool)):
            counts = problem.pool[other] == problem.pool[j] and chain.choice[lane, other] == option
            for waiting in unset:
                counts &= waiting != other
            weight += counts
    if _makes_sum_constant(problem, chain, lane, unset, option):
        weight *= problem.boost[j]
    return weight


@bare
def _propose(problem: Problem, chain: State, tuning: Tuning, lane: int, j: int, rng: Any) -> None:
    """Draw component j's option, coordinates and dates in one lane, whatever they are now."""
    option = 0
    left = rng.random()
    while option + 1 < tuning.chances.shape[1] and left >= tuning.chances[j, option]:
        left -= tuning.chances[j, option]
        option += 1
    chain.choice[lane, j] = option
    _draw_coordinates(problem, chain, tuning, lane, j, rng)
    for slot in range(chain.dates.shape[2]):
        chain.dates[lane, j, slot] = problem.known_dates[j, option, slot]
    if option == problem.break_option[j]:
        # The count of jumps follows its prior, which halves with each.
        u = 1 - rng.random() * (1 - 1 / (1 << problem.most[j]))
        for slot in range(problem.most[j]):
            if u * (1 << slot) <= 1:
                chain.dates[lane, j, slot] = position(tuning.dates[j], rng.random())


@bare
def _log_importance_ratio(
    problem: Problem, chain: State, tuning: Tuning, lane: int, unset: Array
) -> float:
    """Give the log prior over the proposal, for all that `_propose` draws of the first `unset`."""
    j = unset[0]
    option = chain.choice[lane, j]
    ratio = option_weight(problem, chain, lane, unset, option) / tuning.chances[j, option]
    ratio *= tuning.turns[j, option]
    if option == problem.break_option[j]:
        count = count_jumps(chain, lane, j)
        if count == 1:
            ratio *= problem.single[j]
        elif not are_spaced(problem, chain, lane, j):
            ratio *= 0.0
        possible_dates = problem.span[j, 1] - problem.span[j, 0]
        for slot in range(count):
            t = chain.dates[lane, j, slot]
            ratio /= (tuning.dates[j, t + 1] - tuning.dates[j, t]) * possible_dates
    return math.log(ratio) + _log_prior_over_proposal(problem, chain, tuning, lane, j)


@bare
def _jump_odds(problem: Problem, chain: State, tuning: Tuning, alone: Array) -> float:
    """Give the log prior odds of one jump more than lane 0 has, for the component in `alone`.

    If it has none, the jumps' size is a proposal, and that enters the odds too.
    """
    lane = np.int64(0)
    j = alone[0]
    count = count_jumps(chain, lane, j)
    if count:
        return math.log(0.5 / problem.single[j] if count == 1 else 0.5)
    if problem.constant_option[j] < 0:
        return np.inf
    odds = option_weight(problem, chain, lane, alone, problem.break_option[j])
    odds /= option_weight(problem, chain, lane, alone, problem.constant_option[j])
    odds *= tuning.turns[j, problem.break_option[j]] / tuning.turns[j, problem.constant_option[j]]
    odds *= 0.5 * problem.single[j] / (1 - 1 / (1 << problem.most[j]))
    return math.log(odds) + _log_prior_over_proposal(problem, chain, tuning, lane, j)


@bare
def is_due(chain: State, tuning: Tuning, group: Array, rng: Any) -> bool:
    """Draw whether a group gets its `independence_move`, whose weights allow for that chance."""
    chance = 0.0
    for j in group:
        chance = max(chance, tuning.effort[j])
    for j in group:
        chance *= tuning.turns[j, chain.choice[0, j]]
    return chance == 1.0 or rng.random() < chance


@bare
def independence_move(
    problem: Problem,
    chain: State,
    system: System,
    tuning: Tuning,
    group: Array,
    tally: Array,
    rng: Any,
) -> int:
    """Draw a `group` of components anew: their options, coordinates and dates. Give the lane.

    The candidates do not depend on the present values, so a lane is drawn by its posterior over its
    proposal. If `tally` is not empty, the group's first component first gains, loses or moves a
    jump in lane 0, by the same pass of the filter.
    """
    lane0 = np.int64(0)
    j = group[0]
    option = chain.choice[0, j]
    fill_lanes(chain)
    for lane in range(1, LANES):
        for member in group:
            _propose(problem, chain, tuning, lane, member, rng)

    may_jump = option == problem.constant_option[j] or option == problem.break_option[j]
    # Only a start can have dates that are too close, and it then gives way to a candidate.
    moves_jump = len(tally) > 0 and may_jump and are_spaced(problem, chain, lane0, j)
    lifted = 0
    if moves_jump:
        chain.choice[0, j] = problem.break_option[j]
        if option == problem.constant_option[j]:
            _draw_coordinates(problem, chain, tuning, lane0, j, rng)
        lifted = lift_jump(problem, chain, j, rng)

    share_scales(problem, chain, system)
    system.traced = moves_jump
    system.follows = problem.follow > 0.0 and not moves_jump
    for member in group:
        if member == problem.holder[problem.sigma]:  # sigma has its own candidates
            system.follows = False
    forward(problem, chain, system)

    if moves_jump:
        log_odds = _jump_odds(problem, chain, tuning, group[:1])
        place_jump(problem, chain, system, j, lifted, log_odds, tally, rng)
        if not count_jumps(chain, lane0, j):
            chain.choice[0, j] = problem.constant_option[j]

    for lane in range(LANES):
        log_ratio = 0.0
        if system.follows:
            log_ratio = log_prior(problem, problem.sigma, chain.point[lane, problem.sigma])
        for at in range(len(group)):
            log_ratio += _log_importance_ratio(problem, chain, tuning, lane, group[at:])
        chain.log_weight[lane] = chain.log_likelihood[lane] + log_ratio
    return draw_lane(chain, rng)


@bare
def option_of(problem: Problem, chain: State, direction: int) -> int:
    """Give the present option of the component that holds a coordinate. Any other has option 0."""
    if direction >= 0 and problem.holder[direction] >= 0:
        return chain.choice[0, problem.holder[direction]]
    return 0


@bare
def _shift_sizes(problem: Problem, chain: State, shifts: Array) -> None:
    """Divide each lane's sigma by exp(shift / 2), and hold the drift's sizes in data units."""
    are_over_sigma = not (problem.has_family or problem.in_units_of_y)
    last = -1  # several states may share one size
    for i in problem.size:
        if are_over_sigma and i > last and problem.used[option_of(problem, chain, i), i]:
            last = i
            for lane in range(LANES):
                chain.point[lane, i] += shifts[lane] / 2 / problem.power
    if problem.sigma >= 0 and problem.follow == 0.0:
        for lane in range(LANES):
            chain.point[lane, problem.sigma] -= shifts[lane] / 2


@bare
def _take_step(
    problem: Problem, chain: State, system: System, tuning: Tuning, directions: Array, rng: Any
) -> int:
    """Filter the lanes, and move to one. `log_weight` has any terms beyond the point's prior."""
    point = chain.point
    system.follows = problem.follow > 0.0
    forward(problem, chain, system)
    for lane in range(LANES):
        chain.log_weight[lane] += chain.log_likelihood[lane]
        for i in range(point.shape[1]):
            if point[1, i] != point[0, i] or i == problem.sigma:
                chain.log_weight[lane] += log_prior(problem, i, point[lane, i])
    chosen = draw_lane(chain, rng)
    for direction in directions:
        learn_step(chain, tuning, direction, option_of(problem, chain, direction))
    copy_lane(chain, chosen, np.int64(0))
    return chosen


@bare
def random_walk_move(
    problem: Problem, chain: State, system: System, tuning: Tuning, directions: Array, rng: Any
) -> None:
    """Make a local move in some `directions` at once, with multiple proposals.

    A direction is a coordinate, or `SIZES`, which changes sigma beside the drift.
    """
    shifts = chain.log_weight
    fill_lanes(chain)
    for direction in directions:
        draw_shifts(shifts, tuning.steps[direction, option_of(problem, chain, direction)], rng)
        if direction < 0:
            _shift_sizes(problem, chain, shifts)
        else:
            for lane in range(LANES):
                chain.point[lane, direction] += shifts[lane]
    chain.log_weight[:] = 0.0
    share_scales(problem, chain, system)
    _take_step(problem, chain, system, tuning, directions, rng)


@bare
def walk_volatility(
    problem: Problem,
    chain: State,
    system: System,
    tuning: Tuning,
    process: int,
    directions: Array,
    rng: Any,
) -> None:
    """Stretch a process's h by `vol_sd`, and shift its mean against the size that it scales.

    The shift hardly changes the likelihood. `directions` is room for the two.
    """
    shifts = chain.log_weight
    directions[0] = problem.vol_sd[process]
    directions[1] = level_step(process)
    fill_lanes(chain)
    draw_shifts(shifts, tuning.steps[directions[0], 0], rng)
    for lane in range(LANES):
        chain.point[lane, directions[0]] += shifts[lane]
    draw_shifts(shifts, tuning.steps[directions[1], 0], rng)
    standardize_level(problem, chain, process)
    if process == 0:
        _shift_sizes(problem, chain, shifts)
    for scaled in range(max(process, 1), process + 1 + problem.sharers[process]):
        if is_scaling(problem, chain, scaled):
            for lane in range(LANES):
                chain.point[lane, problem.size[problem.target[scaled]]] -= shifts[lane] / 2
    copy_scales(chain, system)
    stretch_volatility(problem, chain, system, process)
    for lane in range(LANES):  # the Jacobian of the level's own stretch
        vol_sd = value(problem, directions[0], chain.point[lane, directions[0]])
        chain.log_weight[lane] += math.log(vol_sd)
    assemble(problem, chain, system)
    chosen = _take_step(problem, chain, system, tuning, directions[:2], rng)
    for scaled in range(process, process + 1 + problem.sharers[process]):
        set_volatility(chain, scaled, system.log_variance[:, chosen])


@bare
def walk_ridge(
    problem: Problem, chain: State, system: System, tuning: Tuning, directions: Array, rng: Any
) -> None:
    """Move all coordinates that are in use along the `ridge`. `directions` is room for that one.

    Parts that explain the same thing can then trade it. The errors' h stretches with `vol_sd`.
    """
    shifts = chain.log_weight
    directions[0] = RIDGE
    fill_lanes(chain)
    draw_shifts(shifts, tuning.steps[RIDGE, 0], rng)
    for i in range(len(problem.holder)):
        option = option_of(problem, chain, i)
        if problem.used[option, i]:
            for lane in range(LANES):
                chain.point[lane, i] += tuning.ridge[option, i] * shifts[lane]
    chain.log_weight[:] = 0.0
    copy_scales(chain, system)
    is_volatile = problem.vol_sd[0] >= 0
    if is_volatile:
        stretch_volatility(problem, chain, system, np.int64(0))
    assemble(problem, chain, system)
    chosen = _take_step(problem, chain, system, tuning, directions[:1], rng)
    if is_volatile:
        for scaled in range(1 + problem.sharers[0]):
            set_volatility(chain, scaled, system.log_variance[:, chosen])


@bare
def shuffle(items: Array, rng: Any) -> None:
    """Put `items` in a random order, in place."""
    for i in range(len(items)):
        at = i + int(rng.random() * (len(items) - i))
        items[i], items[at] = items[at], items[i]
