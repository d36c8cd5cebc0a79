"""The verdict's first line: what the data say of drift, with the prior taken out.

Among many coefficients the prior alone is nearly sure that some moves. So the line words the Bayes
factor, and not the posterior probability.
"""

from collections.abc import Iterator
from typing import NamedTuple

from tvpbayes.data.formula.recipe import INTERCEPT
from tvpbayes.results.words import SURE, capped, either, grade, printed
from tvpbayes.series.findings.structures import Counts, Structures, is_drift, swings, terms
from tvpbayes.series.likelihood.layout import Block

# The factors that take even odds to a probability of 0.7, and of 0.95.
_SOME = 2.3
_CLEAR = 19


class Evidence(NamedTuple):
    """The evidence that something moves, among the terms whose structure the data chose."""

    before: float
    after: float
    factor: float  # on the odds
    each: dict[str, float]  # each term's own probability

    @classmethod
    def of(cls, structures: Structures, counts: Counts) -> "Evidence":
        searched = [term for term in terms(structures.layout) if structures.is_chosen(term)]
        before = _prior_given_swings(structures, _among(searched, counts))
        after = structures.chance(_among(searched, counts))
        # One more draw without drift keeps the odds finite.
        odds = after / (1 - after + 1 / len(structures.weights))
        return cls(
            before=before,
            after=after,
            factor=odds * (1 - before) / before if before else 0.0,
            each={term: structures.chance(_among([term], counts)) for term in searched},
        )

    @property
    def grade(self) -> int:
        """Grade the factor as it is printed: 2 is clear evidence, 1 some, and 0 none.

        A term that is sure to move by itself is evidence, however many others were searched.
        """
        if round(self.factor) >= _CLEAR or round(max(self.each.values()), 2) >= SURE:
            return capped(2)
        return int(round(self.factor, 1) >= _SOME)


def _among(names: list[str], counts: Counts) -> Counts:
    return lambda term, label, block: term in names and counts(term, label, block)


def _prior_given_swings(structures: Structures, counts: Counts) -> float:
    """Give the prior of what `counts`, once the data have said whether the level swings.

    A level that has one part is likelier to have another, so a swing would pass for evidence.
    """

    def is_left_out(term: str, label: str, block: Block) -> bool:
        return swings(term, label, block) and not counts(term, label, block)

    prior = structures.prior_chance(counts)
    swing = structures.prior_chance(is_left_out)
    if not 0 < swing < 1:
        return prior
    some = structures.prior_chance(lambda *way: counts(*way) or is_left_out(*way))
    both = prior + swing - some
    posterior = structures.chance(is_left_out)
    return posterior * both / swing + (1 - posterior) * (prior - both) / (1 - swing)


def first_line(structures: Structures) -> Iterator[str]:
    evidence = Evidence.of(structures, is_drift)
    if not 1e-9 < evidence.before < 1 - 1e-9:  # the data were not asked
        return
    strength = {2: "clear", 1: "some"}.get(evidence.grade)
    is_alone = list(evidence.each) == [INTERCEPT]
    claim = "the level changes for good" if is_alone else "something moves"
    if strength:
        opening = f"There is {strength} evidence that {claim}"
    elif grade(structures.chance(swings)) > 0:
        opening = "Apart from a swing of the level, there is no evidence that anything moves"
    elif max(map(grade, evidence.each.values())) > 0:
        opening = "Over all terms together, there is no evidence that anything moves"
    else:
        opening = "There is no evidence that anything moves"
    change = f"from {printed(evidence.before)} to {printed(evidence.after)}"
    if evidence.after >= 0.985:  # too few draws are without drift to give the odds
        yield f"{opening}: the data take its probability {change}."
    else:
        factor = f"{evidence.factor:.2g}" if evidence.factor < 10 else f"{evidence.factor:.0f}"
        yield f"{opening}: the data multiply the odds by {factor} (probability {change})."
    if evidence.grade == 2 and not is_alone and max(map(grade, evidence.each.values())) < 1:
        yield _candidates(structures, list(evidence.each))


def _candidates(structures: Structures, names: list[str]) -> str:
    """Name the fewest terms of which some surely moves."""
    moving = {name: structures.in_draws(_among([name], is_drift)) for name in names}
    whole = structures.in_draws(_among(names, is_drift)).mean()
    sharing: list[str] = []
    explained = structures.in_draws(_among(sharing, is_drift))
    while explained.mean() < 0.95 * whole:
        sharing.append(max(names, key=lambda name: (moving[name] & ~explained).sum()))
        explained = explained | moving[sharing[-1]]
    return f"It is {either(sharing)}, and the data cannot tell which."
