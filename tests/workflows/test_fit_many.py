import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import loky
import nutpie
import pytest
import threadpoolctl
from pandas.testing import assert_frame_equal

import tvpbayes as tvp
from benchmarks.cluster import local_client
from tests.examples import drifting_frame
from tvpbayes.parallel.cores import cores
from tvpbayes.parallel.executors import run_all

OPTIONS = {"draws": 100, "random_seed": 1, "progressbar": False}


class Faulty(tvp.CooleyPrescott):
    """Raises or ends its process: always, or only until the file `marker` exists."""

    def __init__(self, fault, marker=None):
        super().__init__("y ~ x1", drifting_frame(9)[0])
        vars(self).update(fault=fault, marker=marker)

    def fit(self, **options):
        if self.marker and Path(self.marker).exists():
            return super().fit(**options)
        if self.marker:
            Path(self.marker).touch()
        if self.fault == "dies":
            os._exit(1)
        raise ValueError("this series is bad")


@pytest.fixture(scope="module")
def models():
    names = ["a", "b/../c", "B c", 4]
    return {
        name: tvp.CooleyPrescott("y ~ x1", drifting_frame(i)[0]) for i, name in enumerate(names)
    }


def on_threads(models, **options):
    with ThreadPoolExecutor(1) as executor:
        return tvp.fit_many(models, executor=executor, **OPTIONS | options)


def assert_same(found, expected):
    for name, fit in expected.items():
        assert_frame_equal(found[name].coefficients(), fit.coefficients(), rtol=1e-9)


@pytest.mark.slow
def test_local_processes_survive_failures_and_match_one_thread(models):
    with pytest.warns(UserWarning, match="(?s)4 fits; 2 failed.*this series is bad"):
        fits = tvp.fit_many({"x": Faulty("raises"), "y": Faulty("dies"), **models}, **OPTIONS)
    assert list(fits) == list(models)
    assert list(fits.failures) == ["x", "y"]
    assert_same(fits, on_threads(dict(reversed(models.items()))))


@pytest.mark.slow
def test_a_dask_cluster_survives_a_worker_that_dies(models, tmp_path, monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)  # so Dask gives its workers 1
    once = Faulty("dies", tmp_path / "died")
    with local_client(n_workers=2, threads_per_worker=1) as client:
        assert client.submit(cores).result() == 1
        with pytest.warns(UserWarning, match="5 fits; 1 failed"):
            fits = tvp.fit_many(
                {"once": once, "x": Faulty("raises"), **models}, executor=client, **OPTIONS
            )
        pair = {"all": models["a"], "one": tvp.AdaptiveRegression("y ~ x1", drifting_frame(0)[0])}
        assert_frame_equal(tvp.compare(pair, executor=client).table, tvp.compare(pair).table)
    assert (tmp_path / "died").exists()
    assert_same(fits, on_threads({"once": once, **models}))


def test_a_rerun_fits_only_what_is_missing_or_changed(models, tmp_path, monkeypatch):
    first = on_threads(models, folder=tmp_path / "fits")
    saved = sorted((tmp_path / "fits").iterdir())
    assert len(saved) == 4
    assert_same({"a": tvp.load(saved[2])}, {"a": first["a"]})
    saved[0].unlink()
    saved[1].write_bytes(b"damaged")

    fitted, fit = [], tvp.CooleyPrescott.fit
    monkeypatch.setattr(tvp.CooleyPrescott, "fit", lambda m, **o: fitted.append(m) or fit(m, **o))
    changed = models | {"a": tvp.CooleyPrescott("y ~ x1", drifting_frame(7)[0])}
    with pytest.warns(UserWarning, match="Fitted again.*damaged"):
        second = on_threads(changed, folder=tmp_path / "fits")
    assert fitted == [changed["a"], models["B c"], models[4]]
    assert_same(second, on_threads(changed))


def test_series_have_their_own_streams_and_stay_small(models):
    fits = on_threads({"a": models["a"], "twin": models["a"]})
    assert not fits["a"].coefficients().equals(fits["twin"].coefficients())
    assert fits["a"].ensemble.beta is None
    beta = fits["a"].idata["posterior"]["beta"].mean(["chain", "draw"])
    assert beta.to_numpy().ravel() == pytest.approx(fits["a"].coefficients()["mean"])


def test_mistakes_that_fail_every_series_are_raised(models):
    with pytest.raises(TypeError, match="drawz"):
        on_threads(models, drawz=5)
    with pytest.raises(TypeError, match="executor must be"):
        tvp.fit_many(models, executor=4)


def allowance():
    pools = threadpoolctl.threadpool_info()
    return cores(), {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}


@pytest.mark.parametrize("blas", ["as installed", "unseen, as Accelerate is"])
def test_each_job_keeps_to_its_share_of_the_cores(monkeypatch, blas):
    monkeypatch.setenv("OMP_NUM_THREADS", "6")
    if blas != "as installed":
        nothing = threadpoolctl.ThreadpoolController().select(user_api="none")
        monkeypatch.setattr("tvpbayes.parallel.cores._thread_pools", lambda: nothing)
        monkeypatch.setattr(threadpoolctl, "threadpool_info", nothing.info)
    with threadpoolctl.threadpool_limits(2, "blas"), ThreadPoolExecutor(3) as executor:
        before = allowance()
        one = {1} if before[1] else set()
        assert [found for _, found in run_all(allowance, [()] * 9, executor)] == [(2, one)] * 9
        assert [found for _, found in run_all(allowance, [()] * 2, executor)] == [(3, one)] * 2
        assert allowance() == executor.submit(allowance).result() == before


def test_so_does_each_process(monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "6")
    with loky.ProcessPoolExecutor(1, env={"OPENBLAS_NUM_THREADS": "2"}) as pool:
        [(_, found)] = run_all(threadpoolctl.threadpool_info, [()], pool)
        assert all(x["num_threads"] == 1 for x in found)
        assert found or sys.platform == "darwin"
    assert [found for _, found in run_all(cores, [()] * 2, None)] == [3, 3]


@pytest.mark.filterwarnings("ignore:(?s).*The fit may not have converged")
def test_the_chains_keep_to_it_too(models, monkeypatch):
    sample, asked = nutpie.sample, []

    def watched(*args, **options):
        asked.append(options.get("cores"))
        return sample(*args, **options)

    monkeypatch.setattr(nutpie, "sample", watched)
    monkeypatch.setenv("OMP_NUM_THREADS", "3")
    on_threads({"a": models["a"]}, method="nuts")
    assert asked == [3]
