"""Lines, warnings and tables on the terminal. A user's labels are never markup."""

import contextlib
import re
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

# An escape character in a label could rewrite the screen.
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def say(*lines: str) -> None:
    """Print part of the result."""
    for line in lines:
        print(_printable(line))


def tell(line: str) -> None:
    """Print a line about the run, apart from the result."""
    print(_printable(line), file=sys.stderr)


def show(rows: list[list[str]], labels: int = 1) -> None:
    """Print a table whose first row is its header, and whose first `labels` columns are text."""
    header, *body = ([Text(_printable(cell)) for cell in row] for row in rows)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for position, name in enumerate(header):
        table.add_column(name, justify="left" if position < labels else "right")
    for row in body:
        table.add_row(*row)
    # Fitting a narrow terminal would cut digits off.
    Console(width=10_000).print(table)


@contextlib.contextmanager
def working(what: str) -> Iterator[None]:
    """Show a spinner, if someone is watching."""
    console = Console(stderr=True)
    with console.status(Text(what)) if console.is_terminal else contextlib.nullcontext():
        yield


@contextlib.contextmanager
def plain_warnings() -> Iterator[None]:
    """Print each distinct warning once, as a line with no source code."""
    seen: set[str] = set()

    def report(message: Warning | str, *_: Any, **__: Any) -> None:
        if str(message) not in seen:
            seen.add(str(message))
            tell(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always")
        warnings.showwarning = report
        yield


def _printable(text: str) -> str:
    line = re.sub(r"\s*[\n\r\t]\s*", " ", text).strip()
    return _CONTROL.sub(lambda match: ascii(match[0])[1:-1], line)
