"""Cut a table's cells into columns that have one row for each period, or each unit and period."""

from dataclasses import replace

import numpy as np
import pandas as pd

from tvpbayes.data.files.cells import Column, tidy_label, unused_name
from tvpbayes.data.files.framing import Table
from tvpbayes.data.files.header import SAY_WHERE
from tvpbayes.data.files.periods import join_periods
from tvpbayes.data.files.survey import Survey
from tvpbayes.data.files.turning import turn
from tvpbayes.data.names import listing
from tvpbayes.data.refusal import Refusal
from tvpbayes.notices import warn


def arrange(survey: Survey, table: Table) -> list[Column]:
    """Give the table's columns, after checking that its lines match its header.

    The `survey` has the file's cells, and `table` says which are the header and the rows. A table
    whose times run across its columns is turned, so that they run down.
    """
    cells = survey.cells
    header = table.header
    lines = survey.text.index[table.rows]
    _check_field_counts(survey, table)
    used = survey.filled[table.rows].any(axis=0) | np.array(header.names, dtype=bool)
    if used.sum() == 1:  # here an empty line is the only way to write an empty cell
        above = survey.text.index[table.rows[0] - 1] if table.rows[0] else lines[0] - 1
        lines = cells.text.loc[above + 1 : lines[-1]].index
    rows = cells.text.index.get_indexer(lines)

    def cut(at: int) -> Column:
        place = survey.text.columns[at]
        text = pd.Series(cells.text[place].array.take(rows))
        name = tidy_label(header.names[at]) or f"column_{place + 1}"
        if cells.numbers is None:
            return Column.written(name, text, lines.to_numpy())
        return Column(name, text, cells.numbers[place].to_numpy()[rows], lines.to_numpy())

    columns = {at: cut(at) for at in np.flatnonzero(used).tolist() if at not in header.times}
    if not header.times:
        if survey.options.wide:
            raise Refusal("No times run across its columns, so it cannot be read as wide.")
        unnamed = not any(header.names[at] for at in list(columns)[:2])
        return _with_period(list(columns.values()), unnamed)
    timed = {at: replace(cut(at), name=header.times[at]) for at in table.across}
    if survey.options.wide is False:
        return [column for _, column in sorted((columns | timed).items())]
    flags = [at for at in columns if at > min(header.times) and not header.names[at]]
    if flags:
        names = listing(columns.pop(at).name for at in flags)
        warn(f"Skipped {names}, which no time or name heads.")
    return turn(list(columns.values()), list(timed.values()), survey.options)


def _with_period(columns: list[Column], unnamed: bool) -> list[Column]:
    """Years beside months are one time, if they lack names or each year is written once."""
    if len(columns) < 3 or not (unnamed or (columns[0].text == "").any()):
        return columns
    years, parts = columns[:2]
    if parts.text.nunique() > 50:
        return columns
    periods = join_periods(years.text, parts.text)
    if not periods:
        return columns
    name = unused_name("period", columns)
    warn(f"Added the column {name!r}, from {years.name!r} and {parts.name!r}.")
    return [*columns, Column.written(name, periods, years.lines)]


def _check_field_counts(survey: Survey, table: Table) -> None:
    """A separator too many or too few would move values into their neighbours' columns."""
    cells = survey.cells
    if cells.fields is None:
        return
    heading = table.header.rows or [table.header.row]
    faulty = cells.misquoted.intersection(survey.text.index[np.append(heading, table.rows)])
    if faulty:
        raise Refusal(
            f"Cannot split line {min(faulty)} into fields. Is a quotation mark out of place?"
        )
    header = survey.text.index[table.header.row]
    expected = cells.fields[header]
    fields = cells.fields[survey.text.index[table.rows]]
    named = survey.text.columns[survey.filled[heading].any(axis=0)].max() + 1
    beyond = survey.filled[table.rows][:, survey.text.columns >= named].any(axis=1)
    model = "header" if table.header.rows else "first row"
    long = beyond & (fields > max(expected, named))
    if long.any():
        line = long.idxmax()
        raise Refusal(
            f"Line {line} has {fields[line]} fields, and the {model} on line {header} has "
            f"{expected}. Name every column, and put quotes around a value that contains "
            f"{cells.separator!r}. If the names are elsewhere, give their line {SAY_WHERE}."
        )
    short = fields < named
    if short.any():
        warn(
            f"{short.sum():,} line(s) have fewer fields than the {model}'s {named}, starting with "
            f"line {short.idxmax()}. Their last columns count as missing."
            + (" A space within a name moves the names after it." if cells.separator == " " else "")
        )
