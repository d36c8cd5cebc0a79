"""Bayesian fits of panels, and what follows them."""

from dataclasses import replace

import arviz as az
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special

import tvpbayes as tvp
from benchmarks.calibration import panel as panel_calibration
from benchmarks.papers import panel_efficiency
from benchmarks.speed.panel import TRUTH, simulated
from tests.dense_panel import Dense, example
from tests.panels import build, frame, parameters
from tvpbayes.inference.evidence import integrate

PLAIN = {"time_effect": False, "noise": "common", "correlated": False}
SMALL = {"varying": ["x1"], "common_drift": False, **PLAIN}
QUIET = {"random_seed": 1, "progressbar": False}


def small(data, **changes):
    return build(example(), data, **SMALL | changes)


@pytest.fixture(scope="module")
def data():
    truth = {"sigma": 0.5, "phi": 0.7, "unit_sd": 0.6}
    return small(frame(example(N=8, T=12))).simulate(truth, start=1, random_seed=3)[0]


@pytest.fixture(scope="module")
def fit(data):
    return small(data).fit(250, **QUIET)


def dense_at(fit, chain, draw):
    at = {name: x[chain, draw].to_numpy() for name, x in fit.idata["posterior"].data_vars.items()}
    return Dense(
        fit.ensemble.design.y, fit.ensemble.design.X, [1], at["sigma"] ** 2, at["phi"],
        np.diag(at["unit_sd"] ** 2), np.zeros((3, 3)),
    )  # fmt: skip


def test_idata_has_labelled_paths_and_leave_one_out_densities(fit):
    beta = fit.idata["posterior"]["beta"]
    assert beta.dims == ("chain", "draw", "unit", "time", "coefficient")
    assert_allclose(fit.population()["mean"], beta.mean(["chain", "draw", "unit"]).values.ravel())
    dense, pointwise = dense_at(fit, 2, 17), fit.idata["log_likelihood"]["y"][2, 17]
    seen = ~np.isnan(dense.y)
    for row in pointwise[::9]:
        others = seen.copy()
        others[row["unit"].item(), row["time"].item() - 2000] = False
        expected = dense.log_likelihood() - dense.log_likelihood(seen=others)
        assert row.item() == pytest.approx(expected, abs=1e-8)
    assert az.loo(fit.idata).n_data_points == seen.sum()
    posterior = fit.idata["posterior"]
    dispersion = posterior["unit_sd"] / np.sqrt(1 - posterior["phi"] ** 2)
    assert fit.dispersion().loc["x1", "upper"] == pytest.approx(np.quantile(dispersion, 0.95))


def test_structures_are_compared_down_to_a_pooled_regression(data):
    models = {
        "pooled": small(data, varying=[]),
        "x1": small(data),
        "x2": small(data, varying=["x2"]),
    }
    result = tvp.compare(models, random_seed=0)
    assert result.table.loc["x1", "probability"] > 0.99
    rows = data.dropna()
    X = np.column_stack([np.ones(len(rows)), rows[["x1", "x2"]]])
    half, squares = (len(X) - 3) / 2, np.linalg.lstsq(X, rows["y"])[1][0]
    exact = special.gammaln(half) - np.log(2) - half * np.log(np.pi * squares)
    exact -= np.linalg.slogdet(X.T @ X)[1] / 2
    assert result.table.loc["pooled", "log_evidence"] == pytest.approx(exact, abs=1e-8)
    proper = small(data, priors={"start": tvp.Prior("Normal", sigma=3)})
    with pytest.raises(ValueError, match="flat parameters"):
        tvp.compare({"flat": models["x1"], "proper": proper})


def test_update_agrees_with_a_fresh_fit(data, fit):
    for new in (data["unit"] == 7, (data["year"] == 2011) & (data["unit"] > 5)):
        updated = small(data[~new]).fit(250, **QUIET).update(data[new], random_seed=2)
        gap = (updated.summary()["mean"] - fit.summary()["mean"]) / fit.summary()["sd"]
        assert updated.method == "reweighted" and gap.abs().max() < 0.2


@pytest.mark.slow
def test_leave_future_out_is_a_ratio_of_evidences(data):
    fit = small(data).fit(2000, **QUIET)
    scores = fit.leave_future_out(2010).set_index("time")["log_score"]
    posterior, evidence = fit.ensemble.posterior, []
    for end in (10, 11, 12):
        earlier = replace(posterior, likelihood=posterior.likelihood.before(end))
        evidence.append(integrate(earlier, np.random.default_rng(0)).log_integral)
    assert_allclose(scores, np.diff(evidence), atol=0.1)
    with pytest.raises(ValueError, match="start later"):
        fit.leave_future_out(2000)


def test_forecast_draws_match_the_forecast(data, fit):
    future = data[data["year"] == 2011].assign(year=2013).replace({"unit": {7: 70}})
    draws = fit.sample_forecast(future).stack(sample=["chain", "draw"]).squeeze("time")
    for table, y in (
        (fit.forecast(future), draws),
        (fit.forecast(future, aggregate=True), draws.sum("unit")),
    ):
        assert np.all(
            np.abs(y.mean("sample").values - table["mean"]) < 4 * table["sd"] / np.sqrt(1000)
        )
        assert_allclose(y.std("sample"), table["sd"], rtol=0.1)


def test_saved_fits_come_back(data, fit, tmp_path):
    dense = example(grouped=True, proper=True, latent=True)
    rows = frame(dense)
    for result, future in (
        (fit, data[data["year"] == 2011].assign(year=2012)),
        (build(dense).fit_ml(fixed=parameters(dense)), rows[:2].assign(unit=9, year=[2007, 2008])),
        (small(data).fit_ml(engine="approximate"), data[:1].assign(year=2012)),
    ):
        result.save(tmp_path / "fit.nc")
        loaded = tvp.load(tmp_path / "fit.nc")
        assert (repr(loaded), repr(loaded.model)) == (repr(result), repr(result.model))
        pd.testing.assert_frame_equal(loaded.population(), result.population())
        pd.testing.assert_frame_equal(loaded.forecast(future), result.forecast(future))


def test_a_row_that_alone_identifies_a_coefficient_is_left_out(data):
    dummy = data.assign(x2=1.0 * (data.index == 3))
    with pytest.warns(UserWarning, match="alone identify"):
        found = small(dummy).fit(50, **QUIET).idata["log_likelihood"]["y"]
    assert found.sizes["row"] == data["y"].count() - 1 and np.isfinite(found).all()


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 5, 7])
def test_grunfeld_converges_by_default(grunfeld, seed):
    model = tvp.Rosenberg("invest ~ value + capital", grunfeld, unit="firm", time="year")
    fit = model.fit(random_seed=seed, progressbar=False)
    assert fit.summary()["r_hat"].max() < 1.01
    assert not fit.idata["sample_stats"]["diverging"].any()


@pytest.mark.slow
@pytest.mark.parametrize("engine", ["kalman", "approximate"])
def test_nuts_agrees_with_quadrature(data, engine):
    exact, nuts = (
        small(data).fit(method=method, engine=engine, **QUIET) for method in ("exact", "nuts")
    )
    assert nuts.engine == nuts.idata["posterior"].attrs["engine"] == engine
    gap = (nuts.summary()["mean"] - exact.summary()["mean"]) / exact.summary()["sd"]
    assert gap.abs().max() < 0.12


@pytest.mark.slow
@pytest.mark.parametrize(
    "truth",
    [
        TRUTH,
        TRUTH | {"unit_sd": 0, "common_sd": 0},
        TRUTH | {"sigma": 1e-7, "unit_sd": 0, "common_sd": 0},
        TRUTH | {"sigma": 1e-6, "phi": 0.999},
    ],
    ids=["recovery", "no drift", "nearly exact fit", "pure random walks"],
)
def test_simulated_panels_are_recovered_without_divergences(truth):
    model = simulated(30, shared=True)[0]
    data, paths = model.simulate(truth, start=[1, 1, -1], random_seed=4)
    fit = tvp.Rosenberg(model.formula, data, unit="unit", time="t").fit(500, **QUIET)
    assert not fit.idata["sample_stats"]["diverging"].any()
    found = fit.coefficients()
    assert np.mean(np.abs(found["mean"] - paths.to_numpy().ravel()) < 3 * found["sd"]) > 0.98
    if truth is TRUTH:
        table, values = fit._parameter_table(0.99), np.hstack(list(TRUTH.values()))
        assert np.all((table["lower"] < values) & (values < table["upper"]))


@pytest.mark.slow
def test_ranks_are_uniform_and_forecasts_cover():
    p_values, coverage = panel_calibration.calibrate(200)
    assert p_values.min() > 0.01 / len(p_values)
    assert np.all(np.abs(coverage - 0.9) < 3 * np.sqrt(0.09 / 200))


@pytest.mark.slow
def test_the_approximation_beats_least_squares():
    rng = np.random.default_rng(0)
    found = panel_efficiency.study(
        0.833, 0.977, panel_efficiency.regressors(rng, 0.9, 0, 0, 0), rng
    )
    for table in panel_efficiency.PAPER:
        assert 0 <= found[table, "approximate"] < found[table, "OLS"] / 3
    assert found["V, population", "wide start"] < found["V, population", "approximate"] < 1
    assert found["V, population", "OLS"] < found["V, population", "wide start"] < 0.8
