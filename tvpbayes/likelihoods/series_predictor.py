"""The paths, residuals and forecasts of one series."""

from typing import Any

import numpy as np

from tvpbayes.data.design import Future, build_replay
from tvpbayes.kernels.compiling import Array, standard_copy
from tvpbayes.kernels.series import kalman, simulation, smoother
from tvpbayes.kernels.series.kalman import Rows
from tvpbayes.likelihoods.base import Predictor
from tvpbayes.likelihoods.series import SeriesLikelihood
from tvpbayes.parameters.space import Draws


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
        return simulation.posterior_paths(rows, self._systems(draws), sigma, normals, readout)

    def draw_paths(self, draws: Draws, rng: np.random.Generator) -> Array:
        paths = self._draw(self._rows, draws, self._readout, rng)
        paths += self._centre
        return paths

    def path_moments(
        self, draws: Draws, kind: str, steps: int = 0, known_start: bool = False
    ) -> tuple[Array, Array]:
        rows, systems = self._extended_rows(steps), self._systems(draws)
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
        rows, systems = self._extended_rows(steps), self._systems(draws)
        readout = (future.X @ self._readout + self._error_readout)[:, None]
        mean, variance = np.empty((2, len(draws.sigma), steps, 1))
        for d in range(len(mean)):
            states, start, covs = smoother.smooth(rows, systems, d)
            mean[d], variance[d] = smoother.Smoothed(states[-steps:], start, covs[-steps:]).moments(
                readout
            )
        total = variance[..., 0] + np.outer(systems.noise, self.likelihood.noise_shape(future.X))
        return mean[..., 0] + future.X @ self._centre, total * draws.sigma[:, None] ** 2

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
            simulation.prior_states(transition, shock, initial, first, numbers)
            for transition, shock, initial, numbers in zip(*systems[1:], normals, strict=True)
        ])  # fmt: skip
        paths = states @ model.readout.T + (start[: model.levels] if model.levels else 0.0)
        errors = states @ model.error_loading
        return self._respond(draws, build_replay(self.design), paths, errors, rng), paths

    def _respond(
        self, draws: Draws, future: Future, paths: Array, errors: Array, rng: np.random.Generator
    ) -> Array:
        """Responses from drawn coefficients and errors, with fresh noise."""
        scale = draws.sigma * np.sqrt(self._systems(draws).noise)
        noise = scale[:, None] * rng.standard_normal(errors.shape)

        def respond(X: Array, at: Any) -> Array:
            drifting = (X * paths[:, at]).sum(axis=-1) + errors[:, at]
            return drifting + np.sqrt(self.likelihood.noise_shape(X)) * noise[:, at]

        if not future.feedback:
            return np.where(future.wanted, respond(future.X, slice(None)), np.nan)
        y = np.full(errors.shape, np.nan)
        for step in range(y.shape[1]):  # a period that is not wanted may still be lagged
            y[:, step] = respond(future.regressors(step, y[:, :step]), step)
        return np.where(future.wanted, y, np.nan)
