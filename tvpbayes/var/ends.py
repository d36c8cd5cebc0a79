"""Where each draw of an equation stands at the end of the sample, and how it goes on from there."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from tvpbayes.core.likelihood import Likelihood
from tvpbayes.data.design.variables import Variables
from tvpbayes.kernels.compiling import Array, standard_copy
from tvpbayes.kernels.covariance import square_root
from tvpbayes.kernels.series import simulation
from tvpbayes.parallel.batches import batches, generator, in_threads
from tvpbayes.parameters.space import Draws
from tvpbayes.series.likelihood.sarris import SarrisLikelihood
from tvpbayes.var.algebra import System

_ENDS = 6  # a stream of the seed, after those of `ensemble` and `responses`


def joined(work: Callable[[slice], Sequence[Array]], parts: list[slice]) -> list[Array]:
    """Join each of the arrays that `work` makes, over all batches."""
    return [np.concatenate(x) for x in zip(*in_threads(work, parts), strict=True)]


def error_ar_of(draws: Draws) -> Array:
    """Give the AR coefficients of an equation's errors: (D, q), where q may be zero."""
    if "error_ar" not in draws.values:
        return np.empty((len(draws), 0))
    return draws.values["error_ar"].reshape(len(draws), -1)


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
    errors: Array  # of the last q periods, the oldest first: (D, q)

    @classmethod
    def of(cls, likelihood: Likelihood, draws: Draws, seed: int, equation: int) -> "End":
        assert isinstance(likelihood, SarrisLikelihood)
        k, s = likelihood.readout.shape
        periods = len(likelihood.design.time)
        order = error_ar_of(draws).shape[1]

        def work(part: slice) -> Sequence[Array]:
            batch = draws.take(part)
            rng = generator(seed, _ENDS, equation, part.start)
            rows, systems = likelihood.stacked(batch, 1)
            sigma = standard_copy(batch.sigma)
            normals = rng.standard_normal((len(batch), len(rows.y), s + 1))
            drawn = simulation.posterior_paths(rows, systems, sigma, normals, np.eye(s + k))
            last = drawn[:, periods - 1]
            errors = drawn[:, periods - order : periods, :s] @ likelihood.error_loading
            root = sigma[:, None, None] * np.array([square_root(x) for x in systems.shock])
            if systems.scales.size:
                root *= systems.scales[:, periods, :, None]
            levels = last[:, s:] + likelihood.centre
            return last[:, :s].copy(), levels, systems.transition, root, errors

        state, levels, transition, root, errors = joined(
            work, batches(len(draws), likelihood.path_size)
        )
        by_row = {"log_variance", "tail_scale"}
        values = {name: x[:, -1:] if name in by_row else x for name, x in draws.values.items()}
        return cls(
            likelihood=likelihood,
            draws=Draws(values, draws.sigma),
            state=state,
            levels=levels,
            transition=transition,
            root=root,
            errors=errors,
        )

    def take(self, chosen: Array) -> "End":
        return self._replace(
            draws=self.draws.take(chosen),
            state=self.state[chosen],
            levels=self.levels[chosen],
            transition=self.transition[chosen],
            root=self.root[chosen],
            errors=self.errors[chosen],
        )

    def coefficients(self, state: Array) -> Array:
        return self.levels + state @ self.likelihood.readout.T

    def draw_next(self, state: Array, rng: np.random.Generator) -> Array:
        if self.transition.size:
            state = np.einsum("dij,dj->di", self.transition, state)
        return state + np.einsum("dij,dj->di", self.root, rng.standard_normal(state.shape))

    def draw_sds(self, steps: int, rng: np.random.Generator) -> Array:
        """Draw the sds of the shocks to come: (D, steps)."""
        factors = self.likelihood.errors.draw_factors(self.draws, steps, rng)
        return self.draws.sigma[:, None] * np.sqrt(np.ones(steps) if factors is None else factors)


def draw_coefficients(
    ends: Sequence[End], variables: Variables, steps: int, rng: np.random.Generator
) -> list[Array]:
    """Draw each equation's coefficients in the periods to come: (D, steps, k).

    The slopes on the variables take no step that would leave the VAR explosive.
    """
    are_slopes = [
        end.likelihood.readout[1 : variables.present(i).stop].any(axis=0)
        for i, end in enumerate(ends)
    ]
    states = [end.state for end in ends]
    paths = [np.empty((len(end.levels), steps, end.levels.shape[1])) for end in ends]
    for step in range(steps):
        proposed = [end.draw_next(state, rng) for end, state in zip(ends, states, strict=True)]
        changes = [
            (new != old)[:, x] for new, old, x in zip(proposed, states, are_slopes, strict=True)
        ]
        moved = np.flatnonzero(np.hstack(changes).any(axis=1))
        betas = [end.coefficients(state)[moved] for end, state in zip(ends, proposed, strict=True)]
        refused = moved[System.of(variables, betas, np.ones((len(moved), len(ends)))).explosive()]
        for i, end in enumerate(ends):
            held = refused[:, None], np.flatnonzero(are_slopes[i])
            proposed[i][held] = states[i][held]
            paths[i][:, step] = end.coefficients(proposed[i])
        states = proposed
    return paths
