"""`backtest`: the forecasts that each model would have made, from the rows it had at the time."""

import contextlib
from collections import defaultdict
from collections.abc import Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from tvpbayes.data.design import Design
from tvpbayes.data.design.origins import Origin
from tvpbayes.data.limits import MAX_FED_BACK_STEPS
from tvpbayes.data.names import listing
from tvpbayes.data.timeline.spans import within
from tvpbayes.model.backtester import Backtester
from tvpbayes.model.base import AnyModel, Seed, named_models
from tvpbayes.notices import recorded, warn
from tvpbayes.parallel.batches import generator, settle_seed, stable_hash
from tvpbayes.parallel.executors import run_all
from tvpbayes.progress import progress_bar
from tvpbayes.results import mixtures, tables
from tvpbayes.results.backtest import Backtest, BacktestSettings
from tvpbayes.results.refits import Step, refit

# The origins in one job, of which all but the first start from the one before. The split ignores
# the workers and the end of the data, so that the results do too.
_BLOCK = 25


def backtest(
    models: Mapping[Any, Any] | AnyModel,
    start: Any,
    *,
    horizons: int | Iterable[int] = 1,
    every: int = 1,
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
        every: The periods from one origin to the next.
        window: Fit only the last so many periods. A dict gives it for the models that it names.
            With `Constant()` drift, this is a rolling regression.
        executor: A `concurrent.futures` executor or a Dask client. None uses local processes.
        random_seed: Makes the result repeatable, on any executor.
        prob: The probability of the central intervals.
        warm_start: Whether a fit may start from that of the origin before. False is slower, and
            leaves less Monte Carlo error.
        fit_kwargs: For `Model.fit`, such as `draws`.
    """
    if isinstance(models, AnyModel):
        models = {"model": models}
    models = named_models(models, AnyModel)
    horizons = _horizons(horizons)
    _check_count("every", every)
    mixtures.tails(prob)
    windows = _windows(window, list(models))
    testers = {
        name: model.backtester(model, windows.get(name), horizons, prob, fit_kwargs)
        for name, model in models.items()
    }
    _check_rivals(testers)
    seed = settle_seed(random_seed)
    jobs = []
    for name, tester in testers.items():
        blocks = _blocks(tester.whole, start, int(every), _BLOCK if warm_start else 1)
        _check_some_origin(name, tester, [period for block in blocks for period in block])
        jobs += [_Job(name=name, tester=tester, periods=block, seed=seed) for block in blocks]
    settings = _settings(testers)
    for line in settings.leaks:  # before the wait, since the user may want to start again
        warn(line)

    done = _run(jobs, executor, progressbar)
    steps = {
        (job.name, job.tester.whole.time[period]): done[job.name, period]
        for job in jobs
        for period in job.periods
    }
    failures = {key: step.error for key, step in steps.items() if step.error is not None}
    if not any(step.forecasts for step in steps.values()):
        empty = ValueError("no row from the start on has an outcome at these horizons")
        raise next(iter(failures.values()), empty)
    result = jobs[0].tester.result(
        settings,
        pd.concat([x for step in steps.values() for x in step.forecasts], ignore_index=True),
        pd.concat([step.coefficients for step in steps.values()], ignore_index=True),
        failures,
        {key: step.warnings for key, step in steps.items() if step.warnings},
    )
    troubles = result.troubles()
    if troubles:
        warn("\n".join([*troubles, "The backtest's .failures and .warnings list them all."]))
    return result


@dataclass(frozen=True)
class _Job:
    """A run of one model's origins, for one worker."""

    name: Any
    tester: Backtester
    periods: list[int]
    seed: int

    def run(self) -> list[Step]:
        """Refit at each origin, and label the tables with the model and the origin."""
        steps = refit(self.tester.past_at, self._rng_at, self.periods)
        time = self.tester.whole.time
        for period, step in zip(self.periods, steps, strict=True):
            for table in (step.coefficients, *step.forecasts):
                if table is not None:
                    table.insert(0, "origin", time[[period]].repeat(len(table)))
                    table.insert(0, "model", [self.name] * len(table))
        return steps

    def _rng_at(self, period: int) -> np.random.Generator:
        # By its label, so that a model's draws depend on neither `start` nor the other models.
        label = tables.label(self.tester.whole.time[period])
        return generator(self.seed, stable_hash([str(self.name), label]))


def _check_some_origin(name: Any, tester: Backtester, periods: list[int]) -> None:
    """Raise, before anything is fitted, if errors leave no origin that can give a forecast."""
    errors = []
    for period in reversed(periods):
        try:
            past = tester.past_at(period)
        except ValueError as error:
            errors.append(error)
            continue
        if past is None:
            continue
        if past.can_forecast:
            return
        if past.error is not None:
            errors.append(past.error)
    if errors:
        raise ValueError(f"{name!r} cannot be backtested: {errors[0]}") from errors[0]


def _settings(testers: Mapping[Any, Backtester]) -> BacktestSettings:
    known = [column for tester in testers.values() for column in tester.taken_as_known()]
    users = defaultdict(list)
    for name, tester in testers.items():
        for leak in tester.leaks():
            users[leak].append(repr(name))
    first = next(iter(testers.values()))
    time = first.whole.time
    return BacktestSettings(
        names=list(testers),
        response=first.response,
        time=time.rename(first.whole.time_column or time.name),
        prob=float(first.prob),
        known=list(dict.fromkeys(known)),
        leaks=[leak.replace("{models}", listing(names)) for leak, names in users.items()],
    )


def _run(
    jobs: list[_Job], executor: Executor | None, progressbar: bool
) -> dict[tuple[Any, int], Step]:
    """Give each origin's step. Those of a job whose worker died are tried again, one at a time."""
    done: dict[tuple[Any, int], Step] = {}
    with progress_bar(progressbar) as bar:
        task = bar.add_task("Backtesting", total=sum(len(job.periods) for job in jobs))
        while jobs:
            again = []
            for index, outcome in run_all(_Job.run, [(job,) for job in jobs], executor):
                job = jobs[index]
                if isinstance(outcome, BaseException) and len(job.periods) > 1:
                    again += [replace(job, periods=[period]) for period in job.periods]
                    continue
                steps = [Step(error=outcome)] if isinstance(outcome, BaseException) else outcome
                for period, step in zip(job.periods, steps, strict=True):
                    done[job.name, period] = step
                bar.advance(task, len(job.periods))
            jobs = again
    return done


def _blocks(design: Design, start: Any, every: int, size: int) -> list[list[int]]:
    """The origins' periods, in runs that have `size` of them with rows."""
    first = within(design.time, start, "start").start - 1
    if first < 0:
        raise ValueError("start is the first period, so no rows come before it; start later")
    with recorded(), contextlib.suppress(ValueError):  # which that origin will report
        while Origin.at(design, first) is None:
            first -= 1
    last = np.nonzero(design.observed)[-1].max()
    if first >= last:
        raise ValueError(f"the last outcome is at {tables.label(design.time[last])}; start earlier")
    periods = np.arange(first, last, every)
    filled = np.unique(design.placement.cells % len(design.time))
    rank = np.searchsorted(filled, periods, side="right")
    block = (rank - rank[0]) // (size * every)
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


def _check_rivals(testers: Mapping[Any, Backtester]) -> None:
    """Refuse models that do not forecast the same things. A VAR's order may differ."""
    outcomes = {name: tester.outcomes() for name, tester in testers.items()}
    first = next(iter(outcomes))
    for name, variables in outcomes.items():
        if variables.keys() != outcomes[first].keys():
            raise ValueError(
                f"{first!r} and {name!r} are not VARs of the same variables, so their joint scores "
                "cannot be compared; backtest them apart"
            )
    for variable in outcomes[first]:
        _check_same_outcomes({name: designs[variable] for name, designs in outcomes.items()})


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
