"""The kinds of error that `Sarris` can allow for."""

from dataclasses import dataclass, field, replace

import numpy as np

from tvpbayes.data.design import Design
from tvpbayes.inference.ties import Ties
from tvpbayes.model.matrices import finite_array
from tvpbayes.series.drift import ARIMA, MAX_ORDER, check_switches, check_volatility
from tvpbayes.series.likelihood import error_parts
from tvpbayes.series.likelihood.outliers import Outliers


@dataclass(frozen=True)
class Errors:
    """Errors that need not be independent, normal or of one size. With e_t standard normal,

        u_t = error_ar_1 u_(t-1) + ... + error_ar_p u_(t-p) + sigma sqrt(exp(h_t) lam_t g_t) e_t

    A model without these can explain such errors only by moving its coefficients.

    Args:
        ar: The order p.
        volatility: Whether h_t is a stationary AR(1) with mean zero. Its sd is
            `vol_sd ~ HalfNormal(1)`, and its coefficient `vol_persistence ~ Beta(9, 1.5)`.
            Under "lasting" that is uniform from 0.9 to 0.99, which leaves wild rows to the tails.
        student: Whether lam_t makes the innovations Student t, with `nu - 2 ~ Gamma(2, 0.1)`.
        heteroskedastic: Whether `g_t = 1 + sum_j hetero_j^2 z_jt^2`, where the z are the regressors
            that vary, standardized, and `hetero ~ HalfNormal(0.5)`. Seasons, single holidays and
            candidates for selection are left out.
        ar_prior: Under "uniform", the partial autocorrelations `error_ar_pacf` are uniform. Under
            "sparse" the errors are independent with probability 1/2, and otherwise each is
            Normal(0, 0.3), cut to (-1, 1). That leaves persistence to a lag of the response.
        half_life: Makes the errors transitory. Their inverse roots, and the sum of their
            coefficients, are then at most `0.5^(1 / half_life)`. `error_ar_pacf` still runs from -1
            to 1, and is mapped into those bounds. None leaves them merely stationary.
        outliers: Whether a share `outlier_rate ~ Beta(1, 99)` of the rows also has a wild value
            that leaves nothing behind. It is normal, with an sd of 5, 20, 80, ... times sigma, each
            half as likely as the last.
        skewed: Whether the errors may be skewed, with probability 1/2. If they are, coefficients,
            fitted values and forecasts are moved from the bulk of the rows to their mean, and
            errors to come are shaped like the sample's. The likelihood stays symmetric.
        temper: Raises the likelihood to the power `1 / temper`, so that this many rows count as
            one. It stands in for errors that overlap, and goes with `heteroskedastic` alone.
            Forecasts use the errors' true size.
        floor: For a response that repeats its values, in its units. Each row that has the commonest
            value, or that of the row before, counts as if it had missed by this much more. Without
            it, volatility, Student t errors or outliers could give those rows a variance of zero.
    """

    ar: int = 0
    volatility: bool | str = False
    student: bool = False
    heteroskedastic: bool = False
    ar_prior: str = field(default="uniform", kw_only=True)
    half_life: float | None = field(default=None, kw_only=True)
    outliers: bool = field(default=False, kw_only=True)
    skewed: bool = field(default=False, kw_only=True)
    temper: float = field(default=1.0, kw_only=True)
    floor: float = field(default=0.0, kw_only=True)

    def __post_init__(self) -> None:
        if isinstance(self.ar, bool) or not isinstance(self.ar, int | np.integer):
            raise TypeError(f"ar is the order of the errors, a whole number, not {self.ar!r}")
        if not 0 <= self.ar <= MAX_ORDER:
            raise ValueError(f"ar must be from 0 to {MAX_ORDER}, not {self.ar}")
        object.__setattr__(self, "ar", int(self.ar))
        if not isinstance(self.ar_prior, str) or self.ar_prior not in ("uniform", "sparse"):
            raise ValueError(f"ar_prior must be 'uniform' or 'sparse', not {self.ar_prior!r}")
        if self.half_life is not None:
            periods = finite_array(self.half_life, "half_life")
            if periods.ndim or isinstance(self.half_life, bool) or periods < 0.1:
                raise ValueError(f"half_life must be at least 0.1 periods, not {self.half_life!r}")
            object.__setattr__(self, "half_life", float(periods))
        if not self.ar:  # so that equal errors compare as equal
            object.__setattr__(self, "ar_prior", "uniform")
            object.__setattr__(self, "half_life", None)
        check_volatility(self, "lasting")
        check_switches(self, "student", "heteroskedastic", "outliers", "skewed")
        temper = finite_array(self.temper, "temper")
        if temper.ndim or isinstance(self.temper, bool) or temper < 1:
            raise ValueError(f"temper must be a number of at least 1, not {self.temper!r}")
        object.__setattr__(self, "temper", float(temper))
        if temper > 1 and (self.skewed or not self.weigh_rows_alike):
            raise ValueError("temper cannot go with ar, volatility, student, outliers or skewed")
        floor = finite_array(self.floor, "floor")
        if floor.ndim or isinstance(self.floor, bool) or floor < 0:
            raise ValueError(f"floor must be zero or a positive number, not {self.floor!r}")
        object.__setattr__(self, "floor", float(floor))
        if floor and not self.has_row_scales:
            raise ValueError("floor is for errors with volatility, student or outliers")

    @property
    def has_row_scales(self) -> bool:
        """Tell whether each row's error has a variance of its own."""
        return bool(self.volatility) or self.student or self.outliers

    @property
    def weigh_rows_alike(self) -> bool:
        """Tell whether a row's weight in the fit is free of every row's error."""
        return not (self.ar or self.has_row_scales)

    def with_floor_for(self, design: Design) -> "Errors":
        """Add the usual `floor`, if these errors have none and the response's ties need one."""
        ties = Ties.of(design)
        if self.has_row_scales and not self.floor and ties.are_many:
            return replace(self, floor=ties.usual_floor)
        return self

    def parts(self, design: Design) -> list[error_parts.ErrorPart]:
        parts: list[error_parts.ErrorPart] = []
        if self.ar:
            block = ARIMA(self.ar, 0, 0).block(design.time, False)
            if self.half_life is not None:
                block = replace(block, radius=0.5 ** (1 / self.half_life))
            parts.append(error_parts.Autoregression(design, block, self.ar_prior == "sparse"))
        varying = np.flatnonzero(np.ptp(design.X[design.observed], axis=0))
        names = [*design.candidates, *design.recipe.single_holidays]
        left_out = [*design.recipe.seasonal, *map(design.coefficients.index, names)]
        varying = np.setdiff1d(varying, left_out).astype(int)
        if self.heteroskedastic and len(varying):
            parts.append(error_parts.Heteroskedasticity(design, varying))
        if self.volatility:
            parts.append(error_parts.Volatility(design, self.volatility == "lasting"))
        if self.student:
            parts.append(error_parts.Tails(design))
        if self.outliers:
            parts.append(Outliers(design))
        if self.skewed:
            if design.family != "gaussian":
                raise ValueError("skewed is for a normal response. A family has its own skew.")
            parts.append(error_parts.Skew(design))
        if self.temper > 1:
            parts.append(error_parts.Tempering(design, self.temper))
        if self.floor:
            if design.family != "gaussian" or design.units is not None:
                raise ValueError("floor is for one series with a normal response")
            parts.append(error_parts.Floor(design, self.floor))
        return parts

    def equations(self) -> list[str]:
        if self == Errors():
            return ["y_t = x_t' beta_t + e_t,   sd(e_t) = sigma"]
        scales = {
            "exp(h_t)": self.volatility and "h_t is AR(1) at vol_persistence, with sd vol_sd",
            "lam_t": self.student and "lam_t ~ InverseGamma(nu / 2, nu / 2),   nu = 2 + nu_excess",
            "g_t": self.heteroskedastic
            and "g_t = 1 + sum of (hetero z_t)^2 over the standardized regressors z",
        }
        used = {symbol: line for symbol, line in scales.items() if line}
        size = f"sigma sqrt({' '.join(used)})" if used else "sigma"
        opening = f"u_t is AR({self.ar}) with innovations of sd" if self.ar else "sd(u_t) ="
        terms = "u_t + o_t" if self.outliers else "u_t"
        lines = [f"y_t = x_t' beta_t + {terms},   {opening} {size}", *used.values()]
        if self.half_life is not None:
            lines.append(f"u_t has a half-life of at most {self.half_life:g} periods")
        if self.ar_prior == "sparse":
            lines.append("error_ar is 0 with probability 1/2")
        if self.outliers:
            lines.append("o_t is 0, but for an outlier in a share outlier_rate of the rows")
        if self.skewed:
            lines.append("the errors may be skewed, and the coefficients are those of the mean")
        if self.temper > 1:
            lines.append(f"the likelihood is raised to the power 1 / {self.temper:.3g}")
        if self.floor:
            lines.append(f"a tied row counts as if it had missed by {self.floor:.3g} more")
        return lines
