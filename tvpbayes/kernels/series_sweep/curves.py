"""Replace each row of counts or binary outcomes by a normal pseudo-observation.

`docs/counts-sampler.md` derives this, in the same letters. In its linear predictor eta, a row has
the log-likelihood

    f(eta) = y eta - exp(eta)        or        y eta - n log(1 + exp(eta - shift)).

A hyperbola `F = B x - A sqrt(delta^2 + x^2)`, with `x = eta - origin`, is fitted to f at a centre.
exp(F) is a mixture of normals over their precision, so given that precision the row is normal.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array, bare
from tvpbayes.kernels.series_sweep.problem import Problem, State

# The kinds of hyperbola. All have f's first two derivatives at the centre.
PARABOLA = 0  # as good as a parabola
SAFE = 1  # with the third derivative too, and f's slope in its flatter tail
BETWEEN = 2  # halfway from SAFE to CLOSE
CLOSE = 3  # with the third and fourth derivatives
SAFE_AT_BEND = 4  # SAFE, but fitted near f's bend when the centre is far out in a flat tail
BETWEEN_AT_BEND = 5  # BETWEEN, likewise
# The rows of `Outcomes.curve`.
_A, _B, _DELTA_SQUARED, _ORIGIN = range(4)
_LEAST_CURVATURE = 1e-8


class Outcomes(NamedTuple):
    """A family's data, and what one chain keeps about them. Arrays are (T,) unless stated."""

    y: Array
    trials: Array  # empty for counts
    known: Array  # what the predictor has beyond `Problem.y`, such as offsets
    alpha: int  # the coordinate whose value, to the `power`, is the negative binomial's; or -1
    power: float
    predictor: Array  # eta, where the chain stands
    proposed: Array  # a candidate for eta
    centre: Array  # the eta at which each hyperbola is fitted
    curve: Array  # A, B, delta^2 and the origin, (4, T)
    squares: Array  # the `State.squares` that go with the predictor, (P, T)
    tally: Array  # room for the normal model's probabilities of dates, which are not used
    accepted: Array  # the recent acceptance rate of each kind of hyperbola, (6,)
    damping: Array  # the logarithm of the usual damping, (1,)
    steps: Array  # the moves of a sweep, in their last order; see `families._move_parameters`


@bare
def _is_observed(problem: Problem, t: int) -> bool:
    return not math.isnan(problem.y[t])


@bare
def _n_and_shift(outcomes: Outcomes, alpha: float, t: int) -> tuple[float, float]:
    """Give the constants of row t's f. A Poisson row has n = 0."""
    if alpha:
        return outcomes.y[t] + alpha, math.log(alpha)
    if len(outcomes.trials):
        return outcomes.trials[t], 0.0
    return 0.0, 0.0


@bare
def _softplus(x: float) -> float:
    """Give log(1 + exp(x)), without overflow."""
    return (x if x > 0.0 else 0.0) + math.log1p(math.exp(-abs(x)))


@bare
def cumulant(outcomes: Outcomes, alpha: float, t: int, eta: float) -> float:
    """Give row t's `y eta - f`."""
    n, shift = _n_and_shift(outcomes, alpha, t)
    return n * _softplus(eta - shift) if n else math.exp(eta)


@bare
def derivatives(outcomes: Outcomes, alpha: float, t: int, eta: float) -> tuple[float, float, float]:
    """Give row t's f', its -f'', and the slope of log(-f'')."""
    n, shift = _n_and_shift(outcomes, alpha, t)
    odds = math.exp(eta - shift)
    if not n:
        return outcomes.y[t] - odds, odds, 1.0
    failure = 1 / (1 + odds)
    mean = n * odds * failure
    return outcomes.y[t] - mean, mean * failure, 2 * failure - 1


@bare
def _excess(outcomes: Outcomes, alpha: float, t: int, eta: float) -> float:
    """Give row t's f - F at `eta`, up to a constant."""
    curve = outcomes.curve
    x = eta - curve[_ORIGIN, t]
    hyperbola = curve[_B, t] * x - curve[_A, t] * math.sqrt(curve[_DELTA_SQUARED, t] + x * x)
    return outcomes.y[t] * x - cumulant(outcomes, alpha, t, eta) - hyperbola


@bare
def log_acceptance_ratio(problem: Problem, outcomes: Outcomes, alpha: float) -> float:
    """Give the change in the sum of f - F, from the predictor to the proposed one."""
    log_ratio = 0.0
    for t in range(problem.periods):
        if _is_observed(problem, t):
            log_ratio += _excess(outcomes, alpha, t, outcomes.proposed[t])
            log_ratio -= _excess(outcomes, alpha, t, outcomes.predictor[t])
    return log_ratio


@bare
def negative_binomial(problem: Problem, outcomes: Outcomes, alpha: float, eta: Array) -> float:
    """Give the negative binomial's log-likelihood, with every term that depends on alpha."""
    shift = math.log(alpha)
    log_gamma_alpha = math.lgamma(alpha)
    log_likelihood = 0.0
    for t in range(problem.periods):
        if not _is_observed(problem, t):
            continue
        y = outcomes.y[t]
        log_odds = eta[t] - shift
        log_likelihood += y * log_odds - (y + alpha) * _softplus(log_odds)
        if y and alpha > 1e6 + y:  # the log gammas would cancel, so use Stirling's formula
            log_likelihood += (y + alpha - 0.5) * math.log1p(y / alpha) + y * (shift - 1)
        elif y:
            log_likelihood += math.lgamma(y + alpha) - log_gamma_alpha
    return log_likelihood


@bare
def _near_bend(centre: float, n: float, shift: float) -> float:
    """Move `centre` to where at least half a success is expected, and half a failure."""
    if not n:
        limit = math.log(2.0)
    elif n > 1:
        limit = math.log(2 * n - 1)
    else:
        limit = 0.0
    if not centre > shift - limit:
        return shift - limit
    if n and centre > shift + limit:
        return shift + limit
    return centre


@bare
def fit_hyperbolas(problem: Problem, outcomes: Outcomes, alpha: float, kind: int) -> None:
    """Fill `outcomes.curve` with a hyperbola of this `kind` for each row.

    At the centre, `s` is the slope of log(-f''), and `r` is sqrt(delta^2 + x^2).
    """
    at_bend = kind > CLOSE
    closeness = (kind - (SAFE_AT_BEND if at_bend else SAFE)) / 2  # 0 is SAFE, and 1 is CLOSE
    for t in range(problem.periods):
        if not _is_observed(problem, t):
            continue
        centre = outcomes.centre[t]
        if at_bend:
            n, shift = _n_and_shift(outcomes, alpha, t)
            centre = _near_bend(centre, n, shift)
        slope, curvature, s = derivatives(outcomes, alpha, t, centre)

        if kind == PARABOLA:
            r = 30.0
            x = 0.0
        else:
            r = 6 / (3 + abs(s))
            r += closeness * (math.sqrt(18 / (3 + s * s)) - r)
            x = -s * r * r / 3
        delta_squared = r * r - x * x
        A = (curvature + _LEAST_CURVATURE) * r * r * r / delta_squared
        outcomes.curve[_A, t] = A
        outcomes.curve[_B, t] = slope + A * x / r
        outcomes.curve[_DELTA_SQUARED, t] = delta_squared
        outcomes.curve[_ORIGIN, t] = centre - x


@bare
def _observe(
    problem: Problem, chain: State, outcomes: Outcomes, t: int, response: float, variance: float
) -> None:
    """Make row t of the normal model a `response` that is eta plus noise of this `variance`."""
    chain.noise[t] = variance
    problem.y[t] = response - outcomes.known[t]
    chain.y[t] = problem.y[t]
    for j in range(len(chain.levels)):
        chain.y[t] -= chain.levels[j] * problem.flat[t, j]


@bare
def _inverse_gaussian(shape: float, rng: Any) -> float:
    """Draw one with a mean of 1, by the method of Michael, Schucany and Haas (1976)."""
    normal = rng.standard_normal()
    k = normal * normal / (2 * shape)
    root = 1 + k + math.sqrt(k * (k + 2))
    if rng.random() * (1 + root) <= root:
        return 1 / root
    return root


@bare
def draw_pseudo_observations(
    problem: Problem, chain: State, outcomes: Outcomes, damping: float, rng: Any
) -> None:
    """Draw each row's precision given the predictor, and hand the normal row to the filter.

    `damping` is the precision of one more look at the present predictor, which shortens its moves.
    """
    curve = outcomes.curve
    for t in range(problem.periods):
        if not _is_observed(problem, t):
            continue
        x = outcomes.predictor[t] - curve[_ORIGIN, t]
        r = math.sqrt(curve[_DELTA_SQUARED, t] + x * x)
        precision = _inverse_gaussian(curve[_A, t] * r, rng) * curve[_A, t] / r
        information = curve[_B, t]
        if damping:
            information += damping * x + math.sqrt(damping) * rng.standard_normal()
        variance = 1 / (precision + damping)
        _observe(problem, chain, outcomes, t, curve[_ORIGIN, t] + information * variance, variance)


@bare
def observe_proposal(problem: Problem, chain: State, outcomes: Outcomes) -> None:
    """Observe the proposed predictor with no noise, so that the filter gives its prior density."""
    for t in range(problem.periods):
        if _is_observed(problem, t):
            _observe(problem, chain, outcomes, t, outcomes.proposed[t], np.float64(0.0))


@bare
def update_centres(problem: Problem, outcomes: Outcomes, alpha: float, rate: float) -> None:
    """Move each centre to a running mean of the rate or the probability, while tuning.

    Unlike the mean of eta, that leans to where f bends.
    """
    for t in range(problem.periods):
        centre = outcomes.centre[t]
        n, shift = _n_and_shift(outcomes, alpha, t)
        gap = outcomes.predictor[t] - centre
        ratio = math.exp(gap if abs(gap) < 3.0 else math.copysign(3.0, gap))
        odds = math.exp(centre - shift) if n else 0.0
        share = rate * (1 + odds) / ((1 - rate) * (1 + odds * ratio) + rate * (1 + odds))
        outcomes.centre[t] += math.log(1 + share * (ratio - 1))
