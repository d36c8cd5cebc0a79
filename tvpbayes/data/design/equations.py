"""The designs of a VAR's equations, on the rows that have every variable."""

import contextlib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tvpbayes.data.design.build import Design, Sample, build_design
from tvpbayes.data.design.future import build_future
from tvpbayes.data.design.placement import column_names
from tvpbayes.data.design.tables import Table, as_frame
from tvpbayes.data.design.variables import Variables
from tvpbayes.data.formula.expressions import Expression, bind
from tvpbayes.data.formula.parse import parse_formula
from tvpbayes.data.names import listing
from tvpbayes.data.timeline.calendar import show
from tvpbayes.notices import recorded, warn

# Among standardized variables. It allows for a total that was stored in single precision.
_COLLINEAR = 1e-6


@dataclass(frozen=True, eq=False)
class Equations:
    """Every design has the same `rows`, which run without a gap to the end of its calendar."""

    variables: Variables
    designs: tuple[Design, ...]

    @property
    def design(self) -> Design:
        """The first equation's design. Its frame and calendar are those of all."""
        return self.designs[0]

    @property
    def rows(self) -> slice:
        return slice(int(self.design.observed.argmax()), None)

    @property
    def time(self) -> pd.Index:
        return self.design.time[self.rows]

    @property
    def y(self) -> np.ndarray:
        """The n variables side by side: (rows, n)."""
        return np.column_stack([design.y[self.rows] for design in self.designs])

    @property
    def latest(self) -> np.ndarray:
        """The p lags of the n variables, in the period after the sample: (n p,)."""
        lagged = self.design.X[-1, self.variables.lagged]
        return np.r_[self.y[-1], lagged][: len(lagged)]

    def exogenous(self, equation: int = 0) -> Design:
        """An equation's design, whose recipe reads only what `exog` does."""
        design = self.designs[equation]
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
    variables: Any, data: Table | Sample, lags: Any, exog: Any, **columns: Any
) -> Equations:
    """Build each equation's design. `columns` are the `time` and `step` of `build_design`."""
    sample = data if isinstance(data, Sample) else Sample(as_frame(data))
    named = Variables.read(variables, lags, exog, column_names(sample.frame))
    with recorded() as said:
        sample, time = _common_rows(named, sample, **columns)
        designs = []
        for name, formula in zip(named.names, named.formulas, strict=True):
            with in_equation(name):
                designs.append(build_design(formula, sample, time=time))
    for message in dict.fromkeys(said):
        if not message.startswith("Missing values in"):  # `_common_rows` has named those rows
            warn(message)
    equations = Equations(named, tuple(designs))
    if not all(x.observed[equations.rows].all() for x in designs):
        raise ValueError(
            "A variable or exog reads later rows than its own. Add it to the data as a column."
        )
    return equations


def _common_rows(variables: Variables, sample: Sample, **columns: Any) -> tuple[Sample, str | None]:
    """Drop the rows at either end that lack a variable. Give the rest, and the column of times."""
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
    stops = {name: int(np.flatnonzero(seen)[-1]) + 1 for name, seen in present.items()}
    start = max(starts.values())
    stop = min(stops.values())
    late, early = (
        listing(name for name, at in ends.items() if at == end)
        for ends, end in ((starts, start), (stops, stop))
    )
    needed = len(names) * (variables.lags + 1) + len(variables.exog) + 2
    if stop - start < needed:
        raise ValueError(
            f"Too few rows: {max(stop - start, 0)} have every variable and its lags, and "
            f"{needed} are needed. Use fewer variables or lags."
        )
    periods = np.arange(len(design.time))
    for name, seen in present.items():
        first = start - variables.lags if name in names else start
        gap = ~seen & (first <= periods) & (periods < stop)
        if gap.any():
            raise ValueError(
                f"{name} is missing at {design.placement.describe(gap)}, in the middle of the "
                "sample, and a VAR needs every variable at every date. Fill the gap, or keep only "
                "the rows on one side of it. If the dates are uneven by design, use step='row'."
            )
    _check_not_collinear(np.column_stack([x.y[start:stop] for x in alone]), names)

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
    return common, design.time_column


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
