"""Numba's cache on disk, made safe against other processes and against damage.

Numba lists a function's versions in an index that names a numbered file for each. Two processes
that add a version at once take the same number, and one signature then gets the other's code for
good. So writers take a lock here, and each file says what it holds and carries a checksum.
"""

import contextlib
import logging
import multiprocessing
import pickle
import re
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache, IndexDataCacheFile, NullCache

from tvpbayes.caches import check_writable

_PATIENCE_SECONDS = 10
_STAMPED = re.compile(r".+_(?P<stamp>[0-9a-f]{8,14})-\d+\.(?P<python>py\w+)(\.\d+\.nbc|\.nbi)")


def cache_for(function: Callable[..., Any]) -> Any:
    """Where to keep the machine code of `function`."""
    try:
        return _Cache(function)
    except RuntimeError:  # neither the install nor the home folder is writable
        return NullCache()


@cache
def _announce() -> None:
    """Logged, since a warning would be an error to some programs."""
    if multiprocessing.parent_process() is None:
        logging.getLogger("tvpbayes").warning(
            "Compiling for this kind of model. It happens once, and can take half a minute."
        )


def _ensure_cache_path(locator: Any) -> None:
    folder = Path(locator.get_cache_path())
    folder.mkdir(parents=True, exist_ok=True)
    check_writable(folder)


class _Folders(CompileResultCacheImpl):
    """Numba's places for a cache, each tried without `tempfile`."""

    _locator_classes = tuple(
        type(locator.__name__, (locator,), {"ensure_cache_path": _ensure_cache_path})
        for locator in CompileResultCacheImpl._locator_classes  # noqa: SLF001
    )


class _Cache(FunctionCache):
    _impl_class = _Folders

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        stamp = self._impl.locator.get_source_stamp()
        self._cache_file = _Files(self.cache_path, self._impl.filename_base, stamp)

    def load_overload(self, signature: Any, context: Any) -> Any:
        compiled = super().load_overload(signature, context)
        if compiled is None:
            _announce()
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        # A full disk, or a lock that cannot be had, only means compiling again next time.
        with contextlib.suppress(OSError, NotImplementedError):
            super().save_overload(signature, compiled)


class _Files(IndexDataCacheFile):
    """Whatever cannot be read counts as absent, so it is compiled and written again."""

    def save(self, key: Any, data: Any) -> None:
        from filelock import FileLock  # slow to import, and a warm start never writes

        code = self._dump(data)
        with FileLock(Path(self._cache_path, "tvpbayes.lock"), timeout=_PATIENCE_SECONDS):
            super().save(key, (self._label(key, code), code))
            self._remove_stale()

    def _remove_stale(self) -> None:
        """A folder's kernels share a stamp, so this Python's files with another are old."""
        own = _STAMPED.fullmatch(self._index_name)
        if own:
            for path in Path(self._cache_path).iterdir():
                other = _STAMPED.fullmatch(path.name)
                if other and other["python"] == own["python"] and other["stamp"] != own["stamp"]:
                    path.unlink(missing_ok=True)

    def load(self, key: Any) -> Any:
        with contextlib.suppress(Exception):  # a damaged pickle can raise anything
            label, code = super().load(key)
            if label == self._label(key, code):
                return pickle.loads(code)
        return None

    def _label(self, key: Any, code: bytes) -> tuple[Any, ...]:
        return key, self._version, self._source_stamp, zlib.crc32(code)

    def _load_index(self) -> dict[Any, str]:
        with contextlib.suppress(Exception):
            index = super()._load_index()
            if set(index.values()) == {self._data_name(n + 1) for n in range(len(index))}:
                return index
        return {}
