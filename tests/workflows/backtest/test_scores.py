"""The numbers of a backtest, against formulas, statsmodels and simulation."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import integrate, stats
from statsmodels.regression.rolling import RollingOLS

import tvpbayes as tvp
from benchmarks.backtest.inflation import filtered_score
from tvpbayes.data.design import build_future
from tvpbayes.results.scores import Predictive, diebold_mariano


def constant(formula, data, **options):
    return tvp.Sarris(formula, data, time="t", drift=tvp.Constant(), **options)


def crps(cdf, y):
    below = integrate.quad(lambda x: cdf(x) ** 2, -np.inf, y)[0]
    return below + integrate.quad(lambda x: (1 - cdf(x)) ** 2, y, np.inf)[0]


def student(past, x, weights=1.0, weight=1.0):
    fit = sm.WLS(past["y"], sm.add_constant(past["x"]), weights).fit()
    x = np.array([1, x])
    scale = np.sqrt(fit.scale / weight + x @ fit.cov_params() @ x)
    return stats.t(fit.df_resid, x @ fit.params, scale)


def test_constant_coefficients_give_student_t(backtest, rows):
    rows.loc[58, "y"] += 40  # far in the tail, where draws of sigma would fail
    result = backtest(constant("y ~ x", rows), 58, horizons=2, prob=0.8)
    pairs = result.forecasts[["origin", "time"]].to_numpy().tolist()
    assert pairs == [[57, 58], [57, 59], [58, 59], [58, 60], [59, 60]]
    for row in result.forecasts.itertuples():
        y, t = rows["y"][row.time - 1], student(rows[: row.origin], rows["x"][row.time - 1])
        expected = [y, t.mean(), t.std(), *t.interval(0.8), t.logpdf(y), crps(t.cdf, y)]
        assert_allclose(row[5:], expected, rtol=1e-7)
    last = result.coefficients.query("origin == 59")[["lower", "upper"]]
    ols = sm.OLS(rows["y"][:59], sm.add_constant(rows["x"][:59])).fit()
    assert_allclose(last, ols.conf_int(0.2))


def test_weights_and_offsets_give_weighted_least_squares(backtest, rows):
    rows["w"], rows["z"] = np.exp(np.sin(rows["t"])), np.cos(rows["t"])
    rows.loc[57, "w"] = 0.0
    model = constant("y ~ x + offset(z)", rows.assign(y=rows["y"] + rows["z"]), weights="w")
    found = backtest(model, 57, horizons=2).forecasts
    assert sorted(found["time"]) == [57, 59, 59, 60, 60]
    for row in found.itertuples():
        past, now = rows[: row.origin].query("w > 0"), rows.loc[row.time - 1]
        t = student(past, now["x"], past["w"], now["w"])
        assert_allclose([row.mean, row.log_score], [t.mean() + now["z"], t.logpdf(now["y"])])


def test_a_window_is_rolling_least_squares_and_keeps_its_lags(backtest, rows):
    model = constant("y ~ x + lag(y, 2)", rows)
    result = backtest({"all": model, "rolling": model}, 55, window={"rolling": 20})
    X = sm.add_constant(rows[["x"]].assign(lag=rows["y"].shift(2)))[2:]
    for name, options in {
        "all": {"window": 58, "expanding": True},
        "rolling": {"window": 20},
    }.items():
        known = RollingOLS(rows["y"][2:], X, min_nobs=9, **options).fit().params
        means = (known.shift() * X).sum(axis=1)[-6:]
        assert_allclose(result.forecasts.set_index("model")["mean"][name], means)
        assert_allclose(result.coefficients.set_index("model")["mean"][name], known[-7:-1].stack())


def test_drift_matches_a_fit_to_the_earlier_rows(backtest, rows):
    result = backtest(tvp.CooleyPrescott("y ~ x", rows, time="t"), 59, horizons=2)
    before, after = (tvp.CooleyPrescott("y ~ x", rows[:n], time="t") for n in (58, 59))
    fit, found = before.fit(random_seed=1), result.forecasts.query("origin == 58")
    columns = ["mean", "sd", "lower", "upper"]
    assert_allclose(found[columns], fit.forecast(rows[58:])[columns], atol=0.05)
    known = result.coefficients.query("origin == 58")
    assert_allclose(known[columns], fit.coefficients()[columns][-2:], atol=0.06)
    # With one prior for both samples, a score is the growth of the evidence.
    options = {"time": "t", "transitory_cov": [1, 1], "permanent_cov": [1, 1]}
    before, after = (tvp.CooleyPrescott("y ~ x", rows[:n], **options) for n in (59, 60))
    growth = after.log_evidence().value - before.log_evidence().value
    assert backtest(after, 60).forecasts["log_score"].item() == pytest.approx(growth, abs=0.02)


def test_the_crps_of_a_mixture():
    rng = np.random.default_rng(0)
    for count, tolerance in [(5, 1e-7), (1000, 0.005)]:
        means, sds = rng.normal(size=count).cumsum() / count**0.5, rng.gamma(2, size=count)
        expected = crps(lambda x: stats.norm.cdf(x, means, sds).mean(), 0.7)  # noqa: B023
        assert Predictive(means, sds).crps(0.7) == pytest.approx(expected, rel=tolerance)


LAGGED = "y ~ x + lag(y)"
FED_BACK = {
    "noise": lambda rows, _: tvp.CooleyPrescott(LAGGED, rows, time="t"),
    "errors in the states": lambda rows, _: tvp.StockWatson(LAGGED, rows, time="t", ar=1),
    "weights": lambda rows, _: tvp.Sarris(
        "y ~ x + offset(0.5 * lag(y))",
        rows.assign(w=rows["t"] % 3 + 0.2),
        time="t",
        weights="w",
        drift={"x": tvp.Break()},
        errors=tvp.Errors(1, True, True, True),
    ),
    "panel": lambda _, panel: tvp.Rosenberg(
        LAGGED, panel, unit="firm", time="t", varying=["x"], common_drift=False
    ),
}


@pytest.mark.filterwarnings("ignore:(?s).*(converged|leave-one-out)")
@pytest.mark.parametrize("kind", FED_BACK)
def test_fed_back_densities_match_simulated_futures(kind, rows, panel):
    model = FED_BACK[kind](rows, panel)
    design = model.definition.design
    last = design.frame["t"] > design.time[-1] - 3
    past = type(model)(design.formula, design.frame[~last], **model.definition.keywords)
    own = past.fit(50, chains=1, random_seed=1, progressbar=False).ensemble
    future, count = (
        build_future(own.design, design.frame[last]),
        1500 if design.y.ndim > 1 else 8000,
    )
    draws, rng = own.draws.take(np.arange(count) % 50), np.random.default_rng(0)
    mean, variance = own.predictor.fed_back_moments(draws, future, rng)
    simulated = own.predictor.draw_forecasts(draws, future, rng)
    for level in (0.05, 0.25, 0.5, 0.75, 0.95):
        at = np.quantile(simulated, level, axis=0)
        found = stats.norm.cdf(at, mean, np.sqrt(variance)).mean(axis=0)
        assert_allclose(found, level, atol=4 * np.sqrt(2 * level * (1 - level) / count))


def test_two_steps_of_an_autoregression(backtest, rows):
    """The density is an integral of two Student t densities over the step between."""
    found = backtest(constant("y ~ lag(y)", rows), 59, horizons=2).forecasts.query("horizon == 2")
    y = rows["y"].to_numpy()

    def after(history):
        return student(rows[: len(history) - 1].assign(y=history[1:], x=history[:-1]), history[-1])

    between = np.linspace(-12, 14, 40)
    second = [after(np.r_[y[:58], value]).pdf(y[59]) for value in between]
    expected = np.log(np.trapezoid(after(y[:58]).pdf(between) * second, between))
    assert found["log_score"].item() == pytest.approx(expected, abs=0.02)


def test_the_table_and_its_tests(backtest, rows):
    model = constant("y ~ x", rows)
    result = backtest({"all": model, "few": model}, 41, horizons=3, window={"few": 12})
    ours, theirs = (
        result.forecasts.query(f"model == {x!r} and horizon == 3") for x in ("few", "all")
    )
    errors = [(x["y"] - x["mean"]).to_numpy() ** 2 for x in (ours, theirs)]
    row, n = result.table.loc["few", 3], 18
    inside = (ours["lower"] <= ours["y"]) & (ours["y"] <= ours["upper"])
    means = [
        np.sqrt(errors[0].mean()),
        ours["log_score"].mean(),
        ours["crps"].mean(),
        inside.mean(),
    ]
    assert_allclose(row[:5], [*means, n])
    losses = {"p_value_rmse": errors[0] - errors[1]}
    for test, score in {"p_value": "log_score", "p_value_crps": "crps"}.items():
        losses[test] = ours[score].to_numpy() - theirs[score].to_numpy()
    for test, loss in losses.items():
        options = {"maxlags": 2, "kernel": "uniform", "use_correction": False}
        t = sm.OLS(loss, np.ones(n)).fit(cov_type="HAC", cov_kwds=options).tvalues[0]
        corrected = t * np.sqrt((n + 1 - 2 * 3 + 3 * 2 / n) / n)
        assert row[test] == pytest.approx(2 * stats.t.sf(abs(corrected), (n - 1) / 5))
    assert result.table.loc["all", "p_value"].isna().all()


def test_the_test_keeps_its_size_when_forecasts_overlap():
    shocks = np.random.default_rng(0).normal(size=(2000, 103))
    overlapping = sum(shocks[:, lag : lag + 100] for lag in range(4))
    assert 0.03 < np.mean([diebold_mariano(x, 4) < 0.05 for x in overlapping]) < 0.08
    assert diebold_mariano(shocks[0], 1) == pytest.approx(stats.ttest_1samp(shocks[0], 0).pvalue)
    assert 0 < diebold_mariano(np.tile([1.0, -0.9], 20), 2) < 1  # the plain variance is negative


@pytest.mark.parametrize(("origins", "horizon"), [(20, 2), (20, 4), (20, 8), (40, 4), (40, 8)])
def test_the_test_keeps_its_size_with_few_origins(origins, horizon):
    shocks = np.random.default_rng(0).normal(size=(2, 1000, origins + horizon))
    one, other = sum(shocks[..., lag : lag + origins] for lag in range(horizon))

    def rejected(differences):
        return np.mean([diebold_mariano(x, horizon) < 0.05 for x in differences])

    for differences in (one, one**2 - other**2, shocks[0, :, :origins]):
        assert rejected(differences) < 0.07
    if origins >= 5 * horizon:  # it still finds a real gap
        assert rejected(one + 5 * one.mean(axis=1).std()) > 0.7


def test_the_benchmark_scores_its_peer_as_dense_algebra_does(rows):
    y, X = rows["y"].to_numpy(), sm.add_constant(rows["x"]).to_numpy()
    level, size, t = np.array([1.0, 2.0]), np.array([0.1, -0.2]), np.arange(60)
    V = (np.minimum.outer(t, t) + 2) * (X * size**2 @ X.T) + 0.8 * np.eye(60)
    whole, past = (
        stats.multivariate_normal.logpdf(y[:n], X[:n] @ level, V[:n, :n]) for n in (60, 59)
    )
    steady = np.r_[level, size, np.log(0.8), 0.5, 0.0, np.full(59, 0.8)]
    for draw, volatile in [(np.r_[level, size, 0.8], False), (steady, True)]:
        assert filtered_score(y, X, draw[None], volatile) == pytest.approx(whole - past)
