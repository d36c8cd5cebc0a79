"""The moves of each row's scale, given the errors' innovations.

`squares` holds `exp(h_t) lam_t e_t^2`, and is NaN in the rows that say nothing about their scale.
"""

import math
from typing import Any

import numpy as np

from tvpbayes.kernels.compiling import Array, inner
from tvpbayes.kernels.covariance import square_root
from tvpbayes.kernels.gibbs.collapsed import VOLATILITY, Tuning, accepts, jump
from tvpbayes.kernels.gibbs.problem import (
    Chain,
    Coordinates,
    Problem,
    assemble,
    log_prior,
    row_variances,
    value,
)
from tvpbayes.kernels.lanes import Width
from tvpbayes.kernels.series.simulation import draw_states
from tvpbayes.kernels.series.stability import small_exp

# Ten normals whose mixture is close to log(e^2), from Omori, Chib, Shephard and Nakajima (2007).
_WEIGHTS, _MEANS, _VARIANCES = np.array(
    [
        [0.00609, 1.92677, 0.11265],
        [0.04775, 1.34744, 0.17788],
        [0.13057, 0.73504, 0.26768],
        [0.20674, 0.02266, 0.40611],
        [0.22715, -0.85173, 0.62699],
        [0.18842, -1.97278, 0.98583],
        [0.12047, -3.46788, 1.57469],
        [0.05591, -5.55246, 2.54498],
        [0.01575, -8.68384, 4.16591],
        [0.00115, -14.65000, 7.33342],
    ]
).T.copy()
_LOG_HEIGHTS = np.log(_WEIGHTS / np.sqrt(_VARIANCES))
# A square below this, such as a holiday's, has nearly the likelihood exp(-h / 2), which is normal
# as it stands. Its logarithm would lie beyond the mixture's reach.
_TINY = 1e-9
_STEPS = 4


@inner
def draw_squares(width: Width, problem: Problem, chain: Chain, rng: Any) -> Array:
    """From one draw of the paths."""
    rows, systems, _ = assemble(problem, chain.point, chain.choice, chain.date, chain.variance)
    (n, s), k, p, sigma = rows.loading.shape, rows.regressors.shape[1], problem.order, chain.fit[2]
    T = len(chain.variance)
    readout = np.zeros((p or s + k, s + k + rows.flat_start.shape[1]))
    for i in range(len(readout)):
        readout[i, i + (s - p if p else 0)] = 1.0
    normals, drawn = np.empty((1, n, s + 1)), np.empty((1, n, len(readout)))
    for t in range(n):
        for i in range(s + 1):
            normals[0, t, i] = rng.standard_normal() if i < s or not p or t >= T else 0.0
    draw_states(width, rows, systems, chain.fit[2:], normals, readout, drawn)

    states, squares = drawn[0], row_variances(problem, chain.point, np.ones(T))[:T]
    last = T - 1
    while rows.y[last] != rows.y[last]:
        last -= 1
    for t in range(T):
        if not p:
            error = rows.y[t]
            for i in range(s):
                error -= rows.loading[t, i] * states[t, i]
            for i in range(k):
                error -= rows.regressors[t, i] * states[t, s + i]
        elif t:
            error = states[t, 0] if t <= last else np.nan
            for i in range(p * (len(systems.transition[0]) > 0)):
                error -= systems.transition[0, s - p, s - p + i] * states[t - 1, i]
        else:
            variance = squares[0] * chain.variance[0]
            error = _first_innovation(systems.initial[0], variance, states[0], sigma, rng)
        squares[t] = (error / sigma) ** 2 / squares[t]
    return squares


@inner
def _first_innovation(
    initial: Array, variance: float, errors: Array, sigma: float, rng: Any
) -> float:
    """Its draw given the first error and those before it, which are the last states."""
    p, s = len(errors), len(initial)
    backwards, whitened = np.empty((p, p)), np.empty(p)
    for a in range(p):
        for b in range(p):
            backwards[a, b] = initial[s - 1 - a, s - 1 - b]
    root = square_root(backwards)
    for a in range(p):
        whitened[a] = errors[p - 1 - a]
        for b in range(a):
            whitened[a] -= root[a, b] * whitened[b]
        whitened[a] = whitened[a] / root[a, a] if root[a, a] else 0.0
    part = variance / root[-1, -1] if root[-1, -1] else 0.0
    spread = sigma * math.sqrt(max(variance - part**2, 0.0))
    return part * whitened[-1] + spread * rng.standard_normal()


@inner
def _log_student(squares: Array, nu: float) -> float:
    count, total, product = 0, 0.0, 1.0
    for square in squares:
        if square == square:
            count += 1
            product *= 1 + square / nu
            if product > 1e100:  # one logarithm serves many rows
                total, product = total + math.log(product), 1.0
    constant = math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - math.log(nu) / 2
    return count * constant - (nu + 1) / 2 * (total + math.log(product))


@inner
def move_tails(at: Coordinates, chain: Chain, tuning: Tuning, squares: Array, rng: Any) -> None:
    """Move nu with lam integrated out, and then draw lam."""
    own, point, i = np.empty(len(squares)), chain.point, at.nu
    for t in range(len(own)):
        chain.variance[t] /= chain.tail_scale[t]
        own[t] = squares[t] / chain.variance[t]
    current = -np.inf
    for turn in range(_STEPS):
        old = point[i]
        point[i] += tuning.steps[i, 0] * jump(rng) if turn else 0.0
        found = log_prior(at.grid, at.log_prior, i, point[i])
        found += _log_student(own, value(at.limits, point, i) + at.nu_shift)
        if turn == 0 or accepts(tuning, i, np.int64(0), found - current, rng):
            current = found
        else:
            point[i] = old
    nu = value(at.limits, point, i) + at.nu_shift
    for t in range(len(own)):
        shape, rate = ((nu + 1) / 2, (nu + own[t]) / 2) if own[t] == own[t] else (nu / 2, nu / 2)
        chain.tail_scale[t] = rate / rng.standard_gamma(shape)
        chain.variance[t] *= chain.tail_scale[t]


@inner
def _mixture(own: Array, logs: Array, h: Array, parts: Array) -> float:
    """Log of the true likelihood of h over the mixture's. Row c of `parts` sums the first c + 1."""
    T, total, product = len(h), 0.0, 1.0
    peak = np.full(T, -np.inf)
    for c in range(len(parts)):
        for t in range(T):
            parts[c, t] = _LOG_HEIGHTS[c] - (logs[t] - h[t] - _MEANS[c]) ** 2 * (
                0.5 / _VARIANCES[c]
            )
            peak[t] = max(peak[t], parts[c, t])
    for c in range(len(parts)):
        for t in range(T):
            parts[c, t] = small_exp(parts[c, t] - peak[t])
        for t in range(T * (c > 0)):
            parts[c, t] += parts[c - 1, t]
    for t in range(T):
        if own[t] == own[t]:
            total -= 0.5 * own[t] * math.exp(-h[t])
        if own[t] > _TINY:
            total -= 0.5 * h[t] + peak[t]
            product *= parts[-1, t]
            if product > 1e100:
                total, product = total - math.log(product), 1.0
    return total - math.log(product)


@inner
def _integrate(sd: float, phi: float, normal: Array, pivots: Array, solved: Array) -> float:
    """The log of the integral of `exp(normal[1] h - normal[0] h^2 / 2)` over the prior of h.

    Leaves the factors of the tridiagonal precision of h, in units of its innovations' sd.
    """
    T, unit = len(pivots), sd * math.sqrt(1 - phi**2)
    squares, log_det, product, inverse, carried = 0.0, -math.log(1 - phi**2), 1.0, 0.0, 0.0
    for t in range(T):
        pivots[t] = 1 + phi**2 * ((0 < t < T - 1) - inverse) + unit**2 * normal[0, t]
        solved[t] = unit * normal[1, t] + phi * carried
        inverse = 1 / pivots[t]
        carried = solved[t] * inverse
        squares += solved[t] * carried
        product *= pivots[t]
        if product > 1e100:
            log_det, product = log_det + math.log(product), 1.0
    return 0.5 * (squares - log_det - math.log(product))


@inner
def move_volatility(
    at: Coordinates, chain: Chain, tuning: Tuning, squares: Array, exact: bool, rng: Any
) -> None:
    """Move `vol_sd` and `vol_persistence` with h integrated out under the mixture, and draw h.

    With `exact`, a Metropolis step then corrects for the mixture.
    """
    T, point = len(squares), chain.point.copy()
    own, logs, parts, normal = np.empty(T), np.zeros(T), np.empty((10, T)), np.zeros((2, T))
    for t in range(T):
        own[t] = squares[t] / chain.tail_scale[t]
        logs[t] = math.log(own[t]) if own[t] > _TINY else 0.0
    before = _mixture(own, logs, chain.log_variance, parts)
    for t in range(T):
        if own[t] > _TINY:
            c, mark = 0, rng.random() * parts[-1, t]
            for other in range(9):
                c += parts[other, t] < mark
            normal[0, t], normal[1, t] = 1 / _VARIANCES[c], (logs[t] - _MEANS[c]) / _VARIANCES[c]
        elif own[t] == own[t]:
            normal[1, t] = -0.5

    pivots, h, a, b, current = np.empty(T), np.empty(T), at.vol_sd, at.vol_persistence, -np.inf
    for turn in range(_STEPS + 2):  # the first and the last only evaluate
        old, moves = (point[a], point[b]), 0 < turn <= _STEPS
        i = a if rng.random() < 0.5 else b
        slot = VOLATILITY - (i == b)
        point[i] += tuning.steps[slot, 0] * jump(rng) if moves else 0.0
        sd, phi = value(at.limits, point, a), value(at.limits, point, b)
        found = _integrate(sd, phi, normal, pivots, h)
        found += log_prior(at.grid, at.log_prior, a, point[a])
        found += log_prior(at.grid, at.log_prior, b, point[b])
        if not moves or accepts(tuning, slot, np.int64(0), found - current, rng):
            current = found
        else:
            point[a], point[b] = old
    later = 0.0
    for t in range(T - 1, -1, -1):
        later = (h[t] + phi * later + math.sqrt(pivots[t]) * rng.standard_normal()) / pivots[t]
        h[t] = later * sd * math.sqrt(1 - phi**2)
    change = _mixture(own, logs, h, parts) - before
    if math.log(rng.random()) < change or (not exact and change == change):
        chain.point[a], chain.point[b] = point[a], point[b]
        for t in range(T):
            chain.log_variance[t] = h[t]
            chain.variance[t] = math.exp(h[t]) * chain.tail_scale[t]
