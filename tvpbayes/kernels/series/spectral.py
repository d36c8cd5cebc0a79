"""The likelihood of `V = a R + b K`, with R diagonal, after diagonalizing once.

This is the transformation of Cooley and Prescott (1976, section 3) and Sarris (1973, eqs 38-44).
Rows are divided by sqrt(R) and rotated onto the eigenvectors of the rescaled K. They are then
independent with variances `a + b d`, where d are the eigenvalues.
"""

import math
from typing import NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array, inner, kernel
from tvpbayes.kernels.lanes import Width, width_for
from tvpbayes.kernels.start import Terms, solve_start, weigh_columns


class Spectrum(NamedTuple):
    """A diagonalized regression."""

    y: Array  # (n,)
    regressors: Array  # (n, m)
    eigenvalues: Array  # (n,)
    log_det: float  # log|R|


def diagonalize(noise_shape: Array, drift_cov: Array) -> tuple[Array, Array]:
    """The eigenvalues d, and the matrix G with `G R G' = I` and `G K G' = diag(d)`."""
    weights = 1 / np.sqrt(noise_shape)
    eigenvalues, vectors = np.linalg.eigh(drift_cov * np.outer(weights, weights))
    return np.maximum(eigenvalues, 0.0), vectors.T * weights


def diagonalize_intercept(columns: Array) -> tuple[Array, Array]:
    """Eigenvalues of `min(T - i + 1, T - j + 1)`, and `columns` (T, c) on its eigenvectors.

    The eigenvectors (Cooley and Prescott 1973, eq. 1.19) are sines, so one FFT rotates a column.
    """
    count = len(columns)
    odd = np.arange(1, 2 * count, 2)
    eigenvalues = 0.25 / np.sin(np.pi * odd / (4 * count + 2)) ** 2
    backwards = np.concatenate([np.zeros_like(columns[:1]), columns[::-1]])
    sines = -np.fft.rfft(backwards, 4 * count + 2, axis=0).imag[odd]
    return eigenvalues, 2 / math.sqrt(2 * count + 1) * sines


@inner
def _solve(
    width: Width, y: Array, regressors: Array, variances: Array
) -> tuple[float, float, float, Array, Array]:
    n, m = regressors.shape
    rows = np.zeros((n, len(width)))
    precision = np.empty(n)
    log_det = 0.0
    product = 1.0
    possible = True
    for t in range(n):
        rows[t, m] = y[t]
        for j in range(m):
            rows[t, j] = regressors[t, j]
        precision[t] = 1.0 / variances[t]
        possible &= variances[t] > 0.0
        product *= variances[t]
        if not 1e-100 < product < 1e100:
            log_det += math.log(product)
            product = 1.0
    log_det_start, rss, _ = solve_start(width, (), rows, precision, m)
    log_det += math.log(product)
    return log_det if possible else np.nan, log_det_start, rss, rows, precision


@kernel
def value_and_gradient(
    width: Width, kind: int, y: Array, regressors: Array, variances: Array
) -> tuple[float, Array, Array]:
    """The log-likelihood of independent rows, and its gradient in `y` and in `variances`."""
    n, m = regressors.shape
    log_det, log_det_start, rss, rows, precision = _solve(width, y, regressors, variances)
    factors = np.zeros((1, len(width)))
    value = weigh_columns(factors, kind, n, m, log_det, log_det_start, rss)
    d_y = np.zeros(n)
    d_variances = np.zeros(n)
    if value > -np.inf:
        for t in range(n):
            squares = 0.0
            for j in range(m + 1):
                squares += (factors[0, j] * rows[t, j] * precision[t]) ** 2
            d_variances[t] = 0.5 * (squares - precision[t])
            d_y[t] = -(factors[0, m] ** 2) * rows[t, m] * precision[t]
    return value, d_y, d_variances


@kernel
def _sweep(width: Width, spectrum: Spectrum, noise: Array, drift: Array) -> Array:
    out = np.empty((3, len(noise)))
    variances = np.empty(len(spectrum.y))
    for d in range(len(noise)):
        for t in range(len(variances)):
            variances[t] = noise[d] + drift[d] * spectrum.eigenvalues[t]
        log_det, out[1, d], out[2, d], _, _ = _solve(
            width, spectrum.y, spectrum.regressors, variances
        )
        out[0, d] = log_det + spectrum.log_det
    return out


def terms(spectrum: Spectrum, noise: Array, drift: Array) -> Terms:
    """The parts of the likelihood for each pair of a (`noise`) and b (`drift`)."""
    return Terms(*_sweep(width_for(spectrum.regressors.shape[1] + 1), spectrum, noise, drift))


def drift_covariance(loading: Array, transition: Array, shock: Array, initial: Array) -> Array:
    """K, the (T, T) covariance of `z_t' alpha_t` (Sarris 1973, eq. 30)."""
    count, size = loading.shape
    covariance = np.zeros((count, count))
    with_past = np.zeros((size, count))  # cov(alpha_t, z_s' alpha_s) for s <= t
    state = initial
    for t in range(count):
        with_past[:, t] = state @ loading[t]
        covariance[t] = loading[t] @ with_past
        with_past = transition @ with_past
        state = transition @ state @ transition.T + shock
    return covariance + np.tril(covariance, -1).T
