"""Undo the transformation of a response, to get from draws of it to values of its column."""

import ast
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from tvpbayes.data.formula.evaluate import Evaluated, PeriodTable
from tvpbayes.data.formula.expressions import Expression, called, reads_of

# Each takes the result and the other operand, if there is one.
_UNDO: dict[str, Callable[[np.ndarray, np.ndarray], np.ndarray]] = {
    "I": lambda result, _: result,
    "exp": lambda result, _: np.log(result),
    "log": lambda result, _: np.exp(result),
    "log10": lambda result, _: 10.0**result,
    "log1p": lambda result, _: np.expm1(result),
    "log2": lambda result, _: np.exp2(result),
    "sqrt": lambda result, _: np.where(result < 0, np.nan, result**2),
    "USub": lambda result, _: -result,
    "Add left": np.subtract,
    "Add right": np.subtract,
    "Sub left": np.add,
    "Sub right": lambda result, other: other - result,
    "Mult left": np.divide,
    "Mult right": np.divide,
    "Div left": np.multiply,
    "Div right": lambda result, other: other / result,
}


@dataclass(frozen=True)
class Inverse:
    """The operations around `column` in `response`, outermost first."""

    response: Expression
    column: str
    operations: tuple[tuple[str, Expression | None], ...]

    @property
    def lookback(self) -> int:
        return max(read.lag for read in self.response.reads)

    def restore(self, target: np.ndarray, table: PeriodTable) -> np.ndarray:
        """The column, (units, periods), that gives `target`. It is kept where that is NaN."""
        column = table.numbers(self.column).copy()
        # With diff(y), each value builds on earlier ones.
        if any(read.column == self.column and read.lag for read in self.response.reads):
            for period in np.flatnonzero(~np.isnan(target).all(axis=0)).tolist():
                self.fill(column[None, :, : period + 1], period, target[None, :, period], table)
            return column
        values = self._apply(target.ravel(), table.evaluate).reshape(column.shape)
        return np.where(np.isnan(values), column, values)

    def fill(self, levels: np.ndarray, period: int, target: np.ndarray, table: PeriodTable) -> None:
        """Set the last of `levels`, (draws, units, periods up to `period`), to give `target`."""
        recent = levels[..., -1 - self.lookback :]
        first = period + 1 - recent.shape[-1]
        window = table.window(self.response.columns, first, {self.column: recent})
        values = self._apply(target.ravel(), window.evaluate_last).reshape(target.shape)
        np.copyto(levels[..., -1], values, where=~np.isnan(values))

    def _apply(self, target: np.ndarray, evaluate: Callable[[Expression], Evaluated]) -> np.ndarray:
        """The column's values; NaN where the target or another input is missing."""
        values = target
        known = ~np.isnan(target)
        for name, operand in self.operations:
            other = values
            if operand is not None:
                evaluated = evaluate(operand)
                other = np.asarray(evaluated.data)[:, 0]
                known = known & ~evaluated.missing
            with np.errstate(all="ignore"):
                values = _UNDO[name](values, other)
        impossible = known & ~np.isfinite(values)
        if impossible.any():
            raise ValueError(
                f"No finite value of {self.column} makes {self.response.label} equal to "
                f"{target[impossible][0]:g}. Add the transformed response to the data as a column."
            )
        return np.where(known, values, np.nan)


def invert(response: Expression, column: str) -> Inverse:
    """Solve `response` for the current value of `column`, which must occur in it once."""

    def occurrences(node: ast.AST) -> int:
        return sum(read.column == column and read.lag == 0 for read in reads_of(node))

    refusal = ValueError(
        f"Cannot recover {column} from the response {response.label}: only logs, square roots, "
        "differences and arithmetic can be undone. Add the transformed response to the data as "
        "a column."
    )
    node = response.tree()
    if occurrences(node) != 1 or not response.elementwise or any(x.lag < 0 for x in response.reads):
        raise refusal
    operations = []
    while called(node) != "_column":
        operand = None
        if isinstance(node, ast.BinOp):
            side = "left" if occurrences(node.left) else "right"
            other = node.right if side == "left" else node.left
            operand = Expression(response.label, ast.unparse(other))
            name = f"{type(node.op).__name__} {side}"
            node = getattr(node, side)
        elif isinstance(node, ast.UnaryOp):
            name = type(node.op).__name__
            node = node.operand
        elif isinstance(node, ast.Call) and len(node.args) == 1 and not node.keywords:
            name = called(node)
            node = node.args[0]
        else:
            raise refusal
        if name not in _UNDO:
            raise refusal
        operations.append((name, operand))
    return Inverse(response, column, tuple(operations))
