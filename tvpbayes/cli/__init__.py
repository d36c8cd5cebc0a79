"""The `tvpbayes` command. Nothing numerical is imported until a command runs."""

import atexit
import gc
import io
import sys
import warnings
from collections.abc import Sequence

from tvpbayes.cli import terminal
from tvpbayes.cli.commands import app

_MISTAKE = 1
_USAGE = 2
_INTERRUPTED = 130


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. A user's mistake costs one line on stderr."""
    if arguments is None:
        _spare_the_process()
    arguments = list(sys.argv[1:] if arguments is None else arguments)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            # An ASCII locale is nearly always one that was never set.
            encoding = "utf-8" if stream.encoding == "ascii" else None
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        with terminal.plain_warnings():
            # These are addressed to programmers.
            for category in (DeprecationWarning, FutureWarning, ImportWarning, ResourceWarning):
                warnings.simplefilter("ignore", category)
            status = app(arguments or ["--help"], prog_name="tvpbayes", standalone_mode=False)
    except KeyboardInterrupt:
        status = _INTERRUPTED
    except Exception as error:
        status, message = _explain(error)
        terminal.tell(f"error: {message}")
    if status == _INTERRUPTED:
        terminal.tell("interrupted")
    return status or 0


def _spare_the_process() -> None:
    """Savings that are safe only in a process of our own."""
    # Imports make a million objects and no garbage. Looking through them is a tenth of a run.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)


def _explain(error: Exception) -> tuple[int, str]:
    """The exit status and the message for a mistake. Anything else is a bug, and is raised."""
    # Typer's releases keep their usage errors in different modules.
    if hasattr(error, "format_message"):
        command = getattr(getattr(error, "ctx", None), "command_path", "tvpbayes")
        message = error.format_message()
        stop = "" if message.endswith((".", "?", "?)")) else "."
        hint = " Put the formula in quotes." if "extra argument" in message else ""
        return _USAGE, f"{message}{stop}{hint} See '{command} --help'."
    if isinstance(error, MemoryError):
        return _MISTAKE, "There is not enough memory. Try fewer rows or a simpler model."
    if isinstance(error, OSError) and error.filename:
        return _MISTAKE, f"{error.filename}: {error.strerror}."
    if isinstance(error, ValueError | OSError):
        return _MISTAKE, str(error)
    raise error
