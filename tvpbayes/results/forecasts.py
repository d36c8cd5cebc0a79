"""Distributions of what lies ahead, mixed over the draws. A fit and a backtest both use these."""

from functools import partial
from typing import Any

import numpy as np

from tvpbayes.core.families import Family
from tvpbayes.core.posterior import Posterior
from tvpbayes.data.design import Future
from tvpbayes.kernels.compiling import Array
from tvpbayes.parallel.batches import gather, generator
from tvpbayes.parameters.space import Draws
from tvpbayes.results import mixtures
from tvpbayes.results.counts import Counts
from tvpbayes.results.mixtures import Mixture
from tvpbayes.results.scores import Predictive

# The parameter sets that exact moments are mixed over: usually, and where that many are not needed.
_SETS = 1000
_FEW_SETS = 200
# From this `path_size` on, the data leave little doubt about the parameters.
_LARGE = 50_000


def components(
    posterior: Posterior, draws: Draws, future: Future, **options: Any
) -> tuple[Mixture, Draws]:
    """Mix the normal forecasts of some draws, where no lag is fed back. Give those draws too.

    Under a family it is the forecast of the linear predictor. `options` are the predictor's.
    """
    predictor = posterior.predictor
    work = posterior.likelihood.path_size
    cells = future.wanted.size
    # A family's draws also hold the present state, which stays in doubt.
    most = _SETS if work < _LARGE or posterior.likelihood.linked else _FEW_SETS
    draws = mixtures.thin(draws, predictor.components or len(draws))
    draws = mixtures.affordable(draws, cells, most)
    moments = partial(predictor.forecast_moments, future=future, **options)
    mixture = mixtures.mixture(moments, draws, cells, most, work)
    axes = future.wanted.ndim - 1 if options.get("aggregate") else future.wanted.ndim
    if mixture.means.ndim > 1 + axes:  # each draw gave several components
        mixture = Mixture.equal(np.concatenate(mixture.means), np.concatenate(mixture.sds))
    return mixture, draws


def of_response(
    posterior: Posterior, draws: Draws, future: Future, seed: int
) -> Predictive | Counts:
    """Give the forecast for each cell of `future`, with a density that can be scored."""
    if future.feedback:
        normal, draws = _fed_back(posterior, draws, future, seed)
    else:
        mixture, draws = components(posterior, _distinct(posterior, draws), future)
        normal = _over_sigma(posterior, draws, mixture)
    family = posterior.likelihood.observation
    if not isinstance(family, Family):
        return normal
    sizes = family.size(draws.values, future.trials) * np.ones((len(draws), 1))
    sizes = sizes.repeat(len(normal.means) // len(draws), axis=0)
    return Counts(family=family, means=normal.means, sds=normal.sds, sizes=sizes)


def of_coefficients(posterior: Posterior, draws: Draws, steps: int) -> Predictive:
    """Give the coefficients `steps` periods after the sample's last: ([units,] k)."""
    predictor = posterior.predictor

    def moments(some: Draws) -> tuple[Array, Array]:
        mean, variance = predictor.path_moments(some, "smoothed", steps)
        return mean[..., -1, :], variance[..., -1, :]

    X = predictor.design.X
    cells = X.size // len(predictor.design.time)
    most = min(predictor.components or _FEW_SETS, _FEW_SETS)
    draws = mixtures.affordable(_distinct(posterior, draws), cells, most)
    work = posterior.likelihood.path_size + X.size
    return _over_sigma(posterior, draws, mixtures.mixture(moments, draws, cells, most, work))


def _fed_back(
    posterior: Posterior, draws: Draws, future: Future, seed: int
) -> tuple[Predictive, Draws]:
    """Mix each step's forecast given a draw of the steps before it."""
    predictor = posterior.predictor
    total = 4 * (predictor.components or _SETS)  # simulation takes more than exact moments do
    draws = draws.take(np.linspace(0, len(draws) - 1, total).astype(int))

    def work(part: slice) -> Array:
        rng = generator(seed, part.start)
        return np.stack(predictor.fed_back_moments(draws.take(part), future, rng), axis=1)

    # Feeding lags back costs Python time in every batch, so the batches are large.
    both = gather(work, total, max(posterior.likelihood.path_size // 10, future.X.size))
    return Predictive(means=both[:, 0], sds=np.sqrt(both[:, 1])), draws


def _distinct(posterior: Posterior, draws: Draws) -> Draws:
    """Keep one draw if they differ only in a sigma that `_over_sigma` will integrate out."""
    space = posterior.space
    if space.scale_free and not space.size and not space.latents:
        return Draws(draws.take([0]).values, np.ones(1))
    return draws


def _over_sigma(posterior: Posterior, draws: Draws, mixture: Mixture) -> Predictive:
    """Turn each normal of the `draws` into a Student t, where sigma has a closed form."""
    if not posterior.space.scale_free:
        return Predictive(means=mixture.means, sds=mixture.sds)
    likelihood = posterior.likelihood
    degrees = likelihood.count - len(likelihood.flat_names)
    ratio = np.sqrt(posterior.terms(draws).rss / degrees) / draws.sigma
    scales = (mixture.sds.T * ratio.repeat(len(mixture.sds) // len(draws))).T
    return Predictive(means=mixture.means, sds=mixture.sds, scales=scales, degrees=degrees)
