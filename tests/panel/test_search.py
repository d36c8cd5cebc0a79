"""What a user does with the search of a panel, and what is refused."""

from concurrent.futures import ThreadPoolExecutor

import arviz as az
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose

import tvpbayes as tvp
from benchmarks.panels.study import simulate
from tvpbayes.cli import main
from tvpbayes.data.design import build_design
from tvpbayes.ops.base import INTERPRETED
from tvpbayes.results import residuals

pytestmark = pytest.mark.filterwarnings("ignore:The fit may not have converged")
COLUMNS = {"unit": "unit", "time": "time"}
SHORT = {"draws": 100, "chains": 2, "tune": 100, "random_seed": 1, "progressbar": False}
WITHIN = {**COLUMNS, "effects": "fixed", "varying": [], "common_drift": False}


@pytest.fixture(scope="module")
def data():
    table = simulate("common", "normal", 0, 8, 16)[0].drop([0, 1, 2, 20, 47])
    z = np.cos(table.index)
    return table.assign(z=z, y=table["y"] + table["x"] * (table["unit"] - 3) / 2 + z)


@pytest.fixture(scope="module")
def fit(data):
    return tvp.search("y ~ x + z", data.query("time < 14"), **COLUMNS, constant="z", **SHORT)


def test_the_verdict_and_its_table(fit):
    table = fit.structures()
    assert list(table) == ["common", "differs", "drifts", "both"]
    assert_allclose(table.loc["z"], [1, 0, 0, 0])
    assert table.loc["x", ["differs", "both"]].sum() > 0.95
    assert "x probably differs by unit (probability" in str(fit)  # so short a run is not sure
    assert "z is taken to be common to all units and dates" in str(fit)
    assert "a_n ~ flat start" in str(fit.model)


def test_tables_and_plots(fit, data):
    fitted = fit.fitted().merge(data, on=["unit", "time"])
    assert 0.5 < (fitted["y"] - fitted["mean"]).std() < 1.2
    assert fit.population()[["mean", "sd"]].notna().all(axis=None)
    assert 0.7 < fit.residuals()["residual"].std() < 1.3
    assert len(fit.volatility()) == 14
    assert len(fit.plot().axes) == 6
    assert fit.plot(kind="filtered").axes
    assert fit.plot_forecast(data.query("time >= 14")).axes
    assert fit.idata["log_likelihood"]["y"].notnull().all()
    assert len(az.summary(fit.idata, var_names=fit.parameters)) == len(fit._parameter_table())
    for method in (fit.breaks, fit.regimes, fit.sensitivity, fit.checks):
        with pytest.raises(ValueError, match="one series"):
            method()
    with pytest.raises(ValueError, match="use backtest"):
        fit.leave_future_out(10)


@pytest.mark.parametrize("paths", [True, False])
def test_a_saved_fit_gives_the_same_answers(fit, data, tmp_path, paths):
    fit.save(tmp_path / "fit.nc", paths=paths)
    loaded, future = tvp.load(tmp_path / "fit.nc"), data.query("time >= 14")
    assert str(loaded) == str(fit)
    pd.testing.assert_frame_equal(loaded.coefficients(), fit.coefficients())
    pd.testing.assert_frame_equal(loaded.forecast(future), fit.forecast(future))


def test_forecasts_agree_with_their_draws_and_refuse_an_unseen_unit(fit, data):
    future = data.query("time == 14")
    table, drawn = fit.forecast(future), fit.sample_forecast(future).mean(["chain", "draw"])
    assert np.abs((table["mean"] - drawn.to_numpy().ravel()) / table["sd"]).max() < 0.3
    assert fit.forecast(future, aggregate=True)["mean"][0] == pytest.approx(table["mean"].sum())
    with pytest.raises(ValueError, match="No row of 99 was fitted"):
        fit.forecast(future.replace({"unit": {3: 99}}))
    with pytest.raises(ValueError, match="no population"):
        fit.forecast(future, method="population")


def test_a_new_unit_without_fixed_effects_has_stationary_errors(data):
    model = tvp.Rosenberg(
        "y ~ 1", data, **COLUMNS, varying=[], common_drift=False, errors=tvp.Errors(2)
    )
    fit = model.fit_ml(fixed={"sigma": 1, "error_ar": [0.5, 0.3]})
    future = pd.DataFrame({"unit": 99, "time": [16, 17, 18]})
    expected = 0.7 / (1.3 * (0.7**2 - 0.5**2)) + fit.population()["sd"][0] ** 2
    assert_allclose(fit.forecast(future)["sd"] ** 2, expected)
    assert_allclose(fit.sample_forecast(future).var(["chain", "draw"]), [[expected] * 3], rtol=0.1)


def test_update_takes_a_new_unit(fit, data):
    rows = data.query("time >= 14").replace({"unit": {3: 99}})
    assert 99 in fit.update(rows).coefficients()["unit"].to_numpy()


def test_a_backtest_equals_dummies_and_skips_a_unit_until_it_has_a_row(data):
    data = data.query("unit != 5 or time >= 14").assign(w=lambda x: 1 + x["z"] ** 2)
    models = {"within": tvp.Rosenberg("y ~ x + offset(z)", data, **WITHIN, weights="w")}
    with (
        ThreadPoolExecutor(1) as pool,
        pytest.warns(UserWarning, match="5 has no fixed effect yet"),
    ):
        result = tvp.backtest(models, 14, executor=pool, progressbar=False)
    last, past = result.forecasts.query("time == 15"), data.query("time < 15")
    expected = smf.wls("I(y - z) ~ C(unit) + x", past, weights=past["w"]).fit()
    rows = data.query("time == 15")
    assert_allclose(last["mean"], expected.predict(rows) + rows["z"])
    assert 5 not in result.forecasts.query("time == 14")["unit"].to_numpy()


@pytest.mark.slow
def test_a_lagged_response_is_fed_back(data):
    model = tvp.search_model("y ~ lag(y) + offset(z)", data.query("time > 8"), **COLUMNS)
    with ThreadPoolExecutor(1) as pool, pytest.warns(UserWarning, match="not have converged"):
        result = tvp.backtest(model, 14, horizons=2, executor=pool, **SHORT | {"draws": 30})
    assert not result.failures
    z = (result.forecasts["y"] - result.forecasts["mean"]) / result.forecasts["sd"]
    assert 0.4 < z.std() < 1.8
    assert set(result.forecasts["horizon"]) == {1, 2}


@pytest.mark.slow
def test_simulations_have_the_stated_effects_and_errors():
    data = simulate("common", "normal", 0, 300, 6)[0]
    model = tvp.Rosenberg("y ~ x", data, **WITHIN, errors=tvp.Errors(1))
    start = {"x": 2} | {f"Intercept[{n}]": n for n in range(300)}
    drawn, paths = model.simulate({"sigma": 1, "error_ar": 0.8}, start=start, random_seed=1)
    assert_allclose(paths, np.column_stack([data["unit"], np.full(len(data), 2)]), atol=1e-10)
    held = pm.do(model.to_pymc(start=start, sigma=1.0), {"error_ar_pacf": np.array([0.8])})
    prior = pm.draw(held["y"], random_seed=1, mode=INTERPRETED)
    for y in (drawn["y"], prior):
        errors = np.reshape(y - data["unit"] - 2 * data["x"], (300, 6))
        assert_allclose(np.cov(errors.T)[0, :3], np.array([1, 0.8, 0.64]) / 0.36, rtol=0.25)


def test_a_search_simulates(fit):
    params = {name: fit.idata["posterior"][name][0, 0].to_numpy() for name in fit.parameters}
    drawn, paths = fit.model.simulate(params, random_seed=1)
    assert drawn["y"].notna().all()
    assert np.ptp(paths["z"]) == 0


def test_140_firms_need_no_dummies():
    data = simulate("common", "normal", 0, 140, 5)[0]
    with pytest.raises(ValueError, match=r"search\(unit=...\)"):
        tvp.Rosenberg("y ~ x + C(unit)", data, **COLUMNS)
    slope = tvp.Rosenberg("y ~ x", data, **WITHIN).fit_ml().population()["mean"][1]
    assert slope == pytest.approx(smf.ols("y ~ x + C(unit)", data).fit().params["x"])


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ x + size", {}, "absorb size: it never changes within a 'unit'"),
        ("y ~ age + time", {}, "Once the fixed effects are taken out.* age and time are collinear"),
        ("size ~ x", {}, "size never changes within"),
        ("y ~ 0 + x", {}, "own intercepts"),
        ("y ~ x", {"varying": ["Intercept"]}, "cannot be varying"),
        ("y ~ x", {"effects": "random"}, "effects must be None or 'fixed'"),
        ("y ~ x", {"noise": "unit", "choose": True}, "noise='pooled'"),
        ("y ~ x", {"correlated": True, "choose": True}, "cannot go with correlated"),
    ],
)
def test_what_fixed_effects_cannot_take(data, formula, options, message):
    data = data.assign(size=0.1 * data["unit"] ** 2 + 1e6, age=data["time"] + data["unit"] ** 2)
    with pytest.raises(ValueError, match=message):
        tvp.Rosenberg(formula, data, **COLUMNS, **{"effects": "fixed"} | options)


def test_what_a_search_of_a_panel_cannot_take(data):
    with pytest.raises(ValueError, match="drift is for one series"):
        tvp.search("y ~ x", data, **COLUMNS, drift=tvp.RandomWalk())
    with pytest.raises(ValueError, match="cannot go with unit"):
        tvp.search("y ~ x", data, **COLUMNS, family="poisson")
    model = tvp.Rosenberg("y ~ x", data, **WITHIN)
    with pytest.raises(ValueError, match="use the marginal"):
        model.fit_ml(kind="profile")
    with pytest.raises(ValueError, match="takes no fixed effects"):
        model.fit_ml(engine="kalman")
    with pytest.raises(ValueError, match="no formula"):
        tvp.search_model("y ~ x", data, **COLUMNS).fit_ml()


def test_a_unit_without_rows_and_one_that_never_moves(data):
    with pytest.warns(UserWarning, match="No row of 4 is observed"):
        fit = tvp.search(
            "y ~ x", data.assign(y=data["y"].mask(data["unit"] == 4)), **COLUMNS, **SHORT
        )
    lost = fit.coefficients()[lambda x: x["mean"].isna()]
    assert lost[["unit", "coefficient"]].drop_duplicates().to_numpy().tolist() == [[4, "Intercept"]]
    assert "nan" not in str(fit)
    with pytest.warns(UserWarning, match="y is 0 in 16 of .* a scale for each unit"):
        fit = tvp.search(
            "y ~ x", data.assign(y=data["y"] * (data["unit"] != 4)), **COLUMNS, **SHORT
        )
    assert fit.coefficients()["mean"].notna().all()


@pytest.mark.parametrize(
    ("truth", "noise", "fault"),
    [
        ("common", "normal", None),
        ("differs", "normal", None),
        ("common", "autocorrelated", "autocorrelated"),
        ("common", "heavy tails", "heavy-tailed"),
        ("common", "unit sizes", "unequal across units"),
        ("common", "crisis", "heteroskedastic"),
    ],
)
def test_the_residuals_tests_have_their_size_and_power(truth, noise, fault):
    samples = (simulate(truth, noise, index)[0] for index in range(20))
    found = [residuals.faults(build_design("y ~ x", x, **COLUMNS)) for x in samples]
    assert sum(fault in x if fault else not x for x in found) >= 18


@pytest.mark.slow
def test_the_command(data, tmp_path, capsys):
    data.query("time < 8 and unit < 5").to_csv(path := tmp_path / "panel.csv", index=False)
    arguments = ["search", str(path), "y ~ x", "--unit", "unit", "--time", "time", "--seed", "1"]
    assert (
        main(
            [
                *arguments,
                "--no-volatility",
                "--ar",
                "0",
                "--out",
                str(tmp_path / "out"),
                "--compact",
            ]
        )
        == 0
    )
    assert "common  differs" in capsys.readouterr().out
    assert {"population.csv", "verdict.txt", "coefficients.png"} < {
        x.name for x in (tmp_path / "out").iterdir()
    }
