"""`search` on series whose level plainly moves, or plainly does not."""

import io
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import tvpbayes as tvp

QUICK = {"draws": 200, "chains": 2, "tune": 150, "random_seed": 1, "progressbar": False}
# A fit is sure of nothing until it has converged, and from 500 draws it runs until then.
CONVERGED = {"draws": 500, "chains": 2, "random_seed": 1, "progressbar": False}
pytestmark = pytest.mark.filterwarnings("ignore:The fit may not have converged")


def normals(seed, *shape):
    return np.random.default_rng(seed).normal(size=shape)


def quarterly(y, **columns):
    return pd.DataFrame({"y": y, **columns}, pd.period_range("1990Q1", periods=len(y), freq="Q"))


def component(fit, name):
    return fit.components().query("component == @name")["mean"].to_numpy()


def keywords(formula, data, **options):
    return tvp.search_model(formula, data, **options).definition.keywords


@pytest.fixture(scope="module")
def truth():
    """A level that grows, swings and falls once, with seasons."""
    t = np.arange(120)
    shocks, noise = normals(0, 2, 120)
    return {
        "lasting": 50 + 0.8 * t - 25 * (t >= 80),
        "swing": signal.lfilter([1], [1, -0.85], shocks),
        "seasonal()": np.resize([5.0, -1.0, -7.0, 3.0], 120),
        "error": 0.5 * noise,
    }


@pytest.fixture(scope="module")
def everything(truth):
    return tvp.search("y ~ 1", quarterly(sum(truth.values())), **QUICK)


def test_real_gdp_trends_and_its_forecast_goes_on(macro):
    fit = tvp.search("I(100 * log(realgdp)) ~ 1", macro[:-8], time="quarter", **QUICK)
    assert fit.structures().loc["Intercept", "constant"] < 0.01
    assert fit.structures().loc["Intercept", "trend"] > 0.95
    assert np.abs(fit.coefficients()["mean"] - 100 * np.log(macro["realgdp"][:-8])).max() < 2
    assert 2 < np.ptp(fit.forecast(steps=12)["mean"].iloc[[-5, -1]]) < 4  # percent a year


def test_the_bill_rate_was_high_in_1981_and_low_in_2003(macro):
    fit = tvp.search("tbilrate ~ 1", macro, time="quarter", **QUICK)
    level = fit.coefficients().set_index("time")["mean"]
    assert level["1981Q1":"1981Q4"].mean() > 12
    assert level["2003Q1":"2003Q4"].mean() < 2


def test_the_parts_are_found_together(everything, truth):
    chances = everything.structures().loc["Intercept"]
    assert chances["constant"] == 0
    assert min(chances["trend"], chances["break"]) > 0.95
    assert everything.regimes()["start"].astype(str).tolist() == ["1990Q1", "2010Q1"]
    assert component(everything, "growth").mean() == pytest.approx(0.8, abs=0.2)
    assert_allclose(component(everything, "seasonal()"), truth["seasonal()"], atol=0.6)
    text = repr(everything)
    assert "changes for good" in text
    assert "A new level starts in 2010Q1" in text
    assert "search added seasonal()" in text


def test_the_components_sum_to_the_data_and_to_the_level(everything, truth):
    table = everything.components()
    assert list(table) == ["time", "component", "mean", "sd", "lower", "upper"]
    means = table.pivot(index="time", columns="component", values="mean")
    assert list(table["component"][:5]) == ["lasting", "swing", "growth", "seasonal()", "error"]
    assert_allclose(means.drop(columns="growth").sum(axis=1), sum(truth.values()))
    level = everything.coefficients().query("coefficient == 'Intercept'")["mean"]
    assert_allclose(means["lasting"] + means["swing"], level)


def test_the_figure_of_components_shows_their_table(everything):
    figure = everything.plot_components()
    shown = {axes.get_ylabel(): axes for axes in figure.axes}
    assert_allclose(shown["growth"].lines[0].get_ydata(), component(everything, "growth"))
    figure.savefig(io.BytesIO(), dpi=30)


def test_a_stated_trend_and_swing_are_told_apart(truth):
    level = tvp.MeanReverting() + tvp.Trend() + tvp.Break(at="2010Q1")
    data = quarterly(truth["lasting"] + truth["swing"] + truth["error"])
    fit = tvp.Sarris("y ~ 1", data, drift=level).fit(method="gibbs", **QUICK)
    assert np.corrcoef(component(fit, "swing"), truth["swing"])[0, 1] > 0.7
    assert_allclose(np.diff(component(fit, "lasting"))[:70], component(fit, "growth")[:70])
    assert "It is taken that Intercept trends, jumps and swings" in repr(fit)


def test_a_formulas_trend_is_the_straight_part():
    data = quarterly(10 + 0.5 * np.arange(60) + normals(1, 60))
    fit = tvp.search("y ~ trend()", data, **QUICK)
    assert fit.structures().loc["Intercept", "trend"] < 0.5
    slope = fit.coefficients().query("coefficient == 'trend()'")
    assert_allclose(slope["mean"], 0.5, atol=0.05)
    assert_allclose(component(fit, "growth"), 0.5, atol=0.05)
    assert_allclose(component(fit, "lasting"), 10 + 0.5 * np.arange(60), atol=1)


def test_persistent_noise_is_a_swing_and_no_lasting_change():
    y = signal.lfilter([1], [1, -0.88], normals(3, 400))
    text = repr(tvp.search("y ~ 1", pd.DataFrame({"y": y}), **CONVERGED))
    assert "swings and returns" in text
    assert "Apart from a swing of the level, there is no evidence that anything moves" in text
    assert "Intercept changes for good" not in text
    assert "probably changes for good" not in text


def test_many_slopes_are_no_evidence_and_one_that_moves_is():
    data = pd.DataFrame(normals(4, 70, 6), columns=["y", *"abcde"])
    formula = "y ~ a + b + c + d + e"
    assert "There is no evidence that anything moves" in repr(tvp.search(formula, data, **QUICK))
    data["y"] += 4 * data["c"] * (data.index >= 35)
    assert "clear evidence that something moves" in repr(tvp.search(formula, data, **CONVERGED))


def test_the_verdict_gives_the_formulas_own_intercept():
    market, noise = normals(5, 2, 150)
    data = pd.DataFrame({"market": 2 + market, "y": 0.5 + 1.5 * (2 + market) + 0.05 * noise})
    text = repr(tvp.search("y ~ market", data, **QUICK))
    alpha = text.partition("The formula's own intercept, with regressors at zero, averages ")[2]
    assert float(alpha.split()[0]) == pytest.approx(0.5, abs=0.03)


@pytest.mark.parametrize("factor", [10, 1000, -1])
@pytest.mark.parametrize("row", [0, 40, 79])
def test_a_mistyped_row_leaves_the_level_and_the_forecast_alone(factor, row):
    y = 100 + signal.lfilter([1], [1, -0.5], normals(6, 80))
    y[row] *= factor
    fit = tvp.search("y ~ 1", pd.DataFrame({"y": y}), **QUICK)
    assert np.abs(fit.coefficients()["mean"] - 100).max() < 2
    assert abs(float(fit.sample_forecast(steps=1).median()) - 100) < 2
    assert f"an outlier that leaves nothing behind: {row}." in repr(fit)


def test_clean_data_get_forecasts_that_no_outlier_widens():
    fit = tvp.search("y ~ 1", pd.DataFrame({"y": normals(7, 100)}), **QUICK)
    assert fit.forecast(steps=5)["sd"].max() < 1.35


def test_a_price_whose_volatility_falls_gets_narrower_forecasts():
    steps = normals(8, 240) * np.repeat([3.0, 0.5], 120)
    calming, heating = (
        tvp.search("y ~ 1", pd.DataFrame({"y": 100 + x.cumsum()}), **QUICK).forecast(steps=1)
        for x in (steps, steps[::-1])
    )
    assert (calming["upper"] - calming["lower"]).item() == pytest.approx(3.3 * 0.5, rel=0.4)
    assert (heating["upper"] - heating["lower"]).item() == pytest.approx(3.3 * 3.0, rel=0.4)


def test_a_trend_beside_a_lag_goes_on():
    y = 0.4 * np.arange(100) + signal.lfilter([1], [1, -0.4], normals(10, 100))
    forecast = tvp.search("y ~ lag(y)", quarterly(y), **QUICK).forecast(steps=12)
    assert forecast["mean"].iloc[-1] == pytest.approx(0.4 * 111, abs=1.5)


def test_growth_is_no_effect():
    data = quarterly(np.cumsum(1 + 0.5 * normals(9, 90)))
    effect = tvp.impact(tvp.search_model("y ~ 1", data), "2010Q1", **QUICK)
    last = effect.table.iloc[-1]
    assert last["lower"] < 0 < last["upper"]
    assert last["upper"] - last["lower"] < 10  # while the series grows by 10


def test_counts_trend_and_get_seasons():
    t = np.arange(80)
    rate = np.exp(2 + 0.03 * t + np.resize([0.5, 0, -0.5, 0], 80))
    data = quarterly(np.random.default_rng(0).poisson(rate))
    fit = tvp.search("y ~ 1", data, family="poisson", **QUICK)
    assert fit.structures().loc["Intercept", "trend"] > 0.9
    assert component(fit, "growth").mean() == pytest.approx(0.03, abs=0.01)
    assert_allclose(fit.forecast(steps=4)["mean"], rate[-4:] * np.exp(0.12), rtol=0.15)


def test_a_wild_count_is_an_outlier():
    y = np.random.default_rng(1).poisson(30, 60)
    y[-1] = 3000
    errors = tvp.Errors(1, half_life=2, outliers=True)
    fit = tvp.search("y ~ 1", pd.DataFrame({"y": y}), family="poisson", errors=errors, **QUICK)
    assert float(fit.sample_forecast(steps=1).median()) == pytest.approx(30, abs=4)
    assert "leaves nothing behind: 59" in repr(fit)


def test_the_defaults_follow_the_formula():
    data = pd.DataFrame(normals(0, 40, 2), columns=["y", "x"])
    plain = keywords("y ~ x", data)
    usual = tvp.Errors(2, "lasting", True, True, half_life=2, outliers=True, skewed=True)
    assert plain["errors"] == usual
    assert "MeanReverting" in repr(plain["drift"]["Intercept"])
    lagged = keywords("y ~ lag(y)", data)
    assert "MeanReverting" not in repr(lagged["drift"]["Intercept"])
    assert (lagged["errors"].ar_prior, lagged["errors"].half_life) == ("sparse", 2)
    assert lagged["priors"] == {"drift_ratio": tvp.Prior("HalfStudentT", nu=3, sigma=0.33)}
    own = {"drift_sd": tvp.Prior("HalfNormal", sigma=1)}
    assert keywords("y ~ lag(y)", data, priors=own)["priors"] == own
    held = keywords("y ~ x", data, constant="Intercept")
    assert held["drift"]["Intercept"] == tvp.Constant()
    assert held["errors"].half_life is None  # nothing else could hold what lasts
    panel = data.assign(unit=data.index % 4, t=data.index // 4)
    assert keywords("y ~ x", panel, unit="unit", time="t")["errors"].half_life == 2


@pytest.mark.parametrize("noise", ["white", "walk", "trend", "alternating", "wild row"])
@pytest.mark.parametrize("freq", ["M", "Q", "D"])
def test_seasons_are_added_only_where_they_are(noise, freq):
    period = {"M": 12, "Q": 4, "D": 7}[freq]
    time = pd.period_range("2001-01", periods=96, freq=freq)
    for seed in range(3):
        e = normals(seed, 96)
        y = {
            "white": e,
            "walk": e.cumsum(),
            "trend": 3 * np.arange(96) + e.cumsum().cumsum() / 3,
            "alternating": signal.lfilter([1], [1, 0.5], e),
            "wild row": e + 500 * (np.arange(96) == 50),
        }[noise]
        peak = 6.0 * (np.arange(96) % period == 2)
        assert tvp.search_model("y ~ 1", pd.DataFrame({"y": y}, time)).formula == "y ~ 1"
        seasonal = tvp.search_model("y ~ 1", pd.DataFrame({"y": y + peak}, time))
        assert seasonal.formula == "y ~ 1 + seasonal()"


def test_seasons_are_not_added_against_the_users_wishes(truth):
    data = quarterly(sum(truth.values()), quarter=np.resize(list("abcd"), 120))
    assert tvp.search_model("y ~ 1", data, seasons=False).formula == "y ~ 1"
    for formula in ("y ~ quarter", "y ~ seasonal(harmonics=1)"):
        assert tvp.search_model(formula, data).formula == formula
    start = {"start": tvp.Prior("MvNormal", mu=[50], cov=[[100]])}
    assert tvp.search_model("y ~ 1", data, priors=start).formula == "y ~ 1"
    with pytest.raises(TypeError, match="seasons must be True or False"):
        tvp.search_model("y ~ 1", data, seasons=12)


@pytest.mark.slow
def test_earlier_fits_choose_from_their_own_rows(tmp_path):
    y = normals(2, 100) + np.resize([9.0, 0, -9, 0], 100) * (np.arange(100) >= 40)
    model = tvp.search_model("y ~ 1", quarterly(y))
    assert "seasonal()" in model.formula
    model.fit(**QUICK | {"draws": 10, "tune": 10}).save(tmp_path / "fit.nc")
    loaded = tvp.load(tmp_path / "fit.nc")
    updated = loaded.update(pd.DataFrame({"y": [9.0]}, [pd.Period("2015Q1")]))
    alone = tvp.search("y ~ 1", quarterly(y[:40]), **QUICK).sample_forecast(steps=60)
    for each in (model, pickle.loads(pickle.dumps(model)), loaded.model, updated.model):
        effect = tvp.impact(each, "2000Q1", end="2014Q4", **QUICK)
        assert_allclose(effect.table["counterfactual"], alone.median(["chain", "draw"]))
    window = tvp.search_model("y ~ 1", quarterly(y[::-1]))  # whose last 40 rows have no seasons
    with pytest.warns(UserWarning, match="may not have converged"):
        result = tvp.backtest(window, start="2014Q3", window=40, **QUICK | {"draws": 20})
    assert "seasonal()" in window.formula
    assert set(result.coefficients["coefficient"]) == {"Intercept"}


def test_later_ties_do_not_change_an_earlier_fit():
    y = np.r_[normals(3, 40), np.zeros(30)]
    model = tvp.search_model("y ~ 1", quarterly(y))
    whole = model.definition.design.sample
    earlier = model.on(type(whole)(whole.frame[:40], whole.cadence))
    assert earlier.definition.keywords["errors"].floor == 0
    assert model.definition.keywords["errors"].floor > 0


def test_a_fit_is_saved_whole_and_goes_on(everything, truth, tmp_path):
    everything.save(tmp_path / "fit.nc", paths=False)
    loaded = tvp.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.components(), everything.components())
    pd.testing.assert_frame_equal(loaded.forecast(steps=3), everything.forecast(steps=3))
    assert repr(loaded) == repr(everything)
    assert repr(loaded.model) == repr(everything.model)


@pytest.mark.parametrize(
    ("build", "error", "words"),
    [
        (lambda: tvp.RandomWalk() + tvp.RandomWalk(), ValueError, "in this sum twice"),
        (lambda: tvp.RandomWalk() + tvp.Markov([[1]]), ValueError, "cannot go in a sum"),
        (lambda: tvp.RandomWalk() + 1, TypeError, "unsupported operand"),
        (lambda: tvp.OneOf(tvp.RandomWalk() + tvp.Break()), TypeError, "add the OneOfs"),
        (lambda: tvp.RandomWalk(volatility="own"), ValueError, "True, False or 'shared'"),
        (lambda: tvp.RandomWalk(volatility=1), TypeError, "volatility must be True or False"),
        (lambda: tvp.Trend(steady=False), ValueError, "must bend"),
        (lambda: tvp.Trend(scale=0), ValueError, "scale must be a positive number"),
        (lambda: tvp.MeanReverting(longest=40), ValueError, "a share of the sample"),
        (lambda: tvp.Errors(1, half_life=0), ValueError, "half_life must be at least"),
        (lambda: tvp.Errors(outliers="yes"), TypeError, "outliers must be True or False"),
    ],
)
def test_a_bad_structure_names_its_fault(build, error, words):
    with pytest.raises(error, match=words):
        build()


def test_models_refuse_what_they_cannot_take(macro, grunfeld):
    volatile = tvp.RandomWalk(volatility=True)
    outliers = tvp.Errors(outliers=True)
    with pytest.raises(ValueError, match="needs errors=Errors"):
        tvp.Sarris("infl ~ 1", macro, drift=tvp.RandomWalk(volatility="shared"))
    with pytest.raises(ValueError, match=r"seasonal\(\) has several"):
        tvp.Sarris("infl ~ seasonal()", macro, time="quarter", drift=volatile)
    with pytest.raises(ValueError, match="with a sum"):
        tvp.Sarris("infl ~ 1", macro, drift=tvp.RandomWalk() + tvp.Trend(), shock_cov=[1])
    with pytest.raises(ValueError, match="NUTS cannot sample"):
        tvp.Sarris("infl ~ 1", macro, errors=outliers).fit(method="nuts")
    with pytest.raises(ValueError, match="outliers is for one series"):
        tvp.Rosenberg("invest ~ value", grunfeld, unit="firm", time="year", errors=outliers)
    with pytest.raises(ValueError, match="no outliers"):
        tvp.VAR(["infl", "unemp"], macro, errors=outliers)
    with pytest.raises(ValueError, match="drift cannot have volatility"):
        tvp.VAR(["infl", "unemp"], macro, drift=volatile)
    with pytest.raises(ValueError, match="no intercept"):
        tvp.Sarris("infl ~ 0 + unemp", macro).fit(10, random_seed=1).components()


@pytest.mark.slow
def test_trend_inflation_equals_that_of_the_literature(reference_data):
    data = reference_data("fred_qd.csv")[["quarter", "PCECTPI"]]
    formula = "I(400 * diff(log(PCECTPI))) ~ 1"
    drift = tvp.RandomWalk(volatility=True)
    ucsv = tvp.Sarris(
        formula, data, time="quarter", drift=drift, errors=tvp.Errors(volatility=True)
    )
    default = tvp.search_model(formula, data, time="quarter")
    levels = [
        model.fit(thin=1, tune=400, random_seed=1).coefficients().set_index("time")["mean"]
        for model in (ucsv, default)
    ]
    assert_allclose(levels[0][["1980Q1", "2015Q1", "2022Q2"]], [10.8, 0.3, 6.3], atol=1.5)
    assert levels[1]["1980Q1"] > 7
