"""The ways in which time labels can be spaced.

A spacing counts labels in ticks (`ticks`), with a fraction for a label that lies between two. It
makes the labels of other ticks, of the same kind as those in `like` (`labels`), and says what
`step` ticks are (`describe`). Saved fits hold the classes' names and fields, which are plain JSON
values, so neither may change.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from string import digits
from typing import Any

import numpy as np
import pandas as pd

from tvpbayes.data.limits import MAX_PERIODS, check_limit
from tvpbayes.data.names import listing

WEEKDAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
DAY = 86_400 * 10**6  # in microseconds, as all times of day are
# A closure of more working days than this is a gap in the series.
LONGEST_HOLIDAY = 10

_PERIODS = {"Y": "year", "Q": "quarter", "M": "month", "W": "week", "D": "day", "h": "hour"}


@dataclass(frozen=True)
class Ordinals:
    """Integers, periods, or elapsed time in `unit`, which stays even when the clocks change."""

    unit: str | None = None

    def ticks(self, labels: pd.Index) -> np.ndarray:
        if isinstance(labels, pd.PeriodIndex):
            return labels.asi8
        return labels.to_numpy() if self.unit is None else labels.as_unit(self.unit).asi8

    def labels(self, ticks: np.ndarray, like: pd.Index) -> pd.Index:
        if isinstance(like, pd.PeriodIndex):
            return pd.PeriodIndex.from_ordinals(ticks, freq=like.freq)
        if self.unit is None:
            return pd.Index(ticks)
        times = pd.DatetimeIndex(ticks.astype(f"M8[{self.unit}]"))
        return times if like.tz is None else times.tz_localize("UTC").tz_convert(like.tz)

    def describe(self, step: int, like: pd.Index) -> str:
        if isinstance(like, pd.PeriodIndex):
            return _count(step, _PERIODS.get(like.freqstr.lstrip(digits)[0], "period"))
        if self.unit is None:
            return f"{step:,}"
        seconds = pd.Timedelta(step, self.unit).total_seconds()
        name, size = ("hour", 3600) if seconds % 3600 == 0 else ("minute", 60)
        return _count(seconds, "second") if seconds % size else _count(seconds / size, name)


@dataclass(frozen=True)
class Fractions:
    origin: float
    width: float

    def ticks(self, labels: pd.Index) -> np.ndarray:
        exact = (labels.to_numpy() - self.origin) / self.width
        return np.where(np.abs(exact - np.round(exact)) < 0.01, np.round(exact), exact)

    def labels(self, ticks: np.ndarray, like: pd.Index) -> pd.Index:
        return pd.Index(self.origin + ticks * self.width)

    def describe(self, step: int, like: pd.Index) -> str:
        return f"{step * self.width:g}"


@dataclass(frozen=True)
class Days:
    """Local dates, in spans of `width` days that are centred on the day number `origin`."""

    width: int = 1
    origin: int = 0

    def ticks(self, labels: pd.Index) -> np.ndarray:
        return (day_numbers(labels) - self.origin + self.width // 2) // self.width

    def labels(self, ticks: np.ndarray, like: pd.Index) -> pd.Index:
        return _dates(ticks * self.width + self.origin, like)

    def describe(self, step: int, like: pd.Index) -> str:
        days = step * self.width
        return _count(days, "day") if days % 7 else _count(days // 7, "week")


@dataclass(frozen=True)
class Months:
    """The `days` of each month (31 for the last), moved to one of `weekdays` as `roll` says.

    So the third Friday is the 15th, rolled forward to a Friday.
    """

    days: Sequence[int]
    roll: Any = None
    weekdays: str = "Mon Tue Wed Thu Fri"

    def ticks(self, labels: pd.Index) -> np.ndarray:
        if len(self.days) > 1:
            return _nearest(self.dates, 12 * len(self.days), labels)
        return local_times(labels).astype("M8[M]").astype(np.int64)

    def dates(self, ticks: np.ndarray) -> np.ndarray:
        months, parts = np.divmod(ticks, len(self.days))
        first, following = (_first_days(months + n) for n in (0, 1))
        dates = np.minimum(first + np.asarray(self.days)[parts], following) - 1
        return _rolled(dates, self.roll, self.weekdays) if self.roll else dates

    def labels(self, ticks: np.ndarray, like: pd.Index) -> pd.Index:
        return _dates(self.dates(ticks), like)

    def describe(self, step: int, like: pd.Index) -> str:
        days = listing("the last day" if day == 31 else f"day {day}" for day in self.days)
        if self.roll:
            weekday = self.weekdays if self.weekdays in WEEKDAYS else "weekday"
            days = f"the {weekday} on or {'after' if self.roll == 'forward' else 'before'} {days}"
        if len(self.days) > 1:
            return f"{step}/{len(self.days)} month, on {days}"
        length = _count(step, "month") if step % 12 else _count(step // 12, "year")
        return f"{length}, on {days}"


@dataclass(frozen=True)
class FiscalWeeks:
    """Years of 52 weeks, in periods of `weeks` such as 4-4-5, all dated on one `weekday`.

    A year turns on the last such day up to `shift` days after the end of `month`, and period
    `extra` takes the 53rd week when there is one. With no `month`, every year has 52 weeks and one
    turns `shift` weeks after 1970.
    """

    weekday: str
    weeks: Sequence[int]
    shift: int
    month: int | None = None
    extra: int = 0

    def ticks(self, labels: pd.Index) -> np.ndarray:
        return _nearest(self.dates, len(self.weeks), labels)

    def dates(self, ticks: np.ndarray) -> np.ndarray:
        years, parts = np.divmod(ticks, len(self.weeks))
        start = self._turn(years)
        longer = (self._turn(years + 1) - start > 364) & (parts > self.extra)
        return start + 7 * (np.cumsum([0, *self.weeks])[parts] + longer)

    def labels(self, ticks: np.ndarray, like: pd.Index) -> pd.Index:
        return _dates(self.dates(ticks), like)

    def describe(self, step: int, like: pd.Index) -> str:
        pattern = "-".join(map(str, self.weeks[:3]))
        return f"{_count(step, 'period')} of a fiscal year in {pattern} weeks"

    def _turn(self, years: np.ndarray) -> np.ndarray:
        if self.month is None:
            return _rolled(364 * years + 7 * self.shift, "backward", self.weekday)
        ends = _first_days(12 * years + self.month) - 1
        return _rolled(ends + self.shift, "backward", self.weekday)


@dataclass(frozen=True)
class Sessions:
    """Trading days or opening hours: the `slots` of a week, as local time since Monday's start.

    `openings` are the times of day at which business resumes after a pause. Without them a slot
    is a whole day.
    """

    slots: Sequence[int]
    openings: Sequence[int] = ()

    @property
    def weekdays(self) -> np.ndarray:
        return np.unique(np.asarray(self.slots) // DAY)

    @property
    def slots_a_day(self) -> float:
        return len(self.slots) / len(self.weekdays)

    def ticks(self, labels: pd.Index) -> np.ndarray:
        times = microseconds(labels) if self.openings else day_numbers(labels) * DAY
        weeks, within = np.divmod(times + 3 * DAY, 7 * DAY)
        earlier = np.searchsorted(self.slots, within)
        return weeks * len(self.slots) + earlier - 0.5 * ~np.isin(within, self.slots)

    def labels(self, ticks: np.ndarray, like: pd.Index) -> pd.Index:
        weeks, parts = np.divmod(ticks, len(self.slots))
        times = (7 * weeks - 3) * DAY + np.asarray(self.slots)[parts]
        return _stamps(times, like) if self.openings else _dates(times // DAY, like)

    def skipped(self, labels: pd.Index) -> np.ndarray:
        """How many slots lie between each label and the next."""
        ticks = self.ticks(labels)
        return np.maximum(np.ceil(ticks[1:]) - np.floor(ticks[:-1]) - 1, 0).astype(np.int64)

    def holidays(self, labels: pd.Index, observed: bool) -> np.ndarray:
        """Whether what is skipped before each label but the first is a holiday, and so no gap."""
        short = self.skipped(labels) <= LONGEST_HOLIDAY * self.slots_a_day
        if not self.openings:
            return short
        # An observed day opens with its first row, but a forecast may ask for any hour.
        opens = np.isin(microseconds(labels[1:]) % DAY, self.openings)
        return short & (opens | (observed & (np.diff(day_numbers(labels)) > 0)))

    def describe(self, step: int, like: pd.Index) -> str:
        days = " ".join(WEEKDAYS[day] for day in self.weekdays)
        if self.openings:
            clock = pd.to_datetime(np.unique(np.asarray(self.slots) % DAY), unit="us")
            days += f", {clock[0]:%H:%M} to {clock[-1]:%H:%M}"
        kind = "row in opening hours" if self.openings else "trading day"
        return f"1 {kind} ({days}); holidays are not gaps"


@dataclass(frozen=True)
class Frequency:
    """The pandas offset `name(n, **options)`, from the local time `anchor` on.

    If it is `daily`, the time of day plays no part.
    """

    name: str
    n: int
    options: dict[str, Any]
    anchor: int
    daily: bool

    @property
    def offset(self) -> pd.DateOffset:
        kind = getattr(pd.offsets, self.name, None)
        if not (isinstance(kind, type) and issubclass(kind, pd.offsets.BaseOffset)):
            raise ValueError(f"{self.name} is not one of pandas' own frequencies.")
        return kind(self.n, **self.options)

    def ticks(self, labels: pd.Index) -> np.ndarray:
        times = day_numbers(labels) * DAY if self.daily else microseconds(labels)
        first = 0
        last = len(labels)
        known = self._times(first, last)
        while known[0] > times.min() or known[-1] < times.max():
            # New rows may also come before the anchor.
            first = 2 * first - 1 if known[0] > times.min() else first
            last = 2 * last if known[-1] < times.max() else last
            check_limit(last - first, MAX_PERIODS, "periods in the calendar")
            known = self._times(first, last)
        return first + np.searchsorted(known, times) - 0.5 * ~np.isin(times, known)

    def labels(self, ticks: np.ndarray, like: pd.Index) -> pd.Index:
        first = min(int(ticks.min()), 0)
        times = self._times(first, max(int(ticks.max()), 0))[ticks - first]
        return _dates(times // DAY, like) if self.daily else _stamps(times, like)

    def describe(self, step: int, like: pd.Index) -> str:
        return f"{step} of the frequency {self.offset.freqstr}"

    def _times(self, first: int, last: int) -> np.ndarray:
        anchor = pd.Timestamp(np.datetime64(self.anchor, "us"))
        before = pd.date_range(end=anchor, periods=1 - first, freq=self.offset, unit="us")
        after = pd.date_range(anchor, periods=1 + last, freq=self.offset, unit="us")
        return np.concatenate([before.asi8[:-1], after.asi8])


Spacing = Ordinals | Fractions | Days | Months | FiscalWeeks | Sessions | Frequency


def local_times(labels: pd.Index) -> np.ndarray:
    """Timestamps by the local clock. Periods become their first instant."""
    times = labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels
    return times.tz_localize(None).to_numpy()


def day_numbers(labels: pd.Index) -> np.ndarray:
    """Days since 1970-01-01, by the local clock."""
    return local_times(labels).astype("M8[D]").astype(np.int64)


def microseconds(labels: pd.Index) -> np.ndarray:
    """Microseconds since 1970, by the local clock."""
    return local_times(labels).astype("M8[us]").astype(np.int64)


def weekdays_of(days: np.ndarray) -> np.ndarray:
    """0 for a day number that is a Monday, up to 6 for a Sunday."""
    return (days + 3) % 7


def _first_days(months: np.ndarray) -> np.ndarray:
    return months.astype("M8[M]").astype("M8[D]").astype(np.int64)


def _rolled(days: np.ndarray, roll: Any, weekdays: str) -> np.ndarray:
    return np.busday_offset(days.astype("M8[D]"), 0, roll, weekmask=weekdays).astype(np.int64)


def _nearest(
    dates: Callable[[np.ndarray], np.ndarray], yearly: int, labels: pd.Index
) -> np.ndarray:
    """The tick whose date is nearest, if it is within about a quarter of a period."""
    days = day_numbers(labels)
    # Years of 364 days fall behind the others by one in three centuries.
    margin = 3 + np.abs(days).max() // 100_000
    ticks = np.arange((days.min() // 365 - margin) * yearly, (days.max() // 365 + margin) * yearly)
    known = dates(ticks)
    nearest = np.searchsorted((known[1:] + known[:-1]) / 2, days)
    error = days - known[nearest]
    return ticks[nearest] + 0.5 * np.sign(error) * (np.abs(error) > np.ceil(91 / yearly))


def _dates(days: np.ndarray, like: pd.Index) -> pd.Index:
    """Day numbers as labels, with the time of day of the last in `like`."""
    return _stamps(days * DAY + microseconds(like[-1:]) % DAY, like)


def _stamps(times: np.ndarray, like: pd.Index) -> pd.Index:
    naive = pd.DatetimeIndex(times.astype("M8[us]"))
    if isinstance(like, pd.PeriodIndex):
        return naive.to_period(like.freq)
    summer = np.ones(len(naive), dtype=bool)
    return naive.as_unit(like.unit).tz_localize(like.tz, summer, nonexistent="shift_forward")


def _count(number: float, noun: str) -> str:
    return f"{number:g} {noun}{'s' * (number != 1)}"
