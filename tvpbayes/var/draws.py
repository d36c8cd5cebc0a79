"""Joint draws of a VAR. The equations' posteriors are independent, so their draws simply pair."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from tvpbayes.core.posterior import Posterior
from tvpbayes.data.design.equations import Equations
from tvpbayes.kernels.compiling import Array
from tvpbayes.parallel.batches import batches, generator
from tvpbayes.parameters.space import Draws
from tvpbayes.results import mixtures
from tvpbayes.results.ensemble import FORECASTS, PATHS
from tvpbayes.var.algebra import System, constants
from tvpbayes.var.ends import End, joined

# Paths are drawn for as many draws as have this many numbers in them, and for at least so many.
_NUMBERS = 25_000_000
_LEAST = 1000
# They are kept for later calls, unless they have more than this.
_KEPT = 40_000_000
# Each draw goes with several of the drift and scales to come, to make this many futures.
_FUTURES = 4000


class JointDraws:
    """`total` draws of each equation's parameters, of which `len(self)` get paths."""

    def __init__(
        self, rows: Equations, posteriors: Sequence[Posterior], draws: Sequence[Draws], seed: int
    ) -> None:
        self.rows = rows
        self.posteriors = posteriors
        self.seed = seed
        self.size = sum(x.X.size for x in rows.designs)
        self.total = min(map(len, draws))
        count = min(self.total, max(_NUMBERS // self.size, _LEAST))
        self.draws = [mixtures.thin(x, count) for x in draws]
        self._paths: dict[int, list[Array]] = {}

    def __len__(self) -> int:
        return len(self.draws[0])

    def map(
        self, reduce: Callable[[System], Sequence[Array]], at: Any = slice(None), every: int = 1
    ) -> list[Array]:
        """The arrays that `reduce` makes of systems shaped (draws, dates), joined over batches.

        `at` has positions among the observed rows. Every call sees the same draws.
        """
        at = np.arange(len(self.rows.design.time))[self.rows.rows][at]

        def work(part: slice) -> Sequence[Array]:
            paths = self._paths.get(part.start)
            if paths is None:
                paths = [
                    x.predictor.draw_paths(
                        own.take(part), generator(self.seed, PATHS, i, part.start)
                    )
                    for i, (x, own) in enumerate(zip(self.posteriors, self.draws, strict=True))
                ]
                if len(self) * self.size <= _KEPT:
                    self._paths[part.start] = paths
            sd = np.stack([_shock_sd(own.take(part), at)[::every] for own in self.draws], axis=-1)
            with np.errstate(all="ignore"):
                return reduce(System.of(self.rows.variables, [x[::every, at] for x in paths], sd))

        return joined(work, batches(len(self), self.size // len(self.draws)))

    def at(self, positions: Sequence[int]) -> System:
        """Shaped (draws, dates)."""
        return System(*self.map(lambda system: system, list(positions)))

    @cached_property
    def _ends(self) -> list[End]:
        pairs = enumerate(zip(self.posteriors, self.draws, strict=True))
        return [End.of(x.likelihood, own, self.seed, i) for i, (x, own) in pairs]

    def map_futures(
        self,
        reduce: Callable[[System, Array, np.random.Generator], Sequence[Array]],
        exog: Array,
        seed: int,
        numbers: int = 0,
        times: int = 1,
    ) -> list[Array]:
        """Reduce the systems of the periods of `exog`, with their drift and scales to come.

        `reduce` gets systems shaped (futures, steps), their constants, and a generator. It holds
        so many `numbers` for each future. Given the systems, the shocks are normal. Each draw has
        equally many futures, one after another, and `times` multiplies their number.
        """
        variables = self.rows.variables
        steps = len(exog)
        ends = self._ends
        repeats = times * -(-max(_FUTURES, self.total) // len(self))

        def work(part: slice) -> Sequence[Array]:
            rng = generator(seed, FORECASTS, part.start)
            draw = np.arange(part.start, part.stop)
            betas, sds = zip(*(x.carry_on(draw // repeats, steps, rng) for x in ends), strict=True)
            system = System.of(variables, betas, np.stack(sds, axis=-1))
            with np.errstate(all="ignore"):
                return reduce(system, constants(variables, betas, exog), rng)

        each = numbers + steps * self.size // len(self.rows.design.time) + ends[-1].root[0].size
        return joined(work, batches(len(self) * repeats, each))


def _shock_sd(draws: Draws, at: Array) -> Array:
    """Give a shock's sd, with the variance that Student t tails add: (D, dates)."""
    variance = np.ones((len(draws), len(at)))
    h = draws.values.get("log_variance")
    if h is not None:
        variance = np.exp(h[:, at])
    nu = draws.values.get("nu")
    if nu is not None:
        variance = variance * (nu / (nu - 2))[:, None]
    return draws.sigma[:, None] * np.sqrt(variance)
