"""The paths, residuals and forecasts of one series."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from tvpbayes.data.design import Future, build_replay
from tvpbayes.kernels.compiling import Array, standard_copy
from tvpbayes.kernels.series import kalman, simulation, smoother
from tvpbayes.kernels.series.kalman import Rows
from tvpbayes.likelihoods.base import Predictor
from tvpbayes.likelihoods.series import SeriesLikelihood
from tvpbayes.parameters.space import Draws

# The errors that the states do not hold, for the regressors of some periods. Called in order.
FreshErrors: TypeAlias = Callable[[Array, slice], Array]


class SeriesPredictor(Predictor):
    likelihood: SeriesLikelihood

    def __init__(self, model: SeriesLikelihood) -> None:
        super().__init__(model)
        self._rows, self._systems, self._centre = model.rows, model.systems, model.centre
        # beta_t less the centre, and the error, from (alpha_t, the flat values).
        level = np.eye(len(model.readout), len(model.flat_names)) * bool(model.levels)
        self._readout = standard_copy(np.hstack([model.readout, level]))
        self._error_readout = np.pad(model.error_loading, (0, len(model.flat_names)))

    def _extended_rows(self, steps: int) -> Rows:
        y, loading, regressors, flat_start, noise = self._rows
        more = ((0, steps), (0, 0))
        y, noise = np.pad(y, more[0], constant_values=np.nan), np.pad(noise, more[0])
        return Rows(y, np.pad(loading, more), np.pad(regressors, more), flat_start, noise)

    def _draw(self, rows: Rows, draws: Draws, readout: Array, rng: np.random.Generator) -> Array:
        normals = rng.standard_normal((len(draws.sigma), len(rows.y), rows.loading.shape[1] + 1))
        sigma = standard_copy(draws.sigma)
        systems = self._systems(draws, len(rows.y) - len(self._rows.y))
        return simulation.posterior_paths(rows, systems, sigma, normals, readout)

    def draw_paths(self, draws: Draws, rng: np.random.Generator) -> Array:
        paths = self._draw(self._rows, draws, self._readout, rng)
        paths += self._centre
        return paths

    def path_moments(
        self, draws: Draws, kind: str, steps: int = 0, known_start: bool = False
    ) -> tuple[Array, Array]:
        rows, systems = self._extended_rows(steps), self._systems(draws, steps)
        readout = self._readout
        mean, variance = np.empty((2, len(draws.sigma), len(rows.y), len(readout)))
        for d in range(len(mean)):
            if kind == "filtered":
                mean[d], variance[d] = smoother.filter_states(rows, systems, d, readout)[:2]
            else:
                mean[d], variance[d] = smoother.smooth(rows, systems, d).moments(
                    readout, known_start
                )
        return mean + self._centre, variance * draws.sigma[:, None, None] ** 2

    def deletion_residuals(self, draws: Draws) -> tuple[Array, Array]:
        residual, variance = kalman.deletion_residuals(self._rows, self._systems(draws))
        return residual, variance * draws.sigma[:, None] ** 2

    def one_step(self, draws: Draws) -> tuple[Array, Array]:
        systems, nothing = self._systems(draws), self._readout[:0]
        error, variance = np.empty((2, len(draws.sigma), len(self._rows.y)))
        for d in range(len(error)):
            error[d], variance[d] = smoother.filter_states(self._rows, systems, d, nothing)[2:]
        return error, variance * draws.sigma[:, None] ** 2

    def forecast_moments(self, draws: Draws, future: Future) -> tuple[Array, Array]:
        steps = len(future.time)
        rows, systems = self._extended_rows(steps), self._systems(draws, steps)
        readout = (future.X @ self._readout + self._error_readout)[:, None]
        mean, variance = np.empty((2, len(draws.sigma), steps, 1))
        for d in range(len(mean)):
            states, start, covs = smoother.smooth(rows, systems, d)
            mean[d], variance[d] = smoother.Smoothed(states[-steps:], start, covs[-steps:]).moments(
                readout
            )
        return self._with_noise(
            draws, future, mean[..., 0] + future.X @ self._centre, variance[..., 0]
        )

    def _with_noise(
        self, draws: Draws, future: Future, mean: Array, variance: Array
    ) -> tuple[Array, Array]:
        """The moments of the response, from those of the states' part at sigma = 1."""
        total = variance + self._systems(draws).noise * self.likelihood.noise_shape(future.X)
        return mean, total * draws.sigma[:, None] ** 2

    def draw_forecasts(self, draws: Draws, future: Future, rng: np.random.Generator) -> Array:
        steps = len(future.time)
        readout = np.vstack([self._readout, self._error_readout])
        paths = self._draw(self._extended_rows(steps), draws, readout, rng)[:, -steps:]
        return self._respond(draws, future, paths[..., :-1] + self._centre, paths[..., -1], rng)

    def simulate(self, draws: Draws, start: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        model, systems = self.likelihood, self._systems(draws)
        first = model.flat_start @ start[model.levels :]
        normals = rng.standard_normal((len(draws.sigma), *self._rows.loading.shape))
        normals *= draws.sigma[:, None, None]
        states = np.stack([
            simulation.prior_states(*matrices, first, numbers)
            for *matrices, numbers in zip(*systems[1:], normals, strict=True)
        ])  # fmt: skip
        paths = states @ model.readout.T + (start[: model.levels] if model.levels else 0.0)
        errors = states @ model.error_loading
        return self._respond(draws, build_replay(self.design), paths, errors, rng), paths

    def _fresh_errors(self, draws: Draws, future: Future, rng: np.random.Generator) -> FreshErrors:
        scale = draws.sigma[:, None] * np.sqrt(self._systems(draws).noise)
        noise = scale * rng.standard_normal((len(scale), len(future.time)))
        return lambda X, at: np.sqrt(self.likelihood.noise_shape(X)) * noise[:, at]

    def _respond(
        self, draws: Draws, future: Future, paths: Array, errors: Array, rng: np.random.Generator
    ) -> Array:
        """Responses from drawn coefficients and errors, with fresh noise."""
        fresh = self._fresh_errors(draws, future, rng)

        def respond(X: Array, at: slice) -> Array:
            return (X * paths[:, at]).sum(axis=-1) + errors[:, at] + fresh(X, at)

        if not future.feedback:
            return np.where(future.wanted, respond(future.X, slice(0, len(future.time))), np.nan)
        y = np.full(errors.shape, np.nan)
        for step in range(y.shape[1]):  # a period that is not wanted may still be lagged
            at = slice(step, step + 1)
            y[:, at] = respond(future.regressors(step, y[:, :step])[:, None], at)
        return np.where(future.wanted, y, np.nan)
