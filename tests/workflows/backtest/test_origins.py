"""Nothing reaches an origin from later rows, and awkward rows lose no others."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import tvpbayes as tvp

SCORES = ["y", "log_score", "crps"]


def constant(formula, data, **options):
    return tvp.Sarris(formula, data, drift=tvp.Constant(), **{"time": "t"} | options)


def assert_same_until(one, other, origin, time, unless=()):
    for name in ("forecasts", "coefficients"):
        ours, theirs = (
            x[(x["origin"] <= origin) & (x.get("time", time) <= time)].reset_index(drop=True)
            for x in (getattr(one, name), getattr(other, name))
        )
        assert len(ours)
        kept = ours.columns.difference(unless)
        assert_frame_equal(ours[kept], theirs[kept], check_exact=True)


def rivals(data):
    formula = "y ~ scale(x) + kind + lag(y)"
    return {
        "exact": tvp.CooleyPrescott(formula, data, time="t"),
        "rolling": constant(formula, data),
        "search": tvp.search_model("y ~ center(x) + kind", data, time="t"),
    }


@pytest.mark.filterwarnings("ignore:(?s).*origin.s. (warned|failed)")
def test_later_rows_change_nothing(backtest, rows):
    options = {"horizons": 2, "window": {"rolling": 20}, "draws": 50, "chains": 2}
    later = rows["t"] > 56
    changed = rows.assign(
        x=rows["x"] + 50 * later, y=rows["y"] * (1 + 99 * later), kind=rows["kind"].mask(later, "a")
    )
    # The first of these has no row two periods after its last origin.
    ended, other = (backtest(rivals(data), 54, **options) for data in (rows[:56], changed[:58]))
    assert_same_until(ended, other, 55, 56)
    outcomes = backtest(
        rivals(rows[:56].assign(y=rows["y"].mask(rows["t"] > 54, 9))), 54, **options
    )
    assert_same_until(ended, outcomes, 54, 56, unless=SCORES)


@pytest.mark.filterwarnings("ignore:(?s).*(origin.s. failed|have a row)")
def test_later_rows_do_not_change_the_calendar(backtest, rows):
    yearly = pd.date_range("1960", periods=40, freq="YS")
    rows["t"] = yearly.append(pd.date_range("2000", periods=20, freq="QS"))
    models = (tvp.CooleyPrescott("y ~ x", data, time="t") for data in (rows[:40], rows[:44]))
    short, longer = (backtest(model, yearly[37], horizons=2, window=20) for model in models)
    assert len(short.forecasts) == 5
    assert_same_until(short, longer, yearly[38], yearly[39])


@pytest.mark.slow
def test_a_panel_takes_units_as_they_come(backtest, panel):
    panel = panel.query("not (firm == 'a' and t < 13) and not (firm == 'b' and t > 12)")

    def model(data):
        return tvp.Rosenberg(
            "y ~ x", data, unit="firm", time="t", varying=["x"], common_drift=False
        )

    result = backtest(model(panel), 13, horizons=2)
    first = result.forecasts.query("origin == 12").sort_values(["unit", "time"])
    fit = model(panel.query("t <= 12")).fit(random_seed=1)
    expected = fit.forecast(panel.query("t > 12")).sort_values(["unit", "time"])
    assert first["unit"].tolist() == expected["unit"].tolist() == list("aaccdd")
    assert_allclose(first[["mean", "sd"]], expected[["mean", "sd"]], atol=0.08)
    assert_allclose(first["y"], panel.query("t > 12")["y"])
    assert set(result.coefficients.query("origin == 12")["unit"]) == set("bcd")
    assert_same_until(result, backtest(model(panel.query("t < 14")), 13, horizons=2), 12, 13)
    assert len(result.plot(unit="c").axes) == 1


def test_absent_rows_are_like_missing_values(backtest, rows):
    absent = backtest(constant("y ~ x", rows.drop([55, 56])), 55, horizons=2, window=20)
    missing = rows.assign(x=rows["x"].mask(rows["t"] == 56), y=rows["y"].mask(rows["t"] == 57))
    with pytest.warns(UserWarning, match="Missing values"):
        model = constant("y ~ x", missing)
    assert_frame_equal(absent.forecasts, backtest(model, 55, horizons=2, window=20).forecasts)
    assert absent.forecasts.query("horizon == 1")["time"].tolist() == [55, 58, 59, 60]


@pytest.mark.parametrize("horizons", [[3, 1], np.array([3]), range(2, 4)], ids=str)
def test_a_list_of_horizons_keeps_just_those(backtest, rows, horizons):
    model = constant("y ~ x + lag(y, 2)", rows)
    every, some = (backtest(model, 57, horizons=x) for x in (3, horizons))
    kept = every.forecasts[every.forecasts["horizon"].isin(horizons)].reset_index(drop=True)
    assert_frame_equal(some.forecasts, kept, check_exact=True)
    assert some.table.loc["model"].index.tolist() == sorted(horizons)


def test_a_regressor_may_look_ahead(backtest, rows):
    found = backtest(constant("y ~ lag(x, -1)", rows), 58, horizons=2).forecasts
    assert found["time"].tolist() == [58, 59, 59]
    slope, level = np.polyfit(rows["x"][1:57], rows["y"][:56], 1)
    assert_allclose(found["mean"][:2], level + slope * rows["x"][58:])


def test_a_missing_regressor_spoils_only_the_steps_that_it_feeds(backtest, rows):
    with pytest.warns(UserWarning, match="Missing values"):
        model = constant("y ~ x + lag(y)", rows.assign(x=rows["x"].mask(rows["t"] == 59)))
    with pytest.warns(UserWarning, match="at 58: The forecast for 60 is fed from a row that lacks"):
        found = backtest(model, 58, horizons=2).forecasts
    assert found[["origin", "time"]].to_numpy().tolist() == [[57, 58], [59, 60]]


@pytest.mark.parametrize(
    "times",
    [
        pd.RangeIndex(60),
        pd.period_range("2000-01", periods=60, freq="M", name="month"),
        pd.date_range("2020-01-01", periods=60, freq="h", tz="Europe/Paris"),
        pd.bdate_range("2021-01-04", periods=61).delete(58),  # a holiday
    ],
    ids=["numbers", "periods", "zoned", "trading days"],
)
def test_an_index_serves_as_the_time(backtest, rows, times):
    expected = backtest(constant("y ~ x", rows), 58, horizons=3, window=30).forecasts
    model = constant("y ~ x", rows.drop(columns="t").set_axis(times), time=None)
    found = backtest(model, times[57], horizons=3, window=30).forecasts
    assert_frame_equal(
        found.drop(columns=["origin", "time"]), expected.drop(columns=["origin", "time"])
    )
    assert found["time"].tolist() == times[expected["time"] - 1].tolist()
    assert found["origin"].dtype == times.dtype


def test_a_new_level_loses_only_the_forecasts_that_reach_it(backtest, rows):
    rows.loc[57, "kind"] = "a"
    models = {"plain": constant("y ~ x", rows), "dummy": constant("y ~ x + kind", rows)}
    with pytest.warns(UserWarning, match="2 origin.s. failed, first dummy at 56: .*new level 'a'"):
        result = backtest(models, 56, horizons=2)
    assert list(result.failures) == [("dummy", 56), ("dummy", 57)]
    kept = result.forecasts.query("model == 'dummy'")[["origin", "time"]].to_numpy().tolist()
    assert kept == [[55, 56], [55, 57], [56, 57], [58, 59], [58, 60], [59, 60]]
    assert result.table["n"].tolist() == [4, 2, 4, 2]
    assert "failed" in repr(result)


def test_origins_with_too_few_rows_are_reported(backtest, rows):
    with pytest.warns(UserWarning, match="3 origin.s. failed.*Too few rows"):
        result = backtest(constant("y ~ x", rows[:8]), 2)
    assert result.forecasts["origin"].tolist() == [4, 5, 6, 7]
    assert np.isinf(result.forecasts["sd"][0])  # two degrees of freedom


@pytest.mark.parametrize(
    ("formula", "options", "error", "message"),
    [
        ("y ~ x", {"start": 1}, ValueError, "first period"),
        ("y ~ x", {"start": 61}, ValueError, "start must be a time from 1 to 60"),
        ("y ~ x", {"horizons": 0}, ValueError, "horizons must be from 1"),
        ("y ~ x", {"horizons": [1, 2.5]}, TypeError, "horizons must be a whole number"),
        ("y ~ x", {"horizons": "12"}, TypeError, "horizons must be a whole number"),
        ("y ~ x", {"horizons": [0, 1]}, ValueError, "horizons must be from 1"),
        ("y ~ x", {"horizons": []}, ValueError, "horizons is empty"),
        ("y ~ x", {"horizons": [9]}, ValueError, "outcome at these horizons"),
        ("y ~ x", {"window": 2.5}, TypeError, "window must be a whole number"),
        ("y ~ x", {"window": {"other": 9}}, ValueError, "window names 'other'"),
        ("y ~ x", {"window": 3}, ValueError, "cannot be backtested: Too few rows"),
        ("y ~ x", {"prob": 90}, ValueError, "prob must be between"),
        ("y ~ x", {"drawz": 9}, TypeError, "drawz"),
        ("y ~ x", {"executor": 2}, TypeError, "executor must be"),
        ("scale(y) ~ x", {}, ValueError, "no fixed outcome"),
        ("y ~ I(x - x.mean())", {}, ValueError, "new rows change its values"),
    ],
)
def test_bad_requests(backtest, rows, formula, options, error, message):
    with pytest.raises(error, match=message):
        backtest(constant(formula, rows), **{"start": 58} | options)


def test_models_must_share_their_outcomes(backtest, rows):
    with pytest.raises(ValueError, match="differ in their response"):
        backtest({"a": constant("y ~ x", rows), "b": constant("diff(y) ~ x", rows)}, 58)
    with pytest.raises(ValueError, match="share no rows"):
        backtest({"a": constant("y ~ x", rows[:30]), "b": constant("y ~ x", rows[30:])}, 58)


def test_the_plot_sums_the_gains(backtest, rows):
    model = constant("y ~ x", rows)
    result = backtest({"all": model, "_$few$": model}, 55, horizons=2, window={"_$few$": 10})
    figure = result.plot(horizon=2, score="crps")
    figure.canvas.draw()
    scores = result.forecasts.query("horizon == 2").pivot(index="time", columns="model")["crps"]
    assert_allclose(
        figure.axes[-1].lines[-1].get_ydata(), (scores["all"] - scores["_$few$"]).cumsum()
    )
    for options in ({"horizon": 3}, {"score": "mae"}, {"unit": "a"}):
        with pytest.raises(ValueError, match=next(iter(options))):
            result.plot(**options)
