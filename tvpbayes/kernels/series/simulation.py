"""Draws of the states, from the prior and from the posterior. See `recursions` for symbols.

Standard normal numbers are passed in, so that a test can recover the exact covariance.
"""

import math

import numpy as np

from tvpbayes.kernels.compiling import Array, inner, kernel
from tvpbayes.kernels.covariance import square_root
from tvpbayes.kernels.lanes import NOTHING, Width, combine, load, store, total
from tvpbayes.kernels.memory import empty, empty_vector
from tvpbayes.kernels.series.kalman import Rows, Systems, row_noise
from tvpbayes.kernels.series.recursions import forward
from tvpbayes.kernels.start import solve_start


@inner
def _shocks(shock: Array, initial: Array, scales: Array, scale: float, normals: Array) -> Array:
    """alpha_1 and then each u_t, from the first s columns of `normals`."""
    T = len(normals)
    s = len(shock)
    out = empty(T, s)
    first = square_root(initial)
    later = square_root(shock)
    for t in range(T):
        for i in range(s):
            value = 0.0
            for j in range(i + 1):
                value += (later[i, j] if t else first[i, j]) * normals[t, j]
            out[t, i] = scale * value * (scales[t, i] if t and len(scales) else 1.0)
    return out


@kernel
def prior_states(
    transition: Array, shock: Array, initial: Array, scales: Array, first: Array, normals: Array
) -> Array:
    """The (T, s) states, from the mean `first` of alpha_1 and (T, s) normals."""
    states = _shocks(shock, initial, scales, 1.0, normals)
    T, s = states.shape
    for i in range(s):
        states[0, i] += first[i]
    for t in range(1, T):
        for i in range(s):
            if len(transition) == 0:
                states[t, i] += states[t - 1, i]
            for j in range(len(transition)):
                states[t, i] += transition[i, j] * states[t - 1, j]
    return states


@kernel
def draw_states(
    width: Width,
    rows: Rows,
    systems: Systems,
    sigma: Array,
    normals: Array,
    readout: Array,
    out: Array,
) -> None:
    """`posterior_paths`, into `out`."""
    y, loading, regressors, flat_start, _ = rows
    T, s = loading.shape
    m = regressors.shape[1] + flat_start.shape[1]
    shaken = empty_vector(T)
    states = empty(T, len(width))
    work = np.zeros((2 * s + 3, len(width)))
    F = 0
    FT = s
    ZERO = 2 * s
    R = 2 * s + 1
    STATE = 2 * s + 2
    level = np.empty(len(readout))
    for d in range(len(sigma)):
        transition = systems.transition[d]
        for i in range(len(transition)):
            for j in range(s):
                work[F + i, j] = work[FT + j, i] = transition[i, j]
        noise = row_noise(rows, systems, d)
        scales = systems.scales[d]
        for t in range(T):
            shaken[t] = y[t] + sigma[d] * math.sqrt(noise[t]) * normals[d, t, s]
        kicks = _shocks(systems.shock[d], systems.initial[d], scales, sigma[d], normals[d])
        _, _, v, precision, zg, _, covs = forward(
            width, NOTHING, shaken, loading, regressors, flat_start, noise, transition,
            systems.shock[d], systems.initial[d], scales, kicks, np.bool_(True),
        )  # fmt: skip
        _, _, mix = solve_start(width, (), v, precision, m)
        for c in range(len(readout)):
            level[c] = 0.0
            for j in range(m):
                level[c] -= readout[c, s + j] * mix[j, m]

        # With the start solved there is one column left, so the lanes now hold states.
        for i in range(len(width)):
            work[STATE, i] = work[R, i] = work[ZERO, i] = 0.0
        for i in range(s):
            for j in range(regressors.shape[1], m):
                work[STATE, i] -= flat_start[i, j - regressors.shape[1]] * mix[j, m]
        state = load(width, work, STATE)
        for t in range(T):
            store(states, t, load(width, work, ZERO))
            for i in range(s):
                states[t, i] = kicks[t, i]
        for t in range(T):
            state = state + load(width, states, t) + v[t, m] * load(width, zg, 2 * t + 1)
            store(states, t, state)
            if len(transition):
                state = combine(width, states, t, work, FT, s)
        for t in range(T - 1, -1, -1):
            if len(transition):
                store(work, R, combine(width, work, R, work, F, s))
            store(states, t, load(width, states, t) + combine(width, work, R, covs, t * s, s))
            r = load(width, work, R)
            u = precision[t] * v[t, m] - total(r * load(width, zg, 2 * t + 1))
            store(work, R, r + u * load(width, zg, 2 * t))
        for t in range(T):
            for c in range(len(readout)):
                value = level[c]
                for i in range(s):
                    value += readout[c, i] * states[t, i]
                out[d, t, c] = value


def posterior_paths(
    rows: Rows, systems: Systems, sigma: Array, normals: Array, readout: Array
) -> Array:
    """One joint draw of `readout @ (alpha_t, start)` for each system, scaled by `sigma`.

    `normals` is (D, T, s + 1), `readout` is (c, s + m), and the result is (D, T, c).

    Every random term is given a simulated mean, and the smoothed mean of that shaken model is an
    exact draw. Unlike a correction to a simulated path, this stays accurate when F is explosive.
    """
    out = np.empty((len(sigma), len(rows.y), len(readout)))
    draw_states(rows.width, rows, systems, sigma, normals, readout, out)
    return out
