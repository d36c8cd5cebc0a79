"""Signs that the statistics will mislead, each as a sentence for the user."""

import numpy as np

from tvpbayes.core.parameters import LagPolynomials
from tvpbayes.data.design import Design
from tvpbayes.data.names import listing
from tvpbayes.kernels.compiling import Array
from tvpbayes.stability.statistics import Statistics

_LONGEST_LAG = 12


def doubts(design: Design, statistics: Statistics) -> list[str]:
    """What visibly departs from the paper's assumptions A to D, and any short regimes."""
    seen, found = design.observed, []
    columns = dict(zip(design.coefficients, design.X.T, strict=True))
    lagged = [name for name, x in columns.items() if _is_lag(x, design.y)]
    if lagged or design.lagged_response:
        named = f" ({listing(lagged)})" if lagged else ""
        found.append(
            f"A lag of the response is among the regressors{named}. Stock and Watson's theory "
            "rules that out when coefficients drift, so the estimates and intervals may be off. "
            "Model the dynamics with ar=, or rely on fit()."
        )
    trending = [name for name, x in columns.items() if _trends(x[seen], np.flatnonzero(seen))]
    if trending:
        found.append(
            f"The regressor {listing(trending)} trends, or wanders like a random walk. Stock and "
            "Watson assume stationary regressors; without them the usual scale of lam, the printed "
            "table and the AR step lose their footing. Difference or detrend it."
        )
    ar = statistics.regression.ar
    if not is_stationary(ar):
        found.append(
            f"The estimated AR coefficients {np.round(ar, 3).tolist()} are not stationary, so the "
            "statistics cannot be trusted. Difference the response."
        )
    if statistics.short_dates:
        found.append(
            f"At {statistics.short_dates} break date(s), {_idle(design, statistics)} does not vary "
            "within one of the regimes. F there tests only the coefficients that both regimes "
            "identify, and the simulation does the same."
        )
    return found


def is_stationary(ar: Array) -> bool:
    """Whether every partial autocorrelation is inside (-1, 1)."""
    return bool(np.all(np.abs(LagPolynomials((len(ar),)).inverse(ar, {})) < 1))


def _is_lag(x: Array, y: Array) -> bool:
    """Whether a column prepared by the user is an earlier y, up to its units."""
    for lag in range(1, _LONGEST_LAG + 1):
        both = ~np.isnan(y[lag:] + y[:-lag])
        if both.sum() > 5 and _share_explained(x[lag:][both], y[:-lag][both]) > 1 - 1e-8:
            return True
    return False


def _trends(x: Array, time: Array) -> bool:
    if len(np.unique(x)) <= 2:  # a dummy is bounded
        return False
    # Each second condition keeps a short stationary series from passing by chance.
    straight = _share_explained(x, time) > max(0.5, 15 / len(x))
    # About 1 less the first autocorrelation, which is near 3 / T for a random walk.
    roughness = np.mean(np.diff(x) ** 2) / (2 * np.var(x))
    return bool(straight or roughness < min(0.2, 8 / len(x)))


def _share_explained(first: Array, second: Array) -> float:
    if not (np.ptp(first) and np.ptp(second)):
        return 0.0
    return float(np.corrcoef(first, second)[0, 1] ** 2)


def _idle(design: Design, statistics: Statistics) -> str:
    """The regressors that are constant in the shortest first or last regime, but not overall."""
    X, breaks = statistics.regression.X, statistics.breaks
    still = (np.ptp(X[: breaks[0]], axis=0) == 0) | (np.ptp(X[breaks[-1] :], axis=0) == 0)
    names = np.compress(still & (np.ptp(X, axis=0) > 0), design.coefficients).tolist()
    return listing(names) if names else "some combination of the regressors"
