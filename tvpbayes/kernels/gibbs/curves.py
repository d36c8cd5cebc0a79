"""Makes the rows of counts and binary outcomes normal. In its predictor eta, a row has

    f(eta) = y eta - exp(eta)        or        y eta - n log(1 + exp(eta - shift))

for its log-likelihood. A hyperbola `F = B x - A sqrt(delta^2 + x^2)`, with x = eta less a constant,
is fitted to f at a centre. exp(F) is a mixture of normals over their precision.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array, bare
from tvpbayes.kernels.gibbs.problem import Chain, Problem

# Each kind of hyperbola has f's first two derivatives. The first is nearly a parabola. The second
# has the third derivative too, and f's slope in its flatter tail. The fourth has the fourth
# derivative instead, and the third lies between those two. The last two are the second and the
# third, but stay near the bend of f when the centre is far out in a flat tail.
PARABOLA, SAFE, BETWEEN, CLOSE, SAFE_AT_BEND, BETWEEN_AT_BEND = range(6)
_LEAST_CURVATURE = 1e-8


class Outcomes(NamedTuple):
    """The data, and one chain's own values. Most arrays have a row for each period."""

    y: Array
    trials: Array  # none for counts
    known: Array  # what the predictor has beyond `Problem.y`
    alpha: int  # the coordinate whose value, to the `power`, is the negative binomial's; or -1
    power: float
    predictor: Array
    proposed: Array
    centre: Array
    curve: Array  # A, B, delta^2 and the predictor at x = 0, (4, T)
    squares: Array  # the chain's `squares` that go with the predictor
    tally: Array  # of the normal model's dates, which is not used
    accepted: Array  # the recent share, for each kind of hyperbola
    damping: Array  # the logarithm of the usual one, (1,)
    steps: Array  # two for each turn and four more, in their last order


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
def excess(outcomes: Outcomes, alpha: float, t: int, eta: float) -> float:
    """f - F, up to a constant."""
    curve, (n, shift) = outcomes.curve, _form(outcomes, alpha, t)
    x, cumulant = eta - curve[3, t], n * _softplus(eta - shift) if n else math.exp(eta)
    hyperbola = curve[1, t] * x - curve[0, t] * math.sqrt(curve[2, t] + x * x)
    return outcomes.y[t] * x - cumulant - hyperbola


@bare
def negative_binomial(problem: Problem, outcomes: Outcomes, alpha: float, eta: Array) -> float:
    """The log-likelihood, with all that depends on alpha."""
    found, shift, constant = 0.0, math.log(alpha), math.lgamma(alpha)
    for t in range(problem.periods):
        if problem.y[t] == problem.y[t]:
            y, odds = outcomes.y[t], eta[t] - shift
            found += y * odds - (y + alpha) * _softplus(odds)
            if y and alpha > 1e6 + y:  # where the log gammas would cancel; by Stirling's formula
                found += (y + alpha - 0.5) * math.log1p(y / alpha) + y * (shift - 1)
            elif y:
                found += math.lgamma(y + alpha) - constant
    return found


@bare
def fit_curves(problem: Problem, outcomes: Outcomes, alpha: float, kind: int) -> None:
    """`skew` is the slope of log(-f''), and `reach` is sqrt(delta^2 + x^2), both at the centre."""
    closeness = (kind - (SAFE if kind <= CLOSE else SAFE_AT_BEND)) / 2
    for t in range(problem.periods):
        if problem.y[t] != problem.y[t]:
            continue
        n, shift = _form(outcomes, alpha, t)
        centre = outcomes.centre[t]
        if kind > CLOSE:  # at least half a count is expected, of successes and of failures
            limit = math.log(2 * n - 1) if n > 1 else 0.0 if n else math.log(2.0)
            centre = centre if centre > shift - limit else shift - limit
            centre = shift + limit if n and centre > shift + limit else centre
        mean = curvature = math.exp(centre - shift)
        skew, reach, x = 1.0, 30.0, 0.0
        if n:
            other = 1 / (1 + mean)
            mean, curvature, skew = n * mean * other, n * mean * other * other, 2 * other - 1
        if kind != PARABOLA:
            reach = 6 / (3 + abs(skew))
            reach += closeness * (math.sqrt(18 / (3 + skew * skew)) - reach)
            x = -skew * reach * reach / 3
        width = reach * reach - x * x
        A = (curvature + _LEAST_CURVATURE) * reach * reach * reach / width
        outcomes.curve[0, t], outcomes.curve[1, t] = A, outcomes.y[t] - mean + A * x / reach
        outcomes.curve[2, t], outcomes.curve[3, t] = width, centre - x


@bare
def _set_row(
    problem: Problem, chain: Chain, outcomes: Outcomes, t: int, response: float, noise: float
) -> None:
    chain.noise[t] = noise
    problem.y[t] = chain.y[t] = response - outcomes.known[t]
    for j in range(len(chain.levels)):
        chain.y[t] -= chain.levels[j] * problem.flat[t, j]


@bare
def draw_rows(problem: Problem, chain: Chain, outcomes: Outcomes, damping: float, rng: Any) -> None:
    """Each row's precision is inverse Gaussian (Michael, Schucany and Haas 1976).

    `damping` is the precision of one more look at the present predictor, which shortens its moves.
    """
    curve = outcomes.curve
    for t in range(problem.periods):
        if problem.y[t] == problem.y[t]:
            x, normal = outcomes.predictor[t] - curve[3, t], rng.standard_normal()
            reach = math.sqrt(curve[2, t] + x * x)
            k = normal * normal / (2 * curve[0, t] * reach)
            ratio = 1 + k + math.sqrt(k * (k + 2))
            ratio = 1 / ratio if rng.random() * (1 + ratio) <= ratio else ratio
            noise, pull = 1 / (ratio * curve[0, t] / reach + damping), curve[1, t]
            if damping:
                pull += damping * x + math.sqrt(damping) * rng.standard_normal()
            _set_row(problem, chain, outcomes, t, curve[3, t] + pull * noise, noise)


@bare
def pin_rows(problem: Problem, chain: Chain, outcomes: Outcomes) -> None:
    """Observe the predictor itself, so that the filter gives its prior density."""
    for t in range(problem.periods):
        if problem.y[t] == problem.y[t]:
            _set_row(problem, chain, outcomes, t, outcomes.proposed[t], np.float64(0.0))


@bare
def follow(problem: Problem, outcomes: Outcomes, alpha: float, rate: float) -> None:
    """A centre has the recent mean of the rate or the probability, which leans to where f bends."""
    for t in range(problem.periods):
        centre, (n, shift) = outcomes.centre[t], _form(outcomes, alpha, t)
        gap = outcomes.predictor[t] - centre
        ratio = math.exp(gap if abs(gap) < 3.0 else math.copysign(3.0, gap))
        odds = math.exp(centre - shift) if n else 0.0
        share = rate * (1 + odds) / ((1 - rate) * (1 + odds * ratio) + rate * (1 + odds))
        outcomes.centre[t] += math.log(1 + share * (ratio - 1))
