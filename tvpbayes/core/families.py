"""Counts and binary outcomes, given their linear predictor eta.

Methods take a `size` that broadcasts against eta: the trials, or the negative binomial's alpha.
"""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np
from scipy import special

from tvpbayes.core.parts import Observation
from tvpbayes.data.design import Design
from tvpbayes.kernels.compiling import Array
from tvpbayes.parameters.parameter import POSITIVE, Parameter
from tvpbayes.parameters.priors import Prior
from tvpbayes.parameters.transforms import Scaled, Values

# The name of eta among the latent values.
PREDICTOR = "linear_predictor"

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(15)
_WEIGHTS = _WEIGHTS / _WEIGHTS.sum()
# Rates stop here, short of what NumPy can draw.
_LARGEST = 36.0


class Family(Observation, ABC):
    """By default, counts with a log link."""

    equation: str
    link = "log"
    ratio = "rate ratio"
    level = "rate"
    drift_prior = Prior("HalfCauchy", beta=0.5)

    def size(self, values: Values, trials: Array) -> Array:
        """Give the `size` of rows with these `trials`, with an axis of draws if it needs one."""
        return trials

    def mean(self, eta: Array, size: Array) -> Array:
        return np.exp(np.minimum(eta, _LARGEST))

    def saturated(self, y: Array, size: Array) -> Array:
        """The eta that nearly gives y."""
        return np.log(y + 0.5)

    def working_response(self, design: Design) -> Array:
        return self.saturated(design.y, design.trials)

    @abstractmethod
    def variance(self, eta: Array, size: Array) -> Array: ...

    def slopes(self, y: Array, eta: Array, size: Array) -> tuple[Array, Array]:
        """The first derivative of the log density in eta, and minus the second."""
        return y - self.mean(eta, size), self.variance(eta, size)

    @abstractmethod
    def kernel(self, y: Array, eta: Array, size: Array) -> Array:
        """The log density, less `constant`."""

    @abstractmethod
    def constant(self, y: Array, size: Array) -> Array: ...

    @abstractmethod
    def below(self, y: Array, eta: Array, size: Array) -> Array:
        """The probability of at most y, which is not negative."""

    @abstractmethod
    def draw(self, eta: Array, size: Array, rng: np.random.Generator) -> Array: ...

    @abstractmethod
    def observe(self, eta: Any, values: Values, trials: Array, **given: Any) -> None:
        """Add `y` to the enclosing `pm.Model`."""

    def respond(
        self, working: Array, values: Values, trials: Array, rng: np.random.Generator
    ) -> Array:
        drawn = self.draw(np.nan_to_num(working), self.size(values, trials), rng)
        return np.where(np.isnan(working), np.nan, drawn)

    def interval(self, y: Array, eta: Array, size: Array) -> tuple[Array, Array]:
        """The probabilities of less than y, and of at most y."""
        return (y > 0) * self.below(np.maximum(y - 1, 0), eta, size), self.below(y, eta, size)

    def quantile(self, level: Array, eta: Array, size: Array) -> Array:
        """By bisection, below Cantelli's bound."""
        spread = np.sqrt(self.variance(eta, size) * level / (1 - level))
        low = np.full(spread.shape, -1.0)
        high = np.ceil(self.mean(eta, size) + spread)
        for _ in range(int(np.nanmax(high, initial=0) + 1).bit_length()):
            middle = np.ceil((low + high) / 2)
            enough = self.below(middle, eta, size) >= level
            low = np.where(enough, low, middle)
            high = np.where(enough, middle, high)
        return high

    # Below, eta is normal, and is integrated out.

    def log_marginal(self, y: Array, mean: Array, variance: Array, size: Array) -> Array:
        """By Gauss-Hermite quadrature about the mode."""
        start = self.saturated(y, size)
        pull = variance * self.slopes(y, start, size)[1]
        gap = (start - mean) * pull / (1 + pull)
        for _ in range(8):
            slope, curvature = self.slopes(y, mean + gap, size)
            gap = gap + np.clip((variance * slope - gap) / (1 + variance * curvature), -50, 1.5)
        shrink = 1 / np.sqrt(1 + variance * self.slopes(y, mean + gap, size)[1])
        sd = np.sqrt(np.maximum(variance, 1e-300))
        peak = self.kernel(y, mean + gap, size) - (gap / sd) ** 2 / 2
        total = 0.0
        for node, weight in zip(_NODES, _WEIGHTS, strict=True):
            z = gap / sd + shrink * node
            log_value = self.kernel(y, mean + sd * z, size) + (node**2 - z**2) / 2
            total = total + weight * np.exp(log_value - peak)
        return peak + np.log(total * shrink) + self.constant(y, size)

    def moments(self, mean: Array, sd: Array, size: Array) -> tuple[Array, Array]:
        """The mean and the variance of y."""
        etas = [mean + sd * node for node in _NODES]
        first = np.tensordot(_WEIGHTS, [self.mean(eta, size) for eta in etas], 1)
        spreads = [self.variance(eta, size) + (self.mean(eta, size) - first) ** 2 for eta in etas]
        return first, np.tensordot(_WEIGHTS, spreads, 1)


class Poisson(Family):
    equation = "y_t ~ Poisson(exp(eta_t))"

    def variance(self, eta: Array, size: Array) -> Array:
        return self.mean(eta, size)

    def kernel(self, y: Array, eta: Array, size: Array) -> Array:
        return y * eta - np.exp(np.minimum(eta, 700))

    def constant(self, y: Array, size: Array) -> Array:
        return -special.gammaln(y + 1)

    def below(self, y: Array, eta: Array, size: Array) -> Array:
        return special.gammaincc(y + 1, self.mean(eta, size))

    def draw(self, eta: Array, size: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(self.mean(eta, size))

    def observe(self, eta: Any, values: Values, trials: Array, **given: Any) -> None:
        import pymc as pm

        pm.Poisson("y", pm.math.exp(eta), **given)


class NegativeBinomial(Family):
    equation = "y_t is negative binomial, with mean m = exp(eta_t) and variance m + m^2 / alpha"
    unknowns = (
        Parameter(
            "alpha", Prior("HalfNormal", sigma=1), POSITIVE, Scaled(1.0, -2), "overdispersion",
            closed=(False, False), rule="positive",
        ),
    )  # fmt: skip

    def size(self, values: Values, trials: Array) -> Array:
        return values["alpha"][:, None] * np.ones_like(trials)

    def variance(self, eta: Array, size: Array) -> Array:
        return self.mean(eta, size) * (1 + self.mean(eta, size) / size)

    def slopes(self, y: Array, eta: Array, size: Array) -> tuple[Array, Array]:
        p, q = (special.expit(sign * (eta - np.log(size))) for sign in (1, -1))
        return y * q - size * p, (y + size) * p * q

    def kernel(self, y: Array, eta: Array, size: Array) -> Array:
        odds = eta - np.log(size)
        return y * odds - (y + size) * np.logaddexp(0, odds)

    def constant(self, y: Array, size: Array) -> Array:
        return -special.betaln(y + 1, size) - np.log(y + size)

    def below(self, y: Array, eta: Array, size: Array) -> Array:
        return special.betainc(size, y + 1, special.expit(np.log(size) - eta))

    def draw(self, eta: Array, size: Array, rng: np.random.Generator) -> Array:
        return rng.poisson(np.minimum(rng.gamma(size, self.mean(eta, size) / size), 1e18))

    def observe(self, eta: Any, values: Values, trials: Array, **given: Any) -> None:
        import pymc as pm

        pm.NegativeBinomial("y", mu=pm.math.exp(eta), alpha=values["alpha"], **given)


class Binomial(Family):
    link = "logit"
    ratio = "odds ratio"
    level = "odds"
    equation = "y_t counts successes, whose log odds are eta_t"
    # With the heavy tail of the others' prior, paths could fit every row exactly.
    drift_prior = Prior("HalfNormal", sigma=2)

    def mean(self, eta: Array, size: Array) -> Array:
        return size * special.expit(eta)

    def saturated(self, y: Array, size: Array) -> Array:
        return np.log((y + 0.5) / (size - y + 0.5))

    def variance(self, eta: Array, size: Array) -> Array:
        return size * special.expit(eta) * special.expit(-eta)

    def kernel(self, y: Array, eta: Array, size: Array) -> Array:
        return y * eta - size * np.logaddexp(0, eta)

    def constant(self, y: Array, size: Array) -> Array:
        return -special.betaln(y + 1, size - y + 1) - np.log(size + 1)

    def below(self, y: Array, eta: Array, size: Array) -> Array:
        short = special.betainc(np.maximum(size - y, 1), y + 1, special.expit(-eta))
        return np.where(y < size, short, 1.0)

    def draw(self, eta: Array, size: Array, rng: np.random.Generator) -> Array:
        return rng.binomial(size.astype(np.int64), special.expit(eta))

    def observe(self, eta: Any, values: Values, trials: Array, **given: Any) -> None:
        import pymc as pm

        pm.Binomial("y", trials.astype(int), logit_p=eta, **given)


FAMILIES: dict[str, Family] = {
    "poisson": Poisson(),
    "negativebinomial": NegativeBinomial(),
    "bernoulli": Binomial(),
    "binomial": Binomial(),
}
