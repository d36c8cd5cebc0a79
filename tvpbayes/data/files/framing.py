"""Find the blocks of data among a file's cells, each with its header, and choose one."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tvpbayes.data.files.cells import tidy_label
from tvpbayes.data.files.header import Header, find_header
from tvpbayes.data.files.notes import Block, data_rows
from tvpbayes.data.files.periods import frequencies, times_across
from tvpbayes.data.files.survey import SEARCHED, Survey
from tvpbayes.data.names import fold, listing
from tvpbayes.data.refusal import Refusal
from tvpbayes.notices import warn

_SAY_WHICH = "with --table (table= in read_table), by its number or by words from its title"


@dataclass(frozen=True)
class Table:
    """`rows` are those of the survey that hold data, and `across` the columns that a time heads."""

    title: str
    header: Header
    rows: np.ndarray
    across: list[int]
    remarks: list[str]


def find_table(survey: Survey) -> Table:
    """The table that the user chose, or the first one."""
    wanted = survey.options.table
    tables = [part for table in _tables(survey) for part in _by_frequency(survey, table)]
    titles = [table.title for table in tables]
    position = choose_table(titles, wanted)
    if wanted is None and len(tables) > 1:
        warn(
            f"The file holds {len(tables)} tables, and only the first was read. They are "
            f"{_menu(titles)}. Choose one {_SAY_WHICH}."
        )
    table = tables[position]
    for remark in table.remarks:
        warn(remark)
    if not len(table.rows):
        raise Refusal("It has a header but no rows of data.")
    return table


def choose_table(titles: list[str], wanted: int | str | None) -> int:
    """The position of the table with that number, that title, or those words in its title."""
    if isinstance(wanted, str):
        words = [re.findall(r"\w+", fold(text)) for text in (wanted, *titles)]
        found = [at for at, title in enumerate(words[1:]) if title == words[0]]
        found = found or [at for at, title in enumerate(words[1:]) if set(words[0]) <= set(title)]
    else:
        found = [at for at in range(len(titles)) if at == (wanted or 0)]
    if len(found) != 1:
        fault = "Several tables match" if found else "There is no table"
        raise Refusal(f"{fault} {wanted!r}. It holds {_menu(titles)}. Choose {_SAY_WHICH}.")
    return found[0]


def _menu(titles: list[str]) -> str:
    return listing((f"{at} ({title or 'no title'})" for at, title in enumerate(titles)), most=12)


def _tables(survey: Survey) -> list[Table]:
    first = _first_data(survey)
    header = find_header(survey, 0, first)
    tables = []
    start = 0
    # Every other table follows some headings, or has a row of times of its own.
    breaks = np.append(False, survey.heading[:-1]) | (survey.apart & bool(header.times))
    breaks |= np.append(False, ~survey.value.any(axis=1)[:-1]) & bool(header.times)
    body = max(first, header.span.stop)
    for row in np.flatnonzero(breaks & survey.data & (survey.widths > 1)).tolist():
        if row <= body:
            continue
        end = row
        while end > body and not survey.data[end - 1]:
            end -= 1
        following = _next_header(survey, header, range(body, end), row)
        if following is None:
            continue
        # Totals and notes stay with the table above them, up to an empty line.
        limit = min(row, following.span.start) if following is not header else row
        end = next((r for r in range(end, limit + 1) if survey.apart[r]), end)
        tables.append(_table(survey, Block(header, start, first, end)))
        header = following
        start = end
        first = row
        body = max(row, following.span.stop)
    return [*tables, _table(survey, Block(header, start, first, len(survey.text)))]


def _first_data(survey: Survey) -> int:
    """Details above a table hold values too, so data must follow names or go on for three rows."""
    data = survey.data.copy()
    if survey.key is None:
        data &= survey.value[:, survey.numeric].sum(axis=1) > survey.numeric.sum() / 2
        data[SEARCHED:] = False
    full = survey.filled[:, survey.in_use].sum(axis=1) >= survey.usual_width
    begun = data & np.logical_or.accumulate(survey.heading & full)
    begun[:-2] |= data[:-2] & data[1:-1] & data[2:]
    found = (rows for rows in (begun, data, survey.data) if rows.any())
    return int(np.argmax(next(found, data)))


def _next_header(survey: Survey, header: Header, above: range, first: int) -> Header | None:
    """The header of a new table whose data begin at `first`; None if the one `above` goes on."""
    lead = range(above.stop, first)
    if header.times:
        times = times_across(survey.row(first), [])[0]
        if len(times) == survey.value[first].sum() > 1:
            return find_header(survey, first, first)
    names = survey.row(header.row)
    if all(survey.row(row) == names for row in lead):
        return None  # files that were joined end to end repeat their header
    values = survey.value[first] & (np.arange(len(names)) != survey.key)
    set_apart = survey.apart[above.stop : first].any() or (survey.widths[lead] == 1).any()
    for row in lead:
        cells = {
            c for c, used in zip(survey.row(row), survey.word[row] & values, strict=True) if used
        }
        # A word or two in place of numbers is a fault in the data, which a model will name.
        if len(cells) > values.sum() / 2 and (set_apart or (survey.timed and len(cells) > 1)):
            return find_header(survey, above.stop, first)
    if survey.timed and survey.widths[first - 1] == 1:
        times = survey.text.iloc[above[:SEARCHED], survey.key]
        if times.is_unique and (times == survey.text.iloc[first, survey.key]).any():
            return header  # the times start again, under a title of their own
    return None


def _table(survey: Survey, block: Block) -> Table:
    rows, remarks = data_rows(survey, block)
    header = block.header
    above = range(block.start, header.span.start if block.has_header else block.first)
    under = range(header.span.stop, rows[0] if len(rows) else 0)
    title = _title(survey, list(above or (under if survey.widths[under].sum() == 1 else ())))
    return Table(title, header, rows, list(header.times), remarks)


def _title(survey: Survey, rows: list[int]) -> str:
    """The last line or two of `rows`, if they are together."""
    rows = rows[-1:] if rows and survey.apart[rows[-1]] else rows[-2:]
    return tidy_label(" ".join(cell for row in rows for cell in survey.row(row)))[:200]


def _by_frequency(survey: Survey, table: Table) -> list[Table]:
    """Years, quarters and months in one table cannot share a calendar, so each is a table."""
    across = table.header.times
    if not across and not survey.timed:
        return [table]
    times = pd.Series(across) if across else survey.text.iloc[table.rows, survey.key]
    # One odd time is more likely mistyped, and a model will name it, unless a heading parts it.
    found = frequencies(times, least=1 if (np.diff(table.rows) > 1).any() else 2)
    parts = []
    for name in filter(None, pd.unique(found)):
        part = replace(table, title=f"{table.title}, {name}".removeprefix(", "))
        if across:
            parts.append(replace(part, across=times.index[found == name].tolist()))
        else:
            parts.append(replace(part, rows=table.rows[found == name]))
    return parts or [table]
