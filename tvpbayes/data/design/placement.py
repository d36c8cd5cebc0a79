"""Place a table's rows by unit and period."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tvpbayes.data.columns import check_spellings, tidy_column
from tvpbayes.data.design.order import check_part_of_year, check_row_numbers
from tvpbayes.data.formula.evaluate import PeriodTable, State, spread
from tvpbayes.data.limits import MAX_UNITS, check_cells, check_limit
from tvpbayes.data.names import find_column, listing, match_column, require_column
from tvpbayes.data.timeline.calendar import Cadence, Calendar, show
from tvpbayes.data.timeline.choice import choose_calendar
from tvpbayes.data.timeline.parts import join_parts
from tvpbayes.data.timeline.staggered import in_common_periods
from tvpbayes.data.timeline.stated import Step
from tvpbayes.data.timeline.times import time_labels


@dataclass(frozen=True)
class Placement:
    """Row i of a table lies in cell `cells[i] = unit * len(time) + period`."""

    time: pd.Index
    units: pd.Index | None
    cells: np.ndarray

    @property
    def shape(self) -> tuple[int, ...]:
        return (len(self.time),) if self.units is None else (len(self.units), len(self.time))

    @property
    def unit_count(self) -> int:
        return 1 if self.units is None else len(self.units)

    @property
    def row_times(self) -> pd.Index:
        return self.time[self.cells % len(self.time)]

    def describe(self, mask: np.ndarray) -> str:
        """Name the first few cells of a mask."""
        cells = np.flatnonzero(mask)
        units, periods = np.divmod(cells[:5], len(self.time))
        names = show(self.time[periods])
        if self.units is not None:
            names = [f"{self.units[n]} {name}" for n, name in zip(units, names, strict=True)]
        more = [f"{len(cells) - 5:,} more"] if len(cells) > 5 else []
        return listing(names + more, most=6)

    def table(self, frame: pd.DataFrame, time: str | None, state: State) -> PeriodTable:
        """Spread `frame` over the cells. The time and unit are known even in empty ones."""
        periods = len(self.time)
        rows = np.full(self.unit_count * periods, -1)
        rows[self.cells] = np.arange(len(self.cells))
        spread_out = {}
        for name, column in frame.items():
            if name == time:
                labels = self.time.take(np.arange(len(rows)) % periods)
                spread_out[name] = tidy_column(pd.Series(labels))
            elif self.units is not None and name == self.units.name:
                spread_out[name] = tidy_column(pd.Series(self.units.repeat(periods)))
            else:
                spread_out[name] = spread(tidy_column(column), rows)
        return PeriodTable(spread_out, self.unit_count, periods, state, self.time)


def column_names(data: pd.DataFrame) -> list[Hashable]:
    """The columns, and the named levels of the index."""
    levels = [name for name in data.index.names if name is not None and name not in data.columns]
    return [*data.columns, *levels]


def select(data: pd.DataFrame, names: Sequence[str]) -> pd.DataFrame:
    """A copy of the named columns. A name may also be a level of the index."""
    columns = {}
    for name in dict.fromkeys(names):
        values = data[name] if name in data.columns else data.index.get_level_values(name)
        if values.ndim > 1:
            raise ValueError(f"The data have more than one column called {name!r}.")
        column = pd.Series(values.array, dtype=values.dtype)
        if isinstance(column.dtype, pd.ArrowDtype | pd.SparseDtype):
            column = pd.Series(column.array.to_numpy(dtype=object, na_value=None).tolist())
        columns[name] = column
    return pd.DataFrame(columns, index=pd.RangeIndex(len(data)), copy=True)


def time_parts(time: str, columns: Sequence[Hashable]) -> list[str] | None:
    """The columns that a time such as "year,week" is made of, unless it is a column itself."""
    if find_column(time, columns) is not None:
        return None
    commas = [at for at, character in enumerate(time) if character == ","]
    pairs = [
        [match_column(x.strip(), columns) for x in (time[:at], time[at + 1 :])] for at in commas
    ]
    found = [sum(name in columns for name in pair) for pair in pairs]
    return pairs[int(np.argmax(found))] if any(found) else None


def with_time(
    data: pd.DataFrame, time: str | Sequence[str] | None
) -> tuple[pd.DataFrame, str | None]:
    """The table and its column of times, which is added if a year and a part of it are named.

    That column is called "year,week", so that its name tells how to read later rows too.
    """
    if time is None:
        return data, None
    columns = column_names(data)
    names = (time_parts(time, columns) or [time]) if isinstance(time, str) else time
    if not isinstance(names, list | tuple) or not all(isinstance(name, str) for name in names):
        raise TypeError(f"time must be the name of a column, or a list of two, not {time!r:.60}.")
    if len(names) not in (1, 2) or any("," in x and x not in columns for x in names[1:]):
        raise ValueError(
            f"time names one column, or two: a year and its week, month or quarter. For {time!r}, "
            "make one column of dates first."
        )
    names = [require_column(name, columns) for name in names]
    if len(names) == 1:
        return data, names[0]
    parts = select(data, names)
    joined = ",".join(names)
    return data.assign(**{joined: join_parts(parts[names[0]], parts[names[1]])}), joined


def unit_codes(column: pd.Series) -> tuple[np.ndarray, pd.Index]:
    """Number the units in sorted order, or in the order of their categories."""
    if column.hasnans:
        row = int(np.argmax(column.isna())) + 1
        raise ValueError(f"The unit is missing from column {column.name!r} in row {row}.")
    codes, units = pd.factorize(column, sort=True)
    check_limit(len(units), MAX_UNITS, "units")
    return codes, pd.Index(np.asarray(units), name=column.name)


def arrange(
    data: pd.DataFrame,
    names: Sequence[str],
    time: str | None,
    unit: str | None,
    step: Step | Cadence,
) -> tuple[pd.DataFrame, Calendar, Placement]:
    """A sorted copy of the named columns, with times parsed; its calendar; its placement."""
    frame = select(data, [name for name in (unit, time, *names) if name is not None])
    if time is None:
        index = time_index(data, unit)
        labels = time_labels(index, "the index", step=step).rename(index.name)
    else:
        # A formula that uses seconds since 1970 means them as numbers.
        labels = time_labels(frame[time], f"column {time!r}", None, step, time not in names)
        labels = labels.rename(time)
    codes, units = (None, None) if unit is None else unit_codes(frame[unit])
    if codes is not None and not isinstance(step, Cadence):
        labels = in_common_periods(labels, codes, step)
    if time is None:
        frame.index = labels.rename(None) if labels.name in frame.columns else labels
    else:
        frame[time] = labels
    _check_order(data, labels, codes, step)
    calendar, cells = choose_calendar(labels, step)
    if codes is not None and units is not None:
        check_spellings(frame[unit])
        if len(units) == 1:
            raise ValueError(
                f"Column {unit!r} has the single unit {units.tolist()[0]!r}, and a panel needs "
                "at least two. For one series, use Sarris."
            )
        check_cells(len(units), len(calendar.labels), 1)
        cells = codes * len(calendar.labels) + cells
    frame, placement = sort_rows(frame, Placement(calendar.labels, units, cells))
    return frame if time is None else frame.reset_index(drop=True), calendar, placement


def sort_rows(frame: pd.DataFrame, placement: Placement) -> tuple[pd.DataFrame, Placement]:
    """Put the rows in the order of their cells. Two rows may not share one."""
    counts = np.bincount(placement.cells)
    if counts.max() > 1:
        what = "time" if placement.units is None else "unit and time"
        panel = placement.units is None and np.median(counts[counts > 0]) >= 2
        hint = " For a panel, name its units: Rosenberg(unit=...), or --unit." if panel else ""
        rows = placement.describe(counts > 1)
        raise ValueError(f"The same {what} is repeated in more than one row: {rows}.{hint}")
    order = np.argsort(placement.cells, kind="stable")
    return frame.take(order), Placement(placement.time, placement.units, placement.cells[order])


def time_index(data: pd.DataFrame, unit: str | None) -> pd.Index:
    """The index, without the level that holds the unit."""
    index = data.index
    return index.droplevel(unit) if index.nlevels > 1 and unit and unit in index.names else index


def _check_order(
    data: pd.DataFrame, labels: pd.Index, units: np.ndarray | None, step: Step | Cadence
) -> None:
    numbered = labels.name is None and labels.dtype.kind == "i"
    if numbered and units is not None and labels.is_unique:
        raise ValueError("A panel needs its time column named: the index only numbers the rows.")
    if isinstance(step, Cadence):
        return  # a saved fit opens as it was fitted
    if not numbered:
        units = np.zeros(len(data), int) if units is None else units
        check_part_of_year(data, labels, units, step is None)
    elif units is None:
        check_row_numbers(data, labels, step is None)
