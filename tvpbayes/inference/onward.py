"""Posteriors for a run of samples that differ by a row or two, each started from the last."""

import dataclasses
from typing import NamedTuple

import numpy as np

from tvpbayes.inference import reweighting, sampling
from tvpbayes.inference.runs import Run, Settings
from tvpbayes.likelihoods.posterior import Posterior
from tvpbayes.parameters.space import Draws

# Resumed chains are this many times shorter, and then run on until they agree this well. A forecast
# averages over the parameters, and needs far fewer draws than their own intervals do.
_SHORTER, _LEAST_DRAWS, _WORST_R_HAT = 4, 100, 1.1


class Fitted(NamedTuple):
    """`anchor` is the last fit that a sampler made, from which the next one starts."""

    draws: Draws
    anchor: tuple[Posterior, Draws] | None
    faults: list[str]


def fit_onward(
    posterior: Posterior,
    settings: Settings,
    rng: np.random.Generator,
    anchor: tuple[Posterior, Draws] | None,
) -> Fitted:
    """Resume the `anchor`'s Gibbs chains, or reweight its draws; and failing that, fit afresh."""
    if anchor is not None:
        if settings.method == "gibbs":
            from tvpbayes.inference.gibbs import sampler as gibbs

            count = min(settings.draws, max(settings.draws // _SHORTER, _LEAST_DRAWS))
            short = dataclasses.replace(settings, draws=count)
            if run := gibbs.resume(posterior, short, rng, anchor, _agrees):
                return Fitted(run.draws, (posterior, run.draws), [])
        elif found := reweighting.reweight(anchor[0], posterior, anchor[1], settings, 1.0, rng):
            return Fitted(found[0], anchor, [])
    run = sampling.sample(posterior, settings, rng)
    faults = run.faults()
    # Quadrature is as quick as reweighting, and weights cannot mend chains that have gone wrong.
    usable = settings.method == "gibbs" or (settings.method != "exact" and not faults)
    return Fitted(run.draws, (posterior, run.draws) if usable else None, faults)


def _agrees(run: Run) -> bool:
    return not run.diagnostics["r_hat"].max() > _WORST_R_HAT
