"""The density of one row given the others, with its Student t scale integrated out.

Given that scale, an outlier looks ordinary; so without this, importance sampling could not take an
outlier out of the posterior.
"""

import math

import numpy as np

from tvpbayes.kernels.compiling import Array, kernel

_MOST_NODES = 400


@kernel
def over_tails(scores: Array, size: Array, scale: Array, nu: Array, uniforms: Array) -> Array:
    """The log density; and the residual and variance at a scale drawn given the other rows.

    `scores` stacks `kalman.Scores` in the data's units, for the state that takes the error's
    innovation. That has the variance `size * scale`. All are (D, T) but `nu`, which is (D,).
    """
    out = np.full((3, *size.shape), np.nan)
    joint, without, residual, variance = np.empty((4, _MOST_NODES))
    for d in range(len(nu)):
        # The trapezoid rule on the log scale, where the prior has about this sd.
        spread = math.sqrt(2 / nu[d])
        step, lowest = 0.7 * spread, -math.log1p(5 * spread + 6 * spread**2)
        for t in range(size.shape[1]):
            u, D, r = scores[0, d, t], scores[1, d, t], scores[2, d, t]
            N, c = scores[3, d, t], scores[4, d, t]
            if not (D > 0.0 and N > 0.0):
                continue
            needed = math.log1p((r / N) ** 2 / (size[d, t] * nu[d]))
            count = min(int((needed + 4 * spread + 9 * spread**2 - lowest) / step), _MOST_NODES)
            for i in range(count):
                x = lowest + i * step
                lam = math.exp(x)
                change = size[d, t] * (lam - scale[d, t])
                growth = max(1 + change * N, 1e-15)
                gain = change / growth
                variance[i] = 1 / max(D - gain * c * c, 1e-15 * D)
                residual[i] = (u - gain * c * r) * variance[i]
                joint[i] = 0.5 * (gain * r * r - math.log(growth) - nu[d] * (x + 1 / lam))
                row = math.log(2 * math.pi * variance[i]) + residual[i] ** 2 / variance[i]
                without[i] = joint[i] + 0.5 * row
            peak, other_peak = joint[:count].max(), without[:count].max()
            mass = other_mass = 0.0
            for i in range(count):
                mass += math.exp(joint[i] - peak)
                other_mass += math.exp(without[i] - other_peak)
                without[i] = other_mass
            i = 0
            while i + 1 < count and without[i] < uniforms[d, t] * other_mass:
                i += 1
            out[0, d, t] = peak - other_peak + math.log(mass / other_mass)
            out[1, d, t], out[2, d, t] = residual[i], variance[i]
    return out
