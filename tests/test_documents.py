"""Every notebook, page of PyMC and example runs in an empty folder, and prints what is shown."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import nbclient
import nbformat
import numpy as np
import pytest
from matplotlib import image
from packaging.requirements import Requirement
from packaging.version import Version
from scipy import ndimage

ROOT = Path(__file__).parents[1]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/**/*.md"))]
SEED = re.compile(r"(random_seed=|--seed )(\d+)")
NUMBER = re.compile(r"(?<![\w.])(-?\d+(?:,\d{3})*(?:\.\d+)?)")
# A probability's side of 0.99, and the date at which a nearly flat curve has its extreme.
BY_CHANCE = re.compile(r"\b(?:over|under) (?=0\.)|(?<=\d) in \d[\w-]*")
# Whether to mend what is stale, as `make docs-outputs` does.
REFRESH = bool(os.environ.get("TVPBAYES_REFRESH"))
AFTER_BLOCK = """
print(end="\\f")
if _pyplot.get_fignums():
    _pyplot.savefig("block-{}.png", dpi=90)
    _pyplot.close("all")
"""


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=[path.name for path in paths])


def run(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-3000:]
    return done.stdout


def examples(path):
    """A page's Python blocks and `tvpbayes` commands, each with the output shown after it."""
    fences = r"^```(\w+)\n(.*?)^```(?:\s*^```text\n(.*?)^```)?"
    blocks, commands = [], []
    for kind, code, shown in re.findall(fences, path.read_text("utf-8"), flags=re.M | re.S):
        if kind == "python":
            blocks.append((code, shown))
        elif kind == "sh":
            own = re.findall(r"^tvpbayes .*", code.replace("\\\n", " "), flags=re.M)
            commands += [(line, shown * (n == len(own))) for n, line in enumerate(own, 1)]
    return blocks, commands


def outputs(folder, blocks, commands):
    """What each block and then each command prints. The blocks run as one script."""
    script = "from matplotlib import pyplot as _pyplot\n"
    script += "".join(code + AFTER_BLOCK.format(n) for n, code in enumerate(blocks, 1))
    (folder / "example.py").write_text(script, "utf-8")
    printed = run(folder, "example.py").split("\f")[:-1]
    return printed + [run(folder, "-m", *shlex.split(line, comments=True)) for line in commands]


def close(shown, printed):
    """Within three of the last digit shown. A year may be one out, and a round number a tenth."""
    value, other = (float(text.replace(",", "")) for text in (shown, printed))
    if "." in shown:
        return abs(value - other) < 3.5 * 10.0 ** -len(shown.partition(".")[2])
    if re.fullmatch(r"\d{4}", shown):
        return abs(value - other) <= 1
    zeros = len(shown) - len(shown.rstrip("0"))
    return abs(value - other) <= min(3 * 10**zeros, abs(value) / 10)


def agrees(shown, printed, sampled):
    """Whether the output ends as the page shows. If `sampled`, up to Monte Carlo error."""
    lines = [
        [" ".join(x.split()) for x in text.splitlines() if x.strip()] for text in (shown, printed)
    ]
    texts = ["\n".join(own[-len(lines[0]) :]) for own in lines]
    if not sampled:
        return texts[0] == texts[1]
    ours, theirs = (NUMBER.split(BY_CHANCE.sub("", text)) for text in texts)
    return ours[::2] == theirs[::2] and all(map(close, ours[1::2], theirs[1::2]))


def pictures(path, folder):
    """Each picture that the page shows, with the one that its block has just drawn."""
    links = re.findall(rf"\]\(([./]*pictures/{path.stem}-(\d+)\.png)\)", path.read_text("utf-8"))
    return {path.parent / link: folder / f"block-{n}.png" for link, n in links}


def looks_alike(shown, drawn):
    """Whether two pictures differ by no more than a sampled line's wobble, seen from afar."""
    if not shown.exists():
        return False
    one, other = (image.imread(path)[..., :3] for path in (shown, drawn))
    if one.shape != other.shape:
        return False
    gap = ndimage.uniform_filter(one - other, (20, 20, 1))
    return np.abs(gap).mean() < 0.025


def refresh(path, folder, stale):
    """Replace the outputs that are `stale`, which maps a block's code to what it has printed."""
    text = path.read_text("utf-8")
    for code, printed in stale.items():
        start = text.index("```text\n", text.index(code)) + len("```text\n")
        lines = "".join(f"{line.rstrip()}\n" for line in printed.splitlines())
        text = text[:start] + lines + text[text.index("```", start) :]
    path.write_text(text, "utf-8")
    for shown, drawn in pictures(path, folder).items():
        if not looks_alike(shown, drawn):
            shutil.copy(drawn, shown)


@pytest.mark.docs
@each([path for path in PAGES if any(examples(path))])
def test_examples_run_and_print_what_is_shown(path, tmp_path):
    """Another processor's draws are like another seed's, and near a threshold they change words.

    So a sampled output that differs is stale only if it does so under several seeds.
    """
    blocks, commands = examples(path)
    stale = {n: shown for n, (_, shown) in enumerate(blocks + commands) if shown}
    first_sampled = next(
        (n for n, (code, _) in enumerate(blocks) if SEED.search(code)), len(blocks)
    )
    unlike = pictures(path, tmp_path)
    for seed in [r"\2", *"23456"]:  # the page's own comes first
        codes = [[SEED.sub(rf"\g<1>{seed}", code) for code, _ in x] for x in (blocks, commands)]
        printed = outputs(tmp_path, *codes)
        stale = {n: x for n, x in stale.items() if not agrees(x, printed[n], n >= first_sampled)}
        if REFRESH:
            refresh(path, tmp_path, {(blocks + commands)[n][0]: printed[n] for n in stale})
            return
        unlike = {x: drawn for x, drawn in unlike.items() if not looks_alike(x, drawn)}
        if not (stale or unlike) or min(stale, default=first_sampled) < first_sampled:
            break
    assert not unlike
    assert not stale, "\n".join(f"Shown:\n{x}\nPrinted:\n{printed[n]}" for n, x in stale.items())


SHOWN = "A break (0.99) in 1899.\nFrom 1,100 to -180, and 0.12 in 1989Q1."


@pytest.mark.parametrize(
    ("old", "new", "same"),
    [
        ("A break", "A heading\n\nA  break", True),
        ("0.99", "0.97", True),
        ("0.99", "over 0.99", True),
        ("-180", "-190", True),
        ("1989Q1", "1966Q1", True),
        ("0.99", "0.94", False),
        ("1899", "1902", False),
        ("1,100", "1,300", False),
        ("-180", "180", False),
        ("break", "walk", False),
        ("Q1.", "Q1.\nA new line.", False),
    ],
)
def test_stale_output_is_told_from_monte_carlo_error(old, new, same):
    assert agrees(SHOWN, SHOWN.replace(old, new), sampled=True) == same
    assert agrees(SHOWN, SHOWN.replace(old, new), sampled=False) == ("heading" in new)


def test_pictures_of_different_things_are_told_apart():
    one, other = (ROOT / "docs" / "pictures" / f"{x}.png" for x in ("search-1", "tutorial-3"))
    assert image.imread(one).shape == image.imread(other).shape
    assert looks_alike(one, one)
    assert not looks_alike(one, other)


def test_libraries_whose_private_names_we_use_stop_before_their_next_series():
    text = (ROOT / "pyproject.toml").read_text("utf-8")
    rules = {
        x.name: x.specifier
        for x in map(Requirement, tomllib.loads(text)["project"]["dependencies"])
    }
    listed = re.findall(r"^#   (\w+(?:, \w+)*) ", text, flags=re.M)
    assert "nutpie" in listed
    for name in ", ".join(listed).split(", "):
        (bound,) = (Version(rule.version) for rule in rules[name] if rule.operator == "<")
        assert bound != Version("1"), f"each minor release of {name} 0.x may break things"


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


def test_the_files_that_the_architecture_page_names_exist():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    folders = "tvpbayes", "tests", "models"
    files = [path.as_posix() for x in folders for path in (ROOT / x).rglob("*.py")]
    named = re.findall(r"`([\w/]+(?:\.py|/))`", page)
    assert len(named) > 50
    assert [x for x in named if x != "site/" and not any(f"/{x}" in file for file in files)] == []
