"""The verdict on a coefficient whose parts add, as a search's level does."""

from collections.abc import Iterator

import numpy as np

from tvpbayes.data.formula.recipe import INTERCEPT
from tvpbayes.data.names import listing
from tvpbayes.kernels.compiling import Array
from tvpbayes.results.ensemble import Ensemble
from tvpbayes.results.words import (
    SURE,
    change,
    either,
    estimate,
    grade,
    on_date,
    printed,
    rounded,
    width,
)
from tvpbayes.series.findings import components
from tvpbayes.series.findings.paths import Paths
from tvpbayes.series.findings.structures import Structures, moves, terms
from tvpbayes.series.findings.verdict.coefficients import Path
from tvpbayes.series.findings.verdict.errors import LEAST_VOL_SD, scale_range
from tvpbayes.series.findings.verdict.evidence import Evidence
from tvpbayes.series.likelihood.layout import Block

_VERBS = {
    "random-walk": "wanders",
    "trend": "trends",
    "smooth-trend": "trends smoothly",
    "break": "jumps",
}
_DRAWS = 600
# A jump is named if it has this probability within so many periods of its likeliest date.
_NAMED = 0.5
_NEAR = 2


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
    # Where the level may swing, the prior alone makes its other parts probable.
    elif grade(lasting) > 0 and Evidence.of(structures, lasts).grade > 0:
        yield f"{label} {_hedged(lasting, 'changes for good')}."
        yield from _about_ways(ways)
        if grade(swing) > 0:
            yield f"It also {_hedged(swing, 'swings and returns')}."
    elif grade(swing) > 0:
        yield f"{label} {_hedged(swing, 'swings and returns')}."
        if grade(lasting) >= 0:
            prior = Evidence.of(structures, lasts).before
            yield (
                "The data say little on whether it also changes for good "
                f"(probability {printed(lasting)}, where the prior gives {printed(prior)})."
            )
    else:
        yield (
            f"{label} {_hedged(moving, 'moves')}, but it is undecided whether it swings and "
            f"returns ({printed(swing)}) or changes for good ({printed(lasting)})."
        )
    yield path.course()
    trends = grade(ways.get("trends", 0.0)) > 0
    jumps = ways.get("jumps", 0.0)
    if term == INTERCEPT and (trends or jumps > _NAMED):
        parts = components.draw(ensemble, _DRAWS)
        if trends:
            yield _about_growth(parts["growth"], ensemble)
        yield from _about_jumps(parts, jumps, path, structures)
    elif grade(jumps) > 0:
        yield from path.jump()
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
        every = [f"{verb} ({printed(chance)})" for verb, chance in ways.items() if chance >= 0.1]
        yield f"It is undecided whether it {either(every)}."


def _about_growth(growth: Array, ensemble: Ensemble) -> str:
    last = np.flatnonzero(ensemble.design.observed)[-1]
    scale = " on the link's scale" if ensemble.likelihood.linked else ""
    when = on_date(ensemble.design.time, last)
    return f"Its trend adds {estimate(growth[:, last])} a period{scale} {when}."


def _likely_jumps(expected: Array) -> dict[int, float]:
    """Find the dates to name, in order, each with its probability of a jump nearby."""
    left = expected.copy()
    named: dict[int, float] = {}
    while True:
        nearby = np.convolve(np.pad(left, _NEAR), np.ones(2 * _NEAR + 1), "valid")
        if nearby.max() < _NAMED:
            return dict(sorted(named.items()))
        first = max(int(nearby.argmax()) - _NEAR, 0)
        window = slice(first, int(nearby.argmax()) + _NEAR + 1)
        named[first + int(left[window].argmax())] = min(nearby.max(), 1.0)
        left[window] = 0


def _about_jumps(
    parts: dict[str, Array], chance: float, path: Path, structures: Structures
) -> Iterator[str]:
    """Give each likely jump's size from the draws that have it, without the other parts' steps."""
    expected = structures.breaks()[1, :, list(terms(structures.layout)).index(INTERCEPT)]
    steps = np.diff(parts["jumps"], prepend=0)
    has_jump = np.abs(steps) > 1e-6 * np.abs(steps).max(axis=1, keepdims=True)
    named = {at: x for at, x in _likely_jumps(expected).items() if has_jump[:, at].any()}
    if not named and grade(chance) > 0:
        yield "The dates of its jumps are undecided."
    for at, nearby in named.items():
        size = steps[has_jump[:, at], at]
        before = (parts["lasting"] + parts["swing"])[has_jump[:, at], at - 1]
        after = before + size
        step = change(size)
        if path.ratios:
            before, after = np.exp([before, after])
            step = f"a factor of {estimate(np.exp(size))}"
        ends = (rounded(np.median(x), width(after - before)) for x in (before, after))
        sureness = f"probability {printed(min(expected[at], 1))}"
        if nearby > expected[at] + 0.05:
            sureness += f", and {printed(nearby)} of a jump near then"
        yield f"A new level starts {on_date(path.time, at)} ({sureness})."
        yield f"It goes from {' to '.join(ends)}, {step}."


def _about_volatility(term: str, structures: Structures, ensemble: Ensemble) -> Iterator[str]:
    layout = structures.layout
    design = ensemble.design
    values = ensemble.draws.values
    processes = {
        name: (values["drift_vol_sd"][:, at], values["drift_log_variance"][:, at])
        for at, name in enumerate(layout.with_volatility)
    }
    for name in layout.sharing_volatility:
        processes[name] = values["vol_sd"], values["log_variance"]
    for name, (vol_sd, h) in processes.items():
        sd = ensemble.draws.sigma * values["drift_sd"][:, layout.drifting.index(name)]
        is_volatile = (sd > 0) & (vol_sd > LEAST_VOL_SD)
        if name.startswith(f"{term}.") and is_volatile.mean() >= SURE:
            scale = np.median(sd[is_volatile, None] * np.exp(h[is_volatile] / 2), axis=0)
            word = "probably " if grade(is_volatile.mean()) == 1 else ""
            yield f"Its wander is {word}volatile: the sd of its steps {scale_range(scale, design)}."


def about_own_intercept(paths: Paths) -> str:
    """Word the intercept as the formula has it, which in a factor model is alpha."""
    design = paths.ensemble.design
    beta = paths.ensemble.likelihood.pivot.convert(paths.centred, to_centred=False)
    average = beta[:, design.observed, design.coefficients.index(INTERCEPT)].mean(axis=1)
    scale = " on the link's scale" if paths.ensemble.likelihood.linked else ""
    subject = "The formula's own intercept, with regressors at zero,"
    return f"{subject} averages {estimate(average)}{scale}."
