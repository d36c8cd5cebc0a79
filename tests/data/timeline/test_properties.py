"""What must hold on every calendar, for rows that are chosen at random."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tvpbayes.data.design import Sample, append_rows, build_design, build_future
from tvpbayes.data.timeline.calendar import Cadence

ROWS, AHEAD = 200, 130
SIZE = ROWS + AHEAD


def dates(freq, start="2015-01-05", **options):
    return pd.date_range(start, periods=SIZE, freq=freq, **options)


def monthly_on(days, roll=None):
    starts = dates("MS")
    moved = [(x + pd.DateOffset(day=day)).to_datetime64() for x in starts for day in days]
    made = np.array(moved[:SIZE], "M8[D]")
    return pd.DatetimeIndex(np.busday_offset(made, 0, roll) if roll else made)


def weeks(pattern):
    return pd.Timestamp("2001-02-03") + pd.to_timedelta(7 * np.resize(pattern, SIZE).cumsum(), "D")


def retail(pattern, variation):
    """Period ends in years of 52 or 53 weeks, whose last period takes the extra week."""
    years = dates(pd.offsets.FY5253(weekday=5, startingMonth=1, variation=variation), "1990")[:30]
    within = 7 * np.cumsum([0, *pattern[:-1]])
    return pd.DatetimeIndex([end + pd.Timedelta(days=n) for end in years for n in within][:SIZE])


def hours(*spans, days="Mon Tue Wed Thu Fri", **options):
    opens, closes = zip(*spans, strict=True)
    return dates(pd.offsets.CustomBusinessHour(weekmask=days, start=opens, end=closes), **options)


FREQUENCIES = "YS QE MS ME BME W-FRI 2W-MON D h 15min 3B SMS SME SMS-16 WOM-3FRI WOM-1TUE LWOM-WED"
# Every absent period is a gap.
EVEN = {
    **{freq: dates(freq, "1900" if freq == "YS" else "2015") for freq in FREQUENCIES.split()},
    "integers": pd.Index(np.arange(SIZE) * 5),
    "fractions": pd.Index(np.arange(SIZE) / 8),
    "quarters": pd.period_range("1659Q1", periods=SIZE, freq="Q"),
    "zoned hours": dates("h", "2021-10-25", tz="Europe/London"),
    "zoned expiries": dates("WOM-3FRI", "2000-01-01 16:00", tz="America/Chicago"),
    "quarterly expiries": pd.date_range("1950-03", periods=3 * SIZE, freq="WOM-3FRI")[::3],
    "paydays": monthly_on([15, 31], "backward"),
    "5th and 20th": monthly_on([5, 20]),
    "thrice monthly": monthly_on([1, 11, 21]),
    "4-4-5": weeks([4, 4, 5]),
    "5-4-4": weeks([5, 4, 4]),
    "4-5-4 with 53rd weeks": retail([4, 5, 4] * 4, "nearest"),
    "4-4-5 with 53rd weeks": retail([4, 4, 5] * 4, "last"),
    "13 periods": retail([4] * 13, "nearest"),
    "13 or 14 weeks": dates(pd.offsets.FY5253Quarter(1, weekday=5, startingMonth=9), "1950"),
}
# Only a closure is. With each, the rows in a day.
SESSIONS = {
    "trading days": (dates("B"), 1),
    "zoned closes": (dates("B", "2021-01-04 16:00", tz="America/New_York"), 1),
    "daily periods": (dates("B").to_period("D"), 1),
    "Sunday to Thursday": (dates(pd.offsets.CDay(weekmask="Sun Mon Tue Wed Thu")), 1),
    "three days a week": (dates(pd.offsets.CDay(weekmask="Mon Wed Fri")), 1),
    "opening hours": (hours(("09:00", "14:00")), 5),
    "with lunch": (hours(("09:00", "11:00"), ("13:00", "16:00")), 5),
    "six days": (hours(("09:30", "13:30"), days="Mon Tue Wed Thu Fri Sat"), 4),
    "zoned hours": (hours(("09:00", "14:00"), start="2021-03-01", tz="America/New_York"), 5),
}
EVERY = {**EVEN, **{f"sessions: {name}": times for name, (times, _) in SESSIONS.items()}}
SEEDS = range(2)
pytestmark = pytest.mark.filterwarnings("ignore:Missing values")


def table(times):
    rng = np.random.default_rng(0)
    return pd.DataFrame({"t": times, "y": rng.normal(size=SIZE), "x": rng.normal(size=SIZE)})


def build(data, formula="diff(y) ~ lag(x, 2)", **options):
    return build_design(formula, data, time="t", **options)


def assert_same(first, second):
    assert list(first.time) == list(second.time)
    assert_array_equal(first.y, second.y)
    assert_array_equal(first.X, second.X)


def assert_dropping_equals_blanking(data, absent, **options):
    blank = data.assign(y=data.y.mask(absent), x=data.x.mask(absent))
    dropped = build(data[~absent].sample(frac=1, random_state=0), **options)
    assert list(dropped.time) == list(data.t)
    assert_same(dropped, build(blank, **options))


def scattered(seed):
    rng = np.random.default_rng(seed)
    absent, start = rng.random(ROWS) < 0.1, rng.integers(20, 150)
    absent[start : start + rng.integers(20)] = True
    absent[[0, 1, -2, -1]] = False
    return absent


@pytest.mark.parametrize("name", EVEN)
def test_dropping_rows_equals_blanking_them(name):
    for seed in SEEDS:
        assert_dropping_equals_blanking(table(EVEN[name])[:ROWS], scattered(seed))


@pytest.mark.parametrize("name", SESSIONS)
def test_dropping_more_than_ten_working_days_equals_blanking_them(name):
    times, rows_a_day = SESSIONS[name]
    for seed in SEEDS:
        first, length = np.random.default_rng(seed).integers([6, 11], [15, 20])
        day = np.arange(ROWS) // rows_a_day
        assert_dropping_equals_blanking(
            table(times)[:ROWS], (day >= first) & (day < first + length)
        )


@pytest.mark.parametrize("name", SESSIONS)
def test_up_to_ten_working_days_are_a_holiday(name):
    times, rows_a_day = SESSIONS[name]
    day = np.arange(SIZE) // rows_a_day
    data = table(times)[(day != 3) & ((day < 20) | (day >= 30))]
    design, by_row = build(data), build(data.assign(t=range(len(data))))
    assert_array_equal(design.X, by_row.X)
    assert list(design.time) == list(data.t)


@pytest.mark.parametrize(
    ("step", "times"),
    [
        ("B", dates("B")),
        ("bh", dates("bh")),
        ("SMS", dates("SMS")),
        ("W", dates("W-WED")),
        ("M", dates("MS")),
        ("QS", dates("BQE")),
        ("30min", dates("30min", tz="Asia/Tokyo")),
        (pd.Timedelta(days=2), dates("2D")),
        (pd.DateOffset(months=5), dates(pd.DateOffset(months=5))),
        (pd.offsets.CDay(holidays=["2015-02-16"]), dates(pd.offsets.CDay(holidays=["2015-02-16"]))),
        ("Q", pd.period_range("2000-03", periods=3 * SIZE, freq="M")[::3]),
        ("YS", pd.Index(np.arange(SIZE) + 1700)),
        (3, pd.Index(np.arange(SIZE) * 3)),
        (0.25, pd.Index(np.arange(SIZE) / 4 + 1900)),
    ],
    ids=lambda value: "" if isinstance(value, pd.Index) else str(value),
)
def test_a_stated_step_counts_every_period(step, times):
    data = table(times)
    assert_dropping_equals_blanking(data[:ROWS], scattered(0), step=step)
    # Every other row alone would be taken for a longer step.
    design = build(data[:ROWS:2], "y ~ x", step=step)
    assert list(design.periods_after(3)) == list(times[ROWS - 1 : ROWS + 2])
    assert list(build_future(design, data[[False] * (SIZE - 1) + [True]]).time)[-9:] == list(
        times[-9:]
    )
    assert list(build(append_rows(design, data[ROWS::2]), "y ~ x").time) == list(times[:-1])
    assert recorded(design.calendar.cadence) == design.calendar.cadence


def recorded(cadence):
    return Cadence.from_record(json.loads(json.dumps(cadence.record())))


@pytest.mark.parametrize("name", EVERY)
def test_forecasting_a_date_equals_stepping_to_it(name):
    data = table(EVERY[name])
    design = build(data[:ROWS], "y ~ 1")
    # On trading days and hours, a date within ten working days follows a holiday.
    least = 60 if name.startswith("sessions") else 1
    for steps in np.random.default_rng(0).integers(least, AHEAD, 2):
        direct = build_future(design, data.iloc[[ROWS + steps - 1]])
        stepped = build_future(design, steps=int(steps))
        assert list(direct.time) == list(stepped.time) == list(data.t[ROWS : ROWS + steps])
        assert_array_equal(np.flatnonzero(direct.wanted), [steps - 1])


@pytest.mark.parametrize("name", EVERY)
def test_an_update_and_a_record_agree_with_the_whole(name):
    data = table(EVERY[name]).drop(range(ROWS, ROWS + 60))
    whole = build(data)
    assert_same(build(append_rows(build(data[:ROWS]), data[ROWS:])), whole)
    assert_same(build(Sample(whole.frame, recorded(whole.calendar.cadence))), whole)
    assert len(whole.time) == SIZE
