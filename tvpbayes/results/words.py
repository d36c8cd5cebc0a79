"""How sentences word probabilities, numbers and dates."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from contextvars import ContextVar

import numpy as np
import pandas as pd

from tvpbayes.kernels.compiling import Array
from tvpbayes.results import tables

# A statement is made outright at the first probability, and with "probably" at the second.
SURE = 0.95
PROBABLE = 0.7
_HIGHEST_GRADE = ContextVar("highest grade", default=2)


@contextlib.contextmanager
def doubting(faults: Sequence[str]) -> Iterator[None]:
    """If the chains have `faults`, word nothing as more than probable."""
    token = _HIGHEST_GRADE.set(1 if faults else 2)
    try:
        yield
    finally:
        _HIGHEST_GRADE.reset(token)


def capped(level: int) -> int:
    """Lower a grade to what may be said now."""
    highest = _HIGHEST_GRADE.get()
    return max(-highest, min(level, highest))


def grade(chance: float) -> int:
    """Grade a probability as it is printed: 2 is surely so, 0 undecided, and -2 surely not."""
    ours = round(chance, 2)
    theirs = round(1 - chance, 2)
    return capped(sum(int(ours >= level) - int(theirs >= level) for level in (PROBABLE, SURE)))


def printed(chance: float) -> str:
    return "over 0.99" if chance >= 0.995 else "under 0.01" if chance < 0.005 else f"{chance:.2f}"


def rounded(value: float, spread: float) -> str:
    """Write a value with as many digits as show two of `spread`."""
    if not (0 < spread < math.inf and math.isfinite(value)):
        return tables.number(value)
    decimals = 1 - math.floor(math.log10(spread))
    value = round(float(value), decimals) + 0.0
    if -9 < decimals < 7:
        return f"{value:,.{max(decimals, 0)}f}"
    return f"{value:.{max(math.floor(math.log10(abs(value) or spread)) + decimals, 0)}e}"


def width(draws: Array) -> float:
    return float(np.ptp(np.quantile(draws, [0.05, 0.95])))


def interval(values: Array, prob: float, unit: str = "") -> str:
    """Word a centre and two limits, such as "1.2 (90% interval 0.8 to 1.7)"."""
    middle, lower, upper = (rounded(x, values[2] - values[1]) + unit for x in values)
    return f"{middle} ({100 * prob:g}% interval {lower} to {upper})"


def estimate(draws: Array) -> str:
    """The median and the interval. A jump that few rows bear on has no useful mean."""
    return interval(np.quantile(draws, [0.5, 0.05, 0.95]), 0.9)


def change(draws: Array) -> str:
    """Word a step, such as "a change of 1.2 (90% interval 0.8 to 1.7)"."""
    middle, limits = estimate(draws).split(" ", 1)
    if float(middle.replace(",", "")) == 0:
        return f"a change whose sign is undecided {limits}"
    return f"a change of {middle} {limits}"


def on_date(time: pd.Index, position: int) -> str:
    years = time.dtype.kind in "iu" and time[0] >= 1000 and time[-1] <= 2200
    word = "in" if years or isinstance(time, pd.PeriodIndex) else "at time"
    return f"{'on' if time.dtype.kind == 'M' else word} {tables.label(time[position])}"


def either(traits: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(traits[:-1]), traits[-1]]))
