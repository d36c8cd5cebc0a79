"""A known VAR, and its algebra by companion matrices and dense conditioning."""

import contextlib
import warnings

import numpy as np
import pandas as pd
from scipy import stats

NAMES = ["a", "b", "c"]
SHORT = {"draws": 150, "chains": 2, "tune": 60, "random_seed": 1, "progressbar": False}
LAGS = np.array(
    [[0.5, 0.1, -0.1, 0.2, 0, 0], [0.2, 0.6, 0, -0.1, 0.1, 0], [0.3, -0.2, 0.4, 0, 0.1, 0.2]]
)
ROOT = np.array([[1, 0, 0], [0.5, 0.8, 0], [-0.4, 0.3, 1.2]])


@contextlib.contextmanager
def unconverged():
    """For chains that are short on purpose."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "(?s).*may not have converged")
        yield


def simulated(seed, periods):
    rng, y = np.random.default_rng(seed), np.zeros((periods + 50, 3))
    for t in range(2, len(y)):
        y[t] = [1, 0, -1] + LAGS @ np.r_[y[t - 1], y[t - 2]] + ROOT @ rng.normal(size=3)
    return pd.DataFrame(y[50:], columns=NAMES)


def moving_average(lags, horizon):
    """(horizon + 1, n, n)."""
    n, size = lags.shape
    companion = np.vstack([lags, np.eye(size - n, size)])
    return np.array([np.linalg.matrix_power(companion, h)[:n, :n] for h in range(horizon + 1)])


def connectedness(lags, cov, horizon):
    """Diebold and Yilmaz (2012), term by term: total, to, from and net."""
    n, A, theta = len(cov), moving_average(lags, horizon - 1), np.zeros(cov.shape)
    for i, j in np.ndindex(n, n):
        above = sum((x @ cov)[i, j] ** 2 for x in A) / cov[j, j]
        theta[i, j] = above / sum((x @ cov @ x.T)[i, i] for x in A)
    theta /= theta.sum(axis=1, keepdims=True)
    to, taken = (100 * (theta.sum(axis=axis) - np.diag(theta)) / n for axis in (0, 1))
    return np.r_[100 * (theta.sum() - np.trace(theta)) / n, to, taken, to - taken]


def future(lags, constants, covs, before):
    """The mean and covariance of all steps, stacked, from one block-triangular system."""
    steps, n, size = lags.shape
    p = size // n
    system = np.eye((p + steps) * n)  # over the p periods before, oldest first, and the steps
    for t, lag in np.ndindex(steps, p):
        row, column = (p + t) * n, (p + t - lag - 1) * n
        system[row : row + n, column : column + n] = -lags[t][:, lag * n : (lag + 1) * n]
    inverse, noise = np.linalg.inv(system), np.zeros_like(system)
    for t in range(steps):
        noise[(p + t) * n : (p + t + 1) * n, (p + t) * n : (p + t + 1) * n] = covs[t]
    mean = inverse @ np.r_[before.reshape(p, n)[::-1].ravel(), constants.ravel()]
    return mean[size:], (inverse @ noise @ inverse.T)[size:, size:]


def conditioned(mean, cov, given):
    """The mean, the covariance, and the log density of what is not NaN in `given`."""
    at = np.flatnonzero(~np.isnan(given))
    values, inner = given.ravel()[at], cov[np.ix_(at, at)]
    gain = cov[:, at] @ np.linalg.inv(inner)
    density = stats.multivariate_normal(mean[at], inner).logpdf(values)
    return mean + gain @ (values - mean[at]), cov - gain @ cov[at], density


def cube(table, column, *axes):
    """A column of a long table, whose rows run over `axes` in that order."""
    return table[column].to_numpy().reshape([table[name].nunique() for name in axes])


def run_equations(variables, betas, errors, before):
    """Solve the equations as they are written, period by period, with no exog: (T, n).

    `betas` are each (T, k), and `before` has the earlier rows, the oldest first.
    """
    rows = list(before)
    for t, error in enumerate(errors):
        lagged = np.ravel(rows[: -variables.lags - 1 : -1])
        row = []
        for beta, own_error in zip(betas, error, strict=True):
            row.append(beta[t] @ np.r_[1, lagged, row] + own_error)
        rows.append(row)
    return np.array(rows[len(before) :])


def ar_errors(error_ar, shocks, earlier):
    """Carry AR errors on from the `earlier` ones, which have the oldest first: (T, n)."""
    errors = list(earlier)
    for shock in shocks:
        past = np.transpose(errors[: -error_ar.shape[1] - 1 : -1])
        errors.append(shock + (error_ar * past).sum(axis=1))
    return np.array(errors[len(earlier) :])


def summed(values, spans):
    """Give each column's moving sums over its span."""
    table = pd.DataFrame(values)
    return np.transpose([table[i].rolling(span, 1).sum() for i, span in enumerate(spans)])
