"""Drift structures: the ways in which a coefficient can move around its level."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from tvpbayes.kernels.compiling import Array
from tvpbayes.models.matrices import finite_array
from tvpbayes.parameters.parameter import lag_parameter

MAX_ORDER = 24


@dataclass(frozen=True)
class Block:
    """The s states behind c coefficients.

    delta_t = readout alpha_t,    alpha_t = transition alpha_(t-1) + shocks u_t
    """

    transition: Array  # (s, s)
    shocks: Array  # (s, c)
    readout: Array  # (c, s)
    # The variance that drift adds to a coefficient over the sample, in units of var(u).
    spread: float
    # (s,): the states that start from their stationary distribution. The others start at zero.
    stationary: Array
    # (s, c): states that are instead `first_slope @ u` in period 1, with a u of their own.
    first_slope: Array | None = None
    # Flat values in alpha_1: a template for the name, the coefficient it takes, and a column of A.
    flat_states: Sequence[tuple[str, int, Array]] = ()
    replaces_level: bool = False
    # What each unknown AR or MA coefficient adds to the transition.
    unknown: dict[str, list[Array]] = field(default_factory=dict)


class Drift(ABC):
    """A structure. A new one is a frozen dataclass that returns its `Block`."""

    # Whether one block covers all of the coefficients at once.
    joint: ClassVar[bool] = False

    @abstractmethod
    def block(self, periods: int, diffuse: bool) -> Block | None:
        """None means that the coefficient does not move."""


@dataclass(frozen=True)
class Constant(Drift):
    """No drift: `delta_t = 0`."""

    def block(self, periods: int, diffuse: bool) -> None:
        return None


@dataclass(frozen=True)
class RandomWalk(Drift):
    """`delta_t = delta_(t-1) + u_t`, which is `ARIMA(0, 1, 0)`."""

    def block(self, periods: int, diffuse: bool) -> Block:
        return ARIMA(0, 1, 0).block(periods, diffuse)


@dataclass(frozen=True)
class SmoothTrend(Drift):
    """The slope of the coefficient is a random walk, which is `ARIMA(0, 2, 0)`."""

    def block(self, periods: int, diffuse: bool) -> Block:
        return ARIMA(0, 2, 0).block(periods, diffuse)


@dataclass(frozen=True)
class ARIMA(Drift):
    """The d-th difference of delta is a stationary ARMA(p, q) series w, for d up to 2.

        w_t = ar_1 w_(t-1) + ... + u_t + ma_1 u_(t-1) + ...

    `ar` and `ma` fix those coefficients. Left out, they are estimated for each coefficient that has
    this structure, and kept stationary and invertible.
    """

    p: int
    d: int
    q: int
    ar: Any = field(default=None, kw_only=True)
    ma: Any = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        for name, most in (("p", MAX_ORDER), ("d", 2), ("q", MAX_ORDER)):
            order = getattr(self, name)
            if isinstance(order, bool) or not isinstance(order, int | np.integer):
                raise TypeError(f"the ARIMA order {name} must be a whole number, not {order!r}")
            if not 0 <= order <= most:
                raise ValueError(f"the ARIMA order {name} must be from 0 to {most}, not {order}")
            object.__setattr__(self, name, int(order))
        for name, order, sign in (("ar", self.p, 1), ("ma", self.q, -1)):
            if getattr(self, name) is None:
                continue
            given = finite_array(getattr(self, name), name).ravel()
            if len(given) != order:
                raise ValueError(f"{name} needs {order} coefficients, and has {len(given)}")
            parameter = lag_parameter(name, {"": order}, sign)
            if order and not parameter.allows(parameter.link.inverse(given, {})):
                hint = "; a unit root belongs in d" if name == "ar" else ""
                raise ValueError(f"{name}={given.tolist()} is not {parameter.rule}{hint}")
            object.__setattr__(self, name, tuple(given.tolist()))

    def __repr__(self) -> str:
        fixed = [f", {name}={list(v)}" for name, v in (("ar", self.ar), ("ma", self.ma)) if v]
        return f"ARIMA({self.p}, {self.d}, {self.q}{''.join(fixed)})"

    def block(self, periods: int, diffuse: bool) -> Block:
        # The states are delta, its slope if d = 2, and lags of the pure AR series v behind w. Then
        # w_t = sum_i (ar_i + ma_i) v_(t-i) + u_t, and only the transition holds the coefficients.
        heads = self.d or int(self.q > 0 or self.p == 0)  # a pure AR delta is v itself
        size = heads + max(self.p, self.q)
        position, unit = np.arange(size), np.eye(size)
        on_heads, shocks = 1.0 * (position < heads), 1.0 * (position <= heads)
        transition = np.eye(size, k=-1) * (position >= heads)
        transition[: self.d, : self.d] = np.triu(np.ones((self.d, self.d)))
        unknown = {}
        for name, order, rows in (("ar", self.p, shocks), ("ma", self.q, on_heads)):
            patterns = [np.outer(rows, unit[heads + lag]) for lag in range(order)]
            if getattr(self, name) is not None:
                transition += sum(c * m for c, m in zip(getattr(self, name), patterns, strict=True))
            elif order:
                unknown[name] = patterns
        trend = self.d == 2
        return Block(
            transition,
            shocks[:, None],
            unit[:1],
            spread=(1.0, periods / 6, periods**3 / 10)[self.d],
            stationary=position >= heads,
            first_slope=np.sqrt(periods) * on_heads[:, None] if trend and not diffuse else None,
            flat_states=[("slope of {}", 0, on_heads)] if trend and diffuse else [],
            unknown=unknown,
        )


@dataclass(frozen=True)
class Markov(Drift):
    """`delta_t = transition delta_(t-1) + u_t` for all k coefficients at once (Sarris, eq. 17).

    A stable transition starts from its stationary distribution, and any other from zero.
    """

    transition: Any
    joint: ClassVar[bool] = True

    def __post_init__(self) -> None:
        matrix = np.atleast_2d(finite_array(self.transition, "the Markov transition"))
        if matrix.shape != (len(matrix),) * 2 or not matrix.size:
            raise ValueError(f"the Markov transition must be square; its shape is {matrix.shape}")
        object.__setattr__(self, "transition", tuple(map(tuple, matrix.tolist())))

    def __repr__(self) -> str:
        return f"Markov({[list(row) for row in self.transition]})"

    def block(self, periods: int, diffuse: bool) -> Block:
        transition = np.array(self.transition)
        identity = np.eye(len(transition))
        stable = np.abs(np.linalg.eigvals(transition)).max() < 1 - 1e-9
        # Under the identity, a flat beta_0 is just the usual flat level.
        own_start = diffuse and not np.array_equal(transition, identity)
        flat = [("{} in period 0", j, column) for j, column in enumerate(transition.T)]
        return Block(
            transition,
            identity,
            identity,
            spread=1.0 if stable else periods / 6,
            stationary=np.full(len(identity), stable and not diffuse),
            flat_states=flat if own_start else [],
            replaces_level=own_start,
        )
