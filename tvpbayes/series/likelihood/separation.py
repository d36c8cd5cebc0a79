"""Regressors that predict some outcomes without fail, so that no data bound their coefficients."""

import numpy as np
from scipy import linalg

from tvpbayes.data.design import Design
from tvpbayes.data.formula.recipe import INTERCEPT
from tvpbayes.data.names import listing
from tvpbayes.kernels.compiling import Array


def check_rates_are_bounded(design: Design, flat: Array) -> None:
    """Refuse `flat` columns that can lower the rate of some zeros, and change no other."""
    y = design.y[design.observed]
    names, rows = _separate(design, flat, -1.0 * (y == 0))
    if rows:
        raise ValueError(
            f"{listing(names)} can single out rows in which {design.response} is always 0, so "
            "nothing bounds the rate there from below. Leave that out, merge it with another "
            "level, or give the levels a proper prior in priors['start']."
        )


def check_not_separated(design: Design) -> None:
    """Refuse to search a logit in which a rule gets most rows right, and none wrong.

    The likelihood then rises without end. Only the prior holds the coefficients back, and drift is
    a way around it. A rare category that always succeeds is too small a part to do that.
    """
    y = design.y[design.observed]
    trials = design.trials[design.observed]
    names, rows = _separate(design, np.flatnonzero(design.forced), 1.0 * (y == trials) - (y == 0))
    if rows > len(y) / 2:
        raise ValueError(
            f"{listing(names)} can separate the successes of {design.response} from its failures "
            f"in {rows:,} of {len(y):,} rows, and never errs. The odds then have no finite "
            "estimate, and that would pass for drift. Leave out a regressor that defines the "
            "outcome, or say how large the coefficients may be in priors['start']."
        )


def _separate(design: Design, columns: Array, signs: Array) -> tuple[list[str], int]:
    """Find coefficients that move each row only the way of its sign, and not at all if that is 0.

    Returns the regressors that take part, and the most rows that can be moved together.
    """
    X = design.X[design.observed][:, columns]
    if not X.size:
        return [], 0
    X = X / np.abs(X).max(axis=0)
    free = np.eye(X.shape[1])
    if (signs == 0).any():
        free = linalg.null_space(np.linalg.qr(X[signs == 0], mode="r"), rcond=1e-11)
    if not free.size or not signs.any():
        return [], 0
    from scipy.optimize import linprog

    margins = (signs[:, None] * X)[signs != 0] @ free
    moved = np.zeros(len(margins), dtype=bool)
    direction = np.zeros(free.shape[1])
    limits = np.vstack([-margins, margins]), np.repeat([0, 1], len(margins))
    # A solution leaves some rows on its boundary, and a sum of solutions is one too.
    while not moved.all():
        best = linprog(-margins[~moved].sum(axis=0), *limits, bounds=(None, None))
        if not best.success or not (margins[~moved] @ best.x > 1e-6).any():
            break
        moved |= margins @ best.x > 1e-6
        direction += best.x
    sizes = np.abs(free @ direction)
    names = np.array(design.coefficients)[columns][sizes > 1e-6].tolist()
    return [name for name in names if name != INTERCEPT] or names, int(moved.sum())
