"""How DATA is read, and how its times are named."""

from pathlib import Path

import pandas as pd
import pytest

from tvpbayes.cli import inputs

CONSTANT = ("--model", "constant", "--seed", 1)
WORLD = "Country,Code,2001,2002,2003\nNew Aland,ALA,1,2,4\nBland,BLA,3,5,6\nvalue,VAL,7,8,9\n"


def test_a_time_in_two_columns_reaches_a_range_and_a_forecast(run, sales):
    split = sales.assign(Year=sales.Month.dt.year, Month=sales.Month.dt.month)
    split.to_csv("split.csv", index=False)
    model = ("split.csv", "Sales ~ Price", *CONSTANT)
    assert "--time Year,Month" in run("fit", *model, "--time", "month").err
    result = run("fit", *model, "--time", "year,month", "--to", "2021-10", "--out", "out")
    assert "22 observed rows, 2020-01 to 2021-10" in result.out
    Path("next.csv").write_text("year,month,price\n2022,3,0.5\n")
    assert run("forecast", "out", "next.csv").row("2022-03")


@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("log(`new aland`) ~ Bland", ["year", "New Aland", "Bland", "value"]),
        ("ala ~ lag(BLA)", ["year", "ALA", "BLA", "VAL"]),
        ("value ~ 1", ["Country", "Code", "year", "value"]),
    ],
)
def test_a_table_is_turned_as_the_formula_needs(tmp_path, formula, columns):
    (tmp_path / "world.csv").write_text(WORLD)
    with pytest.warns(UserWarning, match="turned"):
        found = inputs.regression(str(tmp_path / "world.csv"), {}, formula, "year", None, None)
    assert list(found.data) == columns


def test_series_in_rows_are_fitted_and_forecast(run, sales):
    rows = sales.set_index(sales.Month.dt.strftime("%Y-%m").rename(None))[["Sales", "Price"]].T
    rows.iloc[:, :22].to_csv("past.csv")
    rows.iloc[1:, 22:].to_csv("next.csv")
    result = run("fit", "past.csv", "Sales ~ Price", "--time", "period", *CONSTANT, "--out", "out")
    assert "22 observed rows, 2020-01 to 2021-10" in result.out
    assert run("forecast", "out", "next.csv").row("2021-12")


def test_the_readers_options(run, monkeypatch):
    tables = []
    monkeypatch.setattr("tvpbayes.cli.runs.fit", lambda found, *_: tables.append(found.data))
    Path("a.txt").write_text("a,b\t1\t2\nc,d\t-\t4\nTotal\t5\t6\n")
    options = ("--separator", "tab", "--dash", "zero", "--no-notes")
    for more in (("--header", "none"), ("--header", 1), ("--header", 1, "--wide")):
        assert run("fit", "a.txt", "y ~ 1", *options, *more).status == 0
    assert tables[0].column_2.tolist() == [1, 0, 5]
    assert list(tables[1]) == ["a,b", "1", "2"]
    assert tables[2].equals(pd.DataFrame({"period": [1, 2], "c,d": [0.0, 4], "Total": [5, 6]}))
    assert "number of a line, or none" in run("fit", "a.txt", "y ~ 1", "--header", "top").err
    assert "--header is for files" in run("fit", "nile", "volume ~ 1", "--header", 2).err
