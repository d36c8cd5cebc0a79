"""Regressors for the periods after a sample, or for a new run through the sample itself."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from tvpbayes.data.design.build import Design
from tvpbayes.data.design.checks import check_finite, read_weights
from tvpbayes.data.design.doubts import check_codes
from tvpbayes.data.design.feedback import Feedback, check_can_feed_back
from tvpbayes.data.design.new_rows import new_columns, new_times, new_units, stack
from tvpbayes.data.design.outcomes import COUNTS, without_idle
from tvpbayes.data.design.placement import Placement, sort_rows
from tvpbayes.data.design.tables import Table, as_new_rows
from tvpbayes.data.formula.evaluate import Evaluated, PeriodTable
from tvpbayes.data.formula.undo import invert
from tvpbayes.data.limits import MAX_FED_BACK_STEPS, MAX_ROWS, check_cells, check_limit


@dataclass(frozen=True, eq=False)
class Future:
    """H consecutive periods and, in a panel, N units.

    Attributes:
        time: Every period from the first after the sample to the last asked for.
        units: The units asked for: fitted ones in their fitted order, then unseen ones.
        wanted: Shape (H,) or (N, H): the rows asked for.
        frame: Those rows, in the order of the true cells of `wanted`.
        X: Shape (H, k) or (N, H, k), zero where not wanted. With feedback use `regressors` instead.
        offsets: Like `X`, with a column for each offset.
        weights: Shaped like `wanted`, and positive in every row that is used.
        trials: The same, for a binomial's trials.
        feedback: Present if a regressor needs responses that are themselves being drawn.
        lead_in: How many of the sample's last periods are drawn first, since a lag needs a response
            that is missing there.
        lead_in_draws: Those draws, (draws, units, lead_in), once `with_lead_in` has made them.
    """

    time: pd.Index
    units: pd.Index | None
    wanted: np.ndarray = field(repr=False)
    frame: pd.DataFrame = field(repr=False)
    X: np.ndarray = field(repr=False)
    offsets: np.ndarray = field(repr=False)
    weights: np.ndarray = field(repr=False)
    trials: np.ndarray = field(repr=False)
    feedback: Feedback | None = field(repr=False)
    lead_in: int = 0
    lead_in_draws: np.ndarray | None = field(default=None, repr=False)

    def __post_init__(self) -> None:
        self.wanted.flags.writeable = self.X.flags.writeable = False

    def regressors(self, step: int, responses: np.ndarray) -> np.ndarray:
        """The regressors of period `time[step]` for each draw, (draws, [N,] k), then any offsets.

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
        if self.feedback is None:
            known = np.concatenate([self.X[..., step, :], self.offsets[..., step, :]], axis=-1)
            return np.repeat(known[None], len(responses), axis=0)
        responses = responses[:, None] if self.units is None else responses
        if self.lead_in_draws is not None:
            responses = np.concatenate([self.lead_in_draws, responses], axis=-1)
        inputs = self.feedback.regressors(self.lead_in + step, responses)
        return inputs[:, 0] if self.units is None else inputs

    def with_lead_in(
        self, draws: int, respond: Callable[[int, np.ndarray], np.ndarray]
    ) -> "Future":
        """Draw the responses of the `lead_in`, one period at a time.

        `respond` takes a step of it and the inputs, (draws, units, inputs), to (draws, units).
        """
        if self.feedback is None or not self.lead_in:
            return self
        drawn = np.full((draws, len(self.feedback.usable), self.lead_in), np.nan)
        for step in range(self.lead_in):
            drawn[..., step] = respond(step, self.feedback.regressors(step, drawn[..., :step]))
        return replace(self, lead_in_draws=drawn)


def build_replay(design: Design) -> Future:
    """The sample's own periods as a `Future`, to simulate a new response.

    The `computable` rows that have a weight are wanted and their draws are fed back. The others,
    such as those that start a lag, keep their real response. `frame` has all the sample's rows.
    """
    feedback = None
    wanted = design.computable & (design.weights > 0)
    if design.lagged_response:
        feedback = Feedback(design.recipe, design.table(), 0, np.atleast_2d(wanted))
    return Future(
        time=design.time,
        units=design.units,
        wanted=wanted,
        frame=design.frame,
        X=design.X,
        offsets=design.offsets,
        weights=design.weights,
        trials=design.trials,
        feedback=feedback,
    )


def replace_response(design: Design, y: np.ndarray) -> pd.DataFrame:
    """A copy of the design's `frame` in which the response is `y`, except where that is NaN.

    Logs, square roots, differences and arithmetic are undone; other transforms are refused.
    """
    y = np.asarray(y, dtype=float)
    if y.shape != design.y.shape:
        raise ValueError(f"y must have shape {design.y.shape}, not {y.shape}.")
    inverse = invert(design.recipe.response, design.recipe.response_column)
    frame = design.frame.copy()
    column = inverse.restore(np.atleast_2d(y), design.table())
    cells = design.placement.cells
    frame[inverse.column] = column.ravel()[cells]
    table = replace(design, frame=frame).table()
    for name, shift in design.shifts.items():
        lagged = table.evaluate(shift).take(cells)
        frame[name] = frame[name].where(
            lagged.missing | frame[name].isna(), np.asarray(lagged.data)[:, 0]
        )
    return frame


def build_future(
    design: Design,
    data: Table | None = None,
    steps: int | None = None,
    only_possible: bool = False,
    may_lead_in: bool = True,
) -> Future:
    """The regressors after the sample, from new `data` or for a number of `steps`.

    Times in `data` must lie after the sample and may skip periods. Without times, the rows
    (of each unit) follow the sample in order. Values of the response in `data` are ignored.
    A row that lacks a regressor or a weight is an error, unless `only_possible` leaves it out.
    `may_lead_in` allows responses that are missing at the sample's end to be drawn.
    """
    recipe = design.recipe
    start = len(design.time)
    check_can_feed_back(recipe)
    data = None if data is None else as_new_rows(data)
    frame, ahead = _rows_ahead(design, steps) if data is None else _given_rows(design, data, steps)
    if design.time_column is None:
        frame.index = ahead.row_times
    else:
        frame[design.time_column] = ahead.row_times
    check_cells(ahead.unit_count, start + len(ahead.time), len(design.coefficients))
    timeline, table = _timeline(design, frame, ahead)
    values = [table.evaluate(factor) for factor in recipe.factors]
    _check_sample_unchanged(design, values, timeline)

    cells = np.flatnonzero(np.arange(table.size) % table.periods >= start)
    wanted = np.isin(np.arange(len(cells)), ahead.cells)
    coming = [value.take(cells) for value in values]
    if not only_possible:
        _check_new_codes(design, table)
        closed = wanted & _in_unknown_season(design, coming, len(cells))
        if closed.any() and (data is not None or closed.all()):
            raise ValueError(
                f"The sample has no row in the same season as {ahead.describe(closed)}, so the "
                "seasonal effect there is unknown. Ask only for seasons that were observed."
            )
        frame = frame[~closed[wanted]]
        wanted = wanted & ~closed
    ready = table.complete(values)[cells]
    feedback = None
    lags = [read.lag for read in recipe.reads if read.column == recipe.response_column]
    if lags and min(lags) < len(ahead.time):
        check_limit(len(ahead.time), MAX_FED_BACK_STEPS, "periods ahead for a lagged response")
        feedback = Feedback(recipe, table, start)
    lacking = wanted & ~(ready if feedback is None else feedback.usable.ravel())
    if lacking.any() and may_lead_in and lags:
        feedback = _from_last_responses(design, table, timeline) or feedback
    lead_in = 0 if feedback is None else start - feedback.start
    usable = ready if feedback is None else feedback.usable[:, lead_in:].ravel()
    lacking = wanted & ~usable
    if lacking.any() and not only_possible:
        given = None if data is None else frame
        raise _missing_input(design, given, timeline, table, cells[lacking][0], start - lead_in)
    for n, (factor, value) in enumerate(zip(recipe.factors, coming, strict=True)):
        if n in recipe.offsets and design.family in COUNTS:
            value = without_idle(value, np.ones(len(cells), dtype=bool))
        check_finite(factor.label, value, ahead)
    X, offsets = recipe.split(recipe.matrix(coming, wanted & ready).reshape(*ahead.shape, -1))
    drawn = wanted if feedback is None else usable
    needed = drawn & (not only_possible)
    trials = _sizes_ahead(design, "trials", frame, ahead, needed)
    weights = _sizes_ahead(design, "weights", frame, ahead, needed) * (trials > 0)
    if only_possible:  # a draw without a weight spoils the steps that it is fed into
        unweighted = drawn & (weights.ravel() == 0)
        later = np.logical_or.accumulate(unweighted.reshape(ahead.shape), axis=-1).ravel()
        lacking |= unweighted if feedback is None else later
        frame = frame[~lacking[wanted]]
        wanted = wanted & ~lacking
    return Future(
        time=ahead.time,
        units=ahead.units,
        wanted=wanted.reshape(ahead.shape),
        frame=frame,
        X=X,
        offsets=offsets,
        weights=weights,
        trials=trials,
        feedback=feedback,
        lead_in=lead_in,
    )


def _check_new_codes(design: Design, table: PeriodTable) -> None:
    """Refuse a code such as -999 in the new rows, unless the sample has it too."""
    skipped = (design.time_column, design.unit_column, design.recipe.response_column)
    try:
        check_codes(design.recipe.factors, design.table(), skipped)
    except ValueError:
        return
    check_codes(design.recipe.factors, table, skipped)


def _in_unknown_season(design: Design, values: Sequence[Evaluated], cells: int) -> np.ndarray:
    unknown = np.zeros(cells, dtype=bool)
    for factor, value in zip(design.recipe.factors, values, strict=True):
        if factor.is_seasonal:
            unknown |= value.missing
    return unknown


def _from_last_responses(design: Design, table: PeriodTable, rows: Placement) -> Feedback | None:
    """Give the feedback that starts before the sample's last missing responses, if one can."""
    start = len(design.time)
    first = Feedback(design.recipe, table, start).first_unknown()
    if first == start or table.periods - first > MAX_FED_BACK_STEPS:
        return None
    feedback = Feedback(design.recipe, table, first, only_missing=True)
    units = [0] if design.units is None else design.units.get_indexer(rows.units)
    unweighted = np.atleast_2d(design.weights)[units, first:] == 0
    return None if (unweighted & feedback.usable[:, : start - first]).any() else feedback


def _sizes_ahead(
    design: Design, role: str, frame: pd.DataFrame, ahead: Placement, needed: np.ndarray
) -> np.ndarray:
    """Read the new rows' "weights" or "trials", and refuse a `needed` row that has none."""
    name = design.size_columns.get(role)
    if name is None:
        return np.ones(ahead.shape)
    sizes = np.zeros(needed.size)
    if name in frame:
        sizes = np.nan_to_num(read_weights(frame[name], ahead, role))
    lacking = needed & (sizes == 0)
    if lacking.any():
        need = "its trials" if role == "trials" else "a weight above zero, which sets its variance"
        raise ValueError(
            f"The forecast for {ahead.describe(lacking)} needs {need}. "
            f"Pass new data with values of {name!r}; the sample's median is "
            f"{np.median(getattr(design, role)[design.observed]):.4g}."
        )
    return sizes.reshape(ahead.shape)


def _rows_ahead(design: Design, steps: int | None) -> tuple[pd.DataFrame, Placement]:
    if steps is None:
        raise ValueError("Give new data, or the number of steps to forecast.")
    time = design.periods_after(steps)
    count = design.placement.unit_count * steps
    check_limit(count, MAX_ROWS, "rows to forecast")
    frame = pd.DataFrame(index=pd.RangeIndex(count))
    if design.units is not None:
        frame[design.unit_column] = design.units.repeat(steps)
    return frame, Placement(time, design.units, np.arange(count))


def _given_rows(
    design: Design, data: pd.DataFrame, steps: int | None
) -> tuple[pd.DataFrame, Placement]:
    unit = design.unit_column
    recipe = design.recipe
    # Responses in the new data are what is being forecast, so they must not leak into a lag.
    skipped = {design.time_column, recipe.response_column}
    names = [name for name in design.frame.columns if name not in skipped]
    current = {read.column for read in recipe.reads if read.lag == 0}
    frame = new_columns(data, names, [name for name in names if name == unit or name in current])
    codes = np.zeros(len(frame), dtype=np.int64)
    units = None
    if design.units is not None:
        codes, units = new_units(frame[unit], design.units)
    labels = new_times(design, data)
    if labels is None:
        positions = pd.Series(codes).groupby(codes).cumcount().to_numpy()
        time = design.periods_after(int(positions.max()) + 1)
    else:
        time, positions = design.calendar.extend(labels)
    if steps is not None and steps != len(time):
        raise ValueError(
            f"steps is {steps}, but the new data reach {len(time)} period(s) ahead. "
            "Leave steps out."
        )
    check_cells(int(codes.max()) + 1, len(time), len(design.coefficients))
    frame, placement = sort_rows(frame, Placement(time, units, codes * len(time) + positions))
    return frame.reset_index(drop=True), placement


def _timeline(
    design: Design, frame: pd.DataFrame, ahead: Placement
) -> tuple[Placement, PeriodTable]:
    """The sample and the new rows together, for the units that are asked for."""
    start = len(design.time)
    periods = len(design.time) + len(ahead.time)
    old_units, old_periods = np.divmod(design.placement.cells, start)
    if design.units is not None and ahead.units is not None:
        old_units = ahead.units.get_indexer(design.units)[old_units]
    kept = old_units >= 0
    units, steps = np.divmod(ahead.cells, len(ahead.time))
    cells = [(old_units * periods + old_periods)[kept], units * periods + start + steps]
    timeline = Placement(design.time.append(ahead.time), ahead.units, np.concatenate(cells))
    rows = np.flatnonzero(np.concatenate([kept, np.ones(len(frame), dtype=bool)]))
    nothing = pd.Series(np.nan, index=frame.index)
    given = frame.drop(columns=[design.time_column, design.unit_column], errors="ignore")
    columns = {
        name: stack(design.frame[name], given.get(name, nothing), ahead.row_times).take(rows)
        for name in design.recipe.columns
    }
    return timeline, timeline.table(pd.DataFrame(columns), design.time_column, design.recipe.state)


def _check_sample_unchanged(
    design: Design, values: Sequence[Evaluated], timeline: Placement
) -> None:
    """A term such as `x - x.mean()` means something else once rows are added."""
    recipe = design.recipe
    start = len(design.time)
    fitted = np.zeros(1, int) if design.units is None else design.units.get_indexer(timeline.units)
    here = (np.flatnonzero(fitted >= 0)[:, None] * len(timeline.time) + np.arange(start)).ravel()
    there = (fitted[fitted >= 0][:, None] * start + np.arange(start)).ravel()
    for factor, value in zip(recipe.factors, values, strict=True):
        if factor.elementwise:
            continue
        before = design.table().evaluate(factor).take(there)
        if not len(here) or not before.agrees_with(value.take(here)):
            raise ValueError(
                f"Cannot forecast with {factor.label}: new rows change its values in the sample. "
                "Use center or scale, which remember the sample, or add it to the data as a column."
            )


def _missing_input(
    design: Design,
    given: pd.DataFrame | None,
    timeline: Placement,
    table: PeriodTable,
    cell: int,
    first_drawn: int,
) -> ValueError:
    """Trace a row that cannot be computed back to the value that is absent."""
    recipe = design.recipe
    start = len(design.time)
    target = timeline.describe(np.arange(table.size) == cell)
    period = int(cell) % table.periods
    absent = {name: table.columns[name].isna().to_numpy() for name in recipe.columns}
    queue = [(factor, period) for factor in recipe.factors]
    seen = set()
    for factor, now in queue:
        for read in factor.reads:
            then = now - read.lag
            inside = 0 <= then < table.periods
            if not read.needed or (inside and not absent[read.column][cell - period + then]):
                continue
            if read.column == recipe.response_column and then >= first_drawn:
                if then not in seen:
                    seen.add(then)
                    queue.extend((item, then) for item in (*recipe.factors, recipe.response))
                continue
            source = np.arange(table.size) == cell - period + then
            where = f"at {timeline.describe(source)}" if inside else "beyond the rows given"
            if then < start:
                advice = "It is missing from the sample."
            elif given is None:
                advice = f"Pass new data with values of {read.column!r} in place of steps."
            else:
                thing = "value" if read.column in given else "column"
                advice = f"The new data have no such {thing}."
            return ValueError(f"The forecast for {target} needs {read.column!r} {where}. {advice}")
    return ValueError(f"The regressors for {target} cannot be computed from the new data.")
