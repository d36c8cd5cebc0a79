"""Each date's coefficients, from a model that is built and fitted on the rows up to it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from tvpbayes.data.design import Design
from tvpbayes.data.design.origins import Origin
from tvpbayes.data.names import listing
from tvpbayes.data.timeline.spans import within
from tvpbayes.notices import recorded, warn
from tvpbayes.parallel.batches import generator, stable_hash
from tvpbayes.results import mixtures, tables
from tvpbayes.results.ensemble import REFITS, Ensemble
from tvpbayes.results.refits import Refit, refit

# Two regimes and the errors need about so many rows, beside two for each coefficient.
_SPARE_ROWS = 8


def from_first_row(ensemble: Ensemble, prob: float) -> pd.DataFrame:
    """Give every date, as a filter does: NaN until the rows are enough for the model."""
    design = ensemble.design
    if prob not in ensemble.refitted:  # a table and its plot need the same fits
        enough = 2 * len(design.coefficients) + _SPARE_ROWS
        first = np.flatnonzero(design.observed)[:enough][-1]
        early = _unknown(design, design.time[:first])
        later = coefficients(ensemble, design.time[first], prob)
        ensemble.refitted[prob] = pd.concat([early, later], ignore_index=True)
    return ensemble.refitted[prob].copy()


class _Past(NamedTuple):
    """The model of a fit, on the rows up to one of its periods."""

    ensemble: Ensemble
    period: int
    prob: float
    error: None = None

    def fit(self, rng: np.random.Generator, warm_start: Any) -> Refit:
        whole = self.ensemble.design
        with recorded():  # the model on all the rows has given these warnings
            origin = Origin.at(whole, self.period)
            if origin is None:
                raise ValueError("The calendar did not yet have that period.")
            model = self.ensemble.model.on(origin.sample(None))
        summary, warm_start = self.ensemble.latest(model, origin.gap, self.prob, rng, warm_start)
        past = model.definition.design
        if past.recipe.bases != whole.recipe.bases:
            warn("A category's dummies had another base level then.")
        table = tables.long(summary._asdict(), None, whole.time[[self.period]], past.coefficients)
        return Refit(coefficients=table, forecasts=(), warm_start=warm_start)


def coefficients(ensemble: Ensemble, start: Any, prob: float) -> pd.DataFrame:
    """Give each date from `start` on. One at which no fit can be made is NaN."""
    whole = ensemble.series("kind='realtime'")
    mixtures.tails(prob)
    first = len(whole.time) // 2 if start is None else within(whole.time, start, "start").start
    periods = range(first, len(whole.time))

    def rng_at(period: int) -> np.random.Generator:
        return generator(ensemble.seed, REFITS, stable_hash(tables.label(whole.time[period])))

    steps = refit(lambda period: _Past(ensemble, period, prob), rng_at, periods)
    rows = []
    failed: dict[str, ValueError] = {}
    doubts: dict[str, str] = {}
    for period, step in zip(periods, steps, strict=True):
        label = tables.label(whole.time[period])
        if isinstance(step.error, ValueError):
            failed[label] = step.error
            rows.append(_unknown(whole, whole.time[[period]]))
        elif step.error is not None:
            raise step.error
        else:
            rows.append(step.coefficients)
            if step.warnings:
                doubts[label] = step.warnings[0]
    if failed:
        label, cause = next(reversed(failed.items()))
        message = f"No fit could be made at {listing(failed, 3)}. At {label}: {cause}"
        if len(failed) == len(rows):
            raise ValueError(message) from cause
        warn(f"{message} Those dates are NaN.")
    if doubts:
        label, doubt = next(iter(doubts.items()))
        warn(f"The fits at {listing(doubts, 3)} gave warnings. At {label}: {doubt}")
    return pd.concat(rows, ignore_index=True)


def _unknown(design: Design, time: pd.Index) -> pd.DataFrame:
    missing = np.full((len(time), len(design.coefficients)), np.nan)
    columns = dict.fromkeys(mixtures.Summary._fields, missing)
    return tables.long(columns, None, time, design.coefficients)
