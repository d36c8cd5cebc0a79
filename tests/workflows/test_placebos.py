"""`impact` with many controls: its selection, its earlier fit and its placebos."""

from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
import pytest

import tvpbayes as tvp
from tvpbayes.parallel.executors import run_all
from tvpbayes.workflows import impact as module

pytestmark = pytest.mark.filterwarnings("ignore:The (fit|placebos for .*) may not have converged")
SHORT = {"draws": 100, "chains": 1, "tune": 60, "random_seed": 1, "progressbar": False}


@pytest.fixture(autouse=True)
def _in_this_process(monkeypatch):
    with ThreadPoolExecutor(1) as pool:
        monkeypatch.setattr(module, "run_all", lambda work, jobs, _: run_all(work, jobs, pool))
        yield


@pytest.fixture(scope="module")
def regions():
    """Five regions share one walk, and the first gains 6 from the 25th period on."""
    rng = np.random.default_rng(0)
    series = 40 + rng.standard_normal((32, 1)).cumsum(axis=0) + 0.4 * rng.standard_normal((32, 5))
    series[24:, 0] += 6
    return pd.DataFrame(series, columns=["y", "a", "b", "c", "d e"])


@pytest.fixture(scope="module")
def effect(regions):
    return tvp.impact(tvp.search_model("y ~ .", regions), 24, **SHORT)


def test_few_rows_for_each_control_bring_selection(effect, regions):
    assert effect.fit.model.definition.design.candidates == ("a", "b", "c", "d e")
    assert effect.total["effect"]["total"] == pytest.approx(48, abs=5)
    assert "In the fit to the earlier rows:" in str(effect)
    assert "<table" in effect._repr_html_()
    insisting = tvp.search_model("y ~ .", regions, select=False)
    for model in (insisting, tvp.search_model("y ~ a + b + trend()", regions)):
        assert "absent" not in tvp.impact(model, 24, **SHORT | {"draws": 8}).fit.structures()


def test_the_plot_has_the_earlier_fit(effect):
    (line,) = (x for x in effect.plot().axes[0].lines if x.get_label() == "fitted")
    np.testing.assert_allclose(line.get_ydata(), effect.fit.fitted()["mean"])


def test_placebos_on_the_controls_find_nothing(effect):
    table = effect.placebos(controls=True)
    assert list(table.index) == ["a", "b", "c", "d e"]
    assert table["effect"].abs().max() < 6  # which they could not be with y among their controls
    assert not table["as_extreme"].any()


def test_placebos_at_earlier_dates_are_tests_that_end_before_the_start(regions):
    model = tvp.Sarris("y ~ a", regions, drift=tvp.Constant())
    effect = tvp.impact(model, 24, random_seed=1)
    table = effect.placebos(3)
    assert list(table.index) == [12, 14, 16]
    direct = tvp.impact(model, 16, end=23, random_seed=2).total.loc["total"]
    assert table.loc[16, "effect"] == pytest.approx(direct["effect"], abs=0.3)
    assert table.loc[16, "upper"] == pytest.approx(direct["upper"], abs=0.5)

    for call, message in [
        (partial(effect.placebos, 13), "n must be from 1 to 12"),
        (partial(effect.placebos, controls=True), "two controls or more"),
        (partial(effect.placebos, 2, controls=True), "not both"),
        (effect.fit.counterfactual({"a": 0}).placebos, "for the result of impact"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.slow
def test_real_interventions(reference_data):
    quiet = {"random_seed": 1, "progressbar": False}
    states = tvp.search_model("California ~ .", reference_data("prop99.csv"), time="Year")
    law = tvp.impact(states, 1989, **quiet).total.loc["total"]
    assert law["lower"] < -19 * 12 < law["upper"] < 0  # Abadie, Diamond and Hainmueller's average

    formula = "aces ~ trend() + seasonal(12, 2) + offset(log(stdpop))"
    data = reference_data("sicily.csv")
    model = tvp.search_model(formula, data, time=["year", "month"], family="poisson")
    ban = tvp.impact(model, "2005-01", **quiet).total.loc["relative"]
    assert 0.847 < 1 + ban["effect"] < 0.925  # the interval of a quasi-Poisson regression
