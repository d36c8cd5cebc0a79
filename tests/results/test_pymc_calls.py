"""PyMC's own functions, given `fit.idata` and `model.to_pymc()`, use the posterior's draws."""

from pathlib import Path

import numpy as np
import pymc as pm
import pytest
from numpy.testing import assert_allclose

import tvpbayes as tvp
from tests.dense_panel import example
from tests.examples import drifting_frame
from tests.panels import build
from tvpbayes import compat
from tvpbayes.inference.runs import Run, Settings
from tvpbayes.ops.base import INTERPRETED
from tvpbayes.results.fit import Sampled

pytestmark = pytest.mark.filterwarnings("ignore:The fit may not have converged")

FRAME, FORMULA, _ = drifting_frame(0, periods=40)
PRIORS = {"sigma": tvp.Prior("Gamma", alpha=2, beta=2), "drift_sd": tvp.Prior("Normal", sigma=0.3)}
BASE_PRIOR = {"drift_ratio": tvp.Prior("Normal", mu=1, sigma=2)}
MODELS = {
    "spectral": lambda: tvp.CooleyPrescott(FORMULA, FRAME),
    "constant": lambda: tvp.Sarris(FORMULA, FRAME, drift=tvp.Constant()),
    "theta": lambda: tvp.Sarris(FORMULA, FRAME, shock_cov=[[1, 1], [1, 1]]),
    "arima": lambda: tvp.Sarris(FORMULA, FRAME, drift={"x1": tvp.ARIMA(2, 1, 2)}),
    "no level": lambda: tvp.Sarris(
        FORMULA, FRAME, drift=tvp.Markov(0.9 * np.eye(2)), start="diffuse"
    ),
    "own priors": lambda: tvp.Sarris(FORMULA, FRAME, priors=PRIORS),
    "prior on the base": lambda: tvp.Sarris(FORMULA, FRAME, priors=BASE_PRIOR),
    "stock-watson": lambda: tvp.StockWatson(FORMULA, FRAME, ar=2),
    "panel": lambda: build(example(grouped=True, proper=True)),
}


def quiet():
    return {"progressbar": False, "compile_kwargs": {"mode": INTERPRETED}}  # PyMC 5 alters this


def scattered(model):
    """A fit whose few draws lie anywhere, which is quicker than sampling and no easier."""
    posterior, rng = model.definition.posterior, np.random.default_rng(0)
    found = posterior.space.decode(rng.normal(size=(4, posterior.space.size)))[0]
    run = Run.of(posterior.space, posterior.complete(found, 4, rng), 2, None)
    return Sampled(model, posterior, run, Settings(2, 2, "exact"), 0).announced()


def check(fit):
    idata, model = fit.idata, fit.model.to_pymc()
    posterior = compat.group(idata, "posterior")
    names = [p.name for p in fit.model.definition.posterior.space.reported]
    derived = [variable.name for variable in model.deterministics]
    assert {variable.name for variable in model.free_RVs} <= set(posterior)
    with model:
        drawn = pm.sample_posterior_predictive(
            idata, var_names=["y", *derived], random_seed=0, **quiet()
        )["posterior_predictive"]
        density = pm.compute_log_likelihood(idata, extend_inferencedata=False, **quiet())["y"]
        repeated = posterior.drop_vars("beta").isel(chain=[-1], draw=[-1] * 200)
        beta = tvp.distributions.draw_paths({"posterior": repeated}, random_seed=0)
    for name in derived:
        assert_allclose(drawn[name], posterior[name], rtol=1e-9)
    assert np.isfinite(drawn["y"]).all()
    last = {name: posterior[name].to_numpy()[-1, -1] for name in names}
    assert density[-1, -1].sum() == pytest.approx(fit.model.log_likelihood(last), abs=1e-7)
    assert beta.dims == posterior["beta"].dims
    assert all(beta[dim].equals(posterior[dim]) for dim in beta.dims[2:])
    smoothed = fit.model.fit_ml(fixed=last).coefficients()
    errors = (beta.to_numpy().reshape(200, -1) - smoothed["mean"].values) / smoothed["sd"].values
    assert np.abs(errors.mean(axis=0)).max() < 0.3
    assert np.abs(errors.std(axis=0) - 1).max() < 0.25


@pytest.mark.parametrize("name", MODELS)
def test_every_kind_of_model(name):
    check(scattered(MODELS[name]()))


@pytest.mark.parametrize("name", ["exact", "panel"])
def test_a_fit_from_format_1(name):
    check(tvp.load(Path(__file__).parent / "saved" / "1" / f"{name}.nc"))


def test_paths_are_refused_for_other_draws_or_an_altered_model():
    model = MODELS["spectral"]()
    idata = scattered(model).idata
    with pytest.raises(ValueError, match="no draws of drift_ratio"):
        tvp.distributions.draw_paths(idata, model=tvp.Sarris(FORMULA, FRAME).to_pymc())
    with pytest.raises(ValueError, match="no observed Kalman"):
        tvp.distributions.draw_paths(idata, model=pm.do(model.to_pymc(), {"gamma": 0.5}))
