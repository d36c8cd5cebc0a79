"""What every Op over a kernel shares."""

from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any, ClassVar

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.compile.mode import Mode
from pytensor.gradient import DisconnectedType, grad_not_implemented
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from pytensor.link.numba.dispatch import basic as numba_backend

from tvpbayes.compat import gradient_hook
from tvpbayes.kernels.compiling import source_stamp, standard_copy
from tvpbayes.kernels.start import KINDS

INTERPRETED = Mode(linker="py", optimizer=None)


class KernelOp(Op):
    """An Op defined by one Numba function, which serves every backend.

    A subclass names its inputs, gives `output_shapes`, and returns that function from `function`.
    The function may depend on `__props__` only, since those key the compiled code. They are the
    constructor's arguments.
    """

    __props__: tuple[str, ...] = ()
    input_ranks: ClassVar[dict[str, int]]

    def __init__(self, *values: Any) -> None:
        for name, value in zip(self.__props__, values, strict=True):
            setattr(self, name, value)

    def function(self) -> Callable[..., Any]:
        raise NotImplementedError

    def for_python(self) -> Callable[..., Any]:
        """`function`, as the other backends call it."""
        return numba.njit(self.function())

    def output_shapes(self, shapes: Sequence[Any]) -> list[tuple[Any, ...]]:
        raise NotImplementedError

    def gradient(self, inputs: Any, outputs: Any, cotangents: Any) -> dict[str, Any]:
        """The gradient for each input that has one."""
        return {}

    def make_node(self, *inputs: Any) -> Any:
        checked = [
            tensor(value, name, rank)
            for value, (name, rank) in zip(inputs, self.input_ranks.items(), strict=True)
        ]
        shapes = self.output_shapes([value.type.shape for value in checked])
        return Apply(self, checked, [pt.tensor(dtype="float64", shape=shape) for shape in shapes])

    def infer_shape(self, *args: Any) -> Any:
        return self.output_shapes(args[-1])

    def perform(self, node: Any, inputs: Any, output_storage: Any) -> None:
        results = _for_python(self)(*map(standard_copy, inputs))
        results = results if len(output_storage) > 1 else [results]
        for cell, result in zip(output_storage, results, strict=True):
            cell[0] = np.asarray(result)


def _pull_back(self: KernelOp, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
    # Further outputs are themselves gradients, which have no derivative.
    first_order = all(isinstance(c.type, DisconnectedType) for c in cotangents[1:])
    known = self.gradient(inputs, outputs, cotangents) if first_order else {}
    return [
        known[name] if name in known else grad_not_implemented(self, position, value)
        for position, (name, value) in enumerate(zip(self.input_ranks, inputs, strict=True))
    ]


setattr(KernelOp, gradient_hook(), _pull_back)


@cache
def _for_python(op: KernelOp) -> Any:
    return op.for_python()


@numba_backend.register_funcify_default_op_cache_key(KernelOp)
def _funcify(op: KernelOp, **_: Any) -> tuple[Any, int]:
    function = op.function()
    function.__qualname__ += str(op)  # its symbol must differ with the props, as its body does
    # With the stamp, PyTensor never reuses code from an older source.
    return numba_backend.numba_njit(function), source_stamp(Path(__file__).parent)


def tensor(value: Any, name: str, rank: int) -> Any:
    """`value` as a float64 tensor of the given rank."""
    variable = pt.as_tensor_variable(value)
    if variable.type.ndim != rank:
        raise ValueError(f"{name} must have {rank} dimensions, not {variable.type.ndim}")
    if variable.type.dtype.startswith("complex"):
        raise TypeError(f"{name} must be real, not {variable.type.dtype}")
    return pt.cast(variable, "float64")


def column_count(matrix: Any) -> int:
    """The number of columns, which a kernel must know when it is compiled."""
    known = matrix.type.shape[1]
    return int(matrix.shape[1].eval(mode=INTERPRETED) if known is None else known)


def kind_code(kind: str) -> int:
    """The kernels' number for a kind of likelihood."""
    if kind not in KINDS:
        raise ValueError(f"kind must be one of {', '.join(map(repr, KINDS))}, not {kind!r}")
    return KINDS[kind]


def as_covariance(value: Any, size: int) -> Any:
    """A matrix as it is, and a vector as a diagonal matrix."""
    value = pt.as_tensor_variable(value)
    # A product compiles faster than `pt.diag`.
    return value[:, None] * np.eye(size) if value.type.ndim == 1 else value
