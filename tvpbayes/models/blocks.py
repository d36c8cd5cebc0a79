"""The drift structures of all coefficients, joined into one state vector."""

from collections.abc import Mapping

import numpy as np
from scipy.linalg import block_diag

from tvpbayes.data.design import Design
from tvpbayes.kernels.compiling import Array
from tvpbayes.models.drift import Block, Constant, Drift

MAX_STATES = 120


def structures(drift: Drift | Mapping[str, Drift], design: Design) -> dict[str, Drift]:
    """The structure of each coefficient, from a user's `drift`."""
    coefficients = design.coefficients
    chosen = dict(drift) if isinstance(drift, Mapping) else dict.fromkeys(coefficients, drift)
    covered = design.recipe.expand(chosen, "drift")
    for structure in chosen.values():
        if not isinstance(structure, Drift):
            raise TypeError(
                f"drift takes a structure such as tvpbayes.RandomWalk(), not {structure!r}"
            )
        if structure.joint and isinstance(drift, Mapping):
            raise ValueError(f"{structure} covers all coefficients, so it cannot go in a dict")
    return {name: chosen[covered[name]] if name in covered else Constant() for name in coefficients}


class Layout:
    """The fields of `Block` for the whole model. `drifting` names the columns of `shocks`."""

    def __init__(self, chosen: Mapping[str, Drift], periods: int, diffuse: bool) -> None:
        names = list(chosen)
        joint = chosen[names[0]].joint
        owned: list[tuple[list[str], Block]] = []
        for owners in [names] if joint else [[name] for name in names]:
            block = chosen[owners[0]].block(periods, diffuse)
            if block is None:
                continue
            if len(block.readout) != len(owners):
                raise ValueError(
                    f"{chosen[owners[0]]} is for {len(block.readout)} coefficients, not {owners}"
                )
            owned.append((owners, block))
        blocks = [block for _, block in owned]
        size = sum(len(block.transition) for block in blocks)
        if size > MAX_STATES:
            raise ValueError(f"this drift needs {size} states, and the limit is {MAX_STATES}")

        self.drifting = [name for owners, _ in owned for name in owners]
        self.spread = np.array([block.spread for owners, block in owned for _ in owners])
        self.level = not any(block.replaces_level for block in blocks)
        self.flat_states: dict[str, Array] = {}
        self.orders: dict[str, dict[str, int]] = {"ar": {}, "ma": {}}
        self.patterns: dict[str, list[Array]] = {"ar": [], "ma": []}
        if not blocks:  # the kernels want a state, so keep one that nothing reads
            self.readout, self.transition = np.zeros((len(names), 1)), np.eye(1)
            return

        self.transition = block_diag(*(block.transition for block in blocks))
        self.shocks = block_diag(*(block.shocks for block in blocks))
        self.stationary = np.concatenate([block.stationary for block in blocks])
        self.first_slope = block_diag(
            *(0 * b.shocks if b.first_slope is None else b.first_slope for b in blocks)
        )
        self.readout = np.zeros((len(names), size))
        first = 0
        for owners, block in owned:
            last = first + len(block.transition)
            self.readout[[names.index(name) for name in owners], first:last] = block.readout
            for template, owner, column in block.flat_states:
                self.flat_states[template.format(owners[owner])] = np.pad(
                    column, (first, size - last)
                )
            for kind, patterns in block.unknown.items():
                self.orders[kind][owners[0]] = len(patterns)
                self.patterns[kind] += [np.pad(m, (first, size - last)) for m in patterns]
            first = last
