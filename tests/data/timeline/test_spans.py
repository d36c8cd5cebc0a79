"""The periods that a user's time stands for."""

import datetime

import numpy as np
import pandas as pd
import pytest

import tvpbayes as tvp
from tvpbayes.data.timeline.spans import covered, periods_at, span
from tvpbayes.results.storage import netcdf
from tvpbayes.var.responses import positions

MONTHS = pd.period_range("2000-01", periods=48, freq="M")
QUARTERS = pd.period_range("2000Q1", periods=16, freq="Q")
YEARS = pd.period_range("1999", periods=8, freq="Y")


def spellings(periods):
    ends = periods.end_time.normalize()
    return [periods, periods.start_time, ends, ends.tz_localize("Asia/Tokyo")]


@pytest.mark.parametrize("periods", [MONTHS, QUARTERS, YEARS], ids=["M", "Q", "Y"])
def test_a_date_stands_for_the_period_that_holds_it(periods):
    rng = np.random.default_rng(0)
    for day in pd.Timestamp("2000-01-01") + pd.to_timedelta(rng.integers(1461, size=12), "D"):
        at = periods.get_loc(day.to_period(periods.freq))
        for time in spellings(periods):
            for when in (day, day.date(), f"{day:%Y-%m-%d}", f"{day:%Y-%m}", day.replace(hour=9)):
                assert periods_at(time, when, "at") == slice(at, at + 1)
                assert span(time, (when, when), "at") == slice(at, at + 1)


@pytest.mark.parametrize("when", ["2002", 2002, pd.Period("2002")])
def test_a_year_is_all_of_itself(when):
    for time in spellings(QUARTERS):
        assert positions(time, when) == [8, 9, 10, 11]
    weeks = pd.date_range("2001-01-05", periods=150, freq="7D")
    assert weeks[span(weeks, when, "at")].equals(weeks[weeks.year == 2002])


@pytest.mark.parametrize(
    ("time", "when", "rows"),
    [
        (pd.date_range("2021-01-04", periods=9, freq="7D"), "2021-01-13", "01-11 and 2021-01-18"),
        (pd.date_range("2021-01-04", periods=9, freq="h"), "2021-01-04 02:30", "02:00:00 and"),
        (pd.date_range("2000-04-01", periods=9, freq="12MS"), "2003-02", "2002-04-01 and 2003-04"),
        (pd.Index(range(1900, 1950, 5)), 1912, "1910 and 1915"),
    ],
)
def test_a_time_that_either_row_may_hold_is_refused_but_bounds_a_range(time, when, rows):
    with pytest.raises(ValueError, match=rows):
        periods_at(time, when, "start")
    between = covered(time, when, "--from")
    assert 0 < between.start == between.stop < len(time)


def test_a_closed_day_goes_to_the_next_row():
    days = pd.bdate_range("2021-01-04", periods=20)
    assert days[periods_at(days, datetime.date(2021, 1, 9), "at")][0] == pd.Timestamp("2021-01-11")


@pytest.fixture
def sales():
    noise = np.random.default_rng(0).standard_normal(48)
    return pd.DataFrame({"month": MONTHS.start_time, "y": noise + 20 * (np.arange(48) >= 24)})


def jump(fit):
    return MONTHS[fit.coefficients()["mean"].diff().abs().argmax()]


@pytest.mark.parametrize("when", ["2002-01-17", "2002", "2002Q1"])
def test_a_break_and_an_intervention_start_in_the_period_of_their_date(sales, when):
    model = tvp.Sarris("y ~ 1", sales, time="month", drift=tvp.Break(at=when))
    assert jump(model.fit_ml()) == pd.Period("2002-01")
    constant = tvp.Sarris("y ~ 1", sales, time="month", drift=tvp.Constant())
    assert tvp.impact(constant, when, draws=50).table["time"].iloc[0] == pd.Timestamp("2002-01")


def test_an_old_file_keeps_the_row_of_its_break(sales, tmp_path):
    """Before format 4, 17 December meant January."""
    fit = tvp.Sarris("y ~ 1", sales, time="month", drift=tvp.Break(at="2002-01-01")).fit_ml()
    fit.save(tmp_path / "fit.nc")
    description, groups = netcdf.read(tmp_path / "fit.nc")
    del description["model"]["seasons_by_position"]
    description["model"]["options"]["dict"]["drift"]["fields"]["dict"]["at"] = "2001-12-17"
    netcdf.save(tmp_path / "old.nc", description, groups)
    pd.testing.assert_frame_equal(tvp.load(tmp_path / "old.nc").coefficients(), fit.coefficients())
