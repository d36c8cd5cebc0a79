"""How a result shows itself, in a terminal and in a notebook."""

import html
from abc import ABC, abstractmethod
from collections.abc import Sequence

import pandas as pd

from tvpbayes.results import tables


class Displayed(ABC):
    """Prints as a caption and a table, in a terminal or a notebook."""

    @abstractmethod
    def _display(self) -> tuple[list[str], pd.DataFrame]:
        """A few lines and a table."""

    def _remarks(self) -> list[str]:
        """The lines below the table."""
        return []

    def __repr__(self) -> str:
        lines, table = self._display()
        remarks = self._remarks()
        return "\n".join([*lines, table.to_string(float_format=tables.number), *remarks])

    def _repr_html_(self) -> str:
        return as_html(*self._display(), self._remarks())


def as_html(above: Sequence[str], table: pd.DataFrame, below: Sequence[str]) -> str:
    """Set a table between some lines of text."""
    heading, remarks = ("<br>".join(map(html.escape, lines)) for lines in (above, below))
    body = f"<p>{heading}</p>{table.to_html(float_format=tables.number, escape=True)}"
    if remarks:
        body += f"<p>{remarks.removeprefix('<br>')}</p>"
    # The classes stop notebooks from typesetting a label that has dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'
