"""The statistics L, MW, EW, QLR, POI(7) and POI(17), at a cost linear in T.

Each is built from sums of squares of linear functions of the response. For the response
`noise + lam drift` such a sum is a quadratic in lam, so three coefficients serve every lam.
"""

import math
from numbers import Real

import numpy as np

from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.series.stability import break_statistics, whiten
from tvpbayes.papers.stock_watson.regression import Prewhitened

NAMES = ("L", "MW", "EW", "QLR", "POI7", "POI17")
_POINTS = (7.0, 17.0)
# A regime with less than this share of a direction's sum of squares says nothing about it.
_LEAST_SHARE = 1e-11


def check_fraction(name: str, value: float, upper: float) -> None:
    """Raise unless `value` is a number strictly between zero and `upper`."""
    if isinstance(value, bool) or not isinstance(value, Real):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not 0 < value < upper:
        raise ValueError(f"{name} must be between 0 and {upper:g}, not {value!r}")


class Statistics:
    """The six statistics, prepared for one filtered regression and any number of responses.

    Attributes:
        breaks: For each F statistic, the count of filtered rows in its first regime.
        restrictions: How many coefficients it compares. That is k, unless a regressor does not
            vary within one of the regimes.
        short_dates: How many candidate dates compare fewer than k. Those that compare none are
            left out of `breaks`.
    """

    def __init__(self, regression: Prewhitened, trim: float) -> None:
        self.regression = regression
        count, k = regression.X.shape
        self._basis = _orthonormal(regression.X)

        # With orthonormal regressors the regimes' moment matrices are A and I - A. So a break
        # saves S' (A (I - A))^-1 S of the sum of squares, where S is the cumulated score.
        candidates = _candidates(count, k, trim)
        moments = np.cumsum(self._basis[:, :, None] * self._basis[:, None, :], axis=0)
        shares, directions = np.linalg.eigh(moments[candidates - 1])
        spread = shares * (1 - shares)
        testable = spread > _LEAST_SHARE
        weights = testable / np.sqrt(np.maximum(spread, _LEAST_SHARE))
        kept = testable.any(axis=1)
        if not kept.any():
            raise ValueError(
                "No break date has a regressor that varies on both sides of it, so there is no "
                "F statistic. Add an intercept, or lower trim."
            )
        self.breaks = candidates[kept]
        self.restrictions = testable.sum(axis=1)[kept]
        self.short_dates = int((~testable.all(axis=1)).sum())
        self._rotations = (directions * weights[:, None, :])[kept].transpose(0, 2, 1).copy()
        self._degrees = (count - k - self.restrictions) / self.restrictions

        self._elapsed = np.diff(regression.rows, prepend=regression.rows[0] - 1).astype(float)
        loadings = [point * regression.X @ regression.step_root for point in _POINTS]
        self._alternatives = [
            (loading, _orthonormal(whiten(loading, self._elapsed, self._basis)))
            for loading in loadings
        ]

    def of(self, responses: Array) -> Array:
        """The statistics of filtered `responses`, (rows, n), as (n, 6)."""
        return self.along(_without_drift(responses), np.zeros(1))[:, 0]

    def sequence(self, response: Array) -> Array:
        """F at each of `breaks`, for one filtered response."""
        _, total, scores = self._project(_without_drift(response[:, None]))
        return self._test_breaks(scores, total, np.zeros(1))[1][:, 0]

    def along(self, parts: Array, grid: Array) -> Array:
        """The statistics of `parts[:, 0] + lam parts[:, 1]` for each lam in `grid`.

        `parts` is (rows, 2, n), and the result is (n, len(grid), 6).
        """
        count, k = self._basis.shape
        residuals, total, scores = self._project(parts)
        powers = np.vander(grid, 3, increasing=True)
        squares = powers @ total
        out = np.empty((len(NAMES), len(grid), parts.shape[-1]))
        out[0] = powers @ _quadratic(scores.reshape(count * k, 2, -1)) / squares * (1 - k / count)
        out[1:4] = self._test_breaks(scores, total, grid)[0]
        for index, (loading, basis) in enumerate(self._alternatives, start=4):
            errors = _residuals(basis, whiten(loading, self._elapsed, residuals))
            out[index] = count * (1 - powers @ _quadratic(errors.reshape(parts.shape)) / squares)
        return out.T

    def _project(self, parts: Array) -> tuple[Array, Array, Array]:
        """Residuals (rows, 2n), their sums of squares (3, n), and scores (rows, k, 2n)."""
        residuals = _residuals(self._basis, parts.reshape(len(parts), -1))
        scores = self._basis[:, :, None] * residuals[:, None, :]
        np.cumsum(scores, axis=0, out=scores)
        return residuals, _quadratic(residuals.reshape(parts.shape)), scores

    def _test_breaks(self, scores: Array, total: Array, grid: Array) -> tuple[Array, Array]:
        rotated = self._rotations @ scores[self.breaks - 1]
        saved = _quadratic(rotated.reshape(*rotated.shape[:2], 2, -1))
        return break_statistics(saved, total, self._degrees, grid.astype(float))


def _candidates(count: int, k: int, trim: float) -> Array:
    """The sizes that the first regime may have."""
    check_fraction("trim", trim, 0.5)
    least = math.floor(trim * count + 1e-9)  # 0.29 * 100 falls just short of 29
    if least < k or count <= 2 * k:
        raise ValueError(
            f"Too few rows for a break test: trim={trim:g} of {count} rows leaves {least} in the "
            f"shortest regime, for {k} coefficient(s). Raise trim, or use fewer regressors."
        )
    return np.arange(least, count - least + 1)


def _orthonormal(X: Array) -> Array:
    return np.ascontiguousarray(np.linalg.qr(X)[0])


def _residuals(basis: Array, columns: Array) -> Array:
    return columns - np.dot(basis, basis.T @ columns)  # `@` is slow when basis has one column


def _without_drift(responses: Array) -> Array:
    return np.stack([responses, np.zeros_like(responses)], axis=1)


def _quadratic(parts: Array) -> Array:
    """Expand (..., m, 2, n) into the terms in 1, lam and lam^2 of a sum over m: (3, ..., n)."""
    noise = parts[..., 0, :]
    drift = parts[..., 1, :]
    pairs = (noise, noise), (noise, drift), (drift, drift)
    coefficients = np.stack([np.einsum("...mn,...mn->...n", *pair) for pair in pairs])
    coefficients[1] *= 2
    return coefficients
