"""A posterior as a `pm.Model`."""

from typing import Any

import numpy as np
import pymc as pm

from tvpbayes.core.algebra import Symbolic
from tvpbayes.core.parameters import Values
from tvpbayes.core.posterior import Posterior
from tvpbayes.core.space import ParameterSpace
from tvpbayes.data.calendar import coordinate
from tvpbayes.distributions import ScaleInvariant
from tvpbayes.kernels.compiling import Array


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
        sigma, values = _priors(space, stated_sigma, xp)
        for parameter in space.parameters:
            if parameter.name not in model.named_vars:
                value = values[parameter.name] * (sigma if parameter.in_units_of_y else 1)
                pm.Deterministic(parameter.name, value, dims=parameter.dim)
        likelihood.observe(values, sigma, start, rows, xp)
    return model


def sampling_model(posterior: Posterior) -> tuple[Any, dict[str, Array]]:
    """`full_model` as NUTS gets it, and its data by name.

    Sigma is integrated out where it can be, and the data can be swapped after compiling.
    """
    space, xp = posterior.space, Symbolic(swappable=True)
    with pm.Model(coords=space.coords()) as model:
        integrated = space.scale_free and space.size > 0
        # Starting points cannot be swapped; rounding lets similar data sets share them.
        guess = 8.0 ** np.round(np.log2(space.noise_guess) / 3)
        sigma, values = _priors(space, None if integrated else guess, xp)
        pm.Potential("y", posterior.likelihood.symbolic_log_density(values, sigma, xp))
    return model, xp.values


def _priors(space: ParameterSpace, stated_sigma: Any, xp: Symbolic) -> tuple[Any, Values]:
    found = {}
    for variable in [space.sigma] * (stated_sigma is not None) + space.variables:
        if variable.density is None:
            found["sigma"] = ScaleInvariant("sigma", stated_sigma)
        else:
            found[variable.name] = variable.density.variable(variable.name, variable.parameter.dim)
    return found.get("sigma"), space.relative(found, xp)
