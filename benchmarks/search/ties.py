"""False alarms of `search` on responses that repeat their values, with a constant slope.

Run `python -m benchmarks.search.ties RESULTS [DATA_SETS]`.
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

import tvpbayes as tvp
from benchmarks.real import results
from benchmarks.search.simulated import autoregression
from tvpbayes.results.words import SURE

ROWS = 200
CELLS = ("scattered zeros", "often unchanged", "coarsely rounded", "held for a spell")


def tied(cell: str, index: int) -> tuple[str, pd.DataFrame, float]:
    """Give the formula, the data, and the mean effect of x. The errors are volatile."""
    rng = np.random.default_rng([CELLS.index(cell), index])
    x, shocks = rng.standard_normal((2, ROWS))
    y = 0.5 * x + np.exp(0.3 * autoregression(rng, 0.95, ROWS) / 2) * shocks
    formula = "y ~ x"
    is_tied = rng.random(ROWS) < 0.4
    if cell == "held for a spell":
        is_tied = np.isin(np.arange(ROWS), range(100, 130))
    if cell == "coarsely rounded":
        return formula, pd.DataFrame({"y": 1.5 * np.round(y / 1.5), "x": x}), 0.5
    y[is_tied] = 0.0
    if cell == "often unchanged":
        y = y.cumsum()
        formula = "y ~ lag(y) + x"
    return formula, pd.DataFrame({"y": y, "x": x}), 0.5 * (1 - is_tied.mean())


def score(case: str) -> dict[str, object]:
    cell, index = case.rsplit(" ", 1)
    formula, data, slope = tied(cell, int(index))
    fit = tvp.search(formula, data, random_seed=int(index), **results.SHORT)
    findings = fit.findings().set_index(["subject", "finding"])
    average = findings.loc["x", "average"]
    return {
        "cell": cell,
        "kept robust errors": float("nu" in fit.parameters),
        "sure that x moves": float(findings["probability"]["x", "moves"] >= SURE),
        "sure that anything does": float(findings["value"]["(any)", "moves"] >= 19),
        "slope over the truth": average["value"] / slope,
        "covered": float(average["lower"] <= slope <= average["upper"]),
    }


if __name__ == "__main__":
    data_sets = int(sys.argv[2]) if len(sys.argv) > 2 else 100
    results.means_by_cell(Path(sys.argv[1]), CELLS, score, data_sets)
