"""The moves that are made with the paths, the start and (where it can be) sigma integrated out."""

import math
from typing import Any, NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array, inner
from tvpbayes.kernels.gibbs.problem import (
    ABSENT,
    STILL,
    UNDATED,
    Chain,
    Coordinates,
    Problem,
    evaluate,
    height,
    held_sigma,
    log_prior,
    shock_sd,
    value,
)
from tvpbayes.kernels.lanes import Width

# The share of an option's proposals that are as wide as its prior.
_WIDE = 0.2


class Tuning(NamedTuple):
    """What the moves learn before any draw is kept."""

    steps: Array  # of the random walks, (n + `EXTRA_STEPS`, c)
    # The centre and scale of logistic proposals for an option's parameters: fitted, and wide.
    proposals: Array  # (2, 2, c, n)
    moments: Array  # sums of w, w^2, w x and w x^2 over the candidates, (4, c, n)
    rate: Array  # of learning, (1,). Zero when tuning is over.


# The last steps are those of the moves that are not of one coordinate. `scales` uses the last two.
SIZES, LEVEL, SHAKE, VOLATILITY = -1, -2, -3, -4
EXTRA_STEPS = 5


@inner
def accepts(tuning: Tuning, move: int, option: int, log_ratio: float, rng: Any) -> bool:
    """Decide on a random walk's proposal, and learn from it."""
    chance = math.exp(min(log_ratio, 0.0)) if log_ratio == log_ratio else 0.0
    step = tuning.steps[move, option] * math.exp(tuning.rate[0] * (chance - 0.4))
    tuning.steps[move, option] = min(step, 10.0)
    return rng.random() < chance


@inner
def jump(rng: Any) -> float:
    """A symmetric step that is seldom near zero, where a move would be wasted."""
    return 0.31 * rng.standard_normal() + (0.95 if rng.random() < 0.5 else -0.95)


@inner
def _candidate(
    at: Coordinates, tuning: Tuning, point: Array, j: int, option: int, fresh: bool, rng: Any
) -> float:
    """Log prior over log proposal of an option's parameters, which are first drawn if `fresh`."""
    wide, prior, fitted, broad = int(rng.random() < _WIDE), 0.0, 0.0, 0.0
    for i in range(len(point)):
        if at.holder[i] == j and at.used[option, i]:
            own = tuning.proposals[:, :, option, i]
            if fresh:
                point[i] = own[wide, 0] + own[wide, 1] * math.log(1 / rng.random() - 1)
            prior += log_prior(at.grid, at.log_prior, i, point[i])
            fitted += _log_logistic(point[i], own[0, 0], own[0, 1])
            broad += _log_logistic(point[i], own[1, 0], own[1, 1])
    return prior - np.logaddexp(fitted + math.log(1 - _WIDE), broad + math.log(_WIDE))


@inner
def _log_logistic(x: float, centre: float, scale: float) -> float:
    distance = abs(x - centre) / scale
    return -distance - math.log(scale * (1 + math.exp(-distance)) ** 2)


@inner
def pick(log_weights: Array, rng: Any) -> tuple[int, float]:
    """A position drawn by weight, and the log of their sum. Leaves probabilities in their place."""
    peak, mass = -np.inf, 0.0
    for weight in log_weights:
        peak = max(peak, weight)
    for i in range(len(log_weights)):
        log_weights[i] = math.exp(log_weights[i] - peak)
        mass += log_weights[i]
    left, chosen = rng.random(), 0
    for i in range(len(log_weights)):
        log_weights[i] /= mass
        if left > 0.0 and log_weights[i] > 0.0:
            left, chosen = left - log_weights[i], i
    return chosen, peak + math.log(mass) if mass > 0.0 else -np.inf


@inner
def choose(
    width: Width,
    problem: Problem,
    chain: Chain,
    tuning: Tuning,
    j: int,
    chances: Array,
    dates: Array,
    rng: Any,
) -> None:
    """Draw owner j's option, from one candidate for each.

    The current option's candidate is the current point. A jump's date is summed out. Adds the
    probabilities of the options to `chances`, and those of the dates to `dates`.
    """
    options, at, T = problem.options, problem.coordinates, len(chain.variance)
    count, current, old_date = options.kind.shape[1], chain.choice[j], chain.date[j]
    points, fits = np.empty((count, len(chain.point))), np.empty((count, 2))
    weights, by_date, date = np.full(count, -np.inf), np.zeros(T), old_date
    first, end = options.dates[j, 0], options.dates[j, 1]
    still, still_rss, jumps = np.nan, np.nan, -1
    # A jump comes first, since it gives the likelihood of no drift on its way.
    for turn in range(2 * count):
        option, kind = turn % count, options.kind[j, turn % count]
        if kind == ABSENT or (kind == UNDATED) != (turn < count):
            continue
        point = points[option]
        for i in range(len(point)):
            point[i] = chain.point[i]
        prior = options.weights[j, option]
        for other in range(len(chain.choice)):
            shared = other != j and options.pool[other] == options.pool[j] >= 0
            prior += shared and chain.choice[other] == option
        prior = math.log(prior) + _candidate(at, tuning, point, j, option, option != current, rng)
        if option == current and kind != UNDATED:
            found, rss = chain.fit[0], chain.fit[1]
        elif kind == STILL and jumps >= 0:
            found, rss = still, still_rss
        else:
            chain.choice[j], chain.date[j] = option, 0
            scored = np.int64(j if kind == UNDATED else -1)  # a literal would compile again
            found, log_det, rss, scores = evaluate(
                width, problem, chain, point, chain.variance, scored
            )
            if kind == UNDATED:
                still, still_rss, jumps = found, rss, option
                q, sigma = shock_sd(options, at, point, j, option) ** 2, held_sigma(at, point)
                heights, left = scores[0, 0], scores[1, 0]  # their own values are not needed
                for t in range(T):
                    growth = 1 + q * scores[3, 0, t]
                    left[t] = max(rss - q * scores[2, 0, t] ** 2 / growth, 1e-15 * rss)
                    heights[t] = height(problem.degrees, log_det + math.log(growth), left[t], sigma)
                    by_date[t] = heights[t] if first <= t < end else -np.inf
                date, whole = pick(by_date, rng)
                found, rss = heights[date], left[date]
                prior += whole - math.log(end - first) - found
        fits[option, 0], fits[option, 1] = found, rss
        weights[option] = prior + found if prior + found > -np.inf else -np.inf

    chosen, whole = pick(weights, rng)
    if whole == -np.inf:  # only from an impossible start, which `walk` will leave
        chain.choice[j], chain.date[j] = current, old_date
        return
    chain.choice[j], chain.date[j] = chosen, date or old_date
    chain.fit[0], chain.fit[1] = fits[chosen, 0], fits[chosen, 1]
    for i in range(len(chain.point)):
        chain.point[i] = points[chosen, i]
    for option in range(count):
        w = weights[option]
        chances[option] += w
        for t in range(T * (option == jumps and w > 0.0)):
            dates[t] += w * by_date[t]
        for i in range(len(chain.point) * (tuning.rate[0] > 0.0 and w > 0.0)):
            if at.holder[i] == j:
                x = points[option, i]
                for part, term in enumerate((w, w * w, w * x, w * x * x)):
                    tuning.moments[part, option, i] += term


@inner
def _moved_volatility(at: Coordinates, chain: Chain, point: Array, h: Array) -> None:
    """Set h to the path that the present one's standardized innovations give at `point`."""
    old = chain.log_variance
    sd, new_sd = value(at.limits, chain.point, at.vol_sd), value(at.limits, point, at.vol_sd)
    phi = value(at.limits, chain.point, at.vol_persistence)
    new_phi = value(at.limits, point, at.vol_persistence)
    ratio = new_sd / sd * math.sqrt((1 - new_phi**2) / (1 - phi**2))
    h[0] = old[0] * new_sd / sd
    for t in range(1, len(h)):
        h[t] = new_phi * h[t - 1] + ratio * (old[t] - phi * old[t - 1])


@inner
def _level_shift(at: Coordinates, chain: Chain, rng: Any) -> float:
    """What to add to all of h, drawn as its prior would have it."""
    h, phi = chain.log_variance, value(at.limits, chain.point, at.vol_persistence)
    variance = value(at.limits, chain.point, at.vol_sd) ** 2 * (1 + phi)
    weighted = h[0] + h[-1]
    for t in range(1, len(h) - 1):
        weighted += (1 - phi) * h[t]
    weight = 2 + (1 - phi) * (len(h) - 2)
    return -weighted / weight + math.sqrt(variance / weight) * rng.standard_normal()


@inner
def _propose(
    problem: Problem, chain: Chain, move: int, step: float, point: Array, h: Array, rng: Any
) -> bool:
    """Change `point`, and say whether h changes with it."""
    options, at = problem.options, problem.coordinates
    if move >= 0:
        point[move] += step * jump(rng)
        if move != at.vol_sd and move != at.vol_persistence:
            return False
        _moved_volatility(at, chain, point, h)
        return True
    if move == SHAKE:  # toward a path from the prior, which leaves that prior as it is
        sd, phi = value(at.limits, point, at.vol_sd), value(at.limits, point, at.vol_persistence)
        fresh, kept = sd * rng.standard_normal(), 1 / math.sqrt(1 + step**2)
        for t in range(len(h)):
            h[t] = kept * (chain.log_variance[t] + step * fresh)
            fresh = phi * fresh + sd * math.sqrt(1 - phi**2) * rng.standard_normal()
        return True
    # Both of the other moves hold the drift's size in the data's units, and change that of sigma.
    shift = step * jump(rng) if move == SIZES else _level_shift(at, chain, rng)
    if at.sigma >= 0:
        point[at.sigma] -= shift / 2
    for j in range(len(options.size) * (not options.in_units_of_y)):
        i = options.size[j]
        if i >= 0 and options.kind[j, chain.choice[j]] != STILL:
            point[i] = chain.point[i] + shift / 2 / options.power
    for t in range(len(h) * (move == LEVEL)):
        h[t] = chain.log_variance[t] + shift
    return move == LEVEL


@inner
def walk(width: Width, problem: Problem, chain: Chain, tuning: Tuning, rng: Any) -> None:
    """A Metropolis step in each coordinate that is in use, and in a few joint directions."""
    options, at, n, T = problem.options, problem.coordinates, len(chain.point), len(chain.variance)
    point, h, moved_variance = np.empty(n), np.empty(T), np.empty(T)
    moving = 0
    for j in range(len(options.size)):
        moving += options.size[j] >= 0 and options.kind[j, chain.choice[j]] != STILL
    for move in range(SHAKE, n):
        option = chain.choice[at.holder[move]] if move >= 0 and at.holder[move] >= 0 else 0
        if move >= 0:
            wanted = move != at.nu and at.used[option, move]
        else:
            wanted = moving > 1 if move == SIZES else at.vol_sd >= 0
        if not wanted:
            continue
        for i in range(n):
            point[i] = chain.point[i]
        moves_h = _propose(problem, chain, move, tuning.steps[move, option], point, h, rng)
        for t in range(T * moves_h):
            moved_variance[t] = math.exp(h[t]) * chain.tail_scale[t]
        variance = moved_variance if moves_h else chain.variance
        found, _, rss, _ = evaluate(width, problem, chain, point, variance, np.int64(-1))
        log_ratio = found - chain.fit[0]
        for i in range(n):
            if point[i] != chain.point[i]:
                log_ratio += log_prior(at.grid, at.log_prior, i, point[i])
                log_ratio -= log_prior(at.grid, at.log_prior, i, chain.point[i])
        if accepts(tuning, move, option, log_ratio, rng):
            chain.fit[0], chain.fit[1] = found, rss
            for i in range(n):
                chain.point[i] = point[i]
            for t in range(T * moves_h):
                chain.log_variance[t], chain.variance[t] = h[t], variance[t]
