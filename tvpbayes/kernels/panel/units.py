"""The part of the linear engine that visits each unit, at a cost of O(T^2 k^2).

B is the covariance of one unit's deviations and errors, (T, T). Its small Kalman filter applies
B^-1 to many columns at once. Psi spreads the unit's basis over the periods, (T, T p). With a fixed
effect, B^-1 is the limit as that effect's variance grows.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array, bare, inner, kernel
from tvpbayes.kernels.lanes import Width, entry, load, store
from tvpbayes.kernels.memory import zeros
from tvpbayes.kernels.panel.autocovariance import add_slopes, sum_lags
from tvpbayes.kernels.panel.columns import Columns, Solution
from tvpbayes.kernels.panel.dense import CHUNK, FLAT, LANES, mirror, padded
from tvpbayes.kernels.panel.errors import add_unit_slopes, carried_cov, cell
from tvpbayes.kernels.panel.system import Dynamics, Panel, States


class UnitFilters(NamedTuple):
    """Every unit's filter. A missing row has zeros throughout.

    Its s states are the v deviations, any fixed effect, and those of AR errors. They move by `phi`,
    and then the last of them by the `companion` of the `lags`, unless there are none.
    """

    z: Array  # (N, T, s)
    gains: Array  # for the next period's states, before the lags have moved them, (N, T, s)
    precision: Array  # (N, T). It is zero in the row that the fixed effect takes up
    phi: Array
    lags: Array
    log_dets: Array  # each unit's log|B|


@bare
def _advance_lags(lags: Array, states: Array) -> None:
    first = len(states) - len(lags)
    error = states[first]
    for i in range(len(lags)):
        states[first + i] = lags[i] * error + (states[first + i + 1] if i + 1 < len(lags) else 0.0)


@bare
def _retreat_lags(lags: Array, scores: Array) -> None:
    """The transpose of `_advance_lags`."""
    first = len(scores) - len(lags)
    head = 0.0
    for i in range(len(lags) - 1, -1, -1):
        head += lags[i] * scores[first + i]
        scores[first + i] = scores[first + i - 1] if i else head


@kernel
def unit_filters(panel: Panel, states: States, dynamics: Dynamics) -> UnitFilters:
    """A fixed effect is exactly diffuse: the unit's first row sets it, and tells nothing else."""
    N, T = panel.y.shape
    v = len(panel.varying)
    ar = dynamics.error_ar
    noise = dynamics.noise_var
    first = len(states.rate) - v
    e = v + panel.fixed
    p = len(ar)
    s = e + p
    lags = ar[: p * (p > 1)]
    carried = carried_cov(ar)
    z = np.zeros((N, T, s))
    gains = np.zeros((N, T, s))
    precision = np.zeros((N, T))
    phi = np.ones(s)
    shock = np.zeros((s, s))
    cov = np.zeros((N, s, s))
    moved = np.empty(s)
    log_dets = np.zeros(N)
    products = np.ones(N)
    diffuse = np.full(N, panel.fixed)
    for i in range(v):
        phi[i] = states.rate[first + i]
        for j in range(v):
            shock[i, j] = states.shock[0, first + i, first + j]
            for n in range(N):
                cov[n, i, j] = states.initial[0, first + i, first + j]
    for i in range(p):
        phi[e + i] = 1.0 if p > 1 else ar[0]
        for j in range(p):
            for n in range(N):
                cov[n, e + i, e + j] = noise[n % len(noise)] * carried[i, j]
    y = panel.y
    X = panel.X
    varying = panel.varying
    factors = dynamics.factors
    scales = panel.scale
    for block in range(0, N, 8):  # neighbours take turns, so that none waits on its own division
        for t in range(T):
            for n in range(block, min(block + 8, N)):
                variance = noise[min(n, len(noise) - 1)] * cell(factors, n, t)
                sets_effect = False
                if p:
                    cov[n, e, e] += variance
                if not np.isnan(y[n, t]):
                    for i in range(e):
                        z[n, t, i] = X[n, t, varying[i]] if i < v else 1.0
                    if p:
                        z[n, t, e] = cell(scales, n, t)
                    variance = 0.0 if p else variance * cell(scales, n, t) ** 2
                    for i in range(s):
                        own = 0.0
                        for j in range(s):
                            own += cov[n, i, j] * z[n, t, j]
                        moved[i], variance = own, variance + own * z[n, t, i]
                    sets_effect = diffuse[n]
                    diffuse[n] = False
                    if sets_effect:
                        for i in range(s):
                            cov[n, i, v] = cov[n, v, i] = -moved[i]
                        cov[n, v, v] = variance
                    else:
                        for i in range(s):
                            gains[n, t, i] = phi[i] * moved[i]
                        precision[n, t], products[n] = 1 / variance, products[n] * variance
                        if not 1e-50 < products[n] < 1e50:  # one logarithm serves many rows
                            log_dets[n] = log_dets[n] + math.log(products[n])
                            products[n] = 1.0
                for i in range(s):
                    for j in range(i + 1):
                        learnt = gains[n, t, i] * gains[n, t, j] * precision[n, t]
                        cov[n, i, j] = phi[i] * phi[j] * cov[n, i, j] + shock[i, j] - learnt
                        cov[n, j, i] = cov[n, i, j]
                for i in range(s):
                    gains[n, t, i] *= precision[n, t]
                if sets_effect:
                    gains[n, t, v] = 1.0
                if p > 1:
                    for i in range(s):
                        _advance_lags(lags, cov[n, i])
                    for i in range(s):
                        _advance_lags(lags, cov[n, :, i])
    for n in range(N):
        log_dets[n] += math.log(products[n])
    return UnitFilters(z, gains, precision, phi, lags, log_dets)


@inner
def _sweeps(
    known: Width, z: Array, gains: Array, precision: Array, phi: Array, lags: Array, matrix: Array,
    state: Array, lower_in: bool, lower_out: bool,
) -> None:  # fmt: skip
    T = len(z)
    v = len(known) or len(phi)
    chunks = matrix.shape[1] >> 4
    p = 0 if len(known) else len(lags)
    for c in range(chunks * v):
        store(state, c, load(LANES, state, chunks * v))
    for t in range(T):
        for c in range((t >> 4) + 1 if lower_in else chunks):
            error = load(LANES, matrix, t * chunks + c)
            for i in range(v):
                error = error - entry(FLAT, z, t * v, i) * load(LANES, state, c * v + i)
            store(matrix, t * chunks + c, entry(FLAT, precision, t, 0) * error)
            for i in range(v):
                kept = entry(FLAT, phi, i, 0) * load(LANES, state, c * v + i)
                store(state, c * v + i, kept + entry(FLAT, gains, t * v, i) * error)
            if p:  # `_advance_lags`
                at = (c + 1) * v - p
                error = load(LANES, state, at)
                for i in range(p):
                    later = load(LANES, state, at + i + 1 if i + 1 < p else chunks * v)
                    store(state, at + i, entry(FLAT, lags, i, 0) * error + later)
    for c in range(chunks * v):
        store(state, c, load(LANES, state, chunks * v))
    for t in range(T - 1, -1, -1):
        for c in range((t >> 4) + 1 if lower_out else chunks):
            if p:  # `_retreat_lags`
                at = (c + 1) * v - p
                head = load(LANES, state, chunks * v)
                for i in range(p - 1, -1, -1):
                    head = head + entry(FLAT, lags, i, 0) * load(LANES, state, at + i)
                    store(state, at + i, load(LANES, state, at + i - 1) if i else head)
            solved = load(LANES, matrix, t * chunks + c)
            for i in range(v):
                solved = solved - entry(FLAT, gains, t * v, i) * load(LANES, state, c * v + i)
            store(matrix, t * chunks + c, solved)
            for i in range(v):
                kept = entry(FLAT, phi, i, 0) * load(LANES, state, c * v + i)
                store(state, c * v + i, kept + entry(FLAT, z, t * v, i) * solved)


@inner
def _apply_inverse(
    filters: UnitFilters, n: int, matrix: Array, state: Array, lower_in: bool, lower_out: bool
) -> None:
    """`matrix = B^-1 matrix`. The flags say which side matters only in its lower triangle.

    `state` has s rows for each chunk of a row of `matrix`, and then one of zeros.
    """
    z = filters.z[n]
    gains = filters.gains[n]
    precision = filters.precision[n]
    phi = filters.phi
    lags = filters.lags
    if len(phi) == 3 and len(lags) == 0:  # the usual sizes are compiled with their loops unrolled
        _sweeps((0, 0, 0), z, gains, precision, phi, lags, matrix, state, lower_in, lower_out)
    elif len(phi) == 2 and len(lags) == 0:
        _sweeps((0, 0), z, gains, precision, phi, lags, matrix, state, lower_in, lower_out)
    else:
        _sweeps((), z, gains, precision, phi, lags, matrix, state, lower_in, lower_out)


@inner
def _add_unit(known: Width, basis: Array, n: int, p: int, inverse: Array, sums: Array) -> None:
    """Add the lower blocks of `Psi' inverse Psi` to `sums`: (T, chunks, p, p) chunks."""
    N = basis.shape[1]
    p = len(known) or p
    chunks = basis.shape[2] >> 4
    for t in range(len(inverse)):
        for c in range((t >> 4) + 1):
            row = load(LANES, inverse, t * chunks + c)
            for j in range(p):
                right = row * load(LANES, basis, (j * N + n) * chunks + c)
                at = ((t * chunks + c) * p + j) * p
                for i in range(p):
                    left = entry(LANES, basis, (i * N + n) * chunks, t)
                    store(sums, at + i, load(LANES, sums, at + i) + left * right)


@inner
def _spread(
    known: Width, basis: Array, n: int, p: int, M: Array, errors: Array, out: Array
) -> None:
    """The lower triangle of `Psi M Psi' + e e'`, with M laid out like the `sums` above."""
    N = basis.shape[1]
    p = len(known) or p
    chunks = basis.shape[2] >> 4
    for t in range(len(out)):
        for c in range((t >> 4) + 1):
            row = entry(LANES, errors, n * chunks, t) * load(LANES, errors, n * chunks + c)
            for j in range(p):
                at = ((t * chunks + c) * p + j) * p
                left = entry(LANES, basis, n * chunks, t) * load(LANES, M, at)
                for i in range(1, p):
                    factor = entry(LANES, basis, (i * N + n) * chunks, t)
                    left = left + factor * load(LANES, M, at + i)
                row = row + left * load(LANES, basis, (j * N + n) * chunks + c)
            store(out, t * chunks + c, row)


@kernel
def solve_units(filters: UnitFilters, rows: Array, out: Array) -> Array:
    """`out[n] = B_n^-1 rows[n]`. Returns each unit's quadratic form. `out` may be empty."""
    z, gains, precision, phi, lags, _ = filters
    N, T, v = z.shape
    state = np.zeros((2, N, v))
    squares = np.zeros(N)
    for block in range(0, N, 8):
        for t in range(T):
            for n in range(block, min(block + 8, N)):
                error = rows[n, t]
                for i in range(v):
                    error -= z[n, t, i] * state[0, n, i]
                for i in range(v):
                    state[0, n, i] = phi[i] * state[0, n, i] + gains[n, t, i] * error
                if len(lags):
                    _advance_lags(lags, state[0, n])
                if len(out):
                    out[n, t] = precision[n, t] * error
                squares[n] += precision[n, t] * error * error
        if len(out):
            for t in range(T - 1, -1, -1):
                for n in range(block, min(block + 8, N)):
                    if len(lags):
                        _retreat_lags(lags, state[1, n])
                    solved = out[n, t]
                    for i in range(v):
                        solved -= gains[n, t, i] * state[1, n, i]
                    for i in range(v):
                        state[1, n, i] = phi[i] * state[1, n, i] + z[n, t, i] * solved
                    out[n, t] = solved
    return squares


@kernel
def information(filters: UnitFilters, columns: Columns, group: Array, g: int) -> Array:
    """H, the sum of `Psi' B^-1 Psi` over a group, padded."""
    N, T, v = filters.z.shape
    p = len(columns.loading)
    basis = columns.data
    chunks = padded(T) >> 4
    always = np.bool_(True)
    inverse = zeros(T, padded(T))
    state = zeros(chunks * v + 1, CHUNK)
    sums = zeros(T * chunks * p * p, CHUNK)
    for n in range(N):
        if group[n] != g:
            continue
        inverse.fill(0.0)
        for t in range(T):
            inverse[t, t] = 1.0
        _apply_inverse(filters, n, inverse, state, always, always)
        if p == 3:
            _add_unit((0, 0, 0), basis, n, p, inverse, sums)
        else:
            _add_unit((), basis, n, p, inverse, sums)
    H = np.zeros((padded(T * p), padded(T * p)))
    for t in range(T):
        for i in range(p):
            for j in range(p):
                for s in range(t + 1):
                    at = ((t * chunks + (s >> 4)) * p + j) * p + i
                    H[t * p + i, s * p + j] = sums[at, s & 15]
    mirror(H)
    return H


@inner
def add_gradient(
    panel: Panel,
    dynamics: Dynamics,
    filters: UnitFilters,
    states: States,
    columns: Columns,
    g: int,
    common_cov: Array,
    errors: Array,
    out: Solution,
) -> None:
    """The gradient for the deviations and the errors of a group's units.

    It is `tr(W dB) / 2` with `W = B^-1 (Psi M Psi' + e e' - B) B^-1`. M is `common_cov`, the
    posterior covariance of the common part, and e is y less that part's mean, from `errors`.
    """
    N, T, own = filters.z.shape
    p = len(columns.loading)
    basis = columns.data
    chunks = padded(T) >> 4
    never = np.bool_(False)
    v = len(panel.varying)
    M = zeros(T * chunks * p * p, CHUNK)
    for t in range(T):
        for i in range(p):
            for j in range(p):
                for s in range(min(padded(t + 1), T)):
                    at = ((t * chunks + (s >> 4)) * p + j) * p + i
                    M[at, s & 15] = common_cov[t * p + i, s * p + j]
    W = zeros(T, padded(T))
    state = zeros(chunks * own + 1, CHUNK)
    work = zeros(2 * v, padded(T))
    sums = np.zeros((2, T, v, v))
    z = np.empty((T, 1, v))
    carried = carried_cov(dynamics.error_ar)
    for n in range(N):
        if panel.group[n] != g:
            continue
        if p == 3:
            _spread((0, 0, 0), basis, n, p, M, errors, W)
        else:
            _spread((), basis, n, p, M, errors, W)
        for t in range(16, T):
            for s in range(t >> 4 << 4):
                W[np.uint64(s), np.uint64(t)] = W[np.uint64(t), np.uint64(s)]
        _apply_inverse(filters, n, W, state, never, never)
        for t in range(T):
            for s in range(t):
                W[t, s], W[s, t] = W[s, t], W[t, s]
            W[t, t] -= 1.0
        _apply_inverse(filters, n, W, state, never, np.bool_(True))
        for t in range(T):
            out.d_noise[n, t] = 0.5 * W[t, t]
            for i in range(v):
                z[t, 0, i] = filters.z[n, t, i]
        sum_lags((0,), W, z, filters.phi, work, sums)
        if len(carried):
            add_unit_slopes(panel, dynamics, carried, n, W, out)
    add_slopes(sums, states, g, len(states.rate) - v, out.slopes)


@kernel
def solve_columns(filters: UnitFilters, chosen: Array, matrices: Array) -> Array:
    """B^-1 times a matrix with T rows, for each `chosen` unit."""
    _, T, count = matrices.shape
    out = np.empty(matrices.shape)
    work = zeros(T, padded(count))
    state = zeros((padded(count) >> 4) * len(filters.phi) + 1, CHUNK)
    never = np.bool_(False)
    for at in range(len(chosen)):
        for t in range(T):
            for c in range(count):
                work[t, c] = matrices[at, t, c]
        _apply_inverse(filters, chosen[at], work, state, never, never)
        for t in range(T):
            for c in range(count):
                out[at, t, c] = work[t, c]
    return out
