"""`fit_many` on 1,000 series of T=200 and k=3, beside a plain loop."""

import time
import warnings
from collections.abc import Iterator

from distributed import Client, LocalCluster

import tvpbayes as tvp
from benchmarks.series import random_walks
from benchmarks.timing import show

COUNT, IN_LOOP = 1000, 100
OPTIONS = {"random_seed": 1, "progressbar": False}


def timed(models: dict, executor: object) -> float:
    start = time.perf_counter()
    if len(tvp.fit_many(models, executor=executor, **OPTIONS)) != len(models):
        raise SystemExit("some series failed")
    return time.perf_counter() - start


def rows() -> Iterator[list[object]]:
    warnings.simplefilter("ignore", UserWarning)
    tables = [random_walks(200, 3, seed) for seed in range(COUNT)]
    for kind in (tvp.CooleyPrescott, tvp.Sarris):
        models = {index: kind(formula, frame) for index, (frame, formula, _) in enumerate(tables)}
        models[0].fit(**OPTIONS)
        start = time.perf_counter()
        method = [models[index].fit(**OPTIONS).method for index in range(IN_LOOP)][-1]
        loop = (time.perf_counter() - start) * COUNT / IN_LOOP
        local = timed(models, None)
        loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
        with LocalCluster(threads_per_worker=1, **loopback) as cluster, Client(cluster) as client:
            dask = timed(models, client)
        yield [f"{kind.__name__} ({method})", loop, local, dask, loop / local]


if __name__ == "__main__":
    header = ["Model", f"A loop, from {IN_LOOP} series (s)", "Local processes (s)", "Dask (s)"]
    show(f"{COUNT:,} series, 4,000 parameter draws each", [*header, "Loop / local"], rows())
