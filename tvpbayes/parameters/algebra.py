"""One way to write a model's covariance, for NumPy and for PyTensor.

A model maps its parameters to matrices once, with operators and an `Algebra`. Under NumPy the
parameters carry a leading axis of draws, and under PyTensor they do not; so index from the end.
"""

from typing import Any

import numpy as np

from tvpbayes.kernels.series.stationary import stationary_covs


class Algebra:
    """NumPy. Any other attribute is looked up in the array library."""

    library: Any = np

    def __getattr__(self, name: str) -> Any:
        return getattr(self.library, name)

    def data(self, value: Any) -> Any:
        """Mark a constant that changes from one data set to the next."""
        return value

    def equal(self, left: Any, right: Any) -> Any:
        """1.0 where they are equal, and 0.0 elsewhere."""
        return 1.0 * (left == right)

    def less(self, left: Any, right: Any) -> Any:
        return 1.0 * (right > left)

    def stationary_cov(self, transition: Any, shock: Any) -> Any:
        return stationary_covs(transition, shock)

    def mix(self, weights: Any, matrices: Any) -> Any:
        """The sum over i of `weights[..., i] * matrices[i]`."""
        return np.tensordot(weights, matrices, axes=1)

    def outer_sum(self, columns: list[Any], rows: list[Any]) -> Any:
        """The sum of the outer products of each column with its row."""
        return np.stack(np.broadcast_arrays(*columns), -1) @ np.stack(
            np.broadcast_arrays(*rows), -2
        )

    def look_up(self, table: Any, positions: Any) -> Any:
        return table[np.asarray(positions, dtype=int)]


class Symbolic(Algebra):
    """PyTensor, inside a `pm.Model`.

    With `swappable`, data come from the input `packed`, so that one compilation serves all.
    """

    def __init__(self, swappable: bool = False) -> None:
        import pytensor.tensor

        self.library = pytensor.tensor
        self.swappable = swappable
        self.arrays: list[Any] = []
        self.packed = self.library.dvector("data")

    def data(self, value: Any) -> Any:
        from tvpbayes.ops.packed import Unpack

        value = np.asarray(value, dtype=float)
        if not self.swappable or value.size == 0:
            return self.library.as_tensor_variable(value)
        # Only the first axis, the rows, may change its length.
        piece = Unpack(len(self.arrays), value.shape[1:])(self.packed)
        self.arrays.append(value)
        return piece if value.ndim else piece[0]

    def equal(self, left: Any, right: Any) -> Any:
        return self.library.eq(left, right).astype("float64")

    def stationary_cov(self, transition: Any, shock: Any) -> Any:
        from tvpbayes.ops import stationary_cov

        return stationary_cov(transition, shock)

    def mix(self, weights: Any, matrices: Any) -> Any:
        # A plain sum compiles faster than a BLAS call, and at these sizes runs faster too.
        return (weights[:, None, None] * matrices).sum(axis=0)

    def outer_sum(self, columns: list[Any], rows: list[Any]) -> Any:
        return sum(column[:, None] * row for column, row in zip(columns, rows, strict=True))

    def look_up(self, table: Any, positions: Any) -> Any:
        return self.library.constant(table)[positions]


NUMPY = Algebra()
