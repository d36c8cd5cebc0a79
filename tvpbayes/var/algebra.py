"""What follows from a VAR's coefficients, for n variables and any leading axes.

    x_t = impact (constant_t + sd * e_t) + lags (x_(t-1), ..., x_(t-p)),    var(e_t) = I

A variable is its x, or the sum of its last `span` of them. Errors that are AR(q) are multiplied
through, which adds q lags and leaves the innovations e as the shocks.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tvpbayes.data.design.variables import Variables
from tvpbayes.kernels.compiling import Array

_SQUARINGS = 8
_STEPS_BETWEEN_RESCALINGS = 16


@dataclass(frozen=True)
class System:
    """The reduced form."""

    impact: Array  # (..., n, n), lower triangular with ones on the diagonal
    lags: Array  # (..., n, n p)
    sd: Array  # (..., n), of each equation's own shock
    spans: tuple[int, ...] = ()  # empty if no variable is a sum

    @classmethod
    def of(
        cls,
        variables: Variables,
        betas: Sequence[Array],
        sd: Array,
        error_ar: Array | None = None,
        *,
        in_sequence: bool = False,
    ) -> "System":
        """Build the reduced form from each equation's coefficients, (..., k).

        Args:
            error_ar: The coefficients of each equation's errors, (..., n, q).
            in_sequence: Whether the last leading axis is of periods that follow one another. What
                earlier errors leave behind is then for `without_memory` to add. Otherwise each
                system holds its own coefficients for ever.
        """
        n = len(betas)
        present = np.zeros((*sd.shape, n))
        impact = present + np.eye(n)
        for i, beta in enumerate(betas[1:], 1):
            present[..., i, :i] = beta[..., variables.present(i)]
            impact[..., i, :i] = (present[..., i, None, :i] @ impact[..., :i, :i])[..., 0, :]
        lags = np.stack([beta[..., variables.lagged] for beta in betas], axis=-2)
        if error_ar is not None and error_ar.size:
            lags = _multiplied_through(present, lags, error_ar, in_sequence)
        return cls(impact, impact @ lags, sd)

    @classmethod
    def joined(cls, systems: Sequence["System"]) -> "System":
        """Join systems along their first axis."""
        return cls(
            impact=np.concatenate([x.impact for x in systems]),
            lags=np.concatenate([x.lags for x in systems]),
            sd=np.concatenate([x.sd for x in systems]),
            spans=systems[0].spans,
        )

    def summing(self, spans: Sequence[int]) -> "System":
        """Make each variable a sum over its span, with zeros for any lags that this needs."""
        if max(spans) == 1:
            return self
        lags = _widened(self.lags, len(spans) * max(spans))
        return replace(self, lags=lags, spans=tuple(spans))

    def take(self, index: Any) -> "System":
        return replace(self, impact=self.impact[index], lags=self.lags[index], sd=self.sd[index])

    def reordered(self, order: Array) -> "System":
        """Take the variables from these positions. The shocks keep their own order."""
        n, size = self.lags.shape[-2:]
        columns = np.arange(size).reshape(-1, n)[:, order].ravel()
        return replace(
            self,
            impact=self.impact[..., order, :],
            lags=self.lags[..., order, :][..., columns],
            spans=tuple(self.spans[position] for position in order) if self.spans else (),
        )

    @property
    def root(self) -> Array:
        """A square root of the errors' covariance: the Cholesky factor, unless `reordered`."""
        return self.impact * self.sd[..., None, :]

    def explosive(self) -> Array:
        """Tell whether a root lies on or outside the unit circle."""
        n, size = self.lags.shape[-2:]
        companion = np.zeros((*self.sd.shape[:-1], size, size)) + np.eye(size, k=-n)
        companion[..., :n, :] = self.lags
        # A power with a norm below one proves stability, and costs far less than eigenvalues.
        power = companion
        with np.errstate(all="ignore"):
            for _ in range(_SQUARINGS):
                power = power @ power
            explosive = ~(np.einsum("...ij,...ij->...", power, power) < 1)
        explosive[explosive] = np.abs(np.linalg.eigvals(companion[explosive])).max(axis=-1) >= 1
        return explosive

    def responses(self, first: Array, horizon: int) -> Array:
        """Follow m shocks with the impacts `first`, (..., n, m): (..., horizon + 1, n, m)."""
        responses = np.empty((*first.shape[:-2], horizon + 1, *first.shape[-2:]))
        state = self._state_on_impact(first)
        for step in range(horizon + 1):
            responses[..., step, :, :] = self._read(state)
            state = _moved_on(state, self.lags @ state)
        return responses

    def variance_shares(self, horizon: int) -> Array:
        """Give the share of each variable's variance (row) that is due to each shock (column)."""
        return self._shares(self.root, horizon)

    def generalized_shares(self, horizon: int) -> Array:
        """Decompose the variance with each shock in turn ordered first. Each row sums to one."""
        cov = self.root @ self.root.mT
        first = cov / np.sqrt(np.diagonal(cov, axis1=-2, axis2=-1))[..., None, :]
        return self._shares(first, horizon)

    def unfold(self, pushes: Array, before: Array | None = None) -> Array:
        """Give the variables from `x_t = pushes_t + lags_t (x_(t-1), ...)`, for m columns at once.

        Args:
            pushes: (..., T, n, m), as is the result. The system's last leading axis is T too.
            before: The x of the periods before, the latest first. What it lacks is zero.
        """
        size = self.lags.shape[-1]
        state = np.zeros((*pushes.shape[:-3], size, pushes.shape[-1]))
        if before is not None:
            state[..., : len(before), :] = before[:, None]
        y = np.empty(pushes.shape)
        for t in range(pushes.shape[-3]):
            state = _moved_on(state, pushes[..., t, :, :] + self.lags[..., t, :, :] @ state)
            y[..., t, :, :] = self._read(state)
        return y

    def covariances(self) -> Array:
        """Give cov(y) at each step, given the past. Steps are the last leading axis."""
        n, size = self.lags.shape[-2:]
        covariances = self.root @ self.root.mT
        state = np.zeros((*self.sd.shape[:-2], size, size))
        for step in range(covariances.shape[-3]):
            lags = self.lags[..., step, :, :]
            state = _moved_on(state, lags @ state).mT
            state = _moved_on(state, lags @ state)
            state[..., :n, :n] += covariances[..., step, :, :]
            covariances[..., step, :, :] = self._read(self._read(state).mT)
        return covariances

    def _state_on_impact(self, first: Array) -> Array:
        return _widened(first.mT, self.lags.shape[-1]).mT

    def _read(self, state: Array) -> Array:
        """Give the variables, (..., n, m), from the stacked x of the last periods."""
        n = self.lags.shape[-2]
        if not self.spans:
            return state[..., :n, :]
        sums = [state[..., i : n * span : n, :].sum(axis=-2) for i, span in enumerate(self.spans)]
        return np.stack(sums, axis=-2)

    def _shares(self, first: Array, horizon: int) -> Array:
        """Sum the squared responses as they come, so that memory does not grow with the horizon."""
        state = self._state_on_impact(first)
        squares = self._read(state) ** 2
        for step in range(1, horizon):
            state = _moved_on(state, self.lags @ state)
            squares += self._read(state) ** 2
            if step % _STEPS_BETWEEN_RESCALINGS == 0:  # or an explosive draw would overflow
                total = squares.sum(axis=(-2, -1), keepdims=True)
                squares /= total
                state /= np.sqrt(total)
        return squares / squares.sum(axis=-1, keepdims=True)


def _moved_on(state: Array, newest: Array) -> Array:
    """Put the `newest` rows first in a stack of periods, and drop the oldest."""
    return np.concatenate([newest, state[..., : -newest.shape[-2], :]], axis=-2)


def _widened(values: Array, width: int) -> Array:
    """Pad the last axis with zeros, to at least this width."""
    lacking = max(width - values.shape[-1], 0)
    return np.pad(values, [(0, 0)] * (values.ndim - 1) + [(0, lacking)])


def _multiplied_through(present: Array, lags: Array, error_ar: Array, in_sequence: bool) -> Array:
    """Give the equations' coefficients on p + q lags, once earlier errors are written out."""
    n = lags.shape[-2]
    # An error, with its constant, is this times (x_t, x_(t-1), ..., x_(t-p)).
    error = np.concatenate([np.eye(n) - present, -lags], axis=-1)
    longer = _widened(lags, lags.shape[-1] + n * error_ar.shape[-1])
    for lag in range(1, error_ar.shape[-1] + 1):
        columns = slice(n * (lag - 1), n * (lag - 1) + error.shape[-1])
        term = error_ar[..., lag - 1, None] * error
        if in_sequence:
            longer[..., lag:, :, columns] += term[..., :-lag, :, :]
        else:
            longer[..., columns] += term
    return longer


def without_memory(values: Array, error_ar: Array, earlier: Array) -> Array:
    """Give `v_t - sum_l error_ar_l v_(t-l)`, which turns errors into their innovations.

    With the `earlier` errors negated, it turns constants into those of a system in sequence.

    Args:
        values: The v, (D, T, n), as is the result.
        error_ar: (D, n, q).
        earlier: The v of the q periods before, the oldest first: (D, q, n).
    """
    order = error_ar.shape[-1]
    extended = np.concatenate([earlier, values], axis=1)
    result = values.copy()
    for lag in range(1, order + 1):
        result -= error_ar[:, None, :, lag - 1] * extended[:, order - lag : -lag]
    return result


def constants(variables: Variables, betas: Sequence[Array], exog: Array) -> Array:
    """What the intercept and the regressors `exog`, (T, m), add to each equation: (..., T, n)."""
    each = [
        x[..., 0] + (x[..., variables.exogenous(i)] * exog).sum(-1) for i, x in enumerate(betas)
    ]
    return np.stack(each, axis=-1)
