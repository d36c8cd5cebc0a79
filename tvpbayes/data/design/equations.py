"""The designs of a VAR's equations, from the first to the last row that has every variable."""

import contextlib
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tvpbayes.data.design import sums
from tvpbayes.data.design.build import Design, Sample, build_design
from tvpbayes.data.design.future import build_future
from tvpbayes.data.design.new_rows import append_rows
from tvpbayes.data.design.placement import column_names
from tvpbayes.data.design.tables import Table, as_frame
from tvpbayes.data.design.variables import Variables
from tvpbayes.data.formula.expressions import Expression, bind
from tvpbayes.data.formula.parse import parse_formula
from tvpbayes.data.names import listing
from tvpbayes.data.timeline.calendar import show
from tvpbayes.data.timeline.spans import covered, span
from tvpbayes.notices import recorded, warn

# Among standardized variables. It allows for a total that was stored in single precision.
_COLLINEAR = 1e-6
_WEIGHT = "(weight)"  # a column that is zero in the rows that are skipped


@dataclass(frozen=True, eq=False)
class Equations:
    """The data of a VAR of n variables, on one calendar of T periods.

    Attributes:
        written: Each equation's design in the user's variables, with no row skipped.
        designs: Those that are fitted. They explain `parts`, and give skipped rows no weight.
        spans: How many periods each variable sums.
        y: The variables, (T, n), with NaN where they are missing.
        parts: Like `y`, with each period's own part in the place of a sum.
        skipped: Marks the periods that the user has set aside, (T,).
        ragged: The rows after the calendar, which were left out since they lack a variable.
    """

    variables: Variables
    written: tuple[Design, ...]
    designs: tuple[Design, ...]
    spans: tuple[int, ...]
    y: np.ndarray
    parts: np.ndarray
    skipped: np.ndarray
    ragged: pd.DataFrame

    @property
    def design(self) -> Design:
        """The first equation as it is written. Its frame and calendar are those of all."""
        return self.written[0]

    @property
    def rows(self) -> slice:
        """The periods from the first that has every variable and its lags."""
        return slice(int(self.written[-1].observed.argmax()), None)

    @property
    def time(self) -> pd.Index:
        return self.design.time[self.rows]

    @property
    def counted(self) -> np.ndarray:
        """Mark the periods that have weight in every equation, (T,)."""
        return self.designs[-1].observed

    @property
    def depth(self) -> int:
        """How many earlier periods a value depends on, through the lags or through a sum."""
        return max(self.variables.lags, max(self.spans) - 1)

    @property
    def sample(self) -> Sample:
        """What `build_equations` needs to build these again."""
        return self._with_ragged(self.design.sample)

    def with_new_rows(self, new_rows: Table) -> Sample:
        """Add later rows. One that was left out as ragged returns, unless it is given again."""
        return self._with_ragged(append_rows(self.design, new_rows))

    def _with_ragged(self, sample: Sample) -> Sample:
        if self.ragged.empty:
            return sample
        time = self.design.time_column
        frame = pd.concat([sample.frame, self.ragged], ignore_index=time is not None)
        times = frame.index if time is None else pd.Index(frame[time])
        return replace(sample, frame=frame[~times.duplicated()])

    def before(self, period: int) -> np.ndarray:
        """Give the `parts` of the `depth` periods before one, the latest first: (n depth,)."""
        return self.parts[period - self.depth : period][::-1].ravel()

    @property
    def latest(self) -> np.ndarray:
        """The values `before` the period after the sample, from which forecasts start."""
        lacking = np.isnan(self.parts[-self.depth :])
        if lacking.any():
            names = np.array(self.variables.names)[lacking.any(axis=0)].tolist()
            raise ValueError(
                f"A forecast starts from the last {self.depth} periods, and a gap in "
                f"{listing(names)} is too recent for that. Fill the gap, or end the sample before "
                "it and pass the later values as given."
            )
        return self.before(len(self.parts))

    def exogenous(self, equation: int = 0) -> Design:
        """An equation's design, whose recipe reads only what `exog` does."""
        design = self.written[equation]
        count = self.variables.exogenous(equation).start - 1
        blank = [Expression(x.label, "0.0") for x in design.recipe.factors[:count]]
        recipe = replace(design.recipe, factors=(*blank, *design.recipe.factors[count:]))
        return replace(design, recipe=recipe)

    def exog_ahead(self, rows: pd.DataFrame | None, steps: int) -> np.ndarray:
        """The regressors of `exog` in the next periods, from `rows` of its columns: (steps, m)."""
        if not self.variables.exog:
            return np.empty((steps, 0))
        future = build_future(self.exogenous(), rows, steps if rows is None else None)
        return future.X[future.wanted][:, self.variables.exogenous(0)]


@contextlib.contextmanager
def in_equation(name: str) -> Iterator[None]:
    """Say which equation a refusal is about."""
    try:
        yield
    except ValueError as error:
        raise ValueError(f"In the equation of {name}: {error}") from error


def build_equations(
    variables: Any,
    data: Table | Sample,
    lags: Any,
    exog: Any,
    *,
    spans: Any = None,
    skip: Any = None,
    **columns: Any,
) -> Equations:
    """Build each equation's design. `columns` are the `time` and `step` of `build_design`."""
    sample = data if isinstance(data, Sample) else Sample(as_frame(data))
    named = Variables.read(variables, lags, exog, column_names(sample.frame))
    with recorded() as said:
        common = _common_rows(named, sample, **columns)
        written = _designs(named, common.sample, time=common.time_column)
        alone = [
            build_design(f"{x} ~ 1", common.sample, time=common.time_column)
            for x in named.expressions
        ]
    for message in dict.fromkeys(said):
        if not message.startswith("Missing values in"):  # `_common_rows` has named those rows
            warn(message)
    y = np.column_stack([design.y for design in alone])
    if np.isnan(y[-1]).any():
        raise ValueError(
            "A variable reads later rows than its own. Add it to the data as a column."
        )
    counts = _find_spans(alone) if spans is None else _read_spans(spans, named)
    equations = Equations(
        variables=named,
        written=written,
        designs=written,
        spans=counts,
        y=y,
        parts=_own_parts(y, counts, named.names),
        skipped=_read_skip(skip, written[0].time, is_refit=isinstance(data, Sample)),
        ragged=common.ragged,
    )
    if max(counts) == 1 and not equations.skipped.any():
        return equations
    return replace(equations, designs=_designs_to_fit(equations))


def _designs(variables: Variables, sample: Sample, **columns: Any) -> tuple[Design, ...]:
    designs = []
    for name, formula in zip(variables.names, variables.formulas, strict=True):
        with in_equation(name):
            designs.append(build_design(formula, sample, **columns))
    return tuple(designs)


def _designs_to_fit(equations: Equations) -> tuple[Design, ...]:
    """Build the designs with columns for the sums' parts, and for the weights of a skip."""
    design = equations.design
    variables = equations.variables.by_period(equations.spans)
    added = {}
    for name, count, parts in zip(variables.names, equations.spans, equations.parts.T, strict=True):
        if count > 1:
            added[name] = parts
    weights = None
    if equations.skipped.any():
        # The rows that follow have the skipped values as regressors.
        spoilt = sums.moving_sums(equations.skipped, variables.lags + 1)
        added[_WEIGHT] = np.where(spoilt > 0, 0.0, 1.0)
        weights = _WEIGHT
    taken = [name for name in added if name in design.frame]
    if taken:
        raise ValueError(f"The VAR needs the name {taken[0]!r} for itself. Rename that column.")
    frame = design.frame.assign(**{name: x[design.placement.cells] for name, x in added.items()})
    with recorded():  # the written designs have given these warnings
        sample = replace(design.sample, frame=frame)
        return _designs(variables, sample, time=design.time_column, weights=weights)


def _find_spans(alone: Sequence[Design]) -> tuple[int, ...]:
    spans = []
    for design in alone:
        lags_read = [read.lag for read in design.recipe.response.reads]
        spans.append(sums.find_span(design.y, lags_read))
    return tuple(spans)


def _read_spans(spans: Any, variables: Variables) -> tuple[int, ...]:
    if not isinstance(spans, Mapping):
        raise TypeError(f"spans must be a dict by variable, such as {{'inf': 4}}, not {spans!r}")
    counts = [1] * len(variables.names)
    for name, count in spans.items():
        if isinstance(count, bool) or not isinstance(count, int | np.integer):
            raise TypeError(f"spans[{name!r}] must be a whole number of periods, not {count!r}")
        if count < 1:
            raise ValueError(f"spans[{name!r}] must be at least 1, not {count}")
        counts[variables.position(name, "spans")] = int(count)
    return tuple(counts)


def _own_parts(y: np.ndarray, spans: Sequence[int], names: Sequence[str]) -> np.ndarray:
    parts = y.copy()
    for position, count in enumerate(spans):
        if count == 1:
            continue
        parts[:, position] = sums.own_parts(y[:, position], count)
        if np.isnan(parts[:, position]).all():
            raise ValueError(
                f"Too few rows: {names[position]} sums {count} periods, and needs "
                f"{sums.LEAST_SPANS * count} in a row to show each period's own part."
            )
    return parts


def _read_skip(skip: Any, time: pd.Index, is_refit: bool) -> np.ndarray:
    """Mark the periods of a time, a pair `(first, last)`, or a list of either.

    A refit may have fewer rows than the model that it repeats, and passes over the times it lacks.
    """
    skipped = np.zeros(len(time), dtype=bool)
    if skip is None:
        return skipped
    is_list = pd.api.types.is_list_like(skip) and not isinstance(skip, tuple)
    for when in skip if is_list else [skip]:
        skipped[covered(time, when, "skip") if is_refit else span(time, when, "skip")] = True
    return skipped


class _Common(NamedTuple):
    sample: Sample
    time_column: str | None
    ragged: pd.DataFrame


def _common_rows(variables: Variables, sample: Sample, **columns: Any) -> _Common:
    """Drop the rows at either end that lack a variable, and warn of those in between."""
    available = column_names(sample.frame)
    names = variables.names
    endogenous = [bind(piece, available) for piece in variables.pieces]
    exogenous = [
        bind(x, available) for t in variables.exog for x in parse_formula(f"y ~ {t}").factors
    ]
    used = list(dict.fromkeys(name for x in (*endogenous, *exogenous) for name in x.columns))
    alone = [build_design(f"{x} ~ 1", sample, keep=used, **columns) for x in variables.expressions]
    design = alone[0]
    _check_reads(endogenous, exogenous, design.time_column)
    present = {name: x.observed for name, x in zip(names, alone, strict=True)}
    # The first row that each allows to be explained.
    starts = {name: int(seen.argmax()) + variables.lags for name, seen in present.items()}
    for term in variables.exog:
        present[term] = build_design(
            f"{variables.expressions[0]} ~ {term}", sample, **columns
        ).complete
        starts[term] = int(present[term].argmax())
    start = max(starts.values())
    late = listing(name for name, first in starts.items() if first == start)
    whole = np.flatnonzero(np.all(list(present.values()), axis=0))
    whole = whole[whole >= start]
    needed = len(names) * (variables.lags + 1) + len(variables.exog) + 2
    if len(whole) < needed:
        raise ValueError(
            f"Too few rows: {len(whole)} have every variable and its lags, and "
            f"{needed} are needed. Use fewer variables or lags."
        )
    stop = int(whole[-1]) + 1
    early = listing(name for name, seen in present.items() if not seen[stop : stop + 1].all())
    periods = np.arange(len(design.time))
    gaps: dict[str, list[str]] = {}
    for name, seen in present.items():
        first = start - variables.lags if name in names else start
        gap = ~seen & (first <= periods) & (periods < stop)
        if gap.any():
            gaps.setdefault(design.placement.describe(gap), []).append(name)
    for dates, lacking in gaps.items():
        warn(
            f"The sample lacks {listing(lacking)} at {dates}. The rows that need those values get "
            "no weight. If the dates are uneven by design, use step='row'."
        )
    _check_not_collinear(np.column_stack([x.y[whole] for x in alone]), names)

    lookback = [r.lag + variables.lags for x in endogenous for r in x.reads]
    first = start - max(lookback + [r.lag for x in exogenous for r in x.reads])
    filled = np.any([present[name] for name in names], axis=0)
    lost = design.time[filled & (periods < first)]
    if lost.size:
        warn(f"Left out {_span(lost)} at the start, for lack of {late}.")
    lost = design.time[filled & (periods >= stop)]
    if lost.size:
        warn(
            f"Left out {_span(lost)} at the end, for lack of {early}. A forecast can still use "
            "the values that are known there: pass them as given."
        )
    if not all(x.elementwise for x in (*endogenous, *exogenous)):
        first = 0  # there is no telling how far back these read
    cells = design.placement.cells
    frame = design.frame[(first <= cells) & (cells < stop)]
    common = replace(design.sample, frame=frame, bases=sample.bases, shifts=())
    return _Common(common, design.time_column, ragged=design.frame[cells >= stop])


def _span(times: pd.Index) -> str:
    first, last = show(times[[0, -1]])
    return f"the row {first}" if len(times) == 1 else f"the {len(times):,} rows {first} to {last}"


def _check_reads(
    endogenous: Sequence[Expression], exogenous: Sequence[Expression], time: str | None
) -> None:
    for expression in (*endogenous, *exogenous):
        if any(read.lag < 0 for read in expression.reads):
            raise ValueError(f"{expression.label} looks ahead. Add it to the data as a column.")
    inner = {name for x in endogenous for name in x.columns} - {time}
    for expression in exogenous:
        shared = inner.intersection(expression.columns)
        if shared:
            raise ValueError(
                f"The exog {expression.label} uses {listing(sorted(shared))}, as a variable does, "
                "so responses and forecasts would miss that feedback. For more lags, raise lags."
            )


def _check_not_collinear(y: np.ndarray, names: Sequence[str]) -> None:
    if not np.ptp(y, axis=0).all():
        name = names[int(np.ptp(y, axis=0).argmin())]
        raise ValueError(f"{name} is constant in the rows that have every variable.")
    standardized = (y - y.mean(axis=0)) / y.std(axis=0)
    for count in range(2, len(names) + 1):
        _, lengths, directions = np.linalg.svd(standardized[:, :count], full_matrices=False)
        if lengths[-1] < _COLLINEAR * lengths[0]:
            tied = [names[j] for j in np.flatnonzero(np.abs(directions[-1]) > 1e-4).tolist()]
            raise ValueError(
                f"The variables {listing(tied, most=12)} are collinear: one is a combination of "
                "the rest, so it has no shock of its own. Remove one."
            )
