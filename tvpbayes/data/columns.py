"""Bring a table's columns to the few types that formulas work on."""

import re

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

_NUMERIC_KINDS = {"decimal", "empty", "floating", "integer", "mixed-integer-float"}
_LOOKS_NUMERIC = re.compile(
    r"\s*[-+\u2212(]?[$€£]?\s*[.,]?\d[\d.,' \xa0]*([eE][-+]?\d+)?\s*[%€)]?\s*"
)


def tidy_column(column: pd.Series) -> pd.Series:
    """Numbers as float64, and Booleans as such; categories, text and dates as they are."""
    if isinstance(column.dtype, pd.CategoricalDtype | pd.PeriodDtype) or column.dtype == np.float64:
        return column
    kind = infer_dtype(column, skipna=True)
    if kind == "boolean":
        return column.astype("boolean" if column.hasnans else bool)
    if kind in _NUMERIC_KINDS or column.isna().all():
        present = column.notna().to_numpy()
        numbers = np.full(len(column), np.nan)
        numbers[present] = column[present].to_numpy(dtype=float)
        return pd.Series(numbers, index=column.index, name=column.name)
    if kind == "string":
        # Not pd.NA, which has no truth value in a comparison.
        return column.astype(object).where(column.notna(), np.nan)
    if kind in ("date", "datetime"):
        return pd.to_datetime(column)
    return column


def check_not_numbers_as_text(column: pd.Series, labels: pd.Index) -> None:
    """Refuse a column of numbers that a stray word would turn into categories."""
    if column.dtype != object:
        return
    present = column.notna().to_numpy()
    codes, distinct = pd.factorize(column[present].astype(str))
    numeric = np.array([bool(_LOOKS_NUMERIC.fullmatch(text)) for text in distinct])
    if numeric.mean() < 0.5:
        return
    advice = f"If it holds categories, write C({column.name})."
    if numeric.all():
        raise ValueError(
            f"Column {column.name!r} holds numbers stored as text, such as {distinct[0]!r}. "
            f"Convert it to numbers. {advice}"
        )
    row = int(np.argmin(numeric[codes]))
    raise ValueError(
        f"Column {column.name!r} has text among its numbers: {distinct[codes[row]]!r} at "
        f"{labels[present].astype(str)[row]}. Correct it, or leave the cell empty. {advice}"
    )


def holds_dates(values: pd.Series | pd.Index) -> bool:
    """Whether the values are timestamps or periods."""
    return values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype)
