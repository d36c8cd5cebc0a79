"""Time and memory at the limits of `docs/limits.md`, each case in a process with 6 GB to address.

Run `python -m benchmarks.speed.limits [CASE ...]`.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import tvpbayes as tvp
from benchmarks.speed.series import random_walks
from benchmarks.timing import peak_gigabytes, show

# A case does its work in steps. It yields each one's name once it is done, or "" for no timing.
Steps = Iterator[str]
QUIET = {"random_seed": 1, "progressbar": False}
WALK = {"sigma": 1, "drift_sd": 0.1}
PANEL = {"sigma": 1, "phi": 0.9, "unit_sd": 0.2, "common_sd": 0.1}


def at_fixed(build: Callable[[], Any], params: dict[str, Any], paths: bool = True) -> Steps:
    yield ""
    model = build()
    yield "build"
    model.log_likelihood(params)
    yield "log_likelihood"
    if paths:
        model.fit_ml(fixed=params).coefficients()
        yield "paths"


def walks(rows: int, k: int, paths: bool = True) -> Steps:
    data, formula, _ = random_walks(rows, k)
    return at_fixed(partial(tvp.Sarris, formula, data), WALK, paths)


def sparse() -> Steps:
    data, formula, _ = random_walks(50_000, 2)
    data["t"] = np.sort(np.random.default_rng(0).choice(5_000_000, len(data), replace=False))
    return at_fixed(partial(tvp.Sarris, formula, data, time="t"), WALK, paths=False)


def states(k: int, drift: Any, **terms: float) -> Steps:
    data, formula, _ = random_walks(1000, k)
    return at_fixed(partial(tvp.Sarris, formula, data, drift=drift), WALK | terms)


def cooley_prescott(rows: int, k: int) -> Steps:
    data, formula, _ = random_walks(rows, k)
    model = tvp.CooleyPrescott(formula, data)
    yield ""
    model.fit_ml()
    yield "fit_ml"
    fit = model.fit(**QUIET)
    yield "fit"
    fit.coefficients()
    yield "coefficients"


def panel(units: int, periods: int) -> Callable[[], Any]:
    data, formula, _ = random_walks(units * periods, 2)
    data["unit"], data["t"] = np.divmod(data.index, periods)
    return partial(tvp.Rosenberg, formula, data, unit="unit", time="t")


def panel_ahead() -> Steps:
    fit = panel(500, 10)().fit_ml(fixed=PANEL)
    unit, step = np.divmod(np.arange(500 * 10_000), 10_000)
    future = pd.DataFrame({"unit": unit, "t": 10 + step, "x1": 1.0})
    yield ""
    fit.forecast(future)
    yield "forecast"


def ahead(formula: str, steps: int) -> Steps:
    fit = tvp.AdaptiveRegression(formula, random_walks(200, 1)[0]).fit(**QUIET)
    yield ""
    fit.forecast(steps=steps)
    yield "forecast"
    fit.sample_forecast(steps=steps, random_seed=1)
    yield "sample_forecast"


def file() -> Steps:
    with tempfile.TemporaryDirectory() as folder:
        random_walks(5_000_000, 3)[0].round(5).to_csv(path := Path(folder, "a.csv"), index=False)
        yield ""
        tvp.read_table(path)
        yield "read_table"


CASES: dict[str, Callable[[], Steps]] = {
    "rows": partial(walks, 5_000_000, 2),
    "periods": sparse,
    "cells": partial(walks, 833_000, 60, paths=False),
    "states": partial(states, 60, tvp.SmoothTrend()),
    "orders": partial(states, 2, tvp.ARIMA(24, 2, 24), ar=0.01, ma=0.01),
    "wide-fit": partial(cooley_prescott, 1000, 60),
    "long-fit": partial(cooley_prescott, 100_000, 2),
    "units": lambda: at_fixed(panel(100_000, 10), PANEL),
    "steps": partial(ahead, "y ~ 1", 10_000),
    "units-steps": panel_ahead,
    "fed-back": partial(ahead, "y ~ lag(y)", 1000),
    "file": file,
}


def measure(name: str) -> list[object]:
    resource.setrlimit(resource.RLIMIT_AS, (6 << 30, 6 << 30))
    warnings.simplefilter("ignore", UserWarning)
    taken, start = {}, time.process_time()
    for step in CASES[name]():
        if step:
            taken[step] = f"{time.process_time() - start:.1f}"
        start = time.process_time()
    return [name, "; ".join(taken), "; ".join(taken.values()), peak_gigabytes()]


if __name__ == "__main__":
    context, names = multiprocessing.get_context("spawn"), sys.argv[1:] or CASES
    with ProcessPoolExecutor(1, context, max_tasks_per_child=1) as pool:
        show("At the limits", ["Case", "Work", "CPU seconds", "Peak GB"], pool.map(measure, names))
