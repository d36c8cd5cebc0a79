"""Residuals, PyMC's replicates and separation, for counts and binary outcomes."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import special

import tvpbayes as tvp
from tvpbayes.ops.base import INTERPRETED

pytestmark = pytest.mark.filterwarnings("ignore:The fit may not have converged")
SHORT = {"draws": 150, "chains": 2, "tune": 200, "random_seed": 1, "progressbar": False}


@pytest.mark.parametrize(("family", "step"), [("poisson", 0.15), ("binomial", 0.3)])
def test_residuals_of_the_true_model_are_white_and_of_size_one(family, step):
    rng = np.random.default_rng(0)
    residuals = []
    for _ in range(8):
        eta = step * rng.standard_normal(150).cumsum()
        y = rng.poisson(8 * np.exp(eta))
        if family == "binomial":
            y = rng.binomial(20, special.expit(eta))
        data = pd.DataFrame({"y": y, "n": 20})
        trials = "n" if family == "binomial" else None
        fit = tvp.Sarris("y ~ 1", data, family=family, trials=trials).fit(**SHORT)
        residuals.append(fit.residuals()["residual"])
    residuals = pd.concat(residuals, ignore_index=True)
    assert residuals.std() == pytest.approx(1, abs=0.06)
    assert abs(residuals.autocorr()) < 0.08


@pytest.mark.parametrize("errors", [None, tvp.Errors(), tvp.Errors(ar=1, outliers=True)])
def test_pymc_rebuilds_the_paths_and_the_predictor_of_a_fit(outcomes, errors):
    data = outcomes[:60].assign(poisson=outcomes["poisson"].where(outcomes.index != 7))
    level = tvp.OneOf(tvp.Constant(), tvp.RandomWalk()) + tvp.Trend(bends=True)
    drift = {"Intercept": level, "x": tvp.OneOf(tvp.MeanReverting(), tvp.Break())}
    model = tvp.Sarris("poisson ~ x", data, family="poisson", drift=drift, errors=errors)
    posterior = model.fit(**SHORT).idata["posterior"]
    graph = model.to_pymc()
    outputs = graph.replace_rvs_by_values([graph["beta"], graph["linear_predictor"]])
    rebuild = graph.compile_fn(
        outputs, on_unused_input="ignore", inputs=graph.value_vars, mode=INTERPRETED
    )
    for draw in (3, 77, 149):
        own = posterior.isel(chain=1, draw=draw)
        beta, eta = rebuild(unconstrained(graph, own))
        assert_allclose(beta, own["beta"], atol=2e-3)  # the graph's shocks have a jitter
        assert_allclose(eta, own["linear_predictor"], atol=0.01)
    assert float(posterior["shock"].std()) == pytest.approx(1, abs=0.1)


def unconstrained(graph, draw):
    point = {}
    for variable in graph.free_RVs:
        value = draw[variable.name].to_numpy()
        transform = graph.rvs_to_transforms[variable]
        if transform is not None:
            value = transform.forward(value, *variable.owner.inputs).eval(mode=INTERPRETED)
        point[graph.rvs_to_values[variable].name] = value
    return point


def test_pymcs_replicates_of_counts_follow_their_posterior(outcomes):
    model = tvp.Sarris("poisson ~ x", outcomes[:60], family="poisson")
    fit = model.fit(**SHORT)
    with model.to_pymc():
        drawn = pm.sample_posterior_predictive(
            fit.idata, random_seed=1, progressbar=False, compile_kwargs={"mode": INTERPRETED}
        )
    means = drawn["posterior_predictive"]["y"].mean(["chain", "draw"])
    assert_allclose(means, fit.fitted()["mean"], rtol=0.1, atol=0.3)


@pytest.fixture
def scores():
    rng = np.random.default_rng(1)
    x, z, noise = rng.standard_normal((3, 80))
    return pd.DataFrame({"x": x, "z": z, "grade": np.round(2 * x), "noisy": 1 * (x + noise > 0)})


def test_a_rule_that_never_errs_is_refused_by_name(scores):
    passes = scores.assign(y=1 * (scores["x"] + scores["z"] > 0.5))
    with pytest.raises(ValueError, match=r"x and z can separate .* in 80 of 80 rows"):
        tvp.search_model("y ~ x + z", passes, family="bernoulli")
    # At the boundary both outcomes occur.
    tied = scores.assign(y=np.where(scores["grade"] == 0, scores["noisy"], scores["grade"] > 0))
    sure = (scores["grade"] != 0).sum()
    with pytest.raises(ValueError, match=rf"grade can separate .* in {sure} of 80 rows"):
        tvp.search_model("y ~ grade", tied, family="bernoulli")


def test_separation_is_allowed_where_it_cannot_pass_for_drift(scores):
    data = scores.assign(y=1 * (scores["x"] > 0), rare=(scores.index < 9) & (scores["noisy"] == 1))
    wide = {"start": tvp.Prior("Normal", mu=0, sigma=30)}
    for formula, options in [
        ("noisy ~ x + rare", {}),
        ("y ~ x", {"constant": ["Intercept", "x"]}),
        ("y ~ x", {"priors": wide}),
    ]:
        assert tvp.search_model(formula, data, family="bernoulli", **options).formula == formula
