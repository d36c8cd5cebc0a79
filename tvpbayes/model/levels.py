"""The user's priors on the coefficients' levels: "start" for all, or a prior for each by name."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tvpbayes.core.levels import LevelPrior, Normal
from tvpbayes.core.likelihood import Likelihood
from tvpbayes.kernels.compiling import Array
from tvpbayes.model.matrices import finite_array, known_covariance
from tvpbayes.parameters.parameter import Latent, Parameter
from tvpbayes.parameters.priors import Prior

START = Parameter("start", Prior("Flat"), (-np.inf, np.inf), integrated=True)


def level_parameters(
    likelihood: Likelihood, unknowns: Sequence[Parameter | Latent]
) -> list[Parameter]:
    """List the names under which a level takes a prior. A parameter keeps a name that both have."""
    taken = {"start", "sigma", *(name for x in unknowns for name in (x.name, x.base_name))}
    return [START, *(replace(START, name=x) for x in likelihood.named_levels if x not in taken)]


def read_levels(
    priors: Mapping[str, Prior], likelihood: Likelihood, levels: Sequence[Parameter]
) -> LevelPrior | None:
    """Give the prior on the levels, from the user's and the usual ones, or None if all are flat."""
    design = likelihood.design
    names = design.coefficients
    named = [x.name for x in levels[1:] if x.name in priors]
    start = read_start(priors, names)
    if start is None:
        return likelihood.usual_level_prior({names.index(x): _normal(x, priors[x]) for x in named})
    if named:
        raise ValueError(f"the prior for start covers {named[0]} too; give only one of the two")
    mean, cov = start
    if not design.candidates:
        return LevelPrior(columns=np.arange(len(names)), mean=mean, cov=cov)
    if priors["start"].name != "Normal":
        raise ValueError("coefficients that may be absent need independent priors; use Normal")
    return LevelPrior.of(design, dict(enumerate(map(Normal, mean, np.sqrt(np.diag(cov))))))


def _normal(name: str, prior: Any) -> Normal:
    if not isinstance(prior, Prior):
        raise TypeError(f"the prior for {name} must be a tvpbayes.Prior, not {prior!r}")
    given = dict(prior.arguments)
    if prior.name != "Normal" or set(given) - {"mu"} != {"sigma"}:
        raise ValueError(
            f"the level of {name} is integrated out exactly, so its prior must be Normal with mu "
            f"and sigma; not {prior}"
        )
    mean = finite_array(given.get("mu", 0.0), f"mu of the prior for {name}")
    sd = finite_array(given["sigma"], f"sigma of the prior for {name}")
    if mean.size != 1 or sd.size != 1 or sd <= 0:
        raise ValueError(f"the prior for {name} takes one mu and one positive sigma, not {prior}")
    return Normal(mean.item(), sd.item())


def read_start(priors: Any, coefficients: Sequence[str]) -> tuple[Array, Array] | None:
    """The mean and covariance that `priors["start"]` states."""
    prior = priors.get("start") if isinstance(priors, Mapping) else None
    if prior is None:
        return None
    if not isinstance(prior, Prior):
        raise TypeError(f"the prior for start must be a tvpbayes.Prior, not {prior!r}")
    if not coefficients:
        raise ValueError("the formula has no regressors and no intercept, so it has no start")
    given = dict(prior.arguments)
    k = len(coefficients)
    spread = {"Normal": "sigma", "MvNormal": "cov"}.get(prior.name)
    if spread is None or set(given) - {"mu"} != {spread}:
        raise ValueError(
            "the start is integrated out exactly, so its prior must be Normal with mu and sigma, "
            f"or MvNormal with mu and cov; not {prior}"
        )

    def vector(name: str) -> Array:
        value = finite_array(given.get(name, 0.0), f"{name} of the start's prior")
        if value.shape not in ((), (1,), (k,)):
            raise ValueError(
                f"{name} of the start's prior needs a value for each of {coefficients}"
            )
        return np.broadcast_to(value, k).copy()

    if spread == "sigma":
        if vector("sigma").min() <= 0:
            raise ValueError("sigma of the start's prior must be positive")
        return vector("mu"), np.diag(vector("sigma") ** 2)
    cov = known_covariance(given["cov"], "cov of the start's prior", coefficients)
    scale = np.sqrt(np.diag(cov))
    if scale.min() == 0 or np.linalg.eigvalsh(cov / np.outer(scale, scale)).min() < 1e-12:
        raise ValueError("cov of the start's prior must be positive definite")
    return vector("mu"), cov
