"""How often a short panel's band holds the slope of its lagged response.

Run `python -m benchmarks.panels.lags RESULTS [DATA_SETS]`. Each of 100 units has 8 periods of

    y = a + slope lag(y) + b x + u

where x is an AR(1) at 0.8 about the unit's effect a. The first period only starts the lag.
"""

import sys
import zlib
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import signal

import tvpbayes as tvp
from benchmarks.real import results

UNITS, PERIODS = 100, 8
RUN = {"draws": 200, "tune": 200, "chains": 2, "cores": 1, "progressbar": False}


class Cell(NamedTuple):
    slope: float = 0.6
    b: float = 0.0
    error_ar: float = 0.0
    earlier: int = 50  # periods between a start at zero and the sample


CELLS = {
    "slope 0.6": Cell(),
    "slope 0.9": Cell(slope=0.9),
    "with x": Cell(b=0.5),
    "with x, AR errors": Cell(b=0.5, error_ar=0.4),
    "far from equilibrium": Cell(earlier=0),
}


def simulate(cell: Cell, rng: np.random.Generator) -> pd.DataFrame:
    effects = rng.standard_normal((UNITS, 1))
    news, noise = rng.standard_normal((2, UNITS, cell.earlier + PERIODS))
    x = effects + signal.lfilter([1], [1, -0.8], news)
    errors = signal.lfilter([1], [1, -cell.error_ar], noise)
    y = signal.lfilter([1], [1, -cell.slope], effects + cell.b * x + errors)
    index = pd.MultiIndex.from_product([range(UNITS), range(PERIODS)], names=["unit", "t"])
    columns = {"y": y[:, -PERIODS:].ravel(), "x": x[:, -PERIODS:].ravel()}
    return pd.DataFrame(columns, index).reset_index()


def within_slope(data: pd.DataFrame, with_x: bool) -> float:
    """Give the least-squares estimate with fixed effects."""
    rows = data.assign(lag=data.groupby("unit")["y"].shift()).dropna()
    rows = rows - rows.groupby("unit").transform("mean")
    regressors = ["lag", "x"] if with_x else ["lag"]
    return float(np.linalg.lstsq(rows[regressors], rows["y"])[0][0])


def score(case: str) -> dict[str, object]:
    name, index = case.rsplit(" ", 1)
    cell = CELLS[name]
    data = simulate(cell, np.random.default_rng([zlib.crc32(name.encode()), int(index)]))
    formula = "y ~ lag(y) + x" if cell.b else "y ~ lag(y)"
    fit = tvp.search(formula, data, unit="unit", time="t", random_seed=int(index), **RUN)
    band = fit.population().query("coefficient == 'lag(y)' and time > 0")
    return {
        "cell": name,
        "covered": ((band["lower"] <= cell.slope) & (cell.slope <= band["upper"])).mean(),
        "estimate": band["mean"].mean(),
        "within estimate": within_slope(data, bool(cell.b)),
        "width": (band["upper"] - band["lower"]).mean(),
        "sure that it varies": int(fit.structures().loc["lag(y)", "common"] < 0.05),
    }


def main(path: Path, data_sets: int = 50) -> None:
    results.means_by_cell(path, CELLS, score, data_sets)


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
