"""The likelihood of a panel, on the kernels in `kernels.panel`."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from tvpbayes.core.levels import LevelPrior
from tvpbayes.core.likelihood import Likelihood, least_squares
from tvpbayes.core.pivot import unit_means
from tvpbayes.data.design import Design, Future, error_scale
from tvpbayes.data.names import find_column, listing
from tvpbayes.kernels.compiling import Array, standard_copy
from tvpbayes.kernels.panel import engines
from tvpbayes.kernels.panel.columns import GRADIENT, TERMS
from tvpbayes.kernels.panel.system import Dynamics, Panel, shares_regressors
from tvpbayes.kernels.start import KINDS, MARGINAL, Terms
from tvpbayes.panel.initial_conditions import about_first_lags, with_initial_rows
from tvpbayes.panel.parts import SlopeChoices
from tvpbayes.parameters.algebra import NUMPY, Algebra
from tvpbayes.parameters.space import Draws
from tvpbayes.parameters.transforms import Values
from tvpbayes.series.likelihood.error_parts import ErrorPart, ErrorProcess

VARIANCES = ("noise_var", "unit_cov", "common_cov", "time_var", "group_cov")


@dataclass(frozen=True)
class Membership:
    """Which subgroup each unit belongs to. Without a `column`, all units form one group."""

    codes: Array
    labels: pd.Index
    column: str | None = None
    unit_column: str | None = None

    @classmethod
    def read(cls, design: Design, groups: str | None) -> "Membership":
        assert design.units is not None
        if groups is None:
            return cls(np.zeros(len(design.units), dtype=np.int64), pd.Index([0]))
        column = str(find_column(groups, list(design.frame.columns)))
        stated = _stated(design.frame, design.unit_column, column).reindex(design.units)
        if stated.isna().any():
            raise ValueError(f"{column!r} gives no group for {_names(stated.index[stated.isna()])}")
        codes, labels = pd.factorize(stated)
        if not 1 < len(labels) < len(codes):
            raise ValueError(
                f"{column!r} puts {len(codes)} units in {len(labels)} group(s). groups needs at "
                "least two, and one with several units"
            )
        return cls(codes.astype(np.int64), pd.Index(labels), column, design.unit_column)

    @property
    def count(self) -> int:
        return len(self.labels)

    def of_future(self, future: Future, fitted: Array) -> Array:
        """The group of each unit asked for. `fitted` is its place in the panel, or -1."""
        assert future.units is not None
        if self.column is None:
            return np.zeros(len(fitted), dtype=np.int64)
        frame = future.frame.reindex(columns=[self.unit_column, self.column])
        stated = _stated(frame, self.unit_column, self.column).reindex(future.units)
        codes = self.labels.get_indexer(stated)
        given = stated.notna().to_numpy()
        unknown = given & (codes < 0)
        if unknown.any():
            raise ValueError(
                f"{self.column!r} has the new group {_names(stated[unknown].unique())}; the fitted "
                f"ones are {_names(self.labels)}"
            )
        lacking = ~given & (fitted < 0)
        if lacking.any():
            raise ValueError(
                f"the new unit {_names(future.units[lacking])} needs its group in {self.column!r}"
            )
        moved = given & (fitted >= 0) & (codes != self.codes[fitted])
        if moved.any():
            raise ValueError(f"{_names(future.units[moved])} was fitted in another {self.column!r}")
        return np.where(fitted >= 0, self.codes[fitted], codes)


def _stated(frame: pd.DataFrame, unit: str | None, column: str) -> pd.Series:
    """Each unit's one group, for the units that state any."""
    pairs = pd.DataFrame({"unit": frame[unit].to_numpy(), "group": frame[column].to_numpy()})
    pairs = pairs.dropna().drop_duplicates()
    repeated = pairs["unit"].duplicated()
    if repeated.any():
        moving = _names(pairs["unit"][repeated].unique())
        raise ValueError(f"a unit must stay in one group, but {column!r} changes for {moving}")
    return pairs.set_index("unit")["group"].astype(object)


def within(columns: Array, weights: Array) -> Array:
    """(N, T, k) `columns`, less each unit's weighted means."""
    return columns - unit_means(columns, weights)[:, None]


def _names(labels: pd.Index | Array) -> str:
    return listing(map(repr, labels.tolist()))


class PanelLikelihood(Likelihood):
    """Units whose `varying` coefficients converge to a norm. A model supplies `dynamics`.

    `start` is the mean and covariance of a proper start, in the data's units, or None. The kernels
    see only centred coefficients (see `Pivot`). The `drifting` coefficients have communal shifts.
    """

    engines = engines.ENGINES
    # For each sd, what turns its ratio into it, apart from any rate.
    factors: dict[str, Any]

    def __init__(
        self,
        design: Design,
        varying: list[int],
        drifting: list[int],
        membership: Membership,
        *,
        latent: bool,
        time_effect: bool,
        unit_noise: bool,
        start: tuple[Array, Array] | None,
        pivot: str,
        fixed: bool,
        initial_conditions: bool,
    ) -> None:
        self.fixed = fixed
        self.drifting = drifting
        super().__init__(design, pivot)
        self.initial_conditions = initial_conditions
        if initial_conditions and self.pivot:
            self.pivot = about_first_lags(self.pivot, design)
        self.varying = np.array(varying, dtype=np.int64)
        self.membership = membership
        self.latent = latent
        self.time_effect = time_effect
        self.unit_noise = unit_noise
        self.proper = start is not None
        self.start = np.zeros(0), np.zeros((0, 0))
        self._guess()
        if start is not None:
            centred = np.diag(1 - self.pivot.intercept) if fixed else self.pivot.to_centred
            self.start = centred @ start[0], centred @ start[1] @ centred.T
            # Fixed effects leave the intercept's start without a say, so it may be nearly zero.
            self.start[1][0, 0] += fixed * (1e-4 * self.noise_guess) ** 2

    def _guess(self) -> None:
        """Least squares, within units if they have fixed effects; and each unit's rough sigma."""
        design = self.design
        seen = self.observed
        weights = design.weights * seen
        y = design.y - design.offsets.sum(axis=-1)
        both = np.dstack([design.X, y])
        if self.fixed:
            means = unit_means(both, weights)
            both = within(both, weights)
            rows = (both * np.sqrt(weights)[..., None])[seen]
            slopes = least_squares(rows[:, 1:-1], rows[:, -1])
            self.effects = means[:, -1] - means[:, 1:-1] @ slopes
            self.ols = np.r_[0.0, slopes]
        squares = np.where(seen, (both[..., -1] - both[..., :-1] @ self.ols) ** 2 * weights, 0.0)
        self.noise_guess = float(np.sqrt(squares.sum() / seen.sum()))
        whole = np.median(squares[squares > 0])
        self.noise_guesses = np.sqrt((squares.sum(axis=1) + whole) / (seen.sum(axis=1) + 1))

    def add_parts(self, errors: Sequence[ErrorPart], choices: SlopeChoices) -> None:
        self.errors = ErrorProcess(errors)
        self.choices = choices
        self.parts = [choices, *errors]
        self.flexible = bool(errors or choices.names)

    @abstractmethod
    def dynamics(self, values: Values, xp: Algebra) -> dict[str, Any]:
        """The fields of `Dynamics` before the start, at sigma = 1."""

    # The data and the parameters, as the kernels take them

    @property
    def flat_names(self) -> tuple[str, ...]:
        names = () if self.proper else self.design.coefficients[self.fixed :]
        return names + self._effect_names if self.fixed else names

    @property
    def _seen_units(self) -> pd.Index:
        assert self.design.units is not None
        return self.design.units[self.observed.any(axis=1)]

    @cached_property
    def _effect_names(self) -> tuple[str, ...]:
        return tuple(f"{self.design.coefficients[0]}[{unit}]" for unit in self._seen_units)

    def flat_design(self) -> Array:
        X = within(self.design.X[..., 1:], self.observed) if self.fixed else self.design.X
        return X[self.observed][:, : 0 if self.proper else None]

    def leverages(self) -> Array:
        if not self.fixed:
            return super().leverages()
        counts = self.observed.sum(axis=1)
        return (np.linalg.qr(self.flat_design())[0] ** 2).sum(axis=1) + 1 / counts.repeat(counts)

    def with_level_prior(self, prior: LevelPrior) -> Self:
        return self  # it was built with that prior, as its `start`

    def check_profile(self) -> None:
        if self.fixed:
            raise ValueError(
                "with fixed effects the profile likelihood understates the noise; use the marginal"
            )

    @property
    def has_plain_errors(self) -> bool:
        return not self.errors.parts

    def lacks_effect(self, units: pd.Index) -> Array:
        """Whether each of these would need a fixed effect that no row has shown."""
        return self.fixed & ~units.isin(self._seen_units)

    def centred_start(self, start: Array) -> Array:
        """Centre values of the `flat_names`: (N, k) or (1, k). A proper start's part is zero."""
        if not self.fixed:
            return (self.pivot.to_centred @ start if len(start) else 0 * self.ols)[None]
        found = np.zeros((len(self.observed), len(self.ols)))
        count = len(self._effect_names)
        found[self.observed.any(axis=1), 0] = start[-count:]
        found[:, 1:] = self.start[0][1:] if self.proper else start[:-count]
        found[:, 0] += (self.pivot.at * found).sum(axis=-1)
        return found - self.start[0] if self.proper else found

    @cached_property
    def counted(self) -> Design:
        """Give the rows that the kernels see: those observed, and any initial conditions."""
        if self.initial_conditions:
            return with_initial_rows(self.design, self.observed, self.ols)
        return replace(self.design, y=np.where(self.observed, self.design.y, np.nan))

    @property
    def count(self) -> int:
        return int(self.counted.observed.sum())

    @cached_property
    def panel(self) -> Panel:
        design = self.counted
        group = self.membership.codes.copy()
        y = design.y - design.offsets.sum(axis=-1)
        scale = np.zeros((0, 0)) if design.weight_column is None else error_scale(design.weights)
        return Panel(
            standard_copy(y), standard_copy(self.pivot.shift(design.X)), self.varying.copy(), group,
            self.latent, self.time_effect, self.fixed, standard_copy(scale),
        )  # fmt: skip

    def with_errors(self, values: Values, xp: Algebra) -> dict[str, Any]:
        """The fields of `Dynamics` but for the start, at sigma = 1."""
        parts = self.dynamics(self.choices.masked(values, xp), xp)
        if "noise_scale" in values:
            parts["noise_var"] = values["noise_scale"] ** 2
        factors = self.errors.variances(values, xp)
        ones = np.ones(self.observed.shape)
        parts["factors"] = np.zeros((0, 0)) if factors is None else factors * xp.data(ones)
        return parts | {"error_ar": values.get("error_ar", np.zeros(0))}

    def error_variances(self, values: Values, xp: Algebra = NUMPY) -> Any:
        parts = self.with_errors(values, xp)
        factors = parts["factors"] if parts["factors"].size else np.ones((1, *self.observed.shape))
        return parts["noise_var"][..., None] * factors

    def each(self, draws: Draws) -> Iterator[Dynamics]:
        """Each parameter set, in the data's units."""
        count = len(draws)
        mean, cov = map(standard_copy, self.start)
        with np.errstate(all="ignore"):
            parts = self.with_errors(draws.values, NUMPY)
            for name, part in parts.items():
                rank = 2 if name.endswith(("cov", "factors")) else 1
                part = np.broadcast_to(part, (count, *np.shape(part)[-rank:]))
                scale = draws.sigma.reshape(-1, *(1,) * rank) ** 2 if name in VARIANCES else 1
                parts[name] = standard_copy(part * scale)
        for d in range(count):
            yield Dynamics(start_mean=mean, start_cov=cov, **{k: x[d] for k, x in parts.items()})

    # Engines

    def _choose(self, engine: str) -> str:
        plain = not (self.fixed or self.errors.parts or self.design.weight_column)
        alike = not self.unit_noise and shares_regressors(self.panel, np.ones(1))
        sizes = self.design.X.shape, len(self.varying), self.membership.count
        return engines.choose(engine, *sizes, self.latent, alike, plain)

    @property
    def no_formula(self) -> str:
        return (
            "With volatility, Student t or skewed errors, pooled noise or a choice of structures, "
            "the likelihood has no formula, so fit_ml, log_likelihood and compare do not apply. "
            "Use fit(). Its structures() has the probabilities, and az.compare ranks whole models."
        )

    def best_engine(self) -> str:
        return "kalman" if self._choose("auto") == "kalman" else "linear"

    def check_engine(self, engine: str) -> None:
        self._choose(engine)

    @cached_property
    def solver(self) -> str:
        return self._choose(self.engine)

    @cached_property
    def exact_solver(self) -> str:
        return self._choose("auto") if self.solver == "approximate" else self.solver

    # Numbers

    def terms(self, draws: Draws) -> Terms:
        solve = engines.SOLVERS[self.solver]
        found = [solve(self.panel, one, MARGINAL, TERMS)[1].terms for one in self.each(draws)]
        log_det, log_det_start, rss = np.transpose(found)
        if self.proper:
            log_det = log_det + log_det_start
            log_det_start = np.zeros(len(rss))
        with np.errstate(all="ignore"):
            scale = 2 * np.log(draws.sigma)
            log_det_start = log_det_start + len(self.flat_names) * scale
            return Terms(log_det - self.count * scale, log_det_start, rss * draws.sigma**2)

    def log_likelihood_near(self, draws: Draws, kind: str) -> Array | None:
        if self.solver == "approximate":
            return None
        code = MARGINAL if self.proper else KINDS[kind]
        first, *others = self.each(draws)
        columns, out = engines.SOLVERS[self.solver](self.panel, first, code, GRADIENT)
        value = engines.log_likelihood(code, columns, out)
        slopes = engines.exact_gradient(self.panel, first, code, value, out)
        changes = [
            sum(np.vdot(x, a - b) for x, a, b in zip(slopes, other, first, strict=True) if x.size)
            for other in others
        ]
        return value + np.array([0.0, *changes])
