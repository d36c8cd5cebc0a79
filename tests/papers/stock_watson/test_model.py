import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, stats
from statsmodels.tsa.statespace.initialization import Initialization
from statsmodels.tsa.statespace.mlemodel import MLEModel

import tvpbayes as tvp
from tests.papers.stock_watson import dense
from tvpbayes.parameters.space import Draws

MISSING = (0, 11, *range(30, 36), 59)
SINGULAR = [[1.0, 0.0, 0.5], [0.0, 0.0, 0.0], [0.5, 0.0, 0.25]]
AR = [0.5, -0.2, 0.1]


def parameters(order, lam=12.0):
    return {"sigma": 1.3, "lam": lam, **({"ar": AR[:order]} if order else {})}


@pytest.fixture(scope="module")
def data():
    return dense.example(60, missing=MISSING)


@pytest.fixture(scope="module")
def fit(data):
    return tvp.StockWatson("y ~ x + z", data, ar=1).fit(250, chains=2, random_seed=1)


@pytest.mark.parametrize("kind", ["marginal", "profile"])
@pytest.mark.parametrize("shock_cov", [None, SINGULAR])
@pytest.mark.parametrize(
    ("order", "engine"), [(0, "spectral"), (0, "kalman"), (1, "auto"), (3, "auto")]
)
def test_likelihood_equals_dense_algebra(data, kind, shock_cov, order, engine):
    model, (y, X) = (
        tvp.StockWatson("y ~ x + z", data, ar=order, shock_cov=shock_cov),
        dense.arrays(data),
    )
    for params in (parameters(order), parameters(order, lam=0.0)):
        V = dense.covariance(y, X, **params, shock_cov=shock_cov)
        found = model.log_likelihood(params, kind=kind, engine=engine)
        assert found == pytest.approx(dense.log_likelihood(y, X, V, kind), abs=1e-8)


@pytest.mark.parametrize("column", [np.arange(60) >= 40, np.arange(60) == 20])
def test_dummies_equal_dense_algebra(data, column):
    frame = data.assign(z=1.0 * column)
    y, X = dense.arrays(frame)
    expected = dense.log_likelihood(y, X, dense.covariance(y, X, **parameters(2)))
    found = tvp.StockWatson("y ~ x + z", frame, ar=2).log_likelihood(parameters(2))
    assert found == pytest.approx(expected, abs=1e-8)


def test_unit_root_is_impossible_and_raises_nothing(data):
    posterior = tvp.StockWatson("y ~ x + z", data, ar=1)._posterior
    draws = Draws({"lam": np.ones(1), "ar": np.ones((1, 1))}, np.ones(1))
    assert posterior.log_likelihood(draws, "marginal")[0] == -np.inf


def test_smoothed_paths_equal_dense_algebra(data):
    params, (y, X) = parameters(2), dense.arrays(data)
    seen, time = np.isfinite(y), np.arange(1, 61)
    V = dense.covariance(y, X, **params)[np.ix_(seen, seen)]
    steps = (1.3 * 12) ** 2 * dense.unit_steps(y, X, AR[:2])
    start, precision, _ = dense.gls(y[seen], X[seen], V)
    found = tvp.StockWatson("y ~ x + z", data, ar=2).fit_ml(fixed=params).coefficients()
    for t in (1, 33, 60):
        cross = steps @ X[seen].T * np.minimum(t, time[seen])
        gain = np.linalg.solve(V, cross.T).T
        left = np.eye(3) - gain @ X[seen]
        cov = t * steps - gain @ cross.T + left @ np.linalg.solve(precision, left.T)
        rows = found[found["time"] == t - 1]
        assert_allclose(rows["mean"], start + gain @ (y[seen] - X[seen] @ start), rtol=1e-9)
        assert_allclose(rows["sd"], np.sqrt(np.diag(cov)), rtol=1e-8)


def test_no_drift_gives_least_squares(data):
    y, X = dense.arrays(data.dropna())
    found = tvp.StockWatson("y ~ x + z", data).fit_ml(fixed={"lam": 0}).coefficients()
    assert_allclose(found["mean"], np.tile(np.linalg.lstsq(X, y)[0], 60), rtol=1e-9)


def test_pointwise_values_equal_row_deletion(fit, data):
    y, X = dense.arrays(data)
    draw = fit.idata["posterior"].isel(chain=1, draw=7)
    V = dense.covariance(y, X, *(draw[name].to_numpy() for name in ("sigma", "lam", "ar")))
    whole, time = dense.log_likelihood(y, X, V), np.arange(60)
    expected = [
        whole - dense.log_likelihood(np.where(time == t, np.nan, y), X, V)
        for t in time[np.isfinite(y)]
    ]
    assert_allclose(fit.idata["log_likelihood"]["y"][1, 7], expected, atol=1e-8)


def test_forecasts_with_ar_errors_equal_statsmodels():
    whole = dense.example(66, missing=(11, 58))
    (y, X), ar = dense.arrays(whole), AR[:2]
    steps = (1.3 * 12) ** 2 * dense.unit_steps(y[:60], X[:60], ar)
    reference = MLEModel(np.where(np.arange(66) < 60, y, np.nan), k_states=5)
    reference["design"] = np.column_stack([X, np.ones(66), np.zeros(66)]).T[None]
    reference["transition"] = linalg.block_diag(np.eye(3), [ar, [1, 0]])
    reference["selection"] = np.eye(5)
    reference["state_cov"] = linalg.block_diag(steps, 1.3**2, 0)
    reference.ssm.initialize(Initialization(5))
    reference.ssm.initialization.set((0, 3), "diffuse")
    reference.ssm.initialization.set((3, 5), "stationary")
    expected = reference.ssm.filter()
    mean, sd = expected.forecasts[0, 60:], np.sqrt(expected.forecasts_error_cov[0, 0, 60:])

    fit = tvp.StockWatson("y ~ x + z", whole[:60], ar=2).fit_ml(fixed=parameters(2))
    found = fit.forecast(whole[60:])
    assert_allclose(found["mean"], mean, rtol=1e-8)
    assert_allclose(found["sd"], sd, rtol=1e-8)
    standardized = (fit.sample_forecast(whole[60:], random_seed=0)[0].to_numpy() - mean) / sd
    assert_allclose(standardized.mean(axis=0), 0, atol=0.06)
    assert_allclose(standardized.std(axis=0), 1, atol=0.05)


def test_simulate_follows_the_equations():
    data = dense.example(3000, missing=(5,))
    y, X = dense.arrays(data)
    model = tvp.StockWatson("y ~ x + z", data, ar=2)
    frame, paths = model.simulate(parameters(2), start=[10, 20, 30], random_seed=0)
    assert_allclose(paths.iloc[0], [10, 20, 30], atol=0.2)
    assert list(np.flatnonzero(frame["y"].isna())) == [5]
    root = np.linalg.cholesky((1.3 * 12) ** 2 * dense.unit_steps(y, X, AR[:2]))
    steps = np.linalg.solve(root, np.diff(paths, axis=0).T)
    errors = frame["y"].to_numpy() - (X * paths.to_numpy()).sum(axis=1)
    innovations = dense.filtered(errors, y, AR[:2]) / 1.3
    assert_allclose(np.cov(steps), np.eye(3), atol=0.09)
    assert stats.kstest(innovations, "norm").pvalue > 0.01
    assert abs(np.corrcoef(innovations[1:], innovations[:-1])[0, 1]) < 0.06


@pytest.mark.parametrize(("order", "engine"), [(0, "spectral"), (2, "kalman")])
@pytest.mark.parametrize("shock_cov", [None, 4.0])
def test_drift_sd_stands_in_for_lam(data, order, engine, shock_cov):
    model = tvp.StockWatson("y ~ x - 1", data, ar=order, shock_cov=shock_cov)
    fit = model.fit_ml(fixed={"drift_sd": 0.2}, engine=engine)
    params, (y, X) = fit.params, dense.arrays(data, ["x"])
    shape = None if shock_cov is None else [[shock_cov]]
    unit = np.sqrt(dense.unit_steps(y, X[:, 1:], params.get("ar", []), shape).item())
    assert params["lam"] * params["sigma"] * unit == pytest.approx(0.2)
    assert model.log_likelihood(params) == pytest.approx(fit.log_likelihood)
    del params["lam"]
    assert model.log_likelihood({**params, "drift_sd": 0.2}) == pytest.approx(fit.log_likelihood)


def test_rescaled_data_leave_the_estimates_alone(data):
    data = data.assign(y=data.y + 0.1 * data.index)
    scaled = data.assign(y=1e8 * data.y + 1e15, x=1e-8 * data.x)
    first, second = (tvp.StockWatson("y ~ x + z", d, ar=1).fit_ml().params for d in (data, scaled))
    assert first["lam"] > 0
    assert_allclose(np.hstack([*second.values()]), np.hstack([*first.values()]) * [1e8, 1, 1], 1e-4)


def test_update_agrees_with_a_fresh_fit():
    whole = dense.example(63)
    old = tvp.StockWatson("y ~ x + z", whole[:60], ar=1).fit(random_seed=1)
    updated = old.update(whole[60:], random_seed=2)
    fresh = tvp.StockWatson("y ~ x + z", whole, ar=1).fit(random_seed=3).summary()
    assert updated.method == "reweighted"
    assert "T = 62" in repr(updated.model)
    assert_allclose((updated.summary()["mean"] - fresh["mean"]) / fresh["sd"], 0, atol=0.1)


def test_save_and_load(fit, data, tmp_path):
    held = tvp.StockWatson("y ~ 1", data, ar=2, shock_cov=2.0).fit_ml(fixed={"drift_sd": 0.1})
    future = pd.DataFrame({"x": [1.0, 2.0], "z": 0.0})
    for result in (fit, held):
        result.save(tmp_path / "fit.nc")
        loaded = tvp.load(tmp_path / "fit.nc")
        assert repr(loaded) == repr(result)
        assert repr(loaded.model) == repr(pickle.loads(pickle.dumps(result.model)))
        pd.testing.assert_frame_equal(loaded.forecast(future), result.forecast(future))


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"ar": [0.5]}, TypeError, "order of the errors"),
        ({"ar": True}, TypeError, "order of the errors"),
        ({"ar": -1}, ValueError, "ar must be from 0"),
        ({"ar": 20}, ValueError, "Too few rows for ar=20"),
        ({"ar": 25}, ValueError, "ar must be from 0 to 24"),
        ({"shock_cov": [1, 2]}, ValueError, "3 by 3"),
        ({"priors": {"drift_sd": tvp.Prior("HalfNormal", sigma=1)}}, ValueError, "valid: .*lam"),
    ],
)
def test_bad_models(data, options, error, message):
    with pytest.raises(error, match=message):
        tvp.StockWatson("y ~ x + z", data, **options)


def test_regressor_that_the_filter_drops(data):
    with pytest.raises(ValueError, match="do not identify z"):
        tvp.StockWatson("y ~ x + z", data.assign(z=1.0 * (data.index == 12)), ar=1)


@pytest.mark.parametrize(
    ("formula", "fixed", "message"),
    [
        ("y ~ x", {"drift_sd": 0.1}, "only with one coefficient"),
        ("y ~ 1", {"drift_sd": 0.1, "lam": 1}, "give only one"),
        ("y ~ 1", {"drift_sd": -0.1}, "zero or positive"),
        ("y ~ 1", {"ar": 1.2}, "stationary"),
    ],
)
def test_bad_fixed_values(data, formula, fixed, message):
    with pytest.raises(ValueError, match=message):
        tvp.StockWatson(formula, data, ar=1).fit_ml(fixed=fixed)
