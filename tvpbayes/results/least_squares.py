"""Least squares on one series, with Newey and West's (1987) covariance."""

import math
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from tvpbayes.data.design import Design
from tvpbayes.kernels.compiling import Array


class LeastSquares(NamedTuple):
    """`influence` turns a response into the coefficients. Its unobserved rows are zero."""

    coefficients: Array  # (k,)
    influence: Array  # (T, k)
    residuals: Array  # zero where the row is not observed, (T,)
    degrees: int

    @classmethod
    def of(cls, design: Design, without: Collection[str] = ()) -> "LeastSquares":
        """Fit with any weights and offsets. The coefficients in `without` are held at zero."""
        plain = design.plain()
        X = np.where(design.observed[:, None], plain.X, 0.0)
        y = np.nan_to_num(plain.y)
        kept = np.array([name not in without for name in design.coefficients], dtype=bool)
        lengths = np.linalg.norm(X[:, kept], axis=0)
        influence = np.zeros_like(X)
        influence[:, kept] = np.linalg.pinv(X[:, kept] / lengths).T / lengths
        coefficients = y @ influence
        degrees = int(design.observed.sum()) - int(kept.sum())
        return cls(coefficients, influence, y - X @ coefficients, degrees)

    def ordinary_cov(self) -> Array:
        return self.influence.T @ self.influence * (self.residuals @ self.residuals) / self.degrees

    def newey_west_cov(self, lags: int | None = None) -> Array:
        """By default with the 1.3 sqrt(T) lags of Lazarus, Lewis, Stock and Watson (2018)."""
        rows = self.degrees + int(self.influence.any(axis=0).sum())
        if lags is None:
            lags = math.ceil(1.3 * math.sqrt(rows))
        # Bartlett's weights are those that sums over a moving window give.
        scores = np.pad(self.influence * self.residuals[:, None], ((lags + 1, lags), (0, 0)))
        running = scores.cumsum(axis=0)
        windows = running[lags + 1 :] - running[: -lags - 1]
        return windows.T @ windows / (lags + 1) * rows / self.degrees

    def cautious_root(self) -> Array:
        """Give a root of the larger of the two covariances, in each direction.

        A dummy for a few rows has residuals near zero there, and so a tiny Newey-West variance.
        """
        kept = self.influence.any(axis=0)
        basis, triangle = np.linalg.qr(self.influence[:, kept])
        variances, directions = np.linalg.eigh(self._replace(influence=basis).newey_west_cov())
        ordinary = self.residuals @ self.residuals / self.degrees
        root = np.zeros((len(kept), len(kept)))
        root[np.ix_(kept, kept)] = (
            triangle.T @ directions * np.sqrt(np.maximum(variances, ordinary))
        )
        return root

    def inflation(self, lags: int) -> Array:
        """Give each coefficient's Newey-West variance over its ordinary one."""
        return np.diag(self.newey_west_cov(lags)) / np.diag(self.ordinary_cov())
