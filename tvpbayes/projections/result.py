"""An impulse response by local projections."""

import os
from collections.abc import Mapping
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from tvpbayes.data.names import listing
from tvpbayes.kernels.compiling import Array
from tvpbayes.results import tables
from tvpbayes.results.display import Displayed
from tvpbayes.results.effects.derived import quantiles
from tvpbayes.results.fit import Fit
from tvpbayes.results.least_squares import LeastSquares
from tvpbayes.results.marks import fault_lines, marking
from tvpbayes.results.storage import netcdf
from tvpbayes.results.words import doubting, grade
from tvpbayes.var.responses import labelled, positions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_DRAWS = 4000


@marking
class LocalProjections(Displayed):
    """The response to a shock of one unit, at each date and horizon. `local_projections` makes it.

    Attributes:
        fits: The search at each horizon.
    """

    def __init__(
        self, fits: Mapping[int, Fit], response: str, shock: str, cumulative: bool
    ) -> None:
        self.fits = dict(fits)
        self._response = response
        self._shock = shock
        self._cumulative = cumulative
        self._design = fits[0].ensemble.design
        self._surprise = self._design.coefficients[1]

    @property
    def faults(self) -> list[str]:
        """The signs that some horizon has not converged. Every table and plot then has a mark."""
        return [f"at horizon {h}, {x}" for h, fit in self.fits.items() for x in fit.faults]

    def responses(self, at: Any = None, *, prob: float = 0.9) -> pd.DataFrame:
        """The response to a shock at some dates: `time horizon median lower upper`.

        Args:
            at: A time or several. By default the last.
            prob: The probability of the central interval at each horizon.
        """
        dates = positions(self._design.time, at)
        summaries = np.stack([quantiles(x[:, dates], prob) for x in self._slopes], axis=-1)
        axes = {"time": self._design.time[dates], "horizon": list(self.fits)}
        return labelled(axes, dict(zip(("median", "lower", "upper"), summaries, strict=True)))

    def average(self, *, prob: float = 0.9) -> pd.DataFrame:
        """The response averaged over the sample, by horizon: `median lower upper least_squares se`.

        The last two are the constant slope of least squares, and its Newey-West standard error.
        """
        rows = []
        for fit, slopes in zip(self.fits.values(), self._slopes, strict=True):
            design = fit.ensemble.design
            j = design.coefficients.index(self._surprise)
            constant = LeastSquares.of(design)
            variance = constant.newey_west_cov(2 * fit.model.definition.overlap)[j, j]
            ours = quantiles(slopes[:, design.observed].mean(axis=1), prob)
            rows.append([*ours, constant.coefficients[j], np.sqrt(variance)])
        columns = ["median", "lower", "upper", "least_squares", "se"]
        return pd.DataFrame(rows, self._horizons, columns)

    def structures(self) -> pd.DataFrame:
        """The posterior probability of each structure of the shock's slope, by horizon."""
        rows = [fit.structures().loc[self._surprise].drop("trend") for fit in self.fits.values()]
        return pd.DataFrame(rows, self._horizons)

    def plot(self, at: Any = None, *, prob: float = 0.9) -> "Figure":
        """The responses beside those of least squares, above the probability that each moves.

        By default it shows the last date, and the first and the middle too if some horizon
        probably moves.
        """
        from tvpbayes.projections import plots

        moves = 1 - self.structures()["constant"]
        if at is None and grade(moves.max()) > 0:
            rows = np.flatnonzero(self._design.observed)
            at = self._design.time[rows[[0, len(rows) // 2, -1]]]
        constant = self.average()["least_squares"]
        return plots.responses(self.responses(at, prob=prob), constant, moves, self._title, prob)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one NetCDF file, for `tvpbayes.load`."""
        descriptions = []
        arrays: dict[str, xr.Dataset] = {}
        for horizon, fit in self.fits.items():
            description, groups = fit.ensemble.contents(whole=False)
            descriptions.append(description)
            arrays |= {f"horizon_{horizon}/{name}": group for name, group in groups.items()}
        settings = {
            "response": self._response,
            "shock": self._shock,
            "cumulative": self._cumulative,
        }
        netcdf.save(path, {"type": "LocalProjections", "fits": descriptions, **settings}, arrays)

    @cached_property
    def _slopes(self) -> list[Array]:
        """Draw the shock's slope at each horizon, (D, T)."""
        slopes = []
        for fit in self.fits.values():
            fit.ensemble.keeps_paths = False  # the other coefficients are most of them
            j = fit.ensemble.design.coefficients.index(self._surprise)
            slopes.append(fit.ensemble.map_paths(partial(np.take, indices=j, axis=-1), _MOST_DRAWS))
        return slopes

    @property
    def _horizons(self) -> pd.Index:
        return pd.Index(list(self.fits), name="horizon")

    @property
    def _title(self) -> str:
        kind = "Cumulative response" if self._cumulative else "Response"
        return f"{kind} of {self._response} to a unit rise in {self._shock}"

    def caption(self) -> list[str]:
        """The lines above the printed table."""
        lines = [f"{self._title}, by local projections", tables.describe_rows(self._design)]
        lines += fault_lines(self.faults)
        return [*lines, "Averages over the sample, 90% intervals, and the probability of drift"]

    def _display(self) -> tuple[list[str], pd.DataFrame]:
        moves = (1 - self.structures()["constant"]).map("{:.2f}".format)
        return self.caption(), self.average().assign(moves=moves)

    def _remarks(self) -> list[str]:
        grades = pd.Series(0, self._horizons)
        for horizon, still in self.structures()["constant"].items():
            with doubting(self.fits[horizon].faults):
                grades[horizon] = grade(1 - still)
        lines = [""]
        for level, claim in ((2, "moves over time"), (1, "probably moves over time")):
            horizons = grades.index[grades == level]
            if len(horizons):
                lines.append(f"The response {claim} at horizon {listing(horizons, most=13)}.")
        if grades.max() > 0:
            return [*lines, "Compare dates with responses(at=[...]) or plot()."]
        return [*lines, "At no horizon is it probable that the response moves over time."]
