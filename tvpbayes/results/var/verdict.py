"""What a VAR has found, in sentences."""

from collections import Counter
from collections.abc import Iterator, Mapping

import pandas as pd

from tvpbayes.data.names import listing
from tvpbayes.likelihoods.layout import Layout
from tvpbayes.likelihoods.sarris import SarrisLikelihood
from tvpbayes.results import structures
from tvpbayes.results.fit import Fit
from tvpbayes.results.paths import Paths
from tvpbayes.results.var.definition import VARDefinition
from tvpbayes.results.var.draws import JointDraws
from tvpbayes.results.verdict.coefficients import Path, about_coefficient, about_seasons
from tvpbayes.results.verdict.errors import about_errors
from tvpbayes.results.words import grade, on_date, printed
from tvpbayes.stability.residuals import are_autocorrelated

_EVIDENCE = {2: "clear evidence", 1: "some evidence"}


def caption(definition: VARDefinition, equations: Mapping[str, Fit]) -> list[str]:
    (title, rows), each = definition.heading(), {k: x.ensemble for k, x in equations.items()}
    return [
        title,
        f"{rows}; {min(x.settings.total for x in each.values()):,} draws of each equation",
        *(f"Not converged, for {k}: {fault}" for k, x in each.items() for fault in x.run.faults()),
        "The probability that each coefficient moves, with a column for each equation",
    ]


def moving(equations: Mapping[str, Fit]) -> pd.DataFrame:
    """As text. The last equation has every coefficient."""
    each = {k: (1 - x.structures()["constant"]).map("{:.2f}".format) for k, x in equations.items()}
    terms = each[list(each)[-1]].index
    return pd.DataFrame(each).reindex(terms).fillna("").rename_axis(None)


def verdict(equations: Mapping[str, Fit], draws: JointDraws) -> list[str]:
    lines = []
    for name, fit in equations.items():
        opening, *rest = _about_drift(fit)
        lines += ["", f"In the equation of {name}, {opening}"]
        lines += [f"  {line}" for line in (*rest, *about_errors(fit.ensemble))]
        if are_autocorrelated(fit.residuals()["residual"].to_numpy()):
            lines += [
                "  Its residuals are autocorrelated, which can pass for drift and bias the "
                f"responses. If {name} is a change over several periods, use each period's own. "
                "Otherwise try more lags."
            ]
    time, names = draws.rows.time, list(equations)
    last = len(time) - 1
    share = draws.at([last]).explosive().mean()
    return [
        *lines,
        "",
        f"With the coefficients as they are {on_date(time, last)}, the probability that the VAR "
        f"is explosive is {printed(share)}.",
        f"Recursive shocks follow the order {', '.join(names)}: within a period, none moves a "
        "variable before its own.",
    ]


def _about_drift(fit: Fit) -> Iterator[str]:
    """Whether anything moves, and then each term that probably does."""
    own, table = fit.ensemble, fit.structures()
    assert isinstance(own.likelihood, SarrisLikelihood)
    layout, design, moves = own.likelihood.layout, own.design, 1 - table["constant"]
    taken = [name for name in layout.drifting if name not in layout.choices]
    if not layout.choices:
        which = "every coefficient is" if len(taken) in (0, len(table)) else _are(taken)
        yield f"{which} taken to {'move' if taken else 'be constant'}."
        return
    searched = moves[list(layout.choices)]
    drawn: pd.DataFrame = structures.chosen(layout, own.draws)[searched.index] != "constant"
    chance, before = max(drawn.any(axis=1).mean(), searched.max()), _prior_of_any(layout)
    # Among many coefficients the prior alone is nearly sure that some moves, so it is taken out.
    weights = chance * (1 - before), (1 - chance + 1 / len(drawn)) * before
    evidence = _EVIDENCE.get(
        grade(max(weights[0] / sum(weights), searched.max())), "little evidence"
    )
    aside = f"{_are(taken)} taken to move. In the rest, " if taken else ""
    yield f"{aside}there is {evidence} of drift."
    yield (
        f"The probability that any coefficient moves is {printed(chance)}, and was "
        f"{printed(before)} before the data."
    )
    likely = [x for x in searched.sort_values(ascending=False).index if grade(searched[x]) > 0]
    if not likely:
        return
    paths, terms = Paths.of(own), list(table.index)
    dates = structures.break_probabilities(layout, own.run.statistics, len(design.time))[0]
    for name, label in zip(likely, own.likelihood.pivot.labels(likely), strict=True):
        own_dates = dates[:, terms.index(name)]
        path = Path(paths.term(name), paths.regimes(name), own_dates, design.time, design.observed)
        about = about_coefficient if name in design.coefficients else about_seasons
        yield from about(label, table.loc[name], True, path)


def _prior_of_any(layout: Layout) -> float:
    """That some component with a choice moves. Those in a pool learn from each other."""
    none, earlier = 1.0, Counter[int]()
    for x in layout.choices.values():
        still = sum(w for w, block in zip(x.weights, x.blocks, strict=True) if block is None)
        seen = earlier[x.pool] * (x.pool >= 0)
        none *= (still + seen) / (sum(x.weights) + seen)
        earlier[x.pool] += 1
    return 1 - none


def _are(names: list[str]) -> str:
    return f"{listing(names)} {'is' if len(names) == 1 else 'are'}"
