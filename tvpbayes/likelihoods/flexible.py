"""Sarris's likelihood with realistic errors, breaks, and a choice of structures.

Given the latent values (each row's scale, the structures and the dates) it is the same linear
model, in which each state's shock has a scale of its own in each row.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special
from scipy.linalg import block_diag

from tvpbayes.data.design import Design
from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.start import Terms, log_likelihood
from tvpbayes.likelihoods.errors import ErrorProcess
from tvpbayes.likelihoods.layout import Layout, Offer
from tvpbayes.likelihoods.sarris import SarrisLikelihood
from tvpbayes.likelihoods.series import System
from tvpbayes.parameters.algebra import NUMPY, Algebra
from tvpbayes.parameters.parameter import Latent, Parameter
from tvpbayes.parameters.priors import Prior
from tvpbayes.parameters.space import Draws
from tvpbayes.parameters.transforms import Link, Values


def _spread(values: Any, among: Array) -> Any:
    """`values @ among`, for a matrix of zeros and ones."""
    return (values[..., :, None] * among).sum(axis=-2)


@dataclass(frozen=True, eq=False)
class _ByStructure(Link):
    """`factors[j, option] * base`, which is zero for a coefficient that is constant."""

    factors: Array
    choosers: Array  # which coefficient each element of `structure` is for

    def _factor(self, earlier: Values, xp: Algebra) -> Any:
        if "structure" not in earlier:
            return self.factors.max(axis=1)
        option = _spread(earlier["structure"], self.choosers)[..., None]
        return (xp.equal(option, np.arange(self.factors.shape[1])) * self.factors).sum(axis=-1)

    def forward(self, base: Any, earlier: Values, xp: Algebra) -> Any:
        return self._factor(earlier, xp) * base

    def inverse(self, value: Array, earlier: Values) -> Array:
        factor = self._factor(earlier, NUMPY)
        return value / np.where(factor > 0, factor, 1.0)


@dataclass(frozen=True)
class _IfCorrelated(Link):
    """Zero in the draws whose errors are independent."""

    link: Link
    elementwise = False

    def forward(self, base: Any, earlier: Values, xp: Algebra) -> Any:
        on = earlier["correlated"][..., None] if "correlated" in earlier else 1
        return on * self.link.forward(base, earlier, xp)

    def inverse(self, value: Array, earlier: Values) -> Array:
        return self.link.inverse(value, earlier)


class FlexibleLikelihood(SarrisLikelihood):
    """`structure` holds the position of each chosen option, and `break_at` that of each date."""

    def __init__(
        self,
        design: Design,
        layout: Layout,
        shock_cov: Array | None,
        pivot: str,
        errors: ErrorProcess,
    ) -> None:
        if shock_cov is not None and (layout.choices or layout.jumps):
            raise ValueError(
                "shock_cov ties the coefficients' shocks together, so it cannot go with "
                "OneOf or Break"
            )
        owners = np.array([*layout.drifting, None])
        # For each element of `structure` and of `break_at`, whether it belongs to each owner.
        self._choosers, self._breakers = (
            1.0 * (np.array(list(names), dtype=object)[:, None] == owners)
            for names in (layout.choices, layout.undated)
        )
        super().__init__(design, layout, shock_cov, pivot)
        self.errors = errors
        if errors.sparse:
            lags = self.unknowns.pop()
            assert isinstance(lags, Parameter)
            prior = Prior("TruncatedNormal", mu=0, sigma=0.3, lower=-1, upper=1)
            lags = replace(lags, prior=prior, link=_IfCorrelated(lags.link))
            self.unknowns += [lags, Latent("correlated", {})]
        self.unknowns += errors.unknowns
        # The offers that share weights, by the name of those weights.
        self.pools: dict[str, list[Offer]] = {}
        for count, pool in enumerate(sorted({x.pool for x in layout.offers} - {-1})):
            name = f"structure_weights_{count + 1}".removesuffix("_1")
            members = self.pools[name] = [x for x in layout.offers if x.pool == pool]
            self.unknowns.append(
                Latent(name, {f"{name}_option": np.arange(len(members[0].blocks))})
            )
        if layout.choices:
            options = tuple(tuple(offer.labels) for offer in layout.choices.values())
            self.unknowns.append(
                Latent("structure", {"choice": list(layout.choices)}, options=options)
            )
        if layout.undated:
            self.unknowns.append(Latent("break_at", {"breaking": list(layout.undated)}))

    def _size_link(self) -> Link:
        return (
            _ByStructure(self.factors, self._choosers[:, :-1])
            if self.layout.choices
            else super()._size_link()
        )

    def _prepare(self) -> None:
        layout, owners = self.layout, len(self.shock_cov) + 1
        self._owns = 1.0 * (np.arange(owners)[:, None] == layout.owner)
        self._among = self._owns.T @ block_diag(self.shock_cov, 1.0) @ self._owns
        # For each option and state: whether it jumps, whether at an unknown date, and else when.
        self._jumps = np.zeros((3, *layout.active.shape))
        for (owner, option), at in layout.jumps.items():
            self._jumps[:, option] += np.outer(
                [1, at == 0, at], self._owns[owner] * layout.active[option]
            )
        still = np.array_equal(
            layout.transition, layout.active[:, None] * np.eye(len(layout.owner))
        )
        self.walks = still and not any(layout.polynomials.values())

    def spectral_system(self) -> None:
        return None

    def system(self, values: Values, xp: Algebra) -> System:
        layout, owner = self.layout, self.layout.owner
        # Whether each state follows each option.
        option = 1.0 * self.errors.sparse * (owner == len(layout.drifting))
        on: Any = 1.0 * (option == np.arange(len(layout.active))[:, None])
        if layout.choices:
            option = option + _spread(values["structure"], self._choosers[:, owner])
            on = xp.equal(option[..., None, :], np.arange(len(on))[:, None])

        def chosen(by_option: Array) -> Any:
            return (on * by_option).sum(axis=-2)

        def outer(vector: Any) -> Any:
            return vector[..., :, None] * vector[..., None, :]

        sd = self._owns[-1]
        if "drift_sd" in values:
            sd = sd + _spread(values["drift_sd"], self._owns[:-1])
        elif "theta" in values:
            sd = sd + xp.sqrt(values["theta"])[..., None] * (1 - sd)
        initial = shock = outer(sd * chosen(layout.shock)) * self._among
        transition = None if self.walks else self._transition(values, on, xp)
        if layout.stationary.any():
            initial = xp.stationary_cov(transition * chosen(layout.stationary)[..., None, :], shock)
        if layout.first_slope.any():
            slope = outer(sd * chosen(layout.first_slope)) * self._among
            initial = initial * outer(chosen(layout.first_slope == 0)) + slope

        variances, errors = self.errors.variances(values, xp), layout.error_loading
        jumps, undated, date = map(chosen, self._jumps)
        periods = len(self.design.time)
        scales = (1 - jumps - errors * (variances is not None))[..., None, :]
        if layout.jumps:
            if "break_at" in values:
                date = date + undated * _spread(values["break_at"], self._breakers[:, owner])
            now = xp.equal(date[..., None, :], np.arange(periods)[:, None])
            scales = scales + jumps[..., None, :] * now * (np.arange(periods)[:, None] > 0)
        if self.errors.order and variances is not None:
            scales, variances = scales + xp.sqrt(variances)[..., None] * errors, None
        elif not layout.jumps:
            scales = None
        if scales is not None:
            initial = initial + shock * (outer(scales[..., 0, :]) - 1)
        noise = 0.0 if self.errors.order else 1.0
        return System(noise, transition, shock, initial, variances, scales, 1 - jumps - errors)

    def _transition(self, values: Values, on: Any, xp: Algebra) -> Any:
        layout = self.layout
        transition = (on[..., None] * layout.transition).sum(axis=-3)
        for name, own in layout.polynomials.items():
            if own:
                each = [x for x in own.values() for _ in x.patterns]
                states = [int(np.argmax(layout.owner == x.owner)) for x in each]
                used = on[..., np.array([x.option for x in each]), np.array(states)]
                transition = transition + xp.mix(
                    values[name] * used, np.array(layout.patterns(name))
                )
        return transition

    def log_likelihood_over_latents(self, draws: Draws, kind: str) -> Array:
        """One unknown date can be summed out, in one backward pass."""
        layout = self.layout
        if (
            [x.name for x in self.unknowns if isinstance(x, Latent)] != ["break_at"]
            or len(layout.undated) > 1
            or kind == "profile"
        ):
            return super().log_likelihood_over_latents(draws, kind)
        name, dates = next(iter(layout.undated.items()))
        owner = layout.drifting.index(name)
        still, scores = self.scores(draws, int(np.argmax(layout.owner == owner)))
        with np.errstate(all="ignore"):
            q = draws.values["drift_sd"][:, owner] ** 2
            growth = 1 + q * scores.state_information.T[dates]
            rss = np.maximum(still.rss - q * scores.state.T[dates] ** 2 / growth, 1e-15 * still.rss)
            dated = Terms(still.log_det + np.log(growth), still.log_det_start, rss)
        each = log_likelihood(dated, kind, self.count, len(self.flat_names), draws.sigma)
        return special.logsumexp(each, axis=0) - np.log(len(each))
