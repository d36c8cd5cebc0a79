"""The cache of compiled kernels."""

from tvpbayes.kernels import compiling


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
