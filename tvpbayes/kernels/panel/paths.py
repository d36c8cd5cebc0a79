"""Coefficient paths from the prior, and their covariance with any weighted sum of the rows.

Both are the same recursion on different inputs, at a cost of O(N T). Inputs and results are shaped
(N + 2G + 1, T, k + 1): the units, the groups' norms, their centring, and the population. A result
holds the coefficients and then the time effect.
"""

import numpy as np

from tvpbayes.kernels.compiling import Array, inner, kernel
from tvpbayes.kernels.covariance import square_root
from tvpbayes.kernels.panel.system import Dynamics, Panel, States, assemble, has_covariances


@inner
def _block(matrix: Array, first: int, size: int, root: bool) -> Array:
    block = matrix[first : first + size, first : first + size].copy()
    return square_root(block) if root else block


@inner
def _propagate(rate: Array, initial: Array, shock: Array, inputs: Array, drawn: bool) -> Array:
    T = len(inputs)
    size = len(shock)
    pushes = inputs.copy()
    out = np.zeros((T, size))
    if not drawn:
        for t in range(T - 1, 0, -1):
            for i in range(size):
                pushes[t - 1, i] += rate[i] * pushes[t, i]
    for t in range(T):
        for i in range(size):
            value = rate[i] * out[t - 1, i] if t else 0.0
            for j in range(size):
                value += (shock[i, j] if t else initial[i, j]) * pushes[t, j]
            out[t, i] = value
    return out


@kernel
def effects(panel: Panel, states: States, inputs: Array, drawn: bool) -> Array:
    """A draw with a start of zero if `drawn`, from standard normal `inputs`.

    Otherwise the covariance with the sum whose weights on the states are `inputs`.
    """
    N = len(panel.group)
    k = panel.X.shape[2]
    v = len(panel.varying)
    sizes = np.bincount(panel.group)
    T = inputs.shape[1]
    out = np.zeros(inputs.shape)
    G = len(sizes)
    blocks = [(0, k + 1 + 2 * v, v, 0, N), (0, 0, k + 1, len(inputs) - 1, 1)]
    for g in range(G):
        blocks.append((g, k + 1, v, N + g, 1))
        if not drawn:  # a draw's centring is the mean of its deviations, below
            blocks.append((g, k + 1 + v, v, N + G + g, 1))
    for g, first, size, row, count in blocks:
        initial = _block(states.initial[g], first, size, drawn)
        shock = _block(states.shock[g], first, size, drawn)
        for n in range(row, row + count):
            path = _propagate(states.rate[first:], initial, shock, inputs[n], drawn)
            for t in range(T):
                for i in range(size):
                    out[n, t, states.columns[first + i]] = path[t, i]
    flat = out.reshape((len(out), T * (k + 1)))
    for n in range(N * (drawn and not panel.latent)):
        share = 1 / sizes[panel.group[n]]
        centring = N + G + panel.group[n]
        for i in range(T * (k + 1)):
            flat[centring, i] -= share * flat[n, i]
    for g in range(G):
        for i in range(T * (k + 1)):
            flat[N + g, i] += flat[N + 2 * G, i]
    for n in range(N):
        norm = N + panel.group[n]
        for i in range(T * (k + 1)):
            flat[n, i] += flat[norm, i] + flat[norm + G, i]
    return out


@kernel
def prior_paths(panel: Panel, dynamics: Dynamics, normals: Array, start_normals: Array) -> Array:
    """A draw from a start of zero, or of mean zero if it is proper. NaN without covariances."""
    if not has_covariances(dynamics):
        return np.full(normals.shape, np.nan)
    out = effects(panel, assemble(panel, dynamics), normals, np.bool_(True))
    root = square_root(dynamics.start_cov)
    rows = out.reshape((-1, out.shape[2]))
    for i in range(len(root)):
        for j in range(i + 1):
            for row in range(len(rows)):
                rows[row, i] += root[i, j] * start_normals[j]
    return out


@kernel
def state_weights(panel: Panel, weights: Array, periods: int) -> Array:
    """The inputs of `effects` over `periods`, for a sum of rows with the (N, T) `weights`."""
    N, T, k = panel.X.shape
    G = len(np.bincount(panel.group))
    out = np.zeros((N + 2 * G + 1, periods, k + 1))
    for n in range(N):
        for t in range(T):
            if weights[n, t] == 0.0:
                continue
            out[N + 2 * G, t, k] += weights[n, t]
            for j in range(k):
                out[N + 2 * G, t, j] += weights[n, t] * panel.X[n, t, j]
            for i, j in enumerate(panel.varying):
                for row in (n, N + panel.group[n], N + G + panel.group[n]):
                    out[row, t, i] += weights[n, t] * panel.X[n, t, j]
    return out


@kernel
def signal(X: Array, paths: Array) -> Array:
    """The rows without their own noise, (N, T), from a result of `effects`."""
    N, T, k = X.shape
    out = np.empty((N, T))
    for n in range(N):
        for t in range(T):
            value = paths[n, t, k]
            for j in range(k):
                value += X[n, t, j] * paths[n, t, j]
            out[n, t] = value
    return out
