import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def series():
    rng = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "year": np.arange(1980, 2020),
            "y": 10 + rng.normal(size=40),
            "x": rng.normal(size=40),
            "z": rng.uniform(1, 2, size=40),
            "g": np.tile(["a", "b", "c", "b"], 10),
        }
    )


@pytest.fixture
def panel():
    rng = np.random.default_rng(1)
    return pd.DataFrame(
        {
            "firm": np.repeat(["a", "b", "c"], 10),
            "year": np.tile(np.arange(2000, 2010), 3),
            "y": 10 + rng.normal(size=30),
            "x": rng.normal(size=30),
            "sector": np.repeat(["oil", "oil", "steel"], 10),
        }
    )
