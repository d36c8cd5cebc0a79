"""The inner loops of the stability statistics. Each runs along many responses at once."""

import math

import numpy as np

from tvpbayes.kernels.compiling import Array, kernel
from tvpbayes.kernels.lanes import small_exp


@kernel
def whiten(loading: Array, elapsed: Array, columns: Array) -> Array:
    """The standardized one-step errors of each of the (T, c) `columns`.

    The model is `y_t = z_t' alpha_t + N(0, 1)`, where z is `loading`, (T, s), and alpha is a
    standard random walk from zero that takes `elapsed[t]` steps before row t. With V the
    covariance of y, the result is `V^(-1/2) columns`.
    """
    T, s = loading.shape
    count = columns.shape[1]
    out = np.empty((T, count))
    means = np.zeros((s, count))
    P = np.zeros((s, s))
    Pz = np.empty(s)
    for t in range(T):
        f = 1.0
        for i in range(s):
            P[i, i] += elapsed[t]
            Pz[i] = 0.0
            for j in range(s):
                Pz[i] += P[i, j] * loading[t, j]
            f += loading[t, i] * Pz[i]
        scale = 1.0 / math.sqrt(f)
        for c in range(count):
            out[t, c] = scale * columns[t, c]
        for i in range(s):
            Pz[i] *= scale
            weight = scale * loading[t, i]
            for c in range(count):
                out[t, c] -= weight * means[i, c]
        for i in range(s):
            weight = Pz[i]
            for c in range(count):
                means[i, c] += weight * out[t, c]
            for j in range(s):
                P[i, j] -= weight * Pz[j]
    return out


@kernel
def break_statistics(
    saved: Array, total: Array, degrees: Array, grid: Array
) -> tuple[Array, Array]:
    """MW, EW and QLR as (3, len(grid), n), and the (breaks, n) F statistics at the last lam.

    Sums of squares come as coefficients of 1, lam and lam^2: `saved`, (3, breaks, n), is what each
    break takes off `total`, (3, n). F is `degrees * saved / (total - saved)`.
    """
    _, breaks, n = saved.shape
    out = np.zeros((3, len(grid), n))
    F = np.empty((breaks, n))
    whole = np.empty(n)
    for g in range(len(grid)):
        lam = grid[g]
        mean = out[0, g]
        exponential = out[1, g]
        peak = out[2, g]
        for i in range(n):
            whole[i] = total[0, i] + lam * (total[1, i] + lam * total[2, i])
        for b in range(breaks):
            factor = degrees[b]
            for i in range(n):
                gain = saved[0, b, i] + lam * (saved[1, b, i] + lam * saved[2, b, i])
                # After a break with no noise, all that is left is rounding error of either sign.
                F[b, i] = factor * gain / max(whole[i] - gain, 1e-15 * whole[i])
            for i in range(n):
                mean[i] += F[b, i]
                peak[i] = max(peak[i], F[b, i])
        for b in range(breaks):
            for i in range(n):
                exponential[i] += small_exp(0.5 * (F[b, i] - peak[i]))  # so it cannot overflow
        for i in range(n):
            mean[i] /= breaks
            exponential[i] = 0.5 * peak[i] + math.log(exponential[i] / breaks)
    return out, F
