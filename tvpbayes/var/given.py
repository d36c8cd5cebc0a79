"""Reads what a forecast is `given`: paths of some variables, and the columns of `exog`."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tvpbayes.data.design.equations import Equations
from tvpbayes.data.design.new_rows import new_times
from tvpbayes.data.design.placement import column_names, time_parts
from tvpbayes.data.design.tables import as_frame
from tvpbayes.data.names import fold, listing
from tvpbayes.kernels.compiling import Array
from tvpbayes.results import tables
from tvpbayes.var.responses import check_count


class Given(NamedTuple):
    time: pd.Index  # the H periods after the sample
    values: Array  # (H, n), NaN where a variable is free
    exog: Array  # (H, m), as regressors
    by: tuple[int, ...]  # the equations whose shocks move to meet the values, or none for all


def read_given(rows: Equations, steps: Any, given: Any, by: Any = None) -> Given:
    variables = rows.variables
    steps = check_count("steps", steps, 1)
    time = rows.design.periods_after(steps)
    values = np.full((steps, len(variables.names)), np.nan)
    reads = [x for x in rows.exogenous().recipe.reads if x.column != rows.design.time_column]
    outer = pd.DataFrame(index=pd.RangeIndex(steps))
    for name, column in _columns(rows, {} if given is None else given, time).items():
        if name in (x.column for x in reads):
            outer[name] = column
        else:
            position = variables.position(name, "given")
            values[:, position] = _numbers(name, column)
    lacking = [x.column for x in reads if x.lag < steps and x.column not in outer]
    if lacking:
        raise ValueError(
            f"The forecast needs the future of {listing(dict.fromkeys(lacking))}, which exog uses. "
            f"Pass it as given={{{lacking[0]!r}: [...]}}."
        )
    exog = rows.exog_ahead(None if outer.empty else outer, steps)
    return Given(time=time, values=values, exog=exog, by=_read_by(rows, by, values))


def _read_by(rows: Equations, by: Any, values: Array) -> tuple[int, ...]:
    if by is None:
        return ()
    names = list(by) if pd.api.types.is_list_like(by) else [by]
    if not names:
        raise ValueError("by is empty; leave it out to let every shock move")
    positions = tuple(sorted({rows.variables.position(name, "by") for name in names}))
    if np.isnan(values).all():
        raise ValueError("by names the shocks that meet a variable's path, and given has none")
    return positions


def _columns(rows: Equations, given: Any, time: pd.Index) -> dict[Any, pd.Series]:
    """Each with a row for every step."""
    if isinstance(given, pd.Series):
        raise TypeError("given must be a dict by variable or a table, as in {'rate': series}")
    if not isinstance(given, Mapping):
        return _placed(rows, as_frame(given), time)
    found: dict[Any, Any] = {}
    for name, path in given.items():
        if isinstance(path, Mapping):  # by time
            path = pd.Series(dict(path)).rename_axis(rows.design.time.name or "time")
        elif not pd.api.types.is_list_like(path):
            path = [path] * len(time)
        if np.ndim(path) != 1 or not len(path):
            raise ValueError(f"given[{name!r}] must be one value, or a list of one for each step")
        frame = path.to_frame(name) if isinstance(path, pd.Series) else pd.DataFrame({name: path})
        own = _placed(rows, frame, time)
        if not own:
            raise ValueError(f"given names the times, {name!r}. Pass a table, or Series by time.")
        found |= own
    return found


def _placed(rows: Equations, frame: pd.DataFrame, time: pd.Index) -> dict[Any, pd.Series]:
    """Rows with times go to those. The others follow the sample in order."""
    steps = np.arange(len(frame))
    name = rows.design.time.name
    labels = new_times(rows.design, frame)
    if labels is not None:
        if labels.has_duplicates:
            raise ValueError(
                f"given repeats the time {tables.label(labels[labels.duplicated()][0])}"
            )
        steps = rows.design.calendar.extend(labels)[1]
    if steps.max() >= len(time):
        raise ValueError(
            f"given reaches {steps.max() + 1} periods ahead, and steps is {len(time)}. Raise steps."
        )
    parts = [name, *(time_parts(name, column_names(frame)) or ())] if isinstance(name, str) else []
    times = set(map(fold, parts))
    columns = frame.set_axis(steps).reindex(range(len(time))).items()
    return {label: column for label, column in columns if fold(str(label)) not in times}


def _numbers(name: Any, column: pd.Series) -> Array:
    try:
        values = pd.to_numeric(column).to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError):
        raise ValueError(f"given[{name!r}] must hold numbers, or NaN where it is free") from None
    if np.isinf(values).any():
        raise ValueError(f"given[{name!r}] must be finite, or NaN where it is free")
    return values
