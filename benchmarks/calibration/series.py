"""Simulation-based calibration of Cooley-Prescott and Sarris, and of structure probabilities.

Parameters come from proper priors, and data from the papers' equations. The start stays fixed:
under a flat prior its value changes no rank.
"""

import warnings
from collections.abc import Callable

import numpy as np
import pandas as pd
from scipy import signal

import tvpbayes as tvp
from benchmarks.calibration.ranks import KEPT, binned, report, report_claims

ROWS, AHEAD, DATA_SETS = 50, 4, 400
PERIODS = ROWS + AHEAD
SIGMA = {"sigma": tvp.Prior("LogNormal", mu=0, sigma=0.5)}


def adaptive(rng, X, sigma, covs=(1.0, 0.0)):
    gamma, scale = rng.uniform(), sigma * np.sqrt(covs)
    lasting, passing = scale * rng.standard_normal((2, PERIODS, 2))
    noise = np.sqrt(1 - gamma) * (X * passing).sum(axis=1)
    return {"gamma": gamma}, np.sqrt(gamma) * lasting.cumsum(axis=0), noise


def cooley_prescott(rng, X, sigma):
    return adaptive(rng, X, sigma, 1 / np.mean(X[:ROWS] ** 2, axis=0))


def sarris(rng, X, sigma):
    """The intercept is a random walk, and the slope an AR(1) with an unknown coefficient."""
    drift_sd, ar = 0.3 * np.abs(rng.standard_normal(2)), rng.uniform(-0.9, 0.9)
    shocks = drift_sd * rng.standard_normal((PERIODS + 300, 2))
    cycle = signal.lfilter([1], [1, -ar], shocks[:, 1])[-PERIODS:]
    drift = np.column_stack([shocks[:PERIODS, 0].cumsum(), cycle])
    return {"drift_sd": drift_sd, "ar": ar}, drift, sigma * rng.standard_normal(PERIODS)


MIXED = {
    "drift": {"Intercept": tvp.RandomWalk(), "x": tvp.ARIMA(1, 0, 0)},
    "priors": SIGMA
    | {
        "drift_sd": tvp.Prior("HalfNormal", sigma=0.3),
        "ar": tvp.Prior("Uniform", lower=-0.9, upper=0.9),
    },
}
# Each is named by its class, and then any method other than the default.
CASES: dict[str, tuple[Callable, dict]] = {
    "AdaptiveRegression": (adaptive, {"priors": SIGMA}),
    "CooleyPrescott": (cooley_prescott, {"priors": SIGMA}),
    "Sarris": (sarris, MIXED),
    "Sarris importance": (sarris, MIXED),
}


def calibrate(name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The truth's rank among the draws, and whether each 90% forecast covered: a row a data set."""
    (draw, options), rng = CASES[name], np.random.default_rng(list(CASES).index(name))
    ranks, covered, (kind, method, *_) = [], [], [*name.split(), "auto"]
    for seed in range(DATA_SETS):
        X = np.column_stack([np.ones(PERIODS), 1 + rng.standard_normal(PERIODS)])
        sigma = rng.lognormal(0, 0.5)
        pivot = X[:ROWS, 1].mean()  # about which the slope drifts
        params, drift, noise = draw(rng, X - [0, pivot], sigma)
        beta = np.array([1, 2]) + drift @ [[1, 0], [-pivot, 1]]
        data = pd.DataFrame({"x": X[:, 1], "y": (X * beta).sum(axis=1) + noise})
        with warnings.catch_warnings():
            # Short chains may miss the usual ESS. Every fit counts regardless.
            warnings.filterwarnings("ignore", "The fit may not have converged")
            model = getattr(tvp, kind)("y ~ x", data[:ROWS], **options)
            fit = model.fit(5 * KEPT, chains=1, method=method, random_seed=seed, progressbar=False)
        sampled = fit.idata["posterior"].isel(chain=0, draw=slice(None, None, 5))
        truth = {"sigma": sigma, **params, "beta": beta[:ROWS]}
        below = {key: (sampled[key].to_numpy() < value).sum(axis=0) for key, value in truth.items()}
        below["beta"] = below["beta"][[0, ROWS // 2, -1]]
        ranks.append({f"{k}[{i}]": r for k, v in below.items() for i, r in enumerate(np.ravel(v))})
        table, y = fit.forecast(data[ROWS:]), data["y"].to_numpy()[ROWS:]
        covered.append(((table["lower"] < y) & (y < table["upper"])).to_numpy()[[0, -1]])
    return pd.DataFrame(ranks), pd.DataFrame(covered, columns=[1, AHEAD])


def structure_probabilities(data_sets: int = 2000) -> pd.DataFrame:
    """Claimed probabilities in five bins, against how often the structure was the true one."""
    rng, T, prior = np.random.default_rng(0), ROWS, [0.4, 0.3, 0.2, 0.1]
    drifts = [tvp.Constant(), tvp.RandomWalk(), tvp.SmoothTrend(), tvp.ARIMA(1, 0, 0, ar=0.8)]
    claims = []
    for _ in range(data_sets):
        true, u = rng.choice(4, p=prior), np.abs(rng.standard_cauchy()) * rng.standard_normal(T)
        paths = [
            np.zeros(T),
            u.cumsum() / np.sqrt(T / 6),
            np.r_[np.sqrt(T) * u[0], u[1:]].cumsum().cumsum() / np.sqrt(T**3 / 10),
            signal.lfilter([1], [1, -0.8], np.r_[u[0] / 0.6, u[1:]]),
        ]
        data = pd.DataFrame({"y": paths[true] + rng.standard_normal(T)})
        models = {str(drift): tvp.Sarris("y ~ 1", data, drift=drift) for drift in drifts}
        found = tvp.compare(models, prior=prior).table["probability"]
        claims += [(p, index == true) for index, p in enumerate(found)]
    return binned(claims, [0.2, 0.4, 0.6, 0.8])


if __name__ == "__main__":
    report({name: calibrate(name) for name in CASES})
    report_claims(structure_probabilities())
