"""The Kalman filter on the states of all units at once (section II), one row at a time.

The columns [basis, y] are filtered together, which gives the exact flat start of II.B. One pass
backward gives the whole gradient. The cost is O(T N^3 v^2).
"""

import math
from typing import NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array, inner, kernel
from tvpbayes.kernels.memory import zeros
from tvpbayes.kernels.panel.columns import (
    TERMS,
    Columns,
    Solution,
    begin,
    estimate_start,
    gradient_weights,
)
from tvpbayes.kernels.panel.dense import add_row, dot_rows, padded, scale_row
from tvpbayes.kernels.panel.moments import StateMoments
from tvpbayes.kernels.panel.system import Dynamics, Panel, States


class Stack(NamedTuple):
    """A state-space model with s states and a diagonal transition. Row (n, t) is at `t N + n`."""

    places: Array  # where each unit's states are, (N, q)
    loading: Array  # (T N, q)
    noise: Array  # (T N,), NaN for a missing row
    rate: Array  # (s,)
    shock: Array  # (s, s padded)
    initial: Array


class ForwardPass(NamedTuple):
    log_det: float
    precision: Array  # of each row's innovation; zero if missing
    gains: Array  # (T N, s padded)
    covs: Array  # after each period, (T, s, s padded), if kept


@kernel
def stack(panel: Panel, states: States, noise: Array, first: int, unit_share: float) -> Stack:
    """The first `len(noise)` units, with the states from `first` on.

    The covariances of the deviations are multiplied by `unit_share`.
    """
    N = len(noise)
    T = panel.y.shape[1]
    k = panel.X.shape[2]
    v = len(panel.varying)
    G = len(states.shock)
    q = len(states.rate) - first
    s = k + 1 + 2 * v * G + v * N - first
    index = np.empty((N, q), dtype=np.int64)
    loading = np.zeros((T * N, q))
    row_noise = np.empty(T * N)
    rate = np.empty(s)
    shock = np.zeros((s, padded(s)))
    initial = np.zeros((s, padded(s)))
    for n in range(N):
        g = panel.group[n]
        own = q - v
        for a in range(q):
            index[n, a] = a + (2 * v * (G - 1) + v * n if a >= own else 2 * v * g * (a > k))
            rate[index[n, a]] = states.rate[first + a]
        for a in range(q):
            share = unit_share if a >= own else 1.0
            for b in range(q):
                shock[index[n, a], index[n, b]] = share * states.shock[g, first + a, first + b]
                initial[index[n, a], index[n, b]] = share * states.initial[g, first + a, first + b]
        for t in range(T):
            row_noise[t * N + n] = np.nan if np.isnan(panel.y[n, t]) else noise[n]
            for a in range(q):
                column = states.columns[first + a]
                loading[t * N + n, a] = panel.X[n, t, column] if column < k else 1.0
    return Stack(index, loading, row_noise, rate, shock, initial)


@kernel
def forward(model: Stack, rows: Array, keep: bool) -> ForwardPass:
    """Turn `rows`, (T N, columns padded), into their innovations."""
    index, loading, noise, rate, shock, initial = model
    N, q = index.shape
    s, width = shock.shape
    count = len(noise)
    precision = np.zeros(count)
    gains = zeros(count, width)
    covs = np.zeros((count // N * keep, s, width))
    mean = zeros(s, rows.shape[1])
    cov = zeros(s, width)
    log_det = 0.0
    for i in range(s):
        add_row(cov, i, 1.0, initial, i)
    for t in range(count // N):
        for row in range(t * N, (t + 1) * N):
            if np.isnan(noise[row]):
                continue
            at = index[row - t * N]
            variance = noise[row]
            for a in range(q):
                add_row(gains, row, loading[row, a], cov, at[a])
                add_row(rows, row, -loading[row, a], mean, at[a])
            for a in range(q):
                variance += loading[row, a] * gains[row, at[a]]
            precision[row], root = 1 / variance, 1 / math.sqrt(variance)
            log_det += math.log(variance)
            scale_row(gains, row, root)  # in two halves, so that `cov` stays exactly symmetric
            for i in range(s):
                add_row(cov, i, -gains[row, i], gains, row)
                add_row(mean, i, root * gains[row, i], rows, row)
            scale_row(gains, row, root)
        for i in range(s):
            if keep:
                add_row(covs[t], i, 1.0, cov, i)
            scale_row(mean, i, rate[i])
            for j in range(s):
                cov[i, j] = rate[i] * rate[j] * cov[i, j] + shock[i, j]
    return ForwardPass(log_det, precision, gains, covs)


@kernel
def filtered_means(model: Stack, gains: Array, innovations: Array) -> Array:
    """The states after each period, for each column: (T, s, columns padded)."""
    N = len(model.places)
    s = len(model.rate)
    means = np.zeros((len(gains) // N, s, innovations.shape[1]))
    for t in range(len(means)):
        now = means[t]
        for i in range(s * (t > 0)):
            add_row(now, i, model.rate[i], means[t - 1], i)
        for row in range(t * N, (t + 1) * N):
            for i in range(s):
                add_row(now, i, gains[row, i], innovations, row)
    return means


@kernel
def backward(
    model: Stack, filtered: ForwardPass, rows: Array, copies: float, keep: bool
) -> tuple[Array, Array, Array, Array, Array]:
    """The gradient of `-(copies log|V| + the columns' sums of squares) / 2`.

    `rows` go in as innovations, and come out as V^-1 times the columns. Returns diag(V^-1), the
    gradient for the rates, and those for `initial` and `shock` stacked. With `keep` there follow,
    for each period, the later rows' score for its states and that score's covariance.
    """
    index, loading, _, rate, shock, _ = model
    _, precision, gains, covs = filtered
    N, q = index.shape
    s, width = shock.shape
    T = len(covs)
    means = filtered_means(model, gains, rows)
    score = zeros(s, rows.shape[1])
    information = zeros(s, width)
    scores = np.zeros((T * keep, s, rows.shape[1]))
    informations = np.zeros((T * keep, s, width))
    diagonal = np.zeros(T * N)
    d_rate = np.zeros(s)
    d_covs = np.zeros((2, s, s))
    work = zeros(np.int64(2), width)
    PULL = np.int64(0)
    LOADING = np.int64(1)
    for t in range(T - 1, -1, -1):
        for i in range(s * keep):
            add_row(scores[t], i, 1.0, score, i)
            add_row(informations[t], i, 1.0, information, i)
        for row in range((t + 1) * N - 1, t * N - 1, -1):
            if precision[row] == 0.0:
                continue
            at = index[row - t * N]
            scale_row(rows, row, precision[row])
            scale_row(work, PULL, 0.0)
            scale_row(work, LOADING, 0.0)
            for i in range(s):
                add_row(rows, row, -gains[row, i], score, i)
                add_row(work, PULL, gains[row, i], information, i)
            diagonal[row] = precision[row] + dot_rows(work, PULL, gains, row)
            for a in range(q):
                work[LOADING, at[a]] = loading[row, a]
                work[PULL, at[a]] -= 0.5 * diagonal[row] * loading[row, a]
            for a in range(q):
                add_row(score, at[a], loading[row, a], rows, row)
                add_row(information, at[a], -loading[row, a], work, PULL)
            for i in range(s):
                add_row(information, i, -work[PULL, i], work, LOADING)
        slope = d_covs[min(t, 1)]
        before = covs[max(t - 1, 0)]
        for i in range(s):
            if t:
                d_rate[i] += dot_rows(score, i, means[t - 1], i)
            for j in range(i + 1):
                excess = dot_rows(score, i, score, j) - copies * information[i, j]
                slope[i, j] += 0.5 * excess
                slope[j, i] = slope[i, j]
                if t:
                    d_rate[i] += excess * before[i, j] * rate[j]
                    d_rate[j] += excess * before[i, j] * rate[i] * (j < i)
                information[i, j] *= rate[i] * rate[j]
                information[j, i] = information[i, j]
        for i in range(s):
            scale_row(score, i, rate[i])
    return diagonal, d_rate, d_covs, scores, informations


@inner
def unstack(
    model: Stack, group: Array, d_rate: Array, d_covs: Array, unit_share: float, v: int, out: States
) -> None:
    """Add a gradient from `backward` to that for the states behind `stack`."""
    N, q = model.places.shape
    first = len(out.rate) - model.places.shape[1]
    done = np.zeros(len(d_rate))
    for n in range(N):
        at = model.places[n]
        g = group[n]
        for a in range(q):
            if done[at[a]]:
                continue
            done[at[a]], share = 1.0, unit_share if a >= q - v else 1.0
            out.rate[first + a] += d_rate[at[a]]
            for b in range(q):
                out.initial[g, first + a, first + b] += share * d_covs[0, at[a], at[b]]
                out.shock[g, first + a, first + b] += share * d_covs[1, at[a], at[b]]


@kernel
def stacked_rows(columns: Columns, T: int) -> Array:
    """[basis, y], in the order of a `Stack`."""
    k = len(columns.centre)
    N = len(columns.noise)
    rows = zeros(T * N, padded(k + 1))
    for j in range(k + 1):
        for n in range(N):
            for t in range(T):
                rows[t * N + n, j] = columns.data[j + (j == k), n, t]
    return rows


@inner
def regress(rows: Array, precision: Array, columns: Columns, out: Solution) -> Array:
    """Estimate the start from the innovations, and return them times `mix`."""
    k = len(columns.centre)
    gram = np.zeros((k, rows.shape[1]))
    mix = np.zeros((k + 1, rows.shape[1]))
    for row in range(len(rows)):
        for j in range(k):
            add_row(gram, j, precision[row] * rows[row, j], rows, row)
    estimate_start(gram, columns, out)
    for i in range(k + 1):
        for j in range(k + 1):
            mix[i, j] = out.mix[i, j]
    mixed = np.zeros(rows.shape)
    for row in range(len(rows)):
        for j in range(k + 1):
            add_row(mixed, row, rows[row, j], mix, j)
        out.terms[2] += precision[row] * mixed[row, k] ** 2
    return mixed


@inner
def weigh(rows: Array, kind: int, columns: Columns, out: Solution) -> float:
    """Scale the result of `regress` for the gradient, and return the factor on the residual."""
    start_weight, weight = gradient_weights(kind, columns, out.terms[2])
    k = len(columns.centre)
    for row in range(len(rows)):
        for j in range(k + 1):
            rows[row, j] *= start_weight if j < k else weight
    return weight


@kernel
def solve(panel: Panel, dynamics: Dynamics, kind: int, depth: int) -> tuple[Columns, Solution]:
    """The solution, as far as `depth` asks."""
    states, columns, out = begin(panel, dynamics)
    if np.isnan(out.terms[0]):
        return columns, out
    N, T, k = panel.X.shape
    model = stack(panel, states, columns.noise, np.int64(0), 1.0)
    rows = stacked_rows(columns, T)
    filtered = forward(model, rows, depth > TERMS)
    out.terms[0] = filtered.log_det
    rows = regress(rows, filtered.precision, columns, out)
    if depth == TERMS:
        return columns, out
    weight = weigh(rows, kind, columns, out)
    diagonal, d_rate, d_covs, _, _ = backward(model, filtered, rows, 1.0, np.bool_(False))
    unstack(model, panel.group, d_rate, d_covs, 1.0, len(panel.varying), out.slopes)
    for n in range(N):
        for t in range(T):
            row = t * N + n
            out.residual[n, t] = rows[row, k] / weight
            out.d_noise[n, t] = 0.5 * (dot_rows(rows, row, rows, row) - diagonal[row])
    return columns, out


def state_moments(
    model: Stack, rows: Array, count: int, first: int, smoothed: bool
) -> tuple[Array, Array]:
    """The states' means for `count` columns, (h, s, count), and covariance, (h, s, s)."""
    filtered = forward(model, rows, True)
    s = len(model.rate)
    means = filtered_means(model, filtered.gains, rows)
    covs = filtered.covs[..., :s]
    if smoothed:
        scores, informations = backward(model, filtered, rows.copy(), 1.0, True)[3:]
        means = means + covs @ scores
        covs = covs - covs @ informations[..., :s] @ covs
    rows *= np.sqrt(filtered.precision)[:, None]
    return means[first:, :, :count], covs[first:]


def stack_moments(
    model: Stack, rows: Array, panel: Panel, first: int, smoothed: bool
) -> StateMoments:
    N, q = model.places.shape
    c = panel.X.shape[2] + 1
    means, covs = state_moments(model, rows, c, first, smoothed)
    whitened = rows[:, :c].reshape(-1, N, c)
    gram = np.cumsum(whitened.mT @ whitened, axis=0)[-1 if smoothed else first :]
    common, own = np.split(model.places, [q - len(panel.varying)], axis=1)
    of_group = common[np.unique(panel.group[:N], return_index=True)[1]]
    parts = (
        means[:, of_group],
        covs[:, of_group[:, :, None], of_group[:, None]],
        means[:, own],
        covs[:, own[:, :, None], common[:, None]],
        covs[:, own[:, :, None], own[:, None]],
    )
    return StateMoments(gram, *(part.swapaxes(0, 1) for part in parts))


def moments(
    panel: Panel, states: States, columns: Columns, first: int, smoothed: bool
) -> StateMoments:
    """For the periods from `first` on, given all rows if `smoothed` and else those so far."""
    model = stack(panel, states, columns.noise, 0, 1.0)
    return stack_moments(model, stacked_rows(columns, panel.y.shape[1]), panel, first, smoothed)
