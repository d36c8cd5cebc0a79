"""The covariance of `w_t = loading_t theta_t` across all periods, and its gradient.

theta is a block of the states, from `first` on, as group g sees them. w_t has p elements, and
element i of period t is at `t p + i`. `loading` is (T, p, the block's size).
"""

import numpy as np

from tvpbayes.kernels.compiling import Array, inner, kernel
from tvpbayes.kernels.lanes import Width, entry, load, store
from tvpbayes.kernels.memory import zeros
from tvpbayes.kernels.panel.dense import FLAT, LANES, add_row, mirror, padded, scale_row
from tvpbayes.kernels.panel.system import States


@kernel
def state_variances(states: States, g: int, first: int, size: int, T: int) -> Array:
    """cov(theta_t), (T, size, size)."""
    out = np.empty((T, size, size))
    for a in range(size):
        for b in range(size):
            decay = states.rate[first + a] * states.rate[first + b]
            out[0, a, b] = states.initial[g, first + a, first + b]
            for t in range(1, T):
                out[t, a, b] = decay * out[t - 1, a, b] + states.shock[g, first + a, first + b]
    return out


@inner
def covariance(states: States, g: int, first: int, loading: Array) -> Array:
    """cov(w), padded."""
    T, p, size = loading.shape
    variances = state_variances(states, g, first, size, T)
    out = zeros(padded(T * p), padded(T * p))
    with_past = zeros(size, padded(T * p))
    for t in range(T):
        for a in range(size):
            scale_row(with_past, a, states.rate[first + a])
            for i in range(p):
                for b in range(size):
                    with_past[a, t * p + i] += variances[t, a, b] * loading[t, i, b]
        for i in range(p):
            for a in range(size):
                add_row(out, t * p + i, loading[t, i, a], with_past, a)
    mirror(out)
    return out


@inner
def sum_lags(
    known: Width, excess: Array, loading: Array, rate: Array, work: Array, sums: Array
) -> None:
    """Add to `sums`, (2, T, size, size), what `add_slopes` needs of `tr(excess d cov(w)) / 2`.

    Reads the lower triangle of `excess` and its diagonal blocks. `work` is (2 size, T p padded).
    `known` is empty, or has p elements to have the loops over them compiled away.
    """
    T = len(loading)
    p = len(known) or loading.shape[1]
    size = loading.shape[2]
    chunks = excess.shape[1] >> 4
    for a in range(size):
        for c in range(chunks):
            store(work, a * chunks + c, 0.0 * load(LANES, excess, c))
            store(work, (size + a) * chunks + c, 0.0 * load(LANES, excess, c))
    for t in range(T - 1, -1, -1):
        for a in range(size):
            decay = rate[a]
            for c in range((t * p + p + 15) >> 4):
                at = a * chunks + c
                lagged = (size + a) * chunks + c
                later = load(LANES, work, at)
                store(work, lagged, later + decay * load(LANES, work, lagged))
                later = decay * later
                for i in range(p):
                    factor = entry(FLAT, loading, (t * p + i) * size, a)
                    later = later + factor * load(LANES, excess, (t * p + i) * chunks + c)
                store(work, at, later)
        for j in range(p):
            for a in range(size):
                plain = work[a, t * p + j]
                by_rate = work[size + a, t * p + j]
                for i in range(p):
                    plain -= 0.5 * loading[t, i, a] * excess[t * p + i, t * p + j]
                for b in range(size):
                    sums[0, t, a, b] += plain * loading[t, j, b]
                    sums[1, t, a, b] += by_rate * loading[t, j, b]


@inner
def add_slopes(sums: Array, states: States, g: int, first: int, out: States) -> None:
    """Add the gradient for the block's rates and covariances."""
    _, T, size, _ = sums.shape
    variances = state_variances(states, g, first, size, T)
    for a in range(size):
        for b in range(size):
            i = first + a
            j = first + b
            slope = 0.0
            for t in range(T - 1, -1, -1):
                out.shock[g, i, j] += slope
                out.rate[i] += (slope * states.rate[j] + sums[1, t, a, b]) * variances[t, a, b]
                out.rate[j] += slope * states.rate[i] * variances[t, a, b]
                slope = states.rate[i] * states.rate[j] * slope + sums[0, t, a, b]
            out.initial[g, i, j] += slope
