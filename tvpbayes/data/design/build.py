"""From a formula and a DataFrame to checked arrays on a calendar."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from tvpbayes.data.columns import check_not_numbers_as_text, check_spellings, tidy_column
from tvpbayes.data.design.checks import (
    WEIGHT_NOUNS,
    check_finite,
    check_regression,
    check_regressors,
    check_term_count,
    read_weights,
)
from tvpbayes.data.design.doubts import check_codes, check_exposure, check_zero_counts
from tvpbayes.data.design.outcomes import COUNTS, check_family, check_outcomes, without_idle
from tvpbayes.data.design.placement import Placement, arrange, column_names, with_time
from tvpbayes.data.design.shifts import find_shifts, with_lags
from tvpbayes.data.design.tables import Table, as_frame
from tvpbayes.data.formula.evaluate import CLOCK, Evaluated, PeriodTable
from tvpbayes.data.formula.expressions import Expression, bind
from tvpbayes.data.formula.parse import has_dot, parse_formula, with_dot_as
from tvpbayes.data.formula.recipe import Recipe, code_terms
from tvpbayes.data.limits import MAX_CANDIDATES, MAX_COEFFICIENTS, check_cells, check_limit
from tvpbayes.data.names import find_column, listing, require_column
from tvpbayes.data.timeline.calendar import Cadence, Calendar
from tvpbayes.data.timeline.holidays import Holidays
from tvpbayes.data.timeline.seasons import Clock
from tvpbayes.data.timeline.stated import Step, read_step
from tvpbayes.notices import warn


@dataclass(frozen=True, eq=False)
class Sample:
    """Rows, and how an earlier model read them. Any model takes one in place of a DataFrame.

    Attributes:
        cadence: The calendar's rule, or None to guess it.
        bases: The base level of each factor's dummies, as text.
        shifts: The only columns that may count as lags of the response, or None for any.
        seasons_by_position: As `Clock.by_position`.
        holidays: As `Holidays.known`.
        accepted: Whether a model has taken these rows before, so that no doubt is raised again.
    """

    frame: pd.DataFrame
    cadence: Cadence | None = None
    bases: Mapping[str, str] = field(default_factory=dict)
    shifts: tuple[str, ...] | None = None
    seasons_by_position: bool = False
    holidays: Mapping[str, Any] = field(default_factory=dict)
    accepted: bool = False


def error_scale(weights: np.ndarray) -> np.ndarray:
    """What multiplies the error of each row. Where there is no weight it is 1, and never used."""
    return 1 / np.sqrt(np.where(weights > 0, weights, 1.0))


@dataclass(frozen=True, eq=False)
class Design:
    """A regression's data, with T periods, k coefficients and, in a panel, N units.

    Attributes:
        time: The T labels of the calendar, periods absent from the data included.
        y: Shape (T,) or (N, T). NaN where the response, a regressor or the weight is missing,
            or the weight is zero.
        X: Shape (T, k) or (N, T, k). Zero in the rows that are not `complete`.
        offsets: Like `X`, with a column for each of `recipe.offset_names`.
        weights: Shaped like `y`. They are 1 without a `weight_column`, and zero where the weight or
            the trials are missing or zero.
        trials: Shaped like `y`. They are 1 without a `trials_column`, and zero where missing.
        complete: Shaped like `y`: whether every regressor and offset is present.
        lagged_response: Whether a regressor is built from the response's column.
        frame: A sorted copy of the columns used.
        shifts: Each column that repeats earlier responses, as that lag. `recipe` reads the lag.
        candidates: The coefficients that may be absent. Only the others must be identified.
    """

    formula: str
    response: str
    coefficients: tuple[str, ...]
    time: pd.Index = field(repr=False)
    units: pd.Index | None = field(repr=False)
    y: np.ndarray = field(repr=False)
    X: np.ndarray = field(repr=False)
    offsets: np.ndarray = field(repr=False)
    weights: np.ndarray = field(repr=False)
    trials: np.ndarray = field(repr=False)
    complete: np.ndarray = field(repr=False)
    lagged_response: bool
    frame: pd.DataFrame = field(repr=False)
    time_column: str | None
    unit_column: str | None
    weight_column: str | None
    trials_column: str | None
    calendar: Calendar = field(repr=False)
    placement: Placement = field(repr=False)
    recipe: Recipe = field(repr=False)
    family: str = "gaussian"
    shifts: Mapping[str, Expression] = field(default_factory=dict, repr=False)
    candidates: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        for array in (self.y, self.X, self.offsets, self.weights, self.trials, self.complete):
            array.flags.writeable = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Arrays come out of a pickle writeable.
        self.__dict__.update(state)
        self.__post_init__()

    def require_coefficients(self, model: str) -> None:
        """Refuse a formula of offsets alone, which this `model` has nothing to say of."""
        if not self.coefficients:
            raise ValueError(
                f"{self.formula!r} has no regressors and no intercept, and {model} needs one."
            )

    @property
    def observed(self) -> np.ndarray:
        """Shaped like `y`: whether the row counts in the likelihood."""
        return ~np.isnan(self.y)

    @property
    def forced(self) -> np.ndarray:
        """Mark the coefficients that are never absent."""
        return np.array([name not in self.candidates for name in self.coefficients], dtype=bool)

    @property
    def size_columns(self) -> dict[str, str]:
        """The column of "weights" or of "trials", by that keyword, if there is one."""
        columns = {"weights": self.weight_column, "trials": self.trials_column}
        return {role: name for role, name in columns.items() if name is not None}

    @property
    def column_keywords(self) -> dict[str, Any]:
        """The keywords that name its columns of times, units, weights and trials."""
        unit = {} if self.unit_column is None else {"unit": self.unit_column}
        return {"time": self.time_column, **unit, **self.size_columns}

    @property
    def sample(self) -> Sample:
        """What `build_design` needs to rebuild this very design."""
        return Sample(
            frame=self.frame,
            cadence=self.calendar.cadence,
            bases=self.recipe.bases,
            shifts=tuple(self.shifts),
            seasons_by_position=self.recipe.state[CLOCK]["clock"].by_position,
            holidays=self.recipe.state[CLOCK]["holidays"].known,
            accepted=True,
        )

    @property
    def inputs(self) -> np.ndarray:
        """`X` and then the offsets, with NaN in the rows that are not `complete`."""
        both = np.concatenate([self.X, self.offsets], axis=-1)
        return np.where(self.complete[..., None], both, np.nan)

    @property
    def computable(self) -> np.ndarray:
        """Mark the `complete` rows, but for those whose `shifts` reach back before the sample."""
        if not self.shifts:
            return self.complete
        return self.complete & ~self.table().lacks(self.recipe.reads).reshape(self.y.shape)

    @property
    def input_names(self) -> tuple[str, ...]:
        return (*self.coefficients, *self.recipe.offset_names)

    @property
    def term_names(self) -> tuple[str, ...]:
        """The inputs' names, with the columns of a seasonal term as one."""
        return (*self.recipe.groups, *self.recipe.offset_names)

    def plain(self) -> "Design":
        """Take the offsets out of `y`, and scale the rows so that each weight is 1."""
        if self.weight_column is None and not self.offsets.size:
            return self
        scale = error_scale(self.weights)
        y = (self.y - self.offsets.sum(axis=-1)) / scale
        X = self.X / scale[..., None]
        return replace(self, y=y, X=X, offsets=0 * self.offsets, weights=1.0 * (self.weights > 0))

    def periods_after(self, steps: int) -> pd.Index:
        """The next `steps` labels of the calendar."""
        return self.calendar.after(steps)

    def table(self) -> PeriodTable:
        """The columns that the formula uses, spread over the sample's units and periods."""
        used = self.frame[self.recipe.columns]
        return self.placement.table(used, self.time_column, self.recipe.state)


def build_design(
    formula: str,
    data: Table | Sample,
    *,
    time: str | Sequence[str] | None = None,
    unit: str | None = None,
    step: Step = None,
    weights: str | None = None,
    keep: Iterable[str] = (),
    family: str = "gaussian",
    trials: str | None = None,
    select: bool | Iterable[str] = (),
) -> Design:
    """Evaluate `formula` on `data`, which is left unchanged.

    Args:
        time: The column of times, or those of a year and its week, month or quarter. None uses
            the index.
        unit: A panel's column of units.
        step: "row", a pandas frequency or a number. None guesses the calendar.
        weights: A column of weights.
        keep: Further columns to retain in the design's `frame`.
        family: The response's distribution, with a binomial's column of `trials`.
        select: The terms that may be absent. True is every slope.
    """
    check_family(family, trials, weights)
    sample = data if isinstance(data, Sample) else Sample(data)
    formula = written_out(formula, sample.frame, time, unit, weights, trials)
    parsed = parse_formula(formula)
    data, time = with_time(as_frame(sample.frame), time)
    check_limit(len(parsed.terms), MAX_COEFFICIENTS + MAX_CANDIDATES, "coefficients")
    available = column_names(data)
    unit = None if unit is None else _column("unit", unit, available)
    if time is not None and time == unit:
        raise ValueError(f"Column {time!r} cannot be both the time and the unit.")
    weights = None if weights is None else _column("weights", weights, available)
    trials = None if trials is None else _column("trials", trials, available)
    if unit is not None and family != "gaussian":
        raise ValueError("family and trials are for one series, so they cannot go with unit.")
    kept = [_column("keep", x, available) for x in ([keep] if isinstance(keep, str) else keep)]
    kept += [name for name in (weights, trials) if name is not None]
    response, *factors = (bind(piece, available) for piece in (parsed.response, *parsed.factors))
    if not response.columns:
        raise ValueError(f"The response {response.label} uses no column of the data.")
    used = list(dict.fromkeys(name for item in (response, *factors) for name in item.columns))
    if time is None and data.index.name in used and data.index.name not in data.columns:
        time = data.index.name

    rule = sample.cadence or read_step(step)
    frame, calendar, placement = arrange(data, [*used, *kept], time, unit, rule)
    check_cells(placement.unit_count, len(placement.time), max(len(parsed.terms), len(used)))
    _check_inputs([response, *factors], frame, placement, unit)
    clock = Clock(calendar, by_position=sample.seasons_by_position)
    state = {CLOCK: {"clock": clock, "holidays": Holidays(sample.holidays)}}
    table = placement.table(frame[used], time, state)
    outcome, *values = _evaluate([response, *factors], table)
    if not isinstance(outcome.data, np.ndarray) or outcome.data.shape[1] != 1:
        raise ValueError(f"The response {response.label} must be one column of numbers.")
    if not sample.accepted:
        check_codes([response, *factors], table, but=(time, unit))
    if family in COUNTS:
        for n in parsed.offsets:
            values[n] = without_idle(values[n], outcome.missing | (outcome.data[:, 0] == 0))
    for expression, value in zip((response, *factors), (outcome, *values), strict=True):
        check_finite(expression.label, value, placement)

    complete = table.complete(values)
    observed = complete & ~outcome.missing
    row_weights = _sizes(frame, weights, placement, observed, "weights")
    row_trials = _sizes(frame, trials, placement, observed, "trials")
    if family != "gaussian":
        counts = np.where(observed, outcome.data[:, 0], np.nan)
        check_outcomes(family, response.label, counts, row_trials, trials, placement)
    row_trials = np.nan_to_num(row_trials)
    row_weights = np.nan_to_num(row_weights) * (row_trials > 0)
    observed = observed & (row_weights > 0)
    count = int(observed.sum())
    check_term_count(count, 1 if select else len(parsed.terms), 0, unit is None)
    terms = code_terms(parsed.terms, factors, values, complete, sample.bases)
    recipe = Recipe(response, tuple(factors), terms, table.state, parsed.offsets)
    candidates = _candidates(recipe, select)
    check_term_count(count, len(recipe.names) - len(candidates), len(candidates), unit is None)
    for role, name in {"Weights": weights, "Trials": trials}.items():
        if name == recipe.response_column:
            raise ValueError(f"{role} are known before the response, so they cannot be {name!r}.")
    check_cells(placement.unit_count, len(placement.time), len(recipe.names))
    X, offsets = recipe.split(recipe.matrix(values, complete))
    y = np.where(observed, outcome.data[:, 0], np.nan)
    rows = slice(None) if observed.all() else observed
    explained = (y - offsets.sum(axis=1))[rows] if family == "gaussian" else None
    _check_identified(explained, X[rows], recipe, candidates)
    for doubt, factor in parsed.doubts:
        if not sample.accepted and factor not in recipe.categorical:
            raise ValueError(doubt)
    if family in COUNTS and not sample.accepted:
        check_zero_counts(response.label, y[rows], calendar)
        for n, offset in zip(parsed.offsets, offsets[rows].T, strict=True):
            check_exposure(factors[n], offset, y[rows])
    column = recipe.response_column
    others = [name for name in used if name not in (*response.columns, time, unit)]
    if sample.shifts is not None:
        others = [name for name in others if name in sample.shifts]
    shifts = find_shifts(response, column, others, table)
    recipe = replace(recipe, factors=tuple(with_lags(factor, shifts) for factor in factors))
    _warn_of_lost_rows(recipe, ~outcome.missing & ~complete, table, placement)

    return Design(
        formula=formula,
        response=response.label,
        coefficients=recipe.names,
        time=placement.time,
        units=placement.units,
        y=y.reshape(placement.shape),
        X=X.reshape(*placement.shape, len(recipe.names)),
        offsets=offsets.reshape(*placement.shape, len(parsed.offsets)),
        weights=row_weights.reshape(placement.shape),
        trials=row_trials.reshape(placement.shape),
        complete=complete.reshape(placement.shape),
        lagged_response=any(column in factor.columns for factor in recipe.factors),
        frame=frame,
        time_column=time,
        unit_column=unit,
        weight_column=weights,
        trials_column=trials,
        calendar=calendar,
        placement=placement,
        recipe=recipe,
        family=family,
        shifts=shifts,
        candidates=candidates,
    )


def written_out(formula: str, data: Table, time: Any, *others: str | None) -> str:
    """Replace a formula's `.` by the numeric columns that have no other use."""
    if not has_dot(formula):
        return formula
    frame, time = with_time(as_frame(data), time)
    available = column_names(frame)
    response = parse_formula(with_dot_as(formula, ["x"])).response
    taken = [*bind(response, available).columns, time, *str(time).split(",")]
    taken += [find_column(name, available) for name in others if isinstance(name, str)]
    numeric = [str(name) for name, dtype in frame.dtypes.items() if dtype.kind in "biuf"]
    columns = [name for name in numeric if name not in taken]
    if not columns:
        raise ValueError("'.' stands for the other numeric columns, and the data have none.")
    check_limit(len(columns), MAX_COEFFICIENTS + MAX_CANDIDATES, "columns for '.'")
    return with_dot_as(formula, columns)


def _candidates(recipe: Recipe, select: bool | Iterable[str]) -> tuple[str, ...]:
    if isinstance(select, bool):
        return tuple(recipe.slopes) if select else ()
    named = recipe.expand(select, "select")
    return tuple(name for name in recipe.names if name in named)


def _check_identified(
    y: np.ndarray | None, X: np.ndarray, recipe: Recipe, candidates: Sequence[str]
) -> None:
    """Check the columns that are always in: alone, and with each candidate in turn.

    A family has noise of its own, so its response may be fitted exactly. Its `y` is None.
    """
    response = " - ".join([recipe.response.label, *recipe.offset_names])
    forced = [name for name in recipe.names if name not in candidates]
    for names in (forced, *([*forced, name] for name in candidates)):
        columns = X[:, [recipe.names.index(name) for name in names]] if candidates else X
        if y is None:
            check_regressors(columns, names)
        else:
            check_regression(y, columns, response, names)


def _column(argument: str, name: str, available: Sequence[Hashable]) -> str:
    if not isinstance(name, str):
        raise TypeError(f"{argument} must be the name of a column, not {type(name).__name__}.")
    return require_column(name, available)


def _sizes(
    frame: pd.DataFrame, name: str | None, placement: Placement, usable: np.ndarray, role: str
) -> np.ndarray:
    """Read each cell's "weights" or "trials" from the column `name`. Without one they are 1."""
    if name is None:
        return np.ones(len(usable))
    sizes = read_weights(frame[name], placement, role)
    noun = WEIGHT_NOUNS[role]
    if not (sizes > 0).any():
        raise ValueError(f"The {noun} {name!r} is zero or missing in every row.")
    lost = usable & np.isnan(sizes)
    if lost.any():
        warn(
            f"Missing values in the {noun} {name!r} leave {lost.sum():,} row(s) "
            f"unobserved: {placement.describe(lost)}."
        )
    return sizes


def _check_inputs(
    expressions: Sequence[Expression], frame: pd.DataFrame, placement: Placement, unit: str | None
) -> None:
    for name in {name: None for item in expressions for name in item.columns if name != unit}:
        check_spellings(frame[name])
    for expression in expressions:
        if unit is not None and expression.shifts_by_itself:
            raise ValueError(
                f"{expression.label} would run from one unit into the next. "
                "Use lag and diff, which stay within a unit, or add it to the data as a column."
            )
        # Text is meant where the formula asks for categories or compares with a string.
        meant = any(
            mark in expression.code for mark in ("C(", "== '", "!= '", ".isin(", ".astype(")
        )
        for name in expression.columns:
            if frame[name].isna().all():
                raise ValueError(f"Column {name!r} has no values: it is missing in every row.")
            if frame[name].dtype.kind == "O" and not meant:
                check_not_numbers_as_text(tidy_column(frame[name]), placement.row_times)


def _evaluate(expressions: Sequence[Expression], table: PeriodTable) -> list[Evaluated]:
    """Evaluate seasons and holidays last, since their columns depend on what is observed."""
    values = {x: table.evaluate(x) for x in expressions if not x.reads_calendar}
    observed = table.complete(values.values()).reshape(table.units, table.periods).any(axis=0)
    state = table.state[CLOCK]
    state["clock"] = replace(state["clock"], observed=observed)
    return [values[x] if x in values else table.evaluate(x) for x in expressions]


def _warn_of_lost_rows(
    recipe: Recipe, lost: np.ndarray, table: PeriodTable, placement: Placement
) -> None:
    """Warn of responses that go unused, unless a lag merely reaches past a unit's first row."""
    if not lost.any():
        return
    exists = np.isin(np.arange(table.size), placement.cells).reshape(table.units, table.periods)
    causes: dict[str, np.ndarray] = {}
    for factor in recipe.factors:
        spoilt = lost & table.evaluate(factor).missing
        for read in factor.reads:
            absent = table.columns[read.column].isna().to_numpy()
            # A lagged column may start late, as one that is already a difference does.
            present = exists if read.lag == 0 else ~absent.reshape(exists.shape)
            direction = -1 if read.lag < 0 else 1
            begun = np.logical_or.accumulate(present[:, ::direction], axis=1)[:, ::direction]
            cells = table.shift(absent & begun.ravel(), read.lag, False) & spoilt
            if cells.any():
                causes[read.column] = causes.get(read.column, False) | cells
    if causes:
        cells = np.any(list(causes.values()), axis=0)
        warn(
            f"Missing values in {listing(map(repr, causes))} leave {cells.sum():,} row(s) "
            f"unobserved: {placement.describe(cells)}."
        )
