"""The segments between a coefficient's breaks."""

from typing import NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array
from tvpbayes.parameters.space import Draws
from tvpbayes.series.likelihood.layout import Component, Layout


def _own_dates(layout: Layout, draws: Draws, own: Component) -> Array:
    values = draws.values
    option = np.zeros(len(draws))
    if own.name in layout.choices:
        option = values["structure"][:, list(layout.choices).index(own.name)]
    most = max((max(x.most, len(x.dates)) for x in own.blocks if x), default=0)
    found = np.zeros((len(draws), max(most, 1)), dtype=int)
    for at, block in enumerate(own.blocks):
        if block and block.dates:
            found[option == at, : len(block.dates)] = block.dates
        elif block and block.most:
            j = list(layout.breaking).index(own.name)
            dates = values.get("jump_at", values["break_at"][..., None])
            count = values["jump_count"][:, j, None] if "jump_count" in values else 1
            dates = dates[:, j, : block.most] * (np.arange(block.most) < count)
            found[option == at, : block.most] = dates[option == at]
    return found


def jump_dates(layout: Layout, draws: Draws, term: str) -> Array:
    """The term's distinct dates in each draw, in order and after any zeros: (D, most)."""
    found = np.hstack([_own_dates(layout, draws, x) for x in layout.components if term in x.terms])
    found.sort(axis=1)
    found[:, 1:] *= found[:, 1:] != found[:, :-1]
    return np.sort(found, axis=1)


class Regimes(NamedTuple):
    """The regimes of the draws that have the likeliest number of breaks, if there are any."""

    share: float  # of the draws with breaks
    dates: Array  # the probability of each date, for each break in turn: (breaks, T)
    levels: Array  # the average between breaks, (draws, breaks + 1)
    before: Array  # the value just before each break, (draws, breaks)
    after: Array

    @classmethod
    def of(cls, every: Array, some: Array, paths: Array) -> "Regimes | None":
        """Read the `jump_dates` of every draw, and of some whose `paths` were drawn, (D, T)."""
        counts = (every > 0).sum(axis=1)
        drawn = (some > 0).sum(axis=1)
        if not counts.any():
            return None
        count = int(np.bincount(counts[counts > 0]).argmax())
        if not (drawn == count).any():
            return None
        dates = every[counts == count, -count:]
        chances = [np.bincount(x, minlength=paths.shape[1]) / len(x) for x in dates.T]
        own_dates = some[drawn == count, -count:]
        paths = paths[drawn == count]
        segment = (np.arange(paths.shape[1]) >= own_dates[..., None]).sum(axis=1)
        levels = [paths.mean(axis=1, where=segment == index) for index in range(count + 1)]
        return cls(
            share=len(dates) / np.count_nonzero(counts),
            dates=np.array(chances),
            levels=np.transpose(levels),
            before=np.take_along_axis(paths, own_dates - 1, axis=1),
            after=np.take_along_axis(paths, own_dates, axis=1),
        )

    def as_ratios(self) -> "Regimes":
        return self._replace(
            levels=np.exp(self.levels), before=np.exp(self.before), after=np.exp(self.after)
        )

    def starts(self) -> list[int]:
        """The likeliest first period of each regime, given the one before."""
        found = [0]
        for turn, chances in enumerate(self.dates, 1):
            room = len(chances) - len(self.dates) + turn
            found.append(found[-1] + 1 + int(chances[found[-1] + 1 : room].argmax()))
        return found
