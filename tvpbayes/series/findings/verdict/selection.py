"""The verdict on a selection: which of the candidates matter."""

from collections.abc import Iterator, Mapping

from tvpbayes.data.names import listing
from tvpbayes.results.words import grade, printed

_MOST_NAMED = 8


def about_selection(absence: Mapping[str, float]) -> Iterator[str]:
    """Word each candidate's probability of being absent."""
    if not absence:
        return
    by_grade: dict[int, list[str]] = {2: [], 1: [], 0: []}
    for name in sorted(absence, key=lambda name: absence[name]):
        chance = 1 - absence[name]
        if grade(chance) >= 0:
            by_grade[grade(chance)].append(f"{name} ({printed(chance)})")

    for level, word in ((2, ""), (1, "probably ")):
        names = by_grade[level]
        if names:
            verb = "matters" if len(names) == 1 else "matter"
            yield f"{listing(names, len(names))} {word}{verb}."
    if by_grade[0]:
        verb = "matters" if len(by_grade[0]) == 1 else "matter"
        yield f"It is undecided whether {listing(by_grade[0], _MOST_NAMED)} {verb}."

    rest = len(absence) - sum(map(len, by_grade.values()))
    expected = len(absence) - sum(absence.values())
    if rest == len(absence):
        yield "No candidate is likely to matter." if rest > 1 else "The candidate is likely absent."
    elif rest:
        others = "The other candidate is" if rest == 1 else f"Each of the other {rest} is"
        yield f"{others} likely absent."
    # Regressors that are alike share their probability, so none of them may stand out.
    if expected > len(by_grade[2]) + len(by_grade[1]) + 1:
        yield f"About {expected:.0f} of the {len(absence)} are present, but it is unclear which."
