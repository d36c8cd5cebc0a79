"""One chain: its start, its tuning and its run."""

from collections.abc import Callable

import numpy as np

from tvpbayes.inference.gibbs.problem import prior_quantiles
from tvpbayes.kernels.gibbs.collapsed import EXTRA_STEPS, Tuning
from tvpbayes.kernels.gibbs.problem import ABSENT, Chain, Problem
from tvpbayes.kernels.gibbs.sweeps import Record, advance

# The share of the tuning in each window, and the rate at which steps are learnt in it.
_WINDOWS = ((0.15, 0.3), (0.2, 0.15), (0.25, 0.08), (0.4, 0.04))
# The same for a chain that starts from an earlier fit, which is nearly tuned.
_RESUMED = ((1.0, 0.15),)
_LEAST_DRAWS_OF_OPTION = 20
# Rows times sweeps times coefficients between two looks at the progress bar and at Ctrl-C.
_CHUNK = 100_000


def new_record(problem: Problem, count: int) -> Record:
    at, shape, periods = problem.coordinates, problem.options.kind.shape, problem.squares.shape[1]
    choice, date = np.zeros((2, count, shape[0]), dtype=np.int64)
    h, lam = (np.empty((count, periods * (i >= 0))) for i in (at.vol_sd, at.nu))
    point, sigma = np.empty((count, len(at.holder))), np.empty(count)
    return Record(point, sigma, choice, date, h, lam, np.zeros((count, *shape)))


class Walker:
    """One chain, from a random start."""

    def __init__(
        self, problem: Problem, rng: np.random.Generator, report: Callable[[int], None]
    ) -> None:
        self.problem, self.rng, self.report = problem, rng, report
        at, kinds, periods = problem.coordinates, problem.options.kind, problem.squares.shape[1]
        size, count = len(at.holder), kinds.shape[1]
        levels = np.array([0.25, 0.5, 0.75])
        low, middle, high = np.reshape(
            [prior_quantiles(at, i, levels) for i in range(size)], (-1, 3)
        ).T
        spread = np.minimum((high - low) / 2, 1.0)
        if at.sigma >= 0 and high[at.sigma] - low[at.sigma] > 10:  # its prior says nothing
            middle[at.sigma] = 0.0
        self.chain = Chain(
            point=middle + spread * rng.uniform(-1, 1, size),
            choice=rng.integers((kinds != ABSENT).sum(axis=1)),
            date=rng.integers(*problem.options.dates.T),
            log_variance=np.zeros(periods),
            tail_scale=np.ones(periods),
            variance=np.ones(periods),
            fit=np.zeros(3),
        )
        proposals = np.tile(np.array([middle, (high - low) / 2])[:, None], (2, 1, count, 1))
        steps = np.tile(np.r_[spread, np.full(EXTRA_STEPS, 0.5)][:, None], count)
        # The sum of each date's probabilities, over so many sweeps.
        self.dates, self.sweeps = np.zeros((len(kinds), periods)), 0
        self.tuning = Tuning(steps, proposals, np.zeros((4, count, size)), np.zeros(1))
        self.windows: tuple[tuple[float, float], ...] = _WINDOWS

    def take_up(self, earlier: Record, draw: int) -> None:
        """Start at one of the `earlier` draws, with steps and proposals that suit them all."""
        at, chain, tuning = self.problem.coordinates, self.chain, self.tuning
        for i, owner in enumerate(at.holder):
            chosen = earlier.choice[:, owner] * (owner >= 0)
            usable = at.used[chosen, i] & (np.abs(earlier.point[:, i]) < at.grid[-1])
            if usable[draw]:
                chain.point[i] = earlier.point[draw, i]
            for option in range(len(at.used)):
                own = earlier.point[usable & (chosen == option), i]
                if len(own) >= _LEAST_DRAWS_OF_OPTION and np.ptp(own):
                    tuning.steps[i, option] = 1.5 * own.std()
                    tuning.proposals[0, :, option, i] = own.mean(), 0.7 * own.std()
        chain.choice[:], chain.date[:] = earlier.choice[draw], earlier.date[draw]
        if at.vol_sd >= 0:
            chain.log_variance[:] = earlier.log_variance[draw]
        if at.nu >= 0:
            chain.tail_scale[:] = earlier.tail_scale[draw]
        chain.variance[:] = np.exp(chain.log_variance) * chain.tail_scale
        self.windows = _RESUMED

    def fill(self, record: Record, sweeps: int) -> None:
        rows, dates = self.problem.rows, self.dates
        self.sweeps += len(record.sigma) * sweeps
        chunk = max(1, _CHUNK // (dates.size * max(sweeps, 1)))
        for first in range(0, len(record.sigma), chunk):
            part = Record(*(x[first : first + chunk] for x in record))
            advance(
                rows.width, self.problem, self.chain, self.tuning, sweeps, part, dates, self.rng
            )
            self.report(len(part.sigma) * sweeps)

    def tune(self, sweeps: int) -> None:
        """Learn the steps, and fit each option's proposal to its candidates, window by window."""
        _, proposals, moments, rate = self.tuning
        for index, (share, rate[0]) in enumerate(self.windows):
            for count in np.diff(np.r_[0 : round(share * sweeps) : 25, round(share * sweeps)]):
                self.fill(new_record(self.problem, 1), int(count))
            weight, squared_weight, total, squares = moments
            with np.errstate(all="ignore"):
                mean, effective = total / weight, weight**2 / squared_weight
                # A logistic's sd is 1.8 times its scale. Fewer candidates call for a wider one.
                scale = np.sqrt(squares / weight - mean**2) * (0.6 + 2 / effective)
                learnt = (effective > 3) & (scale > 0) & (self.windows is _WINDOWS)
            proposals[0][:, learnt] = mean[learnt], scale[learnt]
            moments *= 0.5 * (index > 0)
        rate[0] = self.dates[:] = self.sweeps = 0
