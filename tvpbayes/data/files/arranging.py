"""Cut a table's cells into columns that have one row for each period, or each unit and period."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tvpbayes.data.files.cells import tidy_label
from tvpbayes.data.files.framing import Table
from tvpbayes.data.files.periods import join_periods
from tvpbayes.data.files.survey import Survey
from tvpbayes.data.limits import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, check_limit
from tvpbayes.data.names import listing
from tvpbayes.data.refusal import Refusal
from tvpbayes.notices import warn

_VARIABLE = re.compile(
    r"(.*[\W_])?(indic(ator)?|series|variable|item|subject|measure)([\W_].*)?", re.IGNORECASE
)


@dataclass(frozen=True)
class Column:
    """`text`, the `stored` numbers of a sheet (else NaN), and the `lines` that they are from."""

    name: str
    text: pd.Series
    stored: np.ndarray
    lines: np.ndarray

    def take(self, positions: np.ndarray) -> "Column":
        """The cells at `positions`, and an empty one for each -1."""
        text = pd.Series(self.text.array.take(positions, allow_fill=True, fill_value=""))
        stored = np.where(positions < 0, np.nan, self.stored[positions])
        return Column(self.name, text, stored, self.lines[positions])


def arrange(survey: Survey, table: Table) -> list[Column]:
    """The table's columns, once its lines are seen to match its header."""
    cells, header = survey.cells, table.header
    lines = survey.text.index[table.rows]
    _check_field_counts(survey, table)
    used = survey.filled[table.rows].any(axis=0) | np.array(header.names, dtype=bool)
    if used.sum() == 1:  # here an empty line is the only way to write an empty cell
        lines = cells.text.loc[survey.text.index[table.rows[0] - 1] + 1 : lines[-1]].index
    rows = cells.text.index.get_indexer(lines)

    def cut(at: int) -> Column:
        place = survey.text.columns[at]
        text = pd.Series(cells.text[place].array.take(rows))
        name = tidy_label(header.names[at]) or f"column_{place + 1}"
        if cells.numbers is None:
            return _written(name, text, lines.to_numpy())
        return Column(name, text, cells.numbers[place].to_numpy()[rows], lines.to_numpy())

    columns = {at: cut(at) for at in np.flatnonzero(used).tolist() if at not in header.times}
    if not header.times:
        unnamed = not any(header.names[at] for at in list(columns)[:2])
        return _with_period(list(columns.values()), unnamed)
    flags = [at for at in columns if at > min(header.times) and not header.names[at]]
    if flags:
        names = listing(columns.pop(at).name for at in flags)
        warn(f"Skipped {names}, which no time or name heads.")
    labels = [part for column in columns.values() for part in _split_labels(column)]
    labels = [replace(x, text=x.text.map(tidy_label).astype(x.text.dtype)) for x in labels]
    return _turned(labels, {header.times[at]: cut(at) for at in table.across})


def _written(name: str, text: pd.Series | list[str], lines: np.ndarray) -> Column:
    text = pd.Series(text, dtype="string[pyarrow]")
    return Column(name, text, np.broadcast_to(np.nan, len(text)), lines)


def _unused(name: str, columns: list[Column]) -> str:
    return _unused(f"{name}_", columns) if any(c.name == name for c in columns) else name


def _with_period(columns: list[Column], unnamed: bool) -> list[Column]:
    """Years beside months are one time, if they lack names or each year is written once."""
    if len(columns) < 3 or not (unnamed or (columns[0].text == "").any()):
        return columns
    years, parts = columns[:2]
    if parts.text.nunique() > 50 or not (periods := join_periods(years.text, parts.text)):
        return columns
    name = _unused("period", columns)
    warn(f"Added the column {name!r}, from {years.name!r} and {parts.name!r}.")
    return [*columns, _written(name, periods, years.lines)]


def _split_labels(column: Column) -> list[Column]:
    """A corner such as unit,geo\\time names several labels, and then the times beside it."""
    names = column.name.partition("\\")[0].split(",")
    if "\\" not in column.name or not (column.text.str.count(",") == len(names) - 1).all():
        return [column]
    parts = column.text.str.split(",", expand=True)
    return [
        _written(name.strip(), parts[at].str.strip(), column.lines) for at, name in enumerate(names)
    ]


def _turned(labels: list[Column], by_time: dict[str, Column]) -> list[Column]:
    """Times that ran across the columns now run down them, within each unit."""
    sources, count = list(by_time.values()), len(by_time)
    height = len(sources[0].text)
    before = [label.name for label in labels]
    labels, units, variables = _variables(labels, height)
    check_limit(len(units) * count, MAX_ROWS, "rows")
    check_limit(len(units) * count * (len(labels) + len(variables)), MAX_CELLS, "cells")
    stacked = Column(
        "",
        pd.concat([source.text for source in sources], ignore_index=True),
        np.concatenate([source.stored for source in sources]),
        np.concatenate([source.lines for source in sources]),
    )
    name = "year" if all(map(str.isdigit, by_time)) else "period"
    times = _written(_unused(name, labels), list(by_time), sources[0].lines[:1].repeat(count))
    columns = [label.take(units.repeat(count)) for label in labels]
    columns.append(times.take(np.tile(np.arange(count), len(units))))
    for name, rows in variables.items():
        positions = np.where(rows[:, None] < 0, -1, rows[:, None] + height * np.arange(count))
        columns.append(replace(stacked.take(positions.ravel()), name=_unused(name, columns)))
    values = listing(repr(column.name) for column in columns[len(labels) + 1 :])
    gone = listing(repr(name) for name in before if all(x.name != name for x in labels))
    warn(
        f"The times ran across the columns, so the table was turned: they are now in "
        f"{times.name!r}, and the numbers in {values}{gone and f', in place of {gone}'}."
    )
    return columns


def _variables(
    labels: list[Column], height: int
) -> tuple[list[Column], np.ndarray, dict[str, np.ndarray]]:
    """The labels that name a unit, a row for each unit, and each variable's row for each unit."""
    every = np.arange(height)
    varying = [label for label in labels if label.text.nunique() > 1]
    naming = next((label for label in varying if _VARIABLE.fullmatch(label.name)), None)
    if naming is None or (naming.text == "").any():
        return labels, every, {"value": every}
    variable, names = pd.factorize(naming.text)
    # A variable's code or unit of measure goes with it.
    others = [
        label for label in labels if not _follows(label, variable) or label.text.nunique() < 2
    ]
    # The first labels that tell the rows apart name the unit. Later ones may be notes on a series.
    unit = np.zeros(height, int)
    for label in others:
        if len(np.unique(unit * len(names) + variable)) < height:
            unit = pd.factorize(unit * height + pd.factorize(label.text)[0])[0]
    if len(np.unique(unit * len(names) + variable)) < height:
        return labels, every, {"value": every}
    kept = [label for label in others if _follows(label, unit)]
    check_limit(len(names), MAX_COLUMNS, "columns")
    check_limit(len(names) * int(unit.max() + 1), MAX_CELLS, "cells")
    rows = np.full((len(names), unit.max() + 1), -1)
    rows[variable, unit] = every
    return kept, np.unique(unit, return_index=True)[1], dict(zip(names, rows, strict=True))


def _follows(label: Column, groups: np.ndarray) -> bool:
    return bool((label.text.groupby(groups).nunique() == 1).all())


def _check_field_counts(survey: Survey, table: Table) -> None:
    """A separator too many or too few would move values into their neighbours' columns."""
    cells = survey.cells
    if cells.fields is None:
        return
    header = survey.text.index[table.header.row]
    expected, fields = cells.fields[header], cells.fields[survey.text.index[table.rows]]
    named = survey.text.columns[survey.filled[table.header.rows].any(axis=0)].max() + 1
    beyond = survey.filled[table.rows][:, survey.text.columns >= named].any(axis=1)
    if (long := beyond & (fields > max(expected, named))).any():
        line = long.idxmax()
        raise Refusal(
            f"Line {line} has {fields[line]} fields, and the header on line {header} has "
            f"{expected}. Name every column, and put quotes around a value that contains "
            f"{cells.separator!r}."
        )
    if (short := fields < named).any():
        warn(
            f"{short.sum():,} line(s) have fewer fields than the header's {named}, starting with "
            f"line {short.idxmax()}. Their last columns count as missing."
        )
