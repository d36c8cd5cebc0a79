"""Bring time labels to one of four types: integers, floats, periods or timestamps."""

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from tvpbayes.data.columns import holds_dates
from tvpbayes.data.timeline.dates import parse_dates

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")


def time_labels(values: pd.Series | pd.Index, name: str, like: pd.Index | None = None) -> pd.Index:
    """Read a column or an index of times. New rows are read `like` the sample's labels."""
    if isinstance(values, pd.MultiIndex):
        raise ValueError("The index has several levels. Name the one that holds the time.")
    labels = pd.Index(values)
    if labels.hasnans:
        row = int(np.argmax(labels.isna())) + 1
        raise ValueError(f"The time is missing from {name} in row {row} of the data.")
    if not holds_dates(labels):
        codes, distinct = pd.factorize(labels)
        labels = _convert(pd.Index(np.asarray(distinct)), name, like).take(codes)
    return labels if like is None else _conform(labels, like, name)


def _convert(distinct: pd.Index, name: str, like: pd.Index | None) -> pd.Index:
    kind = infer_dtype(distinct)
    if kind in ("period", "date", "datetime", "datetime64"):
        try:
            return pd.PeriodIndex(distinct) if kind == "period" else pd.DatetimeIndex(distinct)
        except ValueError as error:
            raise ValueError(f"The times in {name} are of mixed kinds: {error}") from None
    if kind in _NUMBERS:
        return _from_numbers(pd.to_numeric(distinct).to_numpy(), name, like)
    if kind not in ("string", "mixed", "mixed-integer"):
        raise ValueError(f"The times in {name} must be numbers, dates or periods, not {kind}.")
    texts = [str(label).strip() for label in distinct]
    numbers = pd.to_numeric(pd.Index(texts), errors="coerce")
    if not numbers.hasnans:
        return _from_numbers(numbers.to_numpy(), name, like)
    if numbers.isna().mean() < 0.5:
        stray = texts[int(np.argmax(numbers.isna()))]
        raise ValueError(f"Cannot read {stray!r} in {name} as a time; the others are numbers.")
    return parse_dates(texts, name)


def _from_numbers(numbers: np.ndarray, name: str, like: pd.Index | None) -> pd.Index:
    if not (np.abs(numbers.astype(float)) < 2.0**62).all():
        raise ValueError(f"The time {np.abs(numbers).max()} in {name} is too large.")
    whole = bool((numbers % 1 == 0).all())
    plain = pd.Index(numbers.astype(np.int64 if whole else np.float64))
    if like is not None and not holds_dates(like):
        return plain
    if whole and numbers.min() >= 10_000_101 and numbers.max() <= 29_991_231:
        dates = pd.to_datetime(plain.astype(str), format="%Y%m%d", errors="coerce")
        if not dates.hasnans:
            return dates
        if dates.isna().mean() < 0.05:
            raise ValueError(f"Cannot read {plain[dates.isna()][0]} in {name} as a date.")
    periods = _coded_periods(plain.to_numpy(), whole, getattr(like, "freqstr", None))
    return plain if periods is None else periods


def _coded_periods(numbers: np.ndarray, whole: bool, known: str | None) -> pd.Index | None:
    """Read 195901, 19591, 1959.01, 1959.1 and 1959.25, which as numbers would have false gaps."""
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


def _conform(labels: pd.Index, like: pd.Index, name: str) -> pd.Index:
    if isinstance(like, pd.PeriodIndex):
        if isinstance(labels, pd.DatetimeIndex):
            return labels.tz_localize(None).to_period(like.freq)
        if labels.dtype == like.dtype:
            return labels
        if labels.dtype.kind == "i" and like.freqstr.startswith("Y"):
            return pd.PeriodIndex.from_ordinals(labels.to_numpy() - 1970, freq=like.freq)
    elif isinstance(like, pd.DatetimeIndex):
        if isinstance(labels, pd.DatetimeIndex):
            aware = labels.tz is not None and like.tz is not None
            return labels.tz_convert(like.tz) if aware else labels.tz_localize(like.tz)
    elif labels.dtype.kind in "if":
        return labels
    raise ValueError(
        f"The new times in {name}, such as {labels.astype(str)[0]}, are not of the same kind as "
        f"the sample's, such as {like[-1:].astype(str)[0]}."
    )
