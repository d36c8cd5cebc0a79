"""From the bytes of a text file to its characters."""

import codecs
import contextlib
import itertools
import re

import charset_normalizer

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
