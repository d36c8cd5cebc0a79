"""Responses that look ahead, such as a local projection's or overlapping returns.

Their errors reach later regressors. AR errors, a moving level or a scale for each row would make
the fit generalized least squares, which is then biased. So the rows are weighed alike, as in least
squares, and the likelihood is tempered by as much as the overlap costs.
"""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tvpbayes.core.pivot import Pivot
from tvpbayes.data.design import Design
from tvpbayes.data.formula.recipe import INTERCEPT
from tvpbayes.data.names import listing
from tvpbayes.results.fit import Fit
from tvpbayes.results.least_squares import LeastSquares
from tvpbayes.series.errors import Errors
from tvpbayes.series.findings import second_opinion

# With more of a regressor's news in the earlier residuals, the errors reach later regressors.
_MOST_SHARE = 0.3


def read_overlap(overlap: Any, design: Design) -> int | None:
    """Check the user's, which by default is the response's `lead`. None says nothing of it."""
    if overlap is None:
        overlap = design.recipe.response.lead or None
    if overlap is None:
        return None
    if isinstance(overlap, bool) or not isinstance(overlap, int | np.integer):
        raise TypeError(f"overlap must be a whole number of periods, not {overlap!r}")
    if overlap and (design.units is not None or design.family != "gaussian"):
        raise ValueError(
            "Errors that overlap, as those of a lead do, are for one series with a normal "
            "response. overlap=0 insists on the usual model."
        )
    most = int(design.observed.sum()) // 4
    if not 0 <= overlap <= most:
        raise ValueError(
            f"overlap must be from 0 to {most}, a quarter of the observed rows, not {overlap}"
        )
    return int(overlap)


def terms_to_hold(design: Design) -> list[str]:
    """Name the level, the seasons and the response's lags, whose drift the errors can mimic."""
    recipe = design.recipe
    level = [INTERCEPT] if INTERCEPT in design.coefficients else []
    return [*level, *recipe.seasons, *recipe.made_of_response]


def overlapping_errors(
    design: Design,
    overlap: int,
    searched: Collection[str],
    errors: Errors | None,
    switches: Mapping[str, Any],
) -> Errors:
    """Temper by the largest ratio of a searched slope's Newey-West variance to its ordinary one."""
    if errors is None:
        errors = Errors(**{"heteroskedastic": True, **switches})
    if not isinstance(errors, Errors) or not errors.weigh_rows_alike:
        raise ValueError(
            "With overlap, the errors may be heteroskedastic and no more, since any other kind "
            "biases the slopes. overlap=0 insists on the usual model."
        )
    if errors.temper > 1:
        return errors
    fit = LeastSquares.of(design)
    if fit.degrees < 2:
        raise ValueError("With overlap, the terms must be fewer than the rows, even under select.")
    # A slope rests on the part of its regressor that the others lack, but its drift multiplies the
    # whole. Beside its own lags, only the whole persists, and that drift could mimic the errors.
    whole = Pivot.of(design, "mean").shift(design.plain().X) * design.observed[:, None]
    ratios = np.maximum(*(x.inflation(2 * overlap) for x in (fit, fit._replace(influence=whole))))
    names = design.coefficients
    counted = searched or [name for name in names if name != INTERCEPT] or names
    return replace(errors, temper=max(1.0, *(ratios[names.index(name)] for name in counted)))


def refuse_if_looking_ahead(fit: Fit) -> None:
    """Refuse a search whose slopes are far from least squares', for a reason that we can see."""
    ensemble = fit.ensemble
    design = ensemble.design
    request = ensemble.model.definition.request
    if request is None or request.keywords.get("overlap") is not None:
        return
    if design.units is not None or design.family != "gaussian":
        return
    column = design.recipe.response_column
    now = min(read.lag for read in design.recipe.response.reads if read.column == column)
    if any(read[:2] == (column, now + 1) for read in design.recipe.reads):
        return  # beside its first lag, no error of the response can span several periods
    shares = second_opinion.shares_of_news(design, ensemble.likely_absent)
    foretold = [name for name, share in shares.items() if share > _MOST_SHARE]
    if not foretold:
        return
    far = [x for x in second_opinion.of_slopes(ensemble) if x.is_far]
    if far:
        raise ValueError(
            f"{design.response} seems to look ahead: its errors foretell {listing(foretold)}. The "
            f"usual model is then biased. {far[0]} If the response spans h later periods, as in a "
            "local projection, a direct forecast or overlapping returns, pass overlap=h "
            "(--overlap), or write it with lead(y, h). If it only answers slowly, add "
            f"lag({design.response}). overlap=0 insists on the usual model."
        )
