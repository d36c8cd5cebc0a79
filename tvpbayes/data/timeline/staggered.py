"""Panels whose units are dated on different days of a period, as firms' accounts are."""

import numpy as np
import pandas as pd

from tvpbayes.data.timeline.spacing import day_numbers
from tvpbayes.data.timeline.stated import Step
from tvpbayes.notices import warn

_MONTHS = ("DEC", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "JAN", "FEB", "MAR", "APR")
_WEEKDAYS = ("SUN", "SAT", "FRI", "THU", "WED", "TUE", "MON")
# Each kind of period: its name, its least and most days, and its frequencies, the usual one first.
_KINDS = {
    "Y": ("year", 357, 373, [f"Y-{month}" for month in _MONTHS]),
    "Q": ("quarter", 84, 98, ["Q-DEC", "Q-NOV", "Q-OCT"]),
    "M": ("month", 29, 32, ["M"]),
    "W": ("week", 7, 7, [f"W-{day}" for day in _WEEKDAYS]),
}


def in_common_periods(labels: pd.Index, units: np.ndarray, step: Step) -> pd.Index:
    """Give the period of each date, if units differ in its day. Otherwise give the `labels`."""
    if not isinstance(labels, pd.DatetimeIndex):
        return labels
    kind = _usual_kind(labels, units) if step is None else _stated_kind(step)
    if kind is None:
        return labels
    noun, _, _, frequencies = _KINDS[kind]
    if isinstance(step, pd.offsets.YearEnd):
        frequencies = [step.rule_code.replace("YE", "Y"), *frequencies]
    # A year of 52 or 53 weeks may end on either side of the new year, so try other turns too.
    for frequency in frequencies:
        periods = labels.tz_localize(None).to_period(frequency)
        if not pd.MultiIndex.from_arrays([units, periods]).is_unique:
            continue
        if periods.nunique() == labels.nunique():
            return labels
        if step is None:
            warn(
                f"The units are dated on different days of the {noun}, so each row counts for its "
                f"whole {noun}. To confirm that or change it, state step= (--step)."
            )
        return periods
    return labels


def _stated_kind(step: Step) -> str | None:
    if not isinstance(step, pd.offsets.BaseOffset) or type(step) is pd.DateOffset:
        return None
    kind = step.rule_code.removeprefix("B")[:1]
    return kind if kind in _KINDS and not step.rule_code.startswith("WOM") else None


def _usual_kind(labels: pd.DatetimeIndex, units: np.ndarray) -> str | None:
    """Go by the days from one row of a unit to its next."""
    days = day_numbers(labels)
    order = np.lexsort((days, units))
    gaps = np.diff(days[order])[np.diff(units[order]) == 0]
    usual = np.median(gaps) if len(gaps) else 0
    return next((kind for kind, (_, low, high, _) in _KINDS.items() if low <= usual <= high), None)
