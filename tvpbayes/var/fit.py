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
from tvpbayes.data.design import Table
from tvpbayes.data.design.variables import ByVariable
from tvpbayes.notices import recorded
from tvpbayes.parallel.batches import generator, settle_seed
from tvpbayes.results import mixtures
from tvpbayes.results.display import Displayed
from tvpbayes.results.ensemble import REFITS
from tvpbayes.results.fit import Fit
from tvpbayes.results.marks import marking
from tvpbayes.results.storage import netcdf, specification
from tvpbayes.results.storage.frames import frame_to_json
from tvpbayes.series.findings.paths import Paths
from tvpbayes.var import groups, history, responses, running
from tvpbayes.var.definition import DefinedVAR, by_equation
from tvpbayes.var.draws import JointDraws
from tvpbayes.var.forecasts import Forecast
from tvpbayes.var.given import read_given
from tvpbayes.var.orders import PooledDraws, is_tied_to_its_order
from tvpbayes.var.verdict import caption, moving, verdict

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Seed = int | np.random.Generator | None
Shocks = str | Sequence[str] | None
Signs = Mapping[str, Mapping[str, str]] | None


@marking
class VARFit(Displayed):
    """Posterior draws of a VAR. `VAR.fit` makes one. Print it for the verdict.

    Attributes:
        model: The `VAR` that was fitted.
        equations: The `Fit` of each variable's equation, in order.
    """

    def __init__(
        self, model: DefinedVAR, equations: Mapping[str, Fit], seed: int, cores: int | None = None
    ) -> None:
        self.model = model
        self._rows = model.definition.rows
        self.equations: dict[str, Fit] = ByVariable(self._rows.variables, equations.values())
        self._seed = seed
        self._cores = cores
        for fit in equations.values():
            fit.ensemble.keeps_paths = False  # together they would fill the memory

    def __getstate__(self) -> dict[str, Any]:
        caches = "idata", "_draws", "_pooled_draws"
        return {name: x for name, x in vars(self).items() if name not in caches}

    @property
    def parameters(self) -> list[str]:
        """The names of the equations' parameters, without paths: for `var_names` in ArviZ."""
        names = (name for fit in self.equations.values() for name in fit.parameters)
        return list(dict.fromkeys(names))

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
    def _pooled_draws(self) -> PooledDraws:
        # The last equation has every coefficient, so its method serves any equation.
        settings = list(self.equations.values())[-1].ensemble.settings
        return PooledDraws(self.model, settings, self._seed, self._cores)

    def _draws_without_order(self, pool_orders: bool) -> JointDraws | PooledDraws:
        if pool_orders and not is_tied_to_its_order(self.model.definition):
            return self._pooled_draws
        return self._draws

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
        cumulative: bool = False,
        signs: Signs = None,
        sign_horizon: int = 0,
        pool_orders: bool = True,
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
            cumulative: Whether to sum the responses up to each horizon, which for a change gives
                the response of its level. Any signs then hold for the sums.
            signs: Names shocks by their effects, in place of the variables' order, as in
                `{"policy": {"rate": "+", "inf": "-"}}`. Their size is always "sd".
            sign_horizon: The signs hold from the impact through this horizon.
            pool_orders: Whether `signs` use fits in several orders, as `connectedness` does.
            stable: Whether to drop the explosive draws.
            prob: The probability of the central interval.
        """
        request = responses.Request(horizon, size, cumulative, stable, prob)
        draws = self._draws_without_order(pool_orders and signs is not None)
        return responses.impulse_responses(draws, at, request, signs, sign_horizon)

    def response_change(
        self,
        before: Any,
        after: Any,
        *,
        horizon: int = 20,
        size: str = "unit",
        cumulative: bool = False,
        stable: bool = False,
        prob: float = 0.9,
    ) -> pd.DataFrame:
        """The responses at `after` less those at `before`, taken within each draw.

        The columns are `shock response horizon median lower upper rise fall`. The last two are the
        probabilities that the response rose and that it fell. The rest is that it stayed the same.

        A time that covers several periods, or a pair `(first, last)`, gives their average. The
        options are those of `impulse_responses`.
        """
        request = responses.Request(horizon, size, cumulative, stable, prob)
        return responses.response_change(self._draws, before, after, request)

    def historical_decomposition(self, start: Any = None, *, prob: float = 0.9) -> pd.DataFrame:
        """Each recursive shock's part of each variable: `time variable source median lower upper`.

        The source "(baseline)" is the path without any shock from `start` on, under the same
        drifting coefficients. The parts sum to the data in every draw, and their medians roughly.

        Args:
            start: The first time whose shocks count. None is the earliest after any gap.
        """
        return history.historical_decomposition(self._draws, start, prob)

    def variance_shares(
        self, at: Any = None, *, horizon: int = 20, prob: float = 0.9
    ) -> pd.DataFrame:
        """Each recursive shock's share of each forecast variance, `horizon` steps ahead.

        The columns are `time shock response mean sd lower upper`, and a response's means sum to 1.
        `at` is as for `impulse_responses`.
        """
        return responses.variance_shares(self._draws, at, horizon, prob)

    def connectedness(
        self, *, horizon: int = 10, pool_orders: bool = True, prob: float = 0.9
    ) -> pd.DataFrame:
        """Diebold and Yilmaz's (2012) index: `time measure variable mean sd lower upper median`.

        The measure "total" is the percentage of all forecast variance, `horizon` steps ahead, that
        comes from other variables' shocks. "to" splits it by the variable that gives, "from" by
        the one that takes, and "net" is their difference.

        Args:
            pool_orders: The prior depends on the variables' order, so the draws come from short
                fits in several orders, which are made on first use. False uses this fit alone.
        """
        return responses.connectedness(self._draws_without_order(pool_orders), horizon, prob)

    def forecast(
        self, steps: int, *, given: Any = None, by: Shocks = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """The next periods, with their drift: `time variable mean sd lower upper median`.

        Args:
            given: Paths to hold fixed, and any columns of `exog`, as a dict or a table. A path is
                one value for all steps, a list from the first step, or a Series by time. NaN leaves
                a step free. The draws are weighted by the paths' density, and `attrs` then has
                `pareto_k` and `ess`.
            by: The variable, or variables, whose shocks alone move to meet the paths. That makes
                a policy scenario: the other shocks keep their distribution, and nothing is
                weighted.
            prob: The probability of the central interval.
        """
        mixtures.tails(prob)
        forecast = self._forecast(steps, given, by, self._seed)
        forecast.warn_of_explosions()
        return forecast.table(prob)

    def sample_forecast(
        self, steps: int, *, given: Any = None, by: Shocks = None, random_seed: Seed = None
    ) -> xr.DataArray:
        """Joint draws of the future, shaped (chain, draw, time, variable).

        The arguments are those of `forecast`. Without `random_seed`, a fit repeats its draws.
        """
        seed = self._seed if random_seed is None else settle_seed(random_seed)
        chains = next(iter(self.equations.values())).ensemble.chains
        return self._forecast(steps, given, by, seed).sample(chains, self._draws.total, seed)

    def _forecast(self, steps: int, given: Any, by: Shocks, seed: int) -> Forecast:
        return Forecast.of(self._draws, read_given(self._rows, steps, given, by), seed)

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
        return plots.responses(
            table, size, options.get("cumulative", False), options.get("prob", 0.9)
        )

    def plot_response_change(
        self,
        before: Any,
        after: Any,
        *,
        shock: Shocks = None,
        response: Shocks = None,
        **options: Any,
    ) -> "Figure":
        """The medians and intervals of `response_change`, which takes the `options`.

        `shock` and `response` choose the panels, as for `plot_responses`.
        """
        from tvpbayes.var import plots

        table = self.response_change(before, after, **options)
        table = self._only(self._only(table, "shock", shock, False), "response", response, False)
        size = options.get("size", "unit")
        cumulative = options.get("cumulative", False)
        return plots.changes(table, (before, after), size, cumulative, options.get("prob", 0.9))

    def plot_decomposition(self, start: Any = None, *, variable: Shocks = None) -> "Figure":
        """Each variable with its baseline, and the shocks' median parts of the gap between them.

        Args:
            start: As for `historical_decomposition`.
            variable: The variables to show. By default, all.
        """
        from tvpbayes.var import plots

        table = self._only(self.historical_decomposition(start), "variable", variable, False)
        return plots.decomposition(self._rows, table)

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

    def plot_forecast(self, steps: int, *, given: Any = None, by: Shocks = None) -> "Figure":
        """A fan chart for each variable. The arguments are those of `forecast`."""
        from tvpbayes.var import plots

        forecast = self._forecast(steps, given, by, self._seed)
        forecast.warn_of_explosions()
        bands = {prob: forecast.table(prob) for prob in (0.9, 0.7, 0.5)}
        return plots.fans(self._rows, bands, forecast.given)

    def update(
        self, new_rows: Table, *, executor: Executor | None = None, random_seed: Seed = None
    ) -> "VARFit":
        """A new fit, to the old rows and `new_rows` together. One row may be a Series or a dict.

        It is the fit of a new `VAR` on all those rows, whose chains go on from where these were.
        """
        model = self.model.on(self._rows.with_new_rows(new_rows))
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
            "data": frame_to_json(self._rows.sample.frame),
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
