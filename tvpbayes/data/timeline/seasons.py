"""Where each period lies in a cycle, for `seasonal()` and `trend()` in a formula."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tvpbayes.data.limits import MAX_COEFFICIENTS, check_limit
from tvpbayes.data.timeline.calendar import Calendar
from tvpbayes.data.timeline.spacing import DAY, Sessions, microseconds

YEAR = 365.25
# A whole period up to this long gets every harmonic, and any other gets a few.
_SHORT, _FEW = 12, 4


@dataclass(frozen=True)
class Clock:
    """A sample's calendar. Periods are counted from its first, in forecasts too."""

    calendar: Calendar

    @property
    def _sessions(self) -> Sessions | None:
        spacing = self.calendar.cadence.spacing
        return spacing if isinstance(spacing, Sessions) else None

    def usual_period(self) -> float | None:
        """The steps in a year; in a week, for daily data; and in a day, for shorter steps."""
        labels = self.calendar.labels
        if sessions := self._sessions:
            return sessions.slots_a_day if sessions.openings else len(sessions.slots)
        if labels.dtype.kind == "f" and labels[0] >= 1000 and labels[-1] <= 2200:
            gaps = YEAR * np.diff(labels)
        elif labels.dtype.kind == "M" or isinstance(labels, pd.PeriodIndex):
            gaps = np.diff(microseconds(labels)) / DAY
        else:
            return None
        days = float(np.median(gaps))
        if gaps.max() > 1.5 * days and days >= 1 and self.calendar.cadence.by_row:
            return None
        period = 1 / days if days < 0.9 else 7 if days < 1.1 else YEAR / float(gaps.mean())
        whole = abs(period - round(period)) < 0.02 * period and (
            days < 1.1 or np.ptp(gaps) or days > 28
        )
        return None if period < 1.9 else round(period) if whole and abs(days - 7) > 0.1 else period

    def waves(
        self, time: pd.Index, first: int, period: Any = None, harmonics: Any = None
    ) -> pd.DataFrame:
        """The cosines and sines at the labels `time`, which start at position `first`."""
        period = self.usual_period() if period is None else period
        if period is None:
            raise ValueError(
                f"a calendar with {self.calendar} has no seasons of its own. State the steps in "
                "a cycle, as in seasonal(12), or name a column of dates with time="
            )
        if (
            isinstance(period, bool)
            or not isinstance(period, int | float)
            or not 2 <= period < np.inf
        ):
            raise ValueError(f"the period is the steps in a cycle, 2 or more, and not {period!r}")
        t, span = first + np.arange(len(time)), len(self.calendar.labels)
        if sessions := self._sessions:  # a holiday is no step, and would shift the phase
            start, last = sessions.ticks(self.calendar.labels[[0, -1]])
            t, span, period = (
                sessions.ticks(time) - start,
                last - start + 1,
                _in_sessions(period, sessions),
            )
        most = int(period / 2)
        if harmonics is None:
            harmonics = most if period <= _SHORT and period % 1 == 0 else min(_FEW, most)
        if type(harmonics) is not int or not 1 <= harmonics <= most:
            raise ValueError(
                f"a period of {period:g} takes 1 to {most} harmonics, not {harmonics!r}"
            )
        check_limit(2 * harmonics, MAX_COEFFICIENTS, "coefficients", "Use fewer harmonics.")
        if span < period:
            raise ValueError(f"the {span:,.0f} periods cover less than one cycle of {period:g}")
        if (count := min(2 * harmonics, int(period) - 1)) + 3 > len(self.calendar.labels):
            raise ValueError(
                f"{harmonics} harmonics make {count} columns, too many for "
                f"{len(self.calendar.labels)} periods. Use fewer"
            )
        columns = {}
        for j in range(1, harmonics + 1):
            angle = 2 * np.pi * (j * t % period) / period
            columns[f"cos{j}"] = np.cos(angle)
            if 2 * j < period:
                columns[f"sin{j}"] = np.sin(angle)
        return pd.DataFrame(columns)


def _in_sessions(period: float, sessions: Sessions) -> float:
    """Working days, holidays included. A week or a year may be stated in other days."""
    week = len(sessions.slots)
    if sessions.openings:
        return period
    is_year = 365 <= period <= 366 or 0.94 < period / (YEAR * week / 7) < 1.01
    return week if period == 7 else YEAR * week / 7 if is_year else period
