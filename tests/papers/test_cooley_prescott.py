import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tvpbayes as tvp
from tests import dense
from tests.examples import covariance, drifting_frame


def paper_form(y, X, transitory, permanent, sigma, gamma):
    """Eqs 2.10-2.12 of 1976, with a row added for T + 1."""
    periods, k = len(y) + 1, X.shape[1]
    X, left = np.vstack([X, X[-1]]), np.arange(periods)[::-1]
    cov = gamma * sigma**2 * np.kron(np.minimum.outer(left, left), permanent)
    noise = (1 - gamma) * sigma**2 * np.einsum("ti,ij,tj->t", X, transitory, X)
    return dense.Dense(np.r_[y, np.nan], X, dense.levels(periods, k), cov, noise)


@pytest.mark.parametrize("engine", ["kalman", "spectral"])
@pytest.mark.parametrize("gamma", [0.0, 0.3, 1.0])
@pytest.mark.parametrize("seed", range(8))
def test_likelihood_and_paths_equal_the_papers_form(seed, gamma, engine):
    rng = np.random.default_rng(seed)
    frame, formula, X = drifting_frame(seed, k=3, gaps=seed > 1)
    y = frame["y"].to_numpy()
    if seed % 2 == 0:
        covs = [np.diag([1.0, 0, 0])] * 2
        model = tvp.AdaptiveRegression(formula, frame)
    elif seed == 3:
        covs = [np.diag(1 / np.mean(X[np.isfinite(y)] ** 2, axis=0))] * 2
        model = tvp.CooleyPrescott(formula, frame, pivot="zero")
    else:
        covs = [covariance(rng, 3), covariance(rng, 3, 2)]
        model = tvp.CooleyPrescott(formula, frame, transitory_cov=covs[0], permanent_cov=covs[1])
    params = {"sigma": 1.3, "gamma": gamma}
    reference = paper_form(y, X, *covs, **params)
    for kind in ("marginal", "profile"):
        found = model.log_likelihood(params, kind=kind, engine=engine)
        assert found == pytest.approx(reference.log_likelihood(kind), abs=1e-8)
    table = model.fit_ml(fixed=params, engine=engine).coefficients(steps=1)
    assert_allclose(table["mean"], reference.paths()[0].ravel(), atol=1e-8)
    assert_allclose(table["sd"] ** 2, reference.path_sds().ravel() ** 2, atol=1e-8)


def test_nile_reference_values(nile):
    model = tvp.AdaptiveRegression("volume ~ 1", nile, time="year")
    assert model.log_evidence().value == pytest.approx(-635.8012, abs=5e-5)
    profile = model.fit_ml(kind="profile")
    assert profile.params["gamma"] == pytest.approx(0.071886, abs=1e-6)
    assert profile.log_likelihood == pytest.approx(-637.744339, abs=1e-6)
    gamma = model.fit(25_000, random_seed=1).summary().loc["gamma"]
    assert_allclose(gamma[["mean", "sd"]], [0.16434, 0.10449], atol=3 * 0.10449 / np.sqrt(100_000))


@pytest.mark.parametrize("bound", [0.0, 1.0])
def test_gamma_can_reach_its_bounds(bound):
    noise = np.random.default_rng(0).normal(size=101)
    # Noise that reverses is less persistent than gamma = 0, and smoothed steps more than 1.
    y = np.diff(noise) if bound == 0 else (noise[1:] + noise[:-1]).cumsum()
    fit = tvp.AdaptiveRegression("y ~ 1", pd.DataFrame({"y": y})).fit_ml(kind="profile")
    assert fit.params["gamma"] == bound


@pytest.mark.parametrize("kind", ["marginal", "profile"])
def test_standard_errors_come_from_the_information_matrix(kind):
    frame, formula, X = drifting_frame(2, periods=50, gaps=False)
    fit = tvp.AdaptiveRegression(formula, frame).fit_ml(kind=kind)
    sigma, gamma = fit.params.values()
    left = np.arange(50, 0, -1)
    Q = np.minimum.outer(left, left)
    V = sigma**2 * ((1 - gamma) * np.eye(50) + gamma * Q)
    P = np.linalg.inv(V)
    if kind == "marginal":
        P -= P @ X @ np.linalg.solve(X.T @ P @ X, X.T @ P)
    slopes = [P @ (2 * V / sigma), P @ (sigma**2 * (Q - np.eye(50)))]
    information = [[np.trace(a @ b) / 2 for a in slopes] for b in slopes]
    expected = np.sqrt(np.diag(np.linalg.inv(information)))
    assert_allclose(list(fit.std_errors.values()), expected, rtol=1e-8)


def test_adaptive_regression_needs_an_intercept():
    with pytest.raises(ValueError, match="needs an intercept"):
        tvp.AdaptiveRegression("y ~ 0 + x1", drifting_frame(0)[0])
