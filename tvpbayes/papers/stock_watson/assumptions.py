"""Signs that the statistics will mislead, each as a sentence for the user."""

import numpy as np

from tvpbayes.core.posterior import Posterior
from tvpbayes.data.design import Design
from tvpbayes.data.names import listing
from tvpbayes.kernels.compiling import Array
from tvpbayes.papers.stock_watson.regression import Prewhitened
from tvpbayes.papers.stock_watson.statistics import Statistics
from tvpbayes.parameters.space import Draws
from tvpbayes.parameters.transforms import LagPolynomials

_LONGEST_LAG = 12
# The AR step is doubted when lam is this large, and it understates a(1) by this factor.
_LARGE_LAM = 20
_UNDERSTATED = 1.25
# Below this T a(1), a Dickey-Fuller test would not reject a unit root.
_UNIT_ROOT = 14


def doubts(design: Design, statistics: Statistics) -> list[str]:
    """What visibly departs from the paper's assumptions A to D, and any short regimes."""
    seen = design.observed
    found = []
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
    if statistics.short_dates:
        found.append(
            f"At {statistics.short_dates} break date(s), {_idle(design, statistics)} does not vary "
            "within one of the regimes. F there tests only the coefficients that both regimes "
            "identify, and the simulation does the same."
        )
    return found


def unit_root(regression: Prewhitened) -> list[str]:
    """Say so if the estimated errors last too long to be told from drift."""
    rest = 1 - regression.ar.sum()
    if not is_stationary(regression.ar) or rest < min(0.2, _UNIT_ROOT / regression.size):
        return [
            "The AR step finds errors at or near a unit root (its coefficients sum to "
            f"{1 - rest:.3f}), which cannot be told from large drift or a break. The estimates may "
            "be far too low. Look at plot_breaks() with ar=0, or difference the response."
        ]
    return []


def hidden_drift(posterior: Posterior, regression: Prewhitened) -> list[str]:
    """Say so if the paper's AR step has taken drift for autocorrelation.

    The likelihood decides, on a coarse grid of lam and of fractions of the estimated coefficients.
    """
    rest = 1 - regression.ar.sum()
    sizes = np.append(0, 5 * 2 ** np.arange(0, 7, 0.5))
    lam, share = (axis.ravel() for axis in np.meshgrid(sizes, np.linspace(0, 1, 9)))
    ar = np.outer(share, regression.ar)
    draws = Draws({"lam": lam / regression.reach, "ar": ar}, np.ones(len(lam)))
    best = posterior.log_likelihood(draws, "scale-free").argmax()
    if lam[best] < _LARGE_LAM or 1 - ar[best].sum() < _UNDERSTATED * rest:
        return []
    rounded = float(f"{lam[best] / regression.reach:.2g}")
    return [
        "The AR step seems to have taken drift for autocorrelation: the likelihood prefers less "
        f"persistent errors and a lam of roughly {rounded:g}. The statistics "
        "are then too small. Leave ar_coefs out, or rely on fit()."
    ]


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
    X = statistics.regression.X
    breaks = statistics.breaks
    still = (np.ptp(X[: breaks[0]], axis=0) == 0) | (np.ptp(X[breaks[-1] :], axis=0) == 0)
    names = np.compress(still & (np.ptp(X, axis=0) > 0), design.coefficients).tolist()
    return listing(names) if names else "some combination of the regressors"
