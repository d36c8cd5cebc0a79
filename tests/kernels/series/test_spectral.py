import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests import dense
from tests.examples import random_system
from tvpbayes.kernels.lanes import width_for
from tvpbayes.kernels.series import spectral
from tvpbayes.kernels.start import KINDS


def evaluate(kind, y, X, variances):
    return spectral.value_and_gradient(width_for(X.shape[1] + 1), KINDS[kind], y, X, variances)


@pytest.mark.parametrize("seed", range(24))
@pytest.mark.parametrize("kind", ["marginal", "profile"])
def test_likelihood_equals_dense_algebra(seed, kind):
    system = random_system(seed)
    system["flat_start"] = system["flat_start"][:, :0]
    seen, s = np.isfinite(system["y"]), len(system["shock"])
    transition = system["transition"] if system["transition"].size else np.eye(s)
    cov = spectral.drift_covariance(
        system["loading"], transition, system["shock"], system["initial"]
    )
    eigenvalues, rotation = spectral.diagonalize(system["noise"][seen], cov[np.ix_(seen, seen)])
    rotated = rotation @ system["y"][seen], rotation @ system["X"][seen]
    found = evaluate(kind, *rotated, 1 + eigenvalues)[0] - np.log(system["noise"][seen]).sum() / 2
    assert found == pytest.approx(dense.state_space(**system).log_likelihood(kind), abs=1e-8)


@pytest.mark.parametrize("kind", KINDS)
def test_gradient_equals_central_differences(kind):
    rng = np.random.default_rng(0)
    y, X, variances = rng.normal(size=20), rng.normal(size=(20, 3)), rng.uniform(0.5, 3, 20)
    _, d_y, d_variances = evaluate(kind, y, X, variances)
    by_y = dense.central_differences(lambda v: evaluate(kind, v, X, variances)[0], y)
    by_variances = dense.central_differences(lambda v: evaluate(kind, y, X, v)[0], variances)
    assert_allclose([d_y, d_variances], [by_y, by_variances], atol=1e-7)
    assert evaluate(kind, y, X, -variances)[0] == -np.inf


@pytest.mark.parametrize("periods", [1, 2, 7, 64])
def test_the_1973_transform_diagonalizes_a_drifting_intercept(periods):
    eigenvalues, rotation = spectral.diagonalize_intercept(np.eye(periods))
    left = np.arange(periods, 0, -1)
    assert_allclose(rotation @ rotation.T, np.eye(periods), atol=1e-12)
    cov = rotation.T @ np.diag(eigenvalues) @ rotation
    assert_allclose(cov, np.minimum.outer(left, left), atol=1e-9)
