"""Paths, residuals and forecasts at known parameters, against dense algebra."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.dense_panel import example, stacked_filter
from tests.panels import both, build, frame, parameters
from tvpbayes.data.design import build_future

CASES = {
    "plain": {},
    "latent": {"latent": True},
    "groups": {"grouped": True},
    "latent groups, proper start": {"grouped": True, "latent": True, "proper": True},
    "pooled": {"varying": ()},
    "shared regressors": {"shared": True},
    "shared regressors, proper start": {"shared": True, "latent": True, "proper": True},
}
pytestmark = pytest.mark.parametrize("engine", ["kalman", "linear"])
every_case = pytest.mark.parametrize("case", CASES.values(), ids=list(CASES))


def fitted(dense, engine, data=None):
    return build(dense, data).fit_ml(fixed=parameters(dense), engine=engine)


def until(dense, end):
    return ~np.isnan(dense.y) & (np.arange(dense.y.shape[1]) < end)


def close(found, expected):
    assert_allclose(found, expected, rtol=0, atol=1e-8)


@every_case
def test_likelihood_and_smoothed_paths(case, engine):
    dense = example(**case)
    model, fit, (N, T, k) = build(dense), fitted(dense, engine), dense.X.shape
    for kind in ("marginal", "profile"):
        found = model.log_likelihood(parameters(dense), kind=kind, engine=engine)
        close(found, dense.log_likelihood(kind))
    paths = dense.moments()[1]
    close(both(fit.coefficients(), (N, T, k)), paths[:, :N])
    close(both(fit.population(), (T, k)), paths[:, -1])
    close(fit.dispersion()["mean"], np.sqrt(np.diag(dense.dispersion)))
    if dense.start_cov is None:
        known = both(fit.coefficients(known_start=True), (N, T, k))
        close(known, dense.moments(known_start=True)[1][:, :N])


@every_case
def test_filtered_paths_and_one_step_scores(case, engine):
    dense = example(**case)
    fit, (N, T, k), proper = fitted(dense, engine), dense.X.shape, dense.start_cov is not None
    units = both(fit.coefficients(kind="filtered"), (N, T, k))
    population = both(fit.population(kind="filtered"), (T, k))
    residuals = fit.residuals()["residual"].to_numpy().reshape(N, T)
    scores = fit.ensemble.predictor.period_scores(fit.ensemble.draws)[0]
    # One period of shared regressors identifies a single combination of the flat start.
    first = 0 if proper else 3 if case.get("shared") else 1
    assert np.isnan(residuals[:, :first]).all() and np.isnan(scores[:first]).all()
    assert np.isnan(units[:, :, : max(first - 1, 0)]).all()
    for end in range(first, T + 1):
        rows, paths = dense.moments(until(dense, end))
        if end:
            close(units[:, :, end - 1], paths[:, :N, end - 1])
            close(population[:, end - 1], paths[:, -1, end - 1])
        if end < T:
            mean, variance = rows[:, :, end]
            close(residuals[:, end], (dense.y[:, end] - mean) / np.sqrt(variance))
            before, after = (dense.log_likelihood(seen=until(dense, e)) for e in (end, end + 1))
            close(scores[end], after - before)


def test_a_late_dummy_is_unknown_only_until_it_starts(engine):
    dense = example(gaps=False)
    dense.X[:, :4, 2] = 0
    fit = fitted(dense, engine)
    found = both(fit.coefficients(kind="filtered"), dense.X.shape)
    assert np.isnan(found[:, :, :4, 2]).all() and np.isfinite(found[:, :, 4:]).all()
    close(found[:, :, 2, :2], dense.moments(until(dense, 3))[1][:, :5, 2, :2])
    lost = fit.residuals().query("residual.isna()")
    assert set(lost["time"]) == {2000, 2004}


@every_case
def test_leave_one_out_equals_deleting_each_row(case, engine):
    dense = example(**case)
    fit, seen = fitted(dense, engine), ~np.isnan(dense.y)
    found = np.array(fit.ensemble.predictor.deletion_residuals(fit.ensemble.draws))[:, 0]
    for row in zip(*np.nonzero(seen), strict=True):
        others = seen.copy()
        others[row] = False
        mean, variance = dense.moments(others)[0][:, *row]
        close(found[:, *row], [dense.y[row] - mean, variance])


def with_future(case, engine):
    """Two more periods, in which some rows are not asked for, and a new unit has three."""
    dense = example(T=9, **case)
    dense.y[:, 7:] = np.nan
    fit = fitted(dense, engine, frame(dense, slice(7)))
    new = frame(dense, slice(7, None), slice(1)).assign(unit=99, x1=[0.4, -1.2])
    data = pd.concat([frame(dense, slice(7, None)).drop(index=3), new], ignore_index=True)

    # Each row asked for, as weights on what the dense model describes, plus independent parts.
    mean, cov = dense.posterior()
    (N, T, k), own = dense.X.shape, np.zeros((len(data), len(data)))
    weights, by_population = np.zeros((2, len(data), len(mean)))
    rows = np.arange(N * T).reshape(N, T)
    paths = np.arange(N * T, len(mean)).reshape(-1, T, k)
    X, times = data[["x1", "x2"]].assign(one=1)[["one", "x1", "x2"]].to_numpy(), data["year"] - 2000
    for at, (unit, t, x) in enumerate(zip(data["unit"], times, X, strict=True)):
        by_population[at, paths[-1, t]] = x
        if unit < N:
            weights[at, rows[unit, t]] = 1
        else:
            weights[at, paths[N, t]] = x
            same = (times == t).to_numpy()
            own[at, same] = own[same, at] = dense.time_var
            own[at, at] += dense.noise_var.mean()
    z = X[-2:, dense.varying]
    own[-2:, -2:] += np.diag(((z @ dense.dispersion) * z).sum(axis=1))
    own[[-2, -1], [-1, -2]] += (z[1] * dense.phi) @ dense.dispersion @ z[0]
    moments = weights @ mean, weights @ cov @ weights.T + own
    return dense, fit, data, *moments, by_population @ mean


@every_case
def test_forecasts_by_both_methods(case, engine):
    dense, fit, data, mean, cov, by_population = with_future(case, engine)
    sums = np.array([data["year"] == year for year in (2007, 2008)], dtype=float)
    for aggregate, weights in ((False, np.eye(len(data))), (True, sums)):
        best, variance = weights @ mean, np.diag(weights @ cov @ weights.T)
        close(both(fit.forecast(data, aggregate=aggregate), (-1,)), [best, variance])
        found = both(fit.forecast(data, aggregate=aggregate, method="population"), (-1,))
        close(found, [weights @ by_population, variance + (weights @ by_population - best) ** 2])
    paths = dense.moments()[1]
    close(both(fit.coefficients(steps=2), dense.X.shape), paths[:, :5])
    close(both(fit.population(steps=2), dense.X.shape[1:]), paths[:, -1])


class Probe:
    """Gives the unit vector `at` in place of normal numbers, which reveals a draw's linear map."""

    def __init__(self, at):
        self.at, self.used = at, 0

    def standard_normal(self, shape):
        size = int(np.prod(shape))
        self.used += size
        return (np.arange(self.used - size, self.used) == self.at).reshape(shape) * 1.0

    def integers(self, high, size):
        return np.zeros(size, dtype=int)


def exact_moments(draw):
    mean = draw(counter := Probe(-1))
    effects = np.array([draw(Probe(at)) - mean for at in range(counter.used)])
    return mean, effects.T @ effects


@every_case
@pytest.mark.slow
def test_joint_draws_have_the_exact_moments(case, engine):
    dense, fit, data, mean, cov, _ = with_future(case, engine)
    predictor, future, (N, T, k) = (
        fit.ensemble.predictor,
        build_future(fit.ensemble.design, data, None),
        dense.X.shape,
    )
    found = exact_moments(
        lambda rng: predictor.draw_forecasts(fit.ensemble.draws, future, rng)[0][future.wanted]
    )
    cov[[-2, -1], [-2, -1]] += dense.noise_var[0] - dense.noise_var.mean()
    close(found[0], mean)
    close(found[1], cov)

    found = exact_moments(lambda rng: predictor.draw_paths(fit.ensemble.draws, rng).ravel())
    at, (mean, cov) = (
        N * T + np.arange(N * T * k).reshape(N, T, k)[:, :7].ravel(),
        dense.posterior(),
    )
    close(found[0], mean[at])
    close(found[1], cov[np.ix_(at, at)])


@every_case
def test_simulation_has_the_models_moments(case, engine):
    dense = example(**case)
    fit, size = fitted(dense, engine), dense.y.size + dense.X.size
    start = np.zeros(0) if dense.start_cov is not None else np.array([1.0, -2.0, 3.0])
    found = exact_moments(
        lambda rng: np.concatenate(
            fit.ensemble.predictor.simulate(fit.ensemble.draws, start, rng), axis=None
        )
    )
    cov, flat = dense.joint()
    if dense.start_cov is not None:
        cov, start = cov + flat @ dense.start_cov @ flat.T, dense.start_mean
    close(found[0], (flat @ start)[:size])
    close(found[1], cov[:size, :size])


def test_approximate_filtered_paths(engine):
    dense = example()
    found = both(fitted(dense, "approximate").coefficients(kind="filtered"), dense.X.shape)
    for end in (2, 5, 7):
        shorter = dataclasses.replace(dense, y=dense.y[:, :end], X=dense.X[:, :end])
        close(found[:, :, end - 1], stacked_filter(shorter, average=True)[1:])

    dense = example(shared=True)
    approximate, exact = fitted(dense, "approximate"), fitted(dense, engine)
    for table in (
        lambda fit: fit.coefficients(kind="filtered"),
        lambda fit: fit.population(kind="filtered"),
        lambda fit: fit.residuals(),
    ):
        pd.testing.assert_frame_equal(table(approximate), table(exact), rtol=0, atol=1e-8)
