"""Turn a table whose times run across the columns, so that they run down them."""

import re
from collections import Counter
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from tvpbayes.data.files.cells import Column, tidy_label, unused_name
from tvpbayes.data.files.options import Options
from tvpbayes.data.limits import MAX_CELLS, MAX_COLUMNS, MAX_ROWS, check_limit
from tvpbayes.data.names import fold, listing
from tvpbayes.notices import warn

_VARIABLE = re.compile(
    r"(.*[\W_])?(indic(ator)?|series|variable|item|subject|measure)([\W_].*)?", re.IGNORECASE
)


class _Plan(NamedTuple):
    """The labels that name a unit, a row for each unit, and each variable's row for each unit."""

    labels: list[Column]
    units: np.ndarray
    variables: dict[str, np.ndarray]


def turn(labels: list[Column], sources: list[Column], options: Options) -> list[Column]:
    """The `sources`, each named for its time, as rows within each unit."""
    labels = [part for column in labels for part in _split_labels(column)]
    labels = [replace(x, text=x.text.map(tidy_label).astype(x.text.dtype)) for x in labels]
    by_time = [source.name for source in sources]
    lines = sources[0].lines
    count = len(sources)
    height = len(lines)
    before = [label.name for label in labels]
    labels, units, variables = _plan(labels, lines, options)
    check_limit(len(units) * count, MAX_ROWS, "rows")
    check_limit(len(units) * count * (len(labels) + len(variables)), MAX_CELLS, "cells")
    stacked = Column(
        "",
        pd.concat([source.text for source in sources], ignore_index=True),
        np.concatenate([source.stored for source in sources]),
        np.concatenate([source.lines for source in sources]),
    )
    name = "year" if all(re.fullmatch(r"\d{4}", time) for time in by_time) else "period"
    times = Column.written(unused_name(name, labels), by_time, lines[:1].repeat(count))
    columns = [label.take(units.repeat(count)) for label in labels]
    columns.append(times.take(np.tile(np.arange(count), len(units))))
    for name, rows in variables.items():
        positions = np.where(rows[:, None] < 0, -1, rows[:, None] + height * np.arange(count))
        columns.append(replace(stacked.take(positions.ravel()), name=unused_name(name, columns)))
    if options.wide:
        return columns
    values = listing(repr(column.name) for column in columns[len(labels) + 1 :])
    gone = listing(repr(name) for name in before if all(x.name != name for x in labels))
    warn(
        f"The times ran across the columns, so the table was turned: they are now in "
        f"{times.name!r}, and the numbers in {values}{gone and f', in place of {gone}'}."
    )
    return columns


def _split_labels(column: Column) -> list[Column]:
    """A corner such as unit,geo\\time names several labels, and then the times beside it."""
    names = column.name.partition("\\")[0].split(",")
    if "\\" not in column.name or not (column.text.str.count(",") == len(names) - 1).all():
        return [column]
    parts = column.text.str.split(",", expand=True)
    return [
        Column.written(name.strip(), parts[at].str.strip(), column.lines)
        for at, name in enumerate(names)
    ]


def _plan(labels: list[Column], lines: np.ndarray, options: Options) -> _Plan:
    if options.wide:
        return _column_for_each_row(labels, lines)
    varying = [label for label in labels if label.text.nunique() > 1]
    naming = next((label for label in varying if _VARIABLE.fullmatch(label.name)), None)
    usual = _by_unit(labels, naming, len(lines))
    # A formula that works on the usual table must go on meaning the same.
    columns = ["year", "period", *usual.variables, *(label.name for label in usual.labels)]
    lacking = set(map(fold, options.wanted)) - set(map(fold, columns))
    if lacking:
        for label in labels:
            named = [name for name in map(fold, label.text) if name in lacking]
            if named:
                if len(set(named)) == len(named):
                    return _column_for_each_row([label], lines)
                return _by_unit(labels, label, len(lines))
    return usual


def _column_for_each_row(labels: list[Column], lines: np.ndarray) -> _Plan:
    """Named by the first label in words that tells the rows apart, or else by all that vary."""
    check_limit(len(lines), MAX_COLUMNS, "columns")
    texts = [label.text for label in labels]
    texts = [text for text in texts if not text.str.fullmatch(r"[\d.]*").all()] or texts
    apart = [text for text in texts if text.is_unique and (text != "").all()]
    texts = apart[:1] or [text for text in texts if text.nunique() > 1] or texts[:1]
    names = ["_".join(filter(None, row[1:])) for row in zip(lines, *texts, strict=True)]
    while unclear := {name for name, count in Counter(names).items() if count > 1 or not name}:
        pairs = zip(names, lines, strict=True)
        names = [f"{name or 'row'}_{line}" if name in unclear else name for name, line in pairs]
    return _Plan([], np.zeros(1, int), {name: np.array([at]) for at, name in enumerate(names)})


def _by_unit(labels: list[Column], naming: Column | None, height: int) -> _Plan:
    """A column for each of the variables that `naming` lists, or else one for all the numbers."""
    every = np.arange(height)
    if naming is None or (naming.text == "").any():
        return _Plan(labels, every, {"value": every})
    variable, names = pd.factorize(naming.text)
    # A variable's code or unit of measure goes with it.
    others = [
        label for label in labels if not _follows(label, variable) or label.text.nunique() < 2
    ]
    # The first labels that tell the rows apart name the unit. Later ones may be notes on a series.
    unit = np.zeros(height, int)
    for label in others:
        if len(np.unique(unit * len(names) + variable)) < height:
            unit = pd.factorize(unit * height + pd.factorize(label.text)[0])[0]
    if len(np.unique(unit * len(names) + variable)) < height:
        return _Plan(labels, every, {"value": every})
    kept = [label for label in others if _follows(label, unit)]
    check_limit(len(names), MAX_COLUMNS, "columns")
    check_limit(len(names) * int(unit.max() + 1), MAX_CELLS, "cells")
    rows = np.full((len(names), unit.max() + 1), -1)
    rows[variable, unit] = every
    return _Plan(kept, np.unique(unit, return_index=True)[1], dict(zip(names, rows, strict=True)))


def _follows(label: Column, groups: np.ndarray) -> bool:
    return bool((label.text.groupby(groups).nunique() == 1).all())
