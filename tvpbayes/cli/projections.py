"""What `tvpbayes local-projections` computes, prints and writes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import tvpbayes as tvp
from tvpbayes.cli import inputs
from tvpbayes.cli.folder import Folder
from tvpbayes.cli.runs import show_table
from tvpbayes.cli.terminal import say, working
from tvpbayes.cli.var import APART
from tvpbayes.data.names import match_column
from tvpbayes.notices import recorded
from tvpbayes.var.responses import positions
from tvpbayes.workflows.local_projections import base_design


def run(
    regression: inputs.Regression,
    span: tuple[str | None, str | None],
    options: Mapping[str, Any],
    at: Sequence[str] | None,
    folder: Folder | None,
) -> Sequence[str]:
    """In place of a formula, `regression` has the response, the shock and any controls."""
    terms = [match_column(x, regression.data.columns) for x in regression.formula.split(APART)]
    response, shock, *controls = terms
    calendar: dict[str, Any] = {"time": regression.columns["time"], "step": regression.step}
    with recorded():  # the projections will give these warnings
        whole = base_design(terms, regression.data, **calendar)
        lagged = f"lag({whole.formula.partition(' ~ ')[0]}, {options['lags']})"
        data = replace(regression, formula=f"{whole.formula} + {lagged}").between(*span).data
        positions(base_design(terms, data, **calendar).time, at)  # a mistake should not cost a fit
    result = tvp.local_projections(response, shock, data, controls=controls, **calendar, **options)
    with working("Summarizing"):
        text = str(result)
        average = result.average().assign(moves=1 - result.structures()["constant"]).reset_index()
        responses = result.responses(at)
    *caption, title = result.caption()
    say(*caption, f"Calendar: {whole.calendar}", "", title, "")
    show_table(average)
    say("", *text.partition("\n\n")[2].splitlines())
    if at:
        say("", "Responses at those dates: medians and 90% intervals", "")
        show_table(responses, labels=2)
    if folder:
        with folder.writing(result.faults) as files:
            files["verdict.txt"] = lambda path: path.write_text(f"{text}\n", "utf-8")
            files["average.csv"] = average
            files["structures.csv"] = result.structures().reset_index()
            files["responses.csv"] = responses
            files["responses.png"] = result.plot(at)
            files["fit.nc"] = result
    return result.faults
