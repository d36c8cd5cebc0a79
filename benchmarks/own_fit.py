"""One whole fit by tvpbayes: `PERIODS K OUTPUT.npz [--no-paths]`."""

import sys
import time

import numpy as np

import tvpbayes as tvp
from benchmarks.series import random_walks

periods, k, output = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
frame, formula, _ = random_walks(periods, k)
model = tvp.Sarris(formula, frame)
fit = model.fit(1000, chains=2, random_seed=1, progressbar=False)
sampling = np.nan
if "--no-paths" in sys.argv:  # a second fit compiles nothing, so all of it counts as sampling
    start = time.perf_counter()
    fit = model.fit(1000, chains=2, random_seed=1, progressbar=False)
    sampling = time.perf_counter() - start
else:
    fit.coefficients()

posterior = fit._datasets["posterior"]
np.savez(output, draws=np.dstack([posterior["sigma"], posterior["drift_sd"]]), sampling=sampling)
