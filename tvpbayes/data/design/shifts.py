"""Columns that are earlier values of the response, as `y.shift()` makes them.

Such a column counts as that `lag`: it is fed back in forecasts, and enters long-run effects. The
sample keeps the column's own values, so its first rows are not lost.
"""

import ast
from collections.abc import Iterable, Mapping

import numpy as np

from tvpbayes.data.formula.evaluate import PeriodTable
from tvpbayes.data.formula.expressions import Expression, called

_LONGEST = 60
# Fewer equal rows could be chance. Most columns already differ within so many of their first.
_LEAST_ROWS = 8
_FIRST_ROWS = 200


def find_shifts(
    response: Expression, column: str, candidates: Iterable[str], table: PeriodTable
) -> dict[str, Expression]:
    """Write each candidate that repeats the response, or its `column`, as a lag of that."""
    numeric = [name for name in candidates if table.columns[name].dtype.kind in "fb"]
    if not numeric or table.columns[column].dtype.kind not in "fb":
        return {}
    sources = {x.code: x for x in (response, Expression(column, f"_column({column!r})"))}
    series = {code: _numbers(x, table) for code, x in sources.items() if x.elementwise}
    shifts = {}
    for name in numeric:
        for code, values in series.items():
            lag = _lag_between(values, table.numbers(name))
            if lag is not None:
                shifts[name] = Expression(name, f"_lag({code}, {lag})")
    return shifts


def with_lags(factor: Expression, shifts: Mapping[str, Expression]) -> Expression:
    """Rewrite a factor, so that it reads the response's lags in place of those columns."""
    if not factor.elementwise or not shifts.keys() & set(factor.columns):
        return factor

    class Substitute(ast.NodeTransformer):
        def visit_Call(self, node: ast.Call) -> ast.AST:
            if called(node) != "_column":
                return self.generic_visit(node)
            name = ast.literal_eval(node.args[0])
            return shifts[name].tree() if name in shifts else node

    return Expression(factor.label, ast.unparse(Substitute().visit(factor.tree())))


def _numbers(expression: Expression, table: PeriodTable) -> np.ndarray:
    evaluated = table.evaluate(expression)
    values = np.where(evaluated.missing, np.nan, np.asarray(evaluated.data)[:, 0])
    return values.reshape(table.units, table.periods)


def _lag_between(source: np.ndarray, column: np.ndarray) -> int | None:
    """Find the least lag at which two (units, periods) arrays agree, wherever both are present."""
    for lag in range(1, min(_LONGEST, source.shape[1] // 2) + 1):
        earlier = source[:, :-lag]
        later = column[:, lag:]
        if _differ(earlier[0, :_FIRST_ROWS], later[0, :_FIRST_ROWS]) or _differ(earlier, later):
            continue
        shared = later[~np.isnan(earlier + later)]
        # A step or a constant would match at many lags, and means none of them.
        if len(shared) >= _LEAST_ROWS and np.count_nonzero(np.diff(shared)) > 2:
            return lag
    return None


def _differ(one: np.ndarray, other: np.ndarray) -> bool:
    """Allow for the rounding of a file that keeps 15 digits."""
    with np.errstate(invalid="ignore"):
        return bool((np.abs(one - other) > 1e-13 * np.abs(one)).any())
