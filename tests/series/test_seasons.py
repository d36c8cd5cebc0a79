"""`seasonal()` and `trend()`."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import tvpbayes as tvp
from tvpbayes.data.design import build_design, build_future

QUICK = {"draws": 200, "chains": 2, "random_seed": 1, "progressbar": False, "cores": 1}
pytestmark = pytest.mark.filterwarnings("ignore:The fit may not have converged")


def series(time, period=12, seed=0):
    rng, t = np.random.default_rng(seed), np.arange(len(time))
    x, u = rng.normal(size=(2, len(t)))
    return pd.DataFrame(
        {"t": time, "x": x, "y": 3 + x + 2 * np.cos(2 * np.pi * t / period) + 0.5 * u}
    )


@pytest.fixture
def monthly():
    return series(pd.period_range("2001-03", periods=72, freq="M"))


@pytest.mark.parametrize(("period", "harmonics"), [(12, 3), (7.5, 2), (4, 2)])
@pytest.mark.parametrize("gaps", [[], [0, 20, 21, 22, 40]])
def test_a_drifting_seasonal_equals_statsmodels(monthly, period, harmonics, gaps):
    from statsmodels.tsa.statespace.structural import UnobservedComponents

    monthly.loc[gaps, "y"] = np.nan
    seasons = [{"period": period, "harmonics": harmonics}]
    peer = UnobservedComponents(
        monthly["y"].to_numpy(), "llevel", freq_seasonal=seasons, use_exact_diffuse=True
    )
    expected, term = peer.smooth([0.25, 0.04, 0.01]), f"seasonal({period}, {harmonics})"
    model = tvp.Sarris(f"y ~ {term}", monthly.drop(gaps[1:]), time="t")
    fit = model.fit_ml(fixed={"sigma": 0.5, "drift_sd": [0.2, 0.1]})
    curve = fit.contributions().query(f"coefficient == '{term}'")
    assert_allclose(curve["mean"], expected.freq_seasonal[0]["smoothed"], atol=1e-6)
    ahead, forecast = expected.get_forecast(14), fit.forecast(steps=14)
    assert_allclose(forecast["mean"], ahead.predicted_mean, atol=1e-6)
    assert_allclose(forecast["sd"], ahead.se_mean, atol=1e-6)


@pytest.mark.parametrize(
    ("time", "period", "count"),
    [
        (pd.period_range("2000", periods=30, freq="Q"), 4, 3),
        (pd.date_range("2000", periods=40, freq="ME"), 12, 11),
        (pd.date_range("2000", periods=120, freq="W"), 365.25 / 7, 8),
        (pd.date_range("2000", periods=30, freq="D"), 7, 6),
        (pd.bdate_range("2000", periods=40), 5, 4),
        (pd.date_range("2000", periods=80, freq="h"), 24, 8),
        (1990 + np.arange(30) / 4, 4, 3),
    ],
    ids=["quarters", "months", "weeks", "days", "working days", "hours", "fractions"],
)
def test_the_calendar_gives_the_period_and_forecasts_keep_the_phase(time, period, count):
    design = build_design("y ~ seasonal() + trend()", series(time).drop([3]), time="t")
    future = build_future(design, steps=9)
    X, t = np.vstack([design.X, future.X]), np.arange(len(design.time) + 9)
    if period == 5:  # a missing working day is a holiday, which is no step
        t = t + (t >= 3)
    assert X.shape[1] == count + 2
    assert_allclose(X[:, 1:3].T, [f(2 * np.pi * t / period) for f in (np.cos, np.sin)], atol=1e-9)
    assert_allclose(X[:, -1], np.arange(len(t)))


@pytest.mark.parametrize("period", [252, 261, 365.25])
def test_a_year_of_trading_days_keeps_to_the_date(period):
    days = pd.bdate_range("2001", "2011")
    days = days[np.arange(len(days)) % 29 != 7]
    design = build_design(f"y ~ seasonal({period}, 1)", series(days), time="t")
    assert_allclose(design.X[:, 1], np.cos(2 * np.pi * (days - days[0]).days / 365.25), atol=0.04)


@pytest.mark.slow
def test_five_years_of_days_with_weeks_and_years():
    data = series(pd.date_range("2015", periods=1826 + 30), 365.25)
    data["y"] += 1.5 * (data["t"].dt.day_of_week > 4)
    fit = tvp.search(
        "y ~ x + seasonal() + seasonal(365.25)",
        data[:1826],
        time="t",
        **QUICK | {"draws": 50, "tune": 60},
    )
    assert list(fit.structures().index) == ["Intercept", "x", "seasonal()", "seasonal(365.25)"]
    forecast = fit.forecast(data[1826:])
    assert np.sqrt(np.mean((forecast["mean"] - data["y"][1826:].to_numpy()) ** 2)) < 0.7


def test_a_season_is_one_term_throughout(monthly, tmp_path):
    fit = tvp.search("y ~ x + seasonal(harmonics=2)", monthly[:-1], time="t", **QUICK)
    terms = ["Intercept", "x", "seasonal(harmonics=2)"]
    assert list(fit.structures().index) == list(fit.breaks()["coefficient"][:3]) == terms
    assert fit.structures().iloc[2][["mean-reverting", "break"]].sum() == 0
    assert [x for x in fit.summary().index if "hetero" in x] == ["hetero[x]"]
    assert sum(terms[2] in line for line in fit.ensemble.remarks()) == 1
    parts = fit.contributions()
    assert list(parts["coefficient"][:4]) == [*terms, "Intercept"]
    assert_allclose(parts.groupby("time")["mean"].sum(), fit.fitted()["mean"])
    assert len(fit.plot().axes) == 7
    fit.save(tmp_path / "fit.nc", paths=False)
    assert_frame_equal(tvp.load(tmp_path / "fit.nc").contributions(), parts)
    assert len(fit.update(monthly[-1:]).fitted()) == 72
    assert "structure" in fit.model.to_pymc().named_vars
    params = dict.fromkeys(fit.parameters, 0.5) | {"nu": 5, "ar": 0.8, "error_ar": 0.1}
    assert fit.model.simulate(params, random_seed=1)[1].shape == (71, 6)


def test_the_prior_sums_the_columns_squares(monthly):
    posterior = tvp.Sarris("y ~ seasonal(harmonics=3)", monthly, time="t").definition.posterior
    sizes = posterior.space.relative({"drift_ratio": np.ones((1, 2))})["drift_sd"]
    assert_allclose(sizes[0], (72 / 6 * np.array([1, 3])) ** -0.5)


def test_compare_and_backtest_take_seasons(monthly):
    from concurrent.futures import ThreadPoolExecutor

    monthly["y"] += np.arange(72) / 20 * np.sin(2 * np.pi * np.arange(72) / 12)
    drifts = {"fixed": tvp.Constant(), "moving": {"seasonal(12, 1)": tvp.RandomWalk()}}
    models = {
        k: tvp.Sarris("y ~ x + seasonal(12, 1)", monthly, time="t", drift=x)
        for k, x in drifts.items()
    }
    result = tvp.compare(models, random_seed=1)
    assert result.table["probability"]["moving"] > 0.99
    assert result.contributions()["coefficient"].nunique() == 3
    with ThreadPoolExecutor(1) as executor:
        scored = tvp.backtest(
            models, "2006-10", executor=executor, random_seed=1, progressbar=False
        )
    scores = scored.forecasts.groupby("model")["log_score"].sum()
    assert scores["moving"] > scores["fixed"]


def test_columns_may_have_those_names_and_a_lag_may_meet_the_trend(monthly):
    data = monthly.assign(trend=monthly["x"] ** 2, seasonal=monthly["x"] ** 3)
    design = build_design("y ~ trend + seasonal + trend()", data, time="t")
    assert_allclose(design.X[:, 1:].T, [data["trend"], data["seasonal"], np.arange(72)])
    future = build_future(build_design("y ~ I(trend() * lag(y))", data, time="t"), steps=2)
    assert future.regressors(1, np.array([[2.0]]))[0, 1] == 2 * 73


@pytest.mark.parametrize(
    ("term", "time", "message"),
    [
        ("seasonal()", None, r"no seasons of its own.*seasonal\(12\)"),
        ("seasonal(12, 7)", "t", "1 to 6 harmonics"),
        ("seasonal(1)", "t", "2 or more"),
        ("seasonal(100)", "t", "less than one cycle"),
        ("seasonal(24, 12)", "t", "too many for 25 periods"),
        ("seasonal(x)", "t", "two numbers at most"),
        ("trend(2)", "t", "no arguments"),
    ],
)
def test_bad_terms(monthly, term, time, message):
    with pytest.raises(ValueError, match=message):
        tvp.Sarris(f"y ~ {term}", monthly[:25], time=time)


def test_the_columns_share_a_structure(monthly):
    with pytest.raises(ValueError, match="share one structure"):
        tvp.Sarris(
            "y ~ seasonal()", monthly, time="t", drift={"seasonal()[cos1]": tvp.RandomWalk()}
        )
