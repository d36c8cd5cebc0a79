"""The likelihood of a panel, on the kernels in `kernels.panel`."""

from abc import abstractmethod
from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from tvpbayes.data.design import Design
from tvpbayes.kernels.compiling import Array, standard_copy
from tvpbayes.kernels.panel import engines
from tvpbayes.kernels.panel.columns import GRADIENT, TERMS
from tvpbayes.kernels.panel.system import Dynamics, Panel, shares_regressors
from tvpbayes.kernels.start import KINDS, MARGINAL, Terms
from tvpbayes.likelihoods.base import Likelihood
from tvpbayes.likelihoods.membership import Membership
from tvpbayes.parameters.algebra import NUMPY, Algebra
from tvpbayes.parameters.space import Draws
from tvpbayes.parameters.transforms import Values

VARIANCES = ("noise_var", "unit_cov", "common_cov", "time_var", "group_cov")


class PanelLikelihood(Likelihood):
    """Units whose `varying` coefficients converge to a norm. A model supplies `dynamics`.

    `start` is the mean and covariance of a proper start, in the data's units, or None.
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
    ) -> None:
        super().__init__(design)
        self.varying, self.membership = np.array(varying, dtype=np.int64), membership
        self.latent, self.time_effect, self.unit_noise = latent, time_effect, unit_noise
        self.proper = start is not None
        self.start = (np.zeros(0), np.zeros((0, 0))) if start is None else start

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
        y, X = np.where(self.observed, self.design.y, np.nan), standard_copy(self.design.X)
        group = self.membership.codes.copy()
        return Panel(standard_copy(y), X, self.varying.copy(), group, self.latent, self.time_effect)

    def each(self, draws: Draws) -> Iterator[Dynamics]:
        """Each parameter set, in the data's units."""
        count, start = len(draws.sigma), tuple(map(standard_copy, self.start))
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
