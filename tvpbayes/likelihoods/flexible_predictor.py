"""Forecasts and pointwise densities under realistic errors.

The kernels carry the errors so far into the future. The innovations to come are added here, since
their size may depend on regressors that are themselves being drawn.
"""

import numpy as np

from tvpbayes.data.design import Future, error_scale
from tvpbayes.kernels.compiling import Array, standard_copy
from tvpbayes.kernels.series.tails import over_tails
from tvpbayes.likelihoods.flexible import FlexibleLikelihood
from tvpbayes.likelihoods.series_predictor import FreshSd, SeriesPredictor
from tvpbayes.parameters.algebra import NUMPY
from tvpbayes.parameters.space import Draws

# Each parameter set gets up to this many futures for its scales, and this many numbers in them.
_MOST_FUTURES, _MOST_NUMBERS = 16, 2000


class FlexiblePredictor(SeriesPredictor):
    likelihood: FlexibleLikelihood

    def _growth(self, draws: Draws, X: Array, wanted: Array) -> Array:
        """g, shaped (D, periods). Regressors that could not be computed are all zero."""
        squares = self.likelihood.errors.squares_of(X, wanted | X.any(axis=-1))
        hetero = draws.values.get("hetero", np.zeros((len(draws), 0)))
        return 1 + (hetero[:, None] ** 2 * squares).sum(axis=-1)

    def _fresh_sd(self, draws: Draws, future: Future, rng: np.random.Generator) -> FreshSd:
        scales = self.likelihood.errors.draw_scales(draws, len(future.time), rng)
        sd = draws.sigma[:, None] * np.sqrt(scales)
        return lambda X, at: sd[:, at] * np.sqrt(self._growth(draws, X, future.wanted[at]))

    def _carry_on(self, draws: Draws, errors: Array, at: slice) -> None:
        if (ar := draws.values.get("error_ar")) is not None:
            for step in range(at.start, at.stop):
                earlier = errors[:, max(step - ar.shape[1], 0) : step][:, ::-1]
                errors[:, step] += (ar[:, : earlier.shape[1]] * earlier).sum(axis=1)

    def _with_noise(
        self, draws: Draws, future: Future, mean: Array, variance: Array
    ) -> tuple[Array, Array]:
        """Shaped (D, futures, H): given the scales to come, the response is normal."""
        errors, (count, steps) = self.likelihood.errors, mean.shape
        futures = (
            np.clip(_MOST_NUMBERS // steps, 1, _MOST_FUTURES)
            if errors.volatility or errors.student
            else 1
        )
        # Seeded by the draws, so that a fit repeats its forecast, and scenarios share their luck.
        rng = np.random.default_rng(draws.keys)
        scales = np.stack([errors.draw_scales(draws, steps, rng) for _ in range(futures)], axis=1)
        added = scales * self._growth(draws, future.X, future.wanted)[:, None]
        if errors.order:
            effects = np.eye(1, steps).repeat(count, axis=0)
            self._carry_on(draws, effects, slice(0, steps))
            innovations, added = added, np.zeros_like(added)
            for lag in np.flatnonzero(np.abs(effects).max(axis=0) > 1e-9):
                added[..., lag:] += (
                    effects[:, lag, None, None] ** 2 * innovations[..., : steps - lag]
                )
        added = added * error_scale(future.weights) ** 2
        total = (variance[:, None] + added) * draws.sigma[:, None, None] ** 2
        return np.broadcast_to(mean[:, None], total.shape), total

    def simulate(self, draws: Draws, start: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Structures, dates and scales come from their priors."""
        model, count, periods = self.likelihood, len(draws), len(self.design.time)
        pools = {x[0].pool: rng.dirichlet(x[0].weights, count) for x in model.pools.values()}
        chances = [
            np.cumsum(pools.get(x.pool, [x.weights] * count), axis=1)
            for x in model.layout.choices.values()
        ]
        latent = {
            "structure": np.transpose(
                [(rng.random((count, 1)) * x[:, -1:] > x).sum(axis=1) for x in chances]
            ),
            "break_at": np.transpose([rng.choice(x, count) for x in model.layout.undated.values()]),
            "tail_scale": np.zeros(
                (count, periods)
            ),  # the states hold only the errors before period 1
        }
        return super().simulate(Draws(draws.values | latent, draws.sigma), start, rng)

    def pointwise(self, draws: Draws, rng: np.random.Generator, earlier_only: bool) -> Array:
        """A row's own Student t scale is integrated out."""
        model, unit = self.likelihood, draws.sigma[:, None] ** 2
        if not model.errors.student:
            return super().pointwise(draws, rng, earlier_only)
        if model.errors.order and not earlier_only:
            state = int(model.error_loading.argmax())
            scores = np.array(model.scores(draws, state)[1]) / unit
        else:  # the innovation reaches no row that counts but its own
            _, residual, variance = super().pointwise(draws, rng, earlier_only)
            with np.errstate(all="ignore"):
                scores = np.array([residual / variance, 1 / variance])[[0, 1, 0, 1, 1]]
            unit = unit * self._rows.noise_shape  # the weights
        scale, nu = draws.values["tail_scale"], draws.values["nu"]
        size = unit * model.errors.variances(draws.values, NUMPY) / scale
        return over_tails(*map(standard_copy, (scores, size, scale, nu, rng.random(scale.shape))))
