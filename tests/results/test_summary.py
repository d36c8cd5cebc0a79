"""`summary()` has the coefficients, and no parameter that only repeats its prior."""

import numpy as np
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import tvpbayes as tvp
from tests.examples import OKUN

QUIET = {"random_seed": 1, "progressbar": False}
SHORT = QUIET | {"draws": 200, "chains": 2}
pytestmark = pytest.mark.filterwarnings("ignore:The fit may not have converged")


def test_constant_coefficients_are_those_of_least_squares(macro):
    table = tvp.Sarris(OKUN, macro, drift=tvp.Constant()).fit(5000, **QUIET).summary()
    ols = smf.ols(OKUN, macro).fit()
    assert list(table.index) == ["average[Intercept]", "average[gdp_growth]", "sigma"]
    assert_allclose((table["mean"][:2].to_numpy() - ols.params) / ols.bse, 0, atol=0.03)
    assert_allclose(table[["lower", "upper"]][:2], ols.conf_int(0.1), rtol=0.01)
    assert table["ess_bulk"].min() > 15_000


def test_a_drifting_coefficient_is_averaged_over_the_observed_periods(nile):
    nile = nile.assign(volume=nile["volume"].where(~nile["year"].between(1880, 1895)))
    fit = tvp.AdaptiveRegression("volume ~ 1", nile, time="year").fit(**QUIET)
    path = fit.coefficients()["mean"][nile["volume"].notna()]
    assert fit.summary()["mean"]["average[Intercept]"] == pytest.approx(path.mean())


def test_an_ar_is_listed_only_where_its_structure_is_likely(macro):
    gdp = tvp.search("I(100 * log(realgdp)) ~ 1", macro, time="quarter", **SHORT)
    assert "ar[Intercept.trend.L1]" in gdp.summary().index
    okun = tvp.search(f"{OKUN} + seasonal()", macro, time="quarter", **SHORT)
    names = okun.summary().index
    assert not names.str.startswith("ar[").any()
    assert names.str.startswith("average[").sum() == 2
    assert "ar" in okun.idata["posterior"]


def test_a_panel_has_the_population_and_the_phi_of_slopes_that_differ(grunfeld):
    data = grunfeld.assign(noise=np.random.default_rng(0).standard_normal(len(grunfeld)))
    fit = tvp.search("log(invest) ~ log(value) + noise", data, unit="firm", time="year", **SHORT)
    table = fit.summary()
    path = fit.population().query("coefficient == 'log(value)'")["mean"]
    assert table["mean"]["average[log(value)]"] == pytest.approx(path.mean(), abs=0.02)
    assert "phi[noise]" not in table.index
