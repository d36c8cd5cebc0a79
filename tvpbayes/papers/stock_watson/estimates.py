"""Tests, median-unbiased estimates and intervals, laid out like the paper's table 4."""

import numpy as np
import pandas as pd

from tvpbayes.data.design import Design
from tvpbayes.kernels.compiling import Array
from tvpbayes.notices import warn
from tvpbayes.papers.stock_watson import inversion, printed_table
from tvpbayes.papers.stock_watson.regression import Prewhitened
from tvpbayes.papers.stock_watson.statistics import NAMES, Statistics

# Beyond this factor, POI at lam = 7 or 17 is lost in rounding error.
_WORST_REACH = 1e4


def paper_statistics() -> Statistics:
    """The statistics in the setting of the paper's section 3: a drifting mean at T = 500."""
    ones = np.ones((printed_table.PERIODS, 1))
    return Statistics(Prewhitened(ones, ones[:, 0] > 0, np.empty(0)), printed_table.TRIM)


def check_table(table: str, regression: Prewhitened, trim: float) -> None:
    """Raise unless the chosen table can serve this regression."""
    if table not in ("simulate", "paper"):
        raise ValueError(f"table must be 'simulate' or 'paper', not {table!r}")
    plain = regression.X.shape[1] == 1 and regression.shock_cov is None
    if table == "paper" and not (plain and trim == printed_table.TRIM):
        raise ValueError(
            f"table='paper' holds for one coefficient, no shock_cov and trim={printed_table.TRIM}; "
            "use table='simulate'"
        )
    if not 1 / _WORST_REACH < regression.reach < _WORST_REACH:
        raise ValueError(
            "shock_cov is too far from the scale of the regressors for POI7 and POI17 to be "
            f"computed. Multiply it by about {regression.reach**-2:.0e}, which only rescales lam."
        )


def median_unbiased(
    design: Design, statistics: Statistics, residuals: Array, level: float, table: str, seed: int
) -> pd.DataFrame:
    """The table of `StockWatson.median_unbiased`."""
    values = statistics.of(residuals[:, None])[0]
    reference = paper_statistics() if table == "paper" else statistics
    grid = inversion.lam_grid(reference.regression)
    draws = inversion.simulate(reference, grid, seed)
    lam = inversion.estimates_and_limits(grid, draws, values, level)
    if table == "paper":
        _look_up(lam, values, statistics.regression)

    regression = statistics.regression
    sigma = np.linalg.norm(residuals) / np.sqrt(len(residuals) - len(design.coefficients))
    factors = sigma * np.linalg.norm(regression.step_root, axis=1)
    per_lam = dict(zip(design.coefficients, factors.tolist(), strict=True))
    shown = np.flatnonzero(factors)[0]
    columns = {
        "statistic": values,
        "p_value": (1 + (draws[:, 0] >= values).sum(axis=0)) / (1 + len(draws)),
    }
    for name, found in (("lam", lam), ("drift_sd", lam * factors[shown])):
        columns.update(zip((name, f"{name}_lower", f"{name}_upper"), found, strict=True))
    result = pd.DataFrame(columns, index=list(NAMES))

    notes = []
    whose = design.coefficients[shown]
    if len(factors) > 1:
        result.columns.name = f"drift of {whose}"
        each = ", ".join(f"{factor:.4g} for {name}" for name, factor in per_lam.items())
        notes.append(f"drift_sd is that of {whose}. Each coefficient's is lam times: {each}.")
    beyond = _names(np.isinf(lam[0]))
    if beyond:
        warn(
            f"lam is inf for {beyond}: the statistic is above its median at every lam, even for a "
            "pure random walk. That points to a break or a trend, or to drift too large for these "
            "tests to measure; only lam_lower is of use. See plot_breaks() and fit()."
        )
    unbounded = _names(np.isinf(lam[2]))
    if unbounded:
        notes.append(f"No upper limit from {unbounded}: no lam is too large to be accepted.")
    result.attrs.update(
        level=float(level), ar_coefs=regression.ar.tolist(), drift_sd_per_lam=per_lam, notes=notes
    )
    return result


def _look_up(lam: Array, values: Array, regression: Prewhitened) -> None:
    """Replace the simulated estimates in `lam[0]` by the printed table's, as far as that goes."""
    printed = inversion.invert(printed_table.LAM, printed_table.MEDIANS, values)
    last = printed_table.LAM[-1]
    lam[0] = np.where(np.isinf(printed), np.maximum(lam[0], last), printed)
    lam[1], lam[2] = lam.min(axis=0), lam.max(axis=0)  # a narrow interval must hold its estimate
    beyond = _names(np.isinf(printed))
    if beyond:
        warn(
            f"The printed table ends at lam = {last:g}, short of {beyond}; a simulation at its "
            f"T = {printed_table.PERIODS} continues it. table='simulate' is more accurate."
        )
    if np.any(np.diff(regression.rows) > 1):
        warn("The printed table ignores the gaps in these data; table='simulate' does not.")


def _names(chosen: Array) -> str:
    return ", ".join(np.compress(chosen, NAMES))
