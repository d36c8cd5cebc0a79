"""The drift structures of all coefficients, joined into one state vector."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array

MAX_STATES = 120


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
    # What each unknown AR or MA coefficient adds to the transition.
    unknown: dict[str, list[Array]] = field(default_factory=dict)
    lowest_ar: float = -1.0
    # The one position at which u_t is not zero, if there is one; 0 if it is unknown.
    jump: int | None = None
    margin: int = 1  # the informing rows that an unknown one needs on each side


class Offer(NamedTuple):
    """The structures that some coefficients may have. One that does not move has no block."""

    coefficients: Sequence[str]
    blocks: Sequence[Block | None]
    labels: Sequence[str]
    # Prior weights; or, for the offers that share a `pool`, the concentration of a Dirichlet.
    weights: Sequence[float] = (1.0,)
    pool: int = -1
    dates: range = range(0)  # the positions that an unknown jump may have


class Polynomial(NamedTuple):
    """The unknown AR or MA coefficients of one option."""

    owner: int
    option: int
    patterns: list[Array]
    lowest: float


class Layout:
    """The fields of `Block` for the whole model, each with a first axis for the options.

    The options of an offer lie over the same states. The *owners* of the states are the
    coefficients that may drift, and then the errors.
    """

    def __init__(self, offers: Sequence[Offer], errors: Sequence[Block | None]) -> None:
        self.offers = offers
        names = [name for offer in offers for name in offer.coefficients]
        moving = [offer for offer in offers if any(offer.blocks)]
        self.drifting = [name for offer in moving for name in offer.coefficients]
        self.choices = {x.coefficients[0]: x for x in offers if len(x.blocks) > 1}
        moving.append(Offer([""], errors, ["errors"]))
        sizes = [max(len(b.transition) if b else 0 for b in offer.blocks) for offer in moving]
        if sum(sizes) > MAX_STATES:
            raise ValueError(f"this drift needs {sum(sizes)} states, and the limit is {MAX_STATES}")
        # The kernels want a state, so there may be one that nothing reads.
        s, c, owners = (
            max(sum(sizes), 1),
            max(len(x.blocks) for x in moving),
            len(self.drifting) + 1,
        )

        self.owner, self.readout = np.full(s, owners - 1), np.zeros((len(names), s))
        self.error_loading = 1.0 * (np.arange(s) == sum(sizes[:-1])) * any(errors)
        self.transition, self.spread = np.zeros((c, s, s)), np.full((owners, c), np.inf)
        self.active, self.shock, self.first_slope, self.stationary = np.zeros((4, c, s))
        self.jumps: dict[tuple[int, int], int] = {}  # by owner and option
        self.level = True
        self.flat_states: dict[str, Array] = {}
        self.polynomials: dict[str, dict[str, Polynomial]] = {"ar": {}, "ma": {}, "error_ar": {}}
        first = owner = 0
        for offer, size in zip(moving, sizes, strict=True):
            self.owner[first : first + size] = owner
            for option, block in enumerate(offer.blocks):
                if block is not None:
                    self._place(block, offer, option, owner, first)
                    if offer is not moving[-1]:
                        rows = [names.index(name) for name in offer.coefficients]
                        self.readout[rows, first : first + len(block.transition)] = block.readout
            first, owner = first + size, owner + len(offer.coefficients)
        names = [self.drifting[j] for (j, _), at in self.jumps.items() if at == 0]
        self.undated = {x.coefficients[0]: x.dates for x in offers if x.coefficients[0] in names}

    def _place(self, block: Block, offer: Offer, option: int, owner: int, first: int) -> None:
        count, last = len(offer.coefficients), first + len(block.transition)
        own, margins = slice(first, last), (first, len(self.owner) - last)
        if len(block.readout) != count:
            raise ValueError(
                f"this Markov transition is for {len(block.readout)} coefficients, "
                f"not {list(offer.coefficients)}"
            )
        self.owner[own] = owner + block.shocks.argmax(axis=1)
        self.transition[option, own, own] = block.transition
        self.active[option, own], self.stationary[option, own] = 1, block.stationary
        self.shock[option, own] = block.shocks.sum(axis=1)
        if block.first_slope is not None:
            self.first_slope[option, own] = block.first_slope.sum(axis=1)
        self.spread[owner : owner + count, option] = block.spread
        self.level &= not block.replaces_level
        if block.jump is not None:
            self.jumps[owner, option] = block.jump
        for template, at, column in block.flat_states:
            self.flat_states[template.format(offer.coefficients[at])] = np.pad(column, margins)
        for kind, patterns in block.unknown.items():
            name, kind = offer.coefficients[0], kind if owner < len(self.drifting) else "error_ar"
            if sum(kind in b.unknown for b in offer.blocks if b) > 1:
                name += f".{option}"
            padded = [np.pad(pattern, margins) for pattern in patterns]
            lowest = block.lowest_ar if kind == "ar" else -1.0
            self.polynomials[kind][name] = Polynomial(owner, option, padded, lowest)

    def patterns(self, kind: str) -> list[Array]:
        """What each unknown coefficient of one kind adds to the transition."""
        return [pattern for own in self.polynomials[kind].values() for pattern in own.patterns]
