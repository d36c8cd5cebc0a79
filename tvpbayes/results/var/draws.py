"""Joint draws of a VAR. The equations' posteriors are independent, so their draws simply pair."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tvpbayes.data.design.equations import Equations
from tvpbayes.kernels.compiling import Array, standard_copy
from tvpbayes.kernels.series import simulation
from tvpbayes.likelihoods.posterior import Posterior
from tvpbayes.likelihoods.sarris import SarrisLikelihood
from tvpbayes.parallel.batches import batches, generator, in_threads
from tvpbayes.parameters.space import Draws
from tvpbayes.results import mixtures
from tvpbayes.results.ensemble import FORECASTS, PATHS
from tvpbayes.results.var.algebra import System, constants

# Paths are drawn for as many draws as have this many numbers in them, and for at least so many.
_NUMBERS, _LEAST = 25_000_000, 1000
# They are kept for later calls, unless they have more than this.
_KEPT = 40_000_000
# Each draw of the paths goes with several of the scales to come, to make this many futures.
_FUTURES = 4000


class JointDraws:
    """`total` draws of each equation's parameters, of which `len(self)` get paths."""

    def __init__(
        self, rows: Equations, posteriors: Sequence[Posterior], draws: Sequence[Draws], seed: int
    ) -> None:
        self.rows, self.posteriors, self.seed = rows, posteriors, seed
        self.size, self.total = sum(x.X.size for x in rows.designs), min(map(len, draws))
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
            if (paths := self._paths.get(part.start)) is None:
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

        return _joined(work, batches(len(self), self.size // len(self.draws)))

    def at(self, positions: Sequence[int]) -> System:
        """Shaped (draws, dates)."""
        return System(*self.map(lambda system: system, list(positions)))

    def map_futures(
        self,
        reduce: Callable[[System, Array, np.random.Generator], Sequence[Array]],
        exog: Array,
        seed: int,
        numbers: int = 0,
    ) -> list[Array]:
        """The same for the periods of `exog`, after the sample, with their drift and scales.

        `reduce` gets systems shaped (futures, steps), their constants, and a generator. It holds
        so many `numbers` for each future. Given the systems, the shocks are normal.
        """
        variables, steps = self.rows.variables, len(exog)
        repeats = -(-max(_FUTURES, self.total) // len(self))

        def work(part: slice) -> Sequence[Array]:
            rng, betas, sds = generator(seed, FORECASTS, part.start), [], []
            for posterior, every in zip(self.posteriors, self.draws, strict=True):
                likelihood, own = posterior.likelihood, every.take(part)
                assert isinstance(likelihood, SarrisLikelihood)
                betas.append(_later_paths(likelihood, own, steps, rng).repeat(repeats, axis=0))
                own = own.take(np.arange(len(own)).repeat(repeats))
                factors = likelihood.errors.draw_factors(own, steps, rng)
                sds.append(
                    own.sigma[:, None] * np.sqrt(np.ones(steps) if factors is None else factors)
                )
            system = System.of(variables, betas, np.stack(sds, axis=-1))
            with np.errstate(all="ignore"):
                return reduce(system, constants(variables, betas, exog), rng)

        each = repeats * (numbers + steps * self.size // len(self.rows.design.time))
        return _joined(work, batches(len(self), (self.size + each) // len(self.draws)))


def _joined(work: Callable[[slice], Sequence[Array]], parts: list[slice]) -> list[Array]:
    return [np.concatenate(x) for x in zip(*in_threads(work, parts), strict=True)]


def _shock_sd(draws: Draws, at: Array) -> Array:
    """With the variance that Student t tails add: (D, dates)."""
    variance = np.ones((len(draws), len(at)))
    if (h := draws.values.get("log_variance")) is not None:
        variance = np.exp(h[:, at])
    if (nu := draws.values.get("nu")) is not None:
        variance = variance * (nu / (nu - 2))[:, None]
    return draws.sigma[:, None] * np.sqrt(variance)


def _later_paths(
    likelihood: SarrisLikelihood, draws: Draws, steps: int, rng: np.random.Generator
) -> Array:
    """The coefficients in the `steps` periods after the sample: (D, steps, k)."""
    rows, systems = likelihood.stacked(draws, steps)
    normals = rng.standard_normal((len(draws), len(rows.y), rows.loading.shape[1] + 1))
    readout = standard_copy(np.hstack([likelihood.readout, np.eye(likelihood.levels)]))
    paths = simulation.posterior_paths(rows, systems, standard_copy(draws.sigma), normals, readout)
    return paths[:, len(likelihood.design.time) :][:, :steps] + likelihood.centre
