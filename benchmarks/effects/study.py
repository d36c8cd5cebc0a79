"""Coverage, power and CPU time of `impact`, on simulated series in which nothing happened.

Run `python -m benchmarks.effects.study RESULTS [--peer PYTHON]`, where that Python has the package
bsts-causalimpact. Each fit adds a line to the file, and a run that was stopped goes on from there.
"""

import argparse
import json
import subprocess
import time
import warnings
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import tvpbayes as tvp
from benchmarks.search.simulated import NOISES, Cell, simulate
from benchmarks.search.study import read
from benchmarks.timing import show

SKEWED = ("lognormal, negated", "mild skew", "mild skew, negated", "skew in proportion")
CELLS = (*NOISES, "seasons", "walking level", *SKEWED, "symmetric in proportion")
START, PERIODS = 180, 200
RUN = {"draws": 400, "chains": 1, "tune": 100, "cores": 1, "progressbar": False}
# Neither method's counterfactual sees the later responses. So an effect of this size in each period
# only shifts the total and its limits, and the same fits give the power.
EFFECT = 1.0


def sample(cell: str, index: int) -> pd.DataFrame:
    """Monthly rows of `y = 1 + x1 + u`, and what the cell adds to that."""
    noise = cell if cell in NOISES else "normal"
    number = index + 10_000 * max(CELLS.index(cell) - len(NOISES) + 1, 0)
    data = simulate(Cell("constant", noise), number, PERIODS).data
    rng = np.random.default_rng([CELLS.index(cell), index])
    if cell == "seasons":
        data["y"] += np.resize(2 * rng.standard_normal(12), PERIODS)
    if cell == "walking level":
        data["y"] += 0.12 * rng.standard_normal(PERIODS).cumsum()
    if cell == "symmetric in proportion":  # which tells the effect of the trend from that of skew
        factors = 1 + np.sqrt(np.expm1(0.25)) * rng.standard_normal(PERIODS)
        data["y"] = (1 + data["x1"] + np.linspace(5, 11, PERIODS)) * factors
    if cell in SKEWED:
        data["y"] = _skewed(cell, 1 + data["x1"].to_numpy(), rng)
    return data


def _skewed(cell: str, mean: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    sigma = 1.0 if cell.startswith("lognormal") else 0.5
    factors = rng.lognormal(-(sigma**2) / 2, sigma, PERIODS)  # with a mean of 1
    if cell == "skew in proportion":  # as revenue has, about a level that doubles
        return (mean + np.linspace(5, 11, PERIODS)) * factors
    sign = -1 if cell.endswith("negated") else 1
    return mean + sign * np.exp(0.5) * (factors - 1)


def own(cell: str, index: int) -> dict[str, object]:
    data, formula = sample(cell, index), "y ~ x1" + " + seasonal()" * (cell == "seasons")
    began = time.process_time()
    with warnings.catch_warnings():
        # Short chains miss the usual ESS. Every fit counts regardless.
        warnings.filterwarnings("ignore", "The fit may not have converged")
        model = tvp.search_model(formula, data)
        total = tvp.impact(model, data.index[START], random_seed=index, **RUN).total
    return {"total": total.iloc[0, :3].tolist(), "seconds": time.process_time() - began}


def theirs(peer: subprocess.Popen, cell: str, index: int) -> dict[str, object]:
    options = {"seed": index} | ({"nseasons": 12} if cell == "seasons" else {})
    data = sample(cell, index)[["y", "x1"]].to_dict("list")
    print(json.dumps({"data": data, "start": START, "options": options}), file=peer.stdin)
    peer.stdin.flush()
    return json.loads(peer.stdout.readline())


def complete(results: Path, method: str, run: Callable, cells: list[str], sets: int) -> None:
    """Add the fits that the file lacks."""
    results.touch()
    done = {(x["method"], x["cell"], x["index"]) for x in read(results)}
    for index in range(sets):
        for cell in (x for x in cells if (method, x, index) not in done):
            line = {"method": method, "cell": cell, "index": index} | run(cell, index)
            with results.open("a") as file:
                print(json.dumps(line), file=file)


def report(results: Path) -> None:
    table = pd.DataFrame(read(results))
    middle, lower, upper = np.transpose(table["total"].tolist())
    table = table.assign(
        covered=100 * ((lower <= 0) & (upper >= 0)),
        rise=100 * (lower > 0),
        fall=100 * (upper < 0),
        power=100 * (lower + EFFECT * (PERIODS - START) > 0),
        width=upper - lower,
        error=abs(middle),
    )
    for method, rows in table.groupby("method", sort=False):
        cells = pd.concat([rows, rows.assign(cell="all")]).groupby("cell", sort=False)
        shares, sizes = ["covered", "rise", "fall", "power"], ["width", "error", "seconds"]
        found = cells.size().to_frame("sets").join([cells[shares].mean(), cells[sizes].median()])
        show(str(method), ["cell", *found], found.itertuples())


def main(description: str, cells: Sequence[str], own: Callable, theirs: Callable) -> None:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("results", type=Path)
    parser.add_argument("--sets", type=int, default=200, help="in each cell")
    parser.add_argument("--cells", nargs="*", choices=cells, default=cells)
    parser.add_argument("--peer", help="a Python that has bsts-causalimpact")
    asked = parser.parse_args()
    complete(asked.results, "impact", own, asked.cells, asked.sets)
    if asked.peer:
        command, pipe = [asked.peer, Path(__file__).with_name("peer.py")], subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as peer:
            complete(asked.results, "peer", partial(theirs, peer), asked.cells, asked.sets)
    else:
        print("Skipped the comparison with bsts-causalimpact, which needs --peer.")
    report(asked.results)


if __name__ == "__main__":
    main(__doc__, CELLS, own, theirs)
