"""Default searches of panels, and their cost in the units: `python -m benchmarks.panels.speed`."""

import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

import tvpbayes as tvp
from benchmarks.panels.study import simulate
from benchmarks.timing import peak_gigabytes, show

QUIET: dict[str, Any] = {"random_seed": 1, "progressbar": False}


def model(units: int) -> Any:
    """Two slopes, of which one differs by unit, over 40 periods."""
    data = simulate("differs", "normal", 0, units, 40)[0]
    z = np.random.default_rng(0).standard_normal(len(data))
    data = data.assign(z=z, y=data["y"] + 0.3 * z)
    return tvp.search_model("y ~ x + z", data, unit="unit", time="time")


def defaults() -> Iterator[list[object]]:
    firms = tvp.datasets.load("grunfeld")
    grunfeld = tvp.search_model("invest ~ value + capital", firms, unit="firm", time="year")
    for name, own in {"grunfeld": grunfeld, "N=100, T=40": model(100)}.items():
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # so short a run, which only compiles
            str(own.fit(4, chains=1, tune=4, **QUIET))
        began = time.perf_counter(), time.process_time()
        str(fit := own.fit(**QUIET))
        taken = time.perf_counter() - began[0], time.process_time() - began[1]
        run, least = fit.ensemble.run, fit._parameter_table()["ess_bulk"].min()
        yield [name, *taken, run.statistics.thinning, least, not run.faults(), peak_gigabytes()]


def growth() -> Iterator[list[object]]:
    last = np.nan
    for units in (10, 100, 1000):
        own, began = model(units), time.process_time()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            own.fit(100, chains=1, tune=100, **QUIET)
        taken = 1e3 * (time.process_time() - began) / 200
        yield [units, taken, taken / last]
        last = taken


if __name__ == "__main__":
    header = ["Seconds", "CPU seconds", "Sweeps a draw", "Least ESS", "Converged", "Peak (GB)"]
    show("A default search, with its verdict", ["Panel", *header], defaults())
    show("The cost of a sweep", ["Units", "ms", "Ratio"], growth())
