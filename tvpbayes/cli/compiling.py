"""`compile`: fill the cache of compiled kernels, by running a small model of each kind."""

import time
from typing import Any

import numpy as np
import pandas as pd

import tvpbayes as tvp
from tvpbayes.cli.terminal import say
from tvpbayes.kernels.lanes import width_for
from tvpbayes.notices import recorded
from tvpbayes.parallel.executors import run_all

_QUICK: dict[str, Any] = {"draws": 4, "chains": 1, "random_seed": 0, "progressbar": False}


def _run(kind: str, k: int) -> None:
    names = ["y", *(f"x{j}" for j in range(1, k))]
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(4 * k + 60, k)), columns=names)
    formula = " + ".join(["y ~ 1", *names[1:]])
    fit: Any
    with recorded():  # so short a run has not converged
        if kind == "search":
            fit = tvp.search(formula, data, tune=4, **_QUICK)
        elif kind == "panel":
            data = data.assign(unit=data.index % 4, time=data.index // 4)
            fit = tvp.Rosenberg(formula, data, unit="unit", time="time").fit(
                method="importance", **_QUICK
            )
        elif kind == "stability":
            tvp.StockWatson(formula, data).median_unbiased(random_seed=0)
            return
        else:
            tvp.CooleyPrescott(formula, data).fit(**_QUICK).ensemble.datasets()
            drift = {"Intercept": tvp.MeanReverting()}
            fit = tvp.Sarris(formula, data, drift=drift).fit_ml(fixed={"drift_sd": 1, "ar": 0.7})
        fit.ensemble.contents()
        fit.coefficients()
        fit.residuals()


def run(coefficients: int) -> None:
    """The filter is compiled for each width, and the sweep once."""
    sizes = {len(width_for(k + 1)): k for k in range(1, coefficients + 1)}
    jobs = [("search", 2), ("panel", 2), *(("series", k) for k in sizes.values()), ("stability", 2)]
    start = time.perf_counter()
    for _, outcome in run_all(_run, jobs, None):
        if isinstance(outcome, BaseException):
            raise outcome
    taken = time.perf_counter() - start
    say(f"The kernels for up to {coefficients} coefficients are ready, after {taken:.0f} s.")
