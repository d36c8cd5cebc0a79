"""The verdict on the errors."""

from collections.abc import Iterator

import numpy as np

from tvpbayes.core.skew import is_skewed
from tvpbayes.data.design import Design
from tvpbayes.data.formula.recipe import INTERCEPT
from tvpbayes.data.names import listing
from tvpbayes.kernels.compiling import Array
from tvpbayes.results import mixtures, tables
from tvpbayes.results.ensemble import Ensemble
from tvpbayes.results.findings import Finding
from tvpbayes.results.words import (
    either,
    estimate,
    grade,
    on_date,
    rounded,
)

# No parameter of the errors is ever exactly zero, so a trait must pass a size. Under the default
# priors each does so about as often as not, and data that say nothing leave it undecided.
_LEAST_AR = 0.2
LEAST_VOL_SD = 0.5
_MOST_NU = 15
_LEAST_HETERO = 0.35
_LEAST_SPREAD = 0.4


def error_rows(ensemble: Ensemble) -> Iterator[Finding]:
    """Give the probability of each trait that the model allows its errors."""
    for trait, (chance, _) in _traits(ensemble).items():
        yield Finding("(errors)", trait, probability=chance)
    if "skewed" in ensemble.draws.values:
        yield Finding("(errors)", "skewed", probability=is_skewed(ensemble.draws).mean())


def about_errors(ensemble: Ensemble) -> Iterator[str]:
    traits = _traits(ensemble)
    overlap = ensemble.model.definition.overlap
    if ensemble.model.definition.request and overlap:
        yield _about_overlap(overlap, ensemble.likelihood.temper)
    elif ensemble.likelihood.linked:
        yield _about_extra_noise(ensemble)
    elif not traits:
        size = (
            "of one size"
            if ensemble.design.weight_column is None
            else "as large as their weights say"
        )
        yield f"The errors are taken to be independent and normal, and {size}."
    for level, word in ((2, ""), (1, "probably ")):
        for trait, (chance, detail) in traits.items():
            if grade(chance) == level:
                yield f"The errors are {word}{trait}: {detail}."
    unsure = [trait for trait, (chance, _) in traits.items() if grade(chance) == 0]
    if unsure:
        yield f"It is undecided whether the errors are {either(unsure)}."
    absent = [trait for trait, (chance, _) in traits.items() if grade(chance) < 0]
    if absent:
        yield f"The errors do not seem markedly {either(absent)}."
    yield from _about_skew(ensemble)
    yield from _about_outliers(ensemble)
    ar = ensemble.draws.values.get("error_ar")
    if ar is not None and np.median(ar.sum(axis=1)) > 0.9:
        yield from _about_lasting_errors(ensemble.design)


def _about_overlap(overlap: int, temper: float) -> str:
    opening = f"The errors are taken to span {overlap} period{'s' if overlap > 1 else ''}"
    if temper < 1.05:
        return f"{opening}, which costs the slopes no precision."
    return f"{opening}, so {temper:.1f} rows count as one."


def _about_skew(ensemble: Ensemble) -> Iterator[str]:
    skewed = is_skewed(ensemble.draws)
    level = grade(skewed.mean())
    if level <= 0:
        return
    draws = mixtures.thin(ensemble.draws.take(skewed), 8)
    errors = ensemble.predictor.sample_errors(draws).standardized(ensemble.design.observed)[0]
    side = "right" if errors.mean() > np.median(errors) else "left"
    word = "" if level == 2 else "probably "
    yield (
        f"The errors are {word}skewed to the {side}. Coefficients and forecasts are about the "
        "mean, and not the typical row."
    )


def _about_outliers(ensemble: Ensemble) -> Iterator[str]:
    classes = ensemble.draws.values.get("outlier_class")
    if classes is None:
        return
    design = ensemble.design
    chances = (classes > 0).mean(axis=0)
    rows = [at for at in np.flatnonzero(design.observed) if grade(chances[at]) > 0]
    if not rows:
        return
    dates = listing((tables.label(design.time[at]) for at in rows), most=6)
    word = "" if grade(chances[rows].min()) == 2 else "probably "
    if len(rows) == 1:
        yield f"One row is {word}an outlier that leaves nothing behind: {dates}."
    else:
        yield f"{len(rows)} rows are {word}outliers that leave nothing behind: {dates}."


def _about_lasting_errors(design: Design) -> Iterator[str]:
    yield "Errors that last this long can stand in for a drifting intercept."
    if design.lagged_response:
        yield (
            "They can also take the lags' persistence, which shrinks long-run effects. "
            "Compare with ar=0."
        )
    elif design.coefficients != (INTERCEPT,):
        yield "They make the slopes short-run responses, as in a regression on differences."


def _about_extra_noise(ensemble: Ensemble) -> str:
    family = ensemble.design.family
    values = ensemble.draws.values
    if "sigma" not in values:
        return f"The noise is taken to be {family} and no more."
    return f"Beyond the {family} noise, the errors' sigma is {estimate(values['sigma'])}."


def scale_range(scale: Array, design: Design) -> str:
    """Word the least and the greatest of a scale, (T,), among the observed periods."""
    rows = np.flatnonzero(np.atleast_2d(design.observed).any(axis=0))
    low, high = (
        f"{rounded(scale[at], scale[at])} {on_date(design.time, at)}"
        for at in rows[[scale[rows].argmin(), scale[rows].argmax()]]
    )
    return f"ranges from {low} to {high}"


def _traits(ensemble: Ensemble) -> dict[str, tuple[float, str]]:
    """Give each allowed trait's probability, and what to say if it holds."""
    values = ensemble.draws.values
    design = ensemble.design
    found = {}
    sigma = values.get("sigma", ensemble.draws.sigma)
    ar = values.get("error_ar")
    if ar is not None:
        chance = np.max([np.mean(sign * ar > _LEAST_AR, axis=0) for sign in (1, -1)])
        sizes = listing((f"{x:z.2f}" for x in np.median(ar, axis=0)), most=ar.shape[1])
        found["autocorrelated"] = chance, f"error_ar is {sizes}"
    h = values.get("log_variance")
    if h is not None:
        scale = np.exp(np.median(np.log(sigma)[:, None] + h / 2, axis=0))
        chance = np.mean(values["vol_sd"] > LEAST_VOL_SD)
        found["volatile"] = chance, f"their scale {scale_range(scale, design)}"
    scales = values.get("noise_scale")
    if scales is not None and design.units is not None:
        scale = np.median(sigma[:, None] * scales, axis=0)
        low, high = (
            f"{rounded(scale[at], scale[at])} ({design.units[at]})"
            for at in (scale.argmin(), scale.argmax())
        )
        chance = np.mean(values["noise_spread"] > _LEAST_SPREAD)
        found["unequal across units"] = chance, f"their scale ranges from {low} to {high}"
    nu = values.get("nu")
    if nu is not None:
        found["heavy-tailed"] = np.mean(nu < _MOST_NU), f"nu is {estimate(nu)}"
    hetero = values.get("hetero")
    if hetero is not None:
        names = ensemble.posterior.space.coords()["regressor"]
        chances = np.mean(hetero > _LEAST_HETERO, axis=0)
        marked = [
            f"{name} is far from its mean (hetero {size:.2f})"
            for name, size, chance in zip(names, np.median(hetero, axis=0), chances, strict=True)
            if grade(chance) == grade(chances.max())
        ]
        found["heteroskedastic"] = chances.max(), f"they are larger when {either(marked)}"
    return found
