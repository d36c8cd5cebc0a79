"""Tables and rows as people hold them, brought to a pandas DataFrame."""

from collections.abc import Mapping
from typing import Any, TypeAlias

import pandas as pd

from tvpbayes.data.limits import MAX_ROWS, check_limit

# A pandas or polars DataFrame, or an Arrow table.
Table: TypeAlias = Any


def as_frame(data: Table) -> pd.DataFrame:
    """A DataFrame of a workable length. One that is given is not copied."""
    if not isinstance(data, pd.DataFrame):
        data = _from_other_library(data)
    if len(data) == 0:
        raise ValueError("The data have no rows.")
    check_limit(len(data), MAX_ROWS, "rows")
    return data


def as_new_rows(data: Table | pd.Series | Mapping[str, Any]) -> pd.DataFrame:
    """Make a frame of new rows. A Series or a dict may be one row, and a dict may hold columns."""
    if isinstance(data, pd.Series):
        if not any(isinstance(name, str) for name in data.index):
            raise TypeError(
                "A Series stands for one row, with the columns' names as its index. "
                "If it is a column, pass series.to_frame()."
            )
        # A row of numbers comes out of its table as floats, years and codes included.
        row = [int(x) if _is_whole(x) else x for x in data]
        data = pd.DataFrame([row], None if data.name is None else [data.name], data.index)
    elif isinstance(data, Mapping):
        one_row = not any(map(pd.api.types.is_list_like, data.values()))
        data = pd.DataFrame([dict(data)] if one_row else dict(data))
    return as_frame(data)


def _is_whole(value: Any) -> bool:
    return isinstance(value, float) and value.is_integer() and abs(value) < 2**53


def _from_other_library(data: Any) -> pd.DataFrame:
    import narwhals.stable.v2 as nw

    table = nw.from_native(data, pass_through=True)
    if isinstance(table, nw.LazyFrame):
        table = table.collect()
    elif table is data and hasattr(data, "schema") and hasattr(data, "__arrow_c_stream__"):
        table = nw.from_arrow(data, backend="pyarrow")  # such as record batches
    if not isinstance(table, nw.DataFrame):
        raise TypeError(
            "data must be an Arrow table, or a pandas or polars DataFrame, "
            f"not {type(data).__name__}."
        )
    try:
        frame = table.to_pandas()
    except ValueError:
        frame = pd.DataFrame({name: _column(table[name]) for name in table.columns})
    if table.implementation.is_polars():
        # Only an Enum states an order. Otherwise the first row would choose the dummies' base.
        for name in (name for name, kind in table.schema.items() if kind == nw.Categorical):
            frame[name] = frame[name].cat.reorder_categories(sorted(frame[name].cat.categories))
    return frame


def _column(column: Any) -> pd.Series:
    try:
        return column.to_pandas()
    except ValueError:  # Arrow has no type for it, as for polars' Int128
        return pd.Series(column.to_list(), dtype=object)
