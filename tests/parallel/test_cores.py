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


def test_a_users_limit_replaces_that_count(large_machine, monkeypatch):
    monkeypatch.setenv("OMP_NUM_THREADS", "5")
    assert cores() == 5
