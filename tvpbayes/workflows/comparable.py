"""Whether models can be given posterior probabilities against each other."""

from collections.abc import Mapping

import numpy as np

from tvpbayes.likelihoods.posterior import Posterior

_INSTEAD = "Compare their fits by leave-one-out instead, with az.compare"


def check_comparable(posteriors: Mapping[str, Posterior], flat_priors: bool) -> None:
    """Raise unless all describe the same data and, with `flat_priors`, those priors cancel."""
    (name, first), *others = posteriors.items()
    for other_name, other in others:
        fault = _data_fault(first, other) or (flat_priors and _prior_fault(first, other))
        if fault:
            raise ValueError(f"{name!r} and {other_name!r} {fault}")


def _data_fault(first: Posterior, second: Posterior) -> str | None:
    a, b = first.likelihood.design, second.likelihood.design
    same_units = (a.units is None) == (b.units is None) and (
        a.units is None or a.units.equals(b.units)
    )
    if not (same_units and a.time.equals(b.time) and np.array_equal(a.observed, b.observed)):
        return (
            f"differ in their rows ({a.observed.sum():,} and {b.observed.sum():,} observed, over "
            f"{len(a.time):,} and {len(b.time):,} periods). Give both the same rows and times; "
            "leave-one-out with az.compare needs that too"
        )
    if not np.array_equal(a.y, b.y, equal_nan=True):
        return (
            f"differ in their response ({a.response} and {b.response}). Neither probabilities nor "
            "leave-one-out with az.compare can rank models of different data"
        )
    return None


def _prior_fault(first: Posterior, second: Posterior) -> str | None:
    if (first.space.sigma.density is None) != (second.space.sigma.density is None):
        return (
            f"differ in their flat parameters: only one has the improper prior on sigma. {_INSTEAD}"
        )
    a, b = first.likelihood, second.likelihood
    if only := sorted(set(a.flat_names) ^ set(b.flat_names)):
        return (
            f"differ in their flat parameters: only one has {', '.join(only)}. Flat priors then "
            f"do not cancel. {_INSTEAD}"
        )
    columns = dict(zip(b.flat_names, b.flat_design().T, strict=True))
    for name, column in zip(a.flat_names, a.flat_design().T, strict=True):
        if not np.allclose(column, columns[name], rtol=1e-9, atol=0, equal_nan=True):
            return (
                f"differ in their flat parameters: {name} has a different regressor in each. Flat "
                f"priors then do not cancel. {_INSTEAD}"
            )
    return None
