"""Regressors for the periods after a sample, or for a new run through the sample itself."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tvpbayes.data.design.checks import check_finite
from tvpbayes.data.design.feedback import Feedback, check_can_feed_back
from tvpbayes.data.design.new_rows import new_columns, new_times, new_units, stack
from tvpbayes.data.design.placement import Layout, check_table
from tvpbayes.data.formula.evaluate import Grid, Values
from tvpbayes.data.limits import MAX_FED_BACK_STEPS, MAX_ROWS, check_cells, check_limit

if TYPE_CHECKING:
    from tvpbayes.data.design.build import Design


@dataclass(frozen=True, eq=False)
class Future:
    """H consecutive periods and, in a panel, N units.

    Attributes:
        time: Every period from the first after the sample to the last asked for.
        units: The units asked for: fitted ones in their fitted order, then unseen ones.
        wanted: Shape (H,) or (N, H): the rows asked for.
        frame: Those rows, in the order of the true cells of `wanted`.
        feedback: Whether a regressor needs responses that are themselves being drawn.
        X: Shape (H, k) or (N, H, k), zero where not wanted. With feedback use `regressors` instead.
    """

    time: pd.Index
    units: pd.Index | None
    wanted: np.ndarray = field(repr=False)
    frame: pd.DataFrame = field(repr=False)
    feedback: bool
    X: np.ndarray = field(repr=False)
    _feedback: Feedback | None = field(repr=False)

    def __post_init__(self) -> None:
        self.wanted.flags.writeable = self.X.flags.writeable = False

    def regressors(self, step: int, responses: np.ndarray) -> np.ndarray:
        """The regressors of period `time[step]` for each draw, shape (draws, [N,] k).

        `responses`, shape (draws, [N,] step), are draws of the response as the formula writes
        it, for all earlier steps. That includes steps that are not wanted, since a later one may
        lag them. A row whose regressors cannot be computed is zero, and its draws are ignored.
        """
        responses = np.asarray(responses, dtype=float)
        if not 0 <= step < len(self.time):
            raise ValueError(f"step must be from 0 to {len(self.time) - 1}, not {step}.")
        expected = (*self.wanted.shape[:-1], step)
        if responses.shape[1:] != expected:
            shape = ", ".join(map(str, expected))
            raise ValueError(f"responses must have shape (draws, {shape}), not {responses.shape}.")
        if self._feedback is None:
            return np.repeat(self.X[None, ..., step, :], len(responses), axis=0)
        if self.units is None:
            return self._feedback.regressors(step, responses[:, None])[:, 0]
        return self._feedback.regressors(step, responses)


def build_replay(design: Design) -> Future:
    """See `Design.replay`."""
    feedback = None
    if design.lagged_response:
        recipe, grid = design._recipe, design._grid()
        values = [grid.evaluate(factor, recipe.state) for factor in recipe.factors]
        feedback = Feedback(recipe, grid, values, 0, np.atleast_2d(design.complete))
    return Future(
        time=design.time,
        units=design.units,
        wanted=design.complete,
        frame=design.frame.copy(),
        feedback=design.lagged_response,
        X=design.X,
        _feedback=feedback,
    )


def build_future(design: Design, data: pd.DataFrame | None, steps: int | None) -> Future:
    """See `Design.future`."""
    recipe, start = design._recipe, len(design.time)
    check_can_feed_back(recipe)
    frame, ahead = _rows_ahead(design, steps) if data is None else _given_rows(design, data, steps)
    check_cells(ahead.unit_count, start + len(ahead.time), len(design.coefficients))
    timeline, grid = _timeline(design, frame, ahead)
    values = [grid.evaluate(factor, recipe.state) for factor in recipe.factors]
    _check_sample_unchanged(design, values, timeline)

    shape = (grid.units, grid.periods)
    cells = np.arange(grid.size).reshape(shape)[:, start:].ravel()
    wanted = np.zeros(len(cells), dtype=bool)
    wanted[ahead.cells] = True
    reads = [read for factor in recipe.factors for read in factor.reads]
    feedback = None
    if any(x.column == recipe.response_column and x.lag < len(ahead.time) for x in reads):
        check_limit(len(ahead.time), MAX_FED_BACK_STEPS, "periods ahead for a lagged response")
        feedback = Feedback(recipe, grid, values, start)
    coming = [value.take(cells) for value in values]
    ready = ~np.any([np.zeros_like(wanted), *(value.missing for value in coming)], axis=0)
    lacking = wanted & ~(ready if feedback is None else feedback.usable.ravel())
    if lacking.any():
        raise _missing_input(design, frame, timeline, grid, cells[lacking][0], data is None)
    for factor, value in zip(recipe.factors, coming, strict=True):
        check_finite(factor.label, value, ahead)
    X = recipe.encoding.matrix(coming, wanted & ready)
    return Future(
        time=ahead.time,
        units=ahead.units,
        wanted=wanted.reshape(ahead.shape),
        frame=frame,
        feedback=feedback is not None,
        X=X.reshape(*ahead.shape, -1),
        _feedback=feedback,
    )


def _rows_ahead(design: Design, steps: int | None) -> tuple[pd.DataFrame, Layout]:
    if steps is None:
        raise ValueError("Give new data, or the number of steps to forecast.")
    time = design.periods_after(steps)
    count = design._layout.unit_count * steps
    check_limit(count, MAX_ROWS, "rows to forecast")
    frame = pd.DataFrame(index=pd.RangeIndex(count))
    if design.units is not None:
        frame[design.unit_column] = design.units.repeat(steps)
    layout = Layout(time, design.units, np.arange(count))
    return _dated(design, frame, layout), layout


def _given_rows(
    design: Design, data: pd.DataFrame, steps: int | None
) -> tuple[pd.DataFrame, Layout]:
    check_table(data)
    unit, recipe = design.unit_column, design._recipe
    # Responses in the new data are what is being forecast, so they must not leak into a lag.
    skipped = {design.time_column, recipe.response_column}
    names = [name for name in design.frame.columns if name not in skipped]
    current = {read.column for item in recipe.factors for read in item.reads if read.lag == 0}
    frame = new_columns(data, names, [name for name in names if name == unit or name in current])
    codes, units = np.zeros(len(frame), dtype=np.int64), None
    if design.units is not None:
        codes, units = new_units(frame[unit], design.units)
    labels = new_times(data, design.time, design.time_column, unit)
    if labels is None:
        positions = pd.Series(codes).groupby(codes).cumcount().to_numpy()
        time = design.periods_after(int(positions.max()) + 1)
    else:
        time, positions = design._calendar.extend(labels)
    if steps is not None and steps != len(time):
        raise ValueError(
            f"steps is {steps}, but the new data reach {len(time)} period(s) ahead. "
            "Leave steps out."
        )
    check_cells(int(codes.max()) + 1, len(time), len(design.coefficients))
    cells = codes * len(time) + positions
    order = np.argsort(cells, kind="stable")
    layout = Layout(time, units, cells[order])
    layout.check_no_repeats()
    return _dated(design, frame.take(order).reset_index(drop=True), layout), layout


def _dated(design: Design, frame: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    if design.time_column is None:
        return frame.set_axis(layout.row_times)
    return frame.assign(**{design.time_column: layout.row_times})


def _timeline(design: Design, frame: pd.DataFrame, ahead: Layout) -> tuple[Layout, Grid]:
    """The sample and the new rows together, for the units that are asked for."""
    start, periods = len(design.time), len(design.time) + len(ahead.time)
    old_units, old_periods = np.divmod(design._layout.cells, start)
    if design.units is not None and ahead.units is not None:
        old_units = ahead.units.get_indexer(design.units)[old_units]
    kept = old_units >= 0
    units, steps = np.divmod(ahead.cells, len(ahead.time))
    cells = [(old_units * periods + old_periods)[kept], units * periods + start + steps]
    timeline = Layout(design.time.append(ahead.time), ahead.units, np.concatenate(cells))
    rows = np.flatnonzero(np.concatenate([kept, np.ones(len(frame), dtype=bool)]))
    nothing = pd.Series(np.nan, index=frame.index)
    columns = {
        name: stack(design.frame[name], frame.get(name, nothing), ahead.row_times).take(rows)
        for name in design._recipe.columns
        if name not in (design.time_column, design.unit_column)
    }
    return timeline, timeline.grid(
        columns, design._recipe.columns, design.time_column, design.unit_column
    )


def _check_sample_unchanged(design: Design, values: Sequence[Values], timeline: Layout) -> None:
    """A term such as `x - x.mean()` means something else once rows are added."""
    recipe, start = design._recipe, len(design.time)
    fitted = np.zeros(1, dtype=int)
    if design.units is not None:
        fitted = design.units.get_indexer(timeline.units)
    here = (np.flatnonzero(fitted >= 0)[:, None] * len(timeline.time) + np.arange(start)).ravel()
    there = (fitted[fitted >= 0][:, None] * start + np.arange(start)).ravel()
    for factor, value in zip(recipe.factors, values, strict=True):
        if factor.elementwise:
            continue
        before = design._grid().evaluate(factor, recipe.state).take(there)
        if not len(here) or not before.agrees_with(value.take(here)):
            raise ValueError(
                f"Cannot forecast with {factor.label}: new rows change its values in the sample. "
                "Use center or scale, which remember the sample, or add it to the data as a column."
            )


def _missing_input(
    design: Design, frame: pd.DataFrame, timeline: Layout, grid: Grid, cell: int, no_data: bool
) -> ValueError:
    """Trace a row that cannot be computed back to the value that is absent."""
    recipe, start = design._recipe, len(design.time)
    target = timeline.describe(np.arange(grid.size) == cell)
    unit, period = divmod(int(cell), grid.periods)
    absent = {name: grid.columns[name].isna().to_numpy() for name in recipe.columns}
    queue, seen = [(factor, period) for factor in recipe.factors], set()
    for factor, now in queue:
        for read in factor.reads:
            then = now - read.lag
            inside = 0 <= then < grid.periods
            if not read.needed or (inside and not absent[read.column][cell - period + then]):
                continue
            if read.column == recipe.response_column and then >= start:
                if then not in seen:
                    seen.add(then)
                    queue.extend((item, then) for item in (*recipe.factors, recipe.response))
                continue
            where = "beyond the rows given"
            if inside:
                where = "at " + timeline.describe(
                    np.arange(grid.size) == unit * grid.periods + then
                )
            if then < start:
                advice = "It is missing from the sample."
            elif no_data:
                advice = f"Pass new data with values of {read.column!r} in place of steps."
            else:
                advice = (
                    f"The new data have no such {'value' if read.column in frame else 'column'}."
                )
            return ValueError(f"The forecast for {target} needs {read.column!r} {where}. {advice}")
    return ValueError(f"The regressors for {target} cannot be computed from the new data.")
