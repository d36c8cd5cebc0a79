"""Fits a VAR's equations, in this process or on others, with the same result."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from tvpbayes.core.posterior import Posterior
from tvpbayes.data.design.equations import in_equation
from tvpbayes.inference import sampling
from tvpbayes.inference.chains import WarmStart
from tvpbayes.inference.runs import Run, Settings
from tvpbayes.parallel import cores as machine
from tvpbayes.parallel.batches import generator, settle_seed
from tvpbayes.parallel.executors import run_all
from tvpbayes.progress import track
from tvpbayes.results.fit import Fit, Sampled
from tvpbayes.var.definition import VARDefinition


def fit_equations(
    definition: VARDefinition,
    settings: Sequence[Settings],
    seed: int,
    executor: Any,
    cores: int | None,
    progressbar: bool,
    earlier: Sequence[Fit] = (),
) -> dict[str, Fit]:
    """Chains go on from those of the `earlier` fits where they can."""
    if isinstance(cores, bool) or not isinstance(cores, int | np.integer | None):
        raise TypeError(f"cores must be a whole number, not {cores!r}")
    if cores is not None and (cores < 1 or executor is not None):
        raise ValueError("cores must be at least 1, and is for this machine and not an executor")
    names = list(definition.models)
    posteriors = definition.posteriors
    seeds = [settle_seed(generator(seed, i)) for i in range(len(names))]
    warm_starts: list[Any] = [WarmStart(x.ensemble.posterior, x.ensemble.draws) for x in earlier]
    warm_starts = warm_starts or [None] * len(names)
    jobs = list(zip(names, posteriors, settings, seeds, warm_starts, strict=True))
    share = int(cores or machine.cores())

    def finished() -> Iterator[tuple[int, Any]]:
        # Where one equation's chains fill the cores, more processes would only add their start.
        if executor is None and share <= settings[0].chains:
            return ((i, _sample(*job)) for i, job in enumerate(jobs))
        return run_all(_sample, jobs, executor)

    def collect() -> dict[int, Run]:
        runs = {}
        for i, outcome in track(finished(), "Fitting equations", len(jobs), progressbar):
            if isinstance(outcome, BaseException):
                raise outcome
            runs[i] = outcome
        return runs

    runs = machine.within_share(share, collect)
    # Joint draws pair the equations', and one whose time ran out has fewer.
    length = min(run.sampled.sizes["draw"] for run in runs.values())
    runs = {i: run.first(length) for i, run in runs.items()}
    fits = {}
    for i, (name, model) in enumerate(definition.models.items()):
        runs[i].warn_unless_converged(f"The equation of {name}")
        fits[name] = Fit(Sampled(model, posteriors[i], runs[i], settings[i], seeds[i]))
    return fits


def _sample(
    name: str,
    posterior: Posterior,
    settings: Settings,
    seed: int,
    warm_start: WarmStart | None,
) -> Run:
    with in_equation(name):
        resumed = warm_start and sampling.resume(posterior, settings, generator(seed), warm_start)
        return resumed or sampling.sample(posterior, settings, generator(seed))
