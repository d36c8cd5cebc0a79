"""Simulation-based calibration of the model that `search` fits, with every switch on.

Run `python -m benchmarks.calibration.search [DATA_SETS]`. The data come from the model's equations.
With the default priors the levels and sigma are fixed, since their values change no rank or
probability.
"""

import sys
import warnings
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import signal, stats

import tvpbayes as tvp
from benchmarks.calibration.ranks import KEPT, binned, report, report_claims
from benchmarks.search.simulated import autoregression

ROWS, AHEAD, GAPS, DATA_SETS = 50, 4, [10, 30, 31], 200
PERIODS = ROWS + AHEAD
# A prior for sigma makes the sampler move it, where it otherwise integrates it out.
PRIORS = {
    "default priors": {},
    "proper priors": {
        "sigma": tvp.Prior("LogNormal", mu=0, sigma=0.5),
        "drift_ratio": tvp.Prior("HalfNormal", sigma=2),
    },
    "sparse AR errors": {},
}
# Three observed rows lie before a date, and three from it on.
DATES, MOST = (3, ROWS - 2), 5


class Found(NamedTuple):
    ranks: pd.DataFrame  # of the truth among the draws, a row for each data set
    covered: pd.DataFrame  # whether each 90% forecast did
    claims: list[tuple[float, bool]]  # each offered structure's probability, and its truth


def draw_errors(rng: np.random.Generator, z: np.ndarray, sparse: bool) -> tuple[dict, np.ndarray]:
    """The unknowns of the errors, and the errors over sigma. `z` is the standardized regressors."""
    (first, second), hetero = rng.uniform(-1, 1, 2), 0.5 * np.abs(rng.standard_normal(2))
    if sparse:
        partial = stats.truncnorm.rvs(-1 / 0.3, 1 / 0.3, scale=0.3, size=2, random_state=rng)
        first, second = partial * (rng.random() < 0.5)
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
    ar, dates = rng.uniform(0.5, 1, 3), rng.integers(*DATES, (3, MOST))
    counts = 1 + rng.choice(MOST, 3, p=0.5 ** np.arange(1, MOST + 1) / (1 - 0.5**MOST))
    for j, own in enumerate(dates):  # dates that are too close leave the first alone
        gaps = np.subtract.outer(own[: counts[j]], own[: counts[j]]) % (DATES[1] - DATES[0])
        counts[j] = 1 if np.isin(gaps, [1, 2]).any() and kinds[j] == 3 else counts[j]
    jumps = [
        np.bincount(own[:count], rng.standard_normal(count), PERIODS)
        for own, count in zip(dates, counts, strict=True)
    ]
    sd = reach * np.array([0, np.sqrt(6 / ROWS), 1, np.sqrt(6)])[kinds]
    paths = [
        [
            np.zeros(PERIODS),
            rng.standard_normal(PERIODS).cumsum(),
            autoregression(rng, phi, PERIODS),
            own.cumsum(),
        ][kind]
        for kind, phi, own in zip(kinds, ar, jumps, strict=True)
    ]
    truth = {"drift_sd": sd, "ar": ar[1:], "break_at": np.abs(jumps).argmax(axis=1)}
    return truth | {"jump_count": counts}, sd * np.transpose(paths), kinds


def rank_truth(fit: tvp.Fit, truth: dict, rng: np.random.Generator) -> dict[str, int]:
    """Among one chain's draws. What has a value for each row is ranked at three of them."""
    sampled, found = fit.ensemble.run.sampled.assign(beta=fit.ensemble.paths()).isel(chain=0), {}
    for key, value in truth.items():
        draws = sampled[key].to_numpy()
        # Dates, and the size of no drift, can tie.
        rank = rng.integers((draws < value).sum(axis=0), (draws <= value).sum(axis=0) + 1)
        if {"time", "period", "row"} & {*sampled[key].dims}:
            rank = rank[[0, ROWS // 2, -1]]
        found |= {f"{key}[{i}]": r for i, r in enumerate(np.ravel(rank))}
    return found


def calibrate(name: str, data_sets: int = DATA_SETS) -> Found:
    priors, ranks, covered, claims = PRIORS[name], [], [], []
    sparse = name.startswith("sparse")
    stated = tvp.Errors(2, True, True, True, ar_prior="sparse") if sparse else None
    for seed in range(data_sets):
        rng = np.random.default_rng([list(PRIORS).index(name), seed])
        X = np.column_stack([np.ones(PERIODS), rng.normal([30, 0], 1, (PERIODS, 2))])
        seen = np.delete(X[:ROWS], GAPS, axis=0)
        sigma = rng.lognormal(0, 0.5) if priors else 1.0
        ratio = np.abs(2 * rng.standard_normal(3) if priors else rng.standard_cauchy(3))
        truth, drift, kinds = draw_drift(rng, sigma * ratio / np.r_[1, seen.std(axis=0)[1:]])
        drift[:, 0] -= drift[:, 1:] @ seen.mean(axis=0)[1:]  # slopes drift about the means
        more, errors = draw_errors(
            rng, (X - seen.mean(axis=0))[:, 1:] / seen.std(axis=0)[1:], sparse
        )
        truth |= more | {"sigma": sigma, "beta": 1 + drift[:ROWS]}
        y = (X * (1 + drift)).sum(axis=1) + sigma * errors
        y[GAPS] = np.nan
        data = pd.DataFrame({"y": y, "x1": X[:, 1], "x2": X[:, 2]})
        with warnings.catch_warnings():
            # One short chain may miss the usual ESS. Every fit counts regardless.
            warnings.filterwarnings("ignore", "The fit may not have converged")
            fit = tvp.search(
                "y ~ x1 + x2", data[:ROWS], errors=stated, priors=priors, draws=KEPT, chains=1,
                thin=10, random_seed=seed, progressbar=False,
            )  # fmt: skip
            chances, table = fit.structures(), fit.forecast(data[ROWS:])
        ranks.append(rank_truth(fit, truth, rng))
        y = y[ROWS:]
        covered.append(((table["lower"] < y) & (y < table["upper"])).to_numpy()[[0, -1]])
        for (j, kind), claimed in np.ndenumerate(chances):
            claims += [(claimed, kind == kinds[j])] * ((j, kind) != (0, 2))
    return Found(pd.DataFrame(ranks), pd.DataFrame(covered, columns=[1, AHEAD]), claims)


if __name__ == "__main__":
    found = {name: calibrate(name, *map(int, sys.argv[1:])) for name in PRIORS}
    report({name: each[:2] for name, each in found.items()})
    for each in found.values():
        report_claims(binned(each.claims, [0.2, 0.4, 0.6, 0.8]))
