"""What Bayesian and maximum-likelihood fits share: paths, forecasts, residuals and plots."""

import dataclasses
import os
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from tvpbayes.data.design import Future, build_future
from tvpbayes.kernels.compiling import Array
from tvpbayes.likelihoods.posterior import Posterior
from tvpbayes.parallel.batches import gather, generator, settle_seed
from tvpbayes.parameters.space import Draws
from tvpbayes.results import mixtures, tables
from tvpbayes.results.forecasts import fan_chart, forecast_array, forecast_table
from tvpbayes.results.mixtures import Mixture, Moments, Summary
from tvpbayes.results.storage import netcdf as files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each use of a fit's seed has its own stream.
PATHS, REPLICATES, FORECASTS, REFITS = range(1, 5)
_FORECAST_DRAWS = 4000


class Result(tables.Displayed):
    """A model with one or many parameter sets."""

    # Paths are drawn on first use. Among thousands of fits, only `idata` holds on to them.
    _keeps_paths = True

    def __init__(self, model: Any, posterior: Posterior, draws: Draws, seed: int) -> None:
        self._model, self._posterior, self._draws, self._seed = model, posterior, draws, seed
        self._likelihood = posterior.likelihood
        self._design = posterior.likelihood.design

    @property
    def model(self) -> Any:
        """The model that was fitted."""
        return self._model

    @property
    def engine(self) -> str:
        """How the likelihood was computed."""
        return self._likelihood.engine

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
        return self._path_table(self._path_summary(kind, prob, steps), steps)

    def population(
        self, *, kind: str = "smoothed", prob: float = 0.9, steps: int = 0
    ) -> pd.DataFrame:
        """A panel's population path: `time coefficient mean sd lower upper`.

        It is the mean over all units or, with a latent norm or with groups, the underlying norm.
        The arguments are those of `coefficients`.
        """
        self._check_path(kind, steps)
        panel, time = self._panel("population()"), self._path_time(steps)
        names, of_units = self._design.coefficients, panel.norm_is_mean
        beta = (
            self._paths(self._keeps_paths)
            if of_units and (kind, steps) == ("smoothed", 0)
            else None
        )
        if beta is None:
            moments = partial(panel.population_moments, kind=kind, steps=steps)
            size, work = len(time) * len(names), panel.path_size
            summary = mixtures.mixture(moments, self._components, size, work=work).summary(prob)
        else:  # from the same draws as `coefficients`, so that the two agree exactly
            summary = mixtures.of_draws(np.concatenate(beta.to_numpy().mean(axis=2)), prob)
        return tables.long(summary._asdict(), None, time, names)

    def dispersion(self, *, prob: float = 0.9) -> pd.DataFrame:
        """How far a panel's units lie from their norm in the long run: `mean sd lower upper`.

        It is the sd `unit_sd / sqrt(1 - phi^2)`, with a row for each varying coefficient.
        """
        panel = self._panel("dispersion()")
        names = pd.Index(self._design.coefficients, name="coefficient")[panel.varying]
        table = pd.DataFrame(
            mixtures.of_draws(panel.dispersion(self._draws), prob)._asdict(), names
        )
        if len(self._draws.sigma) == 1:  # a point estimate has no spread to report
            table[["sd", "lower", "upper"]] = np.nan
        return table

    def forecast(
        self,
        data: pd.DataFrame | None = None,
        *,
        steps: int | None = None,
        prob: float = 0.9,
        aggregate: bool = False,
        method: str = "individual",
    ) -> pd.DataFrame:
        """The future response: `[unit] time mean sd lower upper`.

        Args:
            data: The future rows' regressors, with or without their times.
            steps: The number of periods, when the formula needs no new regressors.
            prob: The probability of the central interval.
            aggregate: For a panel, forecast the sum over the units that each period has.
            method: For a panel, "population" gives every unit the population's coefficients in
                place of its own. The sd is then the root mean square error of doing so.
        """
        if method not in ("individual", "population"):
            raise ValueError(f"method must be 'individual' or 'population', not {method!r}")
        future, options = build_future(self._design, data, steps=steps), {}
        if aggregate or method == "population":
            self._panel("aggregate" if aggregate else "method='population'")
            options = {"aggregate": bool(aggregate), "from_population": method == "population"}
        summary = self._forecast_mixture(future, **options).summary(prob)
        if aggregate:
            future = dataclasses.replace(future, units=None, wanted=future.wanted.any(axis=0))
        return forecast_table(future, summary)

    def sample_forecast(
        self,
        data: pd.DataFrame | None = None,
        *,
        steps: int | None = None,
        random_seed: int | np.random.Generator | None = None,
    ) -> xr.DataArray:
        """Joint draws of the future response, shaped (chain, draw, [unit,] time).

        The arguments are those of `forecast`. Without `random_seed`, a fit repeats its draws.
        """
        future = build_future(self._design, data, steps=steps)
        seed = self._seed if random_seed is None else settle_seed(random_seed)
        return forecast_array(future, self._forecast_draws(future, seed), self._chains)

    def residuals(self) -> pd.DataFrame:
        """Standardized one-step errors, averaged over the parameters: `[unit] time residual`.

        They are NaN for missing rows, and for the rows that first identify each coefficient.
        """
        draws = mixtures.thin(self._components, 200)

        def work(part: slice) -> Array:
            error, variance = self._likelihood.one_step(draws.take(part))
            return error / np.sqrt(variance)

        mean = gather(work, len(draws.sigma), self._likelihood.path_size).mean(axis=0)
        return tables.long({"residual": mean}, self._design.units, self._design.time)

    def plot(self, *, kind: str = "smoothed", prob: float = 0.9) -> "Figure":
        """Each coefficient's path, with its interval. A panel's units surround their population."""
        from tvpbayes.results.plots import panel as panel_plots
        from tvpbayes.results.plots import series as plots

        if self._design.units is None:
            return plots.paths(self.coefficients(kind=kind, prob=prob), self._design, prob)
        means, population = (
            self._path_summary(kind, prob, 0).mean,
            self.population(kind=kind, prob=prob),
        )
        return panel_plots.units(means, population, self._panel("").varying, self._design, prob)

    def plot_forecast(
        self, data: pd.DataFrame | None = None, *, steps: int | None = None
    ) -> "Figure":
        """A fan chart after the recent rows. The arguments are those of `forecast`."""
        future = build_future(self._design, data, steps=steps)
        return fan_chart(self._design, future, self._forecast_mixture(future))

    def plot_residuals(self) -> "Figure":
        """The residuals over time, their autocorrelations, and their normal quantiles."""
        from tvpbayes.results.plots import series as plots

        return plots.residuals(self.residuals(), self._design)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one NetCDF file, for `tvpbayes.load` and for ArviZ."""
        files.save(path, *self._contents())

    def _contents(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        """What `save` writes: a description, and groups of arrays."""
        raise NotImplementedError

    def _heading(self, how: str) -> list[str]:
        note = ": not the exact likelihood" if self.engine == "approximate" else ""
        rows = tables.describe_rows(self._design)
        return [
            f"{self._model._title}: {self._model.formula}",
            f"{rows}; {how}; {self.engine} engine{note}",
        ]

    @property
    def _chains(self) -> int:
        return 1

    @property
    def _components(self) -> Draws:
        """The draws over which exact moments are averaged."""
        return mixtures.thin(self._draws, self._likelihood.components or len(self._draws.sigma))

    def _paths(self, keep: bool) -> xr.DataArray | None:
        """Draws of beta, if this result has them."""
        return None

    def _panel(self, what: str) -> Any:
        if self._design.units is None:
            raise ValueError(f"{what} is for panels, and this model has one series")
        return self._likelihood

    def _check_path(self, kind: str, steps: int) -> None:
        if kind not in ("smoothed", "filtered"):
            raise ValueError(f"kind must be 'smoothed' or 'filtered', not {kind!r}")
        self._path_time(steps)

    def _path_moments(self, kind: str, steps: int) -> Moments:
        self._check_path(kind, steps)
        return partial(self._likelihood.path_moments, kind=kind, steps=steps)

    def _path_size(self, steps: int) -> int:
        periods = len(self._design.time)
        return self._design.X.size // periods * (periods + steps)

    def _path_summary(self, kind: str, prob: float, steps: int) -> Summary:
        moments = self._path_moments(kind, steps)
        return mixtures.of_moments(moments, self._components, self._path_size(steps), prob)

    def _path_time(self, steps: int) -> pd.Index:
        time = self._design.time
        return time if steps == 0 else time.append(self._design.periods_after(steps))

    def _path_table(self, summary: Summary, steps: int) -> pd.DataFrame:
        design = self._design
        return tables.long(
            summary._asdict(), design.units, self._path_time(steps), design.coefficients
        )

    def _forecast_draws(self, future: Future, seed: int) -> Array:
        draws = self._draws
        if len(draws.sigma) == 1:
            draws = draws.take(np.zeros(_FORECAST_DRAWS, dtype=int))

        def work(part: slice) -> Array:
            rng = generator(seed, FORECASTS, part.start)
            return self._likelihood.draw_forecasts(draws.take(part), future, rng)

        size = self._likelihood.path_size + future.wanted.size
        # Feeding lags back costs Python time in every batch, so those batches are larger.
        return gather(
            work, len(draws.sigma), max(size // 50, future.X.size) if future.feedback else size
        )

    def _forecast_mixture(self, future: Future, **options: Any) -> Mixture:
        if future.feedback:  # products of unknowns are not normal, so only draws will do
            if options.get("from_population"):
                raise ValueError(
                    "with a lagged response, method='population' reaches one step only"
                )
            y = self._forecast_draws(future, self._seed)
            y = np.nansum(y, axis=1) if options.get("aggregate") else y
            return Mixture(y, np.zeros_like(y), np.full(len(y), 1 / len(y)))
        moments = partial(self._likelihood.forecast_moments, future=future, **options)
        size = self._likelihood.path_size
        most = 1000 if size < 50_000 else 200
        return mixtures.mixture(moments, self._components, future.wanted.size, most, work=size)
