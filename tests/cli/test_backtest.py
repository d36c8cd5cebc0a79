from concurrent.futures import ThreadPoolExecutor
from functools import partial

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tvpbayes as tvp

COMMAND = "backtest", "sales.csv", "sales ~ price", "--time", "month"


@pytest.fixture(autouse=True)
def _in_this_process(monkeypatch):
    with ThreadPoolExecutor(1) as executor:
        monkeypatch.setattr(tvp, "backtest", partial(tvp.backtest, executor=executor))
        yield


def test_it_prints_and_writes_what_the_function_gives(run, sales):
    options = "--start", "2021-10", "--horizons", 2, "--seed", 1, "--out", "out"
    done = run(*COMMAND, *options)
    assert done.status == 0, done.err
    assert "3 origins, 2021-09-01 to 2021-11-01" in done.out and "last 10 periods" in done.out
    still, walk = (
        tvp.Sarris("Sales ~ Price", sales, time="Month", drift=drift)
        for drift in (tvp.Constant(), tvp.RandomWalk())
    )
    models = {"constant": still, "rolling": still, "random-walk": walk}
    expected = tvp.backtest(models, "2021-10-01", horizons=2, window={"rolling": 10}, random_seed=1)
    assert_allclose(pd.read_csv("out/scores.csv")["log_score"][:6], expected.table["log_score"])
    assert float(done.row("rolling  ")[1]) == pytest.approx(expected.table["rmse"].iloc[2], 1e-3)
    assert "forecasts.csv, coefficients.csv and backtest.png" in done.err


def test_by_default_it_forecasts_the_later_half(run, sales):
    done = run(*COMMAND, "--model", "adaptive", "--to", "2020-12", "--window", 5)
    assert "6 origins, 2020-06-01 to 2020-11-01" in done.out and done.row("adaptive")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--start", "2030"], "--start must be after 2020-01-01"),
        (["--start", "soon"], "--start must be a time from"),
        (["--window", 2], "'rolling' cannot be backtested: Too few rows"),
        (["--model", "rosenberg"], "is for a panel"),
    ],
)
def test_mistakes(run, sales, options, message):
    done = run(*COMMAND, *options)
    assert done.status == 1 and message in done.err


def test_it_says_what_was_taken_as_known_and_what_leaks(run, sales):
    sales.assign(Before=sales["Sales"].shift() / 2).dropna().to_csv("sales.csv", index=False)
    options = "--time", "month", "--start", "2021-11", "--horizons", 2, "--model", "constant"
    done = run("backtest", "sales.csv", "Sales ~ Price + Before", *options)
    assert "Taken as known after each origin: Price, Before" in done.out
    assert "'Before' can be computed from the response" in done.out


def test_origins_may_be_spaced_and_no_change_is_a_benchmark(run, sales):
    options = "--start", "2021-01", "--horizons", 6, "--every", 6, "--model", "constant"
    done = run(*COMMAND, *options, "--out", "out")
    assert "2 origins" in done.out
    assert "Over the horizons 1 to 6 together" in done.out
    rows = pd.read_csv("out/forecasts.csv").query("model == 'last-value'")
    assert_allclose(rows.query("horizon == 1")["mean"], sales["Sales"][[11, 17]])


def test_the_usual_window_holds_a_whole_season(run, sales):
    formula = "sales ~ seasonal(12, 1)"
    done = run("backtest", "sales.csv", formula, "--time", "month", "--start", "2021-09")
    assert done.status == 0, done.err
    assert "last 20 periods" in done.out
