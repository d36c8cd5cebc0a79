"""The findings of a panel: its slopes' structures, and its population."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tvpbayes.data.formula.recipe import INTERCEPT
from tvpbayes.kernels.compiling import Array
from tvpbayes.panel.parts import BITS, OPTIONS
from tvpbayes.panel.predictor import PanelPredictor
from tvpbayes.panel.verdict import panel_rows, panel_verdict
from tvpbayes.parallel.batches import gather, generator
from tvpbayes.results import mixtures, tables
from tvpbayes.results.ensemble import PATHS, Ensemble
from tvpbayes.results.findings import Finding, Findings
from tvpbayes.results.mixtures import Summary
from tvpbayes.series.findings.volatility import volatility

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# Of the population's path. Each takes a draw of every unit's.
_DRAWS = 1000


class PanelFindings(Findings):
    def __init__(self, ensemble: Ensemble) -> None:
        super().__init__(ensemble)
        predictor = ensemble.predictor
        assert isinstance(predictor, PanelPredictor)
        self.predictor = predictor
        self.likelihood = predictor.likelihood

    def rows(self) -> Iterator[Finding]:
        return panel_rows(self.ensemble, self.structures(), self.likelihood.choices.names)

    def verdict(self) -> list[str]:
        if not self.likelihood.flexible:
            return []
        return panel_verdict(self.ensemble, self.structures(), self.likelihood.choices.names)

    def structures(self) -> pd.DataFrame:
        """Give a row for each slope. One that had no choice has what it was given."""
        rows = {}
        for j, name in enumerate(self.design.coefficients):
            if name in self.likelihood.choices.names:
                assert self.ensemble.statistics is not None
                chances = self.ensemble.statistics["structure_probability"].sel(choice=name)
                rows[name] = chances.mean(["chain", "draw"]).to_numpy()
            elif name != INTERCEPT:
                option = 0
                if j in self.likelihood.varying:
                    option += BITS["unit_sd"]
                if j in self.likelihood.drifting:
                    option += BITS["common_sd"]
                rows[name] = np.eye(len(OPTIONS))[option]
        return pd.DataFrame([*rows.values()], pd.Index(rows, name="coefficient"), OPTIONS, float)

    def choices(self) -> pd.DataFrame | None:
        return self.structures() if self.likelihood.choices.names else None

    def unused_parameters(self) -> list[str]:
        table = self.structures().loc[list(self.likelihood.choices.names)]
        alike = table.index[table["differs"] + table["both"] < 0.5]
        elements = self.ensemble.posterior.space.element_names
        return [f"phi[{name}]" for name in alike if f"phi[{name}]" in elements]

    def volatility(self, prob: float) -> pd.DataFrame:
        return volatility(self.ensemble, prob)

    def population(self, kind: str, prob: float, steps: int, centred: bool = False) -> pd.DataFrame:
        self.ensemble.check_path(kind, steps)
        summary = self._population_path(kind, prob, steps, centred)
        if self.likelihood.fixed and kind == "smoothed":
            for whole, intercept in zip(summary, self._mean_intercept(prob, centred), strict=True):
                whole[: len(intercept), 0] = intercept
        time = self.ensemble.path_time(steps)
        return tables.long(summary._asdict(), None, time, self.design.coefficients)

    def map_common_paths(self, reduce: Callable[[Array], Array], most: int) -> Array:
        """The path is the population's. Under fixed effects its intercept is the units' mean."""
        ensemble = self.ensemble
        pivot = self.likelihood.pivot
        draws = mixtures.thin(ensemble.joint_draws, min(most, _DRAWS))

        def work(part: slice) -> Array:
            rng = generator(ensemble.seed, PATHS, part.start)
            units, population = self.predictor.draw_with_population(draws.take(part), rng)
            if not self.likelihood.fixed:
                return reduce(pivot.convert(population, to_centred=False))
            population[..., 0] = np.nanmean(pivot.convert(units, to_centred=False)[..., 0], axis=1)
            return reduce(population)

        return gather(work, len(draws), self.likelihood.path_size)

    def _population_path(self, kind: str, prob: float, steps: int, centred: bool) -> Summary:
        is_mean = self.predictor.norm_is_mean and not self.likelihood.fixed
        if is_mean and kind == "smoothed" and not steps:
            beta = self.ensemble.path_draws(centred)
            if beta is not None:  # which then agrees with the units' paths exactly
                return mixtures.of_draws(beta.mean(axis=1), prob)
        moments = partial(
            self.predictor.population_moments, kind=kind, steps=steps, centred=centred
        )
        size = (len(self.design.time) + steps) * len(self.design.coefficients)
        work = self.likelihood.path_size
        return mixtures.mixture(moments, self.ensemble.components, size, work=work).summary(prob)

    def _mean_intercept(self, prob: float, centred: bool) -> Summary:
        """Summarize the mean of the units' own intercepts, since fixed effects have no norm."""
        weights = np.eye(1, len(self.design.coefficients))
        if centred:
            weights = weights + self.likelihood.pivot.at[..., None, :]
        means = self.ensemble.map_paths(
            lambda beta: np.nanmean((beta * weights).sum(axis=-1), axis=1), 1000
        )
        return mixtures.of_draws(means, prob)

    def dispersion(self, prob: float) -> pd.DataFrame:
        names = pd.Index(self.design.coefficients, name="coefficient")[self.likelihood.varying]
        summary = mixtures.of_draws(self.predictor.dispersion(self.ensemble.draws), prob)
        table = pd.DataFrame(summary._asdict(), names)
        if len(self.ensemble.draws) == 1:  # a point estimate has no spread to report
            table[["sd", "lower", "upper"]] = np.nan
        return table

    def forecast_options(self, aggregate: bool, from_population: bool) -> dict[str, bool]:
        if from_population and self.likelihood.fixed:
            raise ValueError("fixed effects have no population, so use method='individual'")
        return {"aggregate": aggregate, "from_population": from_population}

    def plottable(self) -> Sequence[str]:
        return list(self.design.recipe.names)

    def plot_paths(self, kind: str, prob: float, names: Sequence[str], ax: Any) -> "Figure":
        from tvpbayes.results.plots import fits

        units = self.ensemble.path_summary(kind, prob, 0, centred=True).mean
        population = self.population(kind, prob, 0, centred=True)
        varying = self.likelihood.varying
        pivot = self.likelihood.pivot
        return fits.units(units, population, varying, self.design, kind, prob, pivot, names, ax)
