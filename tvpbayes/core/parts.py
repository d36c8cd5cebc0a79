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
        """Those that a simulation needs before it starts, from their prior given the `values`."""
        return {}


class Observation(Part):
    """How the response follows from the regression and its errors. Here it is their sum."""

    def working_response(self, design: Design) -> Array:
        """That sum, or a first guess of it."""
        return design.y

    def respond(
        self, working: Array, values: Values, trials: Array, rng: np.random.Generator
    ) -> Array:
        """The response, for simulated sums in some rows: (D, rows)."""
        return working
