"""The growth regressions of `regressions`, with ten extra predictors, with and without selection.

Run `python -m benchmarks.real.predictors RESULTS FRED_QD_CSV`. The predictors are the previous
quarter's growth of ten other series, taken at random. So the first quarter is a true forecast, and
the later ones take the predictors as known.
"""

import argparse
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import tvpbayes as tvp
from benchmarks.real import results
from benchmarks.real.regressions import FORMULAS, HORIZON, crps, draw_case, log_levels
from benchmarks.timing import show

NAMES = [f"x{j}" for j in range(10)]
WITH_PREDICTORS = " + ".join([FORMULAS["growth"], *(f"lag({name})" for name in NAMES)])
METHODS = {
    "autoregression": (FORMULAS["growth"], False),
    "ten predictors, select=True": (WITH_PREDICTORS, True),
    "ten predictors": (WITH_PREDICTORS, False),
}


def score(logs: pd.DataFrame, formula: str, select: bool, name: str) -> dict[str, object]:
    case = draw_case(logs, name)
    growth = logs.diff().dropna()
    others = growth.columns[growth.corrwith(case.past["y"]) < 0.999]
    chosen = np.random.default_rng([case.seed, 1]).choice(others, len(NAMES), replace=False)
    predictors = growth[chosen].set_axis(NAMES, axis=1)
    past = case.past.join(predictors)
    fit = tvp.search(formula, past, select=select, random_seed=case.seed, **results.SHORT)
    draws = fit.sample_forecast(predictors.loc[case.future.index]).to_numpy().reshape(-1, HORIZON)
    outcomes = case.future["y"].to_numpy()
    return {"first quarter": crps(draws[:, :1], outcomes[:1]), "all eight": crps(draws, outcomes)}


def report(path: Path, names: list[str]) -> None:
    """Give each CRPS over the autoregression's: the geometric mean, and its relative error."""
    table = results.table(path, names)
    columns = {}
    for span in ("first quarter", "all eight"):
        each = table.pivot(index="case", columns="method", values=span)
        logs = np.log(each.div(each["autoregression"], axis=0))
        columns |= {span: np.exp(logs.mean()), f"{span}, error": logs.sem()}
    title = f"FRED-QD, growth: {len(names)} regressions"
    show(title, ["Method", *columns], pd.DataFrame(columns).itertuples())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("data", type=Path)
    parser.add_argument("--cases", type=int, default=150)
    asked = parser.parse_args()
    cases = [f"growth {index}" for index in range(asked.cases)]
    series = log_levels(asked.data)
    for method, settings in METHODS.items():
        results.complete(asked.results, method, cases, partial(score, series, *settings))
    report(asked.results, cases)
