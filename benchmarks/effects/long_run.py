"""How often `long_run` holds the truth, and how often the second opinion objects.

Run `python -m benchmarks.effects.long_run RESULTS [DATA_SETS]`. Where `long_run` refuses, the study
fits the formula that it names, as a user would.
"""

import re
import sys
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

import tvpbayes as tvp
from benchmarks.real import results
from benchmarks.search.simulated import autoregression
from tvpbayes.series.findings import second_opinion
from tvpbayes.series.findings.paths import Paths

ROWS = 250
# The formula that is fitted, and the true long-run effect of x. The last two look ahead.
CELLS = {
    "static": ("y ~ x", 1.0),
    "lasting errors": ("y ~ x", 1.0),
    "walking level": ("y ~ x", 1.0),
    "partial adjustment": ("y ~ x + lag(y)", 5.0),
    "partial adjustment, lag left out": ("y ~ x", 5.0),
    "levels": ("y ~ x + lag(x) + lag(y)", 1.5),
    "levels, lags left out": ("y ~ x", 1.5),
    "local projection": ("y ~ x + before", np.nan),
    "overlapping returns": ("y ~ x", np.nan),
}


def simulate(cell: str, index: int) -> pd.DataFrame:
    rng = np.random.default_rng([zlib.crc32(cell.encode()), index])
    x, u = autoregression(rng, 0.5, ROWS), rng.standard_normal(ROWS)
    before = np.nan
    match cell.partition(",")[0]:
        case "static":
            y = x + u
        case "lasting errors":
            y = x + autoregression(rng, 0.9, ROWS)
        case "walking level":
            y = x + u + 0.3 * rng.standard_normal(ROWS).cumsum()
        case "partial adjustment":
            y = signal.lfilter([1], [1, -0.8], x + u)
        case "levels":  # half of a step in x arrives at once, and a tenth of the gap in each period
            x = rng.standard_normal(ROWS).cumsum()
            y = signal.lfilter([0.5, -0.35], [1, -0.9], x) + signal.lfilter([0.5], [1, -0.9], u)
        case "local projection":
            x = rng.standard_normal(ROWS)
            level = pd.Series(signal.lfilter([1], [1, -0.9], x + u))
            y, before = level.shift(-6), level.shift()
        case "overlapping returns":
            x = signal.lfilter([1], [1, -0.9], 0.44 * rng.standard_normal(ROWS) - 0.9 * u)
            y = pd.Series(u).rolling(6).sum().shift(-6)
    return pd.DataFrame({"y": y, "x": x, "before": before})


def score(case: str) -> dict[str, object]:
    cell, index = case.rsplit(" ", 1)
    formula, truth = CELLS[cell]
    data = simulate(cell, int(index))
    options = results.SHORT | {"tune": 200, "random_seed": int(index)}
    try:
        fit = tvp.search(formula, data, **options)
    except ValueError:
        return {"cell": cell, "search refuses": 1}
    own = fit.ensemble
    opinions = [*second_opinion.of_slopes(own), *second_opinion.of_long_runs(own, Paths.of(own))]
    distance = max(opinion.distance for opinion in opinions)
    scores = {"cell": cell, "search refuses": 0, "long_run refuses": 0}
    scores |= {f"over {limit} se": int(distance > limit) for limit in (2, 3)}
    if np.isnan(truth):
        return scores
    try:
        table = fit.long_run("x")
    except ValueError as refusal:
        longer = re.findall(r"Fit this: (.*?)\. ", str(refusal))[0]
        table = tvp.search_model(longer, data).fit(**options).long_run("x")
        scores["long_run refuses"] = 1
    covered = np.mean((table["lower"] <= truth) & (truth <= table["upper"]))
    return scores | {"covered": covered, "median over truth": table["median"].median() / truth}


def main(path: Path, data_sets: int = 100) -> None:
    results.means_by_cell(path, CELLS, score, data_sets)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
