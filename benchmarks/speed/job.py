"""One default fit, in any release: `python job.py NAME SEED DATA_FOLDER` prints its cost as JSON.

This runs as a script, so that `PYTHONPATH` chooses the release.
"""

import json
import sys
import time
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import tvpbayes as tvp

Job = tuple[str, pd.DataFrame, dict[str, Any]]
MEDIA = "tv + outdoor + press + paid_search + social + rivals + newsletter"


def okun(_: Path) -> Job:
    return "unemp_change ~ gdp_growth", tvp.datasets.load("us_macro"), {"time": "quarter"}


def inflation(folder: Path) -> Job:
    return "inf ~ lag(inf) + lag(une) + lag(tbi)", pd.read_csv(folder / "usmacro_update.csv"), {}


def taylor(folder: Path) -> Job:
    fred = pd.read_csv(folder / "fred_qd.csv")
    fred["inflation"] = 100 * np.log(fred["GDPCTPI"]).diff(4)
    return "FEDFUNDS ~ lag(FEDFUNDS) + inflation + UNRATE", fred[4:], {}


def gdp(folder: Path) -> Job:
    return "I(100 * log(GDPC1)) ~ 1", pd.read_csv(folder / "fred_qd.csv"), {}


def lognormal(_: Path) -> Job:
    return "y ~ 1", pd.DataFrame({"y": np.random.default_rng(0).lognormal(0, 1, 365)}), {}


def marketing(folder: Path) -> Job:
    data = pd.read_csv(folder / "marketing.csv", parse_dates=["week"])
    return f"revenue ~ {MEDIA} + seasonal()", data, {"time": "week"}


def bike(folder: Path) -> Job:
    formula = "log(rentals) ~ seasonal() + seasonal(365.25) + holiday + temp + wet"
    return formula, pd.read_csv(folder / "bike.csv", parse_dates=["date"]), {"time": "date"}


def binary(_: Path) -> Job:
    rng = np.random.default_rng(0)
    x = rng.standard_normal(2000)
    slope = 1 + 0.02 * rng.standard_normal(2000).cumsum()
    y = rng.random(2000) < special.expit(slope * x)
    return "y ~ x", pd.DataFrame({"x": x, "y": y.astype(int)}), {"family": "bernoulli"}


def returns(_: Path) -> Job:
    rng = np.random.default_rng(0)
    market = rng.standard_t(5, 1001)
    y = (1 + 0.01 * rng.standard_normal(1001).cumsum()) * market + rng.standard_t(5, 1001)
    return "y ~ market", pd.DataFrame({"market": market, "y": y}), {}


JOBS: dict[str, Callable[[Path], Job]] = {
    job.__name__: job
    for job in (okun, inflation, taylor, gdp, lognormal, marketing, bike, binary, returns)
}


def measure(name: str, seed: int, folder: Path) -> dict[str, Any]:
    """Time a fit and its verdict. `returns` also times an update with its last row."""
    formula, data, options = JOBS[name](folder)
    options |= {"random_seed": seed, "progressbar": False}
    rows = data[:-1] if name == "returns" else data
    str(tvp.search(formula, rows, draws=4, tune=4, chains=2, **options))  # compiles

    start = time.process_time()
    fit = tvp.search(formula, rows, **options)
    str(fit)
    run = fit.ensemble.run
    cost = {
        "seconds": time.process_time() - start,
        "sweeps": int(run.statistics.attrs["thinning"]),
        "faults": run.faults(),
    }
    if name == "returns":
        start = time.process_time()
        str(fit.update(data[-1:]))
        cost["update"] = time.process_time() - start
    return cost


if __name__ == "__main__":
    with warnings.catch_warnings(action="ignore"):
        print(json.dumps(measure(sys.argv[1], int(sys.argv[2]), Path(sys.argv[3]))))
