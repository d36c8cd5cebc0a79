"""Realistic errors, breaks and choices by dense algebra. Nothing here uses the package."""

import itertools

import numpy as np
from scipy import linalg, special, stats
from statsmodels.tsa.arima_process import arma_acovf

from tests import dense


def error_cov(variances, ar=()):
    """cov(u) for innovations of these variances, after stationary errors of unit innovations."""
    T, polynomial = len(variances), np.r_[1, -np.array(ar)]
    effects = np.linalg.inv(linalg.toeplitz(np.pad(polynomial, (0, T))[:T], np.zeros(T)))
    stationary = linalg.toeplitz(arma_acovf(polynomial, [1], nobs=T))
    return stationary + effects * (variances - 1) @ effects.T


def growth(X, hetero, sample):
    """g for each row of X, which starts with the intercept. `sample` marks the observed rows."""
    z = (X - X[sample].mean(axis=0))[:, 1:] / X[sample].std(axis=0)[1:]
    return 1 + z**2 @ np.square(hetero)


def jump_cov(periods, at):
    after = 1.0 * (np.arange(periods) >= at)
    return np.outer(after, after)


def regression(y, X, drift_covs, errors):
    """The errors are one more coefficient, with no level."""
    T, k = X.shape
    flat, cov = dense.levels(T, k + 1)[:, :k], dense.independent([*drift_covs, errors])
    return dense.Dense(y, np.column_stack([X, np.ones(T)]), flat, cov, 0.0)


def log_evidences(y, X, V):
    """For each of the stacked covariances, with the levels flat and p(sigma) = 1 / sigma."""
    seen = ~np.isnan(y)
    V, columns = V[..., seen, :][..., seen], np.column_stack([X, y])[seen]
    root = np.linalg.cholesky(columns.T @ np.linalg.solve(V, columns))
    logs, half = np.log(np.diagonal(root, axis1=-2, axis2=-1)), (seen.sum() - X.shape[1]) / 2
    value = special.gammaln(half) - np.log(2) - half * (np.log(np.pi) + 2 * logs[..., -1])
    return value - logs[..., :-1].sum(axis=-1) - np.linalg.slogdet(V)[1] / 2


def atoms(x, label):
    """The default prior of one structure on a grid: weights, covariances in y, and break dates."""
    T = len(x)
    if label == "constant":
        return np.ones(1), np.zeros((1, T, T)), np.zeros(1, dtype=int)
    shapes, dates = {
        "random-walk": ([dense.arima_cov(T, 1) * 6 / T], [0]),
        "mean-reverting": (
            [dense.arima_cov(T, 0, [a]) for a in 0.5 + (np.arange(6) + 0.5) / 12],
            [0] * 6,
        ),
        "break": ([6 * jump_cov(T, at) for at in range(1, T)], range(1, T)),
    }[label]
    ratios = np.exp(np.arange(-4.0, 4.1, 0.8))
    weights = np.outer(stats.halfcauchy.pdf(ratios) * ratios, np.ones(len(shapes))).ravel()
    covs = np.concatenate(ratios[:, None, None, None] ** 2 * np.array(shapes)) * np.outer(x, x)
    return weights / weights.sum(), covs, np.tile(dates, len(ratios))


def posterior_of_structures(y, X, offered, prior, errors):
    """The probabilities of two coefficients' structures, (2, most), and break dates, (2, T).

    `prior[a][b]` is that of a pair of structures, and `errors` lists equally likely covariances.
    """
    scaled, T = (X / np.sqrt(np.mean(X[~np.isnan(y)] ** 2, axis=0))).T, len(y)
    structures, dates = np.zeros((2, max(map(len, offered)))), np.zeros((2, T))
    base = log_evidences(y, X, np.eye(T))
    for (a, first), (b, second) in itertools.product(*map(enumerate, offered)):
        (u, U, u_dates), (w, W, w_dates) = atoms(scaled[0], first), atoms(scaled[1], second)
        found = sum(np.exp(log_evidences(y, X, U[:, None] + W + E) - base) for E in errors)
        mass = prior[a][b] * np.outer(u, w) * found
        structures[[0, 1], [a, b]] += mass.sum()
        dates += [
            np.bincount(u_dates, mass.sum(axis=1), T),
            np.bincount(w_dates, mass.sum(axis=0), T),
        ]
    dates[:, 0] = 0
    return structures / structures[0].sum(), dates / structures[0].sum()


def volatile_cov(ar, variances):
    """cov(delta) for a walk (ar = 1) or an AR(1), whose shocks before period 1 have variance 1."""
    if ar == 1:
        return np.tri(len(variances)) * variances @ np.tri(len(variances)).T
    return error_cov(variances, [ar])


def trend_cov(periods, ar=None):
    """cov(delta) for a line of unit slope from period 1; with `ar`, its growth also bends."""
    line = np.outer(np.arange(periods), np.arange(periods))
    return line if ar is None else line + dense.arima_cov(periods, 1, [ar])
