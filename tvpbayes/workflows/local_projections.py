"""`local_projections`: an impulse response from one search for each horizon (Jordà 2005)."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from tvpbayes.core.likelihood import least_squares
from tvpbayes.data.design import Design, Sample, Step, Table, build_design
from tvpbayes.data.design.tables import as_frame
from tvpbayes.data.design.variables import is_term
from tvpbayes.data.formula.parse import parse_formula
from tvpbayes.data.names import find_column, in_formula, listing
from tvpbayes.model.base import Model
from tvpbayes.notices import recorded, warn
from tvpbayes.parallel.batches import generator, settle_seed
from tvpbayes.progress import track
from tvpbayes.projections.result import LocalProjections
from tvpbayes.results.fit import Fit
from tvpbayes.var.responses import check_count
from tvpbayes.workflows.search import search_model

_LONGEST = 120


def local_projections(
    response: str,
    shock: str,
    data: Table,
    *,
    controls: str | Sequence[str] = (),
    lags: int = 2,
    horizon: int = 12,
    time: str | Sequence[str] | None = None,
    step: Step = None,
    cumulative: bool = False,
    random_seed: int | np.random.Generator | None = None,
    progressbar: bool = True,
    **fit_kwargs: Any,
) -> LocalProjections:
    """Find what a shock does to a response at each horizon, and whether that has changed.

    At horizon h, `lead(response, h)` is regressed on the shock, the controls, and `lags` lags of
    all three. Only the slope of the shock's surprise, the part that the others do not predict, may
    move. Each regression is a `search` whose errors overlap by h + 1 periods.

    Args:
        response: A column, or an expression such as "100 * log(gdp)".
        shock: A column or an expression. Given the other regressors, it must be as good as random.
        data: One row for each period.
        controls: Columns or expressions, which enter in the shock's own period too. Write one that
            the shock can move at once as "lag(z)". Categories and the calendar's terms get no lags.
        lags: Of the response, the shock and each control.
        horizon: The last one.
        time: The column of times. None uses the index.
        step: The calendar, as for every model.
        cumulative: Whether to explain the sum of the response from horizon 0 to h.
        fit_kwargs: For `Model.fit`, such as `draws`.
    """
    horizon = check_count("horizon", horizon, 0, _LONGEST)
    lags = check_count("lags", lags, 0, _LONGEST)
    if not isinstance(cumulative, bool | np.bool_):
        raise TypeError(f"cumulative must be True or False, not {cumulative!r}")
    data = as_frame(data)
    given = [response, shock, *([controls] if isinstance(controls, str) else controls)]
    response, shock, *controls = (_written(text, data) for text in given)

    with recorded() as said:
        base = base_design(given, data, time=time, step=step)
        name = _slope_name(base, shock)
        others = _controls_and_lags(base, response, shock, controls, lags)
        rows, surprise = _with_surprise(base, response, shock, others)
        regressors = " + ".join([in_formula(surprise), *others])
        if horizon >= base.observed.sum() // 5:
            raise ValueError(
                f"{base.observed.sum():,} rows are too few for horizon={horizon}. It must be under "
                "a fifth of them."
            )
        # All are built before any is fitted, so that a mistake costs nothing.
        models = [
            _model(f"{_ahead(response, h, cumulative)} ~ {regressors}", rows, base, surprise, h)
            for h in range(horizon + 1)
        ]
    for message in dict.fromkeys(said):
        warn(message)

    seed = settle_seed(random_seed)
    fits: dict[int, Fit] = {}
    for h, model in enumerate(track(models, "Fitting horizons", len(models), progressbar)):
        with recorded():  # one warning will do for all
            fits[h] = model.fit(random_seed=generator(seed, h), progressbar=False, **fit_kwargs)
    unsettled = [h for h, fit in fits.items() if fit.faults]
    if unsettled:
        fits[unsettled[0]].ensemble.run.warn_unless_converged(
            f"The fit at horizon {listing(unsettled)}"
        )
    return LocalProjections(fits, base.response, name, bool(cumulative))


def base_design(given: Sequence[str], data: pd.DataFrame, **calendar: Any) -> Design:
    """Regress the first of the `given` on the others."""
    response, *regressors = (_written(text, data) for text in given)
    return build_design(f"{response} ~ {' + '.join(regressors)}", data, **calendar)


def _written(text: Any, data: pd.DataFrame) -> str:
    """Write a column or an expression as one term of a formula."""
    rule = "The response, the shock and each control must be a column or an expression"
    if not isinstance(text, str):
        raise TypeError(f"{rule}, as a string, not {type(text).__name__}.")
    if find_column(text, data.columns) is not None:
        return in_formula(text)
    if "~" in text:
        raise ValueError(f"{rule}, and no formula such as {text!r}.")
    return text if is_term(parse_formula(f"{text} ~ 1").response) else f"I({text})"


def _slope_name(design: Design, shock: str) -> str:
    names = list(design.recipe.expand([shock], "shock"))
    if len(names) != 1 or design.recipe.categorical & {shock}:
        raise ValueError(f"The shock must be one column of numbers, and {shock} is not.")
    return names[0]


def _controls_and_lags(
    base: Design, response: str, shock: str, controls: list[str], lags: int
) -> list[str]:
    recipe = base.recipe
    numbers = {x.label for x in recipe.factors if x.reads and x.label in base.coefficients}
    lagged = [x for x in controls if set(recipe.expand([x], "controls")) <= numbers]
    earlier = [
        f"lag({term})" if lag == 1 else f"lag({term}, {lag})"
        for term in (response, shock, *lagged)
        for lag in range(1, lags + 1)
    ]
    return [*controls, *earlier]


def _with_surprise(
    base: Design, response: str, shock: str, others: list[str]
) -> tuple[Sample, str]:
    """Add a column with the part of the shock that the other regressors do not predict.

    A constant slope is the same on either. But drift in the slope of a persistent variable, such as
    a policy rate, would act as a moving level.
    """
    formula = f"{response} ~ {' + '.join([shock, *others])}"
    design = build_design(formula, base.sample, **base.column_keywords)
    name = _slope_name(design, shock)
    j = design.coefficients.index(name)
    x = np.where(design.complete, design.X[:, j], np.nan)
    X = np.delete(design.X, j, axis=1)
    surprise = x - X @ least_squares(X[design.complete], x[design.complete])
    column = f"surprise in {name}".replace("`", "")
    frame = design.frame.assign(**{column: surprise[design.placement.cells]})
    return replace(design.sample, frame=frame), column


def _ahead(response: str, horizon: int, cumulative: bool) -> str:
    if horizon == 0:
        return response
    if cumulative:
        return " + ".join([response, *(f"lead({response}, {h})" for h in range(1, horizon + 1))])
    return f"lead({response}, {horizon})"


def _model(formula: str, rows: Sample, base: Design, surprise: str, horizon: int) -> Model:
    with recorded():  # the designs before it have given the warnings
        design = build_design(formula, rows, **base.column_keywords)
    held = [name for name in design.recipe.groups if name != surprise]
    return search_model(formula, design, constant=held, overlap=horizon + 1, seasons=False)
