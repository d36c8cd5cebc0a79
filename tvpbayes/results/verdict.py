"""What a fit with structures to choose, breaks or realistic errors has found, in sentences."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from tvpbayes.data.names import listing
from tvpbayes.kernels.compiling import Array
from tvpbayes.likelihoods.sarris import SarrisLikelihood
from tvpbayes.parallel.batches import gather, generator
from tvpbayes.parameters.space import Draws
from tvpbayes.results import mixtures, sensitivity, structures, tables
from tvpbayes.results.ensemble import PATHS, Ensemble

# A statement is made outright at the first probability, and with "probably" at the second.
_SURE, _PROBABLE = 0.95, 0.7
# A date is named when it has this share of a break's probability.
_STANDS_OUT = 1 / 3
# No parameter of the errors is ever exactly zero, so a trait must pass a size. Under the default
# priors each does so about as often as not, and data that say nothing leave it undecided.
_LEAST_AR, _LEAST_VOL_SD, _MOST_NU, _LEAST_HETERO = 0.2, 0.5, 15, 0.35
_PATHS_OF_A_LARGE_FIT = 400
_MANNERS = {
    "random-walk": "as a random walk",
    "mean-reverting": "reverting to its mean",
    "break": "by a break",
    "smooth-trend": "as a smooth trend",
}


def verdict(ensemble: Ensemble, statistics: xr.Dataset | None) -> list[str]:
    """A sentence a line: whether anything moves, each coefficient, and then the errors."""
    likelihood, design = ensemble.likelihood, ensemble.design
    assert isinstance(likelihood, SarrisLikelihood)
    layout, (paths, draws) = likelihood.layout, _paths(ensemble)
    table, chosen = structures.structure_table(layout, statistics), structures.chosen(layout, draws)
    dates = structures.break_probabilities(layout, statistics, len(design.time))[0]
    found, labels = [], likelihood.pivot.labels(design.coefficients)
    for j, (name, label) in enumerate(zip(design.coefficients, labels, strict=True)):
        broke = chosen[name].to_numpy() == "break"
        path = _Path(paths[..., j], broke, dates[:, j], design.time, design.observed)
        found.append(list(_coefficient(label, table.loc[name], name in layout.choices, path)))
    order = np.argsort([-_grade(1 - x) for x in table["constant"]], kind="stable")
    moves = structures.chosen(layout, ensemble.draws) != "constant"
    return [
        *(_anything(moves, 1 - table["constant"]) if layout.choices and len(table) > 1 else ()),
        *(line for j in order for line in found[j]),
        *(_reversals(ensemble, table) if layout.choices else ()),
        *_left_out(ensemble),
        "",
        *_errors(ensemble),
    ]


def _paths(ensemble: Ensemble) -> tuple[Array, Draws]:
    """Draws of the centred paths, (D, T, k), and the parameters that go with them."""
    if (paths := ensemble.path_draws(centred=True)) is not None:
        return paths, ensemble.draws
    draws = mixtures.thin(ensemble.draws, _PATHS_OF_A_LARGE_FIT)

    def work(part: slice) -> Array:
        rng = generator(ensemble.seed, PATHS, part.start)
        return ensemble.predictor.draw_paths(draws.take(part), rng)

    paths = gather(work, len(draws), ensemble.likelihood.path_size)
    return paths @ ensemble.likelihood.pivot.to_centred.T, draws


def _anything(moves: pd.DataFrame, each: pd.Series) -> Iterator[str]:
    """From whether each coefficient `moves` in each draw, and the probability that `each` does."""
    chance = max(moves.any(axis=1).mean(), each.max())
    whether, stated = _grade(chance), _chance(chance)
    if whether < 0:
        word = "probably " * (whether == -1)
        yield f"All coefficients are {word}constant: the probability that any moves is {stated}."
    elif whether == 0:
        yield f"It is undecided whether anything moves (probability {stated})."
    elif whether == 1 or _grade(each.max()) == 2:
        yield f"Something {'probably ' * (whether == 1)}moves (probability {stated})."
    else:
        sharing: list[str] = []
        while _grade((explained := moves[sharing].any(axis=1)).mean()) < 2:
            sharing.append(moves[~explained].sum().idxmax())
        yield (
            f"Something moves (probability {stated}): it is {_either(sharing)}"
            + (", and the data cannot tell which." if len(sharing) > 1 else ", or nearly so.")
        )


def _reversals(ensemble: Ensemble, table: pd.DataFrame) -> Iterator[str]:
    others = sensitivity.rescaled_structures(ensemble, table)["constant"].dropna()
    for (scale, name), still in others.items():
        if _grade(still) * _grade(table["constant"][name]) < 0:
            outcome = "be constant" if _grade(still) > 0 else "move"
            yield (
                f"That depends on the prior: at {scale:g} times the scale of the drift's size, "
                f"{name} would {outcome} ({_chance(max(still, 1 - still))}). See sensitivity()."
            )


def _left_out(ensemble: Ensemble) -> Iterator[str]:
    drift, design = ensemble.model.definition.keywords["drift"], ensemble.design
    if isinstance(drift, dict):
        named = design.recipe.expand(drift, "drift")
        if left := [name for name in design.coefficients if name not in named]:
            yield (
                f"The drift dict leaves out {listing(left)}, and so holds "
                f"{'them' if len(left) > 1 else 'it'} constant. To search all terms but some, "
                "use search(..., constant=[...])."
            )


def _grade(chance: float) -> int:
    """From 2, surely so, through 0, undecided, to -2. It goes by the digits that are printed."""
    ours, theirs = round(chance, 2), round(1 - chance, 2)
    return sum(int(ours >= level) - int(theirs >= level) for level in (_PROBABLE, _SURE))


def _chance(chance: float) -> str:
    return "over 0.99" if chance >= 0.995 else "under 0.01" if chance < 0.005 else f"{chance:.2f}"


def _rounded(value: float, spread: float) -> str:
    """With as many digits as show two of `spread`."""
    if not 0 < spread < math.inf:
        return tables.number(value)
    decimals = 1 - math.floor(math.log10(spread))
    value = round(float(value), decimals) + 0.0
    if -9 < decimals < 7:
        return f"{value:,.{max(decimals, 0)}f}"
    return f"{value:.{max(math.floor(math.log10(abs(value) or spread)) + decimals, 0)}e}"


def _width(draws: Array) -> float:
    return float(np.ptp(np.quantile(draws, [0.05, 0.95])))


def _estimate(draws: Array) -> str:
    """The median and the interval. A jump that few rows bear on has no useful mean."""
    lower, middle, upper = (
        _rounded(x, _width(draws)) for x in np.quantile(draws, [0.05, 0.5, 0.95])
    )
    return f"{middle} (90% interval {lower} to {upper})"


def _when(time: pd.Index, position: int) -> str:
    years = time.dtype.kind in "iu" and time[0] >= 1000 and time[-1] <= 2200
    word = "in" if years or isinstance(time, pd.PeriodIndex) else "at time"
    return f"{'on' if time.dtype.kind == 'M' else word} {tables.label(time[position])}"


class _Path(NamedTuple):
    """One coefficient."""

    draws: Array  # (D, T)
    broke: Array  # (D,): whether the draw has a break
    dates: Array  # (T,): the probability that a break is there
    time: pd.Index
    observed: Array

    def level(self) -> str:
        return _estimate(self.draws.mean(axis=1, where=self.observed))

    def course(self) -> str:
        """Its two ends, and any peak or trough that stands out from them."""
        rows = np.flatnonzero(self.observed)
        middle, last = np.median(self.draws, axis=0), rows[-1]
        spread = _width(self.draws[:, last])
        ends, margin = middle[[rows[0], last]], max(np.ptp(middle[rows]) / 4, spread / 2)
        high, low = rows[middle[rows].argmax()], rows[middle[rows].argmin()]
        turns = {
            high: "rises" * bool(middle[high] > ends.max() + margin),
            low: "falls" * bool(middle[low] < ends.min() - margin),
        }
        steps = [f"starts at {_rounded(ends[0], spread)} {_when(self.time, rows[0])}"] + [
            f"{verb} to {_rounded(middle[at], spread)} {_when(self.time, at)}"
            for at, verb in sorted(turns.items())
            if verb
        ]
        return f"It {listing([*steps, f'ends at {_estimate(self.draws[:, last])}'])}."

    def jump(self, condition: str = "") -> Iterator[str]:
        """When a break is, and from what to what."""
        best, first, last = structures.likely_dates(self.dates)
        opening, when = f"{condition}, the" if condition else "The", _when(self.time, best)
        # It is that of `breaks()`, so it would be wrong after an "if".
        notes = [f"probability {_chance(self.dates[best])}"] * (not condition)
        span = f"90% range {tables.label(self.time[first])} to {tables.label(self.time[last])}"
        if np.count_nonzero(self.dates) == 1:
            yield f"{opening} new level starts {when}."
        elif self.dates[best] >= _STANDS_OUT * self.dates.sum():
            note = "; ".join(notes + [span] * (first < last))
            yield f"{opening} new level most likely starts {when}{f' ({note})' * bool(note)}."
        elif last - first > len(self.time) / 2:
            yield f"{opening} date is undecided ({span})."
        else:
            yield f"{opening} new level starts at no clear date ({span})."
        if self.broke.any():
            ends = self.draws[self.broke][:, [0, -1]].T
            before, after = (_rounded(np.median(x), _width(x)) for x in ends)
            yield f"It goes from {before} to {after}, a change of {_estimate(ends[1] - ends[0])}."


def _coefficient(name: str, chances: pd.Series, chosen: bool, path: _Path) -> Iterator[str]:
    ways = chances.drop("constant").sort_values(ascending=False, kind="stable")
    moves, manners = ways.sum(), {x: _MANNERS.get(x, f"as {x}") for x in ways.index}
    whether, best = _grade(moves), ways.index[0]
    if whether < 0:
        sure = f" (probability {_chance(1 - moves)})" * chosen
        word = "taken to be " if not chosen else "probably " * (whether == -1)
        yield f"{name} is {word}constant{sure}, at {path.level()}."
        return
    how = _grade(ways[best] / moves)
    rivals = [f"{manners[x]} ({_chance(p)})" for x, p in ways.items() if p >= 0.1 * moves]
    leader = f"{manners[best]} ({_chance(ways[best])})"
    if not chosen:
        yield f"{name} is taken to move {manners[best].replace('reverting', 'by reverting')}."
    elif whether == 0:
        yield f"It is undecided whether {name} moves (probability {_chance(moves)})."
        yield f"Its average is {path.level()}."
        if best == "break" and how > 0:
            yield from path.jump(f"If it moves, that is probably {leader}. If so")
        return
    else:
        opening = f"{name} {'probably ' * (whether == 1)}moves (probability {_chance(moves)})"
        if how > 0:
            manner = ", or else ".join([leader, *rivals[1:2]])
            yield f"{opening}, {'probably ' * (how == 1)}{manner}."
        else:
            yield f"{opening}, but it is undecided how: {_either(rivals)}."
    if best == "break" and how > 0:
        yield from path.jump()
    else:
        yield path.course()
        if ways["break"] >= (1 - _PROBABLE) * moves:
            yield from path.jump("If it is a break")


def _errors(ensemble: Ensemble) -> Iterator[str]:
    traits = _traits(ensemble)
    if not traits:
        size = (
            "of one size"
            if ensemble.design.weight_column is None
            else "as large as their weights say"
        )
        yield f"The errors are taken to be independent and normal, and {size}."
    for grade, word in ((2, ""), (1, "probably ")):
        for trait, (chance, detail) in traits.items():
            if _grade(chance) == grade:
                yield f"The errors are {word}{trait}: {detail}."
    if unsure := [trait for trait, (chance, _) in traits.items() if _grade(chance) == 0]:
        yield f"It is undecided whether the errors are {_either(unsure)}."
    if absent := [trait for trait, (chance, _) in traits.items() if _grade(chance) < 0]:
        yield f"The errors do not seem markedly {_either(absent)}."
    ar = ensemble.draws.values.get("error_ar")
    if ar is not None and np.median(ar.sum(axis=1)) > 0.9:
        yield "Errors that last this long can stand in for a drifting intercept."


def _either(traits: list[str]) -> str:
    return " or ".join(filter(None, [", ".join(traits[:-1]), traits[-1]]))


def _traits(ensemble: Ensemble) -> dict[str, tuple[float, str]]:
    """For each trait that the model allows: how probable it is, and what to say if it holds."""
    values, sigma, design, found = ensemble.draws.values, ensemble.draws.sigma, ensemble.design, {}
    if (ar := values.get("error_ar")) is not None:
        chance = np.max([np.mean(sign * ar > _LEAST_AR, axis=0) for sign in (1, -1)])
        sizes = listing((f"{x:.2f}" for x in np.median(ar, axis=0)), most=ar.shape[1])
        found["autocorrelated"] = chance, f"error_ar is {sizes}"
    if (h := values.get("log_variance")) is not None:
        rows = np.flatnonzero(design.observed)
        scale = np.exp(np.median(np.log(sigma)[:, None] + h / 2, axis=0))
        low, high = (
            f"{_rounded(scale[at], scale[rows].min())} {_when(design.time, at)}"
            for at in rows[[scale[rows].argmin(), scale[rows].argmax()]]
        )
        chance = np.mean(values["vol_sd"] > _LEAST_VOL_SD)
        found["volatile"] = chance, f"their scale ranges from {low} to {high}"
    if (nu := values.get("nu")) is not None:
        found["heavy-tailed"] = np.mean(nu < _MOST_NU), f"nu is {_estimate(nu)}"
    if (hetero := values.get("hetero")) is not None:
        names = ensemble.posterior.space.coords()["regressor"]
        chances = np.mean(hetero > _LEAST_HETERO, axis=0)
        marked = [
            f"{name} is far from its mean (hetero {size:.2f})"
            for name, size, chance in zip(names, np.median(hetero, axis=0), chances, strict=True)
            if _grade(chance) == _grade(chances.max())
        ]
        found["heteroskedastic"] = chances.max(), f"they are larger when {_either(marked)}"
    return found
