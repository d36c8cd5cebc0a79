"""The historical decomposition: what each shock has added to each variable since a date."""

from typing import Any

import numpy as np
import pandas as pd

from tvpbayes.data.design.equations import Equations
from tvpbayes.data.timeline.spans import span
from tvpbayes.kernels.compiling import Array
from tvpbayes.results import mixtures, tables
from tvpbayes.var.algebra import System, constants, without_memory
from tvpbayes.var.draws import Batch, JointDraws
from tvpbayes.var.responses import QUANTILES, labelled

BASELINE = "(baseline)"
_HELD = 20_000_000  # numbers in the draws that are summarized


def earliest_period(rows: Equations) -> int:
    """Give the first period from which every value is known, with those that it goes on from."""
    lacking = np.flatnonzero(np.isnan(rows.parts).any(axis=1))
    incomplete = np.flatnonzero(~rows.designs[-1].complete)
    return int(max(lacking.max(initial=-1) + rows.depth, incomplete.max(initial=-1))) + 1


def _first_period(rows: Equations, start: Any) -> int:
    earliest = earliest_period(rows)
    time = rows.design.time
    if earliest >= len(time):
        raise ValueError("A decomposition needs rows without gaps, and the sample ends with one.")
    if start is None:
        return earliest
    period = span(time, start, "start").start
    if period < earliest:
        raise ValueError(
            f"start must be {tables.label(time[earliest])} or later, not {start!r}. A "
            "decomposition needs every value from then on, and those that it goes on from."
        )
    return int(period)


def decompose(rows: Equations, batch: Batch, first: int) -> Array:
    """Give each draw's parts from a period on: (D, periods, n, n + 1), with the baseline last."""
    variables = rows.variables
    errors = _errors(rows, batch)
    order = batch.error_ar.shape[-1]
    earlier = np.pad(errors, ((0, 0), (order, 0), (0, 0)))[:, first : first + order]
    shocks = without_memory(errors[:, first:], batch.error_ar, earlier)
    betas = [beta[:, first:] for beta in batch.betas]
    sd = batch.sd[:, first:]
    system = System.of(variables, betas, sd, batch.error_ar[:, None], in_sequence=True)
    system = system.summing(rows.spans)
    exog = rows.designs[0].X[first:, variables.exogenous(0)]
    pushes = without_memory(constants(variables, betas, exog), batch.error_ar, -earlier)
    baseline = system.unfold(system.impact @ pushes[..., None], rows.before(first))
    return np.concatenate([system.unfold(system.impact * shocks[..., None, :]), baseline], axis=-1)


def _errors(rows: Equations, batch: Batch) -> Array:
    """Give each equation's errors, in skipped rows too: (D, T, n). They are zero in a gap."""
    errors = []
    for design, values, beta in zip(rows.designs, rows.parts.T, batch.betas, strict=True):
        is_known = design.complete & ~np.isnan(values)
        errors.append(np.where(is_known, values - (design.X * beta).sum(axis=-1), 0.0))
    return np.stack(errors, axis=-1)


def historical_decomposition(draws: JointDraws, start: Any, prob: float) -> pd.DataFrame:
    rows = draws.rows
    names = rows.variables.names
    levels = [0.5, *mixtures.tails(prob)]
    first = _first_period(rows, start)
    time = rows.design.time[first:]
    every = 1 + len(draws) * len(time) * len(names) * (len(names) + 1) // _HELD

    def of_some(batch: Batch) -> Array:
        betas = [beta[::every] for beta in batch.betas]
        return decompose(rows, Batch(betas, batch.sd[::every], batch.error_ar[::every]), first)

    parts = np.concatenate(draws.map_batches(of_some))
    if not np.isfinite(parts).all():
        raise ValueError("Some draws are explosive, and overflow in so many rows. Start later.")
    columns = dict(zip(QUANTILES, np.quantile(parts, levels, axis=0), strict=True))
    return labelled({"time": time, "variable": names, "source": [*names, BASELINE]}, columns)
