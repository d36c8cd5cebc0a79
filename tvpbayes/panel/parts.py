"""The parts that only a panel has: a scale for each unit, and a choice for each slope."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from tvpbayes.core.parts import Part
from tvpbayes.data.design import Design
from tvpbayes.data.timeline.calendar import coordinate
from tvpbayes.kernels.compiling import Array
from tvpbayes.parameters.algebra import Algebra
from tvpbayes.parameters.parameter import POSITIVE, Latent, Parameter
from tvpbayes.parameters.priors import Prior
from tvpbayes.parameters.transforms import Link, Values
from tvpbayes.series.likelihood.error_parts import ErrorPart

OPTIONS = "common", "differs", "drifts", "both"
# The bit of an option's position that switches each size on.
BITS = {"unit_sd": 1, "common_sd": 2}


class _FromScores(Link):
    def forward(self, base: Any, earlier: Values, xp: Algebra) -> Any:
        return xp.exp(earlier["noise_spread"][..., None] * base)

    def inverse(self, value: Array, earlier: Values) -> Array:
        return np.log(value) / earlier["noise_spread"][:, None]


class UnitScales(ErrorPart):
    """`noise_scale`, which multiplies a unit's errors: also those before the first period."""

    compiled = ("noise_spread",)

    def __init__(self, design: Design) -> None:
        assert design.units is not None
        self.count = len(design.units)
        units = {"unit": coordinate(design.units)}
        self.unknowns = [
            Parameter("noise_spread", Prior("HalfNormal", sigma=1), POSITIVE),
            Latent("noise_scale", units, "noise_shock", _FromScores()),
        ]

    def add_latents(self, values: Values) -> Values:
        import pymc as pm

        return {"noise_shock": pm.Normal("noise_shock", dims="unit")}

    def draw_latents(self, count: int, values: Values, rng: np.random.Generator) -> Values:
        return {"noise_shock": rng.standard_normal((count, self.count))}


@dataclass(frozen=True, eq=False)
class IfChosen(Link):
    """Zero where the structure leaves the size out. `off` is (choices, options, elements)."""

    link: Link
    off: Array

    def mask(self, earlier: Values, xp: Algebra) -> Any:
        if "structure" not in earlier:
            return 1.0
        taken = xp.equal(earlier["structure"][..., None], np.arange(len(OPTIONS)))
        return 1 - (taken[..., None] * self.off).sum(axis=(-3, -2))

    def forward(self, base: Any, earlier: Values, xp: Algebra) -> Any:
        return self.mask(earlier, xp) * self.link.forward(base, earlier, xp)

    def inverse(self, value: Array, earlier: Values) -> Array:
        return self.link.inverse(value, earlier)


class SlopeChoices(Part):
    """Which of `OPTIONS` each slope has. It is common with probability 1/2.

    `sizes` has the coefficients that each name in `BITS` is offered to.
    """

    def __init__(self, slopes: Sequence[str], sizes: Mapping[str, Sequence[str]]) -> None:
        offered = {x: sum(bit for size, bit in BITS.items() if x in sizes[size]) for x in slopes}
        self.names = [x for x in slopes if offered[x]]
        options = np.arange(len(OPTIONS))
        others = np.array([(options > 0) & (options & ~offered[x] == 0) for x in self.names])
        others = others.reshape(-1, len(OPTIONS))
        self.weights = (others / others.sum(axis=1, keepdims=True) + (options == 0)) / 2
        self._off = {
            size: 1.0 * (options & bit == 0)[:, None] * self._same(sizes[size])[:, None]
            for size, bit in BITS.items()
        }
        if self.names:
            axes = {"choice": self.names}
            each = (OPTIONS,) * len(self.names)
            self.unknowns = [Latent("structure", axes, options=each, discrete=True)]

    def _same(self, others: Sequence[str]) -> Array:
        pairs = [x == other for x in self.names for other in others]
        return np.reshape(pairs, (len(self.names), len(others)))

    def switched(self, size: str, link: Link) -> IfChosen:
        return IfChosen(link, self._off[size])

    def masked(self, values: Values, xp: Algebra) -> Values:
        """A size that has a prior of its own skips its link."""
        if "structure" not in values:
            return values
        sizes = (size for size in BITS if size in values)
        return values | {x: self.switched(x, Link()).forward(values[x], values, xp) for x in sizes}

    def add_latents(self, values: Values) -> Values:
        import pymc as pm

        if not self.names:
            return {}
        return {"structure": pm.Categorical("structure", self.weights, dims="choice")}

    def draw_latents(self, count: int, values: Values, rng: np.random.Generator) -> Values:
        each = [rng.choice(len(OPTIONS), count, p=weights) for weights in self.weights]
        return {"structure": np.transpose(each)} if each else {}
