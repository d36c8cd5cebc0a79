"""Tell which cells name a time, and of what frequency, before any is read as a date."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from tvpbayes.data.timeline.dates import looks_like_date
from tvpbayes.data.timeline.parts import part_in_words

TIME_NAME = re.compile(
    r"(?!update)(\w*date|datetime|time(stamp)?|year|quarter|month|week|day|period"
    r"|time[ _]period|observation date|datum|zeit|jahr|fecha)s?",
    re.IGNORECASE,
)
_YEAR = r"(?:1[5-9]|2[01])\d\d"
_CODED = re.compile(rf"{_YEAR}(?:\d{{1,4}}|\.\d+)?")
_FREQUENCIES = {
    "annual": r"\d{4}",
    "half-yearly": r"\d{4}[-_ ]?[SH][12]",
    "quarterly": r"\d{4}[-_ ]?Q[1-4]|Q[1-4][-_ ]?\d{4}",
    "monthly": r"\d{4}(?:[-_ ]?M?\d\d|[-_ ]?[a-z]{3,9})|[a-z]{3,9}[-_ ]\d{4}",
    "weekly": r"\d{4}-?W\d\d?",
    "daily": r"\d{8}|\d{4}-\d\d-\d\d|\d{4}M\d\dD\d\d",
}


def are_times(cells: Sequence[str]) -> bool:
    """Whether most cells are dates, or are numbers such as 1959 and 195901 in some order."""
    coded = [float(cell) for cell in cells if _CODED.fullmatch(cell)]
    steps = np.diff(coded)
    ordered = len(coded) > 2 and max((steps >= 0).mean(), (steps <= 0).mean()) > 0.65
    found = sum(
        looks_like_date(cell) or (ordered and bool(_CODED.fullmatch(cell))) for cell in cells
    )
    return len(cells) > 1 and bool(found >= 0.8 * len(cells))


def frequencies(times: pd.Series, least: int) -> np.ndarray:
    """Each time's frequency if they have several of `least` times each, or else "" for all."""
    found = np.full(len(times), "", dtype=object)
    for name, pattern in _FREQUENCIES.items():
        found[times.str.fullmatch(f"(?:{pattern})", case=False).to_numpy(bool)] = name
    counts = pd.Series(found).value_counts()
    several = len(counts) > 1 and counts.min() >= least and "" not in counts
    return found if several else np.full(len(times), "", dtype=object)


def join_periods(years: Sequence[str], parts: Sequence[str]) -> list[str] | None:
    """Months or quarters from their names, beside years that may be written only once."""
    named = {part: found for part in set(parts) if (found := part_in_words(part))}
    joined = []
    year = ""
    for written, part in zip(years, parts, strict=True):
        year = written or year
        if part not in named or not re.fullmatch(_YEAR, year):
            return None
        kind, number = named[part]
        joined.append(f"{year}Q{number}" if kind == "Q" else f"{year}-{number:02}")
    return joined


def times_across(row: Sequence[str], below: Sequence[str]) -> tuple[dict[int, str], int]:
    """The time that heads each column, if any do, and how many rows it takes to say them."""
    labels = [re.sub(r" *(\[.*\]|\(.*\)|\*+)$", "", cell) for cell in row]
    years = [at for at, label in enumerate(labels) if re.fullmatch(_YEAR, label)]
    if years and below:
        under = [at for at in range(years[0], len(row)) if below[at]]
        joined = join_periods([labels[at] for at in under], [below[at] for at in under])
        if joined and len(set(joined)) == len(joined) > 1:
            return dict(zip(under, joined, strict=True)), 2
    # Years must run one way. A number such as 2001.5 has the shape of a month, but is data.
    steps = np.diff([int(labels[at]) for at in years])
    dates = [at for at, x in enumerate(labels) if looks_like_date(x) and not _CODED.fullmatch(x)]
    times = {at: labels[at] for at in sorted(years + dates)}
    ordered = (steps > 0).all() or (steps < 0).all()
    return (times if ordered and len(set(times.values())) == len(times) > 1 else {}), 1


def counted_across(row: Sequence[str]) -> dict[int, str]:
    """Numbers that end a row and run one way, as 1, 2, 3 or 195901, 195902 do."""
    counts = {
        at: x for at, x in enumerate(row) if re.fullmatch("[0-9]{1,18}", x) or _CODED.fullmatch(x)
    }
    signs = set(np.sign(np.diff([float(cell) for cell in counts.values()])))
    last = len(counts) == sum(map(bool, row[min(counts, default=0) :]))
    return counts if last and signs in ({1}, {-1}) else {}
