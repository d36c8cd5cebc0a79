"""From the bytes of a text file to its characters."""

import re

from bs4.dammit import UnicodeDammit

from tvpbayes.data.refusal import Refusal
from tvpbayes.notices import warn

# A byte-order mark decides, or else the first of these that fits. A table has too few words for a
# statistical detector, which takes valid UTF-8 with a minus sign for a code page.
_ENCODINGS = ["utf-8", "cp1252"]
SAY_ENCODING = "name its encoding with --encoding (encoding= in read_table)"


def decode(content: bytes, encoding: str | None) -> str:
    """Give the text, with a warning if its encoding is a guess."""
    if encoding is not None:
        try:
            return content.decode(encoding)
        except (LookupError, UnicodeDecodeError) as error:
            raise Refusal(f"It cannot be read as {encoding!r}: {error}.") from None
    decoded = UnicodeDammit(content, user_encodings=_ENCODINGS)
    text = decoded.unicode_markup or ""
    if not (decoded.original_encoding or "utf").startswith("utf") and is_text(text):
        warn(
            f"The file is not Unicode, so it was read as {decoded.original_encoding}. If its "
            f"letters come out wrong, {SAY_ENCODING}."
        )
    return text


def is_text(text: str) -> bool:
    """Tell a table from a picture, say, by its control characters."""
    start = text[:4000]
    controls = re.findall(r"[\x00-\x08\x0e-\x19]", start)
    return len(controls) <= len(start) / 20
