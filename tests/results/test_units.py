"""Forecasts' medians, and forecasts in the units of the data."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tvpbayes as tvp


def fit(formula, data, **options):
    model = tvp.Sarris(formula, data, time="quarter", drift=tvp.Constant(), **options)
    return model.fit(random_seed=1)


def test_a_logged_response_is_undone(macro):
    result = fit("100 * log(unemp) ~ 1", macro)
    logs = result.forecast(steps=2)
    table = result.forecast(steps=2, units="data")
    ends = ["lower", "median", "upper"]
    assert_allclose(logs["median"], 100 * np.log(macro["unemp"]).mean(), rtol=1e-5)
    assert_allclose(table[ends], np.exp(logs[ends] / 100))
    assert_allclose(table["mean"], np.exp(logs["mean"] / 100 + logs["sd"] ** 2 / 2e4), rtol=0.01)
    axes = result.plot_forecast(steps=2, units="data").axes[0]
    assert axes.get_ylabel() == "unemp"
    assert axes.lines[0].get_ydata()[-1] == macro["unemp"].iloc[-1]
    assert_allclose(axes.lines[-1].get_ydata(), table["median"])


def test_growth_is_summed_into_a_level(macro):
    result = fit("400 * diff(log(realgdp)) ~ 1", macro)
    growth = result.sample_forecast(steps=8).to_numpy().reshape(-1, 8)
    levels = macro["realgdp"].iloc[-1] * np.exp(growth.cumsum(axis=1) / 400)
    table = result.forecast(steps=8, units="data")
    assert_allclose(table["mean"], levels.mean(axis=0))
    assert_allclose(
        table[["lower", "median", "upper"]].T, np.quantile(levels, [0.05, 0.5, 0.95], 0), 1e-3
    )


def test_a_panel_and_a_comparison_are_undone_too(grunfeld, macro):
    panel = tvp.Rosenberg("log(invest) ~ 1", grunfeld, unit="firm", time="year").fit_ml()
    assert_allclose(
        panel.forecast(steps=1, units="data")["median"], np.exp(panel.forecast(steps=1)["median"])
    )
    options = {"still": tvp.Constant(), "walk": tvp.RandomWalk()}
    models = {name: tvp.Sarris("log(unemp) ~ 1", macro, drift=x) for name, x in options.items()}
    both = tvp.compare(models, random_seed=1)
    assert_allclose(
        both.forecast(steps=1, units="data")["upper"], np.exp(both.forecast(steps=1)["upper"])
    )


def test_mistakes(macro):
    with pytest.raises(ValueError, match="made of several columns"):
        fit("unemp - infl ~ 1", macro).forecast(steps=1, units="data")
    with pytest.raises(ValueError, match="units must be 'response' or 'data'"):
        fit("unemp ~ 1", macro).forecast(steps=1, units="logs")
