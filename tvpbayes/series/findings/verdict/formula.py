"""The verdict on the formula: a term that it lacks, and a response that wants another scale."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from tvpbayes.data.formula.recipe import INTERCEPT, TREND
from tvpbayes.kernels.compiling import Array
from tvpbayes.results.ensemble import Ensemble
from tvpbayes.results.tables import short_formula
from tvpbayes.results.words import SURE, grade, printed
from tvpbayes.series.findings import checks
from tvpbayes.series.findings.paths import Paths
from tvpbayes.series.likelihood.sarris import SarrisLikelihood

# Counts whose median is above this are nearly normal.
_SMALL_COUNT = 20
# A response that stays below this may be a rate in percent. Its errors grow with its level too, but
# nobody wants its log.
_LARGEST_RATE = 100
# The rank correlation of the residuals' sizes with the level that is worth a remark, and its z.
_GROWTH = 0.25
_CLEAR = 3.5
# The long steps into which errors are cut to look for a trend. Their mean must pass that z too.
_STEPS = 20


def about_missing_term(ensemble: Ensemble, paths: Paths, advised: str) -> Iterator[str]:
    """Name the likeliest such term, unless a formula that has it is `advised` already."""
    design = ensemble.design
    found = checks.evidence(ensemble)
    if len(design.coefficients) == 1 + len(design.recipe.seasonal) and _wanders(ensemble):
        # With no slope to bias, a lag of the response would only repeat the level's wander.
        found = [check for check in found if not check.term.startswith("lag(")]
    if not found or found[0].probability <= SURE:
        return
    best = found[0]
    if best.term in advised.split(" + "):
        return
    verb = "lacks" if grade(best.probability) == 2 else "probably lacks"
    yield (
        f"The formula {verb} {best.term} (probability {printed(best.probability)}), which "
        f"would shift a coefficient by {checks.shift(ensemble, best, paths.centred):.1f} sds."
    )
    yield f"Try: {short_formula(design)} + {best.term}"


def about_formula(ensemble: Ensemble, paths: Paths) -> Iterator[str]:
    design = ensemble.design
    request = ensemble.model.definition.request
    if request and request.formula != design.formula:
        yield ""
        yield "The data surely have seasons, so search added seasonal()."
        yield "To stop that, use seasons=False or --no-seasons."
    if ensemble.likelihood.linked:
        return
    seen = design.observed
    name = design.response
    y = design.y[seen]
    X = ensemble.likelihood.pivot.shift(design.X)
    fitted = ((paths.centred.mean(axis=0) * X).sum(axis=1) + design.offsets.sum(axis=1))[seen]
    if TREND not in design.coefficients and _trends(y - fitted):
        yield "The errors stand in for a trend, which can put the level far from the data."
        yield f"Try: {short_formula(design)} + trend()"
    if y.min() >= 0 and not np.any(y % 1) and np.median(y) <= _SMALL_COUNT:
        kind, family = ("yes or no", "bernoulli") if y.max() == 1 else ("counts", "poisson")
        yield (
            f"{name} looks like {kind}, which normal errors can mistake for drift. "
            f"Try family='{family}'."
        )
    elif y.min() > 0 and y.max() > _LARGEST_RATE and name in design.frame.columns:
        sizes = np.abs(y - fitted) * np.sqrt(design.weights[seen])
        growth = pd.Series(sizes).rank().corr(pd.Series(fitted).rank())
        if fitted.max() > 2 * fitted.min() and growth > max(_GROWTH, _CLEAR / np.sqrt(len(y))):
            yield f"The errors grow with the level of {name}. Its log may suit the model better."


def _wanders(ensemble: Ensemble) -> bool:
    """Tell whether a part of the intercept may wander."""
    likelihood = ensemble.likelihood
    assert isinstance(likelihood, SarrisLikelihood)
    return f"{INTERCEPT}.wander" in likelihood.layout.drifting


def _trends(errors: Array) -> bool:
    """Whether their steps have a mean. Long steps are nearly independent, as short ones are not."""
    steps = np.diff(errors[:: max(len(errors) // _STEPS, 1)])
    return len(steps) >= _STEPS - 1 and abs(steps.mean()) * len(steps) ** 0.5 > _CLEAR * steps.std()
