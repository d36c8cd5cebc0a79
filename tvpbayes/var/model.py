"""Primiceri's (2005) VAR with drift and volatility, in the recursive form of Chan (2023)."""

import contextlib
import copy
import math
from collections.abc import Mapping, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from tvpbayes.data.design import Design, Sample, Step, Table
from tvpbayes.data.design.equations import Equations, build_equations, in_equation
from tvpbayes.data.design.variables import ByVariable
from tvpbayes.model.base import AnyModel, Seed
from tvpbayes.parallel.batches import generator, settle_seed
from tvpbayes.parameters.priors import Prior
from tvpbayes.series.components import structures
from tvpbayes.series.drift import Constant, OneOf, RandomWalk, Structure
from tvpbayes.series.errors import Errors
from tvpbayes.series.model import Sarris
from tvpbayes.var import running, simulation
from tvpbayes.var.backtester import VARBacktester
from tvpbayes.var.definition import VARDefinition
from tvpbayes.var.fit import VARFit
from tvpbayes.var.minnesota import level_priors

_DRIFT = OneOf(Constant(), RandomWalk())
# What lasts is left to the lags and the level, as in `search`.
USUAL_ERRORS = Errors(ar=2, volatility=True, student=True, ar_prior="sparse", half_life=2)
# A drifting level takes persistence from the lags, so the median is a quarter of that in `Sarris`.
# Under a Cauchy tail, a level that walks as fast as the shocks can take all of it.
SIZE_BESIDE_LAGS = Prior("HalfStudentT", nu=3, sigma=0.33)
_SIZES = {"drift_ratio", "drift_sd"}


class VAR(AnyModel):
    """A vector autoregression whose coefficients may drift, and whose shocks may change size.

        y_it = c_it + sum_l B_ilt' y_(t-l) + sum_(j < i) a_ijt y_jt + g_it' x_t + u_it

    The u are independent across equations, and so are the priors. So each equation is a `Sarris`
    with `pivot="mean"`, and is fitted by itself. Each u may be briefly autoregressive, and its
    innovations are the shocks. The order of the variables matters.

    Priors: `drift_ratio ~ HalfStudentT(3, 0.33)`, and a Minnesota prior on the levels. With s_i
    the residual sd of variable i's own AR(1), lag l of variable j has sd `tightness s_i / (l s_j)`,
    and a present value has `s_i / s_j`. The own first lag is centred on that AR(1)'s coefficient,
    and the rest on 0. The level at average regressors is centred on the variable's mean, with sd
    `10 s_i`, and an `exog` x has sd `10 s_i / sd(x)`.

    Args:
        variables: Columns or expressions, such as `["400 * diff(log(cpi))", "unemp", "rate"]`.
        data: One row for each period. Rows at either end that lack a variable are left out.
        lags: How many of each variable.
        time: The column of times, as for every model.
        step: The calendar, as for every model.
        exog: Terms that every equation has and none explains, such as `["oil", "seasonal()"]`.
        drift: By default `OneOf(Constant(), RandomWalk())`. A dict by coefficient or term serves
            each equation that has it, and the others stay constant.
        errors: By default `Errors(ar=2, volatility=True, student=True, ar_prior="sparse",
            half_life=2)`. A variable that often repeats its value also gets a `floor`.
        skip: A time, a pair `(first, last)` or a list of either, to set aside. Those rows get no
            weight, and nor do the next `lags`, which have them as regressors.
        spans: By variable, how many periods it sums, such as 4 for a change on the year in
            quarterly data. The equations then explain each period's own part, and results are
            summed again. None finds the sums in the data, and `{}` takes there to be none.
        tightness: A smaller value holds the lags closer to each variable's own AR(1).
        priors: As for `Sarris`, in every equation; but none for "start".
    """

    backtester = VARBacktester
    _definition: VARDefinition

    def __init__(
        self,
        variables: Sequence[str],
        data: Table,
        *,
        lags: int = 2,
        time: str | Sequence[str] | None = None,
        step: Step = None,
        exog: str | Sequence[str] | None = None,
        drift: Structure | Mapping[str, Structure] | None = None,
        errors: Errors | None = None,
        skip: Any = None,
        spans: Mapping[str, int] | None = None,
        tightness: float = 0.5,
        priors: Mapping[str, Prior] | None = None,
    ) -> None:
        drift = _DRIFT if drift is None else dict(drift) if isinstance(drift, Mapping) else drift
        priors = _checked_priors(priors)
        if isinstance(tightness, bool) or not isinstance(tightness, Real):
            raise TypeError(f"tightness must be a number, not {tightness!r}")
        if not 1e-6 <= tightness < math.inf:
            raise ValueError(f"tightness must be finite and at least 1e-6, not {tightness}")
        rows = build_equations(
            variables, data, lags, exog, spans=spans, skip=skip, time=time, step=step
        )
        errors = _usual_errors(rows) if errors is None else _checked_errors(errors)
        if isinstance(drift, Mapping):
            rows.designs[-1].recipe.expand(drift, "drift")  # the last equation has every term
        equations = {}
        starts = level_priors(rows, float(tightness))
        still = set(structures(drift, rows.designs[-1]).values()) == {Constant()}
        if not still and not _SIZES & set(priors):  # among the keywords, so a saved fit keeps it
            priors["drift_ratio"] = SIZE_BESIDE_LAGS
        for name, design, start in zip(rows.variables.names, rows.designs, starts, strict=True):
            own = _own_drift(drift, design)
            given = {"start": start, **priors}
            if not still and set(structures(own, design).values()) == {Constant()}:
                given = {key: prior for key, prior in given.items() if key not in _SIZES}
            with in_equation(name):
                equations[name] = Sarris(
                    design.formula,
                    design,
                    drift=own,
                    errors=errors.with_floor_for(design),
                    priors=given,
                    pivot="mean",
                )
            _check_steady_drift(equations[name])
        keywords = {
            "lags": rows.variables.lags,
            "time": rows.design.time_column,
            "exog": list(rows.variables.exog),
            "drift": drift,
            "errors": errors,
            "skip": _as_plain_times(rows.design.time[rows.skipped]),
            "spans": {name: x for name, x in zip(equations, rows.spans, strict=True) if x > 1},
            "tightness": float(tightness),
            "priors": priors,
        }
        vars(self)["_definition"] = VARDefinition(rows, equations, keywords)

    @property
    def definition(self) -> VARDefinition:
        return self._definition

    def on(self, rows: Sample) -> "VAR":
        definition = self._definition
        return type(self)(definition.rows.variables.expressions, rows, **definition.keywords)

    def in_order(self, order: Sequence[int]) -> "VAR":
        """Build the same VAR, with its variables taken from these positions."""
        rows = self._definition.rows
        expressions = [rows.variables.expressions[position] for position in order]
        return type(self)(expressions, rows.design.sample, **self._definition.keywords)

    def with_equations(self, equations: Sequence[Sarris]) -> "VAR":
        """Copy the VAR, with the very models that a saved fit's equations had."""
        models = dict(zip(self._definition.models, equations, strict=True))
        other = copy.copy(self)
        vars(other)["_definition"] = replace(self._definition, models=models)
        return other

    @property
    def equations(self) -> dict[str, Any]:
        """The `Sarris` of each variable, in order."""
        return ByVariable(self._definition.rows.variables, self._definition.models.values())

    def fit(
        self,
        draws: int = 1000,
        *,
        chains: int = 4,
        executor: Executor | None = None,
        cores: int | None = None,
        random_seed: Seed = None,
        progressbar: bool = True,
        **sample_kwargs: Any,
    ) -> VARFit:
        """Fit every equation. The result does not depend on where they run.

        Args:
            draws: In each chain of each equation.
            executor: A `concurrent.futures` executor or a Dask client, which gets a job for each
                equation. None uses this machine.
            cores: How many of this machine's to use. By default, all.
            sample_kwargs: For `Sarris.fit`, such as `tune` or `method`. The equations share any
                `seconds` equally.
        """
        settings = self._definition.settings(draws=draws, chains=chains, **sample_kwargs)
        seed = settle_seed(random_seed)
        fits = running.fit_equations(self._definition, settings, seed, executor, cores, progressbar)
        return VARFit(self, fits, seed, cores)

    def simulate(
        self,
        params: Mapping[str, Mapping[str, Any]],
        *,
        start: Mapping[str, Any] | None = None,
        random_seed: Seed = None,
    ) -> tuple[pd.DataFrame, pd.DataFrame]:
        """New values of all the variables, from the same first lags and `exog`.

        Args:
            params: By variable, every parameter of its equation, as for `Sarris.simulate`.
                `error_ar` is zero unless it is stated.
            start: By variable, its equation's coefficients before any drift. The default is the
                least squares estimate.

        Returns:
            The model's columns with the variables replaced; and the true coefficients, with a row
            for each period and the columns `equation coefficient`.
        """
        rng = generator(settle_seed(random_seed))
        return simulation.simulate(self._definition, params, {} if start is None else start, rng)

    def __repr__(self) -> str:
        rows = self._definition.rows
        keywords = self._definition.keywords
        lines = [*self._definition.heading(), f"Calendar: {rows.design.calendar}", "Equations"]
        lines += [f"  {design.formula}" for design in rows.designs]
        errors = [x.definition.keywords["errors"] for x in self._definition.models.values()]
        lines += dict.fromkeys(f"  {line}" for own in errors for line in own.equations())
        lines += [f"  drift: {keywords['drift']}", "Priors"]
        lines += [f"  start ~ Minnesota(tightness={keywords['tightness']:g})"]
        described = (line for x in self._definition.posteriors for line in x.space.describe())
        lines += [f"  {x}" for x in dict.fromkeys(described) if not x.startswith("start ~")]
        return "\n".join(lines)


def _usual_errors(rows: Equations) -> Errors:
    """Give the default errors, with as many AR terms as the rows leave room for."""
    spare = int(rows.counted.sum()) - len(rows.designs[-1].coefficients) - 2
    return replace(USUAL_ERRORS, ar=int(np.clip(spare, 0, USUAL_ERRORS.ar)))


def _as_plain_times(times: pd.Index) -> list[Any]:
    """Give times as numbers or as text, which a file can hold."""
    if pd.api.types.is_numeric_dtype(times):
        return times.tolist()
    return [str(time) for time in times]


def _checked_errors(errors: Any) -> Errors:
    if not isinstance(errors, Errors):
        raise TypeError(f"errors takes a tvpbayes.Errors(...), not {errors!r}")
    if errors.heteroskedastic:
        raise ValueError(
            "A VAR's errors cannot be heteroskedastic, since a shock would then change the size of "
            "later ones. Use volatility=True."
        )
    if errors.outliers:
        raise ValueError(
            "A VAR's errors are its shocks, which all last, so they have no outliers. "
            "Use student=True."
        )
    if errors.skewed:
        raise ValueError("A VAR's shocks are symmetric, so they cannot be skewed.")
    return errors


def _check_steady_drift(equation: Sarris) -> None:
    likelihood: Any = equation.definition.posterior.likelihood
    if likelihood.volatilities:
        raise ValueError("A VAR's drift cannot have volatility. Its errors can.")


def _checked_priors(priors: Any) -> dict[str, Prior]:
    if not isinstance(priors, Mapping | None):
        raise TypeError("priors must be a dict from parameter names to tvpbayes.Prior")
    priors = dict(priors or {})
    if "start" in priors:
        raise ValueError("A VAR's start has the Minnesota prior. Set its width with tightness.")
    return priors


def _own_drift(drift: Any, design: Design) -> Any:
    """Keep the terms of a `drift` dict that this equation has."""
    if not isinstance(drift, Mapping):
        return drift
    own: dict[str, Any] = {}
    for name, structure in drift.items():
        with contextlib.suppress(ValueError):
            own |= dict.fromkeys(design.recipe.expand([name], "drift").values(), structure)
    return own
