"""The posterior under each family, against quadrature, a filter on a grid, statsmodels and NUTS."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import special, stats

import tvpbayes as tvp
from benchmarks.counts.speed import plain_pymc
from tvpbayes.core.families import FAMILIES
from tvpbayes.inference.diagnostics import ess_bulk

pytestmark = pytest.mark.filterwarnings("ignore:The fit may not have converged")
QUIET = {"random_seed": 1, "progressbar": False, "tune": 400}
STILL = tvp.Constant()
DENSITIES = {
    "poisson": lambda eta, size: stats.poisson(np.exp(eta)),
    "negativebinomial": lambda eta, size: stats.nbinom(size, size / (size + np.exp(eta))),
    "binomial": lambda eta, size: stats.binom(size, special.expit(eta)),
}


def agrees(draws, expected, errors=4):
    """Whether a mean is within so many Monte Carlo errors."""
    draws = np.asarray(draws, dtype=float)
    return abs(draws.mean() - expected) < errors * draws.std() / np.sqrt(ess_bulk(draws))


@pytest.mark.parametrize("name", DENSITIES)
def test_a_family_equals_scipy(name):
    family, y, size = FAMILIES[name], np.arange(8.0), np.full(8, 7.0)
    eta = np.linspace(2, -1, 8)
    own = DENSITIES[name](eta, size)
    assert_allclose(family.kernel(y, eta, size) + family.constant(y, size), own.logpmf(y))
    assert_allclose(family.interval(y, eta, size), [own.cdf(y - 1), own.cdf(y)])
    assert_allclose([family.mean(eta, size), family.variance(eta, size)], own.stats())
    level = np.linspace(0.001, 0.999, 8)
    assert_allclose(family.quantile(level, eta, size), own.ppf(level))
    near = [family.kernel(y, eta + step, size) for step in (-1e-4, 0, 1e-4)]
    expected = (near[2] - near[0]) / 2e-4, (2 * near[1] - near[0] - near[2]) / 1e-8
    assert_allclose(family.slopes(y, eta, size), expected, rtol=1e-5, atol=1e-5)
    z = np.linspace(-12, 12, 4001)[:, None]
    for sd in (1e-4, 0.3, 2.0):
        mixed = (DENSITIES[name](eta + sd * z, size).pmf(y) * stats.norm.pdf(z)).sum(axis=0) * 0.006
        assert_allclose(family.log_marginal(y, eta, sd**2, size), np.log(mixed), atol=2e-3)


def grid_filter(likelihood, prior, step):
    """The evidence and each period's smoothed distribution, for a level that walks on a grid."""
    filtered, log_evidence, state = [], 0.0, prior
    for row in likelihood:
        state = state @ step * row
        log_evidence += np.log(state.sum())
        filtered.append(state := state / state.sum())
    later, smoothed = np.ones(len(prior)), []
    for own, row in zip(filtered[::-1], likelihood[::-1], strict=True):
        smoothed.append(own * later / (own @ later))
        later = step @ (later * row) / later.max()
    return log_evidence, np.array(smoothed[::-1])


def check_binary_walk(y, fit):
    level, ratios = np.linspace(-14, 14, 561), np.arange(0.1, 8, 0.2)
    p, sds = special.expit(level), ratios / np.sqrt(len(y) / 6)
    likelihood = np.where(np.isnan(y)[:, None], 1.0, np.where(y[:, None] == 1, p, 1 - p))
    steps = (special.softmax(-0.5 * ((level[:, None] - level) / sd) ** 2, axis=1) for sd in sds)
    found = [grid_filter(likelihood, stats.norm.pdf(level, 0, 2.5), step) for step in steps]
    weights = special.softmax([x for x, _ in found] + stats.norm.logpdf(ratios, 0, 2))
    assert agrees(fit.idata.posterior["drift_sd"][..., 0], weights @ sds)
    assert_allclose(fit.fitted()["mean"], weights @ [x @ p for _, x in found], atol=0.012)


def test_a_binary_walk_with_gaps_equals_a_filter_on_a_grid():
    rng = np.random.default_rng(3)
    y = 1.0 * (rng.random(60) < special.expit(3 * np.sin(np.arange(60) / 8)))
    y[[0, 20, 21]] = np.nan
    model = tvp.Sarris("y ~ 1", pd.DataFrame({"y": y}), family="bernoulli")
    check_binary_walk(y, model.fit(2000, **QUIET))


def test_the_boat_race(reference_data):
    model = tvp.Sarris("cambridge ~ 1", reference_data("boat.csv"), time="year", family="bernoulli")
    check_binary_walk(model.definition.design.y, model.fit(3000, **QUIET))


def test_the_coal_mines(reference_data):
    drift = tvp.OneOf(STILL, tvp.RandomWalk(), tvp.Break())
    coal = reference_data("coal.csv")
    fit = tvp.Sarris("disasters ~ 1", coal, time="year", drift=drift, family="poisson")
    fit = fit.fit(4000, **QUIET)
    assert_allclose(fit.structures().iloc[0], [0, 0.75, 0, 0.25, 0], atol=0.02)
    dates = fit.breaks().set_index("time")["probability"]
    assert_allclose(dates[[1892, 1891]], [0.060, 0.046], atol=0.01)


def test_the_dates_of_a_break_in_rare_counts_equal_a_sum_over_them():
    y = np.array([0, 1, 0, 0, 0, 0, 1, 0, 0, 0, 2, 1, 0, 3, 1, 2])
    priors = {"drift_ratio": tvp.Prior("HalfNormal", sigma=1)}
    model = tvp.Sarris(
        "y ~ 1", pd.DataFrame({"y": y}), drift=tvp.OneOf(STILL, tvp.Break()), family="poisson",
        priors=priors,
    )  # fmt: skip
    # A flat log rate integrates to a power of the total exposure.
    jump, sd = (
        np.linspace(-30, 30, 3000),
        np.sqrt(6) * stats.halfnorm.ppf(np.arange(0.5, 500) / 500),
    )
    prior = special.softmax(stats.norm.logpdf(jump, 0, sd[:, None]), axis=1).mean(axis=0)
    odds = np.array([
        prior @ np.exp(jump * y[t:].sum() - y.sum() * np.log((t + (16 - t) * np.exp(jump)) / 16))
        for t in range(1, 16)
    ]) / 15  # fmt: skip
    found = model.fit(5000, **QUIET).breaks()["probability"]
    assert_allclose(found[1:], odds / (1 + odds.sum()), atol=0.012)


def test_wide_errors_beside_a_negative_binomial_equal_quadrature():
    """Here no curve is close, and the two kinds of spread trade places."""
    rng = np.random.default_rng(5)
    y = rng.poisson(4 * np.exp(rng.standard_normal(25)) * rng.gamma(2, 0.5, 25))
    model = tvp.Sarris(
        "y ~ 1", pd.DataFrame({"y": y}), drift=STILL, errors=tvp.Errors(), family="negativebinomial"
    )
    found = model.fit(4000, **QUIET).idata.posterior
    eta, level, sizes = np.linspace(-16, 16, 1281), np.linspace(-1, 4, 51), np.arange(0.04, 3, 0.08)
    rows = [DENSITIES["negativebinomial"](eta[:, None], x**-2).pmf(y) for x in sizes]
    errors = special.softmax(-0.5 * ((eta - level[:, None]) / sizes[:, None, None]) ** 2, axis=-1)
    logs = np.array([np.log(errors @ x).sum(axis=-1) for x in rows])
    weights = special.softmax(logs - 0.5 * np.add.outer(sizes**2, sizes**2)[..., None])
    assert agrees(found["overdispersion"], weights.sum(axis=(1, 2)) @ sizes)
    assert agrees(found["sigma"], weights.sum(axis=(0, 2)) @ sizes)
    assert agrees(found["beta"][..., 0, 0], weights.sum(axis=(0, 1)) @ level)


@pytest.mark.parametrize("family", ["poisson", "negativebinomial", "bernoulli", "binomial"])
def test_constant_coefficients_agree_with_statsmodels(family):
    rng = np.random.default_rng(2)
    x, n = rng.normal(50, 10, 600), rng.integers(1, 20, 600)
    eta, X = -2 + 0.03 * x, sm.add_constant(x)
    if family in ("poisson", "negativebinomial"):
        y = rng.poisson(n * np.exp(eta) * (rng.gamma(3, 1 / 3, 600) if family != "poisson" else 1))
        peer = (sm.Poisson if family == "poisson" else sm.NegativeBinomial)(y, X, exposure=n)
        formula, trials, expected = (
            "y ~ x + offset(log(n))",
            None,
            peer.fit(disp=0, method="newton"),
        )
    else:
        n = n if family == "binomial" else n**0
        y, formula = rng.binomial(n, special.expit(eta)), "y ~ x"
        trials = "n" if family == "binomial" else None
        expected = sm.GLM(np.c_[y, n - y], X, sm.families.Binomial()).fit()
    data = pd.DataFrame({"y": y, "x": x, "n": n})
    fit = tvp.Sarris(formula, data, drift=STILL, family=family, trials=trials).fit(500, **QUIET)
    found = fit.coefficients()[:2]
    assert np.all(abs(found["mean"] - expected.params[:2]) < 0.15 * expected.bse[:2])
    assert_allclose(found["sd"], expected.bse[:2], rtol=0.08)
    if family == "negativebinomial":
        assert 1 / fit.summary()["mean"]["alpha"] == pytest.approx(expected.params[2], rel=0.05)
    assert "Intercept" in str(fit)


def test_forecasts_and_leave_one_out_equal_the_conjugate_formulas():
    """Under a flat log rate, a new count is negative binomial."""
    y = np.random.default_rng(1).poisson(3, 12)
    model = tvp.Sarris("y ~ 1", pd.DataFrame({"y": y}), drift=STILL, family="poisson")
    fit, ahead = model.fit(2000, **QUIET), stats.nbinom(y.sum(), 12 / 13)
    found = fit.forecast(steps=1).iloc[0]
    assert_allclose(found[["mean", "sd"]], [ahead.mean(), ahead.std()], rtol=0.02)
    assert list(found[["lower", "upper"]]) == list(ahead.interval(0.9))
    logs = fit.idata.log_likelihood["y"].to_numpy().reshape(-1, 12)
    left_out = np.log(len(logs)) - special.logsumexp(-logs, axis=0)
    assert_allclose(left_out, stats.nbinom.logpmf(y, y.sum() - y, 11 / 12), atol=0.05)
    t = np.arange(9, 12)
    onward = stats.nbinom(y.cumsum()[t - 1], t / (t + 1))
    assert_allclose(fit.leave_future_out(9)["log_score"], onward.logpmf(y[t]), atol=0.05)
    scored = tvp.backtest(model, 9, **QUIET).forecasts
    assert_allclose(scored["log_score"], onward.logpmf(y[t]), atol=0.05)
    k = np.arange(60)[:, None]
    assert_allclose(scored["crps"], ((onward.cdf(k) - (k >= y[t])) ** 2).sum(axis=0), atol=0.05)


def test_leave_one_out_integrates_a_rows_own_error_out():
    y = np.random.default_rng(1).poisson(300 * np.exp(np.random.default_rng(2).normal(0, 0.5, 20)))
    priors = {"start": tvp.Prior("Normal", mu=5.7, sigma=1e-3)}
    priors["sigma"] = tvp.Prior("Uniform", lower=0.4999, upper=0.5001)
    model = tvp.Sarris(
        "y ~ 1", pd.DataFrame({"y": y}), drift=STILL, errors=tvp.Errors(), family="poisson",
        priors=priors,
    )  # fmt: skip
    found = model.fit(20, **QUIET).idata.log_likelihood["y"].mean(["chain", "draw"])
    z = np.linspace(-6, 6, 6001)[:, None]
    expected = (stats.poisson.pmf(y, np.exp(5.7 + z / 2)) * stats.norm.pdf(z)).sum(axis=0) * 0.002
    assert_allclose(found, np.log(expected), atol=0.01)


def assert_same_posterior(ours, theirs, names):
    for name in names:
        both = [np.asarray(x[name]) for x in (ours, theirs)]
        both = [(x[:, :, ::13] if name == "beta" else x).reshape(*x.shape[:2], -1) for x in both]
        for one, other in zip(*(np.moveaxis(x, -1, 0) for x in both), strict=True):
            middle = np.median(other)
            error = np.sqrt(sum(0.25 / ess_bulk(1.0 * (x < middle)) for x in (one, other)))
            assert abs(np.mean(one < middle) - 0.5) < 4 * error, name


def by_nuts(model):
    import nutpie

    compiled = nutpie.compile_pymc_model(model)
    return nutpie.sample(
        compiled, chains=2, seed=1, progress_bar=False, target_accept=0.95
    ).posterior


@pytest.mark.slow
@pytest.mark.parametrize("family", ["poisson", "negativebinomial", "bernoulli", "binomial"])
def test_random_walks_agree_with_nuts_on_plain_pymc(outcomes, family):
    data = outcomes.assign(y=outcomes[family], x1=outcomes["x"], x2=np.cos(np.arange(124)))[30:90]
    trials = "n" if family == "binomial" else None
    model = tvp.Sarris("y ~ x1 + x2", data, family=family, trials=trials, pivot="zero")
    ours, names = model.fit(2000, **QUIET).idata.posterior, ["drift_sd", "beta"]
    names += ["alpha"] * (family == "negativebinomial")
    assert_same_posterior(ours, by_nuts(plain_pymc(data, family)), names)


@pytest.mark.slow
@pytest.mark.parametrize("errors", [tvp.Errors(ar=2), tvp.Errors(volatility=True)])
def test_the_pymc_model_has_the_same_posterior(outcomes, errors):
    drift = {"Intercept": tvp.SmoothTrend(), "x": tvp.Break(at=60)}
    model = tvp.Sarris(
        "poisson ~ x + offset(log(n) / 4)", outcomes[40:80], drift=drift, errors=errors,
        family="poisson", pivot="mean",
    )  # fmt: skip
    fit = model.fit(2000, **QUIET)
    assert_same_posterior(fit.idata.posterior, by_nuts(model.to_pymc()), [*fit.parameters, "beta"])
