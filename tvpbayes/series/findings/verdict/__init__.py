"""What a fit with structures to choose, breaks or realistic errors has found, in sentences."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tvpbayes.core.families import Family
from tvpbayes.data.design import Design
from tvpbayes.data.formula.recipe import INTERCEPT
from tvpbayes.kernels.compiling import Array
from tvpbayes.results.ensemble import Ensemble
from tvpbayes.results.words import grade, printed
from tvpbayes.series.findings import sensitivity
from tvpbayes.series.findings.paths import Paths
from tvpbayes.series.findings.structures import Structures
from tvpbayes.series.findings.verdict.coefficients import Path, about_coefficient, about_seasons
from tvpbayes.series.findings.verdict.doubts import doubts
from tvpbayes.series.findings.verdict.errors import about_errors
from tvpbayes.series.findings.verdict.evidence import first_line
from tvpbayes.series.findings.verdict.formula import about_formula
from tvpbayes.series.findings.verdict.level import about_level, about_own_intercept
from tvpbayes.series.findings.verdict.long_run import about_long_run
from tvpbayes.series.findings.verdict.selection import about_selection

_LARGEST_LOG = 20


def verdict(ensemble: Ensemble, structures: Structures) -> list[str]:
    """A sentence a line: any doubts, whether anything moves, each term, and the errors."""
    paths = Paths.of(ensemble)
    table = _if_present(structures)
    dates = structures.breaks()[0]
    by_term = {}
    for j, name in enumerate(table.index):
        if name in ensemble.likely_absent:
            continue
        lines = list(about_term(name, table.loc[name], dates[:, j], structures, paths))
        if name == INTERCEPT and ensemble.likelihood.pivot:
            lines.append(about_own_intercept(paths))
        by_term[name] = lines
    order = sorted(by_term, key=lambda name: -grade(1 - table["constant"][name]))
    has_choice = bool(structures.layout.choices)
    return [
        *doubts(ensemble, paths),
        *about_selection(structures.absence()),
        *(first_line(structures) if has_choice else ()),
        *(line for name in order for line in by_term[name]),
        *(_reversals(ensemble, structures, table) if has_choice else ()),
        *about_long_run(ensemble, paths),
        "",
        *about_errors(ensemble),
        *about_formula(ensemble, paths),
    ]


def _if_present(structures: Structures) -> pd.DataFrame:
    """Give each term's probabilities of its structures, given that it is present."""
    table = structures.table()
    if "absent" not in table:
        return table
    return table.drop(columns="absent").div(np.maximum(1 - table["absent"], 1e-12), axis=0)


def about_term(
    name: str, chances: pd.Series, dates: Array, structures: Structures, paths: Paths
) -> Iterator[str]:
    likelihood = structures.likelihood
    design = likelihood.design
    label = likelihood.pivot.labels([name])[0]
    if name in design.candidates:
        present = likelihood.presence(paths.draws)[:, design.coefficients.index(name)]
        paths = paths._replace(draws=paths.draws.take(present), centred=paths.centred[present])
    path = Path(paths.term(name), paths.regimes(name), dates, design.time, design.observed)
    if isinstance(likelihood.observation, Family):
        path, label = _in_ratios(path, name, likelihood.observation, design, bool(likelihood.pivot))
    if grade(1 - structures.absence().get(name, 0)) < 2 and name in design.candidates:
        label += ", if it matters,"
    is_sum = any(x.part and name in x.terms for x in structures.layout.components)
    if name not in design.coefficients:
        yield from about_seasons(label, chances, structures.is_chosen(name), path)
    elif is_sum:
        yield from about_level(name, label, structures, path, paths.ensemble)
    else:
        is_chosen = structures.is_chosen(name) and bool(structures.ways_to_move(name))
        yield from about_coefficient(label, chances, is_chosen, path)


def _in_ratios(
    path: Path, name: str, family: Family, design: Design, pivoted: bool
) -> tuple[Path, str]:
    """A ratio too large to read, as for a regressor in tiny units, stays a logarithm."""
    readable = np.abs(np.median(path.draws, axis=0)).min() < _LARGEST_LOG
    if name not in design.coefficients:
        return path.as_ratios(), name
    kind = (
        family.level + (" at average regressors" if pivoted else "")
        if name == INTERCEPT
        else family.ratio
    )
    if not readable:
        return path, f"{name} (the log {kind})"
    return path.as_ratios(), f"{name} (the {kind})"


def _reversals(ensemble: Ensemble, structures: Structures, table: pd.DataFrame) -> Iterator[str]:
    others = sensitivity.rescaled_structures(ensemble, structures).dropna()
    stills = others["constant"] / (1 - others.get("absent", 0))
    for (scale, name), still in stills.drop(
        ensemble.likely_absent, level=1, errors="ignore"
    ).items():
        if grade(still) * grade(table["constant"][name]) < 0:
            outcome = "be constant" if grade(still) > 0 else "move"
            yield (
                f"That depends on the prior: at {scale:g} times the scale of the drift's size, "
                f"{name} would {outcome} ({printed(max(still, 1 - still))}). See sensitivity()."
            )
