"""Predictive distributions, their scores against outcomes, and a test of two sets of scores."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from tvpbayes.core.likelihood import normal_log_density
from tvpbayes.kernels.compiling import Array
from tvpbayes.results import mixtures
from tvpbayes.results.mixtures import Mixture, Summary

# The CRPS averages over about this many pairs of components in each cell.
_PAIRS = 20_000


@dataclass(frozen=True)
class Predictive:
    """In each cell, an equal mixture of normals.

    Where sigma has a closed form, integrating it out turns each one into a Student t of these
    `degrees` and `scales`. That keeps the far tails right, and makes a single component exact.
    """

    means: Array  # (D, ...)
    sds: Array
    scales: Array | None = None
    degrees: int = 0

    def take(self, cells: Array) -> "Predictive":
        scales = None if self.scales is None else self.scales[:, cells]
        return Predictive(self.means[:, cells], self.sds[:, cells], scales, self.degrees)

    def summary(self, prob: float) -> Summary:
        count = len(self.means)
        degrees = self.degrees
        if self.scales is None or count > 1:
            return Mixture.equal(self.means, self.sds).summary(prob)
        mean = self.means[0]
        scale = self.scales[0]
        lower, upper = (mean + scale * special.stdtrit(degrees, p) for p in mixtures.tails(prob))
        inflation = np.sqrt(degrees / (degrees - 2)) if degrees > 2 else np.inf
        return Summary(mean, scale * inflation, lower, upper)

    def log_score(self, y: Array) -> Array:
        if self.scales is None:
            each = normal_log_density(y - self.means, self.sds**2)
        else:
            z = (y - self.means) / self.scales
            each = _student_log_density(z, self.degrees) - np.log(self.scales)
        return special.logsumexp(each, axis=0) - np.log(len(each))

    def crps(self, y: Array) -> Array:
        """E|Y - y| - E|Y - Y'| / 2, for independent Y and Y' from the forecast."""
        means = self.means
        sds = self.sds
        count = len(self.means)
        if self.scales is not None and count == 1:
            return self.scales[0] * _student_crps((y - means[0]) / self.scales[0], self.degrees)
        # Each component meets those at a few distances, spread evenly since neighbours are alike.
        rounds = int(np.clip(_PAIRS // count, 4, count))
        shifts = ((np.arange(rounds) + 0.5) * count / rounds).astype(int)
        apart = [
            _mean_size(means - np.roll(means, n, axis=0), np.hypot(sds, np.roll(sds, n, axis=0)))
            for n in shifts
        ]
        return _mean_size(means - y, sds) - np.mean(apart, axis=0) / 2


def _mean_size(means: Array, sds: Array) -> Array:
    """E|X| for a mixture of normals."""
    z = means / sds
    each = means * special.erf(z / np.sqrt(2)) + sds * np.sqrt(2 / np.pi) * np.exp(-0.5 * z**2)
    return each.mean(axis=0)


def _student_log_density(z: Array, degrees: int) -> Array:
    constant = special.betaln(0.5, degrees / 2) + np.log(degrees) / 2
    return -(degrees + 1) / 2 * np.log1p(z**2 / degrees) - constant


def _student_crps(z: Array, degrees: int) -> Array:
    density = np.exp(_student_log_density(z, degrees))
    error = z * (2 * special.stdtr(degrees, z) - 1) + 2 * density * (degrees + z**2) / (degrees - 1)
    ratio = np.exp(special.betaln(0.5, degrees - 0.5) - 2 * special.betaln(0.5, degrees / 2))
    return error - 2 * np.sqrt(degrees) / (degrees - 1) * ratio


def diebold_mariano(differences: Array, horizon: int) -> float:
    """The two-sided p-value of equal accuracy, from the difference in loss at each origin.

    Forecasts `horizon` steps ahead overlap, so the variance takes in `horizon - 1` autocovariances,
    with the small-sample correction of Harvey, Leybourne and Newbold. That variance is a sum
    over `2 horizon - 1` lags, and has so many times fewer degrees of freedom. With all `count - 1`
    of them, a 5% test rejects 11 to 20% of true nulls at 20 origins and 4 to 8 steps.
    """
    count = len(differences)
    lags = np.arange(horizon)
    if count <= 2 * horizon or not np.ptp(differences):
        return np.nan
    centred = differences - differences.mean()
    parts = np.array([(2 - (lag == 0)) * centred[lag:] @ centred[: count - lag] for lag in lags])
    # The plain sum can be negative. With Bartlett's weights it cannot.
    variance = (parts.sum() if parts.sum() > 0 else parts @ (1 - lags / horizon)) / count**2
    correction = (count - horizon) * (count - horizon + 1) / count**2
    statistic = differences.mean() * np.sqrt(correction / variance)
    return float(2 * special.stdtr((count - 1) / (2 * horizon - 1), -abs(statistic)))
