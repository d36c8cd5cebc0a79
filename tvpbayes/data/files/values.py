"""Give each column of text its type: numbers, Booleans, dates or labels."""

import re

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from tvpbayes.data.columns import holds_dates
from tvpbayes.data.files.cells import Cells, tidy_label
from tvpbayes.data.files.framing import MISSING, MISSING_VALUE, SHEET_ERRORS, find_table
from tvpbayes.data.files.numerals import Numerals, find_numerals
from tvpbayes.data.timeline.dates import AmbiguousDates, looks_like_date, parse_dates

_DATE_NAME = re.compile(r"(.*[ _])?(date|datum|fecha)", re.IGNORECASE)
# A spreadsheet's day numbers for 1971 to 2064. Stata's and SAS's, which start in 1960, are lower.
_SERIAL_DAYS = (26_000, 60_000)


def typed_table(cells: Cells, dayfirst: bool | None, decimal: str | None) -> pd.DataFrame:
    """The table's columns, each with the one type that fits all of its cells."""
    names, body = find_table(cells)
    stored = {at: _stored_numbers(cells, body[at]) for at in names}
    present = {at: _present(cells, body[at], name) for at, name in names.items()}
    numerals = {
        at: find_numerals(present[at].drop(stored[at].index), name, complete=stored[at].empty)
        for at, name in names.items()
    }
    marks = {min(n.marks) for n in numerals.values() if n is not None and len(n.marks) == 1}
    columns = []
    for at, name in names.items():
        if (found := numerals[at]) is None:
            column = _dates(present[at], name, dayfirst)
            column = _labels(body[at], present[at]) if column is None else column
        else:
            mark = decimal or _decimal_mark(cells, name, found, marks)
            parts = [part for part in (found.read(mark), stored[at]) if len(part)]
            column = _serial_dates(pd.concat(parts), name, cells) if parts else stored[at]
        columns.append(column.reindex(body.index))
    frame = pd.concat(columns, axis=1).set_axis(list(names.values()), axis=1).reset_index(drop=True)
    skipped = len(cells.text.loc[body.index[0] : body.index[-1]]) > len(body)
    if skipped and not any(holds_dates(c) or c.dtype.kind == "i" for c in columns):
        cells.remarks.append(
            f"Empty {cells.row}s among the data were skipped. "
            "If they are periods, write NA in them."
        )
    return frame


def with_dates(frame: pd.DataFrame, dayfirst: bool | None) -> pd.DataFrame:
    """A table that has types already, with any dates that it holds as text read too."""
    frame = frame.rename(columns=lambda name: str(name).strip())
    for position, (name, column) in enumerate(frame.items()):
        if (kind := infer_dtype(column)) == "date":
            frame.isetitem(position, pd.to_datetime(column))
        elif kind == "string":
            text = column.reset_index(drop=True).dropna()
            if (dates := _dates(text, name, dayfirst)) is not None:
                frame.isetitem(position, dates.reindex(range(len(frame))).array)
    return frame


def _stored_numbers(cells: Cells, text: pd.Series) -> pd.Series:
    if cells.numbers is None:
        return pd.Series([], index=text.index[:0], dtype=float)
    numbers = cells.numbers.loc[text.index, text.name].dropna()
    whole = len(numbers) and ((numbers % 1 == 0) & (numbers.abs() < 2**53)).all()
    return numbers.astype(np.int64) if whole else numbers


def _present(cells: Cells, text: pd.Series, name: str) -> pd.Series:
    """The cells that are not a mark for a missing number or date."""
    lower = text.str.lower()
    if (failed := lower.isin(SHEET_ERRORS)).any():
        first = f"{text[failed].iloc[0]} in {cells.row} {failed.idxmax()}"
        cells.remarks.append(
            f"Column {name!r} has {failed.sum():,} spreadsheet error(s), starting with "
            f"{first}. They count as missing."
        )
    return text[~lower.isin(MISSING_VALUE | SHEET_ERRORS)]


def _decimal_mark(cells: Cells, name: str, column: Numerals, elsewhere: set[str]) -> str:
    """A column such as 1.234 follows the file's other columns, if they agree."""
    doubtful = column.doubtful
    if len(elsewhere) == 1 or doubtful.empty:
        return min(elsewhere, default=".")
    # A comma between fields goes with a point in numbers.
    if cells.separator == "," and not doubtful.str.contains(",").any():
        return "."
    number = doubtful.iloc[0]
    raise ValueError(
        f"The number {number!r} in column {name!r}, {cells.row} {doubtful.index[0]}, could "
        f"be {re.sub('[.,]', '', number)} or have three decimals. Give the file's decimal mark: "
        "--decimal . or --decimal , (decimal= in read_table)."
    )


def _dates(text: pd.Series, name: str, dayfirst: bool | None) -> pd.Series | None:
    """None leaves the column as text, and a model that takes it as the time says what is wrong."""
    if text.empty or not all(looks_like_date(cell) for cell in text.iloc[:20]):
        return None
    codes, distinct = pd.factorize(text)
    try:
        dates = parse_dates(distinct.tolist(), f"column {name!r}", dayfirst)
    except AmbiguousDates:
        raise
    except ValueError:
        # With an order stated, the dates must not be read in the other one later on.
        if dayfirst is not None and re.match(r"\d\d?[-/.] ?\d\d?[-/.]", distinct[0]):
            raise
        return None
    return pd.Series(dates.take(codes), text.index)


def _serial_dates(numbers: pd.Series, name: str, cells: Cells) -> pd.Series:
    """Dates that lost their format in a spreadsheet."""
    days = numbers.dtype.kind == "i" and numbers.between(*_SERIAL_DAYS).all()
    if not (days and _DATE_NAME.fullmatch(name)):
        return numbers
    dates = pd.to_datetime(numbers, unit="D", origin="1899-12-30")
    cells.remarks.append(
        f"Column {name!r} was read as a spreadsheet's day numbers, so {numbers.iloc[0]} is "
        f"{dates.iloc[0].date()}. If they are not dates, rename the column."
    )
    return dates


def _labels(text: pd.Series, present: pd.Series) -> pd.Series:
    if (lower := present.str.lower()).isin(["true", "false"]).all():
        return (lower == "true").astype(bool if len(present) == len(text) else "boolean")
    missing = text.str.lower().isin(MISSING | SHEET_ERRORS)
    # Among codes such as EU and ZA, NA is North America or Namibia.
    if present.str.fullmatch("[A-Z]{2,5}").all() and (present.str.len() == 2).any():
        missing &= text != "NA"
    elif present.str.contains(r"^\W?\d").mean() > 0.5:  # numbers or dates, with a stray word
        missing = ~text.index.isin(present.index)
    codes, distinct = pd.factorize(text[~missing])
    labels = pd.Index([tidy_label(label) for label in distinct])
    return pd.Series(labels.take(codes), text.index[~missing])
