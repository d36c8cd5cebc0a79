"""Default fits of large panels, at T = 60 and k = 3: beside NUTS, and with 10,000 units."""

import multiprocessing
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import Any

import numpy as np
import pandas as pd

from benchmarks.speed.panel import TRUTH, simulated, value_and_gradient
from benchmarks.timing import peak_gigabytes, seconds, show

QUIET = {"random_seed": 1, "progressbar": False}


def fitted(model: Any, **options: Any) -> tuple[str, pd.DataFrame, float]:
    start = time.perf_counter()
    fit = model.fit(**QUIET, **options)
    fit.population()
    return fit.method, fit._parameter_table(), time.perf_counter() - start


def compile_for(method: str) -> None:
    short = {"tune": 5, "maxdepth": 2} if method == "nuts" else {}
    with warnings.catch_warnings(action="ignore"):
        fitted(simulated(110)[0], method=method, draws=5, **short)


def beside_nuts() -> None:
    model = simulated(400)[0]
    for method in ("importance", "nuts"):
        compile_for(method)
    runs = fitted(model), fitted(model, method="nuts")
    ours, nuts = (table for _, table, _ in runs)
    gap = np.max(abs(ours["mean"] - nuts["mean"]) / nuts["sd"])
    rows = [
        [name, taken, x["ess_bulk"].min(), x["ess_bulk"].min() / taken] for name, x, taken in runs
    ]
    title = f"N = 400, with population(). Means differ by at most {gap:.3f} posterior sd"
    header = ["Method", "Seconds", "Least ESS", "ESS a second", "Ratio"]
    show(title, header, [[*row, row[-1] / rows[-1][-1]] for row in rows])


def _ten_thousand() -> list[object]:
    compile_for("importance")
    model, y, X = simulated(10_000)
    method, table, taken = fitted(model)
    peak = peak_gigabytes()
    [gradient] = seconds(value_and_gradient(y, X))
    miss = np.max(abs(table["mean"] - np.hstack(list(TRUTH.values()))) / table["sd"])
    return [method, taken, gradient, taken / gradient, peak, table["ess_bulk"].min(), miss]


def ten_thousand() -> None:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        row = pool.submit(_ten_thousand).result()
    header = ["Method", "Seconds", "One gradient (s)", "In gradients", "Peak GB", "Least ESS"]
    show("N = 10,000, with population()", [*header, "Largest miss of the truth (sd)"], [row])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (beside_nuts, ten_thousand)}
    for part in sys.argv[1:] or parts:
        parts[part]()
