import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tvpbayes.data.design import (
    append_rows,
    build_design,
    build_future,
    build_replay,
    replace_response,
)

FEEDBACK = [
    "y ~ lag(y)",
    "y ~ lag(y, 2) + x",
    "y ~ lag(y):x + lag(x)",
    "y ~ lag(diff(y)) + I(lag(y) > 10)",
    "np.log(y) ~ lag(np.log(y))",
    "np.log(y) ~ np.log(lag(y)) + x",
    "np.sqrt(y) ~ lag(y)",
    "diff(y) ~ lag(diff(y)) + x",
    "diff(y) ~ lag(y)",
    "I(100 * diff(np.log(y))) ~ lag(y, 2) + lag(diff(np.log(y)))",
    "I(y - x) ~ lag(y) + x",
]


def run(future, responses):
    steps = range(len(future.time))
    return np.stack([future.regressors(n, responses[..., :n]) for n in steps], axis=-2)


def test_new_rows_use_the_fitted_transforms_and_levels(series):
    design = build_design("y ~ scale(x) + g + lag(z)", series[:38], time="year")
    future = build_future(design, series[38:])
    x = series.x[:38]
    assert list(future.time) == [2018, 2019]
    assert not future.feedback
    assert_allclose(future.X[:, 1], (series.x[38:] - x.mean()) / x.std())
    assert_array_equal(future.X[:, 2:4], [[0, 1], [1, 0]])
    assert_array_equal(future.X[:, 4], series.z[37:39])
    assert_array_equal(run(future, np.zeros((3, 2)))[1], future.X)


@pytest.mark.parametrize("term", ["poly(x, 2)", "bs(x, df=4)", "cr(x, df=3) - 1", "C(g, Sum)"])
def test_a_row_of_the_sample_gives_its_own_regressors_again(series, term):
    design = build_design(f"y ~ {term}", series, time="year")
    assert_allclose(build_future(design, series.loc[[7], ["x", "g"]]).X, design.X[[7]], atol=1e-12)


@pytest.mark.parametrize("dtype", [object, "category", "string"])
def test_a_new_level_is_named(series, dtype):
    design = build_design("y ~ g", series.astype({"g": dtype}), time="year")
    with pytest.raises(ValueError, match="new level 'zebra'"):
        build_future(design, pd.DataFrame({"g": ["a", "zebra"]}))


def test_steps_alone_serve_while_no_new_values_are_needed(series):
    design = build_design("y ~ lag(x, 2) + year", series, time="year")
    assert_array_equal(build_future(design, steps=2).X[:, 1:], np.c_[series.x[-2:], [2020, 2021]])
    with pytest.raises(ValueError, match=r"2022 needs 'x' at 2020.*Pass new data"):
        build_future(design, steps=3)


def test_dates_may_skip_periods_and_come_in_any_order(series):
    design = build_design("y ~ x", series, time="year")
    future = build_future(design, pd.DataFrame({"year": [2023, 2021], "x": [3.0, 1.0]}))
    assert list(future.time) == [2020, 2021, 2022, 2023]
    assert_array_equal(future.wanted, [False, True, False, True])
    assert_array_equal(future.X, [[0, 0], [1, 1], [0, 0], [1, 3]])
    assert list(future.frame.year) == [2021, 2023]


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ({"year": [2019], "x": [1]}, "after the sample, which ends at 2019"),
        ({"year": [2020, 2020], "x": [1, 2]}, "repeated.*2020"),
        ({"year": [2020.5], "x": [1]}, "not on the sample's calendar"),
        ({"year": [20200000], "x": [1]}, "20200000 mistyped"),
        ({"year": ["2020Q1"], "x": [1]}, "not of the same kind"),
        ({"X": [1]}, "no column 'x'. Did you mean 'X'"),
        ({"x": [1, np.nan]}, "needs 'x' at 2021"),
        ({"x": [np.inf]}, "infinite at 2020"),
        ({"x": ["high"]}, "held numbers.*'high'"),
        ({"x": []}, "no rows"),
    ],
)
def test_bad_new_rows_are_refused(series, new, message):
    with pytest.raises(ValueError, match=message):
        build_future(build_design("y ~ x", series, time="year"), pd.DataFrame(new))


def test_bad_steps_are_refused(series):
    design = build_design("y ~ 1", series)
    for steps in (None, 0, 10**12):
        with pytest.raises(ValueError, match=r"steps|periods ahead"):
            build_future(design, steps=steps)
    with pytest.raises(TypeError, match="whole number"):
        build_future(design, steps=2.5)


def test_a_default_index_continues(series):
    design = build_design("y ~ x", series[:30])
    assert list(build_future(design, pd.DataFrame({"x": [1, 2]})).time) == [30, 31]
    assert list(build_future(design, series[31:33]).wanted) == [False, True, True]


def test_trading_days_come_from_the_new_data(series):
    design = build_design("y ~ x", series.set_axis(pd.bdate_range("2024-01-01", periods=40)))
    dates = pd.to_datetime(["2024-02-27", "2024-03-04"])
    future = build_future(design, pd.DataFrame({"x": [1, 2]}, index=dates))
    assert list(future.time) == list(dates)
    assert future.wanted.all()


def test_terms_that_depend_on_the_whole_column(series):
    new = pd.DataFrame({"x": [5.0]})
    with pytest.raises(ValueError, match="new rows change its values"):
        build_future(build_design("y ~ I(x - x.mean())", series), new)
    future = build_future(build_design("y ~ np.cumsum(x)", series), new)
    assert_allclose(future.X[0, 1], series.x.sum() + 5)


def test_a_panel_takes_some_units_and_unseen_ones(panel):
    design = build_design("y ~ x", panel, time="year", unit="firm", keep=["sector"])
    new = pd.DataFrame(
        {"firm": ["aa", "c", "c"], "year": [2011, 2010, 2011], "x": [1, 2, 3], "sector": "oil"}
    )
    future = build_future(design, new)
    assert list(future.units) == ["c", "aa"]
    assert_array_equal(future.wanted, [[True, True], [False, True]])
    assert_array_equal(future.X[..., 1], [[2, 3], [0, 1]])
    assert list(future.frame.sector) == ["oil"] * 3
    with pytest.raises(ValueError, match="'C' looks like 'c'"):
        build_future(design, new.assign(firm=["aa", "C", "C"]))


def test_a_panel_lags_within_each_unit(panel):
    design = build_design("y ~ lag(y)", panel, time="year", unit="firm")
    assert_array_equal(build_future(design, steps=1).X[:, 0, 1], design.y[:, -1])
    assert build_future(design, pd.DataFrame({"firm": ["b"]})).X[0, 0, 1] == design.y[1, -1]
    with pytest.raises(ValueError, match="needs 'y' at new 2009"):
        build_future(design, pd.DataFrame({"firm": ["new"]}))


@pytest.mark.parametrize("formula", FEEDBACK)
@pytest.mark.parametrize("unit", [None, "firm"])
def test_feeding_back_true_responses_gives_the_true_regressors(panel, formula, unit):
    data = panel if unit else panel.assign(year=np.arange(1980, 2010))
    other = data.assign(y=data.y.where(data.year < 2006, data.y[::-1].to_numpy()))
    truths = [build_design(formula, table, time="year", unit=unit) for table in (data, other)]
    design = build_design(formula, data[data.year < 2006], time="year", unit=unit)
    future = pickle.loads(pickle.dumps(build_future(design, data[data.year >= 2006])))
    assert future.feedback
    # The second order checks that nothing is remembered from other draws.
    for order in (truths, truths[::-1]):
        responses = np.stack([truth.y[..., -4:] for truth in order])
        expected = np.stack([truth.X[..., -4:, :] for truth in order])
        assert_allclose(run(future, responses), expected, atol=1e-12)


@pytest.mark.parametrize("formula", FEEDBACK)
@pytest.mark.parametrize("unit", [None, "firm"])
@pytest.mark.filterwarnings("ignore:Missing values")
def test_a_replay_agrees_with_a_refit_of_its_response(panel, formula, unit):
    data = panel if unit else panel.assign(year=np.arange(30))
    data.loc[5, "x"] = data.loc[15, "y"] = np.nan
    design = build_design(formula, data.drop(25), time="year", unit=unit)
    noise = np.random.default_rng(2).normal(size=design.y.shape)
    y = np.where(design.complete, np.nanmean(design.y) + 0.1 * noise, np.nan)
    refit = build_design(formula, replace_response(design, y), time="year", unit=unit)
    rows = design.observed
    assert_allclose(refit.y[rows], y[rows], atol=1e-10)
    assert_allclose(run(build_replay(design), y[None])[0][rows], refit.X[rows], atol=1e-10)


def test_skipped_periods_are_fed_back_when_they_can_be(series):
    new = pd.DataFrame({"year": [2021], "x": [1.0]})
    future = build_future(build_design("y ~ lag(y)", series, time="year"), new)
    assert_array_equal(run(future, np.array([[7.0, 0]]))[0, :, 1], [series.y.iloc[-1], 7])
    with pytest.raises(ValueError, match="2021 needs 'x' at 2020"):
        build_future(build_design("y ~ lag(y) + x", series, time="year"), new)


def test_lags_that_stay_in_the_sample_are_not_feedback(series):
    future = build_future(build_design("y ~ lag(y, 2)", series), steps=2)
    assert not future.feedback
    assert_array_equal(future.X[:, 1], series.y[-2:])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ y.shift(1)", r"y.shift\(1\)"),
        ("y ~ lag(y, -1)", r"lag\(y, -1\)"),
        ("np.sin(y) ~ lag(y)", r"Cannot recover y from the response np.sin\(y\)"),
    ],
)
def test_unsound_feedback_is_refused(series, formula, message):
    design = build_design(formula, series)
    with pytest.raises(ValueError, match=message):
        build_future(design, steps=3)
    with pytest.raises(ValueError, match=message):
        build_replay(design)


def test_a_draw_outside_a_transforms_domain_is_refused(series):
    future = build_future(build_design("y ~ np.log(lag(y))", series), steps=2)
    with pytest.raises(ValueError, match=r"np.log\(lag\(y\)\) is not finite"):
        future.regressors(1, np.array([[1.0], [-1.0]]))
    with pytest.raises(ValueError, match="No finite value of y"):
        replace_response(build_design("np.sqrt(y) ~ x", series), -np.ones(40))


def test_with_response_keeps_the_original_where_nan(series):
    design = build_design("y ~ x", series)
    y = np.where(np.arange(40) < 3, np.nan, 1.0)
    assert_array_equal(replace_response(design, y).y, np.r_[series.y[:3], np.ones(37)])
    assert_array_equal(design.frame.y, series.y)


@pytest.mark.parametrize("time", [None, "year"])
def test_with_rows_equals_the_whole_table(series, time):
    series["g"] = pd.Categorical(series.g, categories=["c", "b", "a"])
    formula = "y ~ lag(x) + g"
    whole, part = (build_design(formula, table, time=time) for table in (series, series[:30]))
    for new in (series[30:], series[30:].reset_index(drop=True).astype({"g": str})):
        joined = build_design(formula, append_rows(part, new), time=time)
        assert_array_equal(joined.X, whole.X)
        assert_array_equal(joined.time, whole.time)
    with pytest.raises(ValueError, match=r"repeat.*(29|2009)"):
        append_rows(part, series[29:])


def test_with_rows_in_a_panel(panel):
    design = build_design("y ~ x", panel[:-1], time="year", unit="firm")
    assert len(append_rows(design, panel[-1:]).frame) == 30
    with pytest.raises(ValueError, match="c 2008"):
        append_rows(design, panel[-2:])
    with pytest.raises(ValueError, match="need their times"):
        append_rows(design, panel[-1:].drop(columns="year"))


@pytest.mark.parametrize("term", ["g", "C(g)", "x * g", "C(g, contr.SAS)", "lag(g)"])
def test_new_levels_leave_the_base_of_the_dummies(series, term):
    series["g"] = ["m", "n", "p"] * 8 + ["a", "z", "m", "n", "p", "a", "z", "m"] * 2
    part = build_design(f"y ~ {term}", series[:24])
    middle = build_design(part.formula, append_rows(part, series[24:36]))
    whole = build_design(part.formula, append_rows(middle, series[36:]))
    for column, name in enumerate(part.coefficients):
        assert_array_equal(whole.X[:24, whole.coefficients.index(name)], part.X[:, column])


def test_new_rows_that_change_the_calendar_say_so(series):
    design = build_design("y ~ x", series[:30:2], time="year")
    with pytest.warns(UserWarning, match="from steps of 2 to steps of 1"):
        append_rows(design, series[29:])
