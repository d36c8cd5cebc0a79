"""What a fit with structures to choose, breaks or realistic errors has found, in sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr

from tvpbayes.data.design import Design
from tvpbayes.data.formula.recipe import INTERCEPT
from tvpbayes.data.names import listing
from tvpbayes.likelihoods.families import Family
from tvpbayes.likelihoods.sarris import SarrisLikelihood
from tvpbayes.results import sensitivity, structures
from tvpbayes.results.ensemble import Ensemble
from tvpbayes.results.paths import Paths
from tvpbayes.results.verdict.coefficients import Path, about_coefficient, about_seasons
from tvpbayes.results.verdict.errors import about_errors
from tvpbayes.results.verdict.formula import about_formula
from tvpbayes.results.verdict.long_run import about_long_run
from tvpbayes.results.words import either, grade, printed

_LARGEST_LOG = 20


def verdict(ensemble: Ensemble, statistics: xr.Dataset | None) -> list[str]:
    """A sentence a line: whether anything moves, each term, the errors, and what is missing."""
    likelihood, design, paths = ensemble.likelihood, ensemble.design, Paths.of(ensemble)
    assert isinstance(likelihood, SarrisLikelihood)
    layout, found = likelihood.layout, []
    table, terms = structures.structure_table(layout, statistics), structures.terms(layout)
    dates = structures.break_probabilities(layout, statistics, len(design.time))[0]
    for j, (name, label) in enumerate(zip(terms, likelihood.pivot.labels(terms), strict=True)):
        path = Path(
            paths.term(name), paths.regimes(name), dates[:, j], design.time, design.observed
        )
        if isinstance(family := likelihood.observation, Family):
            path, label = _in_ratios(path, name, family, design, bool(likelihood.pivot))
        about = about_coefficient if name in design.coefficients else about_seasons
        found.append(list(about(label, table.loc[name], name in layout.choices, path)))
    order = np.argsort([-grade(1 - x) for x in table["constant"]], kind="stable")
    moves = structures.chosen(layout, ensemble.draws) != "constant"
    return [
        *(_anything(moves, 1 - table["constant"]) if layout.choices and len(table) > 1 else ()),
        *(line for j in order for line in found[j]),
        *(_reversals(ensemble, table) if layout.choices else ()),
        *about_long_run(ensemble, paths),
        *_left_out(ensemble),
        "",
        *about_errors(ensemble),
        *about_formula(ensemble, paths),
    ]


def _in_ratios(
    path: Path, name: str, family: Family, design: Design, pivoted: bool
) -> tuple[Path, str]:
    """A ratio too large to read, as for a regressor in tiny units, stays a logarithm."""
    readable = np.abs(np.median(path.draws, axis=0)).min() < _LARGEST_LOG
    if name not in design.coefficients:
        return path.as_ratios(), name
    kind = family.level + " at average regressors" * pivoted if name == INTERCEPT else family.ratio
    if not readable:
        return path, f"{name} (the log {kind})"
    return path.as_ratios(), f"{name} (the {kind})"


def _anything(moves: pd.DataFrame, each: pd.Series) -> Iterator[str]:
    """From whether each coefficient `moves` in each draw, and the probability that `each` does."""
    chance = max(moves.any(axis=1).mean(), each.max())
    whether, stated = grade(chance), printed(chance)
    if whether < 0:
        word = "probably " * (whether == -1)
        yield f"All coefficients are {word}constant: the probability that any moves is {stated}."
    elif whether == 0:
        yield f"It is undecided whether anything moves (probability {stated})."
    elif whether == 1 or grade(each.max()) == 2:
        yield f"Something {'probably ' * (whether == 1)}moves (probability {stated})."
    else:
        sharing: list[str] = []
        while grade((explained := moves[sharing].any(axis=1)).mean()) < 2:
            sharing.append(moves[~explained].sum().idxmax())
        yield (
            f"Something moves (probability {stated}): it is {either(sharing)}"
            + (", and the data cannot tell which." if len(sharing) > 1 else ", or nearly so.")
        )


def _reversals(ensemble: Ensemble, table: pd.DataFrame) -> Iterator[str]:
    others = sensitivity.rescaled_structures(ensemble, table)["constant"].dropna()
    for (scale, name), still in others.items():
        if grade(still) * grade(table["constant"][name]) < 0:
            outcome = "be constant" if grade(still) > 0 else "move"
            yield (
                f"That depends on the prior: at {scale:g} times the scale of the drift's size, "
                f"{name} would {outcome} ({printed(max(still, 1 - still))}). See sensitivity()."
            )


def _left_out(ensemble: Ensemble) -> Iterator[str]:
    """Only for what may be a search. Whoever states a whole model knows what it leaves out."""
    drift, design = ensemble.model.definition.keywords["drift"], ensemble.design
    if isinstance(drift, dict) and ensemble.draws.values.keys() & {"structure", "hetero"}:
        named = design.recipe.expand(drift, "drift")
        if left := [name for name in design.coefficients if name not in named]:
            yield (
                f"The drift dict leaves out {listing(left)}, and so holds "
                f"{'them' if len(left) > 1 else 'it'} constant. To search all terms but some, "
                "use search(..., constant=[...])."
            )
