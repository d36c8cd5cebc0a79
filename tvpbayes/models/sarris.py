"""Sarris (1973): coefficients with a Markov structure as their prior."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from tvpbayes.data.design import Design, Step, build_design
from tvpbayes.kernels.compiling import Array
from tvpbayes.likelihoods.series import SeriesLikelihood, System
from tvpbayes.models.base import Model
from tvpbayes.models.blocks import Layout, structures
from tvpbayes.models.drift import Drift, RandomWalk
from tvpbayes.models.matrices import known_covariance
from tvpbayes.parameters.algebra import NUMPY, Algebra
from tvpbayes.parameters.parameter import HALF_CAUCHY, POSITIVE, Parameter, lag_parameter
from tvpbayes.parameters.priors import Prior
from tvpbayes.parameters.transforms import Scaled, Values


class Sarris(Model):
    """Each coefficient is an unknown level plus a drift of a stated structure (Sarris 1973).

        y_t = x_t' beta_t + e_t,        sd(e_t) = sigma
        beta_jt = b_j + delta_jt

    The innovations of delta_j have sd `drift_sd_j`. With `shock_cov=R` their covariance is
    `theta sigma^2 R` instead, as in the paper.

    Priors: b is flat, p(sigma) = 1 / sigma, and `drift_ratio ~ HalfCauchy(1)`, where the ratio is
    about how far a coefficient's drift moves y across the sample, in units of sigma. Unknown ARMA
    coefficients have uniform partial autocorrelations, `ar_pacf` and `ma_pacf`.

    Args:
        formula: Such as "y ~ x1 + x2".
        data: One row for each period.
        time: The column of times. None uses the index.
        step: States the calendar: "row", a pandas frequency, or a number. None infers it.
        priors: A `Prior` by name, for a parameter or for the quantity with its default prior.
        drift: One structure for every coefficient, or a dict by coefficient or term, in which
            case the others stay constant.
        shock_cov: A known (k, k) matrix or its diagonal. It may be singular.
        start: "level" leaves only b flat, so that all structures can be compared. "diffuse" is the
            paper's start: a trend's first slope is flat too, and `Markov` has a flat beta_0 in
            place of b.
    """

    _title = "Sarris regression"

    def __init__(
        self,
        formula: str,
        data: pd.DataFrame,
        *,
        time: str | None = None,
        step: Step = None,
        priors: Mapping[str, Prior] | None = None,
        drift: Drift | Mapping[str, Drift] = RandomWalk(),  # noqa: B008 (immutable)
        shock_cov: Any = None,
        start: str = "level",
    ) -> None:
        if start not in ("level", "diffuse"):
            raise ValueError(f"start must be 'level' or 'diffuse', not {start!r}")
        design = build_design(formula, data, time=time, step=step)
        layout = Layout(structures(drift, design), len(design.time), start == "diffuse")
        if shock_cov is not None:
            shock_cov = known_covariance(shock_cov, "shock_cov", design.coefficients)
        likelihood = _Likelihood(design, layout, shock_cov)
        drift = dict(drift) if isinstance(drift, Mapping) else drift
        options = {"drift": drift, "shock_cov": shock_cov, "start": start}
        super().__init__(likelihood, likelihood.parameters, priors, **options)

    def _equations(self) -> list[str]:
        likelihood, options = self._posterior.likelihood, self._options
        chosen = structures(options["drift"], likelihood.design)
        size = (
            "sd drift_sd" if options["shock_cov"] is None else "covariance theta sigma^2 shock_cov"
        )
        return [
            "y_t = x_t' beta_t + e_t,   sd(e_t) = sigma",
            *(f"{name}: {structure}" for name, structure in chosen.items()),
            *[f"innovations have {size}"] * bool(self._posterior.space.parameters),
        ]


class _Likelihood(SeriesLikelihood):
    """V = I + Q, eqs 29-32, where Q is linear in the innovation variances."""

    def __init__(self, design: Design, layout: Layout, shock_cov: Array | None) -> None:
        super().__init__(design, layout.readout, flat_states=layout.flat_states, level=layout.level)
        self.layout = layout
        self.parameters: list[Parameter] = []
        self.has_unknown_lags = any(layout.patterns.values())
        drifting = [design.coefficients.index(name) for name in layout.drifting]
        if shock_cov is not None and not shock_cov[np.ix_(drifting, drifting)].any():
            raise ValueError("shock_cov gives no variance to any coefficient that drifts")
        if not drifting:
            return
        if layout.flat_states:
            _check_identified(self)

        reach = layout.spread * self.mean_squares[drifting]
        common: dict[str, Any] = {
            "prior": HALF_CAUCHY,
            "bounds": POSITIVE,
            "base_name": "drift_ratio",
        }
        if shock_cov is None:
            innovations = np.array([np.diag(row) for row in np.eye(len(drifting))])
            dim = "coefficient" if len(drifting) == len(design.coefficients) else "drifting"
            size = Parameter(
                "drift_sd", link=Scaled(reach**-0.5), labels=tuple(layout.drifting), dim=dim,
                in_units_of_y=True, **common,
            )  # fmt: skip
        else:
            innovations = shock_cov[np.ix_(drifting, drifting)][None]
            link = Scaled((np.diag(innovations[0]) @ reach) ** -0.5, power=2)
            size = Parameter("theta", link=link, **common)
        lags = (("ar", 1), ("ma", -1))
        self.parameters = [size]
        self.parameters += [
            lag_parameter(n, layout.orders[n], sign) for n, sign in lags if layout.orders[n]
        ]

        # One matrix for each unknown variance.
        self.shocks = layout.shocks @ innovations @ layout.shocks.T
        self.slopes = layout.first_slope @ innovations @ layout.first_slope.T
        self.initials = self._initial(layout.transition, self.shocks, self.slopes, NUMPY)
        self.walks = np.array_equal(layout.transition, np.eye(len(layout.transition)))
        plain = self.walks and not self.has_unknown_lags and len(layout.transition) == len(drifting)
        self.diagonal = plain and shock_cov is None

    def _initial(self, transition: Any, shock: Any, slope: Any, xp: Algebra) -> Any:
        """cov(alpha_1): one step on from states that are stationary or zero."""
        layout = self.layout
        if layout.stationary.any():
            shock = xp.stationary_cov(transition * layout.stationary, shock)
        if not layout.first_slope.any():
            return shock
        usual = ~layout.first_slope.any(axis=1)
        return shock * np.outer(usual, usual) + slope

    def _innovation_variances(self, values: Values) -> Any:
        return values["drift_sd"] ** 2 if "drift_sd" in values else values["theta"][..., None]

    def system(self, values: Values, xp: Algebra) -> System:
        layout = self.layout
        if not layout.drifting:
            return System(1.0, None, np.zeros((1, 1)), np.zeros((1, 1)))
        variances = self._innovation_variances(values)
        if self.diagonal:
            return System(1.0, None, variances, variances)
        shock = xp.mix(variances, xp.data(self.shocks))
        if self.has_unknown_lags:
            transition = layout.transition + sum(
                xp.mix(values[name], np.array(patterns))
                for name, patterns in layout.patterns.items()
                if patterns
            )
            slope = xp.mix(variances, xp.data(self.slopes))
            return System(1.0, transition, shock, self._initial(transition, shock, slope, xp))
        same = np.array_equal(self.initials, self.shocks)
        initial = shock if same else xp.mix(variances, xp.data(self.initials))
        return System(1.0, None if self.walks else layout.transition, shock, initial)

    def flat_transition(self) -> Array:
        return self.layout.transition

    def spectral_system(self) -> System | None:
        if not self.layout.drifting:
            return self.system({}, NUMPY)
        if self.has_unknown_lags or len(self.shocks) > 1:
            return None
        return System(1.0, self.layout.transition, self.shocks[0], self.initials[0])

    def spectral_weights(self, values: Values) -> tuple[Any, Any]:
        return 1.0, self._innovation_variances(values)[..., 0] if values else 0.0


def _check_identified(likelihood: _Likelihood) -> None:
    names = likelihood.flat_names
    with np.errstate(all="ignore"):
        Z = likelihood.flat_design()
        Z = Z[np.isfinite(Z).all(axis=1)]
        for axis in (0, 1, 0):
            Z = Z / np.maximum(np.abs(Z).max(axis=axis, keepdims=True), 1e-300)
    if len(Z) <= len(names) + 1:
        raise ValueError(
            f"start='diffuse' has {len(names)} flat values, too many for {len(Z)} rows"
        )
    _, lengths, directions = np.linalg.svd(Z, full_matrices=False)
    if lengths[-1] <= 1e-11 * lengths[0]:
        tied = [
            name for name, weight in zip(names, directions[-1], strict=True) if abs(weight) > 1e-6
        ]
        raise ValueError(
            f"under start='diffuse' the data cannot identify {tied}; use start='level'"
        )
