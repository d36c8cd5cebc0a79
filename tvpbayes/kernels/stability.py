"""Many responses through one Kalman filter."""

import math

import numpy as np

from tvpbayes.kernels.compiling import Array, kernel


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
    means, P, Pz = np.zeros((s, count)), np.zeros((s, s)), np.empty(s)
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
