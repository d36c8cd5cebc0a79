"""100 origins of a backtest, beside 100 separate fits with the default settings."""

import sys
import time
import warnings
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np

import tvpbayes as tvp
from benchmarks.timing import show
from tvpbayes.data.design import build_future
from tvpbayes.results import forecasts

ORIGINS = 100
MODELS = {
    "gibbs": partial(
        tvp.Sarris, "unemp_change ~ gdp_growth", time="quarter", errors=tvp.Errors(volatility=True)
    ),
    "nuts": partial(tvp.Sarris, "unemp_change ~ gdp_growth + lag(unemp_change)", time="quarter"),
}


def row(method):
    data, build = tvp.datasets.load("us_macro"), MODELS[method]
    model, options = build(data), {"method": method, "progressbar": False}
    model.fit(random_seed=0, **options).forecast(data[-1:].drop(columns="quarter"))  # compile
    begun = time.process_time()
    with ThreadPoolExecutor(1) as executor:
        start = data["quarter"].iloc[-ORIGINS]
        warm = tvp.backtest(model, start, executor=executor, random_seed=1, **options).forecasts
    together, apart, cold = time.process_time() - begun, 0.0, []
    for end, y in enumerate(warm["y"], len(data) - ORIGINS):
        begun = time.process_time()
        own = build(data[:end]).fit(random_seed=end, **options).ensemble
        apart += time.process_time() - begun
        future = build_future(own.design, data[end : end + 1])
        cold.append(forecasts.of_response(own.posterior, own.draws, future, 0).log_score(y).item())
    gaps = warm["log_score"].to_numpy() - cold
    sums = (f"{x:.2f}" for x in (warm["log_score"].sum(), sum(cold), np.sqrt(gaps @ gaps)))
    return method, together, apart, together / apart, *sums, np.abs(gaps).max()


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    costs = ["Backtest (CPU s)", "Fits (CPU s)", "Ratio"]
    sums = ["Backtest's score", "Fits' score", "Error of their gap", "Largest gap"]
    show(f"{ORIGINS} origins", ["Sampler", *costs, *sums], map(row, sys.argv[1:] or MODELS))
