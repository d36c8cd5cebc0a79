"""Slopes that drift about the regressors' means."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tvpbayes as tvp
from tests import dense
from tests.examples import drifting_frame

T, AHEAD, SDS = 24, 2, np.array([0.3, 0.2, 0.5])


@pytest.fixture
def table():
    frame = drifting_frame(0, T + AHEAD)[0]
    weights = np.random.default_rng(0).uniform(0.5, 2, len(frame))
    return frame.assign(x1=frame["x1"] + 30, d=3.0 + 2 * (frame.index % 3 == 0), w=weights)


@pytest.mark.parametrize("start", [None, tvp.Prior("Normal", mu=[1, 0, 0], sigma=[9, 1, 2])])
def test_the_pivot_equals_dense_algebra(table, start):
    y = table["y"].where(table.index < T).to_numpy()
    X, n = np.column_stack([np.ones(len(y)), table[["x1", "d"]]]), len(y)
    lift = np.eye(3)
    lift[0, 1:] = -X[~np.isnan(y), 1].mean(), -3.0  # a column with two values takes the lower
    every = np.kron(np.eye(n), lift)
    cov = every @ dense.independent([sd**2 * dense.arima_cov(n, 1) for sd in SDS]) @ every.T
    flat, centre = dense.levels(n, 3), np.zeros(3)
    if start:
        cov, flat, centre = cov + flat * [81, 1, 4] @ flat.T, flat[:, :0], np.eye(3)[0]
    expected = dense.Dense(y - X @ centre, X, flat, cov, 1.69 / table["w"].to_numpy())

    priors = {"start": start} if start else None
    model = tvp.Sarris("y ~ x1 + d", table[:T], weights="w", pivot="mean", priors=priors)
    fit = model.fit_ml(fixed={"sigma": 1.3, "drift_sd": SDS})
    assert fit.log_likelihood == pytest.approx(expected.log_likelihood(), abs=1e-8)
    found = fit.coefficients(steps=AHEAD)
    assert_allclose(found["mean"], (expected.paths()[0] + centre).ravel(), atol=1e-7)
    assert_allclose(found["sd"], expected.path_sds().ravel(), atol=1e-7)
    mean, variance = np.transpose([expected.predict(T + step) for step in range(AHEAD)])
    forecast = fit.forecast(table[T:])
    assert_allclose(forecast["mean"], mean + X[T:] @ centre, atol=1e-8)
    assert_allclose(forecast["sd"] ** 2, variance)


def test_the_prior_and_the_plot_are_those_of_centred_regressors(table):
    centred = table.assign(x1=table["x1"] - table.dropna()["x1"].mean())
    fit = tvp.Sarris("y ~ x1", table, pivot="mean").fit(200, random_seed=1)
    other = tvp.Sarris("y ~ x1", centred, pivot="zero").fit(200, random_seed=1)
    assert_allclose(*(x.summary()["mean"].drop("average[Intercept]") for x in (fit, other)), 1e-6)
    for kind in ("smoothed", "filtered"):
        ours, theirs = (x.plot(kind=kind).axes[0] for x in (fit, other))
        for line, same in zip(ours.lines, theirs.lines, strict=True):
            assert_allclose(line.get_ydata(), same.get_ydata(), atol=1e-6)
        assert "average regressors" in ours.get_ylabel()


def test_without_an_intercept_there_is_no_pivot(table):
    params = {"sigma": 1, "drift_sd": 0.1}
    both = [
        tvp.Sarris("y ~ 0 + x1", table, pivot=x).log_likelihood(params) for x in ("mean", "zero")
    ]
    assert both[0] == both[1]


@pytest.fixture
def panel():
    rng = np.random.default_rng(0)
    rows = pd.MultiIndex.from_product([list("abcd"), range(9)], names=["n", "t"]).to_frame(
        index=False
    )
    x = rng.normal(20, 1, len(rows))
    return rows.assign(x=x, y=0.5 * x + rng.normal(size=len(rows)))


@pytest.mark.parametrize("varying", [None, ["x"]])
def test_a_panel_equals_that_of_centred_regressors(panel, varying):
    past, future = panel[panel.t < 7], panel[panel.t >= 7]
    c, options = past["x"].mean(), {"unit": "n", "time": "t", "varying": varying}
    params = {"sigma": 1.0, "phi": 0.6, "unit_sd": 0.3, "common_sd": 0.2}
    model = tvp.Rosenberg("y ~ x", past, pivot="mean", **options)
    plain = tvp.Rosenberg("y ~ x", past.assign(x=past["x"] - c), pivot="zero", **options)
    fit, other = model.fit_ml(fixed=params), plain.fit_ml(fixed=params)
    assert fit.log_likelihood == pytest.approx(other.log_likelihood, abs=1e-8)
    for name in ("coefficients", "population"):
        ours, theirs = (getattr(x, name)()["mean"].to_numpy().reshape(-1, 2) for x in (fit, other))
        assert_allclose(ours @ [[1, 0], [c, 1]], theirs, atol=1e-8)
    moved = future.assign(x=future["x"] - c)
    assert_allclose(fit.forecast(future)[["mean", "sd"]], other.forecast(moved)[["mean", "sd"]])
    assert_allclose(fit.sample_forecast(future), other.sample_forecast(moved), atol=1e-7)
    frame, paths = model.simulate(params, start=[1.0, 0.5], random_seed=1)
    same, centred = plain.simulate(params, start=[1 + 0.5 * c, 0.5], random_seed=1)
    assert_allclose(frame["y"], same["y"])
    assert_allclose(paths.to_numpy() @ [[1, 0], [c, 1]], centred)


@pytest.mark.filterwarnings("ignore:The fit may not have converged")
def test_a_panels_start_and_draws_are_in_the_formulas_terms(panel):
    start = tvp.Prior("Normal", mu=[0.3, 0.5], sigma=1e-4)
    options = {"unit": "n", "time": "t", "pivot": "mean", "priors": {"start": start}}
    fit = tvp.Rosenberg("y ~ x", panel, varying=[], **options).fit(
        50, method="importance", random_seed=1
    )
    assert_allclose(fit.coefficients()["mean"][:2], [0.3, 0.5], atol=1e-3)
    drawn = tvp.distributions.draw_paths(fit.idata, model=fit.model.to_pymc(), random_seed=1)
    assert_allclose(drawn[:, :, 0, 0].mean(["chain", "draw"]), [0.3, 0.5], atol=1e-3)


def test_a_slope_that_drifts_far_from_zero_is_warned_of(table, panel):
    for build in (tvp.Sarris, tvp.CooleyPrescott):
        with pytest.warns(UserWarning, match="mean of x1 is over 3 sds from zero"):
            build("y ~ x1", table, pivot="zero")
    with pytest.warns(UserWarning, match="pivot='mean'"):
        tvp.Rosenberg("y ~ x", panel, unit="n", time="t", pivot="zero")
    quiet = [
        tvp.Sarris("y ~ x1", table, drift={"Intercept": tvp.RandomWalk()}, pivot="zero"),
        tvp.Sarris("y ~ mostly", table.assign(mostly=table.index > 0), pivot="zero"),
        tvp.CooleyPrescott("y ~ x1", table, transitory_cov=[1, 0], permanent_cov=[1, 1]),
    ]
    assert not any(model.definition.posterior.likelihood.pivot for model in quiet)
    with pytest.raises(ValueError, match="pivot must be 'mean' or 'zero'"):
        tvp.Sarris("y ~ x1", table, pivot="centre")


def _panel(model, **options):
    return lambda formula, data: model(
        formula,
        data.assign(unit=data.index % 4, t=data.index // 4),
        unit="unit",
        time="t",
        **options,
    )


DEFAULTS = {
    "Sarris": tvp.Sarris,
    "a smooth trend": partial(tvp.Sarris, drift=tvp.SmoothTrend()),
    "AR errors": partial(tvp.Sarris, errors=tvp.Errors(ar=1, heteroskedastic=True)),
    "CooleyPrescott": tvp.CooleyPrescott,
    "AdaptiveRegression": tvp.AdaptiveRegression,
    "StockWatson": partial(tvp.StockWatson, ar=1),
    "Rosenberg": _panel(tvp.Rosenberg),
    "fixed effects": _panel(tvp.Rosenberg, effects="fixed"),
    "search": tvp.search_model,
    "a panel's search": _panel(tvp.search_model),
}


@pytest.mark.filterwarnings("ignore:The fit may not have converged", "ignore:.*Pareto k")
@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("name", DEFAULTS)
def test_shifting_a_regressor_changes_only_the_formulas_own_intercept(name, seed):
    rng = np.random.default_rng(seed)
    # In steps of 1/8, with 64 rows, the shifted columns and their means have no rounding error.
    data = pd.DataFrame({"x": rng.integers(-16, 16, 64) / 8, "d": rng.integers(2, size=64) * 1.0})
    data["y"] = 0.3 * rng.standard_normal(64).cumsum() + data["x"] + rng.standard_normal(64)
    shifts = pd.Series({"x": rng.integers(-50, 50), "d": rng.integers(1, 9)})
    results = []
    for rows in (data, data.assign(**(data[["x", "d"]] + shifts))):
        model = DEFAULTS[name]("y ~ x + d", rows)
        options = {"method": "importance"} if name in ("Rosenberg", "fixed effects") else {}
        if name in ("Sarris", "a smooth trend", "AR errors"):
            options = {"method": "gibbs"}
        if "search" in name or options.get("method") == "gibbs":
            options["tune"] = 20
        fit = model.fit(10, chains=1, random_seed=seed, progressbar=False, **options)
        future = rows[["x", "d"]][:4].assign(unit=range(4))
        results.append([
            fit.summary()["mean"].drop("average[Intercept]"),
            fit.coefficients().query("coefficient != 'Intercept'")["mean"],
            fit.fitted()["mean"],
            fit.forecast(future)["mean"],
        ])  # fmt: skip
    for first, second in zip(*results, strict=True):
        assert_allclose(first, second, rtol=1e-3, atol=1e-3)


@pytest.mark.filterwarnings("ignore:The fit may not have converged")
def test_shifting_a_regressor_leaves_the_posterior_of_a_logit():
    """Its sampler takes other steps, so the draws agree only in distribution."""
    rng = np.random.default_rng(0)
    x = rng.standard_normal(80)
    data = pd.DataFrame({"x": x, "y": x + rng.logistic(size=80) > 0})
    first, second = (
        tvp.search("y ~ x", rows, family="bernoulli", draws=800, chains=2, random_seed=0)
        for rows in (data, data.assign(x=x + 40))
    )
    slopes = [fit.coefficients().query("coefficient == 'x'") for fit in (first, second)]
    assert np.all(abs(slopes[0]["mean"] - slopes[1]["mean"]) < 0.2 * slopes[0]["sd"])
    assert_allclose(first.fitted()["mean"], second.fitted()["mean"], atol=0.03)
    assert_allclose(first.structures(), second.structures(), atol=0.1)


def test_a_stated_matrix_or_a_still_intercept_keeps_the_papers_origin(table):
    table = table.assign(x2=table["x1"] - 30)
    models = [
        tvp.Sarris("y ~ x2", table, shock_cov=[1, 1]),
        tvp.Sarris("y ~ x2", table, drift=tvp.Markov(0.5 * np.eye(2))),
        tvp.Sarris("y ~ x2", table, drift={"x2": tvp.RandomWalk()}),
        tvp.CooleyPrescott("y ~ x2", table, permanent_cov=[1, 0]),
    ]
    assert [model.definition.keywords["pivot"] for model in models] == ["zero"] * 4
