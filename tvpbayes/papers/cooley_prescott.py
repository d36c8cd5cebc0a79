"""Cooley and Prescott (1973, 1976): permanent and transitory changes in the coefficients."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tvpbayes.core.pivot import warn_of_far_regressors
from tvpbayes.data.design import Design, Step, Table, build_design
from tvpbayes.kernels.compiling import Array
from tvpbayes.model.base import Model
from tvpbayes.model.matrices import known_covariance
from tvpbayes.parameters.algebra import Algebra
from tvpbayes.parameters.parameter import UNIFORM, UNIT_INTERVAL, Parameter
from tvpbayes.parameters.priors import Prior
from tvpbayes.parameters.space import Draws
from tvpbayes.parameters.transforms import Link, Values
from tvpbayes.series.kinds import STATE_SPACE
from tvpbayes.series.likelihood.state_space import SeriesLikelihood, System

GAMMA = Parameter("gamma", UNIFORM, UNIT_INTERVAL, closed=(True, True), rule="between 0 and 1")

# Up to here, diagonalizing costs less than it saves over one fit.
_CHEAP_TO_DIAGONALIZE = 300
# Below this mean weight, 1 - gamma is lost in rounding.
_LEAST_WEIGHT = 1e-8


@dataclass(frozen=True)
class _AtWeight(Link):
    """Gamma, from the share of change that lasts in a row of this weight."""

    weight: float

    def forward(self, base: Any, earlier: Values, xp: Algebra) -> Any:
        return base / (base + xp.data(self.weight) * (1 - base))

    def inverse(self, value: Array, earlier: Values) -> Array:
        with np.errstate(all="ignore"):
            return self.weight * value / (self.weight * value + (1 - value))


def _gamma(design: Design) -> Parameter:
    """Define gamma. With weights, its uniform prior moves to where their units do not matter."""
    if design.weight_column is None:
        return GAMMA
    weight = float(design.weights[design.observed].mean())
    if weight < _LEAST_WEIGHT:
        raise ValueError(
            f"the weights average {weight:.1e}, which leaves gamma too close to 1 to compute; "
            f"divide {design.weight_column!r} by its mean"
        )
    return replace(GAMMA, link=_AtWeight(weight), base_name="lasting_share")


class CooleyPrescott(Model):
    """Every coefficient has a permanent and a transitory part (Cooley and Prescott 1976).

        y_t = x_t' (beta_t + u_t),      cov(u_t) = (1 - gamma) sigma^2 transitory_cov
        beta_t = beta_(t-1) + v_t,      cov(v_t) = gamma sigma^2 permanent_cov

    `beta` is the permanent part, and gamma is the share of change that lasts. The transitory part
    of the intercept is the usual error. Priors: gamma ~ Uniform(0, 1), p(sigma) = 1 / sigma, and a
    flat start. The profile likelihood holds beta fixed at T + 1, as in the paper. With weights,
    what is uniform is `lasting_share`, the share that lasts in a row of average weight.

    Args:
        formula: Such as "y ~ x1 + x2".
        data: One row for each period.
        time: The column of times, or a year's and its week's, month's or quarter's. None uses
            the index.
        step: States the calendar: "row", a pandas frequency, or a number. None infers it.
        weights: A column that divides the variance of each row's error, as in weighted least
            squares. A row whose weight is zero or missing is unobserved.
        priors: A `Prior` for "gamma" or "sigma"; or a Normal or MvNormal one for "start", which is
            beta before the first period.
        transitory_cov, permanent_cov: Known (k, k) matrices or their diagonals; they may be
            singular. Each defaults to `diag(1 / mean(x_j^2))`, with x measured from the pivot.
        pivot: "mean" lets slopes change about the regressors' means, so that their origins do not
            matter. It is the default unless a covariance is given. "zero" is the paper's.
    """

    _title = "Cooley-Prescott regression"
    _kind = STATE_SPACE

    def __init__(
        self,
        formula: str,
        data: Table,
        *,
        time: str | Sequence[str] | None = None,
        step: Step = None,
        weights: str | None = None,
        priors: Mapping[str, Prior] | None = None,
        transitory_cov: Any = None,
        permanent_cov: Any = None,
        pivot: str | None = None,
    ) -> None:
        design = build_design(formula, data, time=time, step=step, weights=weights)
        design.require_coefficients("CooleyPrescott")
        given = {"transitory_cov": transitory_cov, "permanent_cov": permanent_cov}
        known = {
            name: None if value is None else known_covariance(value, name, design.coefficients)
            for name, value in given.items()
        }
        if pivot is None:
            pivot = "mean" if transitory_cov is None and permanent_cov is None else "zero"
        likelihood = _Likelihood(design, known["transitory_cov"], known["permanent_cov"], pivot)
        if pivot == "zero" and (transitory_cov is None or permanent_cov is None):
            warn_of_far_regressors(design, design.coefficients)
        super().__init__(likelihood, [_gamma(design)], priors, pivot=pivot, **known)

    def _equations(self) -> list[str]:
        return [
            "y_t = x_t' (beta_t + u_t),   cov(u_t) = (1 - gamma) sigma^2 transitory_cov",
            "beta_t = beta_(t-1) + v_t,   cov(v_t) = gamma sigma^2 permanent_cov",
        ]


class AdaptiveRegression(Model):
    """Only the intercept drifts (Cooley and Prescott 1973).

        y_t = a_t + x_t' b + u_t,       var(u_t) = (1 - gamma) sigma^2
        a_(t+1) = a_t + v_t,            var(v_t) = gamma sigma^2

    This is `CooleyPrescott` with both covariances on the intercept alone, and takes the same
    arguments otherwise.
    """

    _title = "Adaptive regression"
    _kind = STATE_SPACE

    def __init__(
        self,
        formula: str,
        data: Table,
        *,
        time: str | Sequence[str] | None = None,
        step: Step = None,
        weights: str | None = None,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        design = build_design(formula, data, time=time, step=step, weights=weights)
        if "Intercept" not in design.coefficients:
            raise ValueError(f"adaptive regression needs an intercept, and {formula!r} has none")
        cov = np.diag([float(name == "Intercept") for name in design.coefficients])
        super().__init__(_Likelihood(design, cov, cov, "zero"), [_gamma(design)], priors)

    def _equations(self) -> list[str]:
        return [
            "y_t = a_t + x_t' b + u_t,   var(u_t) = (1 - gamma) sigma^2",
            "a_(t+1) = a_t + v_t,        var(v_t) = gamma sigma^2",
        ]


class _Likelihood(SeriesLikelihood):
    """V = (1 - gamma) R + gamma Q, eqs 2.10-2.12 of 1976."""

    anchored_at_end = True

    def __init__(
        self, design: Design, transitory: Array | None, permanent: Array | None, pivot: str
    ) -> None:
        k = len(design.coefficients)
        moving = np.ones(k, dtype=bool) if permanent is None else np.diag(permanent) > 0
        super().__init__(design, readout=np.eye(k)[:, moving], pivot=pivot)
        default = np.diag(1 / np.mean(self.pivot.shift(design.X)[self.observed] ** 2, axis=0))
        self.transitory = default if transitory is None else transitory
        self.permanent = (default if permanent is None else permanent)[np.ix_(moving, moving)]
        loading = self.rows.loading
        noise = self.rows.noise_shape
        silent = self.observed & (noise + ((loading @ self.permanent) * loading).sum(axis=1) <= 0)
        if silent.any():
            raise ValueError(
                f"the model gives the row at {design.time[silent][0]} no variance, since all "
                "of its varying regressors are zero; add an intercept, or drop the row"
            )

    def noise_shape(self, X: Array) -> Array:
        X = self.pivot.shift(X)
        return np.maximum(((X @ self.transitory) * X).sum(axis=-1), 0.0)

    def system(self, values: Values, xp: Algebra) -> System:
        shock = values["gamma"][..., None, None] * xp.data(self.permanent)
        return System(1 - values["gamma"], None, shock, shock)

    def spectral_system(self) -> System:
        return System(1.0, None, self.permanent, self.permanent)

    def spectral_weights(self, values: Values) -> tuple[Any, Any]:
        return 1 - values["gamma"], values["gamma"]

    def has_closed_form(self) -> bool:
        ones = self.rows.loading, self.rows.noise_shape, self.permanent
        return len(self.permanent) == 1 and all(np.all(a == 1) for a in (*ones, self.observed))

    def best_engine(self) -> str:
        cheap = self.has_closed_form() or len(self.observed) <= _CHEAP_TO_DIAGONALIZE
        noise = self.rows.noise_shape[self.observed]
        # Dividing by a nearly zero R would cost the small eigenvalues their digits.
        even = noise.min() > 1e-4 * noise.max()
        return "spectral" if cheap and even and not self.level_prior else "kalman"

    def information(self, draws: Draws, kind: str) -> Array | None:
        """The matrix at the end of the 1973 paper, with the start projected out if marginal.

        V is linear in gamma, so that matrix's traces are the derivatives of the log determinant.
        They come from a polynomial through nearby values, at a cost linear in the rows.
        """
        gamma = draws.values["gamma"][0]
        sigma = draws.sigma[0]
        loading, noise = (x[self.observed] for x in (self.rows.loading, self.rows.noise_shape))
        if self.level_prior or not np.all(noise > 0):
            return None
        # The determinant's zeros lie outside [0, 1], and at least 1 / trace below it.
        trace = (
            len(self.observed) * (((loading @ self.permanent) * loading).sum(axis=1) / noise).sum()
        )
        reach = 0.2 * min(gamma + 1 / trace, max(1 - gamma, 0.002))
        ends = max(gamma - reach, 0.0), min(gamma + reach, 1.0)

        def log_det(gammas: Array) -> Array:
            terms = self.terms(Draws({"gamma": gammas}, np.ones(len(gammas))))
            return terms.log_det + terms.log_det_start * (kind == "marginal")

        curve = np.polynomial.Chebyshev.interpolate(log_det, 10, ends)
        slope, bend = (curve.deriv(order)(gamma) for order in (1, 2))
        count = self.count - len(self.flat_names) * (kind == "marginal")
        return np.array([[2 * count / sigma**2, slope / sigma], [slope / sigma, -bend / 2]])
