"""The Kalman likelihood, its gradient and the deletion residuals. See `recursions` for symbols."""

from typing import NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array, inner, kernel
from tvpbayes.kernels.lanes import NOTHING, Known, Width, width_for
from tvpbayes.kernels.memory import empty, empty_vector
from tvpbayes.kernels.series.recursions import backward, forward
from tvpbayes.kernels.start import Terms, solve_start, weigh_columns


class Rows(NamedTuple):
    """What does not depend on the parameters."""

    y: Array  # (T,)
    loading: Array  # z, (T, s)
    regressors: Array  # w, (T, flat constants)
    flat_start: Array  # A, (s, flat states)
    noise_shape: Array  # h_t up to a factor, (T,)

    @property
    def flat_count(self) -> int:
        return self.regressors.shape[1] + self.flat_start.shape[1]

    @property
    def width(self) -> Width:
        return width_for(self.loading.shape[1], self.flat_count + 1)


class Systems(NamedTuple):
    """What does depend on them, for D parameter sets."""

    noise: Array  # the factor on `noise_shape`, (D, 1) or (D, T)
    transition: Array  # (D, s, s), or (D, 0, 0) for random walks
    shock: Array  # (D, s, s)
    initial: Array  # (D, s, s)
    scales: Array  # (D, T, s), or (D, 0, 0)


@kernel
def value_and_gradient(
    width: Width,
    known: Known,
    kind: int,
    free_transition: bool,
    y: Array,
    loading: Array,
    regressors: Array,
    flat_start: Array,
    noise: Array,
    transition: Array,
    shock: Array,
    initial: Array,
    scales: Array,
    trace: Array,
) -> tuple[float, Array, Array, Array]:
    """The log-likelihood, d/dy, d/dh, and d/dF, d/dQ, d/dP_1 stacked.

    d/dF is zero unless `free_transition`. An impossible parameter gives -inf and no gradient.
    With `scales`, pass a `trace` from `new_trace`, and then call `scale_gradient`.
    """
    T, s = loading.shape
    m = regressors.shape[1] + flat_start.shape[1]
    n, log_det, v, precision, zg, means, covs = forward(
        width, known, y, loading, regressors, flat_start, noise, transition, shock, initial,
        scales, scales[:0], free_transition,
    )  # fmt: skip
    log_det_start, rss, mix = solve_start(width, known.walks, v, precision, m)
    factors = np.zeros((1, len(width)))
    value = weigh_columns(factors, kind, n, m, log_det, log_det_start, rss)
    if value == -np.inf:
        return value, np.zeros(T), np.zeros(T), np.zeros((3, s, s))
    d_noise, _, slopes = backward(
        width, known, s, m, v, precision, zg, means, covs, transition, mix, factors,
        np.bool_(True), trace,
    )  # fmt: skip
    d_y = precision  # no longer needed
    for t in range(T):
        d_y[t] = -factors[0, m] * v[t, m]
    return value, d_y, d_noise, slopes


@inner
def new_trace(width: Width, periods: int, s: int) -> Array:
    return empty(periods * (2 * s + 1), len(width))


@kernel
def scale_gradient(trace: Array, scales: Array, shock: Array, d_shock: Array) -> Array:
    """d/dscales. Also puts the scales into `d_shock`."""
    T, s = scales.shape
    d_scales = np.zeros((T, s))
    d_shock.fill(0.0)
    for t in range(1, T):
        first = t * (2 * s + 1)
        for i in range(s):
            for j in range(s):
                excess = -trace[first + s + i, j]
                for lane in range(trace.shape[1]):
                    excess += trace[first + i, lane] * trace[first + j, lane]
                d_shock[i, j] += 0.5 * excess * scales[t, i] * scales[t, j]
                d_scales[t, i] += 0.5 * excess * (shock[i, j] + shock[j, i]) * scales[t, j]
    return d_scales


@kernel
def data_gradient(
    width: Width,
    kind: int,
    y: Array,
    loading: Array,
    regressors: Array,
    flat_start: Array,
    noise: Array,
    transition: Array,
    shock: Array,
    initial: Array,
    scales: Array,
) -> tuple[Array, Array]:
    """d/dz and d/dw, which are zero at an impossible parameter.

    With u and the smoothed states of `backward`, summed over the columns, and P the updated
    covariance, d/dz_t is `u_t alpha_t - (g - P N g)`. The second term is their covariance.
    """
    T, s = loading.shape
    m = regressors.shape[1] + flat_start.shape[1]
    d_loading = np.zeros(loading.shape)
    d_regressors = np.zeros(regressors.shape)
    always = np.bool_(True)
    n, log_det, v, precision, zg, means, covs = forward(
        width, NOTHING, y, loading, regressors, flat_start, noise, transition, shock, initial,
        scales, scales[:0], always,
    )  # fmt: skip
    log_det_start, rss, mix = solve_start(width, (), v, precision, m)
    factors = np.zeros((1, len(width)))
    if weigh_columns(factors, kind, n, m, log_det, log_det_start, rss) == -np.inf:
        return d_loading, d_regressors

    trace = new_trace(width, T, s)
    _, D, _ = backward(
        width, NOTHING, s, m, v, precision, zg, means, covs, transition, mix, factors, always, trace
    )
    for t in range(T):
        if precision[t] == 0.0:  # a missing row
            continue
        along = trace[t * (2 * s + 1) + 2 * s]  # D z - N g
        for i in range(s):
            slope = -zg[2 * t + 1, i]
            for j in range(s):
                slope += covs[t * s + i, j] * (D[t] * loading[t, j] - along[j])
            for c in range(m + 1):
                slope += v[t, c] * means[t * s + i, c]
            d_loading[t, i] = slope
        for j in range(regressors.shape[1]):
            for c in range(m + 1):
                d_regressors[t, j] -= v[t, c] * factors[0, c] * mix[j, c]
    return d_loading, d_regressors


@inner
def row_noise(rows: Rows, systems: Systems, d: int) -> Array:
    """h_t under system number d."""
    noise = empty_vector(len(rows.y))
    varies = systems.noise.shape[1] > 1
    for t in range(len(noise)):
        noise[t] = systems.noise[d, t * varies] * rows.noise_shape[t]
    return noise


@kernel
def sweep(width: Width, rows: Rows, systems: Systems, state: int, scores: Array) -> Array:
    """The `Terms` under each system. Unless it is empty, fills `scores` as `Scores` describes."""
    y, loading, regressors, flat_start, _ = rows
    T, s = loading.shape
    m = regressors.shape[1] + flat_start.shape[1]
    out = np.empty((3, len(systems.noise)))
    factors = np.ones((1, len(width)))
    trace = new_trace(width, T * (len(scores) > 2), s)
    never = np.bool_(False)  # a literal False would compile the recursions a second time
    for d in range(len(systems.noise)):
        transition = systems.transition[d]
        _, out[0, d], v, precision, zg, means, covs = forward(
            width, NOTHING, y, loading, regressors, flat_start, row_noise(rows, systems, d),
            transition, systems.shock[d], systems.initial[d], systems.scales[d], trace[:0], never,
        )  # fmt: skip
        out[1, d], out[2, d], mix = solve_start(width, (), v, precision, m)
        if len(scores) == 0:
            continue
        _, D, _ = backward(
            width, NOTHING, s, m, v, precision, zg, means, covs, transition, mix, factors, never,
            trace,
        )  # fmt: skip
        for t in range(T):  # each sum over j allows for the estimate of the start
            weight = D[t]
            for j in range(m):
                weight -= v[t, j] * v[t, j]
            scores[0, d, t] = v[t, m]
            scores[1, d, t] = weight
            if len(trace):
                r = t * (2 * s + 1) + state
                information = trace[r + s, state]
                shared = trace[r + 2 * s - state, state]
                for j in range(m):
                    information -= trace[r, j] * trace[r, j]
                    shared -= trace[r, j] * v[t, j]
                scores[2, d, t], scores[3, d, t] = trace[r, m], max(information, 0.0)
                scores[4, d, t] = shared
    return out


class Scores(NamedTuple):
    """The score and information of a shift in y_t, and of one in a state from t on: each (D, T).

    A shift of variance q adds `log(1 + q information)` to the log determinants, and takes
    `q score^2 / (1 + q information)` from the RSS.
    """

    row: Array
    row_information: Array
    state: Array
    state_information: Array
    shared_information: Array


def terms(rows: Rows, systems: Systems) -> Terms:
    """The parts of the likelihood under each system."""
    return Terms(*sweep(rows.width, rows, systems, 0, np.empty((0, 0, 0))))


def scores(rows: Rows, systems: Systems, state: int) -> tuple[Terms, Scores]:
    found = np.empty((5, len(systems.noise), len(rows.y)))
    return Terms(*sweep(rows.width, rows, systems, state, found)), Scores(*found)


def deletion_residuals(rows: Rows, systems: Systems) -> tuple[Array, Array]:
    """y_t less its mean given all other rows, and its variance: each (D, T)."""
    found = np.empty((2, len(systems.noise), len(rows.y)))
    sweep(rows.width, rows, systems, 0, found)
    with np.errstate(all="ignore"):
        return found[0] / found[1], 1 / found[1]
