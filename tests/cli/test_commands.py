from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from matplotlib import image
from numpy.testing import assert_allclose
from scipy import stats

import tvpbayes as tvp

SALES = ("sales.csv", "Sales ~ Price", "--time", "Month", "--seed", 1)
NILE = ("nile", "volume ~ 1", "--time", "year", "--seed", 1)


def written(folder):
    """The names in `folder`, once each picture has been seen to hold something."""
    for picture in Path(folder).glob("*.png"):
        assert image.imread(picture).std() > 0
    return sorted(path.name for path in Path(folder).glob("[!.]*"))


def test_fit_prints_and_writes_what_the_library_gives(run, sales):
    result = run("fit", *SALES, "--model", "cooley-prescott", "--out", "a/b")
    fit = tvp.CooleyPrescott("Sales ~ Price", sales, time="Month").fit(random_seed=1)
    assert result.status == 0
    assert float(result.row("gamma")[0]) == pytest.approx(fit.summary()["mean"]["gamma"], abs=1e-4)
    assert result.row("Price")[0] == "2020-01-01"
    files = ["coefficients.csv", "coefficients.png", "fit.nc", "residuals.png", "summary.csv"]
    assert written("a/b") == files
    assert_allclose(pd.read_csv("a/b/coefficients.csv")["mean"], fit.coefficients()["mean"])
    assert_allclose(pd.read_csv("a/b/summary.csv", index_col=0), fit.summary())

    Path("next.csv").write_text("month;PRICE\n1 Feb 2022;0,5\n")
    result = run("forecast", "a/b", "next.csv", "--out", "ahead")
    expected = fit.forecast(pd.DataFrame({"Month": [pd.Timestamp("2022-02")], "Price": 0.5}))
    assert float(result.row("2022-02-01")[0]) == pytest.approx(expected["mean"][0], abs=0.01)
    assert written("ahead") == ["forecast.csv", "forecast.png"]
    assert_allclose(pd.read_csv("ahead/forecast.csv").sd, expected.sd)


@pytest.mark.parametrize(
    ("name", "parameters"),
    [
        ("constant", ["sigma"]),
        ("Drifting_Intercept", ["sigma", "drift_sd[Intercept]"]),
        ("smooth-trend", ["sigma", "drift_sd[Intercept]"]),
        ("ar1", ["sigma", "drift_sd[Intercept]", "ar[Intercept"]),
        ("break", ["sigma", "drift_sd[Intercept]"]),
        ("adaptive", ["sigma", "gamma"]),
        ("stock-watson", ["sigma", "lam"]),
    ],
)
def test_each_model_by_name(run, sales, name, parameters):
    lines = run("fit", "sales.csv", "Sales ~ 1", "--model", name).out.split("\n\n")[1].splitlines()
    names = ["average[Intercept]", *parameters]
    assert all(line.startswith(name) for line, name in zip(lines[2:], names, strict=True))


def test_search_prints_and_writes_what_the_library_gives(run, nile):
    switches = ("--ar", 1, "--no-student", "--to", 1940)
    result = run("search", *NILE, *switches, "--out", "out", "--compact")
    errors = tvp.Errors(1, "lasting", heteroskedastic=True, half_life=2, outliers=True)
    errors = replace(errors, skewed=True)
    fit = tvp.search("volume ~ 1", nile[:70], time="year", errors=errors, random_seed=1)
    assert result.row("Intercept") == [f"{p:.2f}" for p in fit.structures().iloc[0]]
    assert result.out.endswith(repr(fit).split("\n\n", 1)[1] + "\n")
    assert Path("out/verdict.txt").read_text() == f"{tvp.load('out/fit.nc')}\n" == f"{fit}\n"
    assert {"coefficients.png", "components.png", "summary.csv"} < set(written("out"))
    for name in ("structures", "breaks", "volatility", "coefficients", "components"):
        saved, own = pd.read_csv(f"out/{name}.csv"), getattr(fit, name)()
        assert_allclose(saved.iloc[:, -1], own.iloc[:, -1])
    assert run("forecast", "out", "--steps", 1).row("1941")


def test_a_break_is_compared_and_dated(run):
    result = run("compare", *NILE, "--model", "random-walk", "--model", "intercept-break")
    assert float(result.row("intercept-break")[-1]) > 0.9
    assert "most likely starts in 1899" in run("fit", *NILE, "--model", "break").out


def test_compare_finds_that_the_nile_moved(run):
    result = run("compare", *NILE)
    names = ["constant", "random-walk", "smooth-trend", "ar1"]
    assert "the errors may be briefly autocorrelated" in result.out
    assert [line.split()[0] for line in result.out.splitlines()[6:]] == names
    probabilities = [float(result.row(name)[-1]) for name in names]
    assert probabilities[0] < 0.05
    assert sum(probabilities) == pytest.approx(1, abs=0.002)

    plain = run("compare", *NILE, "--plain-errors")
    assert float(plain.row("constant")[-1]) == 0
    pointer = plain.out.splitlines()[-1]
    assert "autocorrelated" in pointer and "search" in pointer


def test_fit_takes_the_model_of_search(run, sales):
    fit = tvp.search_model("Sales ~ Price", sales, time="Month").fit(random_seed=1)
    printed = float(run("fit", *SALES).row("sigma")[0])
    assert printed == pytest.approx(fit.summary()["mean"]["sigma"], abs=1e-3)


def test_a_chosen_comparison_is_saved_and_forecasts(run):
    result = run("compare", *NILE, "--model", "constant", "--model", "adaptive", "--out", "out")
    assert result.row("adaptive")[-2:] == ["0.500", "1.000"]
    files = ["coefficients.csv", "coefficients.png", "comparison.csv", "comparison.nc"]
    assert written("out") == files
    saved = tvp.load("out/comparison.nc")
    assert_allclose(pd.read_csv("out/comparison.csv", index_col=0), saved.table)
    ahead = run("forecast", "out/comparison.nc", "--steps", 2)
    assert float(ahead.row("1972")[-1]) == pytest.approx(saved.forecast(steps=2).sd[1], abs=0.01)


def test_stability(run, nile):
    result = run("stability", *NILE, "--ar", 1, "--out", "out")
    expected = tvp.StockWatson("volume ~ 1", nile, time="year", ar=1).median_unbiased(random_seed=1)
    assert float(result.row("QLR")[0]) == pytest.approx(expected.statistic["QLR"], abs=0.01)
    assert written("out") == ["breaks.png", "lam.png", "stability.csv"]
    assert_allclose(pd.read_csv("out/stability.csv", index_col=0), expected)


def test_stability_gives_each_coefficient_its_drift(run, macro):
    formula = "unemp_change ~ gdp_growth"
    result = run("stability", "us_macro", formula, "--time", "quarter", "--out", "out")
    expected = tvp.StockWatson(formula, macro, time="quarter").median_unbiased()
    slope = expected["lam"] * expected.attrs["drift_sd_per_lam"]["gdp_growth"]
    assert float(result.row("gdp_growth")[1]) == pytest.approx(slope["L"], rel=1e-3)
    assert "< 0.001" in result.out
    saved = pd.read_csv("out/stability.csv", index_col=0)
    assert_allclose(saved["drift_sd[gdp_growth]"], slope)
    assert_allclose(saved[expected.columns], expected)


def test_a_panel(run, grunfeld):
    grunfeld.query("year < 1943").to_csv("firms.csv", index=False)
    panel = ("firms.csv", "invest ~ 1", "--time", "YEAR", "--unit", "Firm", "--seed", 1)
    result = run("fit", *panel, "--model", "common-drift", "--out", "out")
    assert "88 observed rows of 11 units" in result.out
    assert "population.csv" in written("out")
    assert len(pd.read_csv("out/coefficients.csv")) == 88
    assert run("forecast", "out", "--steps", 1).row("General Motors")[0] == "1943"

    result = run("compare", *panel)
    assert float(result.row("pooled")[-1]) == 0
    assert float(result.row("unit-drift")[-1]) + float(result.row("rosenberg")[-1]) > 0.99


@pytest.mark.slow
def test_the_default_comparison_of_okuns_law(run):
    okun = ("us_macro", "unemp_change ~ gdp_growth", "--time", "quarter", "--seed", 1)
    result = run("compare", *okun, "--out", "out")
    assert result.status == 0
    assert "coefficients.png" in written("out")
    # The intercept seems to drift only while the errors may not be autocorrelated.
    plain = run("compare", *okun, "--plain-errors")
    assert float(plain.row("drifting-intercept")[0]) > float(plain.row("constant")[0])
    assert float(result.row("drifting-intercept")[0]) < float(result.row("constant")[0])


def test_reading_options_and_letter_case(run, sales):
    clean = run("fit", *SALES)
    table = sales.assign(
        Month=sales.Month.dt.strftime("%d/%m/%Y"), Sales=sales.Sales.map("{:.3f}".format)
    )
    text = table.to_csv(index=False, sep=";").replace(".", ",")
    Path("sales.csv").write_text("Łódź\n" + text, encoding="cp1250")
    typed = ("fit", "sales.csv", "sales ~ PRICE", "--time", "month", "--seed", 1)
    assert "--dayfirst or --monthfirst" in run(*typed).err
    assert run(*typed, "--dayfirst", "--decimal", ",", "--encoding", "cp1250") == clean

    with pd.ExcelWriter("sales.xlsx") as book:
        sales.assign(Sales=np.arange(24)).to_excel(book, sheet_name="Plan", index=False)
        sales.to_excel(book, sheet_name="Actual", index=False)
    assert run("fit", "sales.xlsx", *SALES[1:], "--sheet", "actual") == clean


def test_a_table_is_chosen_and_its_codes_are_missing(run, sales):
    gapped = sales.assign(Sales=sales.Sales.mask(sales.index.isin([3, 9])))
    gapped.to_csv("sales.csv", index=False)
    clean = run("fit", *SALES)
    coded = gapped.fillna({"Sales": pd.Series({3: -99.99, 9: -999})}).to_csv(index=False)
    Path("sales.csv").write_text(f"Plan\n{sales.to_csv(index=False)}\nActual\n{coded}")
    for table in ("1", "actual"):
        assert run("fit", *SALES, "--table", table, "--missing", -99.99, "--missing=-999") == clean
    assert "for files" in run("fit", "nile", "volume ~ 1", "--missing", 0).err


def test_a_file_wins_over_a_bundled_name(run, sales):
    Path("sales.csv").rename("nile")
    assert "24 observed rows" in run("fit", "nile", *SALES[1:]).out


def test_labels_stay_text(run, sales):
    names = ["=1+1", "[bold]<b>[/i]", r"$\x$", "\x1b[2Jgone"]
    table = sales.assign(**{name: np.cos(np.arange(24) * (n + 1)) for n, name in enumerate(names)})
    table.to_csv("sales.csv", index=False)
    formula = "Sales ~ " + " + ".join(f"`{name}`" for name in names)
    result = run("fit", "sales.csv", formula, "--time", "Month", "--out", "out")
    assert all(result.row(name) for name in [*names[:3], r"\x1b[2Jgone"])
    assert "\x1b" not in result.out
    exported = pd.read_csv("out/coefficients.csv")
    assert list(exported.coefficient[:4]) == ["Intercept", "'=1+1", *names[1:3]]
    assert exported["lower"].dtype == float
    assert exported["lower"].min() < 0
    assert tvp.load("out/fit.nc").coefficients().coefficient[1] == "=1+1"


@pytest.mark.parametrize(
    ("step", "calendar"), [("row", "steps of 1 row"), ("0.5", "steps of 0.5; 99 period(s)")]
)
def test_step_states_the_calendar(run, step, calendar):
    assert f"Calendar: {calendar}" in run("fit", *NILE, "--step", step).out


@pytest.mark.parametrize("command", ["fit", "compare", "stability"])
def test_a_step_that_does_not_fit_is_refused(run, sales, command):
    result = run(command, *SALES, "--step", "QS")
    assert result.status != 0
    assert "2020-01-01 and 2020-02-01 are not both" in " ".join(result.err.split())


def test_a_forecast_may_be_in_the_units_of_the_data(run, sales):
    run(
        "fit", "sales.csv", "log(sales) ~ 1", "--time", "month", "--model", "constant", "--out", "a"
    )
    done = run("forecast", "a", "--steps", 1, "--units", "data", "--out", "b")
    assert "Forecast of Sales" in done.out
    median = pd.read_csv("b/forecast.csv")["median"].item()
    assert median == pytest.approx(stats.gmean(sales["Sales"]), rel=1e-3)


def test_a_dot_is_every_other_column_and_select_chooses_among_them(run, sales):
    done = run("search", "sales.csv", "sales ~ .", "--time", "month", "--select", "--seed", 1)
    assert "Sales ~ Price" in done.out
    assert "absent" in done.out


@pytest.mark.parametrize("command", ["search", "fit"])
def test_seconds_bounds_a_fit_which_is_then_marked(run, command, monkeypatch):
    # Or the Nile converges before the first look at the clock.
    monkeypatch.setattr("tvpbayes.series.sweep.chain._CHUNK", 10_000)
    done = run(command, *NILE, "--seconds", 1e-6)
    assert done.status == 3
    assert "the time ran out" in done.err
