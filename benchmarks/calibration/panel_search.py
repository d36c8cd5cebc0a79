"""Simulation-based calibration of the search of a panel, with every kind of error.

Run `python -m benchmarks.calibration.panel_search [DATA_SETS]`. The data come from the model's
equations and its default priors. The fixed effects, the slope's level and sigma are held, since
their values change no rank or probability.
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import signal

import tvpbayes as tvp
from benchmarks.calibration.ranks import KEPT, binned, report, report_claims
from benchmarks.calibration.search import RADIUS, Found
from benchmarks.search.simulated import autoregression

N, T, AHEAD, DATA_SETS = 6, 12, 2, 200
ABSENT = [1, 1, 1, 2, 3], [0, 1, 2, 5, T - 1]  # a late entry, a gap and an early exit


def simulate(rng: np.random.Generator) -> tuple[pd.DataFrame, dict, int]:
    periods, seen = T + AHEAD, np.arange(T + AHEAD) < np.full((N, 1), T)
    seen[ABSENT] = False
    x = rng.standard_normal((N, periods)) + 3 * rng.standard_normal((N, 1))
    z = x - (x * seen).sum(axis=1, keepdims=True) / seen.sum(axis=1, keepdims=True)
    spread, kind = z[seen].std(), rng.choice(4, p=[1 / 2, 1 / 6, 1 / 6, 1 / 6])
    unit, level, common, effect = np.abs(rng.standard_cauchy(4))
    truth = {
        "phi": (phi := rng.uniform(0.5, 1)),
        "unit_sd": (unit_sd := unit / spread * np.sqrt(1 - phi**2) * (kind % 2)),
        "common_sd": (steps := np.array([level, common / spread * (kind > 1)]) * np.sqrt(6 / T)),
        "time_sd": effect,
        "error_ar": (ar := RADIUS * rng.uniform(-1, 1)),
        "hetero": (hetero := 0.5 * abs(rng.standard_normal())),
        "vol_sd": (vol_sd := abs(rng.standard_normal())),
        "vol_persistence": (lasting := rng.beta(9, 1.5)),
        "nu": (nu := 2 + rng.gamma(2, 10)),
        "noise_spread": (tau := abs(rng.standard_normal())),
    }
    h = vol_sd * np.sqrt(1 - lasting**2) * autoregression(rng, lasting, periods)
    scales, lam = np.exp(tau * rng.standard_normal(N)), nu / rng.chisquare(nu, (N, periods))
    shocks = np.sqrt(np.exp(h) * lam * (1 + (hetero * z / spread) ** 2))
    shocks = shocks * rng.standard_normal((N, periods))
    before = ar * rng.standard_normal((N, 1)) / np.sqrt(1 - ar**2)
    errors = scales[:, None] * signal.lfilter([1], [1, -ar], shocks, zi=before)[0]
    walks = steps[:, None] * rng.standard_normal((2, periods)).cumsum(axis=1)
    slope = 1 + walks[1] + unit_sd * np.array([autoregression(rng, phi, periods) for _ in range(N)])
    levels = np.arange(N)[:, None] + walks[0]
    y = levels + slope * z + effect * rng.standard_normal(periods) + errors
    y[ABSENT] = np.nan
    beta = np.dstack([levels - slope * (x - z), slope])[:, :T]
    truth |= {"sigma": 1.0, "noise_scale": scales[:2], "log_variance": h[[0, 6, T - 1]]}
    truth |= {"tail_scale": lam[[0, 2, 5], [0, 5, T - 1]], "beta": beta[[0, 1, 3], [0, 6, T - 1]]}
    columns = dict(zip(("unit", "t"), np.indices(x.shape), strict=True)) | {"x": x, "y": y}
    return pd.DataFrame({name: own.ravel() for name, own in columns.items()}), truth, kind


def calibrate(data_sets: int = DATA_SETS) -> Found:
    ranks, covered, claims = [], [], []
    places = {"noise_scale": np.s_[:, :2], "log_variance": np.s_[:, [0, 6, T - 1]]}
    places["tail_scale"] = np.s_[:, [0, 2, 5], [0, 5, T - 1]]
    places["beta"] = np.s_[:, [0, 1, 3], [0, 6, T - 1]]
    for seed in range(data_sets):
        data, truth, kind = simulate(rng := np.random.default_rng([7, seed]))
        future = data[data["t"] == T + AHEAD - 1]
        with warnings.catch_warnings():
            # One short chain may miss the usual ESS. Every fit counts regardless.
            warnings.filterwarnings("ignore", "The fit may not have converged")
            fit = tvp.search(
                "y ~ x", data[data["t"] < T], unit="unit", time="t", draws=KEPT, chains=1, thin=20,
                random_seed=seed, progressbar=False,
            )  # fmt: skip
        sampled, found = (
            fit.ensemble.run.sampled.assign(beta=fit.ensemble.paths()).isel(chain=0),
            {},
        )
        for key, value in truth.items():
            draws = sampled[key].to_numpy()[places.get(key, ...)]
            # The size of what is switched off ties.
            rank = rng.integers((draws < value).sum(axis=0), (draws <= value).sum(axis=0) + 1)
            found |= {f"{key}[{i}]": r for i, r in enumerate(np.ravel(rank))}
        ranks.append(found)
        ahead = data[data["t"] >= T]
        rows = fit.forecast(ahead).iloc[AHEAD - 1], fit.forecast(ahead, aggregate=True).iloc[-1]
        outcomes = future["y"].iloc[0], future["y"].sum()
        covered.append([x["lower"] < y < x["upper"] for x, y in zip(rows, outcomes, strict=True)])
        claims += [(claimed, at == kind) for at, claimed in enumerate(fit.structures().loc["x"])]
    return Found(pd.DataFrame(ranks), pd.DataFrame(covered, columns=["a unit", "the sum"]), claims)


if __name__ == "__main__":
    found = calibrate(*map(int, sys.argv[1:]))
    report({"panel search": found[:2]})
    report_claims(binned(found.claims, [0.2, 0.4, 0.6, 0.8]))
