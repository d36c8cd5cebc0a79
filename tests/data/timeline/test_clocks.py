"""Seasons by the local clock, and seasons that were never observed."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tvpbayes as tvp
from tvpbayes.results.storage import netcdf


def fitted(times, mean, formula="y ~ seasonal()", **options):
    noise = 0.01 * np.random.default_rng(0).standard_normal(len(times))
    data = pd.DataFrame({"t": times, "y": mean(times) + noise})
    return tvp.Sarris(formula, data, time="t", drift=tvp.Constant(), **options).fit_ml()


def assert_follows(table, mean):
    assert_allclose(table["mean"], mean(pd.DatetimeIndex(table["time"])), atol=0.03)


def daily(times):
    return 10 * np.cos(2 * np.pi * (times.hour + times.minute / 60 - 15).to_numpy() / 24)


@pytest.mark.parametrize("step", ["h", "30min", "3h"])
@pytest.mark.parametrize("first", ["2022-03-20", "2022-10-24", "2022-10-19"])
def test_a_day_follows_the_clocks_in_the_sample_and_after_it(first, step):
    start = pd.Timestamp(first, tz="Europe/Berlin")
    fit = fitted(pd.date_range(start, start + pd.Timedelta(days=10), freq=step), daily)
    assert_follows(fit.fitted(), daily)
    assert_follows(fit.forecast(steps=100), daily)


def test_a_file_with_offsets_keeps_its_local_clock(tmp_path):
    times = pd.date_range("2022-11-01", periods=240, freq="h", tz="America/Halifax")
    pd.DataFrame({"t": times, "y": range(240)}).to_csv(tmp_path / "t.csv", index=False)
    read = pd.DatetimeIndex(tvp.read_table(tmp_path / "t.csv")["t"])
    assert (read == times).all() and (read.hour == times.hour).all()


def test_an_old_file_keeps_its_seasons(tmp_path):
    times = pd.date_range("2022-03-22", periods=240, freq="h", tz="Europe/Berlin")
    by_position = fitted(times.tz_convert("UTC"), daily)
    by_position.save(tmp_path / "fit.nc")
    description, groups = netcdf.read(tmp_path / "fit.nc")
    fitted(times, lambda local: daily(local.tz_convert("UTC"))).save(tmp_path / "local.nc")
    description["model"] = netcdf.read(tmp_path / "local.nc")[0]["model"]
    del description["model"]["seasons_by_position"]
    netcdf.save(tmp_path / "old.nc", description, groups)
    tvp.load(tmp_path / "old.nc").save(tmp_path / "again.nc")
    for name in ("old.nc", "again.nc"):
        assert_allclose(tvp.load(tmp_path / name).fitted()["mean"], by_position.fitted()["mean"])


def opening_hours(short_day):
    hours = pd.date_range("2024-01-01", "2024-02-10", freq="h")
    opens = np.where(hours.day_of_week == short_day, 12, 8)
    return hours[(hours.day_of_week < 5) & (hours.hour >= opens) & (hours.hour < 18)]


def by_hour(times):
    return np.sin(times.hour.to_numpy() ** 2)


@pytest.mark.parametrize("short_day", [0, 2])
def test_a_day_that_opens_late_shifts_no_other(short_day):
    fit = fitted(opening_hours(short_day), by_hour)
    assert_follows(fit.forecast(steps=60), by_hour)
    with pytest.raises(ValueError, match="same season as 2024-02-12 22:00"):
        fit.forecast({"t": [pd.Timestamp("2024-02-12 22:00")]})


def by_weekday(times):
    return 3.0 * times.day_of_week.to_numpy() ** 2


@pytest.mark.parametrize("step", [None, "D"])
def test_a_weekday_that_was_never_seen_is_refused(step):
    days = pd.date_range("2024-01-01", periods=84)
    fit = fitted(days[days.day_of_week != 2], by_weekday, step=step)
    with pytest.raises(ValueError, match="same season as 2024-03-27"):
        fit.forecast({"t": pd.date_range("2024-03-25", periods=5)})
    assert_follows(fit.forecast(steps=10), by_weekday)


def by_month(times):
    return 5 * np.sqrt(times.month.to_numpy())


@pytest.mark.parametrize(
    "months", [(11, 12, 1, 2), (5, 6, 7), (1, 2, 3, 4, 5, 6, 7, 9, 10, 11, 12)]
)
def test_seasons_of_a_part_of_the_year_are_the_means_of_their_months(months):
    times = pd.date_range("2010-01-01", periods=120, freq="MS")
    fit = fitted(times[times.month.isin(months)], by_month)
    assert fit.coefficients()["coefficient"].nunique() == len(months)
    forecast = fit.forecast(steps=12)
    assert sorted(forecast["time"].dt.month) == sorted(months)
    assert_follows(forecast, by_month)
    with pytest.raises(ValueError, match="same season as 2021-08-01"):
        fit.forecast({"t": [pd.Timestamp("2021-08-01")]})


def accounts(dates):
    rng = np.random.default_rng(0)
    parts = []
    for firm, times in enumerate(dates):
        x = rng.standard_normal(len(times) + 1)
        y = firm + 2 * x[:-1] + 0.01 * rng.standard_normal(len(times))
        parts.append(pd.DataFrame({"firm": firm, "t": times, "x": x[1:], "y": y}))
    return pd.concat(parts, ignore_index=True)


NEAR_NEW_YEAR = pd.offsets.FY5253(weekday=5, startingMonth=12, variation="nearest")


@pytest.mark.parametrize(
    ("frequencies", "step"),
    [
        (["YE", "YE-JUN", "YE-SEP"], "YE"),
        (["YE", NEAR_NEW_YEAR, "YE-SEP"], "Y"),
        (["QE", "QS", "QE-NOV"], "QS"),
        (["ME", "MS", "BME"], "MS"),
        (["W-FRI", "W-MON", "W-TUE"], "W"),
    ],
)
def test_units_may_be_dated_on_different_days_of_the_period(frequencies, step):
    data = accounts([pd.date_range("2007-01-01", periods=12, freq=x) for x in frequencies])
    options = {"unit": "firm", "time": "t", "effects": "fixed", "varying": []}
    stated = tvp.Rosenberg("y ~ lag(x)", data, step=step, **options)
    with pytest.warns(UserWarning, match="dated on different days"):
        guessed = tvp.Rosenberg("y ~ lag(x)", data, **options)
    for model in (stated, guessed):
        assert model.definition.design.observed.sum() == 33
        population = model.fit_ml(fixed={"common_sd": 0}).population()
        assert_allclose(population.query("coefficient == 'lag(x)'")["mean"], 2, atol=0.02)
