"""Whether a response has the calendar's seasons, judged before anything is sampled.

This is the Bayes factor of `Fit.checks`, with a small grid of noise models in place of a fit's
draws. It takes milliseconds, so every origin of a backtest can afford its own.
"""

import itertools
from dataclasses import replace

import numpy as np
from scipy import special

from tvpbayes.core.families import FAMILIES
from tvpbayes.data.design import Design, build_design
from tvpbayes.data.formula.evaluate import CLOCK
from tvpbayes.data.formula.recipe import INTERCEPT
from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.series import kalman, smoother
from tvpbayes.kernels.series.kalman import Rows, Systems
from tvpbayes.notices import recorded
from tvpbayes.parameters.space import Draws
from tvpbayes.results.words import SURE
from tvpbayes.series.drift import Absent, RandomWalk, Structure, Trend
from tvpbayes.series.errors import Errors
from tvpbayes.series.likelihood.state_space import SeriesLikelihood
from tvpbayes.series.model import Sarris

# The grid: sds over sigma of the level's steps and of its growth's, and the errors' AR coefficient.
_WALKS = (0.0, 0.1, 0.3, 1.0, 3.0, 30.0)
_BENDS = (0.0, 0.1, 1.0)
_ERROR_ARS = (-0.5, 0.0, 0.6)
# The straight trend is nearly flat, and the growth's AR coefficient is fixed.
_LINE = 100.0
_BEND_AR = 0.8
# The sizes that seasons may have, in one-step sds.
_SIZES = np.array([0.5, 1.0, 4.0])
# A row is left out if its residual is over so many times the median one: about five sds.
_WILD = 7.5
_MOST_WILD = 3


def with_seasons(design: Design) -> Design | None:
    """Give the design with `seasonal()` added, if it has no seasons and surely needs them."""
    if design.recipe.seasons or design.recipe.state[CLOCK]["clock"].usual_period() is None:
        return None
    formula = f"{design.formula} + seasonal()"
    try:
        with recorded():  # the first design has given these warnings
            seasonal = build_design(
                formula,
                design.sample,
                family=design.family,
                select=design.candidates,
                **design.column_keywords,
            )
            rows, systems = _noise_models(design)
    except ValueError:  # too few rows, or dummies that already make the seasons
        return None
    waves = seasonal.X[:, seasonal.recipe.seasonal]
    waves = waves / np.sqrt(np.mean(waves**2, axis=0) * waves.shape[1])
    return seasonal if _probability(rows, systems, waves) > SURE else None


def _noise_models(design: Design) -> tuple[Rows, Systems]:
    if design.family != "gaussian":
        working = FAMILIES[design.family].working_response(design)
        y = np.where(design.observed, working, np.nan)
        design = replace(design, y=y, family="gaussian")
    level = RandomWalk() + Trend() + Trend(bends=True, steady=False)
    has_level = INTERCEPT in design.coefficients
    drift: dict[str, Structure] = {INTERCEPT: level} if has_level else {}
    # Candidates are left out, since the seasons may be all that they share with y.
    drift = dict.fromkeys(design.candidates, Absent()) | drift
    model = Sarris(design.formula, design, drift=drift, errors=Errors(ar=1))
    walk, bend, error_ar = np.transpose(list(itertools.product(_WALKS, _BENDS, _ERROR_ARS)))
    values = {"error_ar": error_ar[:, None]}
    if has_level:
        values["drift_sd"] = np.column_stack([walk, np.full_like(walk, _LINE), bend])
        values["ar"] = np.full((len(walk), 1), _BEND_AR)
    likelihood = model.definition.posterior.likelihood
    assert isinstance(likelihood, SeriesLikelihood)
    pieces = list(likelihood.pieces(Draws(values, np.ones(len(walk)))))
    by_field = zip(*(piece.systems for piece in pieces), strict=True)
    return pieces[0].rows, Systems(*map(np.concatenate, by_field))


def _probability(rows: Rows, systems: Systems, waves: Array) -> float:
    """Give that of the seasons, from a prior of 1/2. One wild row would hide them, so it goes."""
    with np.errstate(all="ignore"):
        chance, residuals = _weigh(rows, systems, waves)
        # One at a time, since a wild row makes its neighbours and its season look wild too.
        for _ in range(_MOST_WILD):
            if not np.nanmax(residuals) > _WILD * np.nanmedian(residuals):
                break
            y = rows.y.copy()
            y[np.nanargmax(residuals)] = np.nan
            rows = rows._replace(y=y)
            chance, residuals = _weigh(rows, systems, waves)
    return chance


def _weigh(rows: Rows, systems: Systems, waves: Array) -> tuple[float, Array]:
    """Give the seasons' probability, and the size of each row's residual in their best model."""
    degrees = np.count_nonzero(~np.isnan(rows.y)) - rows.flat_count
    terms = kalman.terms(rows, systems)
    constants = -(terms.log_det + terms.log_det_start) / 2
    without = constants - degrees / 2 * np.log(terms.rss)

    columns = np.column_stack([waves, rows.y])
    whitened = [smoother.whiten(rows, systems, d, columns) for d in range(len(constants))]
    products = np.array([white.T @ white for white, _ in whitened])
    variances = np.outer(_SIZES**2, [typical for _, typical in whitened])[..., None, None]
    precisions = np.eye(waves.shape[1]) + variances * products[:, :-1, :-1]
    scores = products[:, :-1, -1:]
    means = variances * np.linalg.solve(precisions, scores[None])
    rss = np.maximum(terms.rss - (means * scores).sum(axis=(-2, -1)), 1e-12 * terms.rss)
    with_them = constants - np.linalg.slogdet(precisions)[1] / 2 - degrees / 2 * np.log(rss)
    log_odds = special.logsumexp(with_them) - np.log(len(_SIZES)) - special.logsumexp(without)

    size, best = np.unravel_index(with_them.argmax(), with_them.shape)
    adjusted = rows._replace(y=rows.y - waves @ means[size, best, :, 0])
    system = Systems(*(x[best : best + 1] for x in systems))
    residual, variance = kalman.deletion_residuals(adjusted, system)
    return float(special.expit(log_odds)), np.abs(residual[0]) / np.sqrt(variance[0])
