"""The rows of `findings()` for a series. The verdict words the same draws and probabilities."""

from collections.abc import Iterator

import numpy as np

from tvpbayes.data.formula.recipe import INTERCEPT
from tvpbayes.results.ensemble import Ensemble
from tvpbayes.results.findings import Finding, course
from tvpbayes.series.findings import checks
from tvpbayes.series.findings.paths import Paths
from tvpbayes.series.findings.structures import Structures, is_drift, lasts, swings
from tvpbayes.series.findings.verdict.errors import error_rows
from tvpbayes.series.findings.verdict.evidence import Evidence
from tvpbayes.series.findings.verdict.long_run import long_run_draws


def series_rows(ensemble: Ensemble, structures: Structures) -> Iterator[Finding]:
    design = ensemble.design
    paths = Paths.of(ensemble)
    if structures.layout.choices:
        evidence = Evidence.of(structures, is_drift)
        yield Finding("(any)", "moves", probability=evidence.after, value=evidence.factor)
    for name, chances in structures.table().iterrows():
        term = str(name)
        absent = chances.get("absent", 0.0)
        if term in design.candidates:
            yield Finding(term, "matters", probability=1 - absent)
        if structures.is_chosen(term):
            yield Finding(term, "moves", probability=max(1 - chances["constant"] - absent, 0))
            for label in structures.ways_to_move(term):
                yield Finding(term, label, probability=chances[label])
            if term == INTERCEPT and structures.prior_chance(swings):
                yield Finding(term, "changes for good", probability=structures.chance(lasts))
                yield Finding(term, "swings and returns", probability=structures.chance(swings))
        if term in design.coefficients:
            yield from course(term, paths.term(term)[:, design.observed])
    for term, at_ends in long_run_draws(ensemble, paths).items():
        is_stable = np.isfinite(at_ends[:, 1])
        if is_stable.mean() >= 0.5:
            effect = Finding.of_draws(term, "long-run effect", at_ends[is_stable, 1])
            yield effect._replace(probability=is_stable.mean())
    yield from error_rows(ensemble)
    for check in checks.evidence(ensemble):
        yield Finding("(formula)", f"lacks {check.term}", probability=check.probability)
