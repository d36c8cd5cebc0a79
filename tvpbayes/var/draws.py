"""Joint draws of a VAR. The equations' posteriors are independent, so their draws simply pair."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from tvpbayes.core.posterior import Posterior
from tvpbayes.data.design.equations import Equations
from tvpbayes.kernels.compiling import Array
from tvpbayes.parallel.batches import batches, generator, in_threads
from tvpbayes.parameters.space import Draws
from tvpbayes.results import mixtures
from tvpbayes.results.ensemble import FORECASTS, PATHS
from tvpbayes.results.words import SURE
from tvpbayes.var.algebra import System, constants, without_memory
from tvpbayes.var.ends import End, draw_coefficients, error_ar_of, joined

# Paths are drawn for as many draws as have this many numbers in them, and for at least so many.
_NUMBERS = 25_000_000
_LEAST = 1000
# They are kept for later calls, unless they have more than this.
_KEPT = 40_000_000
# Each draw goes with several of the drift and scales to come, to make this many futures.
_FUTURES = 4000
# Futures go step by step, so their batches are larger than usual by this factor.
_ROOM = 8


class Batch(NamedTuple):
    """Some of the draws, on the whole calendar."""

    betas: list[Array]  # of each equation, (D, T, k)
    sd: Array  # of the shocks, (D, T, n)
    error_ar: Array  # (D, n, q)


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

    def _batch(self, part: slice) -> Batch:
        """Give some draws with their paths. Every call sees the same ones."""
        draws = [x.take(part) for x in self.draws]
        paths = self._paths.get(part.start)
        if paths is None:
            paths = []
            for i, posterior in enumerate(self.posteriors):
                rng = generator(self.seed, PATHS, i, part.start)
                paths.append(posterior.predictor.draw_paths(draws[i], rng))
            if len(self) * self.size <= _KEPT:
                self._paths[part.start] = paths
        periods = len(self.rows.design.time)
        return Batch(
            betas=paths,
            sd=np.stack([_shock_sd(x, periods) for x in draws], axis=-1),
            error_ar=np.stack([error_ar_of(x) for x in draws], axis=1),
        )

    def map_batches(self, reduce: Callable[[Batch], Any]) -> list[Any]:
        """Give what `reduce` makes of each batch of draws."""

        def work(part: slice) -> Any:
            batch = self._batch(part)
            with np.errstate(all="ignore"):
                return reduce(batch)

        return list(in_threads(work, batches(len(self), self.size // len(self.draws))))

    def map(
        self, reduce: Callable[[System], Any], at: Any = slice(None), every: int = 1
    ) -> list[Any]:
        """Give what `reduce` makes of each batch's systems, which are shaped (draws, dates).

        `at` has positions in `rows.time`, and each system holds the coefficients of its date.
        """
        at = np.arange(len(self.rows.design.time))[self.rows.rows][at]

        def of_systems(batch: Batch) -> Any:
            betas = [x[::every, at] for x in batch.betas]
            error_ar = batch.error_ar[::every, None]
            system = System.of(self.rows.variables, betas, batch.sd[::every, at], error_ar)
            return reduce(system.summing(self.rows.spans))

        return self.map_batches(of_systems)

    def at(self, positions: Sequence[int]) -> System:
        """Give the systems of all draws at some dates, shaped (draws, dates)."""
        return System.joined(self.map(lambda system: system, list(positions)))

    @cached_property
    def _ends(self) -> list[End]:
        pairs = enumerate(zip(self.posteriors, self.draws, strict=True))
        return [End.of(x.likelihood, own, self.seed, i) for i, (x, own) in pairs]

    @cached_property
    def carried_on(self) -> Array:
        """The draws that forecasts use: those that are stable at the end of the sample.

        If the data are sure that the VAR is explosive, it is all of them.
        """
        betas = [end.coefficients(end.state) for end in self._ends]
        system = System.of(self.rows.variables, betas, np.ones((len(self), len(betas))))
        is_explosive = system.explosive()
        if is_explosive.mean() > SURE:
            return np.arange(len(self))
        return np.flatnonzero(~is_explosive)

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
        so many `numbers` for each future. Given the systems, the shocks are normal. Each draw that
        is `carried_on` has equally many futures, one after another, and `times` multiplies them.
        """
        variables = self.rows.variables
        steps = len(exog)
        ends = self._ends
        repeats = times * math.ceil(max(_FUTURES, self.total) / len(self.carried_on))
        sources = self.carried_on.repeat(repeats)

        def work(part: slice) -> Sequence[Array]:
            rng = generator(seed, FORECASTS, part.start)
            chosen = [end.take(sources[part]) for end in ends]
            betas = draw_coefficients(chosen, variables, steps, rng)
            sd = np.stack([end.draw_sds(steps, rng) for end in chosen], axis=-1)
            error_ar = np.stack([error_ar_of(end.draws) for end in chosen], axis=1)
            errors = np.stack([end.errors for end in chosen], axis=-1)
            system = System.of(variables, betas, sd, error_ar[:, None], in_sequence=True)
            pushes = without_memory(constants(variables, betas, exog), error_ar, -errors)
            with np.errstate(all="ignore"):
                return reduce(system.summing(self.rows.spans), pushes, rng)

        n = len(ends)
        width = n * max(variables.lags + ends[0].errors.shape[1], *self.rows.spans)
        each = numbers + steps * n * (width + n) + width**2 + ends[-1].root[0].size
        return joined(work, batches(len(sources), each // _ROOM))


def _shock_sd(draws: Draws, periods: int) -> Array:
    """Give a shock's sd, with the variance that Student t tails add: (D, periods)."""
    variance = np.ones((len(draws), periods))
    if "log_variance" in draws.values:
        variance = np.exp(draws.values["log_variance"])
    nu = draws.values.get("nu")
    if nu is not None:
        variance = variance * (nu / (nu - 2))[:, None]
    return draws.sigma[:, None] * np.sqrt(variance)
