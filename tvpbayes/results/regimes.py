"""The segments between a coefficient's breaks."""

from typing import NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array
from tvpbayes.likelihoods.layout import Layout
from tvpbayes.parameters.space import Draws


def jump_dates(layout: Layout, draws: Draws, term: str) -> Array:
    """The term's distinct dates in each draw, in order and after any zeros: (D, most)."""
    own, values = next(x for x in layout.components if term in x.terms), draws.values
    option = np.zeros(len(draws))
    if term in layout.choices:
        option = values["structure"][:, list(layout.choices).index(term)]
    most = max((max(x.most, len(x.dates)) for x in own.blocks if x), default=0)
    found = np.zeros((len(draws), max(most, 1)), dtype=int)
    for at, block in enumerate(own.blocks):
        if block and block.dates:
            found[option == at, : len(block.dates)] = block.dates
        elif block and block.most:
            j, dates = (
                list(layout.undated).index(term),
                values.get("jump_at", values["break_at"][..., None]),
            )
            count = values["jump_count"][:, j, None] if "jump_count" in values else 1
            dates = dates[:, j, : block.most] * (np.arange(block.most) < count)
            found[option == at, : block.most] = dates[option == at]
    found.sort(axis=1)
    found[:, 1:] *= found[:, 1:] != found[:, :-1]
    return np.sort(found, axis=1)


class Regimes(NamedTuple):
    """Those of the draws that have the likeliest number of breaks, given that there are any."""

    share: float  # of the draws with breaks
    dates: Array  # the probability of each date, for each break in turn: (breaks, T)
    levels: Array  # (draws, breaks + 1)

    @classmethod
    def of(cls, every: Array, some: Array, paths: Array) -> "Regimes | None":
        """From the `jump_dates` of every draw, and of some whose `paths` were drawn, (D, T)."""
        counts, drawn = (every > 0).sum(axis=1), (some > 0).sum(axis=1)
        if not counts.any():
            return None
        count = int(np.bincount(counts[counts > 0]).argmax())
        if not (drawn == count).any():
            return None
        dates = every[counts == count, -count:]
        chances = [np.bincount(x, minlength=paths.shape[1]) / len(x) for x in dates.T]
        starts = np.pad(some[drawn == count, -count:], ((0, 0), (1, 0)))
        levels = np.take_along_axis(paths[drawn == count], starts, axis=1)
        return cls(len(dates) / np.count_nonzero(counts), np.array(chances), levels)

    def starts(self) -> list[int]:
        """The likeliest first period of each regime, given the one before."""
        found = [0]
        for turn, chances in enumerate(self.dates, 1):
            room = len(chances) - len(self.dates) + turn
            found.append(found[-1] + 1 + int(chances[found[-1] + 1 : room].argmax()))
        return found
