"""`compare`: which structure do the data favour?"""

from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from tvpbayes.core.posterior import Posterior
from tvpbayes.inference.evidence import Integral, integrate
from tvpbayes.kernels.compiling import Array
from tvpbayes.model.base import Model, Seed, named_models
from tvpbayes.model.matrices import finite_array
from tvpbayes.parallel.batches import generator, settle_seed
from tvpbayes.parallel.executors import run_all
from tvpbayes.results.comparison import Averaged, Comparison
from tvpbayes.results.ml_fit import MLFit

_INSTEAD = "Compare their fits by leave-one-out instead, with az.compare"
_PROPER = (
    "Give each a proper prior on its levels, priors={'start': ...}, or compare their fits by "
    "leave-one-out instead, with az.compare"
)


def compare(
    models: Mapping[str, Model],
    *,
    prior: Mapping[str, float] | Sequence[float] | None = None,
    method: str = "evidence",
    random_seed: Seed = None,
    executor: Executor | None = None,
) -> Comparison:
    """The posterior probability of each model.

    Args:
        models: By name. They must share their rows, their response and their flat parameters.
            So models with different regressors each need a prior on their "start".
        prior: Weights, by name or in order. The default is equal weights.
        method: "evidence" integrates every parameter out. "sarris" is eq. 99 of Sarris (1973),
            which uses the maximized profile likelihood and so has no penalty for flexibility.
        executor: A `concurrent.futures` executor or a Dask client, to score the models on. It does
            not change the result.
    """
    models = named_models(models)
    if method not in ("evidence", "sarris"):
        raise ValueError(f"method must be 'evidence' or 'sarris', not {method!r}")
    posteriors = {name: model.definition.posterior for name, model in models.items()}
    _check_comparable(posteriors, flat_priors=method == "evidence")
    weights = _prior_weights(prior, list(models))
    seed = settle_seed(random_seed)

    jobs = [(model, method, seed, index) for index, model in enumerate(models.values())]
    if executor is None:
        scores = [_score(*job) for job in jobs]
    else:
        scores = [score for _, score in sorted(run_all(_score, jobs, executor))]
    for score in scores:
        if isinstance(score, BaseException):
            raise score
    values, errors, fits = zip(*scores, strict=True)
    with np.errstate(divide="ignore"):
        probability = special.softmax(values + np.log(weights))
    table = pd.DataFrame(
        {"log_evidence": values, "error": errors, "prior": weights, "probability": probability},
        index=list(models),
    )
    return Comparison(Averaged(models, table, method, seed, dict(zip(models, fits, strict=True))))


def _score(
    model: Model, method: str, seed: int, index: int
) -> tuple[float, float, MLFit | Integral]:
    if method == "sarris":
        fit = model.fit_ml(kind="profile")
        return fit.log_likelihood, 0.0, fit
    found = integrate(model.definition.posterior, generator(settle_seed(generator(seed, 0, index))))
    return found.log_integral, found.error, found


def _prior_weights(prior: Any, names: list[str]) -> Array:
    if hasattr(prior, "keys"):
        if set(prior.keys()) != set(names):
            raise ValueError(f"prior names {list(prior.keys())}, but the models are {names}")
        prior = [prior[name] for name in names]
    weights = np.ones(len(names)) if prior is None else finite_array(prior, "prior")
    if weights.shape != (len(names),):
        raise ValueError(f"prior needs one weight for each of the {len(names)} models")
    if weights.min() < 0 or weights.sum() == 0:
        raise ValueError("prior weights must not be negative, nor all zero")
    return weights / weights.sum()


def _check_comparable(posteriors: Mapping[str, Posterior], flat_priors: bool) -> None:
    """Raise unless all describe the same data and, with `flat_priors`, those priors cancel."""
    (name, first), *others = posteriors.items()
    for other_name, other in others:
        fault = _data_fault(first, other) or _start_fault(first, other)
        fault = fault or (_prior_fault(first, other) if flat_priors else None)
        if fault:
            raise ValueError(f"{name!r} and {other_name!r} {fault}")


def _data_fault(first: Posterior, second: Posterior) -> str | None:
    a = first.likelihood.design
    b = second.likelihood.design
    same_units = (a.units is None) == (b.units is None) and (
        a.units is None or a.units.equals(b.units)
    )
    if not (same_units and a.time.equals(b.time) and np.array_equal(a.observed, b.observed)):
        return (
            f"differ in their rows ({a.observed.sum():,} and {b.observed.sum():,} observed, over "
            f"{len(a.time):,} and {len(b.time):,} periods). Give both the same rows and times; "
            "leave-one-out with az.compare needs that too"
        )
    if not np.array_equal(a.y, b.y, equal_nan=True):
        return (
            f"differ in their response ({a.response} and {b.response}). Neither probabilities nor "
            "leave-one-out with az.compare can rank models of different data"
        )
    return None


def _start_fault(first: Posterior, second: Posterior) -> str | None:
    """What can go wrong once the levels of a series have a prior."""
    a = first.likelihood
    b = second.likelihood
    if a.design.units is not None or (a.flat_names and b.flat_names):
        return None
    if a.flat_names or b.flat_names:
        return (
            "differ in their flat parameters: only one has a prior on its start. Give both one, "
            "or neither"
        )
    a_later, b_later = (
        {x.label for x in recipe.factors for read in x.reads
         if read.column == recipe.response_column and read.lag <= 0}
        for recipe in (a.design.recipe, b.design.recipe)
    )  # fmt: skip
    only = a_later ^ b_later
    if only:
        return (
            f"cannot be weighed: {min(only)} uses the response of its own or a later period, so "
            "the model that has it is no distribution for the data. Use lags of the response only"
        )
    return None


def _prior_fault(first: Posterior, second: Posterior) -> str | None:
    if (first.space.sigma.density is None) != (second.space.sigma.density is None):
        return (
            f"differ in their flat parameters: only one has the improper prior on sigma. {_INSTEAD}"
        )
    a = first.likelihood
    b = second.likelihood
    if a.fixed != b.fixed:
        return "differ in their flat parameters: only one has fixed effects. " + _INSTEAD
    only = sorted(set(a.flat_names) ^ set(b.flat_names))
    if only:
        return (
            f"differ in their flat parameters: only one has {', '.join(only)}. Flat priors then "
            f"do not cancel. {_PROPER}"
        )
    columns = dict(zip(b.flat_names, b.flat_design().T, strict=False))  # less any fixed effects
    for name, column in zip(a.flat_names, a.flat_design().T, strict=False):
        if not np.allclose(column, columns[name], rtol=1e-9, atol=0, equal_nan=True):
            return (
                f"differ in their flat parameters: {name} has a different regressor in each. Flat "
                f"priors then do not cancel. {_PROPER}"
            )
    return None
