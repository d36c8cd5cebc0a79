"""Sarris (1973): coefficients with a Markov structure as their prior."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from tvpbayes.core.pivot import Pivot, warn_of_far_regressors
from tvpbayes.data.design import Design, Step, Table, build_design
from tvpbayes.data.formula.recipe import INTERCEPT
from tvpbayes.model.base import Model
from tvpbayes.model.matrices import known_covariance
from tvpbayes.parameters.priors import Prior
from tvpbayes.series.components import components, offers_absence, structures, terms_to_select
from tvpbayes.series.drift import Absent, Constant, Markov, RandomWalk, Structure
from tvpbayes.series.errors import Errors
from tvpbayes.series.kinds import SARRIS
from tvpbayes.series.likelihood.error_parts import ErrorProcess
from tvpbayes.series.likelihood.layout import Layout
from tvpbayes.series.likelihood.linked import LinkedLikelihood, Size
from tvpbayes.series.likelihood.sarris import SarrisLikelihood


class Sarris(Model):
    """Each coefficient is an unknown level plus a drift of a stated structure (Sarris 1973).

        y_t = x_t' beta_t + e_t,        sd(e_t) = sigma
        beta_jt = b_j + delta_jt

    The innovations of delta_j have sd `drift_sd_j`. With `shock_cov=R` their covariance is
    `theta sigma^2 R` instead, as in the paper.

    Priors: b is flat, p(sigma) = 1 / sigma, and `drift_ratio ~ HalfCauchy(1)`, where the ratio is
    about how far a coefficient's drift moves y across the sample, in units of sigma. Unknown ARMA
    coefficients have uniform partial autocorrelations, `ar_pacf` and `ma_pacf`.

    Args:
        formula: Such as "y ~ x1 + x2".
        data: One row for each period.
        time: The column of times, or a year's and its week's, month's or quarter's. None uses
            the index.
        step: States the calendar: "row", a pandas frequency, or a number. None infers it.
        weights: A column that divides the variance of each row's error, as in weighted least
            squares. A row whose weight is zero or missing is unobserved.
        priors: A `Prior` by name, for a parameter or for the quantity with its default prior.
            "start" takes a Normal or MvNormal prior on the levels, in their own units. A
            coefficient's name takes a Normal prior on its level alone.
        drift: One structure for every coefficient, or a dict by coefficient or term, in which
            case the others stay constant. Structures add, as in `RandomWalk() + Break()`.
        shock_cov: A known (k, k) matrix or its diagonal. It may be singular.
        start: "level" leaves only b flat, so that all structures can be compared. "diffuse" is the
            paper's start: a `SmoothTrend`'s first slope is flat too, and `Markov` has a flat beta_0
            in place of b.
        errors: An `Errors`, for errors that are autocorrelated, volatile, heavy-tailed or
            heteroskedastic, or have outliers. By default they are independent and normal, as in the
            paper.
        pivot: "mean" lets slopes drift about the regressors' means, so that their origins do not
            matter. The intercept's drift is then that of the level at average regressors. That is
            the default where the intercept drifts, unless `shock_cov` or a `Markov` transition is
            stated for the formula's own coefficients. Otherwise it is "zero", as in the paper.
        family: "poisson" or "negativebinomial" for counts, with a log link; "bernoulli" or
            "binomial", with a logit link. The regression and any `errors` then give the linear
            predictor, and the priors are in its units.
        trials: The binomial's column of trials.
    """

    _title = "Sarris regression"
    _kind = SARRIS

    def __init__(
        self,
        formula: str,
        data: Table,
        *,
        time: str | Sequence[str] | None = None,
        step: Step = None,
        weights: str | None = None,
        priors: Mapping[str, Prior] | None = None,
        drift: Structure | Mapping[str, Structure] = RandomWalk(),  # noqa: B008 (immutable)
        shock_cov: Any = None,
        start: str = "level",
        errors: Errors | None = None,
        pivot: str | None = None,
        family: str = "gaussian",
        trials: str | None = None,
    ) -> None:
        if start not in ("level", "diffuse"):
            raise ValueError(f"start must be 'level' or 'diffuse', not {start!r}")
        columns: dict[str, Any] = {"time": time, "step": step, "weights": weights}
        columns |= {"family": family, "trials": trials, "select": terms_to_select(drift)}
        design = data if isinstance(data, Design) else build_design(formula, data, **columns)
        if not isinstance(errors, Errors | None):
            raise TypeError(f"errors takes a tvpbayes.Errors(...), not {errors!r}")
        linked = design.family != "gaussian"
        if linked and (shock_cov is not None or start != "level"):
            raise ValueError("shock_cov and start='diffuse' are for a normal response")
        by_coefficient = structures(drift, design)
        candidates = tuple(name for name, x in by_coefficient.items() if offers_absence(x))
        design = replace(design, candidates=candidates)
        parts = (errors or Errors()).parts(design)
        process = ErrorProcess([Size(errors is not None), *parts] if linked else parts)
        if pivot is None:
            intercept = by_coefficient.get(INTERCEPT, Constant())
            has_matrix = shock_cov is not None or isinstance(intercept, Markov)
            pivot = "zero" if has_matrix or intercept == Constant() else "mean"
        informing = design.observed[:, None] & (Pivot.of(design, pivot).shift(design.X) != 0)
        chosen = components(by_coefficient, design, start == "diffuse", informing)
        layout = Layout(chosen, process.component)
        if pivot == "zero":
            moving = [term for owner in layout.owners[:-1] for term in owner.terms]
            warn_of_far_regressors(design, moving)
        if shock_cov is not None:
            shock_cov = known_covariance(shock_cov, "shock_cov", design.coefficients)
        likelihood = (
            LinkedLikelihood(design, layout, process, pivot)
            if linked
            else SarrisLikelihood(design, layout, process, shock_cov, pivot)
        )
        drift = dict(drift) if isinstance(drift, Mapping) else drift
        options = {"drift": drift, "shock_cov": shock_cov, "start": start, "pivot": pivot}
        options |= {"errors": errors, "family": design.family}
        super().__init__(likelihood, likelihood.unknowns, priors, **options)

    def _equations(self) -> list[str]:
        likelihood = self._posterior.likelihood
        options = self._options
        chosen = structures(options["drift"], likelihood.design)
        design = likelihood.design
        terms = {x: chosen[design.coefficients[own[0]]] for x, own in design.recipe.groups.items()}
        size = (
            "sd drift_sd" if options["shock_cov"] is None else "covariance theta sigma^2 shock_cov"
        )
        lines = (options["errors"] or Errors()).equations()
        if isinstance(likelihood, LinkedLikelihood):
            sums = lines if options["errors"] else ["y_t = x_t' beta_t"]
            lines = [likelihood.observation.equation, sums[0].replace("y_t", "eta_t"), *sums[1:]]
        return [
            *lines,
            *_by_structure(terms),
            *(
                [f"innovations have {size}"]
                if set(chosen.values()) - {Constant(), Absent()}
                else []
            ),
        ]


def _by_structure(terms: Mapping[str, Structure]) -> list[str]:
    """Give a line for each term, and one for all the candidates that have the same structure."""
    lines: dict[Any, list[str]] = {}
    for name, structure in terms.items():
        lines.setdefault(structure if offers_absence(structure) else name, []).append(name)
    return [f"{', '.join(names)}: {terms[names[0]]}" for names in lines.values()]
