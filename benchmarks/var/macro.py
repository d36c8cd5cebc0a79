"""A VAR on United States data: `python -m benchmarks.var.macro STUDY [CSV]`.

order      how much the order of the variables matters; CSV is as for `speed`
backtest   whether drift forecasts better; CSV is as for `speed`
pandemic   seven variables, with and without 2020 to 2023; CSV has their FRED-QD columns
"""

import itertools
import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd

import tvpbayes as tvp
from benchmarks.timing import peak_gigabytes, show
from benchmarks.var.speed import DATES, NAMES, primiceri
from tvpbayes.var.algebra import System

QUIET = {"random_seed": 1, "progressbar": False}
GROWTH = [f"400 * diff(log({x}))" for x in ("GDPC1", "PCECC96", "GPDIC1", "PCECTPI")]
SEVEN = [*GROWTH, "UNRATE", "FEDFUNDS", "GS10"]


def moved(base: np.ndarray, other: np.ndarray) -> list[float]:
    """From medians and limits, (3, ...): the median and the largest change, in widths of `base`."""
    width = base[2] - base[1]
    change = np.abs(other[0] - base[0])[width > 1e-9] / width[width > 1e-9]
    return [np.median(change), change.max()]


def order(path: str | None) -> None:
    data, levels, found = primiceri(path), [0.5, 0.05, 0.95], []
    for seed, names in enumerate([NAMES, *map(list, itertools.permutations(NAMES))]):
        model = tvp.VAR(names, data, time="quarter")
        fit = model.fit(1000, chains=2, tune=300, thin=1, random_seed=seed, progressbar=False)
        at = model.definition.rows.time.get_indexer(pd.PeriodIndex(DATES, freq="Q"))
        system, back = fit._draws.at(at), np.array([names.index(x) for x in NAMES])
        recursive = system.responses(system.impact, 20)[..., back, :][..., back]
        # The same reduced form, with its shocks identified in the first order.
        root = np.linalg.cholesky((system.root @ system.root.mT)[..., back, :][..., back])
        sd = np.einsum("...ii->...i", root)
        lags = system.lags[..., back, :][..., np.r_[back, back + len(back)]]
        same = System(root / sd[..., None, :], lags, sd)
        y = fit.sample_forecast(8).sel(variable=NAMES).to_numpy().reshape(-1, 8, len(NAMES))
        each = y, same.responses(same.impact, 20)[:, :, 1:], recursive[:, :, 1:]
        found.append((", ".join(names), [np.quantile(x, levels, axis=0) for x in each]))
    rows = (
        [name, *(x for pair in zip(found[0][1], own, strict=True) for x in moved(*pair))]
        for name, own in found[1:]
    )
    what = "forecasts", "responses, same shocks", "responses, own shocks"
    header = ["order", *(f"{x}: {y}" for x in what for y in ("median", "largest"))]
    show("Change in the medians, in widths of the 90% band", header, rows)


def backtest(path: str | None) -> None:
    options = {
        "constant": {"drift": tvp.Constant()},
        "drift": {},
        "constant, plain errors": {"drift": tvp.Constant(), "errors": tvp.Errors()},
    }
    models = {k: tvp.VAR(NAMES, primiceri(path), time="quarter", **x) for k, x in options.items()}
    run = {"draws": 1600, "chains": 1, "method": "gibbs", "tune": 400, "thin": 1, **QUIET}
    with ThreadPoolExecutor(1) as pool:
        result = tvp.backtest(models, "1980Q1", horizons=[1, 4], executor=pool, **run)
    table = result.table.assign(total=lambda x: x["log_score"] * x["n"]).reset_index()
    table = table[["variable", "horizon", "model", "n", "total", "p_value", "rmse", "coverage"]]
    show("Log scores from 1980Q1", table.columns, table.itertuples(index=False))


def pandemic(path: str) -> None:
    data, found = pd.read_csv(path), []
    for rows in (data, data[data["quarter"] < "2020"]):
        model, began = tvp.VAR(SEVEN, rows, time="quarter"), (time.process_time(), time.time())
        fit = model.fit(**QUIET)
        tables = [fit.impulse_responses("2019Q4", size=size) for size in ("unit", "sd")]
        cpu, wall = time.process_time() - began[0], time.time() - began[1]
        worst = (
            fit.summary().groupby("equation", sort=False).agg({"ess_bulk": "min", "r_hat": "max"})
        )
        print(
            f"{cpu:.0f} CPU seconds, {wall:.0f} s, {peak_gigabytes():.2f} GB\n{worst}", flush=True
        )
        print(
            "Sweeps a draw:", [x.ensemble.run.statistics.thinning for x in fit.equations.values()]
        )
        found.append([x[["median", "lower", "upper"]].to_numpy().T for x in tables])
    rows = []
    for size, after, before in zip(("unit", "sd"), *found, strict=True):
        widths = [np.maximum(x[2] - x[1], 1e-300) for x in (after, before)]
        inside = np.mean((before[1] <= after[0]) & (after[0] <= before[2]))
        rows.append([size, *moved(before, after), np.median(widths[0] / widths[1]), 100 * inside])
    header = ["size", "median change", "largest change", "ratio of widths", "% inside the old band"]
    show("Responses at 2019Q4 once 2020 to 2023 are added, in widths of the band", header, rows)


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "(?s).* may not have converged")  # short chains
    study = {"order": order, "backtest": backtest, "pandemic": pandemic}[sys.argv[1]]
    study(sys.argv[2] if len(sys.argv) > 2 else None)
