"""Tell from sorted, distinct labels how they are spaced."""

import itertools
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from tvpbayes.data.columns import holds_dates
from tvpbayes.data.timeline.spacing import (
    DAY,
    WEEKDAYS,
    Days,
    FiscalWeeks,
    Fractions,
    Frequency,
    Months,
    Ordinals,
    Sessions,
    Spacing,
    day_numbers,
    local_times,
    microseconds,
    weekdays_of,
)

DateRule = Months | FiscalWeeks
_FISCAL_YEARS = ([4, 4, 5] * 4, [4, 5, 4] * 4, [5, 4, 4] * 4, [4] * 13)


def guess_spacing(labels: pd.Index) -> Spacing | None:
    """The spacing of `labels`, or None if they are uneven."""
    even = even_spacing(labels)
    if not holds_dates(labels) or isinstance(even, Ordinals) or even == Days():
        return even
    if np.median(np.diff(day_numbers(labels))) < 9:
        return even or _sessions(labels)
    if isinstance(even, Months) and share_on(even, labels) == 1:
        return even
    return _best_rule(_date_rules(labels), labels) or even


def even_spacing(labels: pd.Index) -> Spacing | None:
    """The spacing of labels a fixed number of months, days or other units apart, if they are.

    Saved fits of format 1 hold no calendar, and were fitted on this one, so it must not change.
    """
    if isinstance(labels, pd.DatetimeIndex):
        return _date_spacing(labels)
    if isinstance(labels, pd.PeriodIndex):
        daily = labels.freqstr == "D" and np.gcd.reduce(np.diff(labels.asi8)) == 1
        return None if daily and not _working_week(day_numbers(labels)).all() else Ordinals()
    if labels.dtype.kind == "i":
        return Ordinals()
    values = labels.to_numpy()
    span = values[-1] - values[0]
    if not span:
        return Fractions(float(values[0]), 1.0)
    gaps = np.diff(values)
    spacing = Fractions(float(values[0]), float(span / np.round(gaps / gaps.min()).sum()))
    return None if (spacing.ticks(labels) % 1).any() else spacing


def common_step(spacing: Spacing, labels: pd.Index) -> int:
    """The most ticks that divide every gap."""
    if isinstance(spacing, Sessions):
        return 1
    return int(np.gcd.reduce(np.diff(spacing.ticks(labels).astype(np.int64)))) or 1


def share_on(rule: DateRule, labels: pd.Index) -> float:
    """The share of `labels` on the very dates of `rule`; 0 if any has no period of its own."""
    ticks = rule.ticks(labels)
    if (ticks % 1).any() or not np.diff(ticks).all():
        return 0.0
    return float(np.mean(rule.dates(ticks.astype(np.int64)) == day_numbers(labels)))


def monthly_rules(labels: pd.Index) -> Iterator[Months]:
    """The ways in which one label a month might be dated."""
    return (
        rule for rule in _date_rules(labels) if isinstance(rule, Months) and len(rule.days) == 1
    )


def usual_weeks(labels: pd.Index) -> Days:
    """Weeks that are centred on the commonest weekday."""
    return Days(7, int(np.bincount(day_numbers(labels) % 7).argmax()))


def _date_spacing(labels: pd.DatetimeIndex) -> Spacing | None:
    days = day_numbers(labels)
    gaps = np.diff(days)
    if not len(gaps):
        return Days()
    elapsed = np.diff(labels.asi8)
    if not gaps.all():
        step = np.gcd.reduce(elapsed)
        filled = (len(labels) - 1) * step / elapsed.sum()
        # Trading hours leave most of the clock empty, and do so every day.
        closed = filled < 0.6 and (elapsed > step).sum() >= 0.5 * np.count_nonzero(gaps) > 0
        even = step == elapsed.min() and not closed and _working_week(days).all()
        return Ordinals(labels.unit) if even else None
    day = labels.day.to_numpy()
    last_weekday = Months([31], "backward")
    for rule in (Months([31]), Months([int(day.max())]), last_weekday, Months([1], "forward")):
        if share_on(rule, labels) == 1:
            return rule
    if np.ptp(elapsed) == 0 and np.ptp(gaps) > 0 and np.ptp(labels.hour) > 1:
        return Ordinals(labels.unit)
    if np.gcd.reduce(gaps) == gaps.min() > 1:
        return Days()
    # Holidays move the last trading day of a month, or of a week, by a few days.
    monthly = np.diff(last_weekday.ticks(labels)).all()
    if monthly and (labels.days_in_month.to_numpy() - day).max() <= 6:
        return last_weekday
    if monthly and np.ptp(day) <= 7:
        return Months([int(np.median(day))])
    weeks = usual_weeks(labels)
    if np.diff(weeks.ticks(labels)).all() and np.mean(days % 7 == weeks.origin) > 0.7:
        return weeks
    return Days() if np.median(gaps) <= 2 and _working_week(days).all() else None


def _working_week(days: np.ndarray, long: bool = False) -> np.ndarray:
    """Which days, from Monday on, are in regular use. A rare Saturday session does not count."""
    days = np.unique(days)
    counts = np.bincount(weekdays_of(days), minlength=7)
    first_week = np.arange(days[0], min(days[-1], days[0] + 6) + 1)
    # A short sample cannot tell a day off from a missing row, except over a whole weekend.
    if len(days) < (6 if long else 15):
        weekend_off = not counts[5:].any() and np.isin([5, 6], weekdays_of(first_week)).all()
        return np.arange(7) < (5 if weekend_off else 7)
    return counts > 0.2 * counts.max()


def _date_rules(labels: pd.Index) -> Iterator[DateRule]:
    """Rules that might date `labels`, the simplest first."""
    dates = pd.DatetimeIndex(local_times(labels))
    usual = pd.Series(np.where(dates.is_month_end, 31, dates.day)).value_counts().index.tolist()
    for count, roll in itertools.product((1, 2, 3), (None, "backward", "forward")):
        yield Months(sorted(usual[:count]), roll)
    yield from (Months([31], "backward"), Months([1], "forward"))
    counts = np.bincount(dates.day_of_week)
    if counts.max() < 0.8 * len(dates):
        return
    weekday = WEEKDAYS[counts.argmax()]
    yield Months([31], "backward", weekday)
    yield from (Months([day], "forward", weekday) for day in (1, 8, 15, 22, *range(2, 22)))
    yield from (FiscalWeeks(weekday, _FISCAL_YEARS[0], shift) for shift in range(13))
    # A year ends on the month's last such day or the nearest one, and the next starts a day later.
    for weeks, month, shift in itertools.product(_FISCAL_YEARS, range(1, 13), (0, 3, 1, 4)):
        for extra in (len(weeks) - 1, 2):
            yield FiscalWeeks(weekday, weeks, shift, month, extra)


def _best_rule(rules: Iterable[DateRule], labels: pd.Index) -> DateRule | None:
    # Holidays move a few dates. Among so many rules, one would fit a handful of any dates.
    best = None
    needed = 0.8
    if len(labels) >= 6:
        for rule in rules:
            share = share_on(rule, labels)
            if share > needed and np.median(np.diff(rule.ticks(labels))) == common_step(
                rule, labels
            ):
                best = rule
                needed = share
            if needed == 1:
                break
    return best


def _sessions(labels: pd.Index) -> Spacing | None:
    """Trading days or opening hours, as they have been of late, if most rows follow on in them."""
    days = day_numbers(labels)
    weekdays = np.flatnonzero(_working_week(np.unique(days)[-300:], np.ptp(days) > 20))
    if not np.diff(days).all():
        sessions = _opening_hours(labels, weekdays)
    else:
        sessions = Sessions((weekdays * DAY).tolist())
        gaps = sessions.skipped(labels) + 1
        on_weekdays = len(weekdays) == 5 and (weekdays_of(days) < 5).all()
        if on_weekdays and np.gcd.reduce(gaps) == np.median(gaps) > 1:
            return Frequency("BusinessDay", int(gaps.min()), {}, int(days[0]) * DAY, True)
        if len(weekdays) == 7:
            return None
    return sessions if sessions and np.median(sessions.skipped(labels)) == 0 else None


def _opening_hours(labels: pd.Index, weekdays: np.ndarray) -> Sessions | None:
    days, clock = np.divmod(microseconds(labels), DAY)
    dates, order = np.unique(days, return_inverse=True)
    recent = order >= len(dates) - 25
    times, counts = np.unique(clock[recent], return_counts=True)
    # Most times of day must recur, unless the sample is too short for that and evenly spaced.
    recur = np.average(counts, weights=counts) > max(min(len(dates), 25) / 2, 1)
    if not recur and (len(dates) > 2 or np.ptp(np.diff(clock)[np.diff(days) == 0])):
        return None
    times = times[counts > 0.2 * counts.max()]
    slots = []
    openings = set()
    for weekday in weekdays:
        rows = recent & (weekdays_of(days) == weekday)
        # A day may have shorter hours than the rest, as Saturdays do.
        own = clock[rows] if len(np.unique(days[rows])) > 1 else times
        hours = times[(times >= own.min()) & (times <= own.max())]
        slots += (weekday * DAY + hours).tolist()
        openings.update(hours[:1].tolist())
    if not slots:
        return None
    # Hours change over the years, and in UTC with the season. Those kept for a week were regular.
    resumed = np.flatnonzero(Sessions(slots, [0]).skipped(labels) + np.diff(order)) + 1
    starts = pd.Series(order[resumed]).groupby(clock[resumed]).diff(4)
    return Sessions(slots, sorted(openings.union(clock[resumed][starts == 4].tolist())))
