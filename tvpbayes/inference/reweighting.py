"""Posteriors for more or fewer rows, from the draws that a fit already has."""

from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from tvpbayes.core.posterior import Posterior
from tvpbayes.inference.chains import WarmStart
from tvpbayes.inference.diagnostics import shape_limit, smooth_weights
from tvpbayes.inference.importance import resample
from tvpbayes.inference.runs import Run, Settings
from tvpbayes.inference.sampling import resume, sample
from tvpbayes.inference.skew import with_skew
from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.start import log_likelihood
from tvpbayes.parallel.batches import gather, generator, settle_seed
from tvpbayes.parameters.space import Draws

# The least share of a fresh fit's effective draws that updates may leave, all together.
_LEAST_EFFICIENCY = 0.5
# Weights cannot put a jump at a new date. So new periods cost efficiency, and once they are 2% of
# all, the chains run again.
_COST_OF_NEW_DATES = 35
# The least share for the draws behind one score, which is a single mean.
_LEAST_SCORING_EFFICIENCY = 0.2


def reweight(
    old: Posterior,
    new: Posterior,
    draws: Draws,
    settings: Settings,
    efficiency: float,
    rng: np.random.Generator,
) -> tuple[Draws, float] | None:
    """Draws from `new` and the efficiency left, or None if reweighting is not sound."""
    if old.space.latents or not _are_alike(old, new, settings):
        return None
    points = old.space.encode(draws)
    with np.errstate(invalid="ignore"):
        log_weights = new.log_density(points) - old.log_density(points)
    found = _resample(log_weights, efficiency, rng)
    if found is None:
        return None
    chosen, efficiency = found
    return new.complete(new.space.decode(points[chosen])[0], settings.total, rng), efficiency


def reweight_run(
    old: Posterior,
    new: Posterior,
    run: Run,
    settings: Settings,
    efficiency: float,
    rng: np.random.Generator,
) -> tuple[Run, float] | None:
    """Do the same for a converged run. One with latent values must then pass its checks again."""
    if run.faults():
        return None
    if not old.space.latents:
        drawn = reweight(old, new, run.draws, settings, efficiency, rng)
        return drawn and (Run.of(new.space, drawn[0], settings.chains, None), drawn[1])
    if settings.method != "gibbs" or not _are_alike(old, new, settings):
        return None

    assert new.kind.chains is not None and run.statistics is not None
    chains = new.kind.chains(new.likelihood, new.space)
    record = chains.extend(WarmStart(old, run.draws), run.statistics, rng)
    if record is None:
        return None
    with np.errstate(all="ignore"):
        draws = chains.to_draws(record, rng)
        log_weights = _log_likelihood(new, draws) - _log_likelihood(old, run.draws)
        # A size that is not in use has no density.
        prior_ratios = new.space.log_priors(record.point) - old.space.log_priors(record.point)
        log_weights += np.nansum(prior_ratios, axis=1)
    new_share = 1 - len(old.likelihood.design.time) / len(new.likelihood.design.time)
    found = _resample(log_weights, efficiency * np.exp(-_COST_OF_NEW_DATES * new_share), rng)
    if found is None:
        return None

    chosen, efficiency = found
    record = record._make(array[chosen] for array in record)
    statistics = chains.statistics(record, [None] * settings.chains)
    statistics.attrs["thinning"] = run.statistics.attrs["thinning"]
    run = with_skew(new, Run.of(new.space, draws.take(chosen), settings.chains, statistics), rng)
    return None if run.faults() else (run, efficiency)


def _are_alike(old: Posterior, new: Posterior, settings: Settings) -> bool:
    """Tell whether enough draws from one posterior can stand for the other."""
    is_same = old.space.coords() == new.space.coords()
    is_same &= old.likelihood.design.coefficients == new.likelihood.design.coefficients
    return is_same and settings.total >= 100 and old.likelihood.temper == 1


def _log_likelihood(posterior: Posterior, draws: Draws) -> Array:
    """Give that of each draw, given its latent values."""
    likelihood = posterior.likelihood
    flat = len(likelihood.flat_names)
    return log_likelihood(posterior.terms(draws), "marginal", likelihood.count, flat, draws.sigma)


def _resample(
    log_weights: Array, efficiency: float, rng: np.random.Generator
) -> tuple[Array, float] | None:
    """Give the chosen draws, in order, and the efficiency left; or None if that is too little."""
    if not np.isfinite(log_weights).all():
        return None
    total = len(log_weights)
    smoothed, shape = smooth_weights(log_weights)
    weights = special.softmax(smoothed)
    efficiency /= total * (weights**2).sum()
    if not shape < shape_limit(total) or efficiency < _LEAST_EFFICIENCY:
        return None
    return resample(weights, total, rng), efficiency


def leave_future_out(
    posterior: Posterior, draws: Draws, settings: Settings, first: int, rng: np.random.Generator
) -> pd.DataFrame:
    """log p(y_t | earlier rows), with the parameters integrated out, from position `first` on.

    Working backwards, each period is taken out of the weights. When their Pareto shape grows too
    large, the model is fitted again to the rows before that period, under the same priors.
    """
    likelihood = posterior.likelihood
    predictor = posterior.predictor
    likelihood.check_untempered("leave_future_out()")
    settings = replace(settings, seconds=None)  # each refit needs as many draws
    time = likelihood.design.time[first:]
    if likelihood.design.units is not None and "tail_scale" in draws.values:
        raise ValueError(
            "with Student t errors, a period of a panel has too many scales to average over; "
            "use backtest, which scores each row"
        )

    def period_scores(draws: Draws) -> Array:
        def work(part: slice) -> Array:
            return predictor.period_scores(draws.take(part), first)

        return gather(work, settings.total, likelihood.path_size)

    scores = period_scores(draws)
    if np.isnan(scores).any():
        last = time[np.flatnonzero(np.isnan(scores).any(axis=0))[-1]]
        raise ValueError(f"the rows before {last} do not identify every coefficient; start later")
    # Whatever the prior on the levels, rows that they can fit exactly leave 1 / sigma improper.
    fitted = len(likelihood.ols) * (posterior.space.sigma.density is None and not likelihood.linked)
    if likelihood.before(first).count <= max(len(likelihood.flat_names), fitted) + 1:
        raise ValueError("too few rows come before the start to estimate sigma; start later")

    if likelihood.linked:
        return _score_by_refitting(posterior, settings, first, rng)
    if posterior.space.latents:
        return _score_forwards(posterior, settings, first, rng)
    rows = []
    log_weights = np.zeros(settings.total)
    for at in reversed(range(len(time))):
        log_weights = log_weights - scores[:, at]
        smoothed, shape = smooth_weights(log_weights)
        refitted = not shape < shape_limit(settings.total)
        if refitted:
            scores = period_scores(_refit(posterior, settings, first + at, rng).draws)
            log_weights = smoothed = np.zeros(settings.total)
        score = special.logsumexp(special.log_softmax(smoothed) + scores[:, at])
        rows.append({"log_score": score, "pareto_k": shape, "refitted": refitted})
    return pd.DataFrame(rows[::-1])


def _refit(
    posterior: Posterior,
    settings: Settings,
    period: int,
    rng: np.random.Generator,
    last: WarmStart | None = None,
) -> WarmStart:
    """The posterior given the rows before position `period`, and its draws."""
    own = replace(posterior, likelihood=posterior.likelihood.before(period))
    run = (last and resume(own, settings, rng, last)) or sample(own, settings, rng)
    run.warn_unless_converged(f"The refit before {posterior.likelihood.design.time[period]}")
    return WarmStart(own, run.draws)


def _score_by_refitting(
    posterior: Posterior, settings: Settings, first: int, rng: np.random.Generator
) -> pd.DataFrame:
    """A family's draws have no predictor for later rows, so each period needs its own."""
    scores = []
    last = None
    seen = posterior.likelihood.observed
    for period in range(first, len(seen)):
        each = np.zeros(1)
        if seen[period]:
            last = _refit(posterior, settings, period, rng, last)
            some = last.draws.take(slice(None, None, 1 + (settings.total - 1) // 1000))
            each = posterior.predictor.period_scores(some, period)[:, 0]
        scores.append(special.logsumexp(each) - np.log(len(each)))
    return pd.DataFrame({"log_score": scores, "pareto_k": np.nan, "refitted": True})


def _score_forwards(
    posterior: Posterior, settings: Settings, first: int, rng: np.random.Generator
) -> pd.DataFrame:
    """A row fits its own latent values too well to be taken out of the weights.

    So fit without the later rows, whose latent values then follow their prior, and put them in.
    """
    predictor = posterior.predictor
    likelihood = posterior.likelihood
    seed = settle_seed(rng)

    def scores(draws: Draws) -> Array:
        """Given each row's latent values, and with as many of those integrated out as can be."""

        def work(part: slice) -> Array:
            own = draws.take(part)
            given = averaged = predictor.period_scores(own, first)
            if likelihood.design.units is None:
                averaged = predictor.pointwise(own, generator(seed, part.start), True)[0, :, first:]
            return np.stack([given, averaged], axis=1)

        return gather(work, settings.total, likelihood.path_size)

    rows = []
    log_weights = np.zeros(settings.total)
    found = np.empty(0)
    last = None
    for at in range(len(likelihood.design.time) - first):
        smoothed, shape = smooth_weights(log_weights)
        efficiency = 1 / (settings.total * (special.softmax(smoothed) ** 2).sum())
        sound = shape < shape_limit(settings.total) and efficiency > _LEAST_SCORING_EFFICIENCY
        refitted = at == 0 or not sound
        if refitted:
            last = _refit(posterior, settings, first + at, rng, last)
            found = scores(last.draws)
            log_weights = smoothed = np.zeros(settings.total)
        score = special.logsumexp(special.log_softmax(smoothed) + np.nan_to_num(found[:, 1, at]))
        rows.append({"log_score": score, "pareto_k": shape, "refitted": refitted})
        log_weights = log_weights + found[:, 0, at]
    return pd.DataFrame(rows)
