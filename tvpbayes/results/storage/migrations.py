"""Bring the description of a model in an older file up to today's format."""

from collections.abc import Mapping
from typing import Any

import pandas as pd
from formulaic import Formula

from tvpbayes.data.formula.parse import Names, sides_of, words_of
from tvpbayes.data.timeline.calendar import Cadence, Calendar, lay_out
from tvpbayes.data.timeline.choice import guess_cadence, row_cadence
from tvpbayes.data.timeline.guess import common_step, even_spacing
from tvpbayes.data.timeline.spans import covered
from tvpbayes.data.timeline.times import time_labels
from tvpbayes.notices import warn
from tvpbayes.results.storage.frames import frame_from_json
from tvpbayes.results.tables import label

# What a file means by a setting that it lacks: how things were before that setting existed. These
# values never change, whatever the constructors' defaults become.
_UNSTATED: dict[str, dict[str, Any]] = {
    "Sarris": {"errors": None, "pivot": "zero", "family": "gaussian"},
    "CooleyPrescott": {"pivot": "zero"},
    "Rosenberg": {
        "errors": None,
        "pivot": "zero",
        "effects": None,
        "choose": False,
        "initial_conditions": False,
    },
    "VAR": {"skip": [], "spans": {}},
    "Errors": {
        "ar_prior": "uniform",
        "half_life": None,
        "outliers": False,
        "skewed": False,
        "temper": 1.0,
        "floor": 0.0,
    },
    "RandomWalk": {"volatility": False},
    "MeanReverting": {"longest": None, "volatility": False},
    "Break": {"most": 1, "margin": 1, "shortest": 1},
}


def with_every_setting(class_name: str, stated: Mapping[str, Any]) -> dict[str, Any]:
    """The keywords of a saved model, structure or `Errors`, with none left to a default."""
    return _UNSTATED.get(class_name, {}) | dict(stated)


def up_to_date(model: Mapping[str, Any]) -> Mapping[str, Any]:
    """Give a model's description as today's format would have it."""
    if "seasons_by_position" in model:
        return {"holidays": {}, **model}
    frame = frame_from_json(model["data"])
    time = model["options"]["dict"]["time"]
    labels = pd.Index(frame.index if time is None else frame[time]).unique().sort_values()
    if "calendar" not in model:
        model = _from_version_1(model, labels)
    calendar = lay_out(labels, Cadence.from_record(model["calendar"]))[0]
    settings = {name: _with_old_dates(model.get(name), calendar) for name in ("options", "search")}
    # A column that repeated the response was a regressor like any other, and seasons went by the
    # count of steps and not by the clock.
    return {"shifts": [], "holidays": {}, **model, **settings, "seasons_by_position": True}


def _with_old_dates(value: Any, calendar: Calendar) -> Any:
    """Name the row of each `Break`. Before format 4, a date inside a period meant the next row."""
    if isinstance(value, list):
        return [_with_old_dates(item, calendar) for item in value]
    if not isinstance(value, dict):
        return value
    if value.get("class") != "Break":
        return {key: _with_old_dates(item, calendar) for key, item in value.items()}
    fields = value["fields"]["dict"]
    at = fields.get("at")
    if isinstance(at, list):
        at = [_old_row(one, calendar.labels) for one in at]
    elif at is not None:
        at = _old_row(at, calendar.labels)
    return {"class": "Break", "fields": {"dict": {**fields, "at": at}}}


def _old_row(at: str | float, time: pd.Index) -> str | float:
    position = int(time.searchsorted(time_labels(pd.Index([at]), "a Break's date", like=time)[0]))
    today = covered(time, at, "a Break's date")
    if today.start == position < today.stop:
        return at
    row = time[position]
    if isinstance(row, pd.Period):
        return label(row.start_time)
    return label(row) if isinstance(row, pd.Timestamp) else row.item()


def _from_version_1(model: Mapping[str, Any], labels: pd.Index) -> dict[str, Any]:
    """Version 1 did not record how it read the response and the times, so work that out."""
    formula = _with_response_as_term(model["formula"])
    if formula != model["formula"]:
        warn(
            f"This file was saved by an earlier tvpbayes, which fitted {model['formula']!r} as "
            f"{formula!r}. It opens as it was fitted. Fit it again for the response as typed."
        )
    return {**model, "formula": formula, "calendar": _cadence(labels).record(), "bases": {}}


def _with_response_as_term(formula: str) -> str:
    """`formula` with its response cut down by the rules for regressors, so `a - b` becomes `a`."""
    names = Names()
    left, right = sides_of(names.hide(formula))
    if len(words_of(left)) == 1:
        return formula
    kept = Formula(f"{left} ~ 1").lhs[0].factors[0].expr
    response = kept if len(words_of(kept)) == 1 else f"I({kept})"
    return names.show(f"{response} ~{right}")


def _cadence(labels: pd.Index) -> Cadence:
    """Numbers were plain unless decoded before saving, and uneven times were one step a row."""
    spacing = even_spacing(labels)
    fitted = row_cadence(labels)
    if spacing is not None:
        fitted = Cadence(spacing, common_step(spacing, labels), stated=True)
    calendar = lay_out(labels, fitted)[0]
    try:
        read = time_labels(labels, "the file")
        today = lay_out(read, guess_cadence(read))[0]
    except ValueError:
        today = Calendar(labels[:0], fitted)
    if today.labels.equals(calendar.labels):
        return today.cadence
    warn(
        f"This file was saved by an earlier tvpbayes, which put its times on a calendar with "
        f"{calendar}. It opens as it was fitted, but they are now read otherwise. Fit it again to "
        "use today's calendar."
    )
    return fitted
