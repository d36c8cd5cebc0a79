"""The groups of `Fit.idata`."""

from typing import Any

import numpy as np
import xarray as xr

from tvpbayes.core.likelihood import Likelihood
from tvpbayes.core.predictor import Predictor
from tvpbayes.data.design import Design
from tvpbayes.data.timeline.calendar import coordinate
from tvpbayes.inference.runs import by_chain
from tvpbayes.kernels.compiling import Array
from tvpbayes.notices import warn
from tvpbayes.parallel.batches import gather, generator
from tvpbayes.parameters.space import Draws
from tvpbayes.results.ensemble import PATHS, REPLICATES
from tvpbayes.results.tables import label

MAX_BYTES = 500_000_000
_NO_LEAVE_ONE_OUT = (
    "A lag of the response is among the regressors, so leave-one-out is not valid and "
    "idata has no log_likelihood. Use leave_future_out() to score predictions."
)


def _axes(design: Design) -> dict[str, Any]:
    units = {} if design.units is None else {"unit": coordinate(design.units)}
    return {**units, "time": coordinate(design.time), "coefficient": list(design.coefficients)}


def _samples(chains: int, total: int) -> dict[str, Array]:
    return {"chain": np.arange(chains), "draw": np.arange(total // chains)}


def _rows(design: Design, rows: Array) -> tuple[str, dict[str, Any]]:
    """The axis of the chosen rows, and its labels. ArviZ cannot skip the gaps in a grid."""
    at = np.nonzero(rows)
    time = coordinate(design.time)[at[-1]]
    if design.units is None:
        return "time", {"time": time}
    unit = coordinate(design.units)[at[0]]
    return "row", {"row": np.arange(len(time)), "unit": ("row", unit), "time": ("row", time)}


def draw_beta(predictor: Predictor, draws: Draws, chains: int, seed: int) -> xr.DataArray | None:
    """A path for each draw, the same every time; or None if they are too large."""
    likelihood = predictor.likelihood
    total = len(draws)
    axes = _axes(predictor.design)
    if 8 * total * likelihood.design.X.size > MAX_BYTES:
        return None

    def work(part: slice) -> Array:
        return predictor.draw_paths(draws.take(part), generator(seed, PATHS, part.start))

    dims, values = by_chain(gather(work, total, likelihood.path_size), chains, *axes)
    return xr.DataArray(values, {**_samples(chains, total), **axes}, dims)


def warn_of_size(likelihood: Likelihood, total: int) -> None:
    """Say what is too large for `idata`."""
    size = 8 * total * likelihood.design.X.size
    large = ["draws of beta"] if size > MAX_BYTES else []
    if not _pointwise_fits(likelihood, total):
        large.append("pointwise groups")
    if large:
        warn(
            f"The {' and the '.join(large)} would take over {MAX_BYTES / 1e6:.0f} MB, so they are "
            "left out of idata. coefficients() and forecast() work without them; fewer draws "
            "would keep them."
        )


def _pointwise_fits(likelihood: Likelihood, total: int) -> bool:
    return 16 * total * likelihood.count <= MAX_BYTES


def scored_rows(likelihood: Likelihood) -> Array:
    """The observed rows that the others can predict. The rest alone identify some coefficient."""
    rows = likelihood.observed.copy()
    rows[rows] = likelihood.leverages() < 1 - 1e-10
    return rows


def warn_of_unscored_rows(likelihood: Likelihood) -> None:
    """Say which rows will have no pointwise log-likelihood."""
    design = likelihood.design
    if design.lagged_response and likelihood.flexible:
        return  # such a fit is read by its verdict; `idata` says what it lacks
    if design.lagged_response:
        message = _NO_LEAVE_ONE_OUT
    elif (lost := likelihood.observed & ~scored_rows(likelihood)).any():
        times = ", ".join(label(time) for time in design.time[np.nonzero(lost)[-1][:5]])
        message = (
            f"{lost.sum()} row(s), at {times}, alone identify a coefficient and so have no "
            "leave-one-out density. They are left out of the pointwise groups of idata."
        )
    else:
        return
    warn(message)


def data_groups(
    predictor: Predictor, draws: Draws, chains: int, seed: int
) -> dict[str, xr.Dataset]:
    """The data, and for each row its log density and a replicate, given all other rows.

    Replicates follow the same distribution as the densities, which is what LOO-PIT needs. With a
    lagged response they are given the earlier rows only.
    """
    likelihood = predictor.likelihood
    design = predictor.design
    total = len(draws)
    lagged = design.lagged_response
    rows = likelihood.observed if lagged else scored_rows(likelihood)
    dim, coords = _rows(design, rows)
    y = design.y[rows]
    axes = _axes(design)
    whole = int if likelihood.linked else float
    X, offsets = design.recipe.split(design.inputs)
    groups = {
        "observed_data": xr.Dataset({"y": (dim, y.astype(whole))}, coords),
        "constant_data": xr.Dataset({"X": (tuple(axes), X)}, axes),
    }
    if lagged:
        groups["observed_data"].attrs["note"] = _NO_LEAVE_ONE_OUT
    for role in design.size_columns:
        groups["constant_data"][role] = tuple(axes)[:-1], getattr(design, role)
    if design.offsets.size:
        groups["constant_data"]["offset"] = tuple(axes)[:-1], offsets.sum(axis=-1)
    if not _pointwise_fits(likelihood, total):
        return groups

    def work(part: slice) -> Array:
        rng = generator(seed, REPLICATES, part.start)
        return predictor.replicates(draws.take(part), rows, rng, lagged)

    both = gather(work, total, likelihood.path_size)
    coords.update(_samples(chains, total))
    for index, name in enumerate(["posterior_predictive", "log_likelihood"][: 1 if lagged else 2]):
        values = both[:, index]
        values = values if index or np.isnan(values).any() else values.astype(whole, copy=False)
        groups[name] = xr.Dataset({"y": by_chain(values, chains, dim)}, coords)
    return groups
