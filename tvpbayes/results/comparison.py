"""Posterior probabilities of structures, and averages over them."""

import os
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from tvpbayes.data.design import Future, build_future
from tvpbayes.parallel.batches import generator, settle_seed
from tvpbayes.results import mixtures, tables
from tvpbayes.results.base import FORECASTS, Result
from tvpbayes.results.fit import Fit
from tvpbayes.results.forecasts import fan_chart, forecast_array, forecast_table
from tvpbayes.results.mixtures import Mixture, Summary
from tvpbayes.results.storage import netcdf as files

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A structure less probable than this changes no printed digit of an average, so it is not fitted.
_NEGLIGIBLE = 1e-8


class Comparison(tables.Displayed):
    """Structures with their posterior probabilities. `compare` makes one.

    Averages fit the models when first needed, with the default settings.
    """

    def __init__(
        self,
        models: Mapping[str, Any],
        table: pd.DataFrame,
        method: str,
        seed: int,
        fits: Mapping[str, Result],
    ) -> None:
        self._models, self._table, self._method = dict(models), table, method
        self._seed, self._fits = seed, dict(fits)
        self._design = next(iter(models.values()))._posterior.likelihood.design

    @property
    def table(self) -> pd.DataFrame:
        """Indexed by name, in the order given: `log_evidence error prior probability`."""
        return self._table.copy()

    @property
    def fits(self) -> dict[str, Any]:
        """Each model's fit, by name."""
        return {name: self._fit(name) for name in self._models}

    def coefficients(
        self, *, kind: str = "smoothed", prob: float = 0.9, steps: int = 0
    ) -> pd.DataFrame:
        """Model-averaged paths, with the arguments and columns of `Fit.coefficients`."""
        if not self._share_coefficients():
            raise ValueError("the models differ in their coefficients, so paths cannot be averaged")
        names = self._design.coefficients

        def ordered(fit: Result, arrays: Sequence[Any]) -> list[Any]:
            order = [fit._design.coefficients.index(name) for name in names]
            return [array[..., order] for array in arrays]

        def own_moments(fit: Result) -> Mixture:
            mean, sd = ordered(fit, fit._path_summary(kind, prob, steps)[:2])
            return Mixture(mean[None], sd[None], np.ones(1))

        def components(fit: Result) -> Mixture:
            found = mixtures.mixture(
                fit._path_moments(kind, steps), fit._draws, fit._path_size(steps), 400
            )
            return Mixture._make([*ordered(fit, found[:2]), found.weights])

        limits = map(self._pool(components).quantile, mixtures.tails(prob))
        summary = Summary(*self._pool(own_moments).moments(), *limits)
        time = self._fit(next(iter(self._weights())))._path_time(steps)
        return tables.long(summary._asdict(), self._design.units, time, names)

    def forecast(
        self, data: pd.DataFrame | None = None, *, steps: int | None = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """The model-averaged forecast, with the arguments and columns of `Fit.forecast`."""
        future, mixture = self._forecast_mixture(data, steps)
        return forecast_table(future, mixture.summary(prob))

    def sample_forecast(
        self,
        data: pd.DataFrame | None = None,
        *,
        steps: int | None = None,
        random_seed: int | np.random.Generator | None = None,
    ) -> xr.DataArray:
        """Joint draws as in `Fit.sample_forecast`, each from a structure drawn by probability."""
        seed = self._seed if random_seed is None else settle_seed(random_seed)
        fits = [self._fit(name) for name in self._weights()]
        weights = list(self._weights().values())
        each = np.array(
            [f._forecast_draws(build_future(f._design, data, steps=steps), seed) for f in fits]
        )
        chosen = generator(seed, FORECASTS).choice(len(fits), [each.shape[1]], p=weights)
        future = build_future(self._design, data, steps=steps)
        return forecast_array(future, each[chosen, np.arange(len(chosen))], chains=1)

    def plot(self, *, prob: float = 0.9) -> "Figure":
        """The prior and posterior probabilities, above the model-averaged paths of a series."""
        from tvpbayes.results.plots import series as plots

        drawable = self._design.units is None and self._share_coefficients()
        paths = self.coefficients(prob=prob) if drawable else None
        return plots.comparison(self._table, paths, self._design, prob)

    def plot_forecast(
        self, data: pd.DataFrame | None = None, *, steps: int | None = None
    ) -> "Figure":
        """A fan chart of the model-averaged forecast."""
        return fan_chart(self._design, *self._forecast_mixture(data, steps))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one NetCDF file, with every model's fit, for `tvpbayes.load`."""
        table = {name: ("model", column.to_numpy()) for name, column in self._table.items()}
        datasets = {"comparison": xr.Dataset(table, {"model": list(self._models)})}
        fits = []
        for index, fit in enumerate(self.fits.values()):
            description, groups = (
                fit._contents(whole=False) if isinstance(fit, Fit) else fit._contents()
            )
            fits.append(description)
            datasets |= {f"model_{index}/{name}": group for name, group in groups.items()}
        description = {
            "type": "Comparison",
            "method": self._method,
            "seed": self._seed,
            "fits": fits,
        }
        files.save(path, description, datasets)

    def _fit(self, name: str) -> Any:
        if name not in self._fits:
            rng = generator(self._seed, 1, list(self._models).index(name))
            self._fits[name] = self._models[name].fit(random_seed=rng, progressbar=False)
        return self._fits[name]

    def _weights(self) -> dict[str, float]:
        counted = self._table["probability"][lambda p: p > _NEGLIGIBLE]
        return dict(counted / counted.sum())

    def _pool(self, mixture_of: Callable[[Result], Mixture]) -> Mixture:
        parts = [(mixture_of(self._fit(name)), weight) for name, weight in self._weights().items()]
        scaled = [part._replace(weights=part.weights * weight) for part, weight in parts]
        return Mixture(*map(np.concatenate, zip(*scaled, strict=True)))

    def _forecast_mixture(
        self, data: pd.DataFrame | None, steps: int | None
    ) -> tuple[Future, Mixture]:
        pooled = self._pool(
            lambda fit: fit._forecast_mixture(build_future(fit._design, data, steps=steps))
        )
        return build_future(self._design, data, steps=steps), pooled

    def _share_coefficients(self) -> bool:
        designs = [model._posterior.likelihood.design for model in self._models.values()]
        return len({frozenset(design.coefficients) for design in designs}) == 1

    def _display(self) -> tuple[list[str], pd.DataFrame]:
        basis = (
            "evidence" if self._method == "evidence" else "maximized likelihood (Sarris, eq. 99)"
        )
        title = f"Posterior probabilities of structures for {self._design.response}, by {basis}"
        return [title, tables.describe_rows(self._design)], self._table
