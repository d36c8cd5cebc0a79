"""How often `select=True` finds two real predictors among 40, and what it costs.

Run `python -m benchmarks.selection.study RESULTS`. Each moves y by half the noise's sd in 100 rows.
"""

import argparse
import time
from pathlib import Path

import numpy as np
import pandas as pd

import tvpbayes as tvp
from benchmarks.real import results
from tvpbayes.results.words import PROBABLE, SURE

ROWS = 100
CANDIDATES = 40
# The correlation of any two predictors, by cell.
CORRELATIONS = {"independent": 0.0, "correlated": 0.5}


def sample(cell: str, index: int) -> pd.DataFrame:
    rng = np.random.default_rng([list(CORRELATIONS).index(cell), index])
    shared = CORRELATIONS[cell]
    X = np.sqrt(1 - shared) * rng.standard_normal((ROWS, CANDIDATES))
    X += np.sqrt(shared) * rng.standard_normal((ROWS, 1))
    y = 0.5 * (X[:, 0] + X[:, 1]) + rng.standard_normal(ROWS)
    return pd.DataFrame(X).add_prefix("x").assign(y=y)


def score(case: str) -> dict[str, object]:
    cell, index = case.split()
    data = sample(cell, int(index))
    fit = tvp.search("y ~ .", data, select=True, random_seed=int(index), **results.SHORT)
    present = 1 - fit.structures()["absent"].drop("Intercept").to_numpy()
    return {
        "cell": cell,
        "both likelier than not": float(present[:2].min() > 0.5),
        "both probable": float(present[:2].min() >= PROBABLE),
        "both sure": float(present[:2].min() >= SURE),
        "others likelier than not": float(np.mean(present[2:] > 0.5)),
        "others sure": float(np.mean(present[2:] >= SURE)),
    }


def cost(case: str) -> dict[str, object]:
    """Give the CPU seconds of default fits: of all 40 with selection, and of the two alone."""
    index = int(case.split()[1])
    data = sample("independent", index)
    seconds = {}
    for formula, select in (("y ~ .", True), ("y ~ x0 + x1", None)):
        model = tvp.search_model(formula, data, select=select)
        model.fit(4, chains=1, tune=4, progressbar=False)  # so that no loading is timed
        began = time.process_time()
        model.fit(random_seed=index, cores=1, progressbar=False)
        seconds[formula] = time.process_time() - began
    return {"cell": "cost", **seconds, "ratio": seconds["y ~ ."] / seconds["y ~ x0 + x1"]}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("--sets", type=int, default=100, help="in each cell")
    parser.add_argument("--timed", type=int, default=10, help="data sets for the cost")
    parser.add_argument("--cells", nargs="*", choices=CORRELATIONS, default=list(CORRELATIONS))
    asked = parser.parse_args()
    if asked.sets:
        results.means_by_cell(asked.results, asked.cells, score, asked.sets)
    if asked.timed:
        results.means_by_cell(asked.results, ["cost"], cost, asked.timed)
