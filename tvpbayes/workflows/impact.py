"""`impact`: the response after an intervention, against the forecast from the rows before it."""

import dataclasses
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tvpbayes.data.design import Design, Future, build_future
from tvpbayes.data.timeline.spans import periods_at, within
from tvpbayes.inference.warm_start import chains_agree
from tvpbayes.model.base import Model
from tvpbayes.notices import recorded, warn
from tvpbayes.parallel.batches import generator, settle_seed, stable_hash
from tvpbayes.parallel.executors import run_all
from tvpbayes.results import mixtures, tables
from tvpbayes.results.effects.effect import Effect
from tvpbayes.results.fit import Fit
from tvpbayes.results.words import doubting
from tvpbayes.workflows import placebos

# With fewer earlier rows than this for each control, a search chooses among them.
_ROWS_FOR_A_CONTROL = 10
# In each chain. Placebos are many, and each is read only for its total.
_PLACEBO_DRAWS = 400


def impact(
    model: Model, start: Any, *, end: Any = None, prob: float = 0.9, **fit_kwargs: Any
) -> Effect:
    """What an intervention did to the response, from the time `start` on.

    The model is built anew on the rows before `start`, and fitted. Its joint forecast, with the
    real regressors and with lags of the response fed back, is what would have happened. So the
    regressors must not have been affected themselves, and none should mark the intervention.

    A search selects among the regressors if there are fewer than ten earlier rows for each, unless
    its `select` is stated.

    Args:
        model: Built on all the rows of one series, as by `search_model`.
        start: The first time that may be affected. The whole period that holds it then counts.
        end: The last time to count. By default that of the last response.
        prob: The probability of the central intervals.
        fit_kwargs: For `Model.fit`, such as `random_seed`.
    """
    if not isinstance(model, Model):
        raise TypeError(
            f"impact takes an unfitted model, not a {type(model).__name__}. "
            "Build one with search_model, or pass a fit's .model."
        )
    whole = model.definition.design
    if whole.units is not None:
        raise ValueError("impact is for one series, and this model is a panel")
    mixtures.tails(prob)
    first = periods_at(whole.time, start, "start").start
    last = np.flatnonzero(whole.observed)[-1]
    stop = last + 1 if end is None else within(whole.time, end, "end").stop
    if not whole.observed[first:stop].any():
        until = "on" if end is None else f"to the end, {end}"
        raise ValueError(f"No row is observed from the start, {start}, {until}.")
    earlier = _before(_selecting(model, first), first)
    when = tables.label(whole.time[first])
    future = _ahead(whole, earlier.definition.design, first, stop)
    with recorded() as said:
        fit = earlier.fit(**fit_kwargs)
    ensemble = fit.ensemble
    for message in said:
        if "idata" not in message:  # which few will look at
            warn(message)
    draws = np.full((len(ensemble.draws), len(whole.time[first:stop])), np.nan)
    at = whole.time[first:stop].get_indexer(future.time)
    draws[:, at[at >= 0]] = ensemble.future_draws(future, ensemble.seed)[:, at >= 0]
    assumed = f"the model of the rows before {when} would have gone on holding"
    if set(whole.recipe.columns) - {whole.recipe.response_column, whole.time_column}:
        assumed = f"the regressors were not themselves affected, and that {assumed}"
    test = _Test(model, fit, first, int(stop), prob, fit_kwargs)
    return Effect(whole, first, draws, prob, "without the intervention", assumed, fit.faults, test)


@dataclasses.dataclass
class _Test:
    """A call of `impact` on the periods from `first` to `stop`, with the `fit` that it made."""

    model: Model
    fit: Fit
    first: int
    stop: int
    prob: float
    fit_kwargs: dict[str, Any]

    @cached_property
    def _cautions(self) -> list[str]:
        ensemble = self.fit.ensemble
        with doubting(ensemble.faults):
            return ensemble.posterior.kind.findings(ensemble).cautions()

    def remarks(self) -> list[str]:
        return ["", "In the fit to the earlier rows:", *self._cautions] if self._cautions else []

    def placebos(self, effect: Effect, count: int | None, controls: bool) -> pd.DataFrame:
        if controls and count is not None:
            raise ValueError("Give a number of dates, or controls=True, but not both.")
        if controls:
            cases = placebos.with_each_control(self.model, self.first, self.stop)
        else:
            cases = placebos.at_earlier_dates(self.model, self.first, self.stop, count)
        jobs = []
        for label, case in cases.items():
            seed = settle_seed(generator(self.fit.ensemble.seed, stable_hash(label)))
            options = self.fit_kwargs | {"random_seed": seed, "progressbar": False}
            options["draws"] = min(options.get("draws", _PLACEBO_DRAWS), _PLACEBO_DRAWS)
            jobs.append((case, self.prob, options))
        outcomes = dict(run_all(_placebo, jobs, None))
        by_label = {label: outcomes[index] for index, label in enumerate(cases)}
        return placebos.table(by_label, effect.total, "response" if controls else "start")


def _placebo(case: placebos.Case, prob: float, fit_kwargs: dict[str, Any]) -> placebos.Outcome:
    with recorded():  # the real test has given its warnings
        effect = impact(case.model, case.start, end=case.end, prob=prob, **fit_kwargs)
    return placebos.Outcome(effect.total, chains_agree(effect.fit.ensemble.run))


def _selecting(model: Model, first: int) -> Model:
    """Have a search choose among its controls, if the rows before `first` are few for them."""
    request = model.definition.request
    if request is None or request.keywords.get("select") is not None:
        return model
    design = model.definition.design
    controls = design.recipe.controls
    if design.observed[:first].sum() >= _ROWS_FOR_A_CONTROL * len(controls):
        return model
    keywords = request.keywords | {"select": controls}
    return model.made_by(dataclasses.replace(request, keywords=keywords))


def _before(model: Model, first: int) -> Model:
    """Build the model on the rows before the position `first`, keeping its calendar."""
    whole = model.definition.design
    rows = whole.frame[whole.placement.cells < first]
    when = tables.label(whole.time[first])
    try:
        with recorded():  # the model on all the rows has given these warnings
            earlier = model.on(dataclasses.replace(whole.sample, frame=rows))
    except ValueError as error:
        raise ValueError(
            f"The model cannot be fitted to the rows before {when}: {error}"
        ) from error
    y = earlier.definition.design.y
    if (np.abs(y - whole.y[: len(y)]) > 1e-9 * np.nanstd(y)).any():
        raise ValueError(
            f"The response {whole.response} depends on the rows from {when} on. "
            "Add it to the data as a column."
        )
    return earlier


def _ahead(whole: Design, past: Design, first: int, stop: int) -> Future:
    lead = max([0, *(-read.lag for read in whole.recipe.reads)])
    cells = whole.placement.cells
    rows = whole.frame[(first <= cells) & (cells < stop + lead)]
    future = build_future(past, rows, only_possible=True)
    observed = whole.time[first:stop][whole.observed[first:stop]]
    lost = observed.difference(future.time[future.wanted])
    if len(lost):
        raise ValueError(
            f"The forecast for {tables.label(lost[0])} is fed from a row that lacks a value. "
            "Fill that row in, or end before it."
        )
    return future
