"""Where each draw of an equation stands at the end of the sample, and how it goes on from there."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tvpbayes.core.likelihood import Likelihood
from tvpbayes.kernels.compiling import Array, standard_copy
from tvpbayes.kernels.covariance import square_root
from tvpbayes.kernels.series import simulation
from tvpbayes.parallel.batches import batches, generator, in_threads
from tvpbayes.parameters.space import Draws
from tvpbayes.series.likelihood.sarris import SarrisLikelihood

_ENDS = 6  # a stream of the seed, after those of `ensemble` and `responses`


def joined(work: Callable[[slice], Sequence[Array]], parts: list[slice]) -> list[Array]:
    """Each of the arrays that `work` makes, over all batches."""
    return [np.concatenate(x) for x in zip(*in_threads(work, parts), strict=True)]


class End(NamedTuple):
    """beta_t = levels + readout alpha_t,    alpha_t = transition alpha_(t-1) + root z_t

    A future then costs no pass over the sample, and a conditional forecast may need very many.
    """

    likelihood: SarrisLikelihood
    draws: Draws  # with only the last of each row's scales
    state: Array  # alpha_T, (D, s)
    levels: Array  # (D, k)
    transition: Array  # (D, s, s), or empty for random walks
    root: Array  # (D, s, s)

    @classmethod
    def of(cls, likelihood: Likelihood, draws: Draws, seed: int, equation: int) -> "End":
        assert isinstance(likelihood, SarrisLikelihood)
        k, s = likelihood.readout.shape
        last = len(likelihood.design.time) - 1

        def work(part: slice) -> Sequence[Array]:
            own = draws.take(part)
            rng = generator(seed, _ENDS, equation, part.start)
            rows, systems = likelihood.stacked(own, 1)
            sigma = standard_copy(own.sigma)
            normals = rng.standard_normal((len(own), len(rows.y), s + 1))
            drawn = simulation.posterior_paths(rows, systems, sigma, normals, np.eye(s + k))[
                :, last
            ]
            root = sigma[:, None, None] * np.array([square_root(x) for x in systems.shock])
            root *= systems.scales[:, last + 1, :, None] if systems.scales.size else 1.0
            return drawn[:, :s].copy(), drawn[:, s:] + likelihood.centre, systems.transition, root

        found = joined(work, batches(len(draws), likelihood.path_size))
        by_row = {"log_variance", "tail_scale"}
        values = {name: x[:, -1:] if name in by_row else x for name, x in draws.values.items()}
        return cls(likelihood, Draws(values, draws.sigma), *found)

    def carry_on(self, chosen: Array, steps: int, rng: np.random.Generator) -> tuple[Array, Array]:
        """A future for each of the `chosen` draws: beta, (N, steps, k), and the shocks' sds."""
        state = self.state[chosen]
        transition = self.transition[chosen]
        states = rng.standard_normal((len(chosen), steps, state.shape[1])) @ self.root[chosen].mT
        for step in range(steps):
            states[:, step] += (transition @ state[..., None])[..., 0] if transition.size else state
            state = states[:, step]
        draws = self.draws.take(chosen)
        factors = self.likelihood.errors.draw_factors(draws, steps, rng)
        sd = draws.sigma[:, None] * np.sqrt(np.ones(steps) if factors is None else factors)
        return self.levels[chosen, None] + states @ self.likelihood.readout.T, sd
