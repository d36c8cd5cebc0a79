"""`search`: which coefficients move, and how, once the errors may be realistic?"""

import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

from tvpbayes.data.design import Design, Step, Table, build_design
from tvpbayes.models.drift import Break, Constant, MeanReverting, OneOf, RandomWalk, Structure
from tvpbayes.models.errors import Errors
from tvpbayes.models.sarris import Sarris
from tvpbayes.parameters.priors import Prior
from tvpbayes.results.fit import Fit

# An intercept that reverts to its mean cannot be told from autocorrelated errors.
INTERCEPT = OneOf(Constant(), RandomWalk(), Break())
SLOPE = OneOf(Constant(), RandomWalk(), MeanReverting(), Break())


def search(
    formula: str,
    data: Table,
    *,
    time: str | None = None,
    step: Step = None,
    weights: str | None = None,
    drift: Structure | Mapping[str, Structure] | None = None,
    errors: Errors | None = None,
    priors: Mapping[str, Prior] | None = None,
    **fit_kwargs: Any,
) -> Fit:
    """Find out which coefficients move, how and when, under errors that are not taken for drift.

    It builds a `Sarris` and fits it. Print the result for the verdict, or see its `structures()`,
    `breaks()`, `volatility()` and `plot()`.

    Args:
        formula: Such as "y ~ x1 + x2".
        data: One row for each period.
        time: The column of times. None uses the index.
        step: The calendar, as for every model.
        weights: A column of weights, as for `Sarris`.
        drift: As for `Sarris`. By default the intercept is constant, a random walk or has a break,
            and each other coefficient may also be mean-reverting. Those that a dict leaves out
            stay constant.
        errors: By default AR(2), volatile, Student t and heteroskedastic. There is no AR part when
            a lag of the response is a regressor.
        priors: As for `Sarris`.
        fit_kwargs: For `Model.fit`, such as `random_seed`.
    """
    if "unit" in fit_kwargs:
        raise TypeError("search takes one series. For a panel, use Rosenberg, or search each unit")
    if misplaced := [
        f"{x.name}={fit_kwargs[x.name]!r}" for x in fields(Errors) if x.name in fit_kwargs
    ]:
        raise TypeError(f"search takes that as errors=tvpbayes.Errors({', '.join(misplaced)})")
    return search_model(
        formula,
        data,
        time=time,
        step=step,
        weights=weights,
        drift=drift,
        errors=errors,
        priors=priors,
    ).fit(**fit_kwargs)


def search_model(
    formula: str,
    data: Table,
    *,
    drift: Any = None,
    constant: Sequence[str] = (),
    errors: Errors | None = None,
    priors: Any = None,
    **columns: Any,
) -> Sarris:
    """The model that `search` fits, from the same arguments, unfitted: for `backtest`, say."""
    with warnings.catch_warnings():  # the model will give them
        warnings.simplefilter("ignore")
        design = build_design(formula, data, **columns)
    if drift is None:
        drift = {
            name: INTERCEPT if name == "Intercept" else SLOPE
            for name in design.recipe.lasting_names
        } | dict.fromkeys(constant, Constant())
    if errors is None:
        errors = usual_errors(design)
    return Sarris(formula, data, drift=drift, errors=errors, priors=priors, **columns)


def usual_errors(design: Design) -> Errors:
    spare = int(design.observed.sum()) - len(design.coefficients) - 2
    return Errors(0 if design.lagged_response else min(2, spare), True, True, True)
