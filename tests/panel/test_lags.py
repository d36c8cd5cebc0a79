"""Fixed effects beside a lag of the response, in short panels."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal, stats

import tvpbayes as tvp

pytestmark = pytest.mark.filterwarnings(
    "ignore:The fit may not have converged", "ignore:A lag of the response", "ignore:Missing values"
)
COLUMNS = {"unit": "unit", "time": "t"}
PLAIN = {"effects": "fixed", "varying": [], "common_drift": False, **COLUMNS}
QUICK = {"draws": 150, "tune": 150, "chains": 2, "random_seed": 0, "progressbar": False}


def panel(units, periods, lags=(0.5,), b=0.0, seed=0):
    rng = np.random.default_rng(seed)
    effects = 2 * rng.standard_normal((units, 1))
    news, noise = rng.standard_normal((2, units, 40 + periods))
    x = effects + signal.lfilter([1], [1, -0.7], news)
    y = signal.lfilter([1], [1, *-np.array(lags)], effects + b * x + noise)
    columns = {"unit": np.repeat(range(units), periods), "t": np.tile(range(periods), units)}
    return pd.DataFrame(columns | {"y": y[:, 40:].ravel(), "x": x[:, 40:].ravel()})


def slopes(fit):
    return fit.population().groupby("coefficient")["mean"].mean()


def test_the_likelihood_is_that_of_the_first_differences():
    """Hsiao, Pesaran and Tahmiscioglu's, where the first has the variance `1 + effect_spread^2`."""
    units, periods, sigma, spread, lag = 12, 6, 1.2, 0.7, 0.4
    data = panel(units, periods)
    prior = {"start": tvp.Prior("Normal", mu=[0, lag], sigma=1e-7)}
    model = tvp.Rosenberg("y ~ lag(y)", data, priors=prior, **PLAIN)
    changes = np.diff(data["y"].to_numpy().reshape(units, periods))
    errors = np.column_stack(
        [changes[:, 0] - changes[:, 0].mean(), changes[:, 1:] - lag * changes[:, :-1]]
    )
    differences = np.diff(np.eye(periods), axis=0)
    cov = sigma**2 * differences * np.r_[spread**2, np.ones(periods - 1)] @ differences.T
    expected = stats.multivariate_normal(cov=cov).logpdf(errors).sum()
    found = model.log_likelihood({"sigma": sigma, "effect_spread": spread})
    assert found == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(
    ("formula", "lags", "truth"),
    [
        ("y ~ lag(y) + x", [0.5], {"lag(y)": 0.5, "x": 0.5}),
        ("y ~ lag(y) + lag(y, 2) + x", [0.4, 0.2], {"lag(y)": 0.4, "lag(y, 2)": 0.2, "x": 0.5}),
        ("diff(y) ~ lag(y) + x", [0.5], {"lag(y)": -0.5, "x": 0.5}),
        ("y ~ before + x", [0.5], {"before": 0.5, "x": 0.5}),
    ],
)
@pytest.mark.slow
def test_many_units_find_the_true_slopes(formula, lags, truth):
    data = panel(2000, 7, lags, b=0.5)
    if "before" in formula:  # a lag made by hand, whose first row is gone
        data = data.assign(before=data.groupby("unit")["y"].shift()).dropna()
    found = slopes(tvp.Rosenberg(formula, data, **PLAIN).fit_ml())
    assert_allclose(found[list(truth)], list(truth.values()), atol=0.03)
    flat = slopes(tvp.Rosenberg(formula, data, initial_conditions=False, **PLAIN).fit_ml())
    first = next(iter(truth))
    assert flat[first] < truth[first] - 0.1


def test_units_may_enter_late_and_have_gaps():
    data = panel(2000, 10)
    late = (data["unit"] % 3 == 0) & (data["t"] < 3)
    gap = (data["unit"] % 3 == 1) & (data["t"] == 4)
    fit = tvp.Rosenberg("y ~ lag(y)", data[~late & ~gap], **PLAIN).fit_ml()
    assert slopes(fit)["lag(y)"] == pytest.approx(0.5, abs=0.03)


def test_the_sizes_of_the_effects_never_matter():
    data = panel(30, 7, b=0.5)
    moved = data.assign(y=data["y"] + 100 * np.sin(data["unit"]))
    first, second = (tvp.Rosenberg("y ~ lag(y) + x", x, **PLAIN).fit_ml() for x in (data, moved))
    assert first.log_likelihood == pytest.approx(second.log_likelihood, abs=1e-5)
    assert_allclose(slopes(first)[["lag(y)", "x"]], slopes(second)[["lag(y)", "x"]], atol=1e-4)


def test_the_sweep_agrees_with_quadrature():
    model = tvp.Rosenberg("y ~ lag(y)", panel(25, 6), **PLAIN)
    exact, swept = (
        model.fit(1000, chains=2, method=method, random_seed=0, progressbar=False).summary()
        for method in ("exact", "gibbs")
    )
    assert np.all(abs(swept["mean"] - exact["mean"]) < 0.2 * exact["sd"])


def test_a_search_finds_the_lag_common_and_shows_only_real_rows():
    data = panel(80, 8, [0.7], seed=1)
    fit = tvp.search("y ~ lag(y)", data, **COLUMNS, **QUICK)
    assert slopes(fit)["lag(y)"] == pytest.approx(0.7, abs=0.15)
    assert fit.structures().loc["lag(y)", "common"] > 0.7
    assert fit.residuals().query("time == 0")["residual"].isna().all()
    assert fit.idata["observed_data"].sizes["row"] == 80 * 7
    assert fit.forecast(steps=2)["mean"].notna().all()


def test_pymc_has_the_same_density():
    model = tvp.Rosenberg("y ~ lag(y) + x", panel(6, 6, b=0.5), **PLAIN)
    graph = model.to_pymc()
    point = {"sigma_log__": np.log(1.1), "effect_spread_log__": np.log(0.6)}
    expected = model.log_likelihood({"sigma": 1.1, "effect_spread": 0.6})
    assert graph.compile_logp([graph["y"]])(point) == pytest.approx(expected)
