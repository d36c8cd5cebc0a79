"""The drift's discrete unknowns: each component's option, and the dates of its jumps.

They hold positions from 0. Whatever the chosen option does not use follows its prior.
"""

import math
from typing import Any

import numpy as np

from tvpbayes.core.parts import Part
from tvpbayes.kernels.compiling import Array
from tvpbayes.parameters.algebra import NUMPY, Symbolic
from tvpbayes.parameters.parameter import Latent
from tvpbayes.parameters.transforms import Values
from tvpbayes.series.likelihood.layout import Component, Layout

_MOST_TRIES = 10_000


class Choices(Part):
    """The latent structures and dates. The first `jump_count` of `jump_at` are in use.

    `break_at` then only reports that of the largest.

    A sum whose parts are `gated` has a switch, `may_move`. If that is on, the parts follow their
    own weights. Otherwise they are all constant.

    The prior is cut to the draws in which at most `most_present` candidates are present.
    """

    def __init__(self, layout: Layout, periods: int, most_present: int) -> None:
        self.most_present = most_present
        self.layout = layout
        self.periods = periods
        breaking = list(layout.breaking)
        self.most = max((x.most for x in layout.breaking.values()), default=0)
        # The components that share weights, by the name of those weights.
        self.pools: dict[str, list[Component]] = {}
        found = []
        for count, pool in enumerate(sorted({x.pool for x in layout.components} - {-1})):
            name = f"structure_weights_{count + 1}".removesuffix("_1")
            members = self.pools[name] = [x for x in layout.components if x.pool == pool]
            found.append(Latent(name, {f"{name}_option": np.arange(len(members[0].blocks))}))
        # The gated components, by their term.
        self.sums: dict[str, list[Component]] = {}
        for component in layout.choices.values():
            if component.gated:
                self.sums.setdefault(component.terms[0], []).append(component)
        if self.sums:
            found.append(Latent("may_move", {"sum": list(self.sums)}))
        if layout.choices:
            options = tuple(tuple(x.labels) for x in layout.choices.values())
            axes = {"choice": list(layout.choices)}
            found.append(Latent("structure", axes, options=options, discrete=True))
        if breaking:
            found.append(Latent("break_at", {"breaking": breaking}, discrete=True))
        if self.most > 1:
            found.append(Latent("jump_count", {"breaking": breaking}, discrete=True))
            found.append(Latent("jump_at", {"breaking": breaking, "jump": np.arange(self.most)}))
        self.unknowns = found

    def _priors(self) -> dict[str, Array]:
        """The probabilities of each count and date, along a last axis."""
        breaking = self.layout.breaking.values()
        counts = np.arange(self.most + 1)
        dates = np.array([np.isin(np.arange(self.periods), x.span) / len(x.span) for x in breaking])
        if self.most < 2:
            return {"break_at": dates} if self.most else {}
        weights = np.array([0.5**counts * (counts > 0) * (counts <= x.most) for x in breaking])
        slots = np.repeat(dates[:, None], self.most, axis=1)
        return {"jump_count": weights / weights.sum(axis=1, keepdims=True), "jump_at": slots}

    def chance_of_no_part(self, term: str) -> float:
        """Give the probability that a sum's parts are all constant, when its switch is on."""
        return math.prod(x.weights[x.still] / sum(x.weights) for x in self.sums[term])

    def switch_chances(self) -> Array:
        """Give the probability of each `may_move` that leaves its sum constant half of the time."""
        none = np.array([self.chance_of_no_part(term) for term in self.sums])
        return 0.5 / np.maximum(1 - none, 0.5)

    def _option_chances(self, pools: dict[int, Any], switches: Any) -> list[Any]:
        """List each choice's probabilities, given the pools' weights and the sums' switches."""
        rows = []
        for component in self.layout.choices.values():
            chances = pools.get(
                component.pool, np.divide(component.weights, sum(component.weights))
            )
            if component.gated:
                on = switches[..., list(self.sums).index(component.terms[0]), None]
                chances = on * chances + (1 - on) * np.eye(len(component.weights))[component.still]
            rows.append(chances)
        return rows

    def add_latents(self, values: Values) -> Values:
        import pymc as pm

        priors: dict[str, Any] = self._priors()
        pools = {
            members[0].pool: pm.Dirichlet(name, np.array(members[0].weights), dims=f"{name}_option")
            for name, members in self.pools.items()
        }
        switches = None
        if self.sums:
            switches = pm.Bernoulli("may_move", self.switch_chances(), dims="sum")
        rows = []
        choices = self.layout.choices.values()
        for component, chances in zip(choices, self._option_chances(pools, switches), strict=True):
            padding = np.zeros(len(self.layout.active) - len(component.weights))
            rows.append(pm.math.concatenate([chances, padding]))
        if rows:
            priors = {"structure": pm.math.stack(rows)} | priors
        axes = {x.name: tuple(x.axes) for x in self.unknowns if isinstance(x, Latent)}
        latents = {name: pm.Categorical(name, p, dims=axes[name]) for name, p in priors.items()}
        if len(self.layout.candidates) > self.most_present and "structure" in latents:
            count = self.layout.presence(latents, Symbolic()).sum()
            pm.Potential("few_present", pm.math.switch(count > self.most_present, -np.inf, 0.0))
        return latents

    def draw_latents(self, count: int, values: Values, rng: np.random.Generator) -> Values:
        drawn = self.draw_options(count, rng)
        for _ in range(_MOST_TRIES):
            too_many = np.zeros(count, dtype=bool)
            too_many |= self.layout.presence(drawn, NUMPY).sum(axis=-1) > self.most_present
            if not too_many.any():
                return drawn | self.draw_dates(count, rng)
            for name, again in self.draw_options(int(too_many.sum()), rng).items():
                drawn[name][too_many] = again
        raise ValueError(
            f"the prior nearly always has over {self.most_present} candidates present, which is "
            "the limit; give Absent() more weight"
        )

    def draw_options(self, count: int, rng: np.random.Generator) -> Values:
        """Draw the structures from their prior, before that is cut."""
        pools = {x[0].pool: rng.dirichlet(x[0].weights, count) for x in self.pools.values()}
        switches = 1 * (rng.random((count, len(self.sums))) < self.switch_chances())
        chosen = [_draw(x, count, rng) for x in self._option_chances(pools, switches)]
        return {"structure": np.transpose(chosen), "may_move": switches}

    def draw_dates(self, count: int, rng: np.random.Generator) -> Values:
        """Draw the counts and the dates of jumps from their prior."""
        drawn = {}
        for name, chances in self._priors().items():
            each = [_draw(row, count, rng) for row in chances.reshape(-1, chances.shape[-1])]
            drawn[name] = np.transpose(each).reshape(count, *chances.shape[:-1])
        return drawn

    def draw_switches(self, structure: Array, rng: np.random.Generator) -> Array:
        """Draw `may_move` given the options, (D, choices). Any part that moves has it on."""
        names = list(self.layout.choices)
        switches = np.empty((len(structure), len(self.sums)), dtype=int)
        for at, (term, before) in enumerate(zip(self.sums, self.switch_chances(), strict=True)):
            moves = [structure[:, names.index(x.name)] != x.still for x in self.sums[term]]
            idle = before * self.chance_of_no_part(term)
            on_anyway = rng.random(len(structure)) < idle / (idle + 1 - before)
            switches[:, at] = np.any(moves, axis=0) | on_anyway
        return switches


def _draw(chances: Any, count: int, rng: np.random.Generator) -> Array:
    """Draw so many positions, by the `chances` along a last axis."""
    below = np.cumsum(chances, axis=-1)
    return (rng.random((count, 1)) * below[..., -1:] > below).sum(axis=-1)
