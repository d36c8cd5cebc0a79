"""The verdict on a panel: whether each slope is common, differs by unit, drifts, or both."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tvpbayes.kernels.compiling import Array
from tvpbayes.parallel.batches import gather, generator
from tvpbayes.results import mixtures
from tvpbayes.results.ensemble import PATHS, Ensemble
from tvpbayes.results.verdict.errors import about_errors
from tvpbayes.results.words import change, either, estimate, grade, on_date, printed, rounded, width

_DRAWS = 500
_TRAITS = {"differs": "differs by unit", "drifts": "drifts for all units together"}


def panel_verdict(ensemble: Ensemble, table: pd.DataFrame | None) -> list[str]:
    """`table` is `structures()`, if the model had a choice."""
    if table is None:
        return list(about_errors(ensemble))
    panel, design = ensemble.panel("the verdict"), ensemble.design
    draws, periods = mixtures.thin(ensemble.draws, _DRAWS), design.observed.any(axis=0)

    def work(part: slice) -> Array:
        """Each unit's average over its rows, and then the population's path: (D, N + T, k)."""
        rng = generator(ensemble.seed, PATHS, part.start)
        units, population = panel.draw_with_population(draws.take(part), rng)
        with np.errstate(invalid="ignore"):
            shares = design.observed / design.observed.sum(axis=1, keepdims=True)
        return np.hstack([np.einsum("dntk,nt->dnk", units, shares), population])

    drawn = gather(work, len(draws), panel.likelihood.path_size)
    lines: list[str] = []
    for name, chances in table.sort_values("common", kind="stable").iterrows():
        units, path = np.hsplit(drawn[..., design.coefficients.index(name)], [len(design.y)])
        lines += _about_slope(str(name), chances, ensemble, units, path, np.flatnonzero(periods))
    return [*lines, "", *about_errors(ensemble)]


def _about_slope(
    name: str, chances: pd.Series, ensemble: Ensemble, units: Array, path: Array, periods: Array
) -> Iterator[str]:
    average, design = path[:, periods].mean(axis=1), ensemble.design
    if name not in ensemble.panel("the verdict").likelihood.choices.names:
        yield f"{name} is taken to be common to all units and dates, at {estimate(average)}."
        return
    if (sure := grade(chances["common"])) > 0:
        yield (
            f"{name} is {'probably ' * (sure == 1)}common to all units and dates (probability "
            f"{printed(chances['common'])}), at {estimate(average)}."
        )
        return
    each = {text: chances[trait] + chances["both"] for trait, text in _TRAITS.items()}
    held = [
        f"{'probably ' * (grade(chance) == 1)}{text} (probability {printed(chance)})"
        for text, chance in each.items()
        if grade(chance) > 0
    ]
    unsure = [f"{text} (probability {printed(x)})" for text, x in each.items() if grade(x) == 0]
    if held:
        yield f"{name} {', and '.join(held)}."
    if unsure:
        yield f"It is undecided whether {name} {either(unsure)}."
    if not held and not unsure:
        chance = printed(chances["common"])
        yield f"It is undecided whether {name} is common (probability {chance})."
    yield f"The population's slope averages {estimate(average)}."
    differs, drifts = (grade(chance) > 0 for chance in each.values())
    if differs:
        assert design.units is not None
        means = np.median(units, axis=0)
        low, high = (
            f"{rounded(means[at], width(units[:, at]))} ({design.units[at]})"
            for at in (np.nanargmin(means), np.nanargmax(means))
        )
        yield f"The units' own averages range from {low} to {high}."
    if drifts:
        first, last = (
            f"{rounded(np.median(path[:, at]), width(path[:, at]))} {on_date(design.time, at)}"
            for at in periods[[0, -1]]
        )
        step = change(path[:, periods[-1]] - path[:, periods[0]])
        yield f"The population's goes from {first} to {last}, {step}."
