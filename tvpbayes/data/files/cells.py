"""A file's cells as text, before anything is known about the table among them."""

import itertools
import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tvpbayes.data.limits import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, check_limit
from tvpbayes.data.refusal import Refusal

EPOCH_1900 = "1899-12-30"
EPOCH_1904 = "1904-01-01"
_CHUNK = 10_000
_PADDING = " \t\r\n\x00\xa0\u2009\u200b\u202f\u3000\ufeff"


@dataclass(frozen=True)
class Cells:
    """Rows are indexed by their line in the file, or their row in the sheet.

    Attributes:
        text: Without padding, and "" where empty.
        fields: For a text file, the number of fields on each line.
        numbers: For a sheet, the cells stored as numbers, and NaN elsewhere.
        separator: That of a text file.
        misquoted: Its lines with a quotation mark out of place, which only a note may have.
        epoch: The day from which a workbook counts its dates.
    """

    text: pd.DataFrame
    fields: pd.Series | None = None
    numbers: pd.DataFrame | None = None
    separator: str | None = None
    misquoted: frozenset[int] = frozenset()
    epoch: str = EPOCH_1900

    @property
    def row(self) -> str:
        """What a message calls a row."""
        return "line" if self.numbers is None else "row"


@dataclass(frozen=True)
class Column:
    """`text`, the `stored` numbers of a sheet (else NaN), and the `lines` that they are from."""

    name: str
    text: pd.Series
    stored: np.ndarray
    lines: np.ndarray

    @classmethod
    def written(cls, name: str, text: pd.Series | list[str], lines: np.ndarray) -> "Column":
        text = pd.Series(text, dtype="string")
        return cls(name, text, np.broadcast_to(np.nan, len(text)), lines)

    def take(self, positions: np.ndarray) -> "Column":
        """The cells at `positions`, and an empty one for each -1."""
        text = pd.Series(self.text.array.take(positions, allow_fill=True, fill_value=""))
        stored = np.where(positions < 0, np.nan, self.stored[positions])
        return Column(self.name, text, stored, self.lines[positions])


def unused_name(name: str, columns: list[Column]) -> str:
    return unused_name(f"{name}_", columns) if any(c.name == name for c in columns) else name


def fields_of(line: str, separator: str) -> list[str]:
    """The fields of a line that has no quotation marks."""
    return re.findall(r"[^ \t\r\n]+", line) if separator == " " else line.split(separator)


def tidy_label(text: str) -> str:
    """One spelling for names that look the same: plain single spaces, and composed accents."""
    return unicodedata.normalize("NFC", " ".join(text.split()))


def gather(rows: Iterable[tuple[int, Sequence[str]]]) -> tuple[pd.DataFrame, pd.Series]:
    """The `text` and `fields` of numbered rows of any lengths, packed as they come."""
    rows = iter(rows)
    chunks: list[pd.DataFrame] = []
    lines = [np.zeros(0, int)]
    fields = [np.zeros(0, int)]
    count = 0
    width = 0
    while chunk := list(itertools.islice(rows, max(_CHUNK // max(width // 10, 1), 100))):
        numbers, cells = zip(*chunk, strict=True)
        lines.append(np.array(numbers))
        fields.append(np.array([len(row) for row in cells]))
        count = count + len(chunk)
        width = max(width, int(fields[-1].max()))
        # The margin is for titles and notes; a model checks its own rows exactly.
        if count > MAX_ROWS + 1000:
            raise Refusal(f"Too many rows: the limit is {MAX_ROWS:,}.")
        check_limit(width, MAX_COLUMNS, "columns")
        check_limit(count * width, MAX_CELLS, "cells")
        columns = list(itertools.zip_longest(*cells)) or [(None,) * len(cells)]
        trimmed = [pd.Series(column, dtype="string").str.strip(_PADDING) for column in columns]
        chunks.append(pd.DataFrame(dict(enumerate(trimmed))))
    index = pd.Index(np.concatenate(lines))
    text = pd.concat(chunks).fillna("") if chunks else pd.DataFrame()
    return text.set_axis(index), pd.Series(np.concatenate(fields), index=index)
