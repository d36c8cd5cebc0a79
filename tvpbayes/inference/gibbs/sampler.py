"""Runs the chains, each on a thread, for as long as they need."""

import threading
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from rich.console import Console
from rich.progress import Progress

from tvpbayes.inference.gibbs import records
from tvpbayes.inference.gibbs.problem import build_outcomes, build_problem
from tvpbayes.inference.gibbs.proposals import scan_dates
from tvpbayes.inference.gibbs.walker import Walker, new_record
from tvpbayes.inference.runs import LEAST_DRAWS_TO_LENGTHEN, Run, Settings
from tvpbayes.inference.skew import with_skew
from tvpbayes.inference.ties import check_draws
from tvpbayes.kernels.gibbs.sweeps import Record
from tvpbayes.likelihoods.families import Binomial, NegativeBinomial, Poisson
from tvpbayes.likelihoods.linked import LinkedLikelihood
from tvpbayes.likelihoods.panel import PanelLikelihood
from tvpbayes.likelihoods.parts import Observation
from tvpbayes.likelihoods.posterior import Posterior
from tvpbayes.likelihoods.sarris import SarrisLikelihood
from tvpbayes.parallel.batches import generator, settle_seed
from tvpbayes.parallel.cores import cores
from tvpbayes.parallel.executors import finished
from tvpbayes.parameters.parameter import Parameter
from tvpbayes.parameters.space import Draws, ParameterSpace

# Sweeps of tuning: from a random start, and from an earlier fit for each row that it lacked.
_TUNE, _RETUNE = 400, 30
# Chains that have not converged go on to twice their length, until a draw takes this many sweeps.
# Without a stated `tune` they may then have started badly: their draws are dropped, and they go on
# to this many times as many.
_MOST_SWEEPS, _LONGER = 8, 4
_LIMITS = {"tune": 1_000_000, "thin": 10_000}


class _Lengths(NamedTuple):
    """The sweeps of tuning; those for each draw, at first and at most; and when to stop short."""

    tune: int
    sweeps: int
    most: int
    settled: Callable[[Run], bool]
    earlier: tuple[Posterior, Draws] | None = None


class _SeriesChains:
    """What the sampler asks of a kind of model."""

    def __init__(self, likelihood: SarrisLikelihood, space: ParameterSpace) -> None:
        self.likelihood, self.space = likelihood, space
        self.problem = build_problem(likelihood, space)
        self.scan, linked = scan_dates(self.problem), isinstance(likelihood, LinkedLikelihood)
        self.outcomes = build_outcomes(likelihood, space) if linked else None  # type: ignore[arg-type]

    def new_record(self, count: int) -> Record:
        return new_record(self.problem, count)

    def walker(self, index: int, rng: np.random.Generator, report: Callable[[int], None]) -> Walker:
        return Walker(self.problem, self.outcomes, self.scan, bool(index % 2), rng, report)

    def draws(self, record: Record, rng: np.random.Generator) -> Draws:
        return records.to_draws(self.likelihood, self.space, self.problem, record, rng)

    def statistics(self, record: Record, walkers: Sequence[Walker]) -> xr.Dataset:
        tallies = np.array([walker.plan.tally for walker in walkers])
        return records.statistics(self.likelihood, self.problem, record, tallies)


def _chains(posterior: Posterior) -> Any:
    if isinstance(likelihood := posterior.likelihood, SarrisLikelihood):
        return _SeriesChains(likelihood, posterior.space)
    from tvpbayes.inference.gibbs.panel import PanelChains

    assert isinstance(likelihood, PanelLikelihood)
    return PanelChains(likelihood, posterior.space)


def check(posterior: Posterior, options: dict[str, Any]) -> None:
    if not isinstance(likelihood := posterior.likelihood, SarrisLikelihood | PanelLikelihood):
        raise ValueError("method='gibbs' is for Sarris and Rosenberg; use method='auto'")
    if isinstance(likelihood, PanelLikelihood):
        if likelihood.unit_noise or likelihood.engine == "approximate":
            raise ValueError("method='gibbs' takes neither noise='unit' nor the approximate engine")
        likelihood.check_engine("linear")
    # The sweep has these densities written out, so it would take any other for one of them.
    observation = type(likelihood.observation)
    if observation not in (Observation, Poisson, NegativeBinomial, Binomial):
        raise ValueError(f"the sweep has no density for {observation.__name__}; sample to_pymc()")
    for part in likelihood.errors.parts:
        has_parameters = any(isinstance(unknown, Parameter) for unknown in part.unknowns)
        if has_parameters and not (part.compiled or part.component or part.squares()):
            raise ValueError(f"the sweep has no move for {type(part).__name__}; use method='nuts'")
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
    options = settings.options
    sweeps = most = int(options.get("thin", 1)) * thinning
    if settings.draws >= LEAST_DRAWS_TO_LENGTHEN:
        most *= (1 if "thin" in options else _MOST_SWEEPS) * (1 if "tune" in options else _LONGER)
    lengths = _Lengths(int(options.get("tune", _TUNE)), sweeps, most, lambda run: not run.faults())
    return _run_chains(posterior, settings, rng, progressbar, lengths)


def resume(
    posterior: Posterior,
    settings: Settings,
    rng: np.random.Generator,
    earlier: tuple[Posterior, Draws],
    settled: Callable[[Run], bool],
) -> Run | None:
    """Carry on the chains of an `earlier` fit to nearly the same rows, until they are `settled`.

    None if they never are, for a panel, or if a new level of a dummy has brought other parameters.
    """
    old, new = earlier[0].likelihood, posterior.likelihood
    if old.design.coefficients != new.design.coefficients or new.design.units is not None:
        return None
    if earlier[0].space.element_names != posterior.space.element_names:
        return None
    tune = min(_RETUNE * max(new.count - old.count, 1), _TUNE)
    thin = settings.options.get("thin")
    lengths = _Lengths(tune, thin or 1, thin or _MOST_SWEEPS, settled, earlier)
    draws, statistics = _run_chains(posterior, settings, rng, False, lengths)
    run = Run.of(posterior.space, draws, settings.chains, statistics)
    if statistics.attrs["thinning"] < lengths.most or settled(run):
        return with_skew(posterior, run, rng)
    return None


def _run_chains(
    posterior: Posterior,
    settings: Settings,
    rng: np.random.Generator,
    progressbar: bool,
    lengths: _Lengths,
) -> tuple[Draws, xr.Dataset]:
    space, count, chains = posterior.space, settings.draws, settings.chains
    model, (tune, sweeps, most, settled, earlier) = _chains(posterior), lengths
    record, seed, stop = model.new_record(settings.total), settle_seed(rng), threading.Event()
    bar = Progress(console=Console(stderr=True), transient=True, disable=not progressbar)
    task = bar.add_task("Sampling", total=chains * (tune + count * sweeps))

    def report(done: int) -> None:
        if stop.is_set():
            raise KeyboardInterrupt
        bar.advance(task, done)

    walkers = [model.walker(i, generator(seed, i), report) for i in range(chains)]
    if earlier is not None:
        (old, draws), time = earlier, posterior.likelihood.design.time
        assert isinstance(old.likelihood, SarrisLikelihood)
        visited = records.to_record(old.likelihood, old.space, draws, model.problem, time)
        for index, walker in enumerate(walkers, 1):
            walker.take_up(visited, index * len(draws) // chains - 1)

    def run(kept: int, index: int) -> None:
        """Keep every second one of so many draws, and fill in the rest."""
        walker, own = walkers[index], [x[index * count : (index + 1) * count] for x in record]
        if not kept:
            walker.forget()
        for array in own:
            array[:kept] = array[1::2][:kept]
        walker.fill(record._make(x[kept:] for x in own), sweeps)

    def share(drawn: Any) -> None:
        """Let each chain propose what any of them has found."""
        for walker in walkers if len(drawn.point) else ():
            walker.learn(drawn)

    def each(job: Callable[[int], Any]) -> list[Any]:
        return [finished([x]).pop().result() for x in [pool.submit(job, i) for i in range(chains)]]

    walkers[0].compile()  # here, where Ctrl-C can reach
    with bar, ThreadPoolExecutor(min(settings.options.get("cores", cores()), chains)) as pool:
        try:
            tuned = [x for own in each(lambda index: walkers[index].tune(tune)) for x in own]
            if tuned:
                share(record._make(map(np.concatenate, zip(*tuned, strict=True))))
            while True:
                kept = 0 if sweeps in (lengths.sweeps, 2 * _MOST_SWEEPS) else count // 2
                each(partial(run, kept))
                with np.errstate(all="ignore"):
                    draws = model.draws(record, rng)
                alive = all(np.isfinite(walker.chain.log_likelihood[0]) for walker in walkers)
                check_draws(posterior, draws, alive)
                statistics = model.statistics(record, walkers)
                if sweeps >= most or settled(Run.of(space, draws, chains, statistics)):
                    break
                share(record)
                bar.reset(task, total=settings.total * sweeps, description="Sampling more")
                sweeps *= 2
        finally:
            stop.set()
            pool.shutdown(wait=False, cancel_futures=True)
    return draws, statistics.assign_attrs(thinning=sweeps)
