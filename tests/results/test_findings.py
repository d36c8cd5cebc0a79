"""`findings()` has the verdict's numbers, for every kind of model."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import tvpbayes as tvp
from tvpbayes.results.words import interval, printed

COLUMNS = ["subject", "finding", "probability", "value", "lower", "upper"]
BRIEF = {"draws": 200, "chains": 2, "tune": 100, "random_seed": 1, "progressbar": False}
pytestmark = pytest.mark.filterwarnings("ignore:.*may not have converged")


@pytest.fixture(scope="module")
def macro():
    return tvp.datasets.load("us_macro")[1:]


def by_claim(fit):
    table = fit.findings()
    assert list(table) == COLUMNS
    assert table["probability"].dropna().between(0, 1).all()
    return table.set_index(["subject", "finding"], verify_integrity=True).sort_index()


def worded(row):
    return interval(row[["value", "lower", "upper"]].to_numpy(float), 0.9)


def test_the_nile_changes_for_good():
    fit = tvp.search("volume ~ 1", tvp.datasets.load("nile"), time="year", **BRIEF)
    table = by_claim(fit)
    level = table.loc["Intercept"]
    chance = level["probability"]["changes for good"]
    assert chance > 0.9 and f"changes for good (probability {printed(chance)})" in str(fit)
    assert f"ends at {worded(level.loc['last value'])}" in str(fit)
    # The river's means are 1,098 before 1899, and 850 from then on.
    assert level["lower"]["first value"] < 1098 < level["upper"]["first value"]
    assert level["lower"]["last value"] < 850 < level["upper"]["last value"]
    assert_allclose(level["probability"]["break"], fit.structures().loc["Intercept", "break"])
    assert table.attrs.get("not_converged", "") == "; ".join(fit.faults)


def test_a_long_run_effect_and_the_errors(macro):
    fit = tvp.search("tbilrate ~ lag(tbilrate) + infl", macro, time="quarter", **BRIEF)
    table = by_claim(fit)
    assert worded(table.loc["infl", "long-run effect"]) in str(fit)
    assert table["probability"]["(errors)", "volatile"] > 0.95
    assert_allclose(table["probability"]["(formula)"].max(), fit.checks()["probability"].max())


def test_a_panels_slope():
    data = tvp.datasets.load("grunfeld")
    fit = tvp.search("invest ~ value", data, unit="firm", time="year", **BRIEF)
    slope = by_claim(fit).loc["value"]
    chances = fit.structures().loc["value"]
    assert_allclose(slope["probability"]["differs"], chances["differs"] + chances["both"])
    assert worded(slope.loc["average"]) in str(fit)


def test_a_model_that_chooses_nothing_gives_its_paths(macro):
    fit = tvp.CooleyPrescott("infl ~ unemp", macro, time="quarter").fit(random_seed=0)
    table = by_claim(fit)
    assert table["probability"].isna().all()
    last = fit.coefficients().query("coefficient == 'unemp'").iloc[-1]
    ends = ["lower", "upper"]
    assert_allclose(table.loc["unemp", "last value"][ends], last[ends].astype(float))


def test_a_var_stacks_its_equations(macro):
    fit = tvp.VAR(["infl", "unemp"], macro, time="quarter", lags=1).fit(**BRIEF)
    table = fit.findings()
    assert list(table) == ["equation", *COLUMNS]
    moves = table.query("finding == 'moves' and subject != '(any)'")["probability"]
    assert np.allclose(moves, 1 - fit.structures()["constant"])
