"""The sweep's moves of sums, outliers and volatile drift, against enumeration and sampling."""

import itertools

import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import tvpbayes as tvp
from tests import dense
from tests.dense_errors import error_cov, jump_cov, log_evidences, trend_cov, volatile_cov
from tests.examples import drifting_frame
from tests.series.sweep.test_gibbs import assert_same_mean
from tvpbayes.ops.base import INTERPRETED
from tvpbayes.series.findings.structures import Structures, lasts, swings

QUIET = {"random_seed": 1, "progressbar": False}
STILL = tvp.Constant()
PARTS = [tvp.RandomWalk(), tvp.Trend(), tvp.Break(at=7)]


def near(value):
    """A prior that all but fixes a parameter."""
    return tvp.Prior("Normal", mu=value, sigma=1e-3 * np.abs(value))


@pytest.mark.parametrize("stated", [None, [3, 1]], ids=["half constant", "stated prior"])
def test_the_parts_probabilities_equal_dense_algebra(stated):
    T = 14
    y = np.random.default_rng(2).normal(size=T) + 0.15 * np.arange(T)
    level = tvp.Sum(*(tvp.OneOf(STILL, part, prior=stated) for part in PARTS))
    fit = tvp.Sarris("y ~ 1", pd.DataFrame({"y": y}), drift=level).fit(5000, **QUIET)

    shapes = [dense.arima_cov(T, 1) * 6 / T, trend_cov(T) * 12 / T**2, 6 * jump_cov(T, 7)]
    ratios = np.exp(np.arange(-5.0, 5.1, 0.7))
    weights = ratios * stats.halfcauchy.pdf(ratios)
    present = np.array(list(itertools.product([0, 1], repeat=3)))
    masses = []
    for row in present:
        covs = np.eye(T)[None]
        prior = np.ones(1)
        for shape in itertools.compress(shapes, row):
            covs = (covs[:, None] + ratios[:, None, None] ** 2 * shape).reshape(-1, T, T)
            prior = np.outer(prior, weights / weights.sum()).ravel()
        before = 3.0 ** (3 - row.sum()) if stated else 1 if row.any() else 7
        masses.append(before * prior @ np.exp(log_evidences(y, np.ones((T, 1)), covs)))
    posterior = masses / np.sum(masses)
    table = fit.structures().loc["Intercept", ["constant", "random-walk", "trend", "break"]]
    assert_allclose(table, [posterior[0], *posterior @ present], atol=0.015)
    assert 0.1 < posterior[0] < 0.9


def test_a_sum_is_constant_half_of_the_time_in_every_account_of_its_prior():
    frame = drifting_frame(0)[0]
    model = tvp.search_model("y ~ 1", frame, errors=tvp.Errors())
    choices = model.definition.posterior.likelihood.choices
    simulated = choices.draw_latents(4000, {}, np.random.default_rng(0))["structure"]
    by_pymc = pm.draw(model.to_pymc()["structure"], 2000, random_seed=0, mode=INTERPRETED)
    for structure in (simulated, by_pymc):
        assert np.mean(~structure.any(axis=1)) == pytest.approx(1 / 2, abs=0.035)
        assert_allclose(np.mean(structure > 0, axis=0), 2 / 7, atol=0.035)
    posterior = Structures.of(model.fit(2, chains=1, tune=2, **QUIET).ensemble)
    assert posterior.prior_chance(swings) == pytest.approx(1 / 7)
    assert posterior.prior_chance(lasts) == pytest.approx(1 / 2 - 1 / 28)


@pytest.mark.parametrize("ar", [0, 1])
@pytest.mark.parametrize("student", [False, True])
def test_outliers_equal_an_enumeration(ar, student):
    """Two rows in a row are wild, so the backward pass must carry one's change to the other."""
    T, rate, nu = 16, 0.004, 6.0
    frame, formula, X = drifting_frame(1, T, gaps=False, drift=0.0)
    frame["y"] = 0.3 * frame["y"] + np.pad([9.0, 5.0], (8, T - 10))
    frame.loc[3, "y"] = np.nan
    priors = {"outlier_rate": near(rate), "drift_ratio": near(1.0), "sigma": near(1.0)}
    priors |= {"error_ar": near(0.6)} if ar else {}
    priors |= {"nu": near(nu)} if student else {}
    errors = tvp.Errors(ar, student=student, outliers=True)
    drift = {"Intercept": tvp.RandomWalk()}
    fit = tvp.Sarris(formula, frame, drift=drift, errors=errors, priors=priors).fit(4000, **QUIET)

    # By importance sampling: the two rows' values come from wide proposals, and the rest's priors.
    rng, count, wild = np.random.default_rng(0), 60_000, [8, 9]
    shares = 0.5 ** np.arange(1, 8)
    chances = np.r_[1 - rate, rate * shares / shares.sum()]
    classes = rng.choice(8, (count, T), p=chances)
    often = 0.15 if ar and student else 0.6  # one large innovation can explain both rows
    proposal = np.r_[1 - often, often * shares / shares.sum()]
    classes[:, wild] = rng.choice(8, (count, 2), p=proposal)
    logs = np.log(chances / proposal)[classes[:, wild]].sum(axis=1)
    lam = np.ones((count, T))
    if student:
        lam = nu / rng.chisquare(nu, (count, T))
        prior, wide = stats.invgamma(nu / 2, scale=nu / 2), stats.invgamma(1.0, scale=10.0)
        own = lam[:, 8:11]
        share = np.array([0.8, 0.2, 0.2])
        is_wide = rng.random(own.shape) < share
        own[is_wide] = wide.rvs(is_wide.sum(), random_state=rng)
        logs -= np.log(1 - share + share * wide.pdf(own) / prior.pdf(own)).sum(axis=1)
    effects = np.linalg.inv(np.eye(T) - 0.6 * ar * np.eye(T, k=-1))
    V = error_cov(np.ones(T), [0.6] * ar) + dense.arima_cov(T, 1) * 6 / T
    V = V + effects * (lam[:, None] - 1) @ effects.T
    V += np.r_[0, 25 * 16.0 ** np.arange(7)][classes][:, None] * np.eye(T)
    seen = frame["y"].notna().to_numpy()
    V, columns = V[:, seen][..., seen], np.column_stack([X, frame["y"]])[seen]
    root = np.diagonal(np.linalg.cholesky(columns.T @ np.linalg.solve(V, columns)), 0, 1, 2)
    logs -= np.linalg.slogdet(V)[1] / 2 + np.log(root[:, :-1]).sum(axis=1) + root[:, -1] ** 2 / 2
    weights = special.softmax(logs)
    assert 1 / np.sum(weights**2) > 1000

    drawn = fit.ensemble.draws.values
    assert_allclose(
        np.mean(drawn["outlier_class"] > 0, axis=0), weights @ (classes > 0), atol=0.035
    )
    assert_allclose(np.mean(drawn["outlier_class"] > 1, axis=0), weights @ (classes > 1), atol=0.03)
    if student:
        assert_allclose(np.log(drawn["tail_scale"]).mean(axis=0), weights @ np.log(lam), atol=0.1)


@pytest.mark.parametrize("volatility", [True, "shared"])
def test_volatile_drift_equals_importance_sampling(volatility):
    T, count, rng = 12, 100_000, np.random.default_rng(0)
    y = (rng.normal(size=T) * np.repeat([3, 0.7], T // 2)).cumsum() + 0.3 * rng.normal(size=T)
    priors = {"drift_ratio": tvp.Prior("LogNormal", mu=1, sigma=0.7)}
    model = tvp.Sarris(
        "y ~ 1",
        pd.DataFrame({"y": y}),
        drift=tvp.RandomWalk(volatility=volatility),
        errors=tvp.Errors(volatility=True),
        priors=priors,
    )
    drawn = model.fit(4000, **QUIET).ensemble.draws.values

    sd = np.abs(rng.normal(size=(2, count)))
    phi = rng.beta(9, 1.5, (2, count))
    h = sd[..., None] * rng.normal(size=(2, count, T))
    for t in range(1, T):
        h[..., t] = phi * h[..., t - 1] + np.sqrt(1 - phi**2) * h[..., t]
    own = 1 if volatility is True else 0
    step = rng.lognormal(1, 0.7, count) * np.sqrt(6 / T)
    walk = np.tri(T) * (step[:, None] ** 2 * np.exp(h[own]))[:, None] @ np.tri(T).T
    assert_allclose(walk[0], step[0] ** 2 * volatile_cov(1, np.exp(h[own, 0])))
    weights = special.softmax(
        log_evidences(y, np.ones((T, 1)), walk + np.exp(h[0])[:, None] * np.eye(T))
    )
    prefix = "drift_" if volatility is True else ""
    assert drawn[f"{prefix}vol_sd"].mean() == pytest.approx(weights @ sd[own], abs=0.04)
    assert_allclose(
        drawn[f"{prefix}log_variance"].mean(axis=0).ravel(), weights @ h[own], atol=0.06
    )
    assert np.log(drawn["drift_sd"]).mean() == pytest.approx(weights @ np.log(step), abs=0.03)


@pytest.mark.parametrize(
    "options",
    [
        {"drift": STILL, "errors": tvp.Errors(2, half_life=1)},
        {"drift": {"Intercept": tvp.Trend(bends=True)}},
        {"drift": {"Intercept": tvp.RandomWalk() + tvp.Trend()}},
        {"drift": {"x1": tvp.MeanReverting(0.7, longest=0.25)}},
    ],
    ids=str,
)
def test_gibbs_and_quadrature_give_the_same_posterior(options):
    frame, formula, _ = drifting_frame(1, 40)
    model = tvp.Sarris(formula, frame, **options)
    by_gibbs, exact = (
        model.fit(2000, method=x, **QUIET).ensemble.run.sampled for x in ("gibbs", "exact")
    )
    for name in by_gibbs:
        assert_same_mean(np.arcsinh(by_gibbs[name]), np.arcsinh(exact[name]), name)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The fit may not have converged")
def test_gibbs_and_nuts_agree_on_volatile_drift_under_short_errors():
    frame, formula, _ = drifting_frame(1, 40)
    drift = {"Intercept": tvp.RandomWalk(volatility=True)}
    model = tvp.Sarris(formula, frame, drift=drift, errors=tvp.Errors(2, half_life=2))
    by_gibbs, by_nuts = (
        model.fit(1500, method=x, tune=500, **QUIET).ensemble.run.sampled for x in ("gibbs", "nuts")
    )
    for name in ("sigma", "drift_sd", "error_ar", "drift_vol_sd", "drift_vol_persistence"):
        assert_same_mean(by_gibbs[name], by_nuts[name], name)
