"""Forecasts and pointwise densities under realistic errors.

The kernels carry the errors so far into the future. The innovations to come are added here, since
their size may depend on regressors that are themselves being drawn.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from tvpbayes.core.likelihood import normal_log_density
from tvpbayes.core.skew import SampleErrors, fading, given_scores, is_skewed
from tvpbayes.data.design import Future, error_scale
from tvpbayes.kernels.compiling import Array
from tvpbayes.parameters.algebra import NUMPY
from tvpbayes.parameters.space import Draws
from tvpbayes.series.likelihood.outliers import without_variance
from tvpbayes.series.likelihood.sarris import SarrisLikelihood
from tvpbayes.series.predictor.state_space import FreshSd, SeriesPredictor

# Each parameter set gets up to this many futures for its scales, and this many numbers in them.
_MOST_FUTURES = 16
_MOST_NUMBERS = 2000


def _is_simulation(draws: Draws) -> bool:
    """Tell whether the periods to come are the sample's own, as in `simulate`."""
    return "innovations" in draws.values


class SarrisPredictor(SeriesPredictor):
    likelihood: SarrisLikelihood

    def _fresh_sd(self, draws: Draws, future: Future, rng: np.random.Generator) -> FreshSd:
        errors = self.likelihood.errors
        steps = len(future.time)
        drawn = errors.draw_factors(self._with_shared_future(draws, steps), steps, rng)
        sd = draws.sigma[:, None] * np.sqrt(np.ones(steps) if drawn is None else drawn)
        return lambda X, at: sd[:, at] * np.sqrt(errors.factor_at(draws, X, future.wanted[at]))

    def _row_sd(self, draws: Draws, X: Array, period: int) -> Array:
        if self.likelihood.error_loading.any():
            return np.zeros(len(draws))
        variances = self.likelihood.errors.variances(draws.values)
        size = draws.sigma * self.likelihood.error_size(draws.values)[..., 0]
        return size * (1.0 if variances is None else np.sqrt(variances[..., period]))

    def _with_shared_future(self, draws: Draws, steps: int) -> Draws:
        """Give the errors the same volatility to come as the drift that shares it."""
        if not self.likelihood.layout.sharing_volatility:
            return draws
        values = draws.values
        if not _is_simulation(draws):
            values = self.likelihood.volatility_to_come(draws, steps)
        return replace(
            draws, values=draws.values | {"log_variance_to_come": values["log_variance"]}
        )

    def one_step(self, draws: Draws) -> tuple[Array, Array]:
        return self._at_true_size(draws, *super().one_step(draws))

    def deletion_residuals(self, draws: Draws) -> tuple[Array, Array]:
        return self._at_true_size(draws, *super().deletion_residuals(draws))

    def _at_true_size(self, draws: Draws, error: Array, variance: Array) -> tuple[Array, Array]:
        """Take out of each row's variance what tempering has added to its own error."""
        model = self.likelihood
        if model.temper == 1:
            return error, variance
        tempered = model.errors.variances(draws.values) * self._rows.noise_shape
        return error, variance - (1 - 1 / model.temper) * tempered * draws.sigma[:, None] ** 2

    def _carry_on(self, draws: Draws, errors: Array, at: slice) -> None:
        self.likelihood.errors.carry_on(draws, errors, at)

    def _renewed(self, draws: Draws, steps: int) -> Array:
        return self.likelihood.errors.renewed(draws, steps)

    def sample_errors(self, draws: Draws) -> SampleErrors:
        model = self.likelihood
        square = draws.sigma[:, None] ** 2
        scale = error_scale(self.design.weights)
        scores = model.scores(draws, int(model.error_loading.argmax()))[1]
        on_row = scores.row * scale / square, scores.row_information * scale**2 / square
        on_innovation = on_row
        if model.error_loading.any():
            on_innovation = scores.state / square, scores.state_information / square

        factors = model.errors.variances(draws.values)
        prior = square * (np.ones(len(scale)) if factors is None else factors)
        size = np.sqrt(prior / model.errors.brief_factors(draws.values))
        mean, variance = given_scores(prior, *on_innovation)
        if model.outliers:
            outlier_prior = square * model.outliers.variances(draws.values, NUMPY)
            outlier_mean, outlier_variance = given_scores(outlier_prior, *on_row)
            share = fading(draws)[:, None]
            mean = mean + share * outlier_mean
            variance = variance + share**2 * outlier_variance
            prior = prior + outlier_prior
        return SampleErrors(mean=mean, variance=variance, prior_variance=prior, size=size)

    def _with_noise(
        self, draws: Draws, future: Future, mean: Array, variance: Array
    ) -> tuple[Array, Array]:
        """Shaped (D, futures, H): given the scales to come, the response is normal."""
        errors = self.likelihood.errors
        steps = mean.shape[1]
        # Seeded by the draws, so that a fit repeats its forecast, and scenarios share their luck.
        rng = np.random.default_rng(draws.keys)
        futures = np.clip(_MOST_NUMBERS // steps, 1, _MOST_FUTURES)
        shared = self._with_shared_future(draws, steps)
        drawn = [errors.draw_factors(shared, steps, rng) for _ in range(futures)]
        innovations = errors.factor_at(draws, future.X, future.wanted)[:, None]
        innovations = innovations if drawn[0] is None else innovations * np.stack(drawn, axis=1)
        mean = mean[:, None]
        if is_skewed(draws).any():
            centres, spreads = self.draw_shapes(draws, (futures, steps), rng)
            centres *= np.sqrt(innovations) * draws.sigma[:, None, None]
            errors.carry_on(draws, centres, slice(0, steps))
            mean = mean + centres * error_scale(future.weights)
            innovations = innovations * spreads**2
        added = errors.lasting(draws, innovations) * draws.sigma[:, None, None] ** 2
        outliers = self._outlier_variances(draws, futures * steps, rng)
        if outliers is not None:
            added = added + outliers.reshape(len(draws), futures, steps)
        added = added * error_scale(future.weights) ** 2
        total = variance[:, None] * draws.sigma[:, None, None] ** 2 + added
        return np.broadcast_to(mean, total.shape), total

    def _outlier_variances(self, draws: Draws, steps: int, rng: np.random.Generator) -> Any:
        """Outliers to come are as frequent and as large as those of the draw's own sample.

        The prior's largest classes are there to set a mistyped row aside. If they reached the
        future, they would swamp every forecast's mean and sd, even where no row was ever wild.
        """
        model = self.likelihood
        if model.outliers is None:
            return None
        unit = (draws.sigma[:, None] * model.error_size(draws.values)) ** 2
        variances = unit * model.outliers.variances(draws.values, NUMPY)
        if _is_simulation(draws):  # whose outliers follow the prior
            return variances
        variances[is_skewed(draws)] = 0.0  # whose innovations to come include them
        wild = variances[:, model.observed].any(axis=1)
        if wild.any():
            residuals = self.deletion_residuals(draws.take(wild))[0]
            squares = np.nan_to_num(residuals**2 / self._rows.noise_shape, posinf=0)
            variances[wild] = np.minimum(variances[wild], squares)
        rows = rng.choice(np.flatnonzero(model.observed), (len(draws), steps))
        return np.take_along_axis(variances, rows, axis=1)

    def simulate(self, draws: Draws, start: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Structures, dates, scales and outliers come from their priors."""
        values = dict(draws.values)
        for part in self.likelihood.parts:
            values |= part.draw_latents(len(draws), values, rng)
        for process in self.likelihood.volatilities:
            values[process.name] = process.draw_onward(values, len(self.design.time), rng)
        # The states hold only the errors before period 1, so the sample's innovations are fresh.
        values["innovations"] = np.zeros((len(draws), len(self.design.time)))
        return super().simulate(Draws(values, draws.sigma), start, rng)

    def pointwise(self, draws: Draws, rng: np.random.Generator, earlier_only: bool) -> Array:
        """A row's own Student t scale and outlier are integrated out."""
        model = self.likelihood
        leave_out = model.errors.leave_out
        if leave_out is None and model.outliers is None:
            return super().pointwise(draws, rng, earlier_only)
        square = draws.sigma[:, None] ** 2
        row_unit = square * self._rows.noise_shape  # with the weights
        with np.errstate(all="ignore"):  # in missing rows
            if model.error_loading.any() and not earlier_only:
                scores = (
                    np.array(model.scores(draws, int(model.error_loading.argmax()))[1]) / square
                )
                innovation_unit = square
            else:  # the innovation reaches no row that counts but its own
                _, residual, variance = super().pointwise(draws, rng, earlier_only)
                scores = np.array([residual / variance, 1 / variance])[[0, 1, 0, 1, 1]]
                innovation_unit = row_unit
            if model.outliers:
                own = row_unit * model.outliers.variances(draws.values, NUMPY)
                scores = without_variance(scores, own)
            if leave_out:
                variances = innovation_unit * model.errors.variances(draws.values)
                pointwise = leave_out(draws, scores, variances, rng)
            else:
                moments = scores[0] / scores[1], 1 / scores[1]
                pointwise = np.array([normal_log_density(*moments), *moments])
            if model.outliers:
                pointwise[0] = model.outliers.log_density(draws.values, pointwise, row_unit)
                drawn = self._outlier_variances(draws, len(model.observed), rng)
                pointwise[2] += drawn * self._rows.noise_shape
        return pointwise
