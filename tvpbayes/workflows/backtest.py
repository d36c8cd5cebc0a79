"""`backtest`: the forecasts that each model would have made, from the rows it had at the time."""

import contextlib
import operator
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from rich.console import Console
from rich.progress import Progress

from tvpbayes.data.design import Design, Future
from tvpbayes.data.design.known import leaks, taken_as_known
from tvpbayes.data.design.origins import Ahead, Origin
from tvpbayes.data.limits import MAX_FED_BACK_STEPS
from tvpbayes.data.names import listing
from tvpbayes.data.timeline.spans import within
from tvpbayes.inference import sampling
from tvpbayes.inference.onward import fit_onward
from tvpbayes.inference.runs import Settings
from tvpbayes.likelihoods.panel import PanelLikelihood
from tvpbayes.likelihoods.posterior import Posterior
from tvpbayes.models.base import Model, Seed, named_models
from tvpbayes.models.var import VAR
from tvpbayes.notices import recorded, warn
from tvpbayes.parallel.batches import generator, settle_seed, stable_hash
from tvpbayes.parallel.executors import run_all
from tvpbayes.parameters.space import Draws
from tvpbayes.results import mixtures, scores, tables
from tvpbayes.results.backtest import Backtest, Contest
from tvpbayes.results.var.backtest import VARBacktest
from tvpbayes.workflows import backtest_var

# The origins in one job, of which all but the first start from the one before. The split ignores
# the workers and the end of the data, so that the results do too.
_BLOCK = 25


def backtest(
    models: Mapping[Any, Any] | Model | VAR,
    start: Any,
    *,
    horizons: int | Iterable[int] = 1,
    window: int | Mapping[Any, int | None] | None = None,
    executor: Executor | None = None,
    random_seed: Seed = None,
    prob: float = 0.9,
    warm_start: bool = True,
    progressbar: bool = True,
    **fit_kwargs: Any,
) -> Backtest:
    """Score the forecasts that each model would have made, from the time `start` on.

    At each *origin*, from the period before `start`, each model is built anew on the rows up to
    there, fitted, and made to forecast. Regressors are taken as known, and lags of the response are
    fed back. A column that was computed from the response, such as `y.shift()`, gets a warning if
    it gives outcomes away. An origin that fails is reported, and loses no other.

    Args:
        models: By name, each built on all the rows. The others are tested against the first.
            VARs of the same variables are also scored jointly.
        start: The first time to forecast.
        horizons: Forecast from 1 to this many periods ahead. A list gives just those horizons.
        window: Fit only the last so many periods. A dict gives it for the models that it names.
            With `Constant()` drift, this is a rolling regression.
        executor: A `concurrent.futures` executor or a Dask client. None uses local processes.
        random_seed: Makes the result repeatable, on any executor.
        prob: The probability of the central intervals.
        warm_start: Whether a fit may start from that of the origin before. False is slower, and
            leaves less Monte Carlo error.
        fit_kwargs: For `Model.fit`, such as `draws`.
    """
    models = {"model": models} if isinstance(models, Model | VAR) else models
    joint = isinstance(models, Mapping) and any(isinstance(x, VAR) for x in models.values())
    models = models if joint else named_models(models)
    horizons = _horizons(horizons)
    mixtures.tails(prob)
    for designs in backtest_var.designs_by_variable(models) if joint else [_designs(models)]:
        _check_same_outcomes(designs)
    windows, seed = _windows(window, list(models)), settle_seed(random_seed)
    jobs = []
    for name, model in models.items():
        kind = _VARPlan if joint else _Plan
        plan = kind(name, model, windows.get(name), horizons, prob, seed, fit_kwargs)
        blocks = _blocks(plan.whole, start, _BLOCK if warm_start else 1)
        plan.check([period for block in blocks for period in block])
        jobs += [(plan, block) for block in blocks]
    contest = (backtest_var.contest if joint else _contest)(models, max(horizons), prob)
    for line in contest.leaks:  # before the wait, since the user may want to start again
        warn(line)

    done = _run(jobs, executor, progressbar)
    steps = {
        (plan.name, plan.whole.time[period]): done[plan.name, period]
        for plan, block in jobs
        for period in block
    }
    failures = {key: step.error for key, step in steps.items() if step.error is not None}
    if not any(step.forecasts for step in steps.values()):
        empty = ValueError("no row from the start on has an outcome at these horizons")
        raise next(iter(failures.values()), empty)
    result = (VARBacktest if joint else Backtest)(
        contest,
        pd.concat([x for step in steps.values() for x in step.forecasts], ignore_index=True),
        pd.concat([step.coefficients for step in steps.values()], ignore_index=True),
        failures,
        {key: step.warnings for key, step in steps.items() if step.warnings},
    )
    if troubles := result.troubles():
        warn("\n".join([*troubles, "The backtest's .failures and .warnings list them all."]))
    return result


@dataclass
class _Step:
    """What one origin gave. With an `error` it may still have its nearer forecasts."""

    forecasts: list[pd.DataFrame] = field(default_factory=list)
    coefficients: pd.DataFrame | None = None
    warnings: list[str] = field(default_factory=list)
    error: BaseException | None = None


@dataclass(frozen=True)
class _Plan:
    """What is done with one model at each origin."""

    name: Any
    model: Model
    window: int | None
    horizons: frozenset[int]
    prob: float
    seed: int
    fit_kwargs: dict[str, Any]

    @property
    def whole(self) -> Design:
        return self.model.definition.design

    def check(self, periods: list[int]) -> None:
        """Raise, before anything is fitted, unless some origin can give a forecast."""
        errors = []
        for period in reversed(periods):
            step = _Step()
            try:
                if (prepared := self._prepare(period, step)) and prepared[-1]:
                    return
            except ValueError as error:
                step.error = error
            errors += [step.error] * (step.error is not None)
        if errors:
            raise ValueError(f"{self.name!r} cannot be backtested: {errors[0]}") from errors[0]

    def run(self, periods: list[int]) -> list[_Step]:
        steps, anchor = [_Step() for _ in periods], None
        for period, step in zip(periods, steps, strict=True):
            # By its label, so that a model's draws depend on neither `start` nor the other models.
            time = self.whole.time[period]
            rng = generator(self.seed, stable_hash([str(self.name), tables.label(time)]))
            with recorded() as step.warnings:
                try:
                    if (prepared := self._prepare(period, step)) is None:
                        continue
                    origin, posterior, settings, futures = prepared
                    draws, anchor, faults = fit_onward(posterior, settings, rng, anchor)
                    if faults:
                        warn(f"The fit may not have converged: {'; '.join(faults)}.")
                    step.coefficients = self._coefficients(time, origin, posterior, draws)
                    step.forecasts += self._forecasts(time, origin, posterior, draws, futures, rng)
                except Exception as error:
                    step.error, anchor = error, None
        return steps

    def _prepare(
        self, period: int, step: _Step
    ) -> tuple[Origin, Posterior, Settings, list[Ahead]] | None:
        with recorded():  # the model on all the rows has given these warnings
            if (origin := Origin.at(self.whole, period)) is None:
                return None
            definition = self.model.on(origin.sample(self.window)).definition
            origin.check_response(definition.design)
            futures, step.error = origin.ahead(definition.design, max(self.horizons))
        options = dict(self.fit_kwargs)
        posterior = definition.posterior.using(options.pop("engine", "auto"))
        how = options.pop("draws", 1000), options.pop("chains", 4), options.pop("method", "auto")
        settings = sampling.choose(posterior, *how, options, definition.sampler_options)
        return origin, posterior, settings, futures

    def _forecasts(
        self,
        time: Any,
        origin: Origin,
        posterior: Posterior,
        draws: Draws,
        futures: list[Ahead],
        rng: np.random.Generator,
    ) -> Iterator[pd.DataFrame]:
        covered, lost = origin.gap, []
        for future, outcomes in futures:
            steps = np.arange(len(future.time))
            if isinstance(panel := posterior.likelihood, PanelLikelihood):
                future, outcomes = _with_effects(panel, future, outcomes)
            found = scores.of_response(posterior, draws, future, settle_seed(rng))
            # One step at a time, so that not even rounding depends on the later ones.
            for step in steps[covered:]:
                if (horizon := step + 1 - origin.gap) not in self.horizons:
                    continue
                wanted, y = future.wanted[..., step], outcomes[..., step]
                lost += [future.time[step]] * bool(np.any(~wanted & ~np.isnan(y)))
                if np.isnan(y := y[wanted]).all():
                    continue
                own = found.take(future.wanted & (steps == step))
                columns = {"y": y, **own.summary(self.prob)._asdict()}
                columns |= {"log_score": own.log_score(y), "crps": own.crps(y)}
                units = None if future.units is None else future.units[wanted]
                rows = tables.long(columns, units, future.time[[step]])[~np.isnan(y)]
                rows.insert(0, "horizon", horizon)
                yield self._labelled(rows, time)
            covered = len(steps)
        if lost:
            raise ValueError(
                f"The forecast for {tables.label(lost[0])} is fed from a row that lacks a value."
            )

    def _coefficients(
        self, time: Any, origin: Origin, posterior: Posterior, draws: Draws
    ) -> pd.DataFrame:
        past = posterior.likelihood.design
        summary = scores.of_coefficients(posterior, draws, origin.gap).summary(self.prob)
        rows = tables.long(summary._asdict(), past.units, past.time[-1:], past.coefficients)
        return self._labelled(rows.drop(columns="time"), time)

    def _labelled(self, rows: pd.DataFrame, time: Any) -> pd.DataFrame:
        rows.insert(0, "origin", pd.Index([time], self.whole.time.dtype).repeat(len(rows)))
        rows.insert(0, "model", [self.name] * len(rows))
        return rows


def _with_effects(panel: PanelLikelihood, future: Future, outcomes: Any) -> tuple[Future, Any]:
    """Without the units that have no fixed effect yet."""
    assert future.units is not None
    if (new := panel.lacks_effect(future.units)[:, None] & ~np.isnan(outcomes)).any():
        names = listing(map(repr, future.units[new.any(axis=1)].tolist()))
        warn(f"{names} has no fixed effect yet, so its rows are not scored.")
    known = ~panel.lacks_effect(future.units)[:, None]
    return replace(future, wanted=future.wanted & known), np.where(known, outcomes, np.nan)


class _VARPlan(_Plan):
    model: Any

    @property
    def whole(self) -> Design:
        return self.model.definition.rows.design

    def run(self, periods: list[int]) -> list[_Step]:
        steps, anchors = [_Step() for _ in periods], None
        for period, step in zip(periods, steps, strict=True):
            time = self.whole.time[period]
            rng = generator(self.seed, stable_hash([str(self.name), tables.label(time)]))
            with recorded() as step.warnings:
                try:
                    past = self._prepare(period, step)[0]
                    forecasts, coefficients, anchors = past.run(self.prob, rng, anchors)
                    step.coefficients = self._labelled(coefficients, time)
                    step.forecasts += [self._labelled(rows, time) for rows in forecasts]
                except Exception as error:
                    step.error, anchors = error, None
        return steps

    def _prepare(self, period: int, step: _Step) -> Any:
        past = backtest_var.Past.at(self.model, period, self.window, self.horizons, self.fit_kwargs)
        return past, len(past.outcomes)


def _designs(models: Mapping[Any, Model]) -> dict[Any, Design]:
    return {name: model.definition.design for name, model in models.items()}


def _contest(models: Mapping[Any, Model], horizon: int, prob: float) -> Contest:
    designs = _designs(models)
    known = [x for design in designs.values() for x in taken_as_known(design, horizon)]
    users = defaultdict(list)
    for name, design in designs.items():
        for leak in leaks(design, horizon):
            users[leak].append(repr(name))
    first = next(iter(designs.values()))
    lines = [
        f"{leak.column!r} can be computed from the response, so it leaks outcomes into the "
        f"scores of {listing(names)} from horizon {leak.horizon} on. Write it in the formula with "
        f"lag, as in lag({first.recipe.response_column}), which is fed back."
        for leak, names in users.items()
    ]
    time = first.time.rename(first.time_column or first.time.name)
    return Contest(
        list(models), first.response, time, float(prob), list(dict.fromkeys(known)), lines
    )


def _run(
    jobs: list[tuple[_Plan, list[int]]], executor: Executor | None, progressbar: bool
) -> dict[tuple[Any, int], _Step]:
    """Each origin's step. Those of a job whose worker died are tried again, one at a time."""
    done: dict[tuple[Any, int], _Step] = {}
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not progressbar) as bar:
        task = bar.add_task("Backtesting", total=sum(len(block) for _, block in jobs))
        while jobs:
            again, calls = [], [(plan.run, block) for plan, block in jobs]
            for index, outcome in run_all(operator.call, calls, executor):
                plan, block = jobs[index]
                if isinstance(outcome, BaseException) and len(block) > 1:
                    again += [(plan, [period]) for period in block]
                    continue
                steps = [_Step(error=outcome)] if isinstance(outcome, BaseException) else outcome
                done |= {(plan.name, at): step for at, step in zip(block, steps, strict=True)}
                bar.advance(task, len(block))
            jobs = again
    return done


def _blocks(design: Design, start: Any, size: int) -> list[list[int]]:
    """The origins' periods, in runs that have `size` times with rows."""
    first = within(design.time, start, "start").start - 1
    if first < 0:
        raise ValueError("start is the first period, so no rows come before it; start later")
    with recorded(), contextlib.suppress(ValueError):  # which that origin will report
        while Origin.at(design, first) is None:
            first -= 1
    last = np.nonzero(design.observed)[-1].max()
    if first >= last:
        raise ValueError(f"the last outcome is at {tables.label(design.time[last])}; start earlier")
    periods, filled = np.arange(first, last), np.unique(design.placement.cells % len(design.time))
    rank = np.searchsorted(filled, periods, side="right")
    block = (rank - rank[0]) // size
    return [periods[block == index].tolist() for index in np.unique(block)]


def _check_count(name: str, count: Any, most: float = np.inf) -> None:
    if isinstance(count, bool) or not isinstance(count, int | np.integer):
        raise TypeError(f"{name} must be a whole number of periods, not {count!r}")
    if not 1 <= count <= most:
        limit = f"from 1 to {most:,}" if most < np.inf else "at least 1"
        raise ValueError(f"{name} must be {limit}, not {count}")


def _horizons(horizons: Any) -> frozenset[int]:
    listed = isinstance(horizons, Iterable) and not isinstance(horizons, str | bytes)
    counts = list(horizons) if listed else [horizons]
    if not counts:
        raise ValueError("horizons is empty")
    for count in counts:
        _check_count("horizons", count, MAX_FED_BACK_STEPS)
    return frozenset(map(int, counts) if listed else range(1, int(horizons) + 1))


def _windows(window: Any, names: list[Any]) -> dict[Any, int | None]:
    windows = dict(window) if isinstance(window, Mapping) else dict.fromkeys(names, window)
    for name, count in windows.items():
        if name not in names:
            raise ValueError(f"window names {name!r}; the models are {names}")
        if count is not None:
            _check_count("window", count)
    return windows


def _check_same_outcomes(designs: Mapping[Any, Design]) -> None:
    """Scores of different quantities cannot be compared."""
    (first, design), *others = designs.items()
    ours = tables.long({"y": design.y}, design.units, design.time).dropna()
    for name, other in others:
        theirs = tables.long({"y": other.y}, other.units, other.time).dropna()
        same = list(ours) == list(theirs) and design.time.dtype == other.time.dtype
        both = ours.merge(theirs, on=list(ours)[:-1]) if same else ours[:0]
        if both.empty or (both["y_x"] - both["y_y"]).abs().max() > 1e-6 * ours["y"].std():
            fault = "share no rows" if both.empty else "differ in their response"
            raise ValueError(
                f"{first!r} and {name!r} {fault}, so their scores cannot be compared; "
                "backtest them apart"
            )
        if (design.family == "gaussian") != (other.family == "gaussian"):
            warn(
                f"Of {first!r} and {name!r}, one scores a density and the other a probability. "
                "Compare their crps or rmse, and not their log_score."
            )
