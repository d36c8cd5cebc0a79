import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tvpbayes as tvp
from tests import dense
from tests.examples import drifting_frame
from tvpbayes.ops.base import INTERPRETED

FRAME, FORMULA, X = drifting_frame(0, periods=40)
MODELS = {
    "adaptive": lambda: tvp.AdaptiveRegression(FORMULA, FRAME),
    "cooley-prescott": lambda: tvp.CooleyPrescott(FORMULA, FRAME),
    "constant": lambda: tvp.Sarris(FORMULA, FRAME, drift=tvp.Constant()),
    "walks": lambda: tvp.Sarris(FORMULA, FRAME),
    "theta": lambda: tvp.Sarris(FORMULA, FRAME, shock_cov=[[1, 1], [1, 1]]),
    "arima": lambda: tvp.Sarris(FORMULA, FRAME, drift={"x1": tvp.ARIMA(2, 2, 1)}),
    "diffuse": lambda: tvp.Sarris(FORMULA, FRAME, drift=tvp.SmoothTrend(), start="diffuse"),
    "markov": lambda: tvp.Sarris(
        FORMULA, FRAME, drift=tvp.Markov(0.9 * np.eye(2)), start="diffuse"
    ),
    "own priors": lambda: tvp.Sarris(
        FORMULA,
        FRAME,
        priors={
            "sigma": tvp.Prior("Gamma", alpha=2, beta=2),
            "drift_sd": tvp.Prior("Normal", sigma=0.3),
        },
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_the_pymc_model_has_the_likelihood_and_its_gradient(name):
    model, rng = MODELS[name](), np.random.default_rng(0)
    built = model.to_pymc()
    names = ["sigma", *(p.name for p in model._posterior.space.parameters)]
    values = built.replace_rvs_by_values([built[name] for name in names])
    options = {"inputs": built.value_vars, "mode": INTERPRETED, "on_unused_input": "ignore"}
    evaluate = built.compile_fn([built.observedlogp, *values], **options)
    point = {
        v.name: rng.normal(scale=0.5, size=built.eval_rv_shapes()[v.name]) for v in built.value_vars
    }
    found, *params = evaluate(point)
    assert found == pytest.approx(
        model.log_likelihood(dict(zip(names, params, strict=True))), abs=1e-8
    )

    density = built.compile_fn(built.logp(), **options)
    expected = [
        dense.central_differences(
            lambda moved, key=key: density(point | {key: moved}), value
        ).ravel()
        for key, value in point.items()
    ]
    assert_allclose(
        built.compile_fn(built.dlogp(), **options)(point), np.hstack(expected), atol=1e-5
    )


@pytest.mark.parametrize("name", ["cooley-prescott", pytest.param("walks", marks=pytest.mark.slow)])
def test_plain_pm_sample_gives_the_exact_posterior(name):
    model = MODELS[name]()
    with model.to_pymc():  # a fall back to object mode warns, and warnings are errors here
        idata = pm.sample(
            1000, chains=2, cores=1, random_seed=1, progressbar=False, target_accept=0.9
        )
    exact = model.fit(5000, random_seed=1).idata["posterior"]
    for variable in ("sigma", "gamma" if name == "cooley-prescott" else "drift_sd"):
        found, expected = idata["posterior"][variable], exact[variable]
        gap = found.mean(["chain", "draw"]) - expected.mean(["chain", "draw"])
        assert np.all(abs(gap) < 0.15 * expected.std(["chain", "draw"]))


@pytest.mark.parametrize("engine", ["kalman", "spectral"])
def test_prior_draws_hold_the_stated_start_and_sigma(engine):
    priors = {"theta": tvp.Prior("Uniform", lower=0.0999, upper=0.1001)}
    model = tvp.Sarris(FORMULA, FRAME, shock_cov=[1, 2], priors=priors)
    with model.to_pymc(start={"Intercept": 50, "x1": -5}, sigma=2, engine=engine):
        drawn = pm.sample_prior_predictive(2000, random_seed=1)
    assert np.all(drawn["prior"]["sigma"] == 2)
    seen = FRAME["y"].notna().to_numpy()
    y = drawn["prior_predictive"]["y"].to_numpy()[0]
    cov = 4 * (np.eye(40) + 0.1 * dense.arima_cov(40, 1) * (X @ np.diag([1, 2]) @ X.T))
    root = np.linalg.cholesky(cov[np.ix_(seen, seen)])
    white = np.linalg.solve(root, (y - X[seen] @ [50, -5]).T)
    assert stats.kstest(white.ravel(), "norm").pvalue > 0.001
    assert_allclose(np.cov(white), np.eye(seen.sum()), atol=0.12)


def test_cooley_prescott_draws_leave_from_the_start_on_the_spectral_engine():
    with MODELS["adaptive"]().to_pymc(start=0, sigma=1, engine="spectral"):
        y = pm.sample_prior_predictive(1000, random_seed=1)["prior_predictive"]["y"]
    assert_allclose(y.var(["chain", "draw"]), 0.5 + 0.5 * (y["time"] + 1), rtol=0.25)


def test_posterior_predictive_draws_from_a_fit():
    model = MODELS["walks"]()
    with model.to_pymc():
        idata = pm.sample(
            50,
            tune=50,
            chains=1,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
        y = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
    y = y["posterior_predictive"]["y"]
    assert y.dims == ("chain", "draw", "time")
    assert list(y["time"]) == list(FRAME.dropna().index)
    assert np.isfinite(y).all()
