"""Somewhere for the libraries' caches, when the home folder is read-only."""

import atexit
import os
import shutil
import tempfile


def provide() -> None:
    """ArviZ 0.23 and PyTensor fail on import without one. The user's own settings are kept."""
    home = os.path.expanduser("~")  # noqa: PTH111 (Path.home can raise)
    if os.access(home + os.sep, os.W_OK):  # with the separator, /dev/null does not pass
        return
    flags = os.environ.get("PYTENSOR_FLAGS", "")
    unset = [name for name in ("XDG_CACHE_HOME", "MPLCONFIGDIR") if not os.environ.get(name)]
    if not unset and "base_compiledir" in flags:  # as in a worker, which inherits them
        return
    try:
        folder = tempfile.mkdtemp(prefix="tvpbayes-")
    except OSError:  # what needs no cache still works
        return
    atexit.register(_remove, folder, os.getpid())
    os.environ.update(dict.fromkeys(unset, folder))
    if "base_compiledir" not in flags:
        os.environ["PYTENSOR_FLAGS"] = f"{flags},base_compiledir={folder}".lstrip(",")


def _remove(folder: str, owner: int) -> None:
    if os.getpid() == owner:  # and not a fork of it
        shutil.rmtree(folder, ignore_errors=True)
