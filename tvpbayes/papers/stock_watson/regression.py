"""The regression after filtering by the AR polynomial a(L): feasible GLS, section 2."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tvpbayes.core.likelihood import least_squares
from tvpbayes.data.design import Design
from tvpbayes.data.names import listing
from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.covariance import square_root


def rows_with_lags(observed: Array, order: int) -> Array:
    """The positions of the observed rows whose `order` predecessors are observed too."""
    so_far = np.concatenate([[0], np.cumsum(observed)])
    return order + np.flatnonzero(so_far[order + 1 :] - so_far[: -order - 1] == order + 1)


def check_enough_rows(design: Design, order: int) -> None:
    """Raise unless the rows that can be filtered identify a(L) and every coefficient."""
    rows = rows_with_lags(design.observed, order)
    k = len(design.coefficients)
    if len(rows) < k + order + 2:
        raise ValueError(
            f"Too few rows for ar={order}: {len(rows)} follow {order} observed row(s), and "
            f"{k + order + 2} are needed. Lower ar."
        )
    X = design.X[rows] / np.abs(design.X[design.observed]).max(axis=0)
    _, lengths, directions = np.linalg.svd(X, full_matrices=False)
    if lengths[-1] <= 1e-13 * max(lengths[0], 1.0):
        names = np.compress(np.abs(directions[-1]) > 1e-9, design.coefficients).tolist()
        raise ValueError(
            f"With ar={order}, the drift is scaled on the rows that follow {order} observed "
            f"row(s), and those do not identify {listing(names)}. Lower ar, or drop the regressor."
        )


def drift_root(X: Array, shock_cov: Array | None) -> Array:
    """A (k, r) matrix R of full rank, with `R R'` equal to `shock_cov` or else `(X'X / T)^-1`."""
    if shock_cov is not None:
        root = square_root(shock_cov)
        return root[:, root.any(axis=0)]
    norms = np.linalg.norm(X, axis=0)
    return np.linalg.inv(np.linalg.qr(X / norms, mode="r")) * np.sqrt(len(X)) / norms[:, None]


@dataclass(frozen=True, eq=False)
class Prewhitened:
    """All that the statistics' distribution depends on: regressors, gaps, a(L) and D.

    `regressors` is (periods, k) and `observed` is (periods,), both over the whole calendar.
    """

    regressors: Array
    observed: Array
    ar: Array
    shock_cov: Array | None = None

    @cached_property
    def rows(self) -> Array:
        """The periods that filtering leaves."""
        return rows_with_lags(self.observed, len(self.ar))

    @property
    def span(self) -> slice:
        """The periods in use. Missing rows at either end then change no simulated number."""
        return slice(self.rows[0] - len(self.ar), self.rows[-1] + 1)

    @property
    def size(self) -> int:
        """The T in lam / T."""
        return int(self.observed.sum()) - len(self.ar)

    def filter(self, values: Array) -> Array:
        """a(L) along the first axis, which runs over the calendar; the result has `rows`."""
        filtered = values[self.rows]
        for lag, coefficient in enumerate(self.ar, start=1):
            filtered -= coefficient * values[self.rows - lag]
        return filtered

    @cached_property
    def X(self) -> Array:
        """The filtered regressors."""
        return self.filter(self.regressors)

    @cached_property
    def step_root(self) -> Array:
        """Coefficient steps are `lam sigma step_root` times standard normal numbers."""
        return drift_root(self.X, self.shock_cov) / self.size

    @cached_property
    def reach(self) -> float:
        """The root mean square of the eigenvalues of D that are not zero: 1 by default."""
        return self.size * float(np.sqrt(np.mean((self.X @ self.step_root) ** 2)))

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        """Filtered noise, and filtered drift at lam = 1: (rows, 2, count). Sigma is 1."""
        loading = self.regressors[self.span] @ self.step_root
        walks = rng.standard_normal((*loading.shape, count)).cumsum(axis=0)
        effects = np.zeros((len(self.observed), count))
        effects[self.span] = np.einsum("tr,trn->tn", loading, walks)
        drift = self.filter(effects)
        return np.stack([rng.standard_normal(drift.shape), drift], axis=1)


def feasible_gls(
    design: Design, order: int, shock_cov: Array | None, ar: Array | None
) -> tuple[Prewhitened, Array]:
    """Steps (a) to (c): the filtered regression and its residuals. `ar` replaces step (b)."""
    seen = design.observed
    errors = design.y - design.X @ least_squares(design.X[seen], design.y[seen])
    if ar is None:
        ar = autoregression(errors, order)
    regression = Prewhitened(design.X, seen, ar, shock_cov)
    # Filtering the OLS residuals in place of y changes no statistic, and spares them a large mean.
    filtered = regression.filter(errors)
    residuals = filtered - regression.X @ least_squares(regression.X, filtered)
    if not np.linalg.norm(residuals) > 1e-12 * np.linalg.norm(errors[seen]):
        raise ValueError(
            f"An autoregression of order {order} fits the residuals exactly, so there is no noise "
            "to measure the drift against."
        )
    return regression, residuals


def autoregression(errors: Array, order: int) -> Array:
    """The slopes from regressing `errors`, NaN where missing, on a constant and `order` lags."""
    rows = rows_with_lags(~np.isnan(errors), order)
    lags = errors[rows[:, None] - np.arange(1, order + 1)]
    return np.linalg.lstsq(lags - lags.mean(axis=0), errors[rows], rcond=None)[0]
