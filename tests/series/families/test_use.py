"""All that a search offers, for counts and binary outcomes; and what is refused."""

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import tvpbayes as tvp
from tvpbayes.cli import main
from tvpbayes.ops.base import INTERPRETED

pytestmark = pytest.mark.filterwarnings("ignore:The fit may not have converged")
SHORT = {"draws": 150, "chains": 2, "tune": 200, "random_seed": 1, "progressbar": False}
STILL = tvp.Constant()


@pytest.fixture(scope="module", params=["poisson", "negativebinomial", "bernoulli", "binomial"])
def fit(request, outcomes):
    family = request.param
    trials = "n" if family == "binomial" else None
    return tvp.search(f"{family} ~ x", outcomes[:120], family=family, trials=trials, **SHORT)


@pytest.mark.filterwarnings("ignore:The draws cannot stand for a prior of 4")
def test_the_verdict_finds_the_break_and_speaks_in_ratios(fit):
    assert fit.structures()["constant"]["x"] < 0.2
    assert f"x (the {'odds' if fit.model.formula[0] == 'b' else 'rate'} ratio)" in str(fit)
    assert fit.checks()["probability"].max() < 0.95
    assert fit.change("x", (0, 40), (80, 119))["probability"].item() > 0.95
    assert set(fit.regimes()["coefficient"]) == {"Intercept", "x"}
    # A clear break leaves few draws with a small size, so reweighting needs a full run.
    longer = fit.model.fit(**SHORT | {"draws": 2000, "thin": 1})
    assert np.isfinite(longer.sensitivity().loc[0.25]).all(axis=None)


@pytest.mark.filterwarnings("ignore:Estimated shape parameter")  # in a few rows of a short run
def test_what_it_says_of_the_response_is_on_that_scale(fit, outcomes):
    y = outcomes[fit.model.formula.split()[0]]
    assert fit.fitted()["mean"].mean() == pytest.approx(y[:120].mean(), rel=0.12)
    table, drawn = fit.forecast(outcomes[120:]), fit.sample_forecast(outcomes[120:])
    assert not np.any(table[["lower", "upper"]] % 1) and not np.any(drawn % 1)
    assert np.all(abs(table["mean"] - drawn.mean(["chain", "draw"])) < 0.25 * table["sd"])
    residuals = fit.residuals()["residual"]
    assert abs(residuals.mean()) < 0.3 and 0.7 < residuals.std() < 1.3
    assert az.loo(fit.idata, pointwise=True).pareto_k.mean() < 0.5
    assert fit.idata.posterior_predictive["y"].dtype.kind == "i"
    for figure in (fit.plot(), fit.plot_residuals(), fit.plot_contributions()):
        figure.canvas.draw()


@pytest.mark.parametrize("paths", [True, False])
def test_it_is_saved_whole(fit, outcomes, tmp_path, paths):
    fit.save(tmp_path / "fit.nc", paths=paths)
    loaded = tvp.load(tmp_path / "fit.nc")
    assert str(loaded) == str(fit)
    assert_frame_equal(loaded.coefficients(), fit.coefficients())
    assert_frame_equal(loaded.forecast(outcomes[120:]), fit.forecast(outcomes[120:]))


def test_the_pymc_model_has_the_familys_density(fit):
    model = fit.model.to_pymc()
    point = model.initial_point(0)
    assert np.isfinite(model.compile_logp(mode=INTERPRETED)(point))
    assert {"beta", "linear_predictor", "y"} <= set(model.named_vars)
    assert ("sigma" in model.named_vars) == (fit.ensemble.design.family != "bernoulli")


def test_an_update_and_real_time_paths_agree_with_a_fresh_fit(outcomes):
    options = {"draws": 500, "chains": 2, "random_seed": 1, "progressbar": False}

    def fitted(rows):
        model = tvp.Sarris("binomial ~ x", rows, family="binomial", trials="n")
        return model.fit(**options)

    fresh, updated = fitted(outcomes), fitted(outcomes[:120]).update(outcomes[120:])
    expected = fresh.coefficients()[-2:].reset_index()
    for table in (updated.coefficients(), fresh.coefficients(kind="realtime", start=122)):
        assert np.all(
            abs(table[-2:].reset_index()["mean"] - expected["mean"]) < 0.3 * expected["sd"]
        )


def test_the_same_seed_gives_the_same_draws_on_any_threads(outcomes):
    model = tvp.search_model("poisson ~ x", outcomes, family="poisson")
    assert_frame_equal(*(model.fit(**SHORT, cores=n).coefficients() for n in (1, 2)))


@pytest.mark.parametrize("family", ["poisson", "bernoulli"])
def test_no_answer_depends_on_a_regressors_origin_or_units(outcomes, family):
    plain, moved = (
        tvp.search(f"{family} ~ x", data, family=family, **SHORT | {"draws": 800})
        for data in (outcomes, outcomes.assign(x=2000 + 1e-2 * outcomes["x"]))
    )
    assert_allclose(moved.structures(), plain.structures(), atol=0.1)
    slopes = [x.coefficients()[1::2] for x in (plain, moved)]
    assert np.all(abs(slopes[1]["mean"] / 100 - slopes[0]["mean"]) < 0.3 * slopes[0]["sd"])
    assert "inf" not in str(moved)


def test_simulated_outcomes_have_the_familys_moments():
    data = pd.DataFrame({"y": np.arange(4000) % 3, "n": 10})
    for family, params, mean, variance in (
        ("poisson", {}, 4, 4), ("negativebinomial", {"alpha": 2}, 4, 12), ("binomial", {}, 8, 1.6),
    ):  # fmt: skip
        trials = "n" if family == "binomial" else None
        model = tvp.Sarris("y ~ 1", data, drift=STILL, family=family, trials=trials)
        y = model.simulate(params, start=[np.log(4)], random_seed=1)[0]["y"]
        assert_allclose([y.mean(), y.var()], [mean, variance], rtol=0.1)
    model = tvp.Sarris("y ~ 1", data, drift=STILL, family="poisson", errors=tvp.Errors(1))
    y = model.simulate({"sigma": 0.3, "error_ar": 0.8}, start=[12], random_seed=1)[0]["y"]
    assert_allclose([np.log(y).std(), np.log(y).autocorr()], [0.5, 0.8], rtol=0.08)


def test_seasons_are_found_missing_and_then_fitted():
    rng, months = np.random.default_rng(0), pd.period_range("2001-01", periods=120, freq="M")
    data = pd.DataFrame({"y": rng.poisson(4 * np.exp(0.6 * (months.month > 9)))}, months)
    without = tvp.search("y ~ 1", data, family="poisson", seasons=False, **SHORT)
    assert "Try: y ~ 1 + seasonal()" in str(without)
    fit = tvp.search("y ~ 1", data, family="poisson", **SHORT)
    assert "It multiplies by" in str(fit)
    ahead = fit.forecast(steps=12)["mean"]
    assert ahead[9:].mean() / ahead[:9].mean() == pytest.approx(np.exp(0.6), rel=0.2)


@pytest.mark.parametrize("lagged", ["", " + log(1 + lag(y))"])
def test_the_effect_of_a_law_is_in_whole_counts(outcomes, lagged):
    y = np.random.default_rng(0).poisson(400 * 0.5 ** outcomes["law"])
    data, lost = outcomes.assign(y=y), y[100:].sum() - 24 * 400
    fit = tvp.Sarris(f"y ~ law{lagged}", data, drift=STILL, family="poisson").fit(**SHORT)
    effect = fit.counterfactual({"law": 0})
    assert effect.total["effect"]["total"] == pytest.approx(lost, rel=0.05)
    # Each row keeps its luck.
    assert np.corrcoef(effect.table["counterfactual"], y[100:])[0, 1] > 0.9
    model = tvp.Sarris(f"y ~ 1{lagged}", data, drift=STILL, family="poisson")
    assert tvp.impact(model, 100, **SHORT).total["effect"]["total"] == pytest.approx(lost, rel=0.05)
    ahead = fit.forecast(data[["law"]][-3:].reset_index(drop=True))
    assert_allclose(ahead[["mean", "sd"]], [[200, 200**0.5]] * 3, rtol=0.15)


def test_an_outlier_keeps_its_size_in_a_counterfactual(outcomes):
    y = np.random.default_rng(0).poisson(100 * 0.9 ** outcomes["law"])
    y[110] = 400
    model = tvp.Sarris("y ~ law", outcomes.assign(y=y), drift=STILL, family="poisson")
    table = model.fit(**SHORT).counterfactual({"law": 0}).table.set_index("time")
    assert table["counterfactual"][110] == pytest.approx(400, rel=0.05)


def test_counts_that_stop_are_a_break_to_a_rate_of_nothing():
    y = np.random.default_rng(0).poisson(6 * (np.arange(80) < 50))
    fit = tvp.search("y ~ 1", pd.DataFrame({"y": y}), family="poisson", **SHORT)
    assert fit.breaks()["jumps"].idxmax() == 50
    assert fit.forecast(steps=1)["upper"].item() == 0


def test_the_scale_of_the_drift_does_not_depend_on_the_trials(outcomes):
    model = tvp.Sarris("binomial ~ x", outcomes, family="binomial", trials="n").to_pymc()
    ratio, sd = pm.draw([model["drift_ratio"], model["drift_sd"]], random_seed=1, mode=INTERPRETED)
    squares = np.array([1, np.var(outcomes["x"])])
    assert_allclose(ratio, sd * np.sqrt(len(outcomes) / 6 * squares))


def test_a_normal_search_of_counts_names_the_family(outcomes):
    with pytest.warns(UserWarning):
        verdicts = [
            str(tvp.search(f"{x} ~ x", outcomes, **SHORT)) for x in ("poisson", "bernoulli")
        ]
    assert "family='poisson'" in verdicts[0] and "family='bernoulli'" in verdicts[1]


@pytest.mark.parametrize(
    ("family", "change", "message"),
    [
        ("poisson", {"y": -1}, "y is negative at 7"),
        ("negativebinomial", {"y": 1.5}, "y is not a whole number at 7"),
        ("poisson", {"y": 1e12}, "y is over 1e.10"),
        ("bernoulli", {"y": 2}, "y is neither 0 nor 1 at 7"),
        ("binomial", {"y": 3, "n": 2}, "y is above its trials, 'n', at 7"),
        ("binomial", {"y": 1, "n": 0}, "y is above its trials, 'n', at 7"),
        ("binomial", {"n": 2.5}, "number of trials 'n' is not whole at 7"),
        ("binomial", {"n": -2}, "number of trials 'n' is negative at 7"),
    ],
)
def test_an_impossible_row_is_named(outcomes, family, change, message):
    data = outcomes.assign(y=outcomes["bernoulli"]).astype(float)
    data.loc[7, list(change)] = list(change.values())
    with pytest.raises(ValueError, match=message):
        tvp.Sarris("y ~ x", data, family=family, trials="n" if family == "binomial" else None)


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("I(0 * n) ~ x + offset(x)", {"family": "poisson"}, "is 0 in every row"),
        ("I(n + 0) ~ x", {"family": "binomial", "trials": "n"}, "Every trial"),
        ("I(poisson * (1 - law)) ~ x + law", {"family": "poisson"}, "law can single out rows"),
        ("I(poisson * law) ~ x + law", {"family": "poisson"}, r"law can.*priors\['start'\]"),
        ("poisson ~ x", {"family": "Poison"}, "Did you mean 'poisson'"),
        ("binomial ~ x", {"family": "binomial"}, "needs trials"),
        ("poisson ~ x", {"family": "poisson", "trials": "n"}, r"offset\(log\(n\)\)"),
        ("poisson ~ x", {"family": "poisson", "weights": "n"}, "weights are for a normal"),
        ("poisson ~ x", {"family": "poisson", "start": "diffuse"}, "for a normal response"),
    ],
)
def test_a_model_without_an_answer_is_refused(outcomes, formula, options, message):
    with pytest.raises(ValueError, match=message):
        tvp.Sarris(formula, outcomes, **options)


def test_a_prior_bounds_a_dummy_that_marks_only_zeros(outcomes):
    priors = {"start": tvp.Prior("Normal", mu=0, sigma=3)}
    model = tvp.Sarris(
        "I(poisson * (1 - law)) ~ law", outcomes, drift=STILL, family="poisson", priors=priors
    )
    assert -9 < model.fit(**SHORT).coefficients()["mean"][1] < -4


def test_what_cannot_apply_says_what_to_use(outcomes):
    formula = "poisson ~ x + log(1 + lag(poisson))"
    model = tvp.Sarris(formula, outcomes, family="poisson", pivot="mean")
    fit, params = model.fit(**SHORT), {"drift_sd": 0.1}
    for call, message in {
        model.fit_ml: r"For counts.*Use fit\(\)",
        (lambda: model.log_likelihood(params)): "For counts",
        model.log_evidence: "For counts",
        (lambda: tvp.compare({"a": model, "b": model})): "For counts",
        (lambda: model.fit(method="nuts")): "Use method='gibbs'",
        (lambda: fit.coefficients(kind="filtered")): "Use kind='realtime'",
        (lambda: fit.long_run("x")): r"Use counterfactual\(\)",
        fit.volatility: "this model has none",
    }.items():
        with pytest.raises(ValueError, match=message):
            call()


def test_the_command_line(outcomes, tmp_path, capsys):
    outcomes[:60].to_csv(path := tmp_path / "data.csv", index=False)
    outcomes[60:62].to_csv(tmp_path / "next.csv", index=False)
    given = [str(path), "binomial ~ x", "--family", "binomial", "--trials", "N", "--seed", "1"]
    assert main(["search", *given, "--out", str(tmp_path / "out")]) == 0
    assert main(["forecast", str(tmp_path / "out"), str(tmp_path / "next.csv")]) == 0
    assert main(["fit", *given, "--model", "constant"]) == 0
    assert main(["impact", *given, "--start", "55", "--model", "constant"]) == 0
    assert "binomial ~ x, binomial out of n" in capsys.readouterr().out
    assert main(["fit", *given, "--model", "adaptive"]) == 1
    assert "is for a normal response" in capsys.readouterr().err
