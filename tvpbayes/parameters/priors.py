"""Priors, as small values that name a PyMC distribution."""

import threading
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from tvpbayes.data.names import did_you_mean
from tvpbayes.kernels.compiling import Array

# Each end is a number, or has one for each element.
Bounds = tuple[Any, ...]

# A PyTensor function keeps its inputs and outputs in itself, and making one changes PyTensor's
# global settings for a while. So only one thread at a time may do either.
_PYTENSOR = threading.Lock()


@dataclass(frozen=True, init=False)
class Prior:
    """A continuous PyMC distribution by name, such as `Prior("Beta", alpha=2, beta=5)`.

    Arguments are numbers, or sequences with one number for each element of a vector parameter.
    A prior that reaches beyond the parameter's range is truncated to that range.
    """

    name: str
    arguments: tuple[tuple[str, Any], ...]

    def __init__(self, name: str, /, **arguments: Any) -> None:
        if not isinstance(name, str):
            raise TypeError(f"a Prior takes the name of a PyMC distribution, not {name!r}")
        numbers = tuple((key, _numbers(name, key, value)) for key, value in arguments.items())
        object.__setattr__(self, "name", name)
        object.__setattr__(self, "arguments", numbers)

    def __repr__(self) -> str:
        return f"Prior({', '.join([repr(self.name), *self._written()])})"

    def __str__(self) -> str:
        return f"{self.name}({', '.join(self._written())})"

    def _written(self) -> list[str]:
        return [f"{key}={np.round(value, 6).tolist()}" for key, value in self.arguments]


def _numbers(name: str, key: str, value: Any) -> Any:
    try:
        array = np.asarray(value, dtype=float)
    except (TypeError, ValueError):
        raise TypeError(f"{key} of the {name} prior must be numeric, not {value!r}") from None
    if array.ndim == 2 and name == "MvNormal" and np.isfinite(array).all():  # a panel's start
        return tuple(map(tuple, array.tolist()))
    if array.ndim > 1 or np.isnan(array).any():
        raise ValueError(f"{key} of the {name} prior must be a number or a flat list of numbers")
    return tuple(array.tolist()) if array.ndim else float(array)


class Density:
    """A prior on a range: its support there, its log density, and its PyMC variable.

    PyMC supplies all three. Its graphs are interpreted, so nothing is compiled.
    """

    def __init__(self, prior: Prior, bounds: Bounds, size: int) -> None:
        self.prior = prior
        self.bounds = tuple(tuple(end) if np.ndim(end) else end for end in bounds)
        for key, value in prior.arguments:
            if np.size(value) not in (1, size):
                raise ValueError(f"{prior} has {np.size(value)} values for {key}, not {size}")
        with _PYTENSOR:
            support, self.truncated, _ = _examine(prior, *self.bounds)
        self.lower, self.upper = (np.broadcast_to(limit, size) for limit in support)

    def __str__(self) -> str:
        return f"{self.prior} on {_written(self.bounds)}" if self.truncated else str(self.prior)

    def log_density(self, value: Array) -> Array:
        """Elementwise, for `value` of shape (n, size)."""
        with _PYTENSOR, np.errstate(all="ignore"):
            *_, function = _examine(self.prior, *self.bounds)
            return function(value)

    def variable(self, name: str, dims: str | None) -> Any:
        """Add the variable to the enclosing `pm.Model`."""
        import pymc as pm

        if self.truncated:
            return pm.Truncated(name, _distribution(self.prior), *_limits(self.bounds), dims=dims)
        return getattr(pm, self.prior.name)(name, **_keywords(self.prior), dims=dims)


class DefaultDensity(Density):
    """The few families that defaults use, written out so that they need no import of PyMC."""

    def __init__(self, prior: Prior, bounds: Bounds, size: int) -> None:
        self.prior = prior
        self.truncated = False
        if prior.name == "Uniform":
            given = _keywords(prior)
            bounds = given["lower"], given["upper"]
        self.lower, self.upper = (np.full(size, limit, dtype=float) for limit in bounds)

    def log_density(self, value: Array) -> Array:
        given = _keywords(self.prior)
        if self.prior.name == "Uniform":
            return np.zeros_like(value) - np.log(self.upper - self.lower)
        if self.prior.name == "HalfCauchy":
            return np.log(2 / (np.pi * given["beta"])) - np.log1p((value / given["beta"]) ** 2)
        if self.prior.name == "HalfStudentT":
            nu = given["nu"]
            z = value / given["sigma"]
            height = np.log(2 / (np.sqrt(nu) * given["sigma"])) - special.betaln(nu / 2, 0.5)
            return height - (nu + 1) / 2 * np.log1p(z**2 / nu)
        if self.prior.name == "Beta":
            a = given["alpha"]
            b = given["beta"]
            return (
                special.xlogy(a - 1, value) + special.xlog1py(b - 1, -value) - special.betaln(a, b)
            )
        if self.prior.name == "HalfNormal":
            return np.log(2 / (np.pi * given["sigma"] ** 2)) / 2 - (value / given["sigma"]) ** 2 / 2
        if self.prior.name == "TruncatedNormal":
            z, *ends = ((x - given["mu"]) / given["sigma"] for x in (value, self.lower, self.upper))
            mass = special.ndtr(ends[1]) - special.ndtr(ends[0])
            return -(z**2) / 2 - np.log(np.sqrt(2 * np.pi) * given["sigma"] * mass)
        if self.prior.name == "Gamma":
            a = given["alpha"]
            b = given["beta"]
            return special.xlogy(a - 1, value) - b * value + a * np.log(b) - special.gammaln(a)
        raise NotImplementedError(self.prior.name)


def _limits(bounds: Bounds) -> list[Any]:
    return [None if np.isinf(end).all() else np.array(end) for end in bounds]


def _written(bounds: Bounds) -> str:
    return "({}, {})".format(
        *(np.array(end).tolist() if np.ndim(end) else f"{end:g}" for end in bounds)
    )


def _keywords(prior: Prior) -> dict[str, Array]:
    return {key: np.asarray(value) for key, value in prior.arguments}


def _distribution(prior: Prior) -> Any:
    import pymc as pm

    known: dict[str, Any] = {
        name: found
        for name, found in vars(pm).items()
        if isinstance(found, type) and issubclass(found, pm.Continuous)
    }
    if prior.name not in known:
        hint = did_you_mean(prior.name, known, cutoff=0.6)
        raise ValueError(
            f"PyMC has no continuous distribution named {prior.name!r}. {hint}".strip()
        )
    if prior.name in ("Flat", "HalfFlat"):
        raise ValueError(
            f"{prior.name} is improper: it has no evidence, and can leave the posterior improper. "
            "Use a wide proper prior."
        )
    try:
        distribution = known[prior.name].dist(**_keywords(prior))
    except (TypeError, ValueError) as error:
        raise ValueError(f"PyMC does not accept the prior {prior}: {error}") from None
    if distribution.owner.op.ndim_supp:
        raise ValueError(f"{prior.name} is multivariate; a Prior applies to each element by itself")
    return distribution


@lru_cache(maxsize=256)
def _examine(prior: Prior, lower: Any, upper: Any) -> tuple[Bounds, bool, Any]:
    """The prior's support on the range, whether the range cuts it, and its log density."""
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt
    from pymc.distributions.transforms import _default_transform
    from pymc.logprob.utils import ParameterValueError

    from tvpbayes.ops.base import INTERPRETED

    distribution = _distribution(prior)
    transform = _default_transform(distribution.owner.op, distribution)
    ends: list[Any] = [-np.inf, np.inf]
    if transform is not None and transform.name != "circular":
        inputs = distribution.owner.inputs
        with np.errstate(all="ignore"):
            ends = [transform.backward(pt.constant(end), *inputs) for end in ends]
            ends = [end.eval(mode=INTERPRETED) for end in ends]
    own_lower = np.minimum(*ends)
    own_upper = np.maximum(*ends)
    truncated = bool(np.any(own_lower < lower) or np.any(own_upper > upper))
    low = np.maximum(own_lower, lower)
    high = np.minimum(own_upper, upper)
    if not np.all(low < high):
        raise ValueError(f"{prior} has no mass on the parameter's range {_written((lower, upper))}")

    value = pt.matrix(dtype="float64")
    try:
        if truncated:
            distribution = pm.Truncated.dist(distribution, *_limits((lower, upper)))
        function = pytensor.function([value], pm.logp(distribution, value), mode=INTERPRETED)
    except NotImplementedError:
        raise ValueError(f"PyMC cannot truncate {prior} to {_written((lower, upper))}") from None

    try:
        with np.errstate(all="ignore"):
            function(np.atleast_2d(np.minimum(low + 1, (low + high) / 2)))
    except ParameterValueError as error:
        reason = str(error).splitlines()[0]
        raise ValueError(f"the prior {prior} needs {reason}") from None
    return (low, high), truncated, function
