import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.tseries.holiday import USFederalHolidayCalendar

from tvpbayes.data.timeline.calendar import coordinate
from tvpbayes.data.timeline.choice import choose_calendar
from tvpbayes.data.timeline.stated import read_step
from tvpbayes.data.timeline.times import time_labels

FREQUENCIES = "YS YE QS QE QS-FEB MS ME 2MS BME BMS BQE W-FRI 2W-MON D 3D h 15min".split()  # noqa: SIM905
REGULAR = {
    **{name: pd.date_range("2019-01-01", periods=63, freq=name) for name in FREQUENCIES},
    **{
        f"period {f}": pd.period_range("1959", periods=63, freq=f) for f in ("Y", "Q-MAR", "W", "D")
    },
    "years": pd.Index(np.arange(1900, 1963)),
    "five years": pd.Index(np.arange(63) * 5 + 1700),
    "mid-month": pd.date_range("2019-01-01", periods=63, freq="MS") + pd.Timedelta(days=14),
    "days over a clock change": pd.date_range("2021-03-01", periods=63, tz="America/New_York"),
    "hours over one": pd.date_range("2021-10-30", periods=63, freq="h", tz="Europe/London"),
    "zoned months": pd.date_range("2019-01-01", periods=63, freq="MS", tz="Europe/Paris"),
}


@pytest.mark.parametrize("name", REGULAR)
def test_absent_periods_are_restored_and_the_calendar_continues(name):
    whole = REGULAR[name]
    kept = np.random.default_rng(0).permutation(np.delete(np.arange(60), [1, 20, 21, 22, 58]))
    calendar, positions = choose_calendar(whole[kept])
    assert_array_equal(positions, kept)
    assert list(calendar.labels) == list(whole[:60])
    assert list(calendar.after(3)) == list(whole[60:])
    assert len(np.unique(coordinate(calendar.labels))) == 60


def test_fractional_times():
    calendar, positions = choose_calendar(pd.Index([0.1, 0.2, 0.3, 0.6, 0.7]))
    assert_array_equal(positions, [0, 1, 2, 5, 6])
    assert_allclose(calendar.after(2), [0.8, 0.9])


def test_trading_days_are_one_step_a_row():
    days = pd.bdate_range("2024-01-02", "2024-03-29").delete([9, 34])
    calendar, positions = choose_calendar(days)
    assert_array_equal(positions, np.arange(len(days)))
    assert list(calendar.after(1)) == [pd.Timestamp("2024-04-01")]


def test_trading_hours_are_one_step_a_row():
    hours = pd.date_range("2024-01-02 09:00", periods=80, freq="bh")
    assert_array_equal(choose_calendar(hours)[1], np.arange(80))


def test_holidays_do_not_break_a_monthly_or_weekly_calendar():
    for whole in (REGULAR["BME"], REGULAR["W-FRI"]):
        moved = whole - pd.to_timedelta(np.isin(np.arange(63), [5, 40]) * 1, unit="D")
        assert_array_equal(choose_calendar(moved.delete(10))[1], np.delete(np.arange(63), 10))


def test_uneven_times_are_one_step_a_row_with_a_warning():
    days = pd.Timestamp("2020") + pd.to_timedelta([0, 11, 15, 40, 49, 66, 90], unit="D")
    with pytest.warns(UserWarning, match="not evenly spaced"):
        assert_array_equal(choose_calendar(days)[1], np.arange(7))


def test_a_calendar_that_is_mostly_empty_is_pointed_out():
    day_numbers = pd.Index(REGULAR["MS"].to_numpy().astype("M8[D]").astype(int))
    with pytest.warns(UserWarning, match="Only 63 of the calendar's 1,887 periods"):
        choose_calendar(day_numbers)


@pytest.mark.parametrize("slip", ["1021-02-01", "2012-02-01", "2201-02-01", "9021-02-01"])
@pytest.mark.parametrize("freq", ["D", "B", "min"])
def test_a_mistyped_year_is_named(slip, freq):
    texts = list(pd.date_range("2021-01-01", periods=200, freq=freq).astype(str))
    with pytest.raises(ValueError, match=f"{slip}.* far from all the others"):
        choose_calendar(time_labels(pd.Index([*texts, slip]), "date"))


def test_a_date_in_the_wrong_month_does_not_make_quarters_monthly():
    quarters = REGULAR["QS"].delete(8).append(pd.DatetimeIndex(["2021-02-01"]))
    with pytest.raises(ValueError, match="2021-02-01 is out of step"):
        choose_calendar(quarters)


@pytest.mark.parametrize(
    ("numbers", "labels"),
    [
        ([195911, 195912, 196001], ["1959-11", "1959-12", "1960-01"]),
        ([1959.11, 1959.12, 1960.01], ["1959-11", "1959-12", "1960-01"]),
        ([1959.83, 1959.92, 1960.0], ["1959-11", "1959-12", "1960-01"]),
        ([19593, 19594, 19601], ["1959Q3", "1959Q4", "1960Q1"]),
        ([1959.3, 1959.4, 1960.1], ["1959Q3", "1959Q4", "1960Q1"]),
        ([1959.5, 1959.75, 1960.0], ["1959Q3", "1959Q4", "1960Q1"]),
        ([19591231, 19600101], ["1959-12-31", "1960-01-01"]),
        ([1959365, 1960001], ["1959-12-31", "1960-01-01"]),
        ([2021010123, 2021010124], ["2021-01-01 23:00:00", "2021-01-02 00:00:00"]),
        ([202101012330, 202101020000], ["2021-01-01 23:30:00", "2021-01-02 00:00:00"]),
        ([20210101235959, 20210102000000], ["2021-01-01 23:59:59", "2021-01-02 00:00:00"]),
        ([202053, 202101], ["2020-12-28/2021-01-03", "2021-01-04/2021-01-10"]),
        ([201453, 201501], ["2014-12-28/2015-01-03", "2015-01-04/2015-01-10"]),
        ([200098, 200099, 200100], ["200098", "200099", "200100"]),
        ([1700000000, 1700003600], ["1700000000", "1700003600"]),
        ([1959.0, 1960.0], ["1959", "1960"]),
        (["1959", " 1960"], ["1959", "1960"]),
    ],
)
def test_times_coded_as_numbers_have_no_false_gaps(numbers, labels):
    assert list(time_labels(pd.Index(numbers), "t").astype(str)) == labels


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([1990, None, 1992], "missing from t in row 2"),
        (["1990", "1991", "Total"], "'Total'"),
        ([True, False], "numbers, dates or periods"),
        ([1.0, np.inf], "too large"),
    ],
)
def test_bad_times_are_named(values, message):
    with pytest.raises(ValueError, match=message):
        time_labels(pd.Index(values), "t")


OPEN = pd.date_range("2019", "2021", freq=pd.offsets.CDay(calendar=USFederalHolidayCalendar()))


def bars(days, first="09:30", last="15:30"):
    clock = pd.timedelta_range(f"{first}:00", f"{last}:00", freq="h")
    return pd.DatetimeIndex((days.to_numpy()[:, None] + clock.to_numpy()).ravel())


def markets():
    hourly = bars(OPEN).tz_localize("America/New_York")
    clock = pd.date_range("2020", periods=9000, freq="h", tz="America/New_York")
    since_monday = 24 * clock.day_of_week + clock.hour
    futures = clock[((since_monday < 113) | (since_monday > 161)) & (clock.hour != 17)]
    days = pd.date_range("1945", "1960")
    return {
        "holidays": OPEN,
        "Saturdays until 1952": days[days.day_of_week < np.where(days.year < 1952, 6, 5)],
        "a rare Saturday": OPEN.union(pd.DatetimeIndex(["2020-02-01"])),
        "twice a week": OPEN[OPEN.day_of_week.isin([1, 3])][:8],
        "half days": hourly[(hourly.day != 24) | (hourly.hour < 13)],
        "hours in UTC": hourly.tz_convert("UTC"),
        "round the clock in UTC": futures.tz_convert("UTC"),
        "an afternoon and a morning": hourly[4:10],
    }


@pytest.mark.parametrize(("name", "times"), markets().items(), ids=list(markets()))
def test_real_markets_have_no_gaps_and_no_warning(name, times):
    assert_array_equal(choose_calendar(times)[1], np.arange(len(times)))


def test_a_day_with_shorter_hours_keeps_them():
    hours = bars(pd.date_range("2024-01-01", periods=63), "09:00", "17:00")
    hours = hours[hours.day_of_week < np.where(hours.hour < 13, 6, 5)]
    assert list(choose_calendar(hours[:-60])[0].after(60)) == list(hours[-60:])


def test_an_hour_inside_a_day_is_never_a_holiday():
    hours = bars(OPEN[:9])
    calendar, positions = choose_calendar(hours[:49].delete(17))
    assert_array_equal(positions, np.delete(np.arange(49), 17))
    assert list(calendar.extend(hours[[58]])[0]) == list(hours[49:59])
    assert list(calendar.extend(hours[[56]])[0]) == [hours[56]]


def test_a_forecast_says_when_it_takes_a_week_for_a_holiday():
    calendar = choose_calendar(OPEN[:100])[0]
    with pytest.warns(UserWarning, match="taken for a holiday"):
        assert len(calendar.extend(OPEN[[106]])[0]) == 1


def test_an_expiry_that_a_holiday_moves_keeps_its_place():
    fridays = pd.date_range("2018", periods=63, freq="WOM-3FRI")
    moved = fridays - pd.to_timedelta(fridays.isin(pd.DatetimeIndex(["2019-04-19"])) * 1, "D")
    assert list(choose_calendar(moved[:60])[0].after(3)) == list(fridays[60:])


@pytest.mark.parametrize(
    ("unit", "gaps"),
    [("B", [1, 1, 2]), ("B", [1] * 19 + [9]), ("D", [3, 2, 4, 3, 5, 1]), ("s", [977, 1500, 4001])],
)
def test_uneven_times_warn_whatever_their_usual_gap(unit, gaps):
    ticks = np.resize(gaps, 200).cumsum()
    with pytest.warns(UserWarning, match="not evenly spaced"):
        choose_calendar(pd.date_range("2020", periods=ticks[-1] + 1, freq=unit)[ticks])


@pytest.mark.parametrize(
    ("times", "slip"),
    [
        (REGULAR["years"], 1872),
        (REGULAR["MS"], pd.Timestamp("2010-03-01")),
        (REGULAR["QE"], pd.Timestamp("2043-03-31")),
        (REGULAR["W-FRI"], pd.Timestamp("2018-01-05")),
        (REGULAR["period Q-MAR"], pd.Period("1995Q1", "Q-MAR")),
        (OPEN, pd.Timestamp("2018-09-03")),
    ],
)
def test_a_year_far_from_the_rest_warns_at_any_frequency(times, slip):
    with pytest.warns(UserWarning, match=f"{str(slip)[:4]}.* far from all the others"):
        choose_calendar(times.append(pd.Index([slip])))


@pytest.mark.parametrize(
    ("parts", "message"),
    [(13, "a year and a part"), (26, "a year and a part"), (52, "Week 53 of 2020 is absent")],
)
def test_other_parts_of_a_year_are_doubted(parts, message):
    codes = pd.Index([year * 100 + n + 1 for year in range(2018, 2023) for n in range(parts)])
    # A missing week 53 is one small gap, and any other restart would make many.
    doubted = pytest.warns if parts == 52 else pytest.raises
    with doubted(UserWarning if parts == 52 else ValueError, match=message):
        choose_calendar(time_labels(codes, "t"))
    assert choose_calendar(time_labels(codes, "t"), "row")[0].empty == 0


def test_new_rows_are_decoded_as_the_sample_was():
    sample = time_labels(pd.Index([202151, 202152, 202201]), "t")
    new = time_labels(pd.Index([202204]), "t", sample)
    assert_array_equal(choose_calendar(sample)[0].extend(new)[1], [2])


def test_one_step_a_row_still_dates_its_forecasts():
    calendar, positions = choose_calendar(REGULAR["ME"][:60].delete([7, 8]), "row")
    assert_array_equal(positions, np.arange(58))
    assert list(calendar.after(3)) == list(REGULAR["ME"][60:])


@pytest.mark.parametrize(
    ("times", "step", "message"),
    [
        ("MS", "monthly", "step must be 'row'"),
        ("MS", "-1D", "step must be 'row'"),
        ("years", 0, "step must be 'row'"),
        ("years", np.nan, "step must be 'row'"),
        ("MS", 1, "has no unit"),
        ("five years", "MS", "needs dates"),
        ("five years", 2, "1700 and 1705 are not both periods"),
        ("MS", "QS", "2019-01-01 and 2019-02-01 are not both periods"),
        ("D", "B", "2019-01-04 and 2019-01-05 are not both periods"),
        ("h", "D", "not both periods"),
        ("period Y", "M", "finer than"),
        ("period Y", "h", "finer than"),
        ("YS", "s", "Too many periods"),
    ],
)
def test_a_step_that_does_not_fit_is_refused(times, step, message):
    with pytest.raises(ValueError, match=message):
        choose_calendar(REGULAR[times], read_step(step))


@pytest.mark.parametrize(
    ("times", "text"),
    [
        (REGULAR["five years"], "steps of 5"),
        (REGULAR["15min"].delete(3), "steps of 15 minutes; 1 period(s) have no row"),
        (REGULAR["period Q-MAR"], "steps of 1 quarter"),
        (REGULAR["BQE"], "steps of 3 months, on the weekday on or before the last day"),
        (OPEN, "steps of 1 trading day (Mon Tue Wed Thu Fri); holidays are not gaps"),
    ],
)
def test_a_calendar_says_what_it_is(times, text):
    assert str(choose_calendar(times)[0]) == text


@pytest.mark.parametrize(
    "codes",
    [
        [100 * year + week for year in (21, 22) for week in range(1, 53)],
        [year + week / 100 for year in (2021, 2022) for week in range(1, 53)],
        [10 * year + half for year in range(2010, 2020) for half in (1, 2)],
    ],
)
def test_codes_that_are_not_read_are_refused(codes):
    with pytest.raises(ValueError, match="a year and a part"):
        choose_calendar(time_labels(pd.Index(codes), "t"))


@pytest.mark.parametrize(
    "times", [np.r_[1950:1985, 2000:2020], np.r_[1000:1080, 1140:1200], 2020 + np.arange(900) / 365]
)
def test_plain_numbers_do_not_pass_for_codes(times):
    assert_array_equal(time_labels(pd.Index(times), "t"), times)
    assert len(choose_calendar(pd.Index(times))[1]) == len(times)
