"""Arrays as labelled DataFrames, and DataFrames as text."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tvpbayes.data.design import Design, Future
from tvpbayes.data.timeline.calendar import coordinate
from tvpbayes.kernels.compiling import Array

_MOST_TERMS = 12


def long(
    columns: Mapping[str, Array],
    units: pd.Index | None,
    time: pd.Index,
    coefficients: Sequence[str] | None = None,
) -> pd.DataFrame:
    """One row for each cell of arrays shaped ([units,] time[, coefficients])."""
    axes = {"unit": units, "time": time, "coefficient": coefficients}
    present = {name: pd.Index(axis) for name, axis in axes.items() if axis is not None}
    positions = np.indices([len(axis) for axis in present.values()]).reshape(len(present), -1)
    labels = {
        name: axis.take(at) for (name, axis), at in zip(present.items(), positions, strict=True)
    }
    return pd.DataFrame({**labels, **{name: value.ravel() for name, value in columns.items()}})


def wide(design: Design, paths: Array) -> pd.DataFrame:
    """Coefficient paths with a column for each coefficient."""
    index = design.time.rename("time")
    if design.units is not None:
        index = pd.MultiIndex.from_product([design.units, index], names=["unit", "time"])
    return pd.DataFrame(paths.reshape(len(index), -1), index, list(design.coefficients))


def label(time: Any) -> str:
    """A time as people write it."""
    return str(time).removesuffix(" 00:00:00")


def short_formula(design: Design) -> str:
    """Give the formula, less the middle of one that is too long for a title."""
    terms = design.formula.split(" + ")
    if len(terms) <= _MOST_TERMS:
        return design.formula
    return " + ".join([*terms[:3], "...", *terms[-2:]])


def describe_regression(design: Design) -> str:
    if design.family != "gaussian":
        trials = "" if design.trials_column is None else f" out of {design.trials_column}"
        return f"{short_formula(design)}, {design.family}{trials}"
    weighted = "" if design.weight_column is None else f", weighted by {design.weight_column}"
    return short_formula(design) + weighted


def describe_rows(design: Design) -> str:
    """Such as "100 observed rows, 1871 to 1970"."""
    units = "" if design.units is None else f" of {len(design.units):,} units"
    first = label(design.time[0])
    last = label(design.time[-1])
    return f"{int(design.observed.sum()):,} observed rows{units}, {first} to {last}"


def number(value: float) -> str:
    """Four significant digits, or two decimals for large numbers such as a log evidence."""
    return f"{value:.2f}" if 100 <= abs(value) < 1e9 else f"{value:.4g}"


def p_value(p: float) -> str:
    return "< 0.001" if p < 0.001 else f"{p:.3f}"


def forecast_table(future: Future, forecast: Any, prob: float) -> pd.DataFrame:
    """Summarize the wanted cells of a `Mixture`, or of anything that answers like one."""
    columns = forecast.summary(prob)._asdict() | {"median": forecast.median()}
    table = long(columns, future.units, future.time)
    return table[future.wanted.ravel()].reset_index(drop=True)


def forecast_array(future: Future, y: Array, chains: int) -> xr.DataArray:
    asked = future.wanted.reshape(-1, len(future.time)).any(axis=0)
    coords: dict[str, Any] = {"chain": np.arange(chains), "draw": np.arange(len(y) // chains)}
    if future.units is not None:
        coords["unit"] = coordinate(future.units)
    coords["time"] = coordinate(future.time)[asked]
    values = y.reshape(chains, -1, *y.shape[1:])[..., asked]
    return xr.DataArray(values, coords, list(coords), name="y")
