"""Forecasts, lagged responses, and what a call must leave alone."""

import random

import numpy as np
import pymc  # noqa: F401 (its first import sets PyTensor's flags, and draws from `random`)
import pytensor
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal


def test_one_regressor_and_one_row_keep_their_axes(case, data):
    fit = case.sample(data, "y ~ 1")
    units = (case.units,) * (case.units > 1)
    assert fit.idata.posterior["beta"].shape == (2, 200, *units, 60, 1)
    assert fit.sample_forecast(steps=1).shape == (2, 200, *units, 1)
    assert list(fit.forecast(steps=1).time) == [61] * case.units


def test_two_scenarios_from_one_fit(case, data):
    fit = case.sample(data)
    before, low = fit.coefficients(), case.new_rows(x=[0.0] * 8)
    first, high, again = fit.forecast(low), fit.forecast(low.assign(x=1.0)), fit.forecast(low)
    assert_frame_equal(first, again, check_exact=True)
    assert_frame_equal(fit.coefficients(), before, check_exact=True)
    assert_allclose(high["mean"] - first["mean"], case.paths(fit)[0, -1, 1], atol=0.05)
    assert (np.diff((first.upper - first.lower)[:8]) > 0).all()


def autoregression(case):
    data = case.table(periods=150, drift=0.0)
    y = np.random.default_rng(3).normal(size=(case.units, 150))
    for t in range(1, 150):
        y[:, t] += 0.8 * y[:, t - 1]
    y[:, -1] = 4.0
    return data.assign(y=y.ravel())


def test_forecasts_feed_a_lagged_response_back(case):
    still = {name: 1.0 if name == "sigma" else 0.0 for name in case.params}
    options = {"transitory_cov": [1, 0]} if case.name == "CooleyPrescott" else {}
    fit = case.model(autoregression(case), "y ~ lag(y)", **options).fit_ml(fixed=still)
    level, slope = case.paths(fit)[0, -1]
    powers = slope ** np.arange(3)
    forecast = fit.forecast(steps=3)[:3]
    # Within the error of 4,000 draws, and of the two estimates.
    assert_allclose(forecast["mean"], level * powers.cumsum() + 4 * slope * powers, atol=0.1)
    assert_allclose(forecast.sd, np.sqrt((powers**2).cumsum()), rtol=0.1)


def test_skipped_periods_are_fed_back_too(case):
    fit = case.smooth(autoregression(case), "y ~ lag(y)")
    third = fit.forecast(steps=3).query("time == 153").reset_index(drop=True)
    assert_frame_equal(fit.forecast(case.new_rows(t=[153])), third, rtol=0.1, atol=0.1)


def test_a_lagged_response_has_no_leave_one_out(case):
    with pytest.warns(UserWarning, match="leave_future_out"):
        fit = case.sample(autoregression(case), "y ~ lag(y)")
        idata = fit.idata
    assert not hasattr(idata, "log_likelihood")
    scores = fit.leave_future_out(147)
    assert list(scores.time) == [147, 148, 149, 150]
    assert np.isfinite(scores.log_score).all()


def global_state():
    flags = pytensor.config
    legacy = np.random.get_state()  # noqa: NPY002 (the state that must be left alone)
    return (
        (random.getstate(), legacy[1].tobytes(), legacy[2:], np.geterr()),
        (flags.floatX, flags.mode, flags.linker, flags.optimizer, flags.cxx, flags.gcc__cxxflags),
    )


@pytest.mark.parametrize("seed", [0, None])
def test_no_call_changes_the_callers_table_or_global_state(case, data, tmp_path, seed):
    data = data.sample(frac=1, random_state=0).rename(columns={"x": "x one"})
    new = case.new_rows(**{"t": [62, 61], "x one": [1.0, 2.0], "y": [7.0, 9.0]})
    copies, state = (data.copy(deep=True), new.copy(deep=True)), global_state()

    model = case.small_model(data, "y ~ center(`x one`)")
    fit = model.fit(100, chains=2, random_seed=seed, progressbar=False)
    model.log_evidence(random_seed=seed)
    model.simulate(model.fit_ml().params, random_seed=seed)
    model.to_pymc()
    fit.sample_forecast(new)
    fit.update(new)
    fit.save(tmp_path / "fit.nc")

    assert global_state() == state
    for table, copy in zip((data, new), copies, strict=True):
        assert_frame_equal(table, copy, check_exact=True)
    # Nor does a later change to the table reach the model.
    paths = case.paths(model.fit_ml())
    data.loc[:, "y"] = 0.0
    assert_array_equal(case.paths(model.fit_ml()), paths)
