"""The sampler and the command beside those of another checkout, on the same explicit models.

Run `python -m benchmarks.speed.releases OTHER_CHECKOUT [USMACRO_CSV]`.
Both start with empty caches.
"""

import math
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

from benchmarks.speed.commands import OKUN
from benchmarks.timing import seconds, show

HERE = Path(__file__).parents[2]
WORKLOADS = HERE / "benchmarks/speed/workloads.py"
DEMO = OKUN[0], f"{OKUN[1]} + lag(gdp_growth) + lag(gdp_growth, 2)", *OKUN[2:]


def runner(checkout: Path, folder: Path) -> Callable[..., str]:
    settings = {"PYTHONPATH": str(checkout), "NUMBA_CACHE_DIR": str(folder / "numba")}

    def run(*arguments: object) -> str:
        command, env = [sys.executable, *map(str, arguments)], os.environ | settings
        return subprocess.run(
            command, cwd=checkout, env=env, check=True, capture_output=True, text=True
        ).stdout

    return run


def rows(other: Path, folder: Path, usmacro: list[str]) -> Iterator[tuple[str, list[float]]]:
    both = [runner(x, folder / name) for name, x in (("theirs", other), ("ours", HERE))]
    script = partial(both[1], "-m", "benchmarks.speed.peer_script", folder)

    def commands(arguments: tuple[str, ...]) -> list[Callable[[], str]]:
        return [
            partial(run, "-m", "tvpbayes", "search", *arguments, "--out", folder / f"out{side}")
            for side, run in enumerate(both)
        ]

    def work(*arguments: object) -> list[float]:
        return [float(run(WORKLOADS, *arguments)) for run in both]

    cold = []
    for command in commands(OKUN):
        start = time.perf_counter()
        command()
        cold.append(time.perf_counter() - start)
    unit, *warm = seconds(script, *commands(OKUN), rounds=3)
    yield f"Okun's law with empty caches, in scripts of {unit:.2f} s", [x / unit for x in cold]
    yield "The same as a warm process", [x / unit for x in warm]
    yield "A first fit at k=5 after that, CPU s", work("first_fit", 5)
    unit, *warm = seconds(script, *commands(DEMO), rounds=2)
    yield "Okun's law with two lags as a warm process, in scripts", [x / unit for x in warm]
    pairs = [work("sweep", 2) for _ in range(3)]
    yield "A sweep at k=2, µs a row", [min(x) for x in zip(*pairs, strict=True)]
    for k in (5, 10, 20):
        yield f"A sweep at k={k}, µs a row", work("sweep", k)
    # An earlier sampler can take seconds for each of these sweeps.
    yield "A sweep at k=40, µs a row", [math.nan, float(both[1](WORKLOADS, "sweep", 40))]
    if usmacro:
        yield (
            "Least ESS a CPU second, inflation's VAR equation",
            work("equation", Path(*usmacro).resolve()),
        )
    yield "5,000 daily returns on 4 regressors, CPU s", work("daily")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as temporary:
        found = rows(Path(sys.argv[1]).resolve(), Path(temporary), sys.argv[2:])
        table = ([name, theirs, ours, ours / theirs] for name, (theirs, ours) in found)
        show("Beside another checkout", ["Work", "Theirs", "Ours", "Ratio"], table)
