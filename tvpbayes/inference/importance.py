"""The integral of a density in more than two dimensions, by adaptive importance sampling.

The proposal is a mixture of Student t distributions, whose tails are heavier than those of any
posterior here on the log or logit scale. It is fitted in a few rounds and then frozen, so that the
estimate comes from independent draws and its standard error is the plain one.
"""

from typing import NamedTuple

import numpy as np
from scipy import linalg, special

from tvpbayes.inference.optimizer import curvature, maximize
from tvpbayes.inference.quadrature import LogDensity
from tvpbayes.kernels.compiling import Array

_DEGREES = 5.0
_COMPONENTS = 6
_ROUNDS = 5
_TARGET_ERROR = 0.01
_BATCH, _MOST_BATCHES = 8000, 12


class _Mixture(NamedTuple):
    weights: Array  # (c,)
    means: Array  # (c, d)
    covs: Array  # (c, d, d)

    def draw(self, count: int, rng: np.random.Generator) -> Array:
        chosen = rng.choice(len(self.weights), count, p=self.weights)
        points = rng.standard_normal((count, self.means.shape[1]))
        points /= np.sqrt(rng.chisquare(_DEGREES, (count, 1)) / _DEGREES)
        for index, root in enumerate(np.linalg.cholesky(self.covs)):
            points[chosen == index] = points[chosen == index] @ root.T + self.means[index]
        return points

    def log_parts(self, points: Array) -> Array:
        """log(weight times density) of each component, (c, n)."""
        size = points.shape[1]
        power = (_DEGREES + size) / 2
        constant = special.gammaln(power) - special.gammaln(_DEGREES / 2)
        constant -= size / 2 * np.log(_DEGREES * np.pi)
        parts, roots = [], np.linalg.cholesky(self.covs)
        for weight, mean, root in zip(self.weights, self.means, roots, strict=True):
            whitened = linalg.solve_triangular(root, (points - mean).T, lower=True)
            scale = np.log(weight) - np.log(np.diag(root)).sum() + constant
            parts.append(scale - power * np.log1p((whitened**2).sum(axis=0) / _DEGREES))
        return np.array(parts)


def integrate(log_density: LogDensity, size: int, rng: np.random.Generator) -> tuple[float, float]:
    """The log of the integral over all real points, and its standard error."""

    def weighted(proposal: _Mixture, count: int) -> tuple[Array, Array]:
        points = proposal.draw(count, rng)
        return points, log_density(points) - special.logsumexp(proposal.log_parts(points), axis=0)

    mode = maximize(log_density, size)
    hessian = np.nan_to_num(curvature(log_density, mode), posinf=0, neginf=0)
    steepness, directions = np.linalg.eigh(hessian)
    cov = directions / np.maximum(steepness, 0.2) @ directions.T
    proposal = _guarded(_Mixture(np.ones(1), mode[None], 1.5 * cov[None]))
    for _ in range(_ROUNDS):
        proposal = _guarded(_fit(*weighted(proposal, 1500 + 400 * size), rng))

    log_weights = np.empty(0)
    for _ in range(_MOST_BATCHES):
        log_weights = np.concatenate([log_weights, weighted(proposal, _BATCH)[1]])
        weights = np.exp(log_weights - log_weights.max())
        error = weights.std() / weights.mean() / np.sqrt(len(weights))
        if error < _TARGET_ERROR:
            break
    return float(log_weights.max() + np.log(weights.mean())), float(error)


def _guarded(mixture: _Mixture) -> _Mixture:
    """Add a wide copy of the whole, and one as wide as the priors, against a missed region."""
    weights, means, covs = mixture
    mean = weights @ means
    cov = np.tensordot(weights, covs, 1) + (weights * (means - mean).T) @ (means - mean)
    wide = [4 * cov, cov + 4 * np.eye(len(mean))]
    return _Mixture(
        np.r_[0.88 * weights, 0.08, 0.04], np.vstack([means, mean, mean]), np.vstack([covs, wide])
    )


def _fit(points: Array, log_weights: Array, rng: np.random.Generator) -> _Mixture:
    """Weighted EM. Uneven weights are flattened until enough points count."""
    size = points.shape[1]
    for power in 0.8 ** np.arange(60):
        weights = special.softmax(power * log_weights)
        effective = 1 / (weights**2).sum()
        if effective > 30 + 15 * size:
            break
    overall = np.atleast_2d(np.cov(points.T, aweights=weights))
    count = int(np.clip(effective // (20 * size), 1, _COMPONENTS))
    means = points[rng.choice(len(points), count, p=weights, replace=False)]
    mixture = _Mixture(np.full(count, 1 / count), means, np.tile(overall, (count, 1, 1)))
    for _ in range(15):
        shares = special.softmax(mixture.log_parts(points), axis=0) * weights + 1e-300
        mass = shares.sum(axis=1)
        means = shares @ points / mass[:, None]
        # A few imagined points with the overall spread keep each component from collapsing.
        prior = (size + 2) / effective
        covs = [
            ((share * (points - mean).T) @ (points - mean) + prior * overall) / (total + prior)
            for share, mean, total in zip(shares, means, mass, strict=True)
        ]
        mixture = _Mixture(mass / mass.sum(), means, np.array(covs))
    return mixture
