"""The paths and residuals of a panel, and forecasts for its units, new units and their sum."""

from typing import Any, NamedTuple

import numpy as np

from tvpbayes.core.pivot import Pivot
from tvpbayes.core.predictor import Predictor
from tvpbayes.core.skew import Gap, SampleErrors, given_scores
from tvpbayes.data.design import Future, build_replay, error_scale
from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.panel import engines, posterior
from tvpbayes.kernels.panel.columns import TERMS
from tvpbayes.kernels.panel.moments import loadings
from tvpbayes.kernels.start import MARGINAL
from tvpbayes.panel.forecast import Fresh, PanelForecast, dispersion, earlier_errors
from tvpbayes.panel.likelihood import PanelLikelihood
from tvpbayes.parameters.algebra import NUMPY
from tvpbayes.parameters.parameter import Latent
from tvpbayes.parameters.space import Draws

# Each parameter set gets up to this many futures for its scales, and this many numbers in them.
_MOST_FUTURES = 16
_MOST_NUMBERS = 20_000


class _Responses(NamedTuple):
    """Drawn rows, each (D, N, H). Less `from_skew`, they follow the normal model."""

    y: Array
    factors: Array  # of the variance of each row's innovation
    from_skew: Array


class PanelPredictor(Predictor):
    """The approximate engine is a filter: whatever needs later rows comes from an exact one."""

    likelihood: PanelLikelihood

    def __init__(self, model: PanelLikelihood) -> None:
        super().__init__(model)
        self.panel = model.panel
        self._each = model.each
        self._to_formula = model.pivot.to_formula
        self.solver = model.solver
        self.exact_solver = model.exact_solver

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
        solve = engines.SOLVERS[self.solver]
        panel = self.panel
        k = len(self.design.coefficients)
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
        return self.likelihood.pivot.convert(self.draw_with_population(draws, rng)[0], False)

    def draw_with_population(self, draws: Draws, rng: np.random.Generator) -> tuple[Array, Array]:
        """The units' centred paths, and the population's without any fixed effects."""
        N, T, k = self.design.X.shape
        solver = self.exact_solver
        each = (posterior.draw_posterior(solver, self.panel, x, T, rng) for x in self._each(draws))
        paths = np.array([both[0][..., :k] for both in each])
        population = paths[:, N if self.likelihood.membership.count == 1 else -1]
        gap = Gap.of(draws)
        constant = self.likelihood.constant
        return gap.close(paths[:, :N], constant), gap.of_population().close(population, constant)

    def _terms(self, centred: bool) -> Array:
        """The coefficients as combinations of the centred ones: (k, k), or (N, 1, k, k)."""
        terms = np.eye(len(self.design.coefficients)) if centred else self._to_formula
        return terms if terms.ndim == 2 else terms[:, None]

    def _hide_unknown(self, kind: str, *parts: Array) -> None:
        """Make (D, N, periods) intercepts NaN where no row has shown the fixed effect."""
        shown = np.logical_or.accumulate(self.likelihood.observed, axis=1)
        if self.likelihood.fixed:
            for part in parts:
                at = np.minimum(np.arange(part.shape[2]), shown.shape[1] - 1)
                part[:, ~shown[:, at if kind == "filtered" else 0 * at - 1]] = np.nan

    def path_moments(
        self,
        draws: Draws,
        kind: str,
        steps: int = 0,
        known_start: bool = False,
        centred: bool = False,
    ) -> tuple[Array, Array]:
        weights = loadings(self.panel, self._terms(centred), "unit")
        mean, variance = self._moments(draws, weights, True, kind, steps, known_start)
        self._hide_unknown(kind, mean[..., 0], variance[..., 0])
        gap = Gap.of(draws)
        return gap.close(mean, self.likelihood.constant), gap.scale(variance, 2)

    def fitted_moments(self, draws: Draws, mask: Any = 1) -> tuple[Array, Array]:
        X = self.likelihood.pivot.shift(self.design.X) * mask
        weights = loadings(self.panel, X[:, :, None], "unit")
        mean, variance = self._moments(draws, weights, True, "smoothed", 0, False)
        self._hide_unknown("smoothed", mean[..., 0], variance[..., 0])
        gap = Gap.of(draws)
        return gap.close(mean[..., 0], X @ self.likelihood.constant), gap.scale(variance[..., 0], 2)

    def population_moments(
        self, draws: Draws, kind: str, steps: int = 0, centred: bool = False
    ) -> tuple[Array, Array]:
        """Give the means and variances of the population's norm: (D, T, k).

        Under fixed effects it has no intercept, so that is NaN.
        """
        weights = loadings(self.panel, self._terms(centred or self.panel.fixed), "population")
        mean, variance = self._moments(draws, weights, False, kind, steps, False)
        mean[..., : int(self.panel.fixed)] = np.nan
        gap = Gap.of(draws).of_population()
        return gap.close(mean[:, 0], self.likelihood.constant), gap.scale(variance[:, 0], 2)

    def _moments(
        self, draws: Draws, weights: Array, of_units: bool, kind: str, steps: int, known_start: bool
    ) -> tuple[Array, Array]:
        group = self.panel.group
        found = []
        weights = weights[None, None] if weights.ndim == 2 else weights
        who = (group, np.arange(len(group))) if of_units else (group[:1], None)
        for one in self._each(draws):
            if kind == "filtered":
                states = posterior.filter_from(self.solver, self.panel, one, 0)
            else:
                states = posterior.smooth(self.exact_solver, self.panel, one, of_units)
            spans = [(slice(None), 0)] + (
                [(slice(-1, None), np.arange(1, steps + 1))] if steps else []
            )
            parts = [
                states.read(weights, *who, periods=at, steps=h, known_start=known_start)
                for at, h in spans
            ]
            found.append(np.concatenate(parts, axis=2))
        return _pair(found)

    def dispersion(self, draws: Draws) -> Array:
        """The stationary sd of each varying coefficient about its norm (eq. 11): (D, v)."""
        return np.sqrt([np.diag(dispersion(one)) for one in self._each(draws)])

    def deletion_residuals(self, draws: Draws) -> tuple[Array, Array]:
        solver = self.exact_solver
        panel = self.panel
        each = [posterior.deletion_residuals(solver, panel, x) for x in self._each(draws)]
        return _pair(np.where(self.likelihood.observed, each, np.nan))

    def one_step(self, draws: Draws) -> tuple[Array, Array]:
        each = [posterior.one_step(self.solver, self.panel, x) for x in self._each(draws)]
        return _pair(np.where(self.likelihood.observed, each, np.nan))

    def sample_errors(self, draws: Draws) -> SampleErrors:
        every = list(self._each(draws))
        prior = np.array([posterior.innovation_variances(self.panel, x) for x in every])
        scores = np.stack([posterior.innovation_scores(self.panel, x) for x in every], axis=1)
        mean, variance = given_scores(prior, score=scores[2], information=scores[3])
        size = np.sqrt(prior / self.likelihood.errors.brief_factors(draws.values))
        return SampleErrors(mean=mean, variance=variance, prior_variance=prior, size=size)

    def pointwise(self, draws: Draws, rng: np.random.Generator, earlier_only: bool) -> Array:
        leave_out = self.likelihood.errors.leave_out
        panel = self.panel
        if leave_out is None:
            return super().pointwise(draws, rng, earlier_only)
        every = list(self._each(draws))
        variances = np.array([posterior.innovation_variances(panel, x) for x in every])
        if earlier_only:  # the innovation reaches no row that counts but its own
            residual, variance = self.one_step(draws)
            scores = np.array([residual / variance, 1 / variance])[[0, 1, 0, 1, 1]]
            variances = variances * posterior.scales(panel) ** 2
        else:
            scores = np.stack([posterior.innovation_scores(panel, x) for x in every], axis=1)
        flat = scores.reshape(5, len(draws), -1), variances.reshape(len(draws), -1)
        return leave_out(draws, *flat, rng).reshape(3, *variances.shape)

    def forecast_moments(
        self, draws: Draws, future: Future, aggregate: bool = False, from_population: bool = False
    ) -> tuple[Array, Array]:
        """Give each row's mean and variance or, with `aggregate`, those of the sum over units.

        With scales to come, each set has several futures, along a second axis.
        """
        forecast = PanelForecast(self.likelihood, future)
        errors = self.likelihood.errors
        # Seeded by the draws, so that a fit repeats its forecast, and scenarios share their luck.
        rng = np.random.default_rng(draws.keys)
        random = draws.values.keys() & {"nu", "vol_sd", "skewed"}
        futures = np.clip(_MOST_NUMBERS // future.wanted.size, 1, _MOST_FUTURES) if random else 1
        drawn = [errors.draw_for_units(draws, future.wanted.shape, rng) for _ in range(futures)]
        factors = errors.factor_at(draws, forecast.X, future.wanted)[:, None] * np.stack(drawn, 1)
        centres, spreads = self.draw_shapes(draws, factors.shape[1:], rng)
        centres *= np.sqrt(factors)
        steps = len(future.time)
        errors.carry_on(draws, centres, slice(0, steps))
        variances = errors.lasting(draws, factors * spreads**2)
        gap = Gap.of(draws).of_units(forecast.fitted)
        renewed = errors.renewed(draws, steps)
        each = []
        for d, dynamics in enumerate(self._each(draws)):
            fresh = Fresh(centres[d], variances[d], gap.take(d), renewed[d])
            each.append(forecast.moments(dynamics, fresh, aggregate, from_population))
        mean, variance = _pair(each)
        return (mean, variance) if futures > 1 else (mean[:, 0], variance[:, 0])

    def draw_forecasts(self, draws: Draws, future: Future, rng: np.random.Generator) -> Array:
        return np.where(future.wanted, self._draw_ahead(draws, future, rng).y, np.nan)

    def _draw_ahead(self, draws: Draws, future: Future, rng: np.random.Generator) -> _Responses:
        forecast = PanelForecast(self.likelihood, future)
        drawn = zip(*(forecast.draw(one, rng) for one in self._each(draws)), strict=True)
        paths, left, noise_var = map(np.array, drawn)
        paths[:, forecast.unknown] = 0.0  # which only a backtest has, and does not score
        gap = Gap.of(draws).of_units(forecast.fitted)
        lead_in = future.lead_in

        def respond(step: int, inputs: Array) -> Array:
            X, offsets = self.design.recipe.split(inputs)
            X = forecast.pivot.shift(X[:, :, None])[:, :, 0]
            beta = paths[:, :, step, :-1]
            time_effect = paths[:, :, step, -1]
            mean = gap.close((X * beta).sum(axis=-1), X @ self.likelihood.constant)
            scale = error_scale(self.design.weights[forecast.fitted, step - lead_in])
            return mean + time_effect + offsets.sum(axis=-1) + scale * left[..., step]

        future = future.with_lead_in(len(draws), respond)
        paths = paths[:, :, lead_in:]
        left = left[..., lead_in:]
        return self._respond(draws, future, forecast.pivot, gap, paths, left, noise_var, rng)

    def fed_back_moments(
        self, draws: Draws, future: Future, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        # Each draw is filtered as more rows of the panel. A new unit has no lags, so is not wanted.
        drawn, factors, from_skew = self._draw_ahead(draws, future, rng)
        steps = len(future.time)
        inputs = [future.regressors(step, drawn[..., :step]) for step in range(steps)]
        X, offsets = self.design.recipe.split(np.stack(inputs, axis=2))
        forecast = PanelForecast(self.likelihood, future)
        more = ((0, 0), (0, steps))
        panel = self.panel
        y = drawn - from_skew - offsets.sum(axis=-1)
        X = forecast.pivot.shift(X)
        y[(X[..., 0] == 0) & panel.fixed] = np.nan  # such a draw lacks its unit's effect
        longer = panel._replace(
            y=np.pad(panel.y, more, constant_values=np.nan),
            X=np.pad(panel.X, (*more, (0, 0))),
            scale=np.pad(panel.scale, more, constant_values=1) if len(panel.scale) else panel.scale,
        )
        old = (forecast.fitted >= 0) & ~forecast.unknown
        both = np.full((2, *drawn.shape), np.nan)
        cells = np.s_[forecast.fitted[old], -steps:]
        if len(panel.scale):
            longer.scale[cells] = forecast.scale[old]
        for d, one in enumerate(self._each(draws)):
            longer.y[cells], longer.X[cells] = y[d, old], X[d, old]
            if len(one.factors):
                one = one._replace(factors=np.pad(one.factors, more, constant_values=1))
                one.factors[cells] = factors[d, old]
            both[:, d, old] = posterior.one_step(self.exact_solver, longer, one)[:, *cells]
        return drawn - both[0], both[1]

    def default_start(self) -> Array:
        model = self.likelihood
        if not model.fixed:
            return super().default_start()
        return np.r_[
            [] if model.proper else model.ols[1:], model.effects[model.observed.any(axis=1)]
        ]

    def simulate(self, draws: Draws, start: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """A proper start, the structures and the scales come from their priors."""
        model = self.likelihood
        N, T, k = self.design.X.shape
        drawn = []
        values = {**draws.values}
        for part in model.parts:
            found = part.draw_latents(len(draws), values, rng)
            for own in part.unknowns:
                if isinstance(own, Latent) and own.base_name in found:
                    found[own.name] = own.link.forward(found.pop(own.base_name), values, NUMPY)
            values |= found
        draws = Draws(values, draws.sigma)
        for one in self._each(draws):
            paths = posterior.draw_prior(self.panel, one, T, rng)[:N]
            noise = one.noise_var[:, None]
            paths[..., :k] += model.centred_start(start)[:, None]
            paths[..., :k] += one.start_mean if model.proper else 0.0
            left = rng.standard_normal((N, len(one.error_ar))) @ earlier_errors(one, T)
            drawn.append((paths, np.sqrt(noise) * left, np.broadcast_to(one.noise_var, N)))
        paths, left, noise_var = map(np.array, zip(*drawn, strict=True))
        replay = build_replay(self.design)
        y = self._respond(draws, replay, model.pivot, Gap.of(draws), paths, left, noise_var, rng).y
        return np.where(replay.wanted, y, np.nan), model.pivot.convert(paths[..., :k], False)

    def _respond(
        self,
        draws: Draws,
        future: Future,
        pivot: Pivot,
        gap: Gap,
        paths: Array,
        left: Array,
        noise_var: Array,
        rng: np.random.Generator,
    ) -> _Responses:
        """Draw responses with fresh noise and lags fed back.

        `paths` are centred, (D, N, H, k + 1), and `left` is what earlier errors leave behind.
        """
        errors = self.likelihood.errors
        scale = error_scale(future.weights)
        factors = errors.draw_for_units(draws, future.wanted.shape, rng)
        noise_sd = np.sqrt(noise_var)[..., None]
        fresh = noise_sd * rng.standard_normal(left.shape)
        centres, spreads = self.draw_shapes(draws, future.wanted.shape, rng)
        renewed = errors.renewed(draws, len(future.time))[:, None]
        y = left * scale
        from_skew = np.zeros(y.shape)

        def respond(X: Array, offsets: Array, at: slice) -> None:
            X = pivot.shift(X)
            factors[..., at] *= errors.factor_at(draws, X, future.wanted[:, at])
            centres[..., at] *= noise_sd * np.sqrt(factors[..., at])
            factors[..., at] *= spreads[..., at] ** 2
            fresh[..., at] *= np.sqrt(factors[..., at])
            errors.carry_on(draws, fresh, at)
            errors.carry_on(draws, centres, at)
            bulk = (X * paths[:, :, at, :-1]).sum(axis=-1)
            mean = gap.close(bulk, X @ self.likelihood.constant, renewed[..., at])
            from_skew[..., at] = mean - bulk + scale[:, at] * centres[..., at]
            y[..., at] += paths[:, :, at, -1] + scale[:, at] * fresh[..., at] + offsets.sum(axis=-1)
            y[..., at] += bulk + from_skew[..., at]

        if not future.feedback:
            respond(future.X, future.offsets, slice(0, len(future.time)))
        if future.feedback:
            for step in range(len(future.time)):
                inputs = future.regressors(step, y[..., :step])[:, :, None]
                respond(*self.design.recipe.split(inputs), slice(step, step + 1))
        return _Responses(y=y, factors=factors, from_skew=from_skew)


def _pair(results: Any) -> tuple[Array, Array]:
    """Each parameter set's two results, as two arrays."""
    return np.array([both[0] for both in results]), np.array([both[1] for both in results])
