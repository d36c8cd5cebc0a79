"""Numbers as people write them: with either decimal mark, grouped digits, signs and symbols."""

import re
import unicodedata
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tvpbayes.data.refusal import Refusal

_CURRENCY = "[$€£¥₹]"
_MINUS = "[\u2212\u2013]"


def _numeral(mark: str, groupers: str) -> str:
    # Groups of two occur in India, but the last has three digits everywhere.
    whole = rf"\d+|[1-9]\d{{0,2}}(?:[{groupers}]\d{{3}})+|[1-9]\d?(?:[{groupers}]\d\d)+,\d{{3}}"
    return (
        rf"[-+]?(?:(?:(?:{whole})(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][-+]?\d+)?|[iI]nf(?:inity)?)"
    )


_NUMERALS = {".": _numeral(".", ", '\u2019"), ",": _numeral(",", ". '\u2019")}
_PLAIN = r"-?\d+(?:[.,]\d+)?(?:[eE][-+]?\d+)?"
_MONTH_AND_YEAR = r"(?:0[1-9]|1[0-2])\.(?:19|20)\d\d"
_ANY = re.compile("|".join(_NUMERALS.values()))


@dataclass(frozen=True)
class Numerals:
    """A column in which every cell is a number under at least one of the decimal `marks`."""

    text: pd.Series
    marks: frozenset[str]

    @property
    def doubtful(self) -> pd.Series:
        """The cells whose value depends on a mark that the column does not settle."""
        return self.text[self.text.str.contains("[.,]") & (len(self.marks) > 1)]

    def read(self, mark: str) -> pd.Series:
        """The values, taking `mark` as the decimal mark unless the column rules that out."""
        mark = mark if mark in self.marks else min(self.marks)
        digits = self.text.str.replace(f"[ '\u2019{'.' if mark == ',' else ','}]", "", regex=True)
        digits = digits.str.replace(",", ".", regex=False).to_numpy(dtype=object)
        whole = self.text.str.fullmatch(r"-?[1-8]?\d{1,18}").all()
        return pd.Series(digits.astype(np.int64 if whole else float), self.text.index)


def looks_like_number(text: str) -> bool:
    """Whether one cell is a number under either decimal mark."""
    return bool(_ANY.fullmatch(_bare(text)))


def find_numerals(cells: pd.Series, name: str, complete: bool) -> Numerals | None:
    """The cells as numerals, or None if any is something else.

    Args:
        cells: Text, with no missing values.
        name: The column's, for messages.
        complete: Whether these are all of the column's values.
    """
    if not all(map(looks_like_number, cells.iloc[:20])):
        return None
    if cells.str.fullmatch(_MONTH_AND_YEAR).all() and cells.str.startswith("0").any():
        return None
    fancy = ~cells.str.fullmatch(_PLAIN)
    # Dropping the symbols is sound only if they put every cell on the same scale.
    percent = cells.str.contains("%", regex=False)
    currencies = set(re.findall(_CURRENCY, "".join(cells[fancy])))
    if len(currencies) > 1 or (percent.any() and not (percent.all() and complete)):
        return None
    text = cells.copy()
    text[fancy] = [_bare(cell) for cell in cells[fancy]]
    point, comma = (text.str.fullmatch(_NUMERALS[mark]) for mark in ".,")
    if not (point | comma).all():
        return None
    if not (point.all() or comma.all()):
        raise Refusal(
            f"Column {name!r} mixes decimal points ({cells[~comma].iloc[0]!r}) and decimal commas "
            f"({cells[~point].iloc[0]!r}). Write all its numbers in one way."
        )
    return Numerals(text, frozenset(m for m, fits in ((".", point), (",", comma)) if fits.all()))


def _bare(text: str) -> str:
    """A numeral with its sign in front, and without its currency or percent sign."""
    if not text.isascii():
        # Full-width digits and no-break spaces, but not the raised digit of a footnote.
        text = "".join(
            unicodedata.normalize("NFKC", c) if unicodedata.category(c) != "No" else c for c in text
        )
    text = re.sub(rf"^([-+(]?) ?{_CURRENCY} ?| ?(?:{_CURRENCY}|%)(\)?)$", r"\1\2", text)
    return re.sub(r"^\((.+)\)$|^(.+)-$", r"-\1\2", re.sub(_MINUS, "-", text))
