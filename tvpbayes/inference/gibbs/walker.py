"""One chain: its start, its tuning and its run."""

from collections.abc import Callable
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from tvpbayes.inference.gibbs.proposals import first_tuning, learn, scan_outliers, set_dates
from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.gibbs.curves import Outcomes
from tvpbayes.kernels.gibbs.families import advance_family
from tvpbayes.kernels.gibbs.problem import Chain, Problem
from tvpbayes.kernels.gibbs.sweeps import Plan, Record, advance
from tvpbayes.kernels.gibbs.system import new_system
from tvpbayes.kernels.lanes import LANES

# The share of the tuning in each window, and the rate at which steps are learnt in it.
WINDOWS = ((0.1, 0.3), (0.15, 0.15), (0.25, 0.08), (0.35, 0.08), (0.15, 0.05))
# The same for a chain that starts from an earlier fit, which is nearly tuned.
_RESUMED = ((1.0, 0.08),)
# A family's predictor starts afresh, and has to find its place first.
_RESUMED_FAMILY, _LEAST_FOR_FAMILY = ((0.2, 0.3), (0.8, 0.12)), 100
_MOST_LEARNT_FROM = 500
# With more components in a turn, seven candidates seldom hold a good one.
_GROUP, _FEW = 3, 5
# Rows times sweeps times components between two looks at the progress bar and at Ctrl-C.
_CHUNK = 300_000


def new_record(problem: Problem, count: int, scales: bool = True) -> Record:
    components, options, slots = problem.known_dates.shape

    def periods(present: Any) -> int:
        return problem.periods if scales and present else 0

    return Record(
        point=np.empty((count, len(problem.holder))),
        sigma=np.empty(count),
        choice=np.zeros((count, components), np.int64),
        dates=np.zeros((count, components, slots), np.int64),
        largest=np.zeros((count, components), np.int64),
        log_variance=np.zeros((count, len(problem.target), periods(problem.vol_sd.max() >= 0))),
        tail_scale=np.empty((count, periods(problem.nu >= 0))),
        outlier=np.zeros((count, periods(problem.outlier_rate >= 0))),
        predictor=np.zeros((count, periods(problem.has_family))),
        chances=np.zeros((count, components, options)),
    )


def _plan(problem: Problem) -> Plan:
    """Components with one coordinate and no dates share turns, unless they are a few that drift."""
    count, states = len(problem.weights), np.arange(len(problem.owner))
    held = np.bincount(problem.holder[problem.holder >= 0], minlength=count)
    drifts = np.isin(np.arange(count), problem.owner[problem.active.any(axis=0)])
    shares = (held == 1) & (problem.break_option < 0)
    shares &= ~drifts | (np.sum(shares & drifts) > _FEW)
    alone, dealt = np.flatnonzero(((held > 0) | drifts) & ~shares), np.flatnonzero(shares)
    ends = np.linspace(0, len(dealt), 1 - len(dealt) // -_GROUP).astype(np.int64)
    turns = np.r_[np.arange(len(alone)), len(alone) + ends]
    jumping = np.bincount(
        problem.owner, problem.jumping[problem.break_option[problem.owner], states], count
    )
    scored = (
        (problem.break_option >= 0)
        & (jumping == 1)
        & (problem.weights[np.arange(count), problem.break_option] > 0)
    )
    tally, room = np.zeros((count, problem.periods)), np.zeros(len(problem.holder) + 3, np.int64)
    return Plan(np.r_[alone, dealt], turns, len(alone), scored, tally, room)


class Walker:
    """One chain, from a random start. If it is `bold`, that has the `scan`'s clear jumps."""

    def __init__(
        self,
        problem: Problem,
        outcomes: Outcomes | None,
        scan: tuple[Array, list[list[int]]],
        bold: bool,
        rng: np.random.Generator,
        report: Callable[[int], None],
    ) -> None:
        self.problem, self.rng, self.report = problem, rng, report
        self.tuning, self.plan, self.system = (
            first_tuning(problem),
            _plan(problem),
            new_system(problem),
        )
        self.advance, self.outcomes = advance, deepcopy(outcomes)
        if self.outcomes is not None:
            self.outcomes = self.outcomes._replace(steps=np.arange(2 * len(self.plan.turns) + 2))
            self.problem = problem._replace(y=problem.y.copy())
            self.advance = partial(advance_family, self.outcomes, new_record(problem, 1))
        self.scanned, clear = scan
        set_dates(problem, self.tuning, self.scanned)
        (middle, spread), T = self.tuning.proposals[1, :, 0], problem.periods
        choice = np.array([rng.choice(len(x), p=x) for x in self.tuning.chances])
        choice = np.where([bold and bool(x) for x in clear], problem.break_option, choice)
        dates = problem.known_dates[np.arange(len(choice)), choice]
        for j in np.flatnonzero(choice == problem.break_option):
            own = clear[j] if bold and clear[j] else [rng.integers(*problem.span[j])]
            dates[j, : len(own)] = own
        point = middle + np.minimum(spread, 1) * rng.uniform(-1, 1, len(middle))
        by_process = len(problem.target), T
        self.chain = Chain(
            point=np.tile(point, (LANES, 1)),
            choice=np.tile(choice, (LANES, 1)),
            dates=np.tile(dates, (LANES, 1, 1)),
            largest=np.ones(len(choice), np.int64),
            levels=np.zeros(problem.flat.shape[1]),
            y=problem.y.copy(),
            log_variance=np.zeros(by_process),
            tail_scale=np.ones(by_process),
            variance=np.ones(by_process),
            squares=np.full(by_process, np.nan),
            outlier=np.pad(scan_outliers(problem), (0, len(problem.y) - T)),
            noise=np.zeros(len(problem.y)),
            residual=np.zeros(T),
            log_likelihood=np.zeros(LANES),
            rss=np.zeros(LANES),
            log_weight=np.zeros(LANES),
        )
        self.windows: tuple[tuple[float, float], ...] = WINDOWS

    def take_up(self, earlier: Record, draw: int) -> None:
        """Start at one of the `earlier` draws, with proposals that suit them all."""
        problem, chain, point = self.problem, self.chain, earlier.point[draw]
        self.tuning.steps[:] = self.learn(earlier)
        chain.point[0] = np.where(np.abs(point) < problem.grid[-1], point, chain.point[0])
        chain.choice[0], chain.dates[0] = earlier.choice[draw], earlier.dates[draw]
        self.take_scales(earlier, draw)
        self.windows = _RESUMED if self.outcomes is None else _RESUMED_FAMILY

    def take_scales(self, earlier: Record, draw: int) -> None:
        """Give each row the scales and the outlier that it has in one of the `earlier` draws."""
        chain = self.chain
        if earlier.log_variance.size:
            chain.log_variance[:] = earlier.log_variance[draw]
        if earlier.tail_scale.size:
            chain.tail_scale[0] = earlier.tail_scale[draw]
        if earlier.outlier.size:
            chain.outlier[: self.problem.periods] = earlier.outlier[draw]
        chain.variance[:] = np.exp(chain.log_variance) * chain.tail_scale

    def compile(self) -> None:
        self.fill(new_record(self.problem, 0), 1)

    def learn(self, drawn: Record) -> Array:
        return learn(self.problem, self.tuning, drawn, self.scanned)

    def forget(self) -> None:
        """Leave the sweeps so far out of the tally of break dates."""
        self.plan.tally[:] = 0

    def fill(self, record: Record, thin: int) -> None:
        total, chunk = len(record.sigma) * thin, max(1, _CHUNK // self.plan.tally.size)
        record.chances[:] = 0
        for first in range(0, max(total, 1), chunk):
            end, state = (
                min(first + chunk, total),
                (self.chain, self.system, self.tuning, self.plan),
            )
            self.advance(self.problem, *state, record, first, end, thin, self.rng)
            self.report(end - first)
        record.chances[:] /= thin

    def tune(self, sweeps: int) -> list[Record]:
        """Learn the steps, and fit the proposals to each window's draws. Gives the later ones."""
        sweeps = sweeps if self.outcomes is None else max(sweeps, _LEAST_FOR_FAMILY)
        windows = []
        for index, (share, rate) in enumerate(self.windows, 1):
            self.tuning.rate[0] = rate
            thin = 1 + round(share * sweeps) // _MOST_LEARNT_FROM
            self.fill(drawn := new_record(self.problem, round(share * sweeps) // thin, False), thin)
            windows.append(drawn)
            if 1 < index < len(self.windows) and len(drawn.sigma):
                self.tuning.steps[:] = self.learn(drawn)
        self.tuning.rate[0] = 0
        return windows[2:]
