"""The components of a series model, assembled into one state-space system."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg import block_diag

from tvpbayes.kernels.compiling import Array
from tvpbayes.parameters.algebra import Algebra
from tvpbayes.parameters.transforms import Values
from tvpbayes.series.likelihood.state_space import System

MAX_STATES = 120
LAG_SIGNS = {"ar": 1, "ma": -1, "error_ar": 1}


@dataclass(frozen=True, eq=False)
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
    # What each unknown coefficient adds to the transition, by a name in `LAG_SIGNS`.
    unknown: dict[str, list[Array]] = field(default_factory=dict)
    # The range of the partial autocorrelations of "ar", and the `radius` of `LagPolynomials`.
    ar_range: tuple[float, float] = (-1.0, 1.0)
    radius: float = 1.0
    # Whether the variance of u_t has a process of its own, or has "shared" the errors'. The block
    # must then have one state.
    volatile: bool | str = False
    # (s,): for a trend, what gives its step `delta_t - delta_(t-1)` from alpha_t.
    growth: Array | None = None
    # For jumps, u_t is zero but at these positions; or at 1 to `most` unknown ones, which have
    # `margin` informing rows on each side. If two are less than `shortest` apart, the first alone
    # counts. The span's ends are neighbours in this, so that one jump's date stays uniform.
    dates: tuple[int, ...] = ()
    most: int = 0
    margin: int = 1
    shortest: int = 1

    @property
    def returns(self) -> bool:
        """Whether delta is stationary, and so swings about the level."""
        walking = self.transition * ~self.stationary
        return bool(np.abs(np.linalg.eigvals(walking)).max() < 1 - 1e-9)


class Component(NamedTuple):
    """Coefficients that move in one way, and the options for it. One that is still has no block.

    A block for one coefficient is repeated for each, and they then share a size. `terms` names the
    sizes: one for all, or one for each. A term whose structure is a sum has a component for each
    `part`.
    """

    terms: Sequence[str]
    coefficients: Sequence[int]
    blocks: Sequence[Block | None]
    labels: Sequence[str]
    # Prior weights; or, for the components that share a `pool`, the concentration of a Dirichlet.
    weights: Sequence[float] = (1.0,)
    pool: int = -1
    span: range = range(1, 2)  # the positions that a jump of unknown date may have
    part: str = ""
    # Whether its term has no part at all with probability 1/2, and otherwise has some.
    gated: bool = False
    absent: int = -1  # the option in which its coefficient is zero, if it has one

    @property
    def sizes(self) -> list[str]:
        """The names of its sizes."""
        return [f"{term}.{self.part}" if self.part else term for term in self.terms]

    @property
    def name(self) -> str:
        return self.sizes[0]

    @property
    def still(self) -> int:
        """The option in which it does not move, which it must have."""
        return list(self.blocks).index(None)

    @property
    def volatility(self) -> bool | str:
        """The kind that its volatile options have."""
        kinds = {block.volatile for block in self.blocks if block and block.volatile}
        if len(kinds) > 1:
            raise ValueError(f"the options of {self.name} cannot have both kinds of volatility")
        return kinds.pop() if kinds else False

    @property
    def most(self) -> int:
        return max(block.most for block in self.blocks if block)

    def columns(self, term: str) -> Sequence[int]:
        """The coefficients of one of its terms."""
        shared = len(self.terms) == 1
        return self.coefficients if shared else [self.coefficients[self.terms.index(term)]]


class Polynomial(NamedTuple):
    """The unknown AR or MA coefficients of one option."""

    owner: int
    option: int
    patterns: list[Array]
    limits: tuple[float, float]  # of the partial autocorrelations
    radius: float


class Layout:
    """The fields of `Block` for the whole model, each with a first axis for the options.

    A component's options lie over the same states. The *owners* of the states are the components
    that may move, and then the errors. The sweep's `members` also include the candidates for
    selection that have no states.
    """

    def __init__(self, components: Sequence[Component], errors: Component) -> None:
        self.components = components
        self.owners = [*(x for x in components if any(x.blocks)), errors]
        self.candidates = [x for x in components if x.absent >= 0]
        self.members = [*self.owners, *(x for x in self.candidates if not any(x.blocks))]
        self.drifting = [size for x in self.owners[:-1] for size in x.sizes]
        self.with_volatility = [x.name for x in self.owners if x.volatility is True]
        self.sharing_volatility = [x.name for x in self.owners if x.volatility == "shared"]
        self.choices = {x.name: x for x in components if len(x.blocks) > 1}
        self.breaking = {x.name: x for x in self.owners[:-1] if x.most}
        sizes = [
            max(_copies(x, b) * len(b.transition) if b else 0 for b in x.blocks)
            for x in self.owners
        ]
        if sum(sizes) > MAX_STATES:
            raise ValueError(f"this drift needs {sum(sizes)} states, and the limit is {MAX_STATES}")
        # The kernels want a state, so there may be one that nothing reads.
        s = max(sum(sizes), 1)
        c = max(len(x.blocks) for x in self.members)
        k = len({j for x in components for j in x.coefficients})
        last = len(self.owners) - 1

        # Of each state: its owner, and the coefficient and the term that its shocks are for, or -1.
        self.owner = np.full(s, last)
        self.source = np.full(s, -1)
        self.term = np.full(s, -1)
        self.error_loading = 1.0 * (np.arange(s) == sum(sizes[:-1])) * any(errors.blocks)
        self.readout = np.zeros((k, s))
        self.transition = np.zeros((c, s, s))
        self.active, self.shock, self.first_slope, self.stationary, self.jumping = np.zeros(
            (5, c, s)
        )
        self.volatile = np.zeros((c, s))
        self.swing = np.zeros((c, s))  # the readout, where the block returns
        self.growth = np.zeros((c, s))
        self.spread = np.full((len(self.owners), c), np.inf)
        self.level = not any(b.replaces_level for x in components for b in x.blocks if b)
        self.flat_states: list[tuple[str, int, Array]] = []
        self.polynomials: dict[str, dict[str, Polynomial]] = {name: {} for name in LAG_SIGNS}
        for j, (component, end) in enumerate(
            zip(self.owners, np.cumsum(sizes).tolist(), strict=True)
        ):
            self.owner[end - sizes[j] : end] = j
            for option, block in enumerate(component.blocks):
                if block is not None:
                    self._place(block, j, option, end - sizes[j], end)
        still = np.array_equal(self.transition, self.active[:, None] * np.eye(s))
        self.walks = still and not any(self.polynomials.values())

    def _place(self, block: Block, j: int, option: int, first: int, end: int) -> None:
        component = self.owners[j]
        s = len(self.owner)
        copies = _copies(component, block)
        size = len(block.transition)
        starts = range(first, end, (end - first) // copies)
        for copy, start in enumerate(starts):
            own = slice(start, start + size)
            rows = list(component.coefficients[copy::copies])
            self.transition[option, own, own] = block.transition
            self.active[option, own], self.stationary[option, own] = 1, block.stationary
            self.shock[option, own] = block.shocks.sum(axis=1)
            self.jumping[option, own] = bool(block.dates or block.most)
            self.volatile[option, own] = bool(block.volatile)
            if block.returns:
                self.swing[option, own] = block.readout.sum(axis=0)
            if block.growth is not None:
                self.growth[option, own] = block.growth
            if block.first_slope is not None:
                self.first_slope[option, own] = block.first_slope.sum(axis=1)
            if rows:
                which = block.shocks.argmax(axis=1)
                self.source[own] = np.array(rows)[which]
                self.term[own] = self.drifting.index(component.name) + which
                self.readout[rows, own] = block.readout
                self.spread[j, option] = block.spread
            for template, at, column in block.flat_states:
                self.flat_states.append((template, rows[at], np.pad(column, (start, s - own.stop))))
        for kind, patterns in block.unknown.items():
            rivals = sum(kind in b.unknown for b in component.blocks if b)
            padded = [
                np.sum([np.pad(x, (at, s - at - size)) for at in starts], axis=0) for x in patterns
            ]
            limits = block.ar_range if kind == "ar" else (-1.0, 1.0)
            name = component.name + (f".{option}" if rivals > 1 else "")
            self.polynomials[kind][name] = Polynomial(j, option, padded, limits, block.radius)

    def _of(self, names: Sequence[str]) -> Array:
        """Whether each state belongs to each of the owners that are named: (names, s)."""
        owners = np.array([x.name for x in self.owners])[self.owner]
        return 1.0 * (np.array(list(names), dtype=str)[:, None] == owners)

    def among(self, shock_cov: Array) -> Array:
        """What multiplies the covariance of two states' shocks, given that of the coefficients'."""
        among = block_diag(shock_cov, 1.0)[np.ix_(self.source, self.source)]
        parts = np.array([x.part for x in self.owners])[self.owner]
        return among * (parts[:, None] == parts)  # the parts of a sum are independent

    def options(self, values: Values, xp: Algebra) -> Any:
        """Mark the option that each state's owner has: (c, s)."""
        count = len(self.active)
        if not self.choices:
            return np.eye(count, 1) * np.ones_like(self.active)
        option = spread(values["structure"], self._of(list(self.choices)))
        return xp.equal(option[..., None, :], np.arange(count)[:, None])

    def presence(self, values: Values, xp: Algebra) -> Any:
        """Give 1 for each of the `candidates` that is present, and 0 for each that is not."""
        names = np.array([x.name for x in self.candidates], dtype=str)
        option = np.zeros(len(names))
        if self.choices:
            option = values["structure"] @ (np.array(list(self.choices))[:, None] == names)
        return 1 - xp.equal(option, np.array([x.absent for x in self.candidates]))

    def volatility_scales(self, values: Values, xp: Algebra) -> Any:
        """Give what multiplies each state's shock, (T, s), at the log variances in `values`."""
        return _combine(list(self._volatilities(values, self.options(values, xp), xp)), xp)

    def _volatilities(self, values: Values, on: Any, xp: Algebra) -> Iterator["_Scale"]:
        volatile = (on * self.volatile).sum(axis=-2)
        for at, states in enumerate(self._of(self.with_volatility)):
            yield _Scale(xp.exp(values["drift_log_variance"][..., at, :] / 2), volatile * states)
        if self.sharing_volatility:
            states = self._of(self.sharing_volatility).sum(axis=0)
            yield _Scale(xp.exp(values["log_variance"] / 2), volatile * states)

    def system(
        self, values: Values, sd: Any, among: Any, variances: Any, periods: int, xp: Algebra
    ) -> System:
        """At the `sd` of each state's shocks, and the `variances` of the errors' innovations."""
        on = self.options(values, xp)

        def chosen(by_option: Any) -> Any:
            return (on * by_option).sum(axis=-2)

        def outer(vector: Any) -> Any:
            return vector[..., :, None] * vector[..., None, :]

        initial = shock = outer(sd * chosen(self.shock)) * among
        transition = None if self.walks else (on[..., None] * self.transition).sum(axis=-3)
        for name, own in self.polynomials.items():
            each = [(x, pattern) for x in own.values() for pattern in x.patterns]
            if each:
                at = np.transpose([(x.option, np.argmax(self.owner == x.owner)) for x, _ in each])
                patterns = np.array([pattern for _, pattern in each])
                transition = transition + xp.mix(values[name] * on[..., at[0], at[1]], patterns)
        if self.stationary.any():
            initial = xp.stationary_cov(transition * chosen(self.stationary)[..., None, :], shock)
        if self.first_slope.any():
            slope = outer(sd * chosen(xp.data(self.first_slope[None])[0])) * among
            initial = initial * outer(chosen(self.first_slope == 0)) + slope

        errors = self.error_loading
        jumping = chosen(self.jumping)
        factors = [*self._jumps(values, on, periods, xp), *self._volatilities(values, on, xp)]
        if errors.any() and variances is not None:
            factors.append(_Scale(xp.sqrt(variances), errors))
            variances = None
        scales = None
        if factors:
            scales = _combine(factors, xp)
            initial = initial + shock * (outer(scales[..., 0, :]) - 1)
        noise = 0.0 if errors.any() else 1.0
        return System(noise, transition, shock, initial, variances, scales, 1 - jumping - errors)

    def _jumps(self, values: Values, on: Any, periods: int, xp: Algebra) -> Iterator["_Scale"]:
        """Give the root of the number of jumps at each date, for each option that has some."""
        time = np.arange(periods)
        for j, component in enumerate(self.owners):
            for option, block in enumerate(component.blocks):
                if block is None or not (block.dates or block.most):
                    continue
                own: Any = 1.0 * np.bincount(block.dates, minlength=periods)
                if block.most and "jump_at" in values:
                    at = list(self.breaking).index(component.name)
                    slots = np.arange(block.most)
                    dates = values["jump_at"][..., at, : block.most, None]
                    real = xp.less(slots, values["jump_count"][..., at, None])[..., None]
                    gaps = (dates - xp.swapaxes(dates, -1, -2)) % len(component.span)
                    close = xp.less(0, gaps) * xp.less(gaps, block.shortest) * real
                    spaced = xp.equal((close * xp.swapaxes(real, -1, -2)).sum(axis=(-2, -1)), 0)
                    real = real * xp.maximum(spaced[..., None], 1.0 * (slots == 0))[..., None]
                    own = (xp.equal(dates, time) * real).sum(axis=-2)
                elif block.most and "break_at" in values:
                    at = list(self.breaking).index(component.name)
                    own = xp.equal(values["break_at"][..., at, None], time)
                is_chosen = on[..., option, np.argmax(self.owner == j), None]
                yield _Scale(xp.sqrt(own), is_chosen * (self.active[option] * (self.owner == j)))


class _Scale(NamedTuple):
    """What multiplies some states' shocks. No state has two."""

    by_period: Any  # (T,)
    states: Any  # 1 for those that it scales, and 0 for the others, (s,)


def _combine(scales: list[_Scale], xp: Algebra) -> Any:
    """Give every state's scale in every period, (T, s). It is 1 where none applies."""
    rest = _Scale(xp.ones_like(scales[0].by_period), 1 - sum(x.states for x in scales))
    by_period, states = zip(rest, *scales, strict=True)
    return xp.outer_sum(list(by_period), list(states))


def _copies(component: Component, block: Block) -> int:
    if len(block.readout) != len(component.terms):
        raise ValueError(
            f"this Markov transition is for {len(block.readout)} coefficients, "
            f"not {list(component.terms)}"
        )
    return max(len(component.coefficients) // len(block.readout), 1)


def spread(values: Any, among: Array) -> Any:
    """`values @ among`, for a matrix of zeros and ones."""
    return (values[..., :, None] * among).sum(axis=-2)
