"""What follows from a likelihood at given parameters: paths, residuals and forecasts."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from tvpbayes.core.likelihood import Likelihood, normal_log_density
from tvpbayes.core.skew import SampleErrors, is_skewed
from tvpbayes.data.design import Future
from tvpbayes.kernels.compiling import Array
from tvpbayes.parallel.batches import gather
from tvpbayes.parameters.space import Draws


class Predictor(ABC):
    """Paths, residuals and forecasts at given parameters. Shapes are as in `Likelihood`."""

    def __init__(self, likelihood: Likelihood) -> None:
        self.likelihood = likelihood
        self.design = likelihood.design

    @property
    def components(self) -> int | None:
        """The most parameter sets that moments are averaged over, where those are costly."""
        return None

    def default_start(self) -> Array:
        """The flat values that simulations use when none are stated."""
        estimates = dict(zip(self.design.coefficients, self.likelihood.ols, strict=True))
        return np.array([estimates.get(name, 0.0) for name in self.likelihood.flat_names])

    def period_scores(self, draws: Draws, first: int = 0) -> Array:
        """log p(a period's rows | earlier periods), (D, T - first). NaN where not defined."""
        error, variance = self.one_step(draws)
        scores = np.where(self.likelihood.observed, normal_log_density(error, variance), 0)
        return scores.reshape(len(scores), -1, scores.shape[-1]).sum(axis=1)[:, first:]

    def pointwise(self, draws: Draws, rng: np.random.Generator, earlier_only: bool) -> Array:
        """Each row's log density, residual and variance given the other rows, or the earlier ones.

        The three are stacked. Where the density is a mixture, the last two are of one drawn part.
        """
        residual, variance = (self.one_step if earlier_only else self.deletion_residuals)(draws)
        with np.errstate(all="ignore"):  # in missing rows
            return np.array([normal_log_density(residual, variance), residual, variance])

    def replicates(
        self, draws: Draws, rows: Array, rng: np.random.Generator, earlier_only: bool
    ) -> Array:
        """A draw of each marked row and its log density, as for `pointwise`: (D, 2, marked)."""
        density, residual, variance = self.pointwise(draws, rng, earlier_only)[:, :, rows]
        noise = np.sqrt(variance) * rng.standard_normal(residual.shape)
        return np.stack([self.design.y[rows] - residual + noise, density], axis=1)

    def residuals(self, draws: Draws, rng: np.random.Generator) -> Array:
        """Standardized one-step errors, averaged over the draws: (*rows,)."""

        def work(part: slice) -> Array:
            error, variance = self.one_step(draws.take(part))
            return error / np.sqrt(variance)

        return gather(work, len(draws), self.likelihood.path_size).mean(axis=0)

    def sample_errors(self, draws: Draws) -> SampleErrors:
        """Smooth the errors, for a model in which they may be skewed."""
        raise NotImplementedError

    def draw_shapes(self, draws: Draws, shape: tuple[int, ...], rng: np.random.Generator) -> Array:
        """Draw the means and sds of standardized innovations to come: (2, D, *shape).

        They are 0 and 1, but in the draws whose errors are skewed.
        """
        shapes = np.zeros((2, len(draws), int(np.prod(shape))))
        shapes[1] = 1.0
        skewed = is_skewed(draws)
        if skewed.any():
            errors = self.sample_errors(draws.take(skewed))
            shapes[:, skewed] = errors.draw_more(self.likelihood.observed, shapes.shape[2], rng)
        return shapes.reshape(2, len(draws), *shape)

    @abstractmethod
    def draw_paths(self, draws: Draws, rng: np.random.Generator) -> Array:
        """One joint posterior draw of the coefficients for each set: (D, *rows, k)."""

    @abstractmethod
    def path_moments(
        self,
        draws: Draws,
        kind: str,
        steps: int = 0,
        known_start: bool = False,
        centred: bool = False,
    ) -> tuple[Array, Array]:
        """Means and variances of the "smoothed" or "filtered" coefficients: (D, *rows, k).

        `steps` adds periods after the sample. `known_start` leaves out the flat values' error.
        `centred` is as in `Pivot`.
        """

    @abstractmethod
    def fitted_moments(self, draws: Draws, mask: Any = 1) -> tuple[Array, Array]:
        """Give the smoothed means and variances of `(mask x_t)' beta_t`: (D, *rows)."""

    @abstractmethod
    def deletion_residuals(self, draws: Draws) -> tuple[Array, Array]:
        """y less its mean given all other rows, and the variance: (D, *rows)."""

    @abstractmethod
    def one_step(self, draws: Draws) -> tuple[Array, Array]:
        """y less its mean given the earlier rows, and the variance: (D, *rows), NaN if unknown."""

    @abstractmethod
    def forecast_moments(self, draws: Draws, future: Future) -> tuple[Array, Array]:
        """Means and variances of the future response, shaped (D, *future.wanted.shape)."""

    @abstractmethod
    def draw_forecasts(self, draws: Draws, future: Future, rng: np.random.Generator) -> Array:
        """One joint draw of the future response for each set, with lags fed back."""

    @abstractmethod
    def fed_back_moments(
        self, draws: Draws, future: Future, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """Give each future step's mean and variance, given one draw of the steps before it."""

    @abstractmethod
    def simulate(self, draws: Draws, start: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Responses (D, *rows) and coefficients (D, *rows, k) from the prior, given `start`."""
