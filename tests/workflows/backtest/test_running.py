"""Warm starts and executors change the cost of a backtest, and not its answer."""

import os
from concurrent.futures import ThreadPoolExecutor
from copy import deepcopy

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

import tvpbayes as tvp
from benchmarks.cluster import local_client
from tvpbayes.inference import gibbs, sampling
from tvpbayes.inference.chains import WarmStart
from tvpbayes.series.sweep.chain import SeriesChain

pytestmark = pytest.mark.filterwarnings("ignore:(?s).*origin.s. warned")


class Fatal(tvp.CooleyPrescott):
    """Ends any process but its maker's, at the origin 57."""

    def __init__(self, formula, data, *, maker, **options):
        super().__init__(formula, data, **options)
        self._options["maker"] = maker
        if self.definition.design.time[-1] == 57 and os.getpid() != maker:
            os._exit(1)


@pytest.fixture
def fresh_fits(monkeypatch):
    """The last time of each sample that is fitted from scratch."""
    times, sample = [], sampling.sample

    def noted(posterior, *arguments):
        times.append(posterior.likelihood.design.time[-1])
        return sample(posterior, *arguments)

    monkeypatch.setattr(sampling, "sample", noted)
    return times


@pytest.mark.parametrize("method", ["gibbs", pytest.param("nuts", marks=pytest.mark.slow)], ids=str)
def test_warm_starts_match_quadrature(backtest, rows, fresh_fits, method):
    model = tvp.Sarris("y ~ x", rows, time="t", drift={"x": tvp.RandomWalk()})
    warm = backtest(model, 56, window=45, method=method)
    assert fresh_fits[0] == 55 and len(fresh_fits) <= 2
    exact = backtest(model, 56, window=45)
    columns = ["mean", "sd", "log_score", "crps"]
    assert_allclose(warm.forecasts[columns], exact.forecasts[columns], atol=0.06)


@pytest.mark.slow
def test_a_warm_search_follows_a_break_as_separate_fits_do(backtest, rows, fresh_fits):
    rows["y"] = rows["y"] + 8 * (rows["t"] > 55)
    model = tvp.search_model("y ~ x", rows, time="t")
    # Just after the break the posterior has several modes, and one run's means vary by 0.2 sd.
    runs = []
    for seed in range(1, 5):
        fresh_fits.clear()
        runs.append(backtest(model, 55, window=50, random_seed=seed).forecasts)
        assert len(fresh_fits) <= 2
    warm = sum(run[["mean", "crps"]] for run in runs) / len(runs)
    cold = backtest(model, 55, window=50, warm_start=False).forecasts
    assert_allclose((warm["mean"] - cold["mean"]) / cold["sd"], 0, atol=0.15)
    assert_allclose(warm["crps"], cold["crps"], rtol=0.15)


def test_resumed_chains_start_where_the_last_ones_ended(rows, monkeypatch):
    old, new = (tvp.search_model("y ~ x", rows[n : n + 50], time="t") for n in (0, 2))
    with pytest.warns(UserWarning, match="converged"):
        own = old.fit(30, chains=2, random_seed=1, progressbar=False).ensemble
    starts, tune = [], SeriesChain.tune

    def noted(walker, *length):
        starts.append(deepcopy(walker.state))
        return tune(walker, *length)

    monkeypatch.setattr(SeriesChain, "tune", noted)
    settings = sampling.choose(own.posterior, 10, 2, "gibbs", {"cores": 1}, {})
    earlier, rng = WarmStart(own.posterior, own.draws), np.random.default_rng(0)
    gibbs.resume(new.definition.posterior, settings, rng, earlier, lambda run: True)
    for chain, draw in zip(starts, (29, 59), strict=True):
        values = {name: value[draw] for name, value in own.draws.values.items()}
        assert_allclose(chain.log_variance[:, :48], [values["log_variance"][2:]] * 2)
        assert_allclose(chain.choice[0, :4], values["structure"])
        for j in np.flatnonzero(values["structure"][2:] == [1, 3]):  # those that break
            dates = values["jump_at"][j, : values["jump_count"][j]]
            assert_allclose(chain.dates[0, 2 + j, : len(dates)], np.maximum(dates - 2, 3))


def rivals(rows):
    noisy = tvp.Sarris("y ~ x + lag(y)", rows, time="t", errors=tvp.Errors(student=True))
    return {"exact": tvp.CooleyPrescott("y ~ x", rows, time="t"), "gibbs": noisy}


def assert_same(found, expected):
    assert_frame_equal(found.forecasts, expected.forecasts, check_exact=True)
    assert_frame_equal(found.coefficients, expected.coefficients, check_exact=True)
    assert found.warnings == expected.warnings


def test_threads_and_the_other_models_change_nothing(backtest, rows):
    options = {"horizons": 2, "draws": 50, "chains": 2}
    with ThreadPoolExecutor(2) as executor:
        both = backtest(rivals(rows), 59, executor=executor, **options)
    alone = backtest({"gibbs": rivals(rows)["gibbs"]}, 59, **options)
    assert_frame_equal(both.forecasts[3:].reset_index(drop=True), alone.forecasts, check_exact=True)
    assert "may not have converged" in both.warnings["gibbs", 58][0]


@pytest.mark.slow
def test_processes_and_dask_match_one_thread(backtest, rows):
    pytest.importorskip("distributed")
    options = {"horizons": 2, "draws": 100, "chains": 2}
    expected = backtest(rivals(rows), 58, **options)
    assert_same(backtest(rivals(rows), 58, executor=None, **options), expected)
    with local_client(n_workers=1, threads_per_worker=2) as client:
        assert_same(backtest(rivals(rows), 58, executor=client, **options), expected)


@pytest.mark.slow
def test_a_worker_that_dies_loses_one_origin(backtest, rows):
    model = Fatal("y ~ x", rows[:59], time="t", maker=os.getpid())
    with pytest.warns(UserWarning, match="1 origin.s. failed, first model at 57"):
        result = backtest(model, 58, executor=None)
    assert result.forecasts["origin"].tolist() == [58]
