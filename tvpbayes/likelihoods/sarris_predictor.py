"""Forecasts and pointwise densities under realistic errors.

The kernels carry the errors so far into the future. The innovations to come are added here, since
their size may depend on regressors that are themselves being drawn.
"""

import numpy as np

from tvpbayes.data.design import Future
from tvpbayes.kernels.compiling import Array
from tvpbayes.likelihoods.sarris import SarrisLikelihood
from tvpbayes.likelihoods.series_predictor import FreshSd, SeriesPredictor
from tvpbayes.parameters.space import Draws

# Each parameter set gets up to this many futures for its scales, and this many numbers in them.
_MOST_FUTURES, _MOST_NUMBERS = 16, 2000


class SarrisPredictor(SeriesPredictor):
    likelihood: SarrisLikelihood

    def _fresh_sd(self, draws: Draws, future: Future, rng: np.random.Generator) -> FreshSd:
        errors, steps = self.likelihood.errors, len(future.time)
        drawn = errors.draw_factors(draws, steps, rng)
        sd = draws.sigma[:, None] * np.sqrt(np.ones(steps) if drawn is None else drawn)
        return lambda X, at: sd[:, at] * np.sqrt(errors.factor_at(draws, X, future.wanted[at]))

    def _carry_on(self, draws: Draws, errors: Array, at: slice) -> None:
        self.likelihood.errors.carry_on(draws, errors, at)

    def _with_noise(
        self, draws: Draws, future: Future, mean: Array, variance: Array
    ) -> tuple[Array, Array]:
        """Shaped (D, futures, H): given the scales to come, the response is normal."""
        errors, steps = self.likelihood.errors, mean.shape[1]
        # Seeded by the draws, so that a fit repeats its forecast, and scenarios share their luck.
        rng, futures = (
            np.random.default_rng(draws.keys),
            np.clip(_MOST_NUMBERS // steps, 1, _MOST_FUTURES),
        )
        drawn = [errors.draw_factors(draws, steps, rng) for _ in range(futures)]
        innovations = errors.factor_at(draws, future.X, future.wanted)[:, None]
        innovations = innovations if drawn[0] is None else innovations * np.stack(drawn, axis=1)
        added = errors.lasting(draws, innovations) * self._error_scale(future.weights) ** 2
        total = (variance[:, None] + added) * draws.sigma[:, None, None] ** 2
        return np.broadcast_to(mean[:, None], total.shape), total

    def simulate(self, draws: Draws, start: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Structures, dates and scales come from their priors."""
        values = dict(draws.values)
        for part in self.likelihood.parts:
            values |= part.draw_latents(len(draws), rng)
        # The states hold only the errors before period 1, so the sample's innovations are fresh.
        values["innovations"] = np.zeros((len(draws), len(self.design.time)))
        return super().simulate(Draws(values, draws.sigma), start, rng)

    def pointwise(self, draws: Draws, rng: np.random.Generator, earlier_only: bool) -> Array:
        model, unit = self.likelihood, draws.sigma[:, None] ** 2
        if model.errors.leave_out is None:
            return super().pointwise(draws, rng, earlier_only)
        if model.error_loading.any() and not earlier_only:
            scores = np.array(model.scores(draws, int(model.error_loading.argmax()))[1]) / unit
        else:  # the innovation reaches no row that counts but its own
            _, residual, variance = super().pointwise(draws, rng, earlier_only)
            with np.errstate(all="ignore"):
                scores = np.array([residual / variance, 1 / variance])[[0, 1, 0, 1, 1]]
            unit = unit * self._rows.noise_shape  # the weights
        return model.errors.leave_out(
            draws, scores, unit * model.errors.variances(draws.values), rng
        )
