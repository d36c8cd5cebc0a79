"""With constant coefficients, plain errors and a loose prior, a VAR is that of least squares."""

import numpy as np
import pytest
from scipy import stats

from tests.var import dense
from tests.var.dense import cube

RESPONSES = "shock", "response", "horizon"


def test_responses(plain):
    fit, theirs = plain
    expected = theirs.irf(12).orth_irfs
    sd = cube(fit.impulse_responses(horizon=12, size="sd"), "median", *RESPONSES)
    np.testing.assert_allclose(sd.T, expected, atol=0.006)
    unit = cube(fit.impulse_responses(horizon=12), "median", *RESPONSES)
    np.testing.assert_allclose(unit.T, expected / np.diag(expected[0]), atol=0.006)


def test_summed_responses(plain):
    fit, theirs = plain
    table = fit.impulse_responses(horizon=8, size="sd", cumulative=True)
    expected = theirs.irf(8).orth_cum_effects
    np.testing.assert_allclose(cube(table, "median", *RESPONSES).T, expected, atol=0.03)
    widths = (cube(table, "upper", *RESPONSES) - cube(table, "lower", *RESPONSES)).T
    expected = 2 * stats.norm.ppf(0.95) * theirs.irf(8).cum_effect_stderr(orth=True)
    np.testing.assert_allclose(widths, expected, rtol=0.1, atol=1e-9)


def test_constant_responses_do_not_change(plain):
    table = plain[0].response_change(10, (900, 903), horizon=3)
    assert not table[["median", "lower", "upper", "rise", "fall"]].any(axis=None)


def test_the_historical_decomposition(plain):
    fit, theirs = plain
    table = fit.historical_decomposition(980)
    assert table["source"][:4].tolist() == [*dense.NAMES, "(baseline)"]
    parts = cube(table, "median", "time", "variable", "source")
    responses = theirs.orth_ma_rep(19)
    shocks = np.linalg.solve(responses[0], theirs.resid[-20:].T).T
    expected = [(responses[: t + 1] * shocks[t::-1, None]).sum(axis=0) for t in range(20)]
    np.testing.assert_allclose(parts[..., :3], expected, atol=0.03)
    np.testing.assert_allclose(parts[..., 3], theirs.forecast(theirs.endog[978:980], 20), atol=0.03)


def test_a_policy_scenario(plain):
    fit, theirs = plain
    free = theirs.forecast(theirs.endog[-2:], 4)
    path = free[:, 1] + 1.0
    responses = theirs.orth_ma_rep(3)
    loadings = np.zeros((4, 3, 4, 3))
    for step, origin in zip(*np.tril_indices(4), strict=True):
        loadings[step, :, origin] = responses[step - origin]
    gain = loadings[..., 1] @ np.linalg.inv(loadings[:, 1, :, 1])
    left = loadings - np.tensordot(gain, loadings[:, 1], 1)
    table = fit.forecast(4, given={"b": path}, by="b")
    medians, sds = (cube(table, x, "time", "variable") for x in ("median", "sd"))
    np.testing.assert_allclose(medians, free + gain.sum(axis=-1), atol=0.02)
    np.testing.assert_allclose(sds**2, (left**2).sum(axis=(2, 3)), rtol=0.03, atol=1e-9)
    draws = fit.sample_forecast(4, given={"b": path}, by="b")
    np.testing.assert_allclose(draws.std(["chain", "draw"]), sds, rtol=0.06, atol=1e-9)
    # Seeing that path would be news about a, which a policy on b cannot move within the period.
    assert fit.forecast(4, given={"b": path})["median"][0] > medians[0, 0] + 0.3


def test_bands_of_responses_are_the_asymptotic_ones(plain):
    fit, theirs = plain
    table = fit.impulse_responses(horizon=6, size="sd", prob=0.8)
    widths = (cube(table, "upper", *RESPONSES) - cube(table, "lower", *RESPONSES)).T
    expected = 2 * stats.norm.ppf(0.9) * theirs.irf(6).stderr(orth=True)
    np.testing.assert_allclose(widths, expected, rtol=0.1, atol=1e-9)


@pytest.mark.parametrize("horizon", [1, 2, 10])
def test_variance_shares(plain, horizon):
    fit, theirs = plain
    shares = cube(fit.variance_shares(horizon=horizon), "mean", "shock", "response").T
    np.testing.assert_allclose(shares, theirs.fevd(horizon).decomp[:, -1], atol=0.01)
    np.testing.assert_allclose(shares.sum(axis=1), 1)


def test_forecasts_and_volatility(plain):
    fit, theirs = plain
    table = fit.forecast(8)
    assert table["time"].unique().tolist() == list(range(1000, 1008))
    expected = theirs.forecast_interval(theirs.endog[-2:], 8, alpha=0.1)
    for column, own in zip(["mean", "lower", "upper"], expected, strict=True):
        np.testing.assert_allclose(cube(table, column, "time", "variable"), own, atol=0.04)
    sds = cube(fit.volatility(), "mean", "time", "variable")
    np.testing.assert_allclose(sds, [np.sqrt(np.diag(theirs.sigma_u))] * 998, rtol=0.005)


def test_conditional_forecasts(plain):
    fit, theirs = plain
    lags, before = np.hstack(theirs.coefs), theirs.endog[:-3:-1].ravel()
    each = (np.array([x] * 5) for x in (lags, theirs.intercept, theirs.sigma_u))
    mean, cov = dense.future(*each, before)
    given = np.full((5, 3), np.nan)
    given[:3, 2], given[3, 0] = mean[[2, 5, 8]] + 1.5, mean[9] - 1
    paths = {"c": given[:3, 2], "a": given[:, 0]}
    table, draws = fit.forecast(5, given=paths), fit.sample_forecast(5, given=paths)
    mean, cov, _ = dense.conditioned(mean, cov, given)
    np.testing.assert_allclose(table["mean"], mean, atol=0.02)
    np.testing.assert_allclose(table["sd"] ** 2, np.diag(cov), rtol=0.02, atol=1e-9)
    assert table.attrs["pareto_k"] < 0.5
    assert draws.dims == ("chain", "draw", "time", "variable")
    flat = draws.to_numpy().reshape(2000, -1)
    np.testing.assert_allclose(flat.mean(axis=0), mean, atol=0.12)
    np.testing.assert_allclose(np.cov(flat.T), cov, atol=0.3)
    assert (flat[:, 2] == given[0, 2]).all()


@pytest.mark.parametrize(
    ("horizon", "pools"), [(1, False), (10, False), pytest.param(3, True, marks=pytest.mark.slow)]
)
def test_connectedness(plain, horizon, pools):
    fit, theirs = plain
    table = fit.connectedness(horizon=horizon, pool_orders=pools)
    last = table[table["time"] == 999]
    assert last["measure"].tolist() == ["total", *np.repeat(["to", "from", "net"], 3)]
    assert last["variable"].tolist() == ["(all)", *dense.NAMES * 3]
    expected = dense.connectedness(np.hstack(theirs.coefs), theirs.sigma_u, horizon)
    np.testing.assert_allclose(last["mean"], expected, atol=0.5)


def test_signs_hold_through_their_horizon_and_imply_sd(plain):
    fit, theirs = plain
    table = fit.impulse_responses(signs={"push": {"a": "+", "c": "-"}}, sign_horizon=2, prob=0.999)
    assert table["shock"].unique().tolist() == ["push"]
    lower, upper = (cube(table, end, "response", "horizon") for end in ("lower", "upper"))
    assert (lower[0, :3] > 0).all() and (upper[2, :3] < 0).all()
    assert upper[2, 3] > 0
    # With one sign on impact, that response is the sd of the error times a uniform number.
    alone = fit.impulse_responses(signs={"any": {"b": "+"}}, horizon=0)
    limits = alone.loc[1, ["lower", "median", "upper"]].to_numpy(float)
    np.testing.assert_allclose(limits / np.sqrt(theirs.sigma_u[1, 1]), [0.05, 0.5, 0.95], atol=0.03)
    assert alone.attrs["kept"] == {"999": 1.0}


def test_signs_that_no_rotation_meets(plain, monkeypatch):
    monkeypatch.setattr("tvpbayes.var.signs._MOST_TRIED", 40_000)
    # The errors of a and b move together, so not every shock can move them apart.
    apart = {"a": "+", "b": "-"}
    with pytest.raises(ValueError, match=r"None of 4.,... rotations.*not by shocks that are unc"):
        plain[0].impulse_responses(signs=dict.fromkeys("xyz", apart))
    with pytest.warns(UserWarning, match=r"Only \d+ of 4.,... rotations meet the signs"):
        plain[0].impulse_responses(signs={"x": apart | {"c": "-"}}, sign_horizon=30)
