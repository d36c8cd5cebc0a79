"""The verdict on a panel: whether each slope is common, differs by unit, drifts, or both."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from tvpbayes.kernels.compiling import Array
from tvpbayes.panel.predictor import PanelPredictor
from tvpbayes.parallel.batches import gather, generator
from tvpbayes.results import mixtures
from tvpbayes.results.ensemble import PATHS, Ensemble
from tvpbayes.results.findings import Finding, course
from tvpbayes.results.words import change, either, estimate, grade, on_date, printed, rounded, width
from tvpbayes.series.findings.verdict.errors import about_errors, error_rows

_DRAWS = 500
_TRAITS = {"differs": "differs by unit", "drifts": "drifts for all units together"}


def panel_rows(ensemble: Ensemble, table: pd.DataFrame, chosen: Sequence[str]) -> Iterator[Finding]:
    """List each slope's probabilities in `table` if it was `chosen`, and its population's path."""
    paths = _draw_slopes(ensemble)[1][:, ensemble.design.observed.any(axis=0)]
    for name, chances in table.iterrows():
        slope = str(name)
        if slope in chosen:
            yield Finding(slope, "common", probability=chances["common"])
            for trait in _TRAITS:
                yield Finding(slope, trait, probability=chances[trait] + chances["both"])
        yield from course(slope, paths[..., ensemble.design.coefficients.index(slope)])
    yield from error_rows(ensemble)


def panel_verdict(ensemble: Ensemble, table: pd.DataFrame, chosen: Sequence[str]) -> list[str]:
    """Word what `panel_rows` lists."""
    if not chosen:
        return list(about_errors(ensemble))
    periods = np.flatnonzero(ensemble.design.observed.any(axis=0))
    averages, paths = _draw_slopes(ensemble)
    lines: list[str] = []
    for name, chances in table.sort_values("common", kind="stable").iterrows():
        j = ensemble.design.coefficients.index(name)
        path = paths[..., j]
        if name in chosen:
            lines += _about_slope(str(name), chances, ensemble, averages[..., j], path, periods)
        else:
            average = estimate(path[:, periods].mean(axis=1))
            lines.append(f"{name} is taken to be common to all units and dates, at {average}.")
    return [*lines, "", *about_errors(ensemble)]


def _draw_slopes(ensemble: Ensemble) -> list[Array]:
    """Draw each unit's average over its rows, (D, N, k), and the population's path, (D, T, k)."""
    predictor = ensemble.predictor
    assert isinstance(predictor, PanelPredictor)
    observed = ensemble.design.observed
    draws = mixtures.thin(ensemble.draws, _DRAWS)
    with np.errstate(invalid="ignore"):
        shares = observed / observed.sum(axis=1, keepdims=True)

    def work(part: slice) -> Array:
        rng = generator(ensemble.seed, PATHS, part.start)
        units, population = predictor.draw_with_population(draws.take(part), rng)
        return np.hstack([np.einsum("dntk,nt->dnk", units, shares), population])

    return np.hsplit(gather(work, len(draws), ensemble.likelihood.path_size), [len(observed)])


def _about_slope(
    name: str, chances: pd.Series, ensemble: Ensemble, units: Array, path: Array, periods: Array
) -> Iterator[str]:
    average = path[:, periods].mean(axis=1)
    design = ensemble.design
    sure = grade(chances["common"])
    if sure > 0:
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
