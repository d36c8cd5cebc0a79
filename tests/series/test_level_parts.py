"""Sums, trends, volatile drift, short errors and outliers equal dense algebra."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

import tvpbayes as tvp
from tests import dense
from tests.compiled import sweep_log_likelihoods
from tests.dense_errors import error_cov, jump_cov, regression, trend_cov, volatile_cov
from tests.examples import drifting_frame
from tvpbayes.data.design import build_future
from tvpbayes.ops.base import INTERPRETED
from tvpbayes.parameters.algebra import NUMPY
from tvpbayes.parameters.space import Draws
from tvpbayes.parameters.transforms import LagPolynomials

T, AHEAD, SIGMA = 24, 3, 1.3
RADIUS = np.sqrt(0.5)
STILL = tvp.Constant()
# The wander, the trend and the jumps.
STRUCTURES = [
    (0, 0, 0),
    (1, 0, 0),
    (2, 1, 0),
    (0, 2, 1),
    (1, 1, 1),
    (2, 2, 1),
    (0, 0, 1),
    (1, 2, 0),
]
CLASS_VARIANCES = np.r_[0, 25 * 16.0 ** np.arange(7)]
kinds = pytest.mark.parametrize("volatility", [False, True, "shared"])
orders = pytest.mark.parametrize("ar", [(), (0.5, -0.2)], ids=str)


class Case:
    """One set of values for a level with every part, beside a slope that walks."""

    def __init__(self, ar, volatility, student=True):
        frame, formula, self.X = drifting_frame(len(ar), T + AHEAD)
        self.y = np.r_[frame["y"][:T], np.full(AHEAD, np.nan)]
        self.new = frame[T:]
        self.ar = ar
        self.volatility = volatility
        walk = tvp.RandomWalk(volatility=volatility)
        swing = tvp.MeanReverting(RADIUS, longest=0.5, volatility=volatility)
        trend = tvp.OneOf(STILL, tvp.Trend(), tvp.Trend(bends=True))
        level = tvp.OneOf(STILL, walk, swing) + trend + tvp.OneOf(STILL, tvp.Break())
        errors = tvp.Errors(len(ar), True, student, half_life=2, outliers=True)
        drift = {"Intercept": level, "x1": tvp.RandomWalk()}
        self.model = tvp.Sarris(formula, frame[:T], drift=drift, errors=errors, pivot="zero")
        self.posterior = self.model.definition.posterior
        rng = np.random.default_rng(0)
        self.rows = np.flatnonzero(~np.isnan(self.y))
        classes = np.zeros(T, int)
        classes[self.rows[[3, 10, -1]]] = 1, 3, 2
        self.values = {
            "drift_sd": np.array([0.6, 0.2, 1.5, 0.1]),
            "ar": np.array([0.8, 0.7]),
            "vol_sd": 0.7,
            "vol_persistence": 0.6,
            "log_variance": rng.normal(size=T),
            "outlier_rate": 0.03,
            "outlier_class": classes,
            "structure": np.array([2, 2, 1]),
            "may_move": np.array([1]),
            "break_at": np.array([9]),
        }
        if student:
            self.values |= {"nu": 5.0, "tail_scale": rng.gamma(2, size=T)}
        if ar:
            self.values["error_ar"] = np.array(ar)
        if volatility is True:
            self.values["drift_vol_sd"] = np.array([1.1])
            self.values["drift_vol_persistence"] = np.array([0.9])
            self.values["drift_log_variance"] = rng.normal(size=(1, T))

    def draws(self, count=1, **changes):
        values = {name: np.array([x] * count) for name, x in (self.values | changes).items()}
        return Draws(values, np.full(count, SIGMA))

    def part_covs(self, to_come=None, **changes):
        """Those of the wander, the trend and the jumps. `to_come` has the future h by name."""
        values = self.values | changes
        n = T + AHEAD
        name = {True: "drift_log_variance", "shared": "log_variance"}.get(self.volatility)
        h = np.zeros(n)
        if name:
            h = np.r_[values[name].ravel(), to_come[name].ravel() if to_come else np.zeros(AHEAD)]
        none = np.zeros((n, n))
        options = [
            [none, volatile_cov(1, np.exp(h)), volatile_cov(values["ar"][0], np.exp(h))],
            [none, trend_cov(n), trend_cov(n, values["ar"][1])],
            [none, jump_cov(n, values["break_at"][0])],
        ]
        sizes = (SIGMA * values["drift_sd"]) ** 2
        return [sizes[j] * options[j][option] for j, option in enumerate(values["structure"])]

    def dense(self, to_come=None, **changes):
        values = self.values | changes
        later = np.zeros(AHEAD)
        if to_come and "log_variance" in to_come:
            later = to_come["log_variance"].ravel()
        scales = np.exp(values["log_variance"]) * values.get("tail_scale", 1)
        errors = error_cov(np.r_[scales, np.exp(later)], self.ar)
        errors += np.diag(np.r_[CLASS_VARIANCES[values["outlier_class"]], np.zeros(AHEAD)])
        slope = (SIGMA * values["drift_sd"][3]) ** 2 * dense.arima_cov(T + AHEAD, 1)
        level = sum(self.part_covs(to_come, **changes))
        return regression(self.y, self.X, [level, slope], SIGMA**2 * errors)


@kinds
@orders
def test_likelihood_paths_and_residuals(ar, volatility):
    case = Case(ar, volatility)
    predictor = case.posterior.predictor
    for structure in STRUCTURES:
        draws = case.draws(structure=np.array(structure))
        to_come = case.posterior.likelihood.volatility_to_come(draws, AHEAD)
        expected = case.dense(to_come, structure=structure)
        assert_allclose(case.posterior.log_likelihood(draws, "marginal"), expected.log_likelihood())
        mean, variance = predictor.path_moments(draws, "smoothed", AHEAD)
        assert_allclose(mean[0], expected.paths()[0][:, :2], atol=1e-7)
        assert_allclose(np.sqrt(variance[0]), expected.path_sds()[:, :2], atol=1e-6)
    row = case.rows[10]
    residual, variance = np.array(predictor.deletion_residuals(draws))[:, 0, row]
    assert_allclose([case.y[row] - residual, variance], expected.hiding(row).predict(row))


@kinds
@orders
def test_the_sweeps_filter_has_the_same_likelihood_in_every_lane(ar, volatility):
    case = Case(ar, volatility)
    for lanes in (STRUCTURES, [(1, 0, 1)] * 7 + [(0, 0, 0)]):
        draws = [case.draws(structure=np.array(x)) for x in lanes]
        expected = [case.posterior.log_likelihood(x, "scale-free")[0] for x in draws]
        assert np.ptp(sweep_log_likelihoods(case.posterior, draws) - expected) < 1e-8


def test_the_wander_and_the_errors_share_one_future():
    case = Case((0.5, -0.2), "shared", student=False)
    quiet = {"outlier_class": np.zeros(T, int)}
    draws = case.draws(**quiet)
    expected = case.dense(case.posterior.likelihood.volatility_to_come(draws, AHEAD), **quiet)
    predictor = case.posterior.predictor
    moments = np.array(predictor.forecast_moments(draws, build_future(predictor.design, case.new)))
    wanted = np.transpose([expected.predict(T + step) for step in range(AHEAD)])
    assert_allclose(moments[:, 0, 0], wanted, rtol=1e-6)


def test_the_drifts_own_volatility_goes_on_from_its_last_value():
    case = Case((), True)
    h = case.posterior.likelihood.volatility_to_come(case.draws(20_000), AHEAD)
    decay = 0.9 ** np.arange(1, AHEAD + 1)
    drawn = h["drift_log_variance"][:, 0]
    assert_allclose(drawn.mean(axis=0), decay * case.values["drift_log_variance"][0, -1], atol=0.02)
    assert_allclose(drawn.std(axis=0), 1.1 * np.sqrt(1 - decay**2), rtol=0.02)


def test_outliers_to_come_are_like_those_so_far():
    case = Case((), False, student=False)
    case.y[case.rows[10]] += 40
    case.posterior.likelihood.rows.y[case.rows[10]] += 40
    steady = {"vol_sd": 0.0, "log_variance": np.zeros(T)}
    expected = case.dense(**steady)
    past = [
        min(
            SIGMA**2 * CLASS_VARIANCES[case.values["outlier_class"][row]],
            (case.y[row] - expected.hiding(row).predict(row)[0]) ** 2,
        )
        for row in case.rows
    ]
    wanted = expected.predict(T)[1] + np.mean(past)
    predictor = case.posterior.predictor
    future = build_future(predictor.design, case.new)
    mixed = predictor.forecast_moments(case.draws(1000, **steady), future)[1]
    assert mixed[..., 0].mean() == pytest.approx(wanted, rel=0.1)
    drawn = predictor.draw_forecasts(case.draws(20_000, **steady), future, np.random.default_rng(0))
    assert drawn[:, 0].var() == pytest.approx(wanted, rel=0.15)


@orders
@pytest.mark.parametrize("student", [False, True])
@pytest.mark.parametrize("shift", [0.0, 60.0])
@pytest.mark.parametrize("earlier_only", [False, True])
def test_a_rows_own_outlier_is_integrated_out(ar, student, shift, earlier_only):
    case = Case(ar, False, student)
    row = case.rows[10]
    case.y[row] += shift
    case.posterior.likelihood.rows.y[row] += shift
    shares = 0.5 ** np.arange(1, 8)
    class_prior = np.log(np.r_[0.97, 0.03 * shares / shares.sum()])
    lams = np.exp(np.arange(-3, 12, 0.5)) if student else [1.0]
    lam_prior = stats.invgamma.logpdf(lams, 2.5, scale=2.5) + np.log(lams)
    later = list(range(row + 1, T)) if earlier_only else []

    def evidence(hidden):
        logs = np.empty((len(lams), 8))
        for i, lam in enumerate(lams):
            changes = {
                "outlier_class": np.where(np.arange(T) == row, 0, case.values["outlier_class"])
            }
            if student:
                changes["tail_scale"] = np.where(
                    np.arange(T) == row, lam, case.values["tail_scale"]
                )
            ordinary = case.dense(**changes).hiding(hidden)
            for k, variance in enumerate(SIGMA**2 * CLASS_VARIANCES):
                noise = variance * (np.arange(T + AHEAD) == row)
                logs[i, k] = replace(ordinary, noise=noise).log_likelihood()
        return special.logsumexp(logs + lam_prior[:, None] + class_prior)

    rng = np.random.default_rng(0)
    density = case.posterior.predictor.pointwise(case.draws(200), rng, earlier_only)[0, :, row]
    expected = evidence(later) - evidence([row, *later])
    assert np.log(np.exp(density).mean()) == pytest.approx(expected, abs=5e-3)


@kinds
def test_simulations_have_the_stated_covariance(volatility):
    frame = pd.DataFrame({"y": np.random.default_rng(0).normal(size=6)})
    level = tvp.MeanReverting(volatility=volatility) + tvp.Trend(bends=True)
    model = tvp.Sarris("y ~ 1", frame, drift=level, errors=tvp.Errors(volatility=True))
    params = {"sigma": 1, "drift_sd": [1.5, 0.4], "ar": [0.8, 0.6]}
    params |= {"vol_sd": 0.5, "vol_persistence": 0.8}
    if volatility is True:
        params |= {"drift_vol_sd": 0.8, "drift_vol_persistence": 0.5}
    space = model.definition.posterior.space
    draws = space.from_public(space.read(params)).take(np.zeros(20_000, int))
    y, _ = model.definition.posterior.predictor.simulate(
        draws, np.zeros(1), np.random.default_rng(0)
    )
    scale = np.exp({False: 0, True: 0.8, "shared": 0.5}[volatility] ** 2 / 2)
    expected = 1.5**2 * volatile_cov(0.8, np.full(6, scale)) + 0.4**2 * trend_cov(6, 0.6)
    assert_allclose(np.cov(y.T), expected + np.exp(0.125) * np.eye(6), rtol=0.06)


def test_simulated_outliers_follow_their_prior():
    frame = pd.DataFrame({"y": np.random.default_rng(0).normal(size=20_000)})
    model = tvp.Sarris("y ~ 1", frame, drift=STILL, errors=tvp.Errors(outliers=True))
    y = model.simulate({"sigma": 2, "outlier_rate": 0.2}, start=[0], random_seed=0)[0]["y"]
    shares = 0.5 ** np.arange(1, 8)
    weights = np.r_[0.8, 0.2 * shares / shares.sum()]
    for limit in (2, 10, 100, 1000):
        beyond = weights @ (2 * stats.norm.sf(limit, scale=2 * np.sqrt(1 + CLASS_VARIANCES)))
        assert np.mean(abs(y) > limit) == pytest.approx(beyond, abs=4 * np.sqrt(beyond / len(y)))


@pytest.mark.parametrize("order", [1, 2, 3, 6])
def test_short_errors_keep_their_roots_and_their_sum_within_the_bound(order):
    link = LagPolynomials((order,), radius=RADIUS)
    partial = np.random.default_rng(order).uniform(-1, 1, (2000, order))
    ar = link.forward(partial, {}, NUMPY)
    assert max(np.abs(np.roots(np.r_[1, -x])).max() for x in ar) <= RADIUS + 1e-9
    assert RADIUS - 0.02 < ar.sum(axis=1).max() <= RADIUS + 1e-12
    assert_allclose(link.inverse(ar, {}), partial, atol=1e-6)


def test_every_short_ar2_is_allowed_and_no_other():
    frame = drifting_frame(0)[0]
    model = tvp.Sarris("y ~ 1", frame, drift=STILL, errors=tvp.Errors(2, half_life=2))
    unbounded = tvp.Sarris("y ~ 1", frame, drift=STILL, errors=tvp.Errors(2))
    for ar in np.random.default_rng(0).uniform([-1.5, -0.6], [1.5, 0.6], (150, 2)):
        params = {"sigma": 1, "error_ar": ar}
        if np.abs(np.roots(np.r_[1, -ar])).max() < RADIUS and ar.sum() < RADIUS:
            assert model.log_likelihood(params) == unbounded.log_likelihood(params)
        else:
            with pytest.raises(ValueError, match=r"inverse roots and a sum of at most 0\.707"):
                model.log_likelihood(params)


@kinds
def test_pymc_has_the_same_density(volatility):
    case = Case((0.5, -0.2), volatility)
    draws = case.draws(drift_sd=np.array([0.6, 0.2, 1.5, 0.1]))
    space = case.posterior.space
    named = {name: x[0] for name, x in (draws.values | space.bases(draws)).items()}
    named["sigma"] = SIGMA
    model = case.model.to_pymc()
    point = {}
    for variable in model.free_RVs:
        value = np.asarray(named[variable.name])
        transform = model.rvs_to_transforms[variable]
        if transform is not None:
            value = transform.forward(value, *variable.owner.inputs)
            inputs = {x: named[x.name] for x in model.free_RVs}
            value = value.eval(inputs, on_unused_input="ignore", mode=INTERPRETED)
        point[model.rvs_to_values[variable].name] = value
    density = model.compile_logp(vars=[model["y"]], mode=INTERPRETED)(point)
    assert density == pytest.approx(case.dense().log_likelihood())
