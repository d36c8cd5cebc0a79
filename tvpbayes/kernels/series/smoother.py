"""Smoothed and filtered moments under one system. See `recursions` for symbols."""

import math
from typing import Any, NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array, inner, kernel
from tvpbayes.kernels.lanes import NOTHING
from tvpbayes.kernels.series.kalman import Rows, Systems
from tvpbayes.kernels.series.recursions import backward, forward
from tvpbayes.kernels.start import solve_start

# A column that is this close to a mix of the others, so far, is not yet identified.
_RANK_TOLERANCE = 1e-9


class Smoothed(NamedTuple):
    """States given all rows. Column m holds means; the others, the effect of the start's error."""

    states: Array  # (T, s, m + 1)
    start: Array  # (m, m + 1)
    covs: Array  # given the start, (T, s, s)

    def moments(self, readout: Array, known_start: bool = False) -> tuple[Array, Array]:
        """Means and variances, (T, c), of `readout @ (alpha_t, start)`.

        `readout` is (c, s + m) or (T, c, s + m).
        """
        on_states, on_start = np.split(readout, [self.covs.shape[1]], axis=-1)
        columns = on_states @ self.states + on_start @ self.start
        variance = np.maximum(((on_states @ self.covs) * on_states).sum(axis=-1), 0.0)
        if not known_start:
            variance += (columns[..., :-1] ** 2).sum(axis=-1)
        return columns[..., -1], variance


class Filtered(NamedTuple):
    """What is known at each date. NaN where the rows so far do not identify it."""

    mean: Array  # (T, c)
    variance: Array  # (T, c)
    error: Array  # y_t less its one-step forecast, (T,)
    error_variance: Array  # (T,)


def _forward(rows: Rows, systems: Systems, index: int, keep: bool = True) -> Any:
    noise, transition, shock, initial, scales = (part[index] for part in systems)
    return forward(
        rows.width, NOTHING, *rows[:4], noise * rows.noise_shape, transition, shock, initial,
        scales, np.empty((0, 0)), keep,
    )[2:]  # fmt: skip


def smooth(rows: Rows, systems: Systems, index: int, first: int = 0) -> Smoothed:
    """Smooth the periods from `first` on, under system number `index`."""
    s = rows.loading.shape[1]
    m = rows.flat_count
    width = rows.width
    v, precision, zg, means, covs = _forward(rows, systems, index)
    _, _, mix = solve_start(width, (), v, precision, m)
    means = means[first * s :]
    covs = covs[first * s :]
    backward(
        width, NOTHING, s, m, v[first:], precision[first:], zg[2 * first :], means, covs,
        systems.transition[index], mix, np.ones((1, len(width))), False, np.empty((0, 0)),
    )  # fmt: skip
    means, covs = (part.reshape(-1, s, len(width)) for part in (means, covs))
    return Smoothed(means[..., : m + 1], -mix[:m, : m + 1], covs[..., :s])


def whiten(rows: Rows, systems: Systems, index: int, columns: Array) -> tuple[Array, float]:
    """`V^(-1/2) columns`, less their fit on the flat values; and a typical one-step variance."""
    m = rows.flat_count
    found = []
    for column in columns.T:
        v, precision = _forward(rows._replace(y=column + 0 * rows.y), systems, index, False)[:2]
        found.append(v[:, m].copy())
    root = np.sqrt(precision)[:, None]
    flat = v[:, :m] * root
    white = np.transpose(found) * root
    basis = np.linalg.qr(flat / np.abs(flat).max(axis=0))[0]
    return white - basis @ (basis.T @ white), float(
        np.median(1 / (precision * rows.noise_shape)[precision > 0])
    )


def filter_states(rows: Rows, systems: Systems, index: int, readout: Array) -> Filtered:
    """Filter `readout @ (alpha_t, start)` under system number `index`."""
    v, precision, _, means, covs = _forward(rows, systems, index)
    return Filtered(*_solve_each_date(v, precision, means, covs, readout, rows.flat_count))


@inner
def absorb_row(factor: Array, scales: Array, row: Array) -> float:
    """Rotate the weighted `row` of [Z, y] into the (m, m + 1) triangular `factor`.

    Leaves the recursive residual in `row[m]`. Returns the factor by which the unknown start
    inflates that row's variance, or NaN if the row was used up in identifying the start.
    """
    m = len(factor)
    for j in range(m):
        scales[j] = max(scales[j], abs(row[j]))
    inflation = 1.0
    for j in range(m):
        if factor[j, j] > 0.0:
            length = math.hypot(factor[j, j], row[j])
            cosine = factor[j, j] / length
            sine = row[j] / length
            inflation /= cosine * cosine
            for c in range(j, m + 1):
                old = factor[j, c]
                factor[j, c] = cosine * old + sine * row[c]
                row[c] = cosine * row[c] - sine * old
        elif abs(row[j]) > _RANK_TOLERANCE * scales[j]:
            for c in range(j, m + 1):
                factor[j, c] = row[c] if row[j] > 0.0 else -row[c]
            return np.nan
    return inflation


@inner
def start_moments(factor: Array, weights: Array, sizes: Array) -> tuple[float, float]:
    """Mean and variance of `weights @ start`, or NaN if `factor` does not identify it.

    `sizes` are the magnitudes from which each weight was computed. Overwrites both.
    """
    m = len(factor)
    mean = variance = 0.0
    for j in range(m):
        if factor[j, j] == 0.0 and abs(weights[j]) > _RANK_TOLERANCE * sizes[j]:
            return np.nan, np.nan
        weight = weights[j] / factor[j, j] if factor[j, j] else 0.0
        # Slices that start at 0 let this loop run on whole vectors.
        along = factor[j, j + 1 :]
        rest = weights[j + 1 :]
        size = sizes[j + 1 :]
        for i in range(m - j - 1):
            rest[i] -= along[i] * weight
            size[i] += abs(along[i] * weight)
        mean += weight * factor[j, m]
        variance += weight**2
    return mean, variance


@kernel
def _solve_each_date(
    v: Array, precision: Array, means: Array, covs: Array, readout: Array, m: int
) -> tuple[Array, Array, Array, Array]:
    T = len(precision)
    count = len(readout)
    s = readout.shape[1] - m
    mean = np.empty((T, count))
    variance = np.empty((T, count))
    error = np.empty(T)
    error_variance = np.empty(T)
    factor = np.zeros((m, m + 1))
    scales = np.zeros(m)
    row = np.empty(m + 1)
    sizes = np.empty(m + 1)
    for t in range(T):
        error[t] = error_variance[t] = np.nan
        if precision[t] > 0.0:
            for j in range(m + 1):
                row[j] = v[t, j] * math.sqrt(precision[t])
            error_variance[t] = absorb_row(factor, scales, row) / precision[t]
            error[t] = row[m] * math.sqrt(error_variance[t])
        for c in range(count):
            given_start = 0.0
            for j in range(m + 1):
                row[j] = readout[c, s + j] if j < m else 0.0
                sizes[j] = abs(row[j])
            for i in range(s):
                if readout[c, i] == 0.0:
                    continue
                for j in range(m + 1):
                    term = readout[c, i] * means[t * s + i, j]
                    row[j] -= term
                    sizes[j] += abs(term)
                for j in range(s):
                    given_start += readout[c, i] * covs[t * s + i, j] * readout[c, j]
            shift, spread = start_moments(factor, row, sizes)
            mean[t, c] = shift - row[m]
            variance[t, c] = max(given_start, 0.0) + spread
    return mean, variance, error, error_variance
