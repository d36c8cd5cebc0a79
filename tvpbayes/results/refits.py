"""The one loop that fits a model again at each of a run of dates, its *origins*."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Protocol

import numpy as np
import pandas as pd

from tvpbayes.notices import recorded


class Refit(NamedTuple):
    """A fit at one origin."""

    coefficients: pd.DataFrame
    forecasts: Iterable[pd.DataFrame]  # nearest first, and it may raise at a later one
    warm_start: Any  # for the next origin


class Past(Protocol):
    """A model on the rows up to an origin."""

    @property
    def error(self) -> ValueError | None:
        """What keeps it from some of its forecasts."""

    def fit(self, rng: np.random.Generator, warm_start: Any) -> Refit: ...


@dataclass
class Step:
    """What one origin gave. With an `error` it may still have its nearer forecasts."""

    coefficients: pd.DataFrame | None = None
    forecasts: list[pd.DataFrame] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    error: BaseException | None = None


def refit(
    past_at: Callable[[int], Past | None],
    rng_at: Callable[[int], np.random.Generator],
    periods: Iterable[int],
) -> list[Step]:
    """Fit at each period, starting from the fit before. An origin that fails loses no other.

    `past_at` gives None for a period that was not yet on the calendar.
    """
    steps = []
    warm_start = None
    for period in periods:
        step = Step()
        steps.append(step)
        with recorded() as step.warnings:
            try:
                past = past_at(period)
                if past is None:
                    continue
                step.error = past.error
                step.coefficients, forecasts, warm_start = past.fit(rng_at(period), warm_start)
                for table in forecasts:
                    step.forecasts.append(table)
            except Exception as error:
                step.error = error
                warm_start = None
    return steps
