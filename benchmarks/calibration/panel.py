"""Simulation-based calibration of `Rosenberg`: `python -m benchmarks.calibration.panel`.

Each data set comes from the priors and is fitted by NUTS. If the posterior is right, the rank of
every true value among its draws is uniform.
"""

import warnings

import numpy as np
import pandas as pd

import tvpbayes as tvp
from benchmarks.calibration.ranks import KEPT, uniformity
from benchmarks.timing import show

UNITS, PERIODS = 6, 10
PRIORS = {
    "start": tvp.Prior("Normal", mu=[0, 1], sigma=1),
    "sigma": tvp.Prior("LogNormal", mu=-0.5, sigma=0.4),
    "phi": tvp.Prior("Beta", alpha=3, beta=2),
    "unit_sd": tvp.Prior("LogNormal", mu=-1, sigma=0.5),
    "common_sd": tvp.Prior("LogNormal", mu=-1.5, sigma=0.5),
}


def model(data: pd.DataFrame) -> tvp.Rosenberg:
    # The mean of x would differ between the rows that are simulated and those that are fitted.
    return tvp.Rosenberg("y ~ x", data, unit="unit", time="t", priors=PRIORS, pivot="zero")


def trial(seed: int) -> dict[str, float]:
    """Ranks, and whether 90% forecast intervals cover, for one unbalanced panel."""
    rng = np.random.default_rng([1973, seed])
    truth = {
        "sigma": rng.lognormal(-0.5, 0.4),
        "phi": rng.beta(3, 2, 2),
        "unit_sd": rng.lognormal(-1, 0.5, 2),
        "common_sd": rng.lognormal(-1.5, 0.5, 2),
    }
    unit, t = np.indices((UNITS, PERIODS + 2)).reshape(2, -1)
    blank = pd.DataFrame({"unit": unit, "t": t, "x": rng.normal(size=len(t)), "y": np.cos(t)})
    data, paths = model(blank).simulate(truth, random_seed=rng)
    data = data[(data["unit"] != 1) | (data["t"] > 3)]
    sample, future = data[data["t"] < PERIODS], data[data["t"] == PERIODS + 1]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The fit may not have converged")  # one short chain
        fit = model(sample).fit(2 * KEPT, chains=1, tune=150, random_seed=rng, progressbar=False)
    posterior = {name: x[0, ::2].to_numpy() for name, x in fit.idata["posterior"].data_vars.items()}

    beta, true = posterior["beta"], paths.to_numpy().reshape(UNITS, -1, 2)[:, :PERIODS]
    pairs = {"sigma": (posterior["sigma"], truth["sigma"])}
    for name in ("phi", "unit_sd", "common_sd"):
        for j, label in enumerate(paths.columns):
            pairs[f"{name}[{label}]"] = posterior[name][:, j], truth[name][j]
    for name, read in {
        "a unit's first intercept": lambda b: b[..., 0, 0, 0],
        "a unit's last slope": lambda b: b[..., 2, -1, 1],
        "a slope before its unit enters": lambda b: b[..., 1, 1, 1],
        "the change in a unit's slope": lambda b: b[..., 3, -1, 1] - b[..., 3, 0, 1],
        "the population's slope": lambda b: b[..., 5, 1].mean(axis=-1),
    }.items():
        pairs[name] = read(beta), read(true)
    found = {name: float((draws < value).sum()) for name, (draws, value) in pairs.items()}
    for name, aggregate, y in (
        ("a unit", False, future["y"].iloc[0]),
        ("the sum", True, future["y"].sum()),
    ):
        row = fit.forecast(future, aggregate=aggregate).iloc[0]
        found[f"covers {name}"] = float(row["lower"] < y < row["upper"])
    return found


def calibrate(count: int = 200) -> tuple[pd.Series, pd.Series]:
    """Each quantity's p-value for uniform ranks in ten bins, and the forecasts' coverage."""
    table = pd.DataFrame(map(trial, range(count)))
    covered = table.filter(like="covers")
    return table.drop(columns=covered.columns).astype(int).apply(uniformity), covered.mean()


if __name__ == "__main__":
    uniform, coverage = calibrate()
    show("Panel: uniform ranks in 200 data sets", ["Quantity", "p-value"], uniform.items())
    show("Panel: 90% intervals, two steps ahead", ["Forecast", "Coverage"], coverage.items())
