"""Columns laid out by unit and period, and the value of an expression on them."""

import ast
import functools
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from types import CodeType
from typing import Any

import numpy as np
import pandas as pd
from formulaic.utils.cast import as_columns

from tvpbayes.data.formula.expressions import Expression, Read
from tvpbayes.data.formula.functions import NAMESPACE, Categories
from tvpbayes.data.formula.parse import POWER
from tvpbayes.data.limits import MAX_COEFFICIENTS, check_cells, check_limit

# What each stateful transform learnt from the sample, by the text of its call.
State = dict[str, dict[str, Any]]
# The entry that holds the sample's `Clock` and its `Holidays`. No call has this text.
CLOCK = "`clock`"


@dataclass(frozen=True)
class Evaluated:
    """An expression's value in each cell: numbers in one or more columns, or categories."""

    data: np.ndarray | Categories
    missing: np.ndarray
    fields: tuple[str, ...] | None = None

    def take(self, cells: np.ndarray | slice) -> "Evaluated":
        if isinstance(self.data, Categories):
            chosen = replace(self.data, values=self.data.values.iloc[cells])
            return Evaluated(chosen, self.missing[cells])
        return Evaluated(self.data[cells], self.missing[cells], self.fields)

    def agrees_with(self, other: "Evaluated") -> bool:
        """Whether `other` has the same values wherever these are present."""
        mine = self.take(~self.missing).data
        theirs = other.take(~self.missing).data
        if isinstance(mine, Categories) and isinstance(theirs, Categories):
            return mine.values.tolist() == theirs.values.tolist()
        return np.array_equal(np.asarray(mine), np.asarray(theirs))


@dataclass(frozen=True)
class PeriodTable:
    """Flat columns of `units * periods` cells, with each unit's periods side by side.

    Stateful transforms use what is in `state`, and add themselves to it if they are not there.
    """

    columns: Mapping[str, pd.Series]
    units: int
    periods: int
    state: State
    time: pd.Index  # the periods' labels
    first: int = 0  # and the position of the first in the sample

    @property
    def size(self) -> int:
        return self.units * self.periods

    def numbers(self, name: str) -> np.ndarray:
        """A numeric column with shape (units, periods)."""
        column = self.columns[name]
        if column.dtype.kind not in "fb":
            raise ValueError(f"Column {name!r} does not hold numbers, so draws cannot replace it.")
        return column.to_numpy(float, na_value=np.nan).reshape(self.units, self.periods)

    def window(
        self, names: Iterable[str], first: int, drawn: Mapping[str, np.ndarray]
    ) -> "PeriodTable":
        """A few periods from `first` on, with a copy of every unit for each draw.

        The columns in `drawn`, shaped (draws, units, periods), replace the table's own.
        """
        draws, _, periods = next(iter(drawn.values())).shape
        columns = {name: pd.Series(values.ravel()) for name, values in drawn.items()}
        for name in set(names) - set(drawn):
            cells = np.arange(self.units)[:, None] * self.periods + first + np.arange(periods)
            columns[name] = spread(self.columns[name], np.tile(cells.ravel(), draws))
        time = self.time[first : first + periods]
        return PeriodTable(
            columns, draws * self.units, periods, self.state, time, self.first + first
        )

    def evaluate_last(self, expression: Expression) -> Evaluated:
        """The value of `expression` in each unit's last period."""
        return self.evaluate(expression).take(slice(self.periods - 1, None, self.periods))

    def evaluate(self, expression: Expression) -> Evaluated:
        scope = {
            "__builtins__": {"__import__": __import__},  # NumPy's C code imports through this
            **NAMESPACE,
            "_column": self._column,
            "_operand": _operand,
            "_lag": self._lag,
            "_learn": self._learn,
            "_seasonal": self._seasonal,
            "_holidays": self._holidays,
            "_trend": lambda: pd.Series(self.first + np.arange(self.size) % self.periods * 1.0),
        }
        try:
            with np.errstate(all="ignore"):
                result = eval(_compile(expression.code), scope)
            data, fields = self._standardize(result)
        except Exception as error:  # A formula can call anything in NumPy and pandas.
            reason = POWER if "^" in expression.code else error
            raise ValueError(f"Cannot compute {expression.label}: {reason}") from error
        # A comparison with a missing value is False, not missing, so go by what was read.
        missing = self.lacks(expression.reads)
        if isinstance(data, Categories):
            return Evaluated(data, missing | data.values.isna().to_numpy())
        if not expression.elementwise or "np.nan" in expression.code or expression.reads_calendar:
            missing = missing | np.isnan(data).any(axis=1)
        return Evaluated(data, missing, fields)

    def complete(self, values: Iterable[Evaluated]) -> np.ndarray:
        """The cells in which all of `values` are present."""
        return ~np.any([np.zeros(self.size, bool), *(value.missing for value in values)], axis=0)

    def lacks(self, reads: Iterable[Read]) -> np.ndarray:
        """The cells for which a needed read is missing."""
        missing = np.zeros(self.size, dtype=bool)
        for column, lag, needed in reads:
            missing |= needed & self.shift(self.columns[column].isna().to_numpy(), lag, True)
        return missing

    def shift(self, cells: np.ndarray, lag: int, fill: Any) -> np.ndarray:
        """Move values `lag` periods later within each unit."""
        moved = np.roll(cells.reshape(self.units, self.periods), lag, axis=1)
        moved[:, slice(lag) if lag >= 0 else slice(lag, None)] = fill
        return moved.ravel()

    def _column(self, name: str) -> pd.Series:
        column = self.columns[name]
        if column.dtype == "boolean":
            # NumPy cannot test pd.NA. These cells are marked as missing in any case.
            return column.fillna(False).astype(bool)
        return column

    def _lag(self, values: Any, lag: int) -> Any:
        if isinstance(values, Categories):
            return replace(values, values=self._lag(values.values, lag))
        if isinstance(values, pd.DataFrame):
            return values.apply(self._lag, args=(lag,))
        values = pd.Series(values)
        if values.dtype.kind in "biuf":
            return pd.Series(self.shift(values.to_numpy(float, na_value=np.nan), lag, np.nan))
        return pd.Series(
            values.array.take(self.shift(np.arange(self.size), lag, -1), allow_fill=True)
        )

    def _seasonal(self, *args: Any, **kwargs: Any) -> pd.DataFrame:
        waves = self.state[CLOCK]["clock"].waves(self.time, self.first, *args, **kwargs)
        return pd.DataFrame(np.tile(waves, (self.units, 1)), columns=waves.columns)

    def _holidays(self, *args: Any, **kwargs: Any) -> pd.Series | pd.DataFrame:
        calendar = self.state[CLOCK]
        dummies = calendar["holidays"].dummies(calendar["clock"], self.time, *args, **kwargs)
        return dummies.iloc[np.tile(np.arange(self.periods), self.units)].reset_index(drop=True)

    def _learn(self, key: str, transform: Callable, values: Any, *args: Any, **kwargs: Any) -> Any:
        for size in (*args[:2], kwargs.get("df"), kwargs.get("degree")):
            if transform.__name__ not in ("scale", "standardize") and isinstance(size, int | float):
                check_limit(int(size), MAX_COEFFICIENTS, "coefficients")
                check_cells(self.units, self.periods, int(size))
        # formulaic's transforms let one missing value spoil every row.
        values = np.asarray(values, dtype=float)
        present = np.isfinite(values)
        if not present.any() and key not in self.state:
            raise ValueError("it has no values to work on")
        learnt = self.state.setdefault(key, {"transform": {}})
        columns = {}
        if present.any():
            made = as_columns(
                transform(values[present], *args, _state=learnt["transform"], **kwargs)
            )
            made = made if isinstance(made, dict) else {None: made}
            columns = {name: item for name, item in made.items() if str(name)[:2] != "__"}
        fields = learnt.setdefault("fields", list(columns))
        full = np.repeat(values[:, None], len(fields), axis=1)
        for position, column in enumerate(columns.values()):
            full[present, position] = np.asarray(column)
        return pd.Series(full[:, 0]) if fields == [None] else pd.DataFrame(full, columns=fields)

    def _standardize(self, result: Any) -> tuple[np.ndarray | Categories, tuple[str, ...] | None]:
        marked = isinstance(result, Categories)
        values = result.values if marked else result
        if np.ndim(values) == 0:
            values = np.full(self.size, values)
        if len(values) != self.size:
            raise ValueError(f"it gives {len(values)} values for {self.size} periods")
        if np.ndim(values) == 2 and not marked:
            table = pd.DataFrame(values)
            return table.to_numpy(float), tuple(map(str, table.columns))
        series = values if isinstance(values, pd.Series) else pd.Series(values)
        if marked:
            return replace(result, values=series), None
        if isinstance(series.dtype, pd.PeriodDtype) or series.dtype.kind in "Mmc":
            raise ValueError(f"its values are {series.dtype}, not real numbers or categories")
        if series.dtype.kind in "biuf":
            return series.to_numpy(float, na_value=np.nan)[:, None], None
        return Categories(series), None


def spread(column: pd.Series, rows: np.ndarray) -> pd.Series:
    """The values of `column` at `rows`, missing where a row is -1."""
    if column.dtype == bool and (rows < 0).any():
        column = column.astype("boolean")
    return pd.Series(column.array.take(rows, allow_fill=True))


@functools.lru_cache(maxsize=1024)
def _compile(code: str) -> CodeType:
    tree = ast.parse(code, mode="eval")
    for node in list(ast.walk(tree)):
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mult | ast.Pow | ast.Mod):
            guard = ast.Name("_operand", ast.Load())
            node.left, node.right = (ast.Call(guard, [x], []) for x in (node.left, node.right))
    return compile(ast.fix_missing_locations(tree), "<formula>", "eval")


def _operand(value: Any) -> Any:
    """Repeating text, or 9**9**9 in whole numbers, would fill memory rather than fail."""
    if np.asarray(value).dtype.kind in "OSU":
        raise TypeError("arithmetic needs numbers, not text or dates")
    return float(value) if isinstance(value, int) else value
