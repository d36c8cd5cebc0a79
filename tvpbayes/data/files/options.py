"""What a user may state about a file, in place of a rule's guess."""

import re
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

from tvpbayes.data.files.marks import Codes


@dataclass
class Options:
    """The options of `read_table`, and the names that a formula has `wanted` from the table."""

    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    header: int | None = None
    notes: bool = True
    table: int | str | None = None
    wide: bool | None = None
    missing: Any = None
    dash: str | None = None
    decimal: str | None = None
    dayfirst: bool | None = None
    wanted: frozenset[str] = frozenset()
    codes: Codes = field(init=False)

    def __post_init__(self) -> None:
        for name in ("notes", "wide", "dayfirst"):
            value = getattr(self, name)
            if not isinstance(value, bool | None):
                raise TypeError(f"{name} must be True or False, not {value!r}.")
        if isinstance(self.table, bool) or not isinstance(self.table, Integral | str | None):
            raise TypeError(f"table must be a position or a title, not {self.table!r}.")
        if self.header is True or not isinstance(self.header, Integral | None):
            raise TypeError(f"header must be the number of a line, or False, not {self.header!r}.")
        if self.header is not False and self.header is not None and self.header < 1:
            raise ValueError(f"header counts lines from 1, so it cannot be {self.header}.")
        if self.separator is not None and not (
            isinstance(self.separator, str) and re.fullmatch(r'[^"\r\n]', self.separator)
        ):
            raise ValueError(f"The separator must be one character, not {self.separator!r}.")
        if self.dash not in (None, "zero", "missing"):
            raise ValueError(f"A dash must be 'zero' or 'missing', not {self.dash!r}.")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"The decimal mark must be '.' or ',', not {self.decimal!r}.")
        self.codes = Codes.of(self.missing)
