"""The scores of a VAR's forecasts, for each variable and for all together."""

from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from tvpbayes.core.likelihood import normal_log_density
from tvpbayes.kernels.compiling import Array
from tvpbayes.results.backtest import Backtest
from tvpbayes.results.scores import Predictive
from tvpbayes.var.algebra import System
from tvpbayes.var.draws import JointDraws
from tvpbayes.var.responses import ALL, check_finite, labelled

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SCORES = {"log_score": "log score", "crps": "CRPS", "rmse": "squared error"}


def score(draws: JointDraws, exog: Array, outcomes: pd.DataFrame, prob: float) -> pd.DataFrame:
    """Score the forecasts of `outcomes`, whose index is the horizon. `exog` reaches the last."""
    at = outcomes.index.to_numpy() - 1
    y = outcomes.to_numpy()

    def reduce(system: System, constants: Array, _: Any) -> tuple[Array, ...]:
        pushes = system.impact @ constants[..., None]
        means = system.unfold(pushes, draws.rows.latest)[..., 0][:, at]
        root = np.linalg.cholesky(check_finite(system.covariances()[:, at], "horizons"))
        z = np.linalg.solve(root, (y - means)[..., None])[..., 0]
        scale = np.einsum("...ii->...i", root)
        return means, np.linalg.norm(root, axis=-1), normal_log_density(z * scale, scale**2)

    means, sds, densities = draws.map_futures(reduce, exog, draws.seed)
    joint = _log_mean(densities.sum(axis=-1))
    if at[0] == 0:  # one step ahead the equations are all but independent, which leaves less noise
        joint[0] = _log_mean(densities[:, 0]).sum()
    each = Predictive(means, sds)
    columns = {"y": y, **each.summary(prob)._asdict()}
    columns |= {"log_score": each.log_score(y), "crps": each.crps(y)}
    columns = {
        name: np.pad(x, ((0, 0), (1, 0)), constant_values=np.nan) for name, x in columns.items()
    }
    columns["log_score"][:, 0] = joint
    return labelled({"horizon": outcomes.index, "variable": [ALL, *outcomes]}, columns)


def _log_mean(logs: Array) -> Array:
    return special.logsumexp(logs, axis=0) - np.log(len(logs))


class VARBacktest(Backtest):
    """A `Backtest` whose tables have a `variable`. That of "(all)" has the joint log score."""

    def _of(self, variable: str) -> Backtest:
        rows = self.forecasts[self.forecasts["variable"] == variable]
        return Backtest(self._settings._replace(response=variable), rows, self.coefficients, {}, {})

    @cached_property
    def _shared(self) -> dict[Any, pd.DataFrame]:
        return self._of(ALL)._shared  # noqa: SLF001

    @cached_property
    def table(self) -> pd.DataFrame:
        """The mean scores of `Backtest.table`, with the index `variable model horizon`."""
        each = {name: self._of(name).table for name in self.forecasts["variable"].unique()}
        each[ALL] = each[ALL].assign(coverage=np.nan)
        return pd.concat(each, names=["variable"])

    def plot(
        self, *, horizon: int = 1, score: str = "log_score", unit: Any = None, variable: Any = None
    ) -> "Figure":
        """Each model's running gain over the first, jointly and for each variable.

        With `variable`, it is the plot of one series, which shows the forecasts too.
        """
        from tvpbayes.var import plots

        names = self.forecasts["variable"].unique().tolist()
        if unit is not None:
            raise ValueError("unit is for panels. For one of a VAR's series, use variable")
        if variable is not None and variable not in names[1:]:
            raise ValueError(f"variable must be one of {names[1:]}, not {variable!r}")
        rivals = len(self._shared) > 1 and horizon in self.forecasts["horizon"].to_numpy()
        if variable is not None or not rivals or score not in _SCORES:  # which also refuses
            return self._of(variable or names[1]).plot(horizon=horizon, score=score)
        running = {}
        for name in names[score != "log_score" :]:
            gains = self._of(name)._gains  # noqa: SLF001
            running[name] = {model: gains(model, horizon, score).cumsum() for model in self._shared}
        return plots.gains(running, self._settings.time, horizon, _SCORES[score])
