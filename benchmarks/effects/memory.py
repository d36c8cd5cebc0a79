"""The time and memory of `derive` on a long series: `python -m benchmarks.effects.memory`."""

import time
import warnings

import tvpbayes as tvp
from benchmarks.search.simulated import Cell, simulate
from benchmarks.timing import peak_gigabytes, show

if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The draws of beta|A lag of the response")
    sample = simulate(Cell("constant", "lag 0.97"), 0, 100_000)
    fit = tvp.Sarris(sample.formula, sample.data, drift={"x": tvp.RandomWalk()}).fit(random_seed=1)
    calls = {
        "derive": lambda: fit.derive("x / (1 - lag(y))", above=10),
        "long_run": lambda: fit.long_run("x"),
    }
    rows = [["the fit", "", peak_gigabytes()]]
    for name, call in calls.items():
        began = time.process_time()
        call()
        rows.append([name, time.process_time() - began, peak_gigabytes()])
    show("100,000 rows and three coefficients", ["After", "CPU seconds", "Peak GB so far"], rows)
