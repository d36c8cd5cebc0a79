"""What a panel must have for each unit to get a flat constant."""

import numpy as np

from tvpbayes.data.design import Design
from tvpbayes.data.design.checks import check_regression
from tvpbayes.data.formula.recipe import INTERCEPT
from tvpbayes.data.names import listing
from tvpbayes.notices import warn
from tvpbayes.panel.likelihood import within

# Of a regressor's size. Less variation than this within units is rounding error.
_ABSORBED = 1e-12


def check_fixed_effects(design: Design) -> None:
    """Raise for what the effects leave unidentified."""
    assert design.units is not None
    if design.coefficients[0] != INTERCEPT:
        raise ValueError("Fixed effects are the units' own intercepts. Keep it in the formula.")
    seen = design.observed
    slopes = design.coefficients[1:]
    unit = design.unit_column
    y = design.y - design.offsets.sum(axis=-1)
    both = np.dstack([design.X[..., 1:], y])
    left = within(both, seen)[seen]
    *absorbed, flat = np.abs(left).max(axis=0) <= _ABSORBED * np.abs(both[seen]).max(axis=0)
    names = [name for name, lost in zip(slopes, absorbed, strict=True) if lost]
    if names:
        raise ValueError(
            f"The fixed effects absorb {listing(names)}: it never changes within a {unit!r}. "
            "Leave it out of the formula, or use Rosenberg without effects='fixed'."
        )
    counts = seen.sum(axis=1)
    spare = seen.sum() - np.count_nonzero(counts)
    if spare < len(slopes) + 3:
        raise ValueError(
            f"Too few rows: the fixed effects leave {spare}, and {len(slopes)} slope(s) need at "
            f"least {len(slopes) + 3}."
        )
    if flat:
        raise ValueError(f"The response {design.response} never changes within a {unit!r}.")
    try:
        X = np.column_stack([np.ones(len(left)), left[:, :-1]])
        check_regression(left[:, -1], X, design.response, design.coefficients)
    except ValueError as error:
        raise ValueError(f"Once the fixed effects are taken out: {error}") from None
    if not counts.all():
        empty = listing(map(repr, design.units[counts == 0].tolist()))
        warn(f"No row of {empty} is observed, so it has no fixed effect, and its intercept is NaN.")
