import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import signal

import tvpbayes as tvp
from benchmarks.papers import stock_watson_coverage
from tests.papers.stock_watson import dense
from tvpbayes.papers.stock_watson import assumptions
from tvpbayes.parallel import batches

LAM = ["lam", "lam_lower", "lam_upper"]
DRIFT = ["drift_sd", "drift_sd_lower", "drift_sd_upper"]


@pytest.fixture(scope="module")
def data():
    return dense.example(50, seed=3)


@pytest.fixture(scope="module")
def model(data):
    return tvp.StockWatson("y ~ x", data, ar=1)


@pytest.fixture(scope="module")
def table(model):
    return model.median_unbiased()


def doubts(formula, data, **options):
    model = tvp.StockWatson(formula, data, **options)
    return " ".join(model._doubts(model._statistics(0.15, None)[0], None))


def test_layout(table, data):
    assert list(table.index) == ["L", "MW", "EW", "QLR", "POI7", "POI17"]
    assert list(table.columns) == ["statistic", "p_value", *LAM, *DRIFT]
    assert (table["lam_lower"] <= table["lam"]).all()
    assert (table["lam"] <= table["lam_upper"]).all()
    assert ((table["lam"] > 0) == (table["p_value"] < 0.5)).all()
    assert ((table["lam_lower"] > 0) == (table["p_value"] < 0.05)).all()
    model = tvp.StockWatson("y ~ x", data, ar=1)
    assert_allclose(table.attrs["ar_coefs"], model.fit_ml().params["ar"])
    papers = model.median_unbiased(ar_coefs="paper")
    assert_allclose(papers.attrs["ar_coefs"], dense.ar_step(*dense.arrays(data, ["x"]), 1))


def test_drift_sd_of_each_coefficient(table, data):
    (y, X), ar = dense.arrays(data, ["x"]), table.attrs["ar_coefs"]
    squares = np.linalg.lstsq(dense.filtered(X, y, ar), dense.filtered(y, y, ar))[1]
    factors = np.sqrt(squares / (49 - 2) * np.diag(dense.unit_steps(y, X, ar)))
    assert_allclose(list(table.attrs["drift_sd_per_lam"].values()), factors)
    assert_allclose(table[DRIFT], factors[0] * table[LAM])
    assert "drift of Intercept" in repr(table)


def test_same_seed_same_table_on_any_count_of_cores(model, table, monkeypatch):
    monkeypatch.setattr(batches, "cores", lambda: 1)
    pd.testing.assert_frame_equal(model.median_unbiased(), table, check_exact=True)
    other = model.median_unbiased(random_seed=1)
    assert not other.equals(table)
    assert_allclose(other["p_value"], table["p_value"], atol=0.02)


def test_lower_level_narrows_the_intervals(model, table):
    narrow = model.median_unbiased(level=0.5)
    assert (narrow["lam"] == table["lam"]).all()
    assert (narrow["lam_lower"] >= table["lam_lower"]).all()
    assert (narrow["lam_upper"] <= table["lam_upper"]).all()
    assert not narrow[LAM].equals(table[LAM])


def test_rescaled_data_rescale_only_drift_sd(data, table):
    scaled = tvp.StockWatson("y ~ x", data.assign(y=1e-8 * data.y, x=1e8 * data.x), ar=1)
    # The default AR coefficients come from an optimizer, so they repeat only to its tolerance.
    assert_allclose(scaled.median_unbiased().attrs["ar_coefs"], table.attrs["ar_coefs"], atol=1e-6)
    found = scaled.median_unbiased(ar_coefs=table.attrs["ar_coefs"])
    assert_allclose(found[LAM], table[LAM], rtol=1e-7)
    assert_allclose(found[DRIFT], 1e-8 * table[DRIFT], rtol=1e-7)


def test_scale_of_shock_cov_changes_lam_but_not_drift_sd(data):
    small, large = (
        tvp.StockWatson("y ~ x", data, shock_cov=[0, size]).median_unbiased().iloc[:4]
        for size in (0.01, 1.0)
    )
    assert small["lam_upper"].min() > 0
    assert_allclose(small[LAM], 10 * large[LAM], rtol=1e-8)
    assert_allclose(small[DRIFT], large[DRIFT], rtol=1e-8)
    assert small.columns.name == "drift of x"


def test_absent_years_equal_rows_of_nan():
    holed = dense.example(70, missing=(0, *range(20, 50), 69)).assign(year=1900 + np.arange(70))
    first, second = (
        tvp.StockWatson("y ~ x", frame, time="year", ar=1).median_unbiased(ar_coefs="paper")
        for frame in (holed, holed.dropna())
    )
    assert_allclose(first, second, rtol=1e-10)


def test_level_shift_of_ten_sds_is_beyond_any_lam():
    y = np.random.default_rng(0).standard_normal(100) + 10 * (np.arange(100) >= 50)
    with pytest.warns(UserWarning, match="lam is inf for .*QLR"):
        found = tvp.StockWatson("y ~ 1", pd.DataFrame({"y": y})).median_unbiased()
    assert not found.isna().any(axis=None)
    assert (found["lam"] > 30).all()
    assert any("No upper limit" in note for note in found.attrs["notes"])


@pytest.mark.parametrize("order", [1, 4])
def test_level_shift_that_the_ar_step_hides_is_reported(order):
    y = np.random.default_rng(0).standard_normal(100) + 10 * (np.arange(100) >= 50)
    model = tvp.StockWatson("y ~ 1", pd.DataFrame({"y": y}), ar=order)
    with pytest.warns(UserWarning, match="near a unit root"):
        model.median_unbiased(ar_coefs="paper")
    with pytest.warns(UserWarning, match="points to a break"):
        assert (model.median_unbiased()["p_value"] < 0.01).all()


def test_drift_that_the_ar_step_hides_is_reported_and_recovered():
    y = stock_watson_coverage.responses(np.ones((300, 1)), 60, [0.2], 1, np.random.default_rng(0))
    model = tvp.StockWatson("y ~ 1", pd.DataFrame({"y": y[:, 0]}), ar=1)
    with pytest.warns(UserWarning, match="taken drift for autocorrelation"):
        hidden = model.median_unbiased(ar_coefs="paper").loc["POI17"]
    found = model.median_unbiased().loc["POI17"]
    assert hidden["lam_upper"] < 60
    assert found["lam_lower"] < 60 < found["lam_upper"]


def test_printed_table_says_where_it_stops_applying(nile):
    holed = nile.assign(volume=nile["volume"].mask(nile["year"] == 1950))
    with pytest.warns(UserWarning) as caught:
        found = tvp.StockWatson("volume ~ 1", holed).median_unbiased(table="paper")
    assert ["ends at lam = 30" in str(w.message) for w in caught] == [True, False]
    assert "gaps" in str(caught[1].message)
    assert 30 < found.loc["QLR", "lam"] < found.loc["QLR", "lam_upper"] < np.inf


def test_short_regime_is_reported(data):
    model = tvp.StockWatson("y ~ x + z", data.assign(z=np.arange(50) >= 20))
    with pytest.warns(UserWarning, match="At 37 break date.*z.* does not vary"):
        assert not model.median_unbiased().isna().any(axis=None)


def test_lagged_response_is_reported(data):
    with pytest.warns(UserWarning, match="lag of the response"):
        tvp.StockWatson("y ~ lag(y)", data).median_unbiased()
    assert "(before)" in doubts("y ~ before", data.assign(before=100 * data.y.shift(2)).dropna())


@pytest.mark.parametrize("name", ["realgdp", "cpi", "pop"])
def test_trending_regressor_is_reported(macro, name):
    assert f"regressor {name} trends" in doubts(f"unemp_change ~ {name}", macro.dropna())


def test_explosive_ar_step_is_reported(data):
    assert "unit root" in doubts("y ~ 1", data.assign(y=data.y + 1.2**data.index), ar=1)


def test_random_walks_are_flagged_far_more_often_than_stationary_series():
    noise, time = np.random.default_rng(0).standard_normal((400, 200)), np.arange(200)
    share = {
        rho: np.mean([assumptions._trends(x, time) for x in signal.lfilter([1], [1, -rho], noise)])
        for rho in (0.8, 1.0)
    }
    assert share[0.8] == 0
    assert share[1.0] > 0.7


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"level": 90}, ValueError, "level must be between 0 and 1"),
        ({"level": np.nan}, ValueError, "level must be between"),
        ({"level": "0.9"}, TypeError, "level must be a number"),
        ({"trim": 0.5}, ValueError, "trim must be between 0 and 0.5"),
        ({"trim": 0.03}, ValueError, "leaves 1 in the shortest regime"),
        ({"table": "printed"}, ValueError, "'simulate' or 'paper'"),
        ({"table": "paper"}, ValueError, "one coefficient"),
        ({"ar_coefs": [0.1, 0.2]}, ValueError, "the model has ar=1"),
        ({"ar_coefs": 1.0}, ValueError, "stationary"),
        ({"ar_coefs": [np.nan]}, ValueError, "finite"),
        ({"ar_coefs": "high"}, TypeError, "must hold numbers"),
    ],
)
def test_bad_options(model, options, error, message):
    with pytest.raises(error, match=message):
        model.median_unbiased(**options)


def test_data_that_give_no_statistics(data):
    alternating = tvp.StockWatson("y ~ 1", data.assign(y=(-1.0) ** data.index), ar=1)
    for ar_coefs in (None, "paper"):
        with pytest.raises(ValueError, match="fits the residuals exactly"):
            alternating.median_unbiased(ar_coefs=ar_coefs)
    with pytest.raises(ValueError, match="No break date"):
        tvp.StockWatson("y ~ z - 1", data.assign(z=1.0 * (data.index > 45))).median_unbiased()
    with pytest.raises(ValueError, match=r"Multiply it by about 1e\+12"):
        tvp.StockWatson("y ~ 1", data, shock_cov=1e-12).median_unbiased()


@pytest.mark.parametrize(
    ("periods", "k", "ar"),
    [
        (100, 1, []),
        *(
            pytest.param(*case, marks=pytest.mark.slow)
            for case in [(100, 3, []), (500, 1, []), (500, 3, []), (100, 3, [0.5])]
        ),
    ],
)
def test_median_unbiased_and_covering(periods, k, ar):
    for below, covered in stock_watson_coverage.with_known_errors(periods, k, ar, (5, 15, 40)):
        assert_allclose(below, 0.5, atol=0.03)
        assert_allclose(covered, 0.9, atol=0.03)
