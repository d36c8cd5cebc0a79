"""Dense algebra on matrices whose rows are padded with zeros to a multiple of 16.

BLAS would start threads of its own inside each chain, and LAPACK would raise on a singular matrix.
"""

import math

import numpy as np

from tvpbayes.kernels.compiling import Array, inner, kernel
from tvpbayes.kernels.lanes import entry, load, store, total
from tvpbayes.kernels.memory import zeros

# A chunk is 16 numbers, so `size >> 4` counts chunks.
CHUNK = np.int64(16)
LANES = (0,) * CHUNK
# Under this width, `entry` indexes any array by its flat position.
FLAT = (0,)


@inner
def padded(size: int) -> int:
    """Never zero, so that every row has a first chunk."""
    return (max(size, 1) + 15) >> 4 << 4


@inner
def scale_row(out: Array, i: int, factor: float) -> None:
    chunks = out.shape[1] >> 4
    for c in range(i * chunks, (i + 1) * chunks):
        store(out, c, factor * load(LANES, out, c))


@inner
def add_row(out: Array, i: int, factor: float, source: Array, j: int) -> None:
    """`out[i] += factor * source[j]`."""
    chunks = out.shape[1] >> 4
    for c in range(chunks):
        term = factor * load(LANES, source, j * chunks + c)
        store(out, i * chunks + c, load(LANES, out, i * chunks + c) + term)


@inner
def dot_rows(left: Array, i: int, right: Array, j: int) -> float:
    chunks = left.shape[1] >> 4
    sums = load(LANES, left, i * chunks) * load(LANES, right, j * chunks)
    for c in range(1, chunks):
        sums = sums + load(LANES, left, i * chunks + c) * load(LANES, right, j * chunks + c)
    return total(sums)


@inner
def add_product(out: Array, left: Array, right: Array, count: int, lower: bool) -> None:
    """`out += left[:, :count] @ right[:count]`, for a multiple of four rows.

    With `lower`, what lies above the diagonal is partly left out.
    """
    chunks = out.shape[1] >> 4
    strip = zeros(count, CHUNK)
    for c in range(chunks):
        for j in range(count):
            store(strip, j, load(LANES, right, j * chunks + c))
        for i in range(16 * c * lower, len(out), 4):
            at = i * chunks + c
            first = load(LANES, out, at)
            second = load(LANES, out, at + chunks)
            third = load(LANES, out, at + 2 * chunks)
            fourth = load(LANES, out, at + 3 * chunks)
            a = left[i]
            b = left[i + 1]
            d = left[i + 2]
            e = left[i + 3]
            for j in range(count):
                row = load(LANES, strip, j)
                first = first + a[j] * row
                second = second + b[j] * row
                third = third + d[j] * row
                fourth = fourth + e[j] * row
            store(out, at, first)
            store(out, at + chunks, second)
            store(out, at + 2 * chunks, third)
            store(out, at + 3 * chunks, fourth)


@inner
def mirror(matrix: Array) -> None:
    """Copy the lower triangle over the upper."""
    for first in range(0, len(matrix), 16):
        for i in range(first, len(matrix)):
            for j in range(first, min(first + 16, i)):
                matrix[j, i] = matrix[i, j]


@inner
def product(left: Array, right: Array, symmetric: bool) -> Array:
    """`left @ right`, at half the cost if the result is known to be `symmetric`."""
    out = zeros(len(left), right.shape[1])
    add_product(out, left, right, len(right), symmetric)
    if symmetric:
        mirror(out)
    return out


@inner
def _swap_rows(matrix: Array, i: int, j: int) -> None:
    chunks = matrix.shape[1] >> 4
    for c in range(chunks):
        held = load(LANES, matrix, i * chunks + c)
        store(matrix, i * chunks + c, load(LANES, matrix, j * chunks + c))
        store(matrix, j * chunks + c, held)


@kernel
def invert_one_plus(left: Array, right: Array, negative: bool) -> tuple[Array, float]:
    """`(I + left @ right)^-1`, and the log of the determinant's size before inverting.

    That is NaN unless the determinant has the sign that `negative` states. The method is
    Gauss-Jordan elimination with row pivoting, on 16 columns at a time.
    """
    size = len(left)
    chunks = len(left) >> 4
    never = np.bool_(False)
    matrix = product(left, right, never)
    strip = zeros(size, CHUNK)
    pivot_rows = zeros(CHUNK, size)
    masks = zeros(CHUNK, CHUNK)
    order = np.empty(size, dtype=np.int64)
    for i in range(size):
        matrix[i, i] += 1.0
        order[i] = i
    for i in range(16):
        for j in range(16):
            masks[i, j] = i != j
    log_det = 0.0
    for c in range(chunks):
        for i in range(size):
            store(strip, i, load(LANES, matrix, i * chunks + c))
        for j in range(16):
            best = at = 16 * c + j
            pivot = strip[at, j]
            for i in range(at + 1, size):
                if abs(entry(LANES, strip, i, j)) > abs(pivot):
                    best = i
                    pivot = strip[i, j]
            if best != at:
                _swap_rows(matrix, at, best)
                _swap_rows(strip, at, best)
                order[at], order[best] = order[best], order[at]
            negative ^= (best != at) ^ (pivot < 0.0)
            log_det += math.log(abs(pivot))
            strip[at, j] = 1.0
            row = (1.0 / pivot) * load(LANES, strip, at)
            mask = load(LANES, masks, j)
            for i in range(size):
                store(strip, i, mask * load(LANES, strip, i) - entry(LANES, strip, i, j) * row)
            store(strip, at, row)
        for i in range(16 * chunks):
            row = load(LANES, matrix, 16 * c * chunks + i)
            store(pivot_rows, i, row)
            store(matrix, 16 * c * chunks + i, row - row)
        add_product(matrix, strip, pivot_rows, CHUNK, never)
        for i in range(size):
            store(matrix, i * chunks + c, load(LANES, strip, i))
    for i in range(size):
        for j in range(size):
            pivot_rows[0, order[j]] = matrix[i, j]
        for c in range(chunks):
            store(matrix, i * chunks + c, load(LANES, pivot_rows, c))
    return matrix, np.nan if negative else log_det
