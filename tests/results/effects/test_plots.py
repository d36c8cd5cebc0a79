import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import tvpbayes as tvp


def test_chosen_panels_go_on_the_users_axes(drifting):
    figure, (left, middle, right) = pyplot.subplots(1, 3)
    assert drifting.plot(coefficients=["x", "lag( y )"], ax=[left, middle]) is figure
    assert drifting.plot_derived("2 * x", above=3, ax=right) is figure
    assert pyplot.get_fignums() == [figure.number] and not figure.legends
    assert [axes.get_ylabel() for axes in figure.axes] == ["x", "lag(y)", "2 * x"]
    means = drifting.coefficients().query("coefficient == 'x'")["mean"]
    assert_allclose(left.lines[0].get_ydata(), means)
    assert_allclose(right.lines[0].get_ydata(), drifting.derive("2 * x")["median"])
    assert_allclose(right.lines[1].get_ydata(), 3)


def test_a_term_a_panel_and_real_time_paths(constant, grunfeld):
    fit = constant("y ~ x + kind")
    assert [x.get_ylabel() for x in fit.plot(coefficients="kind").axes] == [
        "kind[T.b]",
        "kind[T.c]",
    ]
    (axes,) = fit.plot(kind="realtime", start=58, coefficients="x").axes
    assert axes.lines[0].get_xdata().tolist() == [58, 59, 60]
    pooled = {"varying": [], "common_drift": False}
    panel = tvp.Rosenberg("invest ~ value", grunfeld, time="year", unit="firm", **pooled).fit_ml()
    (axes,) = panel.plot(coefficients="value").axes
    assert_allclose(axes.lines[0].get_ydata(), panel.population()["mean"][1::2])


def test_an_effect_is_drawn_after_its_history(rows, constant):
    effect = constant("y ~ x + law").counterfactual({"law": 0})
    top, each, total = effect.plot().axes
    assert_allclose(top.lines[0].get_ydata(), rows["y"])
    drawn = [x.get_ydata() for x in (top.lines[1], each.lines[0], total.lines[0])]
    assert_allclose(drawn, effect.table[["counterfactual", "effect", "cumulative_effect"]].T)


def test_mistakes(drifting):
    with pytest.raises(ValueError, match="Did you mean 'Intercept'"):
        drifting.plot(coefficients="intercept")
    with pytest.raises(ValueError, match="ax has 1 axes for 3 panel"):
        drifting.plot(ax=pyplot.subplots()[1])
    with pytest.raises(TypeError, match="not Figure"):
        drifting.plot_derived("x", ax=pyplot.figure())
