"""The drift's discrete unknowns: each component's option, and the dates of its jumps.

They hold positions from 0. Whatever the chosen option does not use follows its prior.
"""

from typing import Any

import numpy as np

from tvpbayes.kernels.compiling import Array
from tvpbayes.likelihoods.layout import Component, Layout
from tvpbayes.likelihoods.parts import Part
from tvpbayes.parameters.parameter import Latent
from tvpbayes.parameters.transforms import Values


class Choices(Part):
    """With several jumps, `jump_at` has the dates of the first `jump_count`.

    `break_at` then only reports that of the largest.
    """

    def __init__(self, layout: Layout, periods: int) -> None:
        self.layout, self.periods, undated = layout, periods, list(layout.undated)
        self.most = max((x.most for x in layout.undated.values()), default=0)
        # The components that share weights, by the name of those weights.
        self.pools: dict[str, list[Component]] = {}
        found = []
        for count, pool in enumerate(sorted({x.pool for x in layout.components} - {-1})):
            name = f"structure_weights_{count + 1}".removesuffix("_1")
            members = self.pools[name] = [x for x in layout.components if x.pool == pool]
            found.append(Latent(name, {f"{name}_option": np.arange(len(members[0].blocks))}))
        if layout.choices:
            options = tuple(tuple(x.labels) for x in layout.choices.values())
            axes = {"choice": list(layout.choices)}
            found.append(Latent("structure", axes, options=options, discrete=True))
        if undated:
            found.append(Latent("break_at", {"breaking": undated}, discrete=True))
        if self.most > 1:
            found.append(Latent("jump_count", {"breaking": undated}, discrete=True))
            found.append(Latent("jump_at", {"breaking": undated, "jump": np.arange(self.most)}))
        self.unknowns = found

    def _priors(self) -> dict[str, Array]:
        """The probabilities of each count and date, along a last axis."""
        undated, counts = self.layout.undated.values(), np.arange(self.most + 1)
        dates = np.array([np.isin(np.arange(self.periods), x.span) / len(x.span) for x in undated])
        if self.most < 2:
            return {"break_at": dates} if self.most else {}
        weights = np.array([0.5**counts * (counts > 0) * (counts <= x.most) for x in undated])
        slots = np.repeat(dates[:, None], self.most, axis=1)
        return {"jump_count": weights / weights.sum(axis=1, keepdims=True), "jump_at": slots}

    def add_latents(self, values: Values) -> Values:
        import pymc as pm

        priors: dict[str, Any] = self._priors()
        pools = {
            members[0].pool: pm.Dirichlet(name, np.array(members[0].weights), dims=f"{name}_option")
            for name, members in self.pools.items()
        }
        if rows := [
            [pools.get(x.pool, np.divide(x.weights, sum(x.weights))),
             np.zeros(len(self.layout.active) - len(x.weights))]
            for x in self.layout.choices.values()
        ]:  # fmt: skip
            priors = {"structure": pm.math.stack([pm.math.concatenate(x) for x in rows])} | priors
        axes = {x.name: tuple(x.axes) for x in self.unknowns if isinstance(x, Latent)}
        return {name: pm.Categorical(name, p, dims=axes[name]) for name, p in priors.items()}

    def draw_latents(self, count: int, rng: np.random.Generator) -> Values:
        def draw(chances: Any) -> Array:
            below = np.cumsum(chances, axis=-1)
            return (rng.random((count, 1)) * below[..., -1:] > below).sum(axis=-1)

        pools = {x[0].pool: rng.dirichlet(x[0].weights, count) for x in self.pools.values()}
        chosen = [draw(pools.get(x.pool, x.weights)) for x in self.layout.choices.values()]
        found = {"structure": np.transpose(chosen)}
        for name, p in self._priors().items():
            each = [draw(own) for own in p.reshape(-1, p.shape[-1])]
            found[name] = np.transpose(each).reshape(count, *p.shape[:-1])
        return found
