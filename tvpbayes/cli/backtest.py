"""What `tvpbayes backtest` computes, prints and writes."""

import contextlib
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

import tvpbayes as tvp
from tvpbayes.cli import structures
from tvpbayes.cli.folder import Folder
from tvpbayes.cli.inputs import Regression
from tvpbayes.cli.runs import show_table
from tvpbayes.cli.terminal import say
from tvpbayes.data.design import Design
from tvpbayes.data.formula.evaluate import CLOCK
from tvpbayes.data.formula.parse import sides_of
from tvpbayes.data.timeline.spans import covered
from tvpbayes.model.backtester import Backtester
from tvpbayes.notices import recorded

# By default the later half of the periods is forecast, from up to this many origins.
_MOST_ORIGINS = 100
# With more horizons than this, only their average is printed.
_MOST_SHOWN = 4
_NOT_SHOWN = ["p_value_rmse", "p_value_crps"]


def run(
    regression: Regression,
    names: Sequence[str],
    start: str | None,
    horizons: int,
    every: int,
    window: int | None,
    seed: int | None,
    folder: Folder | None,
) -> None:
    still, drifting = (
        ("pooled", "rosenberg") if regression.is_panel else ("constant", "random-walk")
    )
    models = dict.fromkeys([still, "rolling"], regression.build(structures.constructor(still)))
    models |= {name: regression.build(structures.constructor(name)) for name in names or [drifting]}
    design = models[still].definition.design
    benchmarks = _benchmarks(regression, design)
    models |= benchmarks
    seen = np.unique(np.nonzero(design.observed)[-1])
    first = seen[-np.clip(len(seen) // 2, 1, _MOST_ORIGINS * every)]
    if start is not None:
        first = covered(design.time, start, "--start").start
        if not seen[0] < first <= seen[-1]:
            ends = " and no later than ".join(design.time[seen[[0, -1]]].astype(str))
            raise ValueError(f"--start must be after {ends}.")
    window = window or _usual_window(models[still], int(seen[0]), int(first))
    result = tvp.backtest(
        models, design.time[first], horizons=horizons, every=every, window={"rolling": window},
        random_seed=seed,
    )  # fmt: skip
    table = result.table.reset_index()
    troubles = result.troubles()  # a warning has given those
    *heading, title = (line for line in result.caption() if line not in troubles)
    say(*heading, f"rolling is {still} on the last {window:,} periods")
    say(*(f"{name} is {model.formula}" for name, model in benchmarks.items()), title, "")
    if horizons <= _MOST_SHOWN:
        show_table(table.drop(columns=_NOT_SHOWN))
    else:
        say(f"Over the horizons 1 to {horizons} together", "")
        show_table(result.overall.reset_index().drop(columns=_NOT_SHOWN))
    say("", "A higher log_score is better, and p_value tests it. Lower rmse and crps are better.")
    if folder:
        with folder.writing() as files:
            files["scores.csv"] = table
            files["forecasts.csv"] = result.forecasts
            files["coefficients.csv"] = result.coefficients
            files["backtest.png"] = result.plot()


def _usual_window(model: Any, first_seen: int, start: int) -> int:
    """Take half of the periods before the start; or all, if the formula needs more than half."""
    earlier = start - first_seen
    half = max(earlier // 2, len(model.definition.design.coefficients) + 3)
    try:
        Backtester(model, half, horizons=frozenset([1]), prob=0.9, fit_kwargs={}).past_at(start - 1)
    except ValueError:  # as when a season is longer
        return max(earlier, half)
    return half


def _benchmarks(regression: Regression, design: Design) -> dict[str, Any]:
    """Build the forecasts of no change: from the last period, and from the last such season."""
    if regression.is_panel or design.family != "gaussian" or design.recipe.response.lead:
        return {}
    response = sides_of(design.formula)[0].strip()
    formulas = {"last-value": f"{response} ~ 0 + offset(lag({response}))"}
    period = design.recipe.state[CLOCK]["clock"].usual_period()
    if period is not None and 4 * period < len(design.time):
        formulas["last-season"] = f"{response} ~ 0 + offset(lag({response}, {round(period)}))"

    models = {}
    for name, formula in formulas.items():
        # A model that lacks some rows would take them from every model's scores.
        with contextlib.suppress(ValueError), recorded():
            model = replace(regression, formula=formula).build(tvp.Sarris)
            later = slice(len(design.time) // 2, None)
            if model.definition.design.observed[later][design.observed[later]].all():
                models[name] = model
    return models
