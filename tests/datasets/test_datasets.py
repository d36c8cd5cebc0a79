import numpy as np
import pytest
from numpy.testing import assert_allclose
from statsmodels import datasets as originals

from tvpbayes import datasets


@pytest.mark.parametrize(
    ("name", "original", "columns"),
    [
        ("nile", "nile", ["year", "volume"]),
        ("us_macro", "macrodata", ["year", "realgdp", "cpi", "unemp", "realint"]),
        ("grunfeld", "grunfeld", ["year", "invest", "value", "capital"]),
    ],
)
def test_the_values_are_those_of_the_source(name, original, columns):
    source = getattr(originals, original).load_pandas().data
    assert_allclose(datasets.load(name)[columns], source[columns], rtol=1e-15)


def test_the_added_macro_columns(macro):
    assert [str(q) for q in macro.quarter.iloc[[0, -1]]] == ["1959Q1", "2009Q3"]
    assert macro.loc[0, ["gdp_growth", "unemp_change"]].isna().all()
    assert_allclose(macro.gdp_growth[1], 400 * np.log(2778.801 / 2710.349))
    assert_allclose(macro.unemp_change[1], 5.1 - 5.8)


def test_each_load_is_a_fresh_copy():
    first = datasets.load("nile")
    first["volume"] = 0.0
    assert datasets.load("nile").volume[0] == 1120


def test_an_unknown_name_lists_the_known_ones():
    with pytest.raises(ValueError, match="nile, us_macro, grunfeld"):
        datasets.load("../nile")
    with pytest.raises(TypeError, match="string"):
        datasets.load(None)
