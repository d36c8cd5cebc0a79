"""The PyMC model as NUTS gets it: one unconstrained vector, and data that can be swapped."""

import warnings
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace

from tvpbayes.kernels.compiling import Array
from tvpbayes.likelihoods.posterior import Posterior
from tvpbayes.likelihoods.pymc_models import add_prior, graph
from tvpbayes.ops.base import INTERPRETED
from tvpbayes.ops.packed import pack
from tvpbayes.parameters.algebra import Symbolic


class SamplingModel:
    """`full_model`, with sigma integrated out where it can be."""

    def __init__(self, posterior: Posterior) -> None:
        self.space = space = posterior.space
        variables = space.coordinates or [space.sigma]
        self.size = 0
        self.positions = {}  # in the vector, shaped like each variable
        for variable in variables:
            count, shape = variable.parameter.size, variable.parameter.shape
            self.positions[variable.name] = self.size + np.arange(count).reshape(shape)
            self.size += count
        xp = Symbolic(swappable=True)
        with pm.Model(coords=space.coords()) as self.model:
            found = {variable.name: add_prior(variable, 1.0) for variable in variables}
            values = space.relative(found, xp)
            likelihood = graph(posterior.likelihood, values, found.get("sigma"), xp)
            pm.Potential("y", likelihood.log_density())
        self._packed, self.data = xp.packed, pack(xp.arrays)

    def compile(self) -> Any:
        """A Numba function from (point, data) to the log density and its gradient."""
        point = pt.vector("point", shape=(self.size,), dtype="float64")
        pieces = {
            value: point[at[0] : at[-1] + 1] if at.ndim else point[int(at)]
            for value, at in zip(self.model.value_vars, self.positions.values(), strict=True)
        }
        for dim, length in self.model.dim_lengths.items():
            pieces[length] = pt.constant(len(self.model.coords[dim]), dtype=length.dtype)
        density = pm.pytensorf.rewrite_pregrad(clone_replace(self.model.logp(), pieces))
        outputs = [density, pt.grad(density, point)]
        with warnings.catch_warnings():
            # A rewrite in PyTensor 2 looks for the C backend's BLAS, which Numba does not use.
            warnings.filterwarnings("ignore", "PyTensor could not link to a BLAS")
            return pm.pytensorf.compile([point, self._packed], outputs, mode="NUMBA").vm.jit_fn

    def decode(self, points: Array) -> dict[str, Array]:
        """Each variable, from (n, size) points."""
        return {
            name: self._transform(name, "backward", points[:, at])
            for name, at in self.positions.items()
        }

    def starts(self, count: int, rng: np.random.Generator) -> Array:
        """(count, size) points, scattered around the middle of the priors."""
        found = self.space.decode(rng.uniform(-1, 1, (count, self.space.size)))[0]
        found.setdefault("sigma", self.space.noise_guess * rng.uniform(0.5, 2, count))
        return np.column_stack(
            [self._transform(name, "forward", found[name]) for name in self.positions]
        )

    def _transform(self, name: str, direction: str, value: Array) -> Array:
        variable = self.model[name]
        transform = getattr(self.model.rvs_to_transforms[variable], direction)
        with np.errstate(all="ignore"):
            return transform(pt.constant(value), *variable.owner.inputs).eval(mode=INTERPRETED)
