"""Forecasts of FRED-QD's series (McCracken and Ng 2020), eight quarters after random origins.

Run `python -m benchmarks.real.regressions RESULTS FRED_QD_CSV`. That file has a column `quarter`,
and the series untransformed. "growth" regresses a series' growth on two of its lags. "levels"
regresses its log on that of a related series, whose future is known, as `impact` does.
"""

import argparse
import zlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import tvpbayes as tvp
from benchmarks.real import results
from benchmarks.timing import show

FORMULAS = {"growth": "y ~ lag(y) + lag(y, 2)", "levels": "y ~ x"}
HORIZON, WINDOW, DRAWS = 8, 40, 2000
# The last outcome is in 2019, since a placebo needs a time in which nothing happened.
ORIGINS = pd.period_range("1979Q4", "2017Q4", freq="Q")
# Series whose growth is more alike than this are nearly the same series.
_MOST_CORRELATION = 0.9


class Case(NamedTuple):
    kind: str
    past: pd.DataFrame
    future: pd.DataFrame
    seed: int


def log_levels(path: Path) -> pd.DataFrame:
    """100 times the logs of the series that are complete and positive, to 2019."""
    data = pd.read_csv(path)
    data = data.set_index(pd.PeriodIndex(data.pop("quarter"), freq="Q"))[:"2019Q4"]
    return 100 * np.log(data.loc[:, (data > 0).all()])


def draw_case(logs: pd.DataFrame, name: str) -> Case:
    """The case that a name such as "growth 7" stands for."""
    seed = zlib.crc32(name.encode())
    rng = np.random.default_rng(seed)
    kind = name.split()[0]
    response = rng.choice(logs.columns)
    origin = ORIGINS[rng.integers(len(ORIGINS))]
    if kind == "growth":
        data = pd.DataFrame({"y": logs[response].diff()}).dropna()
    else:
        growth = logs[:origin].diff()
        correlations = growth.corrwith(growth[response])
        related = correlations[correlations < _MOST_CORRELATION].idxmax()
        data = pd.DataFrame({"y": logs[response], "x": logs[related]})
    return Case(kind, data[:origin], data[origin + 1 : origin + HORIZON], seed)


def search(case: Case) -> np.ndarray:
    """Joint draws of the outcomes, (draws, HORIZON). So do the other methods give."""
    run = partial(tvp.search, FORMULAS[case.kind], case.past, random_seed=case.seed)
    try:
        fit = run(**results.SHORT)
    except ValueError as refusal:  # none of these responses looks ahead
        print(f"Refused: {refusal}")
        fit = run(overlap=0, **results.SHORT)
    if case.kind == "growth":
        draws = fit.sample_forecast(steps=HORIZON)
    else:
        draws = fit.sample_forecast(case.future[["x"]])
    return draws.to_numpy().reshape(-1, HORIZON)


def least_squares(case: Case, window: int | None = None) -> np.ndarray:
    """With the uncertainty of the coefficients and of sigma, under flat priors."""
    rng = np.random.default_rng(case.seed)
    y = case.past["y"].to_numpy()
    if case.kind == "growth":
        X = np.column_stack([np.ones(len(y) - 2), y[1:-1], y[:-2]])
    else:
        X = np.column_stack([np.ones(len(y)), case.past["x"]])
    X = X[-(window or len(X)) :]
    estimate, rss = np.linalg.lstsq(X, y[-len(X) :])[:2]
    sigma = np.sqrt(rss / rng.chisquare(len(X) - X.shape[1], DRAWS))
    root = np.linalg.cholesky(np.linalg.inv(X.T @ X))
    beta = estimate + sigma[:, None] * rng.standard_normal((DRAWS, X.shape[1])) @ root.T
    paths = [np.full(DRAWS, y[-2]), np.full(DRAWS, y[-1])]
    for step in range(HORIZON):
        if case.kind == "growth":
            mean = beta[:, 0] + beta[:, 1] * paths[-1] + beta[:, 2] * paths[-2]
        else:
            mean = beta[:, 0] + beta[:, 1] * case.future["x"].iloc[step]
        paths.append(mean + sigma * rng.standard_normal(DRAWS))
    return np.transpose(paths[2:])


def unobserved_components(case: Case) -> np.ndarray:
    """statsmodels' local level, with AR(2) errors or the regressor, by maximum likelihood."""
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    y = case.past["y"].to_numpy()
    if case.kind == "growth":
        model = UnobservedComponents(y, "local level", autoregressive=2)
        later = None
    else:
        model = UnobservedComponents(y, "local level", exog=case.past[["x"]].to_numpy())
        later = case.future[["x"]].to_numpy()
    fit = model.fit(disp=False)
    rng = np.random.default_rng(case.seed)
    draws = fit.simulate(HORIZON, anchor="end", exog=later, repetitions=500, rng=rng)
    return draws.reshape(HORIZON, -1).T


def crps(draws: np.ndarray, outcomes: np.ndarray) -> float:
    """Averaged over the columns: E|Y - y| - E|Y - Y'| / 2, from the sorted draws."""
    count = len(draws)
    weights = (2 * np.arange(count) + 1 - count) / (count * (count - 1))
    return float(np.mean(np.abs(draws - outcomes).mean(axis=0) - weights @ np.sort(draws, axis=0)))


def score(logs: pd.DataFrame, method: Callable[[Case], np.ndarray], name: str) -> dict[str, object]:
    case = draw_case(logs, name)
    draws = method(case)
    outcomes = case.future["y"].to_numpy()
    lower, upper = np.quantile(draws.sum(axis=1), [0.05, 0.95])
    covered = float(lower <= outcomes.sum() <= upper)
    return {"kind": case.kind, "CRPS": crps(draws, outcomes), "covered": covered}


def report(path: Path, names: list[str]) -> None:
    """The series have different units, so each CRPS is over that of expanding least squares."""
    for kind, rows in results.table(path, names).groupby("kind"):
        each = rows.pivot(index="case", columns="method", values="CRPS")
        logs = np.log(each.div(each["least squares"], axis=0))
        covered = rows.groupby("method")["covered"].mean()
        columns = pd.concat([np.exp(logs.mean()), logs.sem(), covered], axis=1)
        header = ["Method", "CRPS, geometric mean", "Its relative error", "Totals covered"]
        show(f"FRED-QD, {kind}: {len(each)} regressions", header, columns.itertuples())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("data", type=Path)
    parser.add_argument("--cases", type=int, default=150, help="of each kind")
    parser.add_argument("--name", default="search", help="for these scores, such as a commit")
    asked = parser.parse_args()
    chosen = [f"{kind} {index}" for index in range(asked.cases) for kind in FORMULAS]
    methods = {
        asked.name: search,
        "least squares": least_squares,
        f"least squares, last {WINDOW} rows": partial(least_squares, window=WINDOW),
        "UnobservedComponents": unobserved_components,
    }
    series = log_levels(asked.data)
    for label, forecaster in methods.items():
        results.complete(asked.results, label, chosen, partial(score, series, forecaster))
    report(asked.results, chosen)
