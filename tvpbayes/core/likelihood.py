"""The marginal density that a model must compute."""

import copy
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from tvpbayes.core.levels import LevelPrior, Normal
from tvpbayes.core.parts import Observation, Part
from tvpbayes.core.pivot import Pivot
from tvpbayes.data.design import Design
from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.start import Terms
from tvpbayes.parameters.algebra import NUMPY, Algebra
from tvpbayes.parameters.space import Draws
from tvpbayes.parameters.transforms import Values


def least_squares(X: Array, y: Array) -> Array:
    """OLS coefficients, whatever the units of the columns."""
    norms = np.linalg.norm(X, axis=0)
    return np.linalg.lstsq(X / norms, y, rcond=1e-14)[0] / norms


def normal_log_density(error: Array, variance: Array) -> Array:
    return -0.5 * (np.log(2 * np.pi * variance) + error**2 / variance)


class Likelihood(ABC):
    """`y = Z b + v` with b flat and `v ~ N(0, sigma^2 V)`, where V depends on the parameters.

    Methods take D parameter sets, and their results lead with that axis. Below, "rows" is the
    shape of `design.y`: (T,) for a series and (N, T) for a panel. Methods may be called from
    several threads at once.
    """

    engines: ClassVar[tuple[str, ...]]
    # Whether the profile likelihood holds the coefficients fixed at T + 1, and not at the start.
    anchored_at_end: bool = False
    # Whether it has realistic errors, breaks or a choice of structures.
    flexible: bool = False
    parts: Sequence[Part] = ()
    observation = Observation()
    # Whether that is a family other than the normal.
    linked = False
    # Whether each unit has a fixed effect. Those are the last flat values, with no columns in Z.
    fixed = False
    # The likelihood is raised to the power of one over this.
    temper = 1.0
    # The coefficients whose level can take a prior of its own.
    named_levels: Sequence[str] = ()

    def __init__(self, design: Design, pivot: str = "zero") -> None:
        self.design, self.pivot = design, Pivot.of(design, pivot, self.fixed)
        self.observed = design.observed
        self.engine = "auto"
        working = self.observation.working_response(design)
        plain = (design if working is design.y else replace(design, y=working)).plain()
        X = plain.X[self.observed]
        y = plain.y[self.observed]
        self.ols = np.zeros(X.shape[1])  # of the coefficients that are never absent
        self.ols[design.forced] = least_squares(X.compress(design.forced, axis=1), y)
        self.noise_guess = float(np.sqrt(np.mean((y - X @ self.ols) ** 2)))
        self.mean_squares = np.mean(self.pivot.shift(plain.X)[self.observed] ** 2, axis=0)

    def __getstate__(self) -> dict[str, Any]:
        # Copies and pickles leave out whatever was cached.
        kind = type(self)
        cached = {
            name for name in vars(self) if isinstance(getattr(kind, name, None), cached_property)
        }
        return {name: value for name, value in vars(self).items() if name not in cached}

    def using(self, engine: str) -> Self:
        """Copy the likelihood onto a named engine."""
        if engine == "auto":
            engine = self.best_engine()
        if engine not in self.engines:
            valid = ", ".join(map(repr, ("auto", *self.engines)))
            raise ValueError(f"engine must be one of {valid}, not {engine!r}")
        if engine == self.engine:
            return self
        self.check_engine(engine)
        other = copy.copy(self)
        other.engine = engine
        return other

    def before(self, period: int) -> Self:
        """Copy the likelihood, and hide the rows from position `period` on."""
        other = copy.copy(self)
        other.observed = self.observed & (np.arange(len(self.design.time)) < period)
        return other.using("auto") if self.engine == "spectral" else other

    @property
    def count(self) -> int:
        """n, the number of observed rows."""
        return int(self.observed.sum())

    @property
    def path_size(self) -> int:
        """About how many numbers one parameter set's paths take to compute."""
        return self.design.X.size

    @cached_property
    def constant(self) -> Array:
        """Give the coefficients whose regression is closest to 1 in every row."""
        if self.pivot.intercept.any():
            return self.pivot.intercept
        X = self.design.X[self.observed]
        return least_squares(X, np.ones(len(X)))

    @property
    def flat_names(self) -> tuple[str, ...]:
        """A name for each flat value."""
        return self.design.coefficients

    def flat_design(self) -> Array:
        """Z on the observed rows, (n, m)."""
        return self.design.X[self.observed]

    def leverages(self) -> Array:
        """Give each observed row's leverage, which is 1 if it alone identifies a flat value."""
        with np.errstate(all="ignore"):
            Z = self.flat_design()
            Z = np.nan_to_num(Z / np.abs(Z).max(axis=0, initial=0), posinf=0, neginf=0)
            # Scaling rows changes no rank, and keeps an outlier from passing for such a row.
            Z = Z / np.maximum(np.abs(Z).max(axis=1, keepdims=True, initial=0), 1e-300)
        return (np.linalg.qr(Z)[0] ** 2).sum(axis=1)

    def error_variances(self, values: Values, xp: Algebra = NUMPY) -> Any:
        """Give each row's innovation variance over sigma^2, (D, *rows); or None if all are 1."""
        return None

    def information(self, draws: Draws, kind: str) -> Array | None:
        """The expected information of the public parameters, sigma first, if it has a formula."""
        return None

    def check_engine(self, engine: str) -> None:
        """Raise if `engine` cannot serve this model and data."""
        return None

    def starting_values(self) -> dict[str, Array]:
        """Rough public values of sigma and any other parameters, for a search to start from."""
        return {}

    def log_likelihood_near(self, draws: Draws, kind: str) -> Array | None:
        """The log-likelihood to first order about the first set, if a gradient makes that cheap."""
        return None

    def log_likelihood_over_latents(self, draws: Draws, kind: str) -> Array:
        """The log-likelihood of draws that lack the latent values, where it has a formula."""
        raise ValueError(self.no_formula)

    @property
    def no_formula(self) -> str:
        """What to tell those who ask for one."""
        cause = "With volatility, Student t or skewed errors, outliers, OneOf or unknown dates"
        return (
            f"{'For counts and binary outcomes' if self.linked else cause}, the likelihood has no "
            "formula, so fit_ml, log_likelihood and compare do not apply"
            f"{' (compare does take a single Break, in one coefficient)' * (not self.linked)}. "
            "Use fit(). OneOf gives the structures' probabilities, through structures(); "
            "leave_future_out() and az.compare rank whole models."
        )

    def check_untempered(self, what: str) -> None:
        if self.temper > 1:
            raise ValueError(
                f"{what} needs a density for the data, and the tempered likelihood of overlapping "
                "errors is none. Use fit(), and its structures() or a backtest."
            )

    def check_profile(self) -> None:
        """Raise if the model has no profile likelihood."""
        return None

    def presence(self, draws: Draws) -> Array:
        """Mark the coefficients that are in each draw's regression: (D, k)."""
        return np.ones((len(draws), len(self.design.coefficients)), dtype=bool)

    def usual_level_prior(self, stated: Mapping[int, Normal]) -> LevelPrior | None:
        """Add the usual priors to those `stated` by column. Give None if every level is flat."""
        return None

    def describe_usual_levels(self) -> list[str]:
        """Give a line for each of the usual priors of `usual_level_prior`."""
        return []

    def with_level_prior(self, prior: LevelPrior) -> Self:
        """Give the same likelihood with a normal prior on b."""
        raise ValueError("this model's start is flat, and takes no prior")

    @property
    def has_plain_errors(self) -> bool:
        """Tell whether the errors are independent and normal, with no unknown but their size."""
        return True

    def lacks_effect(self, units: pd.Index) -> Array:
        """Mark the units that cannot be forecast, since no row has shown their fixed effect."""
        return np.zeros(len(units), dtype=bool)

    @abstractmethod
    def best_engine(self) -> str:
        """The cheapest engine that is exact."""

    @abstractmethod
    def terms(self, draws: Draws) -> Terms:
        """The parts of the likelihood at sigma = 1, anchored as the model's paper does."""
