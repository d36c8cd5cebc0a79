"""Every notebook, page of PyMC and example runs, in an empty folder."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import nbclient
import nbformat
import pytest

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=[path.name for path in paths])


def run(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def examples(path):
    """A page's Python blocks as one script, and its `tvpbayes` commands."""
    blocks = re.findall(r"^```(\w+)\n(.*?)^```", path.read_text("utf-8"), flags=re.M | re.S)
    script = "\n".join(code for kind, code in blocks if kind == "python")
    shell = "\n".join(code for kind, code in blocks if kind == "sh").replace("\\\n", " ")
    return script, [line for line in shell.splitlines() if line.startswith("tvpbayes ")]


@pytest.mark.docs
@each([path for path in PAGES if any(examples(path))])
def test_examples_run(path, tmp_path):
    script, commands = examples(path)
    (tmp_path / "example.py").write_text(script, "utf-8")
    run(tmp_path, "example.py")
    for command in commands:
        run(tmp_path, "-m", *shlex.split(command, comments=True))


@pytest.mark.docs
@each(sorted(ROOT.glob("models/*.py")))
def test_pages_of_pymc_run(path, tmp_path):
    assert "r_hat" in run(tmp_path, path)


@pytest.mark.docs
@each(NOTEBOOKS)
def test_notebooks_run(path, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    monkeypatch.delenv("MPLBACKEND")
    notebook = nbclient.execute(nbformat.read(path, 4), cwd=str(tmp_path), timeout=1200)
    assert "image/png" in nbformat.writes(notebook)


@each(NOTEBOOKS)
def test_notebooks_hold_outputs_and_no_local_paths(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert [cell.execution_count for cell in cells] == list(range(1, len(cells) + 1))
    assert not re.search(r"site-packages|/tmp/ipy|\.py:\d+: \w*Warning", path.read_text("utf-8"))
