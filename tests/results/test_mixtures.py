import numpy as np
import pytest
from scipy import stats

from tvpbayes.results.mixtures import Mixture


@pytest.mark.parametrize("shape", [(), (0, 2), (3,), (7, 130, 3)])
def test_every_cell_of_a_summary_is_its_own_mixtures(shape):
    rng = np.random.default_rng(0)
    means, sds = rng.normal(size=(100, *shape)), rng.gamma(2, size=(100, *shape))
    weights = rng.dirichlet(np.ones(100))
    if len(shape) == 3:  # which takes three batches
        means[:, 4, 100] = np.nan
    found, known = Mixture(means, sds, weights).summary(0.8), ~np.isnan(means[0])

    assert [np.shape(part) for part in found] == [shape] * 4
    mean = np.tensordot(weights, means, 1)
    np.testing.assert_allclose(found.mean, mean)
    np.testing.assert_allclose(found.sd**2, np.tensordot(weights, means**2 + sds**2, 1) - mean**2)
    for limit, level in ((found.lower, 0.1), (found.upper, 0.9)):
        below = np.tensordot(weights, stats.norm.cdf(limit, means, sds), 1)
        np.testing.assert_allclose(below, np.where(known, level, np.nan), atol=1e-6)
