import os
import subprocess
import sys
import time
from concurrent import futures
from importlib.metadata import version

import pytest
from matplotlib import get_cachedir

from tvpbayes.parallel.executors import run_all

BUSY_WORKERS = """
import os, time
from tvpbayes.parallel.executors import run_all

def work():
    os.write(1, b"working\\n")
    time.sleep(60)
    os.write(1, b"outlived its parent\\n")
    os._exit(0)

list(run_all(work, [(), ()], None))
"""

IMPORTING_WORKERS = """
import warnings
from tvpbayes.parallel.executors import run_all

def work():
    with warnings.catch_warnings(record=True, action="always") as caught:
        import arviz
    return sum("undergoing" in str(warning.message) for warning in caught)

print([outcome for _, outcome in run_all(work, [(), ()], None)])
"""


@pytest.mark.skipif(not version("arviz").startswith("0.23."), reason="only it has a daily notice")
def test_no_worker_makes_the_days_first_import_of_arviz(tmp_path):
    fresh = os.environ | {"XDG_CACHE_HOME": str(tmp_path), "MPLCONFIGDIR": get_cachedir()}
    command = [sys.executable, "-c", IMPORTING_WORKERS]
    assert subprocess.check_output(command, env=fresh, text=True) == "[0, 0]\n"


def test_a_worker_that_keeps_its_compiled_code_is_not_restarted_as_a_leak(monkeypatch):
    def work(size):
        sys.kept = b"x" * size
        time.sleep(1.1 if size else 0)  # loky looks once a second
        return os.getpid()

    monkeypatch.setattr("tvpbayes.parallel.executors.cores", lambda: 1)
    assert len({pid for _, pid in run_all(work, [(0,), (400_000_000,), (0,)], None)}) == 1


def test_workers_end_when_their_parent_is_killed():
    two = os.environ | {"OMP_NUM_THREADS": "2"}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
    with subprocess.Popen([sys.executable, "-c", BUSY_WORKERS], env=two, **pipes) as parent:
        assert [parent.stdout.readline() for _ in range(2)] == ["working\n"] * 2
        parent.kill()
        assert parent.stdout.read() == ""  # which ends once every worker has let go of the pipe


def test_a_pool_that_is_already_broken_fails_each_job_and_does_not_hang():
    class Broken(futures.Executor):
        def submit(self, *arguments):
            raise futures.BrokenExecutor

    outcomes = dict(run_all(print, [(), ()], Broken()))
    assert [type(outcomes[index]) for index in (0, 1)] == [futures.BrokenExecutor] * 2
