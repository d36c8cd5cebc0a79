"""The log-likelihood at three levels, of which each is far cheaper than the last.

    WHOLE     with all paths integrated out
    COMMON    the same, where only the population's parameters have changed since `WHOLE`
    OWN       given a draw of what the units share, which leaves them independent

Deviations from a sample mean are not independent, so there that draw includes them.
"""

from typing import NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array, inner
from tvpbayes.kernels.memory import zeros
from tvpbayes.kernels.panel import units
from tvpbayes.kernels.panel.autocovariance import covariance
from tvpbayes.kernels.panel.columns import Columns, Solution, estimate_start
from tvpbayes.kernels.panel.dense import dot_rows, invert_one_plus
from tvpbayes.kernels.panel.linear import gather
from tvpbayes.kernels.panel.system import Dynamics, Panel, States, assemble

WHOLE, COMMON, OWN = range(3)


class Rows(NamedTuple):
    """The data, and what the levels keep. w is in terms of [x, 1] here, one path after another."""

    panel: Panel
    columns: Columns
    solution: Solution
    paths: Array  # the one that each of [x, 1] loads on: a time effect shares an intercept's
    H: Array  # (k + 1, T, k + 1, T)
    information: Array  # on w, of the start's basis and of y, (k + 1, k + 1, T)
    gram: Array  # of those, (k + 1, k + 1)
    log_det: Array  # (1,)
    alone: Panel  # with the deviations that `OWN` integrates out
    rest: Array  # y less the draw, and zero where it is missing, (N, T)
    own: Array  # each unit's log-likelihood at `OWN`, (N,)


@inner
def _keep(rows: Rows, dynamics: Dynamics, states: States) -> None:
    """Gather the units, and turn what they say from the basis into the columns of [x, 1]."""
    loading = rows.columns.loading
    T = len(rows.rest[0])
    kept = rows.H
    information = rows.information
    gram = rows.gram
    _, _, H, unit_information, _, _, squares = gather(
        rows.panel, dynamics, states, rows.columns, rows.solution
    )
    p = len(loading)
    k = len(gram) - 1
    rows.log_det[0], line = rows.solution.terms[0], np.empty(T * p)
    information.fill(0.0)
    gram.fill(0.0)
    gram[k, k] = squares
    for t in range(T):
        for i in range(k):
            gram[i, k] = gram[k, i] = gram[i, k] + unit_information[0, t * p + i]
            for s in range(T):
                for c in range(k):
                    gram[i, c] += H[t * p + i, s * p + c]
        for j in range(k + 1):
            if rows.paths[j] != j:
                continue
            line.fill(0.0)
            for i in range(min(j + 1, p)):
                information[k, j, t] += loading[i, j] * unit_information[0, t * p + i]
                for at in range(T * p):
                    line[at] += loading[i, j] * H[t * p + i, at]
            for c in range(k + 1):
                if rows.paths[c] == c:
                    for s in range(T):
                        both = 0.0
                        for i in range(min(c + 1, p)):
                            both += line[s * p + i] * loading[i, c]
                        kept[j, t, c, s] = both
                        if c < k:
                            information[c, j, t] += line[s * p + c]


@inner
def _common(rows: Rows, states: States) -> float:
    """Integrate out the shared paths that move, and the start, as `linear.solve` does."""
    panel = rows.panel
    out = rows.solution
    prior = rows.columns.prior
    k = len(rows.gram) - 1
    T = panel.y.shape[1]
    count = 0
    places = np.full(k + 1, -1)
    size = k + 1 if len(states.shock) > 1 else len(states.rate) - len(panel.varying)
    moving = np.empty(k + 1, dtype=np.int64)
    for a in range(size):
        path = rows.paths[states.columns[a]]
        if states.shock[0, a, a] != 0.0 and places[path] < 0:
            places[path] = count
            moving[count] = path
            count = count + 1
    loading = np.zeros((T, count, size))
    for a in range(size):
        if places[rows.paths[states.columns[a]]] >= 0:
            for t in range(T):
                loading[t, places[rows.paths[states.columns[a]]], a] = 1.0
    K = covariance(states, np.int64(0), np.int64(0), loading)
    H = zeros(len(K), len(K))
    information = np.zeros((k + 1, len(K)))
    kept = rows.H
    for t in range(T):
        for i in range(count):
            for c in range(k + 1):
                information[c, t * count + i] = rows.information[c, moving[i], t]
            for j in range(count):
                for s in range(T):
                    H[t * count + i, s * count + j] = kept[moving[i], t, moving[j], s]
    X, log_det = invert_one_plus(H, K, np.bool_(False))
    gram = rows.gram.copy()
    both = np.empty((2, len(K)))
    for c in range(k + 1):
        for row in range(len(K)):
            both[0, row] = dot_rows(X, row, information, c)
        for row in range(len(K)):
            both[1, row] = dot_rows(K, row, both, np.int64(0))
        for i in range(k + 1):
            gram[i, c] -= dot_rows(information, i, both, np.int64(1))
    out.terms.fill(0.0)
    out.mix.fill(0.0)
    estimate_start(gram, rows.columns, out)
    rss = 0.0
    for c in range(k + 1):
        rss += gram[k, c] * out.mix[c, k]
        for row in range(len(prior)):
            rss += prior[row, k] * prior[row, c] * out.mix[c, k]
    return -0.5 * (rows.log_det[0] + log_det + out.terms[1] + rss) if rss > 0.0 else np.nan


@inner
def log_likelihood(rows: Rows, dynamics: Dynamics, level: int) -> float:
    """Give it at one `level`, up to a constant that `WHOLE` and `COMMON` share; or else NaN."""
    states = assemble(rows.panel, dynamics)
    if level == OWN:
        filters = units.unit_filters(rows.alone, states, dynamics)
        squares = units.solve_units(filters, rows.rest, np.empty((0, 0)))
        for n in range(len(squares)):
            rows.own[n] = -0.5 * (filters.log_dets[n] + squares[n])
        return rows.own.sum()
    if level == WHOLE:
        _keep(rows, dynamics, states)
    return _common(rows, states)
