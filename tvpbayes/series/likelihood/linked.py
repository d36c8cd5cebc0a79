"""A series model whose regression is the linear predictor eta of a `Family`.

Each draw carries eta as a latent value. Given it, the paths are those of the normal model with eta
for its response, so the same kernels serve. Nothing scales the whole covariance: `Draws.sigma` is
1, and the errors' sigma is a parameter like any other.
"""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from tvpbayes.core.families import FAMILIES, PREDICTOR, Family
from tvpbayes.core.levels import LevelPrior, Normal
from tvpbayes.data.design import Design
from tvpbayes.data.formula.recipe import INTERCEPT
from tvpbayes.data.timeline.calendar import coordinate
from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.series.kalman import Rows, Systems
from tvpbayes.parameters.algebra import Algebra
from tvpbayes.parameters.parameter import SIGMA, Latent, Parameter
from tvpbayes.parameters.priors import Prior
from tvpbayes.parameters.space import Draws
from tvpbayes.parameters.transforms import Values
from tvpbayes.series.likelihood.error_parts import ErrorPart, ErrorProcess
from tvpbayes.series.likelihood.layout import Layout
from tvpbayes.series.likelihood.sarris import SarrisLikelihood
from tvpbayes.series.likelihood.separation import check_rates_are_bounded
from tvpbayes.series.likelihood.state_space import Piece, System

# Without errors, eta's covariance is singular. So the kernels see it through noise, whose variance
# is this share of that which the row's count leaves.
_BLUR = 1e-6
_LOGIT_SD = 2.5
# What the graph adds to the diagonal of the shocks' correlations, which may be singular.
JITTER = 1e-8


class Size(ErrorPart):
    """sigma; or, if the model has no errors, zero."""

    def __init__(self, present: bool) -> None:
        self.compiled = ("sigma",) * present
        self.unknowns = [replace(SIGMA, prior=Prior("HalfNormal", sigma=1))] if present else []

    def factor_at(self, draws: Draws, X: Array, known: Array) -> Any:
        return draws.values["sigma"][:, None] ** 2 if self.unknowns else 0.0


class LinkedLikelihood(SarrisLikelihood):
    observation: Family
    linked = True

    def __init__(self, design: Design, layout: Layout, errors: ErrorProcess, pivot: str) -> None:
        self.observation = FAMILIES[design.family]
        super().__init__(design, layout, errors, None, pivot)
        self.flexible = True
        self.diagonal = False
        self.noise_guess = 1.0
        self.unknowns.append(Latent(PREDICTOR, {"row": coordinate(design.time)[design.observed]}))

    def _size(self) -> Parameter:
        return replace(super()._size(), prior=self.observation.drift_prior, in_units_of_y=False)

    def usual_level_prior(self, stated: Mapping[int, Normal]) -> LevelPrior | None:
        """Under a logit every level has a prior. For counts the data must bound the flat ones."""
        design = self.design
        if self.observation.link == "log":
            prior = super().usual_level_prior(stated)
            with_prior = prior.columns if prior else np.empty(0)
            check_rates_are_bounded(design, np.setdiff1d(np.arange(self.levels), with_prior))
            return prior

        X = design.X[design.observed]
        intercept = np.array(design.coefficients) == INTERCEPT
        means = X.mean(axis=0) * ~intercept * intercept.any()
        sds = _LOGIT_SD / np.sqrt(np.mean((X - means) ** 2, axis=0))
        usual = {j: Normal(0.0, sd) for j, sd in enumerate(sds)} | self._candidates_priors()
        prior = LevelPrior.of(design, usual | dict(stated))
        # The intercept's usual prior is for the level at average regressors.
        intercept[[*stated, *np.flatnonzero(~design.forced)]] = False
        shear = (
            np.eye(len(means)) - np.outer(intercept, means)[np.ix_(prior.columns, prior.columns)]
        )
        root = shear * np.sqrt(np.diag(prior.cov))
        return prior._replace(mean=shear @ prior.mean, cov=root @ root.T)

    def describe_usual_levels(self) -> list[str]:
        lines = super().describe_usual_levels()
        if self.observation.link == "log":
            return lines
        logit = f"the level at average regressors, each standardized slope ~ Normal(0, {_LOGIT_SD})"
        return [logit, *lines]

    @property
    def has_row_errors(self) -> bool:
        """Tell whether eta has errors that the states do not hold."""
        has_errors = any(x.name == "sigma" for x in self.unknowns)
        return bool(self.outliers or (has_errors and not self.error_loading.any()))

    def error_size(self, values: Values) -> Any:
        return values["sigma"][..., None] if "sigma" in values else np.zeros(1)

    def system(self, values: Values, xp: Algebra) -> System:
        found = super().system(values, xp)
        own = 1.0 if found.variances is None else found.variances
        variances = found.noise * own * self.error_size(values) ** 2
        return found._replace(noise=1.0, variances=variances + np.zeros(len(self.observed)))

    def predictors(self, draws: Draws) -> Array:
        """eta in every period, (D, T). It is NaN where there is no response."""
        eta = np.full((len(draws), len(self.observed)), np.nan)
        eta[:, self.design.observed] = draws.values[PREDICTOR]
        return eta

    @property
    def known(self) -> Array:
        """What the kernels leave out of eta."""
        return self.design.offsets.sum(axis=1) + self.design.X @ self.centre

    def _blurred(self, draws: Draws, steps: int, noise: Array) -> tuple[Rows, Systems]:
        rows, systems = super().stacked(draws, steps)
        systems.noise[:, : len(noise)] += np.nan_to_num(noise)
        return rows, systems

    def _given(self, rows: Rows, response: Array) -> Rows:
        y = rows.y.copy()
        seen = self.observed
        y[: len(seen)][seen] = response[seen]
        return rows._replace(y=y)

    def pieces(self, draws: Draws, steps: int = 0) -> Iterator[Piece]:
        rows, systems = self._blurred(draws, steps, _BLUR / (1 + self.design.y))
        responses = self.predictors(draws) - self.known
        for run in self.split(draws, rows, systems):
            for piece in run.one_by_one():
                yield piece._replace(rows=self._given(piece.rows, responses[piece.draws.start]))

    def stacked(self, draws: Draws, steps: int = 0) -> tuple[Rows, Systems]:
        """The normal model that is closest, at the mean of these draws' eta."""
        family = self.observation
        design = self.design
        eta = self.predictors(draws).mean(axis=0)
        size = np.median(np.atleast_2d(family.size(draws.values, design.trials)), axis=0)
        slope, curvature = family.slopes(design.y, eta, size)
        noise = 1 / np.maximum(curvature, 1e-8)
        rows, systems = self._blurred(draws, steps, noise)
        return self._given(rows, eta + slope * noise - self.known), systems
