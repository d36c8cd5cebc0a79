"""False alarms and power of `search` on counts and binary outcomes.

Run `python -m benchmarks.counts.study RESULTS [DATA_SETS]`. Each fit adds a line to that file, and
a run that was stopped goes on from there.
"""

import json
import sys
import warnings
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special

import tvpbayes as tvp
from benchmarks.search.simulated import autoregression
from benchmarks.search.study import RUNS, SURE, read
from benchmarks.timing import show
from tvpbayes.series.findings.structures import Structures, lasts

# The family that is fitted, and the response's mean at x = 0.
KINDS = {
    "Poisson": ("poisson", 5.0),
    "overdispersed": ("poisson", 5.0),
    "autocorrelated": ("poisson", 5.0),
    "rare events": ("poisson", 0.1),
    "large counts": ("poisson", 10_000.0),
    "binary": ("bernoulli", 0.5),
}
DRIFTS = "constant", "break", "walk"


def simulate(kind: str, drift: str, index: int, rows: int = 200) -> tuple[pd.DataFrame, np.ndarray]:
    """The data and the true slope, which starts at 0.3. It jumps by 0.5, or walks by 0.05."""
    rng = np.random.default_rng([zlib.crc32(f"{kind} {drift}".encode()), index])
    (family, level), x = KINDS[kind], autoregression(rng, 0.5, rows) * np.sqrt(0.75)
    moves = {
        "constant": np.zeros(rows),
        "break": 0.5 * (np.arange(rows) >= rng.uniform(0.3, 0.7) * rows),
        "walk": 0.05 * rng.standard_normal(rows).cumsum(),
    }
    slope = 0.3 + moves[drift] * (3 if family == "bernoulli" else 1)
    if family == "bernoulli":
        return pd.DataFrame({"y": rng.binomial(1, special.expit(slope * x)), "x": x}), slope
    rate = level * np.exp(slope * x)
    if kind == "overdispersed":  # negative binomial, which the model's normal errors are not
        rate *= rng.gamma(2, 0.5, rows)
    if kind == "autocorrelated":
        rate *= np.exp(0.3 * autoregression(rng, 0.7, rows))
    return pd.DataFrame({"y": rng.poisson(rate), "x": x}), slope


def scores(kind: str, drift: str, index: int) -> dict[str, float]:
    data, slope = simulate(kind, drift, index)
    with warnings.catch_warnings():
        # Short chains miss the usual ESS. Every fit counts regardless.
        warnings.filterwarnings("ignore", "The fit may not have converged")
        fit = tvp.search(
            "y ~ x", data, family=KINDS[kind][0], random_seed=index, progressbar=False, cores=1,
            **RUNS["short"],
        )  # fmt: skip
        moves = 1 - fit.structures()["constant"]
        path = fit.coefficients()[1::2]
    # A swing is no false alarm.
    moves["Intercept"] = Structures.of(fit.ensemble).chance(lasts)
    return {
        "false alarm": float((moves.max() if drift == "constant" else moves.iloc[0]) > SURE),
        "slope sure": float(moves["x"] > SURE),
        "slope moves": float(moves["x"]),
        "covered": float(np.mean((path["lower"] <= slope) & (slope <= path["upper"]))),
    }


def main(results: Path, data_sets: int = 100) -> None:
    results.touch()
    done = {(x["kind"], x["drift"], x["index"]) for x in read(results)}
    cells = [(kind, drift, i) for i in range(data_sets) for kind in KINDS for drift in DRIFTS]
    for cell in (cell for cell in cells if cell not in done):
        found = dict(zip(("kind", "drift", "index"), cell, strict=True)) | scores(*cell)
        with results.open("a") as file:
            print(json.dumps(found), file=file)
    groups = pd.DataFrame(read(results)).drop(columns="index").groupby(["kind", "drift"])
    table = groups.mean().assign(sets=groups.size()).reset_index()
    show("Counts and binary outcomes", list(table), table.itertuples(index=False))


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
