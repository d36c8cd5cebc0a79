"""The likelihood of Sarris (1973), from its parts: the drift, the errors and the observation.

Given the latent values (each row's scale, the structures and the dates) the model is linear and
normal. With none of those and plain errors it is the paper's: V = I + Q, eqs 29-32.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import special

from tvpbayes.core.levels import LevelPrior, Normal
from tvpbayes.data.design import Design
from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.series.kalman import Rows, Systems
from tvpbayes.kernels.start import Terms, log_likelihood
from tvpbayes.parameters.algebra import NUMPY, Algebra
from tvpbayes.parameters.parameter import HALF_CAUCHY, POSITIVE, Latent, Parameter, lag_parameter
from tvpbayes.parameters.space import Draws
from tvpbayes.parameters.transforms import Link, Scaled, Values
from tvpbayes.series.likelihood import selection
from tvpbayes.series.likelihood.choices import Choices
from tvpbayes.series.likelihood.error_parts import ErrorProcess
from tvpbayes.series.likelihood.layout import LAG_SIGNS, Layout, spread
from tvpbayes.series.likelihood.outliers import Outliers
from tvpbayes.series.likelihood.state_space import Piece, SeriesLikelihood, System
from tvpbayes.series.likelihood.volatility import LogVariance

_VOLATILITY_STREAM = 1
# A graph has every column, so the prior of an absent level is shrunk by this factor.
_ABSENT = 1e-6


@dataclass(frozen=True, eq=False)
class _ByStructure(Link):
    """`factors[term, option] * base`, which is zero for a term that is constant."""

    factors: Array
    choosers: Array  # which term each element of `structure` is for

    def _factor(self, earlier: Values, xp: Algebra) -> Any:
        if "structure" not in earlier:
            return self.factors.max(axis=1)
        option = spread(earlier["structure"], self.choosers)[..., None]
        return (xp.equal(option, np.arange(self.factors.shape[1])) * self.factors).sum(axis=-1)

    def forward(self, base: Any, earlier: Values, xp: Algebra) -> Any:
        return self._factor(earlier, xp) * base

    def inverse(self, value: Array, earlier: Values) -> Array:
        factor = self._factor(earlier, NUMPY)
        return value / np.where(factor > 0, factor, 1.0)


class SarrisLikelihood(SeriesLikelihood):
    """`factors` is the sd of each drifting term's shocks at a ratio of 1, under each option."""

    def __init__(
        self,
        design: Design,
        layout: Layout,
        errors: ErrorProcess,
        shock_cov: Array | None,
        pivot: str,
    ) -> None:
        names = design.coefficients
        super().__init__(
            design,
            layout.readout,
            error_loading=layout.error_loading,
            flat_states={text.format(names[j]): column for text, j, column in layout.flat_states},
            level=layout.level,
            pivot=pivot,
        )
        self.layout = layout
        self.errors = errors
        self.has_theta = shock_cov is not None
        self.temper = errors.temper
        self.floors = errors.floors()
        self.choices = Choices(layout, len(design.time), selection.most_present(design))
        self.parts = [self.choices, *errors.parts, self.observation]
        self.outliers = next((x for x in errors.parts if isinstance(x, Outliers)), None)
        # The volatility processes that scale the drift.
        self.volatilities: list[LogVariance] = []
        if layout.with_volatility:
            self.volatilities.append(LogVariance(design.time, "drift_", layout.with_volatility))
            self.parts += self.volatilities
        if layout.sharing_volatility:
            shared = [x for x in errors.parts if isinstance(x, LogVariance)]
            if not shared:
                raise ValueError("volatility='shared' needs errors=Errors(volatility=True)")
            self.volatilities += shared
        has_latents = bool(layout.choices or layout.jumping.any() or self.volatilities)
        has_parts = any(x.part for x in layout.components)
        if self.has_theta and (has_latents or has_parts or layout.candidates):
            raise ValueError(
                "shock_cov ties the coefficients' shocks together, so it cannot go with "
                "OneOf, Absent or Break, with a sum, or with volatile drift"
            )
        self.flexible = bool(errors.parts) or has_latents
        shock_cov = np.eye(len(names)) if shock_cov is None else shock_cov
        self.among = layout.among(shock_cov)
        moving = np.unique(layout.source[layout.source >= 0])
        if self.has_theta and not np.diag(shock_cov)[moving].any():
            raise ValueError("shock_cov gives no variance to any coefficient that drifts")
        if layout.flat_states:
            _check_identified(self)
        self.diagonal = not (self.flexible or self.has_theta) and layout.walks
        self.diagonal &= len(layout.owner) == len(moving)

        self.factors = self._factors(shock_cov)
        self.unknowns: list[Parameter | Latent] = [self._size()] if layout.drifting else []
        for name in ("ar", "ma"):
            own = layout.polynomials[name]
            if own:
                orders = {owner: len(x.patterns) for owner, x in own.items()}
                lowest, highest = np.transpose([x.limits for x in own.values() for _ in x.patterns])
                self.unknowns.append(lag_parameter(name, orders, LAG_SIGNS[name], lowest, highest))
        self.unknowns += [x for part in (*self.parts[1:], self.choices) for x in part.unknowns]

    def _factors(self, shock_cov: Array) -> Array:
        layout = self.layout
        squares = self.mean_squares
        if self.has_theta:
            squares = squares * np.diag(shock_cov)
        reaches = np.zeros((len(layout.drifting), len(layout.active)))
        for owner, own_spread in zip(layout.owners[:-1], layout.spread, strict=False):
            for term, size in zip(owner.terms, owner.sizes, strict=True):
                square = squares[list(owner.columns(term))].sum()
                reaches[layout.drifting.index(size)] = own_spread * square
        if self.has_theta:
            reaches[:] = reaches.sum(axis=0)
        return reaches**-0.5

    def _size(self) -> Parameter:
        link: Link = Scaled(self.factors[0, 0], 2)
        if self.has_theta:
            return Parameter("theta", HALF_CAUCHY, POSITIVE, link, "drift_ratio")
        names = tuple(self.layout.drifting)
        link = Scaled(self.factors[:, 0])
        choices = list(self.layout.choices)
        if choices:
            link = _ByStructure(self.factors, 1.0 * (np.array(choices)[:, None] == names))
        dim = "coefficient" if names == self.design.coefficients else "drifting"
        return Parameter(
            "drift_sd", HALF_CAUCHY, POSITIVE, link, "drift_ratio", names, dim, in_units_of_y=True
        )

    @property
    def has_plain_errors(self) -> bool:
        return not self.errors.parts

    def usual_level_prior(self, stated: Mapping[int, Normal]) -> LevelPrior | None:
        return super().usual_level_prior(self._candidates_priors() | dict(stated))

    def _candidates_priors(self) -> dict[int, Normal]:
        response = self.observation.working_response(self.design)
        return selection.usual_priors(self.design, response)

    def describe_usual_levels(self) -> list[str]:
        if not self.design.candidates:
            return []
        lines = ["the level of a term that is present ~ Normal, scaled to the data"]
        if len(self.design.candidates) > self.choices.most_present:
            lines.append(f"at most {self.choices.most_present} such terms are present")
        return lines

    def presence(self, draws: Draws) -> Array:
        present = super().presence(draws)
        if self.layout.candidates:
            present[:, ~self.design.forced] = self.layout.presence(draws.values, NUMPY)
        return present

    def prior_scales(self, values: Values, xp: Algebra) -> Any:
        if not self.layout.candidates:
            return super().prior_scales(values, xp)
        absent = 1 - self.layout.presence(values, xp)
        return 1 - (1 - _ABSENT) * absent @ np.eye(self.levels)[~self.design.forced]

    def split(self, draws: Draws, rows: Rows, systems: Systems) -> Iterator[Piece]:
        if not self.layout.candidates:
            return super().split(draws, rows, systems)
        assert self.level_prior is not None
        present = self.presence(draws)
        priors = self.level_prior.columns
        return selection.without_absent(self.layout, draws, present, rows, systems, priors)

    def system(self, values: Values, xp: Algebra) -> System:
        layout = self.layout
        drifts = 1.0 * (self.layout.term >= 0)
        sd = 1 - drifts
        if "theta" in values:
            sd = sd + xp.sqrt(values["theta"])[..., None] * drifts
        elif np.array_equal(layout.term, np.arange(len(layout.drifting))):
            sd = values["drift_sd"]
        elif layout.drifting:
            sd = sd + spread(
                values["drift_sd"], np.arange(len(layout.drifting))[:, None] == layout.term
            )
        sd = sd * (drifts + (1 - drifts) * self.error_size(values)) if self.linked else sd
        if self.diagonal:
            return System(1.0, None, sd**2, sd**2)
        among = xp.data(self.among[None])[0] if self.has_theta else self.among
        variances = (
            values["innovations"] if "innovations" in values else self.errors.variances(values, xp)
        )
        found = layout.system(values, sd, among, variances, len(self.design.time), xp)
        if self.outliers and "outlier_class" in values:
            noise = found.noise * (1.0 if found.variances is None else found.variances)
            found = found._replace(noise=1.0, variances=noise + self.outliers.variances(values, xp))
        return found if self.flexible else found._replace(later_scales=None)

    def systems(self, draws: Draws, steps: int = 0) -> Systems:
        systems = super().systems(draws, steps)
        if self.volatilities and steps:
            values = draws.values | self.volatility_to_come(draws, steps)
            systems.scales[:, -steps:] *= self.layout.volatility_scales(values, NUMPY)
        return systems

    def volatility_to_come(self, draws: Draws, steps: int) -> Values:
        """Draw the future of each of `volatilities`. It is the same at every use of these draws."""
        rng = np.random.default_rng([*draws.keys, _VOLATILITY_STREAM])
        return {x.name: x.draw_onward(draws.values, steps, rng) for x in self.volatilities}

    def error_variances(self, values: Values, xp: Algebra = NUMPY) -> Any:
        return self.errors.variances(values, xp)

    def error_size(self, values: Values) -> Any:
        """The sd of the errors' innovations, relative to `Draws.sigma`."""
        return np.ones(1)

    def flat_transition(self) -> Array:
        return self.layout.transition[0]

    def spectral_system(self) -> System | None:
        layout = self.layout
        count = 1 if self.has_theta else len(self.layout.drifting)
        if self.flexible or count > 1 or any(layout.polynomials.values()):
            return None
        return layout.system({}, 1.0 * (layout.term >= 0), self.among, None, 0, NUMPY)

    def spectral_weights(self, values: Values) -> tuple[Any, Any]:
        return 1.0, values["drift_sd"][..., 0] ** 2 if "drift_sd" in values else values.get(
            "theta", 0.0
        )

    def log_likelihood_over_latents(self, draws: Draws, kind: str) -> Array:
        """One unknown date can be summed out, in one backward pass."""
        layout = self.layout
        name, own = next(iter(self.layout.breaking.items()), ("", None))
        latents = [x.name for x in self.unknowns if isinstance(x, Latent)]
        columns = [j for x in layout.breaking.values() for j in x.coefficients]
        if own is None or latents != ["break_at"] or len(columns) > 1 or kind == "profile":
            return super().log_likelihood_over_latents(draws, kind)
        state = np.argmax(layout.term == layout.drifting.index(name))
        still, scores = self.scores(draws, int(state))
        with np.errstate(all="ignore"):
            q = draws.values["drift_sd"][:, layout.drifting.index(name)] ** 2
            growth = 1 + q * scores.state_information.T[own.span]
            rss = still.rss - q * scores.state.T[own.span] ** 2 / growth
            rss = np.maximum(rss, 1e-15 * still.rss)
            dated = Terms(still.log_det + np.log(growth), still.log_det_start, rss)
        each = log_likelihood(dated, kind, self.count, len(self.flat_names), draws.sigma)
        return special.logsumexp(each, axis=0) - np.log(len(each))


def _check_identified(likelihood: SarrisLikelihood) -> None:
    names = likelihood.flat_names
    with np.errstate(all="ignore"):
        Z = likelihood.flat_design()
        Z = Z[np.isfinite(Z).all(axis=1)]
        for axis in (0, 1, 0):
            Z = Z / np.maximum(np.abs(Z).max(axis=axis, keepdims=True), 1e-300)
    if len(Z) <= len(names) + 1:
        raise ValueError(
            f"start='diffuse' has {len(names)} flat values, too many for {len(Z)} rows"
        )
    _, lengths, directions = np.linalg.svd(Z, full_matrices=False)
    if lengths[-1] <= 1e-11 * lengths[0]:
        tied = [
            name for name, weight in zip(names, directions[-1], strict=True) if abs(weight) > 1e-6
        ]
        raise ValueError(
            f"under start='diffuse' the data cannot identify {tied}; use start='level'"
        )
