import numpy as np
import pandas as pd
import pytest

import tvpbayes as tvp
from tests.var.dense import NAMES, SHORT, simulated, unconverged


@pytest.fixture(scope="session")
def data():
    return simulated(0, 120)


@pytest.fixture(scope="session")
def plain():
    """A fit that least squares should match, and statsmodels' own."""
    from statsmodels.tsa.api import VAR

    table = simulated(1, 1000)
    model = tvp.VAR(NAMES, table, drift=tvp.Constant(), errors=tvp.Errors(), tightness=100)
    return model.fit(500, random_seed=1, progressbar=False), VAR(table.to_numpy()).fit(2)


@pytest.fixture(scope="session")
def drifting():
    """A default model with an exog, of data in which a level walks and a shock calms."""
    rng, table = np.random.default_rng(2), simulated(2, 90)
    table["b"] += np.linspace(0, 12, len(table))
    table["oil"] = rng.normal(size=len(table))
    table["a"] += 2 * table["oil"]
    table.index = pd.period_range("1990Q1", periods=len(table), freq="Q", name="quarter")
    with unconverged():
        return tvp.VAR(NAMES, table.reset_index(), time="quarter", lags=1, exog="oil").fit(**SHORT)
