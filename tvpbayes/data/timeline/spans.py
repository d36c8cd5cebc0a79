"""The periods of a sample that a user's time stands for. Every argument that is a time uses this.

A year, a quarter, a month or a day covers all of itself, and a date stands for the period that it
lies in. A timestamp does not say where a week or an hour begins, so such rows go by their labels.
"""

import re
from typing import Any

import numpy as np
import pandas as pd

from tvpbayes.data.columns import holds_dates
from tvpbayes.data.timeline.calendar import show
from tvpbayes.data.timeline.times import time_labels

_STRETCH = re.compile(r"\d{4}(Q[1-4]|-\d\d(-\d\d)?)?")
# For labels so many months apart: their periods, and the months in which those start or end.
_BY_MONTHS = {1: ("M", range(1, 13)), 3: ("Q", (1, 3, 4, 6, 7, 9, 10, 12)), 12: ("Y", (1, 12))}


def covered(time: pd.Index, when: Any, name: str) -> slice:
    """Give the positions that `when` covers. If there are none, it falls just before `start`."""
    try:
        return _covered(time, when, name)
    except (TypeError, ValueError):
        raise _outside(time, when, name) from None


def within(time: pd.Index, when: Any, name: str) -> slice:
    """Give the positions that `when` covers, and refuse a time outside the sample."""
    positions = covered(time, when, name)
    if positions.stop == 0 or positions.start == len(time):
        raise _outside(time, when, name)
    return positions


def periods_at(time: pd.Index, when: Any, name: str) -> slice:
    """Give at least one position. A closed day goes to the next row, and a doubt is refused."""
    positions = within(time, when, name)
    first = positions.start
    if first < positions.stop:
        return positions
    if _periods(time) is None:
        before, after = show(time[first - 1 : first + 1])
        raise ValueError(
            f"{name}, {when}, lies between the rows of {before} and {after}, and could belong to "
            "either. Name the one that you mean."
        )
    return slice(first, first + 1)


def span(time: pd.Index, when: Any, name: str) -> slice:
    """Give the positions of one time, or of `(first, last)` with both ends included."""
    if not isinstance(when, tuple | list):
        return periods_at(time, when, name)
    if len(when) != 2:
        raise ValueError(f"{name} must be a time or a pair (first, last), not {when!r}")
    first = within(time, when[0], name).start
    stop = within(time, when[1], name).stop
    if first >= stop:
        raise ValueError(f"{name} holds no period: it runs from {when[0]} to {when[1]}")
    return slice(first, stop)


def _outside(time: pd.Index, when: Any, name: str) -> ValueError:
    first, last = show(time[[0, -1]])
    return ValueError(f"{name} must be a time from {first} to {last}, not {when!r}")


def _covered(time: pd.Index, when: Any, name: str) -> slice:
    periods = _periods(time)
    text = str(when).upper()
    if holds_dates(time) and _STRETCH.fullmatch(text):
        stretch = pd.Period(text)
        if periods is None:
            return _equal(time.tz_localize(None).to_period(stretch.freq), stretch)
        own = pd.Period(text, periods.freq)
        if str(own) == text:  # a fiscal quarter goes by its own label
            return _equal(periods, own)
        first = periods.searchsorted(stretch.asfreq(periods.freq, "start"), "left")
        stop = periods.searchsorted(stretch.asfreq(periods.freq, "end"), "right")
        return slice(int(first), int(stop))
    label = time_labels(pd.Index([when]), name, like=time)
    if periods is None:
        return _equal(time, label[0])
    return _equal(periods, time_labels(label, name, like=periods)[0])


def _equal(labels: pd.Index, label: Any) -> slice:
    return slice(int(labels.searchsorted(label, "left")), int(labels.searchsorted(label, "right")))


def _periods(time: pd.Index) -> pd.PeriodIndex | None:
    """Give the stretch of time that each label stands for, if the labels show it."""
    if isinstance(time, pd.PeriodIndex):
        return time
    if not holds_dates(time) or len(time) < 2:
        return None
    local = time.tz_localize(None)
    days = np.diff(local.to_period("D").asi8)
    if days.all() and np.median(days) == 1:
        return local.to_period("D")
    months = np.diff(local.to_period("M").asi8)
    if np.ptp(months) or months[0] not in _BY_MONTHS:
        return None
    frequency, usual_months = _BY_MONTHS[months[0]]
    return local.to_period(frequency) if local[0].month in usual_months else None
