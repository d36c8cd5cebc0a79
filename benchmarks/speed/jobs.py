"""The CPU time of default fits on real jobs, to a verdict that passes its checks.

Run `python -m benchmarks.speed.jobs RESULTS_JSONL DATA_FOLDER [--other CHECKOUT]`. The folder has
fred_qd.csv, usmacro_update.csv, marketing.csv and bike.csv. A run that is stopped carries on from
its results.
"""

import argparse
import itertools
import json
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import pandas as pd
from scipy import stats

from benchmarks.speed.job import JOBS
from benchmarks.timing import show

HERE = Path(__file__).parents[2]


def run(checkout: Path, *arguments: object, patience: float | None = None) -> str:
    command = [sys.executable, *map(str, arguments)]
    settings = os.environ | {"PYTHONPATH": str(checkout)}
    done = subprocess.run(
        command, cwd=checkout, env=settings, timeout=patience, check=True, capture_output=True
    )
    return done.stdout.decode()


def script_seconds() -> float:
    """Give the least CPU time, in three runs, of a statsmodels script that fits and plots."""
    taken = []
    with tempfile.TemporaryDirectory() as folder:
        for _ in range(3):
            before = os.times()
            run(HERE, "-m", "benchmarks.speed.peer_script", folder)
            after = os.times()
            user = after.children_user - before.children_user
            taken.append(user + after.children_system - before.children_system)
    return min(taken)


def measure(checkout: Path, name: str, seed: int, folder: Path, patience: float) -> dict[str, Any]:
    try:
        script = HERE / "benchmarks/speed/job.py"
        cost: dict[str, Any] = json.loads(
            run(checkout, script, name, seed, folder, patience=patience)
        )
    except subprocess.TimeoutExpired:
        cost = {"seconds": math.inf, "sweeps": math.nan, "faults": ["unfinished"]}
    return cost


def report(results: pd.DataFrame, unit: float) -> None:
    results["converged"] = results["faults"].map(len) == 0
    rows = []
    for (name, side), runs in results.groupby(["job", "side"], sort=False):
        seconds = runs["seconds"].median()
        sweeps = f"{runs['sweeps'].min():g} to {runs['sweeps'].max():g}"
        converged = f"{runs['converged'].sum()} of {len(runs)}"
        rows.append([name, side, converged, sweeps, seconds, seconds / unit])
    header = ["Job", "Release", "Converged", "Sweeps a draw", "Median CPU s", "Scripts"]
    show(f"Default fits, beside a script of {unit:.2f} CPU s", header, rows)

    medians = results.pivot_table("seconds", "job", "side", "median")
    if "other" in medians:
        gains = medians["other"] / medians["this"]
        gains = gains[gains.between(0, math.inf, "neither")]
        print(
            f"\nOver the {len(gains)} jobs that both finish: {stats.gmean(gains):.2f} times as fast"
        )
    if "update" in results:
        shares = (results["update"] / results["seconds"]).groupby(results["side"]).median()
        print(f"\nAn update with one row, over its fit: {shares.round(2).to_dict()}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("folder", type=Path)
    parser.add_argument("--other", type=Path, help="the checkout of another release")
    parser.add_argument("--jobs", nargs="+", choices=JOBS, default=list(JOBS))
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--patience", type=float, default=240, help="seconds for each fit")
    asked = parser.parse_args()

    sides = {"this": HERE}
    if asked.other:
        sides["other"] = asked.other.resolve()
    asked.results.touch()
    lines = [json.loads(line) for line in asked.results.read_text().splitlines()]
    for seed, name, side in itertools.product(range(asked.seeds), asked.jobs, sides):
        earlier = [line for line in lines if (line["job"], line["side"]) == (name, side)]
        # A job that outlasts the patience is not tried with more seeds.
        if any(line["seed"] == seed or line["seconds"] == math.inf for line in earlier):
            continue
        cost = measure(sides[side], name, seed, asked.folder.resolve(), asked.patience)
        lines.append({"job": name, "seed": seed, "side": side, **cost})
        with asked.results.open("a") as file:
            print(json.dumps(lines[-1]), file=file)
    report(pd.DataFrame(lines), script_seconds())


if __name__ == "__main__":
    main()
