"""The chains of a panel: each one's sweeps, and their draws."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from tvpbayes.inference.gibbs.panel_problem import build_problem
from tvpbayes.inference.gibbs.problem import prior_quantiles
from tvpbayes.inference.gibbs.proposals import fitted_proposal
from tvpbayes.inference.gibbs.walker import WINDOWS
from tvpbayes.inference.runs import by_chain
from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.gibbs.problem import extra_steps
from tvpbayes.kernels.gibbs.system import SCRATCH_ROWS
from tvpbayes.kernels.lanes import LANES
from tvpbayes.kernels.panel.columns import begin
from tvpbayes.kernels.panel.paths import signal
from tvpbayes.kernels.panel.posterior import draw_posterior
from tvpbayes.kernels.panel_sweep.likelihood import COMMON, OWN, WHOLE, Rows
from tvpbayes.kernels.panel_sweep.moves import current_dynamics, move, move_scales
from tvpbayes.kernels.panel_sweep.problem import Chain, Problem, Room, Tuning
from tvpbayes.likelihoods.panel import PanelLikelihood
from tvpbayes.parameters.algebra import NUMPY
from tvpbayes.parameters.space import Draws, ParameterSpace
from tvpbayes.parameters.transforms import constrain, unconstrain


class Record(NamedTuple):
    """A row for each draw. The scales have no columns if the model lacks them."""

    point: Array
    choice: Array
    noise_shock: Array
    log_variance: Array
    tail_scale: Array
    chances: Array  # the share of a draw's sweeps in each option, (draws, C, 4)


def _in_use(problem: Problem, choice: Array) -> Array:
    """Whether each coordinate is, in each row of `choice`."""
    always = np.pad(choice, ((0, 0), (0, 1)), constant_values=-1)
    on = (always[:, problem.owner] & problem.bit > 0) | (problem.owner < 0)
    return on[:, problem.holder] | (problem.holder < 0)


class PanelChains:
    """What the sampler asks of a kind of model."""

    def __init__(self, likelihood: PanelLikelihood, space: ParameterSpace) -> None:
        self.likelihood, self.space = likelihood, space
        self.problem = build_problem(likelihood, space)

    def new_record(self, count: int, scales: bool = True) -> Record:
        problem, (N, T) = self.problem, self.likelihood.observed.shape
        sizes = (N, problem.noise_spread), (T, problem.vol_sd[0]), (N * T, problem.nu)
        own = (np.empty((count, size * (i >= 0) * scales)) for size, i in sizes)
        point, choice = np.empty((count, len(problem.holder))), (count, len(problem.weights))
        return Record._make([point, np.zeros(choice, np.int64), *own, np.zeros((*choice, 4))])

    def walker(self, index: int, rng: np.random.Generator, report: Callable[[int], None]) -> Any:
        return _Walker(self, rng, report)

    def draws(self, record: Record, rng: np.random.Generator) -> Draws:
        """What is switched off has no say in the fit, and follows its prior."""
        problem, space, likelihood = self.problem, self.space, self.likelihood
        log_sigma, idle = record.point[:, problem.sigma], ~_in_use(problem, record.choice)
        sizes = np.exp(record.point - problem.relative * log_sigma[:, None])
        point = np.where(problem.is_size, unconstrain(sizes, *problem.limits), record.point)
        for i in np.flatnonzero(idle.any(axis=0)).tolist():
            point[idle[:, i], i] = prior_quantiles(problem, i, rng.random(idle[:, i].sum()))
        found = space.decode(point[:, : space.size])[0] | {"sigma": np.exp(log_sigma)}
        found |= {"noise_shock": record.noise_shock, "log_variance": record.log_variance}
        found["tail_scale"] = record.tail_scale.reshape(len(point), len(problem.counts), -1)
        found["structure"] = record.choice[:, : len(likelihood.choices.names)]
        found["correlated"] = record.choice[:, len(likelihood.choices.names) :].sum(axis=1)
        return Draws(likelihood.choices.masked(space.relative(found), NUMPY), found["sigma"])

    def statistics(self, record: Record, walkers: Sequence[Any]) -> xr.Dataset:
        names, chains = self.likelihood.choices.names, len(walkers)
        coords = {"chain": np.arange(chains), "draw": np.arange(len(record.point) // chains)}
        if not names:
            return xr.Dataset(coords=coords)
        chances = by_chain(record.chances[:, : len(names)], chains, "choice", "option")
        return xr.Dataset({"structure_probability": chances}, coords | {"choice": names})


class _Walker:
    """One chain, from a random start near the least-squares residuals' scales."""

    def __init__(
        self, chains: PanelChains, rng: np.random.Generator, report: Callable[[int], None]
    ) -> None:
        problem, likelihood, panel = chains.problem, chains.likelihood, chains.likelihood.panel
        self.problem, self.rng, self.report = problem, rng, report
        self.new_record, (N, T, k), n = chains.new_record, panel.X.shape, len(problem.holder)
        logs, pooled = np.log(likelihood.noise_guesses), problem.noise_spread >= 0
        log_sigma = logs.mean() if pooled else np.log(likelihood.noise_guess)
        low, middle, high = np.transpose([
            prior_quantiles(problem, i, np.array([0.25, 0.5, 0.75])) for i in range(n)
        ])  # fmt: skip
        with np.errstate(all="ignore"):
            sizes = np.log(constrain(middle, *problem.limits)[0])
        spread, middle = 0.6 * (high - low), np.where(problem.is_size, sizes, middle)
        if spread[problem.sigma] > 6:  # its prior says nothing
            middle[problem.sigma], spread[problem.sigma] = log_sigma, 0.3
        middle = middle + problem.relative * middle[problem.sigma]
        steps = np.r_[np.minimum(spread, 1) / 2, np.full(extra_steps(1), 0.3)]
        self.tuning = Tuning(np.array([middle, spread]), np.tile(steps[:, None], 2), np.zeros(1))
        point = middle + np.minimum(spread, 1) * rng.uniform(-0.5, 0.5, n)
        choice = np.array([rng.choice(len(x), p=x) for x in problem.weights], dtype=np.int64)
        shocks = (logs - log_sigma) / max(logs.std(), 0.5) * pooled
        self.chain = Chain(
            point=np.tile(point, (LANES, 1)),
            choice=np.tile(choice, (2, 1)),
            log_likelihood=np.zeros(1),
            noise_shock=shocks,
            log_variance=np.zeros((1, N * T)),
            tail_scale=np.ones((1, N * T)),
            variance=np.ones((1, N * T)),
            squares=np.zeros((1, N * T)),
            log_weight=np.zeros(LANES),
        )
        self.room = Room(
            row=np.zeros((4, LANES)),
            variance=np.zeros((1, T, LANES)),
            log_variance=np.zeros((T, LANES)),
            scratch=np.zeros((SCRATCH_ROWS, N * T)),
        )
        _, columns, solution = begin(panel, current_dynamics(problem, self.chain))
        intercept = likelihood.pivot.intercept
        self.rows = Rows(
            panel, columns, solution, np.r_[:k, intercept.argmax() if intercept.any() else k],
            np.zeros((k + 1, T, k + 1, T)), np.zeros((k + 1, k + 1, T)), np.zeros((k + 1, k + 1)),
            np.zeros(1), panel if panel.latent else panel._replace(varying=panel.varying[:0]),
            np.zeros((N, T)), np.zeros(N),
        )  # fmt: skip
        self._given = N + panel.group if panel.latent else np.arange(N)
        self._levels = [level for level in (WHOLE, COMMON) if level in problem.level]

    def _sweep(self) -> None:
        problem, chain, rows, rng = self.problem, self.chain, self.rows, self.rng
        for level in self._levels:
            move(problem, chain, rows, self.tuning, level, rng)
        dynamics, panel = current_dynamics(problem, chain), rows.panel
        paths, errors = draw_posterior("linear", panel, dynamics, problem.periods, rng)
        rest = panel.y - signal(panel.X, paths[self._given])
        rows.rest[:] = np.where(np.isnan(panel.y), 0.0, rest)
        move_scales(problem, chain, self.room, self.tuning, dynamics, errors[0], rng)
        move(problem, chain, rows, self.tuning, OWN, rng)

    def forget(self) -> None:
        """Do nothing, since a panel's chain keeps no tally beside its draws."""

    def fill(self, record: Record, thin: int) -> None:
        chain, each = self.chain, np.arange(len(self.problem.weights))
        record.chances[:] = 0
        for d in range(len(record.point)):
            for _ in range(thin):
                self._sweep()
                record.chances[d, each, chain.choice[0]] += 1 / thin
                self.report(1)
            scales = chain.noise_shock, chain.log_variance[0], chain.tail_scale[0]
            now = chain.point[0], chain.choice[0], *scales
            for kept, own in zip(record, now, strict=False):
                kept[d] = own[: kept.shape[1]]

    def compile(self) -> None:
        self._sweep()

    def learn(self, drawn: Record) -> None:
        for i, used in enumerate(_in_use(self.problem, drawn.choice).T):
            if found := fitted_proposal(drawn.point[used, i]):
                self.tuning.proposals[:, i] = found

    def tune(self, sweeps: int) -> list[Record]:
        windows = []
        for index, (share, rate) in enumerate(WINDOWS, 1):
            self.tuning.rate[0] = rate
            self.fill(drawn := self.new_record(round(share * sweeps), False), 1)
            windows.append(drawn)
            if index > 1:
                self.learn(drawn)
        self.tuning.rate[0] = 0
        return windows[2:]
