"""What Bayesian and maximum-likelihood fits share: paths, forecasts, residuals and plots."""

import os
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from tvpbayes.core.batches import gather, generator, settle_seed
from tvpbayes.core.posterior import Posterior
from tvpbayes.core.space import Draws
from tvpbayes.data.calendar import coordinate
from tvpbayes.data.future import Future
from tvpbayes.kernels.compiling import Array
from tvpbayes.results import files, mixtures, tables
from tvpbayes.results.mixtures import Mixture, Moments, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Each use of a fit's seed has its own stream.
PATHS, REPLICATES, FORECASTS, REFITS = range(1, 5)
_FORECAST_DRAWS = 4000


class Result(tables.Displayed):
    """A model with one or many parameter sets."""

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

    def forecast(
        self, data: pd.DataFrame | None = None, *, steps: int | None = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """The future response: `[unit] time mean sd lower upper`.

        Args:
            data: The future rows' regressors, with or without their times.
            steps: The number of periods, when the formula needs no new regressors.
            prob: The probability of the central interval.
        """
        future = self._design.future(data, steps=steps)
        return forecast_table(future, self._forecast_mixture(future).summary(prob))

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
        future = self._design.future(data, steps=steps)
        seed = self._seed if random_seed is None else settle_seed(random_seed)
        return forecast_array(future, self._forecast_draws(future, seed), self._chains)

    def residuals(self) -> pd.DataFrame:
        """Standardized one-step errors, averaged over the parameters: `[unit] time residual`.

        They are NaN for missing rows, and for the rows that first identify each coefficient.
        """
        draws = mixtures.thin(self._draws, 200)

        def work(part: slice) -> Array:
            error, variance = self._likelihood.one_step(draws.take(part))
            return error / np.sqrt(variance)

        mean = gather(work, len(draws.sigma), self._likelihood.path_size).mean(axis=0)
        return tables.long({"residual": mean}, self._design.units, self._design.time)

    def plot(self, *, kind: str = "smoothed", prob: float = 0.9) -> "Figure":
        """Each coefficient's path, with its interval."""
        from tvpbayes.results import plots

        return plots.paths(self.coefficients(kind=kind, prob=prob), self._design, prob)

    def plot_forecast(
        self, data: pd.DataFrame | None = None, *, steps: int | None = None
    ) -> "Figure":
        """A fan chart after the recent rows. The arguments are those of `forecast`."""
        future = self._design.future(data, steps=steps)
        return fan_chart(self._design, future, self._forecast_mixture(future))

    def plot_residuals(self) -> "Figure":
        """The residuals over time, their autocorrelations, and their normal quantiles."""
        from tvpbayes.results import plots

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

    def _path_moments(self, kind: str, steps: int) -> Moments:
        if kind not in ("smoothed", "filtered"):
            raise ValueError(f"kind must be 'smoothed' or 'filtered', not {kind!r}")
        self._path_time(steps)
        return partial(self._likelihood.path_moments, kind=kind, steps=steps)

    def _path_size(self, steps: int) -> int:
        periods = len(self._design.time)
        return self._design.X.size // periods * (periods + steps)

    def _path_summary(self, kind: str, prob: float, steps: int) -> Summary:
        moments = self._path_moments(kind, steps)
        return mixtures.of_moments(moments, self._draws, self._path_size(steps), prob)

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

        return gather(work, len(draws.sigma), self._likelihood.path_size + future.wanted.size)

    def _forecast_mixture(self, future: Future) -> Mixture:
        if future.feedback:  # products of unknowns are not normal, so only draws will do
            y = self._forecast_draws(future, self._seed)
            return Mixture(y, np.zeros_like(y), np.full(len(y), 1 / len(y)))
        moments = partial(self._likelihood.forecast_moments, future=future)
        size = self._likelihood.path_size
        most = 1000 if size < 50_000 else 200
        return mixtures.mixture(moments, self._draws, future.wanted.size, most, work=size)


def forecast_table(future: Future, summary: Summary) -> pd.DataFrame:
    table = tables.long(summary._asdict(), future.units, future.time)
    return table[future.wanted.ravel()].reset_index(drop=True)


def forecast_array(future: Future, y: Array, chains: int) -> xr.DataArray:
    asked = future.wanted.reshape(-1, len(future.time)).any(axis=0)
    coords: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(len(y) // chains)}
    if future.units is not None:
        coords["unit"] = coordinate(future.units)
    coords["time"] = coordinate(future.time)[asked]
    values = y[..., asked]
    return xr.DataArray(
        values.reshape(chains, -1, *values.shape[1:]), coords, list(coords), name="y"
    )


def fan_chart(design: Any, future: Future, mixture: Mixture) -> "Figure":
    from tvpbayes.results import plots

    return plots.fan(
        {p: forecast_table(future, mixture.summary(p)) for p in (0.9, 0.7, 0.5)}, design
    )
