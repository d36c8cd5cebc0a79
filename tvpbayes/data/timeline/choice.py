"""Choose a sample's calendar, and say so where the choice is in doubt."""

import numpy as np
import pandas as pd

from tvpbayes.data.columns import holds_dates
from tvpbayes.data.timeline.calendar import Cadence, Calendar, lay_out, longest_gap, show
from tvpbayes.data.timeline.codes import check_restarts, doubt_of_weeks
from tvpbayes.data.timeline.guess import common_step, guess_spacing
from tvpbayes.data.timeline.spacing import DAY, LONGEST_HOLIDAY, Sessions, day_numbers
from tvpbayes.data.timeline.stated import Step, stated_spacing
from tvpbayes.notices import warn

# A label or two this many usual gaps away from all the others is taken for a typing mistake.
_STRAY_GAPS = 300
_DOUBTFUL_GAPS = 10
_IF_NOT = "Correct it if it is mistyped. If not, add empty rows for the periods between."


def choose_calendar(labels: pd.Index, step: Step | Cadence = None) -> tuple[Calendar, np.ndarray]:
    """The calendar that holds `labels` (in any order, with repeats), and their places in it.

    `step` is what `read_step` gives, or the cadence of an earlier fit. Without it, one is guessed.
    """
    codes, distinct = pd.factorize(labels, sort=True)
    distinct = distinct.rename(labels.name)
    if isinstance(step, Cadence):
        cadence = step
    elif isinstance(step, str):
        cadence = row_cadence(distinct)
    elif step is not None:
        cadence = Cadence(*stated_spacing(distinct, step), stated=True)
    else:
        stray = _find_stray(distinct)
        check_restarts(distinct)
        cadence = guess_cadence(distinct)
        _check_in_step(distinct, cadence)
    calendar, positions = lay_out(distinct, cadence)
    if step is None:
        doubt = stray or doubt_of_weeks(distinct) or _doubt(distinct, calendar, positions)
        if doubt:
            warn(doubt)
    return calendar, positions[codes]


def guess_cadence(labels: pd.Index) -> Cadence:
    """The cadence that sorted, distinct labels imply."""
    spacing = guess_spacing(labels)
    return Cadence(spacing, 1 if spacing is None else common_step(spacing, labels))


def row_cadence(labels: pd.Index) -> Cadence:
    """One step a row. Forecasts are still dated as these sorted, distinct labels are."""
    guess = guess_cadence(labels)
    return Cadence(guess.spacing, guess.step, by_row=True, stated=True)


def _doubt(labels: pd.Index, calendar: Calendar, positions: np.ndarray) -> str | None:
    spacing = calendar.cadence.spacing
    uneven = f"The times ({', '.join(show(labels[:3]))}, ...) are not evenly spaced"
    if spacing is None:
        return f"{uneven}, so each row counts as one step. State the calendar with step= (--step)."
    if isinstance(spacing, Sessions):
        first_rows = np.unique(day_numbers(labels), return_index=True)[1]
        skipped = Sessions((spacing.weekdays * DAY).tolist()).skipped(labels[first_rows])
        holidays = skipped[(skipped > 0) & (skipped <= LONGEST_HOLIDAY)]
        # Few markets close more often than one day in ten.
        days = len(first_rows)
        if len(holidays) > 3 + 0.11 * days or holidays.sum() > LONGEST_HOLIDAY + 0.15 * days:
            return (
                f"{uneven}: {holidays.sum():,} working days without a row were taken for holidays, "
                "which are not gaps. State the calendar: step='B' counts every weekday, and "
                "step='row' only the rows."
            )
    if calendar.empty > 3 * len(labels):
        return (
            f"Only {len(labels):,} of the calendar's {len(calendar.labels):,} periods have a row, "
            "and the coefficients drift through the others too. "
            + longest_gap(labels, np.diff(positions))
        )
    return None


def _find_stray(labels: pd.Index) -> str | None:
    """Refuse a label or two very far from the rest. If they are less far, say so."""
    if len(labels) < 6:
        return None
    dated = holds_dates(labels)
    doubt = None
    gaps = np.diff(labels.asi8 if dated else labels.to_numpy()).astype(float)
    usual = np.median(gaps)
    for gap in (0, len(gaps) - 1, 1, len(gaps) - 2):
        pair = labels[gap : gap + 2]
        # Nights, weekends and holidays are long beside minutes, but a wrong year is longer.
        days = np.ptp(day_numbers(pair)) if dated else np.inf
        new_year = dated and days > 45 and pair[0].year != pair[1].year
        if gaps[gap] <= _DOUBTFUL_GAPS * usual or not (days >= _STRAY_GAPS or new_year):
            continue
        stray, nearest = show(pair if gap < 2 else pair[::-1])
        message = (
            f"The time {stray} is far from all the others; the nearest is {nearest}. {_IF_NOT}"
        )
        if gaps[gap] > _STRAY_GAPS * usual and days >= _STRAY_GAPS:
            raise ValueError(message)
        years = dated or 1000 <= labels[2] <= labels[-3] < 3000
        if years and gaps[gap] > 2 * gaps[2:-2].max():
            doubt = doubt or message
    return doubt


def _check_in_step(labels: pd.Index, cadence: Cadence) -> None:
    """One quarterly date in the wrong month must not turn the calendar into a monthly one."""
    if cadence.spacing is None or isinstance(cadence.spacing, Sessions) or len(labels) < 12:
        return
    ticks = cadence.spacing.ticks(labels).astype(np.int64)
    usual = int(np.median(np.diff(ticks)))
    if usual <= cadence.step:
        return
    phases, counts = np.unique(ticks % usual, return_counts=True)
    astray = ticks % usual != phases[counts.argmax()]
    if 0 < astray.sum() <= max(1, len(ticks) // 50):
        raise ValueError(
            f"The time {show(labels[astray])[0]} is out of step with the others, which are evenly "
            f"spaced. {_IF_NOT}"
        )
