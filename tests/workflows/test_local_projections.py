"""Local projections: against least squares, with a break, saved, and on the command line."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import tvpbayes as tvp
from benchmarks.effects.projections import simulate
from tvpbayes.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:The fit at horizon")
QUICK = {"draws": 300, "chains": 2, "random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def broken():
    data = simulate("break", 0)[0].set_index(pd.period_range("2000-01", periods=250, freq="M"))
    return tvp.local_projections("y", "shock", data, horizon=2, **QUICK | {"draws": 500})


@pytest.mark.parametrize("cumulative", [False, True])
def test_a_constant_response_is_that_of_least_squares_with_newey_west_errors(cumulative):
    data = simulate("persistent shock", 0)[0]
    data["z"] = np.random.default_rng(0).standard_normal(len(data))
    data.loc[100, "z"] = np.nan
    with pytest.warns(UserWarning, match="Missing values in 'z'"):
        result = tvp.local_projections(
            "2 * y", "shock", data, controls="z", lags=1, horizon=5, cumulative=cumulative, **QUICK
        )
    average = result.average()
    X = sm.add_constant(pd.concat([data[["shock", "z"]], data.shift().add_prefix("last ")], axis=1))
    for horizon in range(6):
        ahead = 2 * data["y"].rolling(horizon + 1 if cumulative else 1).sum().shift(-horizon)
        options = {"maxlags": 2 * horizon + 2, "use_correction": True}
        fit = sm.OLS(ahead, X, missing="drop").fit(cov_type="HAC", cov_kwds=options)
        slope, se = fit.params["shock"], fit.bse["shock"]
        own = average.loc[horizon]
        assert own["least_squares"] == pytest.approx(slope)
        assert own["se"] == pytest.approx(se, rel=0.05)  # statsmodels closes the gap up
        assert own["median"] == pytest.approx(slope, abs=se / 2)
        assert 0.8 < (own["upper"] - own["lower"]) / (3.29 * se) < 1.5
    assert result.structures()["constant"].min() > 0.05


def test_a_response_that_ends_is_found_at_each_date(broken):
    table = broken.responses(["2003-01", "2018-01"])
    assert list(table) == ["time", "horizon", "median", "lower", "upper"]
    assert_allclose(table["median"], [2, 1.8, 1.62, 0, 0, 0], atol=0.45)
    assert broken.responses()["time"].astype(str).tolist() == ["2020-10"] * 3
    assert broken.structures()["break"][0] > 0.9
    assert "The response moves over time at horizon 0" in str(broken)


def test_the_figure_shows_three_dates_and_the_probabilities(broken):
    top, bottom = broken.plot().axes
    assert top.get_legend_handles_labels()[1] == ["2000-03", "2010-07", "2020-10", "least squares"]
    heights = [bar.get_height() for bar in bottom.patches]
    assert_allclose(heights, 1 - broken.structures()["constant"])


def test_it_is_saved_whole(broken, tmp_path):
    broken.save(tmp_path / "responses.nc")
    loaded = tvp.load(tmp_path / "responses.nc")
    assert str(loaded) == str(broken)
    assert_frame_equal(loaded.responses("2005-01"), broken.responses("2005-01"))


def test_categories_and_the_calendar_get_no_lags(macro):
    data = macro.assign(late=np.where(macro.index > 100, "yes", "no"))
    data = data.rename(columns={"tbilrate": "bill rate"})
    result = tvp.local_projections(
        "unemp", "bill rate", data, time="quarter", controls=["seasonal()", "trend()", "late"],
        lags=1, horizon=0, **QUICK,
    )  # fmt: skip
    assert result.fits[0].model.formula.endswith("late + lag(unemp) + lag(`bill rate`)")


@pytest.mark.parametrize(
    ("arguments", "options", "message"),
    [
        (("unemp ~ infl", "infl"), {}, "no formula"),
        (("unemp", 3), {}, "as a string"),
        (("unemp", "inf"), {}, "Did you mean 'infl'"),
        (("unemp", "C(quarter.dt.quarter)"), {}, "one column of numbers"),
        (("unemp", "infl"), {"horizon": 60}, "too few for horizon=60"),
        (("unemp", "infl"), {"lags": -1}, "lags must be from 0"),
    ],
)
def test_mistakes_are_named(macro, arguments, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tvp.local_projections(*arguments, macro, time="quarter", **options)


def test_the_command_writes_what_the_function_gives(macro, tmp_path, capsys):
    options = "--time quarter --from 1965 --to 2000 --horizon 1 --control INFL --at 1980 --seed 1"
    command = ["local-projections", "us_macro", "unemp", "tbilrate", *options.split()]
    assert main([*command, "--out", str(tmp_path)]) == 0
    rows = macro[macro["quarter"].between("1964Q3", "2000Q4")]
    result = tvp.local_projections(
        "unemp", "tbilrate", rows, time="quarter", controls="infl", horizon=1, random_seed=1,
        progressbar=False,
    )  # fmt: skip
    assert "144 observed rows" in capsys.readouterr().out
    assert (tmp_path / "verdict.txt").read_text() == f"{result}\n"
    assert_allclose(
        pd.read_csv(tmp_path / "responses.csv")["upper"], result.responses("1980")["upper"]
    )
    assert main(["forecast", str(tmp_path), "--steps", "1"]) == 1
    assert "holds local projections" in capsys.readouterr().err
