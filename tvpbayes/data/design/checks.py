"""Refuse a regression that has no answer. Every test is free of the data's units."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from tvpbayes.data.columns import check_not_numbers_as_text, tidy_column
from tvpbayes.data.design.placement import Placement
from tvpbayes.data.formula.evaluate import Evaluated
from tvpbayes.data.limits import MAX_CANDIDATES, MAX_COEFFICIENTS, check_limit
from tvpbayes.data.names import listing
from tvpbayes.data.refusal import TooManyTerms

_EPSILON = np.finfo(float).eps
# Far above rounding error, and far below a regressor that varies by 1 around 1e9.
_COLLINEAR = 1e-12
# Squares and their sums must stay within float64.
_LARGEST = 1e100
# With fewer rows, a selection could not help.
_ROWS_TO_SELECT = 8
WEIGHT_NOUNS = {"weights": "weight", "trials": "number of trials"}


def check_finite(label: str, values: Evaluated, placement: Placement) -> None:
    """Refuse infinities, and results such as log(-1) that would pass for missing values."""
    if not isinstance(values.data, np.ndarray):
        return
    for test, fault in ((np.isinf, "infinite"), (np.isnan, "undefined (not a number)")):
        bad = test(values.data).any(axis=1) & ~values.missing
        if bad.any():
            raise ValueError(f"{label} is {fault} at {placement.describe(bad)}.")


def read_weights(column: pd.Series, placement: Placement, role: str) -> np.ndarray:
    """The weight of each cell, from those of the placed rows. NaN where there is none."""
    column = tidy_column(column)
    check_not_numbers_as_text(column, placement.row_times)
    if column.dtype.kind not in "fb":
        raise ValueError(f"The {role} in {column.name!r} must be numbers.")
    weights = np.full(placement.unit_count * len(placement.time), np.nan)
    weights[placement.cells] = column.to_numpy(float, na_value=np.nan)
    limit = np.sqrt(_LARGEST)
    faults = {
        "negative": weights < 0,
        "infinite": np.isinf(weights),
        "not whole": (np.floor(weights) < weights) & (role == "trials"),
        "too extreme to work with": (weights > limit) | ((weights > 0) & (weights < 1 / limit)),
    }
    for fault, bad in faults.items():
        if bad.any():
            raise ValueError(
                f"The {WEIGHT_NOUNS[role]} {column.name!r} is {fault} at {placement.describe(bad)}."
            )
    return weights


def check_row_count(rows: int, coefficients: int) -> None:
    """Two rows beyond the coefficients are the least that can tell noise from drift."""
    if rows < coefficients + 2:
        raise ValueError(
            f"Too few rows: {rows} with the response and every regressor present, "
            f"and {coefficients} coefficient(s) need at least {coefficients + 2}."
        )


def check_term_count(rows: int, forced: int, candidates: int, may_select: bool) -> None:
    """Check the counts of the coefficients that are always in, and of those that may be absent."""
    check_limit(candidates, MAX_CANDIDATES, "candidates for selection")
    try:
        check_limit(forced, MAX_COEFFICIENTS, "coefficients")
        check_row_count(rows, forced)
    except ValueError as error:
        if not may_select or rows < _ROWS_TO_SELECT:
            raise
        raise TooManyTerms(
            f"{error} To choose among the terms, use search with select=True (--select)."
        ) from None


def _check_size(name: str, size: float) -> None:
    if not 1 / _LARGEST < size < _LARGEST:
        raise ValueError(f"{name} reaches {size:.1e}, too extreme to work with. Rescale it.")


def check_regressors(X: np.ndarray, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray]:
    """Check the observed rows. Gives them in units of their largest values, and the R of those."""
    check_row_count(*X.shape)
    sizes = np.maximum(X.max(axis=0), -X.min(axis=0))
    if not sizes.all():
        zero = listing(name for name, size in zip(names, sizes, strict=True) if size == 0)
        raise ValueError(f"The regressor {zero} is zero in every observed row. Remove it.")
    for name, size in zip(names, sizes, strict=True):
        _check_size(name, size)
    X = X / sizes
    triangle = _triangle(X)
    _check_rank(triangle, X, names)
    return X, triangle


def check_regression(y: np.ndarray, X: np.ndarray, response: str, names: Sequence[str]) -> None:
    """Check the observed rows, `y` of shape (n,) and `X` of shape (n, k)."""
    check_row_count(*X.shape)
    if np.ptp(y) <= 4 * _EPSILON * np.abs(y).max():
        raise ValueError(f"The response {response} is constant: it is {y[0]:g} in every row.")
    _check_size(response, np.abs(y).max())
    X, triangle = check_regressors(X, names)
    y = y / np.abs(y).max()
    coefficients = np.zeros(len(names))
    residuals = y
    # The seminormal equations, refined until only rounding error is left.
    for _ in range(4):
        coefficients += np.linalg.solve(triangle, np.linalg.solve(triangle.T, X.T @ residuals))
        residuals = y - X @ coefficients
    rounding = np.linalg.norm(y) + np.linalg.norm(triangle, axis=0) @ np.abs(coefficients)
    if np.linalg.norm(residuals) <= 4 * _EPSILON * rounding:
        raise ValueError(
            f"The regressors give an exact fit to {response}, so there is no noise or drift "
            "to estimate. Is one of them computed from the response?"
        )


def _triangle(X: np.ndarray) -> np.ndarray:
    """R of the QR decomposition, in slices that spare a copy of a long `X`."""
    parts = [np.linalg.qr(X[row : row + 20_000], mode="r") for row in range(0, len(X), 20_000)]
    return parts[0] if len(parts) == 1 else np.linalg.qr(np.vstack(parts), mode="r")


def _check_rank(triangle: np.ndarray, X: np.ndarray, names: Sequence[str]) -> None:
    scaled = triangle / np.linalg.norm(triangle, axis=0)
    if np.linalg.svd(scaled, compute_uv=False).min(initial=1) > _COLLINEAR:
        return
    # The first dependence, rather than a blend of several, is the one a user can act on.
    for count in range(2, len(names) + 1):
        _, singular, directions = np.linalg.svd(scaled[:count, :count])
        if singular[-1] <= _COLLINEAR:
            break
    involved = np.flatnonzero(np.abs(directions[-1]) > 1e-9).tolist()
    columns = listing((names[column] for column in involved), most=12)
    if len(involved) == 2 and not np.ptp(X[:, involved], axis=0).any():
        raise ValueError(
            f"The regressors {columns} are collinear: both are constant, which makes a second "
            "intercept. Remove one."
        )
    raise ValueError(
        f"The regressors {columns} are collinear: one is a combination of the rest. Remove one."
    )
