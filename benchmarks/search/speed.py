"""Effective draws a CPU second beside shrinkTVP, and the cost of long series.

Run `python -m benchmarks.search.speed [USMACRO_CSV]`.
"""

import multiprocessing
import sys
import time
import warnings
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor

import arviz as az
import numpy as np
import pandas as pd
import xarray as xr

import tvpbayes as tvp
from benchmarks.search import peer
from benchmarks.search.simulated import Cell, autoregression, simulate
from benchmarks.timing import peak_gigabytes, show

QUIET = {"progressbar": False, "cores": 1}
CHAINS = 4


def worst_ess(*parts: np.ndarray) -> float:
    """The least bulk ESS in arrays of (chain, draw, ...), apart from what never changes."""
    values = np.concatenate([np.reshape(x, (*x.shape[:2], -1)) for x in parts], axis=2, dtype=float)
    values = values[..., np.ptp(values, axis=(0, 1)) > 0]
    return float(az.ess(xr.Dataset({"x": (("chain", "draw", "i"), values)}))["x"].min())


def own_efficiency(table: pd.DataFrame, seed: int) -> tuple[float, float]:
    """The worst ESS, and the CPU seconds from the table to draws of the paths."""
    formula = f"{table.columns[0]} ~ {' + '.join(table.columns[1:])}"
    either, errors = tvp.OneOf(tvp.Constant(), tvp.RandomWalk()), tvp.Errors(volatility=True)
    start = time.process_time()
    model = tvp.Sarris(formula, table, drift=either, errors=errors, pivot="zero")
    fit = model.fit(chains=CHAINS, random_seed=seed, **QUIET)
    beta = fit.ensemble.paths().to_numpy()
    seconds = time.process_time() - start
    drawn = {name: x.to_numpy() for name, x in fit.ensemble.run.sampled.items()}
    variance = drawn["sigma"][..., None] ** 2 * np.exp(drawn["log_variance"])
    names = "sigma", "drift_sd", "vol_sd", "vol_persistence", "structure"
    return worst_ess(beta[:, :, ::10], variance[..., ::10], *map(drawn.get, names)), seconds


def peer_efficiency(table: pd.DataFrame, seed: int) -> tuple[float, float]:
    seconds, beta, variance, parameters = map(
        np.array, zip(*peer.chains([table] * CHAINS, seed), strict=True)
    )
    return worst_ess(beta[:, :, ::10], variance[..., ::10], parameters), float(seconds.sum())


def usmacro(path: str) -> pd.DataFrame:
    """Inflation, and the last quarter's inflation, unemployment and interest rate."""
    table = pd.read_csv(path)[["inf", "une", "tbi"]]
    return table[["inf"]].join(table.shift().add_suffix("_lag"))[1:]


def efficiency(tables: dict[str, pd.DataFrame], seeds: int = 2) -> Iterator[list[object]]:
    for name, table in tables.items():
        for seed in range(seeds):
            (ess, taken), (other_ess, other) = (
                own_efficiency(table, seed),
                peer_efficiency(table, seed),
            )
            ours, theirs = ess / taken, other_ess / other
            yield [name, seed, ess, taken, ours, other_ess, other, theirs, ours / theirs]


def sweeps(sizes: tuple[int, ...] = (200, 2000, 20_000)) -> Iterator[list[object]]:
    """The time of a sweep is the difference between two runs, so that setting up is left out."""
    for periods in sizes:
        formula, data, _ = simulate(Cell("break"), 0, periods)
        count, taken = 4_000_000 // periods // 10, []
        for thin in (1, 1 + count // 10):
            start = time.process_time()
            tvp.search(
                formula, data, draws=10, chains=1, tune=100, thin=thin, random_seed=1, **QUIET
            )
            taken.append(time.process_time() - start)
        each = (taken[1] - taken[0]) / count
        yield [f"{periods:,}", 1e3 * each, 1e6 * each / periods]


def daily_returns(days: int = 5000) -> pd.DataFrame:
    """A stock on four factors. Its first beta walks, and every fortieth day is a holiday."""
    rng = np.random.default_rng(0)
    scale = 0.01 * np.exp(0.15 * autoregression(rng, 0.98, days) / 2)
    *factors, noise = scale * rng.standard_t(6, (5, days))
    beta = [1 + 0.01 * rng.standard_normal(days).cumsum(), 0.5, -0.3, 0.0]
    stock = sum(b * x for b, x in zip(beta, factors, strict=True)) + noise
    stock[rng.random(days) < 0.02] = 0.0  # days without a trade
    table = pd.DataFrame(np.transpose([stock, *factors]), columns=["r", "f1", "f2", "f3", "f4"])
    table[::40] = 0.0
    return table.assign(day=pd.bdate_range("2005-01-03", periods=days))


def long_search() -> list[object]:
    warnings.filterwarnings("ignore", "The draws of beta")
    table, start = daily_returns(), time.process_time()
    fit = tvp.search("r ~ f1 + f2 + f3 + f4", table, time="day", random_seed=1, **QUIET)
    fitted = time.process_time()
    print(f"\n{fit}\n\n{fit.structures().round(2)}", flush=True)
    fit.coefficients()
    thinning = fit.ensemble.run.statistics.attrs["thinning"]
    return [
        (table["r"] == 0).sum(),
        thinning,
        fitted - start,
        time.process_time() - fitted,
        peak_gigabytes(),
    ]


def main(path: str | None = None) -> None:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        row = pool.submit(long_search).result()
    header = ["Zero returns", "Sweeps a draw", "search (CPU s)", "Printing and paths (CPU s)"]
    show("5,000 daily returns on 4 regressors", [*header, "Peak GB"], [row])

    tables = {"T=200, k=2": simulate(Cell("walk", "volatility"), 0).data}
    own_efficiency(tables["T=200, k=2"], 0)  # compiles
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The fit may not have converged")
        next(sweeps())
        show("One sweep, k=2", ["T", "ms", "µs a row"], sweeps())
    if not peer.available():
        print(f"\n{peer.MISSING}")
        return
    tables |= {"usmacro": usmacro(path)} if path else {}
    sides = [f"{x}: {y}" for x in ("tvpbayes", "shrinkTVP") for y in ("ESS", "s", "ESS/s")]
    show("Worst ESS a CPU second", ["Data", "Seed", *sides, "Ratio"], efficiency(tables))


if __name__ == "__main__":
    main(*sys.argv[1:])
