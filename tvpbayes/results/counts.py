"""Forecasts of counts and binary outcomes."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import special

from tvpbayes.core.families import Family
from tvpbayes.kernels.compiling import Array
from tvpbayes.results.mixtures import Summary, tails

_DRAWS = 20_000  # behind a cell's quantiles and its CRPS


@dataclass(frozen=True)
class Counts:
    """In each cell, a `Family` whose linear predictor is an equal mixture of normals."""

    family: Family
    means: Array  # (D, cells), and so are the next two
    sds: Array
    sizes: Array

    def take(self, cells: Array) -> "Counts":
        return Counts(self.family, *(x[:, cells] for x in (self.means, self.sds, self.sizes)))

    def _draws(self) -> Iterator[Array]:
        """Each cell's, in order. Every cell has the same seed, so that none depends on another."""
        for mean, sd, size in zip(self.means.T, self.sds.T, self.sizes.T, strict=True):
            rng = np.random.default_rng(0)
            eta = mean + sd * rng.standard_normal((-(-_DRAWS // len(mean)), len(mean)))
            yield np.sort(self.family.draw(np.nan_to_num(eta), size, rng), axis=None).astype(float)

    def _quantiles(self, *levels: float) -> Array:
        each = [x[np.ceil(np.multiply(levels, len(x))).astype(int) - 1] for x in self._draws()]
        return np.transpose(each)

    def moments(self) -> tuple[Array, Array]:
        means, variances = self.family.moments(self.means, self.sds, self.sizes)
        return means.mean(axis=0), np.sqrt(variances.mean(axis=0) + means.var(axis=0))

    def bulk(self) -> Array:
        """Give a spread that a few wild draws do not inflate."""
        return 1 + np.ptp(self._quantiles(0.1, 0.9), axis=0)

    def summary(self, prob: float) -> Summary:
        return Summary(*self.moments(), *self._quantiles(*tails(prob)))

    def median(self) -> Array:
        return self._quantiles(0.5)[0]

    def log_score(self, y: Array) -> Array:
        with np.errstate(all="ignore"):
            each = self.family.log_marginal(y, self.means, self.sds**2, self.sizes)
        return special.logsumexp(each, axis=0) - np.log(len(each))

    def crps(self, y: Array) -> Array:
        """E|Y - y| - E|Y - Y'| / 2, where the last is a weighted sum of the ordered draws."""
        found = []
        for draws, outcome in zip(self._draws(), y, strict=True):
            weights = (2 * np.arange(len(draws)) + 1) / len(draws) - 1
            found.append(np.mean(np.abs(draws - outcome) - weights * draws))
        return np.array(found)
