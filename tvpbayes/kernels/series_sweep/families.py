"""The sweep for counts and binary outcomes.

`curves` makes the rows normal, and the usual moves then apply. In a random order they are
reversible, so they and a new linear predictor make one proposal. A Metropolis step accepts or
undoes all of it. Where that seldom succeeds and the model has errors, the predictor and the rest
take turns instead. `docs/counts-sampler.md` has the derivation.
"""

import math
from typing import Any

import numpy as np

from tvpbayes.kernels.compiling import bare, kernel
from tvpbayes.kernels.lanes import LANES
from tvpbayes.kernels.references import by_reference
from tvpbayes.kernels.series_sweep.curves import (
    CLOSE,
    SAFE,
    Outcomes,
    draw_pseudo_observations,
    fit_hyperbolas,
    log_acceptance_ratio,
    negative_binomial,
    observe_proposal,
    update_centres,
)
from tvpbayes.kernels.series_sweep.filtering import forward
from tvpbayes.kernels.series_sweep.innovations import draw_innovations
from tvpbayes.kernels.series_sweep.moves import independence_move, is_due, shuffle, walk_volatility
from tvpbayes.kernels.series_sweep.outliers import move_outliers
from tvpbayes.kernels.series_sweep.presence import BLOCK, move_presence
from tvpbayes.kernels.series_sweep.problem import (
    Problem,
    State,
    Tuning,
    copy_lane,
    draw_lane,
    draw_shifts,
    fill_lanes,
    has_own_volatility,
    learn_step,
    log_prior,
    value,
)
from tvpbayes.kernels.series_sweep.rows import move_rows
from tvpbayes.kernels.series_sweep.scales import set_volatility
from tvpbayes.kernels.series_sweep.sweeps import (
    Plan,
    Record,
    copy,
    move_scales,
    store,
    walk_coordinates,
)
from tvpbayes.kernels.series_sweep.system import System, share_scales

# How far an accepted sweep moves, under each kind of hyperbola.
WORTH = np.array([1.0, 0.6, 0.45, 0.3, 0.3, 0.3])
# A chain starts outside the model, so this many of its first sweeps are all accepted.
_STARTING_SWEEPS = 10
# The share of sweeps in which the predictor and the rest take turns, if they never move together.
_MOST_IN_TURN = 0.85
# The trades of sigma for alpha in a sweep.
_TRADES = 2
# The first numbers in `Outcomes.steps`. Then comes a pair for each turn of `Plan.turns`, and then
# one for each block of candidates.
_PAIR_STEP = 0
_WALK_STEP = 1
_FIRST_TURN_STEP = 4


@bare
def _alpha(problem: Problem, chain: State, outcomes: Outcomes, lane: int) -> float:
    """Give the negative binomial's alpha in a lane, or zero under another family."""
    i = outcomes.alpha
    if i < 0:
        return 0.0
    return math.exp(outcomes.power * math.log(value(problem, i, chain.point[lane, i])))


@bare
def _move_parameters(
    problem: Problem,
    chain: State,
    system: System,
    tuning: Tuning,
    plan: Plan,
    outcomes: Outcomes,
    share: float,
    rng: Any,
) -> None:
    """Make a random `share` of the normal model's moves, in a random order.

    Each turn has two steps. The even one moves its components, and the odd one their jumps, since
    the two together would not be reversible.
    """
    steps = outcomes.steps
    shuffle(steps, rng)
    shuffle(plan.order[plan.alone :], rng)
    for i in range(len(steps)):
        if rng.random() > share:
            continue
        step = steps[i]
        is_turn = step >= _FIRST_TURN_STEP
        if step >= _FIRST_TURN_STEP + 2 * (len(plan.turns) - 1):
            shuffle(plan.candidates, rng)
            block = plan.candidates[:BLOCK]
            move_presence(problem, chain, system, plan.products, block, plan.tally[:0], rng)
        elif is_turn or (step == _PAIR_STEP and len(plan.order) > 1):
            if is_turn:
                turn = (step - _FIRST_TURN_STEP) // 2
                group = plan.order[plan.turns[turn] : plan.turns[turn + 1]]
            else:
                group = tuning.pairs[int(rng.random() * len(tuning.pairs))]
            j = group[0]
            option = chain.choice[0, j]
            may_jump = option == problem.constant_option[j] or option == problem.break_option[j]
            moves_jumps = step % 2 == 1
            if moves_jumps and not (may_jump and plan.scored[j]):
                continue
            if not is_due(chain, tuning, group, rng):
                continue
            tally = outcomes.tally[: problem.periods if moves_jumps else 0]
            chosen = independence_move(problem, chain, system, tuning, group, tally, rng)
            copy_lane(chain, 0 if moves_jumps else chosen, np.int64(0))
        elif step == _WALK_STEP:
            walk_coordinates(problem, chain, system, tuning, plan, np.bool_(True), rng)
        elif step > _WALK_STEP:
            process = int(rng.random() * len(problem.target))
            if has_own_volatility(problem, chain, process):
                walk_volatility(problem, chain, system, tuning, process, plan.directions, rng)


@bare
def _propose_predictor(
    problem: Problem, chain: State, system: System, outcomes: Outcomes, rng: Any
) -> None:
    """Draw `outcomes.proposed` from the normal model. It is NaN if the filter has failed."""
    draw_innovations(problem, chain, system, np.float64(1.0), rng)
    has_failed = not chain.log_likelihood[0] > -np.inf
    for t in range(problem.periods):
        if math.isnan(problem.y[t]):
            outcomes.proposed[t] = outcomes.predictor[t]
        elif has_failed:
            outcomes.proposed[t] = np.nan
        else:
            outcomes.proposed[t] = problem.y[t] + outcomes.known[t] - chain.residual[t]


@bare
def _accept(chain: State, outcomes: Outcomes) -> None:
    """Keep the proposed predictor, and the shocks that were drawn with it."""
    copy(outcomes.proposed, outcomes.predictor)
    for process in range(len(chain.squares)):
        copy(chain.squares[process], outcomes.squares[process])


@bare
def _reject(chain: State, outcomes: Outcomes, before: Record) -> None:
    """Put the chain back where it stood when `before` was stored."""
    copy(before.point[0], chain.point[0])
    copy(before.choice[0], chain.choice[0])
    copy(before.largest[0], chain.largest)
    for j in range(len(chain.largest)):
        copy(before.dates[0, j], chain.dates[0, j])
    for process in range(len(chain.squares)):
        copy(outcomes.squares[process], chain.squares[process])
        set_volatility(chain, process, before.log_variance[0, process])


@bare
def _move_alpha(
    problem: Problem, chain: State, tuning: Tuning, outcomes: Outcomes, rng: Any
) -> None:
    """Draw the negative binomial's alpha given the predictor, from a proposal in each lane."""
    i = outcomes.alpha
    draw_shifts(chain.log_weight, tuning.steps[i, 0], rng)  # each lane's step, until it is weighed
    for lane in range(LANES):
        x = chain.point[0, i] + chain.log_weight[lane]
        chain.point[lane, i] = x
        alpha = _alpha(problem, chain, outcomes, lane)
        chain.log_weight[lane] = negative_binomial(problem, outcomes, alpha, outcomes.predictor)
        chain.log_weight[lane] += log_prior(problem, i, x)
    chain.point[0, i] = chain.point[draw_lane(chain, rng), i]
    learn_step(chain, tuning, i, np.int64(0))


@bare
def _log_posterior(problem: Problem, chain: State, system: System, outcomes: Outcomes) -> float:
    """Give the log posterior of the proposed predictor, sigma and alpha, up to a constant."""
    fill_lanes(chain)
    observe_proposal(problem, chain, outcomes)
    share_scales(problem, chain, system)
    forward(problem, chain, system)
    alpha = _alpha(problem, chain, outcomes, np.int64(0))
    log_density = chain.log_likelihood[0] + negative_binomial(
        problem, outcomes, alpha, outcomes.proposed
    )
    for i in (problem.sigma, outcomes.alpha):
        log_density += log_prior(problem, i, chain.point[0, i])
    return log_density


@bare
def _trade(problem: Problem, chain: State, system: System, outcomes: Outcomes, rng: Any) -> bool:
    """Propose to trade sigma^2 for 1 / alpha, which explain the same spread. Tell if it is taken.

    Their sum is held and the log of their ratio takes a step, which preserves volume. Each row's
    predictor keeps its distance from log y, in units of the sd that the family gives it.
    """
    point = chain.point[0]
    copy(outcomes.predictor, outcomes.proposed)
    log_ratio = -_log_posterior(problem, chain, system, outcomes)
    old_dispersion = 1 / _alpha(problem, chain, outcomes, np.int64(0))

    step = math.exp(3 * rng.random() - 2) * rng.standard_normal()
    ratio = math.exp(-outcomes.power * point[outcomes.alpha] - 2 * point[problem.sigma])
    log_shrinkage = math.log((1 + ratio) / (1 + ratio * math.exp(step)))
    point[problem.sigma] += log_shrinkage / 2
    point[outcomes.alpha] -= (log_shrinkage + step) / outcomes.power
    new_dispersion = 1 / _alpha(problem, chain, outcomes, np.int64(0))

    for t in range(problem.periods):
        y = outcomes.y[t]
        if math.isnan(problem.y[t]) or not y:
            continue
        log_y = math.log(y)
        stretch = math.sqrt((1 + y * new_dispersion) / (1 + y * old_dispersion))
        outcomes.proposed[t] = log_y + stretch * (outcomes.predictor[t] - log_y)
        log_ratio += math.log(stretch)  # the Jacobian
    log_ratio += _log_posterior(problem, chain, system, outcomes)
    if not math.log(rng.random()) < log_ratio:
        return False
    draw_innovations(problem, chain, system, np.float64(1.0), rng)
    return True


@bare
def _best_rate(outcomes: Outcomes) -> float:
    """Give the highest acceptance rate among the hyperbolas that are fitted at the centre."""
    best = 0.0
    for kind in range(CLOSE + 1):
        best = max(best, outcomes.accepted[kind])
    return best


@bare
def _choose_proposal(outcomes: Outcomes, rng: Any) -> tuple[int, float, float]:
    """Draw a kind of hyperbola, the damping, and the share of the moves to make.

    Mostly it is a kind that does well. If none does, sweeps are often damped or short.
    """
    kind = 0
    total_weight = 0.0
    for other in range(len(WORTH)):
        rate = outcomes.accepted[other]
        weight = (WORTH[other] * rate * rate) ** 2 + 1e-9 * other
        total_weight += weight
        if rng.random() * total_weight < weight:
            kind = other
    if rng.random() >= 0.8:  # so that every kind's rate stays known
        kind = int(rng.random() * len(WORTH))

    best_rate = _best_rate(outcomes)
    chance_of_caution = 0.08 if best_rate > 0.7 else 0.8 - best_rate
    if rng.random() > chance_of_caution:
        return kind, 0.0, 1.0
    if rng.random() < 0.6:  # few moves, under SAFE, BETWEEN or CLOSE
        return SAFE + int(3 * rng.random()), 0.0, 0.3 * rng.random()
    log_damping = outcomes.damping[0] + rng.standard_normal()
    if rng.random() >= 0.7:  # now and then, one of any size
        log_damping = 12 * rng.random() - 7
    return kind, math.exp(log_damping), 1.0


@bare
def _move_together(
    problem: Problem,
    chain: State,
    system: System,
    tuning: Tuning,
    plan: Plan,
    outcomes: Outcomes,
    before: Record,
    is_starting: bool,
    rng: Any,
) -> None:
    """Move the parameters and the whole predictor, in one Metropolis step."""
    learning_rate = tuning.rate[0]
    kind, damping, share = _choose_proposal(outcomes, rng)
    if is_starting:
        kind = SAFE
        damping = 0.1
        share = 1.0
    alpha = _alpha(problem, chain, outcomes, np.int64(0))

    store(chain, before, np.int64(0))
    fit_hyperbolas(problem, outcomes, alpha, kind)
    draw_pseudo_observations(problem, chain, outcomes, damping, rng)
    _move_parameters(problem, chain, system, tuning, plan, outcomes, share, rng)
    _propose_predictor(problem, chain, system, outcomes, rng)
    log_ratio = log_acceptance_ratio(problem, outcomes, alpha)
    is_sound = not math.isnan(log_ratio)
    chance = math.exp(min(log_ratio, 0.0)) if is_sound else 0.0
    is_accepted = is_sound if is_starting else rng.random() < chance
    if is_accepted:
        _accept(chain, outcomes)
    else:
        _reject(chain, outcomes, before)

    if not damping and share == 1.0:
        outcomes.accepted[kind] += 2 * learning_rate * (chance - outcomes.accepted[kind])
    elif damping and not is_starting:  # aim at accepting 40% of the damped sweeps
        outcomes.damping[0] += 4 * learning_rate * (0.4 - chance)


@bare
def _move_in_turn(
    problem: Problem,
    chain: State,
    system: System,
    tuning: Tuning,
    plan: Plan,
    outcomes: Outcomes,
    rng: Any,
) -> None:
    """Move the parameters given the predictor, and then each row of that. It needs errors."""
    copy(outcomes.predictor, outcomes.proposed)
    observe_proposal(problem, chain, outcomes)
    _move_parameters(problem, chain, system, tuning, plan, outcomes, np.float64(1.0), rng)
    move_rows(problem, chain, system, outcomes, _alpha(problem, chain, outcomes, np.int64(0)), rng)
    observe_proposal(problem, chain, outcomes)
    draw_innovations(problem, chain, system, np.float64(1.0), rng)
    _accept(chain, outcomes)


@bare
def _sweep(
    problem: Problem,
    chain: State,
    system: System,
    tuning: Tuning,
    plan: Plan,
    outcomes: Outcomes,
    before: Record,
    is_starting: bool,
    rng: Any,
) -> None:
    """Move the parameters and the predictor, and then what is exact given the predictor."""
    may_take_turns = problem.sigma >= 0 and not is_starting
    if may_take_turns and rng.random() < _MOST_IN_TURN - 2 * _best_rate(outcomes):
        _move_in_turn(problem, chain, system, tuning, plan, outcomes, rng)
    else:
        _move_together(problem, chain, system, tuning, plan, outcomes, before, is_starting, rng)

    learning_rate = tuning.rate[0]
    alpha = _alpha(problem, chain, outcomes, np.int64(0))
    if problem.outlier_rate >= 0 and not is_starting:
        copy(outcomes.predictor, outcomes.proposed)
        observe_proposal(problem, chain, outcomes)
        move_outliers(problem, chain, system, tuning, np.float64(1.0), rng)
        draw_innovations(problem, chain, system, np.float64(1.0), rng)
        _accept(chain, outcomes)
    move_scales(problem, chain, system, tuning, rng)
    if alpha:
        _move_alpha(problem, chain, tuning, outcomes, rng)
    if alpha and problem.sigma >= 0 and not is_starting:
        for _ in range(_TRADES):
            store(chain, before, np.int64(0))
            if _trade(problem, chain, system, outcomes, rng):
                _accept(chain, outcomes)
            else:
                _reject(chain, outcomes, before)
    if learning_rate:
        update_centres(problem, outcomes, alpha, 0.5 if is_starting else learning_rate / 3)


@kernel
def advance_family(
    outcomes: Outcomes,
    before: Record,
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
    """Run the sweeps from `first` to `end`, and store every `thin`-th in `record`.

    `before` has room for one draw. `problem.y` is overwritten, so each chain needs its own.
    """
    _advance(
        by_reference(outcomes), by_reference(before), by_reference(problem), by_reference(chain),
        by_reference(system), by_reference(tuning), by_reference(plan), by_reference(record),
        first, end, thin, rng,
    )  # fmt: skip


@bare
def _advance(
    outcomes: Outcomes,
    before: Record,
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
        is_starting = tuning.rate[0] > 0.2 and sweep < _STARTING_SWEEPS
        _sweep(problem, chain, system, tuning, plan, outcomes, before, np.bool_(is_starting), rng)
        draw = sweep // thin
        store(chain, record, draw)
        copy(outcomes.predictor, record.predictor[draw])
        record.sigma[draw] = 1.0
        # The moves' own probabilities are those of the normal model, so count the choices.
        for j in range(len(chain.largest)):
            record.chances[draw, j, chain.choice[0, j]] += 1.0
