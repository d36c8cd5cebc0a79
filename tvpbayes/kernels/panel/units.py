"""The part of the linear engine that visits each unit, at a cost of O(T^2 k^2).

B is the covariance of one unit's deviations and noise, (T, T). Its small Kalman filter applies
B^-1 to many columns at once. Psi spreads the unit's basis over the periods, (T, T p).
"""

import math
from typing import NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array, inner, kernel
from tvpbayes.kernels.lanes import Width, entry, load, store
from tvpbayes.kernels.memory import zeros
from tvpbayes.kernels.panel.autocovariance import add_slopes, sum_lags
from tvpbayes.kernels.panel.columns import Columns, Solution
from tvpbayes.kernels.panel.dense import CHUNK, FLAT, LANES, mirror, padded
from tvpbayes.kernels.panel.system import Panel, States


class UnitFilters(NamedTuple):
    """Every unit's filter. A missing row has zeros throughout."""

    z: Array  # (N, T, v)
    gains: Array  # for the next period's deviations, (N, T, v)
    precision: Array  # (N, T)
    phi: Array
    log_det: float  # the sum of log|B|


@kernel
def unit_filters(panel: Panel, states: States, noise: Array) -> UnitFilters:
    (N, T), v = panel.y.shape, len(panel.varying)
    first = len(states.rate) - v
    z, gains, precision = np.zeros((N, T, v)), np.zeros((N, T, v)), np.zeros((N, T))
    phi, shock, cov, log_det = np.empty(v), np.empty((v, v)), np.empty((N, v, v)), 0.0
    for i in range(v):
        phi[i] = states.rate[first + i]
        for j in range(v):
            shock[i, j] = states.shock[0, first + i, first + j]
            for n in range(N):
                cov[n, i, j] = states.initial[0, first + i, first + j]
    for block in range(0, N, 8):  # neighbours take turns, so that none waits on its own division
        for t in range(T):
            for n in range(block, min(block + 8, N)):
                variance = noise[n]
                if not np.isnan(panel.y[n, t]):
                    for i in range(v):
                        z[n, t, i] = panel.X[n, t, panel.varying[i]]
                    for i in range(v):
                        moved = 0.0
                        for j in range(v):
                            moved += cov[n, i, j] * z[n, t, j]
                        variance += moved * z[n, t, i]
                        gains[n, t, i] = phi[i] * moved
                    precision[n, t] = 1 / variance
                    log_det += math.log(variance)
                for i in range(v):
                    for j in range(i + 1):
                        learnt = gains[n, t, i] * gains[n, t, j] * precision[n, t]
                        cov[n, i, j] = phi[i] * phi[j] * cov[n, i, j] + shock[i, j] - learnt
                        cov[n, j, i] = cov[n, i, j]
                for i in range(v):
                    gains[n, t, i] *= precision[n, t]
    return UnitFilters(z, gains, precision, phi, log_det)


@inner
def _sweeps(
    known: Width, z: Array, gains: Array, precision: Array, phi: Array, matrix: Array, state: Array,
    lower_in: bool, lower_out: bool,
) -> None:  # fmt: skip
    T, v, chunks = len(z), len(known) or len(phi), matrix.shape[1] >> 4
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
    for c in range(chunks * v):
        store(state, c, load(LANES, state, chunks * v))
    for t in range(T - 1, -1, -1):
        for c in range((t >> 4) + 1 if lower_out else chunks):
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

    `state` has v rows for each chunk of a row of `matrix`, and then one of zeros.
    """
    z, gains, precision, phi = filters.z[n], filters.gains[n], filters.precision[n], filters.phi
    if len(phi) == 3:  # the usual sizes are compiled with their loops unrolled
        _sweeps((0, 0, 0), z, gains, precision, phi, matrix, state, lower_in, lower_out)
    elif len(phi) == 2:
        _sweeps((0, 0), z, gains, precision, phi, matrix, state, lower_in, lower_out)
    else:
        _sweeps((), z, gains, precision, phi, matrix, state, lower_in, lower_out)


@inner
def _add_unit(known: Width, basis: Array, n: int, p: int, inverse: Array, sums: Array) -> None:
    """Add the lower blocks of `Psi' inverse Psi` to `sums`: (T, chunks, p, p) chunks."""
    N, p, chunks = basis.shape[1], len(known) or p, basis.shape[2] >> 4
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
    N, p, chunks = basis.shape[1], len(known) or p, basis.shape[2] >> 4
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
def solve_units(filters: UnitFilters, rows: Array, out: Array) -> float:
    """`out[n] = B_n^-1 rows[n]`. Returns the sum of the quadratic forms."""
    z, gains, precision, phi, _ = filters
    N, T, v = z.shape
    state, squares = np.zeros((2, N, v)), 0.0
    for block in range(0, N, 8):
        for t in range(T):
            for n in range(block, min(block + 8, N)):
                error = rows[n, t]
                for i in range(v):
                    error -= z[n, t, i] * state[0, n, i]
                for i in range(v):
                    state[0, n, i] = phi[i] * state[0, n, i] + gains[n, t, i] * error
                out[n, t] = precision[n, t] * error
                squares += out[n, t] * error
        for t in range(T - 1, -1, -1):
            for n in range(block, min(block + 8, N)):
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
    (N, T, v), p, basis = filters.z.shape, len(columns.loading), columns.data
    chunks, always = padded(T) >> 4, np.bool_(True)
    inverse, state = zeros(T, padded(T)), zeros(chunks * v + 1, CHUNK)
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
    filters: UnitFilters,
    states: States,
    columns: Columns,
    group: Array,
    g: int,
    common_cov: Array,
    errors: Array,
    out: Solution,
) -> None:
    """The gradient for the deviations and the noise of a group's units.

    It is `tr(W dB) / 2` with `W = B^-1 (Psi M Psi' + e e' - B) B^-1`. M is `common_cov`, the
    posterior covariance of the common part, and e is y less that part's mean, from `errors`.
    """
    (N, T, v), p, basis = filters.z.shape, len(columns.loading), columns.data
    chunks, never = padded(T) >> 4, np.bool_(False)
    M = zeros(T * chunks * p * p, CHUNK)
    for t in range(T):
        for i in range(p):
            for j in range(p):
                for s in range(min(padded(t + 1), T)):
                    at = ((t * chunks + (s >> 4)) * p + j) * p + i
                    M[at, s & 15] = common_cov[t * p + i, s * p + j]
    W, state = zeros(T, padded(T)), zeros(chunks * v + 1, CHUNK)
    work, sums = zeros(2 * v, padded(T)), np.zeros((2, T, v, v))
    for n in range(N):
        if group[n] != g:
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
        sum_lags((0,), W, filters.z[n].reshape((T, 1, v)), filters.phi, work, sums)
    add_slopes(sums, states, g, len(states.rate) - v, out.slopes)


@kernel
def solve_columns(filters: UnitFilters, chosen: Array, matrices: Array) -> Array:
    """B^-1 times a matrix with T rows, for each `chosen` unit."""
    _, T, count = matrices.shape
    out, work = np.empty(matrices.shape), zeros(T, padded(count))
    state, never = zeros((padded(count) >> 4) * len(filters.phi) + 1, CHUNK), np.bool_(False)
    for at in range(len(chosen)):
        for t in range(T):
            for c in range(count):
                work[t, c] = matrices[at, t, c]
        _apply_inverse(filters, chosen[at], work, state, never, never)
        for t in range(T):
            for c in range(count):
                out[at, t, c] = work[t, c]
    return out
