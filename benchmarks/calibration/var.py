"""Simulation-based calibration of a VAR with its default drift and errors.

Run `python -m benchmarks.calibration.var [DATA_SETS]`. The data come from the model's equations.
A prior that is scaled to the data cannot be drawn from before them. So the levels, sigma and the
drift's size have stated priors here, and slopes drift about zero.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import signal, stats

import tvpbayes as tvp
from benchmarks.calibration.ranks import KEPT, binned, report, report_claims
from benchmarks.calibration.search import (
    AHEAD,
    PERIODS,
    ROWS,
    WARM_UP,
    Found,
    draw_log_variance,
    rank_truth,
    short_ar,
)

NAMES = ["a", "b"]
DATA_SETS = 200
SKIPPED = 20
DATES = [10, ROWS - 1]
HORIZONS = [1, 4]
# Of each equation's intercept, its lags of a and b, and the second's present a.
MEANS = [np.array([0, 0.5, 0]), np.array([0, 0, 0.5, 0])]
SDS = [np.array([1, 0.15, 0.15]), np.array([1, 0.15, 0.15, 0.5])]
DRIFT_SCALE = 0.03
SIGMA_SD = 0.3


def draw_equation(rng: np.random.Generator, equation: int) -> tuple[dict, np.ndarray, np.ndarray]:
    """Draw an equation's unknowns, its coefficients and its errors, in all periods."""
    count = len(MEANS[equation])
    moves = rng.random(count) < rng.random()
    drift_sd = moves * DRIFT_SCALE * np.abs(rng.standard_normal(count))
    walks = drift_sd * rng.standard_normal((PERIODS, count)).cumsum(axis=0)
    beta = rng.normal(MEANS[equation], SDS[equation]) + walks
    partial = stats.truncnorm.rvs(-1 / 0.3, 1 / 0.3, scale=0.3, size=2, random_state=rng)
    error_ar = short_ar(*(partial * (rng.random() < 0.5)))
    vol_sd, vol_persistence, h = draw_log_variance(rng)
    nu = 2 + rng.gamma(2, 10)
    sigma = rng.lognormal(0, SIGMA_SD)
    shocks = np.r_[rng.standard_normal(WARM_UP), np.exp(h / 2) * rng.standard_t(nu, PERIODS)]
    errors = sigma * signal.lfilter([1], np.r_[1, -error_ar], shocks)[WARM_UP:]
    truth = {
        "sigma": sigma,
        "drift_sd": drift_sd,
        "error_ar": error_ar,
        "vol_sd": vol_sd,
        "vol_persistence": vol_persistence,
        "nu": nu,
        "log_variance": h[:ROWS],
        "beta": beta[:ROWS],
    }
    return truth, beta, errors


def next_values(betas: list[np.ndarray], last: np.ndarray, errors: np.ndarray) -> np.ndarray:
    """Solve the two equations of one period."""
    a = betas[0] @ np.r_[1, last] + errors[0]
    b = betas[1] @ np.r_[1, last, a] + errors[1]
    return np.array([a, b])


def true_responses(truths: list[dict], date: int) -> np.ndarray:
    """Follow a unit shock through its errors and the equations: (horizons, variables, shocks)."""
    slopes = [np.r_[0, truth["beta"][date, 1:]] for truth in truths]
    responses = np.zeros((HORIZONS[-1] + 1, 2, 2))
    for shock, truth in enumerate(truths):
        errors = signal.lfilter([1], np.r_[1, -truth["error_ar"]], np.eye(len(responses))[0])
        values = np.zeros(2)
        for horizon, error in enumerate(errors):
            values = next_values(slopes, values, error * np.eye(2)[shock])
            responses[horizon, :, shock] = values
    return responses[HORIZONS]


def build(data: pd.DataFrame) -> tvp.VAR:
    """Give the default VAR, with stated priors in the place of those scaled to the data."""
    model = tvp.VAR(NAMES, data, lags=1, spans={}, skip=SKIPPED)
    equations = []
    for equation, mean, sd in zip(model.equations.values(), MEANS, SDS, strict=True):
        priors = {
            "start": tvp.Prior("MvNormal", mu=mean, cov=np.diag(sd**2)),
            "sigma": tvp.Prior("LogNormal", mu=0, sigma=SIGMA_SD),
            "drift_sd": tvp.Prior("HalfNormal", sigma=DRIFT_SCALE),
        }
        usual = equation.definition
        options = {name: usual.keywords[name] for name in ("drift", "errors")}
        equations.append(tvp.Sarris(usual.design.formula, usual.design, priors=priors, **options))
    return model.with_equations(equations)


def calibrate(data_sets: int = DATA_SETS) -> Found:
    ranks = []
    covered = []
    claims = []
    for seed in range(data_sets):
        rng = np.random.default_rng(seed)
        truths, betas, errors = zip(*(draw_equation(rng, i) for i in range(2)), strict=True)
        y = np.zeros((PERIODS, 2))
        for t in range(1, PERIODS):
            y[t] = next_values([beta[t] for beta in betas], y[t - 1], np.array(errors)[:, t])
        if np.abs(y[:ROWS]).max() > 1e3:  # a choice by the data alone leaves the ranks uniform
            continue
        with warnings.catch_warnings():
            # One short chain may miss the usual ESS. Every fit counts regardless.
            warnings.filterwarnings("ignore", ".* may not have converged")
            model = build(pd.DataFrame(y[:ROWS], columns=NAMES))
            fit = model.fit(KEPT, chains=1, thin=8, cores=1, random_seed=seed, progressbar=False)
        rank = {}
        for (name, equation), truth in zip(fit.equations.items(), truths, strict=True):
            rank |= {f"{name}: {key}": x for key, x in rank_truth(equation, truth, rng).items()}
            claims += zip(1 - equation.structures()["constant"], truth["drift_sd"] > 0, strict=True)
        systems = fit._draws.at(np.subtract(DATES, 1))
        responses = systems.responses(systems.impact, HORIZONS[-1])[:, :, HORIZONS]
        below = responses < [true_responses(list(truths), date) for date in DATES]
        rank |= {f"response[{i}]": x for i, x in enumerate(below.sum(axis=0).ravel())}
        future = y[ROWS:][[0, -1]]
        draws = fit.sample_forecast(AHEAD).to_numpy()[0][:, [0, -1]]
        rank |= {f"forecast[{i}]": x for i, x in enumerate((draws < future).sum(axis=0).ravel())}
        ranks.append(rank)
        lower, upper = np.quantile(draws, [0.05, 0.95], axis=0, method="weibull")
        covered += list(((lower < future) & (future < upper)).T)
    return Found(pd.DataFrame(ranks), pd.DataFrame(covered, columns=[1, AHEAD]), claims)


if __name__ == "__main__":
    calibration = calibrate(*map(int, sys.argv[1:]))
    report({"VAR": calibration[:2]})
    report_claims(binned(calibration.claims, [0.2, 0.4, 0.6, 0.8]))
