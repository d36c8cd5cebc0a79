"""Backtests of VARs, and the command."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import tvpbayes as tvp
from tests.var import dense
from tests.var.dense import NAMES
from tvpbayes.cli import main

PLAIN = {"drift": tvp.Constant(), "errors": tvp.Errors(), "tightness": 100}
RUN = {"draws": 100, "random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def here():
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(1) as pool:
        yield RUN | {"executor": pool}


@pytest.fixture(scope="module")
def table():
    return dense.simulated(3, 600)


@pytest.fixture(scope="module")
def contest(table, here):
    models = {"abc": tvp.VAR(NAMES, table, **PLAIN), "cba": tvp.VAR(NAMES[::-1], table, **PLAIN)}
    return tvp.backtest(models, 597, horizons=[1, 3], **here)


def test_scores_are_those_of_least_squares_on_the_rows_so_far(table, contest):
    from statsmodels.tsa.api import VAR

    assert contest.forecasts.groupby(["model", "horizon"]).size().tolist() == [12, 4] * 2
    for (_, origin, horizon), rows in contest.forecasts.groupby(["model", "origin", "horizon"]):
        theirs, y = VAR(table[: origin + 1].to_numpy()).fit(2), table.loc[origin + horizon]
        mean, cov = theirs.forecast(theirs.endog[-2:], horizon)[-1], theirs.mse(horizon)[-1]
        rows = rows.set_index("variable")
        assert (rows["time"] == origin + horizon).all()
        np.testing.assert_array_equal(rows["y"][NAMES], y)
        np.testing.assert_allclose(rows["mean"][NAMES], mean, atol=0.04)
        each = stats.norm(mean, np.sqrt(np.diag(cov))).logpdf(y)
        joint = stats.multivariate_normal(mean, cov).logpdf(y)
        np.testing.assert_allclose(rows["log_score"][["(all)", *NAMES]], [joint, *each], atol=0.07)


def test_tables_plots_and_files(contest, tmp_path):
    rows = contest.forecasts.query("model == 'cba' & horizon == 1").groupby("variable")
    own = contest.table.xs(("cba", 1), level=("model", "horizon"))
    pd.testing.assert_series_equal(own["log_score"], rows["log_score"].mean())
    assert own.loc["(all)"][["rmse", "crps", "coverage"]].isna().all()
    assert "Backtest of a, b and c from 3 origins" in str(contest)
    assert contest.coefficients.columns[:4].tolist() == [
        "model",
        "origin",
        "equation",
        "coefficient",
    ]
    assert [x.get_title() for x in contest.plot().axes] == ["(all)", *NAMES]
    assert contest.plot(variable="b", score="crps").axes[0].get_ylabel() == "b"
    with pytest.raises(ValueError, match="horizon must be one of"):
        contest.plot(horizon=2)
    contest.save(tmp_path / "backtest.nc")
    pd.testing.assert_frame_equal(tvp.load(tmp_path / "backtest.nc").table, contest.table)


def test_later_rows_and_those_before_a_window_change_nothing(data, here):
    """With warm starts of Gibbs chains, and an exog that is taken as known."""
    data = data.assign(x=np.cos(data.index))[:50]
    other = data.copy()
    other.loc[49, NAMES], other.loc[:15, NAMES] = 50.0, other.loc[:15, NAMES] * 9
    with dense.unconverged():
        first, second = (
            tvp.backtest(tvp.VAR(NAMES[:2], x, lags=1, exog="x"), 48, window=30, **here, chains=2)
            for x in (data, other)
        )
    columns = ["mean", "sd", "lower", "upper"]
    pd.testing.assert_frame_equal(first.forecasts[columns], second.forecasts[columns])
    assert len(first.forecasts) == 6 and "Taken as known after each origin: x" in str(first)


def test_what_cannot_be_compared(data, here):
    model = tvp.VAR(NAMES, data, **PLAIN)
    for rival in (tvp.VAR(NAMES[:2], data), tvp.Sarris("a ~ 1", data)):
        with pytest.raises(ValueError, match="not VARs of the same variables"):
            tvp.backtest({"one": rival, "other": model}, 100)
    with pytest.raises(ValueError, match="differ in their response"):
        tvp.backtest({"one": model, "other": tvp.VAR(NAMES, data.assign(c=-data["c"]))}, 100)
    with pytest.raises(ValueError, match=r"cannot be backtested: Too few rows"):
        tvp.backtest(model, 100, window=5)
    leaky = tvp.VAR(NAMES, data.assign(x=data["c"].shift(3).fillna(0)), exog="x", **PLAIN)
    [leak] = leaky.backtester(leaky, None, frozenset([5]), 0.9, {}).leaks()
    assert "from horizon 4 on" in leak


def test_the_command(data, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    table = data[:60].rename(columns={"b": "Big B"}).assign(year=range(1951, 2011))
    table.to_csv("table.csv", index=False)
    common = ["var", "table.csv", "diff(A)", "big b", "--time", "year", "--lags", "1"]
    assert main([*common, "--at", "1900"]) == 1
    assert "at must be a time from 1953 to 2010" in capsys.readouterr().err
    options = "--from 1960 --to 2005 --at 1970 --horizon 6 --no-student --no-volatility --seed 1"
    options += " --ar 0 --skip 1980 --span diff(a)=1 --cumulative --change 1970 2000"
    assert main([*common, *options.split(), "--out", "out"]) == 0
    out, err = capsys.readouterr()
    assert out.startswith("VAR of diff(a) and Big B, with 1 lag\n44 observed rows, 1960 to 2005")
    assert "Summed responses to a unit shock in Big B" in out and "warning" not in err
    fit, written = tvp.load("out/fit.nc"), pd.read_csv("out/responses.csv")
    summed = {"horizon": 6, "cumulative": True}
    np.testing.assert_allclose(written["median"], fit.impulse_responses(1970, **summed)["median"])
    for name, expected in {
        "change": fit.response_change(1970, 2000, **summed),
        "decomposition": fit.historical_decomposition(),
    }.items():
        np.testing.assert_allclose(pd.read_csv(f"out/{name}.csv")["upper"], expected["upper"])
    pd.DataFrame({"year": [2007], "big b": [3.0]}).to_csv("given.csv", index=False)
    assert (
        main(["forecast", "out", "given.csv", "--steps", "3", "--by", "big b", "--out", "next"])
        == 0
    )
    expected = fit.forecast(3, given={"Big B": [np.nan, 3]}, by="Big B")
    np.testing.assert_allclose(pd.read_csv("next/forecast.csv")["mean"], expected["mean"])
