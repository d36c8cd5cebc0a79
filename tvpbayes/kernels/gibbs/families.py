"""The sweep for counts and binary outcomes. Row t's log-likelihood in its predictor eta is

    f(eta) = y eta - exp(eta)        or        y eta - n log(1 + exp(eta - shift)).

A hyperbola `F = B x - A sqrt(delta^2 + x^2)`, with x = eta less a constant, is fitted to f at a
centre. exp(F) is a mixture of normals over their precision, so given that precision the row is
normal, and the usual moves apply. They are made in a random order, which makes them reversible.
A Metropolis step with the ratio of `exp(f - F)` then leaves the true posterior invariant.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array, bare, kernel
from tvpbayes.kernels.gibbs.innovations import draw_innovations
from tvpbayes.kernels.gibbs.moves import refresh, walk
from tvpbayes.kernels.gibbs.problem import (
    LEVEL,
    Chain,
    Problem,
    Tuning,
    copy_lane,
    learn_step,
    log_prior,
    pick,
    scatter,
    value,
)
from tvpbayes.kernels.gibbs.scales import SQUARES, set_volatility
from tvpbayes.kernels.gibbs.sweeps import (
    Plan,
    Record,
    copy,
    move_scales,
    store,
    walk_coordinates,
)
from tvpbayes.kernels.gibbs.system import System
from tvpbayes.kernels.lanes import LANES
from tvpbayes.kernels.references import by_reference

# Each kind of hyperbola has f's first two derivatives. The first is nearly a parabola, and mixes
# best. The second also has the third derivative, and f's slope in its flatter tail. The last has
# the fourth derivative instead, and the one before lies between those two.
KINDS = 4
_WORTH = np.array([1.0, 0.6, 0.45, 0.3])
_LEAST_CURVATURE = 1e-8
# While the tuning's rate is above this, every sweep is accepted and the centres follow closely.
_SEEKING = 0.2


class Outcomes(NamedTuple):
    """The data, and one chain's own values. Arrays have a row for each period."""

    y: Array
    trials: Array  # none for counts
    known: Array  # what the predictor has beyond `Problem.y`
    alpha: int  # the coordinate whose value, to the `power`, is the negative binomial's; or -1
    power: float
    predictor: Array
    centre: Array
    curve: Array  # A, B, delta^2 and the predictor at x = 0, (4, T)
    squares: Array  # the `SQUARES` that go with the predictor
    tally: Array  # of the normal model's dates, which is not used
    accepted: Array  # the recent share, for each kind of hyperbola
    steps: Array  # two for each turn and four more, in their last order


@bare
def _alpha(problem: Problem, outcomes: Outcomes, x: float) -> float:
    return math.exp(outcomes.power * math.log(value(problem, outcomes.alpha, x)))


@bare
def _form(outcomes: Outcomes, alpha: float, t: int) -> tuple[float, float]:
    """n and the shift. For a Poisson row n is 0."""
    if alpha:
        return outcomes.y[t] + alpha, math.log(alpha)
    return outcomes.trials[t] if len(outcomes.trials) else 0.0, 0.0


@bare
def _softplus(x: float) -> float:
    return (x if x > 0.0 else 0.0) + math.log1p(math.exp(-abs(x)))


@bare
def _excess(outcomes: Outcomes, alpha: float, t: int, eta: float) -> float:
    """f - F."""
    curve, (n, shift) = outcomes.curve, _form(outcomes, alpha, t)
    x, cumulant = eta - curve[3, t], n * _softplus(eta - shift) if n else math.exp(eta)
    hyperbola = curve[1, t] * x - curve[0, t] * math.sqrt(curve[2, t] + x * x)
    return outcomes.y[t] * x - cumulant - hyperbola


@bare
def _fit_curves(problem: Problem, outcomes: Outcomes, alpha: float, kind: int) -> None:
    """`skew` is the slope of log(-f''), and `reach` is sqrt(delta^2 + x^2), both at the centre."""
    for t in range(problem.periods):
        if problem.y[t] != problem.y[t]:
            continue
        centre, (n, shift) = outcomes.centre[t], _form(outcomes, alpha, t)
        mean = curvature = math.exp(centre - shift)
        skew, reach = 1.0, 30.0
        if n:
            other = 1 / (1 + mean)
            mean, curvature, skew = n * mean * other, n * mean * other * other, 2 * other - 1
        if kind:
            reach = 6 / (3 + abs(skew))
            reach += (kind - 1) / 2 * (math.sqrt(18 / (3 + skew * skew)) - reach)
        x = -skew * reach * reach / 3 if kind else 0.0
        width = reach * reach - x * x
        A = (curvature + _LEAST_CURVATURE) * reach * reach * reach / width
        outcomes.curve[0, t], outcomes.curve[1, t] = A, outcomes.y[t] - mean + A * x / reach
        outcomes.curve[2, t], outcomes.curve[3, t] = width, centre - x


@bare
def _draw_rows(problem: Problem, chain: Chain, outcomes: Outcomes, rng: Any) -> None:
    """Each row's precision is inverse Gaussian (Michael, Schucany and Haas 1976)."""
    curve = outcomes.curve
    for t in range(problem.periods):
        if problem.y[t] == problem.y[t]:
            x, normal = outcomes.predictor[t] - curve[3, t], rng.standard_normal()
            reach = math.sqrt(curve[2, t] + x * x)
            k = normal * normal / (2 * curve[0, t] * reach)
            ratio = 1 + k + math.sqrt(k * (k + 2))
            ratio = ratio if rng.random() * (1 + ratio) <= ratio else 1 / ratio
            chain.noise[t] = noise = ratio * reach / curve[0, t]
            problem.y[t] = chain.y[t] = curve[3, t] + curve[1, t] * noise - outcomes.known[t]
            for j in range(len(chain.levels)):
                chain.y[t] -= chain.levels[j] * problem.flat[t, j]


@bare
def _move(
    problem: Problem,
    chain: Chain,
    system: System,
    tuning: Tuning,
    plan: Plan,
    outcomes: Outcomes,
    rng: Any,
) -> None:
    """A move of a jump is a step by itself, since it would not be reversible with a `refresh`."""
    steps, turns = outcomes.steps, plan.turns
    for i in range(len(steps)):
        at = i + int(rng.random() * (len(steps) - i))
        steps[i], steps[at] = steps[at], steps[i]
        turn, dating = (steps[i] >> 1) - 2, steps[i] & 1
        if turn >= 0 or (steps[i] == 0 and len(turns) > 1):
            pair = turns[turn] if turn >= 0 else tuning.pairs[int(rng.random() * len(tuning.pairs))]
            j, option = pair[0], chain.choice[0, pair[0]]
            jumping = option == problem.still[j] or option == problem.undated[j]
            if not dating or (jumping and plan.scored[j]):
                tally = outcomes.tally[: dating * problem.periods]
                chosen = refresh(problem, chain, system, tuning, j, pair[1], tally, rng)
                copy_lane(chain, 0 if dating else chosen, np.int64(0))
        elif steps[i] == 1:
            walk_coordinates(problem, chain, system, tuning, plan, np.bool_(True), rng)
        elif steps[i] > 1 and problem.vol_sd >= 0:
            plan.directions[0] = LEVEL if dating else problem.vol_sd
            walk(problem, chain, system, tuning, plan.directions[:1], rng)


@bare
def _move_alpha(
    problem: Problem, chain: Chain, tuning: Tuning, outcomes: Outcomes, rng: Any
) -> None:
    """By `scatter`, given the predictor."""
    i = outcomes.alpha
    scatter(chain.log_weight, tuning.steps[i, 0], rng)
    for lane in range(LANES):
        x = chain.point[lane, i] = chain.point[0, i] + chain.log_weight[lane]
        alpha, found = _alpha(problem, outcomes, x), log_prior(problem, i, x)
        shift, constant = math.log(alpha), math.lgamma(alpha)
        for t in range(problem.periods):
            if problem.y[t] == problem.y[t]:
                y, eta = outcomes.y[t], outcomes.predictor[t] - shift
                found += y * eta - (y + alpha) * _softplus(eta)
                found += math.lgamma(y + alpha) - constant if y else 0.0
        chain.log_weight[lane] = found
    chain.point[0, i] = chain.point[pick(chain, rng), i]
    learn_step(chain, tuning, i, np.int64(0))


@bare
def _follow(problem: Problem, outcomes: Outcomes, alpha: float, rate: float) -> None:
    """A centre has the recent mean of the rate or the probability, where f bends the most."""
    for t in range(problem.periods):
        centre, (n, shift) = outcomes.centre[t], _form(outcomes, alpha, t)
        gap = outcomes.predictor[t] - centre
        ratio = math.exp(gap if abs(gap) < 3.0 else math.copysign(3.0, gap))
        odds = math.exp(centre - shift) if n else 0.0
        share = rate * (1 + odds) / ((1 - rate) * (1 + odds * ratio) + rate * (1 + odds))
        outcomes.centre[t] += math.log(1 + share * (ratio - 1))


@bare
def _kind(outcomes: Outcomes, rng: Any) -> int:
    mass, chosen = 0.0, 0
    for kind in range(KINDS):
        weight = (_WORTH[kind] * outcomes.accepted[kind] ** 2) ** 2 + 1e-9
        mass += weight
        chosen = kind if rng.random() * mass < weight else chosen
    return chosen if rng.random() < 0.8 else int(rng.random() * KINDS)


@bare
def _sweep(
    problem: Problem,
    chain: Chain,
    system: System,
    tuning: Tuning,
    plan: Plan,
    outcomes: Outcomes,
    before: Record,
    rng: Any,
) -> None:
    rate, lane = tuning.rate[0], np.int64(0)
    kind = 1 if rate > _SEEKING else _kind(outcomes, rng)
    alpha = (
        _alpha(problem, outcomes, chain.point[0, outcomes.alpha]) if outcomes.alpha >= 0 else 0.0
    )
    store(chain, before, lane)
    _fit_curves(problem, outcomes, alpha, kind)
    _draw_rows(problem, chain, outcomes, rng)
    _move(problem, chain, system, tuning, plan, outcomes, rng)
    draw_innovations(problem, chain, system, np.float64(1.0), rng)
    proposed, change = chain.residual, 0.0 if chain.height[0] > -np.inf else np.nan
    for t in range(problem.periods):
        eta = outcomes.predictor[t]
        if problem.y[t] == problem.y[t]:
            proposed[t] = problem.y[t] + outcomes.known[t] - chain.residual[t]
            change += _excess(outcomes, alpha, t, proposed[t]) - _excess(outcomes, alpha, t, eta)
        else:
            proposed[t] = eta
    if rate <= _SEEKING:
        chance = math.exp(change) if change < 0.0 else 1.0 * (change >= 0.0)
        outcomes.accepted[kind] += 2 * rate * (chance - outcomes.accepted[kind])
    if math.log(rng.random()) < change or (rate > _SEEKING and change == change):
        copy(proposed, outcomes.predictor)
        copy(system.scratch[SQUARES], outcomes.squares)
    else:
        copy(outcomes.squares, system.scratch[SQUARES])
        copy(before.point[0], chain.point[0])
        copy(before.choice[0], chain.choice[0])
        copy(before.largest[0], chain.largest)
        for j in range(len(chain.largest)):
            copy(before.dates[0, j], chain.dates[0, j])
        set_volatility(chain, before.log_variance[0])
    move_scales(problem, chain, system, tuning, plan, rng)
    if outcomes.alpha >= 0:
        _move_alpha(problem, chain, tuning, outcomes, rng)
    if rate:
        _follow(problem, outcomes, alpha, rate if rate > _SEEKING else rate / 3)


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
        d = sweep // thin
        _sweep(problem, chain, system, tuning, plan, outcomes, before, rng)
        store(chain, record, d)
        copy(outcomes.predictor, record.predictor[d])
        record.sigma[d] = 1.0
        for j in range(len(chain.largest)):  # the moves' own probabilities are the normal model's
            record.chances[d, j, chain.choice[0, j]] += 1.0
