"""The posterior of the parameters, with the paths integrated out."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from tvpbayes.core.likelihood import Likelihood
from tvpbayes.core.predictor import Predictor
from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.start import Terms, log_likelihood
from tvpbayes.parallel.batches import gather
from tvpbayes.parameters.space import Draws, ParameterSpace


@dataclass(frozen=True)
class Kind:
    """The parts that a kind of model supplies, so that shared code never asks which it has.

    Attributes:
        predictor: Makes a `Predictor` from a likelihood.
        findings: Makes the `Findings` of a fit, from its `Ensemble`.
        graph: Makes a `Graph`, from the arguments of that class. NUTS and `to_pymc` need it.
        chains: Makes the `Chains` of the Gibbs sampler, from a likelihood and a parameter space.
    """

    predictor: Callable[[Any], Predictor]
    findings: Callable[[Any], Any]
    graph: Callable[..., Any] | None = None
    chains: Callable[..., Any] | None = None


@dataclass(frozen=True)
class Posterior:
    """A likelihood and its priors."""

    likelihood: Likelihood
    space: ParameterSpace
    kind: Kind

    @property
    def predictor(self) -> Predictor:
        return self.kind.predictor(self.likelihood)

    def using(self, engine: str) -> "Posterior":
        return replace(self, likelihood=self.likelihood.using(engine))

    def terms(self, draws: Draws) -> Terms:
        """`Likelihood.terms`, for any number of draws."""

        def work(part: slice) -> Array:
            return np.transpose(self.likelihood.terms(draws.take(part)))

        # With no parameter but sigma they are all the same, unless a prior is in the units of y.
        if self.space.scale_free and not draws.values:
            return Terms(*work(slice(1)).repeat(len(draws), axis=0).T)
        return Terms(*gather(work, len(draws), self.likelihood.path_size).T)

    def log_likelihood(self, draws: Draws, kind: str, terms: Terms | None = None) -> Array:
        """One of the kinds in `kernels.start`, for each draw."""
        self.likelihood.check_untempered("A likelihood, an evidence or a comparison")
        if kind == "profile":
            self.likelihood.check_profile()
        if any(latent.name not in draws.values for latent in self.space.latents):
            summed = partial(self.likelihood.log_likelihood_over_latents, kind=kind)
            return gather(
                lambda part: summed(draws.take(part)), len(draws), self.likelihood.path_size
            )
        n = self.likelihood.count
        m = len(self.likelihood.flat_names)
        return log_likelihood(terms or self.terms(draws), kind, n, m, draws.sigma)

    def log_density(self, free: Array) -> Array:
        """Prior times likelihood at (n, space.size) points. Its integral is the evidence."""
        return self.log_density_and_rss(free)[0]

    def log_density_and_rss(self, free: Array) -> tuple[Array, Array]:
        """Give the log density, and the RSS that `complete` needs: NaN with latent values."""
        found, log_prior = self.space.decode(free)
        draws = self._partial(found, len(free))
        terms = None if self.space.latents else self.terms(draws)
        rss = np.full(len(free), np.nan) if terms is None else terms.rss
        return log_prior + self.log_likelihood(draws, self._kind, terms), rss

    def log_density_near(self, free: Array) -> Array | None:
        """Give the log density to first order about the first point, if that is cheap."""
        found, log_prior = self.space.decode(free)
        with np.errstate(all="ignore"):
            near = self.likelihood.log_likelihood_near(self._partial(found, len(free)), self._kind)
        return None if near is None else log_prior + near

    def guess(self) -> Array:
        """The point of the model's starting values, or else the middle of the priors."""
        space = self.space
        rough = self.likelihood.starting_values()
        if not rough:
            return np.zeros(space.size)
        middle = self._partial(space.decode(np.zeros((1, space.size)))[0], 1)
        public = space.public(Draws(middle.values, np.atleast_1d(rough["sigma"])))
        public |= {k: np.reshape(v, public[k].shape) for k, v in rough.items() if k in public}
        with np.errstate(all="ignore"):
            return np.nan_to_num(space.encode(space.from_public(public))[0]).clip(-8, 8)

    def complete(
        self,
        found: Mapping[str, Array],
        count: int,
        rng: np.random.Generator,
        rss: Array | None = None,
    ) -> Draws:
        """Draws from sampled variables. If sigma was integrated out, it is drawn exactly here."""
        draws = self._partial(found, count)
        if "sigma" in found:
            return draws
        degrees = self.likelihood.count - len(self.likelihood.flat_names)
        rss = self.terms(draws).rss if rss is None else rss
        return Draws(draws.values, np.sqrt(rss / rng.chisquare(degrees, count)))

    @property
    def _kind(self) -> str:
        return "scale-free" if self.space.scale_free else "marginal"

    def _partial(self, found: Mapping[str, Array], count: int) -> Draws:
        with np.errstate(all="ignore"):
            return Draws(self.space.relative(found), found.get("sigma", np.ones(count)))
