"""`read_table`: a user's file as a DataFrame, or an error that says what is unclear about it."""

import os
import warnings
from collections.abc import Iterable
from numbers import Integral
from pathlib import Path

import pandas as pd

from tvpbayes.data.files import binary, delimited
from tvpbayes.data.files.arranging import arrange
from tvpbayes.data.files.cells import Cells
from tvpbayes.data.files.framing import choose_table, find_table
from tvpbayes.data.files.marks import Codes
from tvpbayes.data.files.survey import Survey
from tvpbayes.data.files.values import typed_table, with_dates
from tvpbayes.data.limits import MAX_FILE_BYTES, check_limit
from tvpbayes.data.refusal import Refusal

_MARKUP = ("<!doctype", "<html", "<?xml", "[{")
_FORMATS = "tvpbayes reads CSV, TSV, Excel, Parquet and Stata files"


def read_table(
    path: str | os.PathLike[str],
    *,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    table: int | str | None = None,
    missing: float | str | Iterable[float | str] | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet or Stata file, as people and publishers save them.

    The format, separator, header row and notation of numbers and dates are found from the file's
    contents. The options are needed only where those leave a doubt, and then an error asks.
    Warnings say what was skipped or rearranged.

    Args:
        path: The file, which may be compressed. Its extension does not matter.
        dayfirst: Whether 01/02/2024 is the first of February.
        decimal: "." or ",", for a column such as 1,234 that could be read with either.
        encoding: Of a text file, such as "cp1250".
        sheet: The name of a workbook's sheet, or of a file in a zip archive.
        table: Which of several tables or frequencies in the file: its position from 0, or words
            from its title. By default the first, with a warning that lists them.
        missing: A code that means a missing value, such as -99.99 or "n.v.", or a list of them.

    Returns:
        Columns of numbers, Booleans, dates, periods (for months and quarters) or text.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, not {type(path).__name__}.")
    if not isinstance(dayfirst, bool | None):
        raise TypeError(f"dayfirst must be True, False or None, not {dayfirst!r}.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"The decimal mark must be '.' or ',', not {decimal!r}.")
    if isinstance(table, bool) or not isinstance(table, Integral | str | None):
        raise TypeError(f"table must be a position or a title, not {table!r}.")
    codes = Codes.of(missing)
    file = Path(path).expanduser()
    size = file.stat().st_size
    check_limit(size, MAX_FILE_BYTES, f"bytes in {file.name}")
    with file.open("rb") as opened:
        content = opened.read(-1 if size else MAX_FILE_BYTES + 1)  # a pipe states no size
    check_limit(len(content), MAX_FILE_BYTES, f"bytes in {file.name}")
    try:
        content, name, sheet = binary.unpack(content, file.name, sheet)
        found = _open(content, Path(name).suffix.lower(), encoding, sheet)
        if isinstance(found, pd.DataFrame):
            choose_table([""], table)
            return with_dates(found, codes, dayfirst)
        survey = Survey(found, codes)
        columns = arrange(survey, find_table(survey, table))
        return typed_table(columns, found, codes, dayfirst, decimal)
    except Refusal as error:
        raise Refusal(f"{file.name}: {error}") from None


def _open(
    content: bytes, suffix: str, encoding: str | None, sheet: str | None
) -> Cells | pd.DataFrame:
    """The file's cells, or its table if the format states names and types."""
    if content.startswith((binary.ZIP, b"\xd0\xcf\x11\xe0")):
        return binary.workbook(content, sheet)
    if sheet is not None:
        raise Refusal(f"It is not a workbook, so it has no sheet {sheet!r}.")
    if content.startswith(b"PAR1") and (content.endswith(b"PAR1") or suffix == ".parquet"):
        return binary.parquet(content)
    # Before release 13, Stata's files had no signature.
    if content.startswith(b"<stata_dta>") or suffix == ".dta":
        return binary.stata(content)
    text = delimited.decode(content, encoding)
    if text is None or text.lstrip()[:9].lower().startswith(_MARKUP):
        raise Refusal(f"It is not a table in a known format; {_FORMATS}.")
    return delimited.split(text)
