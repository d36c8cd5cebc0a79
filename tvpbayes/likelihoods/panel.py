"""The likelihood of a panel, on the kernels in `kernels.panel`."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from tvpbayes.data.design import Design, Future, build_replay
from tvpbayes.kernels.compiling import Array, standard_copy
from tvpbayes.kernels.panel import engines, posterior
from tvpbayes.kernels.panel.columns import GRADIENT, TERMS
from tvpbayes.kernels.panel.moments import loadings
from tvpbayes.kernels.panel.system import Dynamics, Panel, shares_regressors
from tvpbayes.kernels.start import KINDS, MARGINAL, SCALE_FREE, Terms
from tvpbayes.likelihoods.base import Likelihood
from tvpbayes.likelihoods.membership import Membership
from tvpbayes.likelihoods.panel_predictor import Outlook, respond
from tvpbayes.parameters.algebra import NUMPY, Algebra, Symbolic
from tvpbayes.parameters.parameter import Values
from tvpbayes.parameters.space import Draws

_VARIANCES = ("noise_var", "unit_cov", "common_cov", "time_var", "group_cov")


class PanelLikelihood(Likelihood):
    """Units whose `varying` coefficients converge to a norm. A model supplies `dynamics`.

    `start` is the mean and covariance of a proper start, in the data's units, or None. The
    approximate engine is a filter: whatever needs later rows comes from an exact one.
    """

    engines = engines.ENGINES

    def __init__(
        self,
        design: Design,
        varying: list[int],
        membership: Membership,
        *,
        latent: bool,
        time_effect: bool,
        unit_noise: bool,
        start: tuple[Array, Array] | None,
    ) -> None:
        super().__init__(design)
        self.varying, self.membership = np.array(varying, dtype=np.int64), membership
        self.latent, self.time_effect, self.unit_noise = latent, time_effect, unit_noise
        self.proper = start is not None
        self.start = (np.zeros(0), np.zeros((0, 0))) if start is None else start

    @abstractmethod
    def dynamics(self, values: Values, xp: Algebra) -> dict[str, Any]:
        """The fields of `Dynamics` before the start, at sigma = 1."""

    # The data and the parameters, as the kernels take them

    @property
    def flat_names(self) -> tuple[str, ...]:
        return () if self.proper else self.design.coefficients

    def flat_design(self) -> Array:
        return super().flat_design()[:, : len(self.flat_names)]

    def default_start(self) -> Array:
        return self.ols[: len(self.flat_names)]

    @property
    def components(self) -> int:
        # More rows cost more, and leave less doubt about the parameters to average over.
        return int(np.clip(400_000 // self.observed.size, 48, 400))

    @property
    def norm_is_mean(self) -> bool:
        """Whether the population's path is the mean of the units'."""
        return not self.latent and self.membership.count == 1

    @cached_property
    def panel(self) -> Panel:
        y, X = np.where(self.observed, self.design.y, np.nan), standard_copy(self.design.X)
        group = self.membership.codes.copy()
        return Panel(standard_copy(y), X, self.varying.copy(), group, self.latent, self.time_effect)

    def each(self, draws: Draws) -> Iterator[Dynamics]:
        """Each parameter set, in the data's units."""
        count, start = len(draws.sigma), tuple(map(standard_copy, self.start))
        with np.errstate(all="ignore"):
            parts = self.dynamics(draws.values, NUMPY)
            for name, part in parts.items():
                rank = 2 if name.endswith("cov") else 1
                part = np.broadcast_to(part, (count, *np.shape(part)[-rank:]))
                scale = draws.sigma.reshape(-1, *(1,) * rank) ** 2 if name in _VARIANCES else 1
                parts[name] = standard_copy(part * scale)
        for fields in zip(*(parts[name] for name in Dynamics._fields[:-2]), strict=True):
            yield Dynamics._make([*fields, *start])

    # Engines

    def _choose(self, engine: str) -> str:
        alike = not self.unit_noise and shares_regressors(self.panel, np.ones(1))
        sizes = self.design.X.shape, len(self.varying), self.membership.count
        return engines.choose(engine, *sizes, self.latent, alike)

    def best_engine(self) -> str:
        return "kalman" if self._choose("auto") == "kalman" else "linear"

    def check_engine(self, engine: str) -> None:
        self._choose(engine)

    @cached_property
    def solver(self) -> str:
        return self._choose(self.engine)

    @cached_property
    def exact_solver(self) -> str:
        return self._choose("auto") if self.solver == "approximate" else self.solver

    # Numbers

    def terms(self, draws: Draws) -> Terms:
        solve = engines.SOLVERS[self.solver]
        found = [solve(self.panel, one, MARGINAL, TERMS)[1].terms for one in self.each(draws)]
        log_det, log_det_start, rss = np.transpose(found)
        if self.proper:
            log_det, log_det_start = log_det + log_det_start, np.zeros(len(rss))
        with np.errstate(all="ignore"):
            scale = 2 * np.log(draws.sigma)
            log_det_start = log_det_start + len(self.flat_names) * scale
            return Terms(log_det - self.count * scale, log_det_start, rss * draws.sigma**2)

    def log_likelihood_near(self, draws: Draws, kind: str) -> Array | None:
        if self.solver == "approximate":
            return None
        code, (first, *others) = MARGINAL if self.proper else KINDS[kind], self.each(draws)
        columns, out = engines.SOLVERS[self.solver](self.panel, first, code, GRADIENT)
        value = engines.log_likelihood(code, columns, out)
        slopes = engines.exact_gradient(self.panel, first, code, value, out)[:-2]
        changes = [
            sum(np.vdot(slope, a - b) for slope, a, b in zip(slopes, other, first, strict=False))
            for other in others
        ]
        return value + np.array([0.0, *changes])

    def period_scores(self, draws: Draws, first: int = 0) -> Array:
        # Rows of one period are correlated, so their density is not a product of `one_step`.
        solve, panel, k = engines.SOLVERS[self.solver], self.panel, len(self.ols)
        totals = np.full((len(draws.sigma), panel.y.shape[1] + 1 - first), np.nan)
        every = list(self.each(draws))
        for at, end in enumerate(range(first, panel.y.shape[1] + 1)):
            earlier = panel._replace(y=panel.y[:, :end].copy(), X=panel.X[:, :end].copy())
            if np.isnan(earlier.y).all():
                totals[:, at] = 0.0 if self.proper else np.nan
            elif self.proper or np.isfinite(earlier.y).sum() >= k:
                solved = (solve(earlier, one, MARGINAL, TERMS) for one in every)
                totals[:, at] = [engines.log_likelihood(MARGINAL, *both) for both in solved]
        return np.diff(np.where(np.isfinite(totals), totals, np.nan), axis=1)

    def draw_paths(self, draws: Draws, rng: np.random.Generator) -> Array:
        N, T, k = self.design.X.shape
        return np.array([
            posterior.draw_posterior(self.exact_solver, self.panel, one, T, rng)[:N, :, :k]
            for one in self.each(draws)
        ])  # fmt: skip

    def path_moments(
        self, draws: Draws, kind: str, steps: int = 0, known_start: bool = False
    ) -> tuple[Array, Array]:
        weights = loadings(self.panel, np.eye(len(self.ols)), "unit")
        return self._moments(draws, weights, True, kind, steps, known_start)

    def population_moments(self, draws: Draws, kind: str, steps: int = 0) -> tuple[Array, Array]:
        """As `path_moments`, for the population's norm: (D, T, k)."""
        weights = loadings(self.panel, np.eye(len(self.ols)), "population")
        mean, variance = self._moments(draws, weights, False, kind, steps, False)
        return mean[:, 0], variance[:, 0]

    def _moments(
        self, draws: Draws, weights: Array, of_units: bool, kind: str, steps: int, known_start: bool
    ) -> tuple[Array, Array]:
        group, found = self.panel.group, []
        who = (group, np.arange(len(group))) if of_units else (group[:1], None)
        for one in self.each(draws):
            if kind == "filtered":
                states = posterior.filter_from(self.solver, self.panel, one, 0)
            else:
                states = posterior.smooth(self.exact_solver, self.panel, one, of_units)
            spans = [(slice(None), 0)] + [(slice(-1, None), np.arange(1, steps + 1))] * bool(steps)
            parts = [
                states.read(weights[None, None], *who, periods=at, steps=h, known_start=known_start)
                for at, h in spans
            ]
            found.append(np.concatenate(parts, axis=2))
        return _pair(found)

    def dispersion(self, draws: Draws) -> Array:
        """The stationary sd of each varying coefficient about its norm (eq. 11): (D, v)."""
        return np.sqrt([np.diag(one.unit_cov) / (1 - one.phi**2) for one in self.each(draws)])

    def deletion_residuals(self, draws: Draws) -> tuple[Array, Array]:
        solver = self.exact_solver
        return _pair(
            [posterior.deletion_residuals(solver, self.panel, x) for x in self.each(draws)]
        )

    def one_step(self, draws: Draws) -> tuple[Array, Array]:
        return _pair([posterior.one_step(self.solver, self.panel, x) for x in self.each(draws)])

    def _outlook(self, future: Future) -> Outlook:
        assert self.design.units is not None and future.units is not None
        fitted = self.design.units.get_indexer(future.units)
        return Outlook(self.panel, future, fitted, self.membership.of_future(future, fitted))

    def forecast_moments(
        self, draws: Draws, future: Future, aggregate: bool = False, from_population: bool = False
    ) -> tuple[Array, Array]:
        """With `aggregate`, of the sum over the wanted units. See `Outlook.moments`."""
        outlook, solver = self._outlook(future), self.exact_solver
        return _pair(
            [outlook.moments(solver, one, aggregate, from_population) for one in self.each(draws)]
        )

    def draw_forecasts(self, draws: Draws, future: Future, rng: np.random.Generator) -> Array:
        outlook = self._outlook(future)
        drawn = [outlook.draw(self.exact_solver, one, rng) for one in self.each(draws)]
        return respond(future, *_pair(drawn), rng)

    def simulate(self, draws: Draws, start: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """An empty `start` draws a proper one from its prior."""
        (N, T, k), drawn = self.design.X.shape, []
        for one in self.each(draws):
            if len(start):
                one = one._replace(start_mean=np.zeros(0), start_cov=np.zeros((0, 0)))
            paths = posterior.draw_prior(self.panel, one, T, rng)[:N]
            paths[..., :k] += start if len(start) else one.start_mean
            drawn.append((paths, np.broadcast_to(one.noise_var, N)))
        paths, noise_var = _pair(drawn)
        return respond(build_replay(self.design), paths, noise_var, rng), paths[..., :k]

    # PyMC

    def _scaled_dynamics(self, values: Values, variance: Any, xp: Symbolic) -> dict[str, Any]:
        parts = self.dynamics(values, xp)
        scaled = {name: x * variance if name in _VARIANCES else x for name, x in parts.items()}
        return scaled | dict(zip(Dynamics._fields[-2:], map(xp.data, self.start), strict=True))

    def symbolic_log_density(self, values: Values, sigma: Any, xp: Symbolic) -> Any:
        from tvpbayes.ops.panel import PanelOp

        kind, variance = (SCALE_FREE, 1.0) if sigma is None else (MARGINAL, sigma**2)
        dynamics = Dynamics(**self._scaled_dynamics(values, variance, xp))
        op = PanelOp(self.solver, kind, self.latent, self.time_effect)
        return op(*map(xp.data, self.panel[:4]), *dynamics)[0]

    def observe(self, values: Values, sigma: Any, start: Array, dims: str, xp: Symbolic) -> None:
        from tvpbayes.distributions import PanelRegression

        given = self._scaled_dynamics(values, sigma**2, xp)
        given["time_var"] = given["time_var"][0] if self.time_effect else None
        if not self.proper:
            given |= {"start_mean": None, "start_cov": None}
        if self.membership.count > 1:
            given["groups"] = self.panel.group
        else:
            given |= {"group_phi": None, "group_cov": None}
        PanelRegression(
            "y", self.panel.X, varying=self.varying, norm="latent" if self.latent else "sample",
            engine=self.engine, start=start if len(start) else None, present=self.observed,
            observed=self.design.y[self.observed], dims=dims, **given,
        )  # fmt: skip


def _pair(results: list[Any]) -> tuple[Array, Array]:
    """Each parameter set's two results, as two arrays."""
    return np.array([both[0] for both in results]), np.array([both[1] for both in results])
