import re

import formulaic
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tvpbayes.data.design import build_design
from tvpbayes.data.names import match_case


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ 1",
        "y ~ x + z - 1",
        "np.log(y) ~ x * z",
        "y ~ g",
        "y ~ 0 + g + x",
        "y ~ g * x",
        "y ~ g:x",
        "y ~ g / x",
        "y ~ (x + z + year)**2",
        "y ~ C(g, contr.sum) + I(x**2)",
        "y ~ C(g, Treatment('b')) + {x + z}",
        "y ~ poly(x, 3) + center(z)",
        "y ~ bs(x, df=4) + scale(z)",
    ],
)
def test_regressors_equal_formulaics(series, formula):
    design = build_design(formula, series)
    y, X = formulaic.model_matrix(formula, series)
    assert design.coefficients == tuple(X.columns)
    assert_allclose(design.X, X, atol=1e-12)
    assert_allclose(design.y, y.iloc[:, 0])


def test_lag_and_diff_count_periods_and_not_rows(series):
    with pytest.warns(UserWarning, match="'x' leave 2 row.*1991 and 1992"):
        design = build_design("y ~ lag(x, 2) + diff(x)", series.drop(10), time="year")
    expected = np.c_[series.x.shift(2), series.x.diff()]
    assert_array_equal(np.flatnonzero(~design.observed), [0, 1, 10, 11, 12])
    assert_array_equal(design.X[design.observed, 1:], expected[design.observed])


def test_lag_and_diff_stay_within_a_unit(panel):
    shuffled = panel.sample(frac=1, random_state=0)
    design = build_design("diff(y) ~ lag(x)", shuffled, time="year", unit="firm")
    by_firm = panel.groupby("firm")
    assert_array_equal(design.y.ravel(), by_firm.y.diff())
    assert_array_equal(design.X[..., 1].ravel(), by_firm.x.shift().fillna(0))


def test_a_shift_that_ignores_units_is_refused(panel):
    with pytest.raises(ValueError, match="from one unit into the next"):
        build_design("y ~ x.shift(1)", panel, time="year", unit="firm")


def test_a_comparison_with_a_missing_value_is_missing(series):
    series.loc[3, "x"] = np.nan
    with pytest.warns(UserWarning, match="'x'"):
        design = build_design("y ~ I(x > 0) + scale(x)", series)
    assert_array_equal(np.flatnonzero(~design.observed), [3])


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y", "response ~ regressors"),
        ("~ x", "response ~ regressors"),
        ("", "response ~ regressors"),
        ("y = x", "Cannot read"),
        ("y ~ x +", "Cannot read"),
        ("y ~ (x", "Cannot read"),
        ("y ~ real gdp", "backticks"),
        ("y, z ~ x", "one response"),
        ("y:z ~ x", "one response"),
        ("real gdp ~ x", "backticks"),
        ("y ~ x ~ z", "Cannot read"),
        ("y ~ I(x^2)", "I(x**2)"),
        ("y ~ log(z^0.5)", "I(x**2)"),
        ("y ~ I(x^z)", "I(x**2)"),
        ("y^2 ~ x", "I(x**2)"),
        ("y ~ x.rolling(3).mean()", "a column of the data"),
        ("y ~ log(z).diff()", "a column of the data"),
        ("y ~ (x + z).shift(1)", "a column of the data"),
        ("y ~ `x`.shift(1)", "a column of the data"),
        ("y.diff().abs() ~ x", "a column of the data"),
        ("y ~ 0", "no regressors"),
        ("y ~ x^2", "I(x**2)"),
        ("y ~ 2 * x", "I(2 * x)"),
        ("g ~ x", "one column of numbers"),
        ("y ~ yeer", "Did you mean 'year'?"),
        ("y ~ np.log(yeer)", "Did you mean 'year'?"),
        ("y ~ lagg(x)", "Did you mean lag?"),
        ("y ~ lag(x, 1.5)", "whole number of periods"),
        ("y ~ lag(x, 100)", "Too few rows"),
        ("y ~ np.log(x)", "undefined (not a number) at 0"),
    ],
)
def test_a_bad_formula_is_explained(series, formula, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        build_design(formula, series)


@pytest.mark.parametrize(
    ("typed", "matched"),
    [
        ("gdp ~ LOG + log(gdp)", "GDP ~ Log + log(GDP)"),
        ("`real rate` ~ Q('REAL RATE')", "`Real Rate` ~ Q('Real Rate')"),
        ("gdp ~ I(log == 'gdp') + np.log(gdp)", "GDP ~ I(Log == 'gdp') + np.log(GDP)"),
        ("gdp ~ bs(df, df=4) + C(date.dt.month)", "GDP ~ bs(DF, df=4) + C(Date.dt.month)"),
        ("ab ~ Ab + AB", "ab ~ Ab + AB"),
    ],
)
def test_letter_case_is_matched_only_where_it_is_unambiguous(typed, matched):
    assert match_case(typed, ["GDP", "Log", "Real Rate", "DF", "Date", "Ab", "aB"]) == matched


@pytest.mark.parametrize(
    "response",
    [
        "y - z",
        "y + z",
        "(y - z) / z",
        "-y",
        "y - 1",
        "y * y",
        "100 * diff(log(y))",
        "y - lag(y)",
        "y**2",
        "1e-3 * y",
        "`y` - z",
    ],
)
def test_the_response_is_arithmetic(series, response):
    plain, wrapped = (build_design(f"{left} ~ x", series) for left in (response, f"I({response})"))
    assert_array_equal(plain.y, wrapped.y)
    assert not np.array_equal(plain.y, series.y)


def test_a_column_may_have_the_name_of_a_python_keyword(series):
    data = series.rename(columns={"y": "return", "z": "yield"})
    design = build_design("return - yield ~ log(yield)", data)
    assert (design.response, design.coefficients[1]) == ("return - yield", "log(yield)")
    assert_array_equal(design.y, series.y - series.z)


@pytest.mark.parametrize(
    ("terms", "advice"),
    [
        ("x - z", "I(x - z)"),
        ("z + (x - z)", "I(x - z)"),
        ("x - lag(x)", "I(x - lag(x))"),
        ("-x + z", "I(-x)"),
        ("x - 2", "I(x - 2)"),
        ("(x - 1)", "I(x - 1)"),
        ("x * z - (x:z + year)", "'- year' removes no term"),
        ("x * x", "I(x**2)"),
        ("x / z", "I(x / z)"),
        ("I(t.dt.day^2)", "I(x**2)"),
    ],
)
def test_an_operator_that_was_meant_as_arithmetic_is_refused(series, terms, advice):
    with pytest.raises(ValueError, match=re.escape(advice)):
        build_design(f"y ~ {terms}", series.assign(t=pd.date_range("2020", periods=40)))


@pytest.mark.parametrize(
    ("terms", "count"),
    [
        ("x * z - z:x", 3),
        ("-1 + x", 1),
        ("0 + x - 1", 1),
        ("(x + z)^2 - x", 3),
        ("I((x > 0) ^ (z > 1.5))", 2),
    ],
)
def test_operators_that_do_their_job_are_quiet(series, terms, count):
    assert len(build_design(f"y ~ {terms}", series).coefficients) == count


def test_a_term_covers_all_its_coefficients(series):
    recipe = build_design("y ~ g * x + poly(z, 2)", series).recipe
    assert list(recipe.expand(["poly(z,2)"], "drift")) == ["poly(z, 2)[1]", "poly(z, 2)[2]"]
    assert list(recipe.expand(["x:g"], "drift")) == ["g[T.b]:x", "g[T.c]:x"]
    for names in (["g[T.c]", "g"], ["g", "g[T.c]"]):
        assert recipe.expand(names, "drift") == {"g[T.b]": "g", "g[T.c]": "g[T.c]"}
    for name in ("z", "g[T.a]", "", 1):
        with pytest.raises(ValueError, match=r"drift names .*the coefficients are"):
            recipe.expand([name], "drift")
