"""The hard inputs for the model of `search`, which has no fit at known parameters."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import tvpbayes as tvp
from tests.hard_inputs.conftest import Case
from tests.hard_inputs.test_use import autoregression, global_state

SERIES = Case("Sarris")


def search(data, formula="y ~ x", **options):
    return tvp.search(formula, data, time="t", **{"random_seed": 0, "progressbar": False} | options)


@pytest.fixture
def data():
    return SERIES.table(drift=0.12)


@pytest.mark.parametrize(
    ("y_scale", "x_scale", "shift"), [(1e-8, 1e8, 0), (1e8, 1e-8, 0), (1, 1, 1e9)]
)
@pytest.mark.slow
def test_the_answer_rescales(data, y_scale, x_scale, shift):
    # Rounding sends the two fits' chains apart, so each needs a small Monte Carlo error.
    fit = search(data, thin=3)
    other = search(data.assign(y=data.y * y_scale + shift, x=data.x * x_scale), thin=3)
    assert 0.05 < fit.structures()["constant"].min() < 0.95
    assert_allclose(other.structures(), fit.structures(), atol=0.03)
    moved = (SERIES.paths(other) - [shift, 0]) / [y_scale, y_scale / x_scale] - SERIES.paths(fit)
    assert np.all(abs(moved) < 0.15 * SERIES.paths(fit, "sd"))


def test_gaps_absent_periods_and_the_order_of_rows():
    data = SERIES.table(drift=0.8, noise=0.3)
    absent = data.t.isin(range(20, 50))
    blank = data.assign(y=data.y.mask(absent | data.t.isin([1, 60])))
    months = pd.period_range("2000-01", periods=62, freq="M")
    # A regressor that is present in an empty row tells how large that row's error was.
    errors = tvp.Errors(0, True, True, True)  # AR errors could stand in for the random walk
    fit = search(blank.assign(x=data.x.mask(absent)), errors=errors)
    other = search(
        blank.assign(t=months[:60])[~absent].sample(frac=1, random_state=0), errors=errors
    )
    assert_allclose(SERIES.paths(other), SERIES.paths(fit), rtol=1e-9)
    sd = SERIES.paths(fit, "sd")[0, :, 0]
    assert sd[34] > 1.2 * max(sd[15], sd[53])
    assert list(other.forecast(pd.DataFrame({"x": [0.0, 1.0]})).time) == list(months[60:])


def test_a_missing_regressor_warns_once(data):
    with pytest.warns(UserWarning, match=r"'x'.* 7 and 30") as caught:
        fit = search(data.assign(x=data.x.mask(data.t.isin([7, 30]))))
    assert len(caught) == 1 and caught[0].filename == __file__
    assert fit.idata["log_likelihood"].sizes["time"] == 58


def test_dummies_that_start_late_or_mark_one_row(data):
    late = search(data.assign(late=data.t >= 41), "y ~ late")
    assert list(late.residuals().query("residual.isna()").time) == [1, 41]
    with pytest.warns(UserWarning, match=r"25.*leave-one-out"):
        fit = search(data.assign(strike=data.t == 25), "y ~ strike")
    assert np.isfinite(fit.idata["log_likelihood"]["y"]).all()
    # One row says nothing of how its own coefficient moves, and leaves no date for a break.
    assert_allclose(fit.structures().loc["strike"], [1 / 2, 1 / 4, 1 / 4, 0, 0], atol=0.02)


@pytest.mark.parametrize(
    ("options", "structure"),
    [
        ({"drift": 0.0, "noise": 1e-9}, "constant"),
        ({"drift": 1.0, "noise": 0.0}, None),
        ({"drift": 0.0}, "constant"),
    ],
    ids=["nearly exact", "pure random walk", "no drift"],
)
@pytest.mark.slow
def test_extremes_converge(options, structure):
    fit = search(SERIES.table(**options))
    assert np.isfinite(fit.coefficients()[["mean", "sd", "lower", "upper"]]).all(axis=None)
    assert SERIES.paths(fit)[..., 1].mean() == pytest.approx(2, abs=0.3)
    assert structure in (None, fit.structures().idxmax(axis=1)["Intercept"])


@pytest.mark.parametrize("size", [10, 1e4])
def test_a_level_shift_is_dated(size):
    data = SERIES.table(drift=0.0, noise=1.0)
    fit = search(data.assign(y=data.y + size * (data.t > 30)))
    assert fit.breaks().query("coefficient == 'Intercept' and time == 31").probability.item() > 0.9


def test_one_wild_value_is_not_drift():
    data = SERIES.table(drift=0.0)
    fit = search(data.assign(y=data.y.mask(data.t == 33, 30.0)))
    assert fit.structures()["constant"].min() > 0.5
    assert_allclose(SERIES.paths(fit)[0, 32], [5, 2], atol=0.4)


def test_returns_that_are_exactly_zero():
    data = SERIES.table(periods=150, drift=0.0)
    data["y"] -= 5
    data.loc[data.t % 15 == 0, ["y", "x"]] = 0.0
    fit = search(data, "y ~ 0 + x", errors=tvp.Errors(volatility=True, student=True))
    assert fit.structures()["constant"].item() > 0.5
    assert fit.volatility()["mean"].between(0.4, 1.0).all()


def test_the_fewest_rows(data):
    assert np.isfinite(search(data[:4]).structures()).all(axis=None)
    with pytest.raises(ValueError, match="Too few rows for ar=2"):
        search(data[:5], errors=tvp.Errors(2))


def test_a_lagged_response_is_fed_back():
    fit = search(autoregression(SERIES), "y ~ lag(y)")
    assert "correlated" in fit.idata["posterior"] and not hasattr(fit.idata, "log_likelihood")
    forecast = fit.forecast(steps=3)
    drawn = fit.sample_forecast(steps=3).quantile([0.05, 0.95], ["chain", "draw"])
    assert_allclose(forecast[["lower", "upper"]].T, drawn, rtol=0.1)


def test_no_call_changes_the_table_the_fit_or_global_state(data, tmp_path):
    copy, state, new = data.copy(deep=True), global_state(), pd.DataFrame({"x": [0.0]})
    fit = search(data, progressbar=True)
    first, _, again = fit.forecast(new), fit.forecast(new + 1), fit.forecast(new)
    assert fit.sample_forecast(new).shape == (4, 1000, 1)
    fit.model.to_pymc()
    fit.save(tmp_path / "fit.nc")
    assert_frame_equal(first, again, check_exact=True)
    assert_frame_equal(data, copy, check_exact=True)
    assert global_state() == state
