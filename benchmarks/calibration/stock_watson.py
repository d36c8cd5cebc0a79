"""Simulation-based calibration of `StockWatson`, and the coverage of its forecasts.

Run `python -m benchmarks.calibration.stock_watson`. Parameters come from proper priors and data
from the paper's equations. The start stays fixed: under a flat prior its value changes no rank.
"""

import warnings

import numpy as np
import pandas as pd
from scipy import signal

import tvpbayes as tvp
from benchmarks.calibration.ranks import KEPT, uniformity
from benchmarks.timing import show

ROWS, AHEAD, DATA_SETS = 60, 4, 200
PRIORS = {
    "sigma": tvp.Prior("LogNormal", mu=0, sigma=0.5),
    "lam": tvp.Prior("Gamma", alpha=2, beta=0.2),
}
PACF = {"ar_pacf": tvp.Prior("Uniform", lower=-0.7, upper=0.7)}


def draw(order: int, rng: np.random.Generator) -> tuple[pd.DataFrame, dict, np.ndarray]:
    """ROWS + AHEAD rows, the parameters behind them, and the paths. `order` is 0 or 2."""
    sigma, lam, pacf = rng.lognormal(0, 0.5), rng.gamma(2, 5), rng.uniform(-0.7, 0.7, 2)
    ar = np.array([pacf[0] * (1 - pacf[1]), pacf[1]])[:order]
    X = np.column_stack([np.ones(ROWS + AHEAD), 1 + rng.standard_normal(ROWS + AHEAD)])
    filtered = signal.lfilter([1, *-ar], [1], X, axis=0)[order:ROWS]
    T = len(filtered)
    cov = (lam * sigma / T) ** 2 * np.linalg.inv(filtered.T @ filtered / T)
    paths = np.array([1, 2]) + rng.multivariate_normal([0, 0], cov, len(X)).cumsum(axis=0)
    errors = signal.lfilter([sigma], [1, *-ar], rng.standard_normal(500))[-len(X) :]
    data = pd.DataFrame({"x": X[:, 1], "y": (X * paths).sum(axis=1) + errors})
    return data, {"sigma": sigma, "lam": lam, **({"ar": ar} if order else {})}, paths


def calibrate(order: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The truth's rank among the draws, and whether each 90% forecast covered: a row a data set."""
    rng, ranks, covered = np.random.default_rng(order), [], []
    for seed in range(DATA_SETS):
        data, params, paths = draw(order, rng)
        model = tvp.StockWatson(
            "y ~ x", data[:ROWS], ar=order, priors=PRIORS | (PACF if order else {})
        )
        with warnings.catch_warnings():
            # Short chains may miss the usual ESS. Every fit counts towards the ranks regardless.
            warnings.filterwarnings("ignore", "The fit may not have converged")
            fit = model.fit(4 * KEPT, chains=1, tune=300, random_seed=seed, progressbar=False)
        sampled = fit.idata["posterior"].isel(chain=0, draw=slice(None, None, 4))
        below = np.hstack([(sampled[name] < value).sum("draw") for name, value in params.items()])
        at = [0, ROWS // 2, ROWS - 1]
        path_ranks = (sampled["beta"].to_numpy()[:, at] < paths[at]).sum(axis=0)
        ranks.append([*below, *path_ranks.ravel()])
        forecast, y = fit.forecast(data[ROWS:]), data["y"].to_numpy()[ROWS:]
        covered.append(((forecast["lower"] < y) & (y < forecast["upper"])).to_numpy()[[0, -1]])
    names = ["sigma", "lam", *(f"ar[L{lag + 1}]" for lag in range(order))]
    names += [f"{name} at row {row + 1}" for row in at for name in ("Intercept", "x")]
    return pd.DataFrame(ranks, columns=names), pd.DataFrame(covered, columns=[1, AHEAD])


def main() -> None:
    for order in (0, 2):
        ranks, covered = calibrate(order)
        rows = [[f"{name}: p of uniform ranks", uniformity(ranks[name])] for name in ranks]
        rows += [[f"90% forecast, {h} ahead: coverage", covered[h].mean()] for h in covered]
        show(f"ar={order}, {DATA_SETS} data sets", ["quantity", "value"], rows)


if __name__ == "__main__":
    main()
