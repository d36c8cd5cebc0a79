"""Coverage, false alarms and power of `local_projections`, beside least squares.

Run `python -m benchmarks.effects.projections RESULTS [DATA_SETS]`. The response is an AR(1) at 0.9
that a shock moves by `impact`, so its true response at horizon h is `impact * 0.9 ** h`.
"""

import sys
import zlib
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import signal

import tvpbayes as tvp
from benchmarks.real import results
from benchmarks.search.simulated import autoregression
from benchmarks.timing import show

CELLS = ("constant", "persistent shock", "volatile noise", "break")
ROWS, HORIZON, PERSISTENCE = 250, 12, 0.9
RUN = {"draws": 300, "tune": 100, "chains": 1, "cores": 1, "progressbar": False}
SURE = 0.95


def simulate(cell: str, index: int) -> tuple[pd.DataFrame, np.ndarray]:
    """Give the data, and the true responses by date and horizon."""
    rng = np.random.default_rng([zlib.crc32(cell.encode()), index])
    news, noise = rng.standard_normal((2, ROWS))
    impact = np.ones(ROWS)
    shock = news
    if cell == "persistent shock":  # as a policy rate is, whose news is what matters
        shock = signal.lfilter([1], [1, -0.9], news)
    if cell == "volatile noise":
        noise *= np.exp(0.3 * autoregression(rng, 0.95, ROWS) / 2)
    if cell == "break":
        impact = np.where(np.arange(ROWS) < ROWS // 2, 2.0, 0.0)
    y = signal.lfilter([1], [1, -PERSISTENCE], impact * news + noise)
    truth = np.outer(impact, PERSISTENCE ** np.arange(HORIZON + 1))
    return pd.DataFrame({"y": y, "shock": shock}), truth


def score(case: str) -> dict[str, object]:
    cell, index = case.rsplit(" ", 1)
    data, truth = simulate(cell, int(index))
    fit = tvp.local_projections("y", "shock", data, horizon=HORIZON, random_seed=int(index), **RUN)
    dates = np.arange(5, ROWS - HORIZON, 10)
    bands = fit.responses(list(dates))
    held = (bands["lower"] <= truth[dates].ravel()) & (truth[dates].ravel() <= bands["upper"])
    average = fit.average()
    miss = np.abs(average["least_squares"].to_numpy() - truth[dates]) / average["se"].to_numpy()
    return {
        "cell": cell,
        "covered": held.groupby(bands["horizon"]).mean().tolist(),
        "covered, least squares": (miss < 1.645).mean(axis=0).tolist(),
        "sure of drift": (1 - fit.structures()["constant"] > SURE).tolist(),
        "gap in se": (abs(average["median"] - average["least_squares"]) / average["se"]).tolist(),
    }


def main(path: Path, data_sets: int = 100) -> None:
    cases = [f"{cell} {index}" for index in range(data_sets) for cell in CELLS]
    results.complete(path, "local projections", cases, score)
    for cell, rows in results.table(path, cases).groupby("cell", sort=False):
        measures = rows.drop(columns=["method", "case", "cell"])
        means = [[name, *np.mean(column.tolist(), axis=0)] for name, column in measures.items()]
        somewhere = np.any(rows["sure of drift"].tolist(), axis=1).mean()
        title = f"{cell}: {len(rows)} data sets, {somewhere:.0%} sure of drift at some horizon"
        show(title, ["Horizon", *map(str, range(HORIZON + 1))], means)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
