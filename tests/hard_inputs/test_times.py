"""Missing rows, calendars and the order of rows."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import tvpbayes as tvp

QUARTERS = pd.period_range("1959Q1", periods=62, freq="Q")
CALENDARS = {
    "years": pd.Index(np.arange(1950, 2012)),
    "periods": pd.period_range("2000-01", periods=62, freq="M"),
    "month starts": pd.date_range("2000-01-01", periods=62, freq="MS"),
    "month ends": pd.date_range("2000-01-31", periods=62, freq="ME"),
    "quarters as text": QUARTERS,
    "weeks": pd.date_range("2000-01-07", periods=62, freq="W-FRI"),
    "zoned days": pd.date_range("2021-03-01", periods=62, tz="Europe/Paris"),
}


def test_missing_responses_keep_their_place(case, data, assert_equals_dense):
    data.loc[data.t.isin([1, 10, *range(20, 50), 60]), "y"] = np.nan
    fit = case.smooth(data)
    assert_equals_dense(fit, data, data.x)
    width = (case.paths(fit, "upper") - case.paths(fit, "lower"))[0, :, 0]
    assert width[34] > width[24] > width[17]
    assert width[34] > width[44] > width[51]


def test_a_bayesian_fit_spans_the_gaps_too(case, data):
    data.loc[data.t.isin([1, *range(20, 50), 60]), "y"] = np.nan
    sd = case.paths(case.sample(data), "sd")[0, :, 0]
    assert len(sd) == 60
    assert sd[34] > 1.2 * max(sd[15], sd[53])


def test_a_missing_regressor_leaves_its_row_unobserved(case, data, assert_equals_dense):
    lost = data.t.isin([7, 30]) & (data.unit == 0)
    with pytest.warns(UserWarning, match=r"'x'.* 7 and (0 )?30") as caught:
        fit = case.smooth(data.assign(x=data.x.mask(lost)))
    assert len(caught) == 1
    assert_equals_dense(fit, data.assign(y=data.y.mask(lost)), data.x)


def test_rows_lost_to_a_leading_lag_go_quietly(case, data, assert_equals_dense):
    fit = case.smooth(data, "y ~ lag(x, 2) + diff(z)")
    by_unit = data.groupby("unit")
    columns = by_unit.x.shift(2).fillna(0), by_unit.z.diff().fillna(0)
    assert_equals_dense(fit, data.assign(y=data.y.where(data.t > 2)), *columns)


@pytest.mark.parametrize("name", CALENDARS)
def test_absent_periods_equal_empty_rows_and_forecasts_go_on(case, data, name):
    calendar, absent = CALENDARS[name], data.t.isin([2, 30, 31, 32])
    labels = calendar.astype(str) if name == "quarters as text" else calendar
    fit = case.smooth(data.assign(t=labels[data.t - 1])[~absent])
    plain = case.smooth(data.assign(y=data.y.mask(absent)))
    assert_allclose(case.paths(fit), case.paths(plain), rtol=1e-12)
    assert list(fit.coefficients().time.unique()) == list(calendar[:60])
    forecast, expected = (f.forecast(case.new_rows(x=[0.5, 1.0])) for f in (fit, plain))
    assert list(forecast.time) == list(calendar[60:]) * case.units
    assert_frame_equal(forecast.drop(columns="time"), expected.drop(columns="time"))


def test_dates_in_an_index_with_no_frequency(case, data):
    dates = pd.DatetimeIndex(CALENDARS["month ends"][data.t - 1].to_numpy())
    fit = case.smooth(data.set_axis(dates), "y ~ 1", time=None)
    assert list(fit.forecast(steps=2).time[:2]) == list(CALENDARS["month ends"][60:])


def test_trading_days_are_one_step_a_row(case, data):
    days = pd.bdate_range("2024-01-02", periods=66).delete([9, 34, 62, 63])
    fit, plain = case.smooth(data.assign(t=days[data.t - 1])), case.smooth(data)
    forecast = fit.forecast(case.new_rows(t=days[60:], x=[0.5, 1.0]))
    assert fit.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-10)
    assert list(forecast.time[:2]) == list(days[60:])
    assert_allclose(forecast.sd, plain.forecast(case.new_rows(x=[0.5, 1.0])).sd)


def test_rows_out_of_order_are_sorted(case, data):
    shuffled = data.sample(frac=1, random_state=0).reset_index(drop=True)
    first, second = (case.smooth(table, "y ~ lag(x)") for table in (data, shuffled))
    assert_frame_equal(first.coefficients(), second.coefficients(), check_exact=True)


def test_a_repeated_time_is_named(case, data):
    with pytest.raises(ValueError, match=r"repeated.*: (0 )?17\."):
        case.model(pd.concat([data, data.iloc[[16]]]))


def test_a_closure_and_a_far_forecast_count_their_days(case, data):
    days, closed = pd.bdate_range("2024-01-02", periods=100), data.t.between(20, 40)
    fit = case.smooth(data.assign(t=days[data.t - 1])[~closed])
    plain = case.smooth(data.assign(y=data.y.mask(closed)))
    assert fit.log_likelihood == pytest.approx(plain.log_likelihood, abs=1e-10)
    far = fit.forecast(case.new_rows(t=days[99:], x=[1.0]))
    assert_allclose(far.sd, plain.forecast(case.new_rows(t=[100], x=[1.0])).sd)


def test_a_stated_step_overrides_the_guess(case, data):
    days, absent = pd.bdate_range("2024-01-02", periods=60), data.t.isin([2, 30])
    model = case.model(data.assign(t=days[data.t - 1])[~absent], step="B")
    assert "Calendar: steps of 1 of the frequency B; 2 period(s) have no row" in repr(model)
    assert "Calendar: steps of 1 row" in repr(case.model(data[~absent], step="row"))


def test_a_time_in_two_columns_serves_everywhere(case, tmp_path):
    data = case.table(periods=24)
    times = QUARTERS[data.t - 1]
    split, whole = data.assign(year=times.year, q=times.quarter), data.assign(t=times)
    past = data.t <= 21
    case.smooth(split[past], time=["year", "q"]).save(tmp_path / "fit.nc")
    fit, plain = tvp.load(tmp_path / "fit.nc"), case.smooth(whole[past])
    last = data.t == 24
    assert_frame_equal(fit.forecast(split[last]), plain.forecast(whole[last]))
    updated = fit.update(split[~past]), plain.update(whole[~past])
    assert_frame_equal(*(each.coefficients() for each in updated))


def test_a_time_in_two_columns_is_backtested():
    times, y = QUARTERS[:20], np.random.default_rng(0).normal(size=20)
    data = pd.DataFrame({"t": times, "year": times.year, "q": times.quarter, "y": y})
    models = {
        name: tvp.Sarris("y ~ lag(y)", data, time=time, drift=tvp.Constant())
        for name, time in {"one": "t", "two": ["year", "q"]}.items()
    }
    with ThreadPoolExecutor(1) as executor:
        options = {"executor": executor, "random_seed": 0, "progressbar": False}
        one, two = (tvp.backtest(x, "1963Q3", horizons=2, **options) for x in models.values())
    assert len(two.forecasts) == 3
    assert_frame_equal(one.forecasts, two.forecasts)
