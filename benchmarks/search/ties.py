"""How many equal responses volatility and Student t errors can bear before their scales collapse.

Run `python -m benchmarks.search.ties`.
"""

import warnings

import numpy as np
import pandas as pd

import tvpbayes as tvp
from benchmarks.timing import show
from tvpbayes.inference.ties import CollapseError

SETS = 4
AMOUNTS = {
    "scattered zeros, share": (0.2, 0.25, 0.3, 0.35, 0.4),
    "unchanged, share": (0.2, 0.25, 0.3, 0.35, 0.4),
    "a run, rows": (5, 8, 12, 16, 24),
}


def tied(kind: str, amount: float, periods: int, seed: int) -> tuple[str, pd.DataFrame]:
    rng = np.random.default_rng([periods, seed])
    x, u = rng.standard_normal((2, periods))
    y, formula = 0.5 * x + u, "y ~ x"
    if kind.startswith("a run"):
        y[periods // 2 :][: int(amount)] = 0.0
    else:
        y[rng.permutation(periods)[: round(amount * periods)]] = 0.0
    if kind.startswith("unchanged"):
        y, formula = y.cumsum(), "y ~ lag(y) + x"
    return formula, pd.DataFrame({"y": y, "x": x})


def collapses(formula: str, data: pd.DataFrame) -> bool:
    errors = tvp.Errors(2, True, True, True)
    try:
        tvp.search(
            formula,
            data,
            errors=errors,
            draws=450,
            chains=2,
            cores=1,
            random_seed=1,
            progressbar=False,
        )
    except CollapseError:
        return True
    return False


if __name__ == "__main__":
    warnings.filterwarnings("ignore", "The fit may not have converged")
    for kind, amounts in AMOUNTS.items():
        rows = (
            [T, *(sum(collapses(*tied(kind, x, T, i)) for i in range(SETS)) for x in amounts)]
            for T in (60, 250)
        )
        show(f"Collapses in {SETS} data sets: {kind}", ["Rows", *map(str, amounts)], rows)
