"""What `tvpbayes var` computes, prints and writes."""

import sys
from collections.abc import Sequence
from dataclasses import replace

import tvpbayes as tvp
from tvpbayes.cli import inputs
from tvpbayes.cli.folder import Folder
from tvpbayes.cli.runs import show_table
from tvpbayes.cli.terminal import say, show, working
from tvpbayes.data.design.variables import Variables
from tvpbayes.data.names import match_column
from tvpbayes.var import responses, verdict

APART = "\0"  # which no argument can hold
_SHOWN = (0, 1, 4, 8, 12, 20)


def build(
    regression: inputs.Regression,
    count: int,
    lags: int,
    span: tuple[str | None, str | None],
    volatility: bool,
    student: bool,
) -> tvp.VAR:
    """In place of a formula, `regression` has `count` variables and then the terms of `exog`."""
    columns = regression.data.columns
    terms = [match_column(term, columns) for term in regression.formula.split(APART)]
    found = Variables.read(terms[:count], lags, terms[count:], columns)
    data = replace(regression, formula=found.formulas[-1]).between(*span).data
    return tvp.VAR(
        found.expressions, data, lags=lags, time=regression.columns["time"], step=regression.step,
        exog=found.exog, errors=tvp.Errors(volatility=volatility, student=student),
    )  # fmt: skip


def run(
    model: tvp.VAR,
    at: Sequence[str] | None,
    shock: str | None,
    horizon: int,
    draws: int,
    seed: int | None,
    folder: Folder | None,
) -> Sequence[str]:
    rows = model.definition.rows
    names = rows.variables.names
    responses.positions(rows.time, at)  # a mistake should not cost a fit
    shown = names[
        -1 if shock is None else rows.variables.position(match_column(shock, names), "--shock")
    ]
    result = model.fit(draws, random_seed=seed, progressbar=sys.stderr.isatty())
    with working("Summarizing"):
        text = str(result)
        table = result.impulse_responses(at, horizon=horizon)
    *caption, title = verdict.caption(model.definition, result.equations)
    say(*caption, f"Calendar: {rows.design.calendar}", "", title, "")
    moves = verdict.moving(result.equations)
    show([["", *moves], *map(list, moves.itertuples())])
    say("", *text.partition("\n\n")[2].splitlines())
    horizons = [x for x in _SHOWN if x < horizon] + [horizon]
    own = table[(table["shock"] == shown) & table["horizon"].isin(horizons)]
    say("", f"Responses to a unit shock in {shown}: medians and 90% intervals", "")
    show_table(own.drop(columns="shock"), labels=3)
    if folder:
        with folder.writing(result.faults) as files:
            files["verdict.txt"] = lambda path: path.write_text(f"{text}\n", "utf-8")
            files["structures.csv"] = result.structures().reset_index()
            files["summary.csv"] = result.summary().reset_index()
            files["coefficients.csv"] = result.coefficients()
            files["volatility.csv"] = result.volatility()
            files["responses.csv"] = table
            files["variance_shares.csv"] = result.variance_shares(at, horizon=max(horizon, 1))
            files["connectedness.csv"] = result.connectedness()
            files["overview.png"] = result.plot()
            files["responses.png"] = result.plot_responses(
                at, shock=shock and shown, horizon=horizon
            )
            files["fit.nc"] = result
    return result.faults
