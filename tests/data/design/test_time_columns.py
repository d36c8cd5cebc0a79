"""Times in two columns or as epochs, and rows whose order another column denies."""

import numpy as np
import pandas as pd
import pytest

import tvpbayes as tvp
from tvpbayes.data.design import append_rows, build_design, build_future

Y = np.random.default_rng(0).normal(size=20)
MONTHS = pd.period_range("2001-07", periods=20, freq="M")
QUARTERS = pd.period_range("2001Q3", periods=20, freq="Q")
WEEKS = pd.period_range("2020-10-19", periods=20, freq="W")
ISO = WEEKS.start_time.isocalendar().reset_index(drop=True)
SUNDAYS = pd.period_range("2014-10-26", periods=20, freq="W-SAT")
NUMBERED = [(2014, week) for week in range(44, 54)] + [(2015, week) for week in range(1, 11)]


def table(**columns):
    return pd.DataFrame({name: list(values) for name, values in columns.items()} | {"y": Y})


@pytest.mark.parametrize(
    ("years", "name", "parts", "expected"),
    [
        (MONTHS.year, "month", MONTHS.month, MONTHS),
        (MONTHS.year.astype(str), "part", MONTHS.strftime("%B"), MONTHS),
        (MONTHS.year, "period", MONTHS.strftime("M%m"), MONTHS),
        (MONTHS.year, "column_2", MONTHS.month, MONTHS),
        (1.0 * QUARTERS.year, "QUARTER", 1.0 * QUARTERS.quarter, QUARTERS),
        (QUARTERS.year, "part, of year", QUARTERS.strftime("Q%q"), QUARTERS),
        (ISO.year, "week", ISO.week, WEEKS),
        (np.transpose(NUMBERED)[0], "epiweek", np.transpose(NUMBERED)[1], SUNDAYS),
    ],
)
def test_a_year_and_its_part(years, name, parts, expected):
    data = table(year=years, **{name: parts})
    design = build_design("y ~ 1", data[:18][::-1], time=["year", name])
    assert list(design.time) == list(expected[:18])
    assert list(design.y) == list(Y[:18])
    assert list(build_future(design, data[19:]).time) == list(expected[18:])
    longer = build_design("y ~ 1", append_rows(design, data[18:]), time=design.time_column)
    assert list(longer.time) == list(expected)
    assert list(data) == ["year", name, "y"]


@pytest.mark.parametrize(
    ("change", "time", "message"),
    [
        ({}, ["month", "year"], "the year comes first"),
        ({}, ["year", "mnth"], "Did you mean 'month'"),
        ({}, ["year", "month", "y"], "one column, or two"),
        ({}, "year,month,y", "one column, or two"),
        ({"month": [13, *MONTHS.month[1:]]}, ["year", "month"], "has 13, which is not a month"),
        ({"month": [None, *MONTHS.month[1:]]}, ["year", "month"], "missing from column 'month'"),
        ({"month": ["Annual", *MONTHS.month[1:]]}, ["year", "month"], "Cannot read 'Annual'"),
        ({"part": range(1, 21)}, ["year", "part"], "must hold weeks, months or quarters"),
        ({"week": [53, *range(1, 20)]}, ["year", "week"], "week 53 of 2001"),
    ],
)
def test_two_columns_that_are_not_a_time(change, time, message):
    data = table(year=MONTHS.year, month=MONTHS.month).assign(**change)
    with pytest.raises(ValueError, match=message):
        build_design("y ~ 1", data, time=time)


def test_new_rows_have_both_columns_or_neither():
    data = table(year=MONTHS.year, month=MONTHS.month, x=Y**2).set_index(["year", "month"])
    design = build_design("y ~ x", data, time=("year", "month"))
    assert build_future(design, {"x": 1.0}).time[0] == MONTHS[-1] + 1
    with pytest.raises(ValueError, match="new data have no column 'year'"):
        build_future(design, {"x": 1.0, "month": 9})


def test_a_week_beside_the_year_of_its_date():
    days = pd.date_range("2019-10-21", periods=20, freq="7D")
    with pytest.warns(UserWarning) as caught:
        build_design("y ~ 1", table(yr=days.year, wk=days.isocalendar().week), time=["yr", "wk"])
    assert "Week 1 of 2019, in row 11" in str(caught[0].message)


def test_weeks_from_sunday_as_text():
    data = table(week=[f"{year}-W{week:02}" for year, week in NUMBERED])
    design = build_design("y ~ 1", data[:18], time="week")
    assert list(design.time) == list(SUNDAYS[:18])
    assert list(build_future(design, data[18:]).time) == list(SUNDAYS[18:])


@pytest.mark.parametrize("scale", [1, 1.0, 10**3, 10**6, 10**9])
@pytest.mark.parametrize(("start", "freq"), [("1968-11", "YS"), ("2019", "MS"), ("2027-03", "B")])
def test_epoch_times_are_dates(start, freq, scale):
    dates = pd.date_range(start, periods=20, freq=freq)
    data = table(t=dates.as_unit("s").asi8 * scale)
    design = build_design("y ~ 1", data[:19], time="t")
    assert list(design.time) == list(dates[:19])
    assert list(build_future(design, data[19:]).time) == list(dates[19:])


def test_a_new_epoch_that_spells_a_date_or_meets_a_time_zone():
    seconds = 1801011200 + 3600 * np.arange(-20, 0)
    dates = pd.to_datetime(seconds, unit="s")
    for times in (seconds, dates.tz_localize("UTC").tz_convert("Asia/Tokyo")):
        design = build_design("y ~ 1", table(t=times), time="t")
        assert len(build_future(design, {"t": 1801011200}).time) == 1


def test_large_numbers_that_stay_numbers():
    days = 1_600_000_000 + 86_400 * np.arange(20)
    for formula, times, step in [
        ("y ~ t", days, None),
        ("y ~ 1", days, 86_400),
        ("y ~ 1", 1_600_000_000 + np.arange(20), None),
    ]:
        assert list(build_design(formula, table(t=times), time="t", step=step).time) == list(times)


@pytest.mark.parametrize("rows", [slice(10), slice(20)])
def test_a_month_alone_is_refused_beside_its_year(rows):
    data = table(Year=MONTHS.year, Month=MONTHS.month)[rows]
    advice = r"time=\['Year', 'Month'\], or --time Year,Month"
    with pytest.raises(ValueError, match=advice):
        build_design("y ~ 1", data.set_index("Month"))
    with pytest.raises(ValueError, match=advice):
        panel = pd.concat([data.assign(firm=name) for name in "ab"])
        build_design("y ~ 1", panel, time="Month", unit="firm")


def test_weeks_that_start_again_with_no_year_beside_them():
    for weeks in (ISO.week, ISO.week[::-1]):
        with pytest.raises(ValueError, match=r"'week' start again.*step=1"):
            build_design("y ~ 1", table(week=weeks), time="week")
        assert build_design("y ~ 1", table(week=weeks), time="week", step=1).time[0] == 1


def test_a_running_count_may_stand_beside_years():
    data = table(year=MONTHS.year, month=range(1, 21), birth_year=1950 + 7 * np.arange(20) % 20)
    for rows in (data, data[::-1], data.sample(frac=1, random_state=0)):
        assert list(build_design("y ~ 1", rows, time="month").y) == list(Y)


@pytest.mark.parametrize(
    "columns",
    [
        {"year": range(2000, 2020)},
        {"Fiscal year": map(str, range(1900, 2000, 5))},
        {"year": MONTHS.year, "month": MONTHS.month},
        {"date": MONTHS.year * 100 + MONTHS.month},
        {"time": QUARTERS.year + (QUARTERS.quarter - 1) / 4},
        {"when": QUARTERS.astype(str)},
        {"timestamp": MONTHS.to_timestamp().as_unit("ms").asi8},
    ],
)
def test_newest_first_is_refused(columns):
    data = table(**columns)
    assert list(build_design("y ~ 1", data).y) == list(Y)
    with pytest.raises(ValueError, match=f"{next(iter(columns))!r} are in another order"):
        build_design("y ~ 1", data[::-1].reset_index(drop=True))


def test_falling_numbers_that_may_be_times():
    for name, values in {"column_1": range(2019, 1999, -1), "t": range(20, 0, -1)}.items():
        with pytest.raises(ValueError, match=f"numbers in {name!r} are in another order"):
            build_design("y ~ 1", table(**{name: values}))
        assert list(build_design("y ~ 1", table(**{name: values}), step="row").y) == list(Y)
    assert list(build_design("y ~ stock", table(stock=range(2100, 1900, -10))).y) == list(Y)


def test_a_fit_that_was_saved_in_a_wrong_order_still_opens(monkeypatch, tmp_path):
    with monkeypatch.context() as earlier:
        earlier.setattr("tvpbayes.data.design.placement.check_row_numbers", lambda *_: None)
        fit = tvp.AdaptiveRegression("y ~ year", table(year=range(2019, 1999, -1))).fit_ml()
    fit.save(tmp_path / "fit.nc")
    assert tvp.load(tmp_path / "fit.nc").coefficients().equals(fit.coefficients())
