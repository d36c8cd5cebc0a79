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
from tvpbayes.results.ensemble import Ensemble

# A long series gets fewer draws, down to the least; and then its dates are taken in several passes.
_NUMBERS_HELD = 50_000_000
_LEAST_DRAWS = 400


def quantiles(values: Array, prob: float) -> Array:
    """The median and the limits over the first axis, stacked. NaN draws are left out."""
    ordered = np.sort(values, axis=0)
    levels = np.array([0.5, *mixtures.tails(prob)])
    at = np.multiply.outer(levels, np.maximum((~np.isnan(values)).sum(axis=0) - 1, 0))
    below, above = (np.take_along_axis(ordered, f(at).astype(int), 0) for f in (np.floor, np.ceil))
    with np.errstate(invalid="ignore"):
        return np.where(below == above, below, below + at % 1 * (above - below))


def derive(ensemble: Ensemble, expression: str, above: float | None, prob: float) -> pd.DataFrame:
    design = ensemble.series("derive()")
    value = compile_arithmetic(expression, design.coefficients)
    table = _by_date(ensemble, value, above, prob)
    _check_finite(expression, table.pop("share").to_numpy())
    return table


def long_run(ensemble: Ensemble, name: str, above: float | None, prob: float) -> pd.DataFrame:
    if ensemble.likelihood.linked and ensemble.design.lagged_response:
        raise ValueError(
            "Under a link, a lag of the response has no long-run multiplier. Use counterfactual(), "
            "which feeds it back."
        )
    polynomials = Equation(ensemble.series("long_run()")).polynomials(name)
    if polynomials.held:
        warn(f"The long-run effect of {name} leaves out its part in {listing(polynomials.held)}.")
    return _by_date(ensemble, polynomials.long_run, above, prob).rename(columns={"share": "stable"})


def change(
    ensemble: Ensemble, expression: str, before: Any, after: Any, prob: float
) -> pd.DataFrame:
    design = ensemble.series("change()")
    mixtures.tails(prob)
    value = compile_arithmetic(expression, design.coefficients)
    spans = span(design.time, before, "before"), span(design.time, after, "after")

    def averages(beta: Array) -> Array:
        with np.errstate(all="ignore"):
            return np.column_stack([value(beta[:, at]).mean(axis=1) for at in spans])

    most = max(_NUMBERS_HELD // len(design.time), _LEAST_DRAWS)
    both = ensemble.map_paths(averages, most)
    finite = np.isfinite(both).all(axis=1)
    _check_finite(expression, np.array([finite.mean()]))
    steps = rises(both[finite])
    columns = ["before", "after", "change", "lower", "upper", "probability"]
    row = [*np.median(both[finite], axis=0), *quantiles(steps, prob), np.mean(steps > 0)]
    return pd.DataFrame([row], [expression], columns)


def rises(both: Array) -> Array:
    """The second column less the first. Where a path is flat, rounding must not pass for a rise."""
    steps = both[:, 1] - both[:, 0]
    spread = np.ptp(np.quantile(both, [0.25, 0.75]))
    return np.where(np.abs(steps) > 1e-9 * spread + 1e-14 * np.abs(both[:, 0]), steps, 0.0)


def _by_date(
    ensemble: Ensemble, value: Callable[[Array], Array], above: float | None, prob: float
) -> pd.DataFrame:
    """`time median lower upper [probability] share`, the last of the draws that are finite."""
    mixtures.tails(prob)
    if above is not None and not (isinstance(above, Real) and np.isfinite(above)):
        raise ValueError(f"above must be a number, not {above!r}")
    time = ensemble.design.time
    most = max(_NUMBERS_HELD // len(time), _LEAST_DRAWS)

    def summarize(dates: slice) -> Array:
        values = ensemble.map_paths(lambda beta: value(beta[:, dates]), most)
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
