"""The library works with no writable home, and changes nothing where there is one."""

import os
import subprocess
import sys

from tvpbayes import caches

SETTINGS = ("XDG_CACHE_HOME", "MPLCONFIGDIR", "PYTENSOR_FLAGS")
SCRIPT = """
import tvpbayes as tvp
model = tvp.AdaptiveRegression("volume ~ 1", tvp.datasets.load("nile"), time="year")
fit = model.fit(100, random_seed=1)
fit.summary(), fit.plot(), model.to_pymc()
"""


def test_a_script_runs_with_no_home_and_leaves_nothing_behind(tmp_path):
    bare = {name: value for name, value in os.environ.items() if name not in SETTINGS}
    bare |= {"HOME": os.devnull, "TMPDIR": str(tmp_path)}
    done = subprocess.run([sys.executable, "-c", SCRIPT], env=bare, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert not list(tmp_path.glob("tvpbayes-*"))


def test_settings_are_added_only_where_needed(tmp_path, monkeypatch):
    given = {"HOME": str(tmp_path), "MPLCONFIGDIR": "mine", "PYTENSOR_FLAGS": "cxx="}
    monkeypatch.setattr(os, "environ", dict(given))
    caches.provide()
    assert os.environ == given
    os.environ["HOME"] = os.devnull
    caches.provide()
    assert os.environ["MPLCONFIGDIR"] == "mine"
    assert os.environ["PYTENSOR_FLAGS"] == f"cxx=,base_compiledir={os.environ['XDG_CACHE_HOME']}"
