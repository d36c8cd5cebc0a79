"""What happened, against what would have happened."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np
import pandas as pd

from tvpbayes.data.design import Design
from tvpbayes.kernels.compiling import Array
from tvpbayes.parallel.batches import batches
from tvpbayes.results import tables, words
from tvpbayes.results.display import as_html
from tvpbayes.results.effects.derived import quantiles
from tvpbayes.results.marks import fault_lines, mark
from tvpbayes.results.units import without_log

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Earlier(Protocol):
    """What `impact` adds to an effect: the fit to the rows before it."""

    @property
    def fit(self) -> Any: ...

    def remarks(self) -> list[str]: ...

    def placebos(self, effect: "Effect", count: int | None, controls: bool) -> pd.DataFrame: ...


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
        earlier: Earlier | None = None,
    ) -> None:
        """`draws` of the response, (D, H), start at the position `first`, and may hold NaN."""
        self._design = design
        self._first = first
        self._prob = prob
        self._case = case
        self._assumed = assumed
        self._earlier = earlier
        self.faults = list(faults)
        self._name, undo = without_log(design)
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

    @property
    def fit(self) -> Any:
        """The `Fit` to the rows before the intervention. A `counterfactual` has none."""
        return None if self._earlier is None else self._earlier.fit

    def placebos(self, n: int | None = None, *, controls: bool = False) -> pd.DataFrame:
        """Repeat the test where nothing happened: `effect lower upper relative probability`.

        The column `as_extreme` marks those whose effect is at least as large as the real one, in
        widths of their own intervals. Its mean is the test's p-value by permutation.

        Args:
            n: The number of earlier dates, by default 5. Each starts a test that is as long as the
                real one, if the rows allow, and that ends before the intervention.
            controls: Takes each control as the response instead, with the others as its controls.
        """
        if self._earlier is None:
            raise ValueError("placebos() is for the result of impact")
        return self._earlier.placebos(self, n, controls)

    def plot(self) -> "Figure":
        """The response, any earlier fit and the counterfactual, above the effect and its sum."""
        from tvpbayes.results.plots import effects

        shown = self._observed[: self._first + len(self._table)]
        fitted = None
        if self._earlier is not None:
            fitted = self.fit.fitted(prob=self._prob)[["time", "mean", "lower", "upper"]]
            fitted.iloc[:, 1:] = without_log(self._design)[1](fitted.iloc[:, 1:].to_numpy())
        figure = effects.effect(
            self._table, fitted, shown, self._design, self._name, self._case, self._prob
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
            *(self._earlier.remarks() if self._earlier else ()),
        ])  # fmt: skip

    def _repr_html_(self) -> str:
        return as_html(str(self).splitlines(), self._total, [])


def responses(design: Design) -> Array:
    """`design.y`, with the rows too that only lack a regressor."""
    found = design.table().evaluate(design.recipe.response)
    values = np.asarray(found.data)[:, 0]
    return np.where(found.missing | (design.weights == 0), np.nan, values)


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
