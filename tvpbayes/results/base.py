"""The methods that fits and comparisons share: paths, forecasts, residuals and plots."""

import dataclasses
import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from tvpbayes.core.pivot import Pivot
from tvpbayes.data.design import Future, Table, append_rows, build_future
from tvpbayes.data.names import listing
from tvpbayes.notices import warn
from tvpbayes.parallel.batches import generator, settle_seed
from tvpbayes.results import mixtures, tables
from tvpbayes.results.display import Displayed
from tvpbayes.results.effects import derived, realtime
from tvpbayes.results.effects.arithmetic import no_such
from tvpbayes.results.effects.counterfactual import counterfactual
from tvpbayes.results.effects.effect import Effect
from tvpbayes.results.ensemble import Ensemble, Mixed
from tvpbayes.results.findings import Findings
from tvpbayes.results.storage import netcdf
from tvpbayes.results.units import InDataUnits, Undo, read_units

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# An sd this many times the spread of the bulk of the draws. For a normal it is 1.5.
_WILD = 10
_LARGE_FILE = 50_000_000


class Result(Displayed):
    """What fits and comparisons share."""

    def __init__(self, ensemble: Mixed) -> None:
        self.ensemble = ensemble
        self._design = ensemble.design

    def coefficients(
        self, *, kind: str = "smoothed", prob: float = 0.9, steps: int = 0
    ) -> pd.DataFrame:
        """The coefficient paths: `[unit] time coefficient mean sd lower upper`.

        Args:
            kind: "smoothed" uses all rows. "filtered" uses the rows up to each date, and is NaN
                until they identify the coefficient. Both take the parameters from all rows.
            prob: The probability of the central interval.
            steps: Periods to add after the sample. 1 adds T + 1.
        """
        return self.ensemble.path_table(self.ensemble.path_summary(kind, prob, steps), steps)

    def fitted(self, *, prob: float = 0.9) -> pd.DataFrame:
        """What the regressors and offsets explain of y: `[unit] time mean sd lower upper`.

        It is `x_t' beta_t` with smoothed paths, plus any offsets. The interval is for that, and
        leaves the errors out. It is NaN where a regressor is missing. Under a `family` it is the
        response's mean at that value.
        """
        summary = self.ensemble.fitted_summary(prob)
        return tables.long(summary._asdict(), self._design.units, self._design.time)

    def contributions(self, *, prob: float = 0.9) -> pd.DataFrame:
        """Each regressor times its coefficient: `[unit] time coefficient mean sd lower upper`.

        Each offset has rows too, so that the means at a date sum to that of `fitted`. Under a
        `family` they are on the link's scale.
        """
        summary = self.ensemble.contribution_summary(prob)
        design = self._design
        return tables.long(summary._asdict(), design.units, design.time, self.ensemble.input_names)

    def plot_contributions(self, *, prob: float = 0.9, unit: Any = None) -> "Figure":
        """The response and its fitted values, above each contribution. A panel names its `unit`."""
        from tvpbayes.results.plots import fits

        units = self._design.units
        if units is None and unit is not None:
            raise ValueError("unit is for panels, and this model has one series")
        if units is not None and unit not in units:
            raise ValueError(f"unit must be one of {listing(map(repr, units.tolist()))}")
        both = self.fitted(prob=prob), self.contributions(prob=prob)
        fitted, parts = (x if unit is None else x[x["unit"] == unit] for x in both)
        return fits.contributions(fitted, parts, self._design, unit, prob)

    def sample_forecast(
        self,
        data: Table | None = None,
        *,
        steps: int | None = None,
        random_seed: int | np.random.Generator | None = None,
    ) -> xr.DataArray:
        """Joint draws of the future response, shaped (chain, draw, [unit,] time).

        The arguments are those of `forecast`. Without `random_seed`, a fit repeats its draws.
        """
        seed = self.ensemble.seed if random_seed is None else settle_seed(random_seed)
        future = build_future(self._design, data, steps)
        y = self.ensemble.forecast_draws(data, steps, seed)
        return tables.forecast_array(future, y, self.ensemble.chains)

    def plot_forecast(
        self, data: Table | None = None, *, steps: int | None = None, units: str = "response"
    ) -> "Figure":
        """A fan chart after the recent rows. The arguments are those of `forecast`."""
        from tvpbayes.results.plots import fits

        future, forecast = self.ensemble.forecast(data, steps)
        name = self._design.response
        observed = self._design.y
        if read_units(units):
            forecast = self._in_data_units(future, forecast, data, steps)
            name = forecast.undo.name
            observed = forecast.undo.sample()
        bands = {p: tables.forecast_table(future, forecast, p) for p in (0.9, 0.7, 0.5)}
        return fits.fan(bands, self._design, name, observed)

    def _in_data_units(
        self, future: Future, forecast: Any, data: Table | None, steps: int | None
    ) -> InDataUnits:
        draws = self.ensemble.forecast_draws(data, steps, self.ensemble.seed)
        return InDataUnits(Undo(self._design), future, forecast, draws)

    def _forecast_table(self, future: Future, forecast: Any, prob: float) -> pd.DataFrame:
        """Tabulate a forecast, and warn if a few of its draws explode."""
        table = tables.forecast_table(future, forecast, prob)
        wild = np.reshape(forecast.moments()[1] > _WILD * forecast.bulk(), (-1, len(future.time)))
        is_normal = self._design.family == "gaussian" and not isinstance(forecast, InDataUnits)
        if wild.any() and (future.feedback or not is_normal):
            what = "rate" if self._design.family != "gaussian" else "response"
            warn(
                f"At {tables.label(future.time[wild.any(axis=0)][0])}, a few draws in which the "
                f"{'lagged response' if future.feedback else what} explodes dominate the "
                "forecast's mean and sd. Rely on median, lower and upper."
            )
        return table

    def save(self, path: str | os.PathLike[str], *, paths: bool = True) -> None:
        """Write one NetCDF file, for `tvpbayes.load`. ArviZ also opens that of a `Fit`.

        Args:
            paths: False leaves out a `Fit`'s draws of the coefficient paths and its pointwise
                groups, which are most of its size. A loaded fit draws the same ones again.
        """
        description, groups = self.ensemble.contents(whole=paths)
        netcdf.save(path, description, groups)
        size = sum(group.nbytes for group in groups.values())
        if size > _LARGE_FILE:
            message = f"The saved file takes {size / 1e6:,.0f} MB."
            if "constant_data" in groups:
                message += (
                    " save(paths=False), or --compact, keeps less and gives the same answers."
                )
            warn(message)

    def _remarks(self) -> list[str]:
        return self.ensemble.remarks()


class ModelResult(Result):
    """One model, with one or many parameter sets."""

    ensemble: Ensemble

    @property
    def _findings(self) -> Findings:
        return self.ensemble.posterior.kind.findings(self.ensemble)

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self.ensemble.model

    @property
    def engine(self) -> str:
        """How the likelihood was computed."""
        return self.ensemble.likelihood.engine

    @property
    def parameters(self) -> list[str]:
        """The parameters' names, without paths or latent values: for `var_names` in ArviZ."""
        return [parameter.name for parameter in self.ensemble.posterior.space.reported]

    def _with_rows(self, new_rows: Table) -> tuple[Any, str]:
        """The model on the old rows and the new ones, and the engine to fit it with."""
        data = append_rows(self._design, new_rows)
        definition = self.model.definition
        model = type(self.model)(self._design.formula, data, **definition.keywords)
        engine = "approximate" if self.engine == "approximate" else "auto"
        return model.made_by(definition.request), engine

    def coefficients(
        self, *, kind: str = "smoothed", prob: float = 0.9, steps: int = 0, start: Any = None
    ) -> pd.DataFrame:
        """The coefficient paths: `[unit] time coefficient mean sd lower upper`.

        Args:
            kind: "smoothed" uses all rows. "filtered" uses the rows up to each date, and is NaN
                until they identify the coefficient. Both take the parameters from all rows.
                "realtime" takes nothing from later rows: it fits a series again at each date.
                So does "filtered" where the dates of breaks are unknown, as in a search.
            prob: The probability of the central interval.
            steps: Periods to add after the sample. 1 adds T + 1.
            start: The first date for "realtime". By default the middle of the sample.
        """
        _check_kind(kind, start)
        if kind == "filtered" and self._has_drawn_dates:
            later = super().coefficients(prob=prob, steps=steps)[self._design.X.size :]
            return pd.concat(
                [realtime.from_first_row(self.ensemble, prob), later], ignore_index=True
            )
        if kind != "realtime":
            return super().coefficients(kind=kind, prob=prob, steps=steps)
        if steps:
            raise ValueError("kind='realtime' stays within the sample; leave steps out")
        return realtime.coefficients(self.ensemble, start, prob)

    @property
    def _has_drawn_dates(self) -> bool:
        """Tell whether a filter would know of each break from the rows after it."""
        return "break_at" in self.ensemble.draws.values and not self.ensemble.likelihood.linked

    def _refits(self, kind: str) -> bool:
        return kind == "realtime" or (kind == "filtered" and self._has_drawn_dates)

    def derive(
        self, expression: str, *, above: float | None = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """Arithmetic on the coefficients, at each date: `time median lower upper [probability]`.

        In a panel they are the population's, as they are in `long_run` and `change`.

        Args:
            expression: With the coefficients named as in the formula: "inf / (1 - lag(tbi))".
            above: Adds the probability of exceeding this value.
            prob: The probability of the central interval.
        """
        return derived.derive(self._findings, expression, above, prob)

    def long_run(self, name: str, *, above: float | None = None, prob: float = 0.9) -> pd.DataFrame:
        """Where a lasting unit rise in a regressor would lead, at each date's coefficients.

        It is the sum over the regressor and its lags, divided by one less the sum over the
        response's lags, offsets included. The columns are those of `derive`, and `stable`: the
        share of draws in which the response's lags die out. The rest are left out.

        A search refuses, with the formula to use, if lags that it lacks would move this far.
        """
        table = derived.long_run(self._findings, name, above, prob)
        self._findings.check_long_run(name)
        return table

    def change(
        self, expression: str, before: Any, after: Any, *, prob: float = 0.9
    ) -> pd.DataFrame:
        """How far `expression` moved, in one row: `before after change lower upper`, and more.

        The first three are means. Then `probability` is that of a rise, `probability_none` that of
        no change at all, and `probability_fall` the rest.

        Args:
            expression: As for `derive`.
            before: A time, or a range `(first, last)` to average over.
            after: The same.
        """
        return derived.change(self._findings, expression, before, after, prob)

    def counterfactual(self, values: Table | Mapping[str, Any], *, prob: float = 0.9) -> Effect:
        """The response against what it would have been with other regressors.

        Each draw keeps its paths and errors, and lags of the response are fed back. The `Effect`
        covers the periods from the first that is affected to the last.

        Args:
            values: A dict of columns or single values, such as `{"law": 0}`, or a table. With
                their times they may cover some rows only; without, they go in the order of time.
            prob: The probability of the central intervals.
        """
        return counterfactual(self.ensemble, values, prob)

    def population(
        self, *, kind: str = "smoothed", prob: float = 0.9, steps: int = 0
    ) -> pd.DataFrame:
        """A panel's population path: `time coefficient mean sd lower upper`.

        It is the mean over all units or, with a latent norm or with groups, the underlying norm.
        The arguments are those of `coefficients`.
        """
        return self._findings.population(kind, prob, steps)

    def dispersion(self, *, prob: float = 0.9) -> pd.DataFrame:
        """How far a panel's units lie from their norm in the long run: `mean sd lower upper`.

        It is the sd `unit_sd / sqrt(1 - phi^2)`, with a row for each varying coefficient.
        """
        return self._findings.dispersion(prob)

    def forecast(
        self,
        data: Table | None = None,
        *,
        steps: int | None = None,
        prob: float = 0.9,
        aggregate: bool = False,
        method: str = "individual",
        units: str = "response",
    ) -> pd.DataFrame:
        """The future response: `[unit] time mean sd lower upper median`.

        Args:
            data: The future rows' regressors and any weights, with or without their times.
            steps: The number of periods, when the formula needs no new regressors.
            prob: The probability of the central interval.
            aggregate: For a panel, forecast the sum over the units that each period has.
            method: For a panel, "population" gives every unit the population's coefficients in
                place of its own. The sd is then the root mean square error of doing so.
            units: "data" undoes the logs, differences and arithmetic of the response, so that
                `100 * diff(log(gdp))` gives a forecast of `gdp`.
        """
        if method not in ("individual", "population"):
            raise ValueError(f"method must be 'individual' or 'population', not {method!r}")
        options = self._findings.forecast_options(bool(aggregate), method == "population")
        in_data_units = read_units(units)
        if in_data_units and any(options.values()):
            raise ValueError("units='data' is for each unit's own forecast")
        future, forecast = self.ensemble.forecast(data, steps, **options)
        if in_data_units:
            forecast = self._in_data_units(future, forecast, data, steps)
        if aggregate:
            future = dataclasses.replace(future, units=None, wanted=future.wanted.any(axis=0))
        return self._forecast_table(future, forecast, prob)

    def residuals(self) -> pd.DataFrame:
        """Standardized one-step errors, averaged over the parameters: `[unit] time residual`.

        They are NaN for missing rows, and for the rows that first identify each coefficient. Under
        a `family` they are randomized quantile residuals.
        """
        draws = mixtures.thin(self.ensemble.components, 200)
        rng = generator(self.ensemble.seed)
        mean = self.ensemble.predictor.residuals(draws, rng)
        return tables.long({"residual": mean}, self._design.units, self._design.time)

    def plot(
        self,
        *,
        kind: str = "smoothed",
        prob: float = 0.9,
        start: Any = None,
        coefficients: str | Sequence[str] | None = None,
        ax: Any = None,
    ) -> "Figure":
        """Each coefficient's path, with its interval. A panel's units surround their population.

        Where the model has them, it adds the structures' probabilities, the likely dates of breaks,
        and the volatility. `kind`, `prob` and `start` are as for `coefficients`.

        Args:
            coefficients: The coefficients or terms to show, with their paths only.
            ax: Matplotlib axes to draw those paths on, one for each coefficient.
        """
        _check_kind(kind, start)
        if not self._design.coefficients:
            raise ValueError("this formula has no coefficient to plot; see plot_forecast()")
        if coefficients is None and ax is None and not self._refits(kind):
            return self._plot_all(kind, prob)
        return self._plot_paths(kind, prob, start, self._chosen(coefficients), ax)

    def plot_derived(
        self, expression: str, *, above: float | None = None, prob: float = 0.9, ax: Any = None
    ) -> "Figure":
        """The median and interval of `derive`, with a line at `above`, on `ax` if given."""
        from tvpbayes.results.plots import effects

        table = self.derive(expression, above=above, prob=prob)
        return effects.derived(table, self._design, expression, above, prob, ax)

    def _chosen(self, wanted: str | Sequence[str] | None) -> Sequence[str]:
        """Name the paths to plot, from the coefficients or terms that the user has asked for."""
        names = self._findings.plottable()
        if wanted is None:
            unimportant = self._findings.unimportant()
            return [name for name in names if name not in unimportant] or names[:1]
        recipe = self._design.recipe
        chosen: list[str] = []
        for name in [wanted] if isinstance(wanted, str) else wanted:
            try:
                chosen += [name] if name in names else recipe.expand([name], "coefficients")
            except ValueError:
                raise no_such(str(name), names) from None
        if not chosen:
            raise ValueError("coefficients is empty; leave it out to show them all")
        return list(dict.fromkeys(chosen))

    def _plot_all(self, kind: str, prob: float) -> "Figure":
        return self._plot_paths(kind, prob, None, self._chosen(None), None)

    def _plot_paths(
        self, kind: str, prob: float, start: Any, names: Sequence[str], ax: Any
    ) -> "Figure":
        from tvpbayes.results.plots import fits, style

        style.check_axes(ax, len(names))
        if not self._refits(kind):
            return self._findings.plot_paths(kind, prob, names, ax)
        # Each date had a pivot of its own, so these are not centred.
        table = self.coefficients(kind=kind, prob=prob, start=start)
        pivot = Pivot.of(self._design, "zero")
        return fits.paths(table, self._design, kind, prob, pivot, names, ax)

    def plot_residuals(self) -> "Figure":
        """The residuals over time, their autocorrelations, and their normal quantiles."""
        from tvpbayes.results.plots import fits

        return fits.residuals(self.residuals(), self._design)


def _check_kind(kind: str, start: Any) -> None:
    if kind not in ("smoothed", "filtered", "realtime"):
        raise ValueError(f"kind must be 'smoothed', 'filtered' or 'realtime', not {kind!r}")
    if start is not None and kind != "realtime":
        raise ValueError("start is for kind='realtime'")
