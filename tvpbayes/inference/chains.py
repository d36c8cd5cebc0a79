"""What the Gibbs sampler asks of a kind of model, and the tuning that all chains share.

A *record* is a named tuple of arrays with a row for each draw, in the coordinates that the kind's
own moves use. Its `point` has the continuous parameters.
"""

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import xarray as xr

from tvpbayes.core.posterior import Posterior
from tvpbayes.parameters.space import Draws

Record: TypeAlias = Any
# Is told how many more sweeps are done, and raises on Ctrl-C.
Report: TypeAlias = Callable[[int], None]


class WarmStart(NamedTuple):
    """An earlier fit to nearly the same rows, from which a new one can start."""

    posterior: Posterior
    draws: Draws


class Window(NamedTuple):
    """A stretch of the tuning."""

    share: float  # of its sweeps
    rate: float  # at which the steps of the random-walk moves are learnt


FROM_RANDOM_START = (
    Window(share=0.1, rate=0.3),
    Window(share=0.15, rate=0.15),
    Window(share=0.25, rate=0.08),
    Window(share=0.35, rate=0.08),
    Window(share=0.15, rate=0.05),
)
# A chain that starts from an earlier fit is nearly tuned.
FROM_WARM_START = (Window(share=1.0, rate=0.08),)
_MOST_LEARNT_FROM = 500
# However late it is, a chain makes the draws that the checks of convergence need.
_LEAST_DRAWS = 4


def first_draws(record: Record, count: int, chains: int = 1) -> Record:
    """Keep the first `count` draws of each of the record's chains."""
    length = len(record.point) // chains
    if count == length:
        return record
    rows = np.add.outer(length * np.arange(chains), np.arange(count)).ravel()
    return record._make(array[rows] for array in record)


class Chain(ABC):
    """One Markov chain.

    Attributes:
        state: Where it stands, with the `log_likelihood` there.
        tuning: Its proposals and steps, with the `rate` at which they are being learnt.
        deadline: The `time.monotonic()` at which it should stop.
    """

    state: Any
    tuning: Any
    windows: Sequence[Window] = FROM_RANDOM_START
    deadline = math.inf

    @abstractmethod
    def new_record(self, count: int) -> Record:
        """Make an empty record for tuning, which has no room for each row's scale."""

    @abstractmethod
    def fill(self, record: Record, thin: int) -> int:
        """Write a draw into `record` after every `thin` sweeps, until `is_late`. Count them."""

    @abstractmethod
    def fit_proposals(self, drawn: Record) -> None:
        """Fit the proposals of the independence moves to these draws."""

    @abstractmethod
    def start_from(self, earlier: Record, draw: int) -> None:
        """Go to one of the `earlier` draws, with proposals and steps that suit them all."""

    @abstractmethod
    def compile(self) -> None:
        """Call each kernel, so that it is compiled before the threads need it."""

    def is_late(self, drawn: int) -> bool:
        """Tell whether to stop filling a record, after so many draws."""
        return drawn >= _LEAST_DRAWS and time.monotonic() > self.deadline

    def learn(self, drawn: Record) -> None:
        """Adapt to the draws of a window of tuning."""
        self.fit_proposals(drawn)

    def prepare_to_lengthen(self, drawn: Record) -> None:
        """Adapt to all chains' draws, which have shown what mixes slowly."""
        self.fit_proposals(drawn)

    def forget(self) -> None:
        """Leave the sweeps so far out of any tally that is kept beside the draws."""
        return None

    def tune(self, sweeps: int, seconds: float = math.inf) -> list[Record]:
        """Adapt to each window's draws in turn. Give the records of all but the first two."""
        records = []
        self.deadline = time.monotonic()
        for index, window in enumerate(self.windows):
            self.tuning.rate[0] = window.rate
            length = round(window.share * sweeps)
            thin = 1 + length // _MOST_LEARNT_FROM
            drawn = self.new_record(length // thin)
            self.deadline += window.share * seconds
            drawn = first_draws(drawn, self.fill(drawn, thin))
            records.append(drawn)
            # The first window is far from the posterior, and the last settles the steps.
            if 0 < index < len(self.windows) - 1 and length:
                self.learn(drawn)
        self.tuning.rate[0] = 0
        return records[2:]


class Chains(ABC):
    """The chains of one posterior. The constructor raises if the sweep cannot sample it."""

    @abstractmethod
    def new_record(self, count: int) -> Record:
        """Make an empty record for so many draws."""

    @abstractmethod
    def new_chain(self, index: int, rng: np.random.Generator, report: Report) -> Chain:
        """Make one chain, at a random start."""

    @abstractmethod
    def to_draws(self, record: Record, rng: np.random.Generator) -> Draws:
        """Turn a full record into draws of the parameters and the latent values."""

    @abstractmethod
    def to_record(self, earlier: WarmStart) -> Record | None:
        """Write an earlier fit's draws as a record for these rows, or give None if they differ."""

    def extend(
        self, earlier: WarmStart, statistics: xr.Dataset, rng: np.random.Generator
    ) -> Record | None:
        """Give `to_record`, with the new rows' latent values drawn from their prior.

        Weights can then stand in for sweeps. Give None where they cannot.
        """
        return None

    @abstractmethod
    def statistics(self, record: Record, chains: Sequence[Any]) -> xr.Dataset:
        """Give the probabilities of options and dates that the sweeps have averaged.

        If no sweep has run, each of the `chains` is None.
        """
