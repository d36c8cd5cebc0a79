"""From the lines of a text file to its cells."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator

from tvpbayes.data.files.cells import Cells, fields_of, gather
from tvpbayes.data.files.comments import COMMENT, comment_cells, read_comments

Rows = Iterator[tuple[int, list[str]]]

# In order of preference: decimal commas can split lines as evenly as the true separator does.
_SEPARATORS = "\t;|,"
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_SPACED_NUMBERS = re.compile(r" *[\d./-]+( +[-+]?[\d.]+([eE][-+]?\d+)?)+\s*")
_SAMPLE = 200


def split(text: str, separator: str | None, header: int | None) -> Cells:
    """The cells, under the separator that the user or Excel's `sep=` line states, or the best."""
    stated = re.match(r'"?sep=([^\r\n"])"?[^\w\r\n]*?(?=[\r\n])', text, re.IGNORECASE)
    if stated:
        text = text[stated.end() :]
        separator = separator or stated[1]
    comments: dict[int, str] = {}
    sample: list[str] = []
    for number, line in enumerate(_lines(text), 1):
        if len(sample) == _SAMPLE:
            break
        if number >= (header or 1) and line.strip():
            if not COMMENT.match(line):
                sample.append(line[:100_000])
            elif not sample:
                comments[number] = line
    if not sample:  # every row has a label such as #1
        comments, sample = {}, list(comments.values())[:_SAMPLE]
    separator = separator or _find_separator(sample)
    opening = read_comments(comments, sample, separator, header)
    misquoted: set[int] = set()
    rows = _rows(text, separator, header or 1, opening, misquoted)
    cells, fields = gather(_aligned(rows, text) if separator == " " else rows)
    return Cells(cells, fields, separator=separator, misquoted=frozenset(misquoted))


def _lines(text: str, start: int = 0) -> Iterator[str]:
    return (match[0] for match in _LINE.finditer(text, start))


def _find_separator(lines: list[str]) -> str:
    """The one that splits most lines alike. `csv.Sniffer` is misled by titles and decimals."""

    def agreement(separator: str) -> int:
        rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            counts = Counter(map(len, rows))
        except csv.Error:
            counts = Counter(len(fields_of(line, separator)) for line in lines)
        return max((count for width, count in counts.items() if width > 1), default=0)

    best = max(_SEPARATORS, key=agreement)
    numbers = all(re.fullmatch(r"-?[\d.]+(,\d+)?\s*", line) for line in lines[1:])
    if best == "," and numbers and lines and "," not in lines[0]:
        return ";"  # a single column with decimal commas
    # Titles have spaces too, so rows of numbers are better evidence than agreement.
    rows = [x for x in lines if _SPACED_NUMBERS.fullmatch(x)]
    if any(" " not in x.strip() for x in lines):  # perhaps one column, with thousands set apart
        rows = [x for x in rows if not re.fullmatch(r"\s*-?\d{1,3}( \d{3})+(\.\d+)?\s*", x)]
    rivals = sum(bool(re.search(rf'\d[ "]*[{best}]|[{best}][ "-]*\d', x)) for x in lines)
    if len(rows) > max(rivals, len(lines) / 4):
        return " "
    if agreement(best) <= len(lines) / 2 and agreement(" ") > 0.9 * len(lines):
        return " "
    return best if agreement(best) else ","


def _rows(
    text: str, separator: str, first: int, given: dict[int, list[str]], misquoted: set[int]
) -> Rows:
    """The fields from line `first` on, unless `given`. Faulty lines are added to `misquoted`."""
    at = 0
    number = 1
    while match := _LINE.match(text, at):
        line = match[0]
        count = 1
        if number < first or number in given:
            row = given.get(number, [])
        elif separator == " " and re.match(r"\s*#+\s", line):
            row = comment_cells(line)
        elif '"' not in line:
            row = fields_of(line, separator)
        else:
            # Lenient parsing would let one stray quote swallow the rows that follow it.
            lines = _lines(text, at)
            reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
            try:
                row = next(reader)
                count = reader.line_num
            except csv.Error:
                # A title or a label may well start with a "quoted" word.
                if not (len(line) < 1000 and re.fullmatch(r'[^\d"]*(?:"[^"]*"[^"]*)+', line)):
                    misquoted.add(number)
                row = fields_of(line.replace('"', "") if number in misquoted else line, separator)
        yield number, row
        at += len(line) if count == 1 else sum(map(len, itertools.islice(_lines(text, at), count)))
        number += count


def _aligned(rows: Rows, text: str) -> Rows:
    """Where spaces part the fields, an indented header that is one name short skips a column."""
    indented = {n for n, line in enumerate(_lines(text), 1) if re.match(r" {4,}[^\W\d]", line)}
    for (line, row), (_, below) in itertools.pairwise(itertools.chain(rows, [(0, [])])):
        short = line in indented and sum(map(bool, below)) == sum(map(bool, row)) + 1
        yield line, ["", *row] if short and below[0].isdigit() else row
