"""A compiled PyTensor density, handed to nutpie.

`nutpie.compile_pymc_model` spends seconds on its own wrappers in every process, and compiles again
for each model object. These wrappers are small, and take their data as an argument.
"""

import dataclasses
import warnings
from collections.abc import Callable
from functools import cache, cached_property
from importlib.metadata import version
from typing import Any

import numba
import numpy as np
from numba import types
from nutpie.compile_pymc import CompiledPyMCModel
from nutpie.compiled_pyfunc import from_pyfunc

from tvpbayes.kernels.compiling import Array, callback

# nutpie does not promise its native interface, so other versions are called through Python.
NATIVE = version("nutpie").startswith("0.16.")

_NUMBERS = types.CPointer(types.float64)


class Target:
    """`function(point, data)`, a Numba function that returns a log density and its gradient."""

    def __init__(self, function: Any, size: int) -> None:
        self.function, self.size = function, size

    def for_nutpie(self, data: Array, start: Callable[[int], Array]) -> Any:
        """A model whose one variable is `point`. `start` maps a seed to a first point."""
        shape = (self.size,)
        if not NATIVE:
            return from_pyfunc(
                self.size,
                lambda: lambda point: _as_float(*self.function(point, data)),
                lambda *seeds: lambda point: {"point": point.copy()},
                [np.dtype(float)],
                [shape],
                ["point"],
                make_initial_point_fn=start,
            )
        fields = dict.fromkeys(field.name for field in dataclasses.fields(CompiledPyMCModel))
        fields.update(
            compiled_logp_func=self._native,
            compiled_expand_func=_copier(),
            initial_point_func=start,
            user_data=np.r_[len(data), data],
            n_expanded=self.size,
            shape_info=(["point"], [slice(self.size)], [shape]),
            dims={},
            _n_dim=self.size,
            _shapes={"point": shape},
            _coords={},
        )
        return CompiledPyMCModel(**fields)

    @cached_property
    def _native(self) -> Any:
        function, size = self.function, self.size

        # Positive codes tell nutpie to treat the point as a divergence.
        def evaluate(_: int, point: Any, gradient: Any, value: Any, data: Any) -> int:
            try:
                stored = numba.carray(data, int(data[0]) + 1)
                height, slopes = function(numba.carray(point, size), stored[1:])
            except Exception:
                return 1
            value[0] = total = height.item()
            for index in range(size):
                gradient[index] = slopes[index]
                total += slopes[index]
            return 0 if abs(total) < np.inf else 3

        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Cannot cache compiled", numba.NumbaWarning)
            return numba.cfunc(types.int64(types.uint64, *[_NUMBERS] * 4))(evaluate)


def _as_float(value: Array, gradient: Array) -> tuple[float, Array]:
    return float(value), gradient


@cache
def _copier() -> Any:
    return callback(_copy, types.int64(types.uint64, types.uint64, *[_NUMBERS] * 3))


def _copy(size: int, _: int, point: Any, out: Any, data: Any) -> int:
    for index in range(size):
        out[index] = point[index]
    return 0
