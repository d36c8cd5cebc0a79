"""Coefficients that may be absent: their usual prior, and each draw's own small regression."""

from collections.abc import Iterator

import numpy as np

from tvpbayes.core.levels import Normal
from tvpbayes.core.likelihood import least_squares
from tvpbayes.data.design import Design
from tvpbayes.data.limits import MAX_COEFFICIENTS
from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.series.kalman import Rows, Systems
from tvpbayes.parameters.algebra import NUMPY
from tvpbayes.parameters.space import Draws
from tvpbayes.series.likelihood.layout import Layout
from tvpbayes.series.likelihood.state_space import Piece

# The prior sd of a level, over the slope at which its regressor alone would move as much as y.
_PRIOR_SD = 0.5


def most_present(design: Design) -> int:
    """Limit the candidates in one draw. With nearly one for each row, sigma would fall to zero."""
    forced = int(design.forced.sum())
    spare_rows = int(design.observed.sum()) - forced
    return max(min(spare_rows // 2, MAX_COEFFICIENTS - forced), 1)


def usual_priors(design: Design, response: Array) -> dict[int, Normal]:
    """Give each candidate's level a prior, scaled to what the other columns leave unexplained.

    A slope can move neither y nor its steps much more than they do move, so the lower of those two
    bounds counts. By the levels alone, a trend in y would make the prior far too wide.
    """
    seen = design.observed
    if not design.candidates:
        return {}
    y = response - design.offsets.sum(axis=1)
    columns = np.column_stack([y, design.X[:, ~design.forced]])[seen]
    forced = design.X[seen][:, design.forced]
    left = np.column_stack([x - forced @ least_squares(forced, x) for x in columns.T])

    sizes = np.linalg.norm(left, axis=0)
    steps = np.linalg.norm(np.diff(left, axis=0), axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        slopes = np.fmin(sizes[0] / sizes[1:], steps[0] / steps[1:])
    # A count may be fitted exactly, and the prior still needs a scale.
    slopes = np.maximum(slopes, 1e-6 * np.abs(columns[:, 0]).max() / sizes[1:] + 1e-100)
    positions = np.flatnonzero(~design.forced).tolist()
    return {j: Normal(0.0, _PRIOR_SD * slope) for j, slope in zip(positions, slopes, strict=True)}


def without_absent(
    layout: Layout, draws: Draws, present: Array, rows: Rows, systems: Systems, priors: Array
) -> Iterator[Piece]:
    """Give each draw only its `present` columns, (D, k), with their priors' rows and their states.

    `priors` has the column that each of the last rows is a prior for.
    """
    s = len(layout.owner)
    of_candidates = np.isin(layout.source, [x.coefficients[0] for x in layout.candidates])
    active = (layout.options(draws.values, NUMPY) * layout.active).sum(axis=-2) > 0
    in_use = np.broadcast_to(active | ~of_candidates, (len(draws), s)).copy()
    in_use[~in_use.any(axis=1), 0] = True  # the kernels want a state, though it has no shocks
    periods = np.ones(len(rows.y) - len(priors), dtype=bool)

    for d in range(len(draws)):
        states = np.flatnonzero(in_use[d])
        columns = np.flatnonzero(present[d])
        kept = np.concatenate([periods, present[d, priors]])
        own = slice(d, d + 1)
        own_rows = Rows(
            y=rows.y[kept],
            loading=rows.loading.take(states, axis=1)[kept],
            regressors=rows.regressors.take(columns, axis=1)[kept],
            flat_start=rows.flat_start[states],
            noise_shape=rows.noise_shape[kept],
        )
        scales = systems.scales[own]
        own_systems = Systems(
            noise=systems.noise[own].compress(kept, axis=1),
            transition=_among(systems.transition[own], states),
            shock=_among(systems.shock[own], states),
            initial=_among(systems.initial[own], states),
            scales=scales.take(states, axis=2).compress(kept, axis=1) if scales.size else scales,
        )
        yield Piece(own_rows, own_systems, own, np.concatenate([states, s + columns]))


def _among(matrices: Array, states: Array) -> Array:
    return matrices.take(states, axis=1).take(states, axis=2) if matrices.size else matrices
