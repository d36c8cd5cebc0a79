"""Tests of whether residuals are independent, of one size and normal."""

import numpy as np
from scipy import special

from tvpbayes.core.likelihood import least_squares
from tvpbayes.data.design import Design
from tvpbayes.kernels.compiling import Array

_LAGS = 4
_LEAST_ROWS = 20
# For each of four or five tests, so that together they pass 97 to 99% of clean data sets.
_LEVEL = 0.005
_FAULTS = {
    "breusch_godfrey": "autocorrelated",
    "koenker": "heteroskedastic",
    "arch": "heteroskedastic",
    "kurtosis": "heavy-tailed",
    "by_unit": "unequal across units",
    "by_period": "heteroskedastic",
}
_MOST_UNITS = 300


def faults(design: Design, unit_noise: bool = False) -> list[str]:
    """Name the faults of least-squares residuals. With `unit_noise`, units may differ in size."""
    if design.observed.sum() < _LEAST_ROWS + len(design.coefficients):
        return []
    found = p_values(design) if design.units is None else panel_p_values(design, unit_noise)
    return _failed(found)


def faults_of_fit(design: Design, residuals: Array, unit_noise: bool) -> list[str]:
    """Name the faults of a fit's own standardized residuals, which are NaN where there is none."""
    seen = np.isfinite(residuals)
    if seen.sum() < _LEAST_ROWS or not np.ptp(residuals[seen]):
        return []
    if design.units is not None:
        return _failed(_panel_tests(residuals, seen, design.X, unit_noise))
    e = residuals[seen] - residuals[seen].mean()
    return _failed(_series_tests(e, seen, design.X, fitted=np.ones((len(e), 1))))


def _failed(p_values: dict[str, float]) -> list[str]:
    return list(dict.fromkeys(_FAULTS[test] for test, p in p_values.items() if p < _LEVEL))


def panel_p_values(design: Design, unit_noise: bool = False) -> dict[str, float]:
    """Test each unit's own recursive residuals, which slopes that differ leave independent."""
    plain = design.plain()
    kept = slice(None, None, 1 + len(design.y) // _MOST_UNITS)
    seen = design.observed[kept]
    X = plain.X[kept]
    y = np.nan_to_num(plain.y[kept])
    y = (y - X @ least_squares(X[seen], y[seen])) * seen
    if np.median(seen.sum(axis=1)) < 2 * X.shape[-1] + 4:  # too short for slopes of their own
        X = np.sqrt(design.weights[kept])[..., None]
    X = X @ np.linalg.pinv(np.linalg.qr(X[seen] / np.sqrt(seen.sum()), mode="r")) * seen[..., None]
    e = np.zeros(y.shape)
    gram = 1e-9 * np.eye(X.shape[-1])
    sums = np.zeros(X[:, 0].shape)
    for t, x in enumerate(X.swapaxes(0, 1)):
        solved = np.linalg.solve(gram, x[..., None])[..., 0]
        growth = 1 + (solved * x).sum(axis=1)
        e[:, t] = (
            np.where(growth < 1e4, y[:, t] - (solved * sums).sum(axis=1), np.nan) / growth**0.5
        )
        gram = gram + x[:, :, None] * x[:, None]
        sums = sums + x * y[:, t, None]
    seen = seen & ~np.isnan(e)
    if seen.sum() < _LEAST_ROWS:
        return {}
    return _panel_tests(e, seen, design.X[kept], unit_noise)


def _panel_tests(e: Array, seen: Array, X: Array, unit_noise: bool) -> dict[str, float]:
    units, periods = np.nonzero(seen)
    e = np.where(seen, e, 0.0)
    if unit_noise:
        e /= np.sqrt((e**2).sum(axis=1) / np.maximum(seen.sum(axis=1), 1) + 1e-300)[:, None]
    e /= np.sqrt(np.mean(e[seen] ** 2))
    varying = X[seen][:, np.ptp(X[seen], axis=0) > 0]
    z = (varying - varying.mean(0)) / varying.std(0)
    own = e[seen]
    one = np.ones((seen.sum(), 1))
    lagged = np.pad(e, ((0, 0), (1, 0)))[:, :-1][seen, None]
    return {
        "breusch_godfrey": _score_test(own, one[:, :0], lagged),
        "koenker": _score_test(own**2 - 1, one, z**2),
        "by_period": _same_size(own, periods),
        "by_unit": 1.0 if unit_noise else _same_size(own, units),
        "kurtosis": _kurtosis_test(own - own.mean()),
    }


def _same_size(e: Array, groups: Array) -> float:
    """Levene's test, on the residuals' absolute values."""
    sizes = np.abs(e) - np.abs(e).mean()
    groups = np.unique(groups, return_inverse=True)[1]
    counts = np.bincount(groups)
    between = np.sum(np.bincount(groups, sizes) ** 2 / counts)
    freedom = len(e) - len(counts)
    if len(counts) < 2 or freedom < 1 or sizes @ sizes <= between:
        return 1.0
    ratio = between / (len(counts) - 1) / ((sizes @ sizes - between) / freedom)
    return float(special.fdtrc(len(counts) - 1, freedom, ratio))


def p_values(design: Design) -> dict[str, float]:
    seen = design.observed
    plain = design.plain()
    X = plain.X[seen]
    y = plain.y[seen]
    return _series_tests(y - X @ least_squares(X, y), seen, design.X, fitted=X)


def _series_tests(e: Array, seen: Array, X: Array, fitted: Array) -> dict[str, float]:
    """Test the residuals of the rows `seen`, which are orthogonal to the `fitted` columns.

    Lags go by the calendar, and one that is missing takes its expected value.
    """
    e = e / np.sqrt(np.mean(e**2))
    rows = np.flatnonzero(seen)
    one = np.ones((len(e), 1))
    varying = X[seen][:, np.ptp(X[seen], axis=0) > 0]
    z = (varying - varying.mean(axis=0)) / varying.std(axis=0)
    trend = (rows - rows.mean()) / rows.std()
    return {
        "breusch_godfrey": _score_test(e, fitted, _lags(e, rows)),
        "koenker": _score_test(e**2 - 1, one, np.column_stack([z**2, trend])),
        "arch": _score_test(e**2 - 1, one, _lags(e**2 - 1, rows)),
        "kurtosis": _kurtosis_test(e - e.mean()),
    }


def are_autocorrelated(residuals: Array) -> bool:
    """Test a fit's own standardized residuals, which are NaN where there is none."""
    rows = np.flatnonzero(np.isfinite(residuals))
    if len(rows) < _LEAST_ROWS:
        return False
    e = residuals[rows] - residuals[rows].mean()
    return _score_test(e, np.ones((len(e), 1)), _lags(e, rows)) < _LEVEL


def _lags(values: Array, rows: Array) -> Array:
    padded = np.zeros(_LAGS + rows[-1] + 1)
    padded[_LAGS + rows] = values
    return padded[_LAGS + rows[:, None] - np.arange(1, _LAGS + 1)]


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
