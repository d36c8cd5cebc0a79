"""The spacing that a user states with `step=`."""

import datetime
import numbers
import re
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pandas.tseries.frequencies import to_offset

from tvpbayes.data.columns import holds_dates
from tvpbayes.data.timeline.guess import monthly_rules, share_on, usual_weeks
from tvpbayes.data.timeline.spacing import (
    DAY,
    Days,
    Fractions,
    Frequency,
    Months,
    Ordinals,
    Spacing,
    microseconds,
)

Step: TypeAlias = str | float | datetime.timedelta | pd.offsets.BaseOffset | None

_CHOICES = "'row', a pandas frequency such as 'B', 'W' or 'MS', or a positive number"
_MONTHS = re.compile(r"(?P<business>B?)(?P<length>[MQY])(?P<side>[SE])(-\w+)?")


def read_step(step: Step) -> str | float | pd.offsets.BaseOffset | None:
    """`step` as None, "row", a number or an offset."""
    if step is None or (isinstance(step, str) and step == "row"):
        return step
    is_length = isinstance(step, datetime.timedelta | np.timedelta64 | pd.offsets.BaseOffset | str)
    if not is_length and (isinstance(step, bool) or not isinstance(step, numbers.Real)):
        raise TypeError(f"step must be {_CHOICES}, not {step!r}.")
    try:
        read: Any = _offset(step) if is_length else step
    except ValueError:
        read = 0
    if not 0 < getattr(read, "n", read) < 2**62:
        raise ValueError(f"step must be {_CHOICES}, not {step!r}.")
    return read


def stated_spacing(labels: pd.Index, step: float | pd.offsets.BaseOffset) -> tuple[Spacing, int]:
    """The spacing that `step` means for these sorted labels, and the ticks in one step."""
    if not isinstance(step, pd.offsets.BaseOffset):
        return _by_number(labels, step)
    code = "" if type(step) is pd.DateOffset else step.rule_code
    months = _MONTHS.fullmatch(code)
    if not holds_dates(labels):
        if months and months["length"] == "Y" and labels[0] >= 1000 and labels[-1] < 3000:
            return _by_number(labels, step.n)
        raise ValueError(
            f"step={step.freqstr!r} needs dates, but the times are numbers, such as {labels[0]}. "
            "Give step as a number, or convert the times to dates."
        )
    if months:
        roll = {"S": "forward", "E": "backward"}[months["side"]] if months["business"] else None
        named = Months([1 if months["side"] == "S" else 31], roll)
        rule = max([named, *monthly_rules(labels)], key=lambda rule: share_on(rule, labels))
        return rule, step.n * {"M": 1, "Q": 3, "Y": 12}[months["length"]]
    if code == "D":
        return Days(), step.n
    if isinstance(step, pd.offsets.Week):
        weeks = usual_weeks(labels)
        # Day 0 is a Thursday, so the other weeks run from Monday to Sunday.
        return weeks if np.diff(weeks.ticks(labels)).all() else Days(7, 0), step.n
    if isinstance(step, pd.offsets.Tick):
        return _by_elapsed_time(labels, step)
    return _frequency(labels, step), 1


def _offset(step: Any) -> pd.offsets.BaseOffset:
    if isinstance(step, str):
        # Periods, and older versions of pandas, spell these without the E.
        return to_offset(re.sub(r"^(\d*(?:B?[MQY]|SM))(?=$|-)", r"\1E", step))
    if isinstance(step, pd.offsets.BaseOffset):
        return step
    length = pd.Timedelta(step)
    whole_days = length == pd.Timedelta(days=length.days)
    return pd.offsets.Day(length.days) if whole_days else to_offset(length)


def _by_number(labels: pd.Index, step: float) -> tuple[Spacing, int]:
    if labels.dtype.kind == "M" or (holds_dates(labels) and step % 1):
        raise ValueError(
            f"step={step} has no unit, but the times are dates. Give a frequency, such as '7D'."
        )
    if labels.dtype.kind == "f" or step % 1:
        return Fractions(float(labels[0]), float(step)), 1
    return Ordinals(), int(step)


def _by_elapsed_time(labels: pd.Index, step: pd.offsets.Tick) -> tuple[Spacing, int]:
    unit = None if isinstance(labels, pd.PeriodIndex) else labels.unit
    tick = to_offset(unit) if unit else labels.freq.base
    if not isinstance(tick, pd.offsets.Tick) or step.nanos % tick.nanos:
        raise ValueError(f"step={step.freqstr!r} is finer than times of type {labels.dtype}.")
    return Ordinals(unit), step.nanos // tick.nanos


def _frequency(labels: pd.Index, offset: pd.offsets.BaseOffset) -> Frequency:
    """Any other offset, with its options as plain values, so that a file can hold them."""

    def plain(value: Any) -> Any:
        if isinstance(value, list | tuple | np.ndarray):
            return [plain(item) for item in value]
        if isinstance(value, datetime.time):
            return f"{value:%H:%M}"
        if isinstance(value, np.datetime64):
            return str(value)
        value = value.item() if isinstance(value, np.generic) else value
        if not isinstance(value, int | float | str | None):
            raise ValueError(f"step cannot be a frequency with the option {value!r}.")
        return value

    # An offset lists the days of its holiday calendar among its `holidays`.
    given = {k: v for k, v in offset.kwds.items() if k != "calendar" and (k != "offset" or v)}
    first = int(microseconds(labels[:1])[0])
    midnight = pd.Timestamp(np.datetime64(first // DAY, "D"))
    daily = (midnight + offset).normalize() == midnight + offset
    anchor = first // DAY * DAY if daily else first
    options = {name: plain(value) for name, value in given.items()}
    return Frequency(type(offset).__name__, offset.n, options, anchor, daily)
