"""The sample's columns, with some values replaced by those that the user supposes."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tvpbayes.data.design import Design, Table
from tvpbayes.data.design.new_rows import new_columns, new_times, stack
from tvpbayes.data.design.tables import as_new_rows
from tvpbayes.data.formula.evaluate import PeriodTable
from tvpbayes.data.names import find_column, listing
from tvpbayes.data.timeline.calendar import show
from tvpbayes.notices import warn
from tvpbayes.results.effects.arithmetic import no_such


def supposed(design: Design, values: Table | Mapping[str, Any]) -> tuple[PeriodTable, list[str]]:
    """`design.table()` with the `values` in it, and the columns that they change."""
    recipe = design.recipe
    time = design.time_column
    allowed = [x for x in recipe.columns if x != time and x not in recipe.response.columns]
    if isinstance(values, Mapping):
        for name in values:
            if name != design.time.name and find_column(str(name), recipe.columns) is None:
                raise no_such(str(name), allowed or design.coefficients, "regressor's column")
        if not any(map(pd.api.types.is_list_like, values.values())) and time not in values:
            values = {name: [value] * len(design.frame) for name, value in values.items()}
    elif isinstance(values, pd.Series):
        raise TypeError("values must be a dict of columns or a table, such as {'x': series}.")
    data = as_new_rows(values)
    rows = _rows(design, data)
    labels = design.placement.row_times
    new = new_columns(data, [name for name in recipe.columns if name != time], [])
    frame = design.frame[recipe.columns].copy()
    source = np.arange(len(design.frame))
    source[rows] = len(frame) + np.arange(len(rows))
    for name, column in new.items():
        frame[name] = stack(frame[name], column, labels[rows]).take(source).array
    real = design.table()
    table = design.placement.table(frame, time, recipe.state)
    changed = [name for name in new if differences(real, table, name).any()]
    fixed = [name for name in changed if name not in allowed]
    if fixed:
        raise ValueError(
            f"values changes {fixed[0]!r}, which is part of the response. Give only regressors, "
            "with their times or in the order of time."
        )
    if not changed:
        warn(f"values changes none of the regressors' columns ({listing(allowed) or 'none'}).")
    if new_times(design, data) is None:
        _warn_if_reversed(real, table, changed)
    _check_row_by_row(design, real, table, changed)
    return table, changed


def differences(one: PeriodTable, other: PeriodTable, name: str) -> np.ndarray:
    """The periods in which a column differs."""
    both = pd.concat([x.columns[name].astype(object) for x in (one, other)])
    return np.not_equal(*pd.factorize(both)[0].reshape(2, -1))


def _rows(design: Design, data: pd.DataFrame) -> np.ndarray:
    """Which of the sample's rows each of `data` stands for."""
    labels = new_times(design, data)
    if labels is None:
        if len(data) != len(design.frame):
            raise ValueError(
                f"values has {len(data):,} row(s) and the sample has {len(design.frame):,}. "
                "Give one for each, in the order of time, or give their times too."
            )
        return np.arange(len(data))
    rows = design.placement.row_times.get_indexer(labels)
    if (rows < 0).any():
        raise ValueError(f"The sample has no row at {listing(show(labels[rows < 0]))}.")
    if labels.has_duplicates:
        raise ValueError(f"values repeats the time {listing(show(labels[labels.duplicated()]))}.")
    return rows


def _warn_if_reversed(real: PeriodTable, table: PeriodTable, changed: list[str]) -> None:
    """A design forgets the order that its rows came in, and many files have the newest first."""
    for name in changed:
        old = real.columns[name].dropna()
        new = table.columns[name].dropna()
        if len(old) == len(new) and old.dtype.kind in "fb" and new.dtype.kind in "fb":
            old = old.to_numpy(float)
            new = new.to_numpy(float)
            if np.isfinite(new).all() and np.std(new[::-1] - old) < np.std(new - old) / 2:
                warn(
                    f"The values of {name!r} look like the sample's in reverse. Without their "
                    "times, they are taken to start with the earliest row."
                )


def _check_row_by_row(
    design: Design, real: PeriodTable, table: PeriodTable, changed: list[str]
) -> None:
    """`x - x.mean()` would undo a shift of x, and so show no effect."""
    for factor in design.recipe.factors:
        if factor.elementwise or not set(factor.columns) & set(changed):
            continue
        for one, other in ((real, table), (table, real)):
            columns = {
                name: pd.concat([one.columns[name], other.columns[name]], ignore_index=True)
                for name in factor.columns
            }
            time = one.time.append(one.time)
            longer = replace(one, columns=columns, periods=len(time), time=time).evaluate(factor)
            if not one.evaluate(factor).agrees_with(longer.take(slice(one.periods))):
                raise ValueError(
                    f"{factor.label} depends on the whole sample, so other values would change its "
                    "meaning. Use center or scale, or add it to the data as a column."
                )
