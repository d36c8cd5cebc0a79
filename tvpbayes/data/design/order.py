"""Catch times that put the rows in an order which another column denies."""

import datetime
import re
from collections.abc import Hashable

import numpy as np
import pandas as pd

from tvpbayes.data.columns import holds_dates
from tvpbayes.data.timeline.choice import guess_cadence
from tvpbayes.data.timeline.dates import looks_like_date
from tvpbayes.data.timeline.parts import kind_by_name
from tvpbayes.data.timeline.times import time_labels
from tvpbayes.notices import recorded, warn

_YEAR_NAME = re.compile(r".*year|(.*[\W_])?(yr|fy|yyyy|jahr|ann[ée]e|a[ñn]o)", re.IGNORECASE)
_TIME_NAME = re.compile(
    rf"date|time(stamp)?|t|quarter|month|week|day|period|{_YEAR_NAME.pattern}", re.IGNORECASE
)
_IF_MEANT = "If that order is right, say step=1 (--step 1)."


def check_row_numbers(data: pd.DataFrame, labels: pd.Index, guess: bool) -> None:
    """Row numbers undo a sort_values, and run backwards through a file that is newest first."""
    order = labels.argsort()
    for name, column in data.items():
        found = _times_in_order(name, column)
        if found is None:
            continue
        times, sure = found
        if not times.iloc[order].dropna().is_monotonic_increasing:
            choice = repr(name) if times.dropna().is_unique else f"[{name!r}, ...]"
            message = (
                f"The {'dates' if sure else 'numbers'} in {name!r} are in another order than the "
                f"row numbers, which serve as the time. Name the column of times: time={choice}, "
                "or --time."
            )
            if sure:
                raise ValueError(message)
            if guess:
                raise ValueError(f"{message} If they are no times, say step='row' (--step row).")
    rows = np.diff(np.sort(labels))
    if guess and labels.is_unique and len(set(rows.tolist())) > 1:
        _warn_of_filtered_rows(data.iloc[order], rows // np.gcd.reduce(rows) - 1)


def check_part_of_year(
    data: pd.DataFrame, labels: pd.Index, units: np.ndarray, guess: bool
) -> None:
    """Sorted by its week alone, January comes before the October that it followed.

    Where that is in doubt, it is refused only if the calendar is a `guess`.
    """
    if labels.dtype.kind != "i" or labels.min() < 0 or labels.max() > 366:
        return
    name = labels.name
    parts = labels.to_numpy()
    named = kind_by_name(name) is not None or str(name).lower() in ("day", "doy")
    order = np.lexsort((parts, units))
    within = np.diff(units[order]) == 0
    for year, column in data.items():
        if not _YEAR_NAME.fullmatch(str(year)):
            continue
        years = _numbers(column)
        if not _are_years(years):
            continue
        if not (within & (years.iloc[order].diff().iloc[1:] < 0)).any():
            continue
        message = (
            f"Sorted by {name!r} alone, the rows run back and forth through {year!r}. For weeks, "
            f"months or quarters, name both: time={[year, name]}, or --time {year},{name}."
        )
        repeats = (within & (np.diff(parts[order]) == 0)).any()
        if named and (repeats or years.max() - years.min() == 1):
            raise ValueError(message)
        if guess and _in_order(years[units == units[0]]):
            raise ValueError(f"{message} {_IF_MEANT}")
    # Once round the year, in either direction, every step but one has the same sign.
    own = parts[units == units[0]]
    signs = np.sign(np.diff(own, append=own[:1]))
    restarts = len(own) > 3 and signs[-1] * signs.sum() == len(own) - 2 and signs.all()
    if guess and named and restarts:
        raise ValueError(
            f"The numbers in {name!r} start again, as if at a new year, and sorting by them "
            f"reorders the rows. If so, add the year and name both: time={['year', name]}. "
            f"{_IF_MEANT}"
        )


def _numbers(column: pd.Series) -> pd.Series:
    plain = column if column.dtype.kind in "iuf" else column.astype(object)
    return pd.to_numeric(plain, errors="coerce").astype(float)


def _are_years(numbers: pd.Series) -> bool:
    return bool(numbers.min() >= 1000 and numbers.max() < 3000)


def _in_order(column: pd.Series) -> bool:
    column = column.dropna()
    return bool(column.is_monotonic_increasing or column.is_monotonic_decreasing)


def _is_dated(column: pd.Series) -> bool:
    first = column.iloc[0]
    written = isinstance(first, str) and looks_like_date(first.strip())
    return holds_dates(column) or written or isinstance(first, datetime.date)


def _read(name: Hashable, column: pd.Series) -> pd.Index | None:
    try:
        with recorded():  # nobody asked for this column to be read
            return time_labels(column.rename(str(name)), f"column {name!r}")
    except (TypeError, ValueError):  # such as dates that could be day first or month first
        return None


def _times_in_order(name: Hashable, column: pd.Series) -> tuple[pd.Series, bool] | None:
    """The column, if it runs one way and may hold times; and whether it surely does."""
    named = bool(_TIME_NAME.fullmatch(str(name)))
    if _is_dated(column):
        times = _read(name, column)
        found = None if times is None or not times.is_unique else pd.Series(times)
        return (found, True) if found is not None and _in_order(found) else None
    if not (named or column.dtype.kind in "iuf"):
        return None
    numbers = _numbers(column)
    if not _in_order(numbers):
        return None
    if _are_years(numbers) and _YEAR_NAME.fullmatch(str(name)):
        return numbers, True
    if numbers.hasnans or not numbers.is_unique:
        return None
    years = _are_years(numbers) and (numbers.diff().iloc[1:].abs() == 1).all()
    coded = years or ((times := _read(name, numbers)) is not None and holds_dates(times))
    return (numbers, bool(named and coded)) if named or coded else None


def _warn_of_filtered_rows(data: pd.DataFrame, absent: np.ndarray) -> None:
    """The numbers of rows that were filtered out are gaps, which a column of times may deny."""
    denied = []
    for name, column in data.items():
        dated = _is_dated(column)
        if not (dated or _TIME_NAME.fullmatch(str(name))):
            continue
        times = _read(name, column)
        if times is None:
            denied += [name] if dated else []
        elif len(times := times.unique().sort_values()) == len(data):
            if np.array_equal(guess_cadence(times).absent(times), absent):
                return
            denied.append(name)
    if denied:
        warn(
            f"The row numbers serve as the time, so the {absent.sum():,} that they skip count as "
            f"gaps. If {denied[0]!r} holds the times, name it: time={denied[0]!r}. To count only "
            "the rows, use step='row'."
        )
