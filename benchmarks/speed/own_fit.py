"""One whole fit by tvpbayes: `PERIODS K OUTPUT.npz [--no-paths] [--importance]`."""

import sys
import time

import numpy as np

import tvpbayes as tvp
from benchmarks.speed.series import random_walks
from tvpbayes.inference.nuts import bridge

periods, k, output = int(sys.argv[1]), int(sys.argv[2]), sys.argv[3]
frame, formula, _ = random_walks(periods, k)
model = tvp.Sarris(formula, frame, pivot="zero")  # as in the peer
method = "importance" if "--importance" in sys.argv else "nuts"
options = {"draws": 1000, "chains": 2, "method": method, "random_seed": 1, "progressbar": False}
fit = model.fit(**options)
times = {}


def timed(name, function):
    def call(*args, **options):
        start = time.perf_counter()
        result = function(*args, **options)
        times[name] = times.get(name, 0) + time.perf_counter() - start
        return result

    return call


if "--no-paths" in sys.argv:
    # "sampling" is what PyMC records for the peer: nutpie's run, with the reading of its trace.
    bridge.run = timed("sampling", bridge.run)
    fit = timed("fit", model.fit)(**options)
else:
    fit.coefficients()

posterior = fit.ensemble.run.sampled
np.savez(output, draws=np.dstack([posterior["sigma"], posterior["drift_sd"]]), **times)
