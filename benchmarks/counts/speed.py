"""Counts and binary outcomes beside plain PyMC on nutpie, and their cost in the rows."""

import time
import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import special

import tvpbayes as tvp
from benchmarks.counts.study import simulate
from benchmarks.timing import show
from tvpbayes.inference.diagnostics import ess_bulk

T, K = 200, 3
# The family, and the level of the linear predictor.
CASES = {
    "Poisson, mean 5": ("poisson", np.log(5)),
    "Bernoulli": ("bernoulli", 0.0),
    "Rare events, mean 0.1": ("poisson", np.log(0.1)),
    "Large counts, mean 10,000": ("poisson", np.log(1e4)),
}


def table(family: str, level: float, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(T), rng.standard_normal((T, K - 1))])
    steps = (0.1 if family == "bernoulli" else 0.03) * rng.standard_normal((T, K))
    eta = level + (X * (np.array([0, 0.3, -0.3]) + steps.cumsum(axis=0))).sum(axis=1)
    y = rng.binomial(1, special.expit(eta)) if family == "bernoulli" else rng.poisson(np.exp(eta))
    return pd.DataFrame({"y": y, "x1": X[:, 1], "x2": X[:, 2]})


def plain_pymc(data: pd.DataFrame, family: str):
    """`Sarris` with random walks, written by hand, with the paths as sums of standard shocks."""
    import pymc as pm

    x, y = data[["x1", "x2"]].to_numpy(), data["y"].to_numpy()
    X = np.column_stack([np.ones(len(x)), x])
    with pm.Model() as model:
        if family in ("bernoulli", "binomial"):
            ratio, standard = pm.HalfNormal("ratio", 2, shape=K), pm.Normal("z", 0, 2.5, shape=K)
            slopes = standard[1:] / x.std(axis=0)
            start = pm.math.concatenate([standard[:1] - slopes @ x.mean(axis=0), slopes])
        else:
            ratio = pm.HalfCauchy("ratio", 0.5, shape=K)
            start = pm.Flat("start", initval=np.array([np.log(y.mean()), 0, 0]), shape=K)
        sd = pm.Deterministic("drift_sd", ratio / np.sqrt(len(X) / 6 * np.mean(X**2, axis=0)))
        shocks = pm.Normal("shocks", shape=X.shape)
        beta = pm.Deterministic("beta", start + sd * shocks.cumsum(axis=0))
        eta = (X * beta).sum(axis=1)
        if family == "bernoulli":
            pm.Bernoulli("y", logit_p=eta, observed=y)
        elif family == "binomial":
            pm.Binomial("y", data["n"].to_numpy(), logit_p=eta, observed=y)
        elif family == "negativebinomial":
            alpha = pm.Deterministic("alpha", pm.HalfNormal("overdispersion", 1) ** -2)
            pm.NegativeBinomial("y", mu=pm.math.exp(eta), alpha=alpha, observed=y)
        else:
            pm.Poisson("y", pm.math.exp(eta), observed=y)
    return model


def _watched(posterior) -> np.ndarray:
    """The sizes, and the paths at every tenth date: (chain, draw, quantity)."""
    sd, beta = (np.asarray(posterior[name]) for name in ("drift_sd", "beta"))
    return np.concatenate([sd, beta[:, :, ::10].reshape(*sd.shape[:2], -1)], axis=-1)


def beside_nutpie() -> Iterator[list[object]]:
    import nutpie

    for name, (family, level) in CASES.items():
        data = table(family, level, 0)
        model = tvp.Sarris("y ~ x1 + x2", data, family=family, pivot="zero")
        model.fit(4, progressbar=False).coefficients()
        compiled = nutpie.compile_pymc_model(plain_pymc(data, family))
        start = time.process_time()
        fit = model.fit(random_seed=1, progressbar=False, cores=1)
        ours = _watched(fit.ensemble.run.sampled.assign(beta=fit.ensemble.paths()))
        middle = time.process_time()
        trace = nutpie.sample(compiled, draws=1000, chains=4, cores=1, seed=1, progress_bar=False)
        taken, theirs = (middle - start, time.process_time() - middle), _watched(trace.posterior)
        ess = [np.array([ess_bulk(x) for x in np.moveaxis(y, -1, 0)]) for y in (ours, theirs)]
        error = ours.std(axis=(0, 1)) * np.sqrt(1 / ess[0] + 1 / ess[1])
        gap = np.abs((ours - theirs).mean(axis=(0, 1)) / error).max()
        rates = [x.min() / seconds for x, seconds in zip(ess, taken, strict=True)]
        yield [name, gap, *taken, *rates, rates[0] / rates[1]]


def growth() -> Iterator[list[object]]:
    for kind, family in (
        ("Poisson", "poisson"),
        ("overdispersed", "poisson"),
        ("binary", "bernoulli"),
    ):
        for rows in (200, 2000, 20_000):
            data, start = simulate(kind, "constant", 0, rows)[0], time.process_time()
            fit = tvp.search(
                "y ~ x", data, family=family, draws=300, chains=2, tune=300, random_seed=1,
                progressbar=False, cores=1,
            )  # fmt: skip
            taken, eta = time.process_time() - start, fit.ensemble.draws.values["linear_predictor"]
            accepted = np.mean(eta[1:, 0] != eta[:-1, 0])
            yield [
                kind,
                rows,
                1e6 * taken / (1200 * rows),
                accepted,
                fit._parameter_table()["ess_bulk"].min(),
            ]


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    header = [
        "Largest gap (MC errors)",
        "Our CPU s",
        "Theirs",
        "Our ESS a second",
        "Theirs",
        "Ratio",
    ]
    show("Beside plain PyMC", ["Response", *header], beside_nutpie())
    header = ["Response", "Rows", "µs a row and sweep", "Sweeps accepted", "Least ESS of 600"]
    show("The search of y ~ x", header, growth())
