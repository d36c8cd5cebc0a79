"""Past each limit, the refusal comes before memory is set aside."""

import contextlib
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

import tvpbayes as tvp
from tvpbayes.data import limits
from tvpbayes.data.design import build_design, build_future


@contextlib.contextmanager
def refused(message, megabytes=30):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
    finally:
        tracemalloc.stop()


def noise(rows, columns):
    values = np.random.default_rng(0).normal(size=(rows, columns + 1))
    return pd.DataFrame(values, columns=["y", *(f"x{n}" for n in range(columns))])


def test_rows():
    data = pd.DataFrame({"y": np.zeros(limits.MAX_ROWS + 1, np.int8)})
    with refused("Too many rows: 5,000,001"):
        build_design("y ~ 1", data)


def test_coefficients():
    data = noise(100, limits.MAX_COEFFICIENTS)
    formula = "y ~ " + " + ".join(data.columns[1:])
    assert build_design(formula + " - 1", data).X.shape == (100, limits.MAX_COEFFICIENTS)
    with refused("Too many coefficients: 61"):
        build_design(formula, data)


@pytest.mark.parametrize(
    ("terms", "message"),
    [
        ("C(x0)", "levels in C"),
        ("bs(x0, df=30):bs(x1, df=30)", "coefficients: 901"),
        ("*".join(f"x{n}" for n in range(30)), "products in the formula"),
        ("x0 + " * 3000 + "x0", "characters in the formula"),
        ("diff(" * 30 + "x0" + ")" * 30, "too deeply"),
        ("lag(x0, 10000000000)", "reaches further"),
    ],
    ids=lambda text: text[:20],
)
def test_formulas_that_would_explode(terms, message):
    data = noise(20_000, 1).assign(x1=lambda table: table.y**2)
    with refused(message):
        build_design(f"y ~ {terms}", data)


def test_units():
    rows = np.arange(limits.MAX_UNITS + 1)
    data = noise(len(rows), 0).assign(firm=rows, year=rows % 2)
    with refused("Too many units: 100,001"):
        build_design("y ~ 1", data, time="year", unit="firm")


def test_a_panel_whose_units_share_no_times():
    data = noise(40_000, 0).assign(firm=np.arange(40_000) // 2, day=np.arange(40_000))
    with refused("20,000 units x 40,000 periods"):
        build_design("y ~ 1", data, time="day", unit="firm")


@pytest.mark.parametrize(
    ("jump", "message"), [(10**12, "periods in the calendar"), (10**6, "for so few rows")]
)
def test_the_calendars_span(jump, message):
    data = noise(100, 0).assign(t=np.r_[:50, jump : jump + 50])
    with refused(f"{message}.*from 49 to {jump}"):
        build_design("y ~ 1", data, time="t")


def test_forecast_steps(series, panel):
    design = build_design("y ~ 1", series, time="year")
    with refused("periods ahead"):
        build_future(design, steps=limits.MAX_STEPS + 1)
    with refused("periods ahead.*mistyped"):
        build_future(design, pd.DataFrame({"year": [2020, 202100]}))
    with refused("periods ahead for a lagged response"):
        build_future(build_design("y ~ lag(y)", series), steps=limits.MAX_FED_BACK_STEPS + 1)
    many = noise(2000, 0).assign(firm=np.arange(2000) // 2, year=np.arange(2000) % 2)
    design = build_design("y ~ 1", many, time="year", unit="firm")
    with refused("rows to forecast"):
        build_future(design, steps=limits.MAX_STEPS)


def test_arima_orders_and_states():
    data, sarris, arima = noise(100, 9), tvp.Sarris, tvp.ARIMA
    with refused("order p must be from 0 to 24"):
        arima(10**9, 0, 0)
    with refused("states, and the limit is 120"):
        sarris("y ~ " + " + ".join(data.columns[1:]), data, drift=arima(24, 2, 24))


def test_files(tmp_path, monkeypatch):
    read_table, path = tvp.read_table, tmp_path / "data"
    with path.open("wb") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    with refused("Too many bytes"):
        read_table(path)

    path.write_text("y,x\n1,2\n" + "," * limits.MAX_COLUMNS)
    with refused("Too many columns"):
        read_table(path)

    pd.DataFrame({"y": np.zeros(limits.MAX_ROWS + 1, np.int8)}).to_parquet(path)
    with refused("Too many rows"):
        read_table(path)

    monkeypatch.setattr("tvpbayes.data.files.binary.MAX_FILE_BYTES", 10**6)
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/sharedStrings.xml", " " * (10**6 + 1))
    with refused("once unpacked"):
        read_table(path)
