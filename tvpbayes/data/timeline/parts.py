"""Join a column of years and one of weeks, months or quarters into periods."""

import re

import numpy as np
import pandas as pd

from tvpbayes.data.columns import holds_dates
from tvpbayes.data.timeline.codes import week_periods
from tvpbayes.notices import warn

_MONTHS = "jan feb m[aä]e?r apr ma[iy] jun jul aug sep o[ck]t nov de[cz]".split()  # noqa: SIM905
_QUARTER = re.compile(r"q([1-4])|([1-4])\.? ?(?:q|quartal|quarter|vierteljahr)", re.IGNORECASE)
_NUMBERED = re.compile(r"(?:([wmq])[a-z]* ?)?([0-9]{1,3})(?:\.0*)?", re.IGNORECASE)
_NAMES = {
    "W": "week|woche|semaine|semana|^(wk|kw|w)$",
    "M": "month|monat|^(mon?|mois|mes|mm|m)$",
    "Q": "quarter|quartal|trimestre|^(qtr|q)$",
}
_WORDS = {"W": "week", "M": "month", "Q": "quarter"}
_BY_COUNT = {4: "Q", 12: "M", 52: "W", 53: "W"}


def part_in_words(text: str) -> tuple[str, int] | None:
    """The kind and number of a month or quarter that is named, such as ("M", 3) for March."""
    quarter = _QUARTER.fullmatch(text)
    if quarter:
        return "Q", int(quarter[1] or quarter[2])
    named = (re.fullmatch(rf"(?i){name}\w{{0,6}}\.?", text) for name in _MONTHS)
    return next((("M", month) for month, found in enumerate(named, 1) if found), None)


def kind_by_name(name: object) -> str | None:
    """The part of a year that a column is named for, if any: W, M or Q."""
    return next((kind for kind, x in _NAMES.items() if re.search(x, str(name), re.I)), None)


def join_parts(first: pd.Series, second: pd.Series, like: pd.Index | None = None) -> pd.Index:
    """The periods of years and their parts. New rows are read `like` the sample's labels."""
    for column in (first, second):
        if column.hasnans:
            row = int(np.argmax(column.isna())) + 1
            raise ValueError(f"The time is missing from column {column.name!r} in row {row}.")
    years = _years(first)
    written, parts = _parts(second)
    known = like.freqstr if isinstance(like, pd.PeriodIndex) else None
    kind = written or (known and known[0]) or kind_by_name(second.name)
    kind = kind or (_BY_COUNT.get(int(parts.max())) if np.ptp(years) else None)
    if kind not in _WORDS:
        raise ValueError(
            f"Column {second.name!r} must hold weeks, months or quarters. If it does, rename it "
            "'week', 'month' or 'quarter'. Other times must be joined into one column of dates."
        )
    if kind == "W":
        return _weeks(years, parts, known, str(second.name))
    count = 12 if kind == "M" else 4
    wrong = (parts < 1) | (parts > count)
    if wrong.any():
        found = second.astype(str)[wrong].iloc[0]
        raise ValueError(f"Column {second.name!r} has {found}, which is not a {_WORDS[kind]}.")
    return pd.PeriodIndex.from_ordinals((years - 1970) * count + parts - 1, freq=kind)


def _years(column: pd.Series) -> np.ndarray:
    values = column.dt.year if holds_dates(column) else column.astype(object)
    years = pd.to_numeric(values, errors="coerce").to_numpy(float)
    valid = (years >= 1000) & (years < 3000) & (years == years.round())
    if not valid.all():
        raise ValueError(
            f"Column {column.name!r} has {column[~valid].iloc[0]}, which is not a year of four "
            "digits. Of two columns of times, the year comes first."
        )
    return years.astype(np.int64)


def _parts(column: pd.Series) -> tuple[str, np.ndarray]:
    """Each row's number, and their kind if they say it, as W07 and March do."""
    codes, distinct = pd.factorize(column)
    read: list[tuple[str, int]] = []
    for text in (str(value).strip() for value in distinct):
        match = _NUMBERED.fullmatch(text)
        part = ((match[1] or "").upper(), int(match[2])) if match else part_in_words(text)
        if part is None or (read and part[0] != read[0][0]):
            raise ValueError(
                f"Cannot read {text!r} in column {column.name!r} as a week, a month or a quarter. "
                "Write them all in one way."
            )
        read.append(part)
    return read[0][0], np.array([number for _, number in read])[codes]


def _weeks(years: np.ndarray, weeks: np.ndarray, known: str | None, name: str) -> pd.Index:
    periods = week_periods(years, weeks, known)
    if periods is None:
        pairs = np.unique(np.column_stack([years, weeks]), axis=0)
        year, week = next(x for x in pairs if week_periods(x[:1], x[1:], known or "W-SUN") is None)
        raise ValueError(
            f"Column {name!r} has week {week} of {year}, which that year lacks as the other weeks "
            "are numbered. If weeks start on Sunday, build the model with this one among its rows."
        )
    # The days around New Year may be in a week of the other year.
    steps = np.diff(periods.asi8)
    astray = (np.abs(steps[:-1] + steps[1:]) == 2) & (np.abs(steps[1:]) > 50)
    if astray.any():
        row = int(astray.argmax()) + 1
        warn(
            f"Week {weeks[row]} of {years[row]}, in row {row + 1}, is a year away from the rows "
            "around it. Give the year that the week belongs to, and not that of its date."
        )
    return periods
