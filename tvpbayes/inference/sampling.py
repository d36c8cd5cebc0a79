"""Posterior draws, by the method that suits the model, run again if they have not converged."""

import math
from importlib.util import find_spec
from numbers import Real
from typing import Any

import numpy as np

from tvpbayes.core.posterior import Posterior
from tvpbayes.data.limits import check_limit
from tvpbayes.inference import gibbs, importance, quadrature
from tvpbayes.inference.chains import WarmStart
from tvpbayes.inference.runs import LEAST_DRAWS_TO_LENGTHEN, Run, Sampler, Settings
from tvpbayes.inference.skew import with_skew
from tvpbayes.inference.ties import check_draws
from tvpbayes.inference.watch import Watch

METHODS = ("auto", "exact", "nuts", "gibbs", "importance")
# From here on a panel's posterior is usually close to normal, and each gradient is dear.
_MANY_UNITS = 200
# A variance often has a peak and a plateau near zero, and a chain is slow to cross between them. A
# run that has not converged is made again this many times as long, and thinned.
_LONGER = 5
_MOST_NUMBERS = 100_000_000


def _sampler(method: str) -> Sampler:
    if method == "exact":
        return quadrature
    if method == "importance":
        return importance
    if method == "gibbs":
        return gibbs
    if not find_spec("nutpie"):
        raise ValueError(
            "NUTS needs nutpie, which is not installed, and has no build for Windows on ARM. "
            "Use method='gibbs' or 'importance', or pm.sample on to_pymc()."
        )
    from tvpbayes.inference.nuts import sampler

    return sampler


def choose(
    posterior: Posterior,
    draws: int,
    chains: int,
    method: str,
    stated: dict[str, Any],
    defaults: dict[str, Any],
) -> Settings:
    """Check a request, and settle its method. The options are the user's, and the model's own."""
    for name, count in {"draws": draws, "chains": chains}.items():
        if isinstance(count, bool) or not isinstance(count, int | np.integer):
            raise TypeError(f"{name} must be a whole number, not {count!r}")
        if count < 1:
            raise ValueError(f"{name} must be at least 1, not {count}")
    stated = dict(stated)
    seconds = _checked_seconds(stated.pop("seconds", None))
    size = len(posterior.space.element_names)
    # Latent values count for less, since no table is made of them.
    size += sum(math.prod(map(len, x.axes.values())) for x in posterior.space.latents) // 4
    most = _MOST_NUMBERS // max(size, 2)
    check_limit(int(draws) * int(chains), most, "draws in all chains", "Lower draws or chains.")
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(map(repr, METHODS))}, not {method!r}")
    if posterior.likelihood.linked and method not in ("auto", "gibbs"):
        raise ValueError(
            f"method={method!r} is for a normal response. Use method='gibbs', or "
            "pm.sample on to_pymc()."
        )
    if method not in ("auto", "gibbs"):
        posterior.likelihood.check_untempered(f"method={method!r}")
    units = posterior.likelihood.design.units
    options = defaults | stated
    if method == "auto":
        if posterior.space.latents or posterior.likelihood.temper > 1:
            method = "gibbs"
        elif posterior.space.size <= quadrature.MAX_DIMENSIONS:
            method = "exact"
        elif not find_spec("nutpie"):
            method = "importance"
        elif units is None or len(units) < _MANY_UNITS:
            method = "nuts"
    if method != "auto" or stated:  # "auto" may come to NUTS, so its options must be NUTS's
        _sampler(method).check(posterior, options)
    return Settings(int(draws), int(chains), method, options, seconds)


def _checked_seconds(seconds: Any) -> float | None:
    if seconds is None:
        return None
    if isinstance(seconds, bool) or not isinstance(seconds, Real):
        raise TypeError(f"seconds must be a number, not {seconds!r}")
    if not 0 < float(seconds) < math.inf:
        raise ValueError(f"seconds must be a positive number, not {seconds}")
    return float(seconds)


def sample(
    posterior: Posterior, settings: Settings, rng: np.random.Generator, progressbar: bool = False
) -> Run:
    """No longer run is made if the user has asked for a short one, or set the length of tuning."""
    watch = Watch(settings.seconds, progressbar)
    if settings.method in ("auto", "importance"):
        draws, weighted = importance.sample(posterior, settings, rng, watch, 1)
        run = Run.of(posterior.space, draws, settings.chains, weighted)
        if settings.method == "importance" or not run.missed():
            return run
    sampler = _sampler(settings.method)

    def run_once(thinning: int) -> Run:
        draws, statistics = sampler.sample(posterior, settings, rng, watch, thinning)
        check_draws(posterior, draws)
        return Run.of(posterior.space, draws, settings.chains, statistics)

    run = run_once(1)
    # Gibbs chains have gone on by themselves.
    if settings.method != "gibbs" and _may_lengthen(settings) and run.faults():
        is_whole = run.sampled.sizes["draw"] == settings.draws
        if is_whole and watch.left > _LONGER * watch.elapsed:
            watch.log_longer_run(run.faults())
            run = run_once(_LONGER)
        elif run.statistics is not None:
            run.statistics.attrs["stopped"] = "time"
    return with_skew(posterior, run, rng)


def resume(
    posterior: Posterior,
    settings: Settings,
    rng: np.random.Generator,
    earlier: WarmStart,
) -> Run | None:
    """Sample by carrying on an `earlier` fit's chains. Give None if they cannot go on."""
    if settings.method != "gibbs" or not _may_lengthen(settings):
        return None
    return gibbs.resume(posterior, settings, rng, earlier, lambda run: not run.faults())


def _may_lengthen(settings: Settings) -> bool:
    return settings.draws >= LEAST_DRAWS_TO_LENGTHEN and "tune" not in settings.options
