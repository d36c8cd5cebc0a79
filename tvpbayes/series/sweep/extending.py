"""A fit's draws, carried on to a few more rows by the prior alone."""

import numpy as np
import xarray as xr

from tvpbayes.kernels.outliers import SHARES, VARIANCES
from tvpbayes.kernels.series_sweep.sweeps import Record
from tvpbayes.parameters.space import Draws
from tvpbayes.series.likelihood.sarris import SarrisLikelihood
from tvpbayes.series.likelihood.volatility import LogVariance
from tvpbayes.series.sweep.records import positions

# No draw has a jump at the dates that the new rows allow. If the last few that were allowed have
# this many expected jumps, the new ones may matter too.
_LAST_DATES = 3
_RECENT_JUMPS = 0.02


def can_extend(old: SarrisLikelihood, new: SarrisLikelihood, statistics: xr.Dataset) -> bool:
    """Tell whether the filter's likelihood is all that separates the two posteriors."""
    if new.linked or len(new.floors) or new.layout.with_volatility:
        return False
    if not new.design.time[: len(old.design.time)].equals(old.design.time):
        return False
    for name, component in old.layout.breaking.items():
        jumps = statistics.get("expected_jumps", statistics["break_probability"])
        recent = jumps.sel(breaking=name).isel(time=list(component.span[-_LAST_DATES:]))
        if recent.sum("time").mean() > _RECENT_JUMPS:
            return False
    return True


def draw_new_rows(
    old: SarrisLikelihood, draws: Draws, record: Record, rng: np.random.Generator
) -> None:
    """Fill the `record`'s later periods with scales and outliers from their prior."""
    first = len(old.design.time)
    values = draws.values
    if record.log_variance.size:
        steps = record.log_variance.shape[-1] - first
        h = LogVariance(old.design.time).draw_onward(values, steps, rng)
        record.log_variance[..., first:] = h[:, None]
    if record.tail_scale.size:
        nu = values["nu"][:, None]
        record.tail_scale[:, first:] = nu / rng.chisquare(nu, record.tail_scale[:, first:].shape)
    if record.outlier.size:
        shape = record.outlier[:, first:].shape
        is_wild = rng.random(shape) < values["outlier_rate"][:, None]
        record.outlier[:, first:] = is_wild * rng.choice(VARIANCES, shape, p=SHARES)


def copy_findings(
    old: SarrisLikelihood, draws: Draws, statistics: xr.Dataset, record: Record
) -> None:
    """Give the `record` what sweeps would have left beside the draws."""
    choosing, breaking = positions(old.layout)
    record.chances[:] = record.choice[..., None] == np.arange(record.chances.shape[-1])
    if choosing:
        chances = statistics["structure_probability"].to_numpy()
        record.chances[:, choosing] = chances.reshape(len(draws), *chances.shape[2:])
    if breaking:
        record.largest[:, breaking] = draws.values["break_at"]
