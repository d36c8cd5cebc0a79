"""`search`: which coefficients move, and how, once the errors may be realistic?"""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import fields, replace
from typing import Any

import numpy as np

from tvpbayes.data.design import Design, Step, Table, build_design
from tvpbayes.data.formula.recipe import INTERCEPT
from tvpbayes.data.names import listing
from tvpbayes.inference.ties import CollapseError, Ties
from tvpbayes.models.base import Model
from tvpbayes.models.drift import (
    Break,
    Constant,
    MeanReverting,
    OneOf,
    RandomWalk,
    Structure,
    structures,
)
from tvpbayes.models.errors import Errors
from tvpbayes.models.rosenberg import Rosenberg
from tvpbayes.models.sarris import Sarris
from tvpbayes.notices import recorded, warn
from tvpbayes.parameters.priors import Prior
from tvpbayes.results.fit import Fit

# A regime needs a few rows, or one wild row would pass for one.
_BREAK = Break(most=5, margin=3, shortest=3)
# An intercept that reverts to its mean cannot be told from autocorrelated errors.
LEVEL = OneOf(Constant(), RandomWalk(), _BREAK)
SLOPE = OneOf(Constant(), RandomWalk(), MeanReverting(), _BREAK)
SEASONS = OneOf(Constant(), RandomWalk())
# The kinds of error that give each row a scale of its own.
_SCALES = ("volatility", "student")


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
    errors: Errors | None = None,
    priors: Mapping[str, Prior] | None = None,
    pivot: str | None = None,
    family: str = "gaussian",
    trials: str | None = None,
    **fit_kwargs: Any,
) -> Fit:
    """Find out which coefficients move, how and when, under errors that are not taken for drift.

    It builds a `Sarris` and fits it. Print the result for the verdict, or see its `structures()`,
    `breaks()`, `volatility()` and `plot()`.

    With `unit` it builds a `Rosenberg`, with fixed effects, a time effect, a common level that may
    walk, and pooled noise. Each slope may then differ by unit, drift for all units, or both.

    Args:
        formula: Such as "y ~ x1 + x2".
        data: One row for each period, and in a panel for each unit.
        time: The column of times, or a year's and its week's, month's or quarter's. None uses
            the index.
        unit: A panel's column of units. It goes with neither `drift` nor `family`.
        step: The calendar, as for every model.
        weights: A column of weights, as for `Sarris`.
        drift: As for `Sarris`. By default the intercept is constant, a random walk or has up to
            five breaks, and each other coefficient may also be mean-reverting. Seasons are constant
            or random walks. Those that a dict leaves out stay constant.
        constant: Terms or coefficients to hold constant, while the others are searched.
        errors: By default AR(2), volatile, Student t and heteroskedastic. Beside a lag of the
            response, the AR part has the "sparse" prior. A response with many equal values gets
            neither volatility nor Student t errors. Under a `family` they are AR(1) and no more.
            A panel's are AR(1), with the other three.
        priors: As for `Sarris`.
        pivot: As for `Sarris`. By default "mean", unless a `drift` dict holds the intercept
            constant.
        family: As for `Sarris`: for counts and binary outcomes.
        trials: The binomial's column of trials.
        fit_kwargs: For `Model.fit`, such as `random_seed`.
    """
    if misplaced := [
        f"{x.name}={fit_kwargs[x.name]!r}" for x in fields(Errors) if x.name in fit_kwargs
    ]:
        raise TypeError(f"search takes that as errors=tvpbayes.Errors({', '.join(misplaced)})")
    model = search_model(
        formula, data, time=time, step=step, weights=weights, drift=drift, constant=constant,
        errors=errors, priors=priors, pivot=pivot, family=family, trials=trials, unit=unit,
    )  # fmt: skip
    return model.fit(**fit_kwargs) if errors is not None else fit_or_retreat(model, **fit_kwargs)


def search_model(
    formula: str,
    data: Table,
    *,
    drift: Any = None,
    constant: str | Sequence[str] = (),
    errors: Errors | None = None,
    priors: Any = None,
    pivot: str | None = None,
    **columns: Any,
) -> Model:
    """The model that `search` fits, from the same arguments, unfitted: for `backtest`, say."""
    design = data if isinstance(data, Design) else build_design(formula, data, **columns)
    if design.units is not None:
        return _panel(design, drift, constant, errors, priors, pivot)
    if pivot is None:
        held = isinstance(drift, Mapping) and structures(drift, design).get(INTERCEPT) == Constant()
        pivot = "zero" if held else "mean"
    drift = _drift(design, drift, constant)
    errors = usual_errors(design) if errors is None else errors
    return Sarris(formula, design, drift=drift, errors=errors, priors=priors, pivot=pivot)


def _panel(
    design: Design, drift: Any, constant: Any, errors: Errors | None, priors: Any, pivot: str | None
) -> Rosenberg:
    if drift is not None:
        raise ValueError(
            "drift is for one series. In a panel, constant= holds slopes common; for other "
            "structures, use Rosenberg"
        )
    seasons, usual = design.recipe.seasons, _drift(design, None, constant)
    moving = [x for x, own in usual.items() if own != Constant() and x not in seasons]
    varying = [name for name in moving if name != INTERCEPT]
    errors = usual_errors(design) if errors is None else errors
    tied = Ties.of(design).are_many and not (errors.volatility or errors.student)
    return Rosenberg(
        design.formula, design, unit=str(design.unit_column), priors=priors, varying=varying,
        common_drift=moving, time_effect=True, noise="common" if tied else "pooled",
        norm="latent" if varying else "sample", pivot=pivot, effects="fixed", choose=True,
        errors=errors,
    )  # fmt: skip


def usual_errors(design: Design, **stated: Any) -> Errors:
    """Every kind that the data allow, apart from the fields of `Errors` that are `stated`."""
    spare = int(design.observed.sum()) - len(design.coefficients) - 2
    prior = "sparse" if design.lagged_response else "uniform"
    if design.family != "gaussian":
        return replace(Errors(min(1, spare), ar_prior=prior), **stated)
    order = 2 if design.units is None else 1
    errors = replace(Errors(min(order, spare), True, True, True, ar_prior=prior), **stated)
    return _without_scales(errors, design, stated) if Ties.of(design).are_many else errors


def fit_or_retreat(model: Model, stated: Collection[str] = (), **fit_kwargs: Any) -> Fit:
    """Fit a model with the usual errors; and if their scales collapse, again without those."""
    definition = model.definition
    design, errors = definition.design, definition.keywords["errors"]
    try:
        return model.fit(**fit_kwargs)
    except CollapseError:
        plainer: dict[str, Any] = {"errors": _without_scales(errors, design, stated)}
        plainer |= {} if design.units is None else {"noise": "common"}
        if plainer.items() <= {x: definition.keywords[x] for x in plainer}.items():
            raise
    with recorded():  # the first model has given these warnings
        build: Any = type(model)
        model = build(design.formula, design, **definition.keywords | plainer)
    return model.fit(**fit_kwargs)


def _without_scales(errors: Errors, design: Design, stated: Collection[str]) -> Errors:
    """Leave out the kinds that the user did not ask for, and say why."""
    if not (dropped := [x for x in _SCALES if getattr(errors, x) and x not in stated]):
        return errors
    ties, kinds = Ties.of(design), {"volatility": "volatility", "student": "Student t errors"}
    cause = ties.describe(design.response) if ties.rows.any() else "Many rows can be fitted exactly"
    left = [kinds[x] for x in dropped] + ["a scale for each unit"] * (design.units is not None)
    warn(
        f"{cause}. The variance of those rows could shrink to nothing, so search leaves out "
        f"{listing(left)}. Outliers and calm spells may then pass "
        "for drift. If those rows are not real outcomes, make them missing; if they are, sum the "
        "data over longer periods."
    )
    off: dict[str, Any] = dict.fromkeys(dropped, False)
    return replace(errors, **off)


def _drift(design: Design, drift: Any, constant: str | Sequence[str]) -> Any:
    """By term where it can be, so that it also covers the levels that `update` brings."""
    if isinstance(constant, Mapping) or not np.iterable(constant):
        raise TypeError(f"constant must be a list of terms, not {constant!r}")
    recipe, names = design.recipe, [constant] if isinstance(constant, str) else list(constant)
    held = recipe.expand(names, "constant")
    if drift is not None and not held:
        return drift
    if isinstance(drift, Mapping):
        raise ValueError(
            "a drift dict holds constant whatever it leaves out, so it cannot go with constant"
        )
    usual = dict.fromkeys(recipe.seasons, SEASONS) | {INTERCEPT: LEVEL}
    searched = {
        name: usual.get(name, SLOPE) if drift is None else drift
        for name in recipe.lasting_names
        if not recipe.expand([name], "drift").keys() <= held.keys()
    }
    return dict.fromkeys(names, Constant()) | searched
