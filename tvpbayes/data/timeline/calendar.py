"""The calendar: every period from a sample's first to its last, and those that follow."""

import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tvpbayes.data.columns import holds_dates
from tvpbayes.data.limits import MAX_PERIODS, MAX_STEPS, check_limit
from tvpbayes.data.timeline.spacing import Spacing, day_numbers, infer_spacing, stamps, working_week

# A label or two this many usual gaps away from all the others is taken for a typing mistake.
_STRAY_GAPS = 300


@dataclass(frozen=True)
class Calendar:
    """`labels` lie `step` ticks of `spacing` apart. With no spacing, each row is a step."""

    labels: pd.Index
    spacing: Spacing | None
    step: int = 1

    def after(self, steps: int) -> pd.Index:
        """The next `steps` labels. Without a spacing they are stand-ins."""
        if isinstance(steps, bool) or not hasattr(steps, "__index__"):
            raise TypeError(f"steps must be a whole number, not {steps!r}.")
        if steps < 1:
            raise ValueError(f"steps must be at least 1, not {steps}.")
        check_limit(steps, MAX_STEPS, "periods ahead")
        ahead = np.arange(1, steps + 1)
        try:
            if self.spacing is None:
                labels = self._stand_ins(ahead)
            else:
                last = int(self.spacing.ticks(self.labels[-1:])[0])
                labels = self.spacing.labels(last + self.step * ahead)
        except (OverflowError, pd.errors.OutOfBoundsDatetime):
            raise ValueError(f"{steps:,} periods ahead is past the last possible date.") from None
        return labels.rename(self.labels.name)

    def extend(self, labels: pd.Index) -> tuple[pd.Index, np.ndarray]:
        """Every period after the sample up to the last of `labels`, and where each one falls."""
        codes, distinct = pd.factorize(labels, sort=True)
        end = show(self.labels[-1:])[0]
        if self.spacing is None:
            ahead = np.arange(len(distinct)) + (distinct[0] > self.labels[-1])
        else:
            ticks = self.spacing.ticks(distinct) - self.spacing.ticks(self.labels[-1:])
            ahead = ticks / self.step
        if ahead[0] <= 0:
            raise ValueError(
                f"New rows must lie after the sample, which ends at {end}; "
                f"{show(distinct[:1])[0]} does not."
            )
        astray = (ahead % 1 != 0) | (np.diff(ahead, prepend=0) == 0)
        if astray.any():
            raise ValueError(
                f"The new time {show(distinct[astray])[0]} is not on the sample's calendar, "
                f"which continues {', '.join(show(self.after(3)))}."
            )
        advice = f"Is {show(distinct[-1:])[0]} mistyped?"
        check_limit(int(ahead[-1]), MAX_STEPS, "periods ahead", advice)
        positions = ahead.astype(np.int64) - 1
        periods = _overlay(self.after(int(ahead[-1])), distinct, positions)
        return periods.rename(self.labels.name), positions[codes]

    def _stand_ins(self, ahead: np.ndarray) -> pd.Index:
        labels = self.labels
        if not 1 <= _usual_days(labels) <= 3:
            gap = (labels[1:] - labels[:-1]).sort_values()[(len(labels) - 1) // 2]
            return pd.Index(labels[-1] + gap * pd.Index(ahead))
        last = day_numbers(labels[-1:]).astype("M8[D]")
        dates = np.busday_offset(last, ahead, "backward", weekmask=working_week(labels).tolist())
        if isinstance(labels, pd.PeriodIndex):
            return pd.DatetimeIndex(dates).to_period("D")
        return stamps(dates, labels[-1])


def infer_calendar(labels: pd.Index) -> tuple[Calendar, np.ndarray]:
    """The calendar that holds `labels` (in any order, with repeats), and their places in it."""
    codes, distinct = pd.factorize(labels, sort=True)
    distinct = distinct.rename(labels.name)
    _check_no_stray(distinct)
    spacing = infer_spacing(distinct)
    if spacing is None:
        if _usual_days(distinct) > 3:
            warnings.warn(
                f"The times ({', '.join(show(distinct[:3]))}, ...) are not evenly spaced, "
                "so each row counts as one step.",
                stacklevel=5,
            )
        return Calendar(distinct, None), codes
    ticks = spacing.ticks(distinct).astype(np.int64)
    gaps = np.diff(ticks)
    step = int(np.gcd.reduce(gaps)) or 1
    positions = (ticks - ticks[0]) // step
    count = int(positions[-1]) + 1
    if count > len(distinct):
        _check_step(distinct, ticks, step)
        before, after = show(distinct[int(gaps.argmax()) :][:2])
        advice = f"The longest gap is from {before} to {after}."
        check_limit(count, MAX_PERIODS, "periods in the calendar", advice)
        check_limit(count, max(10_000, 100 * len(distinct)), "periods for so few rows", advice)
        if count > 4 * len(distinct):
            warnings.warn(
                f"Only {len(distinct):,} of the calendar's {count:,} periods have a row, and the "
                f"coefficients drift through the others too. {advice}",
                stacklevel=5,
            )
        filled = spacing.labels(ticks[0] + step * np.arange(count))
        distinct = _overlay(filled, distinct, positions).rename(labels.name)
    return Calendar(distinct, spacing, step), positions[codes]


def coordinate(index: pd.Index) -> np.ndarray:
    """Time labels as unique values that xarray, NetCDF and matplotlib all accept.

    Periods become their first instant. Zoned times become local times, or UTC if the clocks going
    back would make two of them equal. Numbers stay as they are.
    """
    if isinstance(index, pd.PeriodIndex):
        index = index.to_timestamp(how="start")
    if isinstance(index, pd.DatetimeIndex) and index.tz is not None:
        local = index.tz_localize(None)
        in_order = local.is_unique and (local.argsort() == index.argsort()).all()
        index = local if in_order else index.tz_convert(None)
    return np.array(index)


def show(labels: pd.Index) -> list[str]:
    """Labels as a message should print them: dates without a midnight."""
    return list(labels.astype(str))


def _overlay(made: pd.Index, given: pd.Index, positions: np.ndarray) -> pd.Index:
    """`made`, with the user's own labels wherever there are some."""
    source = np.arange(len(made))
    source[positions] = len(made) + np.arange(len(given))
    return made.append(given).take(source)


def _usual_days(labels: pd.Index) -> float:
    """The median gap in days: under 1 for trading hours, and up to 3 for trading days."""
    return np.median(np.diff(day_numbers(labels))) if holds_dates(labels) else np.inf


def _check_no_stray(labels: pd.Index) -> None:
    if len(labels) < 6:
        return
    gaps = np.diff(labels.asi8 if holds_dates(labels) else labels.to_numpy()).astype(float)
    far = _STRAY_GAPS * np.median(gaps)
    for gap in (0, len(gaps) - 1, 1, len(gaps) - 2):
        pair = labels[gap : gap + 2]
        # Nights and weekends are long beside minutes, but a wrong year is longer.
        if gaps[gap] > far and not (holds_dates(pair) and np.ptp(day_numbers(pair)) < _STRAY_GAPS):
            stray, nearest = show(pair if gap < 2 else pair[::-1])
            raise ValueError(
                f"The time {stray} is far from all the others; the nearest is {nearest}. "
                "Correct it if it is mistyped. If not, add empty rows for the periods between."
            )


def _check_step(labels: pd.Index, ticks: np.ndarray, step: int) -> None:
    """One quarterly date in the wrong month must not turn the calendar into a monthly one."""
    usual = int(np.median(np.diff(ticks)))
    if usual <= step or len(ticks) < 12:
        return
    phases, counts = np.unique(ticks % usual, return_counts=True)
    astray = ticks % usual != phases[counts.argmax()]
    if 0 < astray.sum() <= max(1, len(ticks) // 50):
        raise ValueError(
            f"The time {show(labels[astray])[0]} is out of step with the others, which are evenly "
            "spaced. Correct it if it is mistyped. If not, add empty rows for the periods between."
        )
