"""The diagnostics, on draws whose answers are known."""

import numpy as np
import pytest
from scipy import signal, special

from tvpbayes.inference.diagnostics import ess_bulk, ess_tail, r_hat, smooth_weights


def diagnose(values):
    return ess_bulk(values), ess_tail(values), r_hat(values)


@pytest.mark.parametrize("rho", [0.0, 0.5, 0.9])
def test_the_ess_of_an_autoregression(rho):
    values = signal.lfilter([1], [1, -rho], np.random.default_rng(1).normal(size=(4, 10_000)))
    bulk, tail, r_hat = diagnose(values)
    assert bulk == pytest.approx(values.size * (1 - rho) / (1 + rho), rel=0.1)
    assert tail > 0.9 * bulk and r_hat < 1.01


def test_chains_that_disagree_and_chains_that_say_nothing():
    values = np.random.default_rng(2).normal(size=(2, 500))
    assert diagnose(values + np.array([[0], [1]]))[2] > 1.1
    assert np.isnan(diagnose(values[:1])[2]) and np.isnan(diagnose(values[:, :3])).all()
    assert diagnose(np.ones((2, 50)))[0] == 100


@pytest.mark.parametrize("shape", [0.2, 0.5, 0.9])
def test_the_shape_of_pareto_weights(shape):
    logs = shape * np.random.default_rng(3).standard_exponential(100_000)
    smoothed, found = smooth_weights(logs)
    assert found == pytest.approx(shape, abs=0.1)
    assert special.logsumexp(smoothed) == pytest.approx(0)
    assert np.corrcoef(logs, smoothed)[0, 1] > 0.999


def test_weights_with_no_tail():
    assert smooth_weights(np.r_[0.0, np.full(999, -np.inf)])[1] == np.inf
    assert smooth_weights(np.zeros(100))[1] == 0
