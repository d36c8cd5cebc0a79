"""Find the names of the columns, among the rows that lead up to a block of data."""

import re
from collections import defaultdict
from dataclasses import dataclass, field
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from tvpbayes.data.files.cells import tidy_label
from tvpbayes.data.files.periods import TIME_NAME, counted_across, times_across
from tvpbayes.data.files.survey import SEARCHED, Survey
from tvpbayes.notices import warn

SAY_WHERE = "with --header (header= in read_table)"
_UNIT = re.compile(
    r"[(\[].*[)\]]|.*[%$€£].*|usd|eur|gbp|kg|percent|index|units?|.*= ?100"
    r"|(mrd|mio|mill|bn|million|billion|thousand)s?\b.*",
    re.IGNORECASE,
)
# The label of a row that describes each column, and does not name it.
_DETAIL = re.compile(
    r".*:|(.*[\W_])?(units?|scale|multiplier|source|frequency|decimals|currency|category|notes?"
    r"|comment|updated?|released?|einheit|dimension|quelle)([\W_].*)?",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Header:
    """`names` come from `rows`, and mainly from `row`. `times` head columns, by position.

    A table with no header has no such `rows`, and `row` is its first.
    """

    row: int
    rows: list[int]
    names: list[str]
    times: dict[int, str] = field(default_factory=dict)

    @property
    def span(self) -> range:
        """The header's rows, from its first to its last."""
        return range(self.rows[0], self.rows[-1] + 1) if self.rows else range(self.row, self.row)


class _Lead(NamedTuple):
    """The rows from `start` up to the data, and those among them that have words over values."""

    start: int
    rows: range
    candidates: list[int]


def find_header(survey: Survey, start: int, first: int) -> Header:
    """The header among the rows from `start`, for the data that begin at row `first`."""
    rows = range(max(start, first - SEARCHED), first)
    # A later table may be narrower than the first.
    usual = survey.usual_width + (survey.key is not None)
    usual = min(usual, survey.widths[first]) if start else usual
    wide = survey.widths[rows] >= usual / 2
    wide |= survey.word[rows][:, survey.measured].all(axis=1) & survey.measured.any()
    wide &= survey.heading[rows] & ~survey.comment[rows]
    lead = _Lead(start, rows, [row for row in rows if wide[row - rows.start]])
    # The first rule that finds a header wins.
    for rule in (_stated, _times_across, _words_over_values, _first_wide_row):
        header = rule(survey, lead)
        if header:
            return header
    return _no_header(survey, lead)


def _stated(survey: Survey, lead: _Lead) -> Header | None:
    """The user's row, at which the survey starts."""
    if survey.options.header is None or lead.start:
        return None
    if survey.options.header is False:
        return _no_header(survey, lead)
    return _times_across(survey, _Lead(0, range(0), [])) or _joined(survey, 0, lead.rows)


def _times_across(survey: Survey, lead: _Lead) -> Header | None:
    """A header whose times run across the columns, in a table where none run down."""
    wide = survey.options.wide
    rows = [*lead.rows, lead.rows.stop]
    if survey.timed and not wide:
        return None
    for row in rows:
        if survey.widths[row] < 2:
            continue
        names = survey.row(row)
        below = survey.row(row + 1) if row + 1 < len(survey.text) else []
        times, depth = times_across(names, below)
        times = times or (counted_across(names) if wide else {})
        others = survey.measured.copy()
        others[list(times)] = False
        beside = survey.value[row, others].any() or others.sum() > (len(times) - 2) / 2
        if not times or (not wide and (0 in times or beside)):
            continue
        # Under names that tell their columns apart, times are data.
        top = _paragraph(survey, row, rows[0])
        for upper in (survey.row(above) for above in lead.candidates if top <= above < row):
            if len({upper[at] for at in times} - {""}) == len(times):
                return None
        if depth == 2:
            return Header(row, [row, row + 1], names, times)
        # The corner may name the times, and leave the rows' labels to be named under it.
        corner = not names[0] or TIME_NAME.fullmatch(names[0])
        if below and corner and not survey.filled[row + 1, min(times) :].any():
            return Header(row, [row, row + 1], below, times)
        return Header(row, [row], names, times)
    return None


def _merit(survey: Survey, row: int) -> int:
    """How many columns a row tells apart. Rows of group names or of units repeat themselves."""
    cells = zip(survey.row(row), survey.word[row] & survey.in_use, strict=True)
    return len({cell for cell, word in cells if word and not _UNIT.fullmatch(cell)})


def _words_over_values(survey: Survey, lead: _Lead) -> Header | None:
    return _joined(survey, _best(survey, lead.candidates), lead.rows) if lead.candidates else None


def _best(survey: Survey, candidates: list[int]) -> int:
    """The row that names the times, or else the one that tells the most columns apart."""
    merit = {row: _merit(survey, row) for row in candidates}
    label = {row: "" if survey.key is None else survey.row(row)[survey.key] for row in candidates}
    full = [r for r in candidates if survey.filled[r, survey.in_use].sum() >= survey.usual_width]
    dated = [row for row in full if TIME_NAME.fullmatch(label[row])]
    labelled = [row for row in full if label[row] and not _UNIT.fullmatch(label[row])]
    named = [
        r for r in candidates if (merit[r] or r in labelled) and not _DETAIL.fullmatch(label[r])
    ]
    # What an empty line parts from the names is a title, however many commas it has.
    top = _paragraph(survey, max([*dated, *named], default=candidates[0]), candidates[0])
    dated = [row for row in dated if row >= top]
    if dated:
        return max(dated, key=lambda row: (merit[row], row))
    pool = [row for row in named or candidates if row >= top]
    best = [row for row in pool if merit[row] == max(merit[row] for row in pool)]
    # Names come last after titles, but first before labelled details.
    after = best[-1] + 1
    details = survey.key is not None and survey.heading[after] and survey.word[after, survey.key]
    if not details:
        return best[-1]
    return max([best[0], *named], key=merit.__getitem__)  # an empty line may part the details


def _paragraph(survey: Survey, row: int, limit: int) -> int:
    """The first row after the last empty line above `row`, but none before `limit`."""
    while row > limit and not survey.apart[row]:
        row -= 1
    return row


def _first_wide_row(survey: Survey, lead: _Lead) -> Header | None:
    """Names may be numbers, as the maturities of bonds are; and a table may hold only words."""
    wide = (survey.widths > survey.usual_width / 2) & ~survey.comment
    row = lead.start + int(np.argmax(wide[lead.start :]))
    words = survey.word[row]
    first = survey.row(row)
    numbered = (
        not first[0] and all(map(str.isdigit, first[1:])) and survey.filled[row + 1 :, 0].all()
    )
    like_data = survey.value[row, survey.numeric].any() and not words[survey.numeric].any()
    like_data |= survey.timed and survey.value[row, survey.key] and survey.value[row].sum() > 1
    return _joined(survey, row, lead.rows) if numbered or (words.any() and not like_data) else None


def _no_header(survey: Survey, lead: _Lead) -> Header:
    """The data start as far up as their lines are alike."""
    row = lead.rows.stop
    fields = survey.cells.fields
    lines = survey.text.index
    stated = survey.options.header is False
    while row > lead.start and not survey.comment[row - 1]:
        alike = fields is None or fields[lines[row - 1]] == fields[lines[row]]
        words = stated and survey.widths[row - 1] > 1 and not survey.apart[row]
        if not alike or (survey.heading[row - 1] and not words):
            break
        row -= 1
    # A row that has a time is surely not names.
    if not stated and not (survey.timed and survey.value[row, survey.key]):
        warn(
            f"No header was found, so {survey.describe([row])} counts as data, and the columns "
            f"are column_1 and so on. Give the header's line {SAY_WHERE}, or say that there "
            "is none (--header none, or header=False)."
        )
    return Header(row, [], [""] * survey.text.shape[1])


def _joined(survey: Survey, main: int, lead: range) -> Header:
    """The names in row `main`, completed from the rows around it where they repeat or are empty."""
    names = [tidy_label(cell) for cell in survey.row(main)]
    used = {main}
    top = _paragraph(survey, main, lead.start)
    for row in [*range(main - 1, top - 1, -1), *range(main + 1, lead.stop)]:
        cells = [
            tidy_label(c) * w
            for c, w in zip(survey.row(row), survey.word[row].tolist(), strict=True)
        ]
        before = names
        if survey.heading[row] and survey.widths[row] > (row > main or survey.filled[row, 0]):
            names = _told_apart(survey, names, cells, above=row < main)
            # A merged cell stands over all the columns up to the next one.
            merged: list[str] = list(accumulate(cells, lambda left, cell: cell or left))
            spread = _told_apart(survey, before, merged, above=row < main)
            if row < main and _repeats(names) and not _repeats(spread) and "" not in before[1:]:
                names = spread
        if survey.key is not None:
            name = cells[survey.key]
            if TIME_NAME.fullmatch(name):
                alone = row > main and not survey.filled[row, survey.measured].any()
                if (alone or not names[survey.key]) and not TIME_NAME.fullmatch(names[survey.key]):
                    names = [name if at == survey.key else old for at, old in enumerate(names)]
        if names != before:
            used.add(row)
    return Header(main, sorted(used), names)


def _repeats(names: list[str]) -> bool:
    return len(set(filter(None, names))) < sum(map(bool, names))


def _told_apart(survey: Survey, names: list[str], cells: list[str], above: bool) -> list[str]:
    groups = defaultdict(list)
    joined = names.copy()
    for at in np.flatnonzero(survey.in_use):
        groups[names[at]].append(at)
    for name, group in groups.items():
        if len({cells[at] for at in group}) > 1 if name else above:
            for at in group:
                parts = (cells[at], name) if above else (name, cells[at])
                joined[at] = "_".join(filter(None, parts)) if at else name
    return joined
