from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import tvpbayes as tvp


@pytest.fixture(scope="session")
def backtest():
    """Seeded and quiet, in this process."""

    def run(models, start, **options):
        with ThreadPoolExecutor(1) as executor:
            defaults = {"executor": executor, "random_seed": 1, "progressbar": False}
            return tvp.backtest(models, start, **defaults | options)

    return run


@pytest.fixture
def rows():
    """Periods 1 to 60, with a slope that drifts."""
    rng = np.random.default_rng(0)
    x, noise, steps = rng.normal(size=(3, 60))
    y = 1 + (2 + 0.15 * steps.cumsum()) * x + noise
    kind = rng.choice(["b", "c"], 60)
    return pd.DataFrame({"t": np.arange(1, 61), "x": x, "y": y, "kind": kind})


@pytest.fixture
def panel():
    rng = np.random.default_rng(1)
    x, noise = rng.normal(size=(2, 4, 14))
    y = (1 + rng.normal(size=(4, 1))) * x + noise
    labels = {"firm": np.repeat(list("abcd"), 14), "t": np.tile(np.arange(1, 15), 4)}
    return pd.DataFrame({**labels, "x": x.ravel(), "y": y.ravel()})
