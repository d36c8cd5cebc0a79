"""Forecasts as tables, arrays and fan charts, for fits and comparisons alike."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from tvpbayes.data.design import Design, Future
from tvpbayes.data.timeline.calendar import coordinate
from tvpbayes.kernels.compiling import Array
from tvpbayes.results import tables
from tvpbayes.results.mixtures import Mixture, Summary

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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


def fan_chart(design: Design, future: Future, mixture: Mixture) -> "Figure":
    from tvpbayes.results.plots import series

    return series.fan(
        {p: forecast_table(future, mixture.summary(p)) for p in (0.9, 0.7, 0.5)}, design
    )
