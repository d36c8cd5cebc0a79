"""Each date's coefficients, from a model that is built and fitted on the rows up to it."""

from typing import Any

import numpy as np
import pandas as pd

from tvpbayes.data.design.origins import Origin
from tvpbayes.data.names import listing
from tvpbayes.data.timeline.spans import within
from tvpbayes.notices import recorded, warn
from tvpbayes.parallel.batches import generator, stable_hash
from tvpbayes.results import mixtures, tables
from tvpbayes.results.ensemble import REFITS, Ensemble

# Two regimes and the errors need about so many rows, beside two for each coefficient.
_SPARE_ROWS = 8


def from_first_row(ensemble: Ensemble, prob: float) -> pd.DataFrame:
    """Give every date, as a filter does: NaN until the rows are enough for the model."""
    design = ensemble.design
    if prob not in ensemble.refitted:  # a table and its plot need the same fits
        enough = 2 * len(design.coefficients) + _SPARE_ROWS
        first = np.flatnonzero(design.observed)[:enough][-1]
        unknown = np.full((first, len(design.coefficients)), np.nan)
        columns = dict.fromkeys(mixtures.Summary._fields, unknown)
        early = tables.long(columns, None, design.time[:first], design.coefficients)
        later = coefficients(ensemble, design.time[first], prob)
        ensemble.refitted[prob] = pd.concat([early, later], ignore_index=True)
    return ensemble.refitted[prob].copy()


def coefficients(ensemble: Ensemble, start: Any, prob: float) -> pd.DataFrame:
    whole, model = ensemble.series("kind='realtime'"), ensemble.model
    mixtures.tails(prob)
    first = len(whole.time) // 2 if start is None else within(whole.time, start, "start").start
    rows, anchor = [], None
    failed: dict[str, Exception] = {}
    doubts: dict[str, str] = {}
    for period in range(first, len(whole.time)):
        label, names = tables.label(whole.time[period]), whole.coefficients
        summary = mixtures.Summary(*np.full((4, len(names)), np.nan))
        rng = generator(ensemble.seed, REFITS, stable_hash(label))
        try:
            with recorded():  # the model on all the rows has given these warnings
                if (origin := Origin.at(whole, period)) is None:
                    raise ValueError("The calendar did not yet have that period.")
                then = model.on(origin.sample(None))
            with recorded() as said:
                summary, anchor = ensemble.latest(then, origin.gap, prob, rng, anchor)
        except ValueError as error:
            failed[label], anchor = error, None
        else:
            past = then.definition.design
            names = past.coefficients
            if past.recipe.bases != whole.recipe.bases:
                said.append("A category's dummies had another base level then.")
            doubts |= {label: said[0]} if said else {}
        rows.append(tables.long(summary._asdict(), None, whole.time[[period]], names))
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
