"""Somewhere for the libraries' caches, when the home folder is read-only."""

import atexit
import os
import shutil
import tempfile


def provide() -> None:
    """ArviZ 0.23 and PyTensor fail on import without one. The user's own settings are kept."""
    if os.access(os.path.expanduser("~"), os.W_OK):  # noqa: PTH111 (Path.home can raise)
        return
    folder = tempfile.mkdtemp(prefix="tvpbayes-")
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    for name in ("XDG_CACHE_HOME", "MPLCONFIGDIR"):
        os.environ.setdefault(name, folder)
    if "compiledir" not in (flags := os.environ.get("PYTENSOR_FLAGS", "")):
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={folder}".lstrip(",")
