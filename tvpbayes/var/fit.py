"""A fitted VAR."""

import os
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from tvpbayes import compat
from tvpbayes.data.design import Table, append_rows
from tvpbayes.notices import recorded
from tvpbayes.parallel.batches import generator, settle_seed
from tvpbayes.results import mixtures
from tvpbayes.results.display import Displayed
from tvpbayes.results.ensemble import REFITS
from tvpbayes.results.fit import Fit
from tvpbayes.results.marks import marking
from tvpbayes.results.storage import netcdf, specification
from tvpbayes.series.findings.paths import Paths
from tvpbayes.var import groups, responses, running
from tvpbayes.var.definition import DefinedVAR, by_equation
from tvpbayes.var.draws import JointDraws
from tvpbayes.var.forecasts import Forecast
from tvpbayes.var.given import read_given
from tvpbayes.var.verdict import caption, moving, verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Seed = int | np.random.Generator | None
Signs = Mapping[str, Mapping[str, str]] | None


@marking
class VARFit(Displayed):
    """Posterior draws of a VAR. `VAR.fit` makes one. Print it for the verdict.

    Attributes:
        model: The `VAR` that was fitted.
        equations: The `Fit` of each variable's equation, in order.
    """

    def __init__(self, model: DefinedVAR, equations: dict[str, Fit], seed: int) -> None:
        self.model = model
        self.equations = equations
        self._rows = model.definition.rows
        self._seed = seed
        for fit in equations.values():
            fit.ensemble.keeps_paths = False  # together they would fill the memory

    def __getstate__(self) -> dict[str, Any]:
        return {name: x for name, x in vars(self).items() if name not in ("idata", "_draws")}

    @property
    def faults(self) -> list[str]:
        """The signs that some equation has not converged. Every table and plot then has a mark."""
        return [f"for {name}, {x}" for name, fit in self.equations.items() for x in fit.faults]

    @cached_property
    def _draws(self) -> JointDraws:
        each = [fit.ensemble for fit in self.equations.values()]
        posteriors = [x.posterior for x in each]
        draws = [x.draws for x in each]
        return JointDraws(self._rows, posteriors, draws, self._seed)

    @cached_property
    def idata(self) -> Any:
        """The equations' `idata`, along a dimension `equation`. What one of them lacks is NaN."""
        return compat.inference_data(groups.stacked_groups(self.equations))

    def summary(self, *, prob: float = 0.9) -> pd.DataFrame:
        """`Fit.summary`, with the index `equation parameter`."""
        for name, fit in self.equations.items():
            fit.ensemble.run.warn_unless_converged(f"The equation of {name}")
        with recorded():
            each = {name: fit.summary(prob=prob) for name, fit in self.equations.items()}
        return pd.concat(each, names=["equation", "parameter"])

    def findings(self) -> pd.DataFrame:
        """`Fit.findings`, stacked: `equation subject finding probability value lower upper`."""
        each = {name: fit.findings() for name, fit in self.equations.items()}
        return by_equation(each)

    def structures(self) -> pd.DataFrame:
        """`Fit.structures`, with the index `equation coefficient`."""
        each = {name: fit.structures() for name, fit in self.equations.items()}
        return pd.concat(each, names=["equation"]).fillna(0.0)

    def coefficients(
        self, *, kind: str = "smoothed", prob: float = 0.9, steps: int = 0
    ) -> pd.DataFrame:
        """`Fit.coefficients`, stacked: `equation time coefficient mean sd lower upper`."""
        if kind not in ("smoothed", "filtered"):
            raise ValueError(f"kind must be 'smoothed' or 'filtered', not {kind!r}")
        fits = self.equations.items()
        each = {name: fit.coefficients(kind=kind, prob=prob, steps=steps) for name, fit in fits}
        return by_equation(each)

    def volatility(self, *, prob: float = 0.9) -> pd.DataFrame:
        """The sd of each reduced-form error: `time variable mean sd lower upper`.

        It includes the shocks of the variables before it, and the variance that heavy tails add.
        """
        return responses.volatility(self._draws, prob)

    def impulse_responses(
        self,
        at: Any = None,
        *,
        horizon: int = 20,
        size: str = "unit",
        signs: Signs = None,
        sign_horizon: int = 0,
        stable: bool = False,
        prob: float = 0.9,
    ) -> pd.DataFrame:
        """What a shock does to each variable: `time shock response horizon median lower upper`.

        `attrs["explosive"]` has the share of draws that are explosive at each date. With `signs`,
        `attrs["kept"]` has the share of rotations that meet them.

        Args:
            at: The time, or a list of times, at which to hold the coefficients. None is the last.
            horizon: The last one. The impact is at 0.
            size: "unit" moves the shock's own variable by 1 on impact, and "sd" by one sd of the
                shock at that date.
            signs: Names shocks by their effects, in place of the variables' order, as in
                `{"policy": {"rate": "+", "inf": "-"}}`. Their size is always "sd".
            sign_horizon: The signs hold from the impact through this horizon.
            stable: Whether to drop the explosive draws.
            prob: The probability of the central interval.
        """
        how = horizon, size, signs, sign_horizon, stable, prob
        return responses.impulse_responses(self._draws, at, *how)

    def variance_shares(
        self, at: Any = None, *, horizon: int = 20, prob: float = 0.9
    ) -> pd.DataFrame:
        """Each recursive shock's share of each forecast variance, `horizon` steps ahead.

        The columns are `time shock response mean sd lower upper`, and a response's means sum to 1.
        `at` is as for `impulse_responses`.
        """
        return responses.variance_shares(self._draws, at, horizon, prob)

    def connectedness(self, *, horizon: int = 10, prob: float = 0.9) -> pd.DataFrame:
        """Diebold and Yilmaz's (2012) index: `time measure variable mean sd lower upper`.

        The measure "total" is the percentage of all forecast variance, `horizon` steps ahead, that
        comes from other variables' shocks. "to" splits it by the variable that gives, "from" by
        the one that takes, and "net" is their difference.
        """
        return responses.connectedness(self._draws, horizon, prob)

    def forecast(self, steps: int, *, given: Any = None, prob: float = 0.9) -> pd.DataFrame:
        """The next periods, with their drift and volatility: `time variable mean sd lower upper`.

        Args:
            given: Paths to hold fixed, and any columns of `exog`, as a dict or a table. A path is
                one value for all steps, a list from the first step, or a Series by time. NaN leaves
                a step free. The draws are weighted by the paths' density, and `attrs` then has
                `pareto_k` and `ess`.
            prob: The probability of the central interval.
        """
        mixtures.tails(prob)
        found = self._forecast(steps, given, self._seed)
        found.warn_of_explosions()
        return found.table(prob)

    def sample_forecast(
        self, steps: int, *, given: Any = None, random_seed: Seed = None
    ) -> xr.DataArray:
        """Joint draws of the future, shaped (chain, draw, time, variable).

        The arguments are those of `forecast`. Without `random_seed`, a fit repeats its draws.
        """
        seed = self._seed if random_seed is None else settle_seed(random_seed)
        chains = next(iter(self.equations.values())).ensemble.chains
        return self._forecast(steps, given, seed).sample(chains, self._draws.total, seed)

    def _forecast(self, steps: int, given: Any, seed: int) -> Forecast:
        return Forecast.of(self._draws, read_given(self._rows, steps, given), seed)

    def plot(self, *, prob: float = 0.9) -> "Figure":
        """Plot each equation's chances of moving, its likeliest mover's path, and its volatility.

        `equations[name].plot()` shows all of one equation's paths.
        """
        from tvpbayes.var import plots

        moves = 1 - self.structures()["constant"]
        paths = {}
        for name, fit in self.equations.items():
            term = moves[name].idxmax()
            paths[name] = term, mixtures.of_draws(Paths.of(fit.ensemble).term(term), prob)
        return plots.overview(self._rows, moves, paths, self.volatility(prob=prob), prob)

    def plot_responses(
        self,
        at: Any = None,
        *,
        shock: str | Sequence[str] | None = None,
        response: str | Sequence[str] | None = None,
        **options: Any,
    ) -> "Figure":
        """The medians and intervals of `impulse_responses`, in a colour for each date.

        Args:
            shock: The shocks to show. By default, all.
            response: The variables to show.
            options: For `impulse_responses`.
        """
        from tvpbayes.var import plots

        table = self.impulse_responses(at, **options)
        named = options.get("signs") is not None
        table = self._only(self._only(table, "shock", shock, named), "response", response, False)
        size = "sd" if named else options.get("size", "unit")
        return plots.responses(table, size, options.get("prob", 0.9))

    def _only(self, table: pd.DataFrame, column: str, wanted: Any, named: bool) -> pd.DataFrame:
        if wanted is None:
            return table
        variables = self._rows.variables
        known = table[column].unique().tolist()
        chosen = list(wanted) if pd.api.types.is_list_like(wanted) else [wanted]
        if not named:
            chosen = [known[variables.position(name, column)] for name in chosen]
        if not chosen or any(name not in known for name in chosen):
            raise ValueError(f"{column} must be among {known}, not {wanted!r}")
        return table[table[column].isin(chosen)]

    def plot_forecast(self, steps: int, *, given: Any = None) -> "Figure":
        """A fan chart for each variable. The arguments are those of `forecast`."""
        from tvpbayes.var import plots

        found = self._forecast(steps, given, self._seed)
        found.warn_of_explosions()
        fixed = np.array(found.names)[~np.isnan(found.given.values).all(axis=0)].tolist()
        return plots.fans(self._rows, {p: found.table(p) for p in (0.9, 0.7, 0.5)}, fixed)

    def update(
        self, new_rows: Table, *, executor: Executor | None = None, random_seed: Seed = None
    ) -> "VARFit":
        """A new fit, to the old rows and `new_rows` together. One row may be a Series or a dict.

        It is the fit of a new `VAR` on all those rows, whose chains go on from where these were.
        """
        model = self.model.on(append_rows(self._rows.design, new_rows))
        seed = settle_seed(generator(self._seed, REFITS) if random_seed is None else random_seed)
        earlier = list(self.equations.values())
        settings = [fit.ensemble.settings for fit in earlier]
        fits = running.fit_equations(
            model.definition, settings, seed, executor, None, False, earlier
        )
        return VARFit(model, fits, seed)

    def save(self, path: str | os.PathLike[str], *, paths: bool = False) -> None:
        """Write one NetCDF file, for `tvpbayes.load`.

        Args:
            paths: True adds each equation's draws of its paths, which are many times the rest. A
                loaded fit gives the same answers without them.
        """
        descriptions = []
        arrays: dict[str, xr.Dataset] = {}
        for index, fit in enumerate(self.equations.values()):
            description, own = fit.ensemble.contents(whole=paths)
            descriptions.append(description)
            arrays |= {f"equation_{index}/{name}": group for name, group in own.items()}
        description = {
            "type": "VARFit",
            "variables": self._rows.variables.expressions,
            "options": specification.encode(self.model.definition.keywords),
            "seed": self._seed,
            "fits": descriptions,
        }
        netcdf.save(path, description, arrays)

    def _display(self) -> tuple[list[str], pd.DataFrame]:
        return caption(self.model.definition, self.equations), moving(self.equations)

    def _remarks(self) -> list[str]:
        return self._verdict

    @cached_property
    def _verdict(self) -> list[str]:
        return verdict(self.equations, self._draws)
