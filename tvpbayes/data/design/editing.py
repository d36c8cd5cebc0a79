"""New tables from a design's own: with another response, or with more rows."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tvpbayes.data.design.new_rows import new_columns, new_times, new_units, stack
from tvpbayes.data.design.placement import check_table
from tvpbayes.data.formula.undo import invert, restore_column
from tvpbayes.data.names import listing
from tvpbayes.data.timeline.calendar import show

if TYPE_CHECKING:
    from tvpbayes.data.design.build import Design


def replace_response(design: Design, y: np.ndarray) -> pd.DataFrame:
    """See `Design.with_response`."""
    y = np.asarray(y, dtype=float)
    if y.shape != design.y.shape:
        raise ValueError(f"y must have shape {design.y.shape}, not {y.shape}.")
    recipe = design._recipe
    inverse = invert(recipe.response, recipe.response_column)
    column = restore_column(inverse, np.atleast_2d(y), design._grid(), recipe.state)
    frame = design.frame.copy()
    frame[inverse.column] = column.ravel()[design._layout.cells]
    return frame


def append_rows(design: Design, new_rows: pd.DataFrame) -> pd.DataFrame:
    """See `Design.with_rows`."""
    check_table(new_rows)
    time, unit = design.time_column, design.unit_column
    names = [name for name in design.frame.columns if name != time]
    new = new_columns(new_rows, names, names)
    labels = new_times(new_rows, design.time, time, unit)
    if labels is None:
        # Only row numbers may be made up: real dates could skip a period.
        if unit or design.time.name is not None or design.time.dtype.kind != "i":
            place = f"a column {time!r}" if time else "an index like the sample's"
            raise ValueError(f"The new rows need their times, in {place}.")
        labels = design.periods_after(len(new))
    times = design._layout.row_times.append(labels).rename(design.time.name)
    frame = pd.DataFrame({name: stack(design.frame[name], new[name], labels) for name in names})
    keys = pd.DataFrame({"time": times})
    if design.units is not None:
        new_units(new[unit], design.units)
        keys["unit"] = frame[unit]
    repeated = keys.duplicated().to_numpy()
    if repeated.any():
        rows = show(times[repeated])
        if unit is not None:
            rows = [f"{name} {row}" for name, row in zip(frame[unit][repeated], rows, strict=True)]
        raise ValueError(f"The new rows repeat a time that is already there: {listing(rows)}.")
    if time is None:
        return frame.set_axis(times.rename(design.frame.index.name))
    frame[time] = times
    return frame[design.frame.columns]
