"""A posterior as a `pm.Model`."""

from typing import Any

import numpy as np
import pymc as pm

from tvpbayes.data.timeline.calendar import coordinate
from tvpbayes.distributions import ScaleInvariant
from tvpbayes.kernels.compiling import Array
from tvpbayes.likelihoods.posterior import Posterior
from tvpbayes.parameters.algebra import Symbolic
from tvpbayes.parameters.space import Variable


def full_model(posterior: Posterior, start: Array, stated_sigma: float) -> Any:
    """Every parameter by name, and an observed `y`. Draws hold flat values as stated."""
    likelihood, space = posterior.likelihood, posterior.space
    design, xp = likelihood.design, Symbolic()
    coords: dict[str, Any] = {"coefficient": design.coefficients, **space.coords()}
    if design.units is None:
        rows, coords["time"] = "time", coordinate(design.time)[likelihood.observed]
    else:
        rows, coords["row"] = "row", np.arange(likelihood.count)
    with pm.Model(coords=coords) as model:
        found = {v.name: add_prior(v, stated_sigma) for v in (space.sigma, *space.variables)}
        sigma, values = found["sigma"], space.relative(found, xp)
        for parameter in space.parameters:
            if parameter.name not in model.named_vars:
                value = values[parameter.name] * (sigma if parameter.in_units_of_y else 1)
                pm.Deterministic(parameter.name, value, dims=parameter.dim)
        likelihood.observe(values, sigma, start, rows, xp)
    return model


def add_prior(variable: Variable, stated_sigma: float) -> Any:
    """Add one variable to the enclosing `pm.Model`."""
    if variable.density is None:
        return ScaleInvariant("sigma", stated_sigma)
    return variable.density.variable(variable.name, variable.parameter.dim)
