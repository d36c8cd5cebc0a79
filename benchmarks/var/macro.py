"""A VAR on United States data: `python -m benchmarks.var.macro STUDY [CSV]`.

order      how much the order of the variables matters; CSV is as for `speed`
backtest   whether drift forecasts better; CSV is as for `speed`
pandemic   forecasts from 2021Q2, with and without 2020Q2 and Q3; CSV is FRED-QD
sums       how often a change on the year is told from other series; CSV is FRED-QD
"""

import itertools
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

import tvpbayes as tvp
from benchmarks.timing import show
from benchmarks.var.speed import DATES, NAMES, primiceri
from tvpbayes.data.design.sums import find_span

QUIET = {"random_seed": 1, "progressbar": False}
MACRO = {
    "output growth": "400 * diff(log(GDPC1))",
    "inflation": "400 * diff(log(PCECTPI))",
    "unemployment": "UNRATE",
    "funds rate": "FEDFUNDS",
}
POLICY = {"policy": {"tbi": "+", "inf": "-", "une": "+"}}


def moved(base: np.ndarray, other: np.ndarray) -> list[float]:
    """From medians and limits, (3, ...): the median and the largest change, in widths of `base`."""
    width = base[2] - base[1]
    change = np.abs(other[0] - base[0])[width > 1e-9] / width[width > 1e-9]
    return [np.median(change), change.max()]


def _answers(fit: tvp.VARFit) -> dict[str, np.ndarray]:
    """Give the medians and limits of each answer, (3, ...), with the rows in one fixed order."""
    tables = {
        "forecasts": fit.forecast(8),
        "recursive responses": fit.impulse_responses(DATES).query("horizon > 0"),
    }
    for label, pools in {"pooled": True, "own order": False}.items():
        tables[f"connectedness, {label}"] = fit.connectedness(pool_orders=pools)
        tables[f"signs, {label}"] = fit.impulse_responses(DATES, signs=POLICY, pool_orders=pools)
    answers = {}
    for name, table in tables.items():
        keys = table.columns.intersection(["time", "measure", "variable", "shock", "response"])
        ordered = table.sort_values(list(keys), kind="stable")
        answers[name] = ordered[["median", "lower", "upper"]].to_numpy().T
    return answers


def order(path: str | None) -> None:
    """Compare every pair of orders. Each fit has its own seed, so their noise is included."""
    by_order = []
    for seed, names in enumerate(itertools.permutations(NAMES)):
        model = tvp.VAR(list(names), primiceri(path), time="quarter")
        fit = model.fit(600, chains=2, tune=200, thin=1, cores=1, **QUIET | {"random_seed": seed})
        by_order.append(_answers(fit))
    rows = []
    for name in by_order[0]:
        pairs = itertools.permutations([answers[name] for answers in by_order], 2)
        typical, largest = np.transpose([moved(*pair) for pair in pairs])
        rows.append([name, np.median(typical), largest.max()])
    header = ["answer", "typical", "largest"]
    show("Change in the medians between two orders, in widths of the 90% band", header, rows)


def backtest(path: str | None) -> None:
    options = {
        "default": {},
        "constant": {"drift": tvp.Constant()},
    }
    models = {k: tvp.VAR(NAMES, primiceri(path), time="quarter", **x) for k, x in options.items()}
    run = {"draws": 800, "chains": 1, "method": "gibbs", "tune": 400, "thin": 1, **QUIET}
    with ThreadPoolExecutor(1) as pool:
        result = tvp.backtest(models, "1980Q1", horizons=[1, 4], executor=pool, **run)
    table = result.table.assign(total=lambda x: x["log_score"] * x["n"]).reset_index()
    table = table[["variable", "horizon", "model", "n", "total", "p_value", "rmse", "coverage"]]
    show("Log scores from 1980Q1", table.columns, table.itertuples(index=False))


def pandemic(path: str) -> None:
    data = pd.read_csv(path)
    known = data[data["quarter"] <= "2021Q2"]
    outcomes = tvp.VAR(list(MACRO.values()), data, time="quarter").definition.rows
    rows = []
    for label, skip in {"skipped": ["2020Q2", "2020Q3"], "kept": None}.items():
        model = tvp.VAR(list(MACRO.values()), known, time="quarter", skip=skip)
        fit = model.fit(400, chains=2, cores=1, **QUIET)
        table = fit.forecast(8)
        periods = outcomes.design.time.get_indexer(table["time"].unique())
        table["outcome"] = outcomes.y[periods].ravel()
        table["variable"] = list(MACRO) * len(periods)
        shown = table[table["time"].isin(table["time"].unique()[[0, 3, 7]])]
        columns = ["variable", "time", "median", "lower", "upper", "outcome"]
        rows += [[label, *row] for row in shown[columns].itertuples(index=False)]
    show("Forecasts from 2021Q2", ["2020Q2 and Q3", *columns], rows)


def sums(path: str) -> None:
    levels = pd.read_csv(path, index_col="quarter")
    levels = levels.apply(lambda x: np.log(x) if x.min() > 0 else x)
    forms = {"levels": levels, "changes": levels.diff(), "changes on the year": levels.diff(4)}
    rows = []
    for (name, table), length in itertools.product(forms.items(), (100, len(levels))):
        series = [x.to_numpy() for _, x in table[:length].items() if x.count() >= 32]
        rows.append([name, length, len(series), sum(find_span(x) > 1 for x in series)])
    show("Series that are taken for sums", ["form", "quarters", "series", "sums"], rows)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "(?s).* may not have converged")  # short chains
    study = {"order": order, "backtest": backtest, "pandemic": pandemic, "sums": sums}
    study[sys.argv[1]](sys.argv[2] if len(sys.argv) > 2 else None)
