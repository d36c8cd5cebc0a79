"""Weights, offsets and a prior on the levels, against dense algebra and statsmodels."""

from functools import partial

import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import integrate, special, stats

import tvpbayes as tvp
from tests import dense
from tests.compiled import sweep_log_likelihoods
from tests.dense_errors import error_cov, growth, jump_cov
from tests.examples import drifting_frame
from tvpbayes.compat import group
from tvpbayes.data.design import build_future
from tvpbayes.distributions import draw_paths
from tvpbayes.ops.base import INTERPRETED
from tvpbayes.parameters.space import Draws

T, N, SIGMA, FORMULA = 24, 27, 1.3, "y ~ x1 + offset(2 * z)"
FRAME, _, X = drifting_frame(1, N)
FRAME["w"], FRAME["z"] = np.random.default_rng(0).gamma(2, size=(2, N)) * [[3], [1]]
FRAME.loc[4, "w"] = 0
PAST, NEW, OFFSET = FRAME[:T], FRAME[T:], 2 * FRAME["z"].to_numpy()
Y = FRAME["y"].where((FRAME["w"] > 0) & (FRAME.index < T)).to_numpy()
SEEN, W = ~np.isnan(Y), FRAME["w"].replace(0, 1).to_numpy()
MEAN, COV = np.array([-3.0, 1.5]), np.array([[2.0, 0.3], [0.3, 0.2]])
PROPER = {"start": tvp.Prior("MvNormal", mu=MEAN, cov=COV)}
WALK, SQUARES = dense.arima_cov(N, 1), np.mean(X[SEEN] ** 2, axis=0)
close = partial(assert_allclose, rtol=0, atol=1e-8)
starts = pytest.mark.parametrize("priors", [None, PROPER], ids=["flat", "proper"])


def stock_watson_steps(ar):
    """The covariance of a step at lam = 6, from the scaled and filtered regressors."""
    scaled = np.where(SEEN[:, None], X * np.sqrt(W)[:, None], np.nan)
    filtered = scaled[1:] - ar * scaled[:-1] if ar else scaled
    filtered = filtered[~np.isnan(filtered[:, 0])]
    gamma = filtered.T @ filtered / len(filtered)
    return (6 / (SEEN.sum() - bool(ar))) ** 2 * np.linalg.inv(gamma)


PAPERS_SARRIS = partial(tvp.Sarris, pivot="zero")
# The model, its parameters, and the covariances of its drift and its errors over sigma^2.
CASES = {
    "adaptive": (
        tvp.AdaptiveRegression, {"gamma": 0.2}, np.kron(WALK, np.diag([0.2, 0])), 0.8 * np.eye(N),
    ),
    "cooley-prescott": (
        partial(tvp.CooleyPrescott, pivot="zero"), {"gamma": 0.2},
        np.kron(WALK, np.diag(0.2 / SQUARES)), 0.8 * np.diag(X**2 @ (1 / SQUARES)),
    ),
    "walks": (
        PAPERS_SARRIS, {"drift_sd": SIGMA * np.array([0.3, 0.1])},
        np.kron(WALK, np.diag([0.09, 0.01])), np.eye(N),
    ),
    "arima": (
        partial(PAPERS_SARRIS, drift={"Intercept": tvp.SmoothTrend(), "x1": tvp.ARIMA(1, 0, 0)}),
        {"drift_sd": SIGMA * np.array([0.1, 0.2]), "ar": 0.7},
        dense.independent(
            [0.01 * dense.arima_cov(N, 2, sample=T), 0.04 * dense.arima_cov(N, 0, [0.7])]
        ),
        np.eye(N),
    ),
    "errors": (
        partial(
            tvp.Sarris, drift={"x1": tvp.Break(at=9)}, errors=tvp.Errors(1, heteroskedastic=True)
        ),
        {"drift_sd": SIGMA * 0.5, "error_ar": 0.6, "hetero": 0.4},
        np.kron(jump_cov(N, 9), np.diag([0, 0.25])), error_cov(growth(X, [0.4], SEEN), [0.6]),
    ),
    "stock-watson": (tvp.StockWatson, {"lam": 6}, np.kron(WALK, stock_watson_steps(0)), np.eye(N)),
    "stock-watson-ar": (
        partial(tvp.StockWatson, ar=1), {"lam": 6, "ar": 0.5},
        np.kron(WALK, stock_watson_steps(0.5)), error_cov(np.ones(N), [0.5]),
    ),
}  # fmt: skip
cases = pytest.mark.parametrize("name", CASES)


def reference(drift, errors, priors, sigma=SIGMA):
    """For y less its offset and any prior mean. The errors are a third coefficient."""
    own, last = (np.kron(np.eye(N), part) for part in np.split(np.eye(3), [2], axis=1))
    flat = dense.levels(N, 3)[:, :2]
    cov = sigma**2 * (own @ drift @ own.T + last @ errors @ last.T)
    y, regressors = Y - OFFSET, np.column_stack([X, W**-0.5])
    if priors is None:
        return dense.Dense(y, regressors, flat, cov, 0.0), np.zeros(2)
    return dense.Dense(y - X @ MEAN, regressors, flat[:, :0], cov + flat @ COV @ flat.T, 0.0), MEAN


def build(name, priors):
    kind, params, drift, errors = CASES[name]
    model = kind(FORMULA, PAST, weights="w", priors=priors)
    return model, {"sigma": SIGMA, **params}, *reference(drift, errors, priors)


@cases
@starts
def test_everything_equals_dense_algebra(name, priors):
    model, params, expected, shift = build(name, priors)
    close(model.log_likelihood(params), expected.log_likelihood())
    close(model.log_likelihood(params, engine="kalman"), expected.log_likelihood())
    if priors or name not in ("adaptive", "cooley-prescott"):  # those are anchored at T + 1
        close(model.log_likelihood(params, kind="profile"), expected.log_likelihood("profile"))
    fit, (mean, cov) = model.fit_ml(fixed=params), expected.paths()
    paths = fit.coefficients(steps=N - T)
    close(paths["mean"], (mean[:, :2] + shift).ravel())
    close(paths["sd"], expected.path_sds()[:, :2].ravel())
    close(fit.fitted()["mean"], ((X * (mean[:, :2] + shift)).sum(axis=1) + OFFSET)[:T])
    blocks = np.einsum("titj->tij", cov.reshape(N, 3, N, 3))[:, :2, :2]
    close(fit.fitted()["sd"] ** 2, np.einsum("ti,tij,tj->t", X, blocks, X)[:T])

    ahead, forecast = np.transpose([expected.predict(t) for t in range(T, N)]), fit.forecast(NEW)
    close(forecast["mean"], ahead[0] + (X @ shift + OFFSET)[T:])
    close(forecast["sd"] ** 2, ahead[1])
    filtered, residuals = fit.coefficients(kind="filtered"), fit.residuals()["residual"]
    deleted = np.array(fit.ensemble.predictor.deletion_residuals(fit.ensemble.draws))[:, 0]
    for t in np.flatnonzero(SEEN)[[0 if priors else 2, 11, -1]]:
        so_far = expected.hiding(slice(t + 1, None))
        close(filtered["mean"][filtered["time"] == t], so_far.paths()[0][t, :2] + shift)
        close(filtered["sd"][filtered["time"] == t], so_far.path_sds()[t, :2])
        centre, variance = expected.hiding(slice(t, None)).predict(t)
        close(residuals[t], (expected.y[t] - centre) / np.sqrt(variance))
        centre, variance = expected.hiding(t).predict(t)
        close(deleted[:, t], [expected.y[t] - centre, variance])


@pytest.mark.parametrize("name", ["cooley-prescott", "errors", "stock-watson-ar"])
def test_draws_of_paths_forecasts_and_new_series(name):
    model, params, expected, _ = build(name, PROPER)
    fit, count, rng = model.fit_ml(fixed=params), 8000, np.random.default_rng(0)
    predictor, draws = fit.ensemble.predictor, fit.ensemble.draws.take(np.zeros(count, dtype=int))
    future, H = (
        build_future(predictor.design, NEW),
        np.kron(np.eye(N), np.ones(3)) * expected.X.ravel(),
    )
    prior = {"mean": X @ MEAN + OFFSET, "sd": np.sqrt(np.diag(H @ expected.cov @ H.T))}
    rows = np.flatnonzero(PAST["w"] > 0)
    for drawn, table in (
        (predictor.draw_paths(draws, rng).reshape(count, -1), fit.coefficients()),
        (predictor.draw_forecasts(draws, future, rng), fit.forecast(NEW)),
        (
            predictor.simulate(draws, np.empty(0), rng)[0][:, rows],
            {k: v[rows] for k, v in prior.items()},
        ),
    ):
        assert np.all(abs(drawn.mean(axis=0) - table["mean"]) < 4 * table["sd"] / count**0.5)
        assert_allclose(drawn.std(axis=0), table["sd"], rtol=0.035)
    data, _ = model.simulate(params, random_seed=1)
    assert_frame_equal(data[["x1", "z", "w"]], PAST[["x1", "z", "w"]], check_index_type=False)
    assert data["y"][4] == PAST["y"][4]


@pytest.mark.parametrize("sd", [1e-7, 1e9])
def test_a_prior_may_be_very_tight_or_very_vague(sd):
    priors = {"start": tvp.Prior("Normal", mu=MEAN, sigma=sd)}
    model, params, flat, _ = build("walks", None)
    fit = PAPERS_SARRIS(FORMULA, PAST, weights="w", priors=priors).fit_ml(fixed=params)
    if sd > 1:
        close(fit.log_likelihood, flat.log_likelihood() - np.log(2 * np.pi * sd**2))
        limit = model.fit_ml(fixed=params).coefficients(kind="filtered")
        close(fit.coefficients(kind="filtered")["mean"][8:], limit["mean"][8:])
    else:
        known = dense.Dense(flat.y - X @ MEAN, flat.X, flat.flat[:, :0], flat.cov, 0.0)
        close(fit.log_likelihood, known.log_likelihood())


def test_with_no_drift_it_is_weighted_least_squares():
    expected = sm.WLS((Y - OFFSET)[SEEN], X[SEEN], weights=W[SEEN]).fit()
    fit = tvp.Sarris(FORMULA, PAST, weights="w", drift=tvp.Constant()).fit_ml()
    close(fit.params["sigma"] ** 2, expected.scale)
    close(fit.coefficients()[["mean", "sd"]][:2].T, [expected.params, expected.bse])
    ahead = expected.get_prediction(X[T:], weights=W[T:])
    close(fit.forecast(NEW)[["mean", "sd"]].T, [ahead.predicted_mean + OFFSET[T:], ahead.se_obs])
    close(fit.model.fit_ml(kind="profile").log_likelihood, expected.llf)


@pytest.mark.parametrize(
    "kind", [tvp.CooleyPrescott, tvp.StockWatson, partial(tvp.Sarris, shock_cov=[1, 2])]
)
def test_default_priors_ignore_the_units_of_the_weights(kind):
    found = [kind(FORMULA, PAST.assign(w=PAST["w"] * c), weights="w") for c in (1, 1e6, 1e-6)]
    assert np.ptp([model.log_evidence().value for model in found]) < 1e-6


def test_the_stability_tests_are_those_of_the_scaled_rows():
    root = np.sqrt(PAST["w"].replace(0, np.nan))
    scaled = PAST.assign(y=(PAST["y"] - 2 * PAST["z"]) * root, c=root.fillna(1))
    plain = tvp.StockWatson("y ~ 0 + c + I(c * x1)", scaled, ar=1)
    weighted = tvp.StockWatson(FORMULA, PAST, ar=1, weights="w", priors=PROPER)
    (a, first), (b, second) = (model._statistics(0.25, "paper") for model in (plain, weighted))
    close(a.of(first[:, None]), b.of(second[:, None]))


@pytest.mark.parametrize(
    "name", ["adaptive", "walks", pytest.param("errors", marks=pytest.mark.slow)]
)
@starts
def test_the_pymc_model(name, priors):
    model = build(name, priors)[0]
    built, rng = model.to_pymc(), np.random.default_rng(0)
    names = [p.name for p in model.definition.posterior.space.reported]
    values = built.replace_rvs_by_values([built[name] for name in names])
    options = {"inputs": built.value_vars, "mode": INTERPRETED, "on_unused_input": "ignore"}
    point = {v.name: rng.normal(size=built.eval_rv_shapes()[v.name]) for v in built.value_vars}
    found, *params = built.compile_fn([built.observedlogp, *values], **options)(point)
    close(found, model.log_likelihood(dict(zip(names, params, strict=True))))
    close(built.rvs_to_values[built["y"]].eval(mode=INTERPRETED), Y[SEEN])


def flexible_case(order):
    """Every kind of latent value, with the dense model at those values."""
    rng, ar = np.random.default_rng(order), [0.6] * order
    model = PAPERS_SARRIS(
        FORMULA, PAST, weights="w", priors=PROPER, errors=tvp.Errors(order, True, True, True),
        drift=tvp.OneOf(tvp.RandomWalk(), tvp.Break()),
    )  # fmt: skip
    values = {
        "drift_sd": [0.3, 0.5], "hetero": [0.4], "vol_sd": 1.0, "vol_persistence": 0.5, "nu": 5.0,
        "log_variance": rng.normal(size=T), "tail_scale": rng.gamma(2, size=T),
        "structure": [0, 1], "structure_weights": [0.5, 0.5],
        "break_at": [3, 11], **({"error_ar": ar} if order else {}),
    }  # fmt: skip

    def expected(tails):
        scales = np.r_[np.exp(values["log_variance"]) * tails, np.ones(N - T)]
        drift = dense.independent([0.09 * WALK, 0.25 * jump_cov(N, 11)])
        return reference(drift, error_cov(scales * growth(X, [0.4], SEEN), ar), PROPER)[0]

    draws = Draws({name: np.array([x]) for name, x in values.items()}, np.array([SIGMA]))
    return model.definition.posterior, draws, expected


@pytest.mark.parametrize("order", [0, 1])
@pytest.mark.slow
def test_the_gibbs_sampler_has_the_same_likelihood(order):
    posterior, draws, expected = flexible_case(order)
    tails = draws.values["tail_scale"][0]
    close(posterior.log_likelihood(draws, "marginal"), expected(tails).log_likelihood())
    others = [Draws(draws.values, draws.sigma * (1 + lane / 10)) for lane in range(8)]
    heights = [posterior.log_likelihood(x, "marginal")[0] for x in others]
    assert np.ptp(sweep_log_likelihoods(posterior, others) - heights) < 1e-8


@pytest.mark.parametrize("order", [0, 1])
def test_a_rows_student_scale_is_integrated_out(order):
    posterior, draws, expected = flexible_case(order)
    row, tails = np.flatnonzero(SEEN)[9], draws.values["tail_scale"][0]
    grid = np.exp(np.linspace(-3, 8, 40))
    prior = stats.invgamma.logpdf(grid, 2.5, scale=2.5) + np.log(grid)
    each = [expected(np.where(np.arange(T) == row, value, tails)) for value in grid]
    both = [[x.hiding(slice(row + cut, None)).log_likelihood() for x in each] for cut in (0, 1)]
    without, within = special.logsumexp(prior + both, axis=1)
    found = posterior.predictor.pointwise(draws, np.random.default_rng(0), True)[0, 0, row]
    assert found == pytest.approx(within - without, abs=1e-3)


def test_an_unknown_break_date_is_summed_out():
    model = tvp.Sarris(FORMULA, PAST, weights="w", priors=PROPER, drift={"x1": tvp.Break()})
    drifts = (np.kron(jump_cov(N, at), np.diag([0, 0.25])) for at in range(1, T))
    each = [reference(drift, np.eye(N), PROPER)[0].log_likelihood() for drift in drifts]
    found = model.log_likelihood({"sigma": SIGMA, "drift_sd": 0.5 * SIGMA})
    close(found, special.logsumexp(each) - np.log(T - 1))


def evidence(columns, sd):
    """Of constant coefficients under N(0, sd^2) and p(sigma) = 1 / sigma."""
    Z, y = columns[SEEN], (Y - OFFSET)[SEEN]

    def density(log_sigma):
        cov = sd**2 * Z @ Z.T + np.diag(np.exp(2 * log_sigma) / W[SEEN])
        return np.exp(stats.multivariate_normal.logpdf(y, cov=cov) + 70)

    return np.log(integrate.quad(density, -1, 5, epsabs=0, epsrel=1e-9)[0]) - 70


def constant(formula, start=5, **more):
    priors = start and {"start": tvp.Prior("Normal", sigma=start)}
    return tvp.Sarris(formula, PAST, **{"weights": "w"} | more, drift=tvp.Constant(), priors=priors)


def test_proper_levels_let_different_regressors_be_compared(tmp_path):
    result = tvp.compare(
        {"mean": constant("y ~ offset(2 * z)"), "x": constant(FORMULA)}, random_seed=1
    )
    assert_allclose(
        result.table["log_evidence"], [evidence(X[:, :1], 5), evidence(X, 5)], atol=1e-6
    )
    p, parts = result.table["probability"], result.contributions()
    close(parts.groupby("time")["mean"].sum(), result.fitted()["mean"])
    own = result.fits["x"].contributions()
    close(parts["mean"][1::3], OFFSET[:T])  # the first model's come first
    close(parts["mean"][2::3], p["x"] * own["mean"][1::3])
    each = [p[name] * fit.forecast(NEW)["mean"] for name, fit in result.fits.items()]
    close(result.forecast(NEW)["mean"], sum(each))
    result.save(tmp_path / "both.nc")
    assert_frame_equal(tvp.load(tmp_path / "both.nc").forecast(NEW), result.forecast(NEW))


@pytest.mark.parametrize(
    ("first", "second", "message"),
    [
        (("y ~ x1", None), ("y ~ 1", None), r"priors=\{'start'"),
        (("y ~ x1", 5), ("y ~ x1", None), "only one has a prior on its start"),
        (("y ~ x1", 5), ("y ~ lag(x1)", 5), "differ in their rows"),
        (("y ~ x1", 5), ("y - z ~ x1", 5), "differ in their response"),
        (("y ~ x1", 5), ("y ~ x1 + I(y > 0)", 5), "no distribution for the data"),
    ],
)
@pytest.mark.filterwarnings("ignore:Missing values")
def test_comparisons_that_are_not_valid_are_refused(first, second, message):
    with pytest.raises(ValueError, match=message):
        tvp.compare({"a": constant(*first), "b": constant(*second)})


def test_errors_that_the_weights_explain_are_not_called_heteroskedastic():
    weights = np.geomspace(1, 1000, 200)
    data = pd.DataFrame(
        {"y": np.random.default_rng(1).normal(size=200) / weights**0.5, "w": weights}
    )
    plain, weighted, other = (
        tvp.Sarris("y ~ 1", data, weights=name, drift=tvp.Constant()) for name in (None, "w", None)
    )
    assert "heteroskedastic" in repr(tvp.compare({"a": plain, "b": other}))
    result = tvp.compare({"plain": plain, "weighted": weighted})
    assert result.table["probability"]["weighted"] > 0.999
    assert "heteroskedastic" not in repr(result)


def test_a_fit_is_scored_updated_and_saved(tmp_path):
    fit = constant(FORMULA).fit(random_seed=1)
    fit.save(tmp_path / "fit.nc", paths=False)
    loaded = tvp.load(tmp_path / "fit.nc")
    assert repr(loaded.model) == repr(fit.model)
    assert "weighted by w" in repr(loaded)
    assert_frame_equal(loaded.forecast(NEW), fit.forecast(NEW))
    close(group(fit.idata, "observed_data")["y"], Y[SEEN])
    close(group(fit.idata, "constant_data")["weights"], PAST["w"])

    later = loaded.update(NEW)
    gain = later.model.log_evidence().value - fit.model.log_evidence().value
    assert later.leave_future_out(T)["log_score"].sum() == pytest.approx(gain, abs=0.05)
    with pytest.raises(ValueError, match="too few rows"):
        later.leave_future_out(2)


def test_an_offset_may_be_a_lag_of_the_response():
    data = FRAME.assign(y=FRAME["y"].fillna(0).cumsum(), w=W)
    levels, changes = (
        tvp.Sarris(formula, data[:T], weights="w", drift=tvp.Constant()).fit_ml()
        for formula in ("y ~ x1 + offset(lag(y))", "diff(y) ~ x1")
    )
    close(levels.log_likelihood, changes.log_likelihood)
    drawn, steps = (fit.sample_forecast(data[T:], random_seed=1) for fit in (levels, changes))
    total = data["y"][T - 1] + steps.cumsum("time")
    assert_allclose(drawn.mean("draw"), total.mean("draw"), atol=0.1)
    assert_allclose(drawn.std("draw"), total.std("draw"), rtol=0.06)
    with pytest.raises(ValueError, match="forecast for 24 and 25 needs a weight"):
        tvp.Sarris("y ~ lag(y)", data[:T], weights="w").fit_ml().forecast(data[T + 2 :])


@pytest.mark.parametrize(
    ("value", "message"),
    [
        (-1.0, "weight 'w' is negative at 7"),
        (np.inf, "weight 'w' is infinite at 7"),
        (1e80, "too extreme to work with at 7"),
        ("n/a", "text among its numbers: 'n/a' at 7"),
    ],
)
def test_a_bad_weight_is_named(value, message):
    weights = [value if row == 7 else 1.0 for row in range(T)]
    with pytest.raises(ValueError, match=message):
        tvp.Sarris(FORMULA, PAST.assign(w=weights), weights="w")


def test_a_missing_weight_leaves_its_row_unobserved():
    with pytest.warns(UserWarning, match="weight 'w' leave 1 row.s. unobserved: 4"):
        model = PAPERS_SARRIS(FORMULA, PAST.replace({"w": {0: np.nan}}), weights="w")
    _, params, expected, _ = build("walks", None)
    close(model.log_likelihood(params), expected.log_likelihood())


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: constant("y ~ x1 - offset(z)"), "offset.-2"),
        (lambda: constant("y ~ x1:offset(z)"), "term of its own"),
        (lambda: constant("y ~ offset(z, x1)"), "one argument"),
        (lambda: constant("y ~ offset(C(z > 1))"), "one column of numbers"),
        (lambda: constant("y ~ 0 + offset(z)"), "no regressors"),
        (lambda: constant("z ~ x1", weights="z"), "known before the response"),
        (lambda: constant("y ~ 1", weights="ww"), "Did you mean 'w'"),
        (lambda: constant("y ~ 1").fit_ml().forecast(steps=1), "needs a weight above zero"),
        (lambda: constant("y ~ 1").fit_ml().forecast({"w": [1, -1]}), "negative at 25"),
        (lambda: constant(FORMULA).fit_ml().forecast(NEW[["x1", "w"]]), "no column 'z'"),
        (lambda: constant("y ~ 1").fit_ml(engine="spectral"), "needs a flat start"),
        (lambda: constant("y ~ 1").simulate({"sigma": 1}, start=0), "leave start out"),
        (lambda: tvp.CooleyPrescott(FORMULA, PAST.assign(w=1e-12), weights="w"), "by its mean"),
        (
            lambda: tvp.Sarris(
                FORMULA, PAST, priors=PROPER, drift=tvp.SmoothTrend(), start="diffuse"
            ),
            "use start='level'",
        ),
    ],
)
def test_what_cannot_work_says_what_to_do(call, message):
    with pytest.raises(ValueError, match=message):
        call()


@pytest.mark.slow
@pytest.mark.parametrize("method", ["nuts", "gibbs"])
def test_the_samplers_agree_with_quadrature(method):
    model = tvp.Sarris(FORMULA, PAST, weights="w", priors=PROPER, drift={"x1": tvp.RandomWalk()})
    exact, found = (
        model.fit(2000, method=x, random_seed=1, progressbar=False).coefficients()
        for x in ("exact", method)
    )
    assert np.all(abs(found["mean"] - exact["mean"]) < 0.08 * exact["sd"])
    assert_allclose(found["sd"], exact["sd"], rtol=0.06)


@pytest.mark.slow
@pytest.mark.parametrize("order", [0, 1])
def test_gibbs_draws_of_the_scales_agree_with_importance_sampling(order):
    priors = PROPER | {"sigma": tvp.Prior("LogNormal", mu=1.8, sigma=0.3)}
    errors = tvp.Errors(order, student=True)
    model = tvp.Sarris(
        FORMULA, PAST, weights="w", priors=priors, drift=tvp.Constant(), errors=errors
    )
    rng, count = np.random.default_rng(0), 60_000
    nu = 2 + rng.gamma(2, 10, count)
    values = {"nu": nu, "tail_scale": nu[:, None] / rng.chisquare(nu[:, None], (count, T))}
    values |= {"error_ar": rng.uniform(-1, 1, (count, 1))} if order else {}
    prior = Draws(values, rng.lognormal(1.8, 0.3, count))
    weights = special.softmax(model.definition.posterior.log_likelihood(prior, "marginal"))
    drawn = model.fit(3000, random_seed=1, progressbar=False).ensemble.draws
    assert drawn.sigma.mean() == pytest.approx(weights @ prior.sigma, rel=0.015)
    assert_allclose(
        np.log(drawn.values["tail_scale"]).mean(axis=0),
        weights @ np.log(values["tail_scale"]),
        atol=0.04,
    )


@pytest.mark.slow
def test_pymc_draws_the_levels_from_their_prior_and_the_paths_from_their_posterior():
    pinned = {"sigma": SIGMA, "drift_sd": SIGMA * np.array([0.3, 0.1])}
    priors = {k: tvp.Prior("Uniform", lower=x, upper=x + 1e-6) for k, x in pinned.items()}
    expected = build("walks", PROPER)[2]
    with tvp.Sarris(FORMULA, PAST, weights="w", priors=PROPER | priors).to_pymc():
        drawn = pm.sample_prior_predictive(2000, random_seed=1)
        sampled = pm.sample(
            500,
            tune=20,
            chains=1,
            random_seed=1,
            progressbar=False,
            compute_convergence_checks=False,
        )
        beta = draw_paths(sampled, random_seed=1).to_numpy()[0]
    y = drawn["prior_predictive"]["y"].to_numpy()[0] - (X @ MEAN + OFFSET)[SEEN]
    white = np.linalg.solve(np.linalg.cholesky(expected._parts()[1]), y.T)
    assert_allclose(white @ white.T / 2000, np.eye(SEEN.sum()), atol=0.12)
    sd = expected.path_sds()[:T, :2]
    assert np.all(abs(beta.mean(axis=0) - expected.paths()[0][:T, :2] - MEAN) < 0.2 * sd)
    assert_allclose(beta.std(axis=0), sd, rtol=0.15)
