"""The cache of compiled kernels."""

import importlib.util
import multiprocessing
import re
import shutil
import sys
from pathlib import Path

import numba
import pytest
from filelock import FileLock

from tvpbayes.kernels import cache, compiling


def test_a_stamp_covers_the_folders_that_a_kernel_can_call(tmp_path, monkeypatch):
    sources = {
        "root.py": "",
        "series/a.py": "from tvpbayes.kernels.root import f\n",
        "panel/a.py": "from tvpbayes.kernels.panel import b\n",
        "sampler/a.py": "from tvpbayes.kernels.series.a import g\n",
        "above/a.py": "from tvpbayes.kernels import sampler\n",
    }
    for name, text in sources.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(compiling, "_KERNELS", tmp_path)

    def stamps():
        compiling.source_stamp.cache_clear()
        return {(name, compiling.source_stamp((tmp_path / name).parent)) for name in sources}

    def stale_after_editing(name):
        before = stamps()
        (tmp_path / name).write_text(sources[name] + "# edited")
        return {name for name, _ in stamps() - before}

    assert stale_after_editing("root.py") == set(sources)
    assert stale_after_editing("series/a.py") == {"series/a.py", "sampler/a.py", "above/a.py"}
    assert stale_after_editing("panel/a.py") == {"panel/a.py"}


SMALL = """
from tvpbayes.kernels.compiling import kernel
from tvpbayes.kernels.lanes import workspace

@kernel
def lanes(width):
    return workspace(width, (), 2).shape[1] + width[-1]
"""


def fresh(folder):
    """The small kernel as a new process would find it: with nothing compiled."""
    spec = importlib.util.spec_from_file_location("small", folder / "small.py")
    sys.modules["small"] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.lanes


def misses(folder, widths=(4, 8)):
    """Check the kernel at each width, and count those that had to be compiled."""
    lanes = fresh(folder)
    assert [lanes((0,) * width) for width in widths] == list(widths)
    return lanes.stats.cache_misses.total()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")
    (tmp_path / "small.py").write_text(SMALL)
    yield tmp_path
    sys.modules.pop("small", None)


def flip_a_bit(data):
    middle = len(data) // 4
    return data[:middle] + bytes([data[middle] ^ 1]) + data[middle + 1 :]


def test_a_damaged_cache_is_mended(folder):
    assert (misses(folder), misses(folder)) == (2, 0)
    first, second, index = sorted(folder.glob("__pycache__/*.nb?"))
    for path, damage in [
        (first, lambda _: second.read_bytes()),  # what a race between two writers left
        (first, flip_a_bit),
        (second, lambda data: data[:100]),
        (index, lambda data: data[:30]),
        (index, lambda data: data.replace(b".1.nbc", b"/1.nbc")),
    ]:
        path.write_bytes(damage(path.read_bytes()))
        assert misses(folder) == (2 if path == index else 1)
        assert misses(folder) == 0


def test_an_upgrade_removes_the_old_files(folder):
    assert misses(folder) == 2
    old = sorted(folder.glob("__pycache__/*.nb?"))
    other_python = shutil.copy(old[0], re.sub(r"\.py3\d+", ".py399", str(old[0])))
    (folder / "small.py").write_text(SMALL + "# edited")
    compiling.source_stamp.cache_clear()
    assert misses(folder, [4]) == 1
    assert not any(path.exists() for path in old) and Path(other_python).exists()
    assert misses(folder, [4]) == 0


def test_nothing_is_written_without_the_lock(folder, monkeypatch):
    monkeypatch.setattr(cache, "_PATIENCE_SECONDS", 0)
    with FileLock(Path(fresh(folder).stats.cache_path, "tvpbayes.lock")):
        assert misses(folder, [4]) == 1
    assert not list(folder.glob("__pycache__/*.nb?"))


def test_no_symbol_has_a_body_for_each_width(folder):
    lanes = fresh(folder)
    symbols = []
    for width in (4, 8):
        lanes((0,) * width)
        code = lanes.overloads[lanes.signatures[-1]].library.get_llvm_str()
        symbols.append(set(re.findall(r"_ZN8tvpbayes7kernels5lanes9workspace\w+", code)))
    # Numba tells closures apart only by a counter, which starts again in every process.
    assert symbols[0] == symbols[1] != set()


def _race(folder, width, barrier):
    """Compile from cold, and write at the same moment as the other process."""
    save = cache._Files.save

    def together(*args):
        barrier.wait(60)
        save(*args)

    cache._Files.save = together
    assert misses(folder, [width]) == 1


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="forks")
def test_two_cold_processes_leave_a_working_cache(folder):
    assert misses(folder, [2]) == 1  # Numba's own start-up is paid once
    context = multiprocessing.get_context("fork")
    for _ in range(20):
        shutil.rmtree(folder / "__pycache__")
        barrier = context.Barrier(2)
        racers = [context.Process(target=_race, args=(folder, w, barrier)) for w in (4, 8)]
        for racer in racers:
            racer.start()
        for racer in racers:
            racer.join()
        assert [racer.exitcode for racer in racers] == [0, 0]
        assert misses(folder) == 0


def test_only_the_first_compiling_is_announced(folder, caplog):
    for expected in (1, 0):
        cache._announce.cache_clear()
        caplog.clear()
        misses(folder)
        assert caplog.text.count("It happens once") == expected


def test_a_numba_without_an_overridden_method_is_refused(monkeypatch):
    monkeypatch.setattr(compiling._Raw, "_renamed_since", lambda library: None, raising=False)
    with pytest.raises(ImportError, match="_renamed_since, which tvpbayes overrides"):
        compiling._check_overrides()
