"""One chain: its start, its tuning and its run."""

import math
from copy import deepcopy
from functools import partial
from typing import Any

import numpy as np

from tvpbayes.inference.chains import FROM_WARM_START, Chain, Report, Window
from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.lanes import LANES
from tvpbayes.kernels.series_sweep.curves import Outcomes
from tvpbayes.kernels.series_sweep.families import advance_family
from tvpbayes.kernels.series_sweep.presence import BLOCK
from tvpbayes.kernels.series_sweep.problem import Problem, State
from tvpbayes.kernels.series_sweep.sweeps import Plan, Record, advance
from tvpbayes.kernels.series_sweep.system import new_system
from tvpbayes.series.sweep.proposals import (
    first_tuning,
    learn,
    scan_outliers,
    set_dates,
    share_effort,
)
from tvpbayes.series.sweep.seasons import Held, set_apart

# After a warm start, a family's predictor still starts afresh, and has to find its place first.
_FAMILY_FROM_WARM_START = (Window(share=0.2, rate=0.3), Window(share=0.8, rate=0.12))
_LEAST_TUNE_FOR_FAMILY = 100
# With more components in a turn, seven candidates seldom hold a good one.
_GROUP = 3
_FEW = 5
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


def _plan(problem: Problem, held: Held) -> Plan:
    """Components with one coordinate and no dates share turns, unless they are a few that drift."""
    count = len(problem.weights)
    states = np.arange(len(problem.owner))
    coordinates = np.bincount(problem.holder[problem.holder >= 0], minlength=count)
    drifts = np.isin(np.arange(count), problem.owner[problem.active.any(axis=0)])
    shares = (coordinates == 1) & (problem.break_option < 0) & (problem.absent_option < 0)
    shares[held.components] = False
    shares &= ~drifts | (np.sum(shares & drifts) > _FEW)
    alone = np.flatnonzero(((coordinates > 0) | drifts) & ~shares)
    dealt = np.flatnonzero(shares)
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
    columns = problem.flat.shape[1] + 1
    return Plan(
        order=np.r_[alone, dealt],
        turns=turns,
        alone=len(alone),
        scored=scored,
        tally=np.zeros((count, problem.periods)),
        directions=np.zeros(len(problem.holder) + 3, np.int64),
        candidates=np.arange(len(problem.candidates)),
        products=np.zeros((columns, columns)),
    )


class SeriesChain(Chain):
    """One chain, from a random start. If it is `bold`, that has the `scan`'s clear jumps."""

    def __init__(
        self,
        problem: Problem,
        outcomes: Outcomes | None,
        held: Held,
        scan: tuple[Array, list[list[int]]],
        bold: bool,
        rng: np.random.Generator,
        report: Report,
    ) -> None:
        self.problem = problem
        self.rng = rng
        self.report = report
        self.tuning = first_tuning(problem)
        self.plan = _plan(problem, held)
        self.system = new_system(problem)
        rest, seasons = set_apart(problem, held)
        self.advance = partial(advance, rest, seasons)
        self.outcomes = deepcopy(outcomes)
        if self.outcomes is not None:
            blocks = math.ceil(len(problem.candidates) / BLOCK)
            steps = np.arange(2 * len(self.plan.turns) + 2 + blocks)
            self.outcomes = self.outcomes._replace(steps=steps)
            self.problem = problem._replace(y=problem.y.copy())
            self.advance = partial(advance_family, self.outcomes, new_record(problem, 1))
        self.scanned, clear = scan
        set_dates(problem, self.tuning, self.scanned)
        middle, spread = self.tuning.proposals[1, :, 0]
        T = problem.periods
        choice = np.array([rng.choice(len(x), p=x) for x in self.tuning.chances])
        choice = np.where([bold and bool(x) for x in clear], problem.break_option, choice)
        choice[problem.candidates] = problem.absent_option[problem.candidates]
        dates = problem.known_dates[np.arange(len(choice)), choice]
        for j in np.flatnonzero(choice == problem.break_option):
            own = clear[j] if bold and clear[j] else [rng.integers(*problem.span[j])]
            dates[j, : len(own)] = own
        point = middle + np.minimum(spread, 1) * rng.uniform(-1, 1, len(middle))
        by_process = len(problem.target), T
        self.state = State(
            point=np.tile(point, (LANES, 1)),
            choice=np.tile(choice, (LANES, 1)),
            dates=np.tile(dates, (LANES, 1, 1)),
            largest=np.ones(len(choice), np.int64),
            levels=np.zeros(problem.flat.shape[1] - len(problem.candidates)),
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

    def new_record(self, count: int) -> Record:
        return new_record(self.problem, count, scales=False)

    def start_from(self, earlier: Record, draw: int) -> None:
        self.learn(earlier)
        point = earlier.point[draw]
        is_in_use = np.abs(point) < self.problem.grid[-1]
        self.state.point[0, is_in_use] = point[is_in_use]
        self.state.choice[0] = earlier.choice[draw]
        self.state.dates[0] = earlier.dates[draw]
        self.take_scales(earlier, draw)
        self.windows = FROM_WARM_START if self.outcomes is None else _FAMILY_FROM_WARM_START

    def take_scales(self, earlier: Record, draw: int) -> None:
        """Give each row the scales and the outlier that it has in one of the `earlier` draws."""
        chain = self.state
        if earlier.log_variance.size:
            chain.log_variance[:] = earlier.log_variance[draw]
        if earlier.tail_scale.size:
            chain.tail_scale[0] = earlier.tail_scale[draw]
        if earlier.outlier.size:
            chain.outlier[: self.problem.periods] = earlier.outlier[draw]
        chain.variance[:] = np.exp(chain.log_variance) * chain.tail_scale

    def compile(self) -> None:
        self.fill(new_record(self.problem, 0), 1)

    def fit_proposals(self, drawn: Record) -> None:
        learn(self.problem, self.tuning, drawn, self.scanned)

    def prepare_to_lengthen(self, drawn: Record) -> None:
        self.fit_proposals(drawn)
        share_effort(self.problem, self.tuning, drawn)

    def learn(self, drawn: Record) -> None:
        self.tuning.steps[:] = learn(self.problem, self.tuning, drawn, self.scanned)

    def forget(self) -> None:
        self.plan.tally[:] = 0

    def fill(self, record: Record, thin: int) -> int:
        total = len(record.sigma) * thin
        chunk = max(1, _CHUNK // self.plan.tally.size)
        arguments = self.problem, self.state, self.system, self.tuning, self.plan, record
        record.chances[:] = 0
        for first in range(0, max(total, 1), chunk):
            end = min(first + chunk, total)
            self.advance(*arguments, first, end, thin, self.rng)
            self.report(end - first)
            if self.is_late(end // thin):
                break
        record.chances[:] /= thin
        return end // thin

    def tune(self, sweeps: int, seconds: float = math.inf) -> list[Record]:
        if self.outcomes is not None:
            sweeps = max(sweeps, _LEAST_TUNE_FOR_FAMILY)
        return super().tune(sweeps, seconds)
