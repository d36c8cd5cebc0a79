"""What happened, against what would have happened."""

import re
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from tvpbayes.data.design import Design
from tvpbayes.data.formula.expressions import called
from tvpbayes.kernels.compiling import Array
from tvpbayes.parallel.batches import batches
from tvpbayes.results import tables, words
from tvpbayes.results.effects.derived import quantiles
from tvpbayes.results.marks import fault_lines, mark

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_UNDO_LOG: dict[str, Callable[[Array], Array]] = {
    "log": np.exp,
    "log1p": np.expm1,
    "log2": np.exp2,
    "log10": lambda x: 10.0**x,
}


class Effect:
    """The response against what it would have been. `impact` and `Fit.counterfactual` make one.

    Centres are medians, and sums are taken within draws, over the periods that have a response.
    A response written `log(y)` is reported in the units of y.

    Attributes:
        faults: The signs that its fit has not converged. Its tables and plot then have a mark.
    """

    def __init__(
        self,
        design: Design,
        first: int,
        draws: Array,
        prob: float,
        case: str,
        assumed: str,
        faults: Sequence[str] = (),
    ) -> None:
        """`draws` of the response, (D, H), start at the position `first`, and may hold NaN."""
        self._design = design
        self._first = first
        self._prob = prob
        self._case = case
        self._assumed = assumed
        self.faults = list(faults)
        self._name, undo = _units(design)
        self._observed = undo(responses(design))
        dates = slice(first, first + draws.shape[1])
        observed = self._observed[dates]
        total = np.zeros((len(draws), 1))
        found = []
        counted = ~np.isnan(observed) & ~np.isnan(draws).all(axis=0)
        if not counted.any():
            raise ValueError("No period that is affected has a response to compare with.")
        so_far = np.cumsum(np.where(counted, observed, 0))
        for part in batches(len(observed), len(draws)):
            with np.errstate(all="ignore"):
                would = undo(draws[:, part])
                gaps = observed[part] - would
                total = total[:, -1:] + np.cumsum(np.where(counted[part], gaps, 0), axis=1)
            if np.isnan(total).any():
                raise ValueError(f"Some draws of {design.response} explode. Take fewer periods.")
            each = quantiles(gaps, prob)
            sums = quantiles(total, prob)
            alone = [observed[part], quantiles(would, prob)[0], *each]
            found.append([*alone, so_far[part], so_far[part] - sums[0], *sums])
        names = ["observed", "counterfactual", "effect", "lower", "upper"]
        names += [f"cumulative_{name}" for name in names]
        columns = dict(zip(names, np.hstack(found), strict=True))
        self._table = tables.long(columns, None, design.time[dates])
        self._total = _totals(total[:, -1], so_far[-1], prob)
        self._counted = counted

    @property
    def table(self) -> pd.DataFrame:
        """By period: `time observed counterfactual effect lower upper`, and their running sums.

        The limits are those of the effect. The sums are `cumulative_observed`, and so on.
        """
        return mark(self._table.copy(), self.faults)

    @property
    def total(self) -> pd.DataFrame:
        """The rows `total` and `relative`, and the columns `effect lower upper probability`.

        `relative` is the total as a share of the counterfactual's sum, and is NaN unless that sum
        is surely positive. `probability` is that of a rise.
        """
        return mark(self._total.copy(), self.faults)

    def plot(self) -> "Figure":
        """The response and its counterfactual, above the effect and its running sum."""
        from tvpbayes.results.plots import effects

        shown = self._observed[: self._first + len(self._table)]
        figure = effects.effect(
            self._table, shown, self._design, self._name, self._case, self._prob
        )
        return mark(figure, self.faults)

    def __repr__(self) -> str:
        time = self._table["time"][self._counted]
        total, relative = self._total.to_numpy()
        first, last = map(tables.label, time.iloc[[0, -1]])
        dates = f"Summed over {len(time):,} periods from {first} to {last}"
        dates = dates if len(time) > 1 else f"In the one period {first}"
        size = words.interval(total[:3], self._prob)
        # A share says little of a response, such as a growth rate, that can be negative.
        if not np.isnan(relative[0]) and np.nanmin(self._observed) >= 0:
            size += f", or {words.interval(100 * relative[:3], self._prob, '%')}"
        return "\n".join([
            *fault_lines(self.faults),
            f"{dates}, {self._name} differs from what it would have been {self._case} by {size}.",
            f"The probability of a rise is {words.printed(total[3])}.",
            f"This assumes that {self._assumed}.",
        ])  # fmt: skip


def responses(design: Design) -> Array:
    """`design.y`, with the rows too that only lack a regressor."""
    found = design.table().evaluate(design.recipe.response)
    values = np.asarray(found.data)[:, 0]
    return np.where(found.missing | (design.weights == 0), np.nan, values)


def _units(design: Design) -> tuple[str, Callable[[Array], Array]]:
    """What is reported, and how to get it from the response."""
    undo = _UNDO_LOG.get(called(design.recipe.response.tree()))
    inside = re.fullmatch(r"[\w.]+\((.*)\)", design.response)
    return (inside[1].strip("`"), undo) if undo and inside else (design.response, np.asarray)


def _totals(total: Array, observed: float, prob: float) -> pd.DataFrame:
    rise = np.mean(total > 0)
    would = observed - total
    relative = np.full(4, np.nan)
    if np.mean(would > 0) > 0.99:
        with np.errstate(all="ignore"):
            shares = np.where(would > 0, np.where(np.isinf(would), -1, total / would), np.inf)
        relative = np.r_[quantiles(shares, prob), rise]
    rows = [np.r_[quantiles(total, prob), rise], relative]
    return pd.DataFrame(rows, ["total", "relative"], ["effect", "lower", "upper", "probability"])
