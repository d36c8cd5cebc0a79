"""The likelihood against 80-digit arithmetic, where a wide prior can stand in for a flat one."""

import decimal
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import tvpbayes as tvp
from tests.examples import drifting_frame

WIDE = Decimal(10) ** 40


def precise(y, loading, transition, shock, initial, flat):
    """A plain Kalman filter with unit noise. `flat` marks the states with a flat start."""
    exact = np.vectorize(Decimal, otypes=[object])
    with decimal.localcontext(prec=80, Emax=10**9):
        F, Q, P = (exact(np.asarray(m, dtype=float)) for m in (transition, shock, initial))
        P = P + np.diag([WIDE * int(mark) for mark in flat])
        state, squares, product = exact(np.zeros(len(F))), Decimal(0), WIDE ** -int(sum(flat))
        for value, z in zip(exact(y), exact(loading), strict=True):
            Pz = P @ z
            variance, error = z @ Pz + 1, value - z @ state
            squares, product = squares + error**2 / variance, product * variance
            state = F @ (state + Pz * (error / variance))
            P = F @ (P - np.outer(Pz, Pz / variance)) @ F.T + Q
        return -(float(squares + product.ln()) + (len(y) - sum(flat)) * np.log(2 * np.pi)) / 2


def simulated(model, params, frame):
    return frame.assign(y=model.simulate(params, random_seed=1)[0]["y"])


@pytest.mark.parametrize("ratio", 10.0 ** np.arange(-12, 13, 3))
@pytest.mark.parametrize("other", [1e-12, 1.0, 1e12])
def test_random_walks_at_extreme_variance_ratios(ratio, other):
    frame, formula, X = drifting_frame(0, periods=200, gaps=False)
    params = {"sigma": 1.0, "drift_sd": np.sqrt([ratio, other])}
    frame = simulated(tvp.Sarris(formula, frame, pivot="zero"), params, frame)
    Q = np.diag(params["drift_sd"] ** 2)
    expected = precise(frame["y"], X, np.eye(2), Q, Q, [1, 1])
    model = tvp.Sarris(formula, frame, pivot="zero")
    assert model.log_likelihood(params) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("ratio", 10.0 ** np.arange(-12, 13, 3))
@pytest.mark.parametrize("drifting", [[1, 0], [1, 1]])
def test_the_spectral_engine_at_extreme_variance_ratios(ratio, drifting):
    frame, formula, X = drifting_frame(0, periods=200, gaps=False)
    params = {"sigma": 1.0, "theta": ratio}
    frame = simulated(tvp.Sarris(formula, frame, shock_cov=drifting), params, frame)
    Q = ratio * np.diag(drifting)
    found = tvp.Sarris(formula, frame, shock_cov=drifting).log_likelihood(params, engine="spectral")
    assert found == pytest.approx(precise(frame["y"], X, np.eye(2), Q, Q, [1, 1]), abs=1e-6)


@pytest.mark.parametrize("start", ["level", "diffuse"])
@pytest.mark.parametrize(
    ("periods", "ratio"),
    [(300, 10.0**power) for power in range(-12, 13, 6)]
    + [
        pytest.param(100_000, r, marks=pytest.mark.slow) for r in (1e-12, 1e-6, 1 / 1600, 1.0, 1e12)
    ],
)
def test_a_smooth_trend(periods, ratio, start):
    frame = pd.DataFrame({"y": np.random.default_rng(0).normal(size=periods)})
    options, params = (
        {"drift": tvp.SmoothTrend(), "start": start},
        {"sigma": 1, "drift_sd": ratio**0.5},
    )
    frame = simulated(tvp.Sarris("y ~ 1", frame, **options), params, frame)
    Q, diffuse = np.full((2, 2), params["drift_sd"] ** 2), start == "diffuse"
    loading = np.tile([1.0, 0.0], (periods, 1))
    expected = precise(frame["y"], loading, [[1, 1], [0, 1]], Q, periods * Q, [1, diffuse])
    found = tvp.Sarris("y ~ 1", frame, **options).log_likelihood(params)
    assert found == pytest.approx(expected, abs=1e-6)
