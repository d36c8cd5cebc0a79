"""`read_table`: a user's file as a DataFrame, or an error that says what is unclear about it.

Its rules run once each, in this order. An option replaces a rule's guess.

    Rule       Decides                                Option          Where
    sheet      which sheet, or file of an archive     sheet           binary
    encoding   which characters the bytes are         encoding        decoding
    separator  where a line's fields end              separator       delimited
    header     which row names the columns            header          header
    notes      which rows are not data                notes           notes
    table      which of several tables is read        table           framing
    turning    whether times run across the columns   wide            turning
    marks      what stands for no number              missing, dash   marks, values
    numbers    which mark is the decimal one          decimal         numerals, values
    dates      whether the day or the month is first  dayfirst        values
"""

import os
from collections.abc import Iterable
from pathlib import Path
from typing import Literal

import pandas as pd

from tvpbayes.data.files import binary, delimited
from tvpbayes.data.files.arranging import arrange
from tvpbayes.data.files.cells import Cells
from tvpbayes.data.files.decoding import SAY_ENCODING, decode, is_text
from tvpbayes.data.files.framing import choose_table, find_table
from tvpbayes.data.files.options import Options
from tvpbayes.data.files.survey import Survey
from tvpbayes.data.files.values import typed_table, with_dates
from tvpbayes.data.limits import MAX_FILE_BYTES, check_limit
from tvpbayes.data.refusal import Refusal

_MARKUP = ("<!doctype", "<html", "<?xml", "[{")
_FORMATS = "tvpbayes reads CSV, TSV, Excel, Parquet and Stata files"


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    header: int | Literal[False] | None = None,
    notes: bool = True,
    table: int | str | None = None,
    wide: bool | None = None,
    missing: float | str | Iterable[float | str] | None = None,
    dash: Literal["zero", "missing"] | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, Parquet or Stata file, as people and publishers save them.

    The format, separator, header row and notation of numbers and dates are found from the file's
    contents. Each option overrides one such guess, and an error asks for it where there is doubt.
    Warnings say what was skipped or rearranged.

    Args:
        path: The file, which may be compressed. Its extension does not matter.
        sheet: The name of a workbook's sheet, or of a file in a zip archive.
        encoding: Of a text file that is neither Unicode nor Western, such as "cp1250".
        separator: The character between a text file's fields. " " is any run of spaces.
        header: The line or row that has the names, counted from 1 as an editor counts. All above
            it is ignored. With False there is none, and the columns are column_1 and so on.
        notes: False keeps every row under the header, even one that looks like a total or a note.
        table: Which of several tables or frequencies in the file: its position from 0, or words
            from its title. By default the first, with a warning that lists them.
        wide: For times that run across the columns. True makes each row of the file a column, and
            False leaves the table as it is. By default there is a row for each unit and time.
        missing: A code that means a missing value, such as -99.99 or "n.v.", or a list of them.
        dash: What a dash among numbers means. A file that has one is refused without this.
        decimal: "." or ",", for a column such as 1,234 that could be read with either.
        dayfirst: Whether 01/02/2024 is the first of February.

    Returns:
        Columns of numbers, Booleans, dates, periods (for months and quarters) or text.
    """
    if not isinstance(path, str | os.PathLike):
        raise TypeError(f"path must be the name of a file, not {type(path).__name__}.")
    options = Options(
        sheet, encoding, separator, header, notes, table, wide, missing, dash, decimal, dayfirst
    )
    return read_file(Path(path).expanduser(), options)


def read_file(file: Path, options: Options) -> pd.DataFrame:
    """Apply the rules. A `Refusal` names the file, and any other `ValueError` is a bug."""
    size = file.stat().st_size
    check_limit(size, MAX_FILE_BYTES, f"bytes in {file.name}")
    with file.open("rb") as opened:
        content = opened.read(-1 if size else MAX_FILE_BYTES + 1)  # a pipe states no size
    check_limit(len(content), MAX_FILE_BYTES, f"bytes in {file.name}")
    try:
        found = _open(content, file.name, options)
        if isinstance(found, Cells):
            survey = Survey(found, options)
            return typed_table(arrange(survey, find_table(survey)), found, options)
        choose_table([""], options.table)
        if options.header is not None or options.wide:
            raise Refusal("It states its own columns, so it takes neither header nor wide.")
        return with_dates(found, options.codes, options.dayfirst)
    except Refusal as error:
        raise Refusal(f"{file.name}: {error}") from None


def _open(content: bytes, name: str, options: Options) -> Cells | pd.DataFrame:
    """The file's cells, or its table if the format states names and types."""
    content, name, sheet = binary.unpack(content, name, options.sheet)
    suffix = Path(name).suffix.lower()
    if content.startswith((binary.ZIP, b"\xd0\xcf\x11\xe0")):
        return binary.workbook(content, sheet)
    if sheet is not None:
        raise Refusal(f"It is not a workbook, so it has no sheet {sheet!r}.")
    if content.startswith(b"PAR1") and (content.endswith(b"PAR1") or suffix == ".parquet"):
        return binary.parquet(content)
    # Before release 13, Stata's files had no signature.
    if content.startswith(b"<stata_dta>") or suffix == ".dta":
        return binary.stata(content)
    text = decode(content, options.encoding)
    if not is_text(text) or text.lstrip()[:9].lower().startswith(_MARKUP):
        raise Refusal(
            f"It is not a table in a known format; {_FORMATS}. If it is text, {SAY_ENCODING}."
        )
    text = text.removeprefix("\ufeff").removesuffix("\x1a")  # the marks of a start and an end
    return delimited.split(text, options.separator, options.header)
