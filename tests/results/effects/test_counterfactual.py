import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import tvpbayes as tvp

BAND = ["effect", "lower", "upper"]
pytestmark = pytest.mark.filterwarnings("ignore:A lag of the response")


def least_squares_draws(formula, data):
    ols = smf.ols(formula, data).fit()
    return np.random.default_rng(0).multivariate_normal(ols.params, ols.cov_params(), 40_000).T


def test_with_constant_coefficients_it_is_the_coefficient_times_the_change(
    rows, constant, assert_like
):
    effect = constant("y ~ x + law + offset(0.5 * law)").counterfactual({"law": 0})
    law, table = least_squares_draws("y ~ x + law", rows)[2], effect.table
    assert table["time"].tolist() == list(range(41, 61))
    assert_allclose(table["counterfactual"] + table["effect"], rows["y"][40:])
    assert_allclose(table["cumulative_observed"], rows["y"][40:].cumsum())
    assert_like(table[BAND].iloc[3], law)
    assert_like(table[[f"cumulative_{x}" for x in BAND]].iloc[9], 10 * law)
    assert_like(effect.total.loc["total", BAND], 20 * law)
    assert_like(effect.total.loc["relative", BAND], law / (rows["y"][40:].mean() - law))
    assert effect.total["probability"].tolist() == [0, 0]
    first, second, third = str(effect).splitlines()
    assert first.startswith("Summed over 20 periods from 41 to 60, y differs") and "%)." in first
    assert "under 0.01" in second and third.startswith("This assumes")


def test_with_drift_and_a_lag_it_equals_dense_algebra(rows, drifting, dense_paths, assert_like):
    gaps = np.zeros((len(dense_paths), 60))
    for t in range(1, 60):
        gaps[:, t] = dense_paths[:, t, 1] * gaps[:, t - 1] + dense_paths[:, t, 2] * rows["x"][t]
    effect = drifting.counterfactual({"x": 0})
    assert_like(effect.table[BAND], gaps[:, 1:])
    assert_like(effect.total.loc["total", BAND], gaps.sum(axis=1))


def test_a_log_is_reported_in_the_units_of_its_column(rows, constant, assert_like):
    effect = constant("log(y) ~ lag(log(y)) + x + law").counterfactual({"law": 0})
    _, lag, _, law = least_squares_draws("np.log(y) ~ np.log(y).shift(1) + x + law", rows)
    logs = np.cumsum(law * lag ** np.arange(20)[:, None], axis=0).T
    assert_allclose(effect.table["observed"], rows["y"][40:])
    assert_like(effect.total.loc["total", BAND], (1 - np.exp(-logs)) @ rows["y"][40:].to_numpy())
    assert ", y differs" in str(effect)


def fitted_draws(formula, data):
    fit = tvp.Sarris(formula, data, time="t", drift=tvp.Constant()).fit(50, random_seed=1)
    return fit, fit.idata["posterior"]["beta"].to_numpy()[:, :, -1].reshape(200, -1).T


def test_lags_that_are_not_linear_are_fed_back(rows):
    fit, (level, lag, law) = fitted_draws("diff(y) ~ log(lag(y)) + law", rows)
    y, would = rows["y"].to_numpy(), [np.full(200, rows["y"][39])]
    for t in range(40, 60):
        error = y[t] - y[t - 1] - level - lag * np.log(y[t - 1]) - law
        would.append(would[-1] + level + lag * np.log(would[-1]) + error)
    expected = np.median(np.diff(would, axis=0), axis=1)
    assert_allclose(fit.counterfactual({"law": 0}).table["counterfactual"], expected)


@pytest.mark.filterwarnings("ignore:Missing values")
def test_an_effect_survives_missing_responses(rows):
    holes = rows.assign(y=rows["y"].mask(rows["t"].isin([1, 40, 45, 46, 60])))
    fit, (_, lag, law) = fitted_draws("y ~ lag(y) + law", holes)
    effect, seen = fit.counterfactual({"law": 0}), holes["y"][40:].notna().to_numpy()
    gaps = np.cumsum(law * lag ** np.arange(20)[:, None], axis=0)
    assert_allclose(effect.table["effect"], np.where(seen, np.median(gaps, axis=1), np.nan))
    assert effect.total["effect"]["total"] == pytest.approx(np.median(gaps[seen].sum(axis=0)))
    assert "17 periods from 41 to 59" in str(effect)
    fit = fitted_draws("y ~ lag(y) + law", rows.drop(44))[0]
    with pytest.raises(ValueError, match="cannot be fed back past 45"):
        fit.counterfactual({"law": 0})


def test_values_may_come_in_many_forms(rows, constant):
    data = rows.assign(law=rows["law"] == 1)
    fit, kept = constant("y ~ center(x) + law + kind", data), data.copy()
    expected = fit.counterfactual({"law": 0}).table
    for values in [
        {"law": [False] * 60},
        {"law": pd.Series(0, pd.Index(range(41, 61), name="t"))},
        {"t": range(41, 61), "law": 0},
        data.assign(law=0).sample(frac=1, random_state=0),
    ]:
        assert_frame_equal(fit.counterfactual(values).table, expected)
    assert_frame_equal(data, kept)
    shifted = fit.counterfactual({"x": rows["x"] - 1}).table["effect"]
    assert_allclose(shifted, fit.derive("center(x)")["median"])
    one = fit.counterfactual({"t": rows["t"][rows["kind"] == "b"].iloc[0], "kind": "a"})
    assert one.table["effect"].item() == pytest.approx(fit.derive("kind[T.b]")["median"][0])
    assert str(one).startswith("In the one period") and len(one.plot().axes) == 3


def test_mistakes(rows, constant):
    fit = constant("y ~ x + law + kind + I(z - z.mean())")
    for values, message in [
        ({"lwa": 0}, "Did you mean 'law'"),
        ({"y": 0}, "'y', which is part of the response"),
        ({"x": [1, 2]}, "2 row.s. and the sample has 60"),
        ({"t": [61], "x": [1]}, "no row at 61"),
        ({"t": [3, 3], "x": [1, 2]}, "repeats the time 3"),
        ({"x": np.nan}, "regressors missing at 1, 2"),
        ({"x": np.inf}, "infinite|finite"),
        ({"x": "high"}, "held numbers"),
        ({"kind": "d"}, "new level 'd'"),
        ({"z": rows["z"] + 1}, "depends on the whole sample"),
    ]:
        with pytest.raises(ValueError, match=message):
            fit.counterfactual(values)
    with pytest.warns(UserWarning, match="changes none"):
        assert not fit.counterfactual(rows.assign(lwa=0)).table[BAND].any(axis=None)
    with pytest.warns(UserWarning, match="in reverse"):
        fit.counterfactual({"x": rows["x"][::-1].to_numpy() + 1})
