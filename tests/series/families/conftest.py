import numpy as np
import pandas as pd
import pytest
from scipy import special


@pytest.fixture(scope="session")
def outcomes():
    """A response of each kind, whose slope jumps from 0 to 0.8 in row 60."""
    rng = np.random.default_rng(0)
    x, n = rng.standard_normal(124), rng.integers(5, 40, 124)
    eta = 0.8 * (np.arange(124) >= 60) * x
    return pd.DataFrame({
        "x": x,
        "n": n,
        "law": 1.0 * (np.arange(124) >= 100),
        "poisson": rng.poisson(6 * np.exp(eta)),
        "negativebinomial": rng.negative_binomial(5, 5 / (5 + 20 * np.exp(eta))),
        "bernoulli": rng.binomial(1, special.expit(3 * eta)),
        "binomial": rng.binomial(n, special.expit(eta)),
    })  # fmt: skip
