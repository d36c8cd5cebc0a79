"""The distributions inside models that a user writes."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import tvpbayes as tvp
from tests import dense
from tests.examples import drifting_frame

KalmanRegression, draw_paths = tvp.distributions.KalmanRegression, tvp.distributions.draw_paths


def sample(**options):
    return pm.sample(
        400, tune=400, chains=2, nuts_sampler="nutpie", random_seed=1, progressbar=False, **options
    )


def mean(idata, name):
    return idata["posterior"][name].mean(["chain", "draw"]).to_numpy()


def drifting(rng, periods, steps):
    X = np.column_stack([np.ones(periods), rng.normal(size=(periods, len(steps) - 1))])
    beta = 1 + (steps * rng.normal(size=X.shape)).cumsum(axis=0)
    return X, beta, (X * beta).sum(axis=1)


def test_drawn_paths_equal_dense_algebra():
    frame, _, X = drifting_frame(0)
    y, seen = frame["y"].to_numpy(), frame["y"].notna().to_numpy()
    F, Q = np.diag([1.0, 0.6]), np.array([0.1, 0.2])
    with pm.Model(coords={"coefficient": ["a", "b"]}):
        noise = pm.HalfNormal("noise")
        KalmanRegression(
            "y", X, noise_var=noise, shock_cov=Q, transition=F, present=seen, observed=y[seen]
        )
        fixed = xr.Dataset({"noise": (("chain", "draw"), np.full((2, 1500), 1.5))})
        beta = draw_paths({"posterior": fixed}, random_seed=1)
        with pytest.raises(ValueError, match=r"no observed .* named 'noise'"):
            draw_paths({"posterior": fixed}, "noise")
    cov = dense.state_cov(F, np.diag(Q), np.diag(Q), 30)
    reference = dense.Dense(y, X, dense.levels(30, 2), cov, 1.5)
    assert beta.dims == ("chain", "draw", "time", "coefficient")
    assert list(beta["coefficient"]) == ["a", "b"]
    assert np.all(
        abs(beta.mean(["chain", "draw"]) - reference.paths()[0]) < reference.path_sds() / 12
    )
    assert_allclose(beta.std(["chain", "draw"]), reference.path_sds(), rtol=0.06)


@pytest.mark.slow
def test_stochastic_volatility():
    rng = np.random.default_rng(0)
    X, beta, signal = drifting(rng, 200, [0.05, 0.1])
    log_sd = np.sin(np.arange(200) / 25) - 0.5
    y = signal + np.exp(log_sd) * rng.normal(size=200)
    with pm.Model():
        drift_sd = pm.HalfNormal("drift_sd", 0.2, shape=2)
        steps = pm.HalfNormal("step_sd", 0.2) * pm.Normal("steps", shape=200)
        found = pm.Deterministic("log_sd", pm.Normal("first", 0, 2) + pt.cumsum(steps))
        KalmanRegression("y", X, noise_var=pt.exp(2 * found), shock_cov=drift_sd**2, observed=y)
        idata = sample(target_accept=0.95)
        paths = draw_paths(idata, random_seed=1)
    assert np.sqrt(np.mean((mean(idata, "log_sd") - log_sd) ** 2)) < 0.3
    lower, upper = paths.quantile([0.05, 0.95], ["chain", "draw"]).to_numpy()
    assert np.mean((lower < beta) & (beta < upper)) > 0.8


@pytest.mark.slow
def test_student_t_noise_as_a_scale_mixture():
    rng = np.random.default_rng(1)
    X, beta, signal = drifting(rng, 120, [0.1, 0.1])
    outliers = [20, 60, 61, 100]
    y = signal + 0.5 * rng.normal(size=120) + 12 * np.isin(np.arange(120), outliers)
    with pm.Model():
        drift_sd = pm.HalfNormal("drift_sd", 0.2, shape=2)
        noise_var = pm.HalfNormal("sigma") ** 2 / pm.Gamma("weight", alpha=2, beta=2, shape=120)
        KalmanRegression("y", X, noise_var=noise_var, shock_cov=drift_sd**2, observed=y)
        idata = sample()
        paths = draw_paths(idata, random_seed=1).mean(["chain", "draw"])
    assert sorted(np.argsort(mean(idata, "weight"))[:4]) == outliers
    assert abs(paths - beta).max() < 0.7


@pytest.mark.slow
def test_shrinkage_on_the_drift_of_ten_coefficients():
    rng = np.random.default_rng(2)
    steps = np.array([0, 0.15, 0, 0, 0, 0, 0.15, 0, 0, 0])
    X, _, signal = drifting(rng, 300, steps)
    with pm.Model():
        shared, own = pm.HalfCauchy("shared", 0.02), pm.HalfCauchy("own", 1, shape=10)
        drift_sd = pm.Deterministic("drift_sd", shared * own)
        noise_var, y = pm.HalfNormal("sigma") ** 2, signal + 0.5 * rng.normal(size=300)
        KalmanRegression("y", X, noise_var=noise_var, shock_cov=drift_sd**2, observed=y)
        found = mean(sample(target_accept=0.95), "drift_sd")
    assert_allclose(found[steps > 0], 0.15, rtol=0.35)
    assert found[steps == 0].max() < 0.02


@pytest.mark.slow
def test_nuts_recovers_an_adstock_that_feeds_a_drifting_coefficient():
    rng = np.random.default_rng(0)
    spend = rng.exponential(size=150)
    gaps = np.subtract.outer(np.arange(150), np.arange(150))

    def stock(decay):
        return (decay ** np.maximum(gaps, 0) * (gaps >= 0) * spend).sum(axis=1)

    slope = 2 + 0.05 * rng.standard_normal(150).cumsum()
    y = 50 + slope * stock(0.6) + 0.5 * rng.standard_normal(150)
    present = np.arange(150) % 11 > 0
    with pm.Model():
        X = pt.stack([np.ones(150), stock(pm.Beta("decay", 2, 2))], axis=1)
        shock_cov = pt.stack([0.0, pm.HalfNormal("step", 0.2) ** 2])
        noise_var = pm.HalfNormal("sigma", 2) ** 2
        KalmanRegression(
            "y", X, noise_var=noise_var, shock_cov=shock_cov, present=present, observed=y[present]
        )
        idata = sample()
        replicates = pm.sample_posterior_predictive(idata, random_seed=1, progressbar=False)
        paths = draw_paths(idata, random_seed=1)
    assert mean(idata, "decay") == pytest.approx(0.6, abs=0.04)
    assert idata["posterior"]["decay"].std() < 0.03
    assert_allclose(paths.mean(["chain", "draw"])[:, 1], slope, atol=0.4)
    assert replicates["posterior_predictive"]["y"].mean() == pytest.approx(y.mean(), abs=0.5)


@pytest.mark.parametrize("name", ["Kalman", "Spectral", "Panel"])
def test_draws_of_an_observed_regression_start_from_least_squares(name):
    X = np.column_stack([np.ones(12), np.arange(12.0)])
    y = X @ [100, -3]
    tiny = 1e-10
    arguments = {
        "Kalman": (X, {"noise_var": tiny, "shock_cov": np.zeros(2)}),
        "Spectral": (X, {"rotation": np.eye(12), "variances": np.full(12, tiny)}),
        "Panel": (X.reshape(3, 4, 2), {"noise_var": tiny, "phi": 0.5, "unit_cov": np.zeros(2)}),
    }
    regressors, options = arguments[name]
    with pm.Model():
        variable = getattr(tvp.distributions, f"{name}Regression")(
            "y", regressors, observed=y, **options
        )
    assert_allclose(pm.draw(variable, random_seed=1, mode=tvp.ops.base.INTERPRETED), y, atol=1e-3)
