"""What `backtest` does with a VAR at each origin."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tvpbayes.data.design.equations import in_equation
from tvpbayes.data.design.known import leaks, taken_as_known
from tvpbayes.data.design.origins import Origin
from tvpbayes.data.names import listing
from tvpbayes.inference.onward import fit_onward
from tvpbayes.inference.runs import Settings
from tvpbayes.kernels.compiling import Array
from tvpbayes.models.var import VAR
from tvpbayes.notices import recorded, warn
from tvpbayes.parallel.batches import settle_seed
from tvpbayes.results import scores, tables
from tvpbayes.results.backtest import Contest
from tvpbayes.results.var.backtest import score
from tvpbayes.results.var.definition import VARDefinition, on_rows
from tvpbayes.results.var.draws import JointDraws


def designs_by_variable(models: Mapping[Any, Any]) -> list[dict[Any, Any]]:
    """For each variable, its design in each model. The order of the variables may differ."""
    (first, model), *_ = ((name, x) for name, x in models.items() if isinstance(x, VAR))
    for name, other in models.items():
        if not isinstance(other, VAR) or other.equations.keys() != model.equations.keys():
            raise ValueError(
                f"{first!r} and {name!r} are not VARs of the same variables, so their joint scores "
                "cannot be compared; backtest them apart"
            )
    return [
        {name: x.equations[variable].definition.design for name, x in models.items()}
        for variable in model.equations
    ]


def contest(models: Mapping[Any, Any], horizon: int, prob: float) -> Contest:
    rows = [model.definition.rows for model in models.values()]
    designs = [x.exogenous(i) for x in rows for i in range(len(x.designs))]
    known = [x for design in designs for x in taken_as_known(design, horizon)]
    lines = [
        f"The exog {leak.column!r} can be computed from {design.response}, so it leaks outcomes "
        f"into the scores from horizon {leak.horizon} on."
        for design in designs
        for leak in leaks(design, horizon)
    ]
    first, names = rows[0].design, rows[0].variables.names
    time = first.time.rename(first.time_column or first.time.name)
    known, lines = (list(dict.fromkeys(x)) for x in (known, lines))
    return Contest(list(models), listing(names, len(names)), time, float(prob), known, lines)


class Past(NamedTuple):
    """A VAR on the rows up to an origin, and what it is to forecast."""

    definition: VARDefinition
    settings: list[Settings]
    exog: Array
    outcomes: pd.DataFrame  # by horizon
    time: pd.Index  # of those

    @classmethod
    def at(
        cls,
        model: VAR,
        period: int,
        window: int | None,
        horizons: Collection[int],
        fit_kwargs: dict[str, Any],
    ) -> "Past":
        whole = model.definition.rows
        design = whole.design
        with recorded():  # the model on all the rows has given these warnings
            # A VAR has no gaps, and a calendar that was guessed again might find some.
            calendar = replace(design.calendar, labels=design.time[: period + 1])
            origin = Origin(design, calendar, 0, design.time[period + 1 :])
            past = on_rows(model, origin.sample(window)).definition
            for own, fitted in zip(whole.designs, past.rows.designs, strict=True):
                replace(origin, whole=own).check_response(fitted)
            ahead = np.array(sorted(x for x in horizons if x <= len(origin.later)), dtype=int)
            later = design.frame[design.placement.cells > period][: ahead.max(initial=1)]
            exog = past.rows.exog_ahead(later, len(later))
        y = {x.response: x.y[period + ahead] for x in whole.designs}
        outcomes, settings = pd.DataFrame(y, ahead), past.settings(**fit_kwargs)
        return cls(past, settings, exog, outcomes, design.time[period + ahead])

    def run(
        self, prob: float, rng: np.random.Generator, anchors: list[Any] | None
    ) -> tuple[list[pd.DataFrame], pd.DataFrame, list[Any]]:
        """The scored forecasts, the latest coefficients, and the `anchors` of `fit_onward`."""
        rows, posteriors = self.definition.rows, self.definition.posteriors
        fitted, coefficients = [], {}
        for i, (name, posterior) in enumerate(zip(rows.variables.names, posteriors, strict=True)):
            with in_equation(name):
                anchor = anchors[i] if anchors else None
                fitted.append(fit_onward(posterior, self.settings[i], rng, anchor))
            if faults := fitted[-1].faults:
                warn(f"The equation of {name} may not have converged: {'; '.join(faults)}.")
            summary = scores.of_coefficients(posterior, fitted[-1].draws, 0).summary(prob)
            own = tables.long(summary._asdict(), None, rows.time[-1:], rows.designs[i].coefficients)
            coefficients[name] = own.drop(columns="time")
        forecasts = []
        if len(self.outcomes):
            draws = JointDraws(rows, posteriors, [x.draws for x in fitted], settle_seed(rng))
            forecasts.append(table := score(draws, self.exog, self.outcomes, prob))
            table.insert(2, "time", self.time.repeat(len(table) // len(self.time)))
        latest = pd.concat(coefficients, names=["equation"]).reset_index(0).reset_index(drop=True)
        return forecasts, latest, [x.anchor for x in fitted]
