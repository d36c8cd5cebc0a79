"""The values of the regressors about which the slopes drift.

    y_t = x_t' b + delta_0t + sum_j delta_jt (x_jt - c_j) + u_t

About c = 0, the slope of a regressor far from zero moves y almost as the intercept does.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from tvpbayes.data.design import Design
from tvpbayes.data.formula.recipe import INTERCEPT
from tvpbayes.data.names import listing
from tvpbayes.kernels.compiling import Array
from tvpbayes.notices import warn

_FAR = 3  # sds from zero


def unit_means(columns: Array, weights: Array) -> Array:
    """Average (N, T, k) `columns` by (N, T) `weights`. A unit with no weight gets zeros."""
    sums = np.einsum("ntk,nt->nk", np.nan_to_num(columns), weights)
    return sums / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)


@dataclass(frozen=True, eq=False)
class Pivot:
    """*Centred* coefficients are those of `x - c`: their intercept is the level at c."""

    at: Array  # c, (k,); or (N, k), for units that each have their own
    intercept: Array  # marks its column, if there is one, (k,)

    @classmethod
    def of(cls, design: Design, kind: str, by_unit: bool = False) -> "Pivot":
        if not isinstance(kind, str) or kind not in ("mean", "zero"):
            raise ValueError(f"pivot must be 'mean' or 'zero', not {kind!r}")
        intercept = 1.0 * (np.array(design.coefficients) == INTERCEPT)
        if kind == "zero" or not intercept.any():
            return cls(np.zeros(len(intercept)), intercept)
        X = design.X[design.observed]
        low = X.min(axis=0)
        high = X.max(axis=0)
        # A dummy's slope is the gap between two groups, so it should leave the other group alone.
        two_values = ((low == X) | (high == X)).all(axis=0)
        means = unit_means(design.X, design.observed) if by_unit else X.mean(axis=0)
        at = np.where(two_values, low, means) * (1 - intercept)
        at[..., design.recipe.seasonal] = 0.0
        return cls(at, intercept)

    def of_units(self, units: Array) -> "Pivot":
        """Give the pivot of the units at these positions."""
        return Pivot(self.at[units], self.intercept) if self.at.ndim > 1 else self

    def __bool__(self) -> bool:
        return bool(self.at.any())

    @property
    def to_formula(self) -> Array:
        """M, with `beta = M @ centred` and `x - c = x @ M`."""
        return np.eye(len(self.intercept)) - self.intercept[:, None] * self.at[..., None, :]

    @property
    def to_centred(self) -> Array:
        """The inverse of M."""
        return 2 * np.eye(len(self.intercept)) - self.to_formula

    def convert(self, paths: Array, to_centred: bool) -> Array:
        """Coefficients, (..., [N,] T, k), in the other terms. Only the intercept changes."""
        if not self:
            return paths
        paths = paths.copy()
        sign = 1 if to_centred else -1
        change = np.einsum("...tk,...k->...t", paths, self.at)
        paths[..., self.intercept.argmax()] += sign * change
        return paths

    def shift(self, X: Array) -> Array:
        """`x - c`, for rows of regressors. Rows of zeros stay so."""
        return X @ self.to_formula if self else X

    def labels(self, coefficients: Collection[str]) -> list[str]:
        """What to call the centred coefficients."""
        level = f"{INTERCEPT} (the level at average regressors)"
        return [level if name == INTERCEPT and self else name for name in coefficients]


def warn_of_far_regressors(design: Design, moving: Collection[str]) -> None:
    """Warn if `moving` slopes drift about zero while their regressors lie far from it."""
    sds = design.X[design.observed].std(axis=0)
    distances = zip(design.coefficients, np.abs(Pivot.of(design, "mean").at), sds, strict=True)
    far = [name for name, at, sd in distances if name in moving and at > _FAR * sd]
    if far:
        warn(
            f"The mean of {listing(far)} is over {_FAR} sds from zero. A slope that drifts about "
            "zero then acts like a drifting intercept, and the answer depends on the regressor's "
            "origin. Use pivot='mean'."
        )
