"""Simulation-based calibration of `search` under each family.

Run `python -m benchmarks.calibration.counts [DATA_SETS]`. Counts get proper priors in place of the
flat and the Cauchy one. The binomial has every kind of error.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import special

import tvpbayes as tvp
from benchmarks.calibration.ranks import KEPT, binned, report, report_claims
from benchmarks.calibration.search import (
    AHEAD,
    GAPS,
    PERIODS,
    RADIUS,
    ROWS,
    Found,
    draw_drift,
    draw_errors,
    list_claims,
    rank_truth,
)
from benchmarks.search.simulated import autoregression

# The last is for a count that looks like a code by chance, such as 997.
REFUSALS = ("nothing to explain", "as good as normal", "can separate", "far from its other")
# By chance, the negative binomial's first 200 have too few surprises four steps ahead.
DATA_SETS = {"poisson": 200, "negativebinomial": 600, "bernoulli": 200, "binomial": 200}
FAMILIES = tuple(DATA_SETS)
PRIORS = {
    "start": tvp.Prior("Normal", mu=[1, 0, 0], sigma=0.5),
    "drift_ratio": tvp.Prior("HalfNormal", sigma=0.4),
}


def simulate(family: str, rng: np.random.Generator) -> tuple[pd.DataFrame, dict, list[set[str]]]:
    X = np.column_stack([np.ones(PERIODS), rng.normal([1, 0], 1, (PERIODS, 2))])
    seen, logit = np.delete(X[:ROWS], GAPS, axis=0), family in ("bernoulli", "binomial")
    means, sds = seen.mean(axis=0)[1:], np.r_[1, seen.std(axis=0)[1:]]
    ar = RADIUS * rng.uniform(-1, 1)
    more, errors, h = {"error_ar": [ar]}, autoregression(rng, ar, PERIODS), np.zeros(PERIODS)
    if family == "binomial":
        more, errors, h = draw_errors(rng, (X[:, 1:] - means) / sds[1:], False, rng.beta(1, 99))
    reach = np.abs(rng.normal(0, 2 if logit else 0.4, 5)) / np.r_[1, 1, sds]
    truth, beta, kinds = draw_drift(rng, reach, h)
    beta += rng.normal(0, 2.5 / sds) * logit
    beta[:, 0] -= beta[:, 1:] @ means
    beta += rng.normal([1, 0, 0], 0.5) * (not logit)
    sigma, alpha = abs(rng.standard_normal()), rng.standard_normal() ** -2
    has_errors = family != "bernoulli"
    sigma *= has_errors
    eta, trials = (X * beta).sum(axis=1) + sigma * errors, rng.integers(1, 30, PERIODS)
    if logit:
        y = rng.binomial(trials if family == "binomial" else 1, special.expit(eta))
    else:
        mixing = rng.gamma(alpha, 1 / alpha, PERIODS) if family == "negativebinomial" else 1
        y = rng.poisson(np.minimum(np.exp(eta) * mixing, 1e15))
    truth["beta"] = beta[:ROWS]
    if has_errors:
        truth |= more | {"sigma": sigma}
    truth |= {"linear_predictor": np.delete(eta[:ROWS], GAPS)}
    truth |= {"alpha": alpha} if family == "negativebinomial" else {}
    data = pd.DataFrame({"y": y.astype(float), "x1": X[:, 1], "x2": X[:, 2], "n": trials})
    data.loc[GAPS, "y"] = np.nan
    return data, truth, kinds


def calibrate(family: str, data_sets: int | None = None) -> Found:
    """Data that are refused are drawn again. A choice by the data alone biases nothing."""
    ranks, covered, claims = [], [], []
    options = {"family": family, "priors": PRIORS if FAMILIES.index(family) < 2 else None}
    if family == "binomial":
        errors = tvp.Errors(2, True, True, True, half_life=2, outliers=True)
        options |= {"trials": "n", "errors": errors}
    for seed in range(data_sets or DATA_SETS[family]):
        rng, model = np.random.default_rng([FAMILIES.index(family), seed]), None
        while model is None:
            data, truth, kinds = simulate(family, rng)
            try:
                model = tvp.search_model("y ~ x1 + x2", data[:ROWS], **options)
            except ValueError as error:
                if not any(x in str(error) for x in REFUSALS):
                    raise
        with warnings.catch_warnings():
            # One short chain may miss the usual ESS. Every fit counts regardless.
            warnings.filterwarnings("ignore", "The fit may not have converged")
            fit = model.fit(KEPT, chains=1, thin=30, random_seed=seed, progressbar=False)
            chances, drawn = fit.structures(), fit.sample_forecast(data[ROWS:]).to_numpy()[0]
        ranks.append(rank_truth(fit, truth, rng))
        # Counts tie, so limits cover more than they claim. A randomized rank does not.
        y = data["y"].to_numpy()[ROWS:]
        rank = rng.integers((drawn < y).sum(axis=0), (drawn <= y).sum(axis=0) + 1)
        covered.append(((rank >= 5) & (rank < 95))[[0, -1]])
        claims += list_claims(chances, kinds)
    return Found(pd.DataFrame(ranks), pd.DataFrame(covered, columns=[1, AHEAD]), claims)


if __name__ == "__main__":
    found = {name: calibrate(name, *map(int, sys.argv[1:])) for name in FAMILIES}
    report({name: each[:2] for name, each in found.items()})
    report_claims(binned([x for each in found.values() for x in each.claims], [0.2, 0.4, 0.6, 0.8]))
