"""A model's parameters, and how each follows from the quantity that carries its prior.

Three forms of a parameter appear in the package:

    public    what the user sees, in the data's units: `drift_sd`
    relative  the public value when sigma is 1, which is what a likelihood takes: `drift_sd / sigma`
    base      the unit-free quantity with the default prior: `drift_ratio`
"""

from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from tvpbayes.kernels.compiling import Array
from tvpbayes.parameters.algebra import Algebra
from tvpbayes.parameters.priors import Bounds, Prior

# Relative values by name. Arrays lead with an axis of draws; PyTensor variables do not.
Values: TypeAlias = dict[str, Any]

POSITIVE: Bounds = (0.0, np.inf)
UNIT_INTERVAL: Bounds = (0.0, 1.0)
HALF_CAUCHY = Prior("HalfCauchy", beta=1)
UNIFORM = Prior("Uniform", lower=0, upper=1)


class Link:
    """The map from base to relative value, which may use the parameters listed before it."""

    # Whether a prior may sit on the parameter itself, in place of its base.
    elementwise = True

    def forward(self, base: Any, earlier: Values, xp: Algebra) -> Any:
        return base

    def inverse(self, value: Array, earlier: Values) -> Array:
        return value


@dataclass(frozen=True)
class Scaled(Link):
    """`(factor * base) ** power`."""

    factor: Any
    power: int = 1

    def forward(self, base: Any, earlier: Values, xp: Algebra) -> Any:
        scaled = xp.data(self.factor) * base
        return scaled if self.power == 1 else scaled**self.power

    def inverse(self, value: Array, earlier: Values) -> Array:
        return np.sign(value) * np.abs(value) ** (1 / self.power) / self.factor


@dataclass(frozen=True)
class LagPolynomials(Link):
    """Coefficients of stable polynomials, one after another, from their partial autocorrelations.

    `sign` is 1 for `1 - a_1 L - ...` and -1 for `1 + a_1 L + ...`.
    """

    orders: tuple[int, ...]
    sign: int = 1

    @property
    def elementwise(self) -> bool:  # type: ignore[override]
        return max(self.orders) == 1

    def forward(self, base: Any, earlier: Values, xp: Algebra) -> Any:
        if self.elementwise:
            return base
        result: list[Any] = []
        for order in self.orders:
            terms: list[Any] = []
            for lag in range(order):  # the Durbin-Levinson recursion
                partial = self.sign * base[..., len(result) + lag]
                terms = [a - partial * b for a, b in zip(terms, terms[::-1], strict=True)]
                terms.append(partial)
            result += terms
        return self.sign * xp.stack(result, axis=-1)

    def inverse(self, value: Array, earlier: Values) -> Array:
        base = self.sign * np.array(value, dtype=float)
        for terms in np.split(base, np.cumsum(self.orders)[:-1], axis=-1):
            for lag in range(terms.shape[-1] - 1, 0, -1):
                partial, rest = terms[..., lag : lag + 1], terms[..., :lag]
                with np.errstate(all="ignore"):
                    terms[..., :lag] = (rest + partial * rest[..., ::-1]) / (1 - partial**2)
        return self.sign * base


@dataclass(frozen=True)
class Parameter:
    """One parameter other than sigma: a scalar, or a vector with `labels` along `dim`."""

    name: str
    prior: Prior  # the default, on the base
    bounds: Bounds  # of the base
    link: Link = field(default_factory=Link)
    base_name: str | None = None
    labels: tuple[str, ...] | None = None
    dim: str | None = None
    in_units_of_y: bool = False
    closed: tuple[bool, bool] = (True, False)  # whether each bound is itself a valid value
    rule: str = "zero or positive"  # completes "<name> must be ..."
    # The likelihood integrates it out, under a prior in the data's units if one is given.
    integrated: bool = False
    # With it, the likelihood depends on sigma only through the public values of the others.
    replaces_sigma: bool = False

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.labels is None else (len(self.labels),)

    @property
    def size(self) -> int:
        return 1 if self.labels is None else len(self.labels)

    @property
    def element_names(self) -> list[str]:
        return [self.name] if self.labels is None else [f"{self.name}[{x}]" for x in self.labels]

    def unit(self, sigma: Array) -> Array | float:
        """What multiplies relative values to give public ones, for each draw of `sigma`."""
        return sigma.reshape(-1, *(1,) * len(self.shape)) if self.in_units_of_y else 1.0

    def read(self, given: Any) -> Array:
        """A user's value as an array of this parameter's shape."""
        if hasattr(given, "keys"):
            given = {str(label): given[label] for label in given.keys()}  # noqa: SIM118 (a Series)
            if set(given) != set(self.labels or ()):
                raise ValueError(f"{self.name} has the elements {list(self.labels or ())}")
            given = [given[label] for label in self.labels or ()]
        try:
            value = np.asarray(given, dtype=float).ravel()
        except (TypeError, ValueError):
            raise TypeError(f"{self.name} must be numeric, not {given!r}") from None
        if value.size not in (1, self.size):
            wanted = "one number" + (f", or one for each of {self.labels}" if self.size > 1 else "")
            raise ValueError(f"{self.name} takes {wanted}; got {value.size}")
        if not np.isfinite(value).all():
            raise ValueError(f"{self.name} must be finite, not {given!r}")
        return np.broadcast_to(value, self.size).reshape(self.shape).copy()

    def allows(self, base: Array) -> bool:
        (lower, upper), (at_lower, at_upper) = self.bounds, self.closed
        above = base >= lower if at_lower else base > lower
        below = base <= upper if at_upper else base < upper
        return bool(np.all(above & below))


def lag_parameter(name: str, orders: dict[str, int], sign: int) -> Parameter:
    """`ar` (sign 1) or `ma` (sign -1), with uniform partial autocorrelations.

    `orders` gives the order for each owner; the owner "" leaves the lags' labels bare.
    """
    labels = [f"{owner}.L{lag + 1}" for owner, order in orders.items() for lag in range(order)]
    return Parameter(
        name,
        Prior("Uniform", lower=-1, upper=1),
        (-1.0, 1.0),
        LagPolynomials(tuple(orders.values()), sign),
        base_name=f"{name}_pacf",
        labels=tuple(label.removeprefix(".") for label in labels),
        dim=f"{name}_term",
        closed=(False, False),
        rule="stationary" if sign == 1 else "invertible",
    )


SIGMA = Parameter("sigma", HALF_CAUCHY, POSITIVE, closed=(False, False), rule="positive")
