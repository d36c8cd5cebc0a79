"""Responses that look ahead: `lead`, `overlap=`, the tempered likelihood, and the refusal."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import special, stats

import tvpbayes as tvp
from benchmarks.effects.long_run import simulate
from tvpbayes.cli import main
from tvpbayes.data.design import build_design
from tvpbayes.results.least_squares import LeastSquares

pytestmark = pytest.mark.filterwarnings("ignore:The fit may not have converged")
QUICK = {"draws": 300, "chains": 2, "random_seed": 1, "progressbar": False}


def newey_west(y, X, lags):
    options = {"maxlags": lags, "use_correction": True}
    return sm.OLS(y, sm.add_constant(X)).fit(cov_type="HAC", cov_kwds=options)


@pytest.fixture(scope="module")
def returns():
    return simulate("overlapping returns", 1)[["x", "y"]].dropna()


@pytest.fixture(scope="module")
def tempered(returns):
    return tvp.search("y ~ x", returns, overlap=6, **QUICK)


def test_a_lead_is_the_later_value_within_each_unit(grunfeld):
    design = build_design("lead(invest, 2) ~ lead(value)", grunfeld, time="year", unit="firm")
    wide = grunfeld.pivot(index="year", columns="firm")
    assert_allclose(design.y, wide["invest"][design.units].shift(-2).T)
    assert_allclose(design.X[..., :-1, 1], wide["value"][design.units][1:].T)


def test_least_squares_equals_statsmodels(macro):
    fit = LeastSquares.of(build_design("infl ~ unemp + realgdp", macro))
    rows = macro.dropna(subset="infl")
    expected = newey_west(rows["infl"], rows[["unemp", "realgdp"]], 7)
    assert_allclose(fit.coefficients, expected.params)
    assert_allclose(fit.newey_west_cov(7), expected.cov_params())
    assert_allclose(fit.ordinary_cov(), expected.normalized_cov_params * expected.mse_resid)


def test_the_tempered_posterior_equals_dense_algebra():
    rows, c = 60, 2.5
    x, u, steps = np.random.default_rng(2).standard_normal((3, rows))
    y = (1 + 0.25 * steps.cumsum()) * x + u * np.sqrt(1 + x**2)
    y[5] = np.nan
    drift = {"x": tvp.OneOf(tvp.Constant(), tvp.RandomWalk())}
    priors = {"drift_ratio": tvp.Prior("HalfNormal", sigma=2)}
    errors = tvp.Errors(heteroskedastic=True, temper=c)
    model = tvp.Sarris(
        "y ~ x", pd.DataFrame({"y": y, "x": x}), drift=drift, errors=errors, priors=priors
    )
    fit = model.fit(4000, random_seed=1, progressbar=False)

    seen = ~np.isnan(y)
    time, x, y = np.arange(1, rows + 1)[seen], x[seen], y[seen]
    walk = np.minimum.outer(time, time) * np.outer(x, x) * 6 / rows / np.mean(x**2)
    levels = (np.arange(40) + 0.5) / 40  # equal shares of each prior
    ratios, heteros = np.r_[0, stats.halfnorm.ppf(levels, scale=2)], stats.halfnorm.ppf(levels) / 2
    columns, degrees = np.column_stack([np.ones(len(x)), x, y]), (len(y) - 2) / c
    logs, squares = np.empty((2, len(ratios), len(heteros)))
    for i, j in np.ndindex(logs.shape):
        g = 1 + (heteros[j] * stats.zscore(x)) ** 2
        V = np.diag(c * g) + ratios[i] ** 2 * walk
        root = np.diag(np.linalg.cholesky(columns.T @ np.linalg.solve(V, columns)))
        logs[i, j] = (1 - 1 / c) * np.log(g).sum() / 2 - np.linalg.slogdet(V)[1] / 2
        logs[i, j] -= np.log(root[:2]).sum() + degrees * np.log(root[2])
        squares[i, j] = root[2] ** 2 / (degrees - 2)
    logs[1:] -= np.log(len(levels))
    weights = special.softmax(logs)
    drawn = fit.idata["posterior"]
    assert 0.1 < weights[0].sum() < 0.9
    assert fit.structures()["constant"]["x"] == pytest.approx(weights[0].sum(), abs=0.02)
    assert float(drawn["hetero"].mean()) == pytest.approx(weights.sum(axis=0) @ heteros, abs=0.02)
    assert float((drawn["sigma"] ** 2).mean()) == pytest.approx((weights * squares).sum(), rel=0.03)


def test_a_constant_slope_has_the_estimate_and_the_error_of_newey_west(returns):
    expected = newey_west(returns["y"], returns[["x"]], 12)
    fit = tvp.search(
        "y ~ x", returns, overlap=6, constant="x", errors=tvp.Errors(), **QUICK | {"draws": 2000}
    )
    slope = fit.coefficients().iloc[-1]
    assert slope["mean"] == pytest.approx(expected.params["x"], abs=0.1 * expected.bse["x"])
    assert slope["sd"] == pytest.approx(expected.bse["x"], rel=0.06)


def test_forecasts_and_residuals_have_the_errors_true_size(tempered, returns):
    assert tempered.model.definition.keywords["errors"].temper > 2
    size = sm.OLS(returns["y"], sm.add_constant(returns["x"])).fit().mse_resid ** 0.5
    future = pd.DataFrame({"x": [returns["x"].mean()]})
    assert tempered.forecast(future)["sd"].item() == pytest.approx(size, rel=0.15)
    assert float(tempered.sample_forecast(future).std()) == pytest.approx(size, rel=0.15)
    assert tempered.residuals()["residual"].std() == pytest.approx(1, abs=0.1)
    assert "span 6 periods, so" in str(tempered)


def test_it_is_saved_and_updated_with_its_overlap(tempered, returns, tmp_path):
    tempered.save(tmp_path / "fit.nc", paths=False)
    loaded = tvp.load(tmp_path / "fit.nc")
    assert str(loaded) == str(tempered)
    assert_frame_equal(loaded.coefficients(), tempered.coefficients())
    assert "span 6 periods" in str(loaded.update(returns[:3].reset_index(drop=True)))


def test_a_lead_sets_the_overlap_and_holds_the_level_and_the_lags(macro):
    formula = "lead(infl, 4) ~ unemp + infl + lag(infl)"
    definition = tvp.search_model(formula, macro).definition
    assert definition.overlap == 4
    assert list(definition.posterior.likelihood.layout.choices) == ["unemp"]
    assert tvp.search_model(formula, macro, overlap=0).definition.keywords["errors"].ar == 2


@pytest.mark.parametrize("cell", ["local projection", "overlapping returns"])
def test_a_response_that_looks_ahead_is_refused_unless_the_user_insists(cell):
    data = simulate(cell, 2)
    formula = "y ~ x + before" if cell == "local projection" else "y ~ x"
    with pytest.raises(ValueError, match=r"y seems to look ahead.*overlap=h.*lead\(y, h\)"):
        tvp.search(formula, data, **QUICK)
    verdict = tvp.search(formula, data, overlap=0, **QUICK).ensemble.remarks()
    assert verdict[1].endswith("by least squares.")


def test_the_command_refuses_it_too(returns, tmp_path, capsys):
    returns.to_csv(tmp_path / "returns.csv", index=False)
    command = ["search", str(tmp_path / "returns.csv"), "y ~ x", "--seed", "1"]
    assert main([*command, "--ar", "1", "--no-student", "--no-volatility", "--no-outliers"]) == 1
    assert "--overlap" in capsys.readouterr().err
    assert main([*command, "--overlap", "6"]) == 0
    assert "span 6 periods" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"overlap": -1}, "from 0 to 61"),
        ({"overlap": 62}, "a quarter of the observed rows"),
        ({"overlap": 2.0}, "whole number"),
        ({"overlap": 3, "errors": tvp.Errors(ar=1)}, "heteroskedastic and no more"),
        ({"overlap": 3, "family": "poisson"}, "one series with a normal response"),
    ],
)
def test_an_overlap_that_cannot_be_is_refused(returns, options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        tvp.search_model("y ~ x", returns.abs().round(), **options)


def test_what_needs_a_density_refuses_a_tempered_likelihood(returns):
    model = tvp.Sarris("y ~ x", returns, errors=tvp.Errors(temper=2))
    for call in (
        model.fit_ml,
        model.log_evidence,
        model.to_pymc,
        lambda: model.fit(method="nuts"),
        lambda: model.fit(**QUICK).leave_future_out(200),
    ):
        with pytest.raises(ValueError, match="tempered likelihood"):
            call()
    with pytest.raises(ValueError, match="temper cannot go with ar"):
        tvp.Errors(ar=1, temper=2)
