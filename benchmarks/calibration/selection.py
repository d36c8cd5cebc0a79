"""Simulation-based calibration of selection, with more candidates than the rows allow at once.

Run `python -m benchmarks.calibration.selection [DATA_SETS]`. The data come from the equations. The
levels' priors are stated, since the usual ones are scaled to the response.
"""

import sys
import warnings

import numpy as np
import pandas as pd

import tvpbayes as tvp
from benchmarks.calibration.ranks import KEPT, report_with_claims
from benchmarks.calibration.search import Found

ROWS = 24
AHEAD = 2
CANDIDATES = 14
MOST_PRESENT = (ROWS - 1) // 2
DATA_SETS = 200
FAMILIES = ("gaussian", "poisson")
NAMES = [f"x{j}" for j in range(CANDIDATES)]
LABELS = ["absent", "constant", "random-walk", "break"]
OPTIONS = tvp.OneOf(tvp.Absent(), tvp.Constant(), tvp.RandomWalk(), tvp.Break())
LEVEL_MEAN = 0.1
LEVEL_SD = 0.25


def draw_options(rng: np.random.Generator) -> np.ndarray:
    """The candidates share their weights, and the prior is cut at `MOST_PRESENT`."""
    while True:
        options = rng.choice(4, CANDIDATES, p=rng.dirichlet([1, 0.5, 0.25, 0.25]))
        if np.count_nonzero(options) <= MOST_PRESENT:
            return options


def draw_path(rng: np.random.Generator, label: str, reach: float) -> np.ndarray:
    """Draw one coefficient, whose drift moves it by about `reach` over the sample."""
    periods = np.arange(ROWS + AHEAD)
    if label == "absent":
        return 0.0 * periods
    path = np.full(len(periods), rng.normal(LEVEL_MEAN, LEVEL_SD))
    if label == "random-walk":
        path += reach * np.sqrt(6 / ROWS) * rng.standard_normal(len(periods)).cumsum()
    if label == "break":
        path += reach * np.sqrt(6) * rng.standard_normal() * (periods >= rng.integers(1, ROWS))
    return path


def calibrate(family: str, data_sets: int = DATA_SETS) -> Found:
    is_normal = family == "gaussian"
    ratio_sd = 0.5 if is_normal else 0.1
    priors = dict.fromkeys(NAMES, tvp.Prior("Normal", mu=LEVEL_MEAN, sigma=LEVEL_SD))
    priors["Intercept"] = tvp.Prior("Normal", mu=2, sigma=0.3)
    priors["drift_ratio"] = tvp.Prior("HalfNormal", sigma=ratio_sd)
    if is_normal:
        priors["sigma"] = tvp.Prior("LogNormal", mu=-1, sigma=0.3)

    ranks = []
    covered = []
    claims = []
    for seed in range(data_sets):
        rng = np.random.default_rng([FAMILIES.index(family), seed])
        X = rng.standard_normal((ROWS + AHEAD, CANDIDATES))
        X[:, 1] = 0.9 * X[:, 0] + 0.3 * X[:, 1]  # so that the two must swap places
        sigma = rng.lognormal(-1, 0.3) if is_normal else 1.0
        options = draw_options(rng)
        reaches = sigma * np.abs(ratio_sd * rng.standard_normal(CANDIDATES))
        reaches /= np.sqrt(np.mean(X[:ROWS] ** 2, axis=0))
        beta = np.transpose([draw_path(rng, LABELS[x], reaches[j]) for j, x in enumerate(options)])
        intercept = rng.normal(2, 0.3)
        eta = intercept + (X * beta).sum(axis=1)
        nu = 2 + rng.gamma(2, 10)
        y = eta + sigma * rng.standard_t(nu, len(eta)) if is_normal else rng.poisson(np.exp(eta))

        data = pd.DataFrame(X, columns=NAMES).assign(y=y)
        # Without I(), a count such as 998 would be taken for a code.
        model = tvp.Sarris(
            f"I(y) ~ {' + '.join(NAMES)}", data[:ROWS], drift=dict.fromkeys(NAMES, OPTIONS),
            errors=tvp.Errors(student=True) if is_normal else None, priors=priors, family=family,
        )  # fmt: skip
        with warnings.catch_warnings(action="ignore"):  # every fit counts, converged or not
            fit = model.fit(KEPT, chains=1, thin=10, tune=200, random_seed=seed, progressbar=False)
            chances = fit.structures().loc[NAMES[:4], LABELS].to_numpy()
            table = fit.forecast(data[ROWS:])

        paths = fit.ensemble.path_draws()
        structure = fit.ensemble.draws.values["structure"]
        pairs = {
            "present": (np.count_nonzero(structure, axis=1), np.count_nonzero(options)),
            "drifting": ((structure > 1).sum(axis=1), (options > 1).sum()),
            "intercept": (paths[:, 0, 0], intercept),
            "fitted": (paths[:, -1] @ np.r_[1, X[ROWS - 1]], eta[ROWS - 1]),
        }
        for j in range(3):
            pairs[f"{NAMES[j]}, first"] = paths[:, 0, 1 + j], beta[0, j]
            pairs[f"{NAMES[j]}, last"] = paths[:, -1, 1 + j], beta[ROWS - 1, j]
        if is_normal:
            pairs["sigma"] = fit.ensemble.draws.sigma, sigma
        ranks.append({
            name: rng.integers((draws < truth).sum(), (draws <= truth).sum() + 1)
            for name, (draws, truth) in pairs.items()
        })  # fmt: skip
        covered.append(((table["lower"] <= y[ROWS:]) & (y[ROWS:] <= table["upper"])).to_numpy())
        claims += zip(chances.ravel(), (options[:4, None] == np.arange(4)).ravel(), strict=True)
    return Found(pd.DataFrame(ranks), pd.DataFrame(covered, columns=[1, AHEAD]), claims)


if __name__ == "__main__":
    found = {family: calibrate(family, *map(int, sys.argv[1:])) for family in FAMILIES}
    report_with_claims(found)
