"""The size of the errors' innovation in each row. `models.errors` has the equations."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from tvpbayes.data.design import Design
from tvpbayes.data.timeline.calendar import coordinate
from tvpbayes.kernels.compiling import Array
from tvpbayes.parameters.algebra import Algebra
from tvpbayes.parameters.parameter import POSITIVE, UNIT_INTERVAL, Latent, Parameter
from tvpbayes.parameters.priors import Prior
from tvpbayes.parameters.space import Draws
from tvpbayes.parameters.transforms import Link, Values


class _AboveTwo(Link):
    def forward(self, base: Any, earlier: Values, xp: Algebra) -> Any:
        return base + 2

    def inverse(self, value: Array, earlier: Values) -> Array:
        return value - 2


@dataclass(frozen=True)
class _FromShocks(Link):
    """h, from standard normal numbers: its first value over its sd, and then its innovations."""

    periods: int

    def forward(self, base: Any, earlier: Values, xp: Algebra) -> Any:
        sd, phi = earlier["vol_sd"][..., None], earlier["vol_persistence"][..., None]
        h = sd * xp.concatenate([base[..., :1], xp.sqrt(1 - phi**2) * base[..., 1:]], axis=-1)
        # Each round doubles the lags that are summed, so PyTensor needs no loop over the rows.
        for lag in (1 << n for n in range((self.periods - 1).bit_length())):
            h = xp.concatenate([h[..., :lag], h[..., lag:] + phi * h[..., :-lag]], axis=-1)
            phi = phi**2
        return h

    def inverse(self, value: Array, earlier: Values) -> Array:
        sd, phi = earlier["vol_sd"][:, None], earlier["vol_persistence"][:, None]
        return (
            np.hstack([value[:, :1], (value[:, 1:] - phi * value[:, :-1]) / np.sqrt(1 - phi**2)])
            / sd
        )


_VOLATILITY = [
    Parameter("vol_sd", Prior("HalfNormal", sigma=1), POSITIVE),
    Parameter(
        "vol_persistence",
        Prior("Beta", alpha=9, beta=1.5),
        UNIT_INTERVAL,
        rule="at least 0 and below 1",
    ),
]
_NU = Parameter(
    "nu",
    Prior("Gamma", alpha=2, beta=0.1),
    POSITIVE,
    _AboveTwo(),
    "nu_excess",
    closed=(False, False),
    rule="above 2",
    own_bounds=(2.0, np.inf),
)


class ErrorProcess:
    """exp(h_t) lam_t g_t, and its unknowns. h is `log_variance`, and lam is `tail_scale`."""

    def __init__(
        self,
        design: Design,
        ar: int,
        volatility: bool,
        student: bool,
        heteroskedastic: bool,
        ar_prior: str,
    ) -> None:
        self.sparse = ar_prior == "sparse"
        self.order, self.volatility, self.student = ar, volatility, student
        # In `to_pymc()`, the name "time" is taken by the observed rows.
        X, rows = design.X[design.observed], {"period": coordinate(design.time)}
        if len(X) < X.shape[1] + ar + 2:
            raise ValueError(
                f"Too few rows for ar={ar}: {len(X)} are observed, and "
                f"{X.shape[1] + ar + 2} are needed. Lower ar."
            )
        self.varying = np.flatnonzero(np.ptp(X, axis=0) * heteroskedastic)
        self._mean, self._sd = X[:, self.varying].mean(axis=0), X[:, self.varying].std(axis=0)
        self.squares = self.squares_of(design.X, design.complete)
        self.unknowns: list[Parameter | Latent] = []
        if names := tuple(design.coefficients[j] for j in self.varying):
            prior = Prior("HalfNormal", sigma=0.5)
            self.unknowns.append(
                Parameter("hetero", prior, POSITIVE, labels=names, dim="regressor")
            )
        if volatility:
            path = Latent("log_variance", rows, "vol_shock", _FromShocks(len(design.time)))
            self.unknowns += [*_VOLATILITY, path]
        if student:
            self.unknowns += [_NU, Latent("tail_scale", rows)]

    def squares_of(self, X: Array, known: Array) -> Array:
        """z^2 for rows of regressors, and zero for those that are not `known`."""
        return ((X[..., self.varying] - self._mean) / self._sd) ** 2 * known[..., None]

    def variances(self, values: Values, xp: Algebra) -> Any:
        """Over sigma^2, for each period of the sample; or None if they are all 1."""
        factors = [values["tail_scale"]] if "tail_scale" in values else []
        if "log_variance" in values:
            factors.append(xp.exp(values["log_variance"]))
        if "hetero" in values:
            factors.append(
                1 + (values["hetero"][..., None, :] ** 2 * xp.data(self.squares)).sum(axis=-1)
            )
        return math.prod(factors[1:], start=factors[0]) if factors else None

    def draw_scales(self, draws: Draws, steps: int, rng: np.random.Generator) -> Array:
        """exp(h) lam for more periods, (D, steps). Without an h so far, it starts afresh."""
        values, scales = draws.values, np.ones((len(draws), steps))
        if self.volatility:
            sd, phi = values["vol_sd"], values["vol_persistence"]
            h = values["log_variance"][:, -1] if "log_variance" in values else rng.normal(0, sd)
            for step, shock in enumerate(rng.normal(0, sd * np.sqrt(1 - phi**2), (steps, len(sd)))):
                h = phi * h + shock
                scales[:, step] = np.exp(h)
        if self.student:
            scales *= values["nu"][:, None] / rng.chisquare(values["nu"][:, None], scales.shape)
        return scales
