"""Means and variances of the states given the data, and of any combination of them."""

from typing import Any, NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.panel.columns import Columns
from tvpbayes.kernels.panel.errors import companion
from tvpbayes.kernels.panel.system import Dynamics, Panel, States

# The basis has unit length, so these are relative.
_UNSEEN_SQUARES = 1e-12
_UNSEEN_SHARE = 1e-6


class StateMoments(NamedTuple):
    """For h periods, given the start. The c = k + 1 columns are the basis and y.

    A unit's states are the m that it shares with its group, and then v of its own: the deviations,
    any fixed effect, and any AR errors. An axis of units or of periods may have length one where
    all are alike.
    """

    gram: Array  # at least the first k rows of the columns' V^-1 products, (h, k, c)
    mean: Array  # (G, h, m, c)
    cov: Array  # (G, h, m, m)
    unit_mean: Array  # (N, h, v, c)
    cross: Array  # (N, h, v, m)
    unit_cov: Array  # (N, h, v, v)


def loadings(panel: Panel, X: Array, level: str, time_effect: bool = False) -> Array:
    """The weights on the states in `X' beta`, for a "unit", its "norm", or the "population"."""
    z = X[..., panel.varying]
    is_unit = level == "unit"
    on_norm = level != "population" or panel.group.max() == 0
    effect = np.full((*X.shape[:-1], 1), float(time_effect))
    own = z * is_unit, z * is_unit, X[..., : int(panel.fixed)] * is_unit
    return np.concatenate([X, effect, z * on_norm, *own], axis=-1)


def all_moves(panel: Panel, dynamics: Dynamics, states: States) -> tuple[Array, Array]:
    """The transition of all of a unit's states; and by group, their shocks without innovations."""
    q = len(states.rate)
    p = len(dynamics.error_ar)
    transition = np.diag(np.r_[states.rate, np.ones(panel.fixed + p)])
    more = (0, panel.fixed + p)
    transition[q + panel.fixed :, q + panel.fixed :] = companion(dynamics.error_ar)
    return transition, np.pad(states.shock, ((0, 0), more, more))


def _form(left: Array, matrix: Array, right: Array) -> Array:
    return ((left @ matrix) * right).sum(axis=-1)


def _part(array: Array, index: Any, axis: int = 0) -> Array:
    """`array[index]` along an axis, unless that has length one."""
    return array if array.shape[axis] == 1 else array[(slice(None),) * axis + (index,)]


class Estimated:
    """`StateMoments` with the start estimated, from the rows that each of its periods has seen."""

    def __init__(
        self,
        panel: Panel,
        dynamics: Dynamics,
        moments: StateMoments,
        states: States,
        columns: Columns,
        seen_until: Array,
    ) -> None:
        self.moments = moments
        self.states = states
        self.columns = columns
        self.transition, self.shock = all_moves(panel, dynamics, states)
        k = len(columns.centre)
        prior = columns.prior
        basis = columns.data[:k].transpose(2, 0, 1)
        squares = np.cumsum(basis @ basis.mT, axis=0)[seen_until]
        squares += np.diag(prior[:, :k].any(axis=0))
        if panel.fixed:  # only the variation within units counts
            sums = np.cumsum(basis, axis=0)[seen_until]
            counts = np.cumsum(~np.isnan(panel.y.T), axis=0)[seen_until, None]
            squares -= (sums / np.maximum(counts, 1)) @ sums.mT
        lengths, directions = np.linalg.eigh(squares)
        self.unseen = directions * (lengths < _UNSEEN_SQUARES)[:, None]
        gram = moments.gram[:, :k] + (prior.T @ prior)[:k]
        # What no row has seen gets an arbitrary weight here, and NaN in `read`.
        size = np.trace(gram, axis1=1, axis2=2)[:, None, None]
        filler = np.where(size > 0, size, 1.0) * (self.unseen @ self.unseen.mT)
        self.start_cov = np.linalg.inv(gram[..., :k] + filler)
        self.start = self.start_cov @ gram[..., k:]

    def read(
        self,
        weights: Array,
        groups: Array,
        units: Array | None = None,
        *,
        periods: slice = slice(None),
        steps: Any = 0,
        known_start: bool = False,
    ) -> Array:
        """Means and variances of `weights @ states`, stacked: (2, n, h, r).

        `weights` is (n, h, r, q), for n members of `groups`. Without `units` it must leave the
        units' own states out. The states are taken `steps` after the `periods`, one number or h of
        them; AR errors then have no further innovations.
        """
        out = np.empty(0)
        lacking = len(self.transition) - weights.shape[-1]
        weights = np.pad(weights, [(0, 0)] * 3 + [(0, lacking)]) if lacking else weights
        for g in np.unique(groups):
            rows = np.flatnonzero(groups == g)
            own = None if units is None else units[rows]
            mean, variance = self._read_group(
                _part(weights, rows), g, own, periods, np.atleast_1d(steps), known_start
            )
            if not out.size:
                out = np.empty((2, len(groups), *mean.shape[1:]))
            out[0, rows], out[1, rows] = mean, np.maximum(variance, 0)
        return out

    def _read_group(
        self,
        weights: Array,
        g: int,
        units: Array | None,
        periods: slice,
        steps: Array,
        known_start: bool,
    ) -> tuple[Array, Array]:
        moments = self.moments
        k = len(self.columns.centre)
        variance: Any = 0.0
        if steps.any():
            powers = np.eye(len(self.transition))[None]
            while len(powers) <= steps.max():
                powers = np.concatenate([powers, powers @ powers[-1] @ self.transition])
            added = powers @ self.shock[g] @ powers.mT
            variance = _form(weights, (added.cumsum(axis=0) - added)[steps], weights)
            weights = weights @ powers[steps]
        common, own = np.split(weights, [moments.cov.shape[-1]], axis=-1)
        means = common @ moments.mean[g, periods]
        variance = variance + _form(common, moments.cov[g, periods], common)
        if units is not None:
            mean, cross, cov = (_part(part[:, periods], units) for part in moments[3:])
            means = means + own @ mean
            variance = variance + 2 * _form(own, cross, common) + _form(own, cov, own)

        start, cov, unseen = (_part(x, periods) for x in (self.start, self.start_cov, self.unseen))
        direct = common[..., :k] @ self.columns.lift
        left = direct - means[..., :k]
        mean = means[..., k] + common[..., :k] @ self.columns.centre + (left @ start)[..., 0]
        if not known_start:
            variance = variance + _form(left, cov, left)
        lost = np.abs(direct @ unseen).sum(axis=-1) > _UNSEEN_SHARE * np.abs(direct).sum(axis=-1)
        return np.where(lost, np.nan, mean), np.where(lost, np.nan, variance)
