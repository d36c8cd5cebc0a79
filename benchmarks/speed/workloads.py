"""One piece of work for `releases`, in the words that every release understands."""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import tvpbayes as tvp
from benchmarks.search.simulated import Cell, simulate
from benchmarks.search.speed import daily_returns

QUIET = {"progressbar": False, "cores": 1, "random_seed": 1}
STILL, WALK, JUMP = tvp.Constant(), tvp.RandomWalk(), tvp.Break()


def everything(formula: str, data: pd.DataFrame) -> tvp.Sarris:
    slopes = dict.fromkeys(
        formula.split(" ~ ")[1].split(" + "), tvp.OneOf(STILL, WALK, tvp.MeanReverting(), JUMP)
    )
    drift = {"Intercept": tvp.OneOf(STILL, WALK, JUMP)} | slopes
    return tvp.Sarris(formula, data, drift=drift, errors=tvp.Errors(2, True, True, True))


def timed(model: tvp.Sarris, **options: int) -> tuple[float, tvp.Fit]:
    start = time.process_time()
    fit = model.fit(**QUIET | options)
    return time.process_time() - start, fit


def sweep(k: str) -> float:
    """Microseconds a row: the difference between two runs, so that setting up is left out."""
    model, count = (
        everything(*simulate(Cell("break", regressors=int(k) - 1), 0)[:2]),
        1 + 600 // int(k),
    )
    taken = [timed(model, draws=10, chains=1, tune=100, thin=thin)[0] for thin in (1, 1, 1 + count)]
    return 1e6 * (taken[2] - taken[1]) / (10 * count * 200)


def equation(path: str) -> float:
    """The least ESS a CPU second, over three seeds together."""
    data = pd.read_csv(path)[["inf", "une", "tbi"]][:195]
    formula = "inf ~ " + " + ".join(f"lag({x}, {lag})" for x in data for lag in (1, 2))
    errors = tvp.Errors(volatility=True)
    model = tvp.Sarris(formula, data - data.mean(), drift=tvp.OneOf(STILL, WALK), errors=errors)
    timed(model, draws=10, tune=10)
    runs = [timed(model, draws=1500, tune=400, thin=1, random_seed=seed) for seed in range(3)]
    return sum(fit.summary()["ess_bulk"] for _, fit in runs).min() / sum(x for x, _ in runs)


def daily() -> float:
    """CPU seconds of a default run."""
    model = everything("r ~ f1 + f2 + f3 + f4", daily_returns())
    timed(model, draws=1, chains=1, tune=1)
    return timed(model)[0]


def first_fit(k: str) -> float:
    """CPU seconds to the paths, which is nearly all compiling if the cache lacks this k."""
    start = time.process_time()
    model = everything(*simulate(Cell("break", regressors=int(k) - 1), 0)[:2])
    timed(model, draws=10, tune=10)[1].coefficients()
    return time.process_time() - start


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    print(np.format_float_positional(globals()[sys.argv[1]](*sys.argv[2:])))
