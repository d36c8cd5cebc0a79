"""A response that the formula transforms, such as `log(y)`, back in the units of the data."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from tvpbayes.data.design import Design, Future
from tvpbayes.data.formula.expressions import called
from tvpbayes.data.formula.undo import invert
from tvpbayes.kernels.compiling import Array
from tvpbayes.results.mixtures import Mixture, Summary

_UNDO_LOG: dict[str, Callable[[Array], Array]] = {
    "log": np.exp,
    "log1p": np.expm1,
    "log2": np.exp2,
    "log10": lambda x: 10.0**x,
}


def read_units(units: str) -> bool:
    """Check a user's `units`, and tell whether they are the data's."""
    if units not in ("response", "data"):
        raise ValueError(f"units must be 'response' or 'data', not {units!r}")
    return units == "data"


def without_log(design: Design) -> tuple[str, Callable[[Array], Array]]:
    """Name what is inside the response's log, with the map to it. Any other response stays."""
    undo = _UNDO_LOG.get(called(design.recipe.response.tree()))
    inside = re.fullmatch(r"[\w.]+\((.*)\)", design.response)
    return (inside[1].strip("`"), undo) if undo and inside else (design.response, np.asarray)


class Undo:
    """From the response to its column; or, for the log of several columns, to what is inside it."""

    def __init__(self, design: Design) -> None:
        self.design = design
        self.name, self.function = without_log(design)
        self.inverse = None
        response = design.recipe.response
        if len(response.columns) > 1 and self.name == design.response:
            raise ValueError(
                f"{design.response} is made of several columns, so it has no units but its own"
            )
        if len(response.columns) == 1 and self.name != response.columns[0]:
            self.name = response.columns[0]
            self.inverse = invert(response, self.name)

    @property
    def is_cumulative(self) -> bool:
        """Tell whether each value builds on earlier ones, as after a difference."""
        return self.inverse is not None and self.inverse.lookback > 0

    def sample(self) -> Array:
        """Give the observed values, shaped like the design's `y`."""
        if self.inverse is None:
            return self.function(self.design.y)
        return self.design.table().numbers(self.name).reshape(self.design.y.shape)

    def of_future(self, future: Future, y: Array) -> Array:
        """Undo some draws of the response, (D, [N,] H)."""
        if self.inverse is None:
            with np.errstate(over="ignore"):
                return self.function(y)
        units = self.design.units
        lookback = self.inverse.lookback
        y = y[:, None] if units is None else y
        known = np.atleast_2d(self.sample())[:, len(self.design.time) - lookback :]
        if units is not None:
            known = np.vstack([known, np.nan * known[:1]])[units.get_indexer(future.units)]
        levels = np.full((*y.shape[:-1], lookback + y.shape[-1]), np.nan)
        levels[..., :lookback] = known
        table = replace(self.design.table(), units=y.shape[1])
        for step in range(y.shape[-1]):
            period = lookback + step
            self.inverse.fill(levels[..., : period + 1], period, y[..., step], table)

        levels = levels[..., lookback:].reshape(len(y), *future.wanted.shape)
        if np.isnan(levels[:, future.wanted]).any():
            raise ValueError(
                f"Each forecast of {self.name} builds on the values before it, and one of those "
                "is missing. Forecast every period from the last that has one."
            )
        return levels


class InDataUnits:
    """A forecast that has been undone. It answers like the `Mixture` that it comes from."""

    def __init__(self, undo: Undo, future: Future, forecast: Any, draws: Array) -> None:
        self.undo = undo
        self.future = future
        self.forecast = forecast
        levels = undo.of_future(future, draws)
        self.drawn = Mixture.equal(levels, np.zeros_like(levels))

    def moments(self) -> tuple[Array, Array]:
        return self.drawn.moments()

    def bulk(self) -> Array:
        return self.drawn.bulk()

    def median(self) -> Array:
        if self.undo.is_cumulative:
            return np.median(self.drawn.means, axis=0)
        return self.undo.of_future(self.future, self.forecast.median()[None])[0]

    def summary(self, prob: float) -> Summary:
        """The limits are the response's own, undone, unless each value builds on others."""
        if self.undo.is_cumulative:
            return self.drawn.summary(prob)
        limits = self.undo.of_future(self.future, np.array(self.forecast.summary(prob)[2:]))
        return Summary(*self.moments(), *np.sort(limits, axis=0))
