import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tvpbayes as tvp
from benchmarks.calibration import stock_watson as stock_watson_calibration
from benchmarks.calibration.ranks import uniformity
from tests.papers.stock_watson import dense
from tvpbayes.ops.base import INTERPRETED

POINTS = [np.array([0.2, -1.5, 0.8, -0.3]), np.array([1.1, 0.4, -0.6, 1.0])]


def named(point):
    return {"sigma_log__": point[0], "drift_ratio_log__": point[1], "ar_pacf_interval__": point[2:]}


def test_density_and_gradient_equal_dense_algebra():
    data = dense.example(50, missing=(0, 20))
    y, X = dense.arrays(data)
    model = tvp.StockWatson("y ~ x + z", data, ar=2).to_pymc()
    assert {"sigma", "lam", "ar", "y"} <= set(model.named_vars)

    def expected(point):
        sigma, lam, pacf = (
            np.exp(point[0]),
            np.exp(point[1]) * np.sqrt(6 * 46),
            np.tanh(point[2:] / 2),
        )
        V = dense.covariance(y, X, sigma, lam, [pacf[0] * (1 - pacf[1]), pacf[1]])
        prior = stats.halfcauchy.logpdf(lam, scale=np.sqrt(6 * 46)) + np.log(lam)
        return dense.log_likelihood(y, X, V) + prior + np.log((1 - pacf**2) / 4).sum()

    density, gradient = model.compile_logp(mode=INTERPRETED), model.compile_dlogp(mode=INTERPRETED)
    for point in POINTS:
        assert density(named(point)) == pytest.approx(expected(point), abs=1e-8)
        slopes = [(expected(point + h) - expected(point - h)) / 2e-5 for h in 1e-5 * np.eye(4)]
        assert_allclose(gradient(named(point)), slopes, rtol=1e-5, atol=1e-6)


def test_plain_pymc_page_has_the_packaged_density(macro):
    page = runpy.run_path(Path(__file__).parents[3] / "models" / "stock_watson_1998.py")["model"]
    packaged = tvp.StockWatson("gdp_growth ~ 1", macro, time="quarter", ar=2).to_pymc()
    first, second = (model.compile_logp(mode=INTERPRETED) for model in (page, packaged))
    for point in POINTS:
        assert first(named(point)) == pytest.approx(second(named(point)), abs=1e-8)


@pytest.mark.slow
def test_nuts_agrees_with_quadrature():
    model = tvp.StockWatson("y ~ x + z", dense.example(), ar=1)
    exact = model.fit(random_seed=1).summary()
    nuts = model.fit(method="nuts", random_seed=1, progressbar=False).summary()
    assert_allclose((nuts["mean"] - exact["mean"]) / exact["sd"], 0, atol=0.12)


@pytest.mark.slow
@pytest.mark.parametrize("order", [0, 1, 2])
@pytest.mark.parametrize("case", ["no drift", "random walk", "nearly exact"])
def test_extreme_data_sample_cleanly(case, order):
    noise, x = np.random.default_rng(0).standard_normal((2, 150))
    y = {"no drift": noise, "random walk": noise.cumsum(), "nearly exact": 1e-9 * noise}[case] + x
    model = tvp.StockWatson("y ~ x", pd.DataFrame({"y": y, "x": x}), ar=order)
    fit = model.fit(random_seed=1, progressbar=False)
    assert fit.summary()["r_hat"].max() < 1.01
    assert fit.method == "exact" or not fit.idata["sample_stats"]["diverging"].any()
    assert np.isfinite(fit.idata["posterior"]["beta"]).all()


@pytest.mark.slow
@pytest.mark.parametrize("order", [0, 2])
def test_calibration(order):
    ranks, covered = stock_watson_calibration.calibrate(order)
    assert len(ranks) >= 200
    assert ranks.apply(uniformity).min() > 0.01 / ranks.shape[1]
    assert_allclose(covered.mean(), 0.9, atol=3 * np.sqrt(0.09 / len(covered)))
