"""A fit's slopes and long-run effects, beside those of least squares with Newey-West errors.

Realistic errors and a moving level weigh the rows unequally. If the formula is right, that only
adds precision. So a wide gap shows that the two answer different questions.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

from tvpbayes.data.design import Design, build_design
from tvpbayes.data.formula.recipe import INTERCEPT, TREND
from tvpbayes.data.names import in_formula
from tvpbayes.kernels.compiling import Array
from tvpbayes.notices import recorded
from tvpbayes.results.effects.lags import Equation, Polynomials
from tvpbayes.results.ensemble import Ensemble
from tvpbayes.results.least_squares import LeastSquares
from tvpbayes.results.words import estimate
from tvpbayes.series.findings.paths import Paths

# In standard errors of the difference.
_FAR = 3.0
# With fewer rows beyond the coefficients, Newey-West errors say little.
_LEAST_DEGREES = 30
_DRAWS = 2000
_OWN_LAGS = 2
_RESIDUAL_LAGS = 8
# The chi-square of two missing lags that leaves no doubt, at a p-value of 0.001.
_CLEAR = 13.8


class Opinion(NamedTuple):
    """Draws of one quantity, from the fit and from the sampling distribution of least squares."""

    name: str
    subject: str
    ours: Array
    theirs: Array

    @property
    def distance(self) -> float:
        """Give the gap in standard errors of the difference.

        Both come from the same rows, so that is at most about the larger of their own (Hausman).
        """
        low, middle, high = np.transpose(
            [np.quantile(draws, [0.16, 0.5, 0.84]) for draws in (self.ours, self.theirs)]
        )
        return float(abs(middle[0] - middle[1]) / np.max((high - low) / 2))

    @property
    def is_far(self) -> bool:
        return self.distance > _FAR

    def __str__(self) -> str:
        return (
            f"{self.subject} is {estimate(self.ours)} here, and {estimate(self.theirs)} by least "
            "squares."
        )


def of_slopes(ensemble: Ensemble, paths: Paths | None = None) -> list[Opinion]:
    """Compare each slope's average over the sample, the farthest first."""
    design = ensemble.design
    absent = ensemble.likely_absent
    slopes = _slopes(design, absent)
    theirs = _draw_least_squares(design, absent) if slopes else None
    if theirs is None:
        return []
    ours = (paths or Paths.of(ensemble)).centred[:, design.observed].mean(axis=1)
    opinions = [
        Opinion(name, f"The average slope of {name}", ours[:, j], theirs[:, j])
        for name, j in slopes.items()
    ]
    return sorted(opinions, key=lambda opinion: -opinion.distance)


def of_long_runs(ensemble: Ensemble, paths: Paths) -> Iterator[Opinion]:
    """Compare each long-run effect, at the average coefficients."""
    design = ensemble.design
    absent = ensemble.likely_absent
    theirs = _draw_least_squares(design, absent) if design.lagged_response else None
    if theirs is None:
        return
    ours = paths.centred[:, design.observed].mean(axis=1)
    for name, polynomials in long_runs(design, absent).items():
        opinion = _long_run_opinion(name, polynomials.long_run(ours), polynomials.long_run(theirs))
        if opinion is not None:
            yield opinion


def missing_dynamics(ensemble: Ensemble, paths: Paths, name: str) -> tuple[Opinion, str] | None:
    """Try one more lag of a regressor and of the response, together, by least squares.

    Returns the two long-run effects and the longer formula, if it is needed and they are far apart.
    """
    design = ensemble.design
    polynomials = long_runs(design).get(name)
    if polynomials is None or ensemble.likelihood.linked:
        return None
    longer = _with_next_lags(design, name)
    if longer is None:
        return None
    theirs = _draw_least_squares(longer, ensemble.likely_absent)
    longer_polynomials = long_runs(longer).get(name)
    if theirs is None or longer_polynomials is None:
        return None
    added = theirs[:, [x not in design.coefficients for x in longer.coefficients]]
    means = added.mean(axis=0)
    if means @ np.linalg.solve(np.atleast_2d(np.cov(added.T)), means) < _CLEAR:
        return None
    ours = polynomials.long_run(paths.centred[:, design.observed].mean(axis=1))
    opinion = _long_run_opinion(name, ours, longer_polynomials.long_run(theirs))
    return (opinion, longer.formula) if opinion is not None and opinion.is_far else None


def check_long_run(ensemble: Ensemble, name: str) -> None:
    """Refuse a search's long-run effect where that is only a short-run response."""
    definition = ensemble.model.definition
    if definition.request is None or definition.overlap:
        return
    missing = missing_dynamics(ensemble, Paths.of(ensemble), name)
    if missing is not None:
        opinion, formula = missing
        raise ValueError(
            f"The formula lacks lags that would move the long-run effect of {name} from "
            f"{estimate(opinion.ours)} to about {estimate(opinion.theirs)}. Fit this: {formula}. "
            "For the effect within the formula as it is, use derive()."
        )


def long_runs(design: Design, absent: Collection[str] = ()) -> dict[str, Polynomials]:
    """List the regressors that have one long-run effect. Others are dummies, or enter twice.

    A regressor whose every lag is `absent` has none.
    """
    try:
        equation = Equation(design)
    except ValueError:  # lags that are not linear
        return {}
    regressors = set(equation.regressors())
    names = [name for name in _slopes(design) if name in regressors and "[" not in name]
    each = {name: equation.polynomials(name) for name in names}
    present = [name not in absent for name in design.coefficients] + [True]
    return {name: x for name, x in each.items() if not x.held and x.given[present].any()}


def cause(ensemble: Ensemble, paths: Paths, name: str) -> str:
    """Name the part of the fit that least squares would add most of to that slope."""
    design = ensemble.design
    X = ensemble.likelihood.pivot.shift(design.X)
    path = paths.centred.mean(axis=0)
    drift = (path - path[design.observed].mean(axis=0)) * X
    is_level = np.array(design.coefficients) == INTERCEPT
    errors = np.nan_to_num(design.y) - design.offsets.sum(axis=1) - (path * X).sum(axis=1)
    parts = {
        "the moving level": drift[:, is_level].sum(axis=1),
        "the drift of the slopes": drift[:, ~is_level].sum(axis=1),
        "the errors": errors,
    }
    absent = ensemble.likely_absent
    slopes = [x for x in (name, *design.recipe.made_of_response) if x not in absent]
    influence = LeastSquares.of(design, absent).influence
    influence = influence[:, [design.coefficients.index(x) for x in slopes]]
    influence = influence / np.linalg.norm(influence, axis=0) * np.sqrt(design.weights)[:, None]
    return max(parts, key=lambda part: np.linalg.norm(parts[part] @ influence))


def shares_of_news(design: Design, absent: Collection[str] = ()) -> dict[str, float]:
    """Give the share of each regressor's AR(2) innovations that the earlier residuals explain.

    It is an adjusted R-squared, and is near 0 unless the errors reach later regressors.
    """
    residuals = np.where(design.observed, LeastSquares.of(design, absent).residuals, np.nan)
    shares = {}
    for name, j in _slopes(design, absent).items():
        x = np.where(design.complete, design.X[:, j], np.nan)
        x = (x - np.nanmean(x)) / (np.nanstd(x) or 1.0)
        lags = [*_lags(x, _OWN_LAGS), *_lags(residuals / np.nanstd(residuals), _RESIDUAL_LAGS)]
        rows = np.column_stack([x, np.ones(len(x)), *lags])
        rows = rows[~np.isnan(rows).any(axis=1)]
        if len(rows) < rows.shape[1] + _LEAST_DEGREES:
            continue
        before = _residual_variance(rows[:, 0], rows[:, 1 : 2 + _OWN_LAGS])
        after = _residual_variance(rows[:, 0], rows[:, 1:])
        if before > 1e-12:  # a trend or a wave has no news
            shares[name] = 1 - after / before
    return shares


def _slopes(design: Design, absent: Collection[str] = ()) -> dict[str, int]:
    """Give their positions. The calendar's terms share their work with the level."""
    return {
        name: j
        for j, name in enumerate(design.coefficients)
        if name not in (INTERCEPT, TREND, *absent) and j not in design.recipe.seasonal
    }


def _draw_least_squares(design: Design, absent: Collection[str]) -> Array | None:
    """Draw its coefficients, the same each time; or None where it has no opinion."""
    if design.units is not None or design.family != "gaussian":
        return None
    fit = LeastSquares.of(design, absent)
    if fit.degrees < _LEAST_DEGREES:
        return None
    root = fit.cautious_root()
    deviations = np.random.default_rng(0).standard_normal((_DRAWS // 2, len(root))) @ root.T
    return fit.coefficients + np.vstack([deviations, -deviations])


def _long_run_opinion(name: str, ours: Array, theirs: Array) -> Opinion | None:
    """There is none if either side doubts that the effect settles."""
    if min(np.isfinite(ours).mean(), np.isfinite(theirs).mean()) < 0.9:
        return None
    subject = f"The long-run effect of {name}"
    return Opinion(name, subject, ours[np.isfinite(ours)], theirs[np.isfinite(theirs)])


def _with_next_lags(design: Design, name: str) -> Design | None:
    """Add the first lags of the regressor and of the response that the formula lacks."""
    longer = design
    for label in (name, design.response):
        written = in_formula(label) if label in design.frame.columns else label
        for term in (f"lag({written})", *(f"lag({written}, {lag})" for lag in range(2, 5))):
            try:
                with recorded():  # the first design has given these warnings
                    tried = build_design(
                        f"{longer.formula} + {term}", design.sample, select=design.candidates,
                        **design.column_keywords,
                    )  # fmt: skip
            except ValueError:  # it is there under another name, or leaves too few rows
                continue
            if len(tried.coefficients) > len(longer.coefficients):
                longer = tried
                break
    return None if longer is design else longer


def _lags(values: Array, count: int) -> list[Array]:
    padded = np.pad(values, (count, 0), constant_values=np.nan)
    return [padded[count - lag : -lag] for lag in range(1, count + 1)]


def _residual_variance(y: Array, X: Array) -> float:
    residuals = y - X @ np.linalg.lstsq(X, y)[0]
    return float(residuals @ residuals / (len(y) - X.shape[1]))
