"""Stock and Watson's equations in dense algebra, written without the package."""

import numpy as np
import pandas as pd
from scipy import linalg, signal
from statsmodels.tsa.arima_process import arma_acovf


def example(periods=80, seed=0, missing=()):
    """Columns y, x and z, with a little drift and autocorrelated errors."""
    rng = np.random.default_rng(seed)
    x, z, noise, steps = rng.standard_normal((4, periods))
    y = 1 + 0.1 * steps.cumsum() + 2 * x - z + signal.lfilter([1], [1, -0.3], noise)
    y[list(missing)] = np.nan
    return pd.DataFrame({"y": y, "x": 2 + x, "z": 0.5 * x + z})


def arrays(data, names=("x", "z")):
    return data["y"].to_numpy(), np.column_stack([np.ones(len(data)), data[list(names)]])


def usable(y, order):
    return np.array([t for t in range(order, len(y)) if np.isfinite(y[t - order : t + 1]).all()])


def filtered(values, y, ar):
    weights = np.array([1, *np.negative(ar)])
    return np.array([weights @ values[t - np.arange(len(weights))] for t in usable(y, len(ar))])


def unit_steps(y, X, ar, shock_cov=None):
    """The covariance of a coefficient step at lam = sigma = 1."""
    Xf = filtered(X, y, ar)
    shape = np.linalg.inv(Xf.T @ Xf / len(Xf)) if shock_cov is None else np.asarray(shock_cov)
    return shape / (np.isfinite(y).sum() - len(ar)) ** 2


def covariance(y, X, sigma, lam, ar=(), shock_cov=None):
    """Of the response, over every period."""
    time = np.arange(1, len(y) + 1)
    drift = np.minimum.outer(time, time) * (X @ unit_steps(y, X, ar, shock_cov) @ X.T)
    errors = linalg.toeplitz(arma_acovf(np.array([1, *np.negative(ar)]), np.ones(1), len(y)))
    return sigma**2 * (lam**2 * drift + errors)


def gls(y, X, V):
    """The estimate, its precision, and the sum of squares."""
    precision = X.T @ np.linalg.solve(V, X)
    start = np.linalg.solve(precision, X.T @ np.linalg.solve(V, y))
    return start, precision, (y - X @ start) @ np.linalg.solve(V, y - X @ start)


def log_likelihood(y, X, V, kind="marginal"):
    seen = np.isfinite(y)
    y, X, V = y[seen], X[seen], V[np.ix_(seen, seen)]
    _, precision, squares = gls(y, X, V)
    value = len(y) * np.log(2 * np.pi) + np.linalg.slogdet(V)[1] + squares
    if kind == "marginal":
        value += np.linalg.slogdet(precision / (2 * np.pi))[1]
    return -value / 2


def ar_step(y, X, order):
    seen, rows = np.isfinite(y), usable(y, order)
    u = y - X @ np.linalg.lstsq(X[seen], y[seen])[0]
    lags = np.column_stack([np.ones(len(rows)), *(u[rows - lag - 1] for lag in range(order))])
    return np.linalg.lstsq(lags, u[rows])[0][1:]


def chow(y, X, first):
    """F from three separate regressions, with degrees of freedom from their ranks."""
    parts = slice(None), slice(first), slice(first, None)
    ssr = [np.sum((y[p] - X[p] @ np.linalg.lstsq(X[p], y[p], rcond=1e-10)[0]) ** 2) for p in parts]
    k, *ranks = (np.linalg.matrix_rank(X[p], rtol=1e-10) for p in parts)
    if sum(ranks) == k:
        return np.nan
    return (ssr[0] - sum(ssr[1:])) / (sum(ranks) - k) / (sum(ssr[1:]) / (len(y) - sum(ranks)))


def statistics(y, X, ar=(), shock_cov=None, trim=0.15):
    """The six statistics, and the F sequence."""
    yf, Xf, time = filtered(y, y, ar), filtered(X, y, ar), usable(y, len(ar)) + 1
    T, k = Xf.shape
    e = yf - Xf @ np.linalg.lstsq(Xf, yf)[0]
    xi = np.cumsum(Xf * e[:, None], axis=0) / np.sqrt(T)
    L = np.mean([row @ np.linalg.solve(Xf.T @ Xf / T * (e @ e) / (T - k), row) for row in xi])
    F = np.array([chow(yf, Xf, first) for first in range(int(trim * T), T - int(trim * T) + 1)])
    F = F[np.isfinite(F)]
    drift = np.minimum.outer(time, time) * (Xf @ unit_steps(y, X, ar, shock_cov) @ Xf.T)
    poi = [T * (1 - gls(yf, Xf, np.eye(T) + c**2 * drift)[2] / (e @ e)) for c in (7, 17)]
    exponential = np.logaddexp.reduce(F / 2) - np.log(len(F))
    return np.array([L, F.mean(), exponential, F.max(), *poi]), F
