"""Other systems, with their behaviour mocked."""

import errno
import os
import subprocess
import sys
import tempfile
import tomllib
from pathlib import Path

import pytest
from packaging.requirements import Requirement

import tvpbayes as tvp
from tvpbayes.cli import compiling
from tvpbayes.kernels.cache import cache_for
from tvpbayes.parallel.executors import run_all

ROOT = Path(__file__).parents[1]


def allows(name, version, system, machine):
    """Give None if the package is not installed on that system."""
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
    environment = {"sys_platform": system, "platform_machine": machine}
    named = [x for x in map(Requirement, project["dependencies"]) if x.name == name]
    applying = [x for x in named if not x.marker or x.marker.evaluate(environment)]
    return all(version in x.specifier for x in applying) if applying else None


def test_each_system_asks_only_for_what_has_wheels():
    assert not allows("numba", "0.63.0", "darwin", "x86_64")
    assert allows("numba", "0.62.1", "darwin", "x86_64")
    assert allows("numba", "0.63.0", "darwin", "arm64")
    for name, version in {"nutpie": "0.16.8", "pyarrow": "20.0"}.items():
        assert allows(name, version, "win32", "ARM64") is None
        assert allows(name, version, "win32", "AMD64")
    assert not allows("threadpoolctl", "3.4.0", "linux", "x86_64")


def test_without_nutpie_and_pyarrow_all_else_works(tmp_path, macro):
    macro.to_csv(tmp_path / "macro.csv", index=False)
    macro.to_parquet(tmp_path / "macro.parquet")
    script = """
import sys
sys.modules.update(nutpie=None, pyarrow=None)
import pytest, tvpbayes as tvp
model = tvp.Sarris("unemp_change ~ gdp_growth + infl", tvp.read_table("macro.csv"), time="quarter")
fit = model.fit(100, random_seed=0)
fit.save("fit.nc")
print(tvp.load("fit.nc").coefficients().query("coefficient == 'gdp_growth'")["mean"].mean())
with pytest.raises(ValueError, match="needs nutpie"):
    model.fit(method="nuts")
with pytest.raises(ValueError, match="needs pyarrow"):
    tvp.read_table("macro.parquet")
"""
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path, env=environment)
    slopes = tvp.Sarris("unemp_change ~ gdp_growth + infl", macro).fit_ml().coefficients()
    expected = slopes.query("coefficient == 'gdp_growth'")["mean"].mean()
    assert float(printed) == pytest.approx(expected, rel=0.1)


def test_workers_limit_the_threads_of_accelerate():
    [(_, threads)] = run_all(os.getenv, [("VECLIB_MAXIMUM_THREADS",)], None)
    assert threads == "1"


def test_an_install_that_cannot_be_written_is_passed_over_without_tempfile(monkeypatch, tmp_path):
    touch = Path.touch

    def denied_in_the_install(path, **options):
        if ROOT in path.parents:
            raise PermissionError(errno.EACCES, "Access is denied")
        touch(path, **options)

    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setattr(Path, "touch", denied_in_the_install)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: pytest.fail("Windows would hang"))
    assert ROOT not in Path(cache_for(allows).cache_path).parents


def test_the_compiling_helper_imports_nothing_from_the_users_folder(monkeypatch, tmp_path, nile):
    (tmp_path / "tvpbayes.py").write_text("open('imported', 'w').close()")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(ROOT))
    monkeypatch.setattr(compiling, "_PYTHON", "none")  # so that no sweep seems to be compiled
    monkeypatch.setattr(compiling, "cores", lambda: 2)
    popen, helpers = subprocess.Popen, []

    def watched(*arguments, **options):
        helpers.append(popen(*arguments, **options))
        return helpers[-1]

    monkeypatch.setattr(subprocess, "Popen", watched)
    with compiling.beside_the_sweep(tvp.search_model("volume ~ 1", nile)):
        pass
    assert helpers[-1].returncode == 0
    assert not (tmp_path / "imported").exists()
