"""The paths, residuals and forecasts of one series."""

from collections.abc import Callable, Iterable
from typing import Any, TypeAlias

import numpy as np

from tvpbayes.core.predictor import Predictor
from tvpbayes.core.skew import Gap
from tvpbayes.data.design import Future, build_replay, error_scale
from tvpbayes.kernels.compiling import Array, standard_copy
from tvpbayes.kernels.series import kalman, simulation, smoother
from tvpbayes.kernels.series.kalman import Rows, Systems
from tvpbayes.parameters.space import Draws
from tvpbayes.series.likelihood.state_space import Piece, SeriesLikelihood

# The sd of the innovations that the states do not hold, for the regressors of some periods.
FreshSd: TypeAlias = Callable[[Array, slice], Array]


class SeriesPredictor(Predictor):
    likelihood: SeriesLikelihood

    def __init__(self, model: SeriesLikelihood) -> None:
        super().__init__(model)
        self._rows = model.rows
        self._systems = model.systems
        self._centre = model.centre
        # beta_t less the centre, and the error, from (alpha_t, the flat values).
        level = np.eye(len(model.readout), model.rows.flat_count) * bool(model.levels)
        self._readout = standard_copy(np.hstack([model.readout, level]))
        self._error_readout = np.pad(model.error_loading, (0, model.rows.flat_count))

    def _draw(self, draws: Draws, steps: int, readout: Array, rng: np.random.Generator) -> Array:
        """Draw `readout` of the states and the flat values: (D, T + steps, c)."""
        drawn = []
        for piece in self.likelihood.pieces(draws, steps):
            rows = piece.rows
            sigma = standard_copy(draws.sigma[piece.draws])
            normals = rng.standard_normal((len(sigma), len(rows.y), rows.loading.shape[1] + 1))
            own = piece.own(readout)
            paths = simulation.posterior_paths(rows, piece.systems, sigma, normals, own)
            drawn.append(paths[:, : len(self._rows.y) + steps])
        return np.concatenate(drawn) if len(drawn) > 1 else drawn[0]

    def _smooth(
        self, draws: Draws, steps: int, first: int, readout: Array, known_start: bool = False
    ) -> Array:
        """Means and variances at sigma = 1 from period `first` on, stacked: (2, D, periods, c)."""
        at = slice(len(self._rows.y) + steps - first)
        moments = np.empty((2, len(draws), at.stop, readout.shape[-2]))
        for piece in self.likelihood.pieces(draws, steps):
            own = piece.own(readout)
            for index, d in enumerate(range(piece.draws.start, piece.draws.stop)):
                states, start, covs = smoother.smooth(piece.rows, piece.systems, index, first)
                smoothed = smoother.Smoothed(states[at], start, covs[at])
                moments[:, d] = smoothed.moments(own, known_start)
        return moments

    def _filter(self, pieces: Iterable[Piece], readout: Array, steps: int = 0) -> list[Array]:
        """The fields of `Filtered` at sigma = 1, each with a first axis of draws."""
        each = []
        for piece in pieces:
            rows = piece.rows
            systems = piece.systems
            own = piece.own(readout)
            priors = len(rows.y) - len(self._rows.y) - steps
            if priors:
                rows, systems, own = _with_prior_first(rows, systems, own, priors)
            for index in range(len(systems.noise)):
                each.append([x[priors:] for x in smoother.filter_states(rows, systems, index, own)])
        return [np.array(field) for field in zip(*each, strict=True)]

    def draw_paths(self, draws: Draws, rng: np.random.Generator) -> Array:
        paths = self._draw(draws, 0, self._readout, rng)
        paths += self._centre
        return Gap.of(draws).close(paths, self.likelihood.constant)

    def draw_states(self, draws: Draws, rng: np.random.Generator) -> tuple[Array, Array]:
        """Give what `draw_paths` would, and the states behind that, (D, T, s)."""
        k, s = self.likelihood.readout.shape
        readout = np.vstack([self._readout, np.eye(s, self._readout.shape[1])])
        both = self._draw(draws, 0, readout, rng)
        gap = Gap.of(draws)
        paths = gap.close(both[..., :k] + self._centre, self.likelihood.constant)
        return paths, gap.scale(both[..., k:])

    def path_moments(
        self,
        draws: Draws,
        kind: str,
        steps: int = 0,
        known_start: bool = False,
        centred: bool = False,
    ) -> tuple[Array, Array]:
        terms = self.likelihood.pivot.to_centred if centred else np.eye(len(self._centre))
        if kind == "filtered":
            pieces = self.likelihood.pieces(draws, steps)
            mean, variance = self._filter(pieces, terms @ self._readout, steps)[:2]
        else:
            mean, variance = self._smooth(draws, steps, 0, terms @ self._readout, known_start)
        gap = Gap.of(draws)
        mean = gap.close(mean + terms @ self._centre, self.likelihood.constant)
        return mean, gap.scale(variance, 2) * draws.sigma[:, None, None] ** 2

    def fitted_moments(self, draws: Draws, mask: Any = 1) -> tuple[Array, Array]:
        X = self.design.X * mask
        mean, variance = self._smooth(draws, 0, 0, (X @ self._readout)[:, None])[..., 0]
        gap = Gap.of(draws)
        mean = gap.close(mean + X @ self._centre, X @ self.likelihood.constant)
        return mean, gap.scale(variance, 2) * draws.sigma[:, None] ** 2

    def deletion_residuals(self, draws: Draws) -> tuple[Array, Array]:
        each = [
            np.array(kalman.deletion_residuals(piece.rows, piece.systems))[..., : len(self._rows.y)]
            for piece in self.likelihood.pieces(draws)
        ]
        residual, variance = np.concatenate(each, axis=1)
        return residual, variance * draws.sigma[:, None] ** 2

    def one_step(self, draws: Draws) -> tuple[Array, Array]:
        error, variance = self._filter(self.likelihood.pieces(draws), self._readout[:0])[2:]
        return error, variance * draws.sigma[:, None] ** 2

    def forecast_moments(self, draws: Draws, future: Future) -> tuple[Array, Array]:
        errors = np.outer(error_scale(future.weights), self._error_readout)
        readout = (future.X @ self._readout + errors)[:, None]
        mean, variance = self._smooth(draws, len(future.time), len(self._rows.y), readout)[..., 0]
        gap = Gap.of(draws)
        constant = future.X @ self.likelihood.constant
        renewed = self._renewed(draws, len(future.time))
        mean = gap.close(mean + future.X @ self._centre, constant, renewed)
        mean = mean + future.offsets.sum(axis=1)
        return self._with_noise(draws, future, mean, gap.scale(variance, 2))

    def _with_noise(
        self, draws: Draws, future: Future, mean: Array, variance: Array
    ) -> tuple[Array, Array]:
        """The moments of the response, from those of the states' part at sigma = 1."""
        shape = self.likelihood.noise_shape(future.X) * error_scale(future.weights) ** 2
        total = variance + self._systems(draws).noise * shape
        return mean, total * draws.sigma[:, None] ** 2

    def draw_forecasts(self, draws: Draws, future: Future, rng: np.random.Generator) -> Array:
        steps = len(future.time)
        readout = np.vstack([self._readout, self._error_readout])
        drawn = self._draw(draws, steps, readout, rng)
        future = self._with_lead_in(draws, future, drawn[:, :-steps], rng)
        paths = drawn[:, -steps:]
        return self._respond(draws, future, paths[..., :-1] + self._centre, paths[..., -1], rng)

    def _with_lead_in(
        self, draws: Draws, future: Future, sample: Array, rng: np.random.Generator
    ) -> Future:
        """Draw the last missing responses, from the `sample`'s drawn coefficients and errors."""
        model = self.likelihood

        def respond(step: int, inputs: Array) -> Array:
            period = len(self.design.time) - future.lead_in + step
            X, offsets = self.design.recipe.split(inputs[:, 0])
            beta = sample[:, period, :-1] + self._centre
            mean = Gap.of(draws).close((X * beta).sum(axis=-1), X @ model.constant)
            noise = self._row_sd(draws, X, period) * rng.standard_normal(len(draws))
            error = error_scale(self.design.weights[period]) * (sample[:, period, -1] + noise)
            working = mean + offsets.sum(axis=-1) + error
            trials = self.design.trials[[period]]
            return model.observation.respond(working[:, None], draws.values, trials, rng)

        return future.with_lead_in(len(draws), respond)

    def _row_sd(self, draws: Draws, X: Array, period: int) -> Array:
        """Give the sd of what the states do not hold of a sample row's error, (D,)."""
        shape = self.likelihood.noise_shape(X)
        return draws.sigma * np.sqrt(self._systems(draws).noise[:, 0] * shape)

    def fed_back_moments(
        self, draws: Draws, future: Future, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        # Each drawn response gives back the shocks of its own period, to the states and the noise.
        steps = len(future.time)
        s = self._rows.loading.shape[1]
        drawn = self._draw(draws, steps, np.eye(self._readout.shape[1]), rng)
        if future.lead_in:
            readout = np.vstack([self._readout, self._error_readout])
            future = self._with_lead_in(draws, future, drawn[:, :-steps] @ readout.T, rng)
        drawn = drawn[:, -steps - 1 :]
        paths, errors = (drawn[:, 1:] @ x.T for x in (self._readout, self._error_readout))
        y, working, innovation, sd = self._unfold(draws, future, paths + self._centre, errors, rng)
        X = np.stack([future.regressors(step, y[:, :step]) for step in range(steps)], axis=1)
        on_errors = np.outer(error_scale(future.weights), self._error_readout)
        loading = (self.design.recipe.split(X)[0] @ self._readout + on_errors)[..., :s]
        before = drawn[:, :-1, :s]
        _, transition, shock, _, scales = self._systems(draws, steps)
        loading = Gap.of(draws).scale(loading)
        shocks = drawn[:, 1:, :s] - (before @ transition.mT if transition.size else before)
        scaled = loading * (scales[:, -steps:] if scales.size else 1.0)
        variance = ((scaled @ shock) * scaled).sum(axis=-1) * draws.sigma[:, None] ** 2
        return working - innovation - (loading * shocks).sum(axis=-1), variance + sd**2

    def simulate(self, draws: Draws, start: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """Levels that have a prior are drawn from it, unless `start` states them."""
        model = self.likelihood
        systems = self._systems(draws)
        levels = np.zeros((len(draws), 1, len(model.readout)))
        stated = len(start) - len(model.flat_states)
        if stated == model.levels:
            levels[..., :stated] = start[:stated]
        elif model.level_prior:
            columns, mean, cov = model.level_prior
            size = len(draws), 1
            levels[..., model.flat_levels] = start
            levels[..., columns] = rng.multivariate_normal(mean, cov, size, method="cholesky")
        levels *= model.presence(draws)[:, None]
        first = model.flat_start @ start[stated:]
        normals = rng.standard_normal((len(draws), *self._rows.loading.shape))
        normals *= draws.sigma[:, None, None]
        states = np.stack([
            simulation.prior_states(*matrices, first, numbers)
            for *matrices, numbers in zip(*systems[1:], normals, strict=True)
        ])  # fmt: skip
        paths = states @ model.readout.T + levels
        errors = states @ model.error_loading
        return self._respond(draws, build_replay(self.design), paths, errors, rng), paths

    def _fresh_sd(self, draws: Draws, future: Future, rng: np.random.Generator) -> FreshSd:
        scale = draws.sigma[:, None] * np.sqrt(self._systems(draws).noise)
        return lambda X, at: np.sqrt(self.likelihood.noise_shape(X)) * scale

    def _carry_on(self, draws: Draws, errors: Array, at: slice) -> None:
        """Add to the innovations in the periods `at` what the errors before them leave behind."""

    def _renewed(self, draws: Draws, steps: int) -> Array:
        """Give the share of the `Gap` that the errors so far do not carry on: (D, steps)."""
        return np.ones((len(draws), steps))

    def _outlier_variances(self, draws: Draws, steps: int, rng: np.random.Generator) -> Any:
        """Draw those of some more periods, (D, steps); or None, if the model has no outliers."""
        return None

    def _respond(
        self, draws: Draws, future: Future, paths: Array, errors: Array, rng: np.random.Generator
    ) -> Array:
        """Responses from drawn coefficients and errors, with fresh noise."""
        return np.where(future.wanted, self._unfold(draws, future, paths, errors, rng)[0], np.nan)

    def _unfold(
        self, draws: Draws, future: Future, paths: Array, errors: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, Array, Array]:
        """Draw the responses in every period, with their working values, innovations and sds."""
        fresh_sd = self._fresh_sd(draws, future, rng)
        normals = rng.standard_normal(errors.shape)
        y, working, sd, fresh = np.full((4, *errors.shape), np.nan)
        observation = self.likelihood.observation
        scale = error_scale(future.weights)
        outliers = np.zeros(errors.shape)
        outlier_variances = self._outlier_variances(draws, errors.shape[1], rng)
        if outlier_variances is not None:
            outliers = np.sqrt(outlier_variances) * rng.standard_normal(errors.shape)
            errors = errors + outliers
        centres, spreads = self.draw_shapes(draws, errors.shape[1:], rng)
        gap = Gap.of(draws)
        renewed = self._renewed(draws, errors.shape[1])

        def respond(X: Array, offsets: Array, at: slice) -> None:
            size = fresh_sd(X, at)
            sd[:, at] = size * spreads[:, at]
            fresh[:, at] = size * centres[:, at] + sd[:, at] * normals[:, at]
            self._carry_on(draws, fresh, at)
            mean = (X * paths[:, at]).sum(axis=-1)
            mean = gap.close(mean, X @ self.likelihood.constant, renewed[:, at])
            mean = mean + offsets.sum(axis=-1)
            working[:, at] = mean + scale[at] * errors[:, at] + scale[at] * fresh[:, at]
            y[:, at] = observation.respond(working[:, at], draws.values, future.trials[at], rng)

        if not future.feedback:
            respond(future.X, future.offsets, slice(0, len(future.time)))
        else:
            for step in range(y.shape[1]):  # a period that is not wanted may still be lagged
                X, offsets = self.design.recipe.split(future.regressors(step, y[:, :step])[:, None])
                respond(X, offsets, slice(step, step + 1))
        whole_sd = sd if outlier_variances is None else np.sqrt(sd**2 + outlier_variances)
        return y, working, scale * (sd * normals + outliers), scale * whole_sd


def _with_prior_first(
    rows: Rows, systems: Systems, readout: Array, count: int
) -> tuple[Rows, Systems, Array]:
    """Move the last `count` rows, which are the prior's, to where a filter needs them first.

    The states must then wait at zero. So they are split in two: the first copy takes the shocks
    after the first period, and the second takes only the initial one.
    """
    s = rows.loading.shape[1]
    y, loading, regressors, noise = (np.roll(x, count, axis=0) for x in (*rows[:3], rows[4]))
    scales = np.zeros((len(systems.noise), len(y), 2 * s))
    scales[:, count + 1 :, :s] = systems.scales[:, 1:-count] if systems.scales.size else 1.0
    scales[:, count, s:] = 1.0
    transition, shock = (
        np.block([[first, np.zeros_like(first)], [np.zeros_like(first), second]])
        for first, second in ([systems.transition] * 2, (systems.shock, systems.initial))
    )
    moved = np.roll(systems.noise, count, axis=1), transition, shock, np.zeros_like(shock), scales
    rows = Rows(y, np.tile(loading, 2), regressors, np.zeros((2 * s, 0)), noise)
    return rows, Systems(*map(standard_copy, moved)), np.hstack([readout[:, :s], readout])
