"""Outliers that leave nothing behind: o_t, which is added to a few rows beside the errors.

Each row has an `outlier_class`. In class 0 it has no outlier, and in the others o_t is normal.
"""

from typing import Any

import numpy as np
from scipy import special

from tvpbayes.core.likelihood import normal_log_density
from tvpbayes.data.design import Design
from tvpbayes.data.timeline.calendar import coordinate
from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.outliers import SHARES, VARIANCES
from tvpbayes.parameters.algebra import Algebra
from tvpbayes.parameters.parameter import UNIT_INTERVAL, Latent, Parameter
from tvpbayes.parameters.priors import Prior
from tvpbayes.parameters.transforms import Values
from tvpbayes.series.likelihood.error_parts import ErrorPart


def _class_probabilities(rate: Any) -> Any:
    """Along a last axis."""
    rate = rate[..., None]
    return (1 - rate) * (VARIANCES == 0) + rate * SHARES


class Outliers(ErrorPart):
    compiled = ("outlier_rate",)

    def __init__(self, design: Design) -> None:
        self._periods = len(design.time)
        prior = Prior("Beta", alpha=1, beta=99)
        self.unknowns = [
            Parameter("outlier_rate", prior, UNIT_INTERVAL, rule="at least 0 and below 1"),
            Latent("outlier_class", {"period": coordinate(design.time)}, discrete=True),
        ]

    def add_latents(self, values: Values) -> Values:
        import pymc as pm

        chances = _class_probabilities(values["outlier_rate"])
        return {"outlier_class": pm.Categorical("outlier_class", chances, dims="period")}

    def draw_latents(self, count: int, values: Values, rng: np.random.Generator) -> Values:
        chances = _class_probabilities(values["outlier_rate"])
        classes = [rng.choice(len(own), self._periods, p=own) for own in chances]
        return {"outlier_class": np.array(classes)}

    def variances(self, values: Values, xp: Algebra) -> Any:
        """Give the variance of each row's o_t, over sigma^2."""
        return xp.look_up(VARIANCES, values["outlier_class"])

    def log_density(self, values: Values, ordinary: Array, unit: Array) -> Array:
        """Mix a row's density over its classes.

        `ordinary` is `Predictor.pointwise` in class 0, and `unit` is what multiplies `variances`.
        """
        density, residual, variance = ordinary
        rate = values["outlier_rate"][:, None]
        wild = [
            np.log(rate * share) + normal_log_density(residual, variance + unit * own)
            for share, own in zip(SHARES[1:], VARIANCES[1:], strict=True)
        ]
        return special.logsumexp([np.log1p(-rate) + density, *wild], axis=0)


def without_variance(scores: Array, variance: Array) -> Array:
    """Turn stacked `kalman.Scores` into those that each row has with that much less noise."""
    row, row_information, state, state_information, shared = scores
    growth = 1 / np.maximum(1 - variance * row_information, 1e-15)
    return np.array(
        [
            growth * row,
            growth * row_information,
            state + variance * growth * shared * row,
            state_information + variance * growth * shared**2,
            growth * shared,
        ]
    )
