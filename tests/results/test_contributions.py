import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import tvpbayes as tvp
from tvpbayes.results import groups

FORMULA = "unemp_change ~ gdp_growth + offset(0.3 * lag(unemp_change))"
FIRMS = {"phi": 0.8, "unit_sd": [5, 0.02], "common_sd": [3, 0.01], "sigma": 30}


@pytest.fixture(scope="module")
def results(macro, grunfeld):
    model = tvp.CooleyPrescott(FORMULA, macro[:60], time="quarter")
    constant = tvp.Sarris(FORMULA, macro[:60], time="quarter", drift=tvp.Constant())
    firms = tvp.Rosenberg("invest ~ value", grunfeld, time="year", unit="firm")
    with pytest.warns(UserWarning, match="lag of the response"):
        comparison = tvp.compare({"drift": model, "constant": constant}, random_seed=1)
        fits = comparison.fits
    return fits | {"ml": model.fit_ml(), "both": comparison, "panel": firms.fit_ml(fixed=FIRMS)}


@pytest.mark.parametrize("name", ["drift", "ml", "both", "panel"])
def test_contributions_sum_to_the_fitted_values(results, name):
    fitted, parts = results[name].fitted(), results[name].contributions(prob=0.5)
    assert list(parts.columns) == list(results[name].coefficients().columns)
    assert_allclose(parts["mean"].to_numpy().reshape(len(fitted), -1).sum(axis=1), fitted["mean"])
    assert fitted["mean"].isna().sum() == (0 if name == "panel" else 2)
    for table in (fitted.dropna(), parts.dropna()):
        assert np.all((table.lower <= table["mean"] + 1e-9) & (table["mean"] <= table.upper + 1e-9))
    figure = results[name].plot_contributions(unit="IBM" if name == "panel" else None)
    assert [x.get_ylabel() for x in figure.axes[1:]] == list(parts["coefficient"].unique())


def test_contributions_summarize_the_draws(results, macro):
    fit = results["drift"]
    products = (
        fit.idata["posterior"]["beta"].to_numpy()[:, :, 2:, 1] * macro["gdp_growth"].values[2:60]
    )
    found = fit.contributions(prob=0.8).set_index("coefficient")
    expected = [products.std(axis=(0, 1)), *np.quantile(products, [0.1, 0.9], axis=(0, 1))]
    assert_allclose(found.loc["gdp_growth", ["sd", "lower", "upper"]][2:].T, expected)
    assert found.loc["offset(0.3 * lag(unemp_change))", "sd"].max() == 0


@pytest.mark.filterwarnings("ignore:The draws of beta", "ignore:A lag of the response")
def test_draws_and_exact_moments_agree(results, monkeypatch):
    drawn = results["drift"].fitted().dropna()
    monkeypatch.setattr(groups, "MAX_BYTES", 1000)
    fit = results["drift"].model.fit(random_seed=2)
    exact = fit.fitted().dropna()
    for column in ("mean", "sd", "lower", "upper"):
        assert np.all(abs(drawn[column] - exact[column]) < 0.2 * exact["sd"])
    assert_allclose(fit.contributions().groupby("time")["mean"].sum()[2:], exact["mean"])


def test_a_pooled_panel_has_the_fitted_values_of_least_squares(grunfeld):
    pooled = {"varying": [], "common_drift": False}
    fit = tvp.Rosenberg("invest ~ value", grunfeld, time="year", unit="firm", **pooled).fit_ml()
    found = pd.merge(grunfeld, fit.fitted(), left_on=["firm", "year"], right_on=["unit", "time"])
    expected = smf.ols("invest ~ value", found).fit().get_prediction()
    assert_allclose(found[["mean", "sd"]].T, [expected.predicted_mean, expected.se_mean])
    with pytest.raises(ValueError, match="unit must be one of 'American Steel'"):
        fit.plot_contributions()


def test_a_panels_fitted_values_agree_with_draws_of_its_paths(results):
    own, exact = results["panel"].ensemble, results["panel"].fitted()
    paths = own.predictor.draw_paths(own.draws.take([0] * 1000), np.random.default_rng(0))
    assert_allclose((paths * own.design.X).sum(axis=-1).std(axis=0).ravel(), exact["sd"], rtol=0.1)
