"""The moves of each row's scale, given a draw of the shocks that a process scales.

A shock has the variance `exp(h_t) lam_t`. h is an AR(1) with the sd `vol_sd` and the coefficient
`vol_persistence`, and lam is inverse gamma with `nu` degrees of freedom. `State.squares` has the
squared shocks, and NaN where the data say nothing of one.

`system.row` is room for a few values in each lane. `stacked` views it as SIMD vectors.
"""

import math
from typing import Any

import numpy as np

from tvpbayes.kernels.compiling import Array, bare, unrolled
from tvpbayes.kernels.lanes import LANES, every, small_exp, stacked, total
from tvpbayes.kernels.series_sweep.problem import (
    Problem,
    State,
    Tuning,
    draw_lane,
    draw_shifts,
    learn_step,
    log_prior,
    spread_step,
    value,
)
from tvpbayes.kernels.series_sweep.system import SCRATCH_ROWS, System

# Ten normals whose mixture is close to log(e^2), from Omori, Chib, Shephard and Nakajima (2007).
_WEIGHTS, _MEANS, _VARIANCES = np.array(
    [
        (0.00609, 1.92677, 0.11265),
        (0.04775, 1.34744, 0.17788),
        (0.13057, 0.73504, 0.26768),
        (0.20674, 0.02266, 0.40611),
        (0.22715, -0.85173, 0.62699),
        (0.18842, -1.97278, 0.98583),
        (0.12047, -3.46788, 1.57469),
        (0.05591, -5.55246, 2.54498),
        (0.01575, -8.68384, 4.16591),
        (0.00115, -14.65, 7.33342),
    ]
).T.copy()
_PARTS = len(_WEIGHTS)
_LOG_PEAKS = np.log(_WEIGHTS / np.sqrt(_VARIANCES))
_PRECISIONS = 1 / _VARIANCES
# A square below this, such as a holiday's, has nearly the likelihood exp(-h / 2), which is normal
# as it stands. Its logarithm would lie beyond the mixture's reach.
_TINY = 1e-9
# Early in tuning, a drawn h is always taken if it stays above this.
_LOWEST_SOUGHT = -12.0
# The rows of `scratch` after the mixture's.
_SQUARES, _LOGS, _PRECISION, _INFORMATION, _PATH = range(_PARTS, SCRATCH_ROWS)


@unrolled
def set_volatility(chain: State, process: int, h: Array) -> None:
    """Give a process a new h, and the variances that go with it."""
    log_variance = chain.log_variance[process]
    variance = chain.variance[process]
    lam = chain.tail_scale[process]
    for t in range(len(h)):
        log_variance[t] = h[t]
    for t in range(len(h)):
        variance[t] = small_exp(log_variance[t]) * lam[t]


@bare
def standardize_level(problem: Problem, chain: State, process: int) -> None:
    """Turn the steps in `log_weight`, which are in prior sds of h's mean, into shifts of that mean.

    That sd goes with each lane's `vol_sd`. With steps of one size, sigma would mix slowly.
    """
    T = problem.periods
    vol_sd = problem.vol_sd[process]
    persistence = problem.vol_persistence[process]
    phi = value(problem, persistence, chain.point[0, persistence])
    spread = math.sqrt((1 + phi) / ((T - 2) * (1 - phi) + 2))
    mean = 0.0
    for t in range(T):
        mean += chain.log_variance[process, t] / T
    standard_mean = mean / value(problem, vol_sd, chain.point[0, vol_sd])
    for lane in range(1, LANES):
        sd = value(problem, vol_sd, chain.point[lane, vol_sd])
        chain.log_weight[lane] = sd * (standard_mean + spread * chain.log_weight[lane]) - mean


@unrolled
def stretch_volatility(problem: Problem, chain: State, system: System, process: int) -> None:
    """Give each lane h's shape at its own `vol_sd`, and the shift that `log_weight` holds.

    Leaves there the log prior of that h, with the Jacobian of the stretch.
    """
    T = problem.periods
    old = chain.log_variance[process]
    vol_sd = problem.vol_sd[process]
    persistence = problem.vol_persistence[process]
    phi = value(problem, persistence, chain.point[0, persistence])
    mean = 0.0
    for t in range(T):
        mean += old[t] / T
    numbers = system.row
    vectors = stacked(system.row)
    for lane in range(LANES):
        numbers[0, lane] = value(problem, vol_sd, chain.point[lane, vol_sd])
        numbers[1, lane] = mean + chain.log_weight[lane]
    sd = vectors[0]
    level = vectors[1]
    stretch = sd / every(numbers[0, 0])

    paths = stacked(system.log_variance)
    variance = stacked(system.variance)
    lam = chain.tail_scale[process]
    squares = every(0.0)
    earlier = level
    for t in range(T):
        h = level + (old[t] - mean) * stretch
        paths[t] = h
        scale = small_exp(h)
        variance[process, t] = lam[t] * scale
        for sharer in range(process + 1, process + 1 + problem.sharers[process]):
            variance[sharer, t] = scale
        innovation = h - phi * earlier if t else math.sqrt(1 - phi * phi) * h
        squares += innovation * innovation
        earlier = h
    vectors[1] = squares / ((1 - phi * phi) * sd * sd)
    for lane in range(LANES):
        chain.log_weight[lane] = -0.5 * numbers[1, lane] - math.log(numbers[0, lane])


@bare
def _add_logs(chain: State, system: System, factor: int) -> None:
    """Add to `log_weight` the log of the first entry of `row`, times the entry `factor`."""
    for lane in range(LANES):
        chain.log_weight[lane] += system.row[factor, lane] * math.log(system.row[0, lane])


@bare
def move_tails(problem: Problem, chain: State, system: System, tuning: Tuning, rng: Any) -> None:
    """Move nu under the Student t density, which has lam integrated out. Then draw each lam."""
    variance = chain.variance[0]
    lam = chain.tail_scale[0]
    squares = system.scratch[_SQUARES, : chain.squares.shape[1]]  # over exp(h)
    count = 0
    for t in range(len(squares)):
        variance[t] /= lam[t]
        squares[t] = chain.squares[0, t] / variance[t]
        count += not math.isnan(squares[t])

    i = problem.nu
    draw_shifts(chain.log_weight, tuning.steps[i, 0], rng)
    for lane in range(LANES):
        x = chain.point[0, i] + chain.log_weight[lane]
        chain.point[lane, i] = x
        nu = value(problem, i, x) + problem.nu_shift
        system.row[1, lane] = 1 / nu
        system.row[2, lane] = -(nu + 1) / 2
        constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(nu) / 2
        chain.log_weight[lane] = log_prior(problem, i, x) + count * constant
    vectors = stacked(system.row)
    product = every(1.0)  # one logarithm serves many rows
    for t in range(len(squares)):
        if not math.isnan(squares[t]):
            product *= 1.0 + squares[t] * vectors[1]
        if total(product) > 1e100 or t == len(squares) - 1:
            vectors[0] = product
            _add_logs(chain, system, np.int64(2))
            product = every(1.0)
    chain.point[0, i] = chain.point[draw_lane(chain, rng), i]
    learn_step(chain, tuning, i, np.int64(0))

    nu = value(problem, i, chain.point[0, i]) + problem.nu_shift
    for t in range(len(squares)):
        if math.isnan(squares[t]):
            lam[t] = nu / (2 * rng.standard_gamma(nu / 2))
        else:
            lam[t] = (nu + squares[t]) / (2 * rng.standard_gamma((nu + 1) / 2))
        variance[t] *= lam[t]


@unrolled
def _log_exact_over_mixture(system: System, h: Array) -> float:
    """Give the log of h's true likelihood over the mixture's.

    The first rows of `scratch` are left with the running sums of the mixture's parts, by period.
    """
    scratch = system.scratch
    squares = scratch[_SQUARES]
    logs = scratch[_LOGS]
    exponents = scratch[_INFORMATION]  # that row is free here
    for t in range(len(h)):
        exponents[t] = 0.5 * squares[t] * small_exp(-h[t])
    for c in range(_PARTS):
        part = scratch[c]
        log_peak = _LOG_PEAKS[c]
        mean = _MEANS[c]
        half_precision = 0.5 * _PRECISIONS[c]
        for t in range(len(h)):
            gap = logs[t] - h[t] - mean
            part[t] = small_exp(log_peak - half_precision * gap * gap)
        if c:
            before = scratch[c - 1]
            for t in range(len(h)):
                part[t] += before[t]

    log_ratio = 0.0
    product = 1.0  # one logarithm serves many rows
    for t in range(len(h)):
        if not math.isnan(squares[t]):
            log_ratio -= exponents[t]
        if squares[t] > _TINY:
            log_ratio -= 0.5 * h[t]
            product *= scratch[_PARTS - 1, t]
            if not 1e-100 < product < 1e100:
                log_ratio -= math.log(product)
                product = 1.0
    return log_ratio - math.log(product)


@bare
def _integrate(problem: Problem, chain: State, system: System, sd: int, persistence: int) -> None:
    """Set `log_weight` to the posterior of the lanes' coordinates `sd` and `persistence`.

    The likelihood is `exp(information h - precision h^2 / 2)`, and h is integrated out by a forward
    pass over its tridiagonal precision, in units of its innovations' sd. For `_draw_path`, that
    leaves the inverse pivots in `variance`, and the partial solution in `log_variance`.
    """
    numbers = system.row
    for lane in range(LANES):
        x = chain.point[lane, sd]
        y = chain.point[lane, persistence]
        coefficient = value(problem, persistence, y)
        fresh_share = 1 - coefficient**2
        numbers[1, lane] = value(problem, sd, x) * math.sqrt(fresh_share)
        numbers[2, lane] = coefficient
        chain.log_weight[lane] = log_prior(problem, sd, x) + log_prior(problem, persistence, y)
        chain.log_weight[lane] += 0.5 * math.log(fresh_share)
    vectors = stacked(numbers)
    unit = vectors[1]
    phi = vectors[2]
    vectors[3] = every(-0.5)  # the determinant's power

    T = problem.periods
    precision = system.scratch[_PRECISION]
    information = system.scratch[_INFORMATION]
    inverses = stacked(system.variance)
    solution = stacked(system.log_variance)
    squares = inverse = solved = every(0.0)
    determinant = every(1.0)
    for t in range(T):
        inner = 1.0 if 0 < t < T - 1 else 0.0
        pivot = 1.0 + precision[t] * unit * unit + phi * phi * (inner - inverse)
        right_side = information[t] * unit + phi * solved
        inverse = 1.0 / pivot
        solved = right_side * inverse
        inverses[t] = inverse
        solution[t] = solved
        squares += right_side * solved
        determinant *= pivot
        if not total(determinant) < 1e100 or t == T - 1:
            vectors[0] = determinant
            _add_logs(chain, system, np.int64(3))
            determinant = every(1.0)
    vectors[0] = squares
    for lane in range(LANES):
        chain.log_weight[lane] += 0.5 * numbers[0, lane]


@bare
def _gather_squares(problem: Problem, chain: State, system: System, process: int) -> int:
    """Put in `scratch` the squared shocks that share a process's h, with their logs and that h.

    Give their count. They run through the periods once for each process, or each unit of a panel.
    """
    scratch = system.scratch
    rows = chain.squares.shape[1]
    end = 0
    for scaled in range(process, process + 1 + problem.sharers[process]):
        if scaled > process and math.isnan(chain.squares[scaled, 0]):
            continue  # it has no shocks
        for t in range(rows):
            square = chain.squares[scaled, t] / chain.tail_scale[scaled, t]
            scratch[_SQUARES, end + t] = square
            scratch[_LOGS, end + t] = math.log(square) if square > _TINY else 0.0
            scratch[_PATH, end + t] = chain.log_variance[process, t]
        end += rows
    return end


@bare
def _draw_parts(problem: Problem, system: System, count: int, rng: Any) -> None:
    """Draw each shock's part of the mixture, and sum what they then say of each period's h."""
    scratch = system.scratch
    precision = scratch[_PRECISION]
    information = scratch[_INFORMATION]
    for t in range(count):
        mark = rng.random() * scratch[_PARTS - 1, t]
        part = np.uint64(0)
        for other in range(_PARTS - 1):
            part += np.uint64(scratch[other, t] < mark)
        if scratch[_SQUARES, t] > _TINY:
            precision[t] = _PRECISIONS[part]
            information[t] = (scratch[_LOGS, t] - _MEANS[part]) * precision[t]
        else:
            precision[t] = 0.0
            information[t] = 0.0 if math.isnan(scratch[_SQUARES, t]) else -0.5
    T = problem.periods
    for t in range(count - 1, T - 1, -1):
        precision[t - T] += precision[t]
        information[t - T] += information[t]


@bare
def _draw_path(problem: Problem, system: System, lane: int, h: Array, rng: Any) -> None:
    """After `_integrate`, draw a lane's h backward in time, and repeat it to fill `h`."""
    T = problem.periods
    unit = system.row[1, lane]
    phi = system.row[2, lane]
    later = 0.0
    for t in range(T - 1, -1, -1):
        inverse = system.variance[0, t, lane]
        fresh = system.log_variance[t, lane] + math.sqrt(inverse) * rng.standard_normal()
        later = fresh + phi * inverse * later
        h[t] = later * unit
    for t in range(T, len(h)):
        h[t] = h[t - T]


@bare
def move_volatility(
    problem: Problem, chain: State, system: System, tuning: Tuning, process: int, rng: Any
) -> None:
    """Under the mixture, move `vol_sd` and `vol_persistence` with h integrated out, and draw h.

    That is reversible, so a Metropolis step with the ratio of the true likelihood to the mixture's
    makes it exact.
    """
    point = chain.point
    sd = problem.vol_sd[process]
    persistence = problem.vol_persistence[process]
    old_sd = point[0, sd]
    old_persistence = point[0, persistence]
    h = system.scratch[_PATH, : _gather_squares(problem, chain, system, process)]
    before = _log_exact_over_mixture(system, h)
    _draw_parts(problem, system, len(h), rng)

    chosen = 0
    for _ in range(2):
        for i, direction in ((sd, spread_step(process)), (persistence, persistence)):
            draw_shifts(chain.log_weight, tuning.steps[direction, 0], rng)
            for lane in range(LANES):
                point[lane, i] = point[0, i] + chain.log_weight[lane]
        _integrate(problem, chain, system, sd, persistence)
        chosen = draw_lane(chain, rng)
        point[0, sd] = point[chosen, sd]
        point[0, persistence] = point[chosen, persistence]
        learn_step(chain, tuning, spread_step(process), np.int64(0))
        learn_step(chain, tuning, persistence, np.int64(0))
    _draw_path(problem, system, chosen, h, rng)

    log_ratio = _log_exact_over_mixture(system, h) - before
    # Far from the posterior, early in tuning, the ratio would refuse every step toward it. But it
    # is all that holds h up where the squares are tiny.
    is_seeking = tuning.rate[0] > 0.2 and not math.isnan(log_ratio)
    for t in range(problem.periods):
        is_seeking &= h[t] > _LOWEST_SOUGHT
    if math.log(rng.random()) < log_ratio or is_seeking:
        for scaled in range(process, process + 1 + problem.sharers[process]):
            set_volatility(chain, scaled, h[: chain.squares.shape[1]])
    else:
        point[0, sd] = old_sd
        point[0, persistence] = old_persistence
