"""Which structure each coefficient has, and when it broke."""

from collections import Counter
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr

from tvpbayes.data.formula.recipe import INTERCEPT
from tvpbayes.kernels.compiling import Array
from tvpbayes.results.ensemble import Ensemble
from tvpbayes.series.likelihood.layout import Block, Component, Layout
from tvpbayes.series.likelihood.sarris import SarrisLikelihood

_ALWAYS = ("constant", "random-walk", "mean-reverting", "break", "trend")

# Tells whether a way to move counts, given its term, its label and its block.
Counts: TypeAlias = Callable[[str, str, Block], bool]


def terms(layout: Layout) -> dict[str, Sequence[int]]:
    """The coefficients of each term that has a structure. Most terms have one."""
    return {term: x.columns(term) for x in layout.components for term in x.terms}


def _marked(component: Component, counts: Counts) -> Array:
    """Mark the options that count."""
    options = zip(component.labels, component.blocks, strict=True)
    return np.array([
        block is not None and any(counts(term, label, block) for term in component.terms)
        for label, block in options
    ])  # fmt: skip


class Structures(NamedTuple):
    """The posterior of the components' options. The dicts go by the components' names."""

    likelihood: SarrisLikelihood
    statistics: xr.Dataset | None
    chances: dict[str, Array]  # of each option, which are more accurate than counts of the draws
    options: dict[str, Array]  # in each draw
    weights: Array  # of the draws

    @classmethod
    def of(cls, ensemble: Ensemble) -> "Structures":
        likelihood = ensemble.likelihood
        assert isinstance(likelihood, SarrisLikelihood)
        draws = ensemble.draws
        statistics = ensemble.statistics
        layout = likelihood.layout
        chances = {x.name: np.ones(1) for x in layout.components}
        options = {x.name: np.zeros(len(draws), dtype=int) for x in layout.components}
        for at, (name, component) in enumerate(layout.choices.items()):
            assert statistics is not None
            each = statistics["structure_probability"].sel(choice=name).mean(["chain", "draw"])
            chances[name] = each.to_numpy()[: len(component.blocks)]
            options[name] = draws.values["structure"][:, at].astype(int)
        return cls(likelihood, statistics, chances, options, np.ones(len(draws)))

    @property
    def layout(self) -> Layout:
        return self.likelihood.layout

    def is_chosen(self, term: str) -> bool:
        """Tell whether the data had a say in that term's structure."""
        return any(term in x.terms for x in self.layout.choices.values())

    def ways_to_move(self, term: str) -> list[str]:
        """List the labels of the structures in which a term moves, among those it was offered."""
        labels = [label for x in self.layout.components if term in x.terms for label in x.labels]
        return [label for label in dict.fromkeys(labels) if label not in ("constant", "absent")]

    def in_draws(self, counts: Counts, among: Sequence[Component] = ()) -> Array:
        """Mark the draws in which some term moves in a way that `counts`."""
        moving = np.zeros(len(self.weights), dtype=bool)
        for component in among or self.layout.components:
            marked = _marked(component, counts)
            if marked.any():
                moving |= marked[self.options[component.name]]
        return moving

    def chance(self, counts: Counts, among: Sequence[Component] = ()) -> float:
        """Give the probability that some term moves in a way that `counts`.

        `among` names the only components that can, which saves time.
        """
        each = [self.chances[x.name] @ _marked(x, counts) for x in among or self.layout.components]
        share = np.average(self.in_draws(counts, among), weights=self.weights)
        return float(np.minimum(np.clip(share, max(each, default=0), sum(each)), 1))

    def prior_chance(self, counts: Counts) -> float:
        """Give the same before the data."""
        choices = self.likelihood.choices
        none_by_sum = dict.fromkeys(choices.sums, 1.0)
        none = 1.0
        earlier = Counter[int]()  # the components of a pool learn from each other
        # A pool's Dirichlet is tractable if each member rules out all that later ones do.
        by_marks = sorted(self.layout.components, key=lambda x: -_marked(x, counts).sum())
        for component in by_marks:
            marked = _marked(component, counts)
            if not marked.any():
                continue
            seen = earlier[component.pool] if component.pool >= 0 else 0
            earlier[component.pool] += 1
            own = (np.dot(component.weights, ~marked) + seen) / (sum(component.weights) + seen)
            if component.gated:
                none_by_sum[component.terms[0]] *= own
            else:
                none *= own
        for on, own in zip(choices.switch_chances(), none_by_sum.values(), strict=True):
            none *= 1 - on + on * own
        return 1 - none

    def table(self) -> pd.DataFrame:
        """Tabulate each term's probability of having no part at all, and of having each kind."""
        offered = [label for x in self.layout.components for label in x.labels]
        index = pd.Index(terms(self.layout), name="coefficient")
        absence = self.absence()
        rows = []
        for term in index:
            parts = [x for x in self.layout.components if term in x.terms]
            row = {x: self.chance(moves(term, x), parts) for x in self.ways_to_move(term)}
            still = 1 - self.chance(moves(term), parts)
            row["constant"] = max(still - absence.get(term, 0), 0)
            rows.append(row | {"absent": absence.get(term, 0)})
        columns = list(dict.fromkeys([*_ALWAYS, *offered]))
        return pd.DataFrame(rows, index, columns, dtype=float).fillna(0.0)

    def absence(self) -> dict[str, float]:
        """Give each candidate's probability of being absent."""
        return {x.name: float(self.chances[x.name][x.absent]) for x in self.layout.candidates}

    def reweighted(self, weights: Array) -> "Structures":
        """Weigh the draws. That only tilts the `chances`, so that they keep their accuracy."""
        chances = {}
        for name, own in self.chances.items():
            means = pd.Series(weights).groupby(self.options[name]).mean()
            tilted = own * means.reindex(range(len(own))).fillna(weights.mean()).to_numpy()
            chances[name] = tilted / tilted.sum()
        return self._replace(chances=chances, weights=weights)

    def breaks(self) -> Array:
        """Give each period's probability of the largest jump, and its expected jumps.

        The shape is (2, T, terms). Stated dates share the probability equally.
        """
        names = list(terms(self.layout))
        both = np.zeros((2, len(self.likelihood.design.time), len(names)))
        for own in self.layout.components:
            j = names.index(own.terms[0])
            for block, chance in zip(own.blocks, self.chances[own.name], strict=True):
                if block and block.dates:
                    both[:, block.dates, j] += [[chance / len(block.dates)], [chance]]
                elif block and block.most:
                    assert self.statistics is not None
                    largest = self.statistics["break_probability"]
                    by_chain = largest, self.statistics.get("expected_jumps", largest)
                    both[..., j] += [x.sel(breaking=own.name).mean("chain").data for x in by_chain]
        return both


def moves(name: str, manner: str | None = None) -> Counts:
    """Count one term's ways to move: all, or those with that label."""
    return lambda term, label, block: term == name and manner in (None, label)


def swings(term: str, label: str, block: Block) -> bool:
    """Count the level's ways to move and return."""
    return term == INTERCEPT and block.returns


def lasts(term: str, label: str, block: Block) -> bool:
    """Count the level's ways to change for good."""
    return term == INTERCEPT and not block.returns


def is_drift(term: str, label: str, block: Block) -> bool:
    """Count every way to move but the level's swings, which persistent noise can mimic."""
    return not swings(term, label, block)


def likely_dates(chances: Array) -> tuple[int, int, int]:
    """The likeliest period of a break, and the ends of the shortest span with 90% of its chance."""
    below = np.append(0, np.cumsum(chances)) / chances.sum()
    ends = np.searchsorted(below, below[:-1] + 0.9)
    firsts = np.flatnonzero(ends < len(below))
    # Of equally short spans, the one that holds most.
    first = firsts[np.argmin(ends[firsts] - firsts - below[ends[firsts]] + below[firsts])]
    return int(chances.argmax()), int(first), int(ends[first] - 1)
