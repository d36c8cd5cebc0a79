"""Mixtures of Student t distributions, to propose points for importance sampling.

Each ends in wide components, whose tails are heavier than those of any posterior here on the log or
logit scale.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from tvpbayes.kernels.compiling import Array

# Degrees of freedom.
_HEAVY = 5.0
_LIGHT = 40.0
_COMPONENTS = 6


class Proposal(NamedTuple):
    weights: Array  # (c,)
    means: Array  # (c, d)
    covs: Array  # (c, d, d)
    degrees: Array  # (c,)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        chosen = rng.choice(len(self.weights), count, p=self.weights)
        points = rng.standard_normal((count, self.means.shape[1]))
        degrees = self.degrees[chosen, None]
        points /= np.sqrt(rng.chisquare(degrees) / degrees)
        for index, root in enumerate(np.linalg.cholesky(self.covs)):
            points[chosen == index] = points[chosen == index] @ root.T + self.means[index]
        return points

    def shares(self, points: Array) -> tuple[Array, Array]:
        """Each component's share of the density, (c, n), and the log of that density."""
        size = points.shape[1]
        degrees = self.degrees
        roots = np.linalg.cholesky(self.covs)
        power = (degrees + size) / 2
        scale = special.gammaln(power) - special.gammaln(degrees / 2) + np.log(self.weights)
        scale -= size / 2 * np.log(degrees * np.pi) + np.log(roots.diagonal(0, 1, 2)).sum(axis=1)
        whitened = np.linalg.inv(roots) @ (points.T - self.means[..., None])
        squares = np.einsum("cin,cin->cn", whitened, whitened)
        logs = scale[:, None] - power[:, None] * np.log1p(squares / degrees[:, None])
        peak = logs.max(axis=0)
        parts = np.exp(logs - peak)
        total = parts.sum(axis=0)
        return parts / total, peak + np.log(total)


def at_mode(mode: Array, hessian: Array, nearly_normal: bool) -> Proposal:
    """Build a proposal at a mode, from minus the Hessian of the log density there."""
    steepness, directions = np.linalg.eigh(np.nan_to_num(hessian, posinf=0, neginf=0))
    cov = directions / np.maximum(steepness, 0.2) @ directions.T
    if nearly_normal:
        core = Proposal(np.ones(1), mode[None], cov[None], np.array([_LIGHT]))
        return _guarded(core, 0.04)
    return _guarded(Proposal(np.ones(1), mode[None], 1.5 * cov[None], np.array([_HEAVY])), 0.12)


def adapted(points: Array, log_weights: Array, rng: np.random.Generator, steps: int) -> Proposal:
    """By `steps` of weighted EM. Uneven weights are flattened until enough points count."""
    size = points.shape[1]
    for power in 0.8 ** np.arange(60):
        weights = special.softmax(power * log_weights)
        effective = 1 / (weights**2).sum()
        if effective > 30 + 15 * size:
            break
    overall = np.atleast_2d(np.cov(points.T, aweights=weights))
    count = int(np.clip(effective // (20 * size), 1, _COMPONENTS))
    means = points[rng.choice(len(points), count, p=weights, replace=False)]
    covs = np.tile(overall, (count, 1, 1))
    degrees = np.full(count, _HEAVY)
    mixture = Proposal(np.full(count, 1 / count), means, covs, degrees)
    for _ in range(steps):
        shares = mixture.shares(points)[0] * weights + 1e-300
        mass = shares.sum(axis=1)
        means = shares @ points / mass[:, None]
        away = points.T - means[..., None]
        # A few imagined points with the overall spread keep each component from collapsing.
        prior = (size + 2) / effective
        covs = (shares[:, None] * away) @ away.mT + prior * overall
        mixture = Proposal(mass / mass.sum(), means, covs / (mass + prior)[:, None, None], degrees)
    return _guarded(mixture, 0.12)


def _guarded(mixture: Proposal, share: float) -> Proposal:
    """Add a wide copy of the whole, and one as wide as the priors, against a missed region."""
    weights, means, covs, degrees = mixture
    mean = weights @ means
    cov = np.tensordot(weights, covs, 1) + (weights * (means - mean).T) @ (means - mean)
    return Proposal(
        np.r_[(1 - share) * weights, share * 2 / 3, share / 3],
        np.vstack([means, mean, mean]),
        np.vstack([covs, [4 * cov, cov + 4 * np.eye(len(mean))]]),
        np.r_[degrees, _HEAVY, _HEAVY],
    )
