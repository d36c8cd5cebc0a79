"""The density of one row given the others, with its Student t scale integrated out.

Given that scale, an outlier looks ordinary; so without this, importance sampling could not take an
outlier out of the posterior.
"""

import math

import numpy as np

from tvpbayes.kernels.compiling import Array, kernel
from tvpbayes.kernels.lanes import LANES, small_exp

_MOST_NODES = 400


@kernel
def over_tails(scores: Array, size: Array, scale: Array, nu: Array, uniforms: Array) -> Array:
    """The log density; and the residual and variance at a scale drawn given the other rows.

    `scores` stacks `kalman.Scores` in the data's units, for the state that takes the error's
    innovation. That has the variance `size * scale`. All are (D, T) but `nu`, which is (D,).
    """
    out = np.full((3, *size.shape), np.nan)
    lam, prior, residual, variance, joint, without, mass, other = np.empty((8, _MOST_NODES))
    for d in range(len(nu)):
        # The trapezoid rule on the log scale, where the prior has about this sd.
        spread = math.sqrt(2 / nu[d])
        ready = 0
        step = 0.7 * spread
        lowest = -math.log1p(5 * spread + 6 * spread * spread)
        for t in range(size.shape[1]):
            u = scores[0, d, t]
            D = scores[1, d, t]
            r = scores[2, d, t]
            N = scores[3, d, t]
            c = scores[4, d, t]
            own = size[d, t]
            now = scale[d, t]
            if not (D > 0.0 and N > 0.0):
                continue
            needed = math.log1p(r * r / (N * N * own * nu[d])) + spread * (4 + 9 * spread)
            count = min(int((needed - lowest) / step + LANES - 1) // LANES * LANES, _MOST_NODES)
            while ready < count:
                lam[ready] = math.exp(lowest + ready * step)
                prior[ready] = -0.5 * nu[d] * (lowest + ready * step + 1 / lam[ready])
                ready += 1
            # Each density is a factor, in `mass` or `other`, times an exponential.
            for i in range(count):
                change = own * (lam[i] - now)
                shrink = 1 / max(1 + change * N, 1e-15)
                information = max(D - change * shrink * c * c, 1e-15 * D)
                variance[i] = 1 / information
                residual[i] = (u - change * shrink * c * r) * variance[i]
                joint[i] = prior[i] + 0.5 * change * shrink * r * r
                without[i] = joint[i] + 0.5 * residual[i] * residual[i] * information
                mass[i], other[i] = math.sqrt(shrink), math.sqrt(shrink * variance[i])
            peak = other_peak = -np.inf
            for i in range(count):
                peak = max(peak, joint[i])
                other_peak = max(other_peak, without[i])
            for i in range(count):
                mass[i] *= small_exp(joint[i] - peak)
                other[i] *= small_exp(without[i] - other_peak)
            whole = rest = 0.0
            for i in range(count):
                whole = whole + mass[i]
                rest = rest + other[i]
            i = 0
            left = uniforms[d, t] * rest - other[0]
            while i + 1 < count and left > 0.0:
                i, left = i + 1, left - other[i + 1]
            out[0, d, t] = peak - other_peak + math.log(whole / rest / math.sqrt(2 * math.pi))
            out[1, d, t], out[2, d, t] = residual[i], variance[i]
    return out
