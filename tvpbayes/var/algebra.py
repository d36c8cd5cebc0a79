"""What follows from a VAR's coefficients, for n variables, p lags and any leading axes.

y_t = impact (constant_t + sd * z_t) + lags (y_(t-1), ..., y_(t-p)),    var(z_t) = I
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tvpbayes.data.design.variables import Variables
from tvpbayes.kernels.compiling import Array


class System(NamedTuple):
    """The reduced form."""

    impact: Array  # (..., n, n), lower triangular with ones on the diagonal
    lags: Array  # (..., n, n p)
    sd: Array  # (..., n), of each equation's own shock

    @classmethod
    def of(cls, variables: Variables, betas: Sequence[Array], sd: Array) -> "System":
        """Build the reduced form from each equation's coefficients, (..., k)."""
        impact = np.zeros((*sd.shape, len(betas))) + np.eye(len(betas))
        for i, beta in enumerate(betas[1:], 1):
            present = beta[..., None, variables.present(i)]
            impact[..., i, :i] = (present @ impact[..., :i, :i])[..., 0, :]
        return cls(impact, impact @ np.stack([x[..., variables.lagged] for x in betas], -2), sd)

    def take(self, index: Any) -> "System":
        return System(*(part[index] for part in self))

    @property
    def root(self) -> Array:
        """The Cholesky factor of the errors' covariance."""
        return self.impact * self.sd[..., None, :]

    def explosive(self) -> Array:
        """Whether a root lies on or outside the unit circle."""
        n, size = self.lags.shape[-2:]
        companion = np.zeros((*self.sd.shape[:-1], size, size)) + np.eye(size, k=-n)
        companion[..., :n, :] = self.lags
        return np.abs(np.linalg.eigvals(companion)).max(axis=-1) >= 1

    def responses(self, first: Array, horizon: int) -> Array:
        """To m shocks with the impacts `first`, (..., n, m): (..., horizon + 1, n, m)."""
        pushes = np.zeros((*first.shape[:-2], horizon + 1, *first.shape[-2:]))
        pushes[..., 0, :, :] = first
        held = np.broadcast_to(
            self.lags[..., None, :, :], (*pushes.shape[:-1], self.lags.shape[-1])
        )
        return unfold(held, pushes, 0.0)

    def variance_shares(self, horizon: int) -> Array:
        """Give the share of each variable's variance (row) that is due to each shock (column)."""
        return _shares((self.responses(self.root, horizon - 1) ** 2).sum(axis=-3))

    def generalized_shares(self, horizon: int) -> Array:
        """Decompose the variance with each shock in turn ordered first. Each row sums to one."""
        cov = self.root @ self.root.mT
        first = cov / np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))[..., None, :]
        return _shares((self.responses(first, horizon - 1) ** 2).sum(axis=-3))

    def covariances(self) -> Array:
        """Give cov(y) at each step, given the past. Steps are the last batch axis."""
        n, size = self.lags.shape[-2:]
        found = self.root @ self.root.mT
        state = np.zeros((*self.sd.shape[:-2], size, size))
        for step in range(found.shape[-3]):
            lags = self.lags[..., step, :, :]
            cross = lags @ state
            found[..., step, :, :] += cross @ lags.mT
            cross = cross[..., : size - n]
            kept = state[..., : size - n, : size - n]
            state = np.block([[found[..., step, :, :], cross], [cross.mT, kept]])
        return found


def _shares(parts: Array) -> Array:
    return parts / parts.sum(axis=-1, keepdims=True)


def constants(variables: Variables, betas: Sequence[Array], exog: Array) -> Array:
    """What the intercept and the regressors `exog`, (T, m), add to each equation: (..., T, n)."""
    each = [
        x[..., 0] + (x[..., variables.exogenous(i)] * exog).sum(-1) for i, x in enumerate(betas)
    ]
    return np.stack(each, axis=-1)


def unfold(lags: Array, pushes: Array, before: Any) -> Array:
    """`y_t = pushes_t + lags_t (y_(t-1), ..., y_(t-p))`, for m columns at once.

    Args:
        lags: (..., T, n, n p).
        pushes: (..., T, n, m), as is the result.
        before: The lags of the first period, (n p, m).
    """
    y = np.array(pushes)
    size = lags.shape[-1]
    state = np.broadcast_to(before, (*y.shape[:-3], size, y.shape[-1]))
    for t in range(y.shape[-3]):
        y[..., t, :, :] += lags[..., t, :, :] @ state
        state = np.concatenate([y[..., t, :, :], state[..., : size - y.shape[-2], :]], axis=-2)
    return y
