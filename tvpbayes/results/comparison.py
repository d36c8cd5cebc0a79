"""Posterior probabilities of structures, and averages over them."""

from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from tvpbayes.data.design import Future, Table, build_future
from tvpbayes.data.names import listing
from tvpbayes.inference.evidence import Integral
from tvpbayes.inference.quadrature import Tabulated
from tvpbayes.inference.runs import Run, Settings
from tvpbayes.kernels.compiling import Array
from tvpbayes.parallel.batches import generator, settle_seed
from tvpbayes.results import mixtures, residuals, tables
from tvpbayes.results.base import ModelResult, Result
from tvpbayes.results.definition import Defined
from tvpbayes.results.ensemble import FORECASTS, Contents, Ensemble, Mixed
from tvpbayes.results.fit import Sampled
from tvpbayes.results.mixtures import Mixture, Moments, Summary
from tvpbayes.results.units import read_units

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# A structure less probable than this changes no printed digit of an average, so it is not fitted.
_NEGLIGIBLE = 1e-8


class Averaged(Mixed):
    """The ensembles of several models, mixed by the probabilities in `table`."""

    def __init__(
        self,
        models: Mapping[str, Defined],
        table: pd.DataFrame,
        method: str,
        seed: int,
        fits: Mapping[str, ModelResult | Integral],
    ) -> None:
        self.models = dict(models)
        self.table = table
        self.method = method
        self.seed = seed
        self._fits = dict(fits)
        self._last: dict[tuple[str, float, int], Summary] = {}  # a table is often plotted next
        designs = [model.definition.design for model in models.values()]
        self.design = designs[0]
        self.share_coefficients = len({frozenset(design.coefficients) for design in designs}) == 1

    def fit(self, name: str) -> ModelResult:
        found = self._fits[name]
        if not isinstance(found, ModelResult):
            found = self._fits[name] = self._drawn(name, found)
        return found

    def _drawn(self, name: str, integral: Integral) -> ModelResult:
        """Draw a model's fit from the work that gave its evidence, or else fit it afresh."""
        model = self.models[name]
        rng = generator(self.seed, 1, list(self.models).index(name))
        posterior = model.definition.posterior
        options = model.definition.sampler_options
        if not posterior.space.latents:
            method = "exact" if isinstance(integral, Tabulated) else "auto"
            seed = settle_seed(rng)
            settings = Settings(1000, 4, method, options)
            draws, statistics = integral.draws(posterior, settings, generator(seed))
            run = Run.of(posterior.space, draws, settings.chains, statistics)
            if not run.faults():
                return Sampled(model, posterior, run, settings, seed).announced()
        return model.fit(random_seed=rng, progressbar=False)

    def parts(self) -> dict[Ensemble, float]:
        """Give the models' fits that are not negligible, with their weights."""
        counted = self.table["probability"][lambda p: p > _NEGLIGIBLE]
        return {self.fit(name).ensemble: p for name, p in (counted / counted.sum()).items()}

    def pool(self, mixture_of: Callable[[Ensemble], Mixture]) -> Mixture:
        parts = [(mixture_of(part), weight) for part, weight in self.parts().items()]
        scaled = [part._replace(weights=part.weights * weight) for part, weight in parts]
        return Mixture(*map(np.concatenate, zip(*scaled, strict=True)))

    def _average(
        self,
        summary_of: Callable[[Ensemble], Summary],
        moments_of: Callable[[Ensemble], Moments],
        arranged: Callable[[Ensemble, Array], Array],
        prob: float,
        steps: int = 0,
    ) -> Summary:
        """Means and sds follow from each model's own, and limits from pooled components."""

        def own_moments(fit: Ensemble) -> Mixture:
            mean, sd = (arranged(fit, part[None]) for part in summary_of(fit)[:2])
            return Mixture(mean, sd, np.ones(1))

        def components(fit: Ensemble) -> Mixture:
            means, sds, weights = mixtures.mixture(
                moments_of(fit), fit.draws, fit.path_size(steps), 400
            )
            return Mixture(arranged(fit, means), arranged(fit, sds), weights)

        limits = self.pool(components).summary(prob)[2:]
        return Summary(*self.pool(own_moments).moments(), *limits)

    def path_summary(self, kind: str, prob: float, steps: int) -> Summary:
        if not self.share_coefficients:
            raise ValueError(
                "the models differ in their coefficients, so paths cannot be averaged; see "
                "contributions(), or each model's own in fits"
            )
        if (kind, prob, steps) not in self._last:
            names = self.design.coefficients
            found = self._average(
                lambda fit: fit.path_summary(kind, prob, steps),
                lambda fit: fit.path_moments(kind, steps),
                lambda fit, values: _columns(values, fit.design.coefficients, names),
                prob,
                steps,
            )
            self._last = {(kind, prob, steps): found}
        return Summary(*map(np.copy, self._last[kind, prob, steps]))

    def fitted_summary(self, prob: float) -> Summary:
        return self._average(
            lambda fit: fit.fitted_summary(prob),
            lambda fit: fit.fitted_moments,
            lambda _, values: values,
            prob,
        )

    @property
    def input_names(self) -> tuple[str, ...]:
        each = (model.definition.design.term_names for model in self.models.values())
        return tuple(dict.fromkeys(name for names in each for name in names))

    def contribution_summary(self, prob: float) -> Summary:
        return self._average(
            lambda fit: fit.contribution_summary(prob),
            lambda fit: fit.contribution_moments,
            lambda fit, values: _columns(values, fit.input_names, self.input_names),
            prob,
        )

    def forecast(self, data: Any, steps: int | None) -> tuple[Future, Mixture]:
        pooled = self.pool(lambda part: part.forecast(data, steps)[1])
        return build_future(self.design, data, steps), pooled

    def forecast_draws(self, data: Any, steps: int | None, seed: int) -> Array:
        parts = self.parts()
        each = np.array([part.forecast_draws(data, steps, seed) for part in parts])
        chosen = generator(seed, FORECASTS).choice(len(parts), [each.shape[1]], p=[*parts.values()])
        return each[chosen, np.arange(len(chosen))]

    def caption(self) -> list[str]:
        basis = "evidence" if self.method == "evidence" else "maximized likelihood (Sarris, eq. 99)"
        title = f"Posterior probabilities of structures for {self.design.response}, by {basis}"
        return [title, tables.describe_rows(self.design)]

    def remarks(self) -> list[str]:
        likelihoods = [model.definition.posterior.likelihood for model in self.models.values()]
        plain = all(likelihood.has_plain_errors for likelihood in likelihoods)
        unit_noise = all(x.definition.keywords.get("noise") == "unit" for x in self.models.values())
        likeliest_first = self.table["probability"].sort_values(ascending=False).index
        designs = [self.models[name].definition.design for name in likeliest_first]
        fullest = max(designs, key=lambda design: len(design.coefficients))
        if not plain:
            return []
        faults = residuals.faults(fullest, unit_noise)
        if not faults:
            return []
        what = "drift" if fullest.units is None else "slopes that differ or drift"
        return [
            f"The least-squares residuals are {listing(faults)}. "
            f"Such errors can pass for {what}: search tells the two apart."
        ]

    def contents(self, whole: bool = False) -> Contents:
        table = {name: ("model", column.to_numpy()) for name, column in self.table.items()}
        datasets = {"comparison": xr.Dataset(table, {"model": list(self.models)})}
        fits = []
        for index, name in enumerate(self.models):
            description, groups = self.fit(name).ensemble.contents(whole=False)
            fits.append(description)
            datasets |= {f"model_{index}/{key}": group for key, group in groups.items()}
        own = {"type": "Comparison", "method": self.method, "seed": self.seed, "fits": fits}
        return own, datasets


def _columns(values: Array, own: Sequence[str], wanted: Sequence[str]) -> Array:
    """The `wanted` ones along the last axis, with zeros for those that a model lacks."""
    padded = np.concatenate([values, np.zeros_like(values[..., :1])], axis=-1)
    return padded[..., [own.index(name) if name in own else -1 for name in wanted]]


class Comparison(Result):
    """Structures with their posterior probabilities. `compare` makes one.

    Its paths and forecasts are averages over the structures, and each joint draw comes from one
    structure. Averages draw from the models when first needed, reusing the evidence's work.
    """

    ensemble: Averaged

    @property
    def table(self) -> pd.DataFrame:
        """Indexed by name, in the order given: `log_evidence error prior probability`."""
        return self.ensemble.table.copy()

    @property
    def fits(self) -> dict[str, Any]:
        """Each model's fit, by name."""
        return {name: self.ensemble.fit(name) for name in self.ensemble.models}

    def forecast(
        self,
        data: Table | None = None,
        *,
        steps: int | None = None,
        prob: float = 0.9,
        units: str = "response",
    ) -> pd.DataFrame:
        """The model-averaged forecast, with the arguments and columns of `Fit.forecast`."""
        forecast: Any
        future, forecast = self.ensemble.forecast(data, steps)
        if read_units(units):
            forecast = self._in_data_units(future, forecast, data, steps)
        return self._forecast_table(future, forecast, prob)

    def plot(self, *, kind: str = "smoothed", prob: float = 0.9) -> "Figure":
        """The prior and posterior probabilities, above the model-averaged paths of a series."""
        from tvpbayes.results.plots import fits

        drawable = self._design.units is None and self.ensemble.share_coefficients
        paths = self.coefficients(kind=kind, prob=prob) if drawable else None
        return fits.comparison(self.ensemble.table, paths, self._design, kind, prob)

    def _display(self) -> tuple[list[str], pd.DataFrame]:
        return self.ensemble.caption(), self.ensemble.table
