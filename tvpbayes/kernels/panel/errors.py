"""Each unit's own errors: `scale_nt u_nt`, where u is an AR(p) with innovations e.

The innovations have the variances D, which are `noise_var` times `factors`. Errors before period 1
are stationary at `noise_var`, and add a *carried* part to the first p innovations. Those sums are
the *pushes*, with covariance M, and `u = L pushes` for a lower triangular L.
"""

import math

import numpy as np

from tvpbayes.kernels.compiling import Array, inlined, inner, kernel
from tvpbayes.kernels.covariance import square_root
from tvpbayes.kernels.panel.columns import Solution
from tvpbayes.kernels.panel.system import Dynamics, Panel
from tvpbayes.kernels.series.stationary import stationary_cov, stationary_cov_gradient


@inlined
def cell(table: Array, n: int, t: int) -> float:
    """An empty table is all ones."""
    return table[n, t] if len(table) else 1.0


@kernel
def companion(ar: Array) -> Array:
    """The transition of p states: u_t, and what the errors so far will add to the next ones."""
    out = np.zeros((len(ar), len(ar)))
    for i in range(len(ar)):
        out[i, 0] = ar[i]
        if i:
            out[i - 1, i] = 1.0
    return out


@kernel
def carried_cov(ar: Array) -> Array:
    """That of the carried part, for a `noise_var` of 1. NaN unless the errors are stationary."""
    shock = np.zeros((len(ar), len(ar)))
    if len(ar) == 0:
        return shock
    shock[0, 0] = 1.0
    cov = stationary_cov(companion(ar), shock)
    cov[0, 0] -= 1.0
    return cov


@kernel
def carry_on(ar: Array, rows: Array) -> None:
    """Multiply each row by L."""
    for t in range(rows.shape[1]):
        for lag in range(min(len(ar), t)):
            for n in range(len(rows)):
                rows[n, t] += ar[lag] * rows[n, t - 1 - lag]


@inner
def _carry_back(ar: Array, rows: Array) -> None:
    """Multiply each row by L'."""
    for t in range(rows.shape[1] - 1, -1, -1):
        for lag in range(min(len(ar), t)):
            for n in range(len(rows)):
                rows[n, t - 1 - lag] += ar[lag] * rows[n, t]


@kernel
def own_errors(panel: Panel, dynamics: Dynamics, inputs: Array, periods: int, drawn: bool) -> Array:
    """e and u over `periods`, stacked. Innovations after the sample are left out.

    If `drawn` they are a draw, from (N, T + p) standard normal `inputs`. Otherwise they are the
    covariances with the sum whose weights on u are `inputs`, which may be as long as `periods`.
    """
    N, T = panel.y.shape
    ar = dynamics.error_ar
    noise_var = dynamics.noise_var
    out = np.zeros((2, N, periods))
    own = inputs.copy()
    carried = carried_cov(ar)
    if drawn:
        carried = square_root(carried) if carried.sum() == carried.sum() else carried
    else:
        _carry_back(ar, own)
    for n in range(N):
        noise = noise_var[n % len(noise_var)]
        for t in range(T):
            variance = noise * cell(dynamics.factors, n, t)
            out[0, n, t] = out[1, n, t] = (math.sqrt(variance) if drawn else variance) * own[n, t]
        for i in range(min(len(ar), periods)):
            for j in range(min(len(ar), own.shape[1])):
                push = math.sqrt(noise) * own[n, T + j] if drawn else noise * own[n, j]
                out[1, n, i] += carried[i, j] * push
    carry_on(ar, out[1])
    return out


@inner
def add_unit_slopes(
    panel: Panel, dynamics: Dynamics, carried: Array, n: int, W: Array, out: Solution
) -> None:
    """Fill in `d_errors` and `d_lags` for unit n, where the gradient is `tr(W dB) / 2`.

    Reads the lower triangle of W. With S the scales and `Q = L' S W S L`, the gradient for M is
    Q / 2, and that for lag l is `tr(Q J^l L M)`, where J delays by one period.
    """
    T = len(W)
    ar = dynamics.error_ar
    noise = dynamics.noise_var[n % len(dynamics.noise_var)]
    half = np.empty((T, T))
    Q = np.empty((T, T))
    with_pushes = np.zeros((T, T))
    for t in range(T):
        for s in range(T):
            half[t, s] = W[max(t, s), min(t, s)] * cell(panel.scale, n, s)
    _carry_back(ar, half)
    for t in range(T):
        for s in range(T):
            Q[t, s] = half[s, t] * cell(panel.scale, n, s)
    _carry_back(ar, Q)
    for t in range(T):
        out.d_errors[0, n, t], out.d_errors[1, n, t] = 0.5 * Q[t, t], half[t, t]
        with_pushes[t, t] = noise * cell(dynamics.factors, n, t)
    for i in range(min(len(ar), T)):
        for j in range(min(len(ar), T)):
            with_pushes[i, j] += noise * carried[i, j]
            out.d_lags[n, i, j] = 0.5 * Q[i, j]
    carry_on(ar, with_pushes)
    for lag in range(len(ar)):
        for t in range(T):
            for s in range(lag + 1, T):
                out.d_lags[n, lag, -1] += Q[t, s] * with_pushes[t, s - lag - 1]


@inner
def pull_back_errors(panel: Panel, dynamics: Dynamics, out: Solution, slopes: Dynamics) -> None:
    """Fill in the `slopes` for `noise_var`, `factors` and `error_ar`."""
    N, T = out.d_noise.shape
    ar = dynamics.error_ar
    p = len(dynamics.error_ar)
    cov = carried_cov(ar)
    d_cov = np.zeros((p, p))
    for n in range(N):
        at = n % len(dynamics.noise_var)
        for t in range(T):
            slope = out.d_errors[0, n, t] if p else out.d_noise[n, t] * cell(panel.scale, n, t) ** 2
            slopes.noise_var[at] += slope * cell(dynamics.factors, n, t)
            if len(dynamics.factors):
                slopes.factors[n, t] = slope * dynamics.noise_var[at]
        for i in range(p):
            slopes.error_ar[i] += out.d_lags[n, i, p]
            for j in range(p):
                slopes.noise_var[at] += out.d_lags[n, i, j] * cov[i, j]
                d_cov[i, j] += out.d_lags[n, i, j] * dynamics.noise_var[at]
    if p:
        cov[0, 0] += 1.0
        d_transition = stationary_cov_gradient(companion(ar), cov, d_cov)[0]
        for i in range(p):
            slopes.error_ar[i] += d_transition[i, 0]
