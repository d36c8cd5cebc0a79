"""Seeded random problems."""

import numpy as np
import pandas as pd

OKUN = "unemp_change ~ gdp_growth"


def covariance(rng, size, rank=None):
    root = rng.normal(size=(size, size if rank is None else rank))
    return root @ root.T / size


def random_system(seed):
    """The arguments of `dense.state_space`: any transition, gaps, singular covariances."""
    rng = np.random.default_rng(seed)
    T, k, s = rng.integers(18, 40), rng.integers(1, 5), rng.integers(1, 7)
    walks = seed % 3 == 0
    X = rng.normal(size=(T, k))
    loading = X if walks and seed % 2 else rng.normal(size=(T, s))
    s = loading.shape[1]
    transition = rng.normal(size=(s, s))
    transition *= rng.uniform(0.6, 1.05) / np.abs(np.linalg.eigvals(transition)).max()
    y = 3 * rng.normal(size=T)
    y[rng.random(T) < 0.15] = np.nan
    return {
        "y": y,
        "X": X,
        "loading": loading,
        "flat_start": rng.normal(size=(s, 0 if walks else rng.integers(min(s, 2) + 1))),
        "noise": rng.uniform(0.3, 2, T),
        "transition": np.zeros((0, 0)) if walks else transition,
        "shock": covariance(rng, s, rng.integers(1, s + 1)),
        "initial": covariance(rng, s, rng.integers(s + 1)),
    }


def drifting_frame(seed, periods=30, k=2, gaps=True, drift=0.3):
    """A table with `y`, `x1`, ..., its formula, and its regressors with the intercept."""
    rng = np.random.default_rng(seed)
    X = np.column_stack([np.ones(periods), rng.normal(size=(periods, k - 1))])
    y = (X * (1 + drift * rng.normal(size=X.shape).cumsum(axis=0))).sum(axis=1)
    y += rng.normal(size=periods)
    if gaps:
        y[rng.choice(periods, periods // 8, replace=False)] = np.nan
    columns = {f"x{j}": X[:, j] for j in range(1, k)}
    return pd.DataFrame({"y": y, **columns}), " + ".join(["y ~ 1", *columns]), X
