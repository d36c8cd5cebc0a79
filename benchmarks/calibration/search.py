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
from benchmarks.calibration.ranks import KEPT, report_with_claims
from benchmarks.search.simulated import autoregression
from tvpbayes.workflows.search_defaults import SLOPE

ROWS, AHEAD, GAPS, DATA_SETS = 50, 4, [10, 30, 31], 200
PERIODS = ROWS + AHEAD
# A prior for sigma makes the sampler move it, where it otherwise integrates it out.
PRIORS = {
    "default priors": {},
    "proper priors": {
        "sigma": tvp.Prior("LogNormal", mu=0, sigma=0.5),
        "drift_ratio": tvp.Prior("HalfNormal", sigma=2),
        "outlier_rate": tvp.Prior("Beta", alpha=2, beta=30),
    },
    "sparse AR errors": {},
    "the wander's own volatility": {},
}
# Three observed rows lie before a date, and three from it on.
DATES, MOST = (3, ROWS - 2), 5
RADIUS = np.sqrt(0.5)  # of errors with a half-life of 2
WARM_UP = 100


class Found(NamedTuple):
    ranks: pd.DataFrame  # of the truth among the draws, a row for each data set
    covered: pd.DataFrame  # whether each 90% forecast did
    claims: list[tuple[float, bool]]  # each offered structure's probability, and its truth


def short_ar(first: float, second: float) -> np.ndarray:
    """Map two numbers in (-1, 1) to an AR(2) whose inverse roots and sum are at most `RADIUS`."""
    slope = RADIUS * (RADIUS - first)
    if second * slope > 0:
        second *= min(1, RADIUS * (1 - first) / abs(slope))
    return np.array([RADIUS * first * (1 - second), RADIUS**2 * second])


def draw_log_variance(
    rng: np.random.Generator, is_lasting: bool = False
) -> tuple[float, float, np.ndarray]:
    sd = abs(rng.standard_normal())
    phi = rng.uniform(0.9, 0.99) if is_lasting else rng.beta(9, 1.5)
    return sd, phi, sd * np.sqrt(1 - phi**2) * autoregression(rng, phi, PERIODS)


def draw_errors(
    rng: np.random.Generator, z: np.ndarray, sparse: bool, rate: float, is_lasting: bool = False
) -> tuple[dict, np.ndarray, np.ndarray]:
    """Draw the errors' unknowns, the errors over sigma with their outliers, and their h.

    `z` is the standardized regressors, and `rate` that of the outliers.
    """
    partial = rng.uniform(-1, 1, 2)
    if sparse:
        partial = stats.truncnorm.rvs(-1 / 0.3, 1 / 0.3, scale=0.3, size=2, random_state=rng)
        partial *= rng.random() < 0.5
    ar = short_ar(*partial)
    hetero = 0.5 * np.abs(rng.standard_normal(2))
    sd, phi, h = draw_log_variance(rng, is_lasting)
    nu = 2 + rng.gamma(2, 10)
    lam = nu / rng.chisquare(nu, PERIODS)
    shocks = np.sqrt(np.exp(h) * lam * (1 + z**2 @ hetero**2)) * rng.standard_normal(PERIODS)
    errors = signal.lfilter([1], np.r_[1, -ar], np.r_[rng.standard_normal(WARM_UP), shocks])
    shares = 0.5 ** np.arange(1, 8)
    sizes = 5 * 4.0 ** rng.choice(7, PERIODS, p=shares / shares.sum())
    outliers = (rng.random(PERIODS) < rate) * sizes * rng.standard_normal(PERIODS)
    truth = {"error_ar": ar, "hetero": hetero, "vol_sd": sd, "vol_persistence": phi, "nu": nu}
    truth |= {"log_variance": h[:ROWS], "tail_scale": lam[:ROWS], "outlier_rate": rate}
    return truth, errors[WARM_UP:] + outliers, h


def _draw_jumps(rng: np.random.Generator, are_present: bool) -> tuple[int, np.ndarray]:
    """Draw their count, and their standard normal sizes at each date."""
    dates = rng.integers(*DATES, MOST)
    count = 1 + rng.choice(MOST, p=0.5 ** np.arange(1, MOST + 1) / (1 - 0.5**MOST))
    gaps = np.subtract.outer(dates[:count], dates[:count]) % (DATES[1] - DATES[0])
    if are_present and np.isin(gaps, [1, 2]).any():  # dates that are too close leave the first
        count = 1
    return count, np.bincount(dates[:count], rng.standard_normal(count), PERIODS)


def _draw_path(
    rng: np.random.Generator, kind: str, ar: float, jumps: np.ndarray, h: np.ndarray
) -> tuple[float, np.ndarray]:
    """Give a part's `drift_sd` at a ratio of 1, and its path at a `drift_sd` of 1."""
    shocks = np.exp(h / 2) * rng.standard_normal(PERIODS)
    line = np.arange(PERIODS) * rng.standard_normal()
    before = ar * rng.standard_normal() / np.sqrt(1 - ar**2)
    stationary = signal.lfilter([1], [1, -ar], shocks, zi=[before])[0]
    return {
        "constant": (0.0, np.zeros(PERIODS)),
        "random-walk": (np.sqrt(6 / ROWS), shocks.cumsum()),
        "mean-reverting": (1.0, stationary),
        "break": (np.sqrt(6), jumps.cumsum()),
        "straight": (np.sqrt(12) / ROWS, line),
        "bending": (np.sqrt(12) / ROWS, line + stationary.cumsum()),
    }[kind]


def draw_drift(
    rng: np.random.Generator, reach: np.ndarray, h: np.ndarray
) -> tuple[dict, np.ndarray, list[set[str]]]:
    """Draw the unknowns, the drift, and each coefficient's columns in `structures()`.

    The five parts are the level's wander, trend and jumps, and two slopes. Each has its `reach`,
    and `h` is the log variance of the wander's shocks.
    """
    kinds = ["constant"] * 3
    level_moves = rng.random() < 0.5
    while level_moves and set(kinds) == {"constant"}:
        kinds = [
            rng.choice(["constant", "random-walk", "mean-reverting"], p=[0.5, 0.25, 0.25]),
            rng.choice(["constant", "straight", "bending"], p=[0.5, 0.25, 0.25]),
            rng.choice(["constant", "break"]),
        ]
    shared = rng.dirichlet([1, 1 / 3, 1 / 3, 1 / 3])
    kinds += list(rng.choice(["constant", "random-walk", "mean-reverting", "break"], 2, p=shared))
    ar = rng.uniform([RADIUS, 0.5, 0, 0.5, 0.5], [0.5 ** (2 / ROWS), 1, 1, 1, 1])
    counts, jumps = zip(*(_draw_jumps(rng, kind == "break") for kind in kinds), strict=True)
    parts = [
        _draw_path(rng, kind, ar[j], jumps[j], h if j == 0 else 0 * h)
        for j, kind in enumerate(kinds)
    ]
    sd = reach * [factor for factor, _ in parts]
    paths = sd * np.transpose([path for _, path in parts])
    truth = {"drift_sd": sd, "ar": np.delete(ar, 2), "jump_count": counts[2:]}
    truth["break_at"] = np.abs(jumps[2:]).argmax(axis=1)
    level = {"trend" if kind in ("straight", "bending") else kind for kind in kinds[:3]}
    columns = [level - {"constant"} or {"constant"}, {kinds[3]}, {kinds[4]}]
    return truth, np.column_stack([paths[:, :3].sum(axis=1), paths[:, 3:]]), columns


def list_claims(chances: pd.DataFrame, columns: list[set[str]]) -> list[tuple[float, bool]]:
    """Pair each probability in `structures()` with its truth. Slopes are offered no trend."""
    return [
        (claimed, label in true)
        for (name, row), true in zip(chances.iterrows(), columns, strict=True)
        for label, claimed in row.items()
        if name == "Intercept" or label != "trend"
    ]


def rank_truth(fit: tvp.Fit, truth: dict, rng: np.random.Generator) -> dict[str, int]:
    """Among one chain's draws. What has a value for each row is ranked at three of them."""
    sampled, found = fit.ensemble.run.sampled.assign(beta=fit.ensemble.paths()).isel(chain=0), {}
    for key, value in truth.items():
        draws = sampled[key].to_numpy()
        # Dates, and the size of no drift, can tie.
        rank = rng.integers((draws < value).sum(axis=0), (draws <= value).sum(axis=0) + 1)
        for axis, dim in enumerate(sampled[key].dims[1:]):
            if dim in ("time", "period", "row"):
                rank = rank.take([0, ROWS // 2, -1], axis)
        found |= {f"{key}[{i}]": r for i, r in enumerate(np.ravel(rank))}
    return found


def _settings(name: str) -> dict:
    """Give the keywords of `search` for a case."""
    settings: dict = {"priors": PRIORS[name]}
    if name.startswith("sparse"):
        settings["errors"] = tvp.Errors(
            2, True, True, True, ar_prior="sparse", half_life=2, outliers=True
        )
    if name.endswith("own volatility"):
        swing = tvp.MeanReverting(RADIUS, longest=0.5, volatility=True)
        wander = tvp.OneOf(tvp.Constant(), tvp.RandomWalk(volatility=True), swing)
        trend = tvp.OneOf(tvp.Constant(), tvp.Trend(), tvp.Trend(bends=True))
        jumps = tvp.OneOf(tvp.Constant(), SLOPE.structures[-1])
        settings["drift"] = {"Intercept": wander + trend + jumps, "x1": SLOPE, "x2": SLOPE}
    return settings


def calibrate(name: str, data_sets: int = DATA_SETS) -> Found:
    priors, ranks, covered, claims = PRIORS[name], [], [], []
    for seed in range(data_sets):
        rng = np.random.default_rng([list(PRIORS).index(name), seed])
        X = np.column_stack([np.ones(PERIODS), rng.normal([30, 0], 1, (PERIODS, 2))])
        seen = np.delete(X[:ROWS], GAPS, axis=0)
        sigma = rng.lognormal(0, 0.5) if priors else 1.0
        ratio = np.abs(2 * rng.standard_normal(5) if priors else rng.standard_cauchy(5))
        rate = rng.beta(2, 30) if priors else rng.beta(1, 99)
        z = (X - seen.mean(axis=0))[:, 1:] / seen.std(axis=0)[1:]
        is_sparse = name.startswith("sparse")  # whose errors are stated, and not the usual ones
        truth, errors, h = draw_errors(rng, z, is_sparse, rate, is_lasting=not is_sparse)
        if name.endswith("own volatility"):
            sd, phi, h = draw_log_variance(rng)
            truth |= {"drift_vol_sd": sd, "drift_vol_persistence": phi}
            truth["drift_log_variance"] = h[:ROWS]
        more, drift, columns = draw_drift(rng, sigma * ratio / np.r_[1, 1, 1, seen.std(0)[1:]], h)
        drift[:, 0] -= drift[:, 1:] @ seen.mean(axis=0)[1:]  # slopes drift about the means
        truth |= more | {"sigma": sigma, "beta": 1 + drift[:ROWS]}
        y = (X * (1 + drift)).sum(axis=1) + sigma * errors
        y[GAPS] = np.nan
        data = pd.DataFrame({"y": y, "x1": X[:, 1], "x2": X[:, 2]})
        with warnings.catch_warnings():
            # One short chain may miss the usual ESS. Every fit counts regardless.
            warnings.filterwarnings("ignore", "The fit may not have converged")
            fit = tvp.search(
                "y ~ x1 + x2", data[:ROWS], draws=KEPT, chains=1, thin=10, random_seed=seed,
                progressbar=False, **_settings(name),
            )  # fmt: skip
            chances, table = fit.structures(), fit.forecast(data[ROWS:])
        ranks.append(rank_truth(fit, truth, rng))
        y = y[ROWS:]
        covered.append(((table["lower"] < y) & (y < table["upper"])).to_numpy()[[0, -1]])
        claims += list_claims(chances, columns)
    return Found(pd.DataFrame(ranks), pd.DataFrame(covered, columns=[1, AHEAD]), claims)


if __name__ == "__main__":
    found = {name: calibrate(name, *map(int, sys.argv[1:])) for name in PRIORS}
    report_with_claims(found)
