"""Posteriors for a run of samples that differ by a row or two, each started from the last."""

import dataclasses
from typing import NamedTuple

import numpy as np

from tvpbayes.core.posterior import Posterior
from tvpbayes.inference import gibbs, reweighting, sampling
from tvpbayes.inference.chains import WarmStart
from tvpbayes.inference.runs import Run, Settings
from tvpbayes.parameters.space import Draws

# Resumed chains are this many times shorter, and then run on until they agree this well. A forecast
# averages over the parameters, and needs far fewer draws than their own intervals do.
_SHORTER = 4
_LEAST_DRAWS = 100
_WORST_R_HAT = 1.1


class Fitted(NamedTuple):
    draws: Draws
    warm_start: WarmStart | None  # for the next fit: the last that a sampler made
    faults: list[str]


def fit_from(
    earlier: WarmStart | None, posterior: Posterior, settings: Settings, rng: np.random.Generator
) -> Fitted:
    """Resume an earlier fit's Gibbs chains, or reweight its draws; and failing that, fit afresh."""
    if earlier is not None and settings.method == "gibbs":
        count = min(settings.draws, max(settings.draws // _SHORTER, _LEAST_DRAWS))
        short = dataclasses.replace(settings, draws=count)
        run = gibbs.resume(posterior, short, rng, earlier, chains_agree)
        if run is not None:
            return Fitted(draws=run.draws, warm_start=WarmStart(posterior, run.draws), faults=[])
    elif earlier is not None:
        old = earlier.posterior
        reweighted = reweighting.reweight(old, posterior, earlier.draws, settings, 1.0, rng)
        if reweighted is not None:
            return Fitted(draws=reweighted[0], warm_start=earlier, faults=[])
    run = sampling.sample(posterior, settings, rng)
    faults = run.faults()
    # Quadrature is as quick as reweighting, and weights cannot mend chains that have gone wrong.
    is_usable = settings.method == "gibbs" or (settings.method != "exact" and not faults)
    warm_start = WarmStart(posterior, run.draws) if is_usable else None
    return Fitted(draws=run.draws, warm_start=warm_start, faults=faults)


def chains_agree(run: Run) -> bool:
    """Tell whether they agree well enough for a forecast."""
    return not run.mixing["r_hat"].max() > _WORST_R_HAT
