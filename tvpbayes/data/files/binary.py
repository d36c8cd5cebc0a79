"""Archives, workbooks, Parquet and Stata files."""

import bz2
import contextlib
import datetime
import gzip
import io
import itertools
import lzma
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from importlib.util import find_spec
from typing import Any

import numpy as np
import pandas as pd

from tvpbayes.data.files.cells import EPOCH_1900, EPOCH_1904, Cells, gather
from tvpbayes.data.files.numerals import looks_like_number
from tvpbayes.data.limits import MAX_CELLS, MAX_FILE_BYTES, MAX_ROWS, check_limit
from tvpbayes.data.names import listing, match_column
from tvpbayes.data.refusal import Refusal
from tvpbayes.notices import warn

Rows = Callable[[], Iterable[Sequence[Any]]]
ZIP = b"PK\x03\x04"
_OPENERS: dict[bytes, Any] = {b"\x1f\x8b": gzip.open, b"\xfd7zXZ": lzma.open}
_OPENERS |= {b"BZh%d1AY" % level: bz2.open for level in range(1, 10)}
_SAY_WHICH = "with --sheet (sheet= in read_table)"


def unpack(content: bytes, name: str, sheet: str | None) -> tuple[bytes, str, str | None]:
    """The contents and name of the file in an archive, and `sheet` unless it chose that file."""
    opener = next((found for mark, found in _OPENERS.items() if content.startswith(mark)), None)
    if opener is not None:
        with _reading("a compressed file"), opener(io.BytesIO(content)) as file:
            content = file.read(MAX_FILE_BYTES + 1)
            name = name.rpartition(".")[0]
    elif content.startswith(ZIP):
        with _reading("an Excel workbook or a zip archive"):
            archive = zipfile.ZipFile(io.BytesIO(content))
        sizes = {part.filename: part.file_size for part in archive.infolist()}
        if {"[Content_Types].xml", "xl/workbook.xml", "mimetype"} & set(sizes):
            return content, name, sheet
        # Folders are listed too, and a Mac adds hidden files.
        files = [path for path in sizes if path.rpartition("/")[2][:1] not in ("", ".")]
        if not files:
            raise Refusal("It is an empty archive.")
        name = max(files, key=sizes.__getitem__)
        advice = f"Choose from {listing(map(repr, files), most=12)} {_SAY_WHICH}."
        if len(files) > 1 and sheet is None:
            warn(f"Read {name!r}, the largest file in the archive. {advice}")
        elif len(files) > 1:
            name = match_column(str(sheet), files)
            sheet = None
            if name not in files:
                raise Refusal(f"No file in the archive is {name!r}. {advice}")
        check_limit(sizes[name], MAX_FILE_BYTES, "bytes once unpacked")
        with _reading("a zip archive"), archive.open(name) as file:
            content = file.read(MAX_FILE_BYTES + 1)
    check_limit(len(content), MAX_FILE_BYTES, "bytes once unpacked")
    return content, name, sheet


def workbook(content: bytes, sheet: str | None) -> Cells:
    """The cells of `sheet`, or of the only sheet that holds a table."""
    zipped = content.startswith(ZIP)
    if zipped:
        with _reading("an Excel workbook"):
            size = sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        check_limit(size, MAX_FILE_BYTES, "bytes once unpacked")
    with _reading("an Excel workbook"):
        sheets, epoch = _xlsx_sheets(content) if zipped else _xls_sheets(content)
        tables = [name for name, rows in sheets.items() if _holds_numbers(rows)]
    chosen = (tables or list(sheets))[:2] if sheet is None else [match_column(str(sheet), sheets)]
    if len(chosen) != 1 or chosen[0] not in sheets:
        fault = "Several sheets could hold the data" if sheet is None else f"No sheet is {sheet!r}"
        names = listing(map(repr, sheets), most=12)
        raise Refusal(f"{fault}. Choose from {names} {_SAY_WHICH}.")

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
    numbers = pd.DataFrame(stored, text.index, text.columns, dtype=float)
    return Cells(text, numbers=numbers, epoch=epoch)


def parquet(content: bytes) -> pd.DataFrame:
    """The table, once its footer shows that it will fit."""
    if not find_spec("pyarrow"):
        raise Refusal("A Parquet file needs pyarrow, which is not installed. Save it as CSV.")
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
        raise Refusal(f"It is damaged, or is not {kind} ({error!s:.200}).") from None


def _xlsx_sheets(content: bytes) -> tuple[dict[str, Rows], str]:
    """Give each sheet's rows by its name, and the workbook's epoch."""
    import openpyxl

    bare = _without_properties(content)
    book = openpyxl.load_workbook(bare, read_only=True, data_only=True, keep_links=False)
    for sheet in book.worksheets:
        sheet.reset_dimensions()  # some programs state too few rows, and the rest would be lost
    sheets: dict[str, Rows] = {
        sheet.title: partial(sheet.iter_rows, values_only=True) for sheet in book.worksheets
    }
    return sheets, book.epoch.date().isoformat()


def _without_properties(content: bytes) -> io.BytesIO:
    """Programs write the author and the dates in ways that openpyxl refuses. We need neither."""
    bare = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(content)) as whole, zipfile.ZipFile(bare, "w") as copy:
        for name in whole.namelist():
            if not name.startswith("docProps/"):
                copy.writestr(name, whole.read(name))
    return bare


def _xls_sheets(content: bytes) -> tuple[dict[str, Rows], str]:
    """Give each sheet's rows by its name, and the epoch, for the format before 2007."""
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

    sheets: dict[str, Rows] = {sheet.name: partial(rows, sheet) for sheet in book.sheets()}
    return sheets, EPOCH_1904 if book.datemode else EPOCH_1900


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
