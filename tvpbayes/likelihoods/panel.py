"""The likelihood of a panel, on the kernels in `kernels.panel`."""

from abc import abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tvpbayes.data.design import Design, Future
from tvpbayes.data.names import find_column, listing
from tvpbayes.kernels.compiling import Array, standard_copy
from tvpbayes.kernels.panel import engines
from tvpbayes.kernels.panel.columns import GRADIENT, TERMS
from tvpbayes.kernels.panel.system import Dynamics, Panel, shares_regressors
from tvpbayes.kernels.start import KINDS, MARGINAL, Terms
from tvpbayes.likelihoods.base import Likelihood
from tvpbayes.parameters.algebra import NUMPY, Algebra
from tvpbayes.parameters.space import Draws
from tvpbayes.parameters.transforms import Values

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
        codes, given = self.labels.get_indexer(stated), stated.notna().to_numpy()
        if (unknown := given & (codes < 0)).any():
            raise ValueError(
                f"{self.column!r} has the new group {_names(stated[unknown].unique())}; the fitted "
                f"ones are {_names(self.labels)}"
            )
        if (lacking := ~given & (fitted < 0)).any():
            raise ValueError(
                f"the new unit {_names(future.units[lacking])} needs its group in {self.column!r}"
            )
        if (moved := given & (fitted >= 0) & (codes != self.codes[fitted])).any():
            raise ValueError(f"{_names(future.units[moved])} was fitted in another {self.column!r}")
        return np.where(fitted >= 0, self.codes[fitted], codes)


def _stated(frame: pd.DataFrame, unit: str | None, column: str) -> pd.Series:
    """Each unit's one group, for the units that state any."""
    pairs = pd.DataFrame({"unit": frame[unit].to_numpy(), "group": frame[column].to_numpy()})
    pairs = pairs.dropna().drop_duplicates()
    if (repeated := pairs["unit"].duplicated()).any():
        moving = _names(pairs["unit"][repeated].unique())
        raise ValueError(f"a unit must stay in one group, but {column!r} changes for {moving}")
    return pairs.set_index("unit")["group"].astype(object)


def _names(labels: pd.Index | Array) -> str:
    return listing(map(repr, labels.tolist()))


class PanelLikelihood(Likelihood):
    """Units whose `varying` coefficients converge to a norm. A model supplies `dynamics`.

    `start` is the mean and covariance of a proper start, in the data's units, or None. The kernels
    see only centred coefficients (see `Pivot`).
    """

    engines = engines.ENGINES

    def __init__(
        self,
        design: Design,
        varying: list[int],
        membership: Membership,
        *,
        latent: bool,
        time_effect: bool,
        unit_noise: bool,
        start: tuple[Array, Array] | None,
        pivot: str = "zero",
    ) -> None:
        super().__init__(design, pivot)
        self.varying, self.membership = np.array(varying, dtype=np.int64), membership
        self.latent, self.time_effect, self.unit_noise = latent, time_effect, unit_noise
        self.proper = start is not None
        self.start = np.zeros(0), np.zeros((0, 0))
        if start is not None:
            centred = self.pivot.to_centred
            self.start = centred @ start[0], centred @ start[1] @ centred.T

    @abstractmethod
    def dynamics(self, values: Values, xp: Algebra) -> dict[str, Any]:
        """The fields of `Dynamics` before the start, at sigma = 1."""

    # The data and the parameters, as the kernels take them

    @property
    def flat_names(self) -> tuple[str, ...]:
        return () if self.proper else self.design.coefficients

    def flat_design(self) -> Array:
        return super().flat_design()[:, : len(self.flat_names)]

    @cached_property
    def panel(self) -> Panel:
        y, group = np.where(self.observed, self.design.y, np.nan), self.membership.codes.copy()
        X = standard_copy(self.pivot.shift(self.design.X))
        return Panel(standard_copy(y), X, self.varying.copy(), group, self.latent, self.time_effect)

    def each(self, draws: Draws) -> Iterator[Dynamics]:
        """Each parameter set, in the data's units."""
        count, start = len(draws), tuple(map(standard_copy, self.start))
        with np.errstate(all="ignore"):
            parts = self.dynamics(draws.values, NUMPY)
            for name, part in parts.items():
                rank = 2 if name.endswith("cov") else 1
                part = np.broadcast_to(part, (count, *np.shape(part)[-rank:]))
                scale = draws.sigma.reshape(-1, *(1,) * rank) ** 2 if name in VARIANCES else 1
                parts[name] = standard_copy(part * scale)
        for fields in zip(*(parts[name] for name in Dynamics._fields[:-2]), strict=True):
            yield Dynamics._make([*fields, *start])

    # Engines

    def _choose(self, engine: str) -> str:
        alike = not self.unit_noise and shares_regressors(self.panel, np.ones(1))
        sizes = self.design.X.shape, len(self.varying), self.membership.count
        return engines.choose(engine, *sizes, self.latent, alike)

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
            log_det, log_det_start = log_det + log_det_start, np.zeros(len(rss))
        with np.errstate(all="ignore"):
            scale = 2 * np.log(draws.sigma)
            log_det_start = log_det_start + len(self.flat_names) * scale
            return Terms(log_det - self.count * scale, log_det_start, rss * draws.sigma**2)

    def log_likelihood_near(self, draws: Draws, kind: str) -> Array | None:
        if self.solver == "approximate":
            return None
        code, (first, *others) = MARGINAL if self.proper else KINDS[kind], self.each(draws)
        columns, out = engines.SOLVERS[self.solver](self.panel, first, code, GRADIENT)
        value = engines.log_likelihood(code, columns, out)
        slopes = engines.exact_gradient(self.panel, first, code, value, out)[:-2]
        changes = [
            sum(np.vdot(slope, a - b) for slope, a, b in zip(slopes, other, first, strict=False))
            for other in others
        ]
        return value + np.array([0.0, *changes])
