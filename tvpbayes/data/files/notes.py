"""Tell a table's rows of data from the details, totals and notes around and among them."""

import re
from typing import NamedTuple

import numpy as np

from tvpbayes.data.files.header import Header
from tvpbayes.data.files.marks import DASHES
from tvpbayes.data.files.survey import SEARCHED, Survey

_TOTAL = re.compile(r"((grand )?totals?|summe|sum|gesamt|mean|average)\W*", re.IGNORECASE)
_RULE = re.compile("[-=:]+")


class Block(NamedTuple):
    """A table in the survey's rows from `start` to `end`, whose values begin at `first`."""

    header: Header
    start: int
    first: int
    end: int

    @property
    def has_header(self) -> bool:
        """Whether the header is its own, and not that of the table above."""
        return self.header.row >= self.start


def data_rows(survey: Survey, block: Block) -> tuple[np.ndarray, list[str]]:
    """The rows that no rule takes out, and a remark on those that each did."""
    header = block.header
    top = min(header.row + 1, header.span.stop) if block.has_header else block.first
    rows = np.setdiff1d(np.arange(top, block.end), header.rows, assume_unique=True)
    skipped = {"above the header": _values_above(survey, block)}
    if survey.options.notes is not False:
        for rule, reason, least in _RULES:
            if len(rows):
                found = rule(survey, block, rows)
                if found.any():
                    told = rows[found & (survey.widths[rows] >= least)].tolist()
                    skipped[reason], rows = told * bool(reason), rows[~found]
    return rows, [f"Skipped {survey.describe(x)}: {why}." for why, x in skipped.items() if x]


def _values_above(survey: Survey, block: Block) -> list[int]:
    """Rows like data just above the header, which may mean that it is the wrong one."""
    header = block.header
    least = max(survey.widths[header.row], 2)
    above = range(block.start, header.span.start)
    stray = [row for row in above if survey.data[row] and survey.widths[row] >= least]
    return stray if stray and not survey.apart[stray[-1] + 1 : header.row + 1].any() else []


def _details(survey: Survey, block: Block, rows: np.ndarray) -> np.ndarray:
    """Units and codes under the header."""
    if not (block.has_header and block.header.rows):
        return np.zeros(len(rows), bool)
    body = block.header.span.stop
    for row in range(body, block.first):
        if survey.data[row] and survey.key is None:
            break
        body = row + 1 if survey.heading[row] else body
    while body < block.end and _belongs_to_header(survey, block.header, body):
        body += 1
    return rows < body


def _belongs_to_header(survey: Survey, header: Header, row: int) -> bool:
    """Whether the row under a header is its units, a ruled line, or codes with no label."""
    if header.times:
        unlabelled = not survey.filled[row, : min(header.times)].any() and not survey.data[row]
        return bool(survey.heading[row] or unlabelled)
    cells = survey.row(row)
    if survey.timed and not survey.filled[row, survey.key] and row + 1 < len(survey.text):
        codes = all(re.fullmatch("[0-9]{0,2}", cell) for cell in cells)
        if codes and re.search(r"\d[.,]\d", " ".join(survey.row(row + 1))):
            return True
    zeros = survey.options.dash == "zero" and DASHES.issuperset(cells)
    return bool(_RULE.fullmatch("".join(cells))) and not zeros


def _footer(survey: Survey, block: Block, rows: np.ndarray) -> np.ndarray:
    """The totals and notes that follow the data."""
    body = int(rows[0])
    end = block.end
    if survey.text.shape[1] == 1 or not survey.data[rows].any():
        return rows >= end
    # Numbered footnotes pass for data, but they stand apart and measure nothing.
    measured = rows[survey.value[rows][:, survey.measured].any(axis=1)]
    tail = range(measured[-1] + 1 if len(measured) else end, end)
    is_note = survey.heading | survey.word[:, survey.measured].any(axis=1)
    starts = (row for row in tail if survey.apart[row] or _is_numbered(survey, row))
    end = next((row for row in starts if is_note[row]), end)
    for row in range(end - 1, max(body, end - SEARCHED), -1):
        column = int(survey.word[row].argmax())
        label = survey.text.iloc[row, column]
        # A label that recurs is data, as with a firm that is called Total.
        if not survey.word[row].any() or (survey.text.iloc[body:row, column] == label).any():
            break
        total = _TOTAL.fullmatch(label)
        if not (total or survey.heading[row] or _only_words(survey, block.header, row)):
            break
        end = row
    return rows >= end


def _is_numbered(survey: Survey, row: int) -> bool:
    """Whether a row has a small number where the others have their times."""
    return survey.timed and bool(re.fullmatch(r"\d\d?", survey.text.iloc[row, survey.key]))


def _only_words(survey: Survey, header: Header, row: int) -> bool:
    """Whether a row is text, and more than the labels of a unit whose cells are all empty."""
    labels = survey.in_use & ~survey.numeric
    if header.times and labels.sum() > 1 and survey.filled[row, labels].all():
        return False
    marks = survey.filled[row] & ~survey.word[row] & ~survey.value[row]
    return not survey.data[row] and not marks.any()


def _repeated_header(survey: Survey, block: Block, rows: np.ndarray) -> np.ndarray:
    """Files that were joined end to end have it again."""
    repeats = np.full(len(rows), survey.text.shape[1] > 1 and bool(block.header.rows))
    for at, name in enumerate(survey.row(block.header.row)):
        if repeats.any():
            repeats &= (survey.text.iloc[:, at] == name).to_numpy(bool)[rows]
    return repeats


def _text_among_rows(survey: Survey, block: Block, rows: np.ndarray) -> np.ndarray:
    """Comments, and words in place of a time. Elsewhere words are a fault that a model names."""
    words = survey.heading[rows] & ~survey.value[rows].any(axis=1)
    words &= survey.timed and ~survey.filled[rows, : survey.key].any(axis=1)
    return words | survey.comment[rows]


# Each rule sees the rows that those before it left. The user is told of a row that it takes out,
# if there is a reason here and the row has at least so many cells.
_RULES = (
    (_details, "between the header and the data", 1),
    (_footer, "a total or a note below the data", 2),
    (_repeated_header, "", 1),
    (_text_among_rows, "text among the rows of data", 1),
)
