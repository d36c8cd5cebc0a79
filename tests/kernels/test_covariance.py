"""Which matrices count as covariances."""

import numpy as np
import pytest

from tvpbayes.kernels.covariance import is_covariance


def test_singular_matrices_pass_and_indefinite_ones_fail_in_any_units():
    rng = np.random.default_rng(0)
    for _ in range(500):
        size = rng.integers(3, 9)
        root = rng.normal(size=(size, rng.integers(1, size)))
        root[1] = root[0] + 10.0 ** rng.uniform(-9, 0) * root[1]  # hard on elimination
        root /= np.linalg.norm(root, axis=1, keepdims=True)
        null, units = np.linalg.svd(root)[0][:, -1], 10.0 ** rng.uniform(-8, 8, size)
        cov = root @ root.T * np.outer(units, units)
        assert is_covariance(cov) and is_covariance(cov.astype(np.float32).astype(float))
        assert not is_covariance(cov - 1e-4 * np.outer(null * units, null * units))


@pytest.mark.parametrize(
    ("cov", "valid"),
    [
        (np.zeros((0, 0)), True),
        ([[0, 0, 0], [0, 1, 1], [0, 1, 1]], True),
        ([[0, 1e-9], [1e-9, 1]], False),
        ([[1, 1e-9], [1e-9, 0]], False),
        ([[1, 0], [0, -1e-300]], False),
        ([[1, np.nan], [np.nan, 1]], False),
        ([[1, np.inf], [np.inf, 1]], False),
        ([[np.inf]], False),
    ],
)
def test_edges(cov, valid):
    assert is_covariance(np.array(cov, dtype=float)) == valid
