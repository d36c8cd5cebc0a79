"""Tests of whether least-squares residuals are independent, of one size and normal."""

import numpy as np
from scipy import special

from tvpbayes.data.design import Design
from tvpbayes.kernels.compiling import Array
from tvpbayes.likelihoods.base import least_squares

_LAGS, _LEAST_ROWS = 4, 20
# For each of four tests, so that together they pass 97 to 99% of clean data sets.
_LEVEL = 0.005
_FAULTS = {
    "breusch_godfrey": "autocorrelated",
    "koenker": "heteroskedastic",
    "arch": "heteroskedastic",
    "kurtosis": "heavy-tailed",
}


def faults(design: Design) -> list[str]:
    """Which of "autocorrelated", "heteroskedastic" and "heavy-tailed" one series' residuals are."""
    if design.observed.sum() < _LEAST_ROWS + len(design.coefficients):
        return []
    return list(dict.fromkeys(_FAULTS[test] for test, p in p_values(design).items() if p < _LEVEL))


def p_values(design: Design) -> dict[str, float]:
    """Lags go by the calendar, and one that is missing takes its expected value."""
    seen, plain = design.observed, design.plain()
    X, y = plain.X[seen], plain.y[seen]
    e = y - X @ least_squares(X, y)
    e /= np.sqrt(np.mean(e**2))
    rows, one = np.flatnonzero(seen), np.ones((len(e), 1))

    def lags(values: Array) -> Array:
        padded = np.zeros(_LAGS + len(seen))
        padded[_LAGS + rows] = values
        return padded[_LAGS + rows[:, None] - np.arange(1, _LAGS + 1)]

    varying = design.X[seen][:, np.ptp(design.X[seen], axis=0) > 0]
    z = (varying - varying.mean(axis=0)) / varying.std(axis=0)
    trend = (rows - rows.mean()) / rows.std()
    return {
        "breusch_godfrey": _score_test(e, X, lags(e)),
        "koenker": _score_test(e**2 - 1, one, np.column_stack([z**2, trend])),
        "arch": _score_test(e**2 - 1, one, lags(e**2 - 1)),
        "kurtosis": _kurtosis_test(e - e.mean()),
    }


def _score_test(e: Array, kept: Array, added: Array) -> float:
    """The p-value of n R^2, when `added` joins the regressors that `e` is orthogonal to."""
    Z = np.hstack([kept / np.linalg.norm(kept, axis=0), added / np.sqrt(len(e))])
    weights, _, rank, _ = np.linalg.lstsq(Z, e, rcond=1e-10)
    freedom = rank - kept.shape[1]
    if freedom < 1 or e @ e < 1e-12:
        return 1.0
    return float(special.chdtrc(freedom, len(e) * np.sum((Z @ weights) ** 2) / (e @ e)))


def _kurtosis_test(e: Array) -> float:
    """One-sided, by the approximation of Anscombe and Glynn (1983)."""
    n = float(len(e))
    variance = 24 * n * (n - 2) * (n - 3) / ((n + 1) ** 2 * (n + 3) * (n + 5))
    excess = (n * np.sum(e**4) / (e @ e) ** 2 - 3 * (n - 1) / (n + 1)) / np.sqrt(variance)
    skew = 6 * (n**2 - 5 * n + 2) / ((n + 7) * (n + 9))
    skew *= np.sqrt(6 * (n + 3) * (n + 5) / (n * (n - 2) * (n - 3)))
    a = 6 + 8 / skew * (2 / skew + np.sqrt(1 + 4 / skew**2))
    # Very light tails take this below zero, where the approximation ends.
    root = np.cbrt((1 - 2 / a) / max(1 + excess * np.sqrt(2 / (a - 4)), 1e-9))
    return float(special.ndtr((root - 1 + 2 / (9 * a)) / np.sqrt(2 / (9 * a))))
