"""Small covariance matrices, which may be singular."""

import math

import numpy as np

from tvpbayes.kernels.compiling import Array, kernel

# How far below zero an eigenvalue of the correlations may lie. Single precision needs this much.
_ROUNDING = 1e-5


@kernel
def square_root(cov: Array) -> Array:
    """A lower triangular L with `L L' = cov`, which may be singular."""
    size = len(cov)
    root = np.zeros((size, size))
    for j in range(size):
        for i in range(j, size):
            rest = cov[i, j]
            for c in range(j):
                rest -= root[i, c] * root[j, c]
            if i > j:
                root[i, j] = rest / root[j, j]
            elif rest <= 1e-13 * cov[j, j]:
                break
            else:
                root[j, j] = math.sqrt(rest)
    return root


@kernel
def is_covariance(cov: Array) -> bool:
    """Whether the symmetric part of `cov` is finite and positive semidefinite, in any units."""
    size = len(cov)
    diagonal = True
    for i in range(size):
        if not 0.0 <= cov[i, i] < np.inf:
            return False
        for j in range(i):
            diagonal &= cov[i, j] + cov[j, i] == 0.0
    if diagonal:
        return True
    # Elimination is unstable on a singular matrix, and the larger diagonal makes it a regular one.
    rest = np.empty((size, size))
    for i in range(size):
        for j in range(i):
            rest[i, j] = 0.5 * (cov[i, j] + cov[j, i])
        rest[i, i] = (1 + _ROUNDING) * cov[i, i]
    for j in range(size):
        if not rest[j, j] >= 0.0:
            return False
        for i in range(j + 1, size):
            if rest[i, j] != 0.0:  # beside a variance of zero, this leaves -inf further down
                factor = rest[i, j] / rest[j, j]
                for c in range(j + 1, i + 1):
                    rest[i, c] -= factor * rest[c, j]
    return True
