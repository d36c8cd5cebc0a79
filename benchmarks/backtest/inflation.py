"""One-step log scores for US inflation, beside shrinkTVP's.

    python -m benchmarks.backtest.inflation usmacro_update.csv [MODEL ...]

The file has the columns quarter, inf, une and tbi of the data set `usmacro.update` in the R package
bvarsv. The peer needs `Rscript` with shrinkTVP, and is skipped without it.
"""

import shutil
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
from scipy import special, stats

import tvpbayes as tvp
from benchmarks.timing import show
from tvpbayes.results.scores import diebold_mariano

FORMULA, START, WINDOW = "inf ~ lag(inf) + lag(une) + lag(tbi)", "1980Q1", 40
# The peer's default is 10,000 sweeps, but here it is fitted 142 times.
SWEEPS, DISCARDED = 1600, 0.375
PEERS = {"shrinkTVP": False, "shrinkTVP-sv": True}


def our_scores(data, name):
    if name == "search":
        model = tvp.search_model(FORMULA, data, time="quarter")
    else:
        drift = tvp.RandomWalk() if "walk" in name else tvp.Constant()
        errors = tvp.Errors(volatility=name.endswith("-sv"))
        pivot = "mean" if name.startswith("centred") else "zero"
        model = tvp.Sarris(FORMULA, data, time="quarter", drift=drift, errors=errors, pivot=pivot)
    window = WINDOW if name == "rolling" else None
    with ThreadPoolExecutor(1) as executor, warnings.catch_warnings(action="always"):
        result = tvp.backtest(
            {name: model}, START, window=window, executor=executor, random_seed=1, progressbar=False
        )
    assert not result.failures
    return result.forecasts["log_score"].to_numpy()


def peer_scores(data, volatile):
    lags = data[["inf", "une", "tbi"]].shift().add_suffix("_lag")
    rows = pd.concat([data["inf"].rename("y"), lags], axis=1)[1:]
    first = int((data["quarter"][1:] < START).sum())
    y, X = rows["y"].to_numpy(), np.column_stack([np.ones(len(rows)), lags[1:]])
    with tempfile.TemporaryDirectory() as folder:
        rows.to_csv(table := Path(folder, "rows.csv"), index=False)
        script = Path(__file__).with_name("peer.R")
        options = first, str(volatile).upper(), SWEEPS, DISCARDED
        subprocess.run(["Rscript", script, table, folder, *map(str, options)], check=True)
        scores = []
        for n in range(first, len(y)):
            width = 2 * X.shape[1] + (3 + n if volatile else 1)
            draws = np.fromfile(Path(folder, str(n))).reshape(-1, width)
            scores.append(filtered_score(y[: n + 1], X[: n + 1], draws, volatile))
    return np.array(scores)


def filtered_score(y, X, draws, volatile):
    """log p(the last y | the others), by a Kalman filter for each of the peer's draws.

    Its coefficients are a level plus a size times a standard random walk, which starts N(0, 1).
    """
    k = X.shape[1]
    level, size, rest = np.split(draws, [k, 2 * k], axis=1)
    noise = np.broadcast_to(rest[:, 3:] if volatile else rest, (len(draws), len(y) - 1))
    step = size[:, :, None] ** 2 * np.eye(k)
    mean, cov = level, step
    for t, x in enumerate(X):
        cov = cov + step
        error, spread = y[t] - mean @ x, cov @ x
        if t < len(y) - 1:
            gain = spread / (spread @ x + noise[:, t])[:, None]
            mean, cov = mean + gain * error[:, None], cov - gain[:, :, None] * spread[:, None]
    nodes, weights = np.polynomial.hermite_e.hermegauss(21)
    coming = noise[:, -1] * np.ones((len(nodes), 1))
    if volatile:
        centre, persistence, variance = rest[:, :3].T
        expected = centre + persistence * (np.log(coming) - centre)
        coming = np.exp(expected + np.sqrt(variance) * nodes[:, None])
    each = stats.norm.logpdf(error, scale=np.sqrt(spread @ x + coming))
    return special.logsumexp(each, b=weights[:, None] / weights.sum() / len(draws))


def has_peer():
    load = ["Rscript", "-e", "library(shrinkTVP)"]
    return shutil.which("Rscript") and not subprocess.run(load, capture_output=True).returncode


def rows(data, names):
    rolling = our_scores(data, "rolling")
    for name in names:
        if name in PEERS and not has_peer():
            print(f"Skipped {name}: R or shrinkTVP is not installed.", file=sys.stderr)
            continue
        scores = peer_scores(data, PEERS[name]) if name in PEERS else our_scores(data, name)
        test = diebold_mariano(scores - rolling, 1)
        yield name, len(scores), f"{scores.sum():.1f}", f"{scores[-20:].sum():.1f}", f"{test:.2g}"


if __name__ == "__main__":
    ours = "constant", "rolling", "random-walk", "random-walk-sv", "centred-walk-sv", "search"
    show(
        "One-step log scores",
        ["Model", "Quarters", "Sum", "Sum over the last 20", "p-value against rolling"],
        rows(pd.read_csv(sys.argv[1]), sys.argv[2:] or [*ours, *PEERS]),
    )
