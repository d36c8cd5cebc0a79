"""The page of plain PyMC, Primiceri's model, and the study of coverage."""

import runpy
from pathlib import Path

import numpy as np
import pytest

import tvpbayes as tvp
from benchmarks.calibration import ranks
from benchmarks.calibration import var as calibration
from benchmarks.var import study
from tests.var.dense import SHORT, cube, unconverged
from tvpbayes.ops.base import INTERPRETED

pytestmark = pytest.mark.slow


def test_the_page_has_the_same_likelihood_and_priors():
    page = runpy.run_path(Path(__file__).parents[2] / "models" / "primiceri_2005.py")
    options = {"lags": 1, "drift": tvp.RandomWalk(), "errors": tvp.Errors(volatility=True)}
    equations = tvp.VAR(page["NAMES"], page["data"], **options).equations
    rng, ours, expected = np.random.default_rng(0), {}, 0.0
    for name, equation in equations.items():
        model = equation.to_pymc()
        point = {k: rng.normal(size=x.shape) for k, x in model.initial_point().items()}
        # The package also has an h for the first period, which has no row. The page's h starts
        # from that of the second, so both get the same h and the same density of its shocks.
        phi, (first, second, *rest) = (
            1 / (1 + np.exp(-point["vol_persistence_logodds__"])),
            point["vol_shock"],
        )
        merged = phi * first + np.sqrt(1 - phi**2) * second
        expected += model.compile_logp(mode=INTERPRETED)(point)
        expected += (first**2 + second**2 - merged**2 + np.log(2 * np.pi)) / 2
        point["vol_shock"] = np.r_[merged, rest]
        for value in model.value_vars:
            base = model.values_to_rvs[value].name
            ours[value.name.replace(base, f"{base}_{name}")] = point[value.name]
    assert page["model"].compile_logp(mode=INTERPRETED)(ours) == pytest.approx(expected, rel=1e-9)


# From separate fits of each equation, with drift_ratio ~ HalfCauchy(0.25).
WITH_DRIFT = [[-0.02, -0.10, -0.11, -0.05], [0.13, 0.16, 0.08, -0.01]]


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ({"drift": tvp.Constant()}, [[-0.01, -0.10, -0.20, -0.29], [0.09, 0.22, 0.23, 0.12]]),
        ({}, WITH_DRIFT),
        ({"priors": {"drift_ratio": tvp.Prior("HalfCauchy", beta=0.25)}}, WITH_DRIFT),
    ],
)
def test_primiceris_responses(reference_data, options, expected):
    data, errors = reference_data("usmacro_update.csv")[:195], tvp.Errors(volatility=True)
    model = tvp.VAR(["inf", "une", "tbi"], data, time="quarter", errors=errors, spans={}, **options)
    with unconverged():
        fit = model.fit(1500, chains=2, tune=300, thin=1, random_seed=1, progressbar=False)
    found = cube(fit.impulse_responses("1981Q3"), "median", "shock", "response", "horizon")
    np.testing.assert_allclose(found[2, :2][:, [4, 8, 12, 20]], expected, atol=0.05)


def test_bands_hold_the_truth_and_constant_equations_are_not_sure_of_drift():
    still, moving = ([study.measure(x, i) for i in range(30)] for x in ("normal", "all walk"))
    for found in (still, moving):
        assert 0.8 <= np.mean([x["covered"] for x in found]) <= 0.95
    assert np.mean(np.array([x["likeliest"] for x in still]) > 0.95) <= 0.05


def test_a_crash_that_is_undone_does_not_pass_for_a_walking_level():
    # Several probabilities lie between 0.85 and 0.95, and the study's short chains can be 0.1 out.
    found = [study.measure("pandemic", i, thin=8) for i in range(30)]
    assert 0.8 <= np.mean([x["covered"] for x in found]) <= 0.95
    assert np.mean(np.array([x["likeliest"] for x in found]) > 0.95) <= 0.05


@pytest.mark.parametrize(("cell", "sets"), [("autocorrelated", 60), ("overlapping", 20)])
def test_bands_hold_under_errors_with_a_memory(cell, sets):
    found = [study.measure(cell, i) for i in range(sets)]
    assert 0.8 <= np.mean([x["covered"] for x in found]) <= 0.95
    assert np.mean(np.array([x["likeliest"] for x in found]) > 0.95) <= 0.05


def test_the_var_is_calibrated():
    found, covered, claims = calibration.calibrate(100)
    assert found.apply(ranks.uniformity).min() > 0.01 / found.shape[1]
    assert np.all(abs(covered.mean() - 0.9) < 3 * np.sqrt(0.09 / len(covered)))
    # An equation's coefficients share their chance of moving, so a few claims may be one event.
    table = ranks.binned(claims, [0.2, 0.4, 0.6, 0.8]).query("count >= 20")
    assert len(table) == 3
    assert np.all(abs(table["true"] - table["claimed"]) < 3 * table["error"])


def test_a_long_forecast_from_a_recession_stays_sensible():
    data = tvp.datasets.load("us_macro")[1:]
    with unconverged():
        fit = tvp.VAR(["infl", "unemp", "tbilrate"], data, time="quarter").fit(**SHORT)
    assert fit.impulse_responses().attrs["explosive"]["2009Q3"] > 0.2
    assert fit.forecast(60).query("variable == 'unemp'")["upper"].max() < 25
