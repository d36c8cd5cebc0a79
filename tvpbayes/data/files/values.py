"""Give each column of text its type: numbers, Booleans, dates or labels."""

import re

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from tvpbayes.data.columns import holds_dates
from tvpbayes.data.files.cells import Cells, Column, tidy_label
from tvpbayes.data.files.marks import (
    DASHES,
    MISSING,
    MISSING_VALUE,
    SHEET_ERRORS,
    Codes,
    without_flag,
)
from tvpbayes.data.files.numerals import Numerals, find_numerals, looks_like_number
from tvpbayes.data.files.options import Options
from tvpbayes.data.names import listing
from tvpbayes.data.refusal import Refusal
from tvpbayes.data.timeline.dates import AmbiguousDates, looks_like_date, parse_dates
from tvpbayes.notices import warn

_DATE_NAME = re.compile(r"(.*[ _])?(date|datum|fecha)", re.IGNORECASE)
# A spreadsheet's day numbers for 1971 to 2064. Stata's and SAS's, which start in 1960, are lower.
_SERIAL_DAYS = (26_000, 60_000)


def typed_table(columns: list[Column], cells: Cells, options: Options) -> pd.DataFrame:
    """The columns, each with the one type that fits all of its cells."""
    codes = options.codes
    present = [_present(column, cells, codes) for column in columns]
    stored = [_stored_numbers(c, text.index) for c, text in zip(columns, present, strict=True)]
    numerals = [
        _numerals(column, text.drop(numbers.index), len(numbers), cells)
        for column, text, numbers in zip(columns, present, stored, strict=True)
    ]
    marks = {min(n.marks) for n in numerals if n is not None and len(n.marks) == 1}
    typed = []
    for column, text, numbers, found in zip(columns, present, stored, numerals, strict=True):
        if found is None:
            values = _dates(text, column.name, options.dayfirst)
            values = _labels(column.text, text, codes) if values is None else values
        else:
            mark = options.decimal or _decimal_mark(cells, column, found, marks)
            parts = [part for part in (found.read(mark), numbers) if len(part)]
            values = codes.blank(pd.concat(parts)) if parts else numbers
            values = _serial_dates(values, column.name, cells.epoch) if parts else values
        typed.append(values.reindex(column.text.index))
    typed = _settle_dashes(columns, typed, cells, options)
    lines = columns[0].lines
    among = cells.text.loc[lines[0] : lines[-1]]
    skipped = len(among) > len(lines) and (among == "").all(axis=1).any()
    if skipped and not any(holds_dates(c) or c.dtype.kind == "i" for c in typed):
        warn(
            f"Empty {cells.row}s among the data were skipped. "
            "If they are periods, write NA in them."
        )
    return pd.concat(typed, axis=1).set_axis([column.name for column in columns], axis=1)


def with_dates(frame: pd.DataFrame, codes: Codes, dayfirst: bool | None) -> pd.DataFrame:
    """A table that has types already, less its codes, and with its dates in text read too."""
    frame = frame.rename(columns=lambda name: str(name).strip())
    for position, (name, column) in enumerate(frame.items()):
        frame.isetitem(position, column := codes.blank(column))
        kind = infer_dtype(column)
        if kind == "date":
            frame.isetitem(position, pd.to_datetime(column))
        elif kind == "string":
            text = column.reset_index(drop=True).dropna()
            dates = _dates(text, name, dayfirst)
            if dates is not None:
                frame.isetitem(position, dates.reindex(range(len(frame))).array)
    return frame


def _settle_dashes(
    columns: list[Column], typed: list[pd.Series], cells: Cells, options: Options
) -> list[pd.Series]:
    """Nothing in a table shows whether its dashes are zero or missing, so the user must know."""
    dashes = {
        at: found
        for at, column in enumerate(columns)
        if typed[at].dtype.kind == "f"
        and (found := column.text.isin(DASHES - options.codes.texts)).any()
    }
    if options.dash == "zero":
        return [x.mask(dashes[at], 0) if at in dashes else x for at, x in enumerate(typed)]
    if dashes and options.dash is None:
        column = columns[min(dashes)]
        row = dashes[min(dashes)].idxmax()
        raise Refusal(
            f"The dashes in {listing(repr(columns[at].name) for at in dashes)}, starting with "
            f"{column.text[row]!r} in {cells.row} {column.lines[row]}, may mean zero or a missing "
            "number. Say which: --dash zero or --dash missing (dash= in read_table)."
        )
    return typed


def _stored_numbers(column: Column, present: pd.Index) -> pd.Series:
    numbers = pd.Series(column.stored[present], present).dropna()
    whole = len(numbers) and ((numbers % 1 == 0) & (numbers.abs() < 2**53)).all()
    return numbers.astype(np.int64) if whole else numbers


def _present(column: Column, cells: Cells, codes: Codes) -> pd.Series:
    """The cells that are not a mark for a missing number or date."""
    text = column.text
    lower = text.str.lower()
    failed = lower.isin(SHEET_ERRORS - codes.texts)
    if failed.any():
        first = f"{text[failed].iloc[0]} in {cells.row} {column.lines[failed.idxmax()]}"
        warn(
            f"Column {column.name!r} has {failed.sum():,} spreadsheet error(s), starting with "
            f"{first}. They count as missing."
        )
    return text[~lower.isin(MISSING_VALUE | SHEET_ERRORS | codes.texts)]


def _numerals(column: Column, text: pd.Series, stored: int, cells: Cells) -> Numerals | None:
    """`text` as numerals, if need be without flags. `stored` other cells are numbers already."""
    found = find_numerals(text, column.name, complete=not stored)
    if found is not None:
        return found
    if not all(looks_like_number(without_flag(cell) or "0") for cell in text.iloc[:20]):
        return None
    bare = text.map(without_flag).astype(text.dtype)
    flagged = text[bare != text]
    bare = bare[bare != ""]
    # With no plain number among them, cells such as "1 b" and "x" are labels.
    if flagged.empty or not (stored or len(flagged) < len(text) or bare.str.contains("[.,]").any()):
        return None
    found = find_numerals(bare, column.name, complete=not stored)
    if found is not None:
        warn(
            f"Column {column.name!r} has {len(flagged):,} flag(s), starting with "
            f"{flagged.iloc[0]!r} in {cells.row} {column.lines[flagged.index[0]]}. The numbers "
            "were kept, and a flag with no number counts as missing."
        )
    return found


def _decimal_mark(cells: Cells, column: Column, numerals: Numerals, elsewhere: set[str]) -> str:
    """A column such as 1.234 follows the file's other columns, if they agree."""
    doubtful = numerals.doubtful
    if len(elsewhere) == 1 or doubtful.empty:
        return min(elsewhere, default=".")
    # A comma between fields goes with a point in numbers.
    if cells.separator == "," and not doubtful.str.contains(",").any():
        return "."
    number = doubtful.iloc[0]
    line = column.lines[doubtful.index[0]]
    doubt = (
        f"The number {number!r} in column {column.name!r}, {cells.row} {line}, could "
        f"be {re.sub('[.,]', '', number)} or have three decimals. Give the file's decimal mark: "
        "--decimal . or --decimal , (decimal= in read_table)."
    )
    # Programs that align columns with spaces write a fixed number of decimals.
    if cells.separator != " " or not numerals.text.str.contains(".", regex=False).all():
        raise Refusal(doubt)
    warn(f"{doubt} It was read with three decimals.")
    return "."


def _dates(text: pd.Series, name: str, dayfirst: bool | None) -> pd.Series | None:
    """None leaves the column as text, and a model that takes it as the time says what is wrong."""
    if text.empty or not all(looks_like_date(cell) for cell in text.iloc[:20]):
        return None
    codes, distinct = pd.factorize(text)
    try:
        dates = parse_dates(distinct.tolist(), f"column {name!r}", dayfirst)
    except AmbiguousDates:
        if len(distinct) == 1 < len(text):
            return None  # the date of an update, say, which is not worth a question
        raise
    except ValueError:
        # With an order stated, the dates must not be read in the other one later on.
        if dayfirst is not None and re.match(r"\d\d?[-/.] ?\d\d?[-/.]", distinct[0]):
            raise
        return None
    return pd.Series(dates.take(codes), text.index)


def _serial_dates(numbers: pd.Series, name: str, epoch: str) -> pd.Series:
    """Dates that lost their format in a spreadsheet."""
    days = numbers.dtype.kind == "i" and numbers.between(*_SERIAL_DAYS).all()
    if not (days and _DATE_NAME.fullmatch(name)):
        return numbers
    dates = pd.to_datetime(numbers, unit="D", origin=epoch)
    warn(
        f"Column {name!r} was read as a spreadsheet's day numbers, so {numbers.iloc[0]} is "
        f"{dates.iloc[0].date()}. If they are not dates, rename the column."
    )
    return dates


def _labels(text: pd.Series, present: pd.Series, codes: Codes) -> pd.Series:
    lower = present.str.lower()
    if lower.isin(["true", "false"]).all():
        return (lower == "true").astype(bool if len(present) == len(text) else "boolean")
    missing = text.str.lower().isin(MISSING | SHEET_ERRORS)
    # Among codes such as EU and ZA, NA is North America or Namibia.
    if present.str.fullmatch("[A-Z]{2,5}").all() and (present.str.len() == 2).any():
        missing &= text != "NA"
    elif present.str.contains(r"^\W?\d").mean() > 0.5:  # numbers or dates, with a stray word
        missing = ~text.index.isin(present.index)
    missing |= text.str.lower().isin(codes.texts)
    places, distinct = pd.factorize(text[~missing])
    labels = pd.Index([tidy_label(label) for label in distinct])
    return pd.Series(labels.take(places), text.index[~missing])
