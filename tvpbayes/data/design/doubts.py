"""Refuse data that most likely mean something else than a model would take them for.

Each message says how to mend the input, and how to insist that it is meant as it stands.
"""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from scipy import special

from tvpbayes.data.formula.evaluate import PeriodTable
from tvpbayes.data.formula.expressions import Expression
from tvpbayes.data.names import in_formula, listing
from tvpbayes.data.timeline.calendar import Calendar
from tvpbayes.data.timeline.spacing import Sessions

# What publishers write for a missing value: -99.99, -999, 9999, -8888, 998 and the like.
_CODES = np.array(
    [
        *(9, 32767, 32768),
        *(
            float(f"{digit * (whole - 1)}{last}.{'9' * decimals}")
            for digit in "789"
            for last in ("789" if digit == "9" else digit)
            for whole in range(2, 8)
            for decimals in range(min(5, 8 - whole) if digit == last == "9" else 1)
        ),
        *(9.9, 9.99, 9.999),
    ],
    dtype=np.float32,
)
# A term that makes categories of a column, tests it or masks it may be handling its codes.
_HANDLING = ("C(", "==", "!=", "np.nan", "np.where", ".isin(")
_LOGGED = re.compile(r"log|(?<![a-z])ln", re.IGNORECASE)
# The log of an exposure is seldom above this, which is that of 10^13.
_LARGEST_LOG = 30
# The gain in log-likelihood, allowing for overdispersion, that shows a log to be missing.
_CLEAR_GAIN = 10
_FEWEST_ZEROS = 5


def check_codes(expressions: Sequence[Expression], table: PeriodTable, but: Collection) -> None:
    """Refuse a value such as -999 in any column that is read as numbers, `but` for some."""
    plain = [item for item in expressions if not any(mark in item.code for mark in _HANDLING)]
    for name in dict.fromkeys(name for item in plain for name in item.columns):
        is_meant = any(f"I(_column({name!r}))" in item.code for item in expressions)
        if name not in but and not is_meant:
            _check_column(table.columns[name], name)


def _check_column(column: pd.Series, name: str) -> None:
    if column.dtype != np.float64:
        return
    values = column.to_numpy()
    values = values[np.abs(values) < 1e30]
    coded = np.isin(np.abs(values).astype(np.float32), _CODES)
    others = values[~coded]
    if not coded.any() or len(others) < 3 or not np.ptp(others):
        return
    found, counts = np.unique(values[coded], return_counts=True)
    distance = np.maximum(others.min() - found, found - others.max()) / others.std()
    # Positive values and short ones, such as a price of 99, are more often real.
    far = distance > np.where(found < -90, 2, 6)
    far |= (found < -90) & (others.min() >= 0)
    suspect = far & ((counts > 1) | (found < -90) | (found > 900)) & ((found < 0) | (found > 90))
    if suspect.any():
        codes = listing(f"{code:.7g}" for code in found[suspect])
        raise ValueError(
            f"Column {name!r} has {codes} in {counts[suspect].sum():,} row(s), far from its other "
            f"values ({others.min():.4g} to {others.max():.4g}). If that stands for a missing "
            "value, replace it with NaN, or read the file with missing= (--missing). If it is "
            f"real, write I({in_formula(name)}) in the formula."
        )


def check_exposure(offset: Expression, values: np.ndarray, counts: np.ndarray) -> None:
    """Refuse an offset of counts that looks like an exposure itself, and not like its log."""
    inside = offset.label.removeprefix("offset(").removesuffix(")")
    if inside.startswith("I(") or _LOGGED.search(inside) or values.min() < 0:
        return
    is_whole = not (values % 1).any() and values.max() > 1
    if is_whole or values.max() > _LARGEST_LOG or _log_fits_better(values, counts):
        raise ValueError(
            f"{offset.label} is added to the log of the rate, but runs from {values.min():.4g} to "
            f"{values.max():.4g}, as an exposure would. For an exposure, write "
            f"offset(log({inside})). If it is a log already, write offset(I({inside}))."
        )


def _log_fits_better(values: np.ndarray, counts: np.ndarray) -> bool:
    """Compare two constant rates: in proportion to `values`, and to their exponentials."""
    if not values.all():
        return False
    logged = counts.sum() * values / values.sum()
    as_written = counts.sum() * special.softmax(values)
    dispersion = max(np.mean((counts - logged) ** 2 / logged), 1.0)
    return bool(counts @ np.log(logged / as_written) > _CLEAR_GAIN * dispersion)


def check_zero_counts(name: str, counts: np.ndarray, calendar: Calendar) -> None:
    """Refuse counts that are never zero, if the periods without a row are likely to be zeros."""
    if calendar.cadence.by_row or not counts.all():
        return
    spacing = calendar.cadence.spacing
    absent: float = calendar.empty
    if spacing is None:
        absent = np.inf
    elif isinstance(spacing, Sessions):
        absent += spacing.skipped(calendar.labels).sum()
    # Chao's lower bound on the zeros that go with so many ones and twos, under any mix of rates.
    ones = np.count_nonzero(counts == 1)
    twos = np.count_nonzero(counts == 2)
    expected = ones * (ones - 1) / (2 * (twos + 1))
    if min(absent, expected) >= _FEWEST_ZEROS:
        raise ValueError(
            f"{name} is never zero, though it is 1 in {ones:,} rows, and some periods have no row. "
            "If nothing happened in those, add them with a count of 0. If their counts are "
            "unknown, add them with NaN, or count only the rows with step='row' (--step row)."
        )
