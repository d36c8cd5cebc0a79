"""The compiled likelihoods as PyTensor expressions, for use in any `pm.Model`.

Each has an exact gradient and a Numba implementation. An impossible parameter gives `-inf`.
"""

from tvpbayes.ops.kalman import kalman_log_likelihood, stationary_cov
from tvpbayes.ops.panel import panel_log_likelihood
from tvpbayes.ops.spectral import spectral_log_likelihood

__all__ = [
    "kalman_log_likelihood",
    "panel_log_likelihood",
    "spectral_log_likelihood",
    "stationary_cov",
]
