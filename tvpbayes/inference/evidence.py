"""The marginal likelihood of a model, with every parameter integrated out."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from tvpbayes.core.posterior import Posterior
from tvpbayes.inference import importance, quadrature
from tvpbayes.notices import warn


@dataclass(frozen=True)
class Evidence:
    """A log evidence, and its error: a Monte Carlo standard error, or the quadrature's bound."""

    value: float
    error: float


# What the evidence was computed from. It can give posterior draws too.
Integral: TypeAlias = quadrature.Tabulated | importance.Weighted


def integrate(posterior: Posterior, rng: np.random.Generator) -> Integral:
    """By quadrature in up to two dimensions, and by importance sampling beyond."""
    found: Integral
    if posterior.space.size <= quadrature.MAX_DIMENSIONS:
        found = quadrature.integrate(posterior.log_density, posterior.space.size)
    else:
        found = importance.integrate(posterior, rng)
    if found.error > 0.1:
        warn(
            f"The log evidence is unreliable: its error is {found.error:.2f} or more. "
            "Fix some parameters, or compare with az.compare instead."
        )
    return found
