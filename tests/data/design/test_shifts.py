"""A column made by `y.shift()` counts as that lag, everywhere."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import signal

import tvpbayes as tvp
from tvpbayes.data.design import build_design
from tvpbayes.results.storage import netcdf

pytestmark = pytest.mark.filterwarnings("ignore:A lag of the response is among")
QUIET = {"draws": 400, "random_seed": 1, "progressbar": False}


@pytest.fixture(scope="module")
def whole():
    x, u = np.random.default_rng(0).standard_normal((2, 81))
    y = 20 + signal.lfilter([1], [1, -0.7], x + 0.3 * u)
    data = pd.DataFrame({"x": x, "y": y})
    return data.assign(last=data["y"].shift(), logged=np.log(data["y"]).shift(2))


@pytest.fixture(scope="module")
def both(whole):
    """By hand without the first row, and with `lag`: the same 80 rows either way."""
    by_hand = tvp.Sarris("y ~ x + last", whole[1:], drift=tvp.Constant())
    return by_hand, tvp.Sarris("y ~ x + lag(y)", whole, drift=tvp.Constant())


@pytest.mark.parametrize(
    ("formula", "shifts"),
    [
        ("y ~ x + last", ["last"]),
        ("diff(y) ~ log(last)", ["last"]),
        ("log(y) ~ x:logged", ["logged"]),
        ("y ~ x + logged", []),
        ("x ~ y + last", []),
    ],
)
def test_shifts_of_the_response_or_of_its_column_are_found(whole, formula, shifts):
    design = build_design(formula, whole[2:])
    assert list(design.shifts) == shifts
    assert design.lagged_response == bool(shifts)


@pytest.mark.filterwarnings("ignore:Missing values in 'last'")
def test_a_shift_within_units_is_found_and_a_near_one_is_not(grunfeld):
    last = grunfeld.groupby("firm")["invest"].shift()
    for column, expected in ((last, True), (last + 1e-6 * (grunfeld.index == 150), False)):
        data = grunfeld.assign(last=column)
        assert (
            build_design("invest ~ last", data, time="year", unit="firm").lagged_response
            == expected
        )


def test_no_row_is_lost_and_effects_and_forecasts_are_those_of_the_lag(both):
    by_hand, lagged = (model.fit(**QUIET) for model in both)
    assert by_hand.ensemble.design.observed.sum() == 80
    future = pd.DataFrame({"x": [3.0, 0.0, 0.0, 0.0]})
    for answer in (
        lambda fit: fit.long_run("x")["median"].iloc[-1],
        lambda fit: fit.forecast(future)["mean"],
        lambda fit: fit.counterfactual({"x": 0}).table["counterfactual"].iloc[-20:],
        lambda fit: tvp.impact(fit.model, 70, **QUIET).table["counterfactual"],
    ):
        assert_allclose(answer(by_hand), answer(lagged), atol=0.06)


def test_a_simulation_feeds_the_column_back(both):
    frame = both[0].simulate({"sigma": 1.0}, random_seed=1)[0]
    assert_allclose(frame["last"].to_numpy()[1:], frame["y"].to_numpy()[:-1])


def test_search_treats_it_as_a_lag(whole):
    by_hand, lagged = (
        tvp.search_model(f"y ~ x + {term}", whole).definition.keywords
        for term in ("last", "lag(y)")
    )
    assert by_hand["errors"] == lagged["errors"]
    assert by_hand["drift"]["Intercept"] == lagged["drift"]["Intercept"]


def test_a_file_keeps_what_its_column_was_taken_for(both, tmp_path):
    fit = both[0].fit(**QUIET)
    fit.save(tmp_path / "fit.nc")
    assert_frame_equal(tvp.load(tmp_path / "fit.nc").long_run("x"), fit.long_run("x"))
    description, groups = netcdf.read(tmp_path / "fit.nc")
    del (
        description["model"]["shifts"],
        description["model"]["seasons_by_position"],
    )  # as before format 4
    netcdf.save(tmp_path / "old.nc", description, groups)
    assert not tvp.load(tmp_path / "old.nc").ensemble.design.lagged_response
