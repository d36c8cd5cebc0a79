"""Regressors that depend on earlier draws of the response."""

import ast
import threading
from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from tvpbayes.data.formula.evaluate import PeriodTable
from tvpbayes.data.formula.expressions import Expression, Read
from tvpbayes.data.formula.recipe import Recipe
from tvpbayes.data.formula.undo import Inverse, invert

# Stands for the transformed response. No formula can name it.
_RESPONSE = "`response`"


def check_can_feed_back(recipe: Recipe) -> None:
    """Refuse regressors that use the response other than through its past values."""
    column = recipe.response_column
    for factor in recipe.factors:
        lags = [read.lag for read in factor.reads if read.column == column]
        if lags and not (factor.elementwise and min(lags) > 0):
            raise ValueError(
                f"Cannot forecast or simulate with {factor.label}: a regressor may use {column} "
                f"only through earlier values, written with lag, as in lag({column})."
            )


class Feedback:
    """Evaluates the regressors for many draws at once, one period at a time.

    Step 0 is period `start` of `table`. `usable`, shaped (units, steps), marks the cells whose
    regressors can be computed, and so whose draws are fed back; by default it is worked out.
    With `only_missing`, a response that is known is kept, and no draw replaces it.
    """

    def __init__(
        self,
        recipe: Recipe,
        table: PeriodTable,
        start: int,
        usable: np.ndarray | None = None,
        only_missing: bool = False,
    ) -> None:
        check_can_feed_back(recipe)
        self.recipe = recipe
        self.table = table
        self.start = start
        self.values = [table.evaluate(factor) for factor in recipe.factors]
        column = recipe.response_column
        self.dynamic = {n: item for n, item in enumerate(recipe.factors) if column in item.columns}
        self.inverse: Inverse | None = None
        direct = {n: _in_terms_of(recipe.response, item) for n, item in self.dynamic.items()}
        # Where real values come between the draws, a difference mixes the two, so it takes levels.
        mixed = usable is not None and any(read.lag for read in recipe.response.reads)
        if mixed or any(column in item.columns for item in direct.values()):
            self.inverse = invert(recipe.response, column)
            self.name = column
            self.real = table.numbers(column)
        else:
            self.dynamic = direct
            self.name = _RESPONSE
            response = table.evaluate(recipe.response)
            real = np.where(response.missing, np.nan, np.asarray(response.data)[:, 0])
            self.real = real.reshape(table.units, table.periods)
        self.reads = [read for item in self.dynamic.values() for read in item.reads]
        if any(read.lag < 0 for read in self.reads):
            raise ValueError(f"Cannot feed {column} back into a regressor that also looks ahead.")
        self.lookback = max(read.lag for read in self.reads)
        self.usable = self._find_usable(only_missing) if usable is None else usable
        # For each thread, the draws that it last passed and the levels that they gave.
        self._memory: dict[int, tuple[np.ndarray, np.ndarray]] = {}

    def first_unknown(self) -> int:
        """Give the period from which responses must be drawn, for every lag to have a value."""
        undone = 0 if self.inverse is None else self.inverse.lookback
        reach = max(self.lookback, undone)
        known = ~np.isnan(self.real[:, : self.start])
        has_lags = sliding_window_view(known, reach, axis=1).all(axis=-1)
        since = has_lags[has_lags.any(axis=1), ::-1].argmax(axis=1)
        return self.start - int(since.max(initial=0))

    def regressors(self, step: int, responses: np.ndarray) -> np.ndarray:
        """`Recipe.matrix` by draw and unit, from `responses` of shape (draws, units, step)."""
        draws = len(responses)
        period = self.start + step
        first = max(period - self.lookback, 0)
        history = self._recent if self.inverse is None else self._recent_levels
        columns = [read.column for read in self.reads]
        window = self.table.window(columns, first, {self.name: history(first, responses)})
        cells = np.tile(np.arange(self.table.units) * self.table.periods + period, draws)
        rows = np.tile(self.usable[:, step], draws)
        factors = []
        for position, values in enumerate(self.values):
            if position not in self.dynamic:
                factors.append(values.take(cells))
                continue
            expression = self.dynamic[position]
            fed = window.evaluate_last(expression)
            bad = fed.missing
            if isinstance(fed.data, np.ndarray):
                bad = bad | ~np.isfinite(fed.data).all(axis=1)
            if (bad & rows).any():
                raise ValueError(
                    f"{expression.label} is not finite for some draws of "
                    f"{self.recipe.response.label} at step {step + 1}, so they cannot be fed back. "
                    "Transform the response as its lag is transformed, or take fewer steps."
                )
            factors.append(fed)
        return self.recipe.matrix(factors, rows).reshape(draws, self.table.units, -1)

    def _recent(self, first: int, responses: np.ndarray) -> np.ndarray:
        """The response from period `first` to the current one, with draws where they exist."""
        draws, _, step = responses.shape
        recent = np.repeat(self.real[None, :, first : self.start + step + 1], draws, axis=0)
        steps = slice(max(first - self.start, 0), step)
        drawn = recent[..., steps.start + self.start - first : -1]
        np.copyto(drawn, responses[..., steps], where=self.usable[:, steps])
        return recent

    def _recent_levels(self, first: int, responses: np.ndarray) -> np.ndarray:
        """Give recent values of the response's column, reusing earlier steps if the draws match."""
        inverse = self.inverse
        assert inverse is not None
        draws, _, step = responses.shape
        origin = max(self.start - max(self.lookback, inverse.lookback), 0)
        # Taken out while in use, so that an error cannot leave it half updated.
        seen, levels = self._memory.pop(threading.get_ident(), (responses[:0], responses))
        done = seen.shape[-1]
        if not np.array_equal(seen, responses[..., :done], equal_nan=True):
            done = 0
            levels = np.repeat(self.real[None, :, origin:], draws, axis=0)
        for earlier in range(done, step):
            period = self.start + earlier
            target = np.where(self.usable[:, earlier], responses[..., earlier], np.nan)
            inverse.fill(levels[..., : period - origin + 1], period, target, self.table)
        result = levels[..., first - origin : self.start + step - origin + 1].copy()
        self._memory[threading.get_ident()] = responses.copy(), levels
        return result

    def _find_usable(self, only_missing: bool) -> np.ndarray:
        table = self.table

        def present(reads: Sequence[Read]) -> np.ndarray:
            given = [read for read in reads if read.column != self.name]
            return ~table.lacks(given).reshape(table.units, table.periods)

        def lags(reads: Sequence[Read]) -> np.ndarray:
            return np.array([x.lag for x in reads if x.column == self.name and x.lag], dtype=int)

        static = [value for n, value in enumerate(self.values) if n not in self.dynamic]
        usable = present(self.reads) & table.complete(static).reshape(table.units, table.periods)
        undo = () if self.inverse is None else self.inverse.response.reads
        can_undo = present(undo)
        fed_lags = lags(self.reads)
        undo_lags = lags(undo)
        margin = max([*fed_lags, *undo_lags])
        known = np.pad(~np.isnan(self.real), [(0, 0), (margin, 0)])
        for period in range(self.start, table.periods):
            now = margin + period
            usable[:, period] &= known[:, now - fed_lags].all(axis=1)
            kept = known[:, now] & only_missing
            usable[:, period] &= ~kept
            undone = can_undo[:, period] & known[:, now - undo_lags].all(axis=1)
            known[:, now] = kept | (usable[:, period] & undone)
        return usable[:, self.start :]


def _in_terms_of(response: Expression, factor: Expression) -> Expression:
    """`factor`, reading the transformed response itself wherever it repeats the transform."""
    tree = response.tree()
    if isinstance(tree, ast.Call) and ast.unparse(tree.func) == "I":
        tree = tree.args[0]
    target = ast.dump(tree)

    class Substitute(ast.NodeTransformer):
        def visit(self, node: ast.AST) -> ast.AST:
            if ast.dump(node) == target:
                return ast.parse(f"_column({_RESPONSE!r})", mode="eval").body
            return self.generic_visit(node)

    return Expression(factor.label, ast.unparse(Substitute().visit(factor.tree())))
