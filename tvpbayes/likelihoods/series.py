"""The likelihood of one series, on the Kalman and spectral kernels."""

from abc import abstractmethod
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tvpbayes.data.design import Design, Future, build_replay
from tvpbayes.kernels.compiling import Array, standard_copy
from tvpbayes.kernels.series import kalman, simulation, smoother, spectral
from tvpbayes.kernels.series.kalman import Rows, Systems
from tvpbayes.kernels.start import Terms
from tvpbayes.likelihoods.base import Likelihood
from tvpbayes.parameters.algebra import NUMPY, Algebra, Symbolic
from tvpbayes.parameters.parameter import Values
from tvpbayes.parameters.space import Draws

# Diagonalizing takes time n^3 and memory n^2.
MAX_DIAGONALIZED = 5000


class System(NamedTuple):
    """The covariance at sigma = 1, in NumPy or PyTensor. See `kernels.recursions`."""

    noise: Any
    transition: Any  # None for random walks
    shock: Any
    initial: Any


class SeriesLikelihood(Likelihood):
    """y_t = x_t' beta_t + error_loading' alpha_t + e_t,    beta_t = b + readout alpha_t

    A model supplies `system`. `flat_states` maps a name to a column of A, in alpha_1 = A c + ....
    Without `level`, b is absent and the flat states take its place.
    """

    engines = ("kalman", "spectral")
    # Whether `system` gives only the diagonals of its two covariances, which is faster.
    diagonal = False

    def __init__(
        self,
        design: Design,
        readout: Array,
        *,
        error_loading: Array | None = None,
        flat_states: dict[str, Array] | None = None,
        level: bool = True,
    ) -> None:
        super().__init__(design)
        k, s = readout.shape
        self.readout = readout
        self.error_loading = np.zeros(s) if error_loading is None else error_loading
        self.flat_states = flat_states or {}
        self.flat_start = np.reshape(list(self.flat_states.values()), (-1, s)).T
        self.levels = k if level else 0
        # The kernels see y less its OLS fit, which spares them a large mean.
        self.centre = self.ols if level else np.zeros(k)

    @abstractmethod
    def system(self, values: Values, xp: Algebra) -> System:
        """The state-space matrices at these relative values."""

    def noise_shape(self, X: Array) -> Array:
        """The variance of e_t up to the factor `system.noise`, for rows of regressors."""
        return np.ones(X.shape[:-1])

    def spectral_system(self) -> System | None:
        """Fixed matrices whose drift covariance is K, if `V = a diag(noise_shape) + b K`."""
        return None

    def spectral_weights(self, values: Values) -> tuple[Any, Any]:
        """That a and b."""
        raise NotImplementedError

    # The data, as the kernels take them

    @property
    def path_size(self) -> int:
        return len(self.design.y) * (sum(self.readout.shape) + 1)

    @property
    def flat_names(self) -> tuple[str, ...]:
        return (*self.design.coefficients[: self.levels], *self.flat_states)

    def flat_design(self) -> Array:
        return self._flat_columns(self.rows)[self.observed]

    def _flat_columns(self, rows: Rows) -> Array:
        effects = np.empty((len(rows.y), len(self.flat_states)))
        state, transition = self.flat_start, self.flat_transition()
        for t in range(len(effects) if self.flat_states else 0):
            effects[t], state = rows.loading[t] @ state, transition @ state
        return np.hstack([rows.regressors, effects])

    def flat_transition(self) -> Array:
        """The transition as it acts on the flat states, where no parameter enters."""
        return np.eye(self.readout.shape[1])

    def default_start(self) -> Array:
        return np.pad(self.ols, (0, len(self.flat_names) - len(self.ols)))

    @cached_property
    def rows(self) -> Rows:
        X, y = self.design.X, np.where(self.observed, self.design.y, np.nan)
        for j in np.argsort(-(self.centre**2) * self.mean_squares):  # a large mean first, exactly
            y -= X[:, j] * self.centre[j]
        parts = y, X @ self.readout + self.error_loading, X[:, : self.levels]
        return Rows(*map(standard_copy, (*parts, self.flat_start, self.noise_shape(X))))

    @cached_property
    def _anchored_rows(self) -> Rows:
        if not self.anchored_at_end:
            return self.rows
        y, loading, regressors, flat_start, noise = self.rows
        return Rows(
            y[::-1].copy(),
            loading[::-1].copy(),
            regressors[::-1].copy(),
            flat_start,
            noise[::-1].copy(),
        )

    def _extended_rows(self, steps: int) -> Rows:
        y, loading, regressors, flat_start, noise = self.rows
        more = ((0, steps), (0, 0))
        y, noise = np.pad(y, more[0], constant_values=np.nan), np.pad(noise, more[0])
        return Rows(y, np.pad(loading, more), np.pad(regressors, more), flat_start, noise)

    def _systems(self, draws: Draws) -> Systems:
        count = len(draws.sigma)
        with np.errstate(all="ignore"):
            noise, transition, shock, initial = self.system(draws.values, NUMPY)
        if self.diagonal:
            shock, initial = (v[..., None] * np.eye(v.shape[-1]) for v in (shock, initial))
        matrices = np.empty((0, 0)) if transition is None else transition, shock, initial
        stacked = (np.broadcast_to(m, (count, *m.shape[-2:])) for m in matrices)
        return Systems(*map(standard_copy, (np.broadcast_to(noise, count), *stacked)))

    @cached_property
    def _coefficient_readout(self) -> Array:
        """beta_t, less the centre, from (alpha_t, the flat values)."""
        level = np.eye(len(self.readout), len(self.flat_names)) * bool(self.levels)
        return standard_copy(np.hstack([self.readout, level]))

    @property
    def _error_readout(self) -> Array:
        return np.pad(self.error_loading, (0, len(self.flat_names)))

    # Engines

    def best_engine(self) -> str:
        return "kalman"

    def check_engine(self, engine: str) -> None:
        if engine != "spectral":
            return
        if self.spectral_system() is None:
            fault = "a single unknown variance ratio and no unknown ARMA coefficients"
        elif not np.all(self.rows.noise_shape[self.observed] > 0):
            fault = "a transitory variance above zero in every row"
        elif len(self.design.y) > MAX_DIAGONALIZED and not self.has_closed_form():
            fault = f"at most {MAX_DIAGONALIZED:,} periods"
        else:
            return
        raise ValueError(f"the spectral engine needs {fault}; use engine='kalman'")

    def has_closed_form(self) -> bool:
        """Whether K is that of a drifting intercept anchored at T + 1, with no gaps and R = I."""
        return False

    def _diagonalize(self, from_end: bool) -> tuple[Array, Array]:
        system, rows = self.spectral_system(), self._anchored_rows if from_end else self.rows
        assert system is not None
        transition = np.eye(len(system.shock)) if system.transition is None else system.transition
        cov = spectral.drift_covariance(rows.loading, transition, system.shock, system.initial)
        cov = cov[::-1, ::-1] if from_end else cov
        seen = self.observed
        return spectral.diagonalize(self.rows.noise_shape[seen], cov[np.ix_(seen, seen)])

    @cached_property
    def spectrum(self) -> spectral.Spectrum:
        columns = np.column_stack([self.flat_design(), self.rows.y[self.observed]])
        if self.has_closed_form():
            eigenvalues, rotated = spectral.diagonalize_intercept(columns)
        else:
            eigenvalues, rotation = self._diagonalize(self.anchored_at_end)
            rotated = rotation @ columns
        log_det = float(np.log(self.rows.noise_shape[self.observed]).sum())
        parts = map(standard_copy, (rotated[:, -1], rotated[:, :-1], eigenvalues))
        return spectral.Spectrum._make([*parts, log_det])

    # Numbers

    def terms(self, draws: Draws) -> Terms:
        if self.engine == "kalman":
            return kalman.terms(self._anchored_rows, self._systems(draws))
        weights = np.broadcast_arrays(*self.spectral_weights(draws.values), draws.sigma)[:2]
        return spectral.terms(self.spectrum, *map(standard_copy, weights))

    def _draw(self, rows: Rows, draws: Draws, readout: Array, rng: np.random.Generator) -> Array:
        normals = rng.standard_normal((len(draws.sigma), len(rows.y), rows.loading.shape[1] + 1))
        sigma = standard_copy(draws.sigma)
        return simulation.posterior_paths(rows, self._systems(draws), sigma, normals, readout)

    def draw_paths(self, draws: Draws, rng: np.random.Generator) -> Array:
        paths = self._draw(self.rows, draws, self._coefficient_readout, rng)
        paths += self.centre
        return paths

    def path_moments(
        self, draws: Draws, kind: str, steps: int = 0, known_start: bool = False
    ) -> tuple[Array, Array]:
        rows, systems, readout = (
            self._extended_rows(steps),
            self._systems(draws),
            self._coefficient_readout,
        )
        mean, variance = np.empty((2, len(draws.sigma), len(rows.y), len(readout)))
        for d in range(len(mean)):
            if kind == "filtered":
                mean[d], variance[d] = smoother.filter_states(rows, systems, d, readout)[:2]
            else:
                mean[d], variance[d] = smoother.smooth(rows, systems, d).moments(
                    readout, known_start
                )
        return mean + self.centre, variance * draws.sigma[:, None, None] ** 2

    def deletion_residuals(self, draws: Draws) -> tuple[Array, Array]:
        residual, variance = kalman.deletion_residuals(self.rows, self._systems(draws))
        return residual, variance * draws.sigma[:, None] ** 2

    def one_step(self, draws: Draws) -> tuple[Array, Array]:
        systems, nothing = self._systems(draws), self._coefficient_readout[:0]
        error, variance = np.empty((2, len(draws.sigma), len(self.rows.y)))
        for d in range(len(error)):
            error[d], variance[d] = smoother.filter_states(self.rows, systems, d, nothing)[2:]
        return error, variance * draws.sigma[:, None] ** 2

    def forecast_moments(self, draws: Draws, future: Future) -> tuple[Array, Array]:
        steps = len(future.time)
        rows, systems = self._extended_rows(steps), self._systems(draws)
        readout = (future.X @ self._coefficient_readout + self._error_readout)[:, None]
        mean, variance = np.empty((2, len(draws.sigma), steps, 1))
        for d in range(len(mean)):
            states, start, covs = smoother.smooth(rows, systems, d)
            mean[d], variance[d] = smoother.Smoothed(states[-steps:], start, covs[-steps:]).moments(
                readout
            )
        total = variance[..., 0] + np.outer(systems.noise, self.noise_shape(future.X))
        return mean[..., 0] + future.X @ self.centre, total * draws.sigma[:, None] ** 2

    def draw_forecasts(self, draws: Draws, future: Future, rng: np.random.Generator) -> Array:
        steps = len(future.time)
        readout = np.vstack([self._coefficient_readout, self._error_readout])
        paths = self._draw(self._extended_rows(steps), draws, readout, rng)[:, -steps:]
        return self._respond(draws, future, paths[..., :-1] + self.centre, paths[..., -1], rng)

    def simulate(self, draws: Draws, start: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        systems, first = self._systems(draws), self.flat_start @ start[self.levels :]
        normals = rng.standard_normal((len(draws.sigma), *self.rows.loading.shape))
        normals *= draws.sigma[:, None, None]
        states = np.stack([
            simulation.prior_states(transition, shock, initial, first, numbers)
            for transition, shock, initial, numbers in zip(*systems[1:], normals, strict=True)
        ])  # fmt: skip
        paths = states @ self.readout.T + (start[: self.levels] if self.levels else 0.0)
        errors = states @ self.error_loading
        return self._respond(draws, build_replay(self.design), paths, errors, rng), paths

    def _respond(
        self, draws: Draws, future: Future, paths: Array, errors: Array, rng: np.random.Generator
    ) -> Array:
        """Responses from drawn coefficients and errors, with fresh noise."""
        scale = draws.sigma * np.sqrt(self._systems(draws).noise)
        noise = scale[:, None] * rng.standard_normal(errors.shape)

        def respond(X: Array, at: Any) -> Array:
            drifting = (X * paths[:, at]).sum(axis=-1) + errors[:, at]
            return drifting + np.sqrt(self.noise_shape(X)) * noise[:, at]

        if not future.feedback:
            return np.where(future.wanted, respond(future.X, slice(None)), np.nan)
        y = np.full(errors.shape, np.nan)
        for step in range(y.shape[1]):  # a period that is not wanted may still be lagged
            y[:, step] = respond(future.regressors(step, y[:, :step]), step)
        return np.where(future.wanted, y, np.nan)

    # PyMC

    def _scaled_system(self, values: Values, variance: Any, xp: Symbolic) -> dict[str, Any]:
        noise, transition, shock, initial = self.system(values, xp)
        return {
            "noise_var": variance * noise * xp.data(self.rows.noise_shape),
            "transition": transition,
            "shock_cov": variance * shock,
            "initial_cov": variance * initial,
            "loading": xp.data(self.rows.loading),
            "flat_start": xp.data(self.flat_start),
        }

    def _variances(self, values: Values, variance: Any, eigenvalues: Any) -> Any:
        noise, drift = self.spectral_weights(values)
        return variance * (noise + drift * eigenvalues)

    def symbolic_log_density(self, values: Values, sigma: Any, xp: Symbolic) -> Any:
        from tvpbayes import ops

        kind, variance = ("scale-free", 1.0) if sigma is None else ("marginal", sigma**2)
        if self.engine == "kalman":
            y, X = xp.data(self.rows.y), xp.data(self.rows.regressors)
            system = self._scaled_system(values, variance, xp)
            return ops.kalman_log_likelihood(y, X, kind=kind, **system)
        y, X, eigenvalues, log_det = map(xp.data, self.spectrum)
        variances = self._variances(values, variance, eigenvalues)
        return ops.spectral_log_likelihood(y, X, variances, kind=kind) - log_det / 2

    def observe(self, values: Values, sigma: Any, start: Array, dims: str, xp: Symbolic) -> None:
        from tvpbayes import distributions

        common = {"start": start, "observed": self.design.y[self.observed], "dims": dims}
        if self.engine == "spectral" and len(self.design.y) <= MAX_DIAGONALIZED:
            # The anchor changes no density, but draws must leave from `start`.
            eigenvalues, rotation = self._diagonalize(from_end=False)
            variances = self._variances(values, sigma**2, eigenvalues)
            distributions.SpectralRegression(
                "y", self.flat_design(), rotation=rotation, variances=variances, **common
            )
        else:
            system = self._scaled_system(values, sigma**2, xp)
            distributions.KalmanRegression(
                "y", self.rows.regressors, readout=self.readout[: self.levels],
                present=self.observed, **system, **common,
            )  # fmt: skip
