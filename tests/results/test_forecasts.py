import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import stats

import tvpbayes as tvp
from tests.examples import OKUN, drifting_frame
from tvpbayes.results.mixtures import Mixture


def test_moments_at_fixed_parameters_equal_statsmodels():
    frame, formula, X = drifting_frame(0, periods=48)
    y = frame["y"].to_numpy()[:40]
    peer = sm.tsa.UnobservedComponents(
        y, level="local level", exog=X[:40, 1:], mle_regression=False, use_exact_diffuse=True
    ).smooth([1.3**2, 0.4**2])
    expected = peer.get_forecast(8, exog=X[40:, 1:]).summary_frame(alpha=0.2)
    model = tvp.Sarris(formula, frame[:40], drift={"Intercept": tvp.RandomWalk()})
    fit = model.fit_ml(fixed={"sigma": 1.3, "drift_sd": 0.4})
    found = fit.forecast(frame[40:], prob=0.8)
    assert list(found.columns) == ["time", "mean", "sd", "lower", "upper", "median"]
    assert_allclose(found.iloc[:, 1:5], expected, atol=1e-8)
    assert_allclose(found["median"], found["mean"], atol=1e-8)

    settled = np.isfinite(y) & (np.arange(40) >= peer.nobs_diffuse)
    residuals = fit.residuals()["residual"]
    assert_allclose(residuals[settled], peer.standardized_forecasts_error[0, settled], atol=1e-8)
    filtered = fit.coefficients(kind="filtered")["mean"].to_numpy().reshape(40, 2)
    assert_allclose(filtered[settled], peer.filtered_state.T[settled], atol=1e-8)


def test_a_constant_model_forecasts_with_students_t():
    frame, formula, X = drifting_frame(0, periods=14, gaps=False)
    fit = tvp.Sarris(formula, frame[:12], drift=tvp.Constant()).fit(random_seed=1)
    ols = sm.OLS(frame["y"][:12], X[:12]).fit().get_prediction(X[12:])
    assert_allclose(
        fit.forecast(frame[12:])[["lower", "upper"]], ols.conf_int(True, 0.1), atol=0.06
    )


def test_joint_draws_have_the_moments_and_the_dependence(nile):
    model = tvp.Sarris("volume ~ 1", nile, time="year")
    fit = model.fit(5000, random_seed=1)
    table, drawn = fit.forecast(steps=10), fit.sample_forecast(steps=10)
    assert list(table["time"]) == list(drawn["time"]) == list(range(1971, 1981))
    assert_allclose(drawn.mean(["chain", "draw"]), table["mean"], rtol=0.01)
    assert_allclose(drawn.quantile(0.95, ["chain", "draw"]), table["upper"], rtol=0.01)

    fixed = model.fit_ml(fixed={"sigma": 10, "drift_sd": 40})
    steps = np.diff(
        np.vstack([fixed.sample_forecast(steps=10, random_seed=s)[0] for s in range(25)])
    )
    assert_allclose(steps.var(axis=0), 40**2 + 2 * 10**2, rtol=0.015)


def test_new_regressors_go_through_the_fitted_formula(macro):
    past, future = macro[1:-4], macro[-4:]
    plain = tvp.CooleyPrescott(OKUN, past, time="quarter").fit_ml(fixed={"gamma": 0})
    scaled = tvp.CooleyPrescott("unemp_change ~ I(2 * gdp_growth)", past, time="quarter")
    found = scaled.fit_ml(fixed={"gamma": 0}).forecast(future[["gdp_growth"]])
    pd.testing.assert_frame_equal(found, plain.forecast(future))
    assert list(found["time"]) == list(future["quarter"])


def test_a_lagged_response_is_fed_back():
    y = sm.tsa.arma_generate_sample([1, -0.7], [1], 3000, distrvs=np.random.default_rng(0).normal)
    fit = tvp.Sarris("y ~ lag(y)", pd.DataFrame({"y": y + 5}), drift=tvp.Constant()).fit_ml()
    expected = sm.tsa.AutoReg(y + 5, 1).fit().get_prediction(3000, 3005)
    found = fit.forecast(steps=6)
    assert_allclose(found["mean"], expected.predicted_mean, atol=0.08)
    assert_allclose(found["sd"], expected.se_mean, rtol=0.04)


def test_simulate_draws_from_the_stated_model():
    frame, formula, X = drifting_frame(0, periods=2000)
    model, params = tvp.Sarris(formula, frame), {"sigma": 2.0, "drift_sd": [0.1, 0.5]}
    data, paths = model.simulate(params, start=[100, -3], random_seed=1)
    assert data["y"].isna().equals(frame["y"].isna())
    noise = (data["y"] - (X * paths.to_numpy()).sum(axis=1)).dropna() / 2
    steps = np.diff(paths, axis=0, prepend=[[100, -3]]) / params["drift_sd"]
    for values in (noise, *steps.T):
        assert stats.kstest(values, "norm").pvalue > 0.01
    assert data.equals(model.simulate(params, start=[100, -3], random_seed=1)[0])


@pytest.mark.parametrize("sd", [0.0, 0.01])
@pytest.mark.parametrize("wild", [2e3, 1e30])
def test_intervals_withstand_a_few_wild_draws(wild, sd):
    draws = np.r_[stats.norm.ppf((np.arange(1999) + 0.5) / 2000), wild][:, None]
    found = Mixture(draws, np.full_like(draws, sd), np.full(2000, 1 / 2000)).summary(0.9)
    np.testing.assert_allclose([found.lower[0], found.upper[0]], [-1.645, 1.645], atol=0.005)
