"""The Kalman likelihood, its gradient and the deletion residuals. See `recursions` for symbols."""

from typing import NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array, kernel
from tvpbayes.kernels.lanes import NOTHING, Known, Width, width_for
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

    noise: Array  # the factor on `noise_shape`, (D,)
    transition: Array  # (D, s, s), or (D, 0, 0) for random walks
    shock: Array  # (D, s, s)
    initial: Array  # (D, s, s)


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
) -> tuple[float, Array, Array, Array]:
    """The log-likelihood, d/dy, d/dh, and d/dF, d/dQ, d/dP_1 stacked.

    d/dF is zero unless `free_transition`. An impossible parameter gives -inf and no gradient.
    """
    T, s = loading.shape
    m = regressors.shape[1] + flat_start.shape[1]
    n, log_det, v, precision, zg, means, covs = forward(
        width, known, y, loading, regressors, flat_start, noise, transition, shock, initial,
        np.empty((0, 0)), free_transition,
    )  # fmt: skip
    log_det_start, rss, mix = solve_start(width, known.walks, v, precision, m)
    factors = np.zeros((1, len(width)))
    value = weigh_columns(factors, kind, n, m, log_det, log_det_start, rss)
    if value == -np.inf:
        return value, np.zeros(T), np.zeros(T), np.zeros((3, s, s))
    d_noise, _, slopes = backward(
        width, known, s, m, v, precision, zg, means, covs, transition, mix, factors, np.bool_(False)
    )
    d_y = precision  # no longer needed
    for t in range(T):
        d_y[t] = -factors[0, m] * v[t, m]
    return value, d_y, d_noise, slopes


@kernel
def _sweep(width: Width, rows: Rows, systems: Systems, deleted: Array) -> Array:
    y, loading, regressors, flat_start, noise_shape = rows
    T, s = loading.shape
    m = regressors.shape[1] + flat_start.shape[1]
    out = np.empty((3, len(systems.noise)))
    noise = np.empty(T)
    factors = np.ones((1, len(width)))
    never = np.bool_(False)  # a literal False would compile the recursions a second time
    for d in range(len(systems.noise)):
        for t in range(T):
            noise[t] = systems.noise[d] * noise_shape[t]
        transition = systems.transition[d]
        _, out[0, d], v, precision, zg, means, covs = forward(
            width, NOTHING, y, loading, regressors, flat_start, noise, transition, systems.shock[d],
            systems.initial[d], np.empty((0, 0)), never,
        )  # fmt: skip
        out[1, d], out[2, d], mix = solve_start(width, (), v, precision, m)
        if len(deleted):
            _, D, _ = backward(
                width, NOTHING, s, m, v, precision, zg, means, covs, transition, mix, factors, never
            )
            for t in range(T):
                weight = D[t]
                for j in range(m):  # the start is estimated without row t, too
                    weight -= v[t, j] * v[t, j]
                deleted[0, d, t] = v[t, m] / weight
                deleted[1, d, t] = 1.0 / weight
    return out


def terms(rows: Rows, systems: Systems) -> Terms:
    """The parts of the likelihood under each system."""
    return Terms(*_sweep(rows.width, rows, systems, np.empty((0, 0, 0))))


def deletion_residuals(rows: Rows, systems: Systems) -> tuple[Array, Array]:
    """y_t less its mean given all other rows, and its variance: each (D, T)."""
    deleted = np.empty((2, len(systems.noise), len(rows.y)))
    _sweep(rows.width, rows, systems, deleted)
    return deleted[0], deleted[1]
