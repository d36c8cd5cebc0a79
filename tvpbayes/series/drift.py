"""Drift structures: the ways in which a coefficient can move around its level."""

import datetime
import re
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, field, fields, replace
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from tvpbayes.data.timeline.spans import periods_at
from tvpbayes.model.matrices import finite_array
from tvpbayes.parameters.parameter import lag_parameter
from tvpbayes.results import tables
from tvpbayes.series.likelihood.layout import Block

MAX_ORDER = 24
MAX_JUMPS = 20
# The range of the AR coefficient of a bending trend's growth.
_BEND_AR = (0.5, 1.0)


class Structure:
    """What `drift` takes for a coefficient: a `Drift`, a `OneOf` or a `Sum`."""

    def __add__(self, other: "Structure") -> "Sum":
        if not isinstance(other, Structure):
            return NotImplemented
        return Sum(self, other)


class Drift(Structure, ABC):
    """One way to move. A new one is a frozen dataclass that returns its `Block`."""

    # Whether one block covers all of the coefficients at once.
    joint: ClassVar[bool] = False
    # What it is called as a part of a `Sum`.
    part: ClassVar[str] = "wander"

    @property
    def label(self) -> str:
        # Its column in `Fit.structures`, such as "random-walk".
        return re.sub(r"\B[A-Z]", r"-\g<0>", type(self).__name__).lower()

    @abstractmethod
    def block(self, time: pd.Index, diffuse: bool) -> Block | None:
        """None means that the coefficient does not move."""


def check_switches(settings: Any, *names: str) -> None:
    """Make these fields of a frozen dataclass plain booleans, or raise."""
    for name in names:
        switch = getattr(settings, name)
        if not isinstance(switch, bool | np.bool_):
            raise TypeError(f"{name} must be True or False, not {switch!r}")
        object.__setattr__(settings, name, bool(switch))


def check_volatility(settings: Any, word: str) -> None:
    """Raise unless the field `volatility` is a switch, or this `word`."""
    if not isinstance(settings.volatility, str):
        check_switches(settings, "volatility")
    elif settings.volatility != word:
        raise ValueError(f"volatility must be True, False or {word!r}, not {settings.volatility!r}")


def _short_repr(structure: Any) -> str:
    """Write a dataclass without the keyword-only fields that have their defaults."""
    stated = [
        f"{x.name}={getattr(structure, x.name)!r}"
        for x in fields(structure)
        if not x.kw_only or getattr(structure, x.name) != x.default
    ]
    return f"{type(structure).__name__}({', '.join(stated)})"


@dataclass(frozen=True)
class Constant(Drift):
    """No drift: `delta_t = 0`."""

    def block(self, time: pd.Index, diffuse: bool) -> None:
        return None


@dataclass(frozen=True)
class Absent(Drift):
    """The coefficient is zero at every date, so its regressor is not in the model.

    In a `OneOf` with it, the level of each other option is normal about zero. Its sd is half of the
    slope at which the regressor alone would move as much as the response. A prior that `priors`
    gives under the coefficient's name replaces that.
    """

    def block(self, time: pd.Index, diffuse: bool) -> None:
        return None


@dataclass(frozen=True)
class RandomWalk(Drift):
    """`delta_t = delta_(t-1) + u_t`, which is `ARIMA(0, 1, 0)`.

    Args:
        volatility: True gives the log variance of u a stationary AR(1) of its own, as in the UC-SV
            model of trend inflation. Its sd is `drift_vol_sd ~ HalfNormal(1)`, and its
            coefficient `drift_vol_persistence ~ Beta(9, 1.5)`. "shared" gives it that of the
            errors, which must have one.
    """

    volatility: bool | str = field(default=False, kw_only=True)

    __repr__ = _short_repr

    def __post_init__(self) -> None:
        check_volatility(self, "shared")

    def block(self, time: pd.Index, diffuse: bool) -> Block:
        return replace(ARIMA(0, 1, 0).block(time, diffuse), volatile=self.volatility)


@dataclass(frozen=True)
class Trend(Drift):
    """`delta_t = delta_(t-1) + g + a_t`: growth g, which is normal with mean zero and goes on.

    Its sd is `drift_sd`.

    Args:
        bends: Whether growth also has the stationary part `a_t = ar a_(t-1) + u_t`, with `ar`
            uniform from 0.5 to 1, and u of the same sd as g. Otherwise the trend is straight.
        steady: False leaves g out of a trend that bends, as where the formula has `trend()`.
        scale: Multiplies the `drift_sd` that a `drift_ratio` stands for, and so the prior's size.
    """

    bends: bool = field(default=False, kw_only=True)
    steady: bool = field(default=True, kw_only=True)
    scale: float = field(default=1.0, kw_only=True)
    part: ClassVar[str] = "trend"

    __repr__ = _short_repr

    def __post_init__(self) -> None:
        check_switches(self, "bends", "steady")
        if not (self.bends or self.steady):
            raise ValueError("a Trend that is not steady must bend, or nothing is left of it")
        scale = finite_array(self.scale, "scale")
        if scale.ndim or scale <= 0:
            raise ValueError(f"scale must be a positive number, not {self.scale!r}")
        object.__setattr__(self, "scale", float(scale))

    def block(self, time: pd.Index, diffuse: bool) -> Block:
        # The states are delta, g and, if it bends, a.
        line = len(time) ** 2 / 12  # the variance of a line of slope 1 over the sample
        spread = line / self.scale**2
        if not self.bends:
            return Block(
                transition=np.array([[1.0, 1.0], [0.0, 1.0]]),
                shocks=np.zeros((2, 1)),
                readout=np.eye(1, 2),
                spread=spread,
                stationary=np.zeros(2, dtype=bool),
                first_slope=np.array([[0.0], [1.0]]),
                growth=np.array([0.0, 1.0]),
            )
        shocks = np.array([1.0, 0.0, 1.0])
        return Block(
            transition=np.array([[1.0, 1.0, 0.0], [0.0, 1.0, 0.0], [0.0, 0.0, 0.0]]),
            shocks=shocks[:, None],
            readout=np.eye(1, 3),
            spread=spread,
            stationary=np.array([False, False, True]),
            first_slope=np.array([[0.0], [1.0], [0.0]]) if self.steady else None,
            unknown={"ar": [np.outer(shocks, [0.0, 0.0, 1.0])]},
            ar_range=_BEND_AR,
            growth=np.array([0.0, 1.0, 1.0]),
        )


@dataclass(frozen=True)
class SmoothTrend(Drift):
    """The slope of the coefficient is a random walk, which is `ARIMA(0, 2, 0)`."""

    part: ClassVar[str] = "trend"

    def block(self, time: pd.Index, diffuse: bool) -> Block:
        return ARIMA(0, 2, 0).block(time, diffuse)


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

    @property
    def label(self) -> str:
        return f"ARIMA({self.p}, {self.d}, {self.q})"

    def block(self, time: pd.Index, diffuse: bool) -> Block:
        # The states are delta, its slope if d = 2, and lags of the pure AR series v behind w. Then
        # w_t = sum_i (ar_i + ma_i) v_(t-i) + u_t, and only the transition holds the coefficients.
        heads = self.d or int(self.q > 0 or self.p == 0)  # a pure AR delta is v itself
        size = heads + max(self.p, self.q)
        position = np.arange(size)
        unit = np.eye(size)
        on_heads = 1.0 * (position < heads)
        shocks = 1.0 * (position <= heads)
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
        periods = len(time)
        return Block(
            transition,
            shocks[:, None],
            unit[:1],
            spread=(1.0, periods / 6, periods**3 / 10)[self.d],
            stationary=position >= heads,
            first_slope=np.sqrt(periods) * on_heads[:, None] if trend and not diffuse else None,
            flat_states=[("slope of {}", 0, on_heads)] if trend and diffuse else [],
            unknown=unknown,
            growth=unit[1] if trend else None,
        )


@dataclass(frozen=True)
class MeanReverting(Drift):
    """`delta_t = ar delta_(t-1) + u_t`, with `ar` uniform from `min_ar` to 1.

    The coefficient wanders and comes back. Changes that die out faster count as noise.

    Args:
        min_ar: The least value of `ar`.
        longest: The longest half-life, as a share of the sample. It lowers the upper end of `ar`,
            though by no more than half of its range.
        volatility: As for `RandomWalk`.
    """

    min_ar: float = 0.5
    longest: float | None = field(default=None, kw_only=True)
    volatility: bool | str = field(default=False, kw_only=True)

    __repr__ = _short_repr

    def __post_init__(self) -> None:
        least = finite_array(self.min_ar, "min_ar")
        if least.ndim or not -1 <= least < 1:
            raise ValueError(f"min_ar must be at least -1 and below 1, not {self.min_ar!r}")
        object.__setattr__(self, "min_ar", float(least))
        if self.longest is not None:
            share = finite_array(self.longest, "longest")
            if share.ndim or not 0 < share <= 1:
                raise ValueError(
                    f"longest is a share of the sample, above 0 and at most 1, not {self.longest!r}"
                )
            object.__setattr__(self, "longest", float(share))
        check_volatility(self, "shared")

    def block(self, time: pd.Index, diffuse: bool) -> Block:
        highest = 1.0
        if self.longest is not None:
            half_life = self.longest * len(time)
            highest = max(0.5 ** (1 / half_life), (1 + self.min_ar) / 2)
        autoregression = ARIMA(1, 0, 0).block(time, diffuse)
        return replace(autoregression, ar_range=(self.min_ar, highest), volatile=self.volatility)


@dataclass(frozen=True)
class Break(Drift):
    """Jumps, each of sd `drift_sd`: delta is zero before the first, and keeps each new value.

    Args:
        at: The first time of the new regime, or a list of such times.
        most: Without `at`, there are 1 to this many jumps, each count half as likely as the last.
        margin: Their dates are independent, and uniform over the periods that have so many rows
            before them, and as many from them on. Only rows that inform the coefficient count:
            those that are observed, with a regressor that is not at the pivot.
        shortest: If two dates differ by fewer periods than this, only the first jump is kept. Two
            jumps in a row can otherwise pass for an outlier.
    """

    at: Any = None
    most: int = field(default=1, kw_only=True)
    margin: int = field(default=1, kw_only=True)
    shortest: int = field(default=1, kw_only=True)
    part: ClassVar[str] = "jumps"

    def __post_init__(self) -> None:
        for name, limit in (("most", MAX_JUMPS), ("margin", np.inf), ("shortest", np.inf)):
            count = getattr(self, name)
            if isinstance(count, bool) or not isinstance(count, int | np.integer):
                raise TypeError(f"{name} must be a whole number, not {count!r}")
            if not 1 <= count <= limit:
                rule = f"from 1 to {limit}" if limit < np.inf else "at least 1"
                raise ValueError(f"{name} must be {rule}, not {count}")
            if count > 1 and self.at is not None:
                raise ValueError(f"{name} is for unknown dates, so it cannot go with at")
            object.__setattr__(self, name, int(count))
        several = isinstance(self.at, list | tuple | np.ndarray | pd.Index | pd.Series)
        if several and not 1 <= len(self.at) <= MAX_JUMPS:
            raise ValueError(f"at takes 1 to {MAX_JUMPS} times, and has {len(self.at)}")
        if self.at is not None:
            object.__setattr__(
                self, "at", tuple(map(_time, self.at)) if several else _time(self.at)
            )

    def __repr__(self) -> str:
        at = list(self.at) if isinstance(self.at, tuple) else self.at
        stated = [f"{name}={x}" for name, x in vars(self).items() if name != "at" and x > 1]
        return f"Break({', '.join(stated) if at is None else f'at={at!r}'})"

    def block(self, time: pd.Index, diffuse: bool) -> Block:
        walk = replace(RandomWalk().block(time, diffuse), spread=1 / 6)
        if self.at is None:
            return replace(walk, most=self.most, margin=self.margin, shortest=self.shortest)
        stated = self.at if isinstance(self.at, tuple) else [self.at]
        dates = tuple(periods_at(time, at, "a Break's date").start for at in stated)
        if 0 in dates:
            raise ValueError(f"a Break's date must be after the first period, and {self}'s is not")
        if len(set(dates)) < len(dates):
            raise ValueError(f"two of the dates of {self} fall in one period")
        return replace(walk, dates=dates)


def _time(given: Any) -> str | float:
    """Write a time as a saved file can hold it."""
    at = given.start_time if isinstance(given, pd.Period) else given
    if isinstance(at, datetime.date | np.datetime64):
        at = tables.label(pd.Timestamp(at))
    at = at.item() if isinstance(at, np.number) else at
    if isinstance(at, bool) or not isinstance(at, str | int | float):
        raise TypeError(f"a Break is at one time, such as 1984 or '1984Q1', not {given!r}")
    return at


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

    def block(self, time: pd.Index, diffuse: bool) -> Block:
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
            spread=1.0 if stable else len(time) / 6,
            stationary=np.full(len(identity), stable and not diffuse),
            flat_states=flat if own_start else [],
            replaces_level=own_start,
        )


@dataclass(frozen=True, init=False)
class OneOf(Structure):
    """One of several structures, chosen by the data for each coefficient that is given it.

    `prior` gives their weights, in order. Without it, the coefficients that have an equal `OneOf`
    share unknown weights, so that more regressors bring no more false alarms. Each is then
    `Constant()` with prior probability 1/2, if that is on offer, and the rest are equally likely.
    `Absent()` first takes half of all the probability, if that is on offer.
    """

    structures: tuple[Drift, ...]
    prior: tuple[float, ...] | None

    def __init__(self, *structures: Drift, prior: Sequence[float] | None = None) -> None:
        for structure in structures:
            if isinstance(structure, Sum):
                raise TypeError(
                    "a OneOf takes no sum; add the OneOfs instead, as in "
                    "OneOf(Constant(), RandomWalk()) + OneOf(Constant(), Break())"
                )
            if not isinstance(structure, Drift):
                raise TypeError(
                    f"OneOf takes structures such as tvpbayes.RandomWalk(), not {structure!r}"
                )
            if structure.joint:
                raise ValueError(f"{structure} covers all coefficients, so it cannot go in a OneOf")
            if structures.count(structure) > 1:
                raise ValueError(f"{structure} is in this OneOf twice")
        if sum(isinstance(x, Break) and x.at is None for x in structures) > 1:
            raise ValueError("a OneOf takes one Break of unknown date at most")
        if not structures:
            raise ValueError("OneOf needs the structures to choose from")
        if prior is not None:
            weights = finite_array(prior, "the prior of a OneOf")
            if weights.shape != (len(structures),) or weights.min() <= 0:
                raise ValueError(
                    f"prior needs a positive weight for each of the {len(structures)} structures"
                )
            prior = tuple(weights.tolist())
        object.__setattr__(self, "structures", structures)
        object.__setattr__(self, "prior", prior)

    def __repr__(self) -> str:
        prior = f", prior={list(self.prior)}" if self.prior else ""
        return f"OneOf({', '.join(map(repr, self.structures))}{prior})"


@dataclass(frozen=True, init=False)
class Sum(Structure):
    """Parts that add, each with a size of its own. Write it as `RandomWalk() + Break()`.

    If every part is a `OneOf` that offers `Constant()` and states no `prior`, the whole is constant
    with prior probability 1/2. Otherwise it has some of the parts, each with even odds.

    Parameters are named by their part, as in `drift_sd[Intercept.wander]`. The parts' names are
    `wander`, `trend` and `jumps`.
    """

    structures: tuple[Drift | OneOf, ...]

    def __init__(self, *structures: Structure) -> None:
        parts: list[Drift | OneOf] = []
        for structure in structures:
            if isinstance(structure, Sum):
                parts += structure.structures
            elif isinstance(structure, Drift | OneOf):
                parts.append(structure)
            else:
                raise TypeError(
                    f"a Sum takes structures such as tvpbayes.RandomWalk(), not {structure!r}"
                )
        if not parts:
            raise ValueError("a Sum needs the structures to add")
        for part in parts:
            if isinstance(part, Drift) and part.joint:
                raise ValueError(f"{part} covers all coefficients, so it cannot go in a sum")
            if Absent() in getattr(part, "structures", [part]):
                raise ValueError("Absent() is for a whole coefficient, so it cannot go in a sum")
            if parts.count(part) > 1:
                raise ValueError(f"{part} is in this sum twice")
        object.__setattr__(self, "structures", tuple(parts))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.structures))
