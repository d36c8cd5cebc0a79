import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import tvpbayes as tvp
from tests.examples import OKUN, drifting_frame
from tvpbayes.inference import importance, sampling

QUIET = {"random_seed": 1, "progressbar": False}
OWN_PRIOR = {"sigma": tvp.Prior("HalfNormal", sigma=1)}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"drift": {"Intercept": tvp.ARIMA(1, 0, 0)}},
        {"drift": {"Intercept": tvp.RandomWalk()}, "priors": OWN_PRIOR},
        {"drift": tvp.Constant()},
    ],
)
def test_draws_match_quadrature(macro, options):
    model = tvp.Sarris(OKUN, macro, **options)
    fit = model.fit(method="importance", **QUIET)
    ours, exact = fit.summary(), model.fit(10_000, method="exact", **QUIET).summary()
    assert fit.method == "importance"
    assert np.all(abs(ours["mean"] - exact["mean"]) < 4 * exact["sd"] / np.sqrt(ours["ess_bulk"]))
    for column in ("sd", "lower", "upper"):
        assert np.all(abs(ours[column] - exact[column]) < 0.2 * exact["sd"])


@pytest.mark.slow
def test_the_ess_gives_the_true_error_of_a_mean():
    frame, formula, _ = drifting_frame(0, periods=60)
    model = tvp.Sarris(formula, frame)
    truth = model.fit(50_000, method="exact", **QUIET).summary()["mean"]
    tables = [model.fit(250, method="importance", random_seed=s).summary() for s in range(60)]
    misses = [(x["mean"] - truth) / x["sd"] * np.sqrt(x["ess_bulk"]) for x in tables]
    assert np.all(np.mean(np.square(misses), axis=0) < stats.chi2.ppf(0.999, 60) / 60)


def test_repeated_points_lower_the_ess(monkeypatch):
    def few(weights, count, rng, resample=importance.resample):
        return resample(weights, count // 20, rng).repeat(20)

    monkeypatch.setattr(importance, "resample", few)
    frame, formula, _ = drifting_frame(0, periods=60)
    with pytest.warns(UserWarning, match="the ESS is"):
        table = tvp.Sarris(formula, frame).fit(method="importance", **QUIET).summary()
    assert table["ess_bulk"].filter(like="drift_sd").max() < 1.5 * 4000 / 20


def test_the_diagnostics_are_kept_and_saved(macro, tmp_path):
    fit = tvp.Sarris(OKUN, macro).fit(200, method="importance", **QUIET)
    fit.save(tmp_path / "fit.nc", paths=False)
    loaded = tvp.load(tmp_path / "fit.nc")
    statistics = loaded.idata["sample_stats"]
    assert "diverging" not in statistics
    assert statistics.attrs["pareto_k"] < 0.7
    assert 0.3 < statistics.attrs["efficiency"] <= 1
    assert loaded.method == "importance"
    pd.testing.assert_frame_equal(loaded.summary(), fit.summary())


@pytest.mark.slow
def test_a_posterior_that_it_misses_is_reported():
    """Each ARMA pair has a curved ridge, and each size a plateau near zero."""
    frame, formula, _ = drifting_frame(0, periods=40, k=6, drift=0.1)
    model = tvp.Sarris(formula, frame, drift=tvp.ARIMA(2, 0, 2))
    with pytest.warns(UserWarning, match=r"Pareto k is .* effective \(use method='nuts'\)"):
        fit = model.fit(100, method="importance", **QUIET)
    assert "Not converged: Pareto k" in str(fit)


def test_what_it_cannot_do_is_refused(macro):
    with pytest.raises(ValueError, match="use method='gibbs'"):
        tvp.Sarris(OKUN, macro, errors=tvp.Errors(student=True)).fit(method="importance")
    with pytest.raises(TypeError, match="takes no argument 'thin'"):
        tvp.Sarris(OKUN, macro).fit(method="importance", thin=2)


def panel(units, periods=8):
    rng = np.random.default_rng(0)
    unit, t = np.indices((units, periods)).reshape(2, -1)
    blank = pd.DataFrame({"unit": unit, "t": t, "y": rng.normal(size=len(t))})
    truth = {"sigma": 1.0, "phi": 0.8, "unit_sd": 0.7, "common_sd": 0.3}
    data = tvp.Rosenberg("y ~ 1", blank, unit="unit", time="t").simulate(truth, random_seed=0)[0]
    return tvp.Rosenberg("y ~ 1", data, unit="unit", time="t")


@pytest.mark.parametrize(
    ("units", "stated", "method"),
    [(199, {}, "nuts"), (200, {}, "auto"), (200, {"tune": 9}, "auto")],
)
def test_only_large_panels_try_it_whatever_the_options(units, stated, method):
    posterior = panel(units).definition.posterior
    assert sampling.choose(posterior, 1000, 4, "auto", stated, {}).method == method


@pytest.mark.slow
def test_a_large_panel_falls_back_to_nuts_and_the_two_agree(monkeypatch):
    model = panel(200)
    weighted = model.fit(chains=2, **QUIET)
    monkeypatch.setattr("tvpbayes.inference.runs.LEAST_EFFICIENCY", 1.0)
    chained = model.fit(chains=2, **QUIET)
    monkeypatch.undo()
    assert (weighted.method, chained.method) == ("importance", "nuts")
    ours, nuts = weighted.summary(), chained.summary()
    assert_allclose((ours["mean"] - nuts["mean"]) / nuts["sd"], 0, atol=0.15)
    assert_allclose(ours["sd"], nuts["sd"], rtol=0.15)
