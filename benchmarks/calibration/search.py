"""Simulation-based calibration of the model that `search` fits, with every switch on.

Run `python -m benchmarks.calibration.search`. The data come from the model's equations. With the
default priors the levels and sigma are fixed, since their values change no rank or probability.
"""

import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import signal

import tvpbayes as tvp
from benchmarks.calibration.ranks import KEPT, binned, report, report_claims
from benchmarks.search.simulated import autoregression

ROWS, AHEAD, GAPS, DATA_SETS = 50, 4, [10, 30, 31], 150
PERIODS = ROWS + AHEAD
# A prior for sigma makes the sampler move it, where it otherwise integrates it out.
PRIORS = {
    "default priors": {},
    "proper priors": {
        "sigma": tvp.Prior("LogNormal", mu=0, sigma=0.5),
        "drift_ratio": tvp.Prior("HalfNormal", sigma=2),
    },
}


class Found(NamedTuple):
    ranks: pd.DataFrame  # of the truth among the draws, a row for each data set
    covered: pd.DataFrame  # whether each 90% forecast did
    claims: list[tuple[float, bool]]  # each offered structure's probability, and its truth


def draw_errors(rng: np.random.Generator, z: np.ndarray) -> tuple[dict, np.ndarray]:
    """The unknowns of the errors, and the errors over sigma. `z` is the standardized regressors."""
    (first, second), hetero = rng.uniform(-1, 1, 2), 0.5 * np.abs(rng.standard_normal(2))
    sd, phi, nu = abs(rng.standard_normal()), rng.beta(9, 1.5), 2 + rng.gamma(2, 10)
    h = sd * np.sqrt(1 - phi**2) * autoregression(rng, phi, PERIODS)
    lam, ar = nu / rng.chisquare(nu, PERIODS), np.array([first * (1 - second), second])
    shocks = np.sqrt(np.exp(h) * lam * (1 + z**2 @ hetero**2)) * rng.standard_normal(PERIODS)
    before = autoregression(rng, first, 2) / np.sqrt(1 - second**2)
    lags = np.r_[1, -ar]
    errors = signal.lfilter([1], lags, shocks, zi=signal.lfiltic([1], lags, before[::-1]))[0]
    truth = {"error_ar": ar, "hetero": hetero, "vol_sd": sd, "vol_persistence": phi, "nu": nu}
    return truth | {"log_variance": h[:ROWS], "tail_scale": lam[:ROWS]}, errors


def draw_drift(rng: np.random.Generator, reach: np.ndarray) -> tuple[dict, np.ndarray, list[int]]:
    """The unknowns, the drift, and each coefficient's column in `structures()`."""
    shared = rng.dirichlet([1, 1 / 3, 1 / 3, 1 / 3])
    kinds = [rng.choice(4, p=[0.5, 0.25, 0, 0.25]), *rng.choice(4, 2, p=shared)]
    ar, dates = rng.uniform(0.5, 1, 3), rng.integers(1, ROWS, 3)
    sd = reach * np.array([0, np.sqrt(6 / ROWS), 1, np.sqrt(6)])[kinds]
    paths = [
        [
            np.zeros(PERIODS),
            rng.standard_normal(PERIODS).cumsum(),
            autoregression(rng, phi, PERIODS),
            rng.standard_normal() * (np.arange(PERIODS) >= date),
        ][kind]
        for kind, phi, date in zip(kinds, ar, dates, strict=True)
    ]
    return {"drift_sd": sd, "ar": ar[1:], "break_at": dates}, sd * np.transpose(paths), kinds


def calibrate(name: str) -> Found:
    priors, ranks, covered, claims = PRIORS[name], [], [], []
    for seed in range(DATA_SETS):
        rng = np.random.default_rng([len(priors), seed])
        X = np.column_stack([np.ones(PERIODS), rng.normal([1, 0], 1, (PERIODS, 2))])
        seen = np.delete(X[:ROWS], GAPS, axis=0)
        sigma = rng.lognormal(0, 0.5) if priors else 1.0
        ratio = np.abs(2 * rng.standard_normal(3) if priors else rng.standard_cauchy(3))
        truth, drift, kinds = draw_drift(rng, sigma * ratio / np.sqrt(np.mean(seen**2, axis=0)))
        more, errors = draw_errors(rng, (X - seen.mean(axis=0))[:, 1:] / seen.std(axis=0)[1:])
        truth |= more | {"sigma": sigma, "beta": 1 + drift[:ROWS]}
        y = (X * (1 + drift)).sum(axis=1) + sigma * errors
        y[GAPS] = np.nan
        data = pd.DataFrame({"y": y, "x1": X[:, 1], "x2": X[:, 2]})
        with warnings.catch_warnings():
            # One short chain may miss the usual ESS. Every fit counts regardless.
            warnings.filterwarnings("ignore", "The fit may not have converged")
            fit = tvp.search(
                "y ~ x1 + x2", data[:ROWS], priors=priors, draws=KEPT, chains=1, thin=10,
                random_seed=seed, progressbar=False,
            )  # fmt: skip
            chances, table = fit.structures(), fit.forecast(data[ROWS:])
        sampled = fit.ensemble.run.sampled.assign(beta=fit.ensemble.paths()).isel(chain=0)
        ranks.append({})
        for key, value in truth.items():
            draws = sampled[key].to_numpy()
            # Dates, and the size of no drift, can tie.
            rank = rng.integers((draws < value).sum(axis=0), (draws <= value).sum(axis=0) + 1)
            rank = rank[[0, ROWS // 2, -1]] if "time" in sampled[key].dims else rank
            ranks[-1] |= {f"{key}[{i}]": r for i, r in enumerate(np.ravel(rank))}
        y = y[ROWS:]
        covered.append(((table["lower"] < y) & (y < table["upper"])).to_numpy()[[0, -1]])
        for (j, kind), claimed in np.ndenumerate(chances):
            claims += [(claimed, kind == kinds[j])] * ((j, kind) != (0, 2))
    return Found(pd.DataFrame(ranks), pd.DataFrame(covered, columns=[1, AHEAD]), claims)


if __name__ == "__main__":
    found = {name: calibrate(name) for name in PRIORS}
    report({name: each[:2] for name, each in found.items()})
    for each in found.values():
        report_claims(binned(each.claims, [0.2, 0.4, 0.6, 0.8]))
