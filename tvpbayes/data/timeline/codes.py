"""Read numbers that code a time, such as 195901, which as plain numbers would have false gaps."""

import re

import numpy as np
import pandas as pd

# The n-th week has the year's n-th Thursday in ISO 8601, and its n-th Wednesday in US epidemiology.
_WEEKS = {"W-SUN": "Thu", "W-SAT": "Wed"}
# For each pair of digits after the date: its length in seconds, and the most that it can be.
_CLOCK = ((3600, 24), (60, 59), (1, 59))
_EPOCH_NAME = re.compile(r"time|date|epoch|unix|^ts$", re.IGNORECASE)
_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}


def decode(numbers: pd.Index, name: str, known: str | None, named: bool) -> pd.Index | None:
    """The dates or periods that these distinct numbers code, or None if they are plain.

    Args:
        known: The frequency of the periods that they must be, if that is known.
        named: Whether they have a name, and so are not mere row numbers.
    """
    values = numbers.to_numpy()
    whole = values.dtype.kind == "i"
    if whole:
        dates = _dates(values, name, named or known is not None)
        if dates is not None:
            return dates
    periods = _months_or_quarters(values, whole, known)
    if periods is None and whole and (known is None or known.startswith("W")):
        return _weeks(values, known, named)
    return periods


def _dates(values: np.ndarray, name: str, named: bool) -> pd.Index | None:
    """1959031 for a day of the year, 19590131, and that with an hour, a minute and a second."""
    digits = len(str(values.min()))
    years = values // 10 ** max(digits - 4, 0)
    first, last = (1000, 2999) if digits == 8 else (1800, 2199)
    if digits not in (7, 8, 10, 12, 14) or years.min() < first or years.max() > last:
        return None
    if digits == 7:
        if not (named or np.ptp(years)):
            return None
        starts = (years - 1970).astype("M8[Y]")
        dates = starts.astype("M8[D]") + (values % 1000 - 1).astype("m8[D]")
        dates = pd.DatetimeIndex(dates).where(dates.astype("M8[Y]") == starts)
    else:
        days = pd.Index(values // 10 ** (digits - 8)).astype(str)
        dates = pd.to_datetime(days, format="%Y%m%d", errors="coerce")
        for pair, (seconds, most) in enumerate(_CLOCK[: (digits - 8) // 2]):
            part = values // 10 ** (digits - 10 - 2 * pair) % 100
            dates = (dates + (part * seconds).astype("m8[s]")).where(part <= most)
    if not dates.hasnans:
        return dates
    # A run of plain numbers passes through many that are not dates.
    if dates.isna().mean() < 0.05 and (digits == 8 or np.ptp(values) > 2 * len(values)):
        raise ValueError(f"Cannot read {values[dates.isna()][0]} in {name} as a date.")
    return None


def _months_or_quarters(numbers: np.ndarray, whole: bool, known: str | None) -> pd.Index | None:
    """195901, 19591, 1959.01, 1959.1 and 1959.25."""
    for freq, per_year, base in (("Q-DEC", 4, 10), ("M", 12, 100)):
        if known not in (None, freq):
            continue
        readings = []
        if whole:
            readings.append((numbers // base, numbers % base - 1.0))
        if not whole or known:
            readings.append((numbers // 1, numbers % 1 * base - 1))
            readings.append((numbers // 1, numbers % 1 * per_year))
        for years, parts in readings:
            rounded = np.round(parts)
            valid = (years >= 1000) & (years < 3000) & (rounded >= 0) & (rounded < per_year)
            # Twelfths are often rounded to two decimals.
            valid &= np.abs(parts - rounded) < 0.07
            if valid.all() and (known or (np.ptp(years) > 0 and len(set(rounded)) > 1)):
                ordinals = ((years - 1970) * per_year + rounded).astype(np.int64)
                return pd.PeriodIndex.from_ordinals(ordinals, freq=freq)
    return None


def _weeks(values: np.ndarray, known: str | None, named: bool) -> pd.Index | None:
    """195953, for a year and its week."""
    years, weeks = np.divmod(values, 100)
    if years.min() < 1800 or years.max() > 2199:
        return None
    # Other parts of a year, such as fortnights, stop short of 50.
    likely = weeks.max() >= 50 if np.ptp(years) else named and weeks.max() > 12
    return week_periods(years, weeks, known) if known or likely else None


def week_periods(years: np.ndarray, weeks: np.ndarray, known: str | None) -> pd.Index | None:
    """ISO weeks, or else weeks from Sunday, if the years have them all in that numbering."""
    starts = (years - 1970).astype("M8[Y]")
    for freq in [known] if known in _WEEKS else _WEEKS:
        days = np.busday_offset(starts.astype("M8[D]"), weeks - 1, "forward", _WEEKS[freq])
        if (days.astype("M8[Y]") == starts).all():
            return pd.DatetimeIndex(days).to_period(freq)
    return None


def from_epoch(numbers: pd.Index, name: object, known: bool) -> pd.Index | None:
    """Seconds since 1970 in UTC, or their thousandths, millionths or billionths.

    Unless they are `known` to be dates, they must be whole minutes apart or be named for a time.
    """
    values = numbers.to_numpy()
    for unit, scale in _PER_SECOND.items():
        first = values.min() / scale
        last = values.max() / scale
        # From 1979 to 2100. Lower numbers could be in another unit, or code a date.
        if not (3e8 < last < 4.1e9 and first > -4.1e9):
            continue
        minutes = len(values) > 2 and not (np.diff(values) % (60 * scale)).any()
        if known or minutes or (first > 1e9 and _EPOCH_NAME.search(str(name))):
            dates = pd.to_datetime(values, unit=unit)
            return dates if values.dtype.kind == "i" else dates.round("us")
    return None


def doubt_of_weeks(labels: pd.Index) -> str | None:
    """Say so if these sorted, distinct labels lack only the weeks numbered 53."""
    if isinstance(labels, pd.PeriodIndex) and labels.freqstr in _WEEKS:
        skipped = labels[:-1][np.diff(labels.asi8) == 2] + 1
        middles = skipped.start_time + pd.Timedelta(days=3)
        if len(skipped) and (middles.day_of_year > 364).all():
            return (
                f"Week 53 of {middles.year[0]} is absent, and counts as a gap. "
                "If every year has 52 weeks, use step='row'."
            )
    return None


def check_restarts(labels: pd.Index) -> None:
    """Refuse sorted, distinct labels that count the parts of each year in an unknown way."""
    if len(labels) >= 6 and _restarts_early(labels):
        raise ValueError(
            f"The times ({labels[0]}, ...) look like a year and a part of it, but not a quarter, a "
            "month, an ISO week or a day, so each new year would bring a gap. If there is none, "
            "convert them to dates, or use step='row'. If the gaps are real, state their step."
        )


def _restarts_early(labels: pd.Index) -> bool:
    """Whether the last digits run up to some number and start again, as 2113, 2201 do."""
    if isinstance(labels, pd.PeriodIndex):
        # Half-years, written 20211 and 20212, are decoded as quarters.
        return labels.freqstr.startswith("Q") and set(labels.quarter) == {1, 2}
    if labels.dtype.kind not in "if" or labels[0] < 1000:
        return False
    numbers = (
        labels.to_numpy() if labels.dtype.kind == "i" else np.round(100 * labels.to_numpy(), 6)
    )
    gaps = np.diff(numbers)
    usual = np.median(gaps)
    if not (numbers % 1).any():
        for base in (100, 1000):
            years, parts = np.divmod(numbers, base)
            turns = np.flatnonzero(np.diff(years))
            jumps = len(turns) and (gaps[turns] > 10 * usual).all() and (gaps[turns] < base).all()
            # Plain years may well resume in 2000 after a gap, so a single turn is not enough.
            coded = len(turns) > 1 or numbers[0] > 1e5 or np.isin(parts[turns], [12, 52, 365]).all()
            if jumps and coded and np.median(parts[turns + 1]) <= usual:
                return True
    return False
