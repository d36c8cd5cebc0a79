"""The likelihood of Sarris (1973), with independent normal errors."""

from typing import Any

import numpy as np

from tvpbayes.data.design import Design
from tvpbayes.kernels.compiling import Array
from tvpbayes.likelihoods.layout import Layout
from tvpbayes.likelihoods.series import SeriesLikelihood, System
from tvpbayes.parameters.algebra import NUMPY, Algebra
from tvpbayes.parameters.parameter import HALF_CAUCHY, POSITIVE, Latent, Parameter, lag_parameter
from tvpbayes.parameters.transforms import Link, Scaled, Values

LAG_SIGNS = {"ar": 1, "ma": -1, "error_ar": 1}


class SarrisLikelihood(SeriesLikelihood):
    """V = I + Q, eqs 29-32, where Q is linear in the innovation variances."""

    def __init__(self, design: Design, layout: Layout, shock_cov: Array | None, pivot: str) -> None:
        super().__init__(
            design,
            layout.readout,
            error_loading=layout.error_loading,
            flat_states=layout.flat_states,
            level=layout.level,
            pivot=pivot,
        )
        self.layout, self.has_theta = layout, shock_cov is not None
        self.transition = layout.transition[0]
        drifting = [design.coefficients.index(name) for name in layout.drifting]
        self.shock_cov = (
            np.eye(len(drifting)) if shock_cov is None else shock_cov[np.ix_(drifting, drifting)]
        )
        if self.has_theta and not self.shock_cov.any():
            raise ValueError("shock_cov gives no variance to any coefficient that drifts")
        if layout.flat_states:
            _check_identified(self)
        # The sd of a coefficient's innovations at a drift ratio of 1, under each of its options.
        reach = layout.spread[:-1] * self.mean_squares[drifting, None]
        if self.has_theta:
            reach = np.full_like(reach, np.diag(self.shock_cov) @ reach[:, 0])
        self.factors = reach**-0.5
        self.unknowns: list[Parameter | Latent] = [self._size()] if drifting else []
        for name, own in layout.polynomials.items():
            if own:
                orders = {owner: len(x.patterns) for owner, x in own.items()}
                lowest = [x.lowest for x in own.values() for _ in x.patterns]
                self.unknowns.append(lag_parameter(name, orders, LAG_SIGNS[name], lowest))
        self._prepare()

    def _size(self) -> Parameter:
        if self.has_theta:
            return Parameter(
                "theta", HALF_CAUCHY, POSITIVE, Scaled(self.factors[0, 0], 2), "drift_ratio"
            )
        names = tuple(self.layout.drifting)
        dim = "coefficient" if names == self.design.coefficients else "drifting"
        return Parameter(
            "drift_sd",
            HALF_CAUCHY,
            POSITIVE,
            self._size_link(),
            "drift_ratio",
            names,
            dim,
            in_units_of_y=True,
        )

    def _size_link(self) -> Link:
        return Scaled(self.factors[:, 0])

    def _prepare(self) -> None:
        """Work out one matrix for each unknown variance."""
        layout, count = self.layout, len(self.shock_cov)
        self.has_unknown_lags = any(layout.polynomials.values())
        if not count:
            return
        innovations = (
            self.shock_cov[None] if self.has_theta else np.eye(count)[:, None] * np.eye(count)
        )
        among = innovations[:, layout.owner][:, :, layout.owner]
        self.shocks = among * np.outer(layout.shock[0], layout.shock[0])
        self.slopes = among * np.outer(layout.first_slope[0], layout.first_slope[0])
        self.initials = self._initial(self.transition, self.shocks, self.slopes, NUMPY)
        self.walks = np.array_equal(self.transition, np.eye(len(self.transition)))
        plain = self.walks and not self.has_unknown_lags and len(self.transition) == count
        self.diagonal = plain and not self.has_theta

    def _initial(self, transition: Any, shock: Any, slope: Any, xp: Algebra) -> Any:
        """cov(alpha_1): one step on from states that are stationary or zero."""
        layout = self.layout
        if layout.stationary.any():
            shock = xp.stationary_cov(transition * layout.stationary[0], shock)
        if not layout.first_slope.any():
            return shock
        usual = layout.first_slope[0] == 0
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
            transition = self.transition + sum(
                xp.mix(values[name], np.array(layout.patterns(name)))
                for name, own in layout.polynomials.items()
                if own
            )
            slope = xp.mix(variances, xp.data(self.slopes))
            return System(1.0, transition, shock, self._initial(transition, shock, slope, xp))
        same = np.array_equal(self.initials, self.shocks)
        initial = shock if same else xp.mix(variances, xp.data(self.initials))
        return System(1.0, None if self.walks else self.transition, shock, initial)

    def flat_transition(self) -> Array:
        return self.transition

    def spectral_system(self) -> System | None:
        if not self.layout.drifting:
            return self.system({}, NUMPY)
        if self.has_unknown_lags or len(self.shocks) > 1:
            return None
        return System(1.0, self.transition, self.shocks[0], self.initials[0])

    def spectral_weights(self, values: Values) -> tuple[Any, Any]:
        return 1.0, self._innovation_variances(values)[..., 0] if values else 0.0


def _check_identified(likelihood: SarrisLikelihood) -> None:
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
