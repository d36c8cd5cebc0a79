"""What makes a sweep cheaper must leave the posterior as it is."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tvpbayes as tvp
from tests.dense_errors import posterior_of_structures
from tests.series.sweep.test_gibbs import QUIET, THREE, assert_same_mean, short_series
from tvpbayes.inference import gibbs
from tvpbayes.inference.runs import Run
from tvpbayes.series.sweep import chain, seasons
from tvpbayes.series.sweep.chain import SeriesChain
from tvpbayes.workflows.search_defaults import build_model

pytestmark = pytest.mark.filterwarnings("ignore:The fit may not have converged")
WALK = tvp.RandomWalk()


def quarters(count, seed=0):
    """A level and seasons that both drift, with a missing row."""
    rng = np.random.default_rng(seed)
    angles = np.pi / 2 * np.arange(count)
    sizes = 2 + 0.4 * rng.standard_normal((2, count)).cumsum(axis=1)
    y = sizes[0] * np.cos(angles) + sizes[1] + rng.standard_normal(count)
    y[5] = np.nan
    return pd.DataFrame({"y": y}, pd.period_range("2000Q1", periods=count, freq="Q"))


def held(model):
    posterior = model.definition.posterior
    return seasons.held_seasons(posterior.likelihood, posterior.space)


@pytest.mark.parametrize(
    "options",
    [
        {"drift": WALK},
        {"drift": {"seasonal()": WALK}, "errors": tvp.Errors(1)},
        {"drift": {"Intercept": WALK}},
        {"drift": WALK, "priors": {"drift_ratio": tvp.Prior("HalfStudentT", nu=9, sigma=0.3)}},
    ],
    ids=str,
)
def test_held_seasons_give_the_posterior_of_quadrature(options):
    model = tvp.Sarris("y ~ seasonal()", quarters(18), **options)
    assert len(held(model).columns) == 3
    found = model.fit(5000, method="gibbs", **QUIET).ensemble.run.sampled
    expected = model.fit(5000, method="exact", **QUIET).ensemble.run.sampled
    for name in expected:
        assert_same_mean(np.arcsinh(found[name]), np.arcsinh(expected[name]), name)


@pytest.mark.slow
def test_a_search_is_the_same_with_its_seasons_held_or_not(monkeypatch):
    model = build_model("y ~ seasonal()", quarters(32, 1))
    assert held(model).components
    found = model.fit(2500, thin=2, tune=400, **QUIET)
    monkeypatch.setattr(seasons, "_LEAST_CYCLES", np.inf)
    assert not held(model).components
    expected = model.fit(2500, thin=2, tune=400, **QUIET)

    assert 0.1 < expected.structures().loc["seasonal()", "random-walk"] < 0.9
    assert_allclose(found.structures(), expected.structures(), atol=0.04)
    for name in ("sigma", "drift_sd", "error_ar", "vol_sd", "nu"):
        pair = [np.arcsinh(fit.ensemble.run.sampled[name]) for fit in (found, expected)]
        assert_same_mean(*pair, name)


def test_threads_change_no_draw_of_a_longer_run_with_held_seasons(monkeypatch):
    monkeypatch.setattr(Run, "faults", lambda run: ["a fault"] * (run.statistics.thinning < 3))
    model = build_model("y ~ seasonal()", quarters(20))
    one, three = (model.fit(500, chains=3, cores=n, **QUIET).ensemble.run for n in (1, 3))
    assert one.sampled.equals(three.sampled)


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        (10, {}),
        (18, {"drift": tvp.MeanReverting()}),
        (18, {"priors": {"drift_ratio": tvp.Prior("Exponential", lam=1)}}),
        (18, {"priors": {"sigma": tvp.Prior("Exponential", lam=1)}}),
    ],
    ids=["few cycles", "not a walk", "not a half t", "sigma has a prior"],
)
def test_other_seasons_are_not_held(rows, options):
    assert not held(tvp.Sarris("y ~ seasonal()", quarters(rows), **options)).columns


def test_components_that_miss_turns_equal_dense_algebra(monkeypatch):
    def first_tuning(problem, usual=chain.first_tuning):
        tuning = usual(problem)
        tuning.effort[:2] = 0.2, 0.5
        return tuning

    monkeypatch.setattr(chain, "first_tuning", first_tuning)
    frame, formula, X = short_series()
    fit = tvp.Sarris(formula, frame, drift=THREE, pivot="zero").fit(5000, thin=4, **QUIET)
    labels = [x.label for x in THREE.structures]
    prior = np.outer([1, 0.5, 0.5], [1, 0.5, 0.5]) + np.diag([1, 0.5, 0.5])
    y = frame["y"].to_numpy()
    structures, dates = posterior_of_structures(y, X, [labels] * 2, prior, [np.eye(12)])
    assert_allclose(fit.structures()[labels], [x[:3] for x in structures], atol=0.012)
    assert_allclose(fit.breaks()["probability"], dates.T.ravel(), atol=0.008)


def test_the_component_that_mixes_fastest_loses_turns():
    frame, formula, _ = short_series()
    posterior = tvp.Sarris(formula, frame, drift=WALK).definition.posterior
    rng = np.random.default_rng(0)
    walker = posterior.kind.chains(posterior.likelihood, posterior.space).new_chain(0, rng, print)
    drawn = walker.new_record(1000)
    drawn.point[:, 0] = rng.standard_normal(20).repeat(50)
    drawn.point[:, 1] = rng.standard_normal(1000)
    walker.prepare_to_lengthen(drawn)
    assert_allclose(walker.tuning.effort[:2], [1, 0.2])


@pytest.mark.parametrize("family", ["poisson", "binomial"])
def test_rows_in_turn_give_the_posterior_of_rows_together(family, monkeypatch):
    rng = np.random.default_rng(3)
    x = rng.standard_normal(25)
    eta = 0.5 * x + 0.6 * rng.standard_normal(25) + 0.2 * rng.standard_normal(25).cumsum()
    y = rng.binomial(12, 1 / (1 + np.exp(-eta))) * np.where(np.arange(25) == 7, np.nan, 1)
    frame = pd.DataFrame({"y": y, "x": x, "n": 12})
    trials = "n" if family == "binomial" else None
    model = tvp.Sarris("y ~ x", frame, errors=tvp.Errors(1), family=family, trials=trials)
    tune = SeriesChain.tune

    def sampled(accepted):
        def tune_then_set(walker, *length):
            drawn = tune(walker, *length)
            walker.outcomes.accepted[:] = accepted
            return drawn

        monkeypatch.setattr(SeriesChain, "tune", tune_then_set)
        return model.fit(4000, thin=2, tune=400, **QUIET).ensemble.run.sampled

    found, expected = sampled(0.0), sampled(0.9)
    for name in expected:
        assert_same_mean(np.arcsinh(found[name]), np.arcsinh(expected[name]), name)
    assert_same_mean(found["linear_predictor"] ** 2, expected["linear_predictor"] ** 2)


def test_a_run_grows_by_at_most_half_from_two_sweeps_on():
    lengths = [1]
    while lengths[-1] < 32:
        lengths.append(gibbs._longer(lengths[-1]))
    assert lengths == [1, 2, 3, 4, 6, 8, 12, 16, 24, 32]
