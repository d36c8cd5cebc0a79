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
    "own priors": lambda: tvp.Sarris(FORMULA, FRAME, priors=PRIORS),
    "prior on the base": lambda: tvp.Sarris(FORMULA, FRAME, priors=BASE_PRIOR),
    "stock-watson": lambda: tvp.StockWatson(FORMULA, FRAME, ar=2),
    "panel": lambda: build(example(grouped=True, proper=True)),
}
QUIET = {"progressbar": False, "compile_kwargs": {"mode": INTERPRETED}}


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
            idata, var_names=["y", *derived], random_seed=0, **QUIET
        )["posterior_predictive"]
        density = pm.compute_log_likelihood(idata, extend_inferencedata=False, **QUIET)["y"]
        beta = tvp.distributions.draw_paths(idata, random_seed=0)
    for name in derived:
        assert_allclose(drawn[name], posterior[name], rtol=1e-9)
    assert np.isfinite(drawn["y"]).all()
    last = {name: posterior[name].to_numpy()[-1, -1] for name in names}
    assert density[-1, -1].sum() == pytest.approx(fit.model.log_likelihood(last), abs=1e-7)
    assert beta.dims == posterior["beta"].dims and beta.shape == posterior["beta"].shape


@pytest.mark.parametrize("name", MODELS)
def test_every_kind_of_model(name):
    check(scattered(MODELS[name]()))


@pytest.mark.parametrize("name", ["exact", "panel"])
def test_a_fit_from_format_1(name):
    check(tvp.load(Path(__file__).parent / "saved" / "1" / f"{name}.nc"))
