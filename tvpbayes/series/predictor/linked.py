"""Residuals and pointwise densities of counts and binary outcomes.

Given the other rows' linear predictors, a row's own is normal, and is integrated out. Paths, and
the moments of forecasts, are on the link's scale.
"""

from typing import Any

import numpy as np
from scipy import special

from tvpbayes.kernels.compiling import Array
from tvpbayes.parameters.space import Draws
from tvpbayes.series.likelihood.linked import JITTER, LinkedLikelihood
from tvpbayes.series.predictor.sarris import SarrisPredictor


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
        size = model.observation.size(draws.values, self.design.trials)
        return model.predictors(draws) - error, variance, np.broadcast_to(size, error.shape)

    def replicates(
        self, draws: Draws, rows: Array, rng: np.random.Generator, earlier_only: bool
    ) -> Array:
        family = self.likelihood.observation
        design = self.design
        mean, variance, size = (x[:, rows] for x in self._given_others(draws, earlier_only))
        with np.errstate(all="ignore"):
            eta = mean + np.sqrt(variance) * rng.standard_normal(mean.shape)
            density = family.log_marginal(design.y[rows], mean, variance, size)
        return np.stack([family.respond(eta, draws.values, design.trials[rows], rng), density], 1)

    def period_scores(self, draws: Draws, first: int = 0) -> Array:
        given = (x[:, first:] for x in self._given_others(draws, True))
        with np.errstate(all="ignore"):
            scores = self.likelihood.observation.log_marginal(self.design.y[first:], *given)
        return np.where(self.likelihood.observed[first:], scores, 0)

    def _given_earlier_responses(self, draws: Draws) -> tuple[Array, Array]:
        """Give the mean and the variance of each row's eta, (D, T), by the closest normal model.

        The earlier rows' drawn etas will not do, since those have seen this row's response.
        """
        model = self.likelihood
        periods = len(model.observed)
        rows, systems = model.stacked(draws)
        error, variance = self._filter(model.split(draws, rows, systems), self._readout[:0])[2:]
        response_noise = systems.noise[:, :periods] - model.systems(draws).noise
        mean = rows.y[:periods] + model.known - error
        return mean, np.maximum(variance - response_noise, 0)

    def draw_shocks(self, draws: Draws, rng: np.random.Generator) -> dict[str, Array]:
        """Draw the variables from which `LinkedGraph` builds the paths of `draw_paths`."""
        model = self.likelihood
        beta, states = self.draw_states(draws, rng)
        noise, transition, shock, initial, scales = model.systems(draws)
        variables = {"start": beta[:, 0] - states[:, 0] @ model.readout.T}
        if model.layout.active.any():
            before = states[:, :-1] @ transition.mT if transition.size else states[:, :-1]
            first = _standardized(states[:, :1], initial, 1.0, rng)
            scale = scales[:, 1:] if scales.size else 1.0
            later = _standardized(states[:, 1:] - before, shock, scale, rng)
            variables["shock"] = np.concatenate([first, later], axis=1)
        if model.has_row_errors:
            eta = (beta * self.design.X).sum(axis=-1) + self.design.offsets.sum(axis=-1)
            errors = model.predictors(draws) - eta - states @ model.error_loading
            variables["error"] = _divided(errors, np.sqrt(noise), rng)
        return variables

    def residuals(self, draws: Draws, rng: np.random.Generator) -> Array:
        """Randomized quantile residuals (Dunn and Smyth 1996), under the draws' mixture."""
        mean, variance = self._given_earlier_responses(draws)
        size = self.likelihood.observation.size(draws.values, self.design.trials)
        with np.errstate(all="ignore"):
            nodes = special.ndtri((np.arange(8)[:, None, None] + rng.random(mean.shape)) / 8)
            ends = self.likelihood.observation.interval(
                self.design.y, mean + np.sqrt(variance) * nodes, size
            )
        low, high = (x.mean(axis=(0, 1)) for x in ends)
        level = low + (high - low) * rng.random(len(low))
        return special.ndtri(level.clip(1e-15, 1 - 1e-15))


def _divided(values: Array, sd: Array, rng: np.random.Generator) -> Array:
    """Give `values / sd`. Where that is not defined the data say nothing, so follow the prior."""
    is_known = (sd > 0) & np.isfinite(values)
    return np.divide(values, sd, out=rng.standard_normal(values.shape), where=is_known)


def _standardized(shocks: Array, cov: Array, scale: Any, rng: np.random.Generator) -> Array:
    """Turn (D, T, s) `shocks`, of covariance `cov` before their `scale`, into standard normals."""
    sd = np.sqrt(np.diagonal(cov, axis1=1, axis2=2))[:, None]
    positive = np.where(sd > 0, sd, 1.0)
    identity = np.eye(cov.shape[-1])
    correlation = cov / positive / positive.mT * (1 - identity) + (1 + JITTER) * identity
    correlated = _divided(shocks, sd * scale, rng)
    correlated += np.sqrt(JITTER) * rng.standard_normal(shocks.shape)
    return np.linalg.solve(np.linalg.cholesky(correlation), correlated.mT).mT
