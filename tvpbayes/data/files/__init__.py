"""`read_table`: a user's file as a DataFrame, or an error that says what is unclear about it."""

import os
import warnings
from pathlib import Path

import pandas as pd

from tvpbayes.data.files import binary, delimited
from tvpbayes.data.files.values import typed_table, with_dates
from tvpbayes.data.limits import MAX_FILE_BYTES, check_limit

_MARKUP = ("<!doctype", "<html", "<?xml", "[{")
_FORMATS = "tvpbayes reads CSV, TSV, Excel, Parquet and Stata files"


def read_table(
    path: str | os.PathLike[str],
    *,
    dayfirst: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet or Stata file, as people and spreadsheets save them.

    The format, separator, header row and notation of numbers and dates are found from the file's
    contents. The options are needed only where those leave a doubt, and then an error asks.

    Args:
        path: The file. Its extension does not matter.
        dayfirst: Whether 01/02/2024 is the first of February.
        decimal: "." or ",", for a column such as 1,234 that could be read with either.
        encoding: Of a text file, such as "cp1250".
        sheet: The name of a workbook's sheet.

    Returns:
        Columns of numbers, Booleans, dates, periods (for months and quarters) or text.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, not {type(path).__name__}.")
    if not isinstance(dayfirst, bool | None):
        raise TypeError(f"dayfirst must be True, False or None, not {dayfirst!r}.")
    if decimal not in (None, ".", ","):
        raise ValueError(f"The decimal mark must be '.' or ',', not {decimal!r}.")
    file = Path(path).expanduser()
    size = file.stat().st_size
    check_limit(size, MAX_FILE_BYTES, f"bytes in {file.name}")
    with file.open("rb") as opened:
        content = opened.read(-1 if size else MAX_FILE_BYTES + 1)  # a pipe states no size
    check_limit(len(content), MAX_FILE_BYTES, f"bytes in {file.name}")
    suffix = file.suffix.lower()
    remarks: list[str] = []
    try:
        if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
            return typed_table(binary.workbook(content, sheet, remarks), dayfirst, decimal)
        if sheet is not None:
            raise ValueError(f"It is not a workbook, so it has no sheet {sheet!r}.")
        if content.startswith(b"PAR1") and (content.endswith(b"PAR1") or suffix == ".parquet"):
            return with_dates(binary.parquet(content), dayfirst)
        # Before release 13, Stata's files had no signature.
        if content.startswith(b"<stata_dta>") or suffix == ".dta":
            return with_dates(binary.stata(content), dayfirst)
        if content.startswith((b"\x1f\x8b", b"BZh91AY", b"\xfd7zXZ")):
            raise ValueError("It is compressed. Unpack it first.")
        text = delimited.decode(content, encoding, remarks)
        if text is None or text.lstrip()[:9].lower().startswith(_MARKUP):
            raise ValueError(f"It is not a table in a known format; {_FORMATS}.")
        return typed_table(delimited.split(text, remarks), dayfirst, decimal)
    except ValueError as error:
        raise ValueError(f"{file.name}: {error}") from None
    finally:
        for remark in remarks:
            warnings.warn(remark, stacklevel=2)
