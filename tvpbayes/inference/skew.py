"""Whether the errors are skewed, and the gap between their bulk and their mean.

This step follows the sampler and does not feed back into it. So the structures, the dates and the
errors' parameters are those of the robust fit. `core.skew` says how the gap is used.
"""

from typing import Any

import numpy as np
from scipy import special

from tvpbayes.core.posterior import Posterior
from tvpbayes.core.predictor import Predictor
from tvpbayes.core.skew import fading
from tvpbayes.data.design import error_scale
from tvpbayes.inference.runs import Run
from tvpbayes.kernels.compiling import Array
from tvpbayes.parallel.batches import gather, generator, settle_seed
from tvpbayes.parameters.space import Draws

# Of the draws whose residuals and fitted values are averaged.
_PILOT_DRAWS = 24
# The equally likely slopes of a sign's log odds in `_tail_part`.
_TILTS = np.outer([-1, 1], [0.5, 1, 2, 4]).ravel()
# No row's sign is ever more certain than this.
_SUREST = 0.98
_STRETCH_SD = 0.5
# Rows count equally in the gap, until their variance is about this many times that of calm ones.
_VOLATILE = 9


def with_skew(posterior: Posterior, run: Run, rng: np.random.Generator) -> Run:
    """Add `skewed`, `skew_shift` and `skew_stretch` to the draws, if the model has them."""
    likelihood = posterior.likelihood
    if not any(latent.name == "skewed" for latent in posterior.space.latents):
        return run
    predictor = posterior.predictor
    draws = run.draws
    pilot = draws.take(np.linspace(0, len(draws) - 1, _PILOT_DRAWS).astype(int))
    residuals = predictor.sample_errors(pilot).standardized(likelihood.observed)[0]
    skewed = rng.random(len(draws)) < probability_of_skew(residuals.mean(axis=0))

    units = likelihood.observed.shape[:-1]
    gaps = np.zeros((len(draws), 1 + int(np.prod(units))))
    if skewed.any():
        chosen = draws.take(skewed)
        fitted = _mean_fit(predictor, pilot, rng)
        seed = settle_seed(rng)

        def work(part: slice) -> Array:
            return _draw_gaps(predictor, chosen.take(part), fitted, generator(seed, part.start))

        gaps[skewed] = gather(work, len(chosen), likelihood.path_size)
    values = draws.values | {
        "skewed": skewed.astype(np.int8),
        "skew_stretch": gaps[:, 0],
        "skew_shift": gaps[:, 1:].reshape(len(draws), *units),
    }
    chains = run.sampled.sizes["chain"]
    return Run.of(run.space, Draws(values, draws.sigma), chains, run.statistics)


def probability_of_skew(residuals: Array) -> float:
    """Weigh, at even prior odds, whether a residual's sign depends on its size.

    Under symmetry each sign is a fair coin. Under skew its log odds are a multiple of `_tail_part`,
    as in Azzalini's (1985) distributions. One row, however wild, at most doubles the odds of skew.
    """
    scale = np.median(np.abs(residuals)) / special.ndtri(0.75)
    if not scale > 0:
        return 0.5
    chances = special.expit(np.outer(_TILTS, _tail_part(residuals / scale)))
    log_ratios = np.log(2 * chances.clip(1 - _SUREST, _SUREST)).sum(axis=1)
    return float(special.expit(special.logsumexp(log_ratios) - np.log(len(_TILTS))))


def _tail_part(residuals: Array) -> Array:
    """Take a bounded part from each residual, so that the sum does not depend on their centre."""
    bounded = np.tanh(residuals)
    return residuals - bounded / np.mean(1 - bounded**2)


def _mean_fit(predictor: Predictor, draws: Draws, rng: np.random.Generator) -> Array:
    paths = predictor.draw_paths(draws, rng).mean(axis=0)
    return (paths * predictor.design.X).sum(axis=-1)


def _draw_gaps(
    predictor: Predictor, draws: Draws, fitted: Array, rng: np.random.Generator
) -> Array:
    """Give each draw's stretch, and then each unit's shift. A series is one unit.

    The gap is the regression, on the `fitted` values, of the part of each error that the robust
    weights have set aside. Its uncertainty is that of a Bayesian bootstrap (Rubin 1981).
    """
    likelihood = predictor.likelihood
    seen = likelihood.observed
    errors = predictor.sample_errors(draws)
    row_scale = error_scale(likelihood.design.weights)
    stated_sd: Any = draws.values.get("noise_sd", np.ones((1, 1)))
    unit_scale: Any = draws.values.get("noise_scale", stated_sd)
    unit_scale = unit_scale[..., None]

    def by_unit(values: Array) -> Array:
        """Reshape to (D, N, T), with zeros in the missing rows."""
        return np.where(seen, values, 0.0).reshape(-1, seen.size // seen.shape[-1], seen.shape[-1])

    innovations = np.zeros_like(errors.mean)
    innovations[:, seen] = errors.standardized(seen)[0] * errors.size[:, seen]
    lasting = 1 / np.maximum(fading(draws), 1 / seen.shape[-1])
    whole = by_unit(innovations * row_scale) * lasting[:, None, None]

    variance = by_unit((errors.size * row_scale) ** 2) / unit_scale**2
    calm = np.quantile(variance.reshape(len(draws), -1)[:, seen.ravel()], 0.1, axis=1)
    weights = by_unit(seen) / (variance + _VOLATILE * calm[:, None, None])
    robust = by_unit(1 / (errors.prior_variance * row_scale**2))
    robust *= _ratio(weights.sum(axis=2), robust.sum(axis=2))[..., None]
    set_aside = (weights - robust) * whole / unit_scale
    weights = weights / unit_scale

    constant = by_unit(likelihood.design.X @ likelihood.constant)
    squares = (weights * constant**2).sum(axis=2)
    centres = _ratio((weights * constant * by_unit(fitted)).sum(axis=2), squares)
    varying = by_unit(fitted) - centres[..., None] * constant
    resampled = set_aside * rng.standard_exponential(set_aside.shape)

    # A unit's share of the gap follows its scale.
    average = _ratio(_total(resampled * constant), _total(squares[..., None] * unit_scale))
    information = _total(weights * varying**2)
    noise = _total((set_aside * varying) ** 2)
    stretch = _ratio(
        information * _total(resampled * varying), information**2 + noise / _STRETCH_SD**2
    )
    shifts = average[:, None] * unit_scale[..., 0] - stretch[:, None] * centres
    return np.column_stack([stretch, shifts])


def _total(values: Array) -> Array:
    return values.sum(axis=(1, 2))


def _ratio(above: Any, below: Array) -> Array:
    """Divide, and give zero where there is nothing to divide by."""
    return above / np.where(below > 0, below, np.inf)
