"""What every engine starts from and ends with: orthonormal regressors, and GLS for the start.

The regressors become an orthonormal basis, and y its least squares residual, so that neither their
units nor a large mean costs digits. The start is then `centre + lift @ gamma`.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array, inner, kernel
from tvpbayes.kernels.covariance import square_root
from tvpbayes.kernels.memory import zeros
from tvpbayes.kernels.panel.dense import add_row, dot_rows, padded, scale_row
from tvpbayes.kernels.panel.system import Dynamics, Panel, States, assemble, is_possible
from tvpbayes.kernels.start import PROFILE, SCALE_FREE

# How far an engine goes.
TERMS = 0
RESIDUALS = 1
GRADIENT = 2


class Columns(NamedTuple):
    """The data in the orthonormal basis. Missing rows are zero."""

    data: Array  # the basis, what it leaves of a constant, and y: (k + 2, N, T padded)
    loading: Array  # [x, 1] in terms of the first p of those, (p, k + 1)
    lift: Array  # (k, k)
    centre: Array  # (k,)
    # A proper start, as k rows of [basis, y] with unit variance. Under a flat start there are none;
    # but fixed effects leave the intercept's start without a say, so one row gives it any prior.
    prior: Array
    noise: Array  # (N,)
    observed: int  # the rows, less any fixed effects
    log_det: float  # log|X'X|
    prior_log_det: float


class Solution(NamedTuple):
    """What an engine fills in. V is the covariance of y given the start."""

    terms: Array  # log|V|, log|S| and RSS
    mix: Array  # (k + 1, k + 1): a root of cov(gamma), beside the column (-gamma, 1)
    residual: Array  # V^-1 times the GLS residual, (N, T)
    d_noise: Array  # the gradient for each row's noise variance, (N, T)
    # With AR errors: that for each innovation's variance, and the diagonal of L' S W, (2, N, T);
    d_errors: Array
    d_lags: Array  # and each unit's for its carried covariance, beside that for the lags
    slopes: States


@inner
def _invert_upper(R: Array, size: int) -> Array:
    """The inverse of the upper triangular `R[:size, :size]`."""
    out = np.zeros((size, size))
    for j in range(size):
        for i in range(j + 1):
            value = 1.0 * (i == j)
            for c in range(i, j):
                value -= out[i, c] * R[c, j]
            out[i, j] = value / R[j, j]
    return out


@inner
def _inverse_root(cov: Array) -> tuple[Array, float]:
    """An upper triangular U with `U' cov U = I`, and log|cov|, which is NaN if that is singular."""
    root = square_root(cov)
    log_det = 0.0
    for j in range(len(cov)):
        log_det += 2 * math.log(root[j, j]) if root[j, j] > 0.0 else np.nan
    return _invert_upper(root.T.copy(), len(cov)), log_det


@kernel
def prepare(panel: Panel, dynamics: Dynamics) -> Columns:
    """By modified Gram-Schmidt. A column that adds nothing to the earlier ones becomes zero."""
    N, T, k = panel.X.shape
    flat = zeros(k + 2, N * padded(T))
    data = flat.reshape((k + 2, N, padded(T)))
    noise = np.empty(N)
    observed = 0
    for n in range(N):
        noise[n] = dynamics.noise_var[n % len(dynamics.noise_var)]
        earlier = observed
        for t in range(T):
            if not np.isnan(panel.y[n, t]):
                observed += 1
                for j in range(k):
                    data[j, n, t] = panel.X[n, t, j]
                data[k, n, t], data[k + 1, n, t] = panel.time_effect, panel.y[n, t]
        observed -= panel.fixed and observed > earlier
    R = np.zeros((k + 1, k + 2))
    p = k
    log_det = 0.0
    for j in range(k + 1):
        left = dot_rows(flat, j, flat, j)
        before = 0.0
        for i in range(j):
            before += R[i, j] ** 2
        adds = not left <= 1e-26 * before
        R[j, j] = math.sqrt(left if adds else before) if left + before != 0.0 else 1.0
        scale_row(flat, j, adds / R[j, j])
        if j == k:
            p += adds
            break
        log_det += 2 * math.log(R[j, j])
        for i in range(j + 1, k + 2):
            R[j, i] = dot_rows(flat, j, flat, i)
            add_row(flat, i, -R[j, i], flat, j)

    loading = R[:p, : k + 1].copy()
    lift = _invert_upper(R, k)
    centre = np.zeros(k)
    for j in range(k):
        for i in range(j + 1):
            centre[i] += lift[i, j] * R[j, k + 1]
    upper, prior_log_det = _inverse_root(dynamics.start_cov)
    prior = np.zeros((len(upper), k + 1))
    for row in range(len(upper)):
        for i in range(k):
            prior[row, k] += upper[i, row] * (dynamics.start_mean[i] - centre[i])
            for j in range(k):
                prior[row, j] += upper[i, row] * lift[i, j]
    if panel.fixed and len(upper) == 0:
        prior = np.zeros((1, k + 1))
        prior[0, 0] = 1 / math.sqrt(noise[0])
        prior_log_det = math.log(noise[0] * lift[0, 0] ** 2)
    return Columns(data, loading, lift, centre, prior, noise, observed, log_det, prior_log_det)


@kernel
def begin(panel: Panel, dynamics: Dynamics) -> tuple[States, Columns, Solution]:
    """The solution is blank, with NaN terms if the parameters are impossible."""
    states = assemble(panel, dynamics)
    k = panel.X.shape[2]
    rows = panel.y.shape
    terms = np.zeros(3)
    shape = states.shock.shape
    if not is_possible(dynamics):
        terms.fill(np.nan)
    slopes = States(states.columns, np.zeros(shape[1]), np.zeros(shape), np.zeros(shape))
    p = len(dynamics.error_ar)
    out = Solution(
        terms, np.zeros((k + 1, k + 1)), np.zeros(rows), np.zeros(rows),
        np.zeros((2, rows[0] * (p > 0), rows[1])), np.zeros((rows[0], p, p + 1)), slopes,
    )  # fmt: skip
    return states, prepare(panel, dynamics), out


@inner
def estimate_start(gram: Array, columns: Columns, out: Solution) -> None:
    """From the first k rows of `[basis, y]' V^-1 [basis, y]`: `mix`, log|S| and the prior's RSS."""
    k = len(columns.centre)
    prior = columns.prior
    S = np.empty((k, k))
    right = np.empty(k)
    for i in range(k):
        right[i] = gram[i, k]
        for j in range(k):
            S[i, j] = gram[i, j]
        for row in range(len(prior)):
            right[i] += prior[row, i] * prior[row, k]
            for j in range(k):
                S[i, j] += prior[row, i] * prior[row, j]
    upper, log_det = _inverse_root(S)
    out.terms[0] += columns.prior_log_det
    out.terms[1] = log_det + columns.log_det
    out.mix[k, k] = 1.0
    for j in range(k):
        along = 0.0
        for i in range(k):
            along += upper[i, j] * right[i]
        for i in range(k):
            out.mix[i, j] = upper[i, j]
            out.mix[i, k] -= upper[i, j] * along
    for row in range(len(prior)):
        miss = 0.0
        for j in range(k + 1):
            miss += prior[row, j] * out.mix[j, k]
        out.terms[2] += miss * miss


@inner
def gradient_weights(kind: int, columns: Columns, rss: float) -> tuple[float, float]:
    """The factors on the start's uncertainty, and on the residual, in the gradient."""
    degrees = columns.observed + len(columns.prior) - len(columns.centre)
    return 1.0 * (kind != PROFILE), math.sqrt(degrees / rss) if kind == SCALE_FREE else 1.0
