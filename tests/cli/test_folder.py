"""`--out` holds one run, and never costs the user a file."""

import errno
import re
import tempfile
from pathlib import Path

import pandas as pd
import pytest

from tvpbayes.cli.folder import OUTPUTS, Folder

NILE = ("nile", "volume ~ 1", "--time", "year", "--out", "out")
FIT = ("fit", *NILE, "--model", "constant", "--compact")
TABLE = pd.DataFrame({"a": [1]})


def contents():
    return {path.name: path.read_bytes() for path in Path("out").iterdir()}


def names():
    return {name for name in contents() if not name.startswith(".")}


def write(*files, inputs=(), table=TABLE):
    with Folder(Path("out"), "fit", [Path(x) for x in inputs], force=False).writing() as written:
        written |= dict.fromkeys(files, table)


@pytest.mark.parametrize("edited", [False, True])
def test_a_users_file_is_refused_before_the_fit_unless_forced(run, edited):
    Path("out").mkdir()
    if edited:
        write("summary.csv")
    Path("out/summary.csv").write_text("mine")
    result = run(*FIT)
    assert (result.status, result.out) == (1, "")
    assert "summary.csv" in result.err and "--force" in result.err
    assert Path("out/summary.csv").read_text() == "mine"
    assert run(*FIT, "--force").status == run(*FIT).status == 0
    assert Path("out/summary.csv").read_text().startswith("parameter")


def test_leftovers_go_but_not_a_saved_fit_nor_the_users_files(run):
    run(*FIT)
    Path("out/notes.txt").write_text("mine")
    Path("out/coefficients.csv").write_text("edited")
    result = run("stability", *NILE)
    assert "Removed an earlier run's coefficients.png, residuals.png and summary.csv" in result.err
    assert names() == {*OUTPUTS["stability"].split(), "fit.nc", "notes.txt", "coefficients.csv"}


@pytest.mark.parametrize("saved", ["out", "out/fit.nc"])
def test_a_forecast_joins_its_own_fit(run, saved):
    run(*FIT)
    before = names()
    assert run("forecast", saved, "--steps", 1, "--out", "out").status == 0
    assert names() == before | {"forecast.csv", "forecast.png"}
    run(*FIT)
    assert names() == before


def test_an_input_is_never_removed_nor_replaced(run):
    write("summary.csv", "forecast.csv")
    write("summary.csv", inputs=["out/forecast.csv"])
    assert names() == {"summary.csv", "forecast.csv"}
    with pytest.raises(ValueError, match="would replace"):
        Folder(Path("out"), "fit", [Path("out/summary.csv")], force=True)


def test_the_record_reaches_nothing_outside_the_folder(run):
    write("summary.csv")
    record = Path("out/.tvpbayes-files.json")
    record.write_text(record.read_text().replace("summary.csv", "../outside.csv"))
    Path("out/summary.csv").rename("outside.csv")
    write("coefficients.csv")
    assert Path("outside.csv").exists()


@pytest.mark.parametrize("held", ["summary.csv", "coefficients.csv", "forecast.csv"])
def test_a_table_that_is_open_on_windows_leaves_the_earlier_run(run, monkeypatch, held):
    write("summary.csv", "coefficients.csv", "forecast.csv")
    before, replace = contents(), Path.replace

    def as_on_windows(source, target):
        if Path("out", held) in (source, target):
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", as_on_windows)
    with pytest.raises(PermissionError, match=f"{held}: it is read-only, or open in another"):
        write("summary.csv", "coefficients.csv", "population.csv", table=TABLE + 1)
    assert contents() == before


def test_a_full_disk_names_the_file_and_leaves_the_earlier_run(run, monkeypatch):
    write("summary.csv")
    before = contents()

    def full(*_, **__):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(pd.DataFrame, "to_csv", full)
    result = run(*FIT)
    assert result.err.endswith(f"{Path('out/summary.csv')}: No space left on device.\n")
    assert contents() == before


def test_a_folder_that_cannot_be_written_is_refused_without_tempfile(run, monkeypatch):
    def denied(*_, **__):
        raise PermissionError(errno.EACCES, "Access is denied")

    monkeypatch.setattr(Path, "touch", denied)
    monkeypatch.setattr(tempfile, "TemporaryFile", lambda **_: pytest.fail("Windows would hang"))
    assert "Access is denied" in run(*FIT).err


def test_the_manual_lists_the_files_of_each_command():
    manual = (Path(__file__).parents[2] / "docs" / "command-line.md").read_text("utf-8")
    table = manual.partition("## Output")[2]
    for command, files in OUTPUTS.items():
        row = re.search(rf"^\| `{command}` \|(.*)", table, re.MULTILINE)[1]
        assert set(re.findall(r"`(\w+\.\w+)`", row)) == set(files.split())
