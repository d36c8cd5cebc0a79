"""The libraries' caches, when the home folder is read-only or processes share them."""

import atexit
import contextlib
import datetime
import os
import secrets
import shutil
import tempfile
import warnings
from importlib import import_module
from pathlib import Path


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


def check_writable(folder: Path) -> None:
    """Raise an `OSError` unless a file can be made in `folder`.

    On Windows, `tempfile` would go on trying other names almost for ever.
    """
    probe = folder / f".tvpbayes-{secrets.token_hex(6)}"
    probe.touch(exist_ok=False)
    probe.unlink()


def prepare_for_workers() -> None:
    """ArviZ 0.23 writes a file on the day's first import, which fails if two processes do."""
    from importlib.metadata import version  # too slow for every import of tvpbayes

    if not version("arviz").startswith("0.23."):
        return
    with contextlib.suppress(ImportError, OSError):  # its first patches keep the file elsewhere
        stamp = import_module("platformdirs").user_cache_path("arviz", "arviz") / "daily_warning"
        if stamp.read_text().strip() == datetime.date.today().isoformat():
            return
    with warnings.catch_warnings(action="ignore"), contextlib.suppress(OSError):
        import_module("arviz")


def _remove(folder: str, owner: int) -> None:
    if os.getpid() == owner:  # and not a fork of it
        shutil.rmtree(folder, ignore_errors=True)
