"""A compiled PyTensor density, handed to nutpie, and the draws read back.

`nutpie.compile_pymc_model` spends seconds on its own wrappers in every process, and compiles again
for each model object. These wrappers are small, and take their data as an argument.
They and the raw trace are private to nutpie, so check both before allowing a later version.
"""

import dataclasses
import warnings
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numba
import numpy as np
import nutpie
import pyarrow as pa
import xarray as xr
from numba import types
from nutpie.compile_pymc import CompiledPyMCModel

from tvpbayes.kernels.compiling import Array, callback

_NUMBERS = types.CPointer(types.float64)
# The checks of convergence need a few draws of each chain.
_LEAST_DRAWS = 20


class Target:
    """`function(point, data)`, a Numba function that returns a log density and its gradient."""

    def __init__(self, function: Any, size: int) -> None:
        self.function = function
        self.size = size

    def for_nutpie(self, data: Array, start: Callable[[int], Array]) -> Any:
        """A model whose one variable is `point`. `start` maps a seed to a first point."""
        shape = (self.size,)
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
        function = self.function
        size = self.size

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


@cache
def _copier() -> Any:
    return callback(_copy, types.int64(types.uint64, types.uint64, *[_NUMBERS] * 3))


def _copy(size: int, _: int, point: Any, out: Any, data: Any) -> int:
    for index in range(size):
        out[index] = point[index]
    return 0


def run(
    target: Any, draws: int, chains: int, seconds: float | None = None, **options: Any
) -> tuple[Array, xr.Dataset]:
    """Give the points, chain after chain, and the statistics. After `seconds`, those so far."""
    # On a short series, nutpie's own conversion for ArviZ would add half again to the time.
    running = nutpie.sample(
        target, draws=draws, chains=chains, return_raw_trace=True, blocking=False, **options
    )
    try:
        trace = running.wait(timeout=seconds)
    except TimeoutError:
        trace = running.abort()
    except BaseException:
        running.cancel()
        raise

    columns = _from_arrow(trace)
    lengths = [len(chain) for chain in columns.get("point", [])]
    if len(lengths) < chains or min(lengths) < min(draws, _LEAST_DRAWS):
        raise ValueError(
            "The time ran out while NUTS was tuning. Allow more seconds, or less tune."
        )
    kept = {name: np.stack([x[: min(lengths)] for x in parts]) for name, parts in columns.items()}
    points = np.concatenate(kept.pop("point"))
    statistics = {name: (("chain", "draw"), values) for name, values in kept.items()}
    coords = {"chain": np.arange(chains), "draw": np.arange(min(lengths))}
    return points, xr.Dataset(statistics, coords)


def _from_arrow(trace: Any) -> dict[str, Any]:
    columns: dict[str, list[Array]] = {}
    for batches in zip(*trace.get_arrow_trace(), strict=True):
        drawn, statistics = map(pa.record_batch, batches)
        tuned = statistics["tuning"].true_count
        if tuned == len(drawn):
            return {}
        points = np.asarray(drawn["point"].flatten()).reshape(len(drawn), -1)
        columns.setdefault("point", []).append(points[tuned:])
        for name, column in zip(statistics.column_names, statistics.columns, strict=True):
            if pa.types.is_primitive(column.type) and not column.null_count:
                columns.setdefault(name, []).append(np.asarray(column)[tuned:])
    chains = len(columns.pop("chain", []))
    columns.pop("draw", None)
    return {name: parts for name, parts in columns.items() if len(parts) == chains}
