import re

import formulaic
import numpy as np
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
        ("y + z ~ x", "one response"),
        ("y ~ 0", "no regressors"),
        ("y ~ .", "List the regressors"),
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
