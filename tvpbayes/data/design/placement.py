"""Place a table's rows by unit and period."""

import datetime
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tvpbayes.data.columns import check_spellings, holds_dates, tidy_column
from tvpbayes.data.formula.evaluate import PeriodTable, State, spread
from tvpbayes.data.limits import MAX_UNITS, check_cells, check_limit
from tvpbayes.data.names import listing
from tvpbayes.data.timeline.calendar import Cadence, Calendar, show
from tvpbayes.data.timeline.choice import choose_calendar, guess_cadence
from tvpbayes.data.timeline.dates import looks_like_date
from tvpbayes.data.timeline.stated import Step
from tvpbayes.data.timeline.times import time_labels
from tvpbayes.notices import warn

_TIME_NAMES = re.compile("date|time|year|quarter|month|week|day|period", re.IGNORECASE)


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
        return PeriodTable(spread_out, self.unit_count, periods, state)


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
        frame.index = labels.rename(None) if labels.name in frame.columns else labels
        _check_index_is_time(data, labels, unit, step is None)
    else:
        labels = time_labels(frame[time], f"column {time!r}", step=step).rename(time)
        frame[time] = labels
    calendar, cells = choose_calendar(labels, step)
    units = None
    if unit is not None:
        codes, units = unit_codes(frame[unit])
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


def _check_index_is_time(
    data: pd.DataFrame, labels: pd.Index, unit: str | None, guess: bool
) -> None:
    if labels.name is not None or labels.dtype.kind != "i" or (unit and not labels.is_unique):
        return
    if unit is not None:
        raise ValueError("A panel needs its time column named: the index only numbers the rows.")
    # Row numbers undo a sort_values, and run backwards through a file with its newest row first.
    for name, column in data.items():
        if not holds_dates(column) or column.nunique() < len(column):
            continue
        in_rows = column.is_monotonic_increasing or column.is_monotonic_decreasing
        if in_rows and not column.iloc[labels.argsort()].is_monotonic_increasing:
            raise ValueError(
                f"The dates in {name!r} are in another order than the row numbers, which serve as "
                f"the time. Name the column of times: time={name!r}, or --time."
            )
    rows = np.diff(np.sort(labels))
    if guess and labels.is_unique and len(set(rows.tolist())) > 1:
        _warn_of_filtered_rows(data.iloc[labels.argsort()], rows // np.gcd.reduce(rows) - 1)


def _warn_of_filtered_rows(data: pd.DataFrame, absent: np.ndarray) -> None:
    """The numbers of rows that were filtered out are gaps, which a column of times may deny."""
    denied = []
    for name, column in data.items():
        first = column.iloc[0]
        dated = isinstance(first, datetime.date) or looks_like_date(str(first).strip())
        if not (dated or holds_dates(column) or _TIME_NAMES.fullmatch(str(name))):
            continue
        try:
            times = time_labels(column, f"column {name!r}").unique().sort_values()
        except ValueError:  # such as dates that could be day first or month first
            denied += [name] * dated
            continue
        if len(times) == len(data) and np.array_equal(guess_cadence(times).absent(times), absent):
            return
        denied += [name] * (len(times) == len(data))
    if denied:
        warn(
            f"The row numbers serve as the time, so the {absent.sum():,} that they skip count as "
            f"gaps. If {denied[0]!r} holds the times, name it: time={denied[0]!r}. To count only "
            "the rows, use step='row'."
        )
