"""What a VAR has found, in sentences."""

from collections.abc import Iterator, Mapping

import pandas as pd

from tvpbayes.data.design.equations import Equations
from tvpbayes.data.names import listing
from tvpbayes.results.fit import Fit
from tvpbayes.results.residuals import are_autocorrelated
from tvpbayes.results.words import doubting, grade, on_date, printed
from tvpbayes.series.findings.paths import Paths
from tvpbayes.series.findings.structures import Structures
from tvpbayes.series.findings.verdict import about_term
from tvpbayes.series.findings.verdict.errors import about_errors
from tvpbayes.series.findings.verdict.evidence import Evidence
from tvpbayes.var.definition import VARDefinition
from tvpbayes.var.draws import JointDraws

_EVIDENCE = {2: "clear evidence", 1: "some evidence"}


def caption(definition: VARDefinition, equations: Mapping[str, Fit]) -> list[str]:
    title, rows = definition.heading()
    each = {k: x.ensemble for k, x in equations.items()}
    return [
        title,
        f"{rows}; {min(x.settings.total for x in each.values()):,} draws of each equation",
        *(f"Not converged, for {k}: {fault}" for k, x in each.items() for fault in x.faults),
        "The probability that each coefficient moves, with a column for each equation",
    ]


def moving(equations: Mapping[str, Fit]) -> pd.DataFrame:
    """Tabulate the probabilities of moving, as text. The last equation has every coefficient."""
    each = {k: (1 - x.structures()["constant"]).map("{:.2f}".format) for k, x in equations.items()}
    terms = each[list(each)[-1]].index
    return pd.DataFrame(each).reindex(terms).fillna("").rename_axis(None)


def verdict(equations: Mapping[str, Fit], draws: JointDraws) -> list[str]:
    lines = list(_about_rows(draws.rows))
    for name, fit in equations.items():
        with doubting(fit.faults):
            opening, *rest = *_about_drift(fit), *about_errors(fit.ensemble)
        lines += ["", f"In the equation of {name}, {opening}"]
        lines += [f"  {line}" for line in rest]
        if are_autocorrelated(fit.residuals()["residual"].to_numpy()):
            lines += [
                "  Its residuals are autocorrelated, which can pass for drift and bias the "
                f"responses. If {name} sums several periods, state how many in spans. Otherwise "
                "try more lags."
            ]
    time = draws.rows.time
    names = list(equations)
    last = len(time) - 1
    share = draws.at([last]).explosive().mean()
    use = ""
    if len(draws.carried_on) < len(draws):
        use = " Forecasts use the stable draws."
    return [
        *lines,
        "",
        f"With the coefficients as they are {on_date(time, last)}, the probability that the VAR "
        f"is explosive is {printed(share)}.{use}",
        f"Recursive shocks follow the order {', '.join(names)}: within a period, none moves a "
        "variable before its own.",
    ]


def _about_rows(rows: Equations) -> Iterator[str]:
    """Word the variables that are sums, and the rows that are skipped."""
    for name, span, design in zip(rows.variables.names, rows.spans, rows.designs, strict=True):
        if span > 1:
            yield ""
            yield (
                f"{name} is taken as a sum over {span} periods, such as a change on the year. The "
                f"equations explain its parts, '{design.response}'. Responses, forecasts and "
                f"decompositions are of {name} itself."
            )
    if rows.skipped.any():
        skipped = rows.design.placement.describe(rows.skipped)
        yield ""
        yield f"The fit skips {skipped}, and the rows whose lags hold those values."


def _about_drift(fit: Fit) -> Iterator[str]:
    """Whether anything moves, and then each term that probably does."""
    own = fit.ensemble
    structures = Structures.of(own)
    table = structures.table()
    moving = table.index[table["constant"] == 0]
    taken = [name for name in moving if not structures.is_chosen(name)]
    if not structures.layout.choices:
        which = "every coefficient is" if len(taken) in (0, len(table)) else _are(taken)
        yield f"{which} taken to {'move' if taken else 'be constant'}."
        return
    evidence = Evidence.of(structures, lambda *_: True)
    likely = [name for name, chance in evidence.each.items() if grade(chance) > 0]
    strength = _EVIDENCE.get(max(evidence.grade, bool(likely)), "little evidence")
    aside = f"{_are(taken)} taken to move. In the rest, " if taken else ""
    yield f"{aside}there is {strength} of drift."
    yield (
        f"The probability that any coefficient moves is {printed(evidence.after)}, and was "
        f"{printed(evidence.before)} before the data."
    )
    if not likely:
        return
    paths = Paths.of(own)
    dates = structures.breaks()[0]
    for name in sorted(likely, key=lambda name: -evidence.each[name]):
        own_dates = dates[:, table.index.get_loc(name)]
        yield from about_term(name, table.loc[name], own_dates, structures, paths)


def _are(names: list[str]) -> str:
    return f"{listing(names)} {'is' if len(names) == 1 else 'are'}"
