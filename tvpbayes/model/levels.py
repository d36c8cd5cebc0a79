"""A proper prior on the start: the coefficients' levels before any drift."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from tvpbayes.kernels.compiling import Array
from tvpbayes.model.matrices import finite_array, known_covariance
from tvpbayes.parameters.parameter import Parameter
from tvpbayes.parameters.priors import Prior

START = Parameter("start", Prior("Flat"), (-np.inf, np.inf), integrated=True)


def read_start(priors: Any, coefficients: Sequence[str]) -> tuple[Array, Array] | None:
    """The mean and covariance that `priors["start"]` states."""
    prior = priors.get("start") if isinstance(priors, Mapping) else None
    if prior is None:
        return None
    if not isinstance(prior, Prior):
        raise TypeError(f"the prior for start must be a tvpbayes.Prior, not {prior!r}")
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
