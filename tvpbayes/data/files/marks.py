"""What publishers write in place of a number, or beside one."""

import contextlib
import numbers
import re
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

MISSING = frozenset({"", ".", "na", "n/a", "#n/a", "#na", "<na>", "nan", "nat", "null"})
# Accountants and some statistical offices write these for zero, and others for a missing number.
DASHES = frozenset({"-", "--", "---", "\u2013", "\u2014", "\u2212"})
# These mean a missing number or date, but could be real labels in a column of text.
MISSING_VALUE = MISSING | DASHES | {"..", "...", "\u2026", ":", "?"}
MISSING_VALUE |= {"*" * count for count in range(3, 21)}
MISSING_VALUE |= {"n.a.", "n.a", "n.d.", "nd", "none", "missing", "#n/a n/a", "#nv", "(na)"}
SHEET_ERRORS = frozenset({"#div/0!", "#name?", "#null!", "#num!", "#ref!", "#value!"})

# Provisional, estimated, revised and so on. Not k, m or bn, which would scale the number.
_LETTERS = "[bcdefinprsuz]{1,3}"
_FLAGGED = re.compile(rf"(.*\d)(?: +(?!bn$){_LETTERS}| *[(\[](?!bn)(?i:[cefpru]{{1,2}})[)\]])")
_WITHHELD = re.compile(r": *[a-zA-Z@|]{1,4}|[x/]|\*\*?|#{2,}|\[[a-z]\]|\([A-Z]\)")


def without_flag(cell: str) -> str:
    """The cell less the letters that qualify its number; "" if they stand for a missing one."""
    flagged = _FLAGGED.fullmatch(cell)
    if flagged:
        return flagged[1]
    return "" if _WITHHELD.fullmatch(cell) else cell


@dataclass(frozen=True)
class Codes:
    """The user's own marks for a missing value. A number matches however it is spelt."""

    texts: frozenset[str]
    values: tuple[float, ...]

    @classmethod
    def of(cls, missing: Any) -> "Codes":
        several = isinstance(missing, Iterable) and not isinstance(missing, str | bytes | dict)
        texts = set()
        values = []
        for code in missing if several else [] if missing is None else [missing]:
            if isinstance(code, bool) or not isinstance(code, str | numbers.Real):
                raise TypeError(f"missing must hold numbers or text, not {code!r}.")
            texts.add(str(code).strip().lower())
            with contextlib.suppress(ValueError):
                values.append(float(code))
        return cls(frozenset(texts), tuple(values))

    def blank(self, column: pd.Series) -> pd.Series:
        """A column that has its type, with the codes made missing."""
        if column.dtype.kind in "iuf":
            # A column of single precision holds -99.99 as another number.
            single = column.dtype.kind == "f" and column.dtype.itemsize == 4
            found = column.isin(np.array(self.values, np.float32 if single else float))
        elif self.texts and column.dtype.kind in "OU":
            found = column.astype(str).str.strip().str.lower().isin(self.texts)
        else:
            return column
        if not found.any():
            return column
        column = column.mask(found)
        return column.cat.remove_unused_categories() if column.dtype == "category" else column
