"""Find the table among a file's cells: below its titles, and above its totals and notes."""

import re

import numpy as np
import pandas as pd

from tvpbayes.data.files.cells import Cells, tidy_label
from tvpbayes.data.files.numerals import looks_like_number
from tvpbayes.data.timeline.dates import looks_like_date

MISSING = frozenset({"", ".", "na", "n/a", "#n/a", "#na", "<na>", "nan", "nat", "null"})
# These mean a missing number or date, but could be real labels in a column of text.
MISSING_VALUE = MISSING | {"..", "...", "\u2026", ":", "-", "--", "\u2013", "\u2014", "?"}
MISSING_VALUE |= {"n.a.", "n.a", "n.d.", "nd", "none", "missing", "#n/a n/a", "#nv", "(na)"}
SHEET_ERRORS = frozenset({"#div/0!", "#name?", "#null!", "#num!", "#ref!", "#value!"})

_SEARCHED = 200
_TOTAL = re.compile(r"((grand )?totals?|summe|sum|gesamt|mean|average)\W*", re.IGNORECASE)
_RULE = re.compile("[-=:]+")
_UNIT = re.compile(r"[(\[].*[)\]]|.*[%$€£].*|usd|eur|gbp|kg|percent|index|units?", re.IGNORECASE)


def find_table(cells: Cells) -> tuple[dict[int, str], pd.DataFrame]:
    """The name of each column in use, and the rows of data, once they are seen to line up."""
    filled = (cells.text != "").astype(bool)
    text = cells.text.loc[filled.any(axis=1), filled.any(axis=0)]
    if text.empty:
        raise ValueError("It is empty.")
    header, first = _header(text.iloc[:_SEARCHED, :_SEARCHED].to_numpy(dtype=object))
    for line in text.index[header + 1 : first]:
        _skip(cells, line, "holds no numbers, and looks like a part of the header")
    head, body = text.iloc[header], _without_footer(cells, text.iloc[first:])
    if len(head) > 1:  # files that were joined end to end repeat their header
        body = body[(body != head).any(axis=1)]
    if body.empty:
        raise ValueError("It has a header but no rows of data.")
    _check_field_counts(cells, text.index[header], body)
    used = (head != "").to_numpy(bool) | filled.loc[body.index, text.columns].any().to_numpy()
    names = {at: tidy_label(name) or f"column_{at + 1}" for at, name in head[used].items()}
    if len(names) == 1:  # here an empty line is the only way to write an empty cell
        body = cells.text.loc[text.index[first - 1] + 1 : body.index[-1], text.columns]
    return names, body


def _is_value(cell: str) -> bool:
    return looks_like_number(cell) or looks_like_date(cell)


def _header(rows: np.ndarray) -> tuple[int, int]:
    """The positions of the header and of the first row of data."""
    value = np.vectorize(_is_value)(rows)
    word = ~value & ~np.vectorize(lambda cell: cell.lower() in MISSING_VALUE | SHEET_ERRORS)(rows)
    later = slice(len(rows) // 2, None)
    numeric = value[later].sum(axis=0) > word[later].sum(axis=0)
    data = value[:, numeric].sum(axis=1) > numeric.sum() / 2
    wordy = word[:, numeric].any(axis=1) & ~value[:, numeric].any(axis=1)
    widths = (rows != "").sum(axis=1)
    usual = np.median(widths[later])
    # Details above a table hold numbers too, so the data begin only after a full row of names.
    begun = data & np.logical_or.accumulate(wordy & (widths >= usual))
    begun[:-2] |= data[:-2] & data[1:-1] & data[2:]
    candidates = np.flatnonzero(wordy & (widths >= usual / 2) & ~np.logical_or.accumulate(begun))
    if not len(candidates):  # names may be numbers, as the maturities of bonds are
        header = int(np.argmax(widths > usual / 2))
        if not word[header].any() or (numeric.any() and (value[header] == numeric).all()):
            raise ValueError(
                "It has no header. A table needs a row of names, and then a row for each period."
            )
        return header, header + 1

    in_use = (rows[later] != "").any(axis=0)

    def merit(row: int) -> tuple[int, int]:
        """Rows of group names or of units repeat themselves, and leave gaps."""
        names = {cell for cell in rows[row, in_use] if cell and not _UNIT.fullmatch(cell)}
        return len(names), row

    header = max(candidates.tolist(), key=merit)
    first = header + 1
    while first < len(rows) and (wordy[first] or _RULE.fullmatch("".join(rows[first]))):
        first += 1
    return header, first


def _without_footer(cells: Cells, body: pd.DataFrame) -> pd.DataFrame:
    """Drop the notes and totals that follow the data."""
    has_values = any(map(_is_value, body.iloc[:_SEARCHED].to_numpy(dtype=object).flat))
    while has_values and len(body) > 1 and body.shape[1] > 1:
        row = body.iloc[-1]
        present = row[row != ""]
        words = present[[not _is_value(cell) for cell in present]]
        label = "" if words.empty else words.iloc[0]
        # A label that recurs is data, as with a firm that is called Total.
        if not label or (body[words.index[0]] == label).sum() > 1:
            break
        if _TOTAL.fullmatch(label):
            _skip(cells, body.index[-1], "looks like a total")
        elif len(words) < len(present) or words.str.lower().isin(MISSING_VALUE).any():
            break
        elif len(present) > 1:
            _skip(cells, body.index[-1], "holds no numbers, and looks like a note")
        body = body.iloc[:-1]
    return body


def _skip(cells: Cells, line: int, reason: str) -> None:
    content = ", ".join(filter(None, cells.text.loc[line]))[:60]
    cells.remarks.append(f"Skipped {cells.row} {line} ({content}), which {reason}.")


def _check_field_counts(cells: Cells, header: int, body: pd.DataFrame) -> None:
    """A separator too many or too few would move values into their neighbours' columns."""
    if cells.fields is None:
        return
    expected, fields = cells.fields[header], cells.fields[body.index]
    named = max(column for column, name in cells.text.loc[header].items() if name) + 1
    beyond = (body.loc[:, body.columns >= named] != "").any(axis=1).astype(bool)
    if (long := beyond & (fields > expected)).any():
        line = long.idxmax()
        raise ValueError(
            f"Line {line} has {fields[line]} fields, and the header on line {header} has "
            f"{expected}. Name every column, and put quotes around a value that contains "
            f"{cells.separator!r}."
        )
    if (short := fields < named).any():
        line = short.idxmax()
        cells.remarks.append(
            f"{short.sum():,} line(s) have fewer fields than the header's {named}, starting with "
            f"line {line}. Their last columns count as missing."
        )
