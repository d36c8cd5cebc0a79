"""The verdict on one coefficient."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from tvpbayes.data.names import listing
from tvpbayes.kernels.compiling import Array
from tvpbayes.results import tables
from tvpbayes.results.words import (
    PROBABLE,
    change,
    either,
    estimate,
    grade,
    on_date,
    printed,
    rounded,
    width,
)
from tvpbayes.series.findings import structures
from tvpbayes.series.findings.regimes import Regimes

# A date is named when it has this share of a break's probability.
_STANDS_OUT = 1 / 3
_MANNERS = {
    "random-walk": "as a random walk",
    "mean-reverting": "reverting to its mean",
    "break": "by a break",
    "trend": "by a trend",
    "smooth-trend": "as a smooth trend",
}


class Path(NamedTuple):
    """One coefficient."""

    draws: Array  # (D, T)
    regimes: Regimes | None
    dates: Array  # (T,): the probability that a break is there
    time: pd.Index
    observed: Array
    ratios: bool = False  # whether the values are the exponentials of the coefficient

    def as_ratios(self) -> "Path":
        with np.errstate(over="ignore"):
            regimes = self.regimes and self.regimes.as_ratios()
            return self._replace(draws=np.exp(self.draws), regimes=regimes, ratios=True)

    def level(self) -> str:
        if self.ratios:
            with np.errstate(divide="ignore"):
                return estimate(np.exp(np.log(self.draws).mean(axis=1, where=self.observed)))
        return estimate(self.draws.mean(axis=1, where=self.observed))

    def course(self) -> str:
        """Its two ends, and any peak or trough that stands out from them."""
        rows = np.flatnonzero(self.observed)
        middle = np.median(self.draws, axis=0)
        last = rows[-1]
        spread = width(self.draws[:, last])
        ends = middle[[rows[0], last]]
        margin = max(np.ptp(middle[rows]) / 4, spread / 2)
        high = rows[middle[rows].argmax()]
        low = rows[middle[rows].argmin()]
        turns = {
            high: "rises" if middle[high] > ends.max() + margin else "",
            low: "falls" if middle[low] < ends.min() - margin else "",
        }
        steps = [f"starts at {rounded(ends[0], spread)} {on_date(self.time, rows[0])}"] + [
            f"{verb} to {rounded(middle[at], spread)} {on_date(self.time, at)}"
            for at, verb in sorted(turns.items())
            if verb
        ]
        return f"It {listing([*steps, f'ends at {estimate(self.draws[:, last])}'])}."

    def jump(self, condition: str = "") -> Iterator[str]:
        """When a break is, and from what to what."""
        if self.regimes and len(self.regimes.dates) > 1:
            yield from self._jumps(self.regimes, condition)
            return
        best, first, last = structures.likely_dates(self.dates)
        opening = f"{condition}, the" if condition else "The"
        when = on_date(self.time, best)
        # It is that of `breaks()`, so it would be wrong after an "if".
        notes = [f"probability {printed(self.dates[best])}"] if not condition else []
        span = f"90% range {tables.label(self.time[first])} to {tables.label(self.time[last])}"
        if np.count_nonzero(self.dates) == 1:
            yield f"{opening} new level starts {when}."
        elif self.dates[best] >= _STANDS_OUT * self.dates.sum():
            note = "; ".join(notes + ([span] if first < last else []))
            yield f"{opening} new level most likely starts {when}{f' ({note})' * bool(note)}."
        elif last - first > len(self.time) / 2:
            yield f"{opening} date is undecided ({span})."
        else:
            yield f"{opening} new level starts at no clear date ({span})."
        if self.regimes:
            ends = self.regimes.before[:, 0], self.regimes.after[:, 0]
            before, after = (rounded(np.median(x), width(x)) for x in ends)
            with np.errstate(all="ignore"):
                if self.ratios:
                    step = f"a factor of {estimate(np.nan_to_num(ends[1] / ends[0]))}"
                else:
                    step = change(ends[1] - ends[0])
            yield f"It goes from {before} to {after}, {step}."

    def _jumps(self, regimes: Regimes, condition: str) -> Iterator[str]:
        opening = f"{condition}, it" if condition else "It"
        likely = "most likely " if regimes.share < 1 else ""
        yield f"{opening} {likely}has {len(regimes.dates)} breaks. It goes"
        for at, start in enumerate(regimes.starts()[1:]):
            ends = regimes.before[:, at], regimes.after[:, at]
            before, after = (rounded(np.median(x), width(x)) for x in ends)
            limits = structures.likely_dates(regimes.dates[at])[1:]
            first, last = (tables.label(self.time[x]) for x in limits)
            span = f" (90% range {first} to {last})" if first != last else ""
            yield f"  from {before} to {after} {on_date(self.time, start)}{span}"


def about_seasons(name: str, chances: pd.Series, chosen: bool, path: Path) -> Iterator[str]:
    moves = 1 - chances["constant"]
    curve = path.draws[:, path.observed]
    whether = grade(moves)
    middle = np.median(curve, axis=0)
    word = "probably " if abs(whether) == 1 else ""
    if not chosen:
        opening = f"{name} is taken to {'change' if whether > 0 else 'keep'} its shape"
    elif whether:
        verb = "changes" if whether > 0 else "keeps"
        opening = f"{name} {word}{verb} its shape (probability {printed(max(moves, 1 - moves))})"
    else:
        opening = f"It is undecided whether {name} changes its shape (probability {printed(moves)})"
    low, high = (
        rounded(middle[at], width(curve[:, at])) for at in (middle.argmin(), middle.argmax())
    )
    yield f"{opening}. It {'multiplies by' if path.ratios else 'adds from'} {low} to {high}."


def about_coefficient(name: str, chances: pd.Series, chosen: bool, path: Path) -> Iterator[str]:
    ways = chances.drop("constant").sort_values(ascending=False, kind="stable")
    moves = ways.sum()
    manners = {x: _MANNERS.get(x, f"as {x}") for x in ways.index}
    whether = grade(moves)
    best = ways.index[0]
    if path.regimes and len(path.regimes.dates) > 1:
        manners["break"] = "by breaks"
    if whether < 0:
        sure = f" (probability {printed(1 - moves)})" if chosen else ""
        word = "taken to be " if not chosen else ("probably " if whether == -1 else "")
        yield f"{name} is {word}constant{sure}, at {path.level()}."
        return
    how = grade(ways[best] / moves)
    rivals = [f"{manners[x]} ({printed(p)})" for x, p in ways.items() if p >= 0.1 * moves]
    leader = f"{manners[best]} ({printed(ways[best])})"
    if not chosen:
        yield f"{name} is taken to move {manners[best].replace('reverting', 'by reverting')}."
    elif whether == 0:
        yield f"It is undecided whether {name} moves (probability {printed(moves)})."
        yield f"Its average is {path.level()}."
        if best == "break" and how > 0:
            yield from path.jump(f"If it moves, that is probably {leader}. If so")
        return
    else:
        opening = f"{name} {'probably ' * (whether == 1)}moves (probability {printed(moves)})"
        if how > 0:
            manner = ", or else ".join([leader, *rivals[1:2]])
            yield f"{opening}, {'probably ' * (how == 1)}{manner}."
        else:
            yield f"{opening}, but it is undecided how: {either(rivals)}."
    if best == "break" and how > 0:
        yield from path.jump()
    else:
        yield path.course()
        if ways["break"] >= (1 - PROBABLE) * moves:
            yield from path.jump("If it is a break")
