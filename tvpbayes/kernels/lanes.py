"""Short vectors that live in SIMD registers.

The matrices of a Kalman filter are too small for BLAS and for LLVM's loop vectorizer. Here a
matrix is a C-contiguous array whose rows are padded with zeros to a common width, and a row is
one LLVM vector with the operators `+`, `-`, `*` and `/`.

The width must be known at compile time, so it travels as the length of a tuple, `width`. Kernels
are compiled once for four lanes and for each multiple of eight. `Known` carries further promises
in the same way, and buys a faster kernel compiled for that case alone.

Lanes can also hold `LANES` versions of one number, such as its values under as many parameter sets.
An array with that last axis is then `stacked`, and is indexed as if it held plain numbers.

Nothing here checks bounds.
"""

import operator
from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from tvpbayes.kernels.compiling import inner

Width: TypeAlias = tuple[int, ...]
LANES = 8


class Known(NamedTuple):
    """What is known at compile time, as the lengths of tuples. An empty one promises nothing."""

    states: Width = ()
    walks: Width = ()  # that many random walks and flat levels, and no other state
    diagonal: Width = ()  # only the diagonal of d/dQ is wanted


NOTHING = Known()


def width_for(*sizes: int) -> Width:
    """The narrowest width that holds each of `sizes`."""
    # Twelve lanes run at half the speed of sixteen.
    return (0,) * (4 if max(sizes) <= 4 else 8 * -(-max(sizes) // 8))


class _Lanes(types.Type):
    def __init__(self, count: int) -> None:
        self.count = count
        super().__init__(name=f"Lanes{count}")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, lanes: _Lanes) -> None:
        super().__init__(manager, lanes, _vector(lanes.count))


def _vector(count: int) -> Any:
    return ir.VectorType(ir.DoubleType(), count)


def _spread(builder: Any, value: Any, count: int) -> Any:
    if isinstance(value.type, ir.VectorType):
        return value
    single = builder.insert_element(_vector(count)(ir.Undefined), value, ir.IntType(32)(0))
    return builder.shuffle_vector(single, single, ir.VectorType(ir.IntType(32), count)(None))


def _define(function: Callable[..., Any], instruction: str) -> None:
    @type_callable(function)
    def result_type(context: Any) -> Any:
        def typer(left: Any, right: Any) -> Any:
            if isinstance(right, _Lanes) and left in (right, types.float64):
                return right
            return None

        return typer

    @lower_builtin(function, _Lanes, _Lanes)
    @lower_builtin(function, types.float64, _Lanes)
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left = _spread(builder, args[0], signature.return_type.count)
        return getattr(builder, instruction)(left, args[1], flags=("contract",))


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)


def _is_matrix(*arrays: Any) -> bool:
    return all(a.layout == "C" and a.dtype == types.float64 for a in arrays)


def _address(context: Any, builder: Any, kind: Any, array: Any, row: Any, count: int) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    return builder.gep(data, [builder.mul(row, row.type(count))], inbounds=True)


def _load(builder: Any, address: Any, count: int) -> Any:
    return builder.load(builder.bitcast(address, _vector(count).as_pointer()), align=8)


@intrinsic
def load(typing: Any, width: Any, matrix: Any, row: Any) -> Any:
    """`matrix[row]`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, matrix, args[1], args[2], width.count)
        return _load(builder, address, width.count)

    return (_Lanes(width.count)(width, matrix, types.intp), lower) if _is_matrix(matrix) else None


@intrinsic
def store(typing: Any, matrix: Any, row: Any, value: Any) -> Any:
    """`matrix[row] = value`."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, matrix, args[0], args[1], value.count)
        builder.store(args[2], builder.bitcast(address, args[2].type.as_pointer()), align=8)

    return (types.void(matrix, types.intp, value), lower) if _is_matrix(matrix) else None


@intrinsic
def entry(typing: Any, width: Any, matrix: Any, row: Any, lane: Any) -> Any:
    """`matrix[row, lane]`, with the stride known at compile time."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        address = _address(context, builder, matrix, args[1], args[2], width.count)
        return builder.load(builder.gep(address, [args[3]], inbounds=True))

    signature = types.float64(width, matrix, types.intp, types.intp)
    return (signature, lower) if _is_matrix(matrix) else None


@intrinsic
def combine(
    typing: Any, width: Any, weights: Any, row: Any, matrix: Any, first: Any, count: Any
) -> Any:
    """`weights[row, :count] @ matrix[first : first + count]`."""
    size = width.count

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        factors = _address(context, builder, weights, args[1], args[2], size)
        result = cgutils.alloca_once(builder, _vector(size))
        builder.store(_vector(size)(None), result)
        with cgutils.for_range(builder, args[5]) as loop:
            factor = _spread(builder, builder.load(builder.gep(factors, [loop.index])), size)
            index = builder.add(args[4], loop.index)
            term = _load(builder, _address(context, builder, matrix, args[3], index, size), size)
            term = builder.fmul(factor, term, flags=("contract",))
            builder.store(builder.fadd(builder.load(result), term, flags=("contract",)), result)
        return builder.load(result)

    signature = _Lanes(size)(width, weights, types.intp, matrix, types.intp, types.intp)
    return (signature, lower) if _is_matrix(weights, matrix) else None


@intrinsic
def total(typing: Any, value: Any) -> Any:
    """The sum of the lanes."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        double = ir.DoubleType()
        function = cgutils.get_or_insert_function(
            builder.module,
            ir.FunctionType(double, [double, args[0].type]),
            f"llvm.vector.reduce.fadd.v{value.count}f64",
        )
        return builder.call(function, [double(-0.0), args[0]], fastmath=("reassoc",))

    return types.float64(value), lower


@intrinsic
def workspace(typing: Any, width: Any, states: Any, rows: Any) -> Any:
    """A matrix of zeros for use inside the calling kernel only.

    With k = `len(states)` above zero it has 2 k^2 + 9 k + 3 rows, the most that any kernel asks
    for, and lies on the stack, from where LLVM moves it into registers.
    """
    kind = types.Array(types.float64, 2, "C")
    size = width.count
    k = len(states)

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if not k:
            # Not a closure over `size`: every width would compile it under the same symbol.
            inner = kind(types.intp, types.intp)
            shape = [args[2], cgutils.intp_t(size)]
            return context.compile_internal(builder, lambda n, m: np.zeros((n, m)), inner, shape)
        count = 2 * k * k + 9 * k + 3
        block = cgutils.alloca_once(builder, ir.ArrayType(_vector(size), count))
        cgutils.memset(builder, block, cgutils.intp_t(8 * size * count), 0)
        array = context.make_array(kind)(context, builder)
        data = builder.bitcast(block, ir.DoubleType().as_pointer())
        shape = [cgutils.intp_t(n) for n in (count, size)]
        strides = [8 * size, 8]
        strides = [cgutils.intp_t(n) for n in strides]
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=8, meminfo=None
        )
        return array._getvalue()  # noqa: SLF001

    return kind(width, states, types.intp), lower


@intrinsic
def root(typing: Any, value: Any) -> Any:
    """The square root of each lane."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        kind = ir.FunctionType(args[0].type, [args[0].type])
        name = f"llvm.sqrt.v{value.count}f64"
        return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), args)

    return value(value), lower


@intrinsic
def every(typing: Any, number: Any) -> Any:
    """`number` in each of `LANES` lanes."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _spread(builder, args[0], LANES)

    return _Lanes(LANES)(types.float64), lower


class _Stack(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Stack")


@register_model(_Stack)
class _StackModel(models.StructModel):
    def __init__(self, manager: Any, stack: _Stack) -> None:
        super().__init__(manager, stack, [("data", types.voidptr), ("columns", types.intp)])


@intrinsic
def stacked(typing: Any, array: Any) -> Any:
    """An (n, LANES) or (n, c, LANES) array as a vector or matrix of lanes. It is not kept alive."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        given = context.make_array(array)(context, builder, args[0])
        stack = cgutils.create_struct_proxy(_Stack())(context, builder)
        stack.data = builder.bitcast(given.data, cgutils.voidptr_t)
        stack.columns = builder.extract_value(given.shape, 1)
        return stack._getvalue()  # noqa: SLF001

    return (_Stack()(array), lower) if _is_matrix(array) else None


@type_callable(operator.getitem)
def _item_type(context: Any) -> Any:
    return lambda stack, index: _Lanes(LANES) if isinstance(stack, _Stack) else None


@type_callable(operator.setitem)
def _assignment_type(context: Any) -> Any:
    return lambda stack, index, value: types.void if isinstance(stack, _Stack) else None


def _item(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    stack = cgutils.create_struct_proxy(_Stack())(context, builder, args[0])
    at = args[1]
    if isinstance(signature.args[1], types.BaseTuple):
        row, column = cgutils.unpack_tuple(builder, at)
        at = builder.add(builder.mul(row, stack.columns), column)
    data = builder.bitcast(stack.data, _vector(LANES).as_pointer())
    return builder.gep(data, [at], inbounds=True)


@lower_builtin(operator.getitem, _Stack, types.Any)
def _get(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    return builder.load(_item(context, builder, signature, args), align=8)


@lower_builtin(operator.setitem, _Stack, types.Any, _Lanes)
def _set(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    builder.store(args[2], _item(context, builder, signature, args), align=8)
    return context.get_dummy_value()


@intrinsic
def _clip(typing: Any, value: Any, limit: Any) -> Any:
    """A number or lanes, held within `limit` of zero. NaN stays."""

    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        x, high = args
        high = _spread(builder, high, value.count) if isinstance(value, _Lanes) else high
        x = builder.select(builder.fcmp_ordered(">", x, high), high, x)
        low = builder.fneg(high)
        return builder.select(builder.fcmp_ordered("<", x, low), low, x)

    return value(value, types.float64), lower


@inner
def small_exp(x: Any) -> Any:
    """exp(x), with x held within 48 of zero. Unlike the library's, it runs in vector registers."""
    x = 1 / 128 * _clip(x, 48.0)
    value = 1 / 720 + x * (1 / 5040 + 1 / 40320 * x)
    value = 1.0 + x * (1.0 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * value)))))
    for _ in range(7):
        value *= value
    return value
