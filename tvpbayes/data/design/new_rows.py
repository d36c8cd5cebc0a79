"""Read rows that come after a fit in the same way as the sample was read."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from tvpbayes.data.columns import check_not_numbers_as_text, holds_dates, tidy_column
from tvpbayes.data.design.build import Design, Sample
from tvpbayes.data.design.placement import column_names, select, time_index, time_parts, unit_codes
from tvpbayes.data.design.tables import Table, as_new_rows
from tvpbayes.data.names import find_column, listing, match_column, require_column
from tvpbayes.data.timeline.calendar import Cadence, Calendar, show
from tvpbayes.data.timeline.choice import guess_cadence
from tvpbayes.data.timeline.parts import join_parts
from tvpbayes.data.timeline.times import time_labels
from tvpbayes.notices import warn


def append_rows(design: Design, new_rows: Table) -> Sample:
    """The design's rows and then `new_rows`. Dummies keep their base, and a stated step holds."""
    new_rows = as_new_rows(new_rows)
    time = design.time_column
    unit = design.unit_column
    names = [name for name in design.frame.columns if name != time]
    new = new_columns(new_rows, names, names)
    labels = new_times(design, new_rows)
    if labels is None:
        # Only row numbers may be made up: real dates could skip a period.
        if unit or design.time.name is not None or design.time.dtype.kind != "i":
            place = f"a column {time!r}" if time else "an index like the sample's"
            raise ValueError(f"The new rows need their times, in {place}.")
        labels = design.periods_after(len(new))
    times = design.placement.row_times.append(labels).rename(design.time.name)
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
        frame.index = times.rename(design.frame.index.name)
    else:
        frame[time] = times
    cadence = _cadence(design, labels)
    return replace(
        design.sample, frame=frame[design.frame.columns], cadence=cadence, accepted=False
    )


def _cadence(design: Design, new: pd.Index) -> Cadence | None:
    """A guess is made afresh on all the rows, as in a new model, but not without a word."""
    cadence = design.calendar.cadence
    old = design.placement.row_times.unique().sort_values()
    if cadence.stated:
        return cadence
    times = old.append(new).unique().sort_values()
    guess = guess_cadence(times)
    if not np.array_equal(guess.absent(old), cadence.absent(old)):
        warn(
            f"The new rows change the calendar from {Calendar(old, cadence)} to "
            f"{Calendar(times, guess)}. Correct their times if they are mistyped."
        )
    return None


def new_columns(data: pd.DataFrame, wanted: Sequence[str], required: Sequence[str]) -> pd.DataFrame:
    """A copy of those `wanted` columns that `data` has, under the sample's names."""
    available = column_names(data)
    for name in required:
        require_column(name, available, "The new data")
    names = {actual: name for name in wanted if (actual := find_column(name, available))}
    return select(data, list(names)).rename(columns=names)


def new_times(design: Design, data: pd.DataFrame) -> pd.Index | None:
    """The times that `data` states, or None if its rows simply follow the sample."""
    sample = design.time
    name = design.time.name
    time = design.time_column
    unit = design.unit_column
    if isinstance(name, str):
        column = match_column(name, column_names(data))
        if column in column_names(data):
            return time_labels(select(data, [column])[column], f"column {column!r}", sample)
        if isinstance(sample, pd.PeriodIndex):
            parts = time_parts(name, column_names(data))
            if parts:
                years, within = (new_columns(data, parts, parts)[part] for part in parts)
                return time_labels(
                    join_parts(years, within, sample), f"column {parts[1]!r}", sample
                )
    index = time_index(data, unit)
    if unit is not None and index.name == unit:
        return None
    row_numbers = index.name is None and index.dtype.kind in "iu"
    dated = holds_dates(sample)
    if not row_numbers or not (time or dated or index.equals(pd.RangeIndex(len(index)))):
        return time_labels(index, "the index", sample)
    for label, values in data.items():
        if dated and holds_dates(values):
            place = f"rename it to {name!r}" if name else "make it the index"
            raise ValueError(f"If column {label!r} holds the times of the new rows, {place}.")
    return None


def new_units(column: pd.Series, fitted: pd.Index) -> tuple[np.ndarray, pd.Index]:
    """Number the units in `column`: fitted ones first, in their order, then unseen ones."""
    codes, units = unit_codes(column)
    position = fitted.get_indexer(units)
    spelt = {str(unit).strip().casefold(): unit for unit in fitted.tolist()}
    for unit in units[position < 0].tolist():
        known = spelt.get(str(unit).strip().casefold())
        if known is not None:
            raise ValueError(f"The new unit {unit!r} looks like {known!r}. Write it the same way.")
    order = np.argsort(np.where(position < 0, len(fitted), position), kind="stable")
    return np.argsort(order)[codes], units[order]


def stack(old: pd.Series, new: pd.Series, labels: pd.Index) -> pd.Series:
    """`old` and then `new`, whose times are `labels`, as a column of `old`'s kind."""
    if isinstance(old.dtype, pd.CategoricalDtype):
        given = pd.Index(new.dropna().astype(object).unique()).infer_objects()
        old = old.cat.add_categories(given[~given.isin(old.cat.categories)])
        new = new.astype(object).astype(old.dtype)
    elif new.isna().all():
        return old.reset_index(drop=True).reindex(pd.RangeIndex(len(old) + len(new)))
    elif old.dtype != new.dtype and tidy_column(old).dtype.kind in "fb":
        new = tidy_column(new)
        if new.dtype.kind not in "fb":
            check_not_numbers_as_text(new, labels)
            raise ValueError(
                f"Column {old.name!r} held numbers when fitted, but the new rows have "
                f"{new.dropna().iloc[0]!r}."
            )
        if tidy_column(old).dtype.kind != new.dtype.kind:
            old = tidy_column(old).astype(float)
            new = new.astype(float)
    return pd.concat([old, new], ignore_index=True)
