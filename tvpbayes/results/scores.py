"""Predictive distributions, their scores against outcomes, and a test of two sets of scores."""

from dataclasses import dataclass

import numpy as np
from scipy import special

from tvpbayes.data.design import Future
from tvpbayes.kernels.compiling import Array
from tvpbayes.likelihoods.base import normal_log_density
from tvpbayes.likelihoods.families import Family
from tvpbayes.likelihoods.posterior import Posterior
from tvpbayes.parallel.batches import gather, generator
from tvpbayes.parameters.space import Draws
from tvpbayes.results import mixtures
from tvpbayes.results.counts import Counts
from tvpbayes.results.mixtures import Mixture, Moments, Summary

# The CRPS averages over about this many pairs of components in each cell.
_PAIRS = 20_000
_FORECAST_SETS, _COEFFICIENT_SETS = 1000, 200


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

    @classmethod
    def of(cls, posterior: Posterior, draws: Draws, moments: Moments, cells: int) -> "Predictive":
        """From the `moments` of each parameter set, which may give several components each."""
        likelihood, space = posterior.likelihood, posterior.space
        if space.scale_free and not space.size and not space.latents:
            draws = Draws(draws.take([0]).values, np.ones(1))
        both = gather(
            lambda part: np.stack(moments(draws.take(part)), axis=1),
            len(draws),
            likelihood.path_size + cells,
        )
        means, sds = both[:, 0], np.sqrt(both[:, 1])
        if not space.scale_free:
            return cls(means, sds)
        degrees = likelihood.count - len(likelihood.flat_names)
        ratio = np.sqrt(posterior.terms(draws).rss / degrees) / draws.sigma
        return cls(means, sds, (sds.T * ratio).T, degrees)

    def reshape(self, *cells: int) -> "Predictive":
        means, sds = (x.reshape(-1, *cells) for x in (self.means, self.sds))
        scales = None if self.scales is None else self.scales.reshape(means.shape)
        return Predictive(means, sds, scales, self.degrees)

    def take(self, cells: Array) -> "Predictive":
        scales = None if self.scales is None else self.scales[:, cells]
        return Predictive(self.means[:, cells], self.sds[:, cells], scales, self.degrees)

    def summary(self, prob: float) -> Summary:
        count, degrees = len(self.means), self.degrees
        if self.scales is None or count > 1:
            return Mixture(self.means, self.sds, np.full(count, 1 / count)).summary(prob)
        mean, scale = self.means[0], self.scales[0]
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
        means, sds, count = self.means, self.sds, len(self.means)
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


def of_response(
    posterior: Posterior, draws: Draws, future: Future, seed: int
) -> Predictive | Counts:
    """The forecast for each cell of `future`."""
    found, draws = _of_working(posterior, draws, future, seed)
    if not isinstance(family := posterior.likelihood.observation, Family):
        return found
    sizes = family.size(draws.values, future.trials) * np.ones((len(draws), 1))
    return Counts(family, found.means, found.sds, sizes.repeat(len(found.means) // len(draws), 0))


def _of_working(
    posterior: Posterior, draws: Draws, future: Future, seed: int
) -> tuple[Predictive, Draws]:
    """That of what is normal given a draw, and the draws behind its components."""
    predictor, cells = posterior.predictor, future.wanted.size
    if not future.feedback:
        # Neighbours in a Gibbs chain are alike, so more of them would add little.
        count = _FORECAST_SETS // (2 if posterior.space.latents else 1)
        count *= 1 + posterior.likelihood.linked  # whose draws also hold the present state
        draws = mixtures.thin(draws, predictor.components or count)
        found = Predictive.of(
            posterior, draws, lambda own: predictor.forecast_moments(own, future), cells
        )
        return found.reshape(*future.wanted.shape), draws
    # The earlier steps are simulated, which takes more draws than exact moments do.
    total = 4 * (predictor.components or _FORECAST_SETS)
    draws = draws.take(np.linspace(0, len(draws) - 1, total).astype(int))

    def work(part: slice) -> Array:
        rng = generator(seed, part.start)
        return np.stack(predictor.fed_back_moments(draws.take(part), future, rng), axis=1)

    # Feeding lags back costs Python time in every batch, so the batches are large.
    both = gather(work, total, max(posterior.likelihood.path_size // 10, future.X.size))
    return Predictive(both[:, 0], np.sqrt(both[:, 1])), draws


def of_coefficients(posterior: Posterior, draws: Draws, steps: int) -> Predictive:
    """The coefficients `steps` periods after the sample's last: ([units,] k)."""
    predictor = posterior.predictor

    def moments(own: Draws) -> tuple[Array, Array]:
        mean, variance = predictor.path_moments(own, "smoothed", steps)
        return mean[..., -1, :], variance[..., -1, :]

    count = min(predictor.components or _COEFFICIENT_SETS, _COEFFICIENT_SETS)
    return Predictive.of(posterior, mixtures.thin(draws, count), moments, predictor.design.X.size)


def diebold_mariano(differences: Array, horizon: int) -> float:
    """The two-sided p-value of equal accuracy, from the difference in loss at each origin.

    Forecasts `horizon` steps ahead overlap, so the variance takes in `horizon - 1` autocovariances,
    with the small-sample correction of Harvey, Leybourne and Newbold. That variance is a sum
    over `2 horizon - 1` lags, and has so many times fewer degrees of freedom. With all `count - 1`
    of them, a 5% test rejects 11 to 20% of true nulls at 20 origins and 4 to 8 steps.
    """
    count, lags = len(differences), np.arange(horizon)
    if count <= 2 * horizon or not np.ptp(differences):
        return np.nan
    centred = differences - differences.mean()
    parts = np.array([(2 - (lag == 0)) * centred[lag:] @ centred[: count - lag] for lag in lags])
    # The plain sum can be negative. With Bartlett's weights it cannot.
    variance = (parts.sum() if parts.sum() > 0 else parts @ (1 - lags / horizon)) / count**2
    correction = (count - horizon) * (count - horizon + 1) / count**2
    statistic = differences.mean() * np.sqrt(correction / variance)
    return float(2 * special.stdtr((count - 1) / (2 * horizon - 1), -abs(statistic)))
