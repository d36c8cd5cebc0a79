"""From the words on a command line to a table, and to names spelt as the table spells them."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from tvpbayes import datasets
from tvpbayes.data.columns import holds_dates
from tvpbayes.data.files import read_table
from tvpbayes.data.names import listing, match_case, match_column

_TIME_NAMES = {"date", "month", "period", "quarter", "time", "year"}


@dataclass(frozen=True)
class Source:
    """DATA, and the options for reading it."""

    name: str
    options: dict[str, Any]

    @property
    def path(self) -> Path:
        return Path(self.name).expanduser()

    def read(self) -> pd.DataFrame:
        # A user's own file wins over a bundled name, but a folder of results does not.
        if self.name.lower() in datasets.NAMES and not self.path.is_file():
            if self.options["table"] or self.options["missing"]:
                raise ValueError("--table and --missing are for files, not for the bundled data.")
            return datasets.load(self.name.lower())
        if not self.path.exists():
            raise ValueError(
                f"There is no file {self.name!r}. The bundled data are {listing(datasets.NAMES)}."
            )
        options = dict(self.options)
        if options["table"] and options["table"].isdecimal():
            options["table"] = int(options["table"])
        return read_table(self.path, **options)

    def read_like(self, names: Iterable[str]) -> pd.DataFrame:
        """The table, with its columns in the letter case of `names`."""
        data = self.read()
        return data.rename(columns={match_column(name, data.columns): name for name in names})


@dataclass(frozen=True)
class Regression:
    """What every model is built from. `columns` has `time`, and `unit` for a panel."""

    formula: str
    data: pd.DataFrame
    columns: dict[str, str | None]
    step: str | float | None
    path: Path

    @property
    def is_panel(self) -> bool:
        return "unit" in self.columns

    def build(self, constructor: Any, **options: Any) -> Any:
        return constructor(self.formula, self.data, step=self.step, **self.columns, **options)


def regression(
    name: str,
    reading: dict[str, Any],
    formula: str,
    time: str | None,
    step: str | None,
    unit: str | None,
) -> Regression:
    """Read the data, and match the names that differ from its columns only in letter case."""
    source = Source(name, reading)
    data = source.read()
    columns = {"time": None if time is None else match_column(_typed(time), data.columns)}
    if unit is not None:
        if time is None:
            raise ValueError("A panel needs --time as well as --unit.")
        columns["unit"] = match_column(_typed(unit), data.columns)
    if time is None and isinstance(data.index, pd.RangeIndex):
        _warn_of_unused_times(data)
    formula = match_case(_typed(formula), data.columns)
    length = float(step) if step and step.replace(".", "", 1).isdecimal() else step
    return Regression(formula, data, columns, length, source.path)


def _typed(argument: str) -> str:
    """Under an ASCII locale, Python leaves the bytes of an accented letter undecoded."""
    return argument.encode(errors="surrogateescape").decode(errors="replace")


def _warn_of_unused_times(data: pd.DataFrame) -> None:
    """A file with its newest row first would be fitted backwards."""
    names = [name for name, column in data.items() if holds_dates(column)]
    names += [name for name in data.columns if str(name).lower() in _TIME_NAMES]
    if names:
        warnings.warn(
            "Each row counts as one step, in the order of the file. "
            f"If {names[0]!r} holds the times, name it with --time.",
            stacklevel=1,
        )
