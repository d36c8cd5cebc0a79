"""Which structure each coefficient has, and when it broke."""

import numpy as np
import pandas as pd
import xarray as xr

from tvpbayes.kernels.compiling import Array
from tvpbayes.likelihoods.layout import Layout
from tvpbayes.parameters.space import Draws

_ALWAYS = ("constant", "random-walk", "mean-reverting", "break")


def _chances(layout: Layout, statistics: xr.Dataset | None, name: str) -> Array:
    """The probability of each of a coefficient's options."""
    if name not in layout.choices:
        return np.ones(1)
    assert statistics is not None
    return statistics["structure_probability"].sel(choice=name).mean(["chain", "draw"]).to_numpy()


def structure_table(layout: Layout, statistics: xr.Dataset | None) -> pd.DataFrame:
    names = [name for offer in layout.offers for name in offer.coefficients]
    labels = dict.fromkeys([*_ALWAYS, *(x for offer in layout.offers for x in offer.labels)])
    table = pd.DataFrame(0.0, pd.Index(names, name="coefficient"), list(labels))
    for offer in layout.offers:
        chances = _chances(layout, statistics, offer.coefficients[0])
        for label, chance in zip(offer.labels, chances, strict=False):
            table.loc[list(offer.coefficients), label] += chance
    return table


def chosen(layout: Layout, draws: Draws) -> pd.DataFrame:
    """The label of each coefficient's structure, with a row for each draw."""
    options = dict(zip(layout.choices, draws.values.get("structure", np.empty(0)).T, strict=True))
    first = np.zeros(len(draws))
    return pd.DataFrame({
        name: np.array(offer.labels)[options.get(name, first).astype(int)]
        for offer in layout.offers
        for name in offer.coefficients
    })  # fmt: skip


def break_probabilities(layout: Layout, statistics: xr.Dataset | None, periods: int) -> Array:
    """That each period is the first of each coefficient's new regime: (T, k)."""
    names = [name for offer in layout.offers for name in offer.coefficients]
    found = np.zeros((periods, len(names)))
    for (owner, option), at in layout.jumps.items():
        name = layout.drifting[owner]
        if at:
            found[at, names.index(name)] += _chances(layout, statistics, name)[option]
        else:
            assert statistics is not None
            own = statistics["break_probability"].sel(breaking=name).mean("chain")
            found[:, names.index(name)] += own.to_numpy()
    return found


def likely_dates(chances: Array) -> tuple[int, int, int]:
    """The likeliest period of a break, and the ends of the shortest span with 90% of its chance."""
    below = np.append(0, np.cumsum(chances)) / chances.sum()
    ends = np.searchsorted(below, below[:-1] + 0.9)
    firsts = np.flatnonzero(ends < len(below))
    # Of equally short spans, the one that holds most.
    first = firsts[np.argmin(ends[firsts] - firsts - below[ends[firsts]] + below[firsts])]
    return int(chances.argmax()), int(first), int(ends[first] - 1)
