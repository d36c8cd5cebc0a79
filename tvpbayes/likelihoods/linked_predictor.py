"""Residuals and pointwise densities of counts and binary outcomes.

Given the other rows' linear predictors, a row's own is normal, and is integrated out. Paths, and
the moments of forecasts, are on the link's scale.
"""

import numpy as np
from scipy import special

from tvpbayes.kernels.compiling import Array
from tvpbayes.likelihoods.linked import LinkedLikelihood
from tvpbayes.likelihoods.sarris_predictor import SarrisPredictor
from tvpbayes.parameters.space import Draws


class LinkedPredictor(SarrisPredictor):
    likelihood: LinkedLikelihood

    def path_moments(
        self,
        draws: Draws,
        kind: str,
        steps: int = 0,
        known_start: bool = False,
        centred: bool = False,
    ) -> tuple[Array, Array]:
        if kind == "filtered":
            raise ValueError(
                "kind='filtered' is for a normal response. Use kind='realtime', which fits the "
                "rows up to each date."
            )
        return super().path_moments(draws, kind, steps, known_start, centred)

    def _given_others(self, draws: Draws, earlier_only: bool) -> tuple[Array, Array, Array]:
        """The mean and the variance of each row's eta, and its size: (D, T)."""
        model = self.likelihood
        error, variance = (self.one_step if earlier_only else self.deletion_residuals)(draws)
        size = model.observation.size(draws.values, self.design.weights)
        return model.predictors(draws) - error, variance, np.broadcast_to(size, error.shape)

    def replicates(
        self, draws: Draws, rows: Array, rng: np.random.Generator, earlier_only: bool
    ) -> Array:
        family, design = self.likelihood.observation, self.design
        mean, variance, size = (x[:, rows] for x in self._given_others(draws, earlier_only))
        with np.errstate(all="ignore"):
            eta = mean + np.sqrt(variance) * rng.standard_normal(mean.shape)
            density = family.log_marginal(design.y[rows], mean, variance, size)
        return np.stack([family.respond(eta, draws.values, design.weights[rows], rng), density], 1)

    def period_scores(self, draws: Draws, first: int = 0) -> Array:
        given = (x[:, first:] for x in self._given_others(draws, True))
        with np.errstate(all="ignore"):
            scores = self.likelihood.observation.log_marginal(self.design.y[first:], *given)
        return np.where(self.likelihood.observed[first:], scores, 0)

    def residuals(self, draws: Draws, rng: np.random.Generator) -> Array:
        """Randomized quantile residuals (Dunn and Smyth 1996), under the draws' mixture."""
        mean, variance, size = self._given_others(draws, True)
        with np.errstate(all="ignore"):
            nodes = special.ndtri((np.arange(8)[:, None, None] + rng.random(mean.shape)) / 8)
            ends = self.likelihood.observation.interval(
                self.design.y, mean + np.sqrt(variance) * nodes, size
            )
        low, high = (x.mean(axis=(0, 1)) for x in ends)
        level = low + (high - low) * rng.random(len(low))
        return special.ndtri(level.clip(1e-15, 1 - 1e-15))
