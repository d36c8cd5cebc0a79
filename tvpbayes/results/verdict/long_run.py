"""Sentences on the long-run effects, where a lag of the response is a regressor."""

from collections.abc import Iterator

import numpy as np

from tvpbayes.results.effects.derived import rises
from tvpbayes.results.effects.lags import Equation
from tvpbayes.results.ensemble import Ensemble
from tvpbayes.results.paths import Paths
from tvpbayes.results.second_opinion import long_runs
from tvpbayes.results.words import SURE, estimate, on_date, rounded, width


def about_long_run(ensemble: Ensemble, paths: Paths) -> Iterator[str]:
    """Terms of several columns, and regressors that also enter in another way, are passed over."""
    design = ensemble.design
    if (
        not design.lagged_response
        or ensemble.likelihood.linked
        or ensemble.model.definition.overlap
    ):
        return
    effects = long_runs(design)
    if not effects:
        return
    dates = np.flatnonzero(design.observed)[[0, -1]]
    first, last = (on_date(design.time, at) for at in dates)
    target = "" if Equation(design).of_response else " on the level of the response"
    stable = np.ones(1, dtype=bool)
    for name, polynomials in effects.items():
        both = polynomials.long_run(paths.centred[:, dates])  # centring changes no slope
        if (stable := np.isfinite(both[:, 1])).mean() < 0.5:
            yield f"The response's lags are probably not stable {last}, so no effect settles."
            return
        subject, now = f"The long-run effect of {name}{target}", estimate(both[stable, 1])
        both = both[np.isfinite(both).all(axis=1)]
        steps = rises(both) if len(both) > len(stable) / 2 else np.full(1, np.nan)
        if max(np.mean(steps > 0), np.mean(steps < 0)) >= SURE:
            start = rounded(np.median(both[:, 0]), width(both[:, 0]))
            yield f"{subject} goes from {start} {first} to {now} {last}."
        else:
            yield f"{subject} is {now}{f' {last}' * bool(steps.any())}."
    if stable.mean() < SURE:
        yield f"That leaves out {1 - stable.mean():.0%} of the draws, whose lags are not stable."
