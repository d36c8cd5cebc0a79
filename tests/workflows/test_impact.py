import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import linalg, stats

import tvpbayes as tvp
from tests import dense

BAND = ["effect", "lower", "upper"]
LEVELS = [0.5, 0.05, 0.95]


@pytest.fixture
def rows():
    """Periods 1 to 50, with an effect of 2 from period 41."""
    x, noise = np.random.default_rng(0).normal(size=(2, 50))
    t = np.arange(1, 51)
    return pd.DataFrame({"t": t, "x": x, "y": 10 + x + noise + 2 * (t > 40)})


def constant(formula, data, **options):
    return tvp.Sarris(formula, data, drift=tvp.Constant(), **{"time": "t"} | options)


def test_with_constant_coefficients_the_total_is_student_t(rows):
    effect = tvp.impact(constant("y ~ x", rows), 41, end=48, draws=5000, random_seed=1)
    ols, after = smf.ols("y ~ x", rows[:40]).fit(), rows[40:48]
    sums = np.array([8, after["x"].sum()])
    scale = np.sqrt(8 * ols.scale + sums @ ols.cov_params() @ sums)
    truth = stats.t(ols.df_resid, after["y"].sum() - sums @ ols.params, scale)
    assert effect.table["time"].tolist() == after["t"].tolist()
    assert_allclose(truth.cdf(effect.total.loc["total", BAND]), LEVELS, atol=0.012)
    assert_allclose(effect.table["counterfactual"], ols.predict(after), atol=0.04)
    assert "assumes that the regressors were not themselves affected" in str(effect)


def test_with_drift_it_equals_dense_algebra(rows):
    """The priors pin the parameters."""
    pinned = {"sigma": 0.9, "drift_sd": 0.2}
    priors = {k: tvp.Prior("LogNormal", mu=np.log(v), sigma=1e-4) for k, v in pinned.items()}
    model = tvp.Sarris("y ~ x", rows, time="t", drift={"x": tvp.RandomWalk()}, priors=priors)
    effect = tvp.impact(model, 41, draws=2500, random_seed=1)
    X = np.column_stack([np.ones(50), rows["x"]])
    cov = dense.independent([np.zeros((50, 50)), 0.2**2 * dense.arima_cov(50, 1)])
    truth = dense.Dense(rows["y"].to_numpy(), X, dense.levels(50, 2), cov, 0.9**2)
    (mean, cov), sums = truth.hiding(slice(40, 50)).paths(), linalg.block_diag(*X)[40:].sum(axis=0)
    total = rows["y"][40:].sum() - sums @ mean.ravel(), np.sqrt(sums @ cov @ sums + 10 * 0.9**2)
    assert_allclose(stats.norm.cdf(effect.total.loc["total", BAND], *total), LEVELS, atol=0.017)


def test_lags_are_fed_back_and_logs_undone(rows):
    effect = tvp.impact(constant("log(y) ~ lag(log(y)) + x", rows), 41, random_seed=1)
    ols, rng = (
        smf.ols("np.log(y) ~ np.log(y).shift(1) + x", rows[:40]).fit(),
        np.random.default_rng(0),
    )
    sigma = np.sqrt(ols.ssr / rng.chisquare(ols.df_resid, 40_000))
    errors = rng.multivariate_normal(np.zeros(3), ols.normalized_cov_params, 40_000).T
    level, lag, slope = ols.params.to_numpy()[:, None] + sigma * errors
    logs, total = np.log(rows["y"][39]), rows["y"][40:].sum()
    for x in rows["x"][40:]:
        logs = level + lag * logs + slope * x + sigma * rng.standard_normal(40_000)
        total = total - np.exp(logs)
    found = effect.total.loc["total", BAND].to_numpy()
    assert_allclose(np.mean(total[:, None] < found, axis=0), LEVELS, atol=0.03)


@pytest.mark.filterwarnings("ignore:The fit may not have converged")
def test_a_seed_repeats_it_and_later_responses_do_not_reach_the_counterfactual(rows):
    def impact(data, seed):
        short = {"draws": 50, "chains": 1, "tune": 30, "cores": 1, "progressbar": False}
        model = tvp.search_model("y ~ lag(y) + center(x)", data, time="t")
        return tvp.impact(model, 41, random_seed=seed, **short)

    one, same, other = (impact(rows, seed) for seed in (1, 1, 2))
    assert_frame_equal(one.table, same.table, check_exact=True)
    assert str(one) == str(same) and not one.total.equals(other.total)
    larger = impact(rows.assign(y=rows["y"] + 100 * (rows["t"] > 40)), 1)
    assert larger.table["counterfactual"].equals(one.table["counterfactual"])
    assert_allclose(larger.total.loc["total", BAND], one.total.loc["total", BAND] + 1000)


@pytest.mark.filterwarnings("ignore:Missing values")
def test_missing_rows_are_left_out_of_the_sums(rows):
    holes = rows.assign(y=rows["y"].mask(rows["t"] == 43), x=rows["x"].mask(rows["t"] == 45))
    holes = holes.drop([39, 40, 46])
    effect = tvp.impact(constant("y ~ x", holes), 41, random_seed=1)
    assert effect.table.dropna()["time"].tolist() == [42, 44, 46, 48, 49, 50]
    assert effect.table["cumulative_observed"].iloc[-1] == pytest.approx(
        holes.dropna()["y"][-6:].sum()
    )
    assert "6 periods from 42 to 50" in str(effect)
    with pytest.raises(ValueError, match="is fed from a row that lacks a value"):
        tvp.impact(constant("y ~ lag(y) + x", holes), 44)


@pytest.mark.parametrize(
    "time",
    [
        pd.period_range("2000-01", periods=50, freq="M"),
        pd.date_range("2000-01", periods=50, freq="ME", tz="Europe/Paris"),
        pd.bdate_range("2020-11-02", periods=52).drop(["2020-11-26", "2021-01-01"]),
    ],
)
def test_any_calendar_gives_the_same_effect(rows, time):
    expected = tvp.impact(constant("y ~ x + lag(x, -1)", rows), 41, end=48, draws=50, random_seed=1)
    model = constant("y ~ x + lag(x, -1)", rows.set_axis(time)[::-1], time=None)
    found = tvp.impact(model, time[40], end=time[47], draws=50, random_seed=1)
    assert found.table["time"].tolist() == time[40:48].tolist()
    assert_frame_equal(found.total, expected.total)


def test_seasons_and_a_trend_keep_their_phase(rows):
    data = rows.assign(y=rows["y"] + 3 * (rows["t"] % 4 == 0) + rows["t"] / 5).drop([39, 43])
    effect = tvp.impact(constant("y ~ x + seasonal(4) + trend()", data), 41, random_seed=1)
    ols = smf.ols("y ~ x + C(t % 4) + t", data.query("t < 41")).fit()
    found = effect.table["counterfactual"].dropna()
    assert_allclose(found, ols.predict(data.query("t >= 41")), atol=0.08)


def test_mistakes(rows, grunfeld):
    model = constant("y ~ x", rows)
    for arguments, message in [
        ((model, 51), "start must be a time from 1 to 50"),
        ((model, 1), "cannot be fitted to the rows before 1"),
        ((constant("y ~ I(t > 40)", rows), 41), "rows before 41: .*t > 40"),
        ((constant("scale(y) ~ x", rows), 41), "depends on the rows from 41 on"),
        ((tvp.Rosenberg("invest ~ value", grunfeld, time="year", unit="firm"), 1950), "one series"),
    ]:
        with pytest.raises(ValueError, match=message):
            tvp.impact(*arguments)
    with pytest.raises(ValueError, match="No row is observed from the start, 41, to the end, 30"):
        tvp.impact(model, 41, end=30)
    with pytest.raises(TypeError, match="unfitted model, not a MLFit"):
        tvp.impact(model.fit_ml(), 41)
