"""The progress bar, which shows the time left in a terminal or a notebook, and nothing in a log."""

from collections.abc import Iterable, Iterator
from typing import TypeVar

from rich.console import Console
from rich.progress import Progress

Item = TypeVar("Item")


def progress_bar(is_wanted: bool) -> Progress:
    """Make a bar on standard error, to be used in a `with` block."""
    console = Console(stderr=True)
    in_notebook = console.is_jupyter
    if in_notebook:  # rich would need ipywidgets, but a notebook can redraw a line of text too
        console = Console(stderr=True, force_jupyter=False, force_terminal=True, width=100)
    return Progress(
        console=console,
        transient=not in_notebook,  # whose cursor cannot go up
        refresh_per_second=2,
        redirect_stdout=not in_notebook,
        redirect_stderr=not in_notebook,
        disable=not (is_wanted and console.is_terminal),
    )


def track(items: Iterable[Item], what: str, total: int, is_wanted: bool) -> Iterator[Item]:
    """Give the items, and show how many of the `total` are done."""
    with progress_bar(is_wanted) as bar:
        yield from bar.track(items, total, description=what)
