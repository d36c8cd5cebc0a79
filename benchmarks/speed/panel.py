"""The speed of Rosenberg's panel at T = 60 and k = 3.

Run `python -m benchmarks.speed.panel [PART ...]`. The parts are scaling, likelihood and sampling.
The last takes several minutes.
"""

import sys
import time
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import tvpbayes as tvp
from benchmarks.timing import peak_gigabytes, seconds, show
from tests.dense_panel import Dense, stacked_filter

PERIODS = 60
TRUTH = {
    "sigma": 1.0,
    "phi": np.array([0.9, 0.8, 0.7]),
    "unit_sd": np.array([0.3, 0.2, 0.2]),
    "common_sd": np.array([0.1, 0.05, 0.05]),
}


def simulated(units: int, shared: bool = False) -> tuple[Any, np.ndarray, np.ndarray]:
    """A model of simulated data, with its y and X."""
    rng = np.random.default_rng(units)
    X = rng.normal(size=(1 if shared else units, PERIODS, 3)).repeat(units if shared else 1, axis=0)
    X[..., 0] = 1
    unit, period = np.indices((units, PERIODS))
    columns = {"unit": unit, "t": period, "x1": X[..., 1], "x2": X[..., 2]}
    data = pd.DataFrame({name: x.ravel() for name, x in columns.items()})

    def model(data: pd.DataFrame) -> Any:
        return tvp.Rosenberg("y ~ x1 + x2", data, unit="unit", time="t", pivot="zero")

    blank = model(data.assign(y=rng.normal(size=len(data))))
    data = blank.simulate(TRUTH, start=[1, 1, -1], random_seed=1)[0]
    return model(data), data["y"].to_numpy().reshape(units, PERIODS), X


def value_and_gradient(y: np.ndarray, X: np.ndarray) -> Any:
    """A call of the compiled Op."""
    import pytensor
    import pytensor.tensor as pt

    point = pt.vector(shape=(10,))
    value = tvp.ops.panel_log_likelihood(
        y, X, noise_var=point[0] ** 2, phi=point[1:4], unit_cov=point[4:7] ** 2,
        common_cov=point[7:] ** 2,
    )  # fmt: skip
    function = pytensor.function([point], [value, pt.grad(value, point)], mode="NUMBA")
    at = np.hstack(list(TRUTH.values()))
    return lambda: function(at)


def scaling() -> None:
    def rows() -> Iterator[list[Any]]:
        for name, shared in (("their own", False), ("shared", True)):
            calls = (value_and_gradient(*simulated(units, shared)[1:]) for units in (400, 4000))
            small, large = seconds(*calls)
            yield [name, 1e3 * small, 1e3 * large, large / small, peak_gigabytes()]

    header = ["Units' regressors", "N = 400, ms", "N = 4000, ms", "Ratio", "Process peak, GB"]
    show("Panel: value and gradient", header, rows())


def likelihood() -> None:
    model, y, X = simulated(400)
    covs = (np.diag(TRUTH[name] ** 2) for name in ("unit_sd", "common_sd"))
    dense, found = Dense(y, X, [0, 1, 2], np.ones(1), TRUTH["phi"], *covs), {}
    ours, peer = seconds(
        lambda: found.update(ours=model.log_likelihood(TRUTH)),
        lambda: found.update(peer=stacked_filter(dense)[0]),
        rounds=2,
        least=0.3,
    )
    header = ["Linear engine, ms", "Stacked filter in NumPy, ms", "Ratio", "Difference in value"]
    row = [1e3 * ours, 1e3 * peer, peer / ours, abs(found["ours"] - found["peer"])]
    show("Panel: the likelihood at N = 400", header, [row])


def plain_pymc(y: np.ndarray, X: np.ndarray) -> Any:
    """The same posterior with every shift a parameter, non-centred and without a scan."""
    import pymc as pm
    import pytensor.tensor as pt

    N, T, k = X.shape
    typical, lag = np.sqrt((X**2).mean(axis=(0, 1))), np.subtract.outer(np.arange(T), np.arange(T))
    with pm.Model() as model:
        sigma = pm.Deterministic("sigma", pt.exp(pm.Flat("log_sigma")))
        phi = pm.Uniform("phi", shape=k)
        dispersion = sigma * pm.HalfCauchy("unit_ratio", 1, shape=k) / typical
        unit_sd = pm.Deterministic("unit_sd", dispersion * pt.sqrt(1 - phi**2))
        step = sigma * pm.HalfCauchy("common_ratio", 1, shape=k) / (typical * np.sqrt(T / 6))
        common_sd = pm.Deterministic("common_sd", step)
        start, mean = pm.Flat("start", shape=k), 0
        for j in range(k):
            size = pt.where(np.arange(T) == 0, dispersion[j], unit_sd[j])
            own = pm.Normal(f"own_{j}", shape=(N, T)) * size
            common = pm.Normal(f"common_{j}", shape=T) * (np.arange(T) > 0) * common_sd[j]
            decay = (phi[j] ** np.arange(T))[np.abs(lag)] * (lag >= 0)
            norm = start[j] + pt.cumsum(common + own.mean(axis=0))
            mean += X[..., j] * (norm + (own - own.mean(axis=0)) @ decay.T)
        pm.Normal("y", mean, sigma, observed=y)
    return model


def sampling(draws: int = 1000, chains: int = 2) -> None:
    """Compiling is left out of both. Our time includes drawing the paths."""
    import arviz
    import nutpie

    model, y, X = simulated(100)

    def ours(draws: int, **options: Any) -> Any:
        fit = model.fit(draws, chains=chains, random_seed=1, progressbar=False, **options)
        fit.population()
        return fit._parameter_table()[["ess_bulk", "r_hat"]].to_numpy().T

    compiled = nutpie.compile_pymc_model(plain_pymc(y, X), var_names=list(TRUTH))

    def peer(draws: int, **options: Any) -> Any:
        trace = nutpie.sample(
            compiled, draws=draws, chains=chains, seed=1, progress_bar=False, **options
        )
        checks = (check(trace, var_names=list(TRUTH)) for check in (arviz.ess, arviz.rhat))
        return [np.hstack([found[name] for name in TRUTH]) for found in checks]

    rows = []
    for name, run in (("tvpbayes", ours), ("Plain PyMC with nutpie, sampling the paths", peer)):
        with warnings.catch_warnings(action="ignore"):
            run(10, tune=10, maxdepth=2)
            start, busy = time.perf_counter(), time.process_time()
            ess, r_hat = run(draws)
        taken = time.perf_counter() - start, time.process_time() - busy
        rows.append([name, *taken, ess.min(), f"{r_hat.max():.3f}", ess.min() / taken[0]])
    header = ["", "Seconds", "CPU seconds", "Least ESS", "Worst R-hat", "ESS a second", "Ratio"]
    title = f"Panel: a fit at N = 100, {chains} chains of {draws} draws"
    show(title, header, [[*row, row[-1] / rows[-1][-1]] for row in rows])


if __name__ == "__main__":
    parts = {part.__name__: part for part in (scaling, likelihood, sampling)}
    for part in sys.argv[1:] or parts:
        parts[part]()
