"""Under skewed errors, what `search` reports is about the mean."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, signal

import tvpbayes as tvp
from tvpbayes.core.skew import SampleErrors
from tvpbayes.inference.skew import probability_of_skew
from tvpbayes.kernels.outliers import VARIANCES
from tvpbayes.parameters.space import Draws

pytestmark = pytest.mark.filterwarnings("ignore:(?s).*The fit may not have converged")
QUICK = {"draws": 200, "tune": 150, "chains": 2, "random_seed": 0, "progressbar": False}
ROWS = 300


def search(formula, **columns):
    return tvp.search(formula, pd.DataFrame(columns), **QUICK)


def share_skewed(fit):
    return float(fit.idata["posterior"]["skewed"].mean())


@pytest.fixture(scope="module", params=[1, -1], ids=["right", "left"])
def delays(request):
    y = request.param * np.random.default_rng(0).gamma(0.7, 10, ROWS)
    return y, search("y ~ 1", y=y)


def test_the_level_and_its_sd_are_those_of_the_mean(delays):
    y, fit = delays
    se = y.std() / np.sqrt(ROWS)
    assert abs(np.median(y) - y.mean()) > 4 * se
    for table in (fit.coefficients(), fit.coefficients(steps=1), fit.fitted(), fit.contributions()):
        assert table["mean"].mean() == pytest.approx(y.mean(), abs=0.5 * se)
    assert fit.coefficients()["sd"].mean() == pytest.approx(se, rel=0.3)
    parts = fit.components().groupby("component")["mean"].mean()
    assert parts["lasting"] + parts["swing"] == pytest.approx(y.mean(), abs=0.5 * se)


def test_forecasts_have_the_mean_and_lean_as_the_data_do(delays):
    y, fit = delays
    forecast = fit.forecast(steps=12)[["mean", "lower", "upper"]].mean()
    expected = [y.mean(), *np.quantile(y, [0.05, 0.95])]
    assert_allclose(forecast, expected, atol=0.2 * y.std())
    drawn = fit.sample_forecast(steps=12, random_seed=0).to_numpy()
    assert_allclose(
        [drawn.mean(), *np.quantile(drawn, [0.05, 0.95])], forecast, atol=0.15 * y.std()
    )


def test_the_verdict_names_the_side(delays):
    y, fit = delays
    assert f"skewed to the {'right' if y.mean() > 0 else 'left'}" in str(fit)


def test_a_saved_fit_keeps_its_skew(delays, tmp_path):
    fit = delays[1]
    fit.save(tmp_path / "fit.nc", paths=False)
    loaded = tvp.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.coefficients(), fit.coefficients())
    pd.testing.assert_frame_equal(loaded.forecast(steps=3), fit.forecast(steps=3))


def test_noise_in_proportion_to_the_mean_leaves_the_slope_unbiased():
    rng = np.random.default_rng(1)
    x = rng.uniform(0, 4, 600)
    y = (1 + 2 * x) * rng.lognormal(-0.32, 0.8, 600)
    slope = search("y ~ x", x=x, y=y).coefficients().query("coefficient == 'x'")["mean"].mean()
    assert slope == pytest.approx(np.polyfit(x, y, 1)[0], rel=0.1)  # the bulk's is a third less


@pytest.mark.parametrize("formula", ["y ~ 1", "y ~ lag(y)"])
def test_persistent_skewed_shocks_are_forecast_as_by_least_squares(formula):
    y = signal.lfilter([1], [1, -0.5], np.random.default_rng(2).lognormal(0, 0.8, ROWS))
    slope, intercept = np.polyfit(y[:-1], y[1:], 1)
    mean = intercept / (1 - slope)
    expected = mean + slope ** np.arange(1, 7) * (y[-1] - mean)
    # A chain may start with a swing in place of the autocorrelation, and is slow to leave it.
    fit = tvp.search(formula, pd.DataFrame({"y": y}), **QUICK | {"tune": 500})
    assert_allclose(fit.forecast(steps=6)["mean"], expected, atol=0.15 * y.std())


def test_spikes_of_one_sign_count_in_the_mean():
    rng = np.random.default_rng(3)
    y = rng.standard_normal(ROWS) + 12 * (rng.random(ROWS) < 0.05)
    assert search("y ~ 1", y=y).fitted()["mean"].mean() == pytest.approx(y.mean(), abs=0.08)


def test_a_mistyped_row_does_not():
    y = np.random.default_rng(4).exponential(1, ROWS)
    fit = search("y ~ 1", y=np.r_[y[:100], 5e4, y[101:]])
    assert fit.fitted()["mean"].mean() == pytest.approx(y.mean(), abs=0.06)


def test_symmetric_heavy_tails_keep_their_robust_precision():
    y = np.random.default_rng(5).standard_t(2.5, ROWS)
    fit = tvp.search("y ~ 1", pd.DataFrame({"y": y}), constant="Intercept", **QUICK)
    assert share_skewed(fit) < 0.3 and "skewed" not in str(fit)
    assert fit.coefficients()["sd"].mean() < 0.85 * y.std() / np.sqrt(ROWS)


def test_nothing_happened_to_a_series_with_rare_large_falls():
    y = 500 - 40 * np.random.default_rng(6).lognormal(0, 1, 360)
    total = tvp.impact(tvp.search_model("y ~ 1", pd.DataFrame({"y": y})), 260, **QUICK).total
    assert total.loc["total", "lower"] < 0 < total.loc["total", "upper"]
    expected = y[260:].sum() - 100 * y[:260].mean()
    assert total.loc["total", "effect"] == pytest.approx(expected, abs=500)


@pytest.mark.slow
def test_a_backtest_scores_the_skewed_forecasts_above_the_symmetric_ones():
    data = pd.DataFrame({"y": np.random.default_rng(7).exponential(1, 190)})
    models = {
        name: tvp.Sarris("y ~ lag(y)", data, drift=tvp.Constant(), errors=errors)
        for name, errors in {
            "skewed": tvp.Errors(student=True, skewed=True),
            "symmetric": tvp.Errors(student=True),
        }.items()
    }
    result = tvp.backtest(models, start=170, horizons=2, draws=100, chains=1, random_seed=0)
    scores = result.forecasts.groupby("model")["log_score"].mean()
    assert scores["skewed"] > scores["symmetric"]


@pytest.mark.slow
def test_each_unit_of_a_panel_gets_its_own_mean():
    rng = np.random.default_rng(8)
    sizes = np.repeat([1.0, 3.0, 10.0, 30.0], 2)
    data = pd.DataFrame({"unit": np.repeat(range(8), 60), "t": np.tile(range(60), 8)})
    data["x"] = rng.standard_normal(480)
    data["y"] = sizes.repeat(60) * rng.lognormal(0, 0.8, 480)
    fit = tvp.search("y ~ x", data, unit="unit", time="t", **QUICK)
    means = data.groupby("unit")["y"].mean()
    future = pd.DataFrame({"unit": range(8), "t": 60, "x": 0.0})
    drawn = fit.sample_forecast(future, random_seed=0).mean(["chain", "draw", "time"])
    for own in (fit.fitted(), fit.forecast(future)):
        assert np.mean(own.groupby("unit")["mean"].mean() / means) == pytest.approx(1, abs=0.08)
    assert np.mean(drawn.to_numpy() / means) == pytest.approx(1, abs=0.1)
    total = fit.forecast(future, aggregate=True)["mean"].item()
    assert total == pytest.approx(fit.forecast(future)["mean"].sum(), rel=1e-6)


def test_the_smoothed_errors_equal_dense_algebra():
    rng = np.random.default_rng(9)
    n, rho, sigma = 15, 0.6, 1.3
    data = pd.DataFrame({"y": rng.standard_normal(n), "w": rng.uniform(0.5, 2, n)})
    errors = tvp.Errors(1, student=True, outliers=True, skewed=True)
    model = tvp.Sarris("y ~ 1", data, weights="w", drift=tvp.Constant(), errors=errors)
    lam, classes = rng.uniform(0.5, 3, n), 1 * (np.arange(n) == 4)
    values = {"error_ar": [rho], "nu": 5.0, "tail_scale": lam, "outlier_class": classes}
    draws = Draws({name: np.array([value]) for name, value in values.items()}, np.array([sigma]))
    found = model.definition.posterior.predictor.sample_errors(draws)

    scale = np.diag(data["w"] ** -0.5)
    response = scale @ np.tril(linalg.toeplitz(rho ** np.arange(n)))
    before = rho**2 / (1 - rho**2) * np.outer(response[:, 0], response[:, 0])
    wild = VARIANCES[classes]
    inverse = np.linalg.inv(response * lam @ response.T + before + scale**2 * wild)
    precision = inverse - np.outer(inverse.sum(1), inverse.sum(0)) / inverse.sum()
    innovations = lam * (response.T @ precision @ data["y"].to_numpy())
    outliers = wild * (scale @ precision @ data["y"].to_numpy())
    assert_allclose(found.mean[0], innovations + (1 - rho) * outliers, atol=1e-9)
    variances = sigma**2 * (lam - lam**2 * np.diag(response.T @ precision @ response))
    assert_allclose(found.variance[0, classes == 0], variances[classes == 0])
    assert_allclose(found.size, sigma)


def test_errors_to_come_have_a_mean_of_zero():
    rng = np.random.default_rng(10)
    mean = rng.exponential(1, (1, 50))
    errors = SampleErrors(mean, 0.01 + 0 * mean, prior_variance=mean**2, size=1 + 0 * mean)
    centres = errors.draw_more(np.ones(50, bool), 200_000, rng)[0]
    assert abs(centres.mean()) < 0.01 and np.median(centres) < -0.1


@pytest.mark.parametrize("degrees", [2, 5, 200])
def test_symmetric_residuals_are_seldom_called_skewed(degrees):
    samples = np.random.default_rng(degrees).standard_t(degrees, (300, 200))
    chances = np.array([probability_of_skew(x - np.median(x)) for x in samples])
    assert np.mean(chances > 0.95) <= 0.02 and chances.mean() < 0.35


def test_one_wild_row_is_no_evidence_of_skew():
    residuals = np.random.default_rng(11).standard_normal(100)
    chances = np.array([probability_of_skew(np.r_[residuals, x]) for x in (0, 1e6)])
    odds = chances / (1 - chances)
    assert odds[1] < 2.5 * odds[0]


def test_skew_is_refused_where_it_has_no_meaning(macro):
    errors = tvp.Errors(skewed=True)
    with pytest.raises(ValueError, match="family has its own skew"):
        tvp.Sarris("y ~ 1", pd.DataFrame({"y": np.arange(30) % 4}), family="poisson", errors=errors)
    with pytest.raises(ValueError, match="cannot be skewed"):
        tvp.VAR(["infl", "unemp"], macro, time="quarter", errors=errors)
    with pytest.raises(ValueError, match="temper cannot go with"):
        tvp.Errors(skewed=True, temper=2)


@pytest.mark.slow
def test_nuts_draws_are_moved_to_the_mean_too():
    y = np.random.default_rng(12).exponential(1, 120)
    errors = tvp.Errors(student=True, skewed=True)
    model = tvp.Sarris("y ~ 1", pd.DataFrame({"y": y}), drift=tvp.Constant(), errors=errors)
    fit = model.fit(method="nuts", **QUICK)
    assert fit.coefficients()["mean"].mean() == pytest.approx(y.mean(), abs=0.04)
