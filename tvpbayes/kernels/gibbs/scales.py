"""The moves of each row's scale, given a draw of the shocks that a process scales."""

import math
from typing import Any

import numpy as np

from tvpbayes.kernels.compiling import Array, bare, unrolled
from tvpbayes.kernels.gibbs.problem import (
    Chain,
    Problem,
    Tuning,
    learn_step,
    log_prior,
    pick,
    scatter,
    spread_step,
    value,
)
from tvpbayes.kernels.gibbs.system import SCRATCH_ROWS, System
from tvpbayes.kernels.lanes import LANES, every, small_exp, stacked, total

# Ten normals whose mixture is close to log(e^2), from Omori, Chib, Shephard and Nakajima (2007).
_WEIGHTS, _MEANS, _VARIANCES = np.array(
    [
        [0.00609, 0.04775, 0.13057, 0.20674, 0.22715, 0.18842, 0.12047, 0.05591, 0.01575, 0.00115],
        [
            1.92677,
            1.34744,
            0.73504,
            0.02266,
            -0.85173,
            -1.97278,
            -3.46788,
            -5.55246,
            -8.68384,
            -14.65,
        ],
        [0.11265, 0.17788, 0.26768, 0.40611, 0.62699, 0.98583, 1.57469, 2.54498, 4.16591, 7.33342],
    ]
)
_LOG_HEIGHTS, _PRECISIONS, _PARTS = np.log(_WEIGHTS / np.sqrt(_VARIANCES)), 1 / _VARIANCES, 10
# A square below this, such as a holiday's, has nearly the likelihood exp(-h / 2), which is normal
# as it stands. Its logarithm would lie beyond the mixture's reach.
_TINY = 1e-9
_LOWEST_SOUGHT = -12.0
# The rows of `scratch` after the mixture's.
_OWN, _LOGS, _PRECISION, _PULL, _PATH = range(_PARTS, SCRATCH_ROWS)


@unrolled
def set_volatility(chain: Chain, process: int, h: Array) -> None:
    own = chain.log_variance[process]
    variance = chain.variance[process]
    lam = chain.tail_scale[process]
    for t in range(len(h)):
        own[t] = h[t]
    for t in range(len(h)):
        variance[t] = small_exp(own[t]) * lam[t]


@unrolled
def stretch_volatility(problem: Problem, chain: Chain, system: System, process: int) -> None:
    """Give each lane h's shape at its own `vol_sd`, and the shift that `log_weight` holds.

    Leaves there the log prior of that h, with the Jacobian of the stretch.
    """
    old, h, T = chain.log_variance[process], stacked(system.log_variance), problem.periods
    vol_sd = problem.vol_sd[process]
    persistence = problem.vol_persistence[process]
    phi = value(problem, persistence, chain.point[0, persistence])
    mean, numbers, row = 0.0, system.row, stacked(system.row)
    for t in range(T):
        mean += old[t] / T
    for lane in range(LANES):
        numbers[0, lane] = value(problem, vol_sd, chain.point[lane, vol_sd])
        numbers[1, lane] = mean + chain.log_weight[lane]
    stretch, level = row[0] / every(numbers[0, 0]), row[1]
    variance = stacked(system.variance)
    lam = chain.tail_scale[process]
    squares = every(0.0)
    earlier = level
    for t in range(T):
        h[t] = own = level + (old[t] - mean) * stretch
        step = own - phi * earlier if t else math.sqrt(1 - phi * phi) * own
        scale = small_exp(own)
        variance[process, t] = lam[t] * scale
        for sharer in range(process + 1, process + 1 + problem.sharers[process]):
            variance[sharer, t] = scale
        squares += step * step
        earlier = own
    row[1] = squares / ((1 - phi * phi) * row[0] * row[0])
    for lane in range(LANES):
        chain.log_weight[lane] = -0.5 * numbers[1, lane] - math.log(numbers[0, lane])


@bare
def _add_logs(chain: Chain, system: System, factor: int) -> None:
    """Add to `log_weight` the log of the first entry of `row`, times the entry `factor`."""
    for lane in range(LANES):
        chain.log_weight[lane] += system.row[factor, lane] * math.log(system.row[0, lane])


@bare
def move_tails(problem: Problem, chain: Chain, system: System, tuning: Tuning, rng: Any) -> None:
    """Move nu by `scatter`, under the Student t density that integrates lam out. Then draw lam."""
    squares, i, numbers = chain.squares[0], problem.nu, system.row
    own = system.scratch[_OWN, : len(squares)]
    variance, lam, count, row = chain.variance[0], chain.tail_scale[0], 0, stacked(numbers)
    for t in range(len(own)):
        variance[t] /= lam[t]
        own[t] = squares[t] / variance[t]
        count += own[t] == own[t]
    scatter(chain.log_weight, tuning.steps[i, 0], rng)
    for lane in range(LANES):
        x = chain.point[lane, i] = chain.point[0, i] + chain.log_weight[lane]
        nu = value(problem, i, x) + problem.nu_shift
        numbers[1, lane], numbers[2, lane] = 1 / nu, -(nu + 1) / 2
        constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(nu) / 2
        chain.log_weight[lane] = log_prior(problem, i, x) + count * constant
    product = every(1.0)
    for t in range(len(own)):
        if own[t] == own[t]:
            product *= 1.0 + own[t] * row[1]
        if total(product) > 1e100 or t == len(own) - 1:  # one logarithm serves many rows
            row[0], product = product, every(1.0)
            _add_logs(chain, system, np.int64(2))
    chain.point[0, i] = chain.point[pick(chain, rng), i]
    learn_step(chain, tuning, i, np.int64(0))
    nu = value(problem, i, chain.point[0, i]) + problem.nu_shift
    for t in range(len(own)):
        seen = own[t] == own[t]
        lam[t] = (nu + (own[t] if seen else 0.0)) / (2 * rng.standard_gamma((nu + seen) / 2))
        variance[t] *= lam[t]


@unrolled
def _mixture(system: System, h: Array) -> float:
    """Log of the true likelihood of h over the mixture's. Leaves the sums of its first parts."""
    scratch, found, product = system.scratch, 0.0, 1.0
    own, logs, exact = scratch[_OWN], scratch[_LOGS], scratch[_PULL]
    for t in range(len(h)):
        exact[t] = 0.5 * own[t] * small_exp(-h[t])
    for c in range(_PARTS):
        part, height, mean, curve = scratch[c], _LOG_HEIGHTS[c], _MEANS[c], 0.5 * _PRECISIONS[c]
        for t in range(len(h)):
            gap = logs[t] - h[t] - mean
            part[t] = small_exp(height - curve * gap * gap)
        if c:
            before = scratch[c - 1]
            for t in range(len(h)):
                part[t] += before[t]
    for t in range(len(h)):
        if own[t] == own[t]:
            found -= exact[t]
        if own[t] > _TINY:
            found, product = found - 0.5 * h[t], product * scratch[_PARTS - 1, t]
            if not 1e-100 < product < 1e100:
                found, product = found - math.log(product), 1.0
    return found - math.log(product)


@bare
def _integrate(problem: Problem, chain: Chain, system: System, a: int, b: int) -> None:
    """Set `log_weight` to the posterior of each lane's `vol_sd` and persistence, at a and b.

    The likelihood is `exp(pull h - precision h^2 / 2)`, and h is integrated out. Leaves the factors
    of its tridiagonal precision, in units of its innovations' sd, in `variance` and `log_variance`.
    """
    numbers, T = system.row, problem.periods
    for lane in range(LANES):
        x, y = chain.point[lane, a], chain.point[lane, b]
        rest = 1 - value(problem, b, y) ** 2
        numbers[1, lane], numbers[2, lane] = (
            value(problem, a, x) * math.sqrt(rest),
            value(problem, b, y),
        )
        chain.log_weight[lane] = log_prior(problem, a, x) + log_prior(problem, b, y)
        chain.log_weight[lane] += 0.5 * math.log(rest)
    row, inverses, solved = stacked(numbers), stacked(system.variance), stacked(system.log_variance)
    unit, phi, row[3] = row[1], row[2], every(-0.5)
    precision, pull = system.scratch[_PRECISION], system.scratch[_PULL]
    squares = inverse = carried = every(0.0)
    product = every(1.0)
    for t in range(T):
        pivot = 1.0 + precision[t] * unit * unit + phi * phi * (1.0 * (0 < t < T - 1) - inverse)
        pulled = pull[t] * unit + phi * carried
        inverse = 1.0 / pivot
        inverses[t], carried = inverse, pulled * inverse
        solved[t], squares, product = carried, squares + pulled * carried, product * pivot
        if not total(product) < 1e100 or t == T - 1:
            row[0], product = product, every(1.0)
            _add_logs(chain, system, np.int64(3))
    row[0] = squares
    for lane in range(LANES):
        chain.log_weight[lane] += 0.5 * numbers[0, lane]


@bare
def move_volatility(
    problem: Problem, chain: Chain, system: System, tuning: Tuning, process: int, rng: Any
) -> None:
    """Under the mixture, move `vol_sd` and `vol_persistence` with h integrated out, and draw h.

    That is reversible, so a Metropolis step with the ratio of `_mixture` makes it exact. A panel
    has its units one after another, and they share one h. So do the processes that share it.
    """
    scratch, point = system.scratch, chain.point
    a = problem.vol_sd[process]
    b = problem.vol_persistence[process]
    old = point[0, a], point[0, b]
    own, logs = scratch[_OWN], scratch[_LOGS]
    rows = chain.squares.shape[1]
    end = 0
    for scaled in range(process, process + 1 + problem.sharers[process]):
        if scaled > process and chain.squares[scaled, 0] != chain.squares[scaled, 0]:
            continue  # it has no shocks
        for t in range(rows):
            own[end + t] = chain.squares[scaled, t] / chain.tail_scale[scaled, t]
            logs[end + t] = math.log(own[end + t]) if own[end + t] > _TINY else 0.0
            scratch[_PATH, end + t] = chain.log_variance[process, t]
        end += rows
    h = scratch[_PATH, :end]
    before, lane = _mixture(system, h), 0
    for t in range(len(h)):
        c, mark = np.uint64(0), rng.random() * scratch[_PARTS - 1, t]
        for other in range(_PARTS - 1):
            c += np.uint64(scratch[other, t] < mark)
        precision = _PRECISIONS[c] if own[t] > _TINY else 0.0
        scratch[_PRECISION, t] = precision
        scratch[_PULL, t] = (
            (logs[t] - _MEANS[c]) * precision if precision else -0.5 * (own[t] == own[t])
        )
    T = problem.periods
    for t in range(len(h) - 1, T - 1, -1):
        scratch[_PRECISION, t - T] += scratch[_PRECISION, t]
        scratch[_PULL, t - T] += scratch[_PULL, t]
    for _ in range(2):
        for i, direction in ((a, spread_step(process)), (b, b)):
            scatter(chain.log_weight, tuning.steps[direction, 0], rng)
            for other in range(LANES):
                point[other, i] = point[0, i] + chain.log_weight[other]
        _integrate(problem, chain, system, a, b)
        lane = pick(chain, rng)
        point[0, a], point[0, b] = point[lane, a], point[lane, b]
        learn_step(chain, tuning, spread_step(process), np.int64(0))
        learn_step(chain, tuning, b, np.int64(0))
    later, unit, phi = 0.0, system.row[1, lane], system.row[2, lane]
    for t in range(T - 1, -1, -1):
        inverse = system.variance[0, t, lane]
        fresh = system.log_variance[t, lane] + math.sqrt(inverse) * rng.standard_normal()
        later = fresh + phi * inverse * later
        h[t] = later * unit
    for t in range(T, len(h)):
        h[t] = h[t - T]
    change = _mixture(system, h) - before
    # Far from the posterior, early in tuning, the ratio would refuse every step toward it. But it
    # is all that holds h up where the squares are tiny.
    is_seeking = tuning.rate[0] > 0.2 and change == change
    for t in range(T):
        is_seeking &= h[t] > _LOWEST_SOUGHT
    if math.log(rng.random()) < change or is_seeking:
        for scaled in range(process, process + 1 + problem.sharers[process]):
            set_volatility(chain, scaled, h[:rows])
    else:
        point[0, a], point[0, b] = old
