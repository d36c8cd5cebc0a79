"""Our diagnostics against ArviZ's."""

import arviz as az
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import signal, special

from tvpbayes.inference.diagnostics import diagnose, smooth_weights


@pytest.mark.parametrize("shape", [(4, 1000), (2, 101), (1, 300), (3, 9), (2, 4)])
@pytest.mark.parametrize("rho", [-0.6, 0.0, 0.9, 0.999])
@pytest.mark.parametrize("change", [np.exp, np.round, lambda x: 1.0 * (x > 0)])
def test_ess_and_r_hat(shape, rho, change):
    values = change(signal.lfilter([1], [1, -rho], np.random.default_rng(1).normal(size=shape)))
    draws = xr.Dataset({"x": (("chain", "draw"), values)})
    with np.errstate(all="ignore"):
        expected = [
            az.ess(draws, method="bulk")["x"],
            az.ess(draws, method="tail", prob=(0.05, 0.95))["x"],
            az.rhat(draws)["x"] if shape[0] > 1 else np.nan,
        ]
    assert_allclose(diagnose(values), np.array(expected), rtol=1e-8)


@pytest.mark.parametrize("count", [100, 3600])  # ArviZ's versions round 3 sqrt(n) differently
@pytest.mark.parametrize("spread", [0.1, 1, 4])
def test_pareto_smoothing(count, spread):
    logs = spread * np.random.default_rng(2).normal(size=count)
    if hasattr(az, "psislw"):
        expected, shape = az.psislw(logs.copy())
    else:
        from arviz_stats.base import array_stats

        expected, shape = array_stats.psislw(-logs, r_eff=1.0)
    found = smooth_weights(logs)
    assert_allclose(found[0], special.log_softmax(expected), atol=1e-8)
    assert found[1] == pytest.approx(float(shape), abs=1e-8)


def test_one_weight_that_holds_everything_fails():
    assert smooth_weights(np.r_[0.0, np.full(999, -np.inf)])[1] == np.inf
