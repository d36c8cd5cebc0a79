"""`fit_many` on 1,000 series of T=200 and k=3, beside a plain loop."""

import sys
import time
import warnings
from collections.abc import Iterator

import numpy as np

import tvpbayes as tvp
from benchmarks.cluster import local_client
from benchmarks.speed.series import random_walks
from benchmarks.timing import show

COUNT, IN_LOOP = 1000, 50
OPTIONS = {"random_seed": 1, "progressbar": False}


def timed(models: dict, executor: object, method: str) -> tuple[float, list[float], int]:
    """The seconds, each series' least ESS, and the number that warned."""
    start = time.perf_counter()
    fits = tvp.fit_many(models, executor=executor, method=method, **OPTIONS)
    taken = time.perf_counter() - start
    if fits.failures:
        raise SystemExit("some series failed")
    return (
        taken,
        [fit._parameter_table()["ess_bulk"].min() for fit in fits.values()],
        len(fits.warnings),
    )


def rows(methods: list[str]) -> Iterator[list[object]]:
    warnings.simplefilter("ignore", UserWarning)
    tables = [random_walks(200, 3, seed) for seed in range(COUNT)]
    for method in methods:
        kind = tvp.CooleyPrescott if method == "exact" else tvp.Sarris
        models = {index: kind(formula, frame) for index, (frame, formula, _) in enumerate(tables)}
        models[0].fit(method=method, **OPTIONS)
        start = time.perf_counter()
        for index in range(IN_LOOP):
            models[index].fit(method=method, **OPTIONS)
        loop = (time.perf_counter() - start) * COUNT / IN_LOOP
        local, ess, warned = timed(models, None, method)
        with local_client(threads_per_worker=1) as client:
            dask = timed(models, client, method)[0] if method != "nuts" else ""
        yield [f"{kind.__name__}, {method}", loop, local, dask, np.median(ess), min(ess), warned]


if __name__ == "__main__":
    header = ["Model", f"A loop, from {IN_LOOP} series (s)", "Local processes (s)", "Dask (s)"]
    header += ["Least ESS: median", "Lowest", "Series that warned"]
    methods = sys.argv[1:] or ["exact", "importance", "nuts"]
    show(f"{COUNT:,} series, 4,000 parameter draws each", header, rows(methods))
