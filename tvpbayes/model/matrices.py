"""Checks on the matrices that users pass to a model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from tvpbayes.kernels.compiling import Array


def finite_array(value: Any, name: str) -> Array:
    """A private copy of `value` as floats."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{name} must hold numbers, not {value!r}") from None
    if not np.isfinite(array).all():
        raise ValueError(f"{name} must be finite")
    return array


def known_covariance(value: Any, name: str, coefficients: Sequence[str]) -> Array:
    """A symmetric, positive semidefinite (k, k) matrix, from a matrix or its diagonal.

    A DataFrame or Series is matched to the coefficients by its labels.
    """
    order = list(coefficients)
    if isinstance(value, pd.DataFrame | pd.Series) and not isinstance(value.index, pd.RangeIndex):
        if any(sorted(map(str, axis)) != sorted(order) for axis in value.axes):
            raise ValueError(f"the labels of {name} must be the coefficients {order}")
        value = value.loc[order, order] if value.ndim == 2 else value.loc[order]
    matrix = finite_array(value, name)
    matrix = np.diag(matrix.ravel()) if matrix.ndim < 2 else matrix
    if matrix.shape != (len(order),) * 2:
        raise ValueError(
            f"{name} must be {len(order)} by {len(order)}, for {order}; its shape is {matrix.shape}"
        )
    # Judged as correlations, since the coefficients' units may differ by many orders.
    diagonal = np.diag(matrix)
    scale = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    scaled = matrix / np.outer(scale, scale)
    if not np.allclose(scaled, scaled.T, rtol=0, atol=1e-8):
        raise ValueError(f"{name} must be symmetric")
    if np.any(matrix[diagonal <= 0]) or np.linalg.eigvalsh(scaled).min() < -1e-10:
        raise ValueError(f"{name} must be positive semidefinite")
    if not matrix.any():
        raise ValueError(f"{name} is all zero, which leaves nothing for its scale to describe")
    return (matrix + matrix.T) / 2
