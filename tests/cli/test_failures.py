"""Mistakes, warnings and interruptions."""

import json
import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib.figure import Figure

import tvpbayes as tvp
from tvpbayes.results.storage import netcdf as files

NILE = ("nile", "volume ~ 1", "--time", "year")


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (("fitt",), 2, "No such command 'fitt'"),
        (("fit", "nile"), 2, "FORMULA"),
        (("fit", *NILE, "--tim", "year"), 2, "--tim"),
        (("fit", *NILE, "--seed", "-1"), 2, "--seed"),
        (("fit", "nile", "volume", "~", "1"), 2, "quotes"),
        (("fit", "nil", "y ~ 1"), 1, "no file 'nil'. The bundled data are nile"),
        (("fit", ".", "y ~ 1"), 1, "directory"),
        (("fit", "nile", "volum ~ 1", "--time", "year"), 1, "Did you mean 'volume'"),
        (("fit", "nile", "volume ~ (\n", "--time", "year"), 1, "Cannot read the formula"),
        (("fit", *NILE, "--model", "arima"), 1, "no model 'arima'. For a series: constant"),
        (("fit", *NILE, "--model", "pooled"), 1, "--unit"),
        (("fit", *NILE, "--unit", "year", "--model", "adaptive"), 1, "takes no --unit"),
        (("fit", "grunfeld", "invest ~ 1", "--time", "year"), 1, "--unit"),
        (("fit", "grunfeld", "invest ~ 1", "--unit", "firm"), 1, "needs --time"),
        (("fit", *NILE, "--out", "sales.csv/out"), 1, "sales.csv is a file"),
        (("fit", "sales.csv", "Sales ~ 1", "--decimal", "comma"), 1, "decimal mark"),
        (("compare", *NILE, "--model", "constant"), 1, "two models"),
        (("stability", *NILE, "--ar", "-1"), 1, "ar must be"),
        (("forecast", "fit.nc"), 1, "--steps"),
        (("forecast", "fit.nc", "--steps", "1"), 1, "fit.nc: No such file"),
        (("forecast", "sales.csv", "--steps", "1"), 1, "not a saved tvpbayes fit"),
        (("forecast", ".", "--steps", "1"), 1, "no saved fit"),
    ],
)
def test_a_mistake_gets_one_line(run, sales, arguments, status, message):
    result = run(*arguments)
    assert (result.status, result.out) == (status, "")
    (line,) = result.err.splitlines()
    assert line.startswith("error: ")
    assert message in line
    assert [path.name for path in Path().iterdir()] == ["sales.csv"]


def test_warnings_are_plain_lines_said_once(run, sales):
    sales.assign(Price=sales.Price.mask(sales.index == 3)).to_csv("sales.csv", index=False)
    result = run("compare", "sales.csv", "Sales ~ Price", "--model=constant", "--model=adaptive")
    assert result.status == 0
    assert result.err.splitlines() == [
        "warning: Each row counts as one step, in the order of the file. "
        "If 'Month' holds the times, name it with --time.",
        "warning: Missing values in 'Price' leave 1 row(s) unobserved: 3.",
    ]


def test_results_never_replace_the_data(run, sales):
    Path("sales.csv").rename("summary.csv")
    before = Path("summary.csv").read_bytes()
    result = run("fit", "summary.csv", "Sales ~ 1", "--time", "Month", "--out", ".")
    assert result.status == 1
    assert "would replace summary.csv" in result.err
    assert Path("summary.csv").read_bytes() == before


@pytest.fixture
def ctrl_c():
    return lambda: signal.raise_signal(signal.SIGINT)


def test_ctrl_c_leaves_the_earlier_results_whole(run, monkeypatch, ctrl_c):
    Path("out").mkdir()
    Path("out/summary.csv").write_text("earlier")

    def half_write(self, path, **options):
        path.write_bytes(b"half")
        ctrl_c()

    monkeypatch.setattr(Figure, "savefig", half_write)
    result = run("fit", *NILE, "--out", "out", "--force")
    assert (result.status, result.err.strip()) == (130, "interrupted")
    assert {path.name: path.read_text() for path in Path("out").iterdir()} == {
        "summary.csv": "earlier"
    }


def test_a_saved_fit_cannot_run_code(run, nile):
    tvp.AdaptiveRegression("volume ~ 1", nile).fit_ml().save("fit.nc")
    description, groups = files.read("fit.nc")
    edited = json.dumps(description).replace("volume ~ 1", "volume ~ I(volume.to_csv('ran'))")
    files.save("fit.nc", json.loads(edited), groups)
    result = run("forecast", "fit.nc", "--steps", 1)
    assert result.status == 1
    assert "could run any code" in result.err
    assert not Path("ran").exists()


def test_saving_a_formula_outside_the_list_says_so(run):
    result = run("fit", "nile", "volume ~ I(year - year.mean())", "--time", "year", "--out", "out")
    assert result.status == 0
    assert "warning: The formula uses I(year - year.mean())" in result.err


def test_help_and_version_import_nothing_numerical(run):
    code = "import sys, tvpbayes.cli as c; c.main(['fit', '--help']); print(*sys.modules)"
    words = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "--dayfirst" in words
    assert not {"numpy", "pandas", "numba", "pymc"} & set(words)
    assert run("--version").out == f"tvpbayes {tvp.__version__}\n"
    assert "compare" in run().out


def test_it_runs_with_no_home_and_an_ascii_locale(tmp_path, sales):
    sales.rename(columns={"Price": "coût"}).to_csv(tmp_path / "é.csv", index=False)
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    # Nothing can be made below a file, even by root.
    bare = os.environ | locale | {"HOME": str(tmp_path / "é.csv" / "home")}
    command = [sys.executable, "-m", "tvpbayes", "fit", "é.csv", "Sales ~ coût", "--time", "Month"]
    done = subprocess.run(command, cwd=tmp_path, env=bare, capture_output=True)
    assert done.returncode == 0
    assert all(line.startswith(b"Compiling") for line in done.stderr.splitlines())
    assert "Sales ~ coût" in done.stdout.decode()
