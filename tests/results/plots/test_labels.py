"""What the figures say in words."""

import re

import numpy as np
import pandas as pd
import pytest
from matplotlib import dates, pyplot
from statsmodels.stats.diagnostic import acorr_ljungbox
from statsmodels.stats.stattools import jarque_bera

import tvpbayes as tvp
from tvpbayes.results.plots.style import times


@pytest.fixture(autouse=True)
def closed():
    yield
    pyplot.close("all")


def level(time, y=None):
    y = np.random.default_rng(0).normal(size=len(time)) if y is None else y
    model = tvp.AdaptiveRegression("y ~ 1", pd.DataFrame({"t": time, "y": y}), time="t")
    return model.fit_ml(fixed={"gamma": 0.01})


def ticks(figure):
    figure.draw_without_rendering()
    axis = figure.axes[0].xaxis
    assert not axis.get_offset_text().get_text()
    return {label.get_position()[0]: label.get_text() for label in axis.get_ticklabels()}


def test_a_filtered_plot_says_so():
    fit = level(range(20))
    assert fit.plot(kind="filtered").get_suptitle().startswith("Filtered")
    assert "iltered" not in fit.plot().get_suptitle()


@pytest.mark.parametrize("step", ["B", "W", "ME", "h"])
def test_each_tick_of_a_forecast_has_its_own_year(step):
    found = ticks(
        level(pd.date_range(end="2023-12-31", periods=44, freq=step)).plot_forecast(steps=9)
    )
    assert len(found) >= 2
    for at, text in found.items():
        assert re.findall(r"\d{4}", text) == [str(dates.num2date(at).year)]


@pytest.mark.parametrize(
    "time",
    [pd.date_range("2010", periods=5, freq="YE"), pd.period_range("2010", periods=5, freq="Y-JUN")],
)
def test_a_year_is_written_under_its_point(time):
    found = ticks(level(time).plot_forecast(steps=1))
    assert [found[at] for at in dates.date2num(times(time))] == [str(x.year) for x in time]


def test_p_values_of_the_residuals():
    fit = level(range(100))
    errors = fit.residuals()["residual"].dropna()
    titles = [axes.get_title() for axes in fit.plot_residuals().axes]
    assert f"Jarque-Bera p = {jarque_bera(errors)[1]:.3f}" in titles
    assert f"Ljung-Box p = {acorr_ljungbox(errors, [20])['lb_pvalue'][20]:.3f}" in titles
    wild = level(range(100), np.random.default_rng(0).standard_cauchy(100)).plot_residuals()
    assert "Jarque-Bera p < 0.001" in [axes.get_title() for axes in wild.axes]
