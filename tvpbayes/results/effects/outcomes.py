"""What a row's response would have been with the same luck, had its regression been elsewhere."""

from collections.abc import Callable
from typing import Any

import numpy as np

from tvpbayes.kernels.compiling import Array
from tvpbayes.parallel.batches import generator
from tvpbayes.results import mixtures
from tvpbayes.results.ensemble import REPLICATES, Ensemble

# Further out, a row's quantile is lost to rounding.
_TAIL = 1e-12


def outcomes(ensemble: Ensemble, count: int) -> Callable[..., tuple[Array, Array]]:
    """Make a function of `count` draws that gives the real and the other response.

    It takes some periods, their y, the regression's value for those that have none, and the gap.
    """
    model: Any = ensemble.likelihood
    if not model.linked:
        return _added
    draws = mixtures.thin(ensemble.draws, count)
    rng = generator(ensemble.seed, REPLICATES)
    family = model.observation
    predictors = model.predictors(draws)

    def moved(at: slice, y: Any, mean: Any, gap: Array) -> tuple[Array, Array]:
        """Each row keeps its randomized quantile."""
        trials = model.design.trials[at]
        eta = predictors[:, at]
        eta = np.where(np.isnan(eta), mean, eta)
        size = family.size(draws.values, trials)
        y = np.where(np.isnan(y), family.respond(eta, draws.values, trials, rng), y)
        with np.errstate(invalid="ignore"):
            low, high = family.interval(y, eta, size)
            level = low + (high - low) * rng.random(y.shape)
            extreme = (level < _TAIL) | (level > 1 - _TAIL)
            other = family.quantile(np.where(extreme, 0.5, level), eta + gap, size)
            # Such a row keeps its distance on the scale of square roots, where the sd is steady.
            roots = np.sqrt(y) + np.sqrt(family.mean(eta + gap, size))
            far = np.maximum(roots - np.sqrt(family.mean(eta, size)), 0) ** 2
        far = np.minimum(far.round(), size if family.link == "logit" else np.inf)
        return y, np.where(gap == 0, y, np.where(extreme, far, other))

    return moved


def _added(at: slice, y: Any, mean: Any, gap: Array) -> tuple[Array, Array]:
    real = np.where(np.isnan(y), mean, y) + np.zeros_like(gap)
    return real, real + gap
