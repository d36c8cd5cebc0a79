"""Which structure each coefficient has, and when it broke."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from tvpbayes.data.formula.recipe import INTERCEPT
from tvpbayes.kernels.compiling import Array
from tvpbayes.likelihoods.layout import Layout
from tvpbayes.likelihoods.panel import PanelLikelihood
from tvpbayes.likelihoods.panel_parts import OPTIONS
from tvpbayes.parameters.space import Draws

_ALWAYS = ("constant", "random-walk", "mean-reverting", "break")


def _chances(layout: Layout, statistics: xr.Dataset | None, name: str) -> Array:
    """The probability of each of a coefficient's options."""
    if name not in layout.choices:
        return np.ones(1)
    assert statistics is not None
    return statistics["structure_probability"].sel(choice=name).mean(["chain", "draw"]).to_numpy()


def terms(layout: Layout) -> dict[str, Sequence[int]]:
    """The coefficients of each term that has a structure. Most terms have one."""
    return {term: x.columns(term) for x in layout.components for term in x.terms}


def structure_table(layout: Layout, statistics: xr.Dataset | None) -> pd.DataFrame:
    labels = dict.fromkeys([*_ALWAYS, *(label for x in layout.components for label in x.labels)])
    table = pd.DataFrame(0.0, pd.Index(terms(layout), name="coefficient"), list(labels))
    for own in layout.components:
        for label, chance in zip(own.labels, _chances(layout, statistics, own.name), strict=False):
            table.loc[list(own.terms), label] += chance
    return table


def slope_table(likelihood: PanelLikelihood, statistics: xr.Dataset | None) -> pd.DataFrame:
    """A panel's: a row for each slope. One that had no choice has what it was given."""
    rows: dict[str, Array] = {}
    for j, name in enumerate(likelihood.design.coefficients):
        given = np.eye(len(OPTIONS))[(j in likelihood.varying) + 2 * (j in likelihood.drifting)]
        if name in likelihood.choices.names:
            assert statistics is not None
            given = statistics["structure_probability"].sel(choice=name).mean(["chain", "draw"])
        rows |= {name: np.asarray(given)} if name != INTERCEPT else {}
    return pd.DataFrame([*rows.values()], pd.Index(rows, name="coefficient"), OPTIONS, float)


def chosen(layout: Layout, draws: Draws) -> pd.DataFrame:
    """The label of each term's structure, with a row for each draw."""
    options = dict(zip(layout.choices, draws.values.get("structure", np.empty(0)).T, strict=True))
    return pd.DataFrame({
        term: np.array(x.labels)[options.get(term, np.zeros(len(draws))).astype(int)]
        for x in layout.components
        for term in x.terms
    })  # fmt: skip


def break_probabilities(layout: Layout, statistics: xr.Dataset | None, periods: int) -> Array:
    """That each period has each term's largest jump, and its expected jumps: (2, T, terms).

    Stated dates share the probability equally.
    """
    names = list(terms(layout))
    found = np.zeros((2, periods, len(names)))
    for own in layout.components:
        j, chances = names.index(own.name), _chances(layout, statistics, own.name)
        for block, chance in zip(own.blocks, chances, strict=False):
            if block and block.dates:
                found[:, block.dates, j] += [[chance / len(block.dates)], [chance]]
            elif block and block.most:
                assert statistics is not None
                largest = statistics["break_probability"]
                both = largest, statistics.get("expected_jumps", largest)
                found[..., j] += [x.sel(breaking=own.name).mean("chain").to_numpy() for x in both]
    return found


def likely_dates(chances: Array) -> tuple[int, int, int]:
    """The likeliest period of a break, and the ends of the shortest span with 90% of its chance."""
    below = np.append(0, np.cumsum(chances)) / chances.sum()
    ends = np.searchsorted(below, below[:-1] + 0.9)
    firsts = np.flatnonzero(ends < len(below))
    # Of equally short spans, the one that holds most.
    first = firsts[np.argmin(ends[firsts] - firsts - below[ends[firsts]] + below[firsts])]
    return int(chances.argmax()), int(first), int(ends[first] - 1)
