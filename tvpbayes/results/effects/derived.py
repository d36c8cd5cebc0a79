"""Functions of the coefficients at each date: any arithmetic, long-run effects, and changes."""

from collections.abc import Callable
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from tvpbayes.data.names import listing
from tvpbayes.data.timeline.spans import span
from tvpbayes.kernels.compiling import Array
from tvpbayes.notices import warn
from tvpbayes.parallel.batches import batches
from tvpbayes.results import mixtures, tables
from tvpbayes.results.effects.arithmetic import compile_arithmetic
from tvpbayes.results.effects.lags import Equation
from tvpbayes.results.findings import Findings

# A long series gets fewer draws, down to the least; and then its dates are taken in several passes.
_NUMBERS_HELD = 50_000_000
_LEAST_DRAWS = 400
# A ratio has no mean. So means leave out the draws that lie this many 90% ranges from the median.
_WILD = 5


def quantiles(values: Array, prob: float) -> Array:
    """The median and the limits over the first axis, stacked. NaN draws are left out."""
    ordered = np.sort(values, axis=0)
    levels = np.array([0.5, *mixtures.tails(prob)])
    at = np.multiply.outer(levels, np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0))
    below, above = (np.take_along_axis(ordered, f(at).astype(int), 0) for f in (np.floor, np.ceil))
    with np.errstate(invalid="ignore"):
        return np.where(below == above, below, below + at % 1 * (above - below))


def derive(findings: Findings, expression: str, above: float | None, prob: float) -> pd.DataFrame:
    value = compile_arithmetic(expression, findings.design.coefficients)
    table = _by_date(findings, value, above, prob)
    _check_finite(expression, table.pop("share").to_numpy())
    return table


def long_run(findings: Findings, name: str, above: float | None, prob: float) -> pd.DataFrame:
    if findings.ensemble.likelihood.linked and findings.design.lagged_response:
        raise ValueError(
            "Under a link, a lag of the response has no long-run multiplier. Use counterfactual(), "
            "which feeds it back."
        )
    polynomials = Equation(findings.design).polynomials(name)
    if polynomials.held:
        warn(f"The long-run effect of {name} leaves out its part in {listing(polynomials.held)}.")
    return _by_date(findings, polynomials.long_run, above, prob).rename(columns={"share": "stable"})


def change(
    findings: Findings, expression: str, before: Any, after: Any, prob: float
) -> pd.DataFrame:
    design = findings.design
    mixtures.tails(prob)
    value = compile_arithmetic(expression, design.coefficients)
    spans = span(design.time, before, "before"), span(design.time, after, "after")

    def averages(beta: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.column_stack([value(beta[:, at]).mean(axis=1) for at in spans])

    most = max(_NUMBERS_HELD // len(design.time), _LEAST_DRAWS)
    both = findings.map_common_paths(averages, most)
    finite = np.isfinite(both).all(axis=1)
    _check_finite(expression, np.array([finite.mean()]))
    both = both[finite]
    steps = rises(both)
    lower, middle, upper = np.quantile(both, [0.05, 0.5, 0.95], axis=0)
    tame = (np.abs(both - middle) <= _WILD * (upper - lower)).all(axis=1)
    if np.mean(both == 0) > 0.5 or not tame.any():  # a term that is mostly absent has no range
        tame[:] = True
    limits = quantiles(steps, prob)[1:]
    row = {
        "before": both[tame, 0].mean(),
        "after": both[tame, 1].mean(),
        "change": steps[tame].mean(),
        "lower": limits[0],
        "upper": limits[1],
        "probability": np.mean(steps > 0),
        "probability_none": np.mean(steps == 0),
        "probability_fall": np.mean(steps < 0),
    }
    return pd.DataFrame([row], [expression])


def rises(both: Array) -> Array:
    """The second column less the first. Where a path is flat, rounding must not pass for a rise."""
    steps = both[:, 1] - both[:, 0]
    spread = np.ptp(np.quantile(both, [0.25, 0.75]))
    return np.where(np.abs(steps) > 1e-9 * spread + 1e-14 * np.abs(both[:, 0]), steps, 0.0)


def _by_date(
    findings: Findings, value: Callable[[Array], Array], above: float | None, prob: float
) -> pd.DataFrame:
    """`time median lower upper [probability] share`, the last of the draws that are finite."""
    mixtures.tails(prob)
    if above is not None and not (isinstance(above, Real) and np.isfinite(above)):
        raise ValueError(f"above must be a number, not {above!r}")
    time = findings.design.time
    most = max(_NUMBERS_HELD // len(time), _LEAST_DRAWS)

    def summarize(dates: slice) -> Array:
        values = findings.map_common_paths(lambda beta: value(beta[:, dates]), most)
        found = np.empty((5, values.shape[1]))
        for part in batches(values.shape[1], len(values)):
            finite = np.isfinite(values[:, part])
            own = np.where(finite, values[:, part], np.nan)
            count = finite.sum(axis=0)
            exceeds = (own > (above or 0)).sum(axis=0) / np.where(count, count, np.nan)
            found[:, part] = [*quantiles(own, prob), exceeds, count / len(own)]
        return found

    width = _NUMBERS_HELD // most
    found = np.hstack([summarize(slice(at, at + width)) for at in range(0, len(time), width)])
    names = "median", "lower", "upper", "probability", "share"
    table = tables.long(dict(zip(names, found, strict=True)), None, time)
    return table.drop(columns="probability") if above is None else table


def _check_finite(expression: str, shares: Array) -> None:
    if not shares.any():
        raise ValueError(f"{expression} is not a finite number in any draw.")
    if shares.min() < 1:
        warn(
            f"{expression} is not a finite number in up to {100 * (1 - shares.min()):.3g}% of the "
            "draws, which are left out."
        )
