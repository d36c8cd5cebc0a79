"""Least squares beside a fit, and long-run effects that the formula cannot give."""

import re

import numpy as np
import pandas as pd
import pytest

import tvpbayes as tvp
from benchmarks.effects.long_run import simulate

pytestmark = pytest.mark.filterwarnings("ignore:The fit may not have converged")
QUICK = {"draws": 300, "chains": 2, "random_seed": 1, "progressbar": False}


@pytest.mark.parametrize("cell", ["static", "lasting errors", "walking level"])
def test_a_formula_that_is_right_meets_no_objection(cell):
    fit = tvp.search("y ~ x", simulate(cell, 0), **QUICK)
    assert "least squares" not in str(fit)
    assert fit.long_run("x")["median"].median() == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize(
    ("cell", "truth"), [("levels, lags left out", 1.5), ("partial adjustment, lag left out", 5)]
)
def test_the_formula_that_long_run_names_gives_the_effect(cell, truth):
    data = simulate(cell, 0).rename(columns={"x": "the price"})
    fit = tvp.search("y ~ `the price`", data, overlap=0, **QUICK)
    with pytest.raises(ValueError, match="lacks lags that would move the long-run") as refusal:
        fit.long_run("the price")
    (formula,) = re.findall(r"Fit this: (.*?)\. ", str(refusal.value))
    assert formula == "y ~ `the price` + lag(`the price`) + lag(y)"
    effect = tvp.search(formula, data, **QUICK).long_run("the price")
    assert effect["median"].median() == pytest.approx(truth, rel=0.2)


def test_the_verdict_on_levels_opens_with_both_slopes_and_the_cause(macro):
    fit = tvp.search("log(realcons) ~ log(realgdp)", macro, **QUICK)
    both, cause = fit.ensemble.remarks()[1:3]
    slope = np.polyfit(np.log(macro["realgdp"]), np.log(macro["realcons"]), 1)[0]
    assert re.match(rf"The average slope .* is 0\.[456].* here, and {slope:.3f} ", both)
    assert "the moving level" in cause


def test_the_verdict_on_a_taylor_rule_gives_both_long_run_responses(reference_data):
    data = reference_data("fred_qd.csv")[["quarter", "FEDFUNDS", "PCEPILFE", "UNRATE"]].copy()
    data["infl"] = 100 * np.log(data["PCEPILFE"]).diff(4)
    data = data.set_index(pd.PeriodIndex(data["quarter"], freq="Q"))["1979Q3":"2007Q4"]
    fit = tvp.search("FEDFUNDS ~ lag(FEDFUNDS) + infl + UNRATE", data, **QUICK | {"draws": 450})
    opening = fit.ensemble.remarks()[1]
    assert re.match(r"The long-run effect of infl is 1\.\d.* here, and 2\.3", opening)
