"""The verdict on a coefficient whose parts add, as a search's level does."""

from collections.abc import Iterator

import numpy as np

from tvpbayes.data.formula.recipe import INTERCEPT
from tvpbayes.data.names import listing
from tvpbayes.likelihoods.layout import Block
from tvpbayes.results import components
from tvpbayes.results.ensemble import Ensemble
from tvpbayes.results.paths import Paths
from tvpbayes.results.structures import Structures, moves
from tvpbayes.results.verdict.coefficients import Path
from tvpbayes.results.verdict.errors import LEAST_VOL_SD
from tvpbayes.results.words import either, estimate, grade, on_date, printed, rounded

_VERBS = {
    "random-walk": "wanders",
    "trend": "trends",
    "smooth-trend": "trends smoothly",
    "break": "jumps",
}
_DRAWS = 400


def about_level(
    term: str, label: str, structures: Structures, path: Path, ensemble: Ensemble
) -> Iterator[str]:
    """Tell a coefficient that changes for good from one that swings and returns."""

    def returns(name: str, _: str, block: Block) -> bool:
        return name == term and block.returns

    def lasts(name: str, _: str, block: Block) -> bool:
        return name == term and not block.returns

    moving = structures.chance(moves(term))
    if grade(moving) < 0:
        yield f"{label} is {_hedged(1 - moving, 'constant')}, at {path.level()}."
        return
    if grade(moving) == 0:
        yield f"It is undecided whether {label} moves (probability {printed(moving)})."
        yield f"Its average is {path.level()}."
        return

    lasting = structures.chance(lasts)
    swing = structures.chance(returns)
    ways = _lasting_ways(term, structures)
    if not structures.is_chosen(term):
        verbs = [*ways, "swings"] if swing else list(ways)
        yield f"It is taken that {label} {listing(verbs)}."
    elif grade(lasting) > 0:
        yield f"{label} {_hedged(lasting, 'changes for good')}."
        yield from _about_ways(ways)
        if grade(swing) > 0:
            yield f"It also {_hedged(swing, 'swings and returns')}."
    elif grade(swing) > 0:
        yield f"{label} {_hedged(swing, 'swings and returns')}."
        if grade(lasting) == 0:
            yield f"It is undecided whether it also changes for good ({printed(lasting)})."
    else:
        yield (
            f"{label} {_hedged(moving, 'moves')}, but it is undecided whether it swings and "
            f"returns ({printed(swing)}) or changes for good ({printed(lasting)})."
        )
    yield path.course()
    if term == INTERCEPT and grade(ways.get("trends", 0.0)) > 0:
        yield _about_growth(ensemble)
    jumps = ways.get("jumps", 0.0)
    if grade(jumps) > 0:
        yield from path.jump()
    elif jumps > 0.5:
        yield from path.jump("If it jumps")
    yield from _about_volatility(term, structures, ensemble)


def _hedged(chance: float, claim: str) -> str:
    word = "probably " if grade(chance) == 1 else ""
    return f"{word}{claim} (probability {printed(chance)})"


def _lasting_ways(term: str, structures: Structures) -> dict[str, float]:
    """Give the probability of each way to change for good, by its verb, the likeliest first."""
    ways = {}
    for component in structures.layout.components:
        for label, block in zip(component.labels, component.blocks, strict=True):
            if term in component.terms and block and not block.returns:
                ways[_VERBS.get(label, f"moves as {label}")] = structures.chance(moves(term, label))
    return dict(sorted(ways.items(), key=lambda way: -way[1]))


def _about_ways(ways: dict[str, float]) -> Iterator[str]:
    likely = []
    unsure = []
    for verb, chance in ways.items():
        if grade(chance) > 0:
            likely.append(f"{'probably ' if grade(chance) == 1 else ''}{verb} ({printed(chance)})")
        elif grade(chance) == 0:
            unsure.append(f"{verb} ({printed(chance)})")
    if likely and unsure:
        yield f"It {listing(likely)}, and it is undecided whether it also {either(unsure)}."
    elif likely:
        yield f"It {listing(likely)}."
    else:
        every = [f"{verb} ({printed(chance)})" for verb, chance in ways.items()]
        yield f"It is undecided whether it {either(every)}."


def _about_growth(ensemble: Ensemble) -> str:
    growth = components.draw(ensemble, _DRAWS)["growth"]
    last = np.flatnonzero(ensemble.design.observed)[-1]
    scale = " on the link's scale" if ensemble.likelihood.linked else ""
    when = on_date(ensemble.design.time, last)
    return f"Its trend adds {estimate(growth[:, last])} a period{scale} {when}."


def _about_volatility(term: str, structures: Structures, ensemble: Ensemble) -> Iterator[str]:
    layout = structures.layout
    design = ensemble.design
    values = ensemble.draws.values
    for at, name in enumerate(layout.with_volatility):
        sd = ensemble.draws.sigma * values["drift_sd"][:, layout.drifting.index(name)]
        is_volatile = (sd > 0) & (values["drift_vol_sd"][:, at] > LEAST_VOL_SD)
        if not name.startswith(f"{term}.") or grade(is_volatile.mean()) < 2:
            continue
        h = values["drift_log_variance"][is_volatile, at]
        scale = np.median(sd[is_volatile, None] * np.exp(h / 2), axis=0)
        rows = np.flatnonzero(design.observed)
        low, high = (
            f"{rounded(scale[row], scale[rows].min())} {on_date(design.time, row)}"
            for row in rows[[scale[rows].argmin(), scale[rows].argmax()]]
        )
        yield f"Its wander is volatile: the sd of its steps ranges from {low} to {high}."


def about_own_intercept(paths: Paths) -> str:
    """Word the intercept as the formula has it, which in a factor model is alpha."""
    design = paths.ensemble.design
    beta = paths.ensemble.likelihood.pivot.convert(paths.centred, to_centred=False)
    average = beta[:, design.observed, design.coefficients.index(INTERCEPT)].mean(axis=1)
    scale = " on the link's scale" if paths.ensemble.likelihood.linked else ""
    subject = "The formula's own intercept, with regressors at zero,"
    return f"{subject} averages {estimate(average)}{scale}."
