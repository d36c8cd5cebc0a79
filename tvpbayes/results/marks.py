"""The mark on whatever is made from chains that have not converged."""

import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import pandas as pd
import xarray as xr

Output = TypeVar("Output")
Kind = TypeVar("Kind", bound=type)
_STAMP = "Not converged"


def fault_lines(faults: Sequence[str]) -> list[str]:
    """Give the lines that head a printed result."""
    return [f"{_STAMP}: {fault}" for fault in faults]


def mark(output: Output, faults: Sequence[str]) -> Output:
    """Put the faults in a table's `attrs["not_converged"]`, or stamp a figure."""
    if not faults:
        return output
    anything: Any = output
    if isinstance(anything, pd.DataFrame | xr.DataArray):
        anything.attrs["not_converged"] = "; ".join(faults)
    elif hasattr(anything, "savefig") and not any(x.get_text() == _STAMP for x in anything.texts):
        anything.text(0.995, 0.005, _STAMP, color="#D55E00", weight="bold", ha="right", va="bottom")
    return output


def marking(kind: Kind) -> Kind:
    """Make each public method of a class `mark` its output, with the object's `faults`."""

    def marked(method: Callable[..., Any]) -> Callable[..., Any]:
        @functools.wraps(method)
        def call(self: Any, *arguments: Any, **keywords: Any) -> Any:
            return mark(method(self, *arguments, **keywords), self.faults)

        return call

    for name, method in inspect.getmembers(kind, inspect.isfunction):
        if not name.startswith("_"):
            setattr(kind, name, marked(method))
    return kind
