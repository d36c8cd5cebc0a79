"""What `tvpbayes impact` computes, prints and writes."""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from tvpbayes.cli import structures
from tvpbayes.cli.folder import Folder
from tvpbayes.cli.inputs import Regression
from tvpbayes.cli.runs import show_table
from tvpbayes.cli.terminal import say, working
from tvpbayes.results import tables
from tvpbayes.results.effects.effect import Effect
from tvpbayes.workflows.impact import impact
from tvpbayes.workflows.search import search_model


def run(
    regression: Regression,
    start: str,
    name: str | None,
    options: Mapping[str, Any],
    placebos: str | None,
    sampler: Mapping[str, Any],
    folder: Folder | None,
) -> Sequence[str]:
    if name is None:
        model = regression.build(search_model, **options)
    else:
        model = regression.build(structures.constructor(name))
    effect = impact(model, start, **sampler)
    definition = model.definition
    total = effect.total.reset_index(names="measure")
    design = definition.design
    say(f"{definition.title}: {tables.describe_regression(design)}", tables.describe_rows(design))
    say(
        f"Calendar: {design.calendar}",
        "",
        "Medians, 90% intervals and the probability of a rise",
        "",
    )
    show_table(total)
    say("", *str(effect).splitlines())
    others = None if placebos is None else _placebos(effect, placebos)
    if folder:
        with folder.writing(effect.faults) as files:
            files["effect.txt"] = lambda path: path.write_text(f"{effect}\n", "utf-8")
            files["total.csv"] = total
            files["effect.csv"] = effect.table
            files["effect.png"] = effect.plot()
            if others is not None:
                files["placebos.csv"] = others
    return effect.faults


def _placebos(effect: Effect, which: str) -> pd.DataFrame:
    with working("Running the placebos"):
        table = effect.placebos(int(which)) if which.isdecimal() else effect.placebos(controls=True)
    say("", "Placebos, in which nothing happened", "")
    show_table(table.drop(columns="as_extreme").reset_index())
    say("", f"{table['as_extreme'].sum()} of {len(table)} are as extreme as the real effect.")
    return table.reset_index()
