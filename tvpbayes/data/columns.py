"""Bring a table's columns to the few types that formulas work on."""

import re
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd
from pandas.api.types import infer_dtype

from tvpbayes.data.names import fold, in_formula
from tvpbayes.notices import warn

_NUMERIC_KINDS = {"decimal", "empty", "floating", "integer", "mixed-integer-float"}
# A number, perhaps with a symbol or a short unit: "$1,200", "3.5%", "12 kg".
_LOOKS_NUMERIC = re.compile(
    r"\s*[-+\u2212(]?[$€£]?\s*[.,]?\d[\d.,' \xa0]*([eE][-+]?\d+)?\s*[^\d\s]{0,5}\s*"
)
_BARE = re.compile(r"\s*-?[\d.,]+([eE][-+]?\d+)?\s*")


def tidy_column(column: pd.Series) -> pd.Series:
    """Numbers as float64, and Booleans as such; categories, text and dates as they are."""
    if isinstance(column.dtype, pd.CategoricalDtype | pd.PeriodDtype) or column.dtype == np.float64:
        return column
    kind = infer_dtype(column, skipna=True)
    if kind == "boolean":
        return column.astype("boolean" if column.hasnans else bool)
    # Decimals from a database, joined to floats or integers.
    mixed = kind.startswith("mixed") and all(isinstance(x, Decimal | Real) for x in column.dropna())
    if kind in _NUMERIC_KINDS or mixed or column.isna().all():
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
    advice = f"If it holds categories, write C({in_formula(str(column.name))})."
    # Among bare numbers, the one with a footnote or a unit is the stray.
    bare = np.array([bool(_BARE.fullmatch(text)) for text in distinct])
    numeric = bare if bare.mean() >= 0.5 else numeric
    if numeric.all():
        raise ValueError(
            f"Column {column.name!r} holds numbers stored as text, such as {distinct[0]!r}. "
            f"Convert it to plain numbers. {advice}"
        )
    row = int(np.argmin(numeric[codes]))
    raise ValueError(
        f"Column {column.name!r} has text among its numbers: {distinct[codes[row]]!r} at "
        f"{labels[present].astype(str)[row]}. Correct it, or leave the cell empty. If it "
        f"means missing, read the file with missing= (--missing). {advice}"
    )


def check_spellings(column: pd.Series) -> None:
    """Catch one label typed in two ways, which would count as two units or categories."""
    if infer_dtype(column) != "string":
        return
    counts = column.value_counts()
    usual: dict[str, str] = {}
    for label, count in counts.items():
        first = usual.setdefault(" ".join(fold(label).split()).rstrip("."), label)
        if first == label:
            continue
        both = f"Column {column.name!r} has both {first!r} and {label!r}"
        if count == 1 and counts[first] > 2:
            raise ValueError(f"{both}, the second in one row only. Spell them in the same way.")
        warn(f"{both}, which count as different labels.")
        return


def holds_dates(values: pd.Series | pd.Index) -> bool:
    """Whether the values are timestamps or periods."""
    return values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype)
