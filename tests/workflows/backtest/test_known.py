"""Columns that were computed from the response are found, and honest ones are left alone."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tvpbayes as tvp
from tvpbayes.data.design import build_design
from tvpbayes.data.design.known import leaks

pytestmark = pytest.mark.filterwarnings("ignore:Missing values")


def walk(count=60, seed=0):
    return pd.Series(30 + np.random.default_rng(seed).normal(size=count).cumsum())


def found(formula, horizon=4, **columns):
    options = {"time": "t", "unit": "firm"} if "firm" in columns else {}
    return dict(leaks(build_design(formula, pd.DataFrame(columns), **options), horizon))


# How a column is made, and the first horizon whose forecast it spoils.
MADE = {
    "rescaled": (lambda y: 2 * y.shift(), 2),
    "longer shift": (lambda y: 2 * y.shift(3), 4),
    "filled": (lambda y: 2 * y.shift(2).fillna(0), 3),
    "rounded": (lambda y: y.shift().round(2), 2),
    "single precision": (lambda y: y.diff().astype("float32"), 1),
    "standardized": (lambda y: (y.shift() - y.mean()) / y.std(), 2),
    "difference": (lambda y: y.diff().shift(), 2),
    "yearly difference": (lambda y: y.diff(12).shift(2), 3),
    "growth": (lambda y: 100 * y.pct_change().shift(), 2),
    "log": (lambda y: np.log(y.shift()), 2),
    "root": (lambda y: np.sqrt(y.shift()), 2),
    "square": (lambda y: y.shift(2) ** 2, 3),
    "rolling mean": (lambda y: y.shift().rolling(12).mean(), 2),
    "unshifted rolling mean": (lambda y: y.rolling(3).mean(), 1),
    "centred rolling mean": (lambda y: y.rolling(5, center=True).mean(), 1),
    "exponential mean": (lambda y: y.ewm(span=5, adjust=False).mean().shift(), 2),
    "running sum": (lambda y: y.cumsum().shift(), 2),
    "lead": (lambda y: y.shift(-1), 1),
}


@pytest.mark.parametrize("kind", MADE)
def test_a_column_made_from_the_response_is_found(kind):
    (make, horizon), y = MADE[kind], walk()
    assert found("y ~ x", y=y, x=make(y)) == {"x": horizon}
    assert found("y ~ lag(x, 6)", y=y, x=make(y)) == {}


def test_the_formulas_own_lags_and_transforms_count():
    y = walk()
    assert found("y ~ x", 1, y=y, x=2 * y.shift()) == {}
    assert found("y ~ x", y=y, x=2 * y.shift(4)) == {}
    assert found("y ~ lag(x, 2)", y=y, x=2 * y.shift()) == {"x": 4}
    assert found("y ~ I(x.shift(3))", y=y, x=y.shift()) == {}
    assert found("y ~ I(x.shift(2))", y=y, x=y.shift()) == {"I(x.shift(2))": 4}
    assert found("diff(log(y)) ~ poly(x, 2)", y=y, x=2 * y.shift()) == {"x": 2}
    assert found("lag(y, -1) ~ x", y=y, x=2 * y) == {"x": 2}
    assert found("y ~ offset(x)", y=y, x=y.shift() / 2) == {"x": 2}
    assert found("change ~ lag(level)", change=np.log(y).diff(), level=y) == {"level": 2}


def test_far_shifts_gaps_and_weights():
    y = walk(160)
    assert found("y ~ x", 101, y=y, x=y.shift(100)) == {"x": 101}
    gappy = y.drop(range(5, 160, 7))
    assert found("y ~ x", y=gappy, x=2 * gappy.shift()) == {"x": 2}
    weighted = build_design("y ~ 1", pd.DataFrame({"y": y, "w": y.shift() ** -2}), weights="w")
    assert dict(leaks(weighted, 2)) == {"w": 2}


@pytest.mark.parametrize("by_firm", [True, False])
def test_a_panel(panel, by_firm):
    y = panel.groupby("firm")["y"] if by_firm else panel["y"]
    assert found("y ~ x + z", **panel.assign(z=2 * y.shift(2))) == {"z": 3}


@pytest.mark.parametrize("count", [15, 40, 200])
def test_honest_regressors_are_left_alone(count):
    t, rng = pd.Series(np.arange(1.0, count + 1)), np.random.default_rng(count)
    noise = rng.normal(size=count)
    honest = {
        "trend": t,
        "growth": 1.02**t,
        "wave": np.sin(t / 2),
        "season": 1.0 * (t % 4 == 0),
        "step": 1.0 * (t > count / 2),
        "walk": walk(count),
        "smooth": walk(count).cumsum(),
    }
    for name, x in honest.items():
        for lead in (-1, 0, 1):
            y = 5 + x.shift(lead) + 0.05 * x.diff().std() * noise + 1e-3 * noise
            assert found("y ~ x", y=y, x=x) == {}, (name, lead)
    close = walk(count)
    assert found("y ~ x", y=close + 1e-3 * noise, x=close) == {}


def test_real_series_are_left_alone(macro):
    numbers = macro.select_dtypes("number")
    for name in ("infl", "gdp_growth"):
        others = " + ".join(x for x in ("infl", "gdp_growth", "unemp_change") if x != name)
        assert found(f"{name} ~ {others}", **numbers) == {}


def test_a_backtest_warns_and_prints_what_it_took_as_known(backtest, rows):
    rows["previous"] = 2 * rows["y"].shift()
    formulas = {"own": "y ~ t + lag(y) + lag(x, 2)", "made": "y ~ previous + lag(x) + kind"}
    models = {k: tvp.Sarris(f, rows, time="t", drift=tvp.Constant()) for k, f in formulas.items()}
    leak = "'previous' can be computed from the response.* of 'made' from horizon 2 on"
    with pytest.warns(UserWarning, match=leak) as said:
        printed = str(backtest(models, 59, horizons=2)).splitlines()
    assert printed[1] == "Taken as known after each origin: previous, lag(x), kind"
    assert printed[2] == str(said[0].message)
    assert "known" not in str(backtest(models["own"], 59, horizons=2))
    assert "leaks" not in str(backtest(models["made"], 59))


def test_an_exact_shift_is_fed_back_as_the_lag_is(backtest, rows):
    rows["previous"] = rows["y"].shift()
    formulas = {"own": "y ~ lag(y)", "made": "y ~ previous"}
    models = {k: tvp.Sarris(f, rows, time="t", drift=tvp.Constant()) for k, f in formulas.items()}
    result = backtest(models, 55, horizons=3)
    assert "known" not in str(result)
    own, made = (result.forecasts.query(f"model == '{name}'") for name in formulas)
    assert_allclose(made[["mean", "sd"]], own[["mean", "sd"]], atol=0.05 * own["sd"].min())
