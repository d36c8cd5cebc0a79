"""Workbooks, Parquet and Stata files."""

import contextlib
import datetime
import io
import itertools
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from tvpbayes.data.files.cells import Cells, gather
from tvpbayes.data.files.numerals import looks_like_number
from tvpbayes.data.limits import MAX_CELLS, MAX_FILE_BYTES, MAX_ROWS, check_limit
from tvpbayes.data.names import listing, match_column

Rows = Callable[[], Iterable[Sequence[Any]]]


def workbook(content: bytes, sheet: str | None, remarks: list[str]) -> Cells:
    """The cells of `sheet`, or of the only sheet that holds a table."""
    zipped = content.startswith(b"PK")
    if zipped:
        with _reading("an Excel workbook"):
            size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        check_limit(size, MAX_FILE_BYTES, "bytes once unpacked")
    with _reading("an Excel workbook"):
        sheets = _xlsx_sheets(content) if zipped else _xls_sheets(content)
        tables = [name for name, rows in sheets.items() if _holds_numbers(rows)]
    chosen = (tables or list(sheets))[:2] if sheet is None else [match_column(str(sheet), sheets)]
    if len(chosen) != 1 or chosen[0] not in sheets:
        fault = "Several sheets could hold the data" if sheet is None else f"No sheet is {sheet!r}"
        names = listing(map(repr, sheets), most=12)
        raise ValueError(f"{fault}. Choose from {names} with --sheet (sheet= in read_table).")

    stored: dict[int, dict[int, float]] = {}

    def numbered() -> Iterator[tuple[int, list[str]]]:
        with _reading("an Excel workbook"):
            for line, row in enumerate(sheets[chosen[0]](), start=1):
                for column, value in enumerate(row):
                    if type(value) in (int, float):
                        stored.setdefault(column, {})[line] = value
                yield line, [_as_text(value) for value in row]

    with contextlib.closing(numbered()) as rows:  # type: ignore[type-var]
        text = gather(rows)[0]
    return Cells(text, remarks, numbers=pd.DataFrame(stored, text.index, text.columns, dtype=float))


def parquet(content: bytes) -> pd.DataFrame:
    """The table, once its footer shows that it will fit."""
    import pyarrow.parquet

    with _reading("a Parquet file"):
        footer = pyarrow.parquet.read_metadata(io.BytesIO(content))
    check_limit(footer.num_rows, MAX_ROWS, "rows")
    check_limit(footer.num_rows * footer.num_columns, MAX_CELLS, "cells")
    with _reading("a Parquet file"):
        table = pd.read_parquet(io.BytesIO(content), engine="pyarrow")
    named = [name for name in table.index.names if name is not None and name not in table]
    return table.reset_index(named) if named else table


def stata(content: bytes) -> pd.DataFrame:
    """The table, with its value labels as categories."""
    with _reading("a Stata file"):
        table = pd.read_stata(io.BytesIO(content))
    check_limit(len(table), MAX_ROWS, "rows")
    # Stata has no missing value for text but the empty string.
    return table.mask(table.isin([""])).reset_index(drop=True)


@contextlib.contextmanager
def _reading(kind: str) -> Iterator[None]:
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles that it drops
            yield
    except MemoryError:
        raise
    except Exception as error:  # each library reports damage through many types
        raise ValueError(f"It is damaged, or is not {kind} ({error!s:.200}).") from None


def _xlsx_sheets(content: bytes) -> dict[str, Rows]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state too few rows, and the rest would be lost
    return {sheet.title: partial(sheet.iter_rows, values_only=True) for sheet in book.worksheets}


def _xls_sheets(content: bytes) -> dict[str, Rows]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO())

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: Any) -> Iterator[list[Any]]:
        return ([value(cell) for cell in row] for row in sheet.get_rows())

    return {sheet.name: partial(rows, sheet) for sheet in book.sheets()}


def _holds_numbers(rows: Rows) -> bool:
    """Whether a sheet is more than a cover or a page of notes."""
    start = itertools.islice(rows(), 200)
    return sum(any(looks_like_number(_as_text(cell)) for cell in row) for row in start) >= 3


def _as_text(value: Any) -> str:
    if isinstance(value, datetime.datetime):
        # Sheets hold times as fractions of a day, which miss the second by a rounding error.
        return str(np.datetime64(value + datetime.timedelta(seconds=0.5), "s")).replace("T", " ")
    if isinstance(value, float):
        return str(value).removesuffix(".0")
    return "" if value is None else str(value)
