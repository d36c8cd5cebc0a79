"""One whole fit by pymc-extras, in its own environment: `PERIODS K OUTPUT.npz [--no-paths]`."""

import sys

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc_extras.statespace import structural

from benchmarks.speed.series import random_walks

periods, k, output = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
frame, _, X = random_walks(periods, k)
parts = structural.Regression("walk", [f"x{j}" for j in range(k)], innovations=True)
space = (parts + structural.MeasurementError("noise")).build(verbose=False)

with pm.Model(coords=space.coords) as model:
    pm.Data("data_walk", X)
    # Our priors. A wide start stands in for the flat one, and a wide log-normal for 1 / sigma.
    pm.Deterministic("beta_walk", pt.zeros(k))
    pm.Deterministic("P0", 1e6 * pt.eye(k))
    sigma = pm.LogNormal("sigma_noise", 0, 10, initval=1.0)
    ratio = pm.HalfCauchy("drift_ratio", 1, shape=k)
    pm.Deterministic("sigma_beta_walk", sigma * ratio / np.sqrt(periods / 6 * (X**2).mean(axis=0)))
    space.build_statespace_graph(frame[["y"]])
    idata = pm.sample(
        1000, chains=2, cores=2, nuts_sampler="nutpie", random_seed=1, progressbar=False
    )

if "--no-paths" not in sys.argv:
    space.sample_conditional_posterior(idata, random_seed=1, progressbar=False)

posterior = idata["posterior"]
draws = np.dstack([posterior["sigma_noise"], posterior["sigma_beta_walk"]])
np.savez(output, draws=draws, sampling=posterior.attrs["sampling_time"])
