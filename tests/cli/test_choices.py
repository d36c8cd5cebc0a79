"""Which rows are used, which paths are shown, and how much is saved."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tvpbayes as tvp
from tvpbayes.cli import inputs
from tvpbayes.data.design import build_design
from tvpbayes.results import base

SALES = ("sales.csv", "Sales ~ Price", "--time", "Month", "--seed", 1)


@pytest.mark.parametrize(
    ("data", "formula", "columns", "first", "last", "expected"),
    [
        ("nile", "volume ~ lag(volume, 3)", ["year"], "1900", "1950", ("1900", "1950", 51)),
        ("nile", "volume ~ lag(volume)", ["year"], "1800", "2000", ("1872", "1970", 99)),
        ("us_macro", "diff(infl) ~ 1", ["quarter"], "1980", "1989", ("1980Q1", "1989Q4", 40)),
        ("us_macro", "infl ~ unemp", ["quarter"], "Q2 2005", None, ("2005Q2", "2009Q3", 18)),
        ("us_macro", "infl ~ unemp", ["quarter"], None, "1961q2", ("1959Q1", "1961Q2", 10)),
        ("sales.csv", "Sales ~ lag(Price)", ["Month"], "2020Q3", "2020", ("2020-07", "2020-12", 6)),
        ("sales.csv", "Sales ~ 1", ["Month"], "15 Jun 2021", None, ("2021-06", "2021-12", 7)),
        ("grunfeld", "invest ~ lag(value)", ["year", "firm"], "1950", None, ("1950", "1954", 55)),
    ],
)
def test_a_range_explains_just_its_own_periods(
    run, sales, data, formula, columns, first, last, expected
):
    time, unit = [*columns, None][:2]
    whole = inputs.regression(data, {"table": None, "missing": None}, formula, time, None, unit)
    design, full = whole.between(first, last).build(build_design), whole.build(build_design)
    times = design.time[design.observed.reshape(-1, len(design.time)).any(axis=0)]
    assert str(times[0]).startswith(expected[0])
    assert str(times[-1]).startswith(expected[1])
    assert design.time[-1] == times[-1]
    assert design.observed.sum() == expected[2]
    assert_allclose(design.X[..., -len(times) :, :], full.X[..., full.time.isin(times), :])


def test_what_lies_outside_the_range_does_not_matter(run, sales):
    sales.assign(Price=sales.Price.mask(sales.index == 20, float("inf"))).to_csv("sales.csv")
    for command in ("fit", "compare", "stability"):
        models = ["--model=constant", "--model=adaptive"] * (command == "compare")
        result = run(command, *SALES, *models, "--from", "2020-02", "--to", "2021-08")
        assert "19 observed rows, 2020-02-01 to 2021-08-01" in result.out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            (*SALES, "--from", "soon"),
            "--from must be a time from 2020-01-01 to 2021-12-01, not 'soon'",
        ),
        ((*SALES, "--to", "2020-13"), "--to must be a time"),
        ((*SALES, "--from", "2030"), "The data run from 2020-01-01 to 2021-12-01"),
        ((*SALES[:2], "--from", "3"), "need the times"),
        ((*SALES, "--compact"), "Give --out"),
    ],
)
def test_mistakes(run, sales, arguments, message):
    result = run("fit", *arguments)
    assert result.status == 1
    assert message in result.err


def test_filtered_paths_and_a_compact_fit(run, sales, monkeypatch):
    monkeypatch.setattr(base, "_LARGE_FILE", 2_000_000)
    fit = ("fit", *SALES, "--model", "cooley-prescott")
    assert "takes 3 MB. save(paths=False), or --compact" in run(*fit, "--out", "a").err
    result = run(*fit, "--out", "b", "--filtered", "--compact")
    assert "warning" not in result.err
    assert Path("b/fit.nc").stat().st_size < Path("a/fit.nc").stat().st_size / 10
    whole, compact = tvp.load("a/fit.nc"), tvp.load("b/fit.nc")
    expected = whole.coefficients(kind="filtered")
    assert_allclose(pd.read_csv("b/coefficients.csv")["mean"], expected["mean"])
    assert result.row("Price")[0] == "2020-02-01"  # the first date that identifies it
    assert_allclose(compact.coefficients()["upper"], whole.coefficients()["upper"], rtol=1e-12)


def test_weights_reach_the_fit_and_the_forecast(run, sales):
    sales.assign(Shops=range(1, 25)).to_csv("sales.csv", index=False)
    result = run("fit", *SALES, "--weights", "shops", "--model", "constant", "--out", "out")
    assert "Sales ~ Price, weighted by Shops" in result.out
    Path("next.csv").write_text("price,shops\n0,1\n0,1000\n")
    result = run("forecast", "out", "next.csv")
    assert float(result.row("2022-01-01")[-1]) > 5 * float(result.row("2022-02-01")[-1])


@pytest.mark.slow
def test_weights_reach_a_panel(run):
    panel = ("grunfeld", "invest ~ 1", "--time", "year", "--unit", "firm")
    assert "invest ~ 1, weighted by value" in run("fit", *panel, "--weights", "value").out


def test_search_adds_seasons_and_outliers_unless_told_not_to(run):
    y = np.random.default_rng(0).normal(size=32) + np.resize([6, 0, -6, 0], 32)
    pd.DataFrame({"t": pd.period_range("2000Q1", periods=32, freq="Q"), "y": y}).to_csv("q.csv")
    command = "search", "q.csv", "y ~ 1", "--time", "t", "--seed", 1, "--constant", "Intercept"
    assert "search added seasonal()" in run(*command, "--out", "with").out
    assert "outlier_rate" in tvp.load("with/fit.nc").parameters
    run(*command, "--no-seasons", "--no-outliers", "--out", "without")
    without = tvp.load("without/fit.nc")
    assert without.model.formula == "y ~ 1"
    assert "outlier_rate" not in without.parameters
