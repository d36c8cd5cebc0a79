"""The paper's approximate filter (section III), at a cost of O(N T).

After each step the covariance between any two units is replaced by its average over all pairs
(eq. 40). That leaves one common matrix P, over [coefficients, time effect], and a matrix A_n for
each unit. Arrays over the units hold them along their padded rows.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array, inner, kernel
from tvpbayes.kernels.lanes import load, store
from tvpbayes.kernels.panel.columns import Columns, Solution, begin, estimate_start
from tvpbayes.kernels.panel.dense import (
    LANES,
    add_row,
    dot_rows,
    invert_one_plus,
    padded,
    product,
    scale_row,
)
from tvpbayes.kernels.panel.moments import StateMoments
from tvpbayes.kernels.panel.system import Dynamics, Panel, States


class Averaged(NamedTuple):
    """The filter after each period, given the start, for the c = k + 1 columns [basis, y]."""

    log_det: float
    gram: Array  # so far, (T, c, c)
    mean: Array  # (T, k + 1, c)
    cov: Array  # P, (T, k + 1, k + 1)
    unit_mean: Array  # (T, v c, N padded)
    unit_cov: Array  # A, (T, v v, N padded)


@inner
def _add_each(out: Array, i: int, factor: float, a: Array, j: int, b: Array, m: int) -> None:
    """`out[i] += factor * a[j] * b[m]`."""
    chunks = out.shape[1] >> 4
    for c in range(chunks):
        term = factor * load(LANES, a, j * chunks + c) * load(LANES, b, m * chunks + c)
        store(out, i * chunks + c, load(LANES, out, i * chunks + c) + term)


@kernel
def run(panel: Panel, states: States, columns: Columns, keep: bool) -> Averaged:
    """Without `keep`, only the last period is returned."""
    N, T, k = panel.X.shape
    z = panel.varying
    v = len(panel.varying)
    c = k + 1
    width = padded(N)
    own = len(states.rate) - v
    kept = T if keep else 1
    phi = states.rate[own:]
    shock = states.shock[0]
    omega = states.initial[0, own:, own:].copy()
    grams = np.zeros((kept, c, c))
    means = np.zeros((kept, c, c))
    covs = np.zeros((kept, c, c))
    unit_means = np.zeros((kept, v * c, width))
    unit_covs = np.zeros((kept, v * v, width))
    gram = np.zeros((c, c))
    mean = np.zeros((c, c))
    P = np.zeros((padded(c), padded(c)))
    deviation = np.zeros((v * c, width))
    A = np.zeros((v * v, width))
    H = np.zeros(P.shape)
    h = np.zeros(P.shape)
    average = np.zeros((v, c))
    x = np.zeros((c, width))
    error = np.zeros((c, width))
    weighted = np.zeros((2 * c, width))
    moved = np.zeros((v, width))
    gain = np.zeros((2 * v, width))
    work = np.zeros((3, width))
    ONE = np.int64(0)
    PRECISION = np.int64(1)
    QUADRATIC = np.int64(2)
    never = np.bool_(False)
    for n in range(N):
        work[ONE, n] = 1.0
    for i in range(v * v):
        add_row(A, i, omega[i // v, i % v], work, ONE)
    log_det = 0.0
    for t in range(T):
        # Extrapolation
        for i in range(c):
            P[i, k] = P[k, i] = mean[k, i] = 0.0
            for j in range(c):
                P[i, j] += shock[i, j] if t else states.initial[0, i, j]
        for i in range(v * (t > 0)):
            for j in range(c):
                centre = dot_rows(deviation, i * c + j, work, ONE) / N
                mean[z[i], j] += centre
                add_row(deviation, i * c + j, -centre, work, ONE)
                scale_row(deviation, i * c + j, phi[i])
            for j in range(v):
                centre = dot_rows(A, i * v + j, work, ONE) / N
                P[z[i], z[j]] += (1 - phi[i] * phi[j]) * centre / N
                spill = (phi[i] + phi[j] - 2 * phi[i] * phi[j]) / N
                scale_row(A, i * v + j, phi[i] * phi[j] + spill)
                add_row(A, i * v + j, shock[own + i, own + j] - spill * centre, work, ONE)

        # Forecasting, eqs 41 and 42
        for n in range(N):
            seen = not np.isnan(panel.y[n, t])
            for j in range(c):
                x[j, n] = (panel.X[n, t, j] if j < k else 1.0) if seen else 0.0
                error[j, n] = columns.data[j + (j == k), n, t]
        moved.fill(0.0)
        scale_row(work, QUADRATIC, 0.0)
        for i in range(v):
            for j in range(v):
                _add_each(moved, i, 1.0, A, i * v + j, x, z[j])
            _add_each(work, QUADRATIC, 1.0, moved, i, x, z[i])
        negative = False
        for n in range(N):
            # Averaging can leave A_n indefinite and this below zero, while F is still positive.
            variance = work[QUADRATIC, n] + columns.noise[n]
            work[PRECISION, n] = x[k, n] / variance
            log_det += x[k, n] * math.log(abs(variance))
            negative ^= variance < 0.0
        weighted.fill(0.0)
        for j in range(c):
            for i in range(k):
                add_row(error, j, -mean[i, j], x, i)
            for i in range(v):
                _add_each(error, j, -1.0, deviation, i * c + j, x, z[i])
            _add_each(weighted, j, 1.0, x, j, work, PRECISION)
        for i in range(c):
            for j in range(c):
                H[i, j], h[i, j] = dot_rows(weighted, i, x, j), dot_rows(weighted, i, error, j)
        inverse, log_step = invert_one_plus(P, H, np.bool_(negative))
        log_det += log_step
        S = product(inverse, P, np.bool_(True))
        shift = product(S, h, never)

        # Revision. `weighted` becomes F^-1 times the errors, above S x.
        gain.fill(0.0)
        scale_row(work, QUADRATIC, 0.0)
        for j in range(c):
            for i in range(c):
                mean[i, j] += shift[i, j]
                add_row(weighted, c + j, -shift[i, j], weighted, i)
            _add_each(weighted, c + j, 1.0, error, j, work, PRECISION)
            for i in range(c):
                gram[i, j] += dot_rows(error, i, weighted, c + j)
            for i in range(v):
                _add_each(deviation, i * c + j, 1.0, moved, i, weighted, c + j)
        for j in range(c):
            scale_row(weighted, j, 0.0)
            for i in range(c):
                P[i, j] = S[i, j]
                add_row(weighted, j, S[i, j], x, i)
            _add_each(work, QUADRATIC, 1.0, weighted, j, x, j)
        for i in range(v):
            _add_each(gain, i, 1.0, moved, i, work, PRECISION)
            _add_each(gain, v + i, 1.0, gain, i, work, QUADRATIC)
            for j in range(c):
                average[i, j] = dot_rows(gain, i, weighted, j) / N
                P[z[i], j] -= average[i, j]
                P[j, z[i]] -= average[i, j]

        # Eqs 43-45: the average over pairs goes to P, and A_n keeps each unit's variance exact.
        for i in range(v):
            for j in range(v):
                pairs = -dot_rows(gain, v + i, gain, j)
                for m in range(c):
                    pairs += N * average[i, m] * dot_rows(gain, j, x, m)
                pairs /= N * (N - 1)
                P[z[i], z[j]] += pairs
                at = i * v + j
                add_row(A, at, average[i, z[j]] + average[j, z[i]] - pairs, work, ONE)
                _add_each(A, at, -1.0, gain, i, moved, j)
                _add_each(A, at, 1.0, gain, v + i, gain, j)
                _add_each(A, at, -1.0, gain, i, weighted, z[j])
                _add_each(A, at, -1.0, gain, j, weighted, z[i])
        if keep or t == T - 1:
            at = t * keep
            for i in range(c):
                for j in range(c):
                    grams[at, i, j], means[at, i, j] = gram[i, j], mean[i, j]
                    covs[at, i, j] = P[i, j]
            for i in range(v * c):
                add_row(unit_means[at], i, 1.0, deviation, i)
            for i in range(v * v):
                add_row(unit_covs[at], i, 1.0, A, i)
    return Averaged(log_det, grams, means, covs, unit_means, unit_covs)


@kernel
def solve(panel: Panel, dynamics: Dynamics, kind: int, depth: int) -> tuple[Columns, Solution]:
    """The terms and the start; no `depth` goes further."""
    states, columns, out = begin(panel, dynamics)
    if np.isnan(out.terms[0]):
        return columns, out
    averaged = run(panel, states, columns, np.bool_(False))
    k = len(columns.centre)
    gram = averaged.gram[0]
    out.terms[0] = averaged.log_det
    estimate_start(gram, columns, out)
    squares = 0.0
    for i in range(k + 1):
        for j in range(k + 1):
            squares += out.mix[i, k] * gram[i, j] * out.mix[j, k]
    out.terms[2] += squares if squares >= 0.0 else np.nan
    return columns, out


def moments(
    panel: Panel, states: States, columns: Columns, first: int, smoothed: bool
) -> StateMoments:
    """Filtered only. The norm and centring states carry the average of the units' own parts."""
    N, _, k = panel.X.shape
    v = len(panel.varying)
    _, *kept = run(panel, states, columns, True)
    gram, walk_mean, walk_cov, unit_mean, unit_cov = (part[first:] for part in kept)
    h = len(gram)
    c = k + 1
    unit_mean = np.moveaxis(unit_mean[..., :N], -1, 0).reshape(N, h, v, c)
    unit_cov = np.moveaxis(unit_cov[..., :N], -1, 0).reshape(N, h, v, v)
    centre = unit_mean.mean(axis=0)
    average = unit_cov.mean(axis=0)
    mean = np.zeros((h, c + 2 * v, c))
    cov = np.zeros((h, c + 2 * v, c + 2 * v))
    cross = np.zeros((N, h, v, c + 2 * v))
    mean[:, :c] = walk_mean
    mean[:, c : c + v] = centre
    cov[:, :c, :c] = walk_cov
    for block, sign in ((slice(c, c + v), 1 / N), (slice(c + v, None), -1 / N)):
        cov[:, block, block] = sign * average
        cross[..., block] = sign * (unit_cov - average)
    return StateMoments(gram, mean[None], cov[None], unit_mean - centre, cross, unit_cov)
