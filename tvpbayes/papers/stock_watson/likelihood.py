"""Equations 1 to 5 in state-space form."""

from typing import Any

import numpy as np

from tvpbayes.data.design import Design
from tvpbayes.kernels.compiling import Array
from tvpbayes.papers.stock_watson.regression import drift_root, rows_with_lags
from tvpbayes.parameters.algebra import NUMPY, Algebra
from tvpbayes.parameters.parameter import HALF_CAUCHY, POSITIVE, Parameter, lag_parameter
from tvpbayes.parameters.space import Draws
from tvpbayes.parameters.transforms import Scaled, Values
from tvpbayes.series.likelihood.state_space import SeriesLikelihood, System

# Stands in for lam when there is one coefficient. Its prior is never used.
DRIFT_SD = Parameter("drift_sd", HALF_CAUCHY, POSITIVE, in_units_of_y=True)


class StockWatsonLikelihood(SeriesLikelihood):
    """The states are random walks, and then the errors u_t, ..., u_(t-p+1).

    The walks are the coefficients rotated so that their steps have covariance `(lam / T)^2 I`.
    With AR errors and no `shock_cov`, that holds only at a(L) = 1, since Gamma moves with a(L).
    """

    def __init__(self, design: Design, order: int, shock_cov: Array | None) -> None:
        rows = rows_with_lags(design.observed, order)
        X = design.plain().X
        root = drift_root(X[rows], shock_cov)
        walks = root.shape[1]
        states = root.shape[1] + order
        is_walk = np.arange(states) < walks
        is_error = np.arange(states) == walks
        super().__init__(design, np.pad(root, ((0, 0), (0, order))), error_loading=1.0 * is_error)
        self.order, self.size = order, self.count - order
        link = Scaled(np.sqrt(6 * self.size))
        self.parameters = [Parameter("lam", HALF_CAUCHY, POSITIVE, link, base_name="drift_ratio")]
        self.walks = np.diag(1.0 * is_walk)
        self.innovation = np.diag(1.0 * is_error)
        self.moments: Array | None = None
        if not order:
            return
        self.parameters.append(lag_parameter("ar", {"": order}, 1))
        self.shift = np.eye(states, k=-1) * ~is_walk
        self.lags = is_error[:, None] * np.eye(states)[walks:, None, :]
        if shock_cov is None:
            rotated = X @ self.readout
            lagged = np.hstack([rotated[rows - lag] for lag in range(order + 1)])
            moments = (lagged.T @ lagged / len(rows)).reshape((order + 1, states) * 2)
            self.moments = moments.swapaxes(1, 2)

    @property
    def has_plain_errors(self) -> bool:
        return not self.order

    def system(self, values: Values, xp: Algebra) -> System:
        shape = self._step_shape(values, xp)
        steps = (self._lam(values, shape) / xp.data(self.size))[..., None, None] ** 2 * shape
        if not self.order:
            return System(1.0, None, steps, steps)
        companion = self.shift + xp.mix(values["ar"], self.lags)
        errors = xp.stationary_cov(companion, self.innovation)
        return System(0.0, self.walks + companion, steps + self.innovation, steps + errors)

    def spectral_system(self) -> System | None:
        return None if self.order else System(1.0, None, *[self.walks / self.size**2] * 2)

    def spectral_weights(self, values: Values) -> tuple[Any, Any]:
        return 1.0, self._lam(values, self.walks) ** 2

    def with_lam(self, draws: Draws) -> Draws:
        """Rewrite the draws with `lam` in place of `drift_sd`."""
        others = {name: value for name, value in draws.values.items() if name != DRIFT_SD.name}
        lam = self._lam(draws.values, self._step_shape(draws.values, NUMPY))
        return Draws({"lam": lam, **others}, draws.sigma)

    def _lam(self, values: Values, shape: Any) -> Any:
        if "lam" in values:
            return values["lam"]
        step_sd = np.sqrt(self.readout[0, 0] ** 2 * shape[..., 0, 0])
        return self.size * values[DRIFT_SD.name] / step_sd

    def _step_shape(self, values: Values, xp: Algebra) -> Any:
        """The covariance of the walks' steps over (lam / T)^2, with zeros for the other states."""
        if self.moments is None:
            return self.walks
        ar = values["ar"]
        moments = self.moments
        first, second = np.indices((self.order, self.order)).reshape(2, -1)
        gamma = (
            xp.data(moments[0, 0])
            - xp.mix(ar, xp.data(moments[0, 1:] + moments[1:, 0]))
            + xp.mix(ar[..., first] * ar[..., second], xp.data(moments[1 + first, 1 + second]))
        )
        # The sweep operator inverts with plain arithmetic. So at a unit root, where Gamma is
        # singular, the likelihood is -inf; LAPACK would raise from inside the sampler.
        for index in np.flatnonzero(self.walks.diagonal()).tolist():
            column = gamma[..., index] - self.walks[index]
            scaled = column / gamma[..., index, index][..., None]
            gamma = gamma - column[..., :, None] * scaled[..., None, :]
        return 2 * self.walks - gamma
