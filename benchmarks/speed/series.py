"""The simulated series that the speed benchmarks share."""

import numpy as np
import pandas as pd


def random_walks(periods: int, k: int, seed: int = 0) -> tuple[pd.DataFrame, str, np.ndarray]:
    """A table, its formula and its regressors. Noise has sd 1, and coefficient steps 0.1."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(periods), rng.normal(size=(periods, k - 1))])
    y = (X * 0.1 * rng.normal(size=X.shape).cumsum(axis=0)).sum(axis=1) + rng.normal(size=periods)
    columns = {f"x{j}": X[:, j] for j in range(1, k)}
    return pd.DataFrame({"y": y, **columns}), " + ".join(["y ~ 1", *columns]), X
