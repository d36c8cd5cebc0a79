"""A posterior as a `pm.Model`."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
import pymc as pm

from tvpbayes import distributions
from tvpbayes.core.posterior import Posterior
from tvpbayes.data.timeline.calendar import coordinate
from tvpbayes.kernels.compiling import Array
from tvpbayes.parameters.algebra import Symbolic
from tvpbayes.parameters.space import Variable
from tvpbayes.parameters.transforms import Values


def full_model(posterior: Posterior, start: Array, stated_sigma: float) -> Any:
    """Every parameter by name, and an observed `y`. Draws hold flat values as stated."""
    likelihood = posterior.likelihood
    space = posterior.space
    likelihood.check_untempered("to_pymc()")
    design = likelihood.design
    xp = Symbolic()
    coords: dict[str, Any] = {"coefficient": design.coefficients, **space.coords()}
    if design.units is None:
        rows = "time"
        coords["time"] = coordinate(design.time)[likelihood.observed]
    else:
        rows = "row"
        coords["row"] = np.arange(likelihood.count)
    with pm.Model(coords=coords) as model:
        variables = ([space.sigma] if space.scaled else []) + space.variables
        sigma, values = add_unknowns(posterior, variables, stated_sigma, xp)
        for parameter in space.parameters:
            if parameter.name not in model.named_vars:
                value = values[parameter.name] * (sigma if parameter.in_units_of_y else 1)
                pm.Deterministic(parameter.name, value, dims=parameter.dim)
        for latent in space.latents:
            if latent.base_name:
                pm.Deterministic(latent.name, values[latent.name], dims=tuple(latent.axes))
        graph(posterior, values, sigma, xp).observe(start, rows)
    return model


def add_unknowns(
    posterior: Posterior, variables: list[Variable], stated_sigma: float, xp: Symbolic
) -> tuple[Any, Values]:
    """Add `variables` and the latent ones to the enclosing `pm.Model`; give sigma and values."""
    found = {
        x.name: x.density.variable(x.name, x.parameter.dim)
        if x.density
        else distributions.ScaleInvariant("sigma", stated_sigma)
        for x in variables
    }
    for latent in posterior.space.latents:
        pm.modelcontext(None).add_coords(latent.axes)
    for part in posterior.likelihood.parts:
        found |= part.add_latents(posterior.space.relative(found, xp))
    return found.get("sigma"), posterior.space.relative(found, xp)


class Graph(ABC):
    """A likelihood in PyTensor, at symbolic parameters. `sigma` is None if it is integrated out."""

    def __init__(self, model: Any, values: Values, sigma: Any, xp: Symbolic) -> None:
        self.model = model
        self.values = values
        self.xp = xp
        self.kind = "scale-free" if sigma is None else "marginal"
        self.variance = 1.0 if sigma is None else sigma**2

    @abstractmethod
    def log_density(self) -> Any:
        """The marginal log-likelihood; scale-free if the graph has no sigma."""

    @abstractmethod
    def observe(self, start: Array, dims: str) -> None:
        """Add the observed rows to the enclosing `pm.Model`, as a flat variable `y`."""


def graph(posterior: Posterior, values: Values, sigma: Any, xp: Symbolic) -> Graph:
    """Write the posterior's likelihood in PyTensor, at these symbolic values."""
    if posterior.kind.graph is None:
        raise ValueError("this model has no PyMC graph; use method='exact' or 'importance'")
    return posterior.kind.graph(posterior.likelihood, values, sigma, xp)
