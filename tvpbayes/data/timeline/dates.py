"""Read dates, months and quarters that are written as text."""

import datetime
import itertools
import re
import zoneinfo
from collections.abc import Sequence

import numpy as np
import pandas as pd

from tvpbayes.data.refusal import Refusal
from tvpbayes.data.timeline.codes import week_periods
from tvpbayes.notices import warn

_YEAR = r"(?P<year>\d{4})"
_QUARTERS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_YEAR}[-_ :/.]*[QTK] ?0?(?P<part>[1-4])",
        rf"[QTK](?P<part>[1-4])[-_ :/.,]*{_YEAR}",
        rf"(?P<part>[1-4])(?:st|nd|rd|th)?[ .]*(?:Q|T|quarter|qtr)[-_ /,]*{_YEAR}",
        rf"{_YEAR}[-_ ]*(?:quarter|qtr) ?(?P<part>[1-4])",
        rf"{_YEAR}[-_ :]+(?P<part>IV|I{{1,3}})",
        r"Q(?P<part>[1-4])[-_ /']+(?P<year>\d\d)",
        r"(?P<part>[1-4])Q(?P<year>\d\d)",
        r"(?P<year>\d\d)[-: ]?Q(?P<part>[1-4])",
    )
]
_MONTHS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{_YEAR}(?:[-_ ]?M|[-/.:])(?P<part>\d\d?)",
        rf"(?P<part>\d\d?)[-/.]{_YEAR}",
        rf"(?P<part>[a-z]{{3,9}})[-/ .,]*{_YEAR}",
        rf"{_YEAR}[-/ ]*(?P<part>[a-z]{{3,9}})\.?",
        r"(?P<part>[a-z]{3,9})[- ']+(?P<year>\d\d)",
    )
]
_CLOCK = r"(?:(?:T|,? +)(?P<clock>\d\d?:\d\d.*))?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,? +)?"
_DAY = r"(?P<day>\d\d?)(?:st|nd|rd|th)?"
_DAYS = [
    re.compile(pattern + _CLOCK, re.IGNORECASE)
    for pattern in (
        rf"{_YEAR}[-/. ]+(?P<month>\d\d?|[a-z]{{3,9}})[-/. ]+{_DAY}\.?",
        rf"{_WEEKDAY}{_DAY}[-/. ]*(?P<month>[a-z]{{3,9}})[-/., ]*(?P<year>\d{{4}}|\d\d)",
        rf"{_WEEKDAY}(?P<month>[a-z]{{3,9}})[-/. ]+{_DAY}[-/, ]+(?P<year>\d{{4}}|\d\d)",
        r"(?P<first>\d\d?)[-/.] ?(?P<second>\d\d?)[-/.] ?(?P<year>\d{4}|\d\d)",
    )
]
_WEEK = re.compile(rf"{_YEAR}-?W(?P<part>\d\d?)", re.IGNORECASE)
_ISO = re.compile(r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?)?")
_MONTH_NAMES = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
# Many zones share their offsets. These are tried first, since their names surprise nobody.
_USUAL_ZONES = (
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    *("Europe/London", "Europe/Paris", "Europe/Athens", "Australia/Sydney", "Pacific/Auckland"),
)
_ROMAN = {"I": 1, "II": 2, "III": 3, "IV": 4}


class AmbiguousDates(Refusal):
    """The dates can be read day first or month first."""


def looks_like_date(text: str) -> bool:
    """Whether `text` has the shape of a date, a week, a month or a quarter."""
    match = _match((*_DAYS, *_QUARTERS, _WEEK, *_MONTHS), text)
    fields = match.groupdict() if match else {"part": ""}
    word = fields.get("month") or fields.get("part", "1")
    return word.isdigit() or word.upper() in _ROMAN or _month(word) > 0


def parse_dates(texts: Sequence[str], name: str, dayfirst: bool | None = None) -> pd.Index:
    """Periods for months and quarters, timestamps for days. `name` is used in messages."""
    texts = [" ".join(text.split()) for text in texts]
    if all(map(_ISO.fullmatch, texts)):
        dates = pd.to_datetime(texts, format="ISO8601", errors="coerce")
        if not dates.hasnans:
            return dates
    kinds = {"Q": _QUARTERS, "M": _MONTHS, "W": [_WEEK], "D": _DAYS}
    sample = texts[:: max(len(texts) // 20, 1)]
    kind = max(kinds, key=lambda key: sum(_match(kinds[key], x) is not None for x in sample))
    fields = []
    for text in texts:
        match = _match(kinds[kind], text)
        if match is None:
            raise _unreadable(text, name)
        fields.append(match.groupdict())
    if kind == "D":
        dayfirst = _day_comes_first(fields, texts, name, dayfirst)
    years = _years([field["year"] for field in fields], texts, name)
    if kind == "D":
        return _days(fields, years, texts, name, dayfirst)
    parts = [_ROMAN.get(field["part"].upper()) or _month(field["part"]) for field in fields]
    if kind == "W":
        return _weeks(years, parts, texts, name)
    # 1959:1 to 1959:4 and then 1960:1 are quarters, not the first third of each year.
    if kind == "M" and set(parts) == {1, 2, 3, 4} and len(set(years)) > 1:
        kind = "Q" if all(re.fullmatch(r"[\d\W]{6}", text) for text in texts) else "M"
    for text, part in zip(texts, parts, strict=True):
        if not 1 <= part <= 12:
            raise _unreadable(text, name)
    per_year = 4 if kind == "Q" else 12
    ordinals = [(y - 1970) * per_year + part - 1 for y, part in zip(years, parts, strict=True)]
    return pd.PeriodIndex.from_ordinals(ordinals, freq=kind)


def _match(patterns: Sequence[re.Pattern[str]], text: str) -> re.Match[str] | None:
    return next(filter(None, (pattern.fullmatch(text) for pattern in patterns)), None)


def _month(word: str) -> int:
    if word.isdigit():
        return int(word)
    names = enumerate(_MONTH_NAMES, start=1)
    return next((n for n, name in names if len(word) > 2 and name.startswith(word.lower())), 0)


def _unreadable(text: str, name: str) -> Refusal:
    return Refusal(
        f"Cannot read {text!r} in {name} as a date. Write all its dates in one way, "
        "such as 2024-01-31, 2024-01 or 2024Q1."
    )


def _years(digits: list[str], texts: Sequence[str], name: str) -> list[int]:
    """Two-digit years take the centuries that keep them together, and end in 1950 to 2049."""
    years = [int(year) for year in digits]
    short = [text for year, text in zip(digits, texts, strict=True) if len(year) == 2]
    if not short:
        return years
    used = sorted(set(years))
    gap, last = max((b - a, a) for a, b in zip(used, [*used[1:], used[0] + 100], strict=True))
    # Jan-01, Jan-02, Jan-03 are more likely days than years.
    only_year_moves = len({re.sub(r"\d\d$", "", text) for text in texts[:6]}) == 1 < len(used)
    if len(short) < len(texts) or gap < 10 or only_year_moves:
        raise Refusal(
            f"The year of {short[0]!r} in {name} is unclear. Write the years with four digits."
        )
    last += 2000 if last < 50 else 1900
    years = [last - (last - year) % 100 for year in years]
    warn(f"The two-digit years in {name} were read as {min(years)} to {last}.")
    return years


def _weeks(years: list[int], weeks: list[int], texts: Sequence[str], name: str) -> pd.Index:
    pairs = np.column_stack([years, weeks])
    if min(years) > 0:
        periods = week_periods(pairs[:, 0], pairs[:, 1], None)
        if periods is not None:
            return periods
    lacking = (week_periods(pair[:1], pair[1:], "W-SUN") is None for pair in pairs)
    raise _unreadable(next(itertools.compress(texts, lacking), min(texts)), name)


def _day_comes_first(
    fields: list[dict[str, str]], texts: Sequence[str], name: str, stated: bool | None
) -> bool:
    pairs = [
        (int(field["first"]), int(field["second"]), text)
        for field, text in zip(fields, texts, strict=True)
        if "first" in field
    ]
    if 0 < len(pairs) < len(texts):
        # A spreadsheet converts those that it can read in its own order, and leaves the rest.
        other = next(x for field, x in zip(fields, texts, strict=True) if "first" not in field)
        raise Refusal(
            f"The dates in {name} are written in two ways ({pairs[0][2]!r} and {other!r}), so some "
            "may have day and month swapped. Check them, and write them all in one way."
        )
    if stated is not None:
        return stated
    day_first = next((text for first, _, text in pairs if first > 12), None)
    month_first = next((text for _, second, text in pairs if second > 12), None)
    if day_first and month_first:
        raise Refusal(
            f"The dates in {name} mix day first ({day_first!r}) and month first ({month_first!r})."
        )
    unclear = next((text for first, second, text in pairs if first != second), None)
    if unclear and not day_first and not month_first:
        raise AmbiguousDates(
            f"The date {unclear!r} in {name} could be day first or month first. Say which when "
            "reading the file: --dayfirst or --monthfirst (dayfirst=True or False in read_table)."
        )
    if day_first and len(fields[0]["year"]) == 2:
        raise AmbiguousDates(
            f"The date {day_first!r} in {name} could start with its day or its year. Use "
            "--dayfirst (dayfirst=True in read_table), or write the years with four digits."
        )
    return day_first is not None


def _days(
    fields: list[dict[str, str]],
    years: list[int],
    texts: Sequence[str],
    name: str,
    dayfirst: bool | None,
) -> pd.Index:
    order = ("first", "second") if dayfirst else ("second", "first")
    stamps = []
    for field, year, text in zip(fields, years, texts, strict=True):
        day, month = (field[key] for key in (order if "first" in field else ("day", "month")))
        try:
            date = datetime.datetime(year, _month(month), int(day))
            clock = field["clock"]
            stamps.append(pd.Timestamp(f"{date.date()} {clock}") if clock else date)
        except ValueError:
            if "first" in field:
                name += f" ({'day' if dayfirst else 'month'} first)"
            raise _unreadable(text, name) from None
    offsets = {stamp.utcoffset() for stamp in stamps}
    if len(offsets) == 1:
        return pd.DatetimeIndex(stamps)
    if None in offsets:
        raise Refusal(f"Some times in {name} have a time zone and some do not.")
    # Summer time changes the offset. Daily data go by the local date, finer data by the instant.
    if len({stamp.time() for stamp in stamps}) == 1:
        return pd.DatetimeIndex([stamp.replace(tzinfo=None) for stamp in stamps])
    return _in_matching_zone(stamps)


def _in_matching_zone(stamps: list[pd.Timestamp]) -> pd.DatetimeIndex:
    """Keep the local clock, which daily seasons follow, by a zone that has the same offsets."""
    instants = pd.to_datetime(stamps, utc=True)
    clocks = pd.DatetimeIndex([stamp.replace(tzinfo=None) for stamp in stamps])
    few = slice(None, None, len(stamps) // 50 + 1)

    def matches(zone: str, rows: slice) -> bool:
        return bool((instants[rows].tz_convert(zone).tz_localize(None) == clocks[rows]).all())

    for zone in (*_USUAL_ZONES, *sorted(zoneinfo.available_timezones())):
        if "/" in zone and matches(zone, few) and matches(zone, slice(None)):
            return instants.tz_convert(zone)
    return instants
