"""Draws from fits in several orders of the variables, for answers that should need no order.

Drift and volatility are independent across the equations as they are written, so each order is a
different prior for the reduced form. Pooling gives each an equal share.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from tvpbayes.data.design.equations import Equations
from tvpbayes.inference.runs import Settings
from tvpbayes.notices import recorded
from tvpbayes.parallel.batches import generator, settle_seed
from tvpbayes.var import running
from tvpbayes.var.algebra import System
from tvpbayes.var.definition import DefinedVAR, VARDefinition
from tvpbayes.var.draws import JointDraws

_ORDERS = 7  # a stream of the seed, after that of `ends`
_MOST_ROTATIONS = 4
# In all orders together, and in each of an order's two chains. So short a run is never lengthened.
_MOST_DRAWS = 2400
_MOST_IN_A_CHAIN = 400
_CHAINS = 2


def orders_to_pool(rows: Equations) -> list[list[int]]:
    """Choose orders that do not depend on the user's. For up to three variables they are all.

    The variables are ranked by persistence, which is free of their names and units. That ranking
    is rotated, and each rotation is also reversed, so every pair comes both ways equally often.
    """
    values = rows.parts[rows.counted]
    lagged = rows.designs[0].X[rows.counted, rows.variables.lagged]
    n = values.shape[1]
    persistence = [np.corrcoef(values[:, i], lagged[:, i])[0, 1] for i in range(n)]
    ranked = np.argsort(persistence)
    rotations = min(n, _MOST_ROTATIONS)
    orders = []
    for rotation in range(rotations):
        rotated = np.roll(ranked, rotation * n // rotations).tolist()
        orders += [order for order in (rotated, rotated[::-1]) if order not in orders]
    return orders


def is_tied_to_its_order(definition: VARDefinition) -> bool:
    """Tell whether `drift` names a present value, which other orders would use otherwise."""
    drift = definition.keywords["drift"]
    if not isinstance(drift, Mapping):
        return False
    last = definition.rows.designs[-1]
    present = last.coefficients[definition.rows.variables.present(len(definition.models) - 1)]
    return not last.recipe.expand(drift, "drift").keys().isdisjoint(present)


class PooledDraws:
    """The draws of short fits in each of `orders_to_pool`, which are made on first use.

    Its systems have the variables in the model's own order. Their shocks are not recursive in it.
    """

    def __init__(self, model: DefinedVAR, settings: Settings, seed: int, cores: int | None) -> None:
        self.rows = model.definition.rows
        self.seed = seed
        self._model = model
        self._cores = min(cores or _CHAINS, _CHAINS)  # more would start processes for each order
        self._orders = orders_to_pool(self.rows)
        in_a_chain = min(settings.total, _MOST_DRAWS) // (_CHAINS * len(self._orders))
        draws = int(np.clip(in_a_chain, 1, _MOST_IN_A_CHAIN))
        self._settings = replace(settings, draws=draws, chains=_CHAINS)

    def __len__(self) -> int:
        return len(self._orders) * self._settings.total

    @cached_property
    def _by_order(self) -> list[JointDraws]:
        by_order = []
        for index, order in enumerate(self._orders):
            seed = settle_seed(generator(self.seed, _ORDERS, index))
            with recorded():  # the model has given its warnings, and no one short run converges
                definition = self._model.in_order(order).definition
                settings = [self._settings] * len(order)
                fits = running.fit_equations(definition, settings, seed, None, self._cores, False)
            draws = [fit.ensemble.draws for fit in fits.values()]
            by_order.append(JointDraws(definition.rows, definition.posteriors, draws, seed))
        return by_order

    def map(
        self, reduce: Callable[[System], Any], at: Any = slice(None), every: int = 1
    ) -> list[Any]:
        """Give what `reduce` makes of each batch's systems, as `JointDraws.map` does."""
        results = []
        for order, draws in zip(self._orders, self._by_order, strict=True):
            back = np.argsort(order)
            results += draws.map(lambda x, back=back: reduce(x.reordered(back)), at, every)  # type: ignore[misc]
        return results

    def at(self, positions: Sequence[int]) -> System:
        """Give the systems of all draws at some dates, shaped (draws, dates)."""
        return System.joined(self.map(lambda system: system, list(positions)))
