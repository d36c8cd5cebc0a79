"""`Rosenberg` as a user meets it: options, priors, estimates and awkward data."""

import pickle

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, stats

import tvpbayes as tvp
from benchmarks.speed.panel import TRUTH, simulated
from tests.dense_panel import example
from tests.panels import both, build, frame, parameters

FORMULA = "invest ~ value + capital"
KNOWN = {
    "sigma": 5,
    "phi": [0.5, 0.9, 0.4],
    "unit_sd": [2, 0.02, 0.03],
    "common_sd": [1, 0.01, 0.01],
}


def panel(data, formula=FORMULA, **options):
    return tvp.Rosenberg(formula, data, **{"unit": "firm", "time": "year", **options})


def normal(**arguments):
    return {"start": tvp.Prior("Normal", **arguments)}


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"unit": None}, TypeError, "use Sarris"),
        ({"unit": "frim"}, ValueError, "frim"),
        ({"varying": ["size"]}, ValueError, "varying names 'size'"),
        ({"varying": True}, TypeError, "list of coefficient names"),
        ({"noise": "firm"}, ValueError, "'unit' or 'pooled'"),
        ({"norm": "mean"}, ValueError, "'sample' or 'latent'"),
        ({"time_effect": "no"}, TypeError, "True or False"),
        ({"groups": ["a", "b"]}, TypeError, "must name a column"),
        ({"groups": "value"}, ValueError, "must stay in one group"),
        ({"groups": "firm"}, ValueError, "11 units in 11 group"),
        ({"varying": [], "norm": "latent"}, ValueError, "varying is empty"),
        (
            {"priors": {"gamma": tvp.Prior("Beta", alpha=1, beta=1)}},
            ValueError,
            "valid: start, sigma",
        ),
        ({"priors": {"start": tvp.Prior("Cauchy", alpha=0, beta=1)}}, ValueError, "must be Normal"),
        ({"priors": {"start": 3}}, TypeError, "tvpbayes.Prior"),
        ({"priors": normal(mu=[0, 1], sigma=1)}, ValueError, "a value for each"),
        ({"priors": normal(sigma=0)}, ValueError, "must be positive"),
        ({"priors": {"start": tvp.Prior("MvNormal", cov=np.ones((3, 3)))}}, ValueError, "definite"),
    ],
)
def test_bad_options_are_named(grunfeld, options, error, message):
    with pytest.raises(error, match=message):
        panel(grunfeld, **options)


def test_bad_data_are_named(grunfeld):
    with pytest.raises(ValueError, match="use Sarris"):
        panel(grunfeld[grunfeld["firm"] == "IBM"])
    with pytest.raises(ValueError, match="use Sarris"):
        panel(grunfeld.assign(invest=grunfeld["invest"].where(grunfeld["firm"] == "IBM")))
    with pytest.raises(ValueError, match="one period"):
        panel(grunfeld[grunfeld["year"] == 1940])
    with pytest.raises(ValueError, match="1935"):
        panel(pd.concat([grunfeld, grunfeld[:1]]))
    with pytest.raises(ValueError, match="twice"):
        panel(grunfeld.assign(twice=2 * grunfeld["value"]), f"{FORMULA} + twice")


def test_bad_requests_are_named(grunfeld, nile):
    model = panel(grunfeld)
    with pytest.raises(ValueError, match="phi must be at least 0 and below 1"):
        model.log_likelihood(KNOWN | {"phi": 1})
    with pytest.raises(ValueError, match="'kalman', 'linear', 'approximate'"):
        model.log_likelihood(KNOWN, engine="spectral")
    with pytest.raises(ValueError, match="sample mean"):
        panel(grunfeld, norm="latent").log_likelihood(KNOWN, engine="approximate")
    with pytest.raises(ValueError, match="positive definite"):
        correlations = {"unit_corr": [0.9, 0.9, -0.9], "common_corr": 0}
        panel(grunfeld, correlated=True).log_likelihood(KNOWN | correlations)
    with pytest.raises(ValueError, match="drawn from it"):
        panel(grunfeld, priors=normal(sigma=1)).simulate(KNOWN, start=0)
    with pytest.raises(ValueError, match="'individual' or 'population'"):
        model.fit_ml(fixed=KNOWN).forecast(steps=1, method="M")
    with pytest.raises(ValueError, match="would need"):
        simulated(4000, shared=True)[0].log_likelihood(TRUTH, engine="kalman")
    series = tvp.AdaptiveRegression(f"{nile.columns[-1]} ~ 1", nile)
    series = series.fit_ml(fixed={"sigma": 100, "gamma": 0.1})
    for call in (
        series.population,
        series.dispersion,
        lambda: series.forecast(steps=1, aggregate=True),
    ):
        with pytest.raises(ValueError, match="for panels"):
            call()


def test_new_units_need_a_known_group():
    dense = example(grouped=True)
    fit = build(dense).fit_ml(fixed=parameters(dense))
    row = frame(dense)[:1].assign(year=2007)
    assert len(fit.forecast(row.drop(columns="sector"))) == 1
    for bad, message in (
        (row.assign(unit=9).drop(columns="sector"), "9 needs its group"),
        (row.assign(unit=9, sector="z"), "new group 'z'"),
        (row.assign(sector="b"), "fitted in another"),
    ):
        with pytest.raises(ValueError, match=message):
            fit.forecast(bad)


def test_auto_is_exact_and_cheap_and_an_approximation_is_reported(grunfeld):
    long, wide, alike = (
        build(example(gaps=False, **case))._posterior.likelihood
        for case in ({"N": 3, "T": 150}, {"N": 60}, {"N": 3, "T": 150, "shared": True})
    )
    assert (long.solver, wide.solver, alike.solver) == ("kalman", "linear", "shared")
    assert alike.engine == "linear"
    fit = panel(grunfeld).fit_ml(fixed=KNOWN, engine="approximate")
    assert fit.engine == "approximate" and "not the exact likelihood" in repr(fit)


def test_correlation_priors_are_lkj():
    wide = frame(example(N=12, gaps=False)).assign(x3=lambda d: d["x1"] ** 2)
    model = tvp.Rosenberg("y ~ x1 + x2 + x3", wide, unit="unit", time="year", correlated=True)
    parameter = next(p for p in model._posterior.space.parameters if p.name == "unit_corr")
    shapes = dict(parameter.prior.arguments)["alpha"]
    base = np.random.default_rng(0).beta(shapes, shapes, (4000, 6))
    correlations = parameter.link.forward(base, {}, np)
    assert_allclose(parameter.link.inverse(correlations, {}), base, atol=1e-10)
    for column in correlations.T:  # under LKJ(2) in four dimensions, each is Beta(3, 3)
        assert stats.kstest(column, stats.beta(3, 3, -1, 2).cdf).pvalue > 0.005


def test_parameters_and_paths_are_recovered():
    model = simulated(40)[0]
    data, paths = model.simulate(TRUTH, start=[1, 1, -1], random_seed=2)
    model = tvp.Rosenberg(model.formula, data, unit="unit", time="t")
    rough, fit = model._posterior.likelihood.starting_values(), model.fit_ml()
    for name, truth in TRUTH.items():
        assert np.all(np.abs(fit.params[name] - truth) < 3 * fit.std_errors[name]), name
        assert np.all(np.abs(np.log(rough[name] / truth)) < np.log(4)), name
    found, truth = fit.coefficients(), paths.to_numpy().ravel()
    assert 0.87 < ((found["lower"] < truth) & (truth < found["upper"])).mean() < 0.93


@pytest.mark.parametrize("kind", ["marginal", "profile"])
@pytest.mark.parametrize("priors", [None, normal(mu=1, sigma=0.1)], ids=["flat", "proper"])
def test_the_maximum_is_a_maximum(kind, priors):
    data = frame(example(N=12, T=16, gaps=False))
    options = {"varying": ["x1"], "common_drift": False, "time_effect": False, "noise": "common"}
    truth = {"sigma": 1, "phi": 0.6, "unit_sd": 0.8}
    data = build(example(), data, **options).simulate(truth, start=1, random_seed=0)[0]
    model = build(example(), data, priors=priors, **options)

    def depth(point):
        return -model.log_likelihood(dict(zip(truth, point, strict=True)), kind=kind)

    best = optimize.minimize(
        depth, [1, 0.5, 1], method="Nelder-Mead", bounds=[(0.1, 5), (0, 0.99), (0, 5)], tol=1e-8
    )
    fit = model.fit_ml(kind=kind)
    assert fit.log_likelihood == pytest.approx(-best.fun, abs=1e-7)
    assert_allclose(np.hstack(list(fit.params.values())), best.x, atol=1e-4)
    hessian = optimize.approx_fprime(best.x, lambda x: optimize.approx_fprime(x, depth, 1e-4), 1e-4)
    errors = np.sqrt(np.diag(np.linalg.inv(hessian)))
    assert_allclose(np.hstack(list(fit.std_errors.values())), errors, rtol=0.01)


def test_unit_noise_alone_is_weighted_least_squares(grunfeld):
    model = panel(grunfeld, varying=[], common_drift=False, noise="unit")
    fit = model.fit_ml(kind="profile")
    design, noise = fit.ensemble.design, fit.params["noise_sd"]
    errors = design.y - design.X @ fit.population()["mean"].to_numpy()[:3]
    assert_allclose(noise, np.sqrt((errors**2).mean(axis=1)), rtol=1e-4)
    assert fit.params["sigma"] == pytest.approx(stats.gmean(noise))
    assert np.isnan(fit.std_errors["sigma"]) and np.isfinite(fit.std_errors["noise_sd"]).all()
    by_name = {"sigma": 1, "noise_sd": pd.Series(noise, design.units)[::-1]}
    assert model.log_likelihood(by_name, kind="profile") == pytest.approx(fit.log_likelihood)


def test_a_vanishing_sigma_has_no_standard_error(grunfeld):
    model = panel(grunfeld, pivot="zero")
    fit = model.fit_ml()
    assert fit.params["sigma"] < 1e-3 and np.isnan(fit.std_errors["sigma"])
    assert 0 < fit.std_errors["unit_sd"][1] < fit.params["unit_sd"][1] / 5
    assert fit.log_likelihood == pytest.approx(model.log_likelihood(fit.params, engine="kalman"))


@pytest.mark.parametrize("engine", ["kalman", "linear"])
def test_no_drift_is_least_squares(grunfeld, engine):
    fit = panel(grunfeld).fit_ml(fixed={"phi": 0, "unit_sd": 0, "common_sd": 0}, engine=engine)
    X = np.column_stack([np.ones(220), grunfeld[["value", "capital"]]])
    ols, squares = np.linalg.lstsq(X, grunfeld["invest"])[:2]
    assert_allclose(fit.coefficients()["mean"], np.tile(ols, 220), rtol=1e-9)
    assert fit.params["sigma"] == pytest.approx(np.sqrt(squares[0] / 217))


@pytest.mark.parametrize("engine", ["kalman", "linear", "approximate"])
@pytest.mark.parametrize(("y", "x", "shift"), [(1e8, 1e-8, 0), (1e-8, 1e8, 0), (1, 1, 1e9)])
def test_units_of_measurement_only_rescale(grunfeld, engine, y, x, shift):
    grunfeld = grunfeld.assign(invest=np.round(8 * grunfeld["invest"]) / 8)  # exact when shifted
    changed = grunfeld.assign(invest=grunfeld["invest"] * y + shift, value=grunfeld["value"] * x)
    scale = np.array([y, y / x, y])
    known = KNOWN | {"sigma": 5 * y} | {n: KNOWN[n] * scale for n in ("unit_sd", "common_sd")}
    old, new = (
        panel(data).fit_ml(fixed=fixed, engine=engine)
        for data, fixed in ((grunfeld, KNOWN), (changed, known))
    )
    assert new.log_likelihood == pytest.approx(
        old.log_likelihood - 217 * np.log(y) - np.log(x), abs=1e-6
    )
    for kind in ("smoothed", "filtered"):
        before, after = (both(fit.coefficients(kind=kind), (-1, 3)) for fit in (old, new))
        assert_allclose((after[0] - [shift, 0, 0]) / scale, before[0], rtol=1e-6, atol=1e-6)
        assert_allclose(after[1] / scale**2, before[1], rtol=1e-6)


def test_absent_rows_are_missing_rows_and_order_plays_no_part(grunfeld):
    firm, year = grunfeld["firm"], grunfeld["year"]
    lost = (
        (year == 1944) | ((firm == "IBM") & (year != 1950)) | ((firm == "Chrysler") & (year < 1945))
    )
    absent = grunfeld[~lost].sample(frac=1, random_state=0)
    kept = absent.copy()
    with_gaps, without = (
        panel(data).fit_ml(fixed=KNOWN).coefficients().set_index(["unit", "coefficient", "time"])
        for data in (grunfeld.assign(invest=grunfeld["invest"].mask(lost)), absent)
    )
    pd.testing.assert_frame_equal(with_gaps.sort_index(), without.sort_index(), rtol=1e-8)
    pd.testing.assert_frame_equal(absent, kept)
    sd = without["sd"].sort_index()
    assert sd["IBM", "value", 1935] > sd["IBM", "value", 1945] > sd["IBM", "value", 1950]
    assert sd["US Steel", "value", 1944] > sd["US Steel", "value", 1943]


def test_a_missing_regressor_hides_its_row(grunfeld):
    gap = grunfeld.index == 7
    with pytest.warns(UserWarning, match="'value'"):
        model = panel(grunfeld.assign(value=grunfeld["value"].mask(gap)))
    assert model.log_likelihood(KNOWN) == pytest.approx(panel(grunfeld[~gap]).log_likelihood(KNOWN))


def test_a_lagged_response_is_fed_back(grunfeld):
    model = panel(grunfeld, "invest ~ lag(invest)", varying=["Intercept"], common_drift=False)
    known = {"sigma": 30, "phi": 0.5, "unit_sd": 10}
    fit = model.fit_ml(fixed=known)
    one, three = (fit.forecast(steps=steps).set_index(["time", "unit"]) for steps in (1, 3))
    assert np.all(np.abs(three.loc[1955, "mean"] - one["mean"]) < 4 * one["sd"] / np.sqrt(4000))
    assert np.all(three.loc[1957, "sd"] > 1.5 * three.loc[1955, "sd"])
    total = fit.forecast(steps=3, aggregate=True)
    assert_allclose(total["mean"], three["mean"].groupby("time").sum())
    skipping = fit.forecast(pd.DataFrame({"firm": ["IBM"], "year": [1957]}))
    assert skipping["mean"][0] == pytest.approx(three.loc[(1957, "IBM"), "mean"], abs=8)
    with pytest.raises(ValueError, match="one step only"):
        fit.forecast(steps=2, method="population")
    assert model.simulate(known, random_seed=0)[0]["invest"].notna().all()


def test_a_model_prints_and_pickles():
    dense = example(grouped=True, proper=True)
    model = pickle.loads(pickle.dumps(build(dense)))
    assert model.log_likelihood(parameters(dense)) == pytest.approx(dense.log_likelihood())
    for part in (
        "group_phi (m_t - p_t)",
        "x1: beta_(t+1)",
        "start ~ MvNormal",
        "noise_ratio ~ Half",
    ):
        assert part in repr(model)


@pytest.mark.parametrize(("units", "lines"), [(5, 5), (500, 8)])
def test_the_plot_stays_readable(units, lines):
    figure = simulated(units, shared=True)[0].fit_ml(fixed=TRUTH).plot()
    assert [len(axes.lines) for axes in figure.axes] == [lines + 1] * 3
    labels = [axes.get_ylabel() for axes in figure.axes]
    assert labels == ["Intercept", "x1", "x2"]


def test_varying_takes_a_whole_term(grunfeld):
    whole, parts = (
        panel(grunfeld, "invest ~ poly(value, 2)", varying=varying)
        for varying in ("poly(value,2)", ["poly(value, 2)[1]", "poly(value, 2)[2]"])
    )
    assert repr(whole) == repr(parts)
    assert "poly(value, 2)[1], poly(value, 2)[2]: beta" in repr(whole)


def test_a_pooled_panel_with_a_proper_start_has_the_evidence_of_one_series(grunfeld):
    priors = normal(sigma=2)
    pooled = panel(grunfeld, varying=[], common_drift=False, priors=priors)
    stacked = tvp.Sarris(
        pooled.definition.design.formula, grunfeld, drift=tvp.Constant(), priors=priors, step="row"
    )
    assert pooled.log_evidence().value == pytest.approx(stacked.log_evidence().value, abs=1e-6)
