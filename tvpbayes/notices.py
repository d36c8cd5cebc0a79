"""Warnings that point at the user's own line, however deep in the package they arise."""

import contextlib
import inspect
import os
import threading
import warnings
from collections.abc import Iterator
from contextvars import ContextVar
from pathlib import Path

_PACKAGE = f"{Path(__file__).parent}{os.sep}"
_RECORD: ContextVar[list[str] | None] = ContextVar("record", default=None)


def warn(message: str) -> None:
    record = _RECORD.get()
    if record is not None:
        record.append(message)
        return
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, stacklevel=level)


@contextlib.contextmanager
def recorded() -> Iterator[list[str]]:
    """Collect a job's warnings, in place of showing them."""
    said: list[str] = []
    token = _RECORD.set(said)
    try:
        with contextlib.ExitStack() as stack:
            # Other libraries' can be caught only by swapping global state, which threads garble.
            if threading.current_thread() is threading.main_thread():
                stack.enter_context(warnings.catch_warnings())
                warnings.simplefilter("ignore")
                warnings.filterwarnings("always", category=UserWarning)
                warnings.showwarning = lambda message, *_, **__: said.append(str(message))
            yield said
    finally:
        _RECORD.reset(token)
