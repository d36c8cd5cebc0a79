"""The Gibbs sampler: it runs a model's chains, each on a thread, for as long as they need."""

import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from rich.console import Console
from rich.progress import Progress

from tvpbayes.core.posterior import Posterior
from tvpbayes.inference.chains import Chains, Record, WarmStart
from tvpbayes.inference.runs import LEAST_DRAWS_TO_LENGTHEN, Run, Settings
from tvpbayes.inference.skew import with_skew
from tvpbayes.inference.ties import check_draws
from tvpbayes.parallel.batches import generator, settle_seed
from tvpbayes.parallel.cores import cores
from tvpbayes.parallel.executors import finished
from tvpbayes.parameters.space import Draws

# Sweeps of tuning: from a random start, and from an earlier fit for each period that it lacked.
_TUNE = 400
_RETUNE = 30
# Chains that have not converged go on to twice their length, until a draw takes this many sweeps.
_MOST_SWEEPS = 8
# Without a stated `tune` they may then have started badly: their draws are dropped, and they go on
# to this many times as many.
_LONGER = 4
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
    progressbar: bool,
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
    return _run_chains(posterior, _chains(posterior), settings, rng, progressbar, lengths)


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
    draws, statistics = _run_chains(posterior, model, settings, rng, False, lengths, visited)
    run = Run.of(posterior.space, draws, settings.chains, statistics)
    if statistics.attrs["thinning"] < lengths.most or is_settled(run):
        return with_skew(posterior, run, rng)
    return None


def _observed_periods(posterior: Posterior) -> int:
    return int(np.atleast_2d(posterior.likelihood.observed).any(axis=0).sum())


def _run_chains(
    posterior: Posterior,
    model: Chains,
    settings: Settings,
    rng: np.random.Generator,
    progressbar: bool,
    lengths: _Lengths,
    visited: Record | None = None,
) -> tuple[Draws, xr.Dataset]:
    """Tune the chains, and then double their length until they settle.

    They start at random, or at the ends of the chains in `visited`.
    """
    count = settings.draws
    thin = lengths.thin
    record = model.new_record(settings.total)
    seed = settle_seed(rng)
    stop = threading.Event()
    bar = Progress(console=Console(stderr=True), transient=True, disable=not progressbar)
    task = bar.add_task("Sampling", total=settings.chains * (lengths.tune + count * thin))

    def report(done: int) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        bar.advance(task, done)

    chains = [model.new_chain(i, generator(seed, i), report) for i in range(settings.chains)]
    if visited is not None:
        for index, chain in enumerate(chains, 1):
            chain.start_from(visited, index * len(visited.point) // len(chains) - 1)

    def run_on(kept: int, index: int) -> None:
        """Keep so many of a chain's draws, taking every second one, and fill in the rest."""
        arrays = [array[index * count : (index + 1) * count] for array in record]
        if not kept:
            chains[index].forget()
        for array in arrays:
            array[:kept] = array[1::2][:kept]
        chains[index].fill(record._make(array[kept:] for array in arrays), thin)

    def share(drawn: Record) -> None:
        """Let each chain propose what any of them has found."""
        if len(drawn.point):
            for chain in chains:
                chain.fit_proposals(drawn)

    def for_each_chain(job: Callable[[int], Any]) -> list[Any]:
        futures = [pool.submit(job, index) for index in range(len(chains))]
        return [finished([future]).pop().result() for future in futures]

    chains[0].compile()  # here, where Ctrl-C can reach
    threads = min(settings.options.get("cores", cores()), len(chains))
    with bar, ThreadPoolExecutor(threads) as pool:
        try:
            by_chain = for_each_chain(lambda index: chains[index].tune(lengths.tune))
            tuned = [window for windows in by_chain for window in windows]
            if tuned:
                share(record._make(map(np.concatenate, zip(*tuned, strict=True))))
            while True:
                starts_afresh = thin in (lengths.thin, 2 * _MOST_SWEEPS)
                for_each_chain(partial(run_on, 0 if starts_afresh else count // 2))
                with np.errstate(all="ignore"):
                    draws = model.to_draws(record, rng)
                alive = all(np.isfinite(chain.state.log_likelihood[0]) for chain in chains)
                check_draws(posterior, draws, alive)
                statistics = model.statistics(record, chains)
                if thin >= lengths.most:
                    break
                if lengths.is_settled(Run.of(posterior.space, draws, len(chains), statistics)):
                    break
                share(record)
                bar.reset(task, total=settings.total * thin, description="Sampling more")
                thin *= 2
        finally:
            stop.set()
            pool.shutdown(wait=False, cancel_futures=True)
    return draws, statistics.assign_attrs(thinning=thin)
