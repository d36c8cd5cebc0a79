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
from tvpbayes.data.limits import MAX_COEFFICIENTS, check_cells, check_limit

# What each stateful transform learnt from the sample, by the text of its call.
State = dict[str, dict[str, Any]]


@dataclass(frozen=True)
class Values:
    """An expression's value in each cell: numbers in one or more columns, or categories."""

    data: np.ndarray | Categories
    missing: np.ndarray
    fields: tuple[str, ...] | None = None

    def take(self, cells: np.ndarray | slice) -> "Values":
        if isinstance(self.data, Categories):
            chosen = replace(self.data, values=self.data.values.iloc[cells])
            return Values(chosen, self.missing[cells])
        return Values(self.data[cells], self.missing[cells], self.fields)

    def agrees_with(self, other: "Values") -> bool:
        """Whether `other` has the same values wherever these are present."""
        mine, theirs = self.take(~self.missing).data, other.take(~self.missing).data
        if isinstance(mine, Categories) and isinstance(theirs, Categories):
            return mine.values.tolist() == theirs.values.tolist()
        return np.array_equal(np.asarray(mine), np.asarray(theirs))


@dataclass(frozen=True)
class Grid:
    """Flat columns of `units * periods` cells, with each unit's periods side by side."""

    columns: Mapping[str, pd.Series]
    units: int
    periods: int

    @property
    def size(self) -> int:
        return self.units * self.periods

    @property
    def last_cells(self) -> slice:
        """Each unit's last period."""
        return slice(self.periods - 1, None, self.periods)

    def numbers(self, name: str) -> np.ndarray:
        """A numeric column with shape (units, periods)."""
        column = self.columns[name]
        if column.dtype.kind not in "fb":
            raise ValueError(f"Column {name!r} does not hold numbers, so draws cannot replace it.")
        return column.to_numpy(float, na_value=np.nan).reshape(self.units, self.periods)

    def window(self, names: Iterable[str], first: int, drawn: Mapping[str, np.ndarray]) -> "Grid":
        """A few periods from `first` on, with a copy of every unit for each draw.

        The columns in `drawn`, shaped (draws, units, periods), replace the grid's own.
        """
        draws, _, periods = next(iter(drawn.values())).shape
        columns = {name: pd.Series(values.ravel()) for name, values in drawn.items()}
        for name in set(names) - set(drawn):
            cells = np.arange(self.units)[:, None] * self.periods + first + np.arange(periods)
            columns[name] = spread(self.columns[name], np.tile(cells.ravel(), draws))
        return Grid(columns, draws * self.units, periods)

    def evaluate(self, expression: Expression, state: State) -> Values:
        """Evaluate `expression`. Stateful transforms not yet in `state` are added to it."""
        scope = {
            "__builtins__": {"__import__": __import__},  # NumPy's C code imports through this
            **NAMESPACE,
            "_column": self._column,
            "_operand": _operand,
            "_lag": self._lag,
            "_learn": functools.partial(self._learn, state),
        }
        try:
            with np.errstate(all="ignore"):
                result = eval(_compile(expression.code), scope)
            data, fields = self._standardize(result)
        except Exception as error:  # A formula can call anything in NumPy and pandas.
            raise ValueError(f"Cannot compute {expression.label}: {error}") from error
        # A comparison with a missing value is False, not missing, so go by what was read.
        missing = self.lacks(expression.reads)
        if isinstance(data, Categories):
            return Values(data, missing | data.values.isna().to_numpy())
        if not expression.elementwise or "np.nan" in expression.code:
            missing = missing | np.isnan(data).any(axis=1)
        return Values(data, missing, fields)

    def lacks(self, reads: Iterable[Read]) -> np.ndarray:
        """The cells for which a needed read is missing."""
        missing = np.zeros(self.size, dtype=bool)
        for read in reads:
            if read.needed:
                missing |= self.shift(self.columns[read.column].isna().to_numpy(), read.lag, True)
        return missing

    def shift(self, cells: np.ndarray, lag: int, fill: Any) -> np.ndarray:
        """Move values `lag` periods later within each unit."""
        source = cells.reshape(self.units, self.periods)
        moved = np.full_like(source, fill)
        kept = max(self.periods - abs(lag), 0)
        if lag >= 0:
            moved[:, self.periods - kept :] = source[:, :kept]
        else:
            moved[:, :kept] = source[:, self.periods - kept :]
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

    def _learn(
        self, state: State, key: str, transform: Callable, values: Any, *args: Any, **kwargs: Any
    ) -> Any:
        for size in (*args[:2], kwargs.get("df"), kwargs.get("degree")):
            if transform.__name__ not in ("scale", "standardize") and isinstance(size, int | float):
                check_limit(int(size), MAX_COEFFICIENTS, "coefficients")
                check_cells(self.units, self.periods, int(size))
        # formulaic's transforms let one missing value spoil every row.
        values = np.asarray(values, dtype=float)
        present = np.isfinite(values)
        if not present.any() and key not in state:
            raise ValueError("it has no values to work on")
        if not present.any():
            return self._spread(state[key]["fields"], {}, values, present)
        learnt = state.setdefault(key, {"transform": {}})
        result = transform(values[present], *args, _state=learnt["transform"], **kwargs)
        columns = as_columns(result)
        if isinstance(columns, dict):
            columns = {name: item for name, item in columns.items() if str(name)[:2] != "__"}
        else:
            columns = {None: columns}
        return self._spread(learnt.setdefault("fields", list(columns)), columns, values, present)

    def _spread(self, fields: list, columns: dict, values: np.ndarray, present: np.ndarray) -> Any:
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
