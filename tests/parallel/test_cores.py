import sys

import loky.backend.context
import pytest

from tvpbayes.parallel import cores as module
from tvpbayes.parallel.cores import cores


@pytest.fixture
def large_machine(monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    monkeypatch.delenv("LOKY_MAX_CPU_COUNT", raising=False)
    monkeypatch.setattr("os.cpu_count", lambda: 64)
    monkeypatch.setattr("os.sched_getaffinity", lambda _: set(range(64)), raising=False)
    module._available.cache_clear()
    yield
    module._available.cache_clear()


def test_a_containers_quota_limits_the_cores(large_machine, monkeypatch):
    monkeypatch.setattr(loky.backend.context, "_cpu_count_cgroup", lambda _: 3)
    assert cores() == 3


def test_a_users_limit_is_not_taken_for_what_dask_left(monkeypatch):
    pytest.importorskip("distributed")
    assert "distributed.nanny" in sys.modules
    monkeypatch.setattr(module, "_FIRST_STATED", "5")
    monkeypatch.delenv("MALLOC_TRIM_THRESHOLD_", raising=False)
    for library in ("OMP", "MKL", "OPENBLAS"):
        monkeypatch.setenv(f"{library}_NUM_THREADS", "1")
    assert cores() == 1
