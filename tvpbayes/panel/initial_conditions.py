"""A prior for each fixed effect, given its unit's first lags of the response.

Flat effects bias the slope of a lagged response downward, however many units there are (Nickell
1981). The cause is that a unit's first lag says something of its effect. Hsiao, Pesaran and
Tahmiscioglu (2002) mend that by giving the first change in the response a distribution of its own.

Here that is one more row for each unit, in the period before it starts:

    m_n = a_n + (the first row's lags, the other regressors' means)' beta + effect_spread e_n

m_n is what the first response is expected to be, given the lags and the other regressors, had those
been at their means. The effect cancels between this row and the next, so its size never matters.
A unit gets no such row after a gap: two of them would agree exactly at a slope of 1.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from tvpbayes.core.likelihood import least_squares
from tvpbayes.core.pivot import Pivot, unit_means
from tvpbayes.data.design import Design
from tvpbayes.kernels.compiling import Array
from tvpbayes.parameters.algebra import Algebra
from tvpbayes.parameters.parameter import POSITIVE, Parameter
from tvpbayes.parameters.priors import Prior
from tvpbayes.parameters.transforms import Values
from tvpbayes.series.likelihood.error_parts import ErrorPart


def with_room(design: Design) -> Design:
    """Let the first period only start the lags, as it does unless they are columns of the data."""
    y = design.y.copy()
    y[:, 0] = np.nan
    return replace(design, y=y)


def about_first_lags(pivot: Pivot, design: Design) -> Pivot:
    """Let the lags' slopes drift about each unit's first lags.

    A unit's mean lag holds its later responses, which a slope would drift in order to predict.
    """
    firsts = design.X[np.arange(len(design.X)), design.observed.argmax(axis=1)]
    return replace(pivot, at=np.where(_is_lag(design), firsts, pivot.at))


def _is_lag(design: Design) -> Array:
    return np.isin(design.coefficients, design.recipe.made_of_response)


def before_first_rows(observed: Array) -> Array:
    """Mark the period before each unit's first observed row, (N, T)."""
    begun = np.logical_or.accumulate(observed, axis=1)
    marked = np.zeros_like(observed)
    marked[:, :-1] = ~begun[:, :-1] & begun[:, 1:]
    return marked


class InitialConditions(ErrorPart):
    """`effect_spread`, which multiplies the errors of those rows."""

    compiled = ("effect_spread",)

    def __init__(self, design: Design) -> None:
        self.rows = before_first_rows(design.observed)
        self.unknowns = [Parameter("effect_spread", Prior("HalfCauchy", beta=0.25), POSITIVE)]

    def factor(self, values: Values, xp: Algebra) -> Any:
        rows = xp.data(1.0 * self.rows)
        return 1 - rows + values["effect_spread"][..., None, None] ** 2 * rows


def with_initial_rows(design: Design, observed: Array, slopes: Array) -> Design:
    """Add those rows to the `observed` ones, less any offsets. `slopes` are rough estimates."""
    y = np.where(observed, design.y - design.offsets.sum(axis=-1), np.nan)
    units, periods = np.nonzero(before_first_rows(observed))
    firsts = units, periods + 1
    is_lag = _is_lag(design)
    X = design.X.copy()
    X[units, periods] = np.where(is_lag, X[firsts], unit_means(design.X, observed)[units])

    lags = X[firsts][:, is_lag]
    from_regressors = (X[firsts] - X[units, periods]) @ slopes
    last = _last_response(design, observed)[firsts]
    known = np.column_stack([np.ones(len(last)), from_regressors, lags - last[:, None]])
    known = known[:, known.any(axis=0)]
    change = y[firsts] - from_regressors - last
    y[units, periods] = last + known @ least_squares(known, change)

    weights = design.weights.copy()
    weights[units, periods] = weights[firsts]
    return replace(design, y=y, X=X, weights=weights, offsets=0 * design.offsets)


def _last_response(design: Design, observed: Array) -> Array:
    """Give the regressor that is the response's first lag, or zeros if there is none."""
    follows = observed[:, 1:] & observed[:, :-1]
    earlier = design.y[:, :-1][follows]
    for column in np.moveaxis(design.X, -1, 0):
        if np.allclose(column[:, 1:][follows], earlier, rtol=1e-6, atol=0):
            return column
    return np.zeros(observed.shape)
