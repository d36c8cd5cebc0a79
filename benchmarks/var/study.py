"""How often a VAR's bands hold the true responses, and how often it is sure of drift.

Run `python -m benchmarks.var.study RESULTS`. Each fit adds a line to the file, and a run that was
stopped goes on from there.
"""

import argparse
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

import tvpbayes as tvp
from benchmarks.search.simulated import NOISES, autoregression
from benchmarks.search.study import read
from benchmarks.timing import show
from tvpbayes.results.words import SURE

DRIFTS = ("levels walk", "impact walks", "lags walk", "persistence falls", "all walk")
LARGER = ("normal, 3 variables", "all walk, 3 variables")
FAST = ("levels walk, four times as fast", "impact walks, four times as fast")
CELLS = (*NOISES[:9], *DRIFTS, *LARGER, *FAST)
PERIODS, WARM_UP, DATES, HORIZONS = 200, 100, [50, 125, 199], [0, 1, 2, 4, 8, 12]
RUN = {"draws": 300, "chains": 1, "tune": 150, "cores": 1, "progressbar": False}
LAGS = np.array([[0.8, 0.15, 0.0], [0.2, 0.6, 0.1], [0.1, -0.1, 0.7]])
PRESENT = np.array([[0, 0, 0], [0.5, 0, 0], [0.3, -0.4, 0]])
# The errors' own moving average, which is part of the true response.
FILTERS = {"autocorrelated": ([1], [1, -0.5]), "overlapping": ([1, 1, 1, 1], [1])}
_SHARES = "covered", "sure", "verdict", "warned"


def shocks(rng: np.random.Generator, noise: str, T: int, n: int) -> np.ndarray:
    """Draw one of the first nine kinds of the study of `search`. The first shock stands for x."""
    u = rng.standard_t(3, (T, n)) if noise == "heavy tails" else rng.standard_normal((T, n))
    scales = np.exp([0.3 * autoregression(rng, 0.95, T) / 2 for _ in range(n)]).T
    match noise:
        case "volatility":
            u *= scales
        case "shared volatility":
            u *= scales[:, :1]
        case "calming":
            u[: T - PERIODS // 2] *= 2.5
        case "pandemic":
            u[-10:-8] = (-8, 9), (7, -3)
        case "scaled by x":
            u[:, 1] *= np.sqrt(0.5 + 0.5 * u[:, 0] ** 2)
    return signal.lfilter(*FILTERS.get(noise, ([1], [1])), u, axis=0)


def sample(cell: str, index: int) -> tuple[pd.DataFrame, np.ndarray]:
    """The data, and the responses to unit shocks by date, shock, variable and horizon."""
    rng, kind = np.random.default_rng([CELLS.index(cell), index]), cell.partition(",")[0]
    n, T = 3 if cell in LARGER else 2, WARM_UP + PERIODS

    def walk(what: str, sd: float, *shape: int) -> np.ndarray:
        steps = rng.normal(0, sd * (4 if cell in FAST else 1), (T, *shape))
        steps *= kind in (what, "all walk")
        return np.cumsum(steps.T * (np.arange(T) >= WARM_UP), axis=-1).T

    root = {"lags walk": 0.7, "all walk": 0.7, "levels walk": 0.7}.get(kind, 0.95)
    base = LAGS[:n, :n] * root / np.abs(np.linalg.eigvals(LAGS[:n, :n])).max()
    own = (np.eye(n) - PRESENT[:n, :n]) @ base  # as the equations have them
    if kind == "persistence falls":
        own = own * np.interp(np.arange(T), [WARM_UP, T], [1, 0.4])[:, None, None]
    while True:  # until no date is explosive
        present = PRESENT[:n, :n] + np.tril(walk("impact walks", 0.04, n, n), -1)
        impact = np.linalg.inv(np.eye(n) - present)
        lags = impact @ (own + walk("lags walk", 0.012, n, n))
        if np.abs(np.linalg.eigvals(lags)).max() < 0.99:
            break
    pushes, y = walk("levels walk", 0.08, n) + shocks(rng, kind, T, n), np.zeros((T, n))
    for t in range(1, T):
        y[t] = lags[t] @ y[t - 1] + impact[t] @ pushes[t]
    truth = np.array([
        [np.linalg.matrix_power(lags[t], h) @ impact[t] for h in range(HORIZONS[-1] + 1)]
        for t in np.add(DATES, WARM_UP)
    ]).transpose(0, 3, 2, 1)  # fmt: skip
    truth = signal.lfilter(*FILTERS.get(kind, ([1], [1])), truth)
    return pd.DataFrame(y[WARM_UP:], columns=list("abc"[:n])), truth


def measure(cell: str, index: int, thin: int = 1) -> dict[str, object]:
    data, truth = sample(cell, index)
    with warnings.catch_warnings():
        # Short chains miss the usual ESS. Every fit counts regardless.
        warnings.filterwarnings("ignore", ".* may not have converged")
        fit = tvp.VAR(list(data), data).fit(random_seed=index, thin=thin, **RUN)
    table = fit.impulse_responses(DATES, horizon=HORIZONS[-1])
    lower, upper = (table[end].to_numpy().reshape(truth.shape) for end in ("lower", "upper"))
    held, free = (lower <= truth) & (truth <= upper), upper > lower  # the order fixes some impacts
    moves = 1 - fit.structures()["constant"].groupby("equation", sort=False).min()
    said = str(fit).split("In the equation of")[1:]
    return {
        "covered": held[..., HORIZONS][free[..., HORIZONS]].mean(),
        "by horizon": [held[..., h][free[..., h]].mean() for h in HORIZONS],
        "likeliest": moves.tolist(),
        "verdict": np.mean(["clear evidence of drift" in x for x in said]),
        "warned": np.mean(["residuals are autocorrelated" in x for x in said]),
    }


def report(results: Path) -> None:
    table = pd.DataFrame(read(results))
    table["sure"] = [np.mean(np.array(x) > SURE) for x in table["likeliest"]]
    drifts = table["cell"].str.contains("walk|falls")
    pooled = table.assign(cell=np.where(drifts, "all with drift", "all without drift"))
    rows = []
    for cell, own in pd.concat([table, pooled]).groupby("cell", sort=False):
        shares = [f"{100 * x.mean():.1f} ({100 * x.sem():.1f})" for x in (own[k] for k in _SHARES)]
        ends = 100 * np.mean(own["by horizon"].tolist(), axis=0)[[0, 1, -1]]
        rows.append([cell, len(own), *shares, *(f"{x:.0f}" for x in ends)])
    header = [
        "cell",
        "sets",
        "covered (se)",
        "sure of drift (se)",
        "verdict (se)",
        "warned of autocorrelation (se)",
        "at 0",
        "at 1",
        "at 12",
    ]
    show("Percentages", header, rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("--sets", type=int, default=40, help="in each cell")
    parser.add_argument("--cells", nargs="*", choices=CELLS, default=CELLS)
    asked = parser.parse_args()
    asked.results.touch()
    done = {(x["cell"], x["index"]) for x in read(asked.results)}
    for index in range(asked.sets):
        for cell in (x for x in asked.cells if (x, index) not in done):
            with asked.results.open("a") as file:
                print(json.dumps({"cell": cell, "index": index} | measure(cell, index)), file=file)
    report(asked.results)
