"""Sentences on the long-run effects, where a lag of the response is a regressor."""

from collections.abc import Iterator

import numpy as np

from tvpbayes.kernels.compiling import Array
from tvpbayes.results.effects.derived import rises
from tvpbayes.results.effects.lags import Equation
from tvpbayes.results.ensemble import Ensemble
from tvpbayes.results.words import SURE, estimate, on_date, rounded, width
from tvpbayes.series.findings.paths import Paths
from tvpbayes.series.findings.second_opinion import long_runs


def long_run_draws(ensemble: Ensemble, paths: Paths) -> dict[str, Array]:
    """Draw each regressor's effect at the first and the last date: (D, 2), and NaN if unstable.

    Terms of several columns, and regressors that also enter in another way, are passed over.
    """
    design = ensemble.design
    looks_ahead = ensemble.model.definition.overlap
    if not design.lagged_response or ensemble.likelihood.linked or looks_ahead:
        return {}
    at_ends = paths.centred[:, np.flatnonzero(design.observed)[[0, -1]]]  # slopes are unchanged
    effects = long_runs(design, ensemble.likely_absent)
    return {name: lags.long_run(at_ends) for name, lags in effects.items()}


def about_long_run(ensemble: Ensemble, paths: Paths) -> Iterator[str]:
    design = ensemble.design
    effects = long_run_draws(ensemble, paths)
    if not effects:
        return
    dates = np.flatnonzero(design.observed)[[0, -1]]
    first, last = (on_date(design.time, at) for at in dates)
    target = "" if Equation(design).of_response else " on the level of the response"
    stable = np.ones(1, dtype=bool)
    for name, both in effects.items():
        stable = np.isfinite(both[:, 1])
        if stable.mean() < 0.5:
            yield f"The response's lags are probably not stable {last}, so no effect settles."
            return
        subject = f"The long-run effect of {name}{target}"
        now = estimate(both[stable, 1])
        both = both[np.isfinite(both).all(axis=1)]
        steps = rises(both) if len(both) > len(stable) / 2 else np.full(1, np.nan)
        if max(np.mean(steps > 0), np.mean(steps < 0)) >= SURE:
            start = rounded(np.median(both[:, 0]), width(both[:, 0]))
            yield f"{subject} goes from {start} {first} to {now} {last}."
        else:
            when = f" {last}" if steps.any() else ""
            yield f"{subject} is {now}{when}."
    if stable.mean() < SURE:
        yield f"That leaves out {1 - stable.mean():.0%} of the draws, whose lags are not stable."
