"""An update of a Gibbs fit by weights alone, against a fit to all of the rows."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import tvpbayes as tvp
from tests.series.sweep.test_gibbs import QUIET, assert_same_mean


def series(rows, last):
    rng = np.random.default_rng(2)
    y = rng.standard_normal(rows) + 1.2 * (np.arange(rows) > 40)
    y[-len(last) :] = last
    return pd.DataFrame({"y": y}, pd.period_range("1900", periods=rows, freq="Y"))


@pytest.fixture(scope="module")
def data():
    return series(120, [1.2, 1.0, 1.4, 2.7])


@pytest.fixture(scope="module")
def earlier(data):
    return tvp.search("y ~ 1", data[:-1], thin=3, **QUIET)


def test_weights_give_the_posterior_of_a_new_fit(data, earlier, tmp_path):
    updated = earlier.update(data[-1:])
    fresh = tvp.search("y ~ 1", data, thin=3, **QUIET)
    assert updated.method == "reweighted"
    assert not updated.faults
    assert_allclose(updated.structures(), fresh.structures(), atol=0.03)
    assert_allclose(updated.breaks()["probability"], fresh.breaks()["probability"], atol=0.03)
    found, expected = (fit.ensemble.run.sampled.isel(period=-1) for fit in (updated, fresh))
    for name in ("sigma", "drift_sd", "error_ar", "vol_sd", "log_variance", "tail_scale"):
        assert_same_mean(np.arcsinh(found[name]), np.arcsinh(expected[name]), name)
    ahead = [fit.forecast(steps=1)[["mean", "sd"]] for fit in (updated, fresh)]
    assert_allclose(*ahead, atol=0.03)

    updated.save(tmp_path / "fit.nc")
    assert_frame_equal(tvp.load(tmp_path / "fit.nc").structures(), updated.structures())


def test_a_wild_row_runs_the_chains(data, earlier):
    assert earlier.update(data[-1:] + 9).method == "gibbs"


def test_many_ordinary_rows_run_the_chains(earlier):
    later = pd.DataFrame({"y": [1.2, 1.0, 1.3]}, pd.period_range("2019", periods=3, freq="Y"))
    assert earlier.update(later).method == "gibbs"


@pytest.mark.filterwarnings("ignore:The fit may not have converged")
@pytest.mark.slow
def test_a_jump_at_the_first_date_that_a_new_row_allows_is_found():
    data = series(120, [9.0, 9.3, 8.9])
    updated = tvp.search("y ~ 1", data[:-1], **QUIET).update(data[-1:])
    assert updated.breaks().set_index("time")["jumps"][data.index[-3]] > 0.9
