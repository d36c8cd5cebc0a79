"""Runs the chains, each on a thread, for as long as they need."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from rich.console import Console
from rich.progress import Progress

from tvpbayes.data.timeline.calendar import coordinate
from tvpbayes.inference.gibbs.problem import build_problem, prior_quantiles
from tvpbayes.inference.gibbs.walker import Walker, new_record
from tvpbayes.inference.runs import LEAST_DRAWS_TO_LENGTHEN, Run, Settings, by_chain
from tvpbayes.inference.ties import check_draws
from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.gibbs.problem import STILL, UNDATED, Problem
from tvpbayes.kernels.gibbs.sweeps import Record
from tvpbayes.likelihoods.flexible import FlexibleLikelihood
from tvpbayes.likelihoods.posterior import Posterior
from tvpbayes.likelihoods.sarris import SarrisLikelihood
from tvpbayes.parallel.batches import generator, settle_seed
from tvpbayes.parallel.cores import cores
from tvpbayes.parallel.executors import finished
from tvpbayes.parameters.space import Draws

# Sweeps of tuning: from a random start, and from an earlier fit for each row that it lacked.
_TUNE, _RETUNE = 400, 30
# Chains that have not converged go on to twice their length, until a draw takes this many sweeps.
_MOST_SWEEPS = 8
_LIMITS = {"tune": 1_000_000, "thin": 10_000}


class _Plan(NamedTuple):
    """The sweeps of tuning; those for each draw, at first and at most; and when to stop short."""

    tune: int
    sweeps: int
    most: int
    settled: Callable[[Run], bool]
    earlier: tuple[Posterior, Draws] | None = None


def check(posterior: Posterior, options: dict[str, Any]) -> None:
    if not isinstance(posterior.likelihood, SarrisLikelihood):
        raise ValueError("method='gibbs' is for Sarris; use method='auto'")
    for name, count in options.items():
        if name not in ("tune", "thin", "cores"):
            raise TypeError(f"fit() by Gibbs sampling takes tune, thin and cores, and no {name!r}")
        if isinstance(count, bool) or not isinstance(count, int | np.integer):
            raise TypeError(f"{name} must be a whole number, not {count!r}")
        if count < 1:
            raise ValueError(f"{name} must be at least 1, not {count}")
        if count > (most := _LIMITS.get(name, count)):
            raise ValueError(f"{name} must be at most {most:,}, not {count:,}")


def sample(
    posterior: Posterior,
    settings: Settings,
    rng: np.random.Generator,
    progressbar: bool,
    thinning: int,
) -> tuple[Draws, xr.Dataset]:
    options, count = settings.options, settings.draws
    tune = int(options.get("tune", _TUNE)) * thinning
    sweeps = most = int(options.get("thin", 1)) * thinning
    if "thin" not in options and count >= LEAST_DRAWS_TO_LENGTHEN:
        most = _MOST_SWEEPS * thinning
        sweeps = 1 if thinning == 1 else most // 2
    plan = _Plan(tune, sweeps, most, lambda run: not run.faults())
    return _run_chains(posterior, settings, rng, progressbar, plan)


def resume(
    posterior: Posterior,
    settings: Settings,
    rng: np.random.Generator,
    earlier: tuple[Posterior, Draws],
    settled: Callable[[Run], bool],
) -> Run | None:
    """Carry on the chains of an `earlier` fit to nearly the same rows, until they are `settled`.

    None if they never are, or if a new level of a dummy has brought other parameters.
    """
    old, new = earlier[0].likelihood, posterior.likelihood
    if old.design.coefficients != new.design.coefficients:
        return None
    if earlier[0].space.element_names != posterior.space.element_names:
        return None
    tune = min(_RETUNE * max(new.count - old.count, 1), _TUNE)
    thin = settings.options.get("thin")
    plan = _Plan(tune, thin or 1, thin or _MOST_SWEEPS, settled, earlier)
    draws, statistics = _run_chains(posterior, settings, rng, False, plan)
    run = Run.of(posterior.space, draws, settings.chains, statistics)
    return run if statistics.attrs["thinning"] < plan.most or settled(run) else None


def _run_chains(
    posterior: Posterior,
    settings: Settings,
    rng: np.random.Generator,
    progressbar: bool,
    plan: _Plan,
) -> tuple[Draws, xr.Dataset]:
    likelihood, options, count = posterior.likelihood, settings.options, settings.draws
    assert isinstance(likelihood, SarrisLikelihood)
    problem = build_problem(likelihood, posterior.space)
    tune, sweeps, most, settled, earlier = plan
    record, seed, stop = new_record(problem, settings.total), settle_seed(rng), threading.Event()
    bar = Progress(console=Console(stderr=True), transient=True, disable=not progressbar)
    task = bar.add_task("Sampling", total=settings.chains * (tune + count * sweeps))

    def report(done: int) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        bar.advance(task, done)

    walkers = [Walker(problem, generator(seed, index), report) for index in range(settings.chains)]
    if earlier is not None:
        visited = _record(*earlier, problem, likelihood.design.time)
        for index, walker in enumerate(walkers, 1):
            walker.take_up(visited, index * len(visited.sigma) // settings.chains - 1)

    def run(index: int) -> None:
        """The first time, tune. After that keep every second draw, and go on for as long again."""
        walker, own = walkers[index], [x[index * count : (index + 1) * count] for x in record]
        kept = count // 2 if walker.sweeps else 0
        if not walker.sweeps:
            walker.tune(tune)
        for array in own:
            array[:kept] = array[1::2][:kept]
        walker.fill(Record(*(x[kept:] for x in own)), sweeps)

    walkers[0].fill(new_record(problem, 1), 0)  # compile here, where Ctrl-C can reach
    with bar, ThreadPoolExecutor(min(options.get("cores", cores()), settings.chains)) as pool:
        try:
            while True:
                for chain in [pool.submit(run, index) for index in range(settings.chains)]:
                    finished([chain]).pop().result()
                alive = all(np.isfinite(walker.chain.fit[0]) for walker in walkers)
                with np.errstate(all="ignore"):
                    draws = _draws(posterior, problem, record, rng)
                check_draws(posterior, draws if alive else None)
                dates = np.array([walker.dates / walker.sweeps for walker in walkers])
                statistics = _statistics(likelihood, record.chances, dates, settings)
                if sweeps >= most or settled(
                    Run.of(posterior.space, draws, settings.chains, statistics)
                ):
                    break
                bar.reset(task, total=settings.total * sweeps, description="Sampling more")
                sweeps *= 2
        finally:
            stop.set()
    return draws, statistics.assign_attrs(thinning=sweeps)


def _draws(
    posterior: Posterior, problem: Problem, record: Record, rng: np.random.Generator
) -> Draws:
    """What an option that is not chosen would need has no say in the fit, and follows its prior."""
    at, kinds, likelihood = problem.coordinates, problem.options.kind, posterior.likelihood
    for i in np.flatnonzero(at.holder >= 0).tolist():
        idle = ~at.used[record.choice[:, at.holder[i]], i]
        record.point[idle, i] = prior_quantiles(at, i, rng.random(idle.sum()))
    kind = kinds[np.arange(len(kinds)), record.choice]
    found = posterior.space.decode(record.point)[0] | {"sigma": record.sigma}
    if isinstance(likelihood, FlexibleLikelihood):
        layout = likelihood.layout
        anywhere = rng.integers(*problem.options.dates.T, kind.shape)
        date, found["correlated"] = (
            np.where(kind == UNDATED, record.date, anywhere),
            record.choice[:, -1],
        )
        found |= {"log_variance": record.log_variance, "tail_scale": record.tail_scale}
        found["structure"] = record.choice[:, [layout.drifting.index(x) for x in layout.choices]]
        found["break_at"] = date[:, [layout.drifting.index(x) for x in layout.undated]]
        for name, members in likelihood.pools.items():
            taken = record.choice[:, problem.options.pool == members[0].pool, None]
            shares = rng.gamma(
                members[0].weights + (taken == np.arange(len(members[0].weights))).sum(axis=1)
            )
            shares = np.maximum(shares, 1e-300)
            found[name] = shares / shares.sum(axis=1, keepdims=True)
    values = posterior.space.relative(found)
    if "drift_sd" in values:
        values["drift_sd"] = values["drift_sd"] * (kind[:, :-1] != STILL)
    return Draws(values, record.sigma)


def _record(posterior: Posterior, draws: Draws, problem: Problem, time: pd.Index) -> Record:
    """The inverse of `_draws`, moved to the periods `time`. New ones repeat the nearest's scale."""
    likelihood, values = posterior.likelihood, draws.values
    assert isinstance(likelihood, SarrisLikelihood)
    layout, old = likelihood.layout, likelihood.design.time
    record = new_record(problem, len(draws.sigma))
    with np.errstate(divide="ignore"):  # the size of a coefficient that is constant
        record.point[:] = posterior.space.encode(draws)
    record.sigma[:], record.date[:] = draws.sigma, 1
    if layout.choices:
        record.choice[:, [layout.drifting.index(x) for x in layout.choices]] = values["structure"]
    if layout.undated:
        dates = time.searchsorted(old)[values["break_at"]]
        record.date[:, [layout.drifting.index(x) for x in layout.undated]] = dates
        record.date[:] = record.date.clip(*(problem.options.dates - [0, 1]).T)
    record.choice[:, -1] = values.get("correlated", 0)
    rows = np.minimum(old.searchsorted(time), len(old) - 1)
    for name in {"log_variance", "tail_scale"} & set(values):
        getattr(record, name)[:] = values[name][:, rows]
    return record


def _statistics(
    likelihood: SarrisLikelihood, chances: Array, dates: Array, settings: Settings
) -> xr.Dataset:
    """Conditional probabilities, whose means are more accurate than counts of the draws."""
    layout = likelihood.layout
    found = xr.Dataset(
        coords={"chain": np.arange(settings.chains), "draw": np.arange(settings.draws)}
    )
    if layout.choices:
        own = chances[:, [layout.drifting.index(name) for name in layout.choices]]
        found["structure_probability"] = by_chain(own, settings.chains, "choice", "option")
        found.coords["choice"] = list(layout.choices)
    if layout.undated:
        own = dates[:, [layout.drifting.index(name) for name in layout.undated]]
        found["break_probability"] = ("chain", "breaking", "time"), own
        found.coords.update(
            {"breaking": list(layout.undated), "time": coordinate(likelihood.design.time)}
        )
    return found
