"""The maps from real numbers to a parameter's base, and from there to its relative value."""

from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import special

from tvpbayes.kernels.compiling import Array
from tvpbayes.parameters.algebra import NUMPY, Algebra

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

    With a `radius` r below 1, the inverse roots and the sum of the coefficients are at most r. For
    the roots, `a_j = r^j psi_j` with a stable psi. For the sum, a partial autocorrelation that
    would raise it is first shrunk, so that a value of 1 just reaches r.
    """

    orders: tuple[int, ...]
    sign: int = 1
    radius: float = 1.0

    @property
    def elementwise(self) -> bool:  # type: ignore[override]
        return max(self.orders) == 1 and self.radius == 1

    def forward(self, base: Any, earlier: Values, xp: Algebra) -> Any:
        if self.elementwise:
            return base
        result: list[Any] = []
        for order in self.orders:
            terms: list[Any] = []
            for lag in range(order):  # the Durbin-Levinson recursion
                partial = self.sign * base[..., len(result) + lag]
                if terms and self.radius < 1:
                    partial = partial * self._shrinkage(terms, partial, xp)
                terms = [a - partial * b for a, b in zip(terms, terms[::-1], strict=True)]
                terms.append(partial)
            result += [term * self.radius**lag for lag, term in enumerate(terms, 1)]
        return self.sign * xp.stack(result, axis=-1)

    def inverse(self, value: Array, earlier: Values) -> Array:
        base = self.sign * np.array(value, dtype=float)
        for terms in np.split(base, np.cumsum(self.orders)[:-1], axis=-1):
            terms /= self.radius ** np.arange(1, terms.shape[-1] + 1)
            for lag in range(terms.shape[-1] - 1, 0, -1):
                partial = terms[..., lag : lag + 1]
                rest = terms[..., :lag]
                with np.errstate(all="ignore"):
                    rest[:] = (rest + partial * rest[..., ::-1]) / (1 - partial**2)
                    if self.radius < 1:
                        earlier_terms = [rest[..., [j]] for j in range(lag)]
                        partial /= self._shrinkage(earlier_terms, partial, NUMPY)
        return self.sign * base

    def _shrinkage(self, terms: list[Any], partial: Any, xp: Algebra) -> Any:
        """The factor on the next partial autocorrelation, after those that gave psi its `terms`."""
        r = self.radius
        room = r - sum(term * r**lag for lag, term in enumerate(terms, 1))
        backward = sum(term * r**lag for lag, term in enumerate(terms[::-1], 1))
        slope = r ** (len(terms) + 1) - backward  # of the sum, in that partial autocorrelation
        shrunk = room / xp.maximum(xp.abs(slope), room)
        return xp.where(xp.less(0, partial * slope), shrunk, 1.0)
