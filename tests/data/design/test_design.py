import decimal
import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from tvpbayes.data.design import build_design


def test_a_panel_lies_on_a_grid_of_units_and_periods(panel):
    design = build_design("y ~ x", panel.drop([0, 14, 29])[::-1], time="year", unit="firm")
    expected = panel.y.mask(panel.index.isin([0, 14, 29])).to_numpy().reshape(3, 10)
    assert list(design.units) == ["a", "b", "c"]
    assert_array_equal(design.y, expected)
    assert_array_equal(design.X[..., 0], ~np.isnan(expected))


def test_times_and_units_may_be_levels_of_the_index(panel):
    indexed = panel.set_index(["firm", "year"])
    for time in ("year", None):
        design = build_design("y ~ x", indexed, time=time, unit="firm")
        assert_array_equal(design.y.ravel(), panel.y)
        assert list(design.time) == list(range(2000, 2010))


def test_a_design_is_read_only_and_apart_from_the_callers_table(series):
    design = pickle.loads(pickle.dumps(build_design("y ~ x", series)))
    first = series.y[0]
    series.loc[0, "y"] = -1.0
    assert design.y[0] == design.frame.y[0] == first
    with pytest.raises(ValueError, match="read-only"):
        design.X[0, 0] = 2


def test_the_frame_rebuilds_the_design(series):
    series["when"] = [f"{year}Q{q}" for year in range(2000, 2010) for q in range(1, 5)]
    design = build_design("y ~ lag(x) + g", series[::-1], time="when")
    again = build_design(design.formula, design.frame, time="when")
    assert again.time.equals(design.time)
    assert_array_equal(again.X, design.X)


@pytest.mark.parametrize(
    "dtype", ["int8", "uint8", "Int64", "Float32", object, "int64[pyarrow]", "Sparse[float]"]
)
def test_any_numeric_type_is_computed_in_floats(series, dtype):
    counts = (np.arange(40) * 3 % 120).astype(float)
    design = build_design("y ~ I(n * n)", series.assign(n=pd.Series(counts).astype(dtype)))
    assert_array_equal(design.X[:, 1], counts**2)


def test_decimals_from_a_database(series):
    exact = series.assign(x=[decimal.Decimal(str(x)) for x in series.x])
    assert_array_equal(build_design("y ~ x", exact).X[:, 1], series.x)


def test_columns_that_are_not_used_are_not_judged(series):
    series["notes"] = [{"any": "thing"}, np.inf, None, "1,2"] * 10
    assert list(build_design("y ~ x", series).frame.columns) == ["y", "x"]


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda x: x.astype(str), "numbers stored as text"),
        (lambda x: x.round(1).astype(str) + " kg", "numbers stored as text.* kg'"),
        (lambda x: x.astype(object).mask(x.index == 7, "1.5*"), r"'1.5\*' at 1987"),
        (lambda x: x.astype(object).mask(x.index == 7, "tbd"), "'tbd' at 1987"),
        (lambda x: x * np.nan, "'x' has no values"),
        (lambda x: x * 1e200, "Rescale"),
        (lambda x: x * 1j, "not real numbers"),
        (lambda x: pd.date_range("2000", periods=40), "not real numbers"),
    ],
)
def test_a_column_that_is_not_numbers_is_named(series, spoil, message):
    with pytest.raises(ValueError, match=message):
        build_design("y ~ x", series.assign(x=spoil(series.x)), time="year")


def test_numbers_as_text_are_categories_on_request(series):
    design = build_design("y ~ C(code)", series.assign(code=["01", "02"] * 20))
    assert design.coefficients == ("Intercept", "C(code)[T.02]")


@pytest.mark.parametrize("slip", ["A", "a ", "a.", "\uff41"])
def test_one_label_in_two_spellings(series, panel, slip):
    with pytest.raises(ValueError, match="'g' has both 'a' and"):
        build_design("y ~ g", series.assign(g=series.g.mask(series.index == 0, slip)))
    panel["firm"] = panel.firm.mask(panel.index < 3, slip)
    with pytest.warns(UserWarning, match="'firm' has both 'a' and"):
        assert len(build_design("y ~ x", panel, time="year", unit="firm").units) == 4


def test_row_numbers_that_disagree_with_the_dates(series):
    series["date"] = pd.date_range("2000", periods=40)[::-1]
    for table in (series, series.sort_values("date")):
        with pytest.raises(ValueError, match="time='date'"):
            build_design("y ~ x", table)


def test_bad_arguments_are_named(series, panel):
    with pytest.raises(TypeError, match="DataFrame, not dict"):
        build_design("y ~ x", dict(series))
    with pytest.raises(TypeError, match="formula must be a string"):
        build_design(series, "y ~ x")
    with pytest.raises(TypeError, match="time must be the name of a column"):
        build_design("y ~ x", series, time=series.year)
    with pytest.raises(ValueError, match="Did you mean 'year'"):
        build_design("y ~ x", series, time="Year")
    with pytest.raises(ValueError, match="more than one column called 'x'"):
        build_design("y ~ x", series.rename(columns={"z": "x"}))
    with pytest.raises(ValueError, match="For a panel, name its units"):
        build_design("y ~ x", panel, time="year")
    with pytest.raises(ValueError, match="panel needs its time column"):
        build_design("y ~ x", panel, unit="firm")
    with pytest.raises(ValueError, match="unit is missing from column 'firm' in row 2"):
        build_design("y ~ x", panel.assign(firm=["a", None, "b"] * 10), time="year", unit="firm")


@pytest.mark.parametrize("written", [lambda x: x, lambda x: x.astype(str), lambda x: x.dt.date])
def test_row_numbers_left_by_a_filter_warn_if_dates_deny_their_gaps(series, written):
    series["when"] = written(pd.Series(pd.date_range("2000", periods=40, freq="MS")))
    filtered = series.set_axis(np.resize([1, 1, 2], 40).cumsum())
    with pytest.warns(UserWarning, match="time='year'"):
        build_design("y ~ x", filtered)
    with pytest.warns(UserWarning, match="time='when'"):
        build_design("y ~ x", filtered.drop(columns="year"))
    assert len(build_design("y ~ x", filtered, step="row").time) == 40
    # These gaps are real, and those steps are even.
    assert len(build_design("y ~ x", series.drop([5, 6]).drop(columns="year")).time) == 40
    assert len(build_design("y ~ x", series.set_axis(np.arange(40) * 3)).time) == 40


@pytest.mark.parametrize("column", ["y", "x"])
@pytest.mark.parametrize(
    "codes", [[-99.99] * 2, [-999], [9999] * 3, [-99.99, -999], [99, 99], [-9, -9]]
)
@pytest.mark.parametrize("dtype", [float, "float32"])
def test_a_code_for_missing_values_is_refused(series, column, codes, dtype):
    series.loc[range(len(codes)), column] = codes
    with pytest.raises(ValueError, match=f"'{column}' has .*{codes[0]}.* in {len(codes)} row"):
        build_design("y ~ lag(x)", series.astype({column: dtype}))


@pytest.mark.parametrize(
    ("term", "values"),
    [
        ("v", [79, 89, 99, 99, 94]),
        ("v", [0, 0, 0, 99]),
        ("v", [1.49, 1.29, 9.99, 1.39]),
        ("v", [-999, 400, -2000, 1500]),
        ("v", [0.1, -0.2, 0.3, -500, 0.2]),
        ("C(v)", [1, 2, 3, -999]),
        ("I(v == -999)", [1, 2, 3, -999]),
    ],
)
def test_real_values_that_resemble_codes_do_not(series, term, values):
    assert build_design(f"y ~ {term}", series.assign(v=np.resize(values, 40))).observed.all()
