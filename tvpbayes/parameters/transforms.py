"""The maps from real numbers to a parameter's base, and from there to its relative value."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from tvpbayes.kernels.compiling import Array
from tvpbayes.parameters.algebra import Algebra

# Relative values by name. Arrays lead with an axis of draws; PyTensor variables do not.
Values: TypeAlias = dict[str, Any]


def constrain(free: Array, lower: Array, upper: Array, typical: Any = 1.0) -> tuple[Array, Array]:
    """Map real numbers into (lower, upper), with the log of the map's slope."""
    with np.errstate(all="ignore"):
        span = upper - lower
        bounded = np.isfinite(span)
        value = lower + np.where(bounded, span * special.expit(free), typical * np.exp(free))
        between = np.log(span) + special.log_expit(free) + special.log_expit(-free)
        return value, np.where(bounded, between, np.log(typical) + free)


def unconstrain(value: Array, lower: Array, upper: Array, typical: Any = 1.0) -> Array:
    """The inverse of `constrain`."""
    with np.errstate(all="ignore"):
        room = np.where(np.isfinite(upper), upper - value, typical)
        return np.log((value - lower) / room)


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
