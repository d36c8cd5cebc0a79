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
from tvpbayes.kernels.gibbs.dates import are_spaced, count_jumps, lift_jump, place_jump
from tvpbayes.kernels.gibbs.filtering import forward
from tvpbayes.kernels.gibbs.problem import (
    RIDGE,
    Chain,
    Problem,
    Tuning,
    copy_lane,
    fill_lanes,
    is_scaling,
    learn_step,
    level_step,
    log_prior,
    pick,
    position,
    scatter,
)
from tvpbayes.kernels.gibbs.scales import set_volatility, stretch_volatility
from tvpbayes.kernels.gibbs.system import System, assemble, copy_scales, share_scales
from tvpbayes.kernels.lanes import LANES

# The share of a coordinate's proposals that are as wide as its prior.
_WIDE = 0.08


@bare
def _draw_coordinates(
    problem: Problem, chain: Chain, tuning: Tuning, lane: int, j: int, rng: Any
) -> None:
    """Those of component j's option, each from a Student t with two degrees of freedom."""
    option, fits = chain.choice[lane, j], tuning.proposals
    for i in range(len(problem.holder)):
        if problem.holder[i] == j and problem.used[option, i]:
            wide, u = np.int64(rng.random() < _WIDE), rng.random()
            t = (2 * u - 1) / math.sqrt(2 * u * (1 - u))
            chain.point[lane, i] = fits[wide, 0, option, i] + fits[wide, 1, option, i] * t


@bare
def _excess(problem: Problem, chain: Chain, tuning: Tuning, lane: int, j: int) -> float:
    """The log of those coordinates' prior over their proposal."""
    option, fits, found = chain.choice[lane, j], tuning.proposals, 0.0
    for i in range(len(problem.holder)):
        if problem.holder[i] == j and problem.used[option, i]:
            x, density = chain.point[lane, i], 0.0
            for wide in range(2):
                t = (x - fits[wide, 0, option, i]) / fits[wide, 1, option, i]
                spread = fits[wide, 1, option, i] * (2 + t * t) * math.sqrt(2 + t * t)
                density += (_WIDE if wide else 1 - _WIDE) / spread
            found += log_prior(problem, i, x) - math.log(density)
    return found


@bare
def _stills_its_sum(problem: Problem, chain: Chain, lane: int, unset: Array, option: int) -> bool:
    """Tell whether the first of the `unset` is the last part of a gated sum, and none moves."""
    j = unset[0]
    if problem.gate[j] < 0 or option != problem.still[j]:
        return False
    for other in unset[1:]:
        if problem.gate[other] == problem.gate[j]:
            return False
    for other in range(len(problem.gate)):
        is_sibling = other != j and problem.gate[other] == problem.gate[j]
        if is_sibling and chain.choice[lane, other] != problem.still[other]:
            return False
    return True


@bare
def _weight(problem: Problem, chain: Chain, lane: int, unset: Array, option: int) -> float:
    """An option's prior weight for the first of the `unset`, given all other components."""
    found, pool = problem.weights[unset[0], option], problem.pool
    for other in range(len(pool) if pool[unset[0]] >= 0 else 0):
        shared = pool[other] == pool[unset[0]] and chain.choice[lane, other] == option
        for j in unset:
            shared &= j != other
        found += shared
    if _stills_its_sum(problem, chain, lane, unset, option):
        found *= problem.boost[unset[0]]
    return found


@bare
def _propose(problem: Problem, chain: Chain, tuning: Tuning, lane: int, j: int, rng: Any) -> None:
    option, left, dates = 0, rng.random(), chain.dates
    while option + 1 < tuning.chances.shape[1] and left >= tuning.chances[j, option]:
        option, left = option + 1, left - tuning.chances[j, option]
    chain.choice[lane, j] = option
    _draw_coordinates(problem, chain, tuning, lane, j, rng)
    for slot in range(dates.shape[2]):
        dates[lane, j, slot] = problem.known_dates[j, option, slot]
    if option == problem.undated[j]:
        left = 1 - rng.random() * (1 - 1 / (1 << problem.most[j]))
        for slot in range(problem.most[j]):  # the count follows its prior
            if left * (1 << slot) <= 1:
                dates[lane, j, slot] = position(tuning.dates[j], rng.random())


@bare
def _log_ratio(problem: Problem, chain: Chain, tuning: Tuning, lane: int, unset: Array) -> float:
    """The prior of all that `_propose` draws for the first of the `unset`, over its proposal."""
    j, option, below = unset[0], chain.choice[lane, unset[0]], tuning.dates
    ratio = _weight(problem, chain, lane, unset, option) / tuning.chances[j, option]
    if option == problem.undated[j]:
        count = count_jumps(chain, lane, j)
        ratio *= problem.single[j] if count == 1 else 1.0 * are_spaced(problem, chain, lane, j)
        for slot in range(count):
            t = chain.dates[lane, j, slot]
            ratio /= (below[j, t + 1] - below[j, t]) * (problem.span[j, 1] - problem.span[j, 0])
    return math.log(ratio) + _excess(problem, chain, tuning, lane, j)


@bare
def _jump_odds(problem: Problem, chain: Chain, tuning: Tuning, alone: Array) -> float:
    """The log prior odds of one jump more than lane 0 has. With none, its size is a proposal."""
    lane, j = np.int64(0), alone[0]
    count = count_jumps(chain, lane, j)
    if count:
        return math.log(0.5 / problem.single[j] if count == 1 else 0.5)
    if problem.still[j] < 0:
        return np.inf
    odds = _weight(problem, chain, lane, alone, problem.undated[j])
    odds /= _weight(problem, chain, lane, alone, problem.still[j])
    odds *= 0.5 * problem.single[j] / (1 - 1 / (1 << problem.most[j]))
    return math.log(odds) + _excess(problem, chain, tuning, lane, j)


@bare
def refresh(
    problem: Problem,
    chain: Chain,
    system: System,
    tuning: Tuning,
    group: Array,
    tally: Array,
    rng: Any,
) -> int:
    """Draw a `group` of components anew: their options, coordinates and dates.

    The candidates do not depend on the present values, so a lane is drawn by its posterior over
    its proposal, and that is returned. Given a `tally`, the first component of lane 0 first gains,
    loses or moves a jump.
    """
    lane0, j, option = np.int64(0), group[0], chain.choice[0, group[0]]
    fill_lanes(chain)
    for lane in range(1, LANES):
        for own in group:
            _propose(problem, chain, tuning, lane, own, rng)
    # Only a start can have dates that are too close, and it then gives way to a candidate.
    dating, lifted = len(tally) > 0 and are_spaced(problem, chain, lane0, j), 0
    dating &= option == problem.still[j] or option == problem.undated[j]
    if dating:
        chain.choice[0, j] = problem.undated[j]
        if option == problem.still[j]:
            _draw_coordinates(problem, chain, tuning, lane0, j, rng)
        lifted = lift_jump(problem, chain, j, rng)
    share_scales(problem, chain, system)
    system.traced, system.follows = dating, problem.follow > 0.0 and not dating
    for own in group:
        system.follows &= own != problem.holder[problem.sigma]
    forward(problem, chain, system)
    if dating:
        odds = _jump_odds(problem, chain, tuning, group[:1])
        place_jump(problem, chain, system, j, lifted, odds, tally, rng)
        if not count_jumps(chain, lane0, j):
            chain.choice[0, j] = problem.still[j]
    for lane in range(LANES):
        ratio, i = 0.0, problem.sigma
        if system.follows:
            ratio = log_prior(problem, i, chain.point[lane, i])
        for at in range(len(group)):
            ratio += _log_ratio(problem, chain, tuning, lane, group[at:])
        chain.log_weight[lane] = chain.height[lane] + ratio
    return pick(chain, rng)


@bare
def option_of(problem: Problem, chain: Chain, direction: int) -> int:
    """That of the component which holds this coordinate, or 0."""
    held = direction >= 0 and problem.holder[direction] >= 0
    return chain.choice[0, problem.holder[direction]] if held else 0


@bare
def _shift_sizes(problem: Problem, chain: Chain, shifts: Array) -> None:
    """Divide sigma by exp(shift / 2), and hold the drift's sizes in the data's units."""
    last = -1
    for a in range(0 if problem.linked else len(problem.size)):
        i = problem.size[a]
        if i > last and not problem.in_units_of_y and problem.used[option_of(problem, chain, i), i]:
            last = i
            for lane in range(LANES):
                chain.point[lane, i] += shifts[lane] / 2 / problem.power
    if problem.sigma >= 0:
        for lane in range(LANES):
            chain.point[lane, problem.sigma] -= shifts[lane] / 2 * (problem.follow == 0.0)


@bare
def _take_step(
    problem: Problem, chain: Chain, system: System, tuning: Tuning, directions: Array, rng: Any
) -> int:
    """Filter the lanes, and move to one. `log_weight` has any terms beyond the point's prior."""
    point = chain.point
    system.follows = problem.follow > 0.0
    forward(problem, chain, system)
    for lane in range(LANES):
        chain.log_weight[lane] += chain.height[lane]
        for i in range(point.shape[1]):
            if point[1, i] != point[0, i] or i == problem.sigma:
                chain.log_weight[lane] += log_prior(problem, i, point[lane, i])
    chosen = pick(chain, rng)
    for direction in directions:
        learn_step(chain, tuning, direction, option_of(problem, chain, direction))
    copy_lane(chain, chosen, np.int64(0))
    return chosen


@bare
def walk(
    problem: Problem, chain: Chain, system: System, tuning: Tuning, directions: Array, rng: Any
) -> None:
    """Make a local move in some `directions` at once, whose target is the posterior.

    See `scatter`. `SIZES` changes sigma beside the drift.
    """
    shifts = chain.log_weight
    fill_lanes(chain)
    for direction in directions:
        scatter(shifts, tuning.steps[direction, option_of(problem, chain, direction)], rng)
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
    chain: Chain,
    system: System,
    tuning: Tuning,
    process: int,
    directions: Array,
    rng: Any,
) -> None:
    """Stretch a process's h about its mean by `vol_sd`, and shift it against the size it scales.

    The shift hardly changes the likelihood. `directions` is room for the two.
    """
    shifts = chain.log_weight
    directions[0] = problem.vol_sd[process]
    directions[1] = level_step(process)
    fill_lanes(chain)
    scatter(shifts, tuning.steps[directions[0], 0], rng)
    for lane in range(LANES):
        chain.point[lane, directions[0]] += shifts[lane]
    scatter(shifts, tuning.steps[directions[1], 0], rng)
    if process == 0:
        _shift_sizes(problem, chain, shifts)
    for scaled in range(max(process, 1), process + 1 + problem.sharers[process]):
        if is_scaling(problem, chain, scaled):
            for lane in range(LANES):
                chain.point[lane, problem.size[problem.target[scaled]]] -= shifts[lane] / 2
    copy_scales(chain, system)
    stretch_volatility(problem, chain, system, process)
    assemble(problem, chain, system)
    chosen = _take_step(problem, chain, system, tuning, directions[:2], rng)
    for scaled in range(process, process + 1 + problem.sharers[process]):
        set_volatility(chain, scaled, system.log_variance[:, chosen])


@bare
def walk_ridge(
    problem: Problem, chain: Chain, system: System, tuning: Tuning, directions: Array, rng: Any
) -> None:
    """Move all coordinates that are in use along the `ridge`. `directions` is room for that one.

    Parts that explain the same thing can then trade it. The errors' h stretches with `vol_sd`.
    """
    shifts = chain.log_weight
    directions[0] = RIDGE
    fill_lanes(chain)
    scatter(shifts, tuning.steps[RIDGE, 0], rng)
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
