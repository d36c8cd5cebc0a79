"""The PyMC model as NUTS gets it: one unconstrained vector, and data that can be swapped."""

import math
import warnings
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import clone_replace

from tvpbayes.core.posterior import Posterior
from tvpbayes.core.pymc_models import add_unknowns, graph
from tvpbayes.kernels.compiling import Array
from tvpbayes.ops.base import INTERPRETED
from tvpbayes.ops.packed import pack
from tvpbayes.parameters.algebra import Symbolic


class SamplingModel:
    """`full_model`, with sigma integrated out where it can be."""

    def __init__(self, posterior: Posterior) -> None:
        self.space = space = posterior.space
        variables = space.coordinates or [space.sigma]
        xp = Symbolic(swappable=True)
        with pm.Model(coords=space.coords()) as self.model:
            sigma, values = add_unknowns(posterior, variables, 1.0, xp)
            pm.Potential("y", graph(posterior, values, sigma, xp).log_density())
        self._packed = xp.packed
        self.data = pack(xp.arrays)
        dims = self.model.named_vars_to_dims
        coords = self.model.coords
        shapes = {
            rv.name: tuple(len(coords[dim]) for dim in dims.get(rv.name, ()))
            for rv in self.model.free_RVs
        }
        shapes |= {variable.name: variable.parameter.shape for variable in variables}
        # In the vector, shaped like each variable.
        self.size = 0
        self.positions = {}
        for name, shape in shapes.items():
            self.positions[name] = self.size + np.arange(math.prod(shape)).reshape(shape)
            self.size += math.prod(shape)

    def compile(self) -> Any:
        """A Numba function from (point, data) to the log density and its gradient."""
        point = pt.vector("point", shape=(self.size,), dtype="float64")
        pieces = {
            value: _piece(point, at)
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
        known = [self._transform(x, "forward", found[x]) for x in self.positions if x in found]
        latent = rng.uniform(-0.1, 0.1, (count, self.size - np.column_stack(known).shape[1]))
        return np.column_stack([*known, latent])

    def _transform(self, name: str, direction: str, value: Array) -> Array:
        """PyMC's own, which is the one inside the compiled density."""
        variable = self.model[name]
        transform = self.model.rvs_to_transforms[variable]
        if transform is None:
            return value
        with np.errstate(all="ignore"):
            moved = getattr(transform, direction)(pt.constant(value), *variable.owner.inputs)
            return moved.eval(mode=INTERPRETED)


def _piece(point: Any, at: Array) -> Any:
    """Take one variable's positions, which are adjacent, by a slice."""
    if not at.ndim:
        return point[int(at)]
    flat = point[at.min() : at.max() + 1]
    return flat.reshape(at.shape) if at.ndim > 1 else flat
