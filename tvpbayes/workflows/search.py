"""`search`: which coefficients move, and how, once the errors may be realistic?"""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import partial
from typing import Any

from tvpbayes.data.design import Step, Table
from tvpbayes.data.refusal import TooManyTerms
from tvpbayes.model.base import Model
from tvpbayes.parameters.priors import Prior
from tvpbayes.results.fit import Fit
from tvpbayes.series.drift import Structure
from tvpbayes.series.errors import Errors
from tvpbayes.workflows.overlap import refuse_if_looking_ahead
from tvpbayes.workflows.search_defaults import build_model


def search(
    formula: str,
    data: Table,
    *,
    time: str | Sequence[str] | None = None,
    unit: str | None = None,
    step: Step = None,
    weights: str | None = None,
    drift: Structure | Mapping[str, Structure] | None = None,
    constant: str | Sequence[str] = (),
    select: bool | str | Sequence[str] | None = None,
    errors: Errors | None = None,
    priors: Mapping[str, Prior] | None = None,
    pivot: str | None = None,
    family: str = "gaussian",
    trials: str | None = None,
    seasons: bool = True,
    overlap: int | None = None,
    **fit_kwargs: Any,
) -> Fit:
    """Find out which coefficients move, how and when, under errors that are not taken for drift.

    It builds a `Sarris` and fits it. Print the result for the verdict, or see its `structures()`,
    `components()`, `breaks()`, `volatility()` and `plot()`.

    With `unit` it builds a `Rosenberg`, with fixed effects, a time effect, a common level that may
    walk, and pooled noise. Each slope may then differ by unit, drift for all units, or both.

    Args:
        formula: Such as "y ~ x1 + x2", or "y ~ ." for all the other numeric columns.
        data: One row for each period, and in a panel for each unit.
        time: The column of times, or a year's and its week's, month's or quarter's. None uses
            the index.
        unit: A panel's column of units. It goes with neither `drift` nor `family`.
        step: The calendar, as for every model.
        weights: A column of weights, as for `Sarris`.
        drift: As for `Sarris`. By default the intercept is the sum of a wander, a trend and up to
            five jumps, any of which may be absent. Each slope is constant, a random walk,
            mean-reverting, or has up to five breaks. Seasons are constant or random walks. A dict
            replaces only the structures of the terms that it names.
        constant: Terms or coefficients to hold constant, while the others are searched.
        select: Terms that may be absent, or True for every slope. They share an unknown share
            that is present, and there may be more of them than rows. Those that are present may
            still walk or break, if the coefficients are at most 60, and at most half as many as
            the rows.
        errors: By default AR(2) with a half-life of at most 2 periods, volatile, Student t and
            heteroskedastic, with outliers. The half-life is unbounded if neither the intercept nor
            a lag of the response can hold what lasts. Beside such a lag, the AR part has the
            "sparse" prior. A response with many equal values gets a `floor`; or, in a panel, no
            volatility or Student t errors. Under a `family` they are AR(1) and no more. A panel's
            are AR(1), and have no outliers.
        priors: As for `Sarris`. Beside a lag of the response, `drift_ratio` is by default
            HalfStudentT(3, 0.33), as in a `VAR`.
        pivot: As for `Sarris`. By default "mean".
        family: As for `Sarris`: for counts and binary outcomes.
        trials: The binomial's column of trials.
        seasons: Whether to add `seasonal()` to the formula of a series that surely has the
            calendar's seasons.
        overlap: The periods that each error spans, where the response looks ahead, as overlapping
            returns do. The level and the response's lags are then constant, the errors are normal,
            and the likelihood is tempered. By default it is that of a response written with `lead`.
            Without it, a response that seems to look ahead is refused; 0 insists on the usual
            model.
        fit_kwargs: For `Model.fit`, such as `random_seed`.
    """
    misplaced = [f"{x.name}={fit_kwargs[x.name]!r}" for x in fields(Errors) if x.name in fit_kwargs]
    if misplaced:
        raise TypeError(f"search takes that as errors=tvpbayes.Errors({', '.join(misplaced)})")
    model = build_model(
        formula, data, time=time, step=step, weights=weights, drift=drift, constant=constant,
        errors=errors, priors=priors, pivot=pivot, family=family, trials=trials, unit=unit,
        seasons=seasons, overlap=overlap, select=select,
    )  # fmt: skip
    fit = model.fit(**fit_kwargs)
    refuse_if_looking_ahead(fit)
    return fit


def search_model(
    formula: str,
    data: Table,
    *,
    drift: Any = None,
    constant: str | Sequence[str] = (),
    select: bool | str | Sequence[str] | None = None,
    errors: Errors | None = None,
    priors: Any = None,
    pivot: str | None = None,
    seasons: bool = True,
    overlap: int | None = None,
    **columns: Any,
) -> Model:
    """The model that `search` fits, from the same arguments, unfitted: for `backtest`, say.

    Whether it has seasons, and what it does about equal values, depends on the data. So `impact`,
    each origin of a `backtest` and each date of a real-time path choose anew, from their own rows.

    Where the terms are too many to fit together, `select` is by default True.
    """
    build = partial(
        build_model, formula, data, drift=drift, constant=constant, errors=errors, priors=priors,
        pivot=pivot, seasons=seasons, overlap=overlap, **columns,
    )  # fmt: skip
    try:
        return build(select=select)
    except TooManyTerms:
        if select is not None:
            raise
    return build(select=True)
