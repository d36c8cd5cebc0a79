"""How many cores the work may use, and how a job keeps to its share of them."""

import os
import threading
from collections.abc import Callable
from contextlib import nullcontext
from contextvars import ContextVar
from functools import cache
from typing import Any

# Set while this thread runs one of many jobs.
SHARE: ContextVar[int | None] = ContextVar("share", default=None)


def cores() -> int:
    """The cores that this job may use. `OMP_NUM_THREADS` sets them, as it does for NumPy."""
    share = SHARE.get()
    if share:
        return share
    stated = os.environ.get("OMP_NUM_THREADS", "")
    return int(stated) if stated.isdecimal() and int(stated) else _available()


@cache
def _available() -> int:
    """The cores within this process's affinity and its container's quota."""
    from loky import cpu_count

    return cpu_count()


def within_share(share: int, work: Callable[..., Any], *arguments: Any) -> Any:
    """Run a job whose chains and threads get `share` cores."""
    token = SHARE.set(share)
    # BLAS has one limit for the whole process, so jobs in threads leave that to their caller.
    alone = threading.current_thread() is threading.main_thread()
    try:
        with one_blas_thread() if alone else nullcontext():
            return work(*arguments)
    finally:
        SHARE.reset(token)


def one_blas_thread() -> Any:
    """A context. BLAS gets no share of the cores, since its last digits would vary with that."""
    return _thread_pools().limit(limits=1, user_api="blas")


@cache
def _thread_pools() -> Any:
    import scipy.linalg  # noqa: F401 (only a BLAS that is loaded can be found)
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
