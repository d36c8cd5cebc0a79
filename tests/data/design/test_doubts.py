"""Input in doubt is refused, and can be insisted on."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import tvpbayes as tvp
from tvpbayes.data.design import Sample, build_design
from tvpbayes.notices import recorded

STILL = {"drift": tvp.Constant()}
QUICK = {"draws": 200, "chains": 1, "tune": 50, "random_seed": 0, "progressbar": False}


def claims(exposure):
    counts = np.random.default_rng(0).poisson(20 * exposure / exposure.mean())
    return pd.DataFrame({"y": counts, "n": exposure, "z": np.log(exposure)})


@pytest.mark.parametrize("family", ["poisson", "negativebinomial"])
@pytest.mark.parametrize(
    "exposure",
    [np.tile([5.0, 6, 7], 30), np.linspace(900.5, 1000, 90), np.tile([0.1, 0.5, 1], 30)],
    ids=["days", "person-years", "parts of a year"],
)
def test_an_exposure_needs_its_log(exposure, family):
    data = claims(exposure)
    with pytest.raises(ValueError, match=r"offset\(log\(n\)\).*offset\(I\(n\)\)"):
        build_design("y ~ offset(n)", data, family=family)
    for formula, offset in {"log(n)": "z", "z": "z", "I(n)": "n"}.items():
        design = build_design(f"y ~ offset({formula})", data, family=family)
        assert_allclose(design.offsets[:, 0], data[offset])


@pytest.mark.parametrize("rate", [0.15, 0.8, 2.5])
@pytest.mark.parametrize("frequency", ["D", "B", "W"])
def test_counts_need_their_zeros(rate, frequency):
    days = pd.date_range("2020-01-06", periods=400, freq=frequency)
    data = pd.DataFrame({"day": days, "y": np.random.default_rng(0).poisson(rate, 400)})
    options = {"time": "day", "family": "poisson"}
    with recorded(), pytest.raises(ValueError, match="never zero"):
        build_design("y ~ 1", data.query("y > 0"), **options)
    unknown = build_design("y ~ 1", data.assign(y=data["y"].replace(0, np.nan)), **options)
    by_row = build_design("y ~ 1", data.query("y > 0"), step="row", **options)
    assert unknown.observed.sum() == len(by_row.y) == (data["y"] > 0).sum()


def test_large_counts_may_have_gaps():
    data = pd.DataFrame({"t": range(200), "y": np.random.default_rng(0).poisson(12, 200)})
    design = build_design("y ~ 1", data.drop(range(50, 90)), time="t", family="poisson")
    assert design.calendar.empty == 40


@pytest.mark.filterwarnings("ignore:The fit may not have converged")
def test_no_exposure_means_no_count():
    data = claims(np.tile([1.0, 2, 3], 20))
    closed = data.index % 7 == 6
    idle = data.assign(y=data["y"].mask(closed, 0), n=data["n"].mask(closed, 0))
    models = [
        tvp.Sarris("y ~ offset(log(n))", rows, family="poisson", **STILL)
        for rows in (idle, data.assign(y=data["y"].mask(closed)))
    ]
    first, second = (model.fit(**QUICK) for model in models)
    assert_allclose(first.coefficients()["mean"], second.coefficients()["mean"], atol=0.01)
    assert_allclose(first.forecast({"n": [0, 2]})["mean"], [0, 20], atol=1.5)
    assert first.sample_forecast({"n": [0]}).max() == 0
    assert abs(tvp.impact(models[0], 45, **QUICK).total.loc["total", "effect"]) < 50
    with pytest.raises(ValueError, match="is infinite at 6"):
        tvp.Sarris("y ~ offset(log(n))", idle.assign(y=data["y"]), family="poisson")


@pytest.fixture
def data():
    return pd.DataFrame(np.random.default_rng(0).normal(5, 1, (40, 3)), columns=["y", "x", "z"])


@pytest.mark.parametrize("code", [-999, -99.99, 9999])
@pytest.mark.parametrize(("column", "meant"), [("y", "I(y) ~ x"), ("x", "y ~ I(x)")])
def test_a_code_is_refused_unless_it_is_meant(data, code, column, meant):
    coded = data.assign(**{column: data[column].mask(data.index == 7, code)})
    with pytest.raises(ValueError, match=rf"{code}.*I\({column}\)"):
        build_design("y ~ x", coded)
    assert build_design(meant, coded).observed.all()


def test_a_code_in_new_rows_is_refused(data):
    fit = tvp.Sarris("y ~ x", data, **STILL).fit_ml()
    with pytest.raises(ValueError, match="-999"):
        fit.forecast({"x": [5, -999]})
    with pytest.raises(ValueError, match="-999"):
        fit.update({"x": [5], "y": [-999]})


@pytest.mark.parametrize("formula", ["y ~ x - z", "y ~ x * x", "y ~ x / z", "y ~ x"])
def test_a_saved_fit_opens_whatever_is_now_in_doubt(data, formula, tmp_path):
    coded = data.assign(y=data["y"].mask(data.index == 7, -999))
    fit = tvp.Sarris(formula, Sample(coded, accepted=True), **STILL).fit_ml()
    fit.save(tmp_path / "fit.nc")
    pd.testing.assert_frame_equal(tvp.load(tmp_path / "fit.nc").coefficients(), fit.coefficients())
