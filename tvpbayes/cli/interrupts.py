"""Ctrl-C that stops the run wherever it lands."""

import _thread
import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any


@contextlib.contextmanager
def honoured() -> Iterator[None]:
    """Whatever goes wrong after Ctrl-C comes out as `KeyboardInterrupt`.

    While Numba compiles, the interrupt can land in a callback from LLVM. Python prints it there and
    carries on, and the compiler may then fail for want of the callback's work.
    """
    ours = threading.current_thread() is threading.main_thread()
    if not ours or signal.getsignal(signal.SIGINT) is not signal.default_int_handler:
        yield
        return
    pressed, over, usual_hook = threading.Event(), threading.Event(), sys.unraisablehook

    def interrupt(*_: Any) -> None:
        pressed.set()
        raise KeyboardInterrupt

    def press_again() -> None:
        if not over.wait(0.1):
            _thread.interrupt_main()

    def swallowed(report: Any) -> None:
        if report.exc_type is KeyboardInterrupt:
            threading.Thread(target=press_again).start()
        elif not pressed.is_set():
            usual_hook(report)

    signal.signal(signal.SIGINT, interrupt)
    sys.unraisablehook = swallowed
    try:
        yield
    except Exception:
        if pressed.is_set():
            raise KeyboardInterrupt from None
        raise
    finally:
        over.set()
        sys.unraisablehook = usual_hook
        signal.signal(signal.SIGINT, signal.default_int_handler)
    if pressed.is_set():  # the run ended before it could be pressed again
        raise KeyboardInterrupt
