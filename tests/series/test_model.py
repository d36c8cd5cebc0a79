import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from statsmodels.tsa.filters.hp_filter import hpfilter

import tvpbayes as tvp
from tests import dense
from tests.examples import covariance, drifting_frame

NAMES = ["Intercept", "x1", "x2"]


def stable(rng, order):
    return -np.atleast_1d(np.poly(rng.uniform(-0.8, 0.8, order)))[1:]


def random_model(seed, scale=1.0):
    """A model with a random structure for each coefficient, its parameters, and the dense form."""
    rng = np.random.default_rng(seed)
    k, periods = rng.integers(1, 4), rng.integers(16, 40)
    frame, formula, X = drifting_frame(seed, periods, k)
    units = np.r_[1.0, scale ** rng.uniform(-1, 1, k - 1)]
    y, sigma = frame["y"].to_numpy(), rng.uniform(0.5, 2)
    params, drift, covs = {"sigma": sigma, "drift_sd": [], "ar": [], "ma": []}, {}, []
    for name, unit in zip(NAMES, units, strict=False):
        if name in frame:
            frame[name] *= unit
        if rng.random() < 0.2:
            covs.append(np.zeros((periods, periods)))
            continue
        p, d, q = rng.integers(3, size=3)
        lags, sd = {"ar": stable(rng, p), "ma": -stable(rng, q)}, rng.uniform(0.05, 0.5) / 5**d
        fixed = {key: value for key, value in lags.items() if rng.random() < 0.5}
        drift[name] = tvp.ARIMA(p, d, q, **fixed)
        params["drift_sd"].append(sd / unit)
        for key in lags.keys() - fixed:
            params[key] += list(lags[key])
        covs.append(sd**2 * dense.arima_cov(periods, d, **lags))
    reference = dense.Dense(y, X, dense.levels(periods, k), dense.independent(covs), sigma**2)
    params = {key: value for key, value in params.items() if np.size(value)}
    return tvp.Sarris(formula, frame, drift=drift, pivot="zero"), params, reference, units


def assert_same_paths(fit, reference, units=1.0, **options):
    table, shape = fit.coefficients(**options), reference.X.shape
    assert_allclose(
        table["mean"].to_numpy().reshape(shape) * units, reference.paths()[0], atol=1e-8
    )
    variance = (table["sd"].to_numpy().reshape(shape) * units) ** 2
    assert_allclose(variance, reference.path_sds(**options) ** 2, atol=1e-8)


@pytest.mark.parametrize("seed", range(60))
def test_random_structures_scales_and_gaps_equal_dense_algebra(seed):
    model, params, reference, units = random_model(seed, scale=1e8 if seed % 2 else 1.0)
    expected = reference.log_likelihood() - np.log(units).sum()
    assert model.log_likelihood(params) == pytest.approx(expected, abs=1e-8)
    profile = model.log_likelihood(params, kind="profile")
    assert profile == pytest.approx(reference.log_likelihood("profile"), abs=1e-8)
    fit = model.fit_ml(fixed=params)
    assert_same_paths(fit, reference, units)
    assert_same_paths(fit, reference, units, known_start=True)


@pytest.mark.parametrize("engine", ["kalman", "spectral"])
@pytest.mark.parametrize("kind", ["marginal", "profile"])
@pytest.mark.parametrize("seed", range(9))
def test_a_singular_shock_covariance_on_both_engines(seed, kind, engine):
    rng, d = np.random.default_rng(seed), seed % 3
    frame, formula, X = drifting_frame(seed, k=3)
    lags, R = {"ar": stable(rng, 1), "ma": -stable(rng, 1)}, covariance(rng, 3, 1 + seed % 2)
    model = tvp.Sarris(formula, frame, drift=tvp.ARIMA(1, d, 1, **lags), shock_cov=R)
    cov = 0.01 * 1.5**2 * np.kron(dense.arima_cov(30, d, **lags), R)
    expected = dense.Dense(frame["y"].to_numpy(), X, dense.levels(30, 3), cov, 1.5**2)
    found = model.log_likelihood({"sigma": 1.5, "theta": 0.01}, kind=kind, engine=engine)
    assert found == pytest.approx(expected.log_likelihood(kind), abs=1e-8)


@pytest.mark.parametrize("start", ["level", "diffuse"])
@pytest.mark.parametrize("radius", [0.8, 1.03])
def test_markov_equals_dense_algebra(radius, start):
    frame, formula, X = drifting_frame(0)
    F = radius * np.array([[np.cos(0.3), np.sin(0.3)], [-np.sin(0.3), np.cos(0.3)]])
    Q = np.diag([0.2, 0.4]) ** 2
    stationary = radius < 1 and start == "level"
    cov = dense.state_cov(F, Q, linalg.solve_discrete_lyapunov(F, Q) if stationary else Q, 30)
    flat = dense.levels(30, 2) if start == "level" else dense.state_effects(F, 30)[:, :2] @ F
    reference = dense.Dense(frame["y"].to_numpy(), X, flat, cov, 1.0)
    model = tvp.Sarris(formula, frame, drift=tvp.Markov(F), start=start)
    params = {"sigma": 1.0, "drift_sd": [0.2, 0.4]}
    for kind in ("marginal", "profile"):
        found = model.log_likelihood(params, kind=kind)
        assert found == pytest.approx(reference.log_likelihood(kind), abs=1e-8)
    assert_same_paths(model.fit_ml(fixed=params), reference)


def test_a_diffuse_smooth_trend_is_the_hodrick_prescott_trend(macro):
    model = tvp.Sarris("np.log(realgdp) ~ 1", macro, drift=tvp.SmoothTrend(), start="diffuse")
    found = model.fit_ml(fixed={"sigma": 1.0, "drift_sd": 1 / 40}).coefficients()["mean"]
    assert_allclose(found, hpfilter(np.log(macro["realgdp"]), 1600)[1], rtol=0, atol=1e-9)


def test_nile_maximum_likelihood_is_that_of_durbin_and_koopman(nile):
    model = tvp.Sarris("volume ~ 1", nile, time="year")
    fit = model.fit_ml()
    assert fit.params["sigma"] ** 2 == pytest.approx(15099, abs=1)
    assert fit.params["drift_sd"][0] ** 2 == pytest.approx(1469.1, abs=0.15)
    at_theirs = model.log_likelihood({"sigma": 15099**0.5, "drift_sd": 1469.1**0.5})
    assert at_theirs == pytest.approx(-632.545625, abs=1e-6)


@pytest.mark.parametrize(
    ("drift", "expected"),
    [
        (tvp.Constant(), -652.494),
        (tvp.RandomWalk(), -635.333),
        (tvp.SmoothTrend(), -638.576),
        (tvp.ARIMA(1, 0, 0, ar=0.8), -635.790),
    ],
)
def test_nile_evidence(nile, drift, expected):
    evidence = tvp.Sarris("volume ~ 1", nile, drift=drift).log_evidence()
    assert evidence.value == pytest.approx(expected, abs=5e-4)
    assert evidence.error < 1e-6


def test_kim_and_nelson_money_growth(reference_data):
    data = reference_data("kim_nelson_money.csv")
    fit = tvp.Sarris("m1 ~ dint + inf + surpl + m1lag", data, pivot="zero").fit_ml()
    assert fit.log_likelihood == pytest.approx(-103.38586, abs=1e-5)
    variances = np.r_[fit.params["sigma"], fit.params["drift_sd"]] ** 2
    expected = [0.179867, 0.010098, 0.000379, 0.058816, 0.000411, 0.000430]
    assert_allclose(variances, expected, rtol=0, atol=2e-6)


def test_standard_errors_equal_the_dense_curvature():
    frame, formula, X = drifting_frame(2, periods=80, drift=0.5)
    fit = tvp.Sarris(formula, frame, pivot="zero").fit_ml(kind="profile")
    walk = dense.arima_cov(80, 1)

    def height(point):
        cov = np.kron(walk, np.diag(point[1:] ** 2))
        reference = dense.Dense(frame["y"].to_numpy(), X, dense.levels(80, 2), cov, point[0] ** 2)
        return reference.log_likelihood("profile")

    table = fit.summary()
    best, steps = table["estimate"].to_numpy(), 1e-4 * np.eye(3)
    assert_allclose(dense.central_differences(height, best), 0, atol=1e-4)
    slopes = [
        [dense.central_differences(height, best + s * a, 1e-4) for a in steps] for s in (1, -1)
    ]
    information = np.subtract(*slopes) / -2e-4
    assert_allclose(table["std_error"], np.sqrt(np.diag(np.linalg.inv(information))), rtol=1e-3)


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: {"drift": {"x9": tvp.RandomWalk()}}, ValueError, "x9.*Intercept"),
        (lambda: {"drift": "walk"}, TypeError, "RandomWalk"),
        (lambda: {"drift": tvp.RandomWalk}, TypeError, "RandomWalk"),
        (lambda: {"drift": tvp.ARIMA(1, 3, 0)}, ValueError, "order d"),
        (lambda: {"drift": tvp.ARIMA(1, 0, 0, ar=1.0)}, ValueError, "not stationary"),
        (lambda: {"drift": tvp.ARIMA(0, 0, 2, ma=[0.5, 2])}, ValueError, "not invertible"),
        (lambda: {"drift": tvp.ARIMA(2, 0, 0, ar=0.5)}, ValueError, "needs 2"),
        (lambda: {"drift": tvp.Markov(np.eye(3))}, ValueError, "3 coefficients"),
        (lambda: {"drift": {"x1": tvp.Markov([[0.5]])}}, ValueError, "dict"),
        (
            lambda: {"drift": tvp.Markov(np.zeros((2, 2))), "start": "diffuse"},
            ValueError,
            "identify",
        ),
        (lambda: {"shock_cov": [[1, 2], [2, 1]]}, ValueError, "semidefinite"),
        (lambda: {"shock_cov": [[1, 0.5], [0, 1]]}, ValueError, "symmetric"),
        (lambda: {"shock_cov": np.eye(3)}, ValueError, "2 by 2"),
        (lambda: {"start": "flat"}, ValueError, "'level' or 'diffuse'"),
    ],
)
def test_bad_structures_are_refused_by_name(build, error, message):
    frame, formula, _ = drifting_frame(0)
    with pytest.raises(error, match=message):
        tvp.Sarris(formula, frame, **build())


def test_drift_takes_a_whole_term(macro):
    term, walk = "C(quarter.dt.quarter)", tvp.RandomWalk()
    whole, parts = (
        tvp.Sarris(f"unemp_change ~ {term}", macro, time="quarter", drift=drift)
        for drift in ({term: walk}, {f"{term}[T.{n}]": walk for n in (2, 3, 4)})
    )
    params = {"sigma": 0.3, "drift_sd": [0.01, 0.02, 0.03]}
    assert whole.log_likelihood(params) == parts.log_likelihood(params)
