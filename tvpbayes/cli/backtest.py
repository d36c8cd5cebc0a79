"""What `tvpbayes backtest` computes, prints and writes."""

import sys
from collections.abc import Sequence

import numpy as np

import tvpbayes as tvp
from tvpbayes.cli import structures
from tvpbayes.cli.folder import Folder
from tvpbayes.cli.inputs import Regression
from tvpbayes.cli.runs import show_table
from tvpbayes.cli.terminal import say
from tvpbayes.data.timeline.spans import covered

# By default the later half of the periods is forecast, up to this many.
_MOST_ORIGINS = 100


def run(
    regression: Regression,
    names: Sequence[str],
    start: str | None,
    horizons: int,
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
    seen = np.unique(np.nonzero(design.observed)[-1])
    first = seen[-np.clip(len(seen) // 2, 1, _MOST_ORIGINS)]
    if start is not None:
        first = covered(design.time, start, "--start").start
        if not seen[0] < first <= seen[-1]:
            ends = " and no later than ".join(design.time[seen[[0, -1]]].astype(str))
            raise ValueError(f"--start must be after {ends}.")
    window = window or max(int(first - seen[0]) // 2, len(design.coefficients) + 3)
    result = tvp.backtest(
        models, design.time[first], horizons=horizons, window={"rolling": window},
        random_seed=seed, progressbar=sys.stderr.isatty(),
    )  # fmt: skip
    table = result.table.reset_index()
    troubles = result.troubles()  # a warning has given those
    *heading, title = (line for line in result.caption() if line not in troubles)
    say(*heading, f"rolling is {still} on the last {window:,} periods", title, "")
    show_table(table.drop(columns=["p_value_rmse", "p_value_crps"]))
    say("", "A higher log_score is better, and p_value tests it. Lower rmse and crps are better.")
    if folder:
        with folder.writing() as files:
            files["scores.csv"] = table
            files["forecasts.csv"] = result.forecasts
            files["coefficients.csv"] = result.coefficients
            files["backtest.png"] = result.plot()
