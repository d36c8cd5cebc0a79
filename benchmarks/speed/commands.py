"""The commands as whole processes, beside a statsmodels script for the same regression."""

import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import tvpbayes as tvp
from benchmarks.timing import seconds, show

OKUN = "us_macro", "unemp_change ~ gdp_growth", "--time", "quarter", "--seed", "1"


def main(folder: Path) -> None:
    caches = {"NUMBA_CACHE_DIR": str(folder / "numba")}
    caches["PYTENSOR_FLAGS"] = f"base_compiledir={folder / 'pytensor'}"

    def run(*command: object) -> None:
        arguments = [sys.executable, "-m", *map(str, command)]
        subprocess.run(arguments, env=os.environ | caches, check=True, capture_output=True)

    tvp.datasets.load("us_macro")[["gdp_growth"]].tail(4).to_csv(folder / "next.csv", index=False)
    search = partial(run, "tvpbayes", "search", *OKUN, "--out", folder / "search")
    start = time.perf_counter()
    search()
    cold = time.perf_counter() - start
    run("tvpbayes", "fit", *OKUN, "--out", folder / "fit")
    forecast = partial(run, "tvpbayes", "forecast")
    calls = {
        "The statsmodels script": partial(run, "benchmarks.speed.peer_script", folder),
        "`search --out`": search,
        "`compare --out`": partial(run, "tvpbayes", "compare", *OKUN, "--out", folder / "compare"),
        "`forecast`, from `fit`": partial(forecast, folder / "fit", folder / "next.csv"),
        "`forecast`, from `search`": partial(forecast, folder / "search", folder / "next.csv"),
    }
    taken = dict(zip(calls, seconds(*calls.values(), rounds=3), strict=True))
    taken["`search --out`, with empty caches"] = cold
    rows = ([name, own, own / taken["The statsmodels script"]] for name, own in taken.items())
    show("Whole processes", ["Command", "Seconds", "Ratio"], rows)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        main(Path(temporary))
