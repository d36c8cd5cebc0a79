"""Forecasts whose lags need a response that is not in yet."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import tvpbayes as tvp

pytestmark = pytest.mark.filterwarnings(
    "ignore:Missing values", "ignore:The fit may not have converged"
)
WALK = {"Intercept": tvp.RandomWalk()}


def assert_same_forecasts(found, expected):
    """Both are summaries of 4,000 draws."""
    expected = expected.merge(found[[name for name in ("unit", "time") if name in found]])
    assert len(found) == len(expected) > 0
    assert np.all(abs(found["mean"] - expected["mean"]) < 0.08 * expected["sd"])
    assert_allclose(found["sd"], expected["sd"], rtol=0.06)


@pytest.fixture
def series():
    rng = np.random.default_rng(0)
    x, w = rng.standard_normal(62), rng.uniform(0.5, 2, 62)
    y = signal.lfilter([1], [1, -0.8], 10 + 2 * x + rng.standard_normal(62), zi=[40])[0]
    return pd.DataFrame({"t": range(62), "y": y, "x": x, "w": w})


@pytest.mark.parametrize("missing", [1, 3])
@pytest.mark.parametrize(
    ("formula", "options", "fixed"),
    [
        ("y ~ lag(y) + x", {}, {}),
        ("y ~ lag(y) + lag(y, 2) + offset(x)", {"weights": "w"}, {}),
        ("diff(y) ~ lag(y) + x", {}, {}),
        ("y ~ lag(y) + x", {"errors": tvp.Errors(ar=1), "weights": "w"}, {"error_ar": 0.7}),
    ],
)
def test_empty_last_rows_are_as_rows_to_come(series, formula, options, fixed, missing):
    def forecast(past, rows):
        model = tvp.Sarris(formula, past, time="t", drift=WALK, **options)
        return model.fit_ml(fixed={"sigma": 1, "drift_sd": 0.4} | fixed).forecast(rows)

    cut = 60 - missing
    late = series[:60].assign(y=series["y"].where(series["t"] < cut))
    assert_same_forecasts(forecast(late, series[60:]), forecast(series[:cut], series[cut:]))


@pytest.mark.parametrize("errors", [None, tvp.Errors()])
def test_counts_too(series, errors):
    counts = series.assign(y=np.random.default_rng(1).poisson(np.exp(series["y"] / 15)))

    def forecast(past, steps):
        model = tvp.Sarris(
            "y ~ log(1 + lag(y))", past, time="t", family="poisson", drift=WALK, errors=errors
        )
        return model.fit(random_seed=0, progressbar=False).forecast(steps=steps)

    late = counts.assign(y=counts["y"].where(counts["t"] < 60))
    assert_same_forecasts(forecast(late, 1), forecast(counts[:60], 3))


def test_a_known_response_is_kept(series):
    """With lags of 1 and 2, the last is there and the one before is not."""
    holed = series[:60].assign(y=series["y"].mask(series["t"] == 58))
    means = []
    for last in (40.0, 60.0):
        holed.loc[59, "y"] = last
        fit = tvp.Sarris("y ~ lag(y) + lag(y, 2)", holed, time="t", drift=tvp.Constant()).fit_ml()
        means += [fit.forecast(steps=1)["mean"].item()]
    assert np.diff(means) == pytest.approx(20 * fit.coefficients()["mean"][1], rel=0.02)


@pytest.mark.parametrize("effects", [None, "fixed"])
def test_a_panel_with_a_ragged_edge(effects):
    rng = np.random.default_rng(2)
    y = signal.lfilter([1], [1, -0.7], rng.standard_normal((4, 1)) + rng.standard_normal((4, 15)))
    data = pd.DataFrame({"unit": np.repeat(range(4), 15), "t": np.tile(range(15), 4)})
    data["y"] = y.ravel()

    def forecast(past, steps):
        model = tvp.Rosenberg(
            "y ~ lag(y)", past, unit="unit", time="t", effects=effects, varying=[],
            common_drift=["Intercept"], errors=tvp.Errors(ar=1), initial_conditions=False,
        )  # fmt: skip
        fit = model.fit_ml(fixed={"sigma": 1, "common_sd": 0.3, "error_ar": 0.5})
        return fit.forecast(steps=steps)

    late = data.assign(y=data["y"].where(data["t"] < 13))
    assert_same_forecasts(forecast(late, 1), forecast(data.query("t < 13"), 3))
    ragged = forecast(data.query("t < 13 or unit > 0"), 1)
    assert ragged["sd"][0] > 1.3 * ragged["sd"][1:].max()


def test_a_regressor_that_is_missing_too_is_named(series):
    late = series[:60].assign(y=series["y"].mask(series["t"] == 59), x=series["x"][:59])
    fit = tvp.Sarris("y ~ lag(y) + x", late, time="t", drift=tvp.Constant()).fit_ml()
    with pytest.raises(ValueError, match="needs 'x' at 59"):
        fit.forecast(series[60:])
