"""False alarms and power of `search` on panels.

Run `python -m benchmarks.panels.study RESULTS [DATA_SETS]`. Each fit adds a line to that file, and
a run that was stopped goes on from there.
"""

import json
import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import tvpbayes as tvp
from benchmarks.search.simulated import autoregression
from benchmarks.search.study import SURE, read
from benchmarks.timing import show

NOISES = "normal", "autocorrelated", "heavy tails", "unit sizes", "crisis"
CELLS = [*(("common", noise) for noise in NOISES), ("differs", "normal"), ("drifts", "normal")]


def simulate(
    truth: str, noise: str, index: int, N: int = 20, T: int = 30
) -> tuple[pd.DataFrame, np.ndarray]:
    """The data and the true slopes. They are 0.5, or differ with sd 0.4, or walk by 0.15."""
    rng = np.random.default_rng([CELLS.index((truth, noise)), index])
    x, u = rng.standard_normal((2, N, T))
    match noise:
        case "autocorrelated":
            x, u = (np.array([autoregression(rng, 0.6, T) for _ in range(N)]) * 0.8 for _ in "xu")
        case "heavy tails":
            u = rng.standard_t(3, (N, T))
        case "unit sizes":
            x, u = np.exp(0.6 * rng.standard_normal((N, 1))) * [x, u]
        case "crisis":
            x, u = np.where(abs(np.arange(T) - rng.integers(2, T - 2)) <= 2, 3, 1) * [x, u]
    slope = 0.5 + np.zeros((N, T)) + 0.4 * rng.standard_normal((N, 1)) * (truth == "differs")
    slope += 0.15 * rng.standard_normal(T).cumsum() * (truth == "drifts")
    effects = rng.standard_normal((N, 1))
    x = x + effects  # so that pooled least squares would be biased
    unit, time = np.indices((N, T))
    columns = {"unit": unit, "time": time, "x": x, "y": 1.5 * effects + slope * (x - effects) + u}
    return pd.DataFrame({name: own.ravel() for name, own in columns.items()}), slope


def scores(truth: str, noise: str, index: int) -> dict[str, float]:
    data, slope = simulate(truth, noise, index)
    with warnings.catch_warnings():
        # Short chains miss the usual ESS. Every fit counts regardless.
        warnings.filterwarnings("ignore", "The fit may not have converged")
        fit = tvp.search(
            "y ~ x", data, unit="unit", time="time", random_seed=index, progressbar=False, cores=1,
            draws=400, chains=1, tune=200,
        )  # fmt: skip
        chances, path = fit.structures().loc["x"], fit.coefficients()[1::2]
    held = (path["lower"] <= slope.ravel()) & (slope.ravel() <= path["upper"])
    return {
        "common": chances["common"],
        "sure not common": float(1 - chances["common"] > SURE),
        "sure differs": float(chances["differs"] + chances["both"] > SURE),
        "sure drifts": float(chances["drifts"] + chances["both"] > SURE),
        "covered": held.mean(),
    }


def main(results: Path, data_sets: int = 100) -> None:
    results.touch()
    done = {(x["truth"], x["noise"], x["index"]) for x in read(results)}
    for cell in (x for i in range(data_sets) for own in CELLS if (x := (*own, i)) not in done):
        found = dict(zip(("truth", "noise", "index"), cell, strict=True)) | scores(*cell)
        with results.open("a") as file:
            print(json.dumps(found), file=file)
    groups = pd.DataFrame(read(results)).drop(columns="index").groupby(["truth", "noise"])
    table = groups.mean().assign(sets=groups.size()).reset_index()
    show("Panels", list(table), table.itertuples(index=False))


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
