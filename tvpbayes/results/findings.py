"""What a fit has found. Each kind of model answers the questions that apply to it."""

from collections.abc import Callable, Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import numpy as np
import pandas as pd
import xarray as xr

from tvpbayes.kernels.compiling import Array
from tvpbayes.results.ensemble import Ensemble

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_DRAWS = 600


class Finding(NamedTuple):
    """A row of `Fit.findings`: how probable a claim is, or a quantity with its 90% interval."""

    subject: str
    finding: str
    probability: float = np.nan
    value: float = np.nan
    lower: float = np.nan
    upper: float = np.nan

    @classmethod
    def of_draws(cls, subject: str, finding: str, draws: Array) -> "Finding":
        median, lower, upper = np.quantile(draws, [0.5, 0.05, 0.95])
        return cls(subject, finding, value=median, lower=lower, upper=upper)


def course(subject: str, path: Array) -> Iterator[Finding]:
    """Give the average and the two ends of a path, which is (draws, observed periods)."""
    yield Finding.of_draws(subject, "average", path.mean(axis=1))
    yield Finding.of_draws(subject, "first value", path[:, 0])
    yield Finding.of_draws(subject, "last value", path[:, -1])


class Findings:
    """The findings of one series whose model chooses no structure.

    The methods that `Fit` has too are described there. Those that do not apply say why.
    """

    def __init__(self, ensemble: Ensemble) -> None:
        self.ensemble = ensemble
        self.design = ensemble.design

    def rows(self) -> Iterator[Finding]:
        """List the findings."""
        pivot = self.ensemble.likelihood.pivot
        paths = self.ensemble.map_paths(lambda beta: pivot.convert(beta, to_centred=True), _DRAWS)
        for j, name in enumerate(self.design.coefficients):
            yield from course(name, paths[:, self.design.observed, j])

    def verdict(self) -> list[str]:
        """Word the findings, in a sentence a line."""
        return []

    def cautions(self) -> list[str]:
        """Word what someone who uses only the fit's forecasts should know of it."""
        return self.ensemble.residual_doubts

    def unimportant(self) -> list[str]:
        """Name the terms that a printed table and a plot leave out."""
        return self.ensemble.likely_absent

    def unused_parameters(self) -> list[str]:
        """Name the parameters' elements that have no say in most draws, and follow their prior."""
        return []

    def map_common_paths(self, reduce: Callable[[Array], Array], most: int) -> Array:
        """Reduce joint draws of the path that `derive` reads, (D, T, k), as `map_paths` does."""
        return self.ensemble.map_paths(reduce, most)

    def choices(self) -> pd.DataFrame | None:
        """Give the columns of `structures` that were on offer, or None if there was no choice."""
        return None

    def break_dates(self) -> Array | None:
        """Give each period's probability of each term's largest jump, (T, terms), for a plot."""
        return None

    def more_draws(self) -> xr.Dataset:
        """Draw any variables of `to_pymc()` that a fit does not keep."""
        return xr.Dataset()

    def check_long_run(self, name: str) -> None:
        """Raise if the formula is known to give a wrong long-run effect of this regressor."""

    def plottable(self) -> Sequence[str]:
        """Name what `plot_paths` can draw. A seasonal term is one curve."""
        return list(self.design.recipe.groups)

    def plot_paths(self, kind: str, prob: float, names: Sequence[str], ax: Any) -> "Figure":
        from tvpbayes.results.plots import fits

        table = self.ensemble.plot_table(kind, prob)
        return fits.paths(table, self.design, kind, prob, self.ensemble.likelihood.pivot, names, ax)

    def structures(self) -> pd.DataFrame:
        _only_for_sarris("structures()")

    def components(self, prob: float) -> pd.DataFrame:
        _only_for_sarris("components()")

    def sensitivity(self) -> pd.DataFrame:
        _only_for_sarris("sensitivity()")

    def breaks(self) -> pd.DataFrame:
        _only_for_sarris("breaks()")

    def regimes(self, prob: float) -> pd.DataFrame:
        _only_for_sarris("regimes()")

    def volatility(self, prob: float) -> pd.DataFrame:
        _only_for_sarris("volatility()")

    def checks(self) -> pd.DataFrame:
        self.ensemble.series("checks()")
        _only_for_sarris("checks()")

    def population(self, kind: str, prob: float, steps: int) -> pd.DataFrame:
        _only_for_panels("population()")

    def dispersion(self, prob: float) -> pd.DataFrame:
        _only_for_panels("dispersion()")

    def forecast_options(self, aggregate: bool, from_population: bool) -> dict[str, bool]:
        """Give the keywords for the predictor's `forecast_moments`."""
        if aggregate:
            _only_for_panels("aggregate")
        if from_population:
            _only_for_panels("method='population'")
        return {}


def _only_for_sarris(what: str) -> NoReturn:
    raise ValueError(f"{what} is for fits of Sarris, such as the search of one series")


def _only_for_panels(what: str) -> NoReturn:
    raise ValueError(f"{what} is for panels, and this model has one series")
