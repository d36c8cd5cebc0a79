"""Every public method at ten times the usual rows, and at ten times the usual coefficients."""

import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from matplotlib import pyplot

import tvpbayes as tvp
from benchmarks.speed.series import random_walks
from benchmarks.timing import seconds, show
from tvpbayes.workflows.search import search_model

SHORT = {"draws": 100, "chains": 2, "random_seed": 1, "progressbar": False}


def calls(kind: Callable[..., Any], periods: int, k: int, file: Path) -> Iterator[tuple[str, Any]]:
    data, formula, _ = random_walks(periods + 5, k)
    sample, later = data[:periods], data[periods:]
    yield "build", lambda: kind(formula, sample)
    model, fits = kind(formula, sample), []
    yield "fit", lambda: fits.append(model.fit(**SHORT))
    fit = fits[0]
    yield "coefficients", fit.coefficients
    yield "filtered", lambda: fit.coefficients(kind="filtered")
    for name in ("summary", "residuals", "fitted", "contributions", "plot", "plot_residuals"):
        yield name, getattr(fit, name)
    yield "forecast", lambda: fit.forecast(later)
    yield "sample_forecast", lambda: fit.sample_forecast(later)
    yield "idata", lambda: fit.idata
    yield "save, load", lambda: (fit.save(file), tvp.load(file))
    yield "update", lambda: fit.update(later)
    yield "leave_future_out", lambda: fit.leave_future_out(periods - 2)
    if kind is not search_model:
        yield "fit_ml", lambda: fits.append(model.fit_ml())
        yield "log_likelihood", lambda: model.log_likelihood(fits[-1].params)
        yield "simulate", lambda: model.simulate(fits[-1].params)
        yield "log_evidence", model.log_evidence
        yield "to_pymc", model.to_pymc
    if kind is tvp.StockWatson:
        yield "median_unbiased", model.median_unbiased


def cpu_seconds(kind: Callable[..., Any], periods: int, k: int) -> dict[str, float]:
    taken = {}
    with tempfile.TemporaryDirectory() as folder:
        for name, call in calls(kind, periods, k, Path(folder, "fit.nc")):
            start = time.process_time()
            call()
            taken[name] = time.process_time() - start
    pyplot.close("all")
    return taken


def growth(kind: Callable[..., Any], usual: tuple[int, int], large: tuple[int, int]) -> None:
    for k in {usual[1], large[1]}:  # to compile
        cpu_seconds(kind, 30 + 2 * k, k)
    first, second = cpu_seconds(kind, *usual), cpu_seconds(kind, *large)
    rows = ([name, first[name], second[name], second[name] / first[name]] for name in first)
    show(f"{kind.__name__}, CPU seconds at (T, k)", ["", str(usual), str(large), "Ratio"], rows)


def maximum_likelihood() -> None:
    models = [tvp.CooleyPrescott(*random_walks(periods, 3)[1::-1]) for periods in (300, 3000)]
    times, peaks = seconds(*(model.fit_ml for model in models)), []
    for periods in (300, 3000):
        model = tvp.CooleyPrescott(*random_walks(periods, 3)[1::-1])
        tracemalloc.start()
        model.fit_ml()
        peaks.append(tracemalloc.get_traced_memory()[1] / 1e6)
        tracemalloc.stop()
    rows = [[name, *pair, pair[1] / pair[0]] for name, pair in (("Seconds", times), ("MB", peaks))]
    show("CooleyPrescott.fit_ml, k=3", ["", "T=300", "T=3000", "Ratio"], rows)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    maximum_likelihood()
    for kind in (tvp.CooleyPrescott, tvp.Sarris, tvp.StockWatson, search_model):
        growth(kind, (400, 2), (4000, 2))
    growth(tvp.CooleyPrescott, (400, 6), (400, 60))
