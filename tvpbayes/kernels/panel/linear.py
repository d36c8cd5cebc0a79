"""The exact likelihood at a cost linear in the number of units.

What units have in common is a vector w_t in the basis of the regressors, so `V = B + Psi K Psi'`
with B block diagonal and `K = cov(w)`. K may be indefinite or singular. With `H = Psi' B^-1 Psi`:

    X = (I + H K)^-1      |V| = |B| / |X|      Psi' V^-1 = X Psi' B^-1      cov(w | y) = K X

Groups take the same step first, each with its own K, and pass `X H` up as their share of H. The
cost is O(N T^2 k^2 + G T^3 k^3).
"""

from typing import Any

import numpy as np

from tvpbayes.kernels.compiling import Array, inner, kernel
from tvpbayes.kernels.panel import units
from tvpbayes.kernels.panel.autocovariance import add_slopes, covariance, sum_lags
from tvpbayes.kernels.panel.columns import (
    GRADIENT,
    Columns,
    Solution,
    begin,
    estimate_start,
    gradient_weights,
)
from tvpbayes.kernels.panel.dense import (
    add_product,
    add_row,
    dot_rows,
    invert_one_plus,
    padded,
    product,
    scale_row,
)
from tvpbayes.kernels.panel.system import Dynamics, Panel, States


@inner
def _loading(states: States, columns: Columns, first: int, last: int, T: int) -> Array:
    out = np.empty((T, len(columns.loading), last - first))
    for t in range(T):
        for i in range(len(columns.loading)):
            for a in range(first, last):
                out[t, i, a - first] = columns.loading[i, states.columns[a]]
    return out


@inner
def _add_times(out: Array, i: int, factor: float, matrix: Array, source: Array, j: int) -> None:
    """`out[i] += factor * matrix @ source[j]`."""
    for row in range(len(matrix)):
        out[i, row] += factor * dot_rows(matrix, row, source, j)


@inner
def _add_level_gradient(
    excess: Array, states: States, g: int, first: int, loading: Array, out: States
) -> None:
    T, _, size = loading.shape
    sums = np.zeros((2, T, size, size))
    sum_lags((), excess, loading, states.rate[first:], np.empty((2 * size, len(excess))), sums)
    add_slopes(sums, states, g, first, out)


@inner
def gather(
    panel: Panel, dynamics: Dynamics, states: States, columns: Columns, out: Solution
) -> tuple[Any, ...]:
    """Upward, through the units and the groups, to what their rows say of the population's w.

    That is H; the first row of `pull`, which is Psi' times y as weighted so far; and the `squares`
    of that y. Sets the first of the terms to log|V| so far.
    """
    N, T, k = panel.X.shape
    p = len(columns.loading)
    G = len(states.shock)
    group = panel.group
    size = padded(T * p)
    own = len(states.rate) - len(panel.varying)
    zero = np.int64(0)
    always = np.bool_(True)
    never = np.bool_(False)
    group_loading = _loading(states, columns, k + 1, own, T)
    filters = units.unit_filters(panel, states, dynamics)
    out.terms[0] = filters.log_dets.sum()
    errors = columns.data[k + 1].copy()
    squares = units.solve_units(filters, errors, out.residual).sum()
    pull = np.zeros((G, size))
    group_pull = np.zeros((G, size))
    for n in range(N):
        for t in range(T):
            for i in range(p):
                pull[group[n], t * p + i] += columns.data[i, n, t] * out.residual[n, t]
    H = np.zeros((size, size)) if G > 1 else units.information(filters, columns, group, zero)
    # Not a comprehension: under Python 3.11, one makes Numba drop the writes to `out.terms`.
    levels = [(H, H, H)] * G
    for g in range(G * (G > 1)):
        H_g = units.information(filters, columns, group, g)
        K_g = covariance(states, g, k + 1, group_loading)
        X_g, log_det = invert_one_plus(H_g, K_g, never)
        R_g = product(X_g, H_g, always)
        levels[g] = K_g, X_g, R_g
        out.terms[0] += log_det
        _add_times(group_pull, g, 1.0, X_g, pull, g)
        for row in range(size):
            squares -= pull[g, row] * dot_rows(K_g, row, group_pull, g)
        scale_row(pull, zero, 1.0 * (g > 0))
        add_row(pull, zero, 1.0, group_pull, g)
        for row in range(size):
            add_row(H, row, 1.0, R_g, row)
    return filters, errors, H, pull, group_pull, levels, squares


@kernel
def solve(panel: Panel, dynamics: Dynamics, kind: int, depth: int) -> tuple[Columns, Solution]:
    """The solution, as far as `depth` asks."""
    states, columns, out = begin(panel, dynamics)
    if np.isnan(out.terms[0]):
        return columns, out
    N, T, k = panel.X.shape
    p = len(columns.loading)
    G = len(states.shock)
    group = panel.group
    size = padded(T * p)
    own = len(states.rate) - len(panel.varying)
    zero = np.int64(0)
    always = np.bool_(True)
    never = np.bool_(False)
    top_loading = _loading(states, columns, zero, k + 1 if G > 1 else own, T)
    group_loading = _loading(states, columns, k + 1, own, T)

    filters, errors, H, pull, group_pull, levels, _ = gather(panel, dynamics, states, columns, out)
    K = covariance(states, zero, zero, top_loading)
    X, log_det = invert_one_plus(H, K, never)
    out.terms[0] += log_det

    # The start adds the same gamma to w in every period. `scores` is Psi' V^-1 [basis, y].
    start_pull = np.zeros((k + 1, size))
    start_effect = np.zeros((k + 1, size))
    for j in range(k):
        for t in range(T):
            add_row(start_pull, j, 1.0, H, t * p + j)
            add_row(start_effect, j, 1.0, X, t * p + j)
    add_row(start_pull, k, 1.0, pull, zero)
    scores = np.zeros((k + 1, size))
    gram = np.zeros((k, k + 1))
    for j in range(k + 1):
        _add_times(scores, j, 1.0, X, start_pull, j)
        for t in range(T):
            for i in range(k):
                gram[i, j] += scores[j, t * p + i]
    estimate_start(gram, columns, out)
    mixed = np.zeros((k + 1, size))
    mixed_effect = np.zeros((k + 1, size))
    for j in range(k + 1):
        for i in range(k + 1):
            add_row(mixed, j, out.mix[i, j], scores, i)
            add_row(mixed_effect, j, out.mix[i, j], start_effect, i)

    # Downward. RSS is summed from each level's own part, which is insensitive to rounding in w.
    w = np.zeros((G + 1, size))
    _add_times(w, G, 1.0, K, mixed, k)
    out.terms[2] += dot_rows(w, G, mixed, k)
    for t in range(T):
        for i in range(k):
            w[G, t * p + i] -= out.mix[i, k]
    for g in range(G):
        if G > 1:
            _add_times(group_pull, g, -1.0, levels[g][2], w, G)
            _add_times(w, g, 1.0, levels[g][0], group_pull, g)
            out.terms[2] += dot_rows(w, g, group_pull, g)
        add_row(w, g, 1.0, w, G)
    for n in range(N):
        for t in range(T):
            for i in range(p):
                errors[n, t] -= columns.data[i, n, t] * w[group[n], t * p + i]
    out.terms[2] += units.solve_units(filters, errors, out.residual).sum()
    if depth < GRADIENT:
        return columns, out

    start_weight, weight = gradient_weights(kind, columns, out.terms[2])
    for n in range(N):
        scale_row(errors, n, weight)
    for j in range(k + 1):
        scale_row(mixed, j, start_weight if j < k else weight)
        scale_row(mixed_effect, j, start_weight)
    excess = product(X, H, always)
    M = product(K, X, always)
    for row in range(size):
        scale_row(excess, row, -1.0)
    add_product(excess, mixed.T.copy(), mixed, k + 1, never)
    add_product(M, mixed_effect.T.copy(), mixed_effect, k, never)
    _add_level_gradient(excess, states, zero, zero, top_loading, out.slopes)
    for g in range(G):
        M_g = M
        if G > 1:
            K_g, X_g, R_g = levels[g]
            excess = product(R_g, product(M, R_g, never), always)
            for row in range(size):
                add_row(excess, row, -1.0, R_g, row)
                add_row(excess, row, weight**2 * group_pull[g, row], group_pull, g)
            _add_level_gradient(excess, states, g, k + 1, group_loading, out.slopes)
            M_g = product(X_g.T.copy(), product(M, X_g, never), never)
            add_product(M_g, K_g, X_g, size, never)
        units.add_gradient(panel, dynamics, filters, states, columns, g, M_g, errors, out)
    return columns, out
