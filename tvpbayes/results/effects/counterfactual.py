"""The response under other regressors, with each draw's own paths and errors."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tvpbayes.data.design import Design, Table
from tvpbayes.data.design.checks import check_finite
from tvpbayes.data.design.feedback import Feedback
from tvpbayes.data.formula.evaluate import PeriodTable
from tvpbayes.data.limits import MAX_STEPS, check_limit
from tvpbayes.data.names import listing
from tvpbayes.kernels.compiling import Array
from tvpbayes.results import mixtures, tables
from tvpbayes.results.effects.effect import Effect, responses
from tvpbayes.results.effects.outcomes import outcomes
from tvpbayes.results.effects.scenario import differences, supposed
from tvpbayes.results.ensemble import Ensemble

_NUMBERS_HELD = 25_000_000
_LEAST_DRAWS = 200
_MOST_PERIODS = 500_000


def counterfactual(ensemble: Ensemble, values: Table | Mapping[str, Any], prob: float) -> Effect:
    design = ensemble.series("counterfactual()")
    mixtures.tails(prob)
    table, changed = supposed(design, values)
    factors = [table.evaluate(factor) for factor in design.recipe.factors]
    for factor, value in zip(design.recipe.factors, factors, strict=True):
        check_finite(factor.label, value, design.placement)
    lost = design.observed & design.computable & ~table.complete(factors)
    if lost.any():
        raise ValueError(
            f"values leaves the regressors missing at {design.placement.describe(lost)}."
        )
    inputs = design.recipe.matrix(factors, design.complete & table.complete(factors))
    shift = np.where(table.complete(factors)[:, None], inputs - design.inputs, np.nan)
    moved = np.flatnonzero(np.nan_to_num(shift).any(axis=1) & design.observed)
    if design.lagged_response and changed:
        real = design.table()
        first = min(int(differences(real, table, name).argmax()) for name in changed)
        first = max(first - max(0, *(-read.lag for read in design.recipe.reads)), 0)
        # The run starts from a row that has its lags. Those that start the lags stay as they are.
        whole = np.flatnonzero(design.computable)
        start = int(whole[whole <= first].max(initial=whole[0]))
        first = max(first, start)
        draws = _fed_back(ensemble, table, start)[:, first - start :]
    else:
        first, last = moved[[0, -1]] if len(moved) else (0, len(design.time) - 1)
        dates = slice(first, last + 1)
        check_limit(last + 1 - first, _MOST_PERIODS, "periods in a counterfactual")
        gaps = ensemble.map_paths(
            lambda beta: _explained(design, shift[dates], beta[:, dates]),
            max(_NUMBERS_HELD // len(design.time), _LEAST_DRAWS),
        )
        draws = outcomes(ensemble, len(gaps))(dates, design.y[dates], np.nan, gaps)[1]
    names = listing(changed) or "the regressors"
    assumed = (
        f"the coefficients measure what {names} caused, and that they, the errors and any other "
        "regressors would have been the same"
    )
    case = f"with the given values of {names}"
    return Effect(design, int(first), draws, prob, case, assumed, ensemble.faults)


def _explained(design: Design, inputs: Array, beta: Array) -> Array:
    X, offsets = design.recipe.split(inputs)
    return (X * beta).sum(axis=-1) + offsets.sum(axis=-1)


def _fed_back(ensemble: Ensemble, table: PeriodTable, first: int) -> Array:
    """Draws of the response from the position `first` on.

    The real history is run beside the supposed one, so that their gap survives a missing response.
    Both then take an error of zero, which cancels wherever the lags enter linearly.
    """
    design = ensemble.design
    y = responses(design)[first:]
    check_limit(len(y), MAX_STEPS, "periods through which to feed a lagged response back")
    worlds = [Feedback(design.recipe, own, first) for own in (design.table(), table)]
    usable = worlds[0].usable[0] & worlds[1].usable[0]
    seen = design.observed[first:]
    if (seen & ~usable).any():
        step = usable.argmin()
        raise ValueError(
            f"The lagged response cannot be fed back past {tables.label(design.time[first + step])}"
            ", where a regressor is missing. Fill that row in, or change only later ones."
        )
    size = len(design.time) * len(design.coefficients)
    beta = ensemble.map_paths(lambda x: x[:, first:], max(_NUMBERS_HELD // size, _LEAST_DRAWS))
    both = np.full((2, len(beta), 1, len(y)), np.nan)
    respond = outcomes(ensemble, len(beta))
    for step in np.flatnonzero(usable).tolist():
        means = [
            _explained(design, world.regressors(step, past[..., :step])[:, 0], beta[:, step])
            for world, past in zip(worlds, both, strict=True)
        ]
        at = slice(first + step, first + step + 1)
        gap = means[1] - means[0]
        both[..., step] = respond(at, y[step], means[0][:, None], gap[:, None])
    return both[1, :, 0]
