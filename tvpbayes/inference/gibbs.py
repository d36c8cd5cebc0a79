"""The Gibbs sampler: it runs a model's chains, each on a thread, for as long as they need."""

import math
import threading
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from rich.markup import escape

from tvpbayes.core.posterior import Posterior
from tvpbayes.inference.chains import Chains, Record, WarmStart, first_draws
from tvpbayes.inference.runs import LEAST_DRAWS_TO_LENGTHEN, Run, Settings
from tvpbayes.inference.skew import with_skew
from tvpbayes.inference.ties import check_draws
from tvpbayes.inference.watch import Watch, longer_run
from tvpbayes.parallel.batches import generator, settle_seed
from tvpbayes.parallel.cores import cores
from tvpbayes.parallel.executors import finished
from tvpbayes.parameters.space import Draws
from tvpbayes.progress import progress_bar

# Sweeps of tuning: from a random start, and from an earlier fit for each period that it lacked.
_TUNE = 400
_RETUNE = 30
# Chains that have not converged go on, until a draw takes this many sweeps.
_MOST_SWEEPS = 8
# Without a stated `tune`, they go on to this many times as many.
_LONGER = 4
# Above this R-hat some chain has started badly. More draws would only dilute its own, so all that
# there are so far are dropped.
_BAD_START = 1.1
# Of a bounded time.
_TUNING_SHARE = 0.4
_LIMITS = {"tune": 1_000_000, "thin": 10_000}


class _Lengths(NamedTuple):
    """How long the chains run, in sweeps."""

    tune: int
    thin: int  # for each draw, at first
    most: int  # for each draw, when the chains give up
    is_settled: Callable[[Run], bool]  # whether they may stop before that


def _chains(posterior: Posterior) -> Chains:
    if posterior.kind.chains is None:
        raise ValueError("method='gibbs' is for Sarris and Rosenberg; use method='auto'")
    return posterior.kind.chains(posterior.likelihood, posterior.space)


def check(posterior: Posterior, options: dict[str, Any]) -> None:
    _chains(posterior)
    for name, count in options.items():
        if name not in ("tune", "thin", "cores"):
            raise TypeError(f"fit() by Gibbs sampling takes tune, thin and cores, and no {name!r}")
        if isinstance(count, bool) or not isinstance(count, int | np.integer):
            raise TypeError(f"{name} must be a whole number, not {count!r}")
        if count < 1:
            raise ValueError(f"{name} must be at least 1, not {count}")
        most = _LIMITS.get(name, count)
        if count > most:
            raise ValueError(f"{name} must be at most {most:,}, not {count:,}")


def sample(
    posterior: Posterior,
    settings: Settings,
    rng: np.random.Generator,
    watch: Watch,
    thinning: int,
) -> tuple[Draws, xr.Dataset]:
    options = settings.options
    thin = int(options.get("thin", 1)) * thinning
    most = thin
    if settings.draws >= LEAST_DRAWS_TO_LENGTHEN:
        if "thin" not in options:
            most *= _MOST_SWEEPS
        if "tune" not in options:
            most *= _LONGER
    lengths = _Lengths(
        tune=int(options.get("tune", _TUNE)),
        thin=thin,
        most=most,
        is_settled=lambda run: not run.faults(),
    )
    return _run_chains(posterior, _chains(posterior), settings, rng, watch, lengths)


def resume(
    posterior: Posterior,
    settings: Settings,
    rng: np.random.Generator,
    earlier: WarmStart,
    is_settled: Callable[[Run], bool],
) -> Run | None:
    """Carry on the chains of an `earlier` fit to nearly the same rows, until they are settled.

    Give None if they never are, or if a new unit or level of a dummy has brought other parameters.
    """
    old = earlier.posterior
    if old.likelihood.design.coefficients != posterior.likelihood.design.coefficients:
        return None
    if old.space.element_names != posterior.space.element_names:
        return None
    model = _chains(posterior)
    visited = model.to_record(earlier)
    if visited is None:
        return None
    new_periods = max(_observed_periods(posterior) - _observed_periods(old), 1)
    thin = settings.options.get("thin")
    lengths = _Lengths(
        tune=min(_RETUNE * new_periods, _TUNE),
        thin=thin or 1,
        most=thin or _MOST_SWEEPS,
        is_settled=is_settled,
    )
    watch = Watch(settings.seconds)
    draws, statistics = _run_chains(posterior, model, settings, rng, watch, lengths, visited)
    run = Run.of(posterior.space, draws, settings.chains, statistics)
    is_late = statistics.attrs.get("stopped") == "time"  # and so there is none to start afresh
    if is_late or statistics.attrs["thinning"] < lengths.most or is_settled(run):
        return with_skew(posterior, run, rng)
    return None


def _observed_periods(posterior: Posterior) -> int:
    return int(np.atleast_2d(posterior.likelihood.observed).any(axis=0).sum())


def _run_chains(
    posterior: Posterior,
    model: Chains,
    settings: Settings,
    rng: np.random.Generator,
    watch: Watch,
    lengths: _Lengths,
    visited: Record | None = None,
) -> tuple[Draws, xr.Dataset]:
    """Tune the chains, and then lengthen them until they settle, or will not in time.

    They start at random, or at the ends of the chains in `visited`.
    """
    count = settings.draws
    thin = lengths.thin
    record = model.new_record(settings.total)
    seed = settle_seed(rng)
    stop = threading.Event()
    bar = progress_bar(watch.is_shown)
    task = bar.add_task("Sampling", total=settings.chains * (lengths.tune + count * thin))

    def report(done: int) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        bar.advance(task, done)

    chains = [model.new_chain(i, generator(seed, i), report) for i in range(settings.chains)]
    if visited is not None:
        for index, chain in enumerate(chains, 1):
            chain.start_from(visited, index * len(visited.point) // len(chains) - 1)

    threads = min(settings.options.get("cores", cores()), len(chains))
    # With more chains than threads, they take turns, and each has a share of the time.
    turns = math.ceil(len(chains) / threads)

    def tune(seconds: float, index: int) -> list[Record]:
        return chains[index].tune(lengths.tune, seconds / turns)

    def run_on(kept: int, seconds: float, index: int) -> int:
        """Keep so many of a chain's draws, evenly spaced, and fill in the rest."""
        chain = chains[index]
        arrays = [array[index * count : (index + 1) * count] for array in record]
        if not kept:
            chain.forget()
        spaced = np.arange(1, kept + 1) * count // max(kept, 1) - 1
        for array in arrays:
            array[:kept] = array[spaced]
        chain.deadline = time.monotonic() + seconds / turns
        return kept + chain.fill(record._make(array[kept:] for array in arrays), thin)

    def share(drawn: Record) -> None:
        """Let each chain propose what any of them has found."""
        if len(drawn.point):
            for chain in chains:
                chain.fit_proposals(drawn)

    def for_each_chain(job: Callable[[int], Any]) -> list[Any]:
        futures = [pool.submit(job, index) for index in range(len(chains))]
        return [finished([future]).pop().result() for future in futures]

    def read(filled: Record) -> tuple[Draws, xr.Dataset]:
        with np.errstate(all="ignore"):
            draws = model.to_draws(filled, rng)
        alive = all(np.isfinite(chain.state.log_likelihood[0]) for chain in chains)
        check_draws(posterior, draws, alive)
        return draws, model.statistics(filled, chains).assign_attrs(thinning=thin)

    chains[0].compile()  # here, where Ctrl-C can reach
    watch.start()
    with bar, ThreadPoolExecutor(threads) as pool:
        try:
            by_chain = for_each_chain(partial(tune, _TUNING_SHARE * watch.left))
            tuned = [window for windows in by_chain for window in windows]
            if tuned:
                share(record._make(map(np.concatenate, zip(*tuned, strict=True))))
            kept = 0
            while True:
                started = watch.elapsed
                filled = min(for_each_chain(partial(run_on, kept, watch.left)))
                pace = (watch.elapsed - started) / ((count - kept) * thin)  # for a sweep of each
                draws, statistics = read(first_draws(record, filled, len(chains)))
                if filled < count:
                    return draws, statistics.assign_attrs(stopped="time")
                if lengths.most == lengths.thin:
                    return draws, statistics
                run = Run.of(posterior.space, draws, len(chains), statistics)
                if lengths.is_settled(run):
                    return draws, statistics
                if thin >= _MOST_SWEEPS and run.rivalry:
                    return draws, statistics.assign_attrs(stopped="apart")
                if thin >= lengths.most:
                    return draws, statistics

                longer = min(_longer(thin), lengths.most)
                kept = count * thin // longer
                if run.checks["r_hat"].max() > _BAD_START:
                    kept = 0
                thin = longer
                sweeps = (count - kept) * thin
                if pace * sweeps > watch.left:
                    return draws, statistics.assign_attrs(stopped="time")
                for chain in chains:
                    chain.prepare_to_lengthen(record)
                if watch.is_shown:
                    bar.reset(task, total=len(chains) * sweeps, description=_label(run))
                    if bar.disable:
                        watch.log_longer_run(run.faults())
        finally:
            stop.set()
            pool.shutdown(wait=False, cancel_futures=True)


def _longer(thin: int) -> int:
    """Go through 1, 2, 3, 4, 6, 8, 12 and so on. Doubling would run far past what is needed."""
    return thin + (1 << max(thin.bit_length() - 2, 0))


def _label(run: Run) -> str:
    return escape(longer_run(run.faults()))
