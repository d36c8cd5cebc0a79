"""Stock and Watson (1998): small random-walk drift, with autoregressive errors."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from tvpbayes.data.design import Step, Table, build_design
from tvpbayes.inference import maximum_likelihood
from tvpbayes.kernels.compiling import Array
from tvpbayes.model.base import Model, Seed, checked_kind
from tvpbayes.model.matrices import finite_array, known_covariance
from tvpbayes.notices import warn
from tvpbayes.papers.stock_watson import assumptions, estimates, inversion
from tvpbayes.papers.stock_watson.likelihood import DRIFT_SD, StockWatsonLikelihood
from tvpbayes.papers.stock_watson.regression import check_enough_rows, feasible_gls
from tvpbayes.papers.stock_watson.statistics import NAMES, Statistics, check_fraction
from tvpbayes.parallel.batches import settle_seed
from tvpbayes.parameters.priors import Prior
from tvpbayes.parameters.space import Draws, ParameterSpace
from tvpbayes.results.fit import Fit
from tvpbayes.results.ml_fit import Maximized, MLFit
from tvpbayes.series.errors import Errors
from tvpbayes.series.kinds import STATE_SPACE

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class StockWatson(Model):
    """Coefficients that drift slowly, and how much drift the data allow (Stock and Watson 1998).

        y_t = x_t' beta_t + u_t,        a(L) u_t = e_t,   sd(e_t) = sigma
        beta_t = beta_(t-1) + v_t,      cov(v_t) = (lam / T)^2 sigma^2 Gamma^-1

    Here a(L) = 1 - ar_1 L - ... - ar_p L^p, T is the count of observed rows less p, and Gamma is
    the mean of (a(L) x_t)(a(L) x_t)'. For a drifting mean, the sd of a step is
    `drift_sd = lam sigma / (T a(1))`. With one coefficient, `drift_sd` may stand in for `lam` in
    `fit_ml(fixed=...)`, `log_likelihood` and `simulate`. With weights, u_t is divided by sqrt(w_t),
    and Gamma is that of sqrt(w_t) x_t.

    Priors: a flat start, p(sigma) = 1 / sigma, uniform partial autocorrelations `ar_pacf`, and
    lam ~ HalfCauchy(sqrt(6 T)), written as `lam = sqrt(6 T) drift_ratio`.

    Args:
        formula: Such as "y ~ x1 + x2".
        data: One row for each period.
        time: The column of times, or a year's and its week's, month's or quarter's. None uses
            the index.
        step: States the calendar: "row", a pandas frequency, or a number. None infers it.
        weights: A column that divides the variance of each row's error, as in weighted least
            squares. A row whose weight is zero or missing is unobserved.
        priors: A `Prior` by name, for a parameter or for the quantity with its default prior.
            "start" takes a Normal or MvNormal prior on the levels, in their own units.
        ar: The order p of the errors' autoregression, at most 24.
        shock_cov: A known (k, k) matrix or its diagonal, in place of Gamma^-1. It may be singular.
            Its scale sets the scale of lam.
    """

    _title = "Stock-Watson regression"
    _kind = STATE_SPACE
    # When persistence could be either drift or an AR root, the posterior is a funnel.
    _sampler_options: ClassVar[dict[str, Any]] = {"target_accept": 0.99}

    def __init__(
        self,
        formula: str,
        data: Table,
        *,
        time: str | Sequence[str] | None = None,
        step: Step = None,
        weights: str | None = None,
        priors: Mapping[str, Prior] | None = None,
        ar: int = 0,
        shock_cov: Any = None,
    ) -> None:
        order = Errors(ar).ar
        design = build_design(formula, data, time=time, step=step, weights=weights)
        design.require_coefficients("StockWatson")
        check_enough_rows(design, order)
        if shock_cov is not None:
            shock_cov = known_covariance(shock_cov, "shock_cov", design.coefficients)
        likelihood = StockWatsonLikelihood(design, order, shock_cov)
        super().__init__(likelihood, likelihood.parameters, priors, ar=order, shock_cov=shock_cov)

    def median_unbiased(
        self,
        *,
        level: float = 0.9,
        trim: float = 0.15,
        table: str = "simulate",
        ar_coefs: Any = None,
        random_seed: Seed = 0,
    ) -> pd.DataFrame:
        """Test for drift, and find the lam at which each statistic is its own median.

        Args:
            level: The coverage of the equal-tailed confidence intervals.
            trim: The least share of the rows on either side of a break.
            table: "simulate" uses these regressors and this sample size. "paper" takes estimates
                from the printed table 3, and simulates the rest at its T = 500.
            ar_coefs: Known AR coefficients. By default they are those of `fit_ml()`. "paper"
                estimates them as if nothing drifted, as the paper does. Large drift then passes
                for autocorrelation, and lam comes out too low.

        Returns:
            Rows `L MW EW QLR POI7 POI17`, and columns `statistic p_value lam lam_lower lam_upper
            drift_sd drift_sd_lower drift_sd_upper`. An estimate or an upper limit is inf where no
            lam is large enough.
            `drift_sd` is that of the first coefficient that drifts, at the constant model's sigma,
            which large drift inflates. In `attrs`, `drift_sd_per_lam` converts lam for every
            coefficient; `ar_coefs`, `level` and `notes` are there too.
        """
        check_fraction("level", level, 1)
        statistics, residuals = self._statistics(trim, ar_coefs)
        estimates.check_table(table, statistics.regression, trim)
        design = self._likelihood.design
        seed = settle_seed(random_seed)
        for doubt in self._doubts(statistics, ar_coefs):
            warn(doubt)
        return estimates.median_unbiased(design, statistics, residuals, level, table, seed)

    def plot_breaks(
        self, *, level: float = 0.9, trim: float = 0.15, ar_coefs: Any = None, random_seed: Seed = 0
    ) -> "Figure":
        """The F statistic for a break after each date, and the critical value of its maximum.

        Without drift, the whole curve stays below that value with probability `level`. The other
        arguments are those of `median_unbiased`.
        """
        from tvpbayes.papers.stock_watson import plots

        check_fraction("level", level, 1)
        design = self._likelihood.design
        statistics, residuals = self._statistics(trim, ar_coefs)
        for doubt in self._doubts(statistics, ar_coefs):
            warn(doubt)
        null = inversion.simulate(statistics, np.zeros(1), settle_seed(random_seed))
        critical = float(np.quantile(null[:, 0, NAMES.index("QLR")], level))
        at = statistics.regression.rows[statistics.breaks - 1]
        return plots.breaks(design, at, statistics.sequence(residuals), critical, level)

    def plot_lam(
        self,
        fit: Fit | None = None,
        *,
        estimates: pd.DataFrame | None = None,
        random_seed: Seed = 0,
    ) -> "Figure":
        """The posterior of lam, beside both ML estimates and the median-unbiased intervals.

        Args:
            fit: This model's `fit()`. None fits it with the default settings.
            estimates: Its `median_unbiased()`, likewise. The posterior interval takes their level.
        """
        from tvpbayes.papers.stock_watson import plots

        if fit is not None:
            self._check_own(fit)
        if estimates is None:
            estimates = self.median_unbiased(random_seed=random_seed)
        elif not (isinstance(estimates, pd.DataFrame) and "level" in estimates.attrs):
            raise TypeError("estimates must be the table that median_unbiased() returns")
        if fit is None:
            fit = self.fit(random_seed=random_seed, progressbar=False)
        maxima = {kind: self.fit_ml(kind=kind).params["lam"] for kind in ("marginal", "profile")}
        return plots.lam(self.formula, fit.ensemble.draws.values["lam"], maxima, estimates)

    def fit_ml(
        self,
        *,
        kind: str = "marginal",
        fixed: Mapping[str, Any] | None = None,
        engine: str = "auto",
    ) -> MLFit:
        """Maximize the likelihood: the paper's MMLE ("marginal") or MPLE ("profile").

        Args:
            fixed: Parameters to hold at given values. With one coefficient, `drift_sd` may be
                held in place of `lam`, which then follows from the other estimates.
        """
        space = None if fixed is None else self._drift_sd_space(fixed)
        if fixed is None or space is None:
            return super().fit_ml(kind=kind, fixed=fixed, engine=engine)
        posterior = self._posterior.using(engine)
        held = space.read(fixed, partial=True)
        draws, errors, maximum = maximum_likelihood.estimate(
            replace(posterior, space=space), checked_kind(kind), held
        )
        errors = {("lam" if name == DRIFT_SD.name else name): e for name, e in errors.items()}
        found = maximum_likelihood.Estimate(self._likelihood.with_lam(draws), errors, maximum)
        return MLFit(Maximized(self, posterior, found, kind, held))

    @property
    def _likelihood(self) -> StockWatsonLikelihood:
        likelihood = self._posterior.likelihood
        assert isinstance(likelihood, StockWatsonLikelihood)
        return likelihood

    def _read(self, params: Mapping[str, Any]) -> Draws:
        space = self._drift_sd_space(params)
        if space is None:
            return super()._read(params)
        return self._likelihood.with_lam(space.from_public(space.read(params)))

    def _drift_sd_space(self, params: Mapping[str, Any]) -> ParameterSpace | None:
        """The parameters with `drift_sd` in place of `lam`, if `params` speaks of it."""
        if not isinstance(params, Mapping) or DRIFT_SD.name not in params:
            return None
        if "lam" in params:
            raise ValueError("lam and drift_sd fix each other; give only one")
        if len(self._likelihood.design.coefficients) > 1:
            raise ValueError("drift_sd stands in for lam only with one coefficient; give lam")
        space = self._posterior.space
        return ParameterSpace([DRIFT_SD, *space.parameters[1:]], {}, space.noise_guess)

    def _statistics(self, trim: float, ar_coefs: Any) -> tuple[Statistics, Array]:
        order = self._options["ar"]
        if _is_papers_step(ar_coefs) or (ar_coefs is None and not order):
            ar = None
        elif ar_coefs is None:
            self._statistics(trim, "paper")  # which refuses errors that their own past fits exactly
            ar = np.ravel(self.fit_ml().params["ar"])
        else:
            ar = finite_array(ar_coefs, "ar_coefs").ravel()
            if len(ar) != order:
                raise ValueError(f"ar_coefs has {len(ar)} value(s), but the model has ar={order}")
            if not assumptions.is_stationary(ar):
                raise ValueError(f"ar_coefs must be stationary, not {ar.tolist()}")
        design = self._likelihood.design
        shock_cov = self._options["shock_cov"]
        regression, residuals = feasible_gls(design.plain(), order, shock_cov, ar)
        return Statistics(regression, trim), residuals

    def _doubts(self, statistics: Statistics, ar_coefs: Any) -> list[str]:
        found = assumptions.doubts(self._likelihood.design, statistics)
        is_estimated = ar_coefs is None or _is_papers_step(ar_coefs)
        if not (self._options["ar"] and is_estimated):
            return found
        unit_root = assumptions.unit_root(statistics.regression)
        found += unit_root
        if _is_papers_step(ar_coefs) and not unit_root:
            flat = self._likelihood.with_level_prior(None).using("kalman")
            posterior = replace(self._posterior, likelihood=flat)
            found += assumptions.hidden_drift(posterior, statistics.regression)
        return found

    def _check_own(self, fit: Fit) -> None:
        """Priors may differ, but lam must mean the same thing and describe the same data."""
        if not isinstance(fit, Fit):
            raise TypeError(f"fit must come from this model's fit(), not be a {type(fit).__name__}")
        ours = self._likelihood.design.plain()
        theirs = fit.ensemble.design.plain()
        if not (
            isinstance(fit.model, StockWatson)
            and np.array_equal(ours.y, theirs.y, equal_nan=True)
            and np.array_equal(ours.X, theirs.X)
            and all(
                np.array_equal(self._options[name], fit.model.definition.keywords[name])
                for name in ("ar", "shock_cov")
            )
        ):
            raise ValueError("fit is of another model or other data; call fit.model.plot_lam(fit)")

    def _equations(self) -> list[str]:
        order = self._options["ar"]
        size = self._likelihood.size
        shape = "Gamma^-1" if self._options["shock_cov"] is None else "shock_cov"
        errors = f"u_t is AR({order}) with innovations of sd sigma" if order else "sd(u_t) = sigma"
        moments = "(a(L) x_t)(a(L) x_t)', a(L) being the AR filter" if order else "x_t x_t'"
        return [
            f"y_t = x_t' beta_t + u_t,     {errors}",
            f"beta_t = beta_(t-1) + v_t,   cov(v_t) = (lam / T)^2 sigma^2 {shape}",
            *([f"Gamma is the mean of {moments}"] if shape != "shock_cov" else []),
            f"T = {size}, and lam = sqrt(6 T) drift_ratio",
        ]


def _is_papers_step(ar_coefs: Any) -> bool:
    return isinstance(ar_coefs, str) and ar_coefs == "paper"
