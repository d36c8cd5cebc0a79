"""The ways in which time labels can be evenly spaced, and how to tell which one applies.

A spacing counts its labels in whole ticks (`ticks`), and makes labels for other ticks
(`labels`). A calendar then steps by a fixed number of ticks.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd


@dataclass(frozen=True)
class Ordinals:
    """Integers, periods or elapsed time, so that hourly data stay even when the clocks change."""

    dtype: Any

    def ticks(self, labels: pd.Index) -> np.ndarray:
        return labels.to_numpy() if self.dtype.kind == "i" else labels.astype(self.dtype).asi8

    def labels(self, ticks: np.ndarray) -> pd.Index:
        if isinstance(self.dtype, pd.PeriodDtype):
            return pd.PeriodIndex.from_ordinals(ticks, freq=self.dtype.freq)
        return pd.Index(ticks, dtype=None if self.dtype.kind == "i" else self.dtype)


@dataclass(frozen=True)
class Fractions:
    origin: float
    width: float

    def ticks(self, labels: pd.Index) -> np.ndarray:
        exact = (labels.to_numpy() - self.origin) / self.width
        return np.where(np.abs(exact - np.round(exact)) < 0.01, np.round(exact), exact)

    def labels(self, ticks: np.ndarray) -> pd.Index:
        return pd.Index(self.origin + ticks * self.width)


@dataclass(frozen=True)
class Days:
    """Local dates, in spans of `width` days. New labels copy the time of day of `last`."""

    last: pd.Timestamp
    width: int = 1
    origin: int = 0

    def ticks(self, labels: pd.Index) -> np.ndarray:
        return (day_numbers(labels) - self.origin + self.width // 2) // self.width

    def labels(self, ticks: np.ndarray) -> pd.Index:
        return stamps((ticks * self.width + self.origin).astype("M8[D]"), self.last)


@dataclass(frozen=True)
class Months:
    """Months, labelled on `day` (31 for the last), moved to a weekday if `roll` says how."""

    last: pd.Timestamp
    day: int
    roll: Any = None

    def ticks(self, labels: pd.Index) -> np.ndarray:
        return _local(labels).astype("M8[M]").astype(np.int64)

    def dates(self, ticks: np.ndarray) -> np.ndarray:
        first, following = ((ticks + n).astype("M8[M]").astype("M8[D]") for n in (0, 1))
        one = np.timedelta64(1, "D")
        dates = np.minimum(first + (self.day - 1) * one, following - one)
        return np.busday_offset(dates, 0, roll=self.roll) if self.roll else dates

    def labels(self, ticks: np.ndarray) -> pd.Index:
        return stamps(self.dates(ticks), self.last)


Spacing = Ordinals | Fractions | Days | Months


def day_numbers(labels: pd.Index) -> np.ndarray:
    """Days since 1970-01-01, by the local clock."""
    return _local(labels).astype("M8[D]").astype(np.int64)


def working_week(labels: pd.Index) -> np.ndarray:
    """Which days, from Monday on, are in regular use. A rare Saturday session does not count."""
    days = np.unique(day_numbers(labels))
    counts = np.bincount((days + 3) % 7, minlength=7)
    span = np.bincount((np.arange(days[0], min(days[-1], days[0] + 6) + 1) + 3) % 7, minlength=7)
    # A short sample cannot tell a day off from a missing row, except over a whole weekend.
    if len(days) < 15:
        weekend_off = not counts[5:].any() and span[5:].all()
        return np.arange(7) < (5 if weekend_off else 7)
    return counts > 0.2 * counts.max()


def infer_spacing(labels: pd.Index) -> Spacing | None:
    """The spacing of sorted, distinct labels. None if they have none, as with trading days."""
    if isinstance(labels, pd.DatetimeIndex):
        return _date_spacing(labels)
    if isinstance(labels, pd.PeriodIndex):
        daily = labels.freqstr == "D" and np.gcd.reduce(np.diff(labels.asi8)) == 1
        return None if daily and not working_week(labels).all() else Ordinals(labels.dtype)
    if labels.dtype.kind == "i":
        return Ordinals(labels.dtype)
    values = labels.to_numpy()
    span = values[-1] - values[0]
    if not span:
        return Fractions(values[0], 1.0)
    gaps = np.diff(values)
    spacing = Fractions(values[0], span / np.round(gaps / gaps.min()).sum())
    return None if (spacing.ticks(labels) % 1).any() else spacing


def _date_spacing(labels: pd.DatetimeIndex) -> Spacing | None:
    last, days = labels[-1], day_numbers(labels)
    gaps = np.diff(days)
    if not len(gaps):
        return Days(last)
    elapsed = np.diff(labels.asi8)
    if not gaps.all():
        step = np.gcd.reduce(elapsed)
        filled = (len(labels) - 1) * step / elapsed.sum()
        # Trading hours leave most of the clock empty, and do so every day.
        closed = filled < 0.6 and (elapsed > step).sum() >= 0.5 * np.count_nonzero(gaps) > 0
        even = step == elapsed.min() and not closed and working_week(labels).all()
        return Ordinals(labels.dtype) if even else None
    months = Months(last, 1).ticks(labels)
    monthly = np.diff(months).all()
    day = labels.day.to_numpy()
    if monthly:
        for rule in ((31, None), (int(day.max()), None), (31, "backward"), (1, "forward")):
            if (Months(last, *rule).dates(months).astype(np.int64) == days).all():
                return Months(last, *rule)
    if np.ptp(elapsed) == 0 and np.ptp(gaps) > 0 and np.ptp(labels.hour) > 1:
        return Ordinals(labels.dtype)
    step = np.gcd.reduce(gaps)
    if step == gaps.min() > 1:
        return Days(last)
    # Holidays move the last trading day of a month, or of a week, by a few days.
    if monthly and (labels.days_in_month.to_numpy() - day).max() <= 6:
        return Months(last, 31, "backward")
    if monthly and np.ptp(day) <= 7:
        return Months(last, int(np.median(day)))
    usual = int(np.bincount(days % 7).argmax())
    weeks = Days(last, 7, usual)
    if np.diff(weeks.ticks(labels)).all() and np.mean(days % 7 == usual) > 0.7:
        return weeks
    return Days(last) if np.median(gaps) <= 2 and working_week(labels).all() else None


def _local(labels: pd.Index) -> np.ndarray:
    times = labels.to_timestamp() if isinstance(labels, pd.PeriodIndex) else labels
    return times.tz_localize(None).to_numpy()


def stamps(dates: np.ndarray, last: pd.Timestamp) -> pd.DatetimeIndex:
    """`dates`, with the time of day and the zone of `last`."""
    local = last.tz_localize(None)
    naive = (pd.DatetimeIndex(dates) + (local - local.normalize())).as_unit(last.unit)
    summer = np.ones(len(naive), dtype=bool)
    return naive.tz_localize(last.tz, ambiguous=summer, nonexistent="shift_forward")
