"""Generalized least squares for the flat start, and the likelihoods that follow from it.

Every engine first reduces `y = Z b + v`, `v ~ N(0, V)` to independent rows of `[Z, y]` with known
precisions. With n observed rows, m columns in Z and S = Z' V^-1 Z:

    marginal    -(1/2) [(n - m) log 2 pi + log|V| + log|S| + RSS]
    profile     -(1/2) [n log 2 pi + log|V| + RSS]
    scale-free  the marginal form for `sigma^2 V`, integrated over p(sigma) = 1 / sigma
"""

import math
from typing import NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array, inner, kernel
from tvpbayes.kernels.lanes import Width, combine, entry, load, store, total, workspace

MARGINAL = 0
PROFILE = 1
SCALE_FREE = 2
KINDS = {"marginal": MARGINAL, "profile": PROFILE, "scale-free": SCALE_FREE}


class Terms(NamedTuple):
    """The parts of a likelihood, one entry for each parameter set. NaN marks an impossible one."""

    log_det: Array  # log|V|
    log_det_start: Array  # log|S|
    rss: Array


@kernel
def solve_start(
    width: Width, walks: Width, rows: Array, precision: Array, m: int
) -> tuple[float, float, Array]:
    """Orthonormalize the first `m` columns of `rows` and leave the residual in column `m`.

    Works in place, under the row weights `precision`. Returns log|S|, RSS and the matrix M with
    `rows_after = rows_before @ M`; so the estimate of b is `-M[:m, m]`. RSS is NaN when Z has no
    full rank.

    One Cholesky step squares the condition number, so a step that loses digits is repeated on its
    own result. RSS is summed from residuals, never taken as a difference of squares.
    """
    size = len(width)
    m = len(walks) or m
    work = np.zeros((4 * size + 1, size))
    GRAM = size
    STEP = 2 * size
    PRODUCT = 3 * size
    DIAGONAL = 4 * size
    hot = workspace(width, walks, m + 1)  # what the loops over rows touch
    zero = load(width, work, 0)
    for j in range(m + 1):
        work[j, j] = 1.0
    log_det = 0.0
    remaining = 1.0
    for _ in range(3):
        for j in range(m + 1):
            for c in range(size):
                work[STEP + j, c] = 1.0 if c == j else 0.0
        for j in range(m):
            store(hot, j, zero)
        for t in range(len(precision)):
            weighted = precision[t] * load(width, rows, t)
            for j in range(m):
                store(hot, j, load(width, hot, j) + entry(width, rows, t, j) * weighted)
        for j in range(m):
            store(work, GRAM + j, load(width, hot, j))
            work[DIAGONAL, j] = work[GRAM + j, j]

        worst = 1.0
        for j in range(m):
            pivot = max(work[GRAM + j, j], 1e-15 * work[DIAGONAL, j])
            if not pivot > 0.0:
                return np.nan, np.nan, work[:size]
            worst = min(worst, pivot / work[DIAGONAL, j])
            log_det += math.log(pivot)
            root = 1.0 / math.sqrt(pivot)
            for c in range(j + 1, m + 1):
                factor = work[GRAM + j, c] / pivot
                gram = load(width, work, GRAM + c)
                store(work, GRAM + c, gram - factor * load(width, work, GRAM + j))
                for i in range(j + 1):
                    work[STEP + i, c] -= factor * work[STEP + i, j]
            for i in range(j + 1):
                work[STEP + i, j] *= root

        for j in range(m + 1):
            store(work, PRODUCT + j, combine(width, work, j, work, STEP, m + 1))
        for j in range(m + 1):
            store(work, j, load(width, work, PRODUCT + j))
            store(hot, j, load(width, work, STEP + j))
        squares = zero
        for t in range(len(precision)):
            row = combine(width, rows, t, hot, 0, m + 1)
            store(rows, t, row)
            squares = squares + precision[t] * row * row
        remaining *= worst
        if remaining < 1e-25:  # all that is left of some column is rounding error
            break
        if worst > 1e-4 and total(squares) < np.inf:
            store(work, GRAM, squares)
            return log_det, work[GRAM, m], work[:size]
    return np.nan, np.nan, work[:size]


@inner
def weigh_columns(
    rows: Array, kind: int, n: int, m: int, log_det: float, log_det_start: float, rss: float
) -> float:
    """The log-likelihood; also puts in `rows[0]` each solved column's factor in its gradient.

    To first order log|S| changes like the sum of squares of the orthonormal columns, so each kind
    of likelihood has the gradient of `-(log|V| + sum of squares of the weighted columns) / 2`.
    """
    for j in range(m):
        rows[0, j] = 0.0 if kind == PROFILE else 1.0
    rows[0, m] = 1.0
    if kind == PROFILE:
        value = -0.5 * (n * math.log(2 * math.pi) + log_det + rss)
    elif kind == MARGINAL:
        value = -0.5 * ((n - m) * math.log(2 * math.pi) + log_det + log_det_start + rss)
    else:
        half = 0.5 * (n - m)
        value = math.lgamma(half) - math.log(2.0) - half * math.log(math.pi * rss)
        value -= 0.5 * (log_det + log_det_start)
        rows[0, m] = math.sqrt((n - m) / rss)
    return value if abs(value) < np.inf else -np.inf


def log_likelihood(terms: Terms, kind: str, n: int, m: int, sigma: Array | float = 1.0) -> Array:
    """The log-likelihood under `sigma^2 V`, from the terms under `V`."""
    count = n if kind == "profile" else n - m
    log_det = terms.log_det if kind == "profile" else terms.log_det + terms.log_det_start
    with np.errstate(all="ignore"):
        if kind == "scale-free":
            value = math.lgamma(count / 2) - math.log(2) - count / 2 * np.log(np.pi * terms.rss)
        else:
            value = -count / 2 * np.log(2 * np.pi * sigma**2) - terms.rss / (2 * sigma**2)
        value = value - log_det / 2
    return np.where(np.isfinite(value), value, -np.inf)
