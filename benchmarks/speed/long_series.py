"""Time and memory as a series of five random walks grows."""

import multiprocessing
import time
import tracemalloc
import warnings
from concurrent.futures import ProcessPoolExecutor

import numpy as np

import tvpbayes as tvp
from benchmarks.speed.series import random_walks
from benchmarks.timing import peak_gigabytes, seconds, show
from tvpbayes.inference.nuts.density import SamplingModel

SIZES = 10_000, 100_000, 1_000_000


def kernels() -> list[list[object]]:
    calls = {"Value and gradient": [], "One path draw": []}
    function, point, rng = None, np.zeros(5), np.random.default_rng(0)
    for periods in SIZES:
        frame, formula, _ = random_walks(periods, 5)
        model = tvp.Sarris(formula, frame)
        sampled, draws = SamplingModel(model._posterior), model._read({"sigma": 1, "drift_sd": 0.1})
        function = function or sampled.compile()
        draw = model._posterior.predictor.draw_paths
        calls["Value and gradient"].append(lambda f=function, data=sampled.data: f(point, data))
        calls["One path draw"].append(lambda draw=draw, draws=draws: draw(draws, rng))
    rows = []
    for name, each in calls.items():
        times, sizes = np.array(seconds(*each, least=0.3)), np.array([peak(call) for call in each])
        for unit, values in (("ms", 1e3 * times), ("MB", sizes / 1e6)):
            rows.append([f"{name} ({unit})", *values, *(values[1:] / values[:-1])])
    return rows


def peak(call) -> int:
    """Numba allocates through Python, so `tracemalloc` sees the kernels' arrays too."""
    tracemalloc.start()
    call()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most


def full_fit() -> list[object]:
    warnings.filterwarnings("ignore", "The draws of beta")
    frame, formula, _ = random_walks(100_000, 5)
    start = time.perf_counter()
    fit = tvp.Sarris(formula, frame).fit(random_seed=1, progressbar=False)
    _ = fit.idata, fit.coefficients()
    return [time.perf_counter() - start, fit._parameter_table()["ess_bulk"].min(), peak_gigabytes()]


if __name__ == "__main__":
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        row = pool.submit(full_fit).result()
    show("A full fit, T=100,000, k=5", ["Seconds", "Worst ESS", "Peak GB"], [row])
    header = ["k=5", *(f"T={size:,}" for size in SIZES), "First ratio", "Second ratio"]
    show("Ten times the rows", header, kernels())
