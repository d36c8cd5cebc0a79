import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tvpbayes.data.design import build_design
from tvpbayes.data.formula.safety import unsafe_terms


@pytest.mark.parametrize(
    "formula",
    [
        "y ~ 1",
        "np.log(y) ~ lag(np.log(y), 2) * x + diff(z) - 1",
        "`real gdp` ~ I(`a b` ** 2 / -3.5) + {x + 1} + Q('c d') + gdp.growth",
        "y ~ C(g, Treatment('b')) + C(h, contr.sum) + C(k, levels=['a', 'b'])",
        "y ~ bs(x, df=4) + poly(x, degree=2) + scale(z) + C(date.dt.month)",
        "y ~ I((year >= 1899) & (g == 'a')) + np.where(x > 0, x, 0) + np.sin(2 * np.pi * t)",
    ],
)
def test_ordinary_formulas_are_safe(formula):
    assert unsafe_terms(formula) == []


@pytest.mark.parametrize(
    "term",
    [
        "print(x)",
        "np.load('x')",
        "np.random.normal()",
        "x.to_csv('x')",
        "I(x.__class__)",
        "I(np.dt.year)",
        "I(x[0])",
        "I((lambda log: log(x))(abs))",
        "I([log(x) for log in z])",
        "I((log := x))",
        "I(f'{x}')",
        "I('a' * 10)",
        "I(1 << x)",
        "np.log(x, z)",
        "log(x, out=z)",
        "scale(x, _state=z)",
        "scale(*x)",
        "scale(x, **z)",
        "lag(x, print(1))",
        "C(g, contr.mro())",
        "Q(x)",
        "I(t.dt.day_name(print(1)))",
        "I(t.dt.isocalendar().T)",
        "I(print(1).dt.year)",
    ],
)
def test_anything_else_is_listed(term):
    assert unsafe_terms(f"y ~ x + z:{term}") == [term]
    assert unsafe_terms(f"{term} ~ x") == [term]


@pytest.mark.parametrize(
    "formula",
    ["y ~ {print(1)}", "y ~ (", "y ~ x | print(1)", "y ~ (a + b + c)**19", "y ~ I(`log`(x))"],
)
def test_braces_and_unreadable_formulas_are_unsafe(formula):
    assert unsafe_terms(formula)


@pytest.mark.parametrize("term", ["I(x * 9**9**9**9)", "I(g * 1000000000000)", "poly(x, 1000000)"])
def test_allowed_terms_cannot_fill_memory(series, term):
    with pytest.raises(ValueError, match=r"Cannot compute"):
        build_design(f"y ~ {term}", series)


def test_columns_do_not_shadow_functions(series):
    data = series.rename(columns={"y": "C", "x": "I", "z": "log"})
    design = build_design("C ~ I(I / 2) + log(log)", data)
    assert_allclose(design.X[:, 1], series.x / 2)


@pytest.mark.parametrize(
    "field",
    [
        *("day_of_week", "dayofweek", "weekday", "day_of_year", "dayofyear", "daysinmonth"),
        *("is_month_end", "minute", "day_name()", "isocalendar().week", "isocalendar()['week']"),
    ],
)
def test_every_spelling_of_a_date_field_is_safe_and_works(series, field):
    formula = f"y ~ I(`the date`.dt.{field})"
    assert unsafe_terms(formula) == []
    times = pd.date_range("2021-01-15", periods=40, freq="1441min")
    assert build_design(formula, series.assign(**{"the date": times})).X[:, 1].std() > 0


def test_the_arithmetic_of_a_response_is_checked_too():
    assert unsafe_terms("y - rf ~ x") == []
    assert unsafe_terms("y - print(1) ~ x") == ["y - print(1)"]
