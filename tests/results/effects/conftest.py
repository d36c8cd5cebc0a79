import numpy as np
import pandas as pd
import pytest

import tvpbayes as tvp
from tests import dense

STEPS, SIGMA = np.array([0.1, 0.02, 0.08]), 0.7


@pytest.fixture(scope="session")
def rows():
    """Periods 1 to 60 of a dynamic regression, with a law from period 41."""
    rng = np.random.default_rng(0)
    (x, z, y), law = rng.normal(size=(3, 60)), 1 * (np.arange(60) >= 40)
    y = 5 + 0.7 * y + np.linspace(1, 2, 60) * x - 2 * law
    for t in range(1, 60):
        y[t] += 0.5 * y[t - 1]
    kind = rng.choice(["a", "b", "c"], 60)
    return pd.DataFrame({"t": np.arange(1, 61), "x": x, "z": z, "law": law, "kind": kind, "y": y})


@pytest.fixture(scope="session")
def constant(rows):
    """Fits constant coefficients by maximum likelihood."""

    def fit(formula, data=rows, **options):
        return tvp.Sarris(formula, data, drift=tvp.Constant(), **{"time": "t"} | options).fit_ml()

    return fit


@pytest.fixture(scope="session")
def drifting(rows):
    model = tvp.Sarris("y ~ lag(y) + x", rows, time="t", pivot="mean")
    return model.fit_ml(fixed={"drift_sd": STEPS, "sigma": SIGMA})


@pytest.fixture(scope="session")
def dense_paths(rows):
    """Draws of the paths of `drifting` by dense algebra, in the formula's own terms."""
    X = np.column_stack([np.ones(60), rows["y"].shift(fill_value=0), rows["x"]])
    cov = dense.independent([step**2 * dense.arima_cov(60, 1) for step in STEPS])
    pivot = np.kron(np.eye(60), np.vstack([np.r_[1, -X[1:, 1:].mean(axis=0)], np.eye(3)[1:]]))
    y, levels = rows["y"].to_numpy(), dense.levels(60, 3)
    mean, cov = dense.Dense(y, X, levels, pivot @ cov @ pivot.T, SIGMA**2).hiding([0]).paths()
    draws = np.random.default_rng(1).multivariate_normal(mean.ravel(), cov, 20_000, method="eigh")
    return draws.reshape(-1, 60, 3)


@pytest.fixture(scope="session")
def assert_like():
    """A centre and 90% limits lie where they should among `draws`, to four standard errors."""

    def check(found, draws):
        for value, level in zip(np.asarray(found).T, (0.5, 0.05, 0.95), strict=True):
            error = np.sqrt(level * (1 - level) * (1 / 4000 + 1 / len(draws)))
            np.testing.assert_allclose(np.mean(draws < value, axis=0), level, atol=4 * error)

    return check
