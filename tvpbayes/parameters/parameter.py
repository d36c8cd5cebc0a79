"""A model's parameters, and how each follows from the quantity that carries its prior.

Three forms of a parameter appear in the package:

    public    what the user sees, in the data's units: `drift_sd`
    relative  the public value when sigma is 1, which is what a likelihood takes: `drift_sd / sigma`
    base      the unit-free quantity with the default prior: `drift_ratio`
"""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array
from tvpbayes.parameters.priors import Bounds, Prior
from tvpbayes.parameters.transforms import LagPolynomials, Link, constrain

POSITIVE: Bounds = (0.0, np.inf)
UNIT_INTERVAL: Bounds = (0.0, 1.0)
HALF_CAUCHY = Prior("HalfCauchy", beta=1)
UNIFORM = Prior("Uniform", lower=0, upper=1)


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
    own_bounds: Bounds | None = None  # of the parameter itself, where they are not the base's

    @property
    def shape(self) -> tuple[int, ...]:
        return () if self.labels is None else (len(self.labels),)

    @property
    def size(self) -> int:
        return 1 if self.labels is None else len(self.labels)

    @property
    def element_names(self) -> list[str]:
        return [self.name] if self.labels is None else [f"{self.name}[{x}]" for x in self.labels]

    @property
    def middle(self) -> Array:
        """A typical base, with a leading axis of length one."""
        return constrain(np.zeros((1, *self.shape)), *self.bounds)[0]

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
        lower, upper = self.bounds
        at_lower, at_upper = self.closed
        above = base >= lower if at_lower else base > lower
        below = base <= upper if at_upper else base < upper
        return bool(np.all(above & below))


class Latent(NamedTuple):
    """What a draw carries besides parameters: a value for each row, or a discrete choice."""

    name: str
    axes: dict[str, Any]  # the labels along each dimension
    # What PyMC samples in its place, if anything, and the map from that.
    base_name: str | None = None
    link: Link = Link()
    # For a choice, each element's options by name.
    options: tuple[tuple[str, ...], ...] = ()
    discrete: bool = False  # a choice, whose chains are checked like those of a parameter


def lag_parameter(
    name: str,
    orders: dict[str, int],
    sign: int,
    lowest: Any = -1,
    highest: Any = 1,
    radius: float = 1.0,
) -> Parameter:
    """Make `ar` (sign 1) or `ma` (sign -1), with uniform partial autocorrelations.

    `orders` gives the order for each owner; the owner "" leaves the lags' labels bare. `lowest` and
    `highest` bound the partial autocorrelations, and `radius` is that of `LagPolynomials`.
    """
    labels = [f"{owner}.L{lag + 1}" for owner, order in orders.items() for lag in range(order)]
    lowest = _one_if_equal(lowest)
    highest = _one_if_equal(highest)
    floored = bool(np.any(lowest > -1))
    rule = "stationary" if sign == 1 else "invertible"
    if floored:
        rule += " and at least min_ar"
    if np.any(highest < 1):
        rule += ", with a half-life within longest"
    if radius < 1:
        rule += f", with inverse roots and a sum of at most {radius:.3f}"
    return Parameter(
        name,
        Prior("Uniform", lower=lowest, upper=highest),
        (lowest, highest),
        LagPolynomials(tuple(orders.values()), sign, radius),
        base_name=f"{name}_pacf",
        labels=tuple(label.removeprefix(".") for label in labels),
        dim=f"{name}_term",
        closed=(floored, False),
        rule=rule,
    )


def _one_if_equal(limits: Any) -> Any:
    return np.array(limits, dtype=float) if np.ptp(limits) else float(np.min(limits))


SIGMA = Parameter("sigma", HALF_CAUCHY, POSITIVE, closed=(False, False), rule="positive")
