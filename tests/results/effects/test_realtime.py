import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import tvpbayes as tvp
from tests import dense

pytestmark = pytest.mark.filterwarnings("ignore:A lag of the response", "ignore:The mean of lag")


def test_with_constant_coefficients_it_is_recursive_least_squares(rows):
    fit = tvp.Sarris("y ~ lag(y) + x", rows, time="t", drift=tvp.Constant()).fit(50)
    found = fit.coefficients(kind="realtime", start=56)
    assert list(found) == list(fit.coefficients()) and len(found) == 15
    for time, own in found.groupby("time"):
        ols = smf.ols("y ~ y.shift(1) + x", rows[:time]).fit()
        assert_allclose(own["mean"], ols.params)
        assert_allclose(own[["lower", "upper"]], ols.conf_int(0.1))


def test_with_drift_it_equals_dense_algebra(rows):
    fixed = {"drift_sd": [0.1, 0.02, 0.08], "sigma": 0.7}
    drifting = tvp.Sarris("y ~ lag(y) + x", rows, time="t", pivot="zero").fit_ml(fixed=fixed)
    found = drifting.coefficients(kind="realtime", start=58).query("time == 58")
    X = np.column_stack([np.ones(60), rows["y"].shift(fill_value=0), rows["x"]])
    cov = dense.independent([x**2 * dense.arima_cov(60, 1) for x in drifting.params["drift_sd"]])
    noise = drifting.params["sigma"] ** 2
    model = dense.Dense(rows["y"].to_numpy(), X, dense.levels(60, 3), cov, noise)
    model = model.hiding([0, 58, 59])
    assert_allclose(found[["mean", "sd"]].T, [model.paths()[0][57], model.path_sds()[57]])


@pytest.mark.filterwarnings("ignore:.*may not have converged")
@pytest.mark.parametrize("how", ["search", "exact", "ml"])
def test_later_rows_change_nothing(rows, how):
    def realtime(data):
        formula = "y ~ scale(x) + lag(y)"
        if how == "search":
            short = {"draws": 30, "chains": 1, "tune": 30, "cores": 1, "progressbar": False}
            fit = tvp.search(formula, data, time="t", random_seed=1, **short)
        else:
            model = tvp.CooleyPrescott(formula, data, time="t")
            fit = model.fit(50, random_seed=1) if how == "exact" else model.fit_ml()
        return fit.coefficients(kind="realtime", start=56)

    later = rows["t"] > 58
    clean, poisoned = (
        realtime(rows),
        realtime(rows.assign(x=rows.x + 50 * later, y=rows.y + 99 * later)),
    )
    assert_frame_equal(clean[:9], poisoned[:9], check_exact=True)
    assert not np.isclose(clean["mean"][9:], poisoned["mean"][9:]).any()


def test_dates_that_cannot_be_fitted_are_nan(rows, constant):
    with pytest.warns(UserWarning, match="No fit could be made at 39 and 40. At 40: .*law"):
        found = constant("y ~ x + law", rows[:43].drop(41)).coefficients(kind="realtime", start=39)
    means = found.pivot(index="time", columns="coefficient", values="mean")
    assert means.isna().all(axis=1).tolist() == [True, True, False, False, False]
    assert_allclose(means.loc[42], means.loc[41])


def test_a_base_level_that_comes_later_is_reported(rows, constant):
    fit = constant("y ~ kind", rows.assign(kind=rows["kind"].mask(rows["t"] == 60, "_")))
    with pytest.warns(UserWarning, match="At 59: A category's dummies had another base"):
        found = fit.coefficients(kind="realtime", start=59)
    assert found.groupby("time").size().tolist() == [3, 4]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "real-time"}, "or 'realtime'"),
        ({"start": 50}, "start is for kind='realtime'"),
        ({"kind": "realtime", "steps": 1}, "leave steps out"),
        ({"kind": "realtime", "start": 61}, "start must be a time from 1 to 60"),
    ],
)
def test_mistakes(drifting, options, message):
    with pytest.raises(ValueError, match=message):
        drifting.coefficients(**options)


@pytest.mark.filterwarnings("ignore:The fits? (at|may not)")
def test_a_filtered_path_does_not_know_the_date_of_a_break_from_later_rows():
    """The series agree up to row 20, which is an odd row in one and a new level in the other."""
    noise = np.random.default_rng(0).standard_normal(30)
    shifted = noise + 3 * (np.arange(30) >= 20)
    blip = np.where(np.arange(30) <= 20, shifted, noise)
    options = {"draws": 200, "chains": 1, "tune": 100, "random_seed": 1, "progressbar": False}
    fits = [
        tvp.Sarris("y ~ 1", pd.DataFrame({"y": y}), drift=tvp.Break(margin=3)).fit(**options)
        for y in (shifted, blip)
    ]
    one, other = (fit.coefficients(kind="filtered", steps=2) for fit in fits)
    assert one["time"].tolist() == list(range(32))
    pd.testing.assert_frame_equal(one[:21], other[:21])
    assert one["mean"][:9].isna().all()
    assert one["mean"][20] < 1 < 2 < one["mean"][29]
    assert fits[0].plot(kind="filtered").get_suptitle().startswith("Filtered")
