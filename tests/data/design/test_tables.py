"""Tables from other libraries, and single rows."""

import datetime
from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from pandas.testing import assert_frame_equal

import tvpbayes as tvp
from tvpbayes.data.design import append_rows, build_design, build_future

FORMULA = "y ~ count + region + sale"
RNG = np.random.default_rng(0)
COLUMNS = {
    "day": [datetime.date(2024, 1, 1) + datetime.timedelta(weeks=n) for n in range(20)],
    "y": [None, *RNG.normal(size=19).tolist()],
    "count": [None, *RNG.integers(9, size=19).tolist()],
    "region": ["west", "east", "north", "east"] * 5,
    "sale": [None, *(RNG.random(19) < 0.5).tolist()],
}
FRAME = pd.DataFrame(COLUMNS)
KINDS = {
    "polars": pl.DataFrame,
    "lazy": pl.LazyFrame,
    "categorical": lambda x: pl.DataFrame(x, schema_overrides={"region": pl.Categorical}),
    "arrow": pa.table,
    "batch": pa.record_batch,
}


@pytest.mark.parametrize("kind", KINDS)
def test_other_tables_are_read_as_a_dataframe_is(kind, tmp_path):
    past, new = (
        KINDS[kind]({name: values[rows] for name, values in COLUMNS.items()})
        for rows in (slice(18), slice(18, None))
    )
    found, expected = (
        tvp.AdaptiveRegression(FORMULA, x, time="day").fit_ml() for x in (past, FRAME[:18])
    )
    found.save(tmp_path / "fit.nc")
    found = tvp.load(tmp_path / "fit.nc")
    for a, b in (
        (found.forecast(new), expected.forecast(FRAME[18:])),
        (found.update(new).coefficients(), expected.update(FRAME[18:]).coefficients()),
    ):
        assert_frame_equal(a, b, check_dtype=False)


def test_an_enum_keeps_its_order():
    data = pl.DataFrame(COLUMNS, schema_overrides={"region": pl.Enum(["west", "north", "east"])})
    assert build_design("y ~ region", data).coefficients[1:] == (
        "region[T.north]",
        "region[T.east]",
    )


@pytest.mark.parametrize("time", ["day", None])
@pytest.mark.parametrize("row", [FRAME.iloc[-1], FRAME.iloc[-1].to_dict()], ids=["series", "dict"])
def test_one_row_is_a_series_or_a_dict(row, time):
    design, whole = (build_design(FORMULA, x, time=time) for x in (FRAME[:-1], FRAME))
    longer = build_design(FORMULA, append_rows(design, row), time=time)
    assert_array_equal(longer.X, whole.X)
    assert_array_equal(longer.y, whole.y)
    assert list(longer.time) == list(whole.time)
    assert_array_equal(build_future(design, row).X, whole.X[-1:])


def test_a_row_of_numbers_keeps_its_year_and_its_unit(grunfeld):
    data = grunfeld.assign(firm=pd.factorize(grunfeld["firm"])[0])
    design = build_design("invest ~ value", data[:-1], time="year", unit="firm")
    assert append_rows(design, data.iloc[-1]).frame.dtypes.equals(design.frame.dtypes)


def test_a_rows_name_is_its_time(macro):
    data = macro.set_index("quarter")
    fit = tvp.AdaptiveRegression("infl ~ 1", data[:-2]).fit(200, random_seed=1)
    assert fit.update(data.iloc[-1]).coefficients()["time"].iloc[-1] == data.index[-1]
    with pytest.raises(ValueError, match="need their times"):
        fit.update({"infl": 2.0})
    with pytest.raises(TypeError, match="to_frame"):
        fit.update(data["infl"][-2:])


@pytest.mark.parametrize("fixed", [{"drift_sd": 20.0}, {"ar": 0.3}])
def test_an_updated_ml_fit_is_the_same_kind_of_fit(nile, fixed, tmp_path):
    short, whole = (
        tvp.StockWatson("volume ~ 1", x, time="year", ar=1).fit_ml(kind="profile", fixed=fixed)
        for x in (nile[:-1], nile)
    )
    short.save(tmp_path / "fit.nc")
    assert repr(tvp.load(tmp_path / "fit.nc").update(nile.iloc[-1])) == repr(whole)


@pytest.mark.parametrize("data", [np.ones((9, 2)), COLUMNS, pl.Series([1.0]), "sales.csv"])
def test_anything_else_is_refused(data):
    with pytest.raises(TypeError, match="an Arrow table, or a pandas or polars DataFrame"):
        build_design(FORMULA, data)


@pytest.mark.parametrize("first", [Decimal, float])
@pytest.mark.parametrize("later", [Decimal, float, int])
def test_decimals_go_with_other_numbers(series, first, later, tmp_path):
    plain = series.assign(x=series.x.round(2).where(series.index < 37, 2.0), z=series.z.round())
    past, new = (
        rows.assign(**{name: [kind(f"{x:g}") for x in rows[name]] for name in "xz"})
        for rows, kind in ((plain[:37], first), (plain[37:], later))
    )
    found, expected = (
        tvp.AdaptiveRegression("y ~ x + lag(x)", x, time="year", weights="z").fit_ml()
        for x in (past, plain[:37])
    )
    assert_frame_equal(found.forecast(new), expected.forecast(plain[37:]))
    found.update(new[:2]).save(tmp_path / "fit.nc")
    found, expected = tvp.load(tmp_path / "fit.nc"), expected.update(plain[37:39])
    assert_frame_equal(found.forecast(new[2:]), expected.forecast(plain[39:]))


def test_integers_too_wide_for_arrow():
    wide = pl.Series([2**100 + n for n in range(20)], dtype=pl.Int128)
    data = pl.DataFrame(COLUMNS, schema_overrides={"count": pl.Int128}).with_columns(id=wide)
    found, expected = (build_design(FORMULA, x, time="day") for x in (data, FRAME))
    assert_array_equal(found.X, expected.X)
    assert list(found.time) == list(expected.time)
