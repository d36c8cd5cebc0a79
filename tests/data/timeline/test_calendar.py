import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tvpbayes.data.timeline.calendar import coordinate, infer_calendar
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
    calendar, positions = infer_calendar(whole[kept])
    assert_array_equal(positions, kept)
    assert list(calendar.labels) == list(whole[:60])
    assert list(calendar.after(3)) == list(whole[60:])
    assert len(np.unique(coordinate(calendar.labels))) == 60


def test_fractional_times():
    calendar, positions = infer_calendar(pd.Index([0.1, 0.2, 0.3, 0.6, 0.7]))
    assert_array_equal(positions, [0, 1, 2, 5, 6])
    assert_allclose(calendar.after(2), [0.8, 0.9])


def test_trading_days_are_one_step_a_row():
    days = pd.bdate_range("2024-01-02", "2024-03-29").delete([9, 34])
    calendar, positions = infer_calendar(days)
    assert_array_equal(positions, np.arange(len(days)))
    assert list(calendar.after(1)) == [pd.Timestamp("2024-04-01")]


def test_trading_hours_are_one_step_a_row():
    hours = pd.date_range("2024-01-02 09:00", periods=80, freq="bh")
    assert_array_equal(infer_calendar(hours)[1], np.arange(80))


def test_holidays_do_not_break_a_monthly_or_weekly_calendar():
    for whole in (REGULAR["BME"], REGULAR["W-FRI"]):
        moved = whole - pd.to_timedelta(np.isin(np.arange(63), [5, 40]) * 1, unit="D")
        assert_array_equal(infer_calendar(moved.delete(10))[1], np.delete(np.arange(63), 10))


def test_uneven_times_are_one_step_a_row_with_a_warning():
    days = pd.Timestamp("2020") + pd.to_timedelta([0, 11, 15, 40, 49, 66, 90], unit="D")
    with pytest.warns(UserWarning, match="not evenly spaced"):
        assert_array_equal(infer_calendar(days)[1], np.arange(7))


def test_a_calendar_that_is_mostly_empty_is_pointed_out():
    day_numbers = pd.Index(REGULAR["MS"].to_numpy().astype("M8[D]").astype(int))
    with pytest.warns(UserWarning, match="Only 63 of the calendar's 1,887 periods"):
        infer_calendar(day_numbers)


@pytest.mark.parametrize("slip", ["1021-02-01", "2012-02-01", "2201-02-01", "9021-02-01"])
@pytest.mark.parametrize("freq", ["D", "B", "min"])
def test_a_mistyped_year_is_named(slip, freq):
    texts = list(pd.date_range("2021-01-01", periods=200, freq=freq).astype(str))
    with pytest.raises(ValueError, match=f"{slip}.* far from all the others"):
        infer_calendar(time_labels(pd.Index([*texts, slip]), "date"))


def test_a_date_in_the_wrong_month_does_not_make_quarters_monthly():
    quarters = REGULAR["QS"].delete(8).append(pd.DatetimeIndex(["2021-02-01"]))
    with pytest.raises(ValueError, match="2021-02-01 is out of step"):
        infer_calendar(quarters)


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
