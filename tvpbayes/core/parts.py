"""What the parts of a series model have in common, and the part that observes it."""

from collections.abc import Sequence

import numpy as np

from tvpbayes.data.design import Design
from tvpbayes.kernels.compiling import Array
from tvpbayes.parameters.parameter import Latent, Parameter
from tvpbayes.parameters.transforms import Values


class Part:
    """The drift, a kind of error, or the observation."""

    unknowns: Sequence[Parameter | Latent] = ()

    def add_latents(self, values: Values) -> Values:
        """Add its latent variables to the enclosing `pm.Model`, given the parameters."""
        return {}

    def draw_latents(self, count: int, values: Values, rng: np.random.Generator) -> Values:
        """Draw the latent values that a simulation starts from, by their prior given `values`."""
        return {}


class Observation(Part):
    """How the response follows from the regression and its errors. Here it is their sum."""

    def working_response(self, design: Design) -> Array:
        """Give the regression plus its errors in each row, or a first guess of that."""
        return design.y

    def respond(
        self, working: Array, values: Values, trials: Array, rng: np.random.Generator
    ) -> Array:
        """The response, for simulated sums in some rows: (D, rows)."""
        return working
