"""Errors, MeanReverting, Break and OneOf, as users write them."""

import pickle

import numpy as np
import pandas as pd
import pytest

import tvpbayes as tvp
from tests.examples import OKUN

WALK, STILL = tvp.RandomWalk(), tvp.Constant()


@pytest.mark.parametrize(
    ("build", "error", "message"),
    [
        (lambda: tvp.Errors(ar=True), TypeError, "whole number"),
        (lambda: tvp.Errors(ar=25), ValueError, "from 0 to 24"),
        (lambda: tvp.Errors(student=5), TypeError, "student must be True or False"),
        (lambda: tvp.MeanReverting(1), ValueError, "below 1"),
        (lambda: tvp.Break(at={1: 2}), TypeError, "at one time"),
        (tvp.OneOf, ValueError, "needs the structures"),
        (lambda: tvp.OneOf(WALK, WALK), ValueError, "twice"),
        (lambda: tvp.OneOf(tvp.Constant, WALK), TypeError, r"such as tvpbayes.RandomWalk\(\)"),
        (lambda: tvp.OneOf(WALK, tvp.Markov([[1]])), ValueError, "all coefficients"),
        (lambda: tvp.OneOf(WALK, STILL, prior=[1]), ValueError, "each of the 2"),
        (lambda: tvp.OneOf(WALK, STILL, prior=[1, 0]), ValueError, "positive weight"),
    ],
)
def test_bad_parts_are_refused(build, error, message):
    with pytest.raises(error, match=message):
        build()


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"errors": "student"}, TypeError, "tvpbayes.Errors"),
        ({"drift": tvp.Break(at="1959Q1")}, ValueError, "after the first period"),
        ({"drift": tvp.Break(at="2015Q1")}, ValueError, "from 1959Q1 to 2009Q3"),
        (
            {"drift": tvp.Break(), "shock_cov": [1, 1]},
            ValueError,
            "cannot go with OneOf, Absent or Break",
        ),
        (
            {"drift": tvp.OneOf(WALK, tvp.SmoothTrend()), "start": "diffuse"},
            ValueError,
            "start='level'",
        ),
        ({"priors": {"nu": tvp.Prior("Exponential", lam=1)}}, ValueError, "no parameter 'nu'"),
    ],
)
def test_bad_models_are_refused(macro, options, error, message):
    with pytest.raises(error, match=message):
        tvp.Sarris(OKUN, macro, time="quarter", **options)


@pytest.mark.parametrize(
    "at", ["1984Q1", pd.Period("1984Q1"), pd.Timestamp("1984-02-10"), np.datetime64("1984-01-01")]
)
def test_a_known_break_is_dated_in_any_way_and_can_be_saved(macro, at, tmp_path):
    tvp.Sarris(OKUN, macro, time="quarter", drift={"Intercept": tvp.Break(at)}).fit(
        20, random_seed=1
    ).save(tmp_path / "a.nc")
    fit = tvp.load(tmp_path / "a.nc")
    assert fit.breaks().query("probability > 0").astype(str).to_numpy().tolist() == [
        ["1984Q1", "Intercept", "1.0", "1.0"]
    ]
    assert fit.structures().idxmax(axis=1).tolist() == ["break", "constant"]
    moves = np.diff(fit.coefficients().query("coefficient == 'Intercept'")["mean"])
    assert np.flatnonzero(abs(moves) > 1e-12).tolist() == [99]


def test_mean_reversion_is_an_ar_with_a_floor(macro):
    floored, plain = (
        tvp.Sarris(OKUN, macro, drift=x) for x in (tvp.MeanReverting(), tvp.ARIMA(1, 0, 0))
    )
    params = {"sigma": 0.2, "drift_sd": [0.1, 0.01], "ar": [0.5, 0.9]}
    assert floored.log_likelihood(params) == plain.log_likelihood(params)
    with pytest.raises(ValueError, match="at least min_ar"):
        floored.log_likelihood(params | {"ar": 0.4})


def test_every_parameter_takes_a_prior(nile):
    """Each is so sharp that the posterior must stay on it."""
    centres = {
        "sigma": 90, "drift_sd": 20, "ar": 0.8, "error_ar": -0.3, "hetero": 0.9, "vol_sd": 0.2,
        "vol_persistence": 0.4, "nu": 4.5,
    }  # fmt: skip
    priors = {name: tvp.Prior("Normal", mu=x, sigma=abs(x) / 1000) for name, x in centres.items()}
    drift, errors = {"Intercept": tvp.MeanReverting()}, tvp.Errors(1, True, True, True)
    model = pickle.loads(
        pickle.dumps(tvp.Sarris("volume ~ year", nile, drift=drift, errors=errors, priors=priors))
    )
    table = model.fit(500, random_seed=1, progressbar=False).summary()[2:]
    np.testing.assert_allclose(table["mean"], list(centres.values()), rtol=5e-4)
    np.testing.assert_allclose(table["sd"], np.abs(list(centres.values())) / 1000, rtol=0.15)


def test_a_prior_is_cut_to_each_lags_own_range(macro):
    drift = {"Intercept": tvp.ARIMA(1, 0, 0), "gdp_growth": tvp.MeanReverting(0.6)}
    model = tvp.Sarris(OKUN, macro[:40], drift=drift, priors={"ar": tvp.Prior("Normal", sigma=0.5)})
    assert "on ([-1.0, 0.6], 1)" in repr(model)
    lowest = (
        model.fit(500, method="gibbs", random_seed=1, progressbar=False)
        .idata["posterior"]["ar"]
        .min(["chain", "draw"])
    )
    assert lowest[0] < 0 and 0.6 < lowest[1] < 0.61


def test_other_structures_get_their_own_columns(nile):
    drift = tvp.OneOf(tvp.SmoothTrend(), tvp.ARIMA(1, 0, 0, ar=0.8), tvp.RandomWalk())
    table = (
        tvp.Sarris("volume ~ 1", nile, drift=drift)
        .fit(random_seed=1, progressbar=False)
        .structures()
    )
    each = tvp.compare({x.label: tvp.Sarris("volume ~ 1", nile, drift=x) for x in drift.structures})
    assert list(table)[5:] == ["smooth-trend", "ARIMA(1, 0, 0)"]
    np.testing.assert_allclose(
        table[each.table.index].iloc[0], each.table["probability"], atol=0.02
    )
