"""A sample as it stood at an earlier time, the *origin*, and the rows that then lay ahead."""

import dataclasses
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from tvpbayes.data.design.build import Design, Sample
from tvpbayes.data.design.future import Future, build_future
from tvpbayes.data.timeline.calendar import Calendar, lay_out
from tvpbayes.data.timeline.choice import guess_cadence


class Ahead(NamedTuple):
    """Rows to forecast, and the response in each cell, or NaN."""

    future: Future
    outcomes: np.ndarray


@dataclass(frozen=True, eq=False)
class Origin:
    """A period of the `whole` design. Its calendar is guessed from the rows up to it.

    Attributes:
        gap: The periods from the last of those rows to the origin, which may have no row itself.
        later: The times of the rows after it.
    """

    whole: Design
    calendar: Calendar
    gap: int
    later: pd.Index

    @classmethod
    def at(cls, whole: Design, period: int) -> "Origin | None":
        """None for an empty period that only later, more frequent rows put on the calendar."""
        time = whole.time
        filled = np.unique(whole.placement.cells % len(whole.time))
        known = time[filled[filled <= period]]
        later = time[filled[filled > period]]
        if len(known) < 3:
            raise ValueError(f"Too few rows: they cover {len(known)} period(s).")
        cadence = whole.calendar.cadence
        calendar = lay_out(known, cadence if cadence.stated else guess_cadence(known))[0]
        gap = 0
        if known[-1] != time[period]:
            gap = 1 + calendar.extend(later[:1])[0].get_indexer(time[[period]])[0]
            if not gap:
                return None
        return cls(whole, calendar, int(gap), later)

    def sample(self, window: int | None) -> Sample:
        """The rows so far, or those of the last `window` periods and of the lags they read."""
        whole = self.whole
        labels = self.calendar.labels
        times = whole.placement.row_times
        kept = times <= labels[-1]
        if window is not None:
            reads = [*whole.recipe.reads, *whole.recipe.response.reads]
            span = window + max([0, *(read.lag for read in reads if read.needed)]) - self.gap
            kept &= span > 0 and times >= labels[-max(span, 1) :][0]
        return dataclasses.replace(
            whole.sample, frame=whole.frame[kept], cadence=self.calendar.cadence, bases={}
        )

    def ahead(self, past: Design, horizons: int) -> tuple[list[Ahead], ValueError | None]:
        """What `past` can forecast, and what keeps it from the rest, such as a dummy's new level.

        Where the response must be fed back, the steps that need none of it come first, apart.
        """
        error = None
        column = past.recipe.response_column
        lag = min((read.lag for read in past.recipe.reads if read.column == column), default=0)
        horizons += self._lead
        for reach in range(horizons, self._lead, -1):
            for length in sorted({reach, horizons}, reverse=True):
                try:
                    whole = self._rows_ahead(past, reach, length)
                except ValueError as raised:
                    error = raised
                    continue
                near = lag - self.gap if whole.future.feedback and not self._lead else 0
                first = [self._rows_ahead(past, min(near, reach), near)] if near > 0 else []
                return [*first, whole], error if reach < horizons else None
        return [], error

    @property
    def _lead(self) -> int:
        """How far a regressor looks ahead. The last rows given then serve only the earlier ones."""
        return max([0, *(-read.lag for read in self.whole.recipe.reads)])

    def _rows_ahead(self, past: Design, reach: int, length: int) -> Ahead:
        """The rows up to `reach` periods after the origin.

        A filler takes them to `length`, so that random draws do not depend on where rows end.
        """
        whole = self.whole
        labels = self.later[:reach]
        last = self.gap + length - 1
        periods, positions = past.calendar.extend(labels)
        labels = labels[within := positions < self.gap + reach]
        rows = whole.frame[whole.placement.row_times.isin(labels)]
        if last not in positions[within]:
            reached = dataclasses.replace(past.calendar, labels=past.time.append(periods))
            end = periods.append(reached.after(last + 1))[[last]]
            filler = past.frame.tail(1)
            if past.time_column is None:
                rows = pd.concat([rows, filler.set_axis(end.rename(filler.index.name))])
            else:
                rows = pd.concat([rows, filler.assign(**{past.time_column: end})])
        future = build_future(past, rows, only_possible=True, may_lead_in=False)
        y = self._response(future.units, future.time)
        scored = labels[positions[within] < self.gap + reach - self._lead]
        return Ahead(future, np.where(future.time.isin(scored), y, np.nan))

    def _response(self, units: pd.Index | None, time: pd.Index) -> np.ndarray:
        whole = self.whole
        y = whole.y if whole.units is None else whole.y[whole.units.get_indexer(units)]
        return y[..., whole.time.get_indexer(time)]

    def check_response(self, past: Design) -> None:
        """Refuse a response such as `scale(y)`, whose outcomes would change with the origin."""
        change = np.abs(self._response(past.units, past.time) - past.y)
        if (change > 1e-9 * np.nanstd(past.y)).any():
            raise ValueError(
                f"The response {past.response} depends on rows outside each origin's sample, so "
                "its forecasts have no fixed outcome. Add it to the data as a column."
            )
