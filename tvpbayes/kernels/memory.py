"""Aligned arrays, for kernels that load whole rows as lanes."""

import mmap
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from tvpbayes.kernels.compiling import Array, inner, kernel

_CACHE_LINE = 64
_HUGE_PAGE = 2**21


@intrinsic
def _ask_for_huge_pages(typing: Any, address: Any, size: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        if hasattr(mmap, "MADV_HUGEPAGE"):  # Linux only
            kind = ir.FunctionType(cgutils.int32_t, [*[cgutils.intp_t] * 2, cgutils.int32_t])
            madvise = cgutils.get_or_insert_function(builder.module, kind, "madvise")
            builder.call(madvise, [*args, cgutils.int32_t(mmap.MADV_HUGEPAGE)])

    return types.void(types.intp, types.intp), lower


@kernel
def empty_vector(size: int) -> Array:
    """Numbers that start on a cache line, so that a vector of lanes need not straddle two.

    NumPy asks for huge pages for its large arrays and Numba does not. Without them, page faults
    take longer than the filter itself at a million rows.
    """
    large = 8 * size >= 2 * _HUGE_PAGE
    boundary = _HUGE_PAGE if large else _CACHE_LINE
    block = np.empty(size + boundary // 8)
    address = np.intp(block.ctypes.data)
    skipped = -address % boundary
    if large:
        _ask_for_huge_pages(address + skipped, 8 * size)
    return block[skipped // 8 : skipped // 8 + size]


@kernel
def empty(rows: int, columns: int) -> Array:
    """The same for a matrix."""
    return empty_vector(rows * columns).reshape(rows, columns)


@inner
def zeros(rows: int, columns: int) -> Array:
    out = empty(rows, columns)
    out.fill(0.0)
    return out
