"""A dense example as a DataFrame, with the packaged model and its parameters."""

import numpy as np
import pandas as pd

import tvpbayes as tvp

NAMES = ["Intercept", "x1", "x2"]


def frame(dense, periods=slice(None), units=slice(None)):
    N, T, k = dense.X.shape
    unit, time = np.indices((N, T))
    columns = {"unit": unit, "year": 2000 + time, "y": dense.y}
    columns |= {NAMES[j]: dense.X[..., j] for j in range(1, k)}
    if dense.group is not None:
        columns["sector"] = np.array(list("abc"))[dense.group][unit]
    return pd.DataFrame({name: x[units, periods].ravel() for name, x in columns.items()})


def build(dense, data=None, **changes):
    options = {
        "varying": [NAMES[j] for j in dense.varying],
        "pivot": "zero",
        "time_effect": True,
        "correlated": True,
        "noise": "unit" if len(dense.noise_var) > 1 else "common",
        "norm": "latent" if dense.latent else "sample",
        "groups": None if dense.group is None else "sector",
    }
    if dense.start_cov is not None:
        start = tvp.Prior("MvNormal", mu=dense.start_mean, cov=dense.start_cov)
        options["priors"] = {"start": start}
    data = frame(dense) if data is None else data
    return tvp.Rosenberg("y ~ x1 + x2", data, unit="unit", time="year", **options | changes)


def parameters(dense):
    found = {"sigma": np.sqrt(dense.noise_var[0]), "time_sd": np.sqrt(dense.time_var)}
    if len(dense.noise_var) > 1:
        found |= {"sigma": 1.7, "noise_sd": np.sqrt(dense.noise_var)}
    for source in ("unit", "group", "common"):
        cov = getattr(dense, f"{source}_cov")
        if cov is not None and len(cov):
            sd = found[f"{source}_sd"] = np.sqrt(np.diag(cov))
            if len(cov) > 1:
                found[f"{source}_corr"] = (cov / np.outer(sd, sd))[np.triu_indices(len(cov), 1)]
    rates = {"phi": dense.phi, "group_phi": dense.group_phi}
    return found | {name: x for name, x in rates.items() if x is not None and len(x)}


def both(table, shape):
    """A table's means and variances, stacked."""
    return np.array([table["mean"], table["sd"] ** 2]).reshape(2, *shape)
