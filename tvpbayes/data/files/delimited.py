"""From the bytes of a text file to its cells."""

import codecs
import contextlib
import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator

import charset_normalizer

from tvpbayes.data.files.cells import Cells, gather
from tvpbayes.data.refusal import Refusal
from tvpbayes.notices import warn

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, 1253, 1254, 1255, 1256, 932, 949, 950)]
_SAY_WHICH = "name its encoding with --encoding (encoding= in read_table)"
# In order of preference: decimal commas can split lines as evenly as the true separator does.
_SEPARATORS = "\t;|,"
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
_SAMPLE = 200


def decode(content: bytes, encoding: str | None) -> str | None:
    """The text, or None if the bytes are not text at all."""
    start = content[:4000]
    marked = next((name for mark, name in _MARKS.items() if start.startswith(mark)), None)
    encoding = marked or encoding or _wide_encoding(start)
    if encoding is None and len(re.findall(rb"[\x00-\x08\x0e-\x19]", start)) > len(start) / 20:
        return None
    try:
        return content.decode(encoding or "utf-8").removesuffix("\x1a")
    except LookupError:
        raise Refusal(f"There is no encoding {encoding!r}. Try one such as cp1252.") from None
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
    if encoding is not None:
        raise Refusal(f"It is not valid {encoding} text at line {line}. Save it again as UTF-8.")
    return _from_code_page(content, line)


def _wide_encoding(start: bytes) -> str | None:
    """Without a mark, UTF-16 shows as a zero beside nearly every character."""
    even, odd = (start[first::2].count(0) / max(len(start) / 2, 1) for first in (0, 1))
    if max(even, odd) < 0.6 or min(even, odd) > 0.1:
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _from_code_page(content: bytes, line: int) -> str:
    # Digits say nothing about the code page, and would drown the few words that do.
    words = re.finditer(rb"[^\x00-\x3f]*[\x80-\xff][^\x00-\x3f]*", content[:50_000_000])
    sample = b" ".join(dict.fromkeys(word[0] for word in itertools.islice(words, 5000)))
    as_utf8 = sample.decode(errors="replace")
    if len(re.findall(r"[^\x00-\x7f\ufffd]", as_utf8)) > as_utf8.count("\ufffd"):
        raise Refusal(f"It mixes UTF-8 with another encoding at line {line}. Retype that line.")
    found = charset_normalizer.from_bytes(sample, cp_isolation=[*_CODE_PAGES, "gb18030"])
    candidates = [match.encoding for match in found]
    # A few accents among plain letters fit many code pages, of which the Western is most used.
    latin = len(re.findall(rb"[A-Za-z]", sample)) >= len(re.findall(rb"[\x80-\xff]", sample))
    for encoding in ["cp1252", *candidates] if latin else [*candidates, "cp1252"]:
        with contextlib.suppress(UnicodeDecodeError):
            text = content.decode(encoding)
            example = sample.split(b" ")[0].decode(encoding, errors="replace")[:40]
            warn(
                f"The file is not UTF-8, so it was read as {encoding}, which gives {example!r}. "
                f"If that is wrong, {_SAY_WHICH}."
            )
            return text
    raise Refusal(f"It is not UTF-8 text at line {line}; {_SAY_WHICH}.")


def split(text: str) -> Cells:
    """The cells, under the separator that Excel's `sep=` line states or that fits best."""
    stated = re.match(r'"?sep=([^\r\n"])"?[^\w\r\n]*?(?=[\r\n])', text, re.IGNORECASE)
    if stated:
        text = text[stated.end() :]
    separator = stated[1] if stated else _find_separator(text)
    rows = _rows(text, separator)
    cells, fields = gather(_aligned(rows, text) if separator == " " else rows)
    return Cells(cells, fields, separator=separator)


def _lines(text: str) -> Iterator[str]:
    return (match[0] for match in _LINE.finditer(text))


def _rows(text: str, separator: str) -> Iterator[tuple[int, list[str]]]:
    # Lenient parsing would let one stray quote swallow the rows that follow it.
    latest = ""

    def remembered() -> Iterator[str]:
        nonlocal latest
        for each in _lines(text):
            yield (latest := each)

    reader = csv.reader(remembered(), delimiter=separator, skipinitialspace=True, strict=True)
    while True:
        line = reader.line_num + 1
        try:
            row = next(reader, None)
        except csv.Error as error:
            # A title or a note may well start with a "quoted" word.
            prose = len(latest) < 1000 and re.fullmatch(r'[^\d"]*(?:"[^"]*"[^"]*)+', latest)
            if not prose or reader.line_num > line:
                raise Refusal(
                    f"Cannot split line {line} into fields ({error}). "
                    "Is a quotation mark out of place?"
                ) from None
            row = latest.split(separator)
        if row is None:
            return
        yield line, row


def _aligned(rows: Iterator[tuple[int, list[str]]], text: str) -> Iterator[tuple[int, list[str]]]:
    """Where spaces part the fields, an indented header that is one name short skips a column."""
    indented = {n for n, line in enumerate(_lines(text), 1) if re.match(r" {4,}[^\W\d]", line)}
    for (line, row), (_, below) in itertools.pairwise(itertools.chain(rows, [(0, [])])):
        short = line in indented and sum(map(bool, below)) == sum(map(bool, row)) + 1
        yield line, ["", *row] if short and below[0].isdigit() else row


def _find_separator(text: str) -> str:
    """The one that splits most lines alike. `csv.Sniffer` is misled by titles and decimals."""
    lines = [line[:100_000] for line in itertools.islice(_lines(text), _SAMPLE) if line.strip()]

    def agreement(separator: str) -> int:
        rows = csv.reader(lines, delimiter=separator, skipinitialspace=True)
        try:
            counts = Counter(map(len, rows))
        except csv.Error:
            return 0
        return max((count for width, count in counts.items() if width > 1), default=0)

    best = max(_SEPARATORS, key=agreement)
    numbers = all(re.fullmatch(r"-?[\d.]+(,\d+)?\s*", line) for line in lines[1:])
    if best == "," and numbers and "," not in lines[0]:
        return ";"  # a single column with decimal commas
    # Titles have spaces too, so rows of decimals are better evidence than agreement.
    decimals = sum(bool(re.fullmatch(r" *[\d.-]+( +-?\d*\.\d+)+\s*", line)) for line in lines)
    spaced = agreement(" ") > 0.9 * len(lines) or decimals > len(lines) / 2
    if agreement(best) <= len(lines) / 2 and spaced:
        return " "
    return best if agreement(best) else ","
