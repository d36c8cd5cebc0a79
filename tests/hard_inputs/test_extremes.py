"""Data at the edges of what the models describe."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tvpbayes as tvp

EXTREMES = {
    "nearly exact": {"drift": 0.0, "noise": 1e-9},
    "pure random walk": {"drift": 1.0, "noise": 0.0},
    "no drift": {"drift": 0.0, "noise": 1.0},
}
NO_DRIFT = {"gamma": 0, "drift_sd": 0, "lam": 0, "unit_sd": 0, "common_sd": 0}


def extreme(case, name):
    data = case.table(**EXTREMES[name])
    if (
        name == "pure random walk" and case.units > 1
    ):  # identical units would fit each other exactly
        steps = np.random.default_rng(1).normal(size=len(data))
        data["y"] += data.assign(step=steps).groupby("unit").step.cumsum()
    return data


@pytest.mark.parametrize("name", EXTREMES)
def test_exact_draws_and_estimates_are_finite(case, name):
    data = extreme(case, name)
    for fit in (case.sample(data), case.model(data).fit_ml()):
        assert np.isfinite(fit.coefficients()[["mean", "sd", "lower", "upper"]]).all(axis=None)
        assert case.paths(fit)[..., 1].mean() == pytest.approx(2, abs=0.5)


@pytest.mark.slow
@pytest.mark.parametrize("name", EXTREMES)
def test_the_sampler_does_not_diverge(case, name):
    fit = case.model(extreme(case, name)).fit(method="nuts", random_seed=0, progressbar=False)
    assert int(fit.idata.sample_stats["diverging"].sum()) == 0
    assert np.isfinite(fit.idata.posterior["beta"]).all()


def test_without_drift_the_path_is_least_squares(case, data):
    fixed = {name: NO_DRIFT.get(name, value) for name, value in case.params.items()}
    # Cooley and Prescott's transitory slopes would weight the rows.
    options = {"transitory_cov": [1, 0]} if case.name == "CooleyPrescott" else {}
    paths = case.paths(case.model(data, **options).fit_ml(fixed=fixed))
    least_squares = np.polyfit(data.x, data.y, 1)[::-1]
    assert_allclose(paths, np.broadcast_to(least_squares, paths.shape), rtol=1e-10)


def test_a_level_shift_is_followed(case):
    data = case.table(drift=0.0, noise=1.0)
    data["y"] += 10 * (data.t > 30)
    level = case.paths(case.sample(data))[0, :, 0]
    assert level[40:].mean() - level[:20].mean() == pytest.approx(10, abs=1)


def test_a_level_shift_gives_a_large_lam_or_a_stated_bound():
    y = np.random.default_rng(0).normal(size=100) + 10 * (np.arange(100) >= 50)
    model = tvp.StockWatson("y ~ 1", pd.DataFrame({"y": y}))
    with pytest.warns(UserWarning, match="lam is inf"):
        table = model.median_unbiased()
    assert table.notna().all(axis=None)
    assert (table.lam > 30).all()
    assert table.lam_lower.between(30, 300).all(), table
    assert 30 < model.fit_ml().params["lam"] < np.inf
