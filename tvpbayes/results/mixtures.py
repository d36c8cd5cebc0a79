"""Means, sds and central intervals of draws, and of mixtures of normal distributions."""

from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from scipy import special

from tvpbayes.kernels.compiling import Array
from tvpbayes.parallel.batches import batches, gather, in_threads
from tvpbayes.parameters.space import Draws

# Means and variances, each with a leading axis of draws.
Moments: TypeAlias = Callable[[Draws], tuple[Array, Array]]

# Given the parameters the moments are exact, so far fewer components than draws are needed.
_MOST_COMPONENTS = 1000
_STREAMED_COMPONENTS = 200
_NUMBERS_HELD = 4_000_000


class Summary(NamedTuple):
    mean: Array
    sd: Array
    lower: Array
    upper: Array


class Mixture(NamedTuple):
    """Independent mixtures in every cell, with shared weights. An sd of zero is a plain draw."""

    means: Array  # (D, ...)
    sds: Array
    weights: Array  # (D,), summing to 1

    @classmethod
    def equal(cls, means: Array, sds: Array) -> "Mixture":
        """Weigh the components equally."""
        return cls(means=means, sds=sds, weights=np.full(len(means), 1 / len(means)))

    def moments(self) -> tuple[Array, Array]:
        mean = np.tensordot(self.weights, self.means, 1)
        return mean, np.sqrt(np.tensordot(self.weights, self.sds**2 + (self.means - mean) ** 2, 1))

    def bulk(self) -> Array:
        """A spread that a few wild components do not inflate; NaN where there is none."""
        means, sds = (part[:: 1 + len(self.weights) // 32] for part in (self.means, self.sds))
        spread = np.median(np.abs(means - np.median(means, axis=0)) + sds, axis=0)
        return np.where(spread > 0, spread, np.nan)

    def distribution(self, at: Array) -> Array:
        """The CDF and the density at `at`, stacked."""
        with np.errstate(all="ignore"):
            sds = np.maximum(self.sds, 1e-300)
            z = (at - self.means) / sds
            # A plain draw's spike would stop Newton's method at any draw that it landed on.
            density = np.exp(-0.5 * z**2) * (self.sds > 0) / (sds * np.sqrt(2 * np.pi))
            both = special.ndtr(z), density
        return np.array([np.tensordot(self.weights, part, 1) for part in both])

    def quantile(self, level: float) -> Array:
        """By Newton's method, inside a bracket that shrinks."""
        each = self.means + special.ndtri(level) * self.sds
        low = each.min(axis=0)
        high = each.max(axis=0)
        mean, sd = self.moments()
        sd = np.fmin(sd, 100 * self.bulk())
        at = np.clip(mean + special.ndtri(level) * sd, low, high)
        for _ in range(500):
            below, density = self.distribution(at)
            low = np.where(below < level, at, low)
            high = np.where(below < level, high, at)
            step = _newton_step(below, density, level)
            inside = (low <= at + step) & (at + step <= high)
            previous = at
            at = np.where(inside, at + step, (low + high) / 2)
            if not np.any(np.abs(at - previous) > 1e-5 * sd):
                break
        return np.where(np.isnan(mean), np.nan, at)

    def summary(self, prob: float) -> Summary:
        levels = tails(prob)
        return Summary(
            *self._by_cell(lambda cells: [*cells.moments(), *map(cells.quantile, levels)])
        )

    def median(self) -> Array:
        return self._by_cell(lambda cells: [cells.quantile(0.5)])[0]

    def _by_cell(self, statistics: Callable[["Mixture"], list[Array]]) -> Array:
        """Work in batches of cells, since the search for a quantile goes over each many times."""
        count = len(self.weights)
        shape = self.means.shape[1:]
        means, sds = (part.reshape(count, part[0].size) for part in (self.means, self.sds))

        def work(cells: slice) -> Array:
            some = Mixture(means[:, cells].copy(), sds[:, cells].copy(), self.weights)
            return np.column_stack(statistics(some))

        values = gather(work, means.shape[1], 4 * count) if means.size else work(slice(0))
        return values.T.reshape(values.shape[1], *shape)


def _newton_step(below: Array, density: Array, level: float) -> Array:
    """On the probit scale, where one step is exact for a single normal."""
    with np.errstate(all="ignore"):
        z = special.ndtri(below)
        return (special.ndtri(level) - z) * np.exp(-0.5 * z**2) / (np.sqrt(2 * np.pi) * density)


def tails(prob: float) -> tuple[float, float]:
    """The levels of a central interval."""
    if not 0 < prob < 1:
        raise ValueError(f"prob must be between 0 and 1, such as 0.9; got {prob!r}")
    return (1 - prob) / 2, (1 + prob) / 2


def thin(draws: Draws, count: int) -> Draws:
    """At most `count` evenly spaced draws."""
    total = len(draws)
    return draws if count >= total else draws.take(np.linspace(0, total - 1, count).astype(int))


def of_draws(values: Array, prob: float) -> Summary:
    """Over the first axis."""
    lower, upper = np.quantile(values, tails(prob), axis=0)
    return Summary(values.mean(axis=0), values.std(axis=0), lower, upper)


def affordable(draws: Draws, size: int, most: int = _MOST_COMPONENTS) -> Draws:
    """Thin to as many components as memory allows, if each holds `size` numbers."""
    return thin(draws, min(most, max(4, _NUMBERS_HELD // max(size, 1))))


def mixture(
    moments: Moments, draws: Draws, size: int, most: int = _MOST_COMPONENTS, work: int = 0
) -> Mixture:
    """Mix over the `affordable` draws. Each takes `work` more numbers to compute."""
    chosen = affordable(draws, size, most)

    def stacked(part: slice) -> Array:
        return np.stack(moments(chosen.take(part)), axis=1)

    both = gather(stacked, len(chosen), size + work)
    return Mixture.equal(both[:, 0], np.sqrt(both[:, 1]))


def of_moments(moments: Moments, draws: Draws, size: int, prob: float) -> Summary:
    """Summarize the mixture over the draws, in a stream if it is large.

    The stream evaluates the CDF at the limits of a small pilot mixture, and takes one Newton step.
    """
    levels = tails(prob)
    held = mixture(moments, draws, size)
    pilot = held.summary(prob)
    components = len(held.weights)
    del held
    draws = thin(draws, _STREAMED_COMPONENTS)
    count = len(draws)
    if components >= count:
        return pilot

    def sums(part: slice) -> Array:
        means, variances = moments(draws.take(part))
        piece = Mixture(means, np.sqrt(variances), np.full(len(means), 1 / count))
        shift = means - pilot.mean
        powers = [shift.sum(axis=0) / count, (shift**2 + variances).sum(axis=0) / count]
        return np.array([powers, piece.distribution(pilot.lower), piece.distribution(pilot.upper)])

    (shift, square), *ends = np.asarray(sum(in_threads(sums, batches(count, size))))
    lower, upper = (
        at + np.nan_to_num(_newton_step(end[0], end[1], level), posinf=0, neginf=0)
        for at, end, level in zip(pilot[2:], ends, levels, strict=True)
    )
    return Summary(pilot.mean + shift, np.sqrt(np.maximum(square - shift**2, 0)), lower, upper)
