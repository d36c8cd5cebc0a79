"""Small covariance matrices, which may be singular."""

import math

import numpy as np

from tvpbayes.kernels.compiling import Array, inner, kernel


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


@inner
def is_covariance(cov: Array) -> bool:
    """Whether `cov` is symmetric and positive semidefinite, up to rounding."""
    root = square_root(cov)
    for i in range(len(cov)):
        for j in range(len(cov)):
            rest = cov[i, j]
            for c in range(len(cov)):
                rest -= root[i, c] * root[j, c]
            if not rest * rest <= 1e-10 * cov[i, i] * cov[j, j]:
                return False
    return True
