"""A first look at a file's cells: which hold values, and which rows could be data."""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tvpbayes.data.files.cells import Cells
from tvpbayes.data.files.marks import MISSING_VALUE, SHEET_ERRORS, without_flag
from tvpbayes.data.files.numerals import looks_like_number
from tvpbayes.data.files.options import Options
from tvpbayes.data.files.periods import are_times
from tvpbayes.data.names import listing
from tvpbayes.data.refusal import Refusal
from tvpbayes.data.timeline.dates import looks_like_date

SEARCHED = 200
_EMPTY, _MARK, _VALUE, _WORD = range(4)
_PLAIN = r"(?:[-+]?\d[\d.,]*(?:[eE][-+]?\d+)?|\d{1,4}[-/]\d\d?[-/]\d{1,4}(?:[T ][\d:.+Z-]+)?)"
_ALMOST_A_TIME = r"\W*\d|\w{1,9}\W+\d{4}\W*$"


class Survey:
    """The rows and columns that are not empty, numbered from 0.

    Attributes:
        filled, value, word: For each cell. A value is a number or a date, and a mark for a missing
            one is neither a value nor a word.
        comment: The rows that a # opens, and that have no other cell.
        apart: Whether an empty line comes before each row.
        key: The column that numbers the rows, if one does; `timed` says that it does so by time.
        numeric: The columns that hold values.
        measured: The same, without `key`.
        in_use: The columns that the data fill, without `key`. A row fills `usual_width` of them.
        data: The rows that have values where the table has them.
        heading: The rows that have words there in their place: titles, names, details and notes.
    """

    def __init__(self, cells: Cells, options: Options) -> None:
        self.cells = cells
        self.options = options
        filled = (cells.text != "").to_numpy(bool)
        if options.header:
            filled = filled & (cells.text.index >= options.header)[:, None]
            if not filled[cells.text.index == options.header].any():
                raise Refusal(f"There are no names in {cells.row} {options.header}.")
        rows = filled.any(axis=1)
        columns = filled.any(axis=0)
        self.text = cells.text.loc[rows, columns]
        if self.text.empty:
            raise Refusal("It is empty.")
        marks = MISSING_VALUE | SHEET_ERRORS | options.codes.texts
        kinds = np.column_stack([_kinds(column, marks) for _, column in self.text.items()])
        if options.header:
            kinds[0, kinds[0] != _EMPTY] = _WORD
        self.filled = kinds != _EMPTY
        self.value = kinds == _VALUE
        self.word = kinds == _WORD
        self.widths = self.filled.sum(axis=1)
        self.comment = (self.widths == 1) & self.word[:, 0] & (kinds.shape[1] > 1)
        self.comment[self.comment] = self.text.iloc[self.comment, 0].str.match("# ").to_numpy(bool)
        gaps = np.diff(np.flatnonzero(rows), prepend=np.argmax(rows))
        self.apart = gaps > np.median(gaps[1:] if len(gaps) > 1 else 1)  # some files double-space

        self.key, self.timed = self._find_key()
        typical = self._typical_rows()
        self.numeric = self.value[typical].sum(axis=0) > self.word[typical].sum(axis=0)
        self.in_use = self.filled[typical].any(axis=0)
        self.measured = self.numeric.copy()
        valued = self.value[:, self.numeric].any(axis=1)
        self.heading = self.word[:, self.numeric].any(axis=1) & ~valued
        if self.key is not None:
            self.measured[self.key] = self.in_use[self.key] = False
            self.heading |= self._lack_a_key(self.key)
        self.data = valued & ~self.heading
        self.usual_width = np.median(self.filled[typical][:, self.in_use].sum(axis=1))

    def _typical_rows(self) -> np.ndarray:
        """Rows that are nearly all data, to judge the columns by."""
        if self.key is not None:
            return np.flatnonzero(self.value[:, self.key])
        values = self.value[:SEARCHED].sum(axis=1)
        widths = self.widths[:SEARCHED]
        rows = np.flatnonzero((values > 0) | (widths >= min(widths.max(), 2)))
        later = rows[len(rows) // 2 :]
        if len(rows) == 3 and rows[1] < len(widths) // 2:
            return rows[2:]  # a title, the header and a single row
        # Notes would outweigh a short table.
        rich = np.flatnonzero(values > values.max() / 2)
        if len(rich) and (values.max() > 2 or len(widths) - rich[-1] <= 2):
            later = later[later <= rich[-1]]
            return later if len(later) else rich[len(rich) // 2 :]
        return later

    def _lack_a_key(self, key: int) -> np.ndarray:
        """The rows that a label opens in place of a time, or that hold mostly names and no time."""
        mistyped = self.text.iloc[:, key].str.match(_ALMOST_A_TIME).to_numpy(bool)
        labelled = self.word[:, key] & ~mistyped & ~self.filled[:, :key].any(axis=1)
        words, values = (cells[:, self.measured].sum(axis=1) for cells in (self.word, self.value))
        return labelled | (~self.filled[:, key] & (words > values))

    def _find_key(self) -> tuple[int | None, bool]:
        """The first column of values, if it holds times or counts the rows."""
        value = self.value[: 2 * SEARCHED]
        word = self.word[: 2 * SEARCHED]
        valued = value.any(axis=1)
        mostly = value.sum(axis=0) > word[valued].sum(axis=0)
        if not mostly.any():
            return None, False
        column = int(mostly.argmax())
        rows = np.flatnonzero(value[:, column])
        if len(rows) <= valued[rows[0] :].sum() / 2 or self.widths[rows[1:]].max(initial=0) < 2:
            return None, False
        cells = self.text.iloc[rows, column].tolist()
        if are_times(cells):
            return column, True
        if column > 0 or len(cells) < 3 or not all(re.fullmatch("[0-9]{1,9}", c) for c in cells):
            return None, False
        return 0 if (np.diff(np.array(cells, int)) == 1).mean() > 0.8 else None, False

    def row(self, row: int) -> list[str]:
        return [column[row] for column in self._arrays]

    @cached_property
    def _arrays(self) -> list[Any]:
        return [column.array for _, column in self.text.items()]

    def describe(self, rows: Sequence[int]) -> str:
        """Where `rows` are in the file, and what they hold."""
        lines = listing(self.text.index[list(rows)])
        content = "; ".join(", ".join(filter(None, self.row(row)))[:60] for row in rows[:3])
        more = "; ..." if len(rows) > 3 else ""
        return f"{self.cells.row}{'s' * (len(rows) > 1)} {lines} ({content}{more})"


def _kinds(column: pd.Series, marks: frozenset[str]) -> np.ndarray:
    kinds = np.full(len(column), _VALUE, np.int8)
    rest = ~column.str.fullmatch(_PLAIN).to_numpy(bool)
    codes, distinct = pd.factorize(column[rest])
    # Millions of names or identifiers would be slow to look at one by one.
    sample = distinct[:: max(len(distinct) // SEARCHED, 1)]
    names = len(distinct) > 100 * SEARCHED and not any(map(_is_value, sample))

    def kind(cell: str) -> int:
        if cell.lower() in marks or cell.startswith(":"):
            return _MARK if cell else _EMPTY
        return _VALUE if not names and _is_value(cell) else _WORD

    kinds[rest] = np.array([kind(cell) for cell in distinct.tolist()], np.int8)[codes]
    return kinds


def _is_value(cell: str) -> bool:
    return looks_like_number(without_flag(cell)) or looks_like_date(cell)
