"""Where each period lies in a cycle, for `seasonal()` and `trend()` in a formula."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from tvpbayes.data.limits import MAX_COEFFICIENTS, check_limit
from tvpbayes.data.timeline.calendar import Calendar
from tvpbayes.data.timeline.spacing import DAY, Ordinals, Sessions, day_numbers, microseconds

YEAR = 365.25
# A whole period up to this long gets every harmonic, and any other gets a few.
_SHORT = 12
_FEW = 4


@dataclass(frozen=True, eq=False)
class Clock:
    """A sample's calendar. Periods are counted from its first, in forecasts too.

    Attributes:
        observed: Marks the periods that have an observed row. None marks them all.
        by_position: Whether a phase goes by the count of steps alone, and not by the time of day,
            as in the fits that were saved before format 4.
    """

    calendar: Calendar
    observed: np.ndarray | None = None
    by_position: bool = False

    @property
    def _sessions(self) -> Sessions | None:
        spacing = self.calendar.cadence.spacing
        return spacing if isinstance(spacing, Sessions) else None

    def usual_period(self) -> float | None:
        """The steps in a year; in a week, for daily data; and in a day, for shorter steps."""
        labels = self.calendar.labels
        sessions = self._sessions
        if sessions:
            if not sessions.openings:
                return len(sessions.slots)
            return sessions.slots_a_day if self.by_position else len(_times_of_day(sessions))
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
        """Give the cosines and sines at the labels `time`, which start at position `first`.

        They are NaN in a season of which the sample says nothing.
        """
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
        labels = self.calendar.labels
        span = len(labels)
        sessions = self._sessions
        if sessions:  # a holiday is no step, and would shift the phase
            span = np.ptp(sessions.ticks(labels[[0, -1]])) + 1
            period = _in_sessions(period, sessions)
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
        count = min(2 * harmonics, int(period) - 1)
        if count + 3 > len(self.calendar.labels):
            raise ValueError(
                f"{harmonics} harmonics make {count} columns, too many for "
                f"{len(self.calendar.labels)} periods. Use fewer"
            )
        t = self._steps(time, first, period)
        seen = self._steps(labels, 0, period)
        if self.observed is not None:
            seen = seen[self.observed]
        phases = np.unique(seen % period)
        if period % 1 == 0 and 0 < len(phases) <= count and not self.by_position:
            # Too few seasons are observed to fit these waves, so those make a cycle of their own.
            if len(phases) == 1:
                raise ValueError("every observed row is in the same season")
            is_seen = np.isin(t % period, phases)
            t = np.where(is_seen, np.searchsorted(phases, t % period), np.nan)
            period = len(phases)
            harmonics = min(harmonics, period // 2)
        columns = {}
        for j in range(1, harmonics + 1):
            angle = 2 * np.pi * (j * t % period) / period
            columns[f"cos{j}"] = np.cos(angle)
            if 2 * j < period:
                columns[f"sin{j}"] = np.sin(angle)
        return pd.DataFrame(columns)

    def _steps(self, time: pd.Index, first: int, period: float) -> np.ndarray:
        """Count the steps from the sample's first label, as a cycle of `period` does."""
        labels = self.calendar.labels
        cadence = self.calendar.cadence
        sessions = self._sessions
        if sessions:
            return self._steps_in_sessions(sessions, time, period)
        unit = cadence.spacing.unit if isinstance(cadence.spacing, Ordinals) else None
        if unit and not (cadence.by_row or self.by_position):
            step = pd.Timedelta(cadence.step, unit) / pd.Timedelta(1, "us")
            if period * step % DAY == 0:  # days follow the local clock when that changes
                return (microseconds(time) - microseconds(labels[:1])) / step
        return first + np.arange(len(time))

    def _steps_in_sessions(self, sessions: Sessions, time: pd.Index, period: float) -> np.ndarray:
        labels = self.calendar.labels
        both = labels.append(time)
        steps = sessions.ticks(both)
        local = microseconds(both) if sessions.openings else day_numbers(both) * DAY
        times_of_day = _times_of_day(sessions)
        is_daily = bool(sessions.openings) and period == len(times_of_day)
        if is_daily and not self.by_position:  # a short day must not shift the days after it
            between = ~np.isin(local % DAY, times_of_day)
            steps = np.searchsorted(times_of_day, local % DAY) - 0.5 * between
        if is_daily or period == len(sessions.slots):
            place = local % (DAY if is_daily else 7 * DAY)
            never_open = (steps % 1 != 0) & ~np.isin(place, place[: len(labels)])
            steps = np.where(never_open, np.nan, steps)
        return steps[len(labels) :] - steps[0]


def _times_of_day(sessions: Sessions) -> np.ndarray:
    return np.unique(np.asarray(sessions.slots) % DAY)


def _in_sessions(period: float, sessions: Sessions) -> float:
    """Working days, holidays included. A week or a year may be stated in other days."""
    week = len(sessions.slots)
    if sessions.openings:
        return period
    is_year = 365 <= period <= 366 or 0.94 < period / (YEAR * week / 7) < 1.01
    return week if period == 7 else YEAR * week / 7 if is_year else period
