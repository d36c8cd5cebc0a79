"""The periods that a time, or a range of times, stands for."""

import re
from typing import Any

import pandas as pd

from tvpbayes.data.columns import holds_dates
from tvpbayes.data.timeline.times import time_labels
from tvpbayes.results import tables

_WHOLE = re.compile(r"\d{4}(Q[1-4]|-\d\d(-\d\d)?)?")


def span(time: pd.Index, when: Any, name: str) -> slice:
    """The positions of one time, or of `(first, last)` with both ends included."""
    if not isinstance(when, tuple | list):
        first, stop = ends(time, when, name)
        return slice(first, max(stop, first + 1))
    if len(when) != 2:
        raise ValueError(f"{name} must be a time or a pair (first, last), not {when!r}")
    first, stop = ends(time, when[0], name)[0], ends(time, when[1], name)[1]
    if first >= stop:
        raise ValueError(f"{name} holds no period: it runs from {when[0]} to {when[1]}")
    return slice(first, stop)


def ends(time: pd.Index, when: Any, name: str) -> tuple[int, int]:
    """The first position at or after `when`, and the first one after it.

    Among dates, a year, a quarter, a month or a day covers all of itself.
    """
    if holds_dates(time) and _WHOLE.fullmatch(text := str(when).upper()):
        first, stop = _covered(time, text)
        if first < stop:
            return first, stop
    first = tables.position(time, when, name)
    return first, first + int(time[first] == time_labels(pd.Index([when]), name, like=time)[0])


def _covered(time: pd.Index, text: str) -> tuple[int, int]:
    try:
        whole = pd.Period(text)
    except ValueError:
        return 0, 0
    if not isinstance(time, pd.PeriodIndex):
        time = time.tz_localize(None).to_period(whole.freq)
    elif str(own := pd.Period(text, time.freq)) == text:  # a fiscal quarter goes by its own label
        whole = own
    else:
        time = time.start_time.to_period(whole.freq)
    return int(time.searchsorted(whole, "left")), int(time.searchsorted(whole, "right"))
