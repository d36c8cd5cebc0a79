"""Drift structures: the ways in which a coefficient can move around its level."""

import datetime
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd

from tvpbayes.data.design import Design
from tvpbayes.kernels.compiling import Array
from tvpbayes.likelihoods.layout import Block, Component
from tvpbayes.models.matrices import finite_array
from tvpbayes.notices import warn
from tvpbayes.parameters.parameter import lag_parameter
from tvpbayes.results import tables

MAX_ORDER, MAX_JUMPS = 24, 20


class Drift(ABC):
    """A structure. A new one is a frozen dataclass that returns its `Block`."""

    # Whether one block covers all of the coefficients at once.
    joint: ClassVar[bool] = False

    @property
    def label(self) -> str:
        # Its column in `Fit.structures`, such as "random-walk".
        return re.sub(r"\B[A-Z]", r"-\g<0>", type(self).__name__).lower()

    @abstractmethod
    def block(self, time: pd.Index, diffuse: bool) -> Block | None:
        """None means that the coefficient does not move."""


@dataclass(frozen=True)
class Constant(Drift):
    """No drift: `delta_t = 0`."""

    def block(self, time: pd.Index, diffuse: bool) -> None:
        return None


@dataclass(frozen=True)
class RandomWalk(Drift):
    """`delta_t = delta_(t-1) + u_t`, which is `ARIMA(0, 1, 0)`."""

    def block(self, time: pd.Index, diffuse: bool) -> Block:
        return ARIMA(0, 1, 0).block(time, diffuse)


@dataclass(frozen=True)
class SmoothTrend(Drift):
    """The slope of the coefficient is a random walk, which is `ARIMA(0, 2, 0)`."""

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
        trend, periods = self.d == 2, len(time)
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
class MeanReverting(Drift):
    """`delta_t = ar delta_(t-1) + u_t`, with `ar` uniform from `min_ar` to 1.

    The coefficient wanders and comes back. Changes that die out faster count as noise.
    """

    min_ar: float = 0.5

    def __post_init__(self) -> None:
        least = finite_array(self.min_ar, "min_ar")
        if least.ndim or not -1 <= least < 1:
            raise ValueError(f"min_ar must be at least -1 and below 1, not {self.min_ar!r}")
        object.__setattr__(self, "min_ar", float(least))

    def block(self, time: pd.Index, diffuse: bool) -> Block:
        return replace(ARIMA(1, 0, 0).block(time, diffuse), lowest_ar=self.min_ar)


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
        dates = tuple(1 + tables.position(time[1:], at, "a Break's date") for at in stated)
        if len(set(dates)) < len(dates):
            raise ValueError(f"two of the dates of {self} fall in one period")
        return replace(walk, dates=dates)


def _time(given: Any) -> str | float:
    """As a saved file can hold it."""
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
class OneOf:
    """One of several structures, chosen by the data for each coefficient that is given it.

    `prior` gives their weights, in order. Without it, the coefficients that have an equal `OneOf`
    share unknown weights, so that more regressors bring no more false alarms. Each is then
    `Constant()` with prior probability 1/2, if that is on offer, and the rest are equally likely.
    """

    structures: tuple[Drift, ...]
    prior: tuple[float, ...] | None

    def __init__(self, *structures: Drift, prior: Sequence[float] | None = None) -> None:
        for structure in structures:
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


Structure: TypeAlias = Drift | OneOf


def structures(drift: Structure | Mapping[str, Structure], design: Design) -> dict[str, Structure]:
    """The structure of each coefficient, from a user's `drift`."""
    coefficients = design.coefficients
    chosen = dict(drift) if isinstance(drift, Mapping) else dict.fromkeys(coefficients, drift)
    covered = design.recipe.expand(chosen, "drift")
    for structure in chosen.values():
        if not isinstance(structure, Structure):
            hint = "; tvpbayes.OneOf offers several" * isinstance(structure, list | tuple | set)
            raise TypeError(
                f"drift takes a structure such as tvpbayes.RandomWalk(), not {structure!r}{hint}"
            )
        if isinstance(structure, Drift) and structure.joint and isinstance(drift, Mapping):
            raise ValueError(f"{structure} covers all coefficients, so it cannot go in a dict")
    return {name: chosen[covered[name]] if name in covered else Constant() for name in coefficients}


def components(
    chosen: Mapping[str, Structure], design: Design, diffuse: bool, informing: Array
) -> list[Component]:
    """What `Layout` needs of each structure. `informing` marks each coefficient's rows, (T, k)."""
    found, names, terms = [], design.coefficients, design.recipe.groups
    every = [chosen[names[columns[0]]] for columns in terms.values()]
    for (name, columns), structure in zip(terms.items(), every, strict=True):
        if any(chosen[names[j]] != structure for j in columns):
            raise ValueError(f"the columns of {name} share one structure, so name the whole term")
        options = structure.structures if isinstance(structure, OneOf) else (structure,)
        blocks, labels = (
            [x.block(design.time, diffuse) for x in options],
            [x.label for x in options],
        )
        if options[0].joint:
            return [Component(names, range(len(names)), blocks, labels)]
        own = Component([name], columns, blocks, labels)
        if isinstance(structure, OneOf) and len(blocks) > 1:
            if any(block.flat_states for block in blocks if block):
                raise ValueError(
                    f"under start='diffuse' the structures of {structure} differ in their flat "
                    "parameters, so they have no probabilities; use start='level'"
                )
            share = 1 / (len(blocks) - 1) if None in blocks else 1.0
            weights = structure.prior or [share if block else 1.0 for block in blocks]
            pooled = structure.prior is None and every.count(structure) > 1
            own = own._replace(weights=weights, pool=every.index(structure) if pooled else -1)
        found.append(_with_span(own, informing[:, columns].any(axis=1)))
    return found


def _with_span(component: Component, informing: Array) -> Component:
    """Keep unknown dates among the informing rows. Elsewhere nothing bounds a jump's size."""
    rows, undated = (
        np.flatnonzero(informing),
        np.array([bool(x and x.most) for x in component.blocks]),
    )
    if (block := component.blocks[int(undated.argmax())]) is None or not block.most:
        return component
    if len(rows) >= 2 * block.margin:
        return component._replace(span=range(rows[block.margin - 1] + 1, rows[-block.margin] + 1))
    component = component._replace(span=range(1, len(informing)))
    if undated.all():
        warn(
            f"Only {len(rows)} row(s) inform {component.name}, too few to date a break or to "
            "bound its size. Hold it constant."
        )
        return component
    weights = np.array(component.weights)
    heirs = weights * ~undated * [x is not None for x in component.blocks]  # the other ways to move
    weights = weights * ~undated + heirs * weights[undated].sum() / (heirs.sum() or 1)
    return component._replace(weights=weights.tolist(), pool=-1)
