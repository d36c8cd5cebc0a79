"""The functions that a formula can call."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS


@dataclass(frozen=True)
class Categories:
    """What `C(...)` returns: values marked as categorical, and how to code them."""

    values: Any
    contrasts: Any = None
    levels: Any = None


# These learn from the sample (a mean, knots), and apply what they learnt to new rows.
STATEFUL = frozenset({"bs", "cc", "center", "cr", "cs", "poly", "scale", "standardize"})
CONTRASTS = frozenset({"Diff", "Helmert", "Poly", "Sum", "Treatment"})
SHIFTS = frozenset({"lag", "lead", "diff"})
CALENDAR = frozenset({"holidays", "seasonal", "trend"})

# Functions whose value in a row depends on that row alone.
ELEMENTWISE = frozenset({"C", "I", "abs", "exp", "exp10", "exp2", "log", "log10", "log2", "sqrt"})
NUMPY_ELEMENTWISE = frozenset(
    """abs absolute arccos arccosh arcsin arcsinh arctan arctan2 arctanh cbrt ceil clip cos cosh
    exp exp2 expm1 floor hypot isfinite isnan log log10 log1p log2 logical_and logical_not
    logical_or maximum minimum nan_to_num power reciprocal round sign sin sinh sqrt square tan
    tanh where""".split()  # noqa: SIM905
)
NUMPY_CONSTANTS = frozenset({"e", "inf", "nan", "pi"})
DATE_FIELDS = frozenset(
    """date day day_of_week day_of_year dayofweek dayofyear days_in_month daysinmonth end_time hour
    is_leap_year is_month_end is_month_start is_quarter_end is_quarter_start is_year_end
    is_year_start microsecond minute month nanosecond quarter qyear second start_time time week
    weekday weekofyear year""".split()  # noqa: SIM905
)
# pandas is dropping these spellings, and saved formulas must outlive them.
RESPELT = {
    "dayofweek": "day_of_week",
    "weekday": "day_of_week",
    "dayofyear": "day_of_year",
    "daysinmonth": "days_in_month",
}
DATE_METHODS = frozenset({"day_name", "isocalendar", "month_name", "normalize"})

NAMESPACE: dict[str, Any] = {
    **{name: TRANSFORMS[name] for name in STATEFUL | CONTRASTS | {"I", "contr"}},
    **{name: getattr(np, name) for name in ("exp", "exp2", "log", "log10", "log2", "sqrt")},
    **{item.__name__: item for item in (abs, bool, float, int, len, list, range, round, str)},
    "C": Categories,
    "exp10": lambda x: 10.0**x,
    "np": np,
}
