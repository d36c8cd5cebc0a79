"""The paths and residuals of a panel, and forecasts for its units, new units and their sum."""

import dataclasses
from typing import Any

import numpy as np

from tvpbayes.data.design import Future, build_replay
from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.covariance import square_root
from tvpbayes.kernels.panel import engines, posterior
from tvpbayes.kernels.panel.columns import TERMS
from tvpbayes.kernels.panel.moments import loadings
from tvpbayes.kernels.panel.paths import state_weights
from tvpbayes.kernels.panel.system import Dynamics
from tvpbayes.kernels.start import MARGINAL
from tvpbayes.likelihoods.base import Predictor
from tvpbayes.likelihoods.panel import PanelLikelihood
from tvpbayes.parameters.space import Draws


class PanelPredictor(Predictor):
    """The approximate engine is a filter: whatever needs later rows comes from an exact one."""

    likelihood: PanelLikelihood

    def __init__(self, model: PanelLikelihood) -> None:
        super().__init__(model)
        self.panel, self._each = model.panel, model.each
        self._to_formula = model.pivot.to_formula
        self.solver, self.exact_solver = model.solver, model.exact_solver

    @property
    def components(self) -> int:
        # More rows cost more, and leave less doubt about the parameters to average over.
        return int(np.clip(400_000 // self.design.y.size, 48, 400))

    @property
    def norm_is_mean(self) -> bool:
        """Whether the population's path is the mean of the units'."""
        return not self.likelihood.latent and self.likelihood.membership.count == 1

    def period_scores(self, draws: Draws, first: int = 0) -> Array:
        # Rows of one period are correlated, so their density is not a product of `one_step`.
        solve, panel, k = engines.SOLVERS[self.solver], self.panel, len(self.design.coefficients)
        totals = np.full((len(draws), panel.y.shape[1] + 1 - first), np.nan)
        every = list(self._each(draws))
        for at, end in enumerate(range(first, panel.y.shape[1] + 1)):
            earlier = panel._replace(y=panel.y[:, :end].copy(), X=panel.X[:, :end].copy())
            if np.isnan(earlier.y).all():
                totals[:, at] = 0.0 if self.likelihood.proper else np.nan
            elif self.likelihood.proper or np.isfinite(earlier.y).sum() >= k:
                solved = (solve(earlier, one, MARGINAL, TERMS) for one in every)
                totals[:, at] = [engines.log_likelihood(MARGINAL, *both) for both in solved]
        return np.diff(np.where(np.isfinite(totals), totals, np.nan), axis=1)

    def draw_paths(self, draws: Draws, rng: np.random.Generator) -> Array:
        N, T, k = self.design.X.shape
        return np.array([
            posterior.draw_posterior(self.exact_solver, self.panel, one, T, rng)[:N, :, :k]
            for one in self._each(draws)
        ]) @ self._to_formula.T  # fmt: skip

    def _terms(self, centred: bool) -> Array:
        return np.eye(len(self._to_formula)) if centred else self._to_formula

    def path_moments(
        self,
        draws: Draws,
        kind: str,
        steps: int = 0,
        known_start: bool = False,
        centred: bool = False,
    ) -> tuple[Array, Array]:
        weights = loadings(self.panel, self._terms(centred), "unit")
        return self._moments(draws, weights, True, kind, steps, known_start)

    def fitted_moments(self, draws: Draws, mask: Any = 1) -> tuple[Array, Array]:
        weights = loadings(self.panel, (self.panel.X * mask)[:, :, None], "unit")
        mean, variance = self._moments(draws, weights, True, "smoothed", 0, False)
        return mean[..., 0], variance[..., 0]

    def population_moments(
        self, draws: Draws, kind: str, steps: int = 0, centred: bool = False
    ) -> tuple[Array, Array]:
        """As `path_moments`, for the population's norm: (D, T, k)."""
        weights = loadings(self.panel, self._terms(centred), "population")
        mean, variance = self._moments(draws, weights, False, kind, steps, False)
        return mean[:, 0], variance[:, 0]

    def _moments(
        self, draws: Draws, weights: Array, of_units: bool, kind: str, steps: int, known_start: bool
    ) -> tuple[Array, Array]:
        group, found = self.panel.group, []
        weights = weights[None, None] if weights.ndim == 2 else weights
        who = (group, np.arange(len(group))) if of_units else (group[:1], None)
        for one in self._each(draws):
            if kind == "filtered":
                states = posterior.filter_from(self.solver, self.panel, one, 0)
            else:
                states = posterior.smooth(self.exact_solver, self.panel, one, of_units)
            spans = [(slice(None), 0)] + [(slice(-1, None), np.arange(1, steps + 1))] * bool(steps)
            parts = [
                states.read(weights, *who, periods=at, steps=h, known_start=known_start)
                for at, h in spans
            ]
            found.append(np.concatenate(parts, axis=2))
        return _pair(found)

    def dispersion(self, draws: Draws) -> Array:
        """The stationary sd of each varying coefficient about its norm (eq. 11): (D, v)."""
        return np.sqrt([np.diag(_dispersion(one)) for one in self._each(draws)])

    def deletion_residuals(self, draws: Draws) -> tuple[Array, Array]:
        solver, panel = self.exact_solver, self.panel
        return _pair([posterior.deletion_residuals(solver, panel, x) for x in self._each(draws)])

    def one_step(self, draws: Draws) -> tuple[Array, Array]:
        return _pair([posterior.one_step(self.solver, self.panel, x) for x in self._each(draws)])

    def forecast_moments(
        self, draws: Draws, future: Future, aggregate: bool = False, from_population: bool = False
    ) -> tuple[Array, Array]:
        """With `aggregate`, of the sum over the wanted units. See `Outlook.moments`."""
        outlook = Outlook(self.likelihood, future)
        return _pair([outlook.moments(x, aggregate, from_population) for x in self._each(draws)])

    def draw_forecasts(self, draws: Draws, future: Future, rng: np.random.Generator) -> Array:
        outlook = Outlook(self.likelihood, future)
        drawn = [outlook.draw(one, rng) for one in self._each(draws)]
        return self._respond(future, *_pair(drawn), rng)

    def fed_back_moments(
        self, draws: Draws, future: Future, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        # Each draw is filtered as more rows of the panel. A new unit has no lags, so is not wanted.
        everywhere = dataclasses.replace(future, wanted=np.ones_like(future.wanted))
        drawn, steps = self.draw_forecasts(draws, everywhere, rng), len(future.time)
        X = np.stack([future.regressors(step, drawn[..., :step]) for step in range(steps)], axis=2)
        fitted, more = Outlook(self.likelihood, future).fitted, ((0, 0), (0, steps), (0, 0))
        longer = self.panel._replace(
            y=np.pad(self.panel.y, more[:2], constant_values=np.nan), X=np.pad(self.panel.X, more)
        )
        old, both = fitted >= 0, np.full((2, *drawn.shape), np.nan)
        cells = np.s_[fitted[old], -steps:]
        for d, one in enumerate(self._each(draws)):
            longer.y[cells], longer.X[cells] = drawn[d, old], X[d, old] @ self._to_formula
            both[:, d, old] = posterior.one_step(self.exact_solver, longer, one)[:, *cells]
        return drawn - both[0], both[1]

    def simulate(self, draws: Draws, start: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """An empty `start` draws a proper one from its prior."""
        (N, T, k), drawn = self.design.X.shape, []
        for one in self._each(draws):
            if len(start):
                one = one._replace(start_mean=np.zeros(0), start_cov=np.zeros((0, 0)))
            paths = posterior.draw_prior(self.panel, one, T, rng)[:N]
            paths[..., :k] += (
                self.likelihood.pivot.to_centred @ start if len(start) else one.start_mean
            )
            drawn.append((paths, np.broadcast_to(one.noise_var, N)))
        paths, noise_var = _pair(drawn)
        y = self._respond(build_replay(self.design), paths, noise_var, rng)
        return y, paths[..., :k] @ self._to_formula.T

    def _respond(
        self, future: Future, paths: Array, noise_var: Array, rng: np.random.Generator
    ) -> Array:
        """Responses with fresh noise and lags fed back, from (D, N, H, k + 1) centred paths."""
        y = paths[..., -1] + np.sqrt(noise_var)[..., None] * rng.standard_normal(paths.shape[:-1])
        shift = self.likelihood.pivot.shift
        if not future.feedback:
            y += (shift(future.X) * paths[..., :-1]).sum(axis=-1)
        else:
            for step in range(y.shape[-1]):
                X = shift(future.regressors(step, y[..., :step]))
                y[..., step] += (X * paths[..., step, :-1]).sum(axis=-1)
        return np.where(future.wanted, y, np.nan)


class Outlook:
    """Future rows, placed in a fitted panel.

    A new unit is its group's norm plus a deviation with the stationary dispersion (eq. 11). Its
    noise is that of a fitted unit taken at random.
    """

    def __init__(self, likelihood: PanelLikelihood, future: Future) -> None:
        units = likelihood.design.units
        assert units is not None and future.units is not None
        self.panel, self.solver, self.future = likelihood.panel, likelihood.exact_solver, future
        self.X = likelihood.pivot.shift(future.X)
        self.fitted = units.get_indexer(future.units)  # each unit's place in the panel, or -1
        self.group = likelihood.membership.of_future(future, self.fitted)

    def moments(self, dynamics: Dynamics, aggregate: bool, from_population: bool) -> Array:
        """Means and variances, stacked: each is (units, H), or (H,) for the `aggregate`.

        `from_population` is the paper's method M, which gives every unit the population's
        coefficients. The variance is then the mean square error of that forecast.
        """
        panel, X, wanted, new = self.panel, self.X, self.future.wanted, self.fitted < 0
        states = posterior.filter_from(self.solver, panel, dynamics, panel.y.shape[1] - 1)
        steps = np.arange(1, X.shape[1] + 1)

        def read(level: str, rows: Array, units: Array | None = None) -> Array:
            weights = loadings(panel, X[rows, :, None], level, time_effect=True)
            return states.read(weights, self.group[rows], units, steps=steps)[..., 0]

        both = np.empty((2, *wanted.shape))
        if new.any():
            both[:, new] = read("norm", new)
        if not new.all():
            both[:, ~new] = read("unit", ~new, self.fitted[~new])
        z, noise = X[..., panel.varying], np.broadcast_to(dynamics.noise_var, len(panel.y))
        own = np.where(
            new[:, None],
            ((z @ _dispersion(dynamics)) * z).sum(axis=-1) + noise.mean(),
            noise[self.fitted, None],
        )
        best, variance = both[0], both[1] + own
        mean = read("population", np.arange(len(X)))[0] if from_population else best
        if aggregate:
            best, mean, variance = ((part * wanted).sum(axis=0) for part in (best, mean, own))
            variance += [
                posterior.sum_variance(self.solver, panel, dynamics, self._sum_weights(step))
                for step in range(len(steps))
            ]
        return np.array([mean, variance + (mean - best) ** 2])

    def _sum_weights(self, step: int) -> Array:
        """The weights on the states in one period's sum, less the new units' own deviations."""
        panel, (N, T, k) = self.panel, self.panel.X.shape
        x, wanted, new = self.X[:, step], self.future.wanted[:, step], self.fitted < 0
        X, counted = np.zeros((N, 1, k)), np.zeros((N, 1))
        X[self.fitted[~new], 0], counted[self.fitted[~new], 0] = x[~new], wanted[~new]
        last = state_weights(panel._replace(X=X), counted, 1)[:, 0]
        new = new & wanted
        last[-1] += np.r_[x[new].sum(axis=0), new.sum()]
        np.add.at(last[:, : len(panel.varying)], N + self.group[new], x[new][:, panel.varying])
        return np.pad(last[:, None], ((0, 0), (T + step, 0), (0, 0)))

    def draw(self, dynamics: Dynamics, rng: np.random.Generator) -> tuple[Array, Array]:
        """One draw of the coefficients and time effects, (units, H, k + 1), and noise variances."""
        panel, (N, T), new = self.panel, self.panel.y.shape, np.flatnonzero(self.fitted < 0)
        steps = len(self.future.time)
        paths = posterior.draw_posterior(self.solver, panel, dynamics, T + steps, rng)
        paths = paths[np.where(self.fitted < 0, N + self.group, self.fitted), T:]
        source = self.fitted.copy()
        if len(new):
            source[new] = rng.integers(N, size=len(new))
            normals = rng.standard_normal((steps + 1, len(new), len(panel.varying)))
            deviation = normals[0] @ square_root(_dispersion(dynamics)).T
            for step, shift in enumerate(normals[1:] @ square_root(dynamics.unit_cov).T):
                deviation = dynamics.phi * deviation + shift
                paths[new[:, None], step, panel.varying] += deviation
        return paths, np.broadcast_to(dynamics.noise_var, N)[source]


def _dispersion(dynamics: Dynamics) -> Array:
    return dynamics.unit_cov / (1 - np.outer(dynamics.phi, dynamics.phi))


def _pair(results: list[Any]) -> tuple[Array, Array]:
    """Each parameter set's two results, as two arrays."""
    return np.array([both[0] for both in results]), np.array([both[1] for both in results])
