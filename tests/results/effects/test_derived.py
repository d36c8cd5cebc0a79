import re

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import tvpbayes as tvp
from tvpbayes.data.timeline import spans
from tvpbayes.results import groups
from tvpbayes.results.effects import derived, lags
from tvpbayes.results.effects.arithmetic import compile_arithmetic
from tvpbayes.series.findings.paths import Paths
from tvpbayes.series.findings.verdict.long_run import about_long_run

BAND = ["median", "lower", "upper"]
RATIO = "x / (1 - lag(y))"
pytestmark = pytest.mark.filterwarnings("ignore:A lag of the response", "ignore:The mean of lag")


def test_with_constant_coefficients_a_sum_is_the_t_test(rows):
    model = tvp.Sarris("y ~ x + z + law", rows, time="t", drift=tvp.Constant())
    found = model.fit(5000, random_seed=1).derive("x + 2 * z", above=1.5, prob=0.8)
    ols = smf.ols("y ~ x + z + law", rows).fit()
    test = ols.t_test("x + 2 * z")
    truth = stats.t(ols.df_resid, test.effect[0], test.sd[0, 0])
    assert list(found) == ["time", *BAND, "probability"] and found["time"].equals(rows["t"])
    assert_allclose(truth.cdf(found[BAND]), [[0.5, 0.1, 0.9]] * 60, atol=0.012)
    assert_allclose(found["probability"], truth.sf(1.5), atol=0.012)


def test_with_constant_coefficients_the_long_run_is_that_of_least_squares(
    rows, constant, assert_like
):
    fit = constant("y ~ lag(y) + lag(y, 2) + x + lag(x) + law")
    ols = smf.ols("y ~ y.shift(1) + y.shift(2) + x + x.shift(1) + law", rows).fit()
    b = np.random.default_rng(0).multivariate_normal(ols.params, ols.cov_params(), 40_000).T
    assert_like(fit.long_run("x")[BAND].iloc[-1], (b[3] + b[4]) / (1 - b[1] - b[2]))
    found = fit.change("x / (1 - lag(y))", (1, 7), (20, 60)).iloc[0]
    assert found[["change", "lower", "upper", "probability"]].tolist() == [0, 0, 0, 0]


def test_with_drift_each_equals_dense_algebra(drifting, dense_paths, assert_like):
    _, lag, x = np.moveaxis(dense_paths, -1, 0)
    ratio = x / (1 - lag)
    found = drifting.derive(RATIO, above=3)
    assert_like(found[BAND], ratio)
    assert_allclose(found["probability"], np.mean(ratio > 3, axis=0), atol=0.035)
    assert_like(drifting.long_run("x")[BAND], ratio)
    change = drifting.change(RATIO, (5, 20), 55).iloc[0]
    steps = ratio[:, 54] - ratio[:, 4:20].mean(axis=1)
    assert_like([np.median(steps), change["lower"], change["upper"]], steps)
    assert change["probability"] == pytest.approx(np.mean(steps > 0), abs=0.02)
    means = np.mean([ratio[:, 4:20].mean(axis=1), ratio[:, 54]], axis=1)
    assert_allclose(change[["before", "after"]], means, rtol=0.02)
    assert change["change"] == pytest.approx(change["after"] - change["before"])


@pytest.mark.parametrize(
    ("formula", "name", "expression"),
    [
        ("y ~ x + lag(x, 3)", "x", "x + lag(x,3)"),
        ("y ~ lag(y) + lag(x)", "x", "lag(x) / (1 - lag(y))"),
        ("y ~ lag(y) + x + lag(x)", "lag(x)", "(x + lag(x)) / (1 - lag(y))"),
        ("y ~ lag(y) + x + diff(x)", "x", RATIO),
        ("y ~ lag(y)", "Intercept", "Intercept / (1 - lag(y))"),
        ("y ~ x + offset(0.3 * lag(y)) + offset(-lag(x) / 2)", "x", "(x - 0.5) / 0.7"),
        ("y ~ center(lag(y)) + x", "x", "x / (1 - center(lag(y)))"),
        ("log(y) ~ np.log(lag(y)) + x", "x", "x / (1 - np.log(lag(y)))"),
        (
            "y ~ lag(exp(x)) + exp(lag(x, 2))",
            "exp(x)",
            "lag(exp(x)) + exp(lag(x, 2))",
        ),
        ("diff(y) ~ lag(diff(y)) + diff(x)", "diff(x)", "diff(x) / (1 - lag(diff(y)))"),
        ("diff(y) ~ lag(y) + lag(x) + diff(x)", "x", "-lag(x) / lag(y)"),
        ("diff(y) ~ lag(y - x / 2) + diff(x)", "x", "0.5 + 0 * diff(x)"),
        ("y - z ~ lag(y - z) + x", "x", "x / (1 - lag(y - z))"),
        ("y ~ kind + lag(kind)", "kind[T.b]", "kind[T.b] + lag(kind)[T.b]"),
        ("y ~ x:z + lag(z):lag(x)", "x:z", "x:z + lag(z):lag(x)"),
    ],
)
def test_the_long_run_finds_every_lag(rows, constant, formula, name, expression):
    fit = constant(formula, rows.assign(y=10 + np.random.default_rng(1).normal(size=60)))
    found = fit.long_run(name)
    assert (found["stable"] == 1).all()
    assert_allclose(found[BAND], fit.derive(expression)[BAND], rtol=1e-9)


def test_scaled_lags_count_in_their_own_units(rows, constant):
    scaled = constant("y ~ scale(lag(y)) + scale(x)").long_run("x")
    plain = constant("y ~ lag(y) + x").long_run("x")
    assert_allclose(scaled[BAND], plain[BAND], rtol=0.03)


def test_stability_is_that_of_the_roots():
    ar, at = np.random.default_rng(0).normal(0, 0.7, (500, 3)), np.array([1, 2, 4])
    roots = [np.roots([1, -a, -b, 0, -c]) for a, b, c in ar]
    expected = np.abs(roots).max(axis=1) < 1
    assert 0.1 < expected.mean() < 0.9
    assert np.array_equal(lags.is_stable(ar, at), expected)


def test_unstable_draws_are_counted_and_left_out(rows, constant):
    walk = rows.assign(y=(rows["z"] + 0.3 * rows["x"] + 1).cumsum())
    fit = tvp.Sarris("y ~ lag(y) + x", walk, time="t", drift=tvp.Constant()).fit(random_seed=1)
    _, lag, x = fit.idata["posterior"]["beta"].to_numpy()[:, :, -1].reshape(-1, 3).T
    found, kept = fit.long_run("x", above=50).iloc[-1], (x / (1 - lag))[abs(lag) < 1]
    assert 0.05 < found["stable"] == len(kept) / len(x) < 0.95
    assert_allclose(found[BAND], np.quantile(kept, [0.5, 0.05, 0.95]))
    assert found["probability"] == np.mean(kept > 50)
    never = constant("y ~ x + offset(lag(y))", walk)
    assert never.long_run("x")[BAND].isna().all(axis=None)


def test_terms_that_are_not_linear_are_named(constant):
    with pytest.warns(UserWarning, match=r"leaves out its part in I\(x \*\* 2\)"):
        constant("y ~ lag(y) + x + I(x**2)").long_run("x")
    fit = constant("y ~ lag(y) + lag(y):law + x")
    with pytest.raises(ValueError, match=r"lag\(y\):law is not a sum of earlier values"):
        fit.long_run("x")


def sentences(formula, data, drift=None):
    own = tvp.Sarris(formula, data, time="t", drift=drift or {}).fit(150, random_seed=1).ensemble
    return list(about_long_run(own, Paths.of(own)))


def test_the_verdict_gives_each_long_run_effect(rows):
    x, law = sentences("y ~ lag(y) + x + lag(x) + law + kind + z + I(z**2)", rows)[:2]
    b = smf.ols("y ~ y.shift(1) + x + x.shift(1) + law + kind + z + I(z**2)", rows).fit().params
    found = re.fullmatch(r"The long-run effect of law is (\S+) \(90% interval \S+ to \S+\)\.", law)
    assert float(found[1]) == pytest.approx(b["law"] / (1 - b["y.shift(1)"]), abs=0.1)
    assert x.startswith("The long-run effect of x is ")
    steep, walk = rows.assign(y=rows["y"] + rows["x"] * rows["t"] / 10), {"x": tvp.RandomWalk()}
    (line,) = sentences("y ~ lag(y) + x", steep, walk)
    assert "of x goes from" in line and line.endswith("at time 60.")
    assert "on the level" in sentences("diff(y) ~ lag(y) + x + law", rows)[0]
    assert "not stable" in sentences("y ~ x + offset(lag(y))", rows)[0]
    for formula in ("y ~ x + lag(x)", "y ~ lag(y) + seasonal(4) + trend()", "y ~ lag(y):z + x"):
        assert sentences(formula, rows) == []


NAMES = ["x", "log(x)", "x:z", "C(q)[T.2]", "real gdp", "x - e", "e", "lag(`é b`)", "I(k == 'a')"]


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("log(x) + x", 5),
        ("np.log(x) + log(e)", np.log(16)),
        ("x:z / C(q)[T.2]", 4 / 5),
        ("`real gdp` + real gdp", 12),
        ("x - e", -6),
        ("`x - e` * 1e-1", 0.7),
        ('lag( `e\u0301 b` ) ** 2 - I(k=="a")', 71),
        (" np.maximum(x,\n e) > 7", 1),
    ],
)
def test_coefficients_are_named_as_in_the_formula(text, value):
    beta = np.tile(np.arange(2.0, 11), (2, 3, 1))
    assert_allclose(compile_arithmetic(text, NAMES)(beta), np.full((2, 3), value))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x / (1 - lag(yy))", r"no coefficient 'lag\(yy\)'. Did you mean 'lag\(y\)'"),
        ("intercept", "Did you mean 'Intercept'"),
        ("lag(x)", r"no coefficient 'lag\(x\)'"),
        ("`xx`", "Did you mean 'x'"),
        ("x.mean()", "no coefficient"),
        ("np.cumsum(x)", "must be arithmetic"),
        ("x ^ 2", r"\*\*"),
        ("open('file')", "no coefficient"),
        ("1 + 2", "must be arithmetic on coefficients"),
        ("x +", "Cannot read"),
        ("x / 0", "not a finite number in any draw"),
    ],
)
def test_mistakes_in_an_expression(drifting, text, message):
    with pytest.raises(ValueError, match=message):
        drifting.derive(text)


def test_other_mistakes(drifting):
    with pytest.warns(UserWarning, match="not a finite number in up to"):
        assert drifting.derive("log(x - 1.5)")["median"].iloc[-1] < 1
    for call, message in [
        (lambda: drifting.long_run("X"), "no regressor 'X'. Did you mean 'x'"),
        (lambda: drifting.long_run("lag(y)"), "made of the response"),
        (lambda: drifting.derive("x", above="1"), "above must be a number"),
        (lambda: drifting.derive("x", prob=90), "prob must be"),
        (lambda: drifting.change("x", 0, 5), "before must be a time from 1 to 60"),
        (lambda: drifting.change("x", 1, (9, 5)), "after holds no period"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


@pytest.mark.parametrize(
    ("time", "when", "expected"),
    [
        (pd.period_range("2000Q1", periods=12, freq="Q"), (2000, "2001"), (0, 8)),
        (pd.period_range("2000Q1", periods=12, freq="Q"), "2001Q2", (5, 6)),
        (pd.period_range("2000Q1", periods=12, freq="Q-MAR"), "2001Q2", (5, 6)),
        (pd.date_range("2000", periods=12, freq="ME"), ("2000-02", "2000-05-15"), (1, 5)),
        (pd.date_range("2000", periods=99, freq="h", tz="Asia/Tokyo"), "2000-01-02", (24, 48)),
        (pd.Index([1990, 1995, 2000, 2005]), (1991, 2004), (1, 3)),
    ],
)
def test_a_year_or_a_month_covers_all_of_itself(time, when, expected):
    assert spans.span(time, when, "before") == slice(*expected)


@pytest.mark.filterwarnings("ignore:The draws of beta")
def test_fits_without_paths_give_the_same_answers(rows, tmp_path, monkeypatch):
    def answers(fit):
        effect = fit.counterfactual({"x": 0})
        return fit.derive(RATIO), fit.long_run("x"), fit.change("x", 5, 55), effect.table

    fit = tvp.CooleyPrescott("y ~ lag(y) + x", rows, time="t").fit(100, random_seed=1)
    expected = answers(fit)
    fit.save(tmp_path / "fit.nc", paths=False)
    monkeypatch.setattr(groups, "MAX_BYTES", 1000)
    monkeypatch.setattr(derived, "_NUMBERS_HELD", 400 * 25)  # three passes over the dates
    loaded = tvp.load(tmp_path / "fit.nc")
    assert loaded.ensemble.paths() is None
    for ours, theirs in zip(answers(loaded), expected, strict=True):
        assert_frame_equal(ours, theirs)


@pytest.mark.filterwarnings("ignore:The fit may not have converged")
def test_a_change_is_a_mean_beside_the_spike_at_zero(nile):
    drift = tvp.OneOf(tvp.Constant(), tvp.Break(at=1950), prior=[9, 1])
    model = tvp.Sarris("volume ~ 1", nile[30:], time="year", drift=drift)
    fit = model.fit(500, chains=2, random_seed=1, progressbar=False)
    paths = fit.ensemble.path_draws()[..., 0]
    steps = paths[:, -1] - paths[:, 0]
    row = fit.change("Intercept", 1901, 1970).iloc[0]
    assert row["probability_none"] == pytest.approx(fit.structures()["constant"].item(), abs=0.03)
    assert row["probability_none"] > 0.5
    assert row["change"] == pytest.approx(steps.mean())
    assert row["after"] - row["before"] == pytest.approx(row["change"])
    assert row["probability"] == pytest.approx(np.mean(steps > 1e-6), abs=1e-3)
    assert row.filter(like="probability").sum() == pytest.approx(1)


@pytest.mark.parametrize("effects", [None, "fixed"])
def test_a_panel_gives_its_population(grunfeld, effects):
    options = {"unit": "firm", "time": "year", "effects": effects}
    model = tvp.Rosenberg("log(invest) ~ log(value)", grunfeld, **options)
    fit = model.fit_ml()
    population = fit.population().set_index(["coefficient", "time"])
    for name in ("Intercept", "log(value)"):
        rows = population.loc[name]
        table = fit.derive(name).set_index("time")
        assert ((table["median"] - rows["mean"]).abs() < 0.2 * rows["sd"]).all()
        assert_allclose(table["upper"] - table["lower"], rows["upper"] - rows["lower"], rtol=0.15)
    assert_allclose(fit.long_run("log(value)")["median"], table["median"])
    row = fit.change("log(value)", 1935, 1954).iloc[0]
    assert row["change"] == pytest.approx(rows["mean"][1954] - rows["mean"][1935], abs=0.02)
