"""What `tvpbayes var` computes, prints and writes."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

import tvpbayes as tvp
from tvpbayes.cli import inputs
from tvpbayes.cli.folder import Folder
from tvpbayes.cli.runs import show_table
from tvpbayes.cli.terminal import say, show, working
from tvpbayes.data.design.variables import Variables
from tvpbayes.data.names import match_column
from tvpbayes.var import history, responses, verdict
from tvpbayes.var.model import USUAL_ERRORS

APART = "\0"  # which no argument can hold
_SHOWN = (0, 1, 4, 8, 12, 20)


@dataclass(frozen=True)
class Wanted:
    """The responses that the command shows and writes. The fields are its options."""

    at: Sequence[str] | None
    shock: str | None
    horizon: int
    cumulative: bool
    change: tuple[str, str] | None


def build(
    regression: inputs.Regression,
    count: int,
    lags: int,
    rows: tuple[str | None, str | None],
    switches: Mapping[str, Any],
    skip: Sequence[str],
    spans: Sequence[str],
) -> tvp.VAR:
    """In place of a formula, `regression` has `count` variables and then the terms of `exog`.

    `rows` are the first and last times, and `switches` are fields of the usual `Errors`.
    """
    columns = regression.data.columns
    terms = [match_column(term, columns) for term in regression.formula.split(APART)]
    variables = Variables.read(terms[:count], lags, terms[count:], columns)
    errors = replace(USUAL_ERRORS, **switches)
    return tvp.VAR(
        variables.expressions,
        replace(regression, formula=variables.formulas[-1]).between(*rows).data,
        lags=lags,
        time=regression.columns["time"],
        step=regression.step,
        exog=variables.exog,
        errors=None if errors == USUAL_ERRORS else errors,
        skip=list(skip),
        spans=_read_spans(spans, variables) if spans else None,
    )


def _read_spans(texts: Sequence[str], variables: Variables) -> dict[str, int]:
    spans = {}
    for text in texts:
        name, _, count = text.rpartition("=")
        if not name or not count.strip().isdecimal():
            raise ValueError(f"--span takes a variable and its periods, as in inf=4, not {text!r}.")
        spans[match_column(name.strip(), variables.names)] = int(count)
    return spans


def run(
    model: tvp.VAR, wanted: Wanted, sampler: Mapping[str, Any], folder: Folder | None
) -> Sequence[str]:
    rows = model.definition.rows
    names = rows.variables.names
    # A mistake should not cost a fit.
    responses.positions(rows.time, wanted.at)
    if wanted.change:
        responses.periods_to_compare(rows.time, *wanted.change)
    shock = names[-1]
    if wanted.shock is not None:
        shock = names[rows.variables.position(match_column(wanted.shock, names), "--shock")]
    result = model.fit(**sampler)
    options: dict[str, Any] = {"horizon": wanted.horizon, "cumulative": wanted.cumulative}
    with working("Summarizing"):
        text = str(result)
        table = result.impulse_responses(wanted.at, **options)
        change = result.response_change(*wanted.change, **options) if wanted.change else None
    *caption, title = verdict.caption(model.definition, result.equations)
    say(*caption, f"Calendar: {rows.design.calendar}", "", title, "")
    moves = verdict.moving(result.equations)
    show([["", *moves], *map(list, moves.itertuples())])
    say("", *text.partition("\n\n")[2].splitlines())
    what = "Summed responses" if wanted.cumulative else "Responses"
    say("", f"{what} to a unit shock in {shock}: medians and 90% intervals", "")
    show_table(_some_horizons(table, shock), labels=3)
    if wanted.change and change is not None:
        before, after = wanted.change
        say("", f"Their change from {before} to {after}, and the probability of each direction", "")
        show_table(_some_horizons(change, shock), labels=2)
    if folder:
        with folder.writing(result.faults) as files:
            files["verdict.txt"] = lambda path: path.write_text(f"{text}\n", "utf-8")
            files["structures.csv"] = result.structures().reset_index()
            files["summary.csv"] = result.summary().reset_index()
            files["coefficients.csv"] = result.coefficients()
            files["volatility.csv"] = result.volatility()
            files["responses.csv"] = table
            shares = result.variance_shares(wanted.at, horizon=max(wanted.horizon, 1))
            files["variance_shares.csv"] = shares
            files["connectedness.csv"] = result.connectedness()
            files["overview.png"] = result.plot()
            plotted = None if wanted.shock is None else shock
            files["responses.png"] = result.plot_responses(wanted.at, shock=plotted, **options)
            if wanted.change:
                files["change.csv"] = change
                figure = result.plot_response_change(*wanted.change, shock=plotted, **options)
                files["change.png"] = figure
            if history.earliest_period(rows) < len(rows.design.time):
                files["decomposition.csv"] = result.historical_decomposition()
                files["decomposition.png"] = result.plot_decomposition()
            files["fit.nc"] = result
    return result.faults


def _some_horizons(table: pd.DataFrame, shock: str) -> pd.DataFrame:
    horizons = [*_SHOWN, table["horizon"].max()]
    return table[(table["shock"] == shock) & table["horizon"].isin(horizons)].drop(columns="shock")
