"""A panel's chains go on from those of an earlier fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tvpbayes as tvp
from tvpbayes.inference import gibbs, sampling
from tvpbayes.inference.chains import WarmStart
from tvpbayes.panel.sweep.chains import PanelChains

FIRMS = tvp.datasets.load("grunfeld")
pytestmark = pytest.mark.filterwarnings("ignore:.*may not have converged")


def model_of(rows):
    return tvp.search_model("log(invest) ~ log(value)", rows, unit="firm", time="year")


@pytest.fixture(scope="module")
def earlier():
    fit = model_of(FIRMS[FIRMS["year"] < 1954]).fit(300, chains=2, random_seed=0, progressbar=False)
    return WarmStart(fit.ensemble.posterior, fit.ensemble.draws)


def test_a_record_gives_back_the_draws_that_it_was_made_from(earlier):
    posterior = earlier.posterior
    chains = PanelChains(posterior.likelihood, posterior.space)
    again = chains.to_draws(chains.to_record(earlier), np.random.default_rng(0))
    assert_allclose(again.sigma, earlier.draws.sigma)
    for name in ("structure", "unit_sd", "common_sd", "noise_scale", "log_variance", "tail_scale"):
        assert_allclose(again.values[name], earlier.draws.values[name], atol=1e-12)
    assert_allclose(posterior.terms(again), posterior.terms(earlier.draws))


def test_resumed_chains_find_the_posterior_of_fresh_ones(earlier):
    posterior = model_of(FIRMS).definition.posterior
    settings = sampling.choose(posterior, 400, 2, "gibbs", {}, {})
    warm = gibbs.resume(posterior, settings, np.random.default_rng(1), earlier, lambda run: True)
    cold = sampling.sample(posterior, settings, np.random.default_rng(2))
    a, b = (run.columns(run.sampled, settings.total) for run in (warm, cold))
    # An even split about the other's median, within four Monte Carlo errors.
    error = np.sqrt(sum(0.25 / run.diagnostics["ess_bulk"].to_numpy() for run in (warm, cold)))
    middle = np.median(b, axis=0)
    assert (np.abs((a > middle).mean(axis=0) - (b > middle).mean(axis=0)) < 4 * error).all()


def test_another_unit_needs_a_fresh_start(earlier):
    posterior = model_of(FIRMS[FIRMS["firm"] != FIRMS["firm"][0]]).definition.posterior
    assert PanelChains(posterior.likelihood, posterior.space).to_record(earlier) is None
