"""The placebos of `impact`: the same test, at other dates or on other series."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tvpbayes.data.formula.parse import parse_formula
from tvpbayes.data.names import in_formula, listing
from tvpbayes.model.base import Model
from tvpbayes.notices import recorded, warn
from tvpbayes.results import tables

_DATES = 5


class Case(NamedTuple):
    """The arguments of one `impact`."""

    model: Model
    start: Any
    end: Any


class Outcome(NamedTuple):
    total: pd.DataFrame
    chains_agree: bool


def at_earlier_dates(model: Model, first: int, stop: int, count: Any) -> dict[Any, Case]:
    """Spread the starts over the later half of the rows before `first`."""
    design = model.definition.design
    earlier = np.flatnonzero(design.observed[:first])
    room = earlier[len(earlier) // 2 :]
    if count is None:
        count = min(_DATES, len(room))
    if isinstance(count, bool) or not isinstance(count, int | np.integer):
        raise TypeError(f"n must be a whole number of dates, not {count!r}")
    if not 1 <= count <= len(room):
        raise ValueError(f"n must be from 1 to {len(room)}, half of the earlier rows, not {count}")

    length = min(stop - first, len(room) - count + 1)
    positions = np.linspace(len(room) - length, 0, count).round().astype(int)[::-1]
    time = design.time
    return {
        time[room[at]]: Case(model, time[room[at]], time[room[at + length - 1]]) for at in positions
    }


def with_each_control(model: Model, first: int, stop: int) -> dict[str, Case]:
    """Explain each control by the others. The real response is left out, since it was affected."""
    design = model.definition.design
    recipe = design.recipe
    controls = recipe.controls
    is_plain = set(controls) <= {factor.label for factor in recipe.factors}
    if len(controls) < 2 or not is_plain or design.lagged_response or recipe.offsets:
        raise ValueError(
            "controls=True needs two controls or more that could each be the response. So the "
            "formula may have no dummies, products, offsets or lags of the response."
        )
    parsed = parse_formula(_asked_formula(model))
    terms = [":".join(_written(parsed.factors[n]) for n in term) for term in parsed.terms if term]
    intercept = "1" if () in parsed.terms else "0"
    cases = {}
    for factor in parsed.factors:
        if factor.label in controls:
            others = [term for term in terms if term != _written(factor)]
            formula = f"{_written(factor)} ~ {' + '.join([intercept, *others])}"
            other = _with_formula(model, formula, factor.label)
            cases[factor.label] = Case(other, design.time[first], design.time[stop - 1])
    return cases


def _asked_formula(model: Model) -> str:
    request = model.definition.request
    return model.formula if request is None else request.formula


def _written(factor: Any) -> str:
    return in_formula(factor.label) if factor.code == f"Q({factor.label!r})" else factor.label


def _with_formula(model: Model, formula: str, gone: str) -> Model:
    """Build the model on a formula that lacks the term `gone`, which its settings then lose too."""
    definition = model.definition
    request = definition.request
    build: Any = type(model)
    keywords = definition.keywords
    if request is not None:
        build = request.build
        keywords = definition.design.column_keywords | request.keywords
    for name in {"drift", "priors", "constant", "select"} & keywords.keys():
        setting = keywords[name]
        if isinstance(setting, Mapping):
            keywords[name] = {term: x for term, x in setting.items() if term != gone}
        elif isinstance(setting, list):
            keywords[name] = [term for term in setting if term != gone]
    with recorded():  # the real model has given these warnings
        return build(formula, definition.design.sample, **keywords)


def table(
    outcomes: Mapping[Any, Outcome | BaseException], real: pd.DataFrame, index: str
) -> pd.DataFrame:
    """Give a row for each placebo, beside the `real` total. One that failed is reported."""
    failed = {label: x for label, x in outcomes.items() if isinstance(x, BaseException)}
    done = {label: x for label, x in outcomes.items() if isinstance(x, Outcome)}
    if not done:
        raise next(iter(failed.values()))
    if failed:
        label, error = next(iter(failed.items()))
        labels = listing(map(tables.label, failed))
        warn(f"No placebo could be run for {labels}. For {tables.label(label)}: {error}")
    doubtful = [tables.label(label) for label, outcome in done.items() if not outcome.chains_agree]
    if doubtful:
        warn(f"The placebos for {listing(doubtful)} may not have converged.")

    rows = pd.DataFrame(
        [x.total.loc["total"] for x in done.values()], pd.Index(list(done), name=index)
    )
    rows.insert(3, "relative", [x.total.loc["relative", "effect"] for x in done.values()])
    rows["as_extreme"] = _extremity(rows) >= _extremity(real.loc["total"])
    return rows


def _extremity(total: Any) -> Any:
    return np.abs(total["effect"]) / np.maximum(total["upper"] - total["lower"], 1e-300)
