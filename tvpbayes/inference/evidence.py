"""The marginal likelihood of a model, with every parameter integrated out."""

from dataclasses import dataclass

import numpy as np

from tvpbayes.inference import importance, quadrature
from tvpbayes.likelihoods.posterior import Posterior
from tvpbayes.notices import warn


@dataclass(frozen=True)
class Evidence:
    """A log evidence, and its error: a Monte Carlo standard error, or the quadrature's bound."""

    value: float
    error: float


def log_evidence(posterior: Posterior, rng: np.random.Generator) -> Evidence:
    """By quadrature in up to two dimensions, and by importance sampling beyond."""
    size = posterior.space.size
    if size <= quadrature.MAX_DIMENSIONS:
        grid = quadrature.integrate(posterior.log_density, size)
        evidence = Evidence(grid.log_integral, grid.error)
    else:
        evidence = Evidence(*importance.integrate(posterior.log_density, size, rng))
    if evidence.error > 0.1:
        warn(
            f"The log evidence is unreliable: its error is {evidence.error:.2f} or more. "
            "Fix some parameters, or compare with az.compare instead."
        )
    return evidence
