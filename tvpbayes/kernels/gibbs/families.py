"""The sweep for counts and binary outcomes.

Once `curves` has made the rows normal, the usual moves apply. They are made in a random order,
which makes them reversible, and the predictor is drawn. A Metropolis step with the ratio of
`exp(f - F)` then leaves the true posterior invariant.
"""

import math
from typing import Any

import numpy as np

from tvpbayes.kernels.compiling import bare, kernel
from tvpbayes.kernels.gibbs.curves import (
    CLOSE,
    SAFE,
    Outcomes,
    draw_rows,
    excess,
    fit_curves,
    follow,
    negative_binomial,
    pin_rows,
)
from tvpbayes.kernels.gibbs.filtering import forward
from tvpbayes.kernels.gibbs.innovations import draw_innovations
from tvpbayes.kernels.gibbs.moves import refresh, walk_volatility
from tvpbayes.kernels.gibbs.outliers import move_outliers
from tvpbayes.kernels.gibbs.problem import (
    Chain,
    Problem,
    Tuning,
    copy_lane,
    fill_lanes,
    has_own_volatility,
    learn_step,
    log_prior,
    pick,
    scatter,
    value,
)
from tvpbayes.kernels.gibbs.scales import set_volatility
from tvpbayes.kernels.gibbs.sweeps import (
    Plan,
    Record,
    copy,
    move_scales,
    shuffle,
    store,
    walk_coordinates,
)
from tvpbayes.kernels.gibbs.system import System, share_scales
from tvpbayes.kernels.lanes import LANES
from tvpbayes.kernels.references import by_reference

# How far an accepted sweep moves, under each kind of hyperbola.
WORTH = np.array([1.0, 0.6, 0.45, 0.3, 0.3, 0.3])
# A chain starts outside the model, so its first sweeps are all accepted.
_SEEKING, _TRADES = 10, 2


@bare
def _alpha(problem: Problem, chain: Chain, outcomes: Outcomes, lane: int) -> float:
    """Zero for the other families."""
    i = outcomes.alpha
    if i < 0:
        return 0.0
    return math.exp(outcomes.power * math.log(value(problem, i, chain.point[lane, i])))


@bare
def _move(
    problem: Problem,
    chain: Chain,
    system: System,
    tuning: Tuning,
    plan: Plan,
    outcomes: Outcomes,
    share: float,
    rng: Any,
) -> None:
    """A move of a jump is a step by itself, since it would not be reversible with a `refresh`."""
    steps = outcomes.steps
    shuffle(steps, rng)
    shuffle(plan.order[plan.alone :], rng)
    for i in range(len(steps)):
        if rng.random() > share:
            continue
        turn, dating = (steps[i] >> 1) - 2, steps[i] & 1
        if turn >= 0 or (steps[i] == 0 and len(plan.order) > 1):
            if turn < 0:
                group = tuning.pairs[int(rng.random() * len(tuning.pairs))]
            else:
                group = plan.order[plan.turns[turn] : plan.turns[turn + 1]]
            j, option = group[0], chain.choice[0, group[0]]
            jumping = option == problem.still[j] or option == problem.undated[j]
            if not dating or (jumping and plan.scored[j]):
                tally = outcomes.tally[: dating * problem.periods]
                chosen = refresh(problem, chain, system, tuning, group, tally, rng)
                copy_lane(chain, 0 if dating else chosen, np.int64(0))
        elif steps[i] == 1:
            walk_coordinates(problem, chain, system, tuning, plan, np.bool_(True), rng)
        elif steps[i] > 1:
            process = int(rng.random() * len(problem.target))
            if has_own_volatility(problem, chain, process):
                walk_volatility(problem, chain, system, tuning, process, plan.directions, rng)


@bare
def _propose(problem: Problem, chain: Chain, system: System, outcomes: Outcomes, rng: Any) -> None:
    """A predictor from the normal model."""
    draw_innovations(problem, chain, system, np.float64(1.0), rng)
    proposed, sound = outcomes.proposed, 0.0 if chain.height[0] > -np.inf else np.nan
    for t in range(problem.periods):
        drawn = problem.y[t] + outcomes.known[t] - chain.residual[t] + sound
        proposed[t] = drawn if problem.y[t] == problem.y[t] else outcomes.predictor[t]


@bare
def _settle(chain: Chain, outcomes: Outcomes, before: Record, accept: bool) -> None:
    if accept:
        copy(outcomes.proposed, outcomes.predictor)
        for process in range(len(chain.squares)):
            copy(chain.squares[process], outcomes.squares[process])
        return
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
    problem: Problem, chain: Chain, tuning: Tuning, outcomes: Outcomes, rng: Any
) -> None:
    """By `scatter`, given the predictor."""
    i = outcomes.alpha
    scatter(chain.log_weight, tuning.steps[i, 0], rng)
    for lane in range(LANES):
        x = chain.point[lane, i] = chain.point[0, i] + chain.log_weight[lane]
        alpha = _alpha(problem, chain, outcomes, lane)
        chain.log_weight[lane] = negative_binomial(problem, outcomes, alpha, outcomes.predictor)
        chain.log_weight[lane] += log_prior(problem, i, x)
    chain.point[0, i] = chain.point[pick(chain, rng), i]
    learn_step(chain, tuning, i, np.int64(0))


@bare
def _density(problem: Problem, chain: Chain, system: System, outcomes: Outcomes) -> float:
    """The log posterior of the proposed predictor, sigma and alpha."""
    fill_lanes(chain)
    pin_rows(problem, chain, outcomes)
    share_scales(problem, chain, system)
    forward(problem, chain, system)
    alpha = _alpha(problem, chain, outcomes, np.int64(0))
    found = chain.height[0] + negative_binomial(problem, outcomes, alpha, outcomes.proposed)
    for i in (problem.sigma, outcomes.alpha):
        found += log_prior(problem, i, chain.point[0, i])
    return found


@bare
def _trade(problem: Problem, chain: Chain, system: System, outcomes: Outcomes, rng: Any) -> bool:
    """Trade sigma^2 for 1 / alpha, which explain the same spread. Says if that is accepted.

    Their sum is held and the log of their ratio takes a step, which preserves volume. Each row's
    predictor keeps its distance from log y, in units of the sd that the family gives it.
    """
    lane, i, j, point = np.int64(0), problem.sigma, outcomes.alpha, chain.point
    copy(outcomes.predictor, outcomes.proposed)
    change = -_density(problem, chain, system, outcomes)
    old = 1 / _alpha(problem, chain, outcomes, lane)
    step = math.exp(3 * rng.random() - 2) * rng.standard_normal()
    odds = math.exp(-outcomes.power * point[0, j] - 2 * point[0, i])
    shrink = math.log((1 + odds) / (1 + odds * math.exp(step)))
    point[0, i] += shrink / 2
    point[0, j] -= (shrink + step) / outcomes.power
    new = 1 / _alpha(problem, chain, outcomes, lane)
    for t in range(problem.periods):
        if problem.y[t] == problem.y[t] and outcomes.y[t]:
            y, middle = outcomes.y[t], math.log(outcomes.y[t])
            stretch = math.sqrt((1 + y * new) / (1 + y * old))
            outcomes.proposed[t] = middle + stretch * (outcomes.predictor[t] - middle)
            change += math.log(stretch)
    if not math.log(rng.random()) < change + _density(problem, chain, system, outcomes):
        return False
    draw_innovations(problem, chain, system, np.float64(1.0), rng)
    return True


@bare
def _plan(outcomes: Outcomes, rng: Any) -> tuple[int, float, float]:
    """A kind of hyperbola, the damping, and the share of the moves to make.

    Mostly it is a kind that does well. If none does, sweeps are often damped or short.
    """
    mass, kind, best = 0.0, 0, 0.0
    for other in range(len(WORTH)):
        accepted = outcomes.accepted[other]
        weight = (WORTH[other] * accepted * accepted) ** 2 + 1e-9 * other
        mass, best = mass + weight, accepted if accepted > best and other <= CLOSE else best
        kind = other if rng.random() * mass < weight else kind
    kind = kind if rng.random() < 0.8 else int(rng.random() * len(WORTH))
    if rng.random() > (0.08 if best > 0.7 else 0.8 - best):
        return kind, 0.0, 1.0
    if rng.random() < 0.6:
        return SAFE + int(3 * rng.random()), 0.0, 0.3 * rng.random()
    usual = outcomes.damping[0] + rng.standard_normal()
    return kind, math.exp(usual if rng.random() < 0.7 else 12 * rng.random() - 7), 1.0


@bare
def _sweep(
    problem: Problem,
    chain: Chain,
    system: System,
    tuning: Tuning,
    plan: Plan,
    outcomes: Outcomes,
    before: Record,
    seeking: bool,
    rng: Any,
) -> None:
    rate, lane, (kind, damping, share) = tuning.rate[0], np.int64(0), _plan(outcomes, rng)
    if seeking:
        kind, damping, share = SAFE, 0.1, 1.0
    alpha, change = _alpha(problem, chain, outcomes, lane), 0.0
    store(chain, before, lane)
    fit_curves(problem, outcomes, alpha, kind)
    draw_rows(problem, chain, outcomes, damping, rng)
    _move(problem, chain, system, tuning, plan, outcomes, share, rng)
    _propose(problem, chain, system, outcomes, rng)
    for t in range(problem.periods):
        if problem.y[t] == problem.y[t]:
            change += excess(outcomes, alpha, t, outcomes.proposed[t])
            change -= excess(outcomes, alpha, t, outcomes.predictor[t])
    chance = math.exp(change) if change < 0.0 else 1.0 * (change >= 0.0)
    _settle(chain, outcomes, before, change == change if seeking else rng.random() < chance)
    if not damping and share == 1.0:
        outcomes.accepted[kind] += 2 * rate * (chance - outcomes.accepted[kind])
    elif damping and not seeking:
        outcomes.damping[0] += 4 * rate * (0.4 - chance)
    if problem.outlier_rate >= 0 and not seeking:  # given the predictor
        copy(outcomes.predictor, outcomes.proposed)
        pin_rows(problem, chain, outcomes)
        move_outliers(problem, chain, system, tuning, np.float64(1.0), rng)
        draw_innovations(problem, chain, system, np.float64(1.0), rng)
        _settle(chain, outcomes, before, np.bool_(True))
    move_scales(problem, chain, system, tuning, rng)
    if alpha:
        _move_alpha(problem, chain, tuning, outcomes, rng)
    for _ in range(_TRADES if alpha and problem.sigma >= 0 and not seeking else 0):
        store(chain, before, lane)
        _settle(chain, outcomes, before, _trade(problem, chain, system, outcomes, rng))
    if rate:
        follow(problem, outcomes, alpha, 0.5 if seeking else rate / 3)


@kernel
def advance_family(
    outcomes: Outcomes,
    before: Record,
    problem: Problem,
    chain: Chain,
    system: System,
    tuning: Tuning,
    plan: Plan,
    record: Record,
    first: int,
    end: int,
    thin: int,
    rng: Any,
) -> None:
    """As `sweeps.advance`. `before` has room for one draw, and `problem.y` is the chain's own."""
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
    chain: Chain,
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
        d, seeking = sweep // thin, tuning.rate[0] > 0.2 and sweep < _SEEKING
        _sweep(problem, chain, system, tuning, plan, outcomes, before, np.bool_(seeking), rng)
        store(chain, record, d)
        copy(outcomes.predictor, record.predictor[d])
        record.sigma[d] = 1.0
        for j in range(len(chain.largest)):  # the moves' own probabilities are the normal model's
            record.chances[d, j, chain.choice[0, j]] += 1.0
