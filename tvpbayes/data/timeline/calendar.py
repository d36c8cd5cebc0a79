"""How many steps lie between two times, and what comes next.

Fitting, `lag` and `diff`, `update` and forecasts all get their answer from `Cadence.fill`.
"""

import dataclasses
from dataclasses import dataclass
from typing import Any, get_args

import numpy as np
import pandas as pd

from tvpbayes.data.limits import MAX_PERIODS, MAX_STEPS, check_limit
from tvpbayes.data.timeline.spacing import Sessions, Spacing
from tvpbayes.notices import warn

# A forecast that skips more working days than this, and than the sample ever did, is in doubt.
_USUAL_HOLIDAY = 3


@dataclass(frozen=True)
class Cadence:
    """A step is `step` ticks of `spacing`, or else a row.

    Attributes:
        by_row: Whether each row is a step, so that `spacing` only dates the forecasts.
        stated: Whether it holds for any rows, and is not a guess that more rows could change.
    """

    spacing: Spacing | None
    step: int = 1
    by_row: bool = False
    stated: bool = False

    def absent(self, labels: pd.Index, observed: bool = True) -> np.ndarray:
        """How many periods lie between each of these sorted, distinct labels and the next.

        It is -1 before a label that is off the calendar.
        """
        if self.spacing is None or self.by_row:
            return np.zeros(len(labels) - 1, dtype=np.int64)
        if isinstance(self.spacing, Sessions):
            return self.spacing.skipped(labels) * ~self.spacing.holidays(labels, observed)
        ticks = self.spacing.ticks(labels)
        steps, rest = np.divmod(np.diff(ticks), self.step)
        return np.where((rest != 0) | (ticks[0] % 1 != 0), -1, steps - 1).astype(np.int64)

    def fill(self, labels: pd.Index, absent: np.ndarray) -> tuple[pd.Index, np.ndarray]:
        """`labels` with the `absent` periods between them, and where each label falls."""
        positions = np.concatenate([[0], np.cumsum(absent + 1)])
        if self.spacing is None or not absent.any():
            return labels, positions
        empty = np.setdiff1d(np.arange(positions[-1]), positions, assume_unique=True)
        before = np.repeat(np.arange(len(absent)), absent)
        ticks = (self.spacing.ticks(labels) // 1).astype(np.int64)
        made = self.spacing.labels(ticks[before] + self.step * (empty - positions[before]), labels)
        order = np.argsort(np.concatenate([positions, empty]))
        return labels.append(made).take(order).rename(labels.name), positions

    def record(self) -> dict[str, Any]:
        """Write it as plain JSON values."""
        kind = None if self.spacing is None else type(self.spacing).__name__
        return {"kind": kind, **dataclasses.asdict(self)}

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> "Cadence":
        kinds = {kind.__name__: kind for kind in get_args(Spacing)}
        spacing = record["kind"] and kinds[record["kind"]](**record["spacing"])
        return cls(spacing, record["step"], record["by_row"], record["stated"])


@dataclass(frozen=True)
class Calendar:
    """Every period from a sample's first to its last, of which `empty` have no row."""

    labels: pd.Index
    cadence: Cadence
    empty: int = 0

    def __str__(self) -> str:
        spacing = self.cadence.spacing
        if spacing is None or self.cadence.by_row:
            return "steps of 1 row"
        empty = f"; {self.empty:,} period(s) have no row" if self.empty else ""
        return f"steps of {spacing.describe(self.cadence.step, self.labels)}{empty}"

    def after(self, steps: int) -> pd.Index:
        """The next `steps` labels, with no holidays. Uneven times go on at their median gap."""
        if isinstance(steps, bool) or not hasattr(steps, "__index__"):
            raise TypeError(f"steps must be a whole number, not {steps!r}.")
        if steps < 1:
            raise ValueError(f"steps must be at least 1, not {steps}.")
        check_limit(steps, MAX_STEPS, "periods ahead")
        labels = self.labels
        spacing = self.cadence.spacing
        ahead = np.arange(1, steps + 1)
        try:
            if spacing is None:
                gap = (labels[1:] - labels[:-1]).sort_values()[(len(labels) - 1) // 2]
                coming = pd.Index(labels[-1] + gap * pd.Index(ahead))
            else:
                last = int(spacing.ticks(labels[-1:])[0] // 1)
                coming = spacing.labels(last + self.cadence.step * ahead, labels)
        except (OverflowError, pd.errors.OutOfBoundsDatetime):
            raise ValueError(f"{steps:,} periods ahead is past the last possible date.") from None
        return coming.rename(labels.name)

    def extend(self, labels: pd.Index) -> tuple[pd.Index, np.ndarray]:
        """Every period after the sample up to the last of `labels`, and where each one falls."""
        codes, distinct = pd.factorize(labels, sort=True)
        if distinct[0] <= self.labels[-1]:
            raise ValueError(
                f"New rows must lie after the sample, which ends at {show(self.labels[-1:])[0]}; "
                f"{show(distinct[:1])[0]} does not."
            )
        joined = self.labels[-1:].append(distinct).rename(self.labels.name)
        absent = self.cadence.absent(joined, observed=False)
        if (absent < 0).any():
            raise ValueError(
                f"The new time {show(distinct[absent < 0])[0]} is not on the sample's calendar, "
                f"which continues {', '.join(show(self.after(3)))}."
            )
        advice = f"Is {show(distinct[-1:])[0]} mistyped?"
        check_limit(int(absent.sum()) + len(distinct), MAX_STEPS, "periods ahead", advice)
        self._warn_of_long_holidays(joined, absent)
        periods, positions = self.cadence.fill(joined, absent)
        return periods[1:], positions[1:][codes] - 1

    def _warn_of_long_holidays(self, joined: pd.Index, absent: np.ndarray) -> None:
        sessions = self.cadence.spacing
        if not isinstance(sessions, Sessions) or self.cadence.by_row:
            return
        usual = sessions.skipped(self.labels).max(initial=_USUAL_HOLIDAY * sessions.slots_a_day)
        skipped = sessions.skipped(joined) - absent
        if skipped.max() > usual:
            before, after = show(joined[int(skipped.argmax()) :][:2])
            warn(
                f"The working days between {before} and {after} were taken for a holiday, so these "
                "times are one step apart. If they are not, give rows for the days between, or "
                "state the calendar with step=."
            )


def lay_out(labels: pd.Index, cadence: Cadence) -> tuple[Calendar, np.ndarray]:
    """The calendar of sorted, distinct `labels`, and their places in it."""
    absent = cadence.absent(labels)
    if (absent < 0).any():
        before, after = show(labels[int(np.argmax(absent < 0)) :][:2])
        raise ValueError(
            f"The times {before} and {after} are not both periods of a calendar with "
            f"{Calendar(labels, cadence)}. Correct them, or state another step."
        )
    count = len(labels) + int(absent.sum())
    if absent.any():
        advice = longest_gap(labels, absent)
        check_limit(count, MAX_PERIODS, "periods in the calendar", advice)
        check_limit(count, max(10_000, 100 * len(labels)), "periods for so few rows", advice)
    periods, positions = cadence.fill(labels, absent)
    if isinstance(periods, pd.PeriodIndex) and not periods.is_unique:
        raise ValueError(f"The step is finer than times of type {labels.dtype}.")
    return Calendar(periods, cadence, count - len(labels)), positions


def longest_gap(labels: pd.Index, gaps: np.ndarray) -> str:
    """A sentence that names the labels around the largest of `gaps`."""
    before, after = show(labels[int(gaps.argmax()) :][:2])
    return f"The longest gap is from {before} to {after}."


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
