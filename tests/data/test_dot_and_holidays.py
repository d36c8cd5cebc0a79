"""`.` and `holidays()` in a formula."""

import numpy as np
import pandas as pd
import pytest

import tvpbayes as tvp
from tvpbayes.data.design import build_design, build_future
from tvpbayes.data.timeline import holidays


@pytest.fixture
def days():
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.random((700, 4)) + 1, columns=["y", "a", "b c", "w"])
    return data.assign(date=pd.date_range("2011-01-01", periods=700), shop="north")


@pytest.mark.parametrize(
    ("formula", "slopes"),
    [
        ("y ~ .", ["a", "b c"]),
        ("log(y) ~ . - a + lag(y)", ["b c", "lag(y)"]),
        ("I(y - a)~.+I(a * 0.5)", ["b c", "I(a * 0.5)"]),
        ("y ~ .:trend()", ["a:trend()", "b c:trend()"]),
    ],
)
def test_a_dot_is_every_other_numeric_column(days, formula, slopes):
    assert list(build_design(formula, days, time="date", weights="w").coefficients[1:]) == slopes


def test_a_dot_leaves_out_the_parts_of_the_time_and_the_unit(days):
    data = days[:48].assign(year=np.arange(48) // 12 % 2 + 2000, month=np.arange(48) % 12 + 1)
    data["firm"] = np.arange(48) // 24
    design = build_design("y ~ .", data, time=["year", "month"], unit="firm")
    assert design.formula == "y ~ a + `b c` + w"


def test_holidays_are_a_dummy_that_carries_into_forecasts(days):
    design = build_design("y ~ holidays('US')", days, time="date")
    dates = design.time[design.X[:, 1] == 1].strftime("%Y-%m-%d").tolist()
    assert dates[:5] == ["2011-01-01", "2011-01-17", "2011-02-21", "2011-05-30", "2011-07-04"]
    assert "2011-12-26" in dates  # Christmas fell on a Sunday
    future = build_future(design, steps=40)
    assert future.time[future.X[:, 1] == 1].strftime("%m-%d").tolist() == ["12-25", "01-01"]


def test_each_holiday_has_a_constant_of_its_own(days):
    model = tvp.search_model("y ~ holidays('us', each=True)", days, time="date")
    design = model.definition.design
    christmas = design.coefficients.index("holidays('us', each=True)[Christmas Day]")
    assert len(design.coefficients) == 11
    assert design.time[design.X[:, christmas] == 1].day.tolist() == [25, 26]
    assert np.flatnonzero(build_future(design, steps=30).X[:, christmas]).tolist() == [24]
    assert "[Christmas Day]: Constant()" in repr(model)
    assert "hetero" not in model.definition.posterior.space.slices


def test_a_period_counts_its_holidays(days):
    months = days[:12].assign(date=pd.period_range("2019-01", periods=12, freq="M"))
    counts = build_design("y ~ holidays('DE')", months, time="date").X[:, 1]
    assert counts.tolist() == [1, 0, 0, 2, 2, 1, 0, 0, 0, 1, 0, 2]
    bavaria = build_design("y ~ holidays('DE', region='BY')", months, time="date").X[:, 1]
    assert bavaria[0] == 2


def test_a_saved_fit_keeps_its_holidays_when_the_calendar_is_revised(days, tmp_path, monkeypatch):
    fit = tvp.Sarris("y ~ holidays('US')", days, time="date", drift=tvp.Constant()).fit(20)
    fit.save(tmp_path / "fit.nc", paths=False)
    monkeypatch.setattr(holidays, "_published", lambda *_: {"2011-03-03": "A", "2012-12-03": "B"})
    loaded = tvp.load(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(loaded.fitted(), fit.fitted())
    assert build_future(loaded.ensemble.design, steps=4).X[:, 1].tolist() == [0, 0, 1, 0]


@pytest.mark.parametrize(
    ("formula", "time", "message"),
    [
        ("y ~ holidays('Narnia')", "date", "no country 'Narnia'.*ISO code"),
        ("y ~ holidays('US', region='ZZ')", "date", "US has no region 'ZZ'"),
        ("y ~ holidays(US)", "date", "a country in quotes"),
        ("y ~ holidays()", "date", "a country in quotes"),
        ("y ~ holidays('US')", None, "holidays need dates"),
        ("y ~ holidays('US')", "week", "do not say which days"),
        ("y ~ lag(.)", "date", "term of its own"),
        ("y ~ 0", "date", "no regressors and no intercept"),
    ],
)
def test_mistakes(days, formula, time, message):
    data = days.assign(week=pd.date_range("2011-01-02", periods=700, freq="W"))
    with pytest.raises(ValueError, match=message):
        build_design(formula, data, time=time)
