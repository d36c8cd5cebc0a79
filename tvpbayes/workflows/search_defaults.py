"""The model that `search` builds: errors are transitory, and the level holds what lasts."""

import contextlib
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from tvpbayes.data.design import Design, build_design
from tvpbayes.data.formula.recipe import INTERCEPT, TREND
from tvpbayes.data.limits import MAX_COEFFICIENTS
from tvpbayes.data.names import listing
from tvpbayes.inference.ties import Ties
from tvpbayes.model.base import Model
from tvpbayes.notices import recorded, warn
from tvpbayes.panel.model import Rosenberg
from tvpbayes.results.definition import Request
from tvpbayes.series.components import may_wander, offers_absence, structures, terms_to_select
from tvpbayes.series.drift import (
    Absent,
    Break,
    Constant,
    MeanReverting,
    OneOf,
    RandomWalk,
    Structure,
    Sum,
    Trend,
)
from tvpbayes.series.errors import Errors
from tvpbayes.series.likelihood.separation import check_not_separated
from tvpbayes.series.model import Sarris
from tvpbayes.var.model import SIZE_BESIDE_LAGS
from tvpbayes.workflows.overlap import overlapping_errors, read_overlap, terms_to_hold
from tvpbayes.workflows.seasons import with_seasons

# In periods. What dies out sooner is an error, and what lasts longer belongs to the level.
HALF_LIFE = 2
# A lag of the response multiplies a trend. At full size, faint trends spoil forecasts of growth.
_TREND_BESIDE_LAGS = 0.25
# A regime needs a few rows, or one wild row would pass for one.
_BREAK = Break(most=5, margin=3, shortest=3)
SLOPE = OneOf(Constant(), RandomWalk(), MeanReverting(), _BREAK)
# Useless candidates whose slopes reverted to zero would pass for noise, and take the errors' place.
_CANDIDATE = OneOf(Constant(), RandomWalk(), _BREAK)
SEASONS = OneOf(Constant(), RandomWalk())
# The kinds of error that give each row a scale of its own.
_SCALES = {"volatility": "volatility", "student": "Student t errors", "outliers": "outliers"}


def build_model(
    formula: str,
    data: Any,
    *,
    drift: Any = None,
    constant: str | Sequence[str] = (),
    select: bool | str | Sequence[str] | None = None,
    errors: Errors | None = None,
    priors: Any = None,
    pivot: str | None = None,
    seasons: bool = True,
    overlap: int | None = None,
    switches: Mapping[str, Any] | None = None,
    collapsed: bool = False,
    **columns: Any,
) -> Model:
    """Build the model of `search`, which takes the same arguments but for the last two.

    Args:
        switches: Fields of `Errors` that the user has stated, where the rest are the usual ones.
        collapsed: Whether a fit has shown that rows cannot have scales of their own.
    """
    if not isinstance(seasons, bool | np.bool_):
        raise TypeError(f"seasons must be True or False, not {seasons!r}")
    if isinstance(constant, Mapping) or not np.iterable(constant):
        raise TypeError(f"constant must be a list of terms, not {constant!r}")
    select = _read_select(select)
    design = data
    if not isinstance(data, Design):
        by_drift = terms_to_select(drift)
        terms: bool | list[str] = True
        if select is not True and by_drift is not True:
            terms = [*(select or ()), *(by_drift or ())]
        design = build_design(formula, data, select=terms, **columns)
    if design.candidates and design.units is not None:
        raise ValueError("select is for one series, so it cannot go with unit")
    asked: dict[str, Any] = {
        "drift": dict(drift) if isinstance(drift, Mapping) else drift,
        "constant": [constant] if isinstance(constant, str) else list(constant),
        "errors": errors,
        "priors": dict(priors) if isinstance(priors, Mapping) else priors,
        "pivot": pivot,
        "switches": dict(switches or {}),
        "collapsed": collapsed,
    }
    overlap = read_overlap(overlap, design)
    build = partial(_overlapping, overlap=overlap) if overlap else _series
    model: Model
    if design.units is not None:
        model = _panel(design, **asked)
    else:
        model = build(design, **asked)
        seasonal = with_seasons(design) if seasons else None
        if seasonal is not None:
            # A prior or a structure that is stated for each coefficient has no room for more.
            with contextlib.suppress(ValueError), recorded():
                model = build(seasonal, **asked)
    keywords = asked | {"seasons": bool(seasons), "overlap": overlap, "family": design.family}
    return model.made_by(Request(build_model, design.formula, keywords | {"select": select}))


def _read_select(select: Any) -> bool | list[str] | None:
    if select is None:
        return None
    if isinstance(select, bool | np.bool_):
        return bool(select)
    if isinstance(select, Mapping) or not np.iterable(select):
        raise TypeError(f"select must be True or a list of terms, not {select!r}")
    return [select] if isinstance(select, str) else list(select)


def usual_level(design: Design, volatile: bool) -> Sum:
    """Give the intercept's wander, trend and jumps, beside errors that may be `volatile`."""
    if design.lagged_response:  # the lag is the swing, and it carries the errors' volatility on
        wander = OneOf(Constant(), RandomWalk())
    else:
        # With a process each, the wander and the errors can swap roles, and chains seldom do.
        volatility = "shared" if volatile else False
        swing = MeanReverting(0.5 ** (1 / HALF_LIFE), longest=0.5, volatility=volatility)
        wander = OneOf(Constant(), RandomWalk(volatility=volatility), swing)
    scale = _TREND_BESIDE_LAGS if design.lagged_response else 1.0
    if TREND in design.coefficients:
        trend = OneOf(Constant(), Trend(bends=True, steady=False, scale=scale))
    else:
        trend = OneOf(Constant(), Trend(scale=scale), Trend(bends=True, scale=scale))
    return wander + trend + OneOf(Constant(), _BREAK)


def _series(
    design: Design,
    *,
    drift: Any,
    constant: list[str],
    errors: Errors | None,
    priors: Any,
    pivot: str | None,
    switches: dict[str, Any],
    collapsed: bool,
) -> Sarris:
    are_usual = errors is None
    if errors is None:
        errors = _usual_errors(design, switches, collapsed)
    searched = _drift(
        design, drift, constant, isinstance(errors, Errors) and bool(errors.volatility)
    )
    if design.candidates:
        searched = _with_absence(design, searched)
    wanders = may_wander(structures(searched, design).get(INTERCEPT, Constant()))
    # Where nothing else may hold what lasts, the errors must, or it would pass for drifting slopes.
    if are_usual and not (wanders or design.lagged_response):
        errors = replace(errors, half_life=None)
    elif are_usual and design.family == "bernoulli" and not switches:
        errors = None  # a yes or a no cannot be overdispersed, so their size would only scale eta
    has_usual_level = drift is None or (isinstance(drift, Mapping) and INTERCEPT not in drift)
    if wanders and design.lagged_response and has_usual_level:
        priors = _with_tighter_sizes(priors)
    model = Sarris(
        design.formula, design, drift=searched, errors=errors, priors=priors, pivot=pivot or "mean"
    )
    may_drift = set(structures(searched, design).values()) - {Constant()}
    if design.family in ("bernoulli", "binomial") and may_drift and "start" not in (priors or {}):
        check_not_separated(design)
    return model


def _with_absence(design: Design, drift: Any) -> dict[str, Structure]:
    """Add `Absent()` to the options of each candidate."""
    if not isinstance(drift, Mapping):
        drift = dict.fromkeys(design.recipe.lasting_names, drift)
    by_coefficient = structures(drift, design)
    candidates = set(design.candidates)
    options = dict(drift)
    for name in (*drift, *design.candidates):
        covered = design.recipe.expand([name], "select")
        if covered.keys() <= candidates and len({by_coefficient[x] for x in covered}) == 1:
            options[name] = _or_absent(by_coefficient[next(iter(covered))])
            candidates -= covered.keys()
    return options


def _or_absent(structure: Structure) -> Structure:
    if offers_absence(structure):
        return structure
    if isinstance(structure, Sum):
        raise ValueError("select is for slopes, since a sum of parts cannot be absent")
    if not isinstance(structure, OneOf):
        return OneOf(Absent(), structure)  # type: ignore[arg-type]
    prior = structure.prior and [sum(structure.prior), *structure.prior]
    return OneOf(Absent(), *structure.structures, prior=prior)


def _overlapping(design: Design, *, overlap: int, **asked: Any) -> Sarris:
    """Build the model for errors that span several periods. Only slopes may move."""
    drift = asked["drift"]
    constant = asked["constant"]
    if drift is None or isinstance(drift, Mapping):
        stated = design.recipe.expand(drift or (), "drift")
        held = [x for x in terms_to_hold(design) if not _overlaps(design, x, stated)]
        # These errors have no volatility, which would pass for a slope that reverts to its mean.
        # And a regime must outlast one error.
        rows = overlap + 2
        slope = OneOf(Constant(), RandomWalk(), replace(_BREAK, margin=rows, shortest=rows))
        drift = _drift(design, drift, [*constant, *held], False, slope)
        constant = []
    offered = structures(_drift(design, drift, constant, False), design)
    searched = [name for name, structure in offered.items() if structure != Constant()]
    errors = overlapping_errors(design, overlap, searched, asked["errors"], asked["switches"])
    asked |= {"drift": drift, "constant": constant, "errors": errors}
    return _series(design, **asked)


def _with_tighter_sizes(priors: Any) -> Any:
    stated = {} if priors is None else priors
    if not isinstance(stated, Mapping) or {"drift_ratio", "drift_sd"} & set(stated):
        return priors
    return {**stated, "drift_ratio": SIZE_BESIDE_LAGS}


def _panel(
    design: Design,
    *,
    drift: Any,
    constant: list[str],
    errors: Errors | None,
    priors: Any,
    pivot: str | None,
    switches: dict[str, Any],
    collapsed: bool,
) -> Rosenberg:
    if drift is not None:
        raise ValueError(
            "drift is for one series. In a panel, constant= holds slopes common; for other "
            "structures, use Rosenberg"
        )
    usual = _drift(design, None, constant, False)
    moving = [x for x, own in usual.items() if own != Constant() and x not in design.recipe.seasons]
    varying = [name for name in moving if name != INTERCEPT]
    if errors is None:
        errors = _usual_errors(design, switches, collapsed)
    tied = Ties.of(design).are_many and not (errors.volatility or errors.student)
    return Rosenberg(
        design.formula,
        design,
        unit=str(design.unit_column),
        priors=priors,
        varying=varying,
        common_drift=moving,
        time_effect=True,
        noise="common" if tied or collapsed else "pooled",
        norm="latent" if varying else "sample",
        pivot=pivot,
        effects="fixed",
        choose=True,
        errors=errors,
    )


def _usual_errors(design: Design, switches: Mapping[str, Any], collapsed: bool) -> Errors:
    """Allow for every kind that the data can bear, apart from what the `switches` state."""
    spare = int(design.observed.sum()) - int(design.forced.sum()) - 2
    is_normal = design.family == "gaussian"
    is_series = design.units is None
    usual = {
        "ar": min(2 if is_normal and is_series else 1, spare),
        "ar_prior": "sparse" if design.lagged_response else "uniform",
        "half_life": HALF_LIFE,
        "volatility": is_normal,
        "student": is_normal,
        "heteroskedastic": is_normal,
        "outliers": is_normal and is_series,
        "skewed": is_normal,
    }
    errors = Errors(**usual | dict(switches))  # type: ignore[arg-type]
    if errors.volatility and is_series:
        errors = replace(errors, volatility="lasting")
    if collapsed or (is_normal and not is_series and Ties.of(design).are_many):
        return _without_scales(errors, design, switches)
    return errors.with_floor_for(design) if is_normal else errors


def _without_scales(errors: Errors, design: Design, stated: Collection[str]) -> Errors:
    """Leave out the kinds that the user did not ask for, and say why."""
    dropped = [x for x in _SCALES if getattr(errors, x) and x not in stated]
    if not dropped:
        return errors
    ties = Ties.of(design)
    cause = ties.describe(design.response) if ties.rows.any() else "Many rows can be fitted exactly"
    left = [_SCALES[x] for x in dropped]
    if design.units is not None:
        left.append("a scale for each unit")
    warn(
        f"{cause}. The variance of those rows could shrink to nothing, so search leaves out "
        f"{listing(left)}. Outliers and calm spells may then pass "
        "for drift. If those rows are not real outcomes, make them missing; if they are, sum the "
        "data over longer periods."
    )
    off: dict[str, Any] = dict.fromkeys(dropped, False)
    return replace(errors, **off)


def _overlaps(design: Design, term: str, coefficients: Collection[str]) -> bool:
    return not design.recipe.expand([term], "drift").keys().isdisjoint(coefficients)


def _drift(
    design: Design, drift: Any, constant: list[str], volatile: bool, slope: OneOf = SLOPE
) -> Any:
    """Give each term its structure: the stated one, or else the usual one.

    Terms are named where that can be done, so that it also covers the levels that `update` brings.
    """
    recipe = design.recipe
    held = recipe.expand(constant, "constant")
    is_for_all = drift is not None and not isinstance(drift, Mapping)
    if is_for_all and not held:
        return drift
    stated = dict(drift) if isinstance(drift, Mapping) else {}
    named = recipe.expand(stated, "drift")
    both = [name for name in held if name in named]
    if both:
        raise ValueError(f"{listing(both)} cannot be both in constant and in drift")
    usual: dict[str, Structure] = dict.fromkeys(recipe.seasons, SEASONS)
    usual[INTERCEPT] = usual_level(design, volatile)
    # These have too few rows each to show drift, or would have too many states.
    still = set(recipe.single_holidays)
    if len(design.coefficients) > min(MAX_COEFFICIENTS, design.observed.sum() / 2):
        still |= set(design.candidates)
    for name in recipe.lasting_names:
        covered = recipe.expand([name], "drift").keys()
        if covered <= still:
            usual[name] = Constant()
        elif slope is SLOPE and covered <= set(design.candidates):
            usual.setdefault(name, _CANDIDATE)
    searched = {
        name: drift if is_for_all else usual.get(name, slope)
        for name in recipe.lasting_names
        if not recipe.expand([name], "drift").keys() <= {*held, *named}
    }
    return dict.fromkeys(constant, Constant()) | searched | stated
