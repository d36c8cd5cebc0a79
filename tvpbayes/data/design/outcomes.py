"""Refuse a response that its family cannot have."""

from dataclasses import replace

import numpy as np

from tvpbayes.data.design.placement import Placement
from tvpbayes.data.formula.evaluate import Evaluated
from tvpbayes.data.names import did_you_mean

FAMILIES = ("gaussian", "poisson", "negativebinomial", "bernoulli", "binomial")
COUNTS = ("poisson", "negativebinomial")
# Beyond this, rounding swamps the differences of the log-likelihood.
_LARGEST = 1e10


def check_family(family: str, trials: str | None, weights: str | None) -> None:
    if not isinstance(family, str) or family not in FAMILIES:
        hint = did_you_mean(str(family).lower(), FAMILIES, cutoff=0.6)
        valid = ", ".join(map(repr, FAMILIES))
        raise ValueError(f"family must be one of {valid}, not {family!r}. {hint}".strip())
    if family == "binomial" and trials is None:
        raise ValueError(
            "The binomial family needs trials, the name of their column. "
            "For one trial a row, use 'bernoulli'."
        )
    if family != "binomial" and trials is not None:
        raise ValueError(
            f"trials is for the binomial family, not {family!r}. "
            "For counts, an exposure is offset(log(n)) in the formula."
        )
    if family != "gaussian" and weights is not None:
        raise ValueError(
            "weights are for a normal response. For counts, an exposure is offset(log(n)) in the "
            "formula; for shares, use the binomial family with trials."
        )


def check_outcomes(
    family: str, name: str, y: np.ndarray, trials: np.ndarray, column: str | None, rows: Placement
) -> None:
    """`y` is NaN where it is missing, and `trials`, from that `column`, is 1 if there is none."""
    faults = {
        f"{name} is negative": y < 0,
        f"{name} is not a whole number": y % 1 > 0,
        f"{name} is over {_LARGEST:.0e}, where its log is as good as normal,": y > _LARGEST,
    }
    if family == "bernoulli":
        faults = {f"{name} is neither 0 nor 1": (y != 0) & (y != 1) & ~np.isnan(y)}
    if family == "binomial":
        faults[f"{name} is above its trials, {column!r},"] = y > trials
    for fault, bad in faults.items():
        if bad.any():
            raise ValueError(
                f"{fault} at {rows.describe(bad)}, which the {family} family rules out."
            )
    seen = ~np.isnan(y) & (trials > 0)
    if seen.any() and not y[seen].any():
        raise ValueError(f"The response {name} is 0 in every row, so there is nothing to explain.")
    if family in ("bernoulli", "binomial") and seen.any() and np.all(y[seen] == trials[seen]):
        raise ValueError(f"Every trial of {name} is a success, so there is nothing to explain.")


def without_idle(offset: Evaluated, rows: np.ndarray) -> Evaluated:
    """Mark those of the `rows` as missing that have no exposure. Their counts of 0 say nothing."""
    if not isinstance(offset.data, np.ndarray):
        return offset
    return replace(offset, missing=offset.missing | (rows & np.isneginf(offset.data[:, 0])))
