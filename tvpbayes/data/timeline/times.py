"""Bring time labels to one of four types: integers, floats, periods or timestamps."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from tvpbayes.data.columns import holds_dates
from tvpbayes.data.timeline.codes import decode, from_epoch, week_periods
from tvpbayes.data.timeline.dates import parse_dates

_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal")


def time_labels(
    values: pd.Series | pd.Index,
    name: str,
    like: pd.Index | None = None,
    step: Any = None,
    epochs: bool = True,
) -> pd.Index:
    """Read a column or an index of times. New rows are read `like` the sample's labels.

    `step` is as for `choose_calendar`. Numbers stay plain if it is a number or a fit's cadence.
    Without `epochs`, so do those that count from 1970.
    """
    if isinstance(values, pd.MultiIndex):
        raise ValueError("The index has several levels. Name the one that holds the time.")
    labels = pd.Index(values)
    if labels.hasnans:
        row = int(np.argmax(labels.isna())) + 1
        raise ValueError(f"The time is missing from {name} in row {row} of the data.")
    if not holds_dates(labels):
        codes, distinct = pd.factorize(labels)
        read = _convert(pd.Index(np.asarray(distinct)), name)
        guessed = isinstance(step, str | pd.offsets.BaseOffset | None)
        if not holds_dates(read) and (guessed if like is None else holds_dates(like)):
            known = "W" if isinstance(step, pd.offsets.Week) else None
            known = like.freqstr if isinstance(like, pd.PeriodIndex) else known
            decoded = decode(read, name, known, like is not None or labels.name is not None)
            since = from_epoch(read, labels.name, like is not None) if epochs else None
            read = _likeliest(read, decoded, since, like)
        labels = read.take(codes)
    return labels if like is None else _conform(labels, like, name)


def _likeliest(
    plain: pd.Index, decoded: pd.Index | None, since: pd.Index | None, like: pd.Index | None
) -> pd.Index:
    """2020010112 is both an hour and a count of seconds. A new row is the one near its sample."""
    if since is None:
        return plain if decoded is None else decoded
    if like is None:
        return since if decoded is None else decoded
    year = like[-1].year
    if decoded is not None and abs(decoded[0].year - year) <= abs(since[0].year - year):
        return decoded
    return since if getattr(like, "tz", None) is None else since.tz_localize("UTC")


def _convert(distinct: pd.Index, name: str) -> pd.Index:
    kind = infer_dtype(distinct)
    if kind in ("period", "date", "datetime", "datetime64"):
        try:
            return pd.PeriodIndex(distinct) if kind == "period" else pd.DatetimeIndex(distinct)
        except ValueError as error:
            raise ValueError(f"The times in {name} are of mixed kinds: {error}") from None
    if kind in _NUMBERS:
        return _from_numbers(pd.to_numeric(distinct).to_numpy(), name)
    if kind not in ("string", "mixed", "mixed-integer"):
        raise ValueError(f"The times in {name} must be numbers, dates or periods, not {kind}.")
    texts = [str(label).strip() for label in distinct]
    numbers = pd.to_numeric(pd.Index(texts), errors="coerce")
    if not numbers.hasnans:
        return _from_numbers(numbers.to_numpy(), name)
    if numbers.isna().mean() < 0.5:
        stray = texts[int(np.argmax(numbers.isna()))]
        raise ValueError(f"Cannot read {stray!r} in {name} as a time; the others are numbers.")
    return parse_dates(texts, name)


def _from_numbers(numbers: np.ndarray, name: str) -> pd.Index:
    if not (np.abs(numbers.astype(float)) < 2.0**62).all():
        raise ValueError(f"The time {np.abs(numbers).max()} in {name} is too large.")
    whole = bool((numbers % 1 == 0).all())
    return pd.Index(numbers.astype(np.int64 if whole else np.float64))


def _conform(labels: pd.Index, like: pd.Index, name: str) -> pd.Index:
    if isinstance(like, pd.PeriodIndex):
        if isinstance(labels, pd.DatetimeIndex):
            return labels.tz_localize(None).to_period(like.freq)
        if labels.dtype == like.dtype:
            return labels
        # Text such as 2015-W10 is read as an ISO week, whatever the sample's weeks were.
        if like.freqstr == "W-SAT" and getattr(labels, "freqstr", None) == "W-SUN":
            years, weeks, _ = labels.start_time.isocalendar().to_numpy(np.int64).T
            renumbered = week_periods(years, weeks, "W-SAT")
            if renumbered is not None:
                return renumbered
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
