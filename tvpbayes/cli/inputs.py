"""From the words on a command line to a table, and to names spelt as the table spells them."""

import warnings
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from tvpbayes import datasets
from tvpbayes.data.columns import holds_dates
from tvpbayes.data.design.build import written_out
from tvpbayes.data.design.placement import arrange, column_names, with_time
from tvpbayes.data.files import read_file
from tvpbayes.data.files.options import Options
from tvpbayes.data.formula.expressions import bind
from tvpbayes.data.formula.parse import parse_formula
from tvpbayes.data.names import listing, match_case, match_column, names_in, require_column
from tvpbayes.data.timeline.spans import covered
from tvpbayes.data.timeline.stated import read_step

_TIME_NAMES = {"date", "month", "period", "quarter", "time", "year"}
_RESHAPING = ("header", "table", "wide", "missing", "dash")
_SEPARATORS = {"tab": "\t", "\\t": "\t", "space": " "}
_ROW = "`row`"  # no formula can name it


@dataclass(frozen=True)
class Source:
    """DATA, and the options for reading it."""

    name: str
    options: dict[str, Any]

    @property
    def path(self) -> Path:
        return Path(self.name).expanduser()

    def read(self, wanted: Iterable[str] = ()) -> pd.DataFrame:
        """The table, turned if the names that are `wanted` are those of its rows."""
        # A user's own file wins over a bundled name, but a folder of results does not.
        if self.name.lower() in datasets.NAMES and not self.path.is_file():
            given = [f"--{name}" for name in _RESHAPING if self.options.get(name)]
            if given:
                raise ValueError(f"{given[0]} is for files, not for the bundled data.")
            return datasets.load(self.name.lower())
        if not self.path.exists():
            raise ValueError(
                f"There is no file {self.name!r}. The bundled data are {listing(datasets.NAMES)}."
            )
        options = {name: value for name, value in self.options.items() if value is not None}
        if options.get("table", "").isdecimal():
            options["table"] = int(options["table"])
        if "separator" in options:
            options["separator"] = _SEPARATORS.get(options["separator"], options["separator"])
        header = options.get("header")
        if header is not None:
            if not header.isdecimal() and header.lower() != "none":
                raise ValueError(f"--header must be the number of a line, or none, not {header!r}.")
            options["header"] = header.isdecimal() and int(header)
        return read_file(self.path, Options(**options, wanted=frozenset(wanted)))

    def read_like(self, names: Iterable[str]) -> pd.DataFrame:
        """The table, with its columns in the letter case of `names`."""
        names = list(names)
        data = self.read(names)
        return data.rename(columns={match_column(name, data.columns): name for name in names})


@dataclass(frozen=True)
class Regression:
    """What every model is built from. `columns` has `time`, and any `unit`, `family` and so on."""

    formula: str
    data: pd.DataFrame
    columns: dict[str, str | None]
    step: str | float | None

    @property
    def is_panel(self) -> bool:
        return "unit" in self.columns

    def build(self, constructor: Any, **options: Any) -> Any:
        return constructor(self.formula, self.data, step=self.step, **self.columns, **options)

    def between(self, first: str | None, last: str | None) -> "Regression":
        """On the periods from `first` to `last`, and the earlier ones that their lags need.

        Those lack lags of their own, so they are not explained.
        """
        if first is None and last is None:
            return self
        data, time = with_time(self.data, self.columns["time"])
        available = column_names(data)
        unit = self.columns.get("unit")
        unit = None if unit is None else require_column(unit, available)
        if time is None and isinstance(data.index, pd.RangeIndex):
            raise ValueError("--from and --to need the times. Name their column with --time.")
        parsed = parse_formula(self.formula)
        reads = [
            x for part in (parsed.response, *parsed.factors) for x in bind(part, available).reads
        ]
        with warnings.catch_warnings():  # the model will give those that concern its rows
            warnings.simplefilter("ignore")
            numbered = data.assign(**{_ROW: np.arange(len(data))})
            used = [_ROW, *(read.column for read in reads)]
            frame, _, placement = arrange(numbered, used, time, unit, read_step(self.step))
        times = placement.time
        start = 0 if first is None else covered(times, first, "--from").start
        stop = len(times) if last is None else covered(times, last, "--to").stop
        if start >= stop:
            ends = " to ".join(times[[0, -1]].astype(str))
            raise ValueError(f"No period lies within --from and --to. The data run from {ends}.")
        start -= max([0, *(read.lag for read in reads if read.needed)])
        periods = placement.cells % len(times)
        kept = (start <= periods) & (periods < stop)
        rows = data.iloc[frame[_ROW][kept]]
        if time in rows.columns:  # a few of the times might be read otherwise than all of them
            rows = rows.assign(**{str(time): placement.row_times[kept]})
        return replace(self, data=rows)


def regression(
    name: str,
    reading: dict[str, Any],
    formula: str,
    time: str | None,
    step: str | None,
    unit: str | None,
    weights: str | None = None,
    family: str | None = None,
    trials: str | None = None,
) -> Regression:
    """Read the data, and match the names that differ from its columns only in letter case."""
    source = Source(name, reading)
    data = source.read(names_in(_typed(formula)))
    columns = {"time": None if time is None else match_column(_typed(time), data.columns)}
    if unit is not None:
        if time is None:
            raise ValueError("A panel needs --time as well as --unit.")
        columns["unit"] = match_column(_typed(unit), data.columns)
    if weights is not None:
        columns["weights"] = match_column(_typed(weights), data.columns)
    if trials is not None or (family or "gaussian").lower() != "gaussian":
        if unit is not None:
            raise ValueError("--family and --trials are for one series, so they take no --unit.")
        columns["family"] = (family or "binomial").lower()
        columns["trials"] = trials and match_column(_typed(trials), data.columns)
    if time is None and isinstance(data.index, pd.RangeIndex):
        _warn_of_unused_times(data)
    formula = match_case(_typed(formula), data.columns)
    others = (columns.get(role) for role in ("unit", "weights", "trials"))
    formula = written_out(formula, data, columns["time"], *others)
    length = float(step) if step and step.replace(".", "", 1).isdecimal() else step
    return Regression(formula, data, columns, length)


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
