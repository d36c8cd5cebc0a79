"""Many arrays of data in one vector, which a sampler passes to compiled code by one pointer."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np
from pytensor.tensor.exceptions import ShapeError

from tvpbayes.kernels.compiling import Array, standard
from tvpbayes.ops.base import KernelOp


def pack(arrays: Sequence[Array]) -> Array:
    """The arrays' numbers, and then where each array starts and ends, backwards."""
    ends = np.cumsum([0, *(array.size for array in arrays)])
    return np.concatenate([*(array.ravel() for array in arrays), ends[::-1]], dtype=float)


class Unpack(KernelOp):
    """A view of one array. Its first axis may have any length, and the others are `shape`."""

    __props__ = ("position", "shape")
    input_ranks: ClassVar = {"packed": 1}
    view_map: ClassVar = {0: [0]}

    def output_shapes(self, shapes: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [(None, *self.shape)]

    def infer_shape(self, *args: Any) -> Any:
        raise ShapeError("the length is part of the data")

    def function(self) -> Callable[..., Any]:
        position = self.position
        shape = (-1, *self.shape)

        def run(packed: Any) -> Any:
            first = int(packed[-1 - position])
            last = int(packed[-2 - position])
            return standard(packed)[first:last].reshape(shape)

        return run
