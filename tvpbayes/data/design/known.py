"""What a backtest takes as known after its origin, and whether that gives the outcomes away.

A column x *leaks* if it was computed from the response y. It is found by a linear rule

    f(x[t]) = c + a f(x[t - 1]) + sum over lags j of b[j] g(y[t - j])

that all but leaves no error, for a few usual transforms f and g. That covers shifts, differences,
growth rates, and rolling, exponential and running sums. The least lag that the rule needs is how
many steps ahead x is known.
"""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tvpbayes.data.design.build import Design
from tvpbayes.data.design.checks import WEIGHT_NOUNS
from tvpbayes.data.formula.evaluate import PeriodTable

# How far back a rule may read. Each reach loses more rows, so the short ones are tried first.
_REACHES = (2, 4, 8, 16, 32, 64)
# The error that a rule may leave, as a share of what the column's own past leaves. Rules on earlier
# outcomes allow for rounding. Others must be exact, since a good regressor is close to y by right.
_ROUNDED = 1e-2
_EXACT = 1e-5
# The rows that a rule needs beyond its unknowns, and the changes in x, so that it is no accident.
_SPARE = 8
# A rule holds in every row, so a part of a large sample shows it.
_MOST_PERIODS = 3000
_MOST_CELLS = 20_000
_MOST_ROWS = 300


class Leak(NamedTuple):
    """A `column` that holds outcomes from after the origin, at this `horizon` and beyond."""

    column: str
    horizon: int


def taken_as_known(design: Design, horizon: int) -> list[str]:
    """The regressors, offsets and weights that a forecast so far ahead reads after its origin."""
    given = _not_forecast(design)
    found = [
        factor.label
        for factor in design.recipe.factors
        if any(read.column not in given and read.lag < horizon for read in factor.reads)
    ]
    sizes = [f"the {WEIGHT_NOUNS[role]} {name}" for role, name in design.size_columns.items()]
    return found + sizes


def leaks(design: Design, horizon: int) -> list[Leak]:
    """The columns that bring outcomes into forecasts up to `horizon` steps ahead."""
    table = design.table()
    part = _part(design)
    sources = [design.y.reshape(table.units, -1)[part]]
    name = design.recipe.response_column
    same_date = min(read.lag for read in design.recipe.response.reads) == 0
    if same_date and table.columns[name].dtype.kind in "fb":
        level = table.numbers(name)[part]
        sources = [level] + sources * (design.response != name)
    level = sources[0]
    before = np.pad(sources[0], [(0, 0), (1, 0)], constant_values=np.nan)[:, :-1]
    with np.errstate(all="ignore"):
        sources += [np.log(level), np.log1p(level), level / before, np.abs(level), level**2]
    found = []
    for name, (values, lag) in _inputs(design, table).items():
        x = values.reshape(table.units, -1)[part]
        nearest = _nearest_lag(x, sources, horizon - lag)
        if nearest is not None and nearest + lag < horizon:
            found.append(Leak(name, max(nearest + lag + 1, 1)))
    return found


def _not_forecast(design: Design) -> set[str | None]:
    """The time and the unit are truly known, and the response is fed back."""
    return {design.time_column, design.unit_column, design.recipe.response_column}


def _part(design: Design) -> tuple[np.ndarray, slice]:
    """The latest periods of the fullest units."""
    seen = design.observed.reshape(-1, len(design.time))
    end = np.flatnonzero(seen.any(axis=0))[-1] + 1
    periods = slice(max(end - _MOST_PERIODS, 0), end)
    fullest = np.argsort(-seen[:, periods].sum(axis=1), kind="stable")
    return fullest[: _MOST_CELLS // (end - periods.start)], periods


def _inputs(design: Design, table: PeriodTable) -> dict[str, tuple[np.ndarray, int]]:
    """Each numeric column's values in every cell, and the least lag at which it is read."""
    given = _not_forecast(design)
    found: dict[str, tuple[np.ndarray, int]] = {}
    for factor in design.recipe.factors:
        if not factor.elementwise:  # as in x.shift(4), whose lag only its values show
            value = table.evaluate(factor)
            if isinstance(value.data, np.ndarray) and not given.issuperset(factor.columns):
                found[factor.label] = np.where(value.missing, np.nan, value.data[:, 0]), 0
            continue
        for column, lag, _ in factor.reads:
            if column not in given and table.columns[column].dtype.kind in "fb":
                least = min(lag, found[column][1]) if column in found else lag
                found[column] = table.numbers(column), least
    for role, name in design.size_columns.items():
        found[name] = np.where(design.weights > 0, getattr(design, role), np.nan), 0
    return found


def _nearest_lag(x: np.ndarray, sources: Sequence[np.ndarray], horizon: int) -> int | None:
    """The least lag of the simplest rule that gives `x`, if any does."""
    with np.errstate(all="ignore"):
        targets = x, np.log(x)
    windows = [range(far, near - 1, -1) for far in _REACHES for near in (0, -far // 2)]
    for lags, target, source in itertools.product(windows, targets, sources):
        lag = _rule(target, source, lags)
        if lag is not None:
            return lag
    # A plain shift needs few rows, so it is found at any distance and among many gaps.
    for lag in range(min(horizon, x.shape[1])):
        if _rule(x, sources[0], range(lag, lag + 1)) is not None:
            return lag
    return None


def _rule(x: np.ndarray, y: np.ndarray, lags: range) -> int | None:
    """Regress `x` on more and more of the falling `lags` of `y`. The one that completes a rule."""
    rows = _lagged((x, range(2)), (y, lags))
    if len(rows) < rows.shape[1] + _SPARE or np.count_nonzero(rows[:, 0] != rows[:, 1]) < _SPARE:
        return None
    errors = _errors(rows)[1:]
    if errors[-1] > _ROUNDED * rows[:, 0].std():
        return None
    # A trend or a season follows from its own past, and says nothing of y.
    own = _lagged((x, range(max(lags[0] if len(lags) > 1 else 0, 2) + 1)))
    if len(own) < own.shape[1] + _SPARE:
        return None
    alone = _errors(own)[-1]
    if alone < 1e-7 * own[:, 0].std():
        return None
    done = errors < alone * np.where(np.array(lags) > 0, _ROUNDED, _EXACT)
    return lags[done.argmax()] if done.any() else None


def _lagged(*series: tuple[np.ndarray, range]) -> np.ndarray:
    """A column for each lag of each (units, periods) array, in the last rows that have them all."""
    every = [lag for _, lags in series for lag in lags]
    times = np.arange(max(every), series[0][0].shape[1] + min(every))
    usable = np.ones((len(series[0][0]), len(times)), bool)
    for values, lags in series:
        gaps = np.cumsum(np.column_stack([np.zeros(len(values)), ~np.isfinite(values)]), axis=1)
        usable &= gaps[:, times - min(lags) + 1] == gaps[:, times - max(lags)]
    units, at = (index[-_MOST_ROWS:, None] for index in np.nonzero(usable))
    return np.hstack([values[units, times[at] - np.array(lags)] for values, lags in series])


def _errors(rows: np.ndarray) -> np.ndarray:
    """The sd left in the first column, as each other one joins a constant and those before it."""
    sizes = np.maximum(np.abs(rows).max(axis=0), np.finfo(float).tiny)
    scaled = np.roll(rows / sizes, -1, axis=1)
    parts = np.linalg.qr(scaled - scaled.mean(axis=0), mode="r")[:, -1] ** 2
    left = np.cumsum(parts[::-1])[::-1][1:]
    return sizes[0] * np.sqrt(left / (len(rows) - np.arange(2, rows.shape[1] + 1)))
