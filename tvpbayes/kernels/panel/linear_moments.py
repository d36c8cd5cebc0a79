"""`StateMoments` at a cost linear in the number of units. See `linear` for the symbols.

Given the common part w, a unit's own states are `C (y - Psi w)` plus an error of their own. So
their moments follow from those of w, and from the weights C of the unit's own small filter.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.panel import autocovariance, units
from tvpbayes.kernels.panel.columns import Columns
from tvpbayes.kernels.panel.errors import carried_cov, own_errors
from tvpbayes.kernels.panel.moments import StateMoments, all_moves
from tvpbayes.kernels.panel.system import Dynamics, Panel, States

_NUMBERS_AT_ONCE = 500_000


class _Common(NamedTuple):
    """Moments of w, and of the m shared states in h periods."""

    w_mean: Any  # (T p, c)
    mean: Any  # (h, m, c)
    w_cov: Array  # (T p, T p)
    with_w: Array  # (h, m, T p)
    cov: Array  # (h, m, m)


def _autocovariances(rate: Array, variances: Array) -> Array:
    """cov(theta_t, theta_s), (T, size, T, size)."""
    time = np.arange(len(variances))
    decay = (rate ** time[:, None])[np.abs(time[:, None] - time)]
    decay = np.where((time[:, None] >= time)[..., None, None], decay[..., None], decay[:, :, None])
    return (decay * variances[np.minimum.outer(time, time)]).swapaxes(1, 2)


def _priors(panel: Panel, states: States, columns: Columns) -> list[_Common]:
    """For the population and then each group. A single group is part of the population."""
    (_, T, k) = panel.X.shape
    G = len(states.shock)
    m = len(states.rate) - len(panel.varying)
    loading = columns.loading[:, states.columns[:m]]
    found = []
    for g, own in [(0, slice(k + 1 if G > 1 else m))] + [
        (g, slice(k + 1, m)) for g in range(G * (G > 1))
    ]:
        variances = np.zeros((T, m, m))
        variances[:, own, own] = autocovariance.state_variances(states, g, 0, m, T)[:, own, own]
        both = _autocovariances(states.rate[:m], variances).reshape(T * m * T, m)
        with_w = (both @ loading.T).reshape(T, m, -1)
        w_cov = (loading @ with_w).reshape(with_w.shape[-1], -1)
        found.append(_Common(None, None, w_cov, with_w, variances))
    return found


def _descend(above: _Common | None, prior: _Common, X: Array, H: Array, U: Array) -> _Common:
    """Add a level's own states to those above it. U is `Psi' B^-1` times the columns."""
    shape = prior.with_w.shape
    n = len(H)
    total = np.vstack([prior.w_cov, prior.with_w.reshape(-1, n)])
    gain = total @ X
    mean = gain @ U
    reaction = gain @ H
    cov = prior.cov
    earlier = 0.0
    states_reaction = reaction[n:].reshape(shape)
    if above is not None:
        held = np.vstack([above.w_cov, above.with_w.reshape(-1, n)])
        moved = held - reaction @ above.w_cov
        total = total + held
        mean += np.vstack([above.w_mean, *above.mean]) - reaction @ above.w_mean
        cov = cov + above.cov - moved[n:].reshape(shape) @ states_reaction.mT
        earlier = moved @ reaction[:n].T
    cov = cov - states_reaction @ total[n:].reshape(shape).mT
    total = total - reaction @ total[:n] - earlier
    return _Common(
        mean[:n], mean[n:].reshape(*shape[:2], -1), total[:n], total[n:].reshape(shape), cov
    )


def _condition(
    priors: Sequence[_Common], H: Array, U: Array, periods: slice, p: int
) -> tuple[Array, list[_Common]]:
    """The columns' Gram matrix and each group's posterior, from the rows that H and U cover."""
    n = H.shape[1]
    top, *groups = (
        _Common(None, None, x.w_cov[:n, :n], x.with_w[periods, :, :n], x.cov[periods])
        for x in priors
    )
    inverses = np.array(
        [np.linalg.inv(np.eye(n) + H[g] @ prior.w_cov) for g, prior in enumerate(groups)]
    )
    H_top, U_top = ((inverses @ part).sum(axis=0) if groups else part[0] for part in (H, U))
    X = np.linalg.inv(np.eye(n) + H_top @ top.w_cov)
    above = _descend(None, top, X, H_top, U_top)
    below = [_descend(above, x, inverses[g], H[g], U[g]) for g, x in enumerate(groups)]
    return (X @ U_top).reshape(n // p, p, -1).sum(axis=0), below or [above]


def _data(columns: Columns, T: int) -> tuple[Array, Array]:
    """Psi's basis, (N, T, p), and the columns, (N, T, c)."""
    data = np.moveaxis(columns.data[..., :T], 0, -1)
    k = len(columns.centre)
    return data[..., : len(columns.loading)], data[..., [*range(k), k + 1]]


def _blank(panel: Panel, states: States, v: int, h: int, with_units: bool) -> StateMoments:
    (N, _, k) = panel.X.shape
    G = len(states.shock)
    m = len(states.rate) - len(panel.varying)
    c = k + 1
    N = N * with_units
    shapes = (h, k, c), (G, h, m, c), (G, h, m, m), (N, h, v, c), (N, h, v, m), (N, h, v, v)
    return StateMoments(*map(np.zeros, shapes))


def filtered(
    panel: Panel, dynamics: Dynamics, states: States, columns: Columns, first: int
) -> StateMoments:
    """For each period from `first` on, given the rows so far."""
    filters = units.unit_filters(panel, states, dynamics)
    priors = _priors(panel, states, columns)
    (N, T, k) = panel.X.shape
    v = len(filters.phi)
    p = len(columns.loading)
    (basis, data) = _data(columns, T)
    out = _blank(panel, states, v, T - first, True)
    c = k + 1
    members = [np.flatnonzero(panel.group == g) for g in range(len(states.shock))]
    effect = len(panel.varying)
    own = slice(len(states.rate) - len(panel.varying), None)
    (transition, shock) = all_moves(panel, dynamics, states)
    error = effect + panel.fixed
    transition = transition[own, own]
    shock = shock[0, own, own]
    fresh = columns.noise[:, None] * (dynamics.factors if len(dynamics.factors) else np.ones(T))
    noise = fresh[:, :T] * (panel.scale[:, :T] ** 2 if len(panel.scale) else 1) * (error == v)
    # The unit's filter runs on the columns, and then on every column of Psi.
    weights = np.zeros((N, v, c + T * p))
    cov = np.zeros((N, v, v))
    cov[:, :effect, :effect] = states.initial[0, own, own]
    cov[:, error:, error:] = columns.noise[:, None, None] * carried_cov(dynamics.error_ar)
    sums = np.zeros((len(members), T * p, c + T * p))
    for t in range(T):
        n = (t + 1) * p
        z = filters.z[:, t, None]
        precision = filters.precision[:, t, None, None]
        live = weights[..., : c + n]
        if t:
            live[:] = transition @ live
            cov = transition @ cov @ transition.T + shock
        cov[:, error : error + 1, error : error + 1] += fresh[:, t, None, None]
        errors = -(z @ live)
        errors[:, 0, :c] += data[:, t]
        errors[:, 0, -p:] += basis[:, t]
        moved = cov @ z.mT
        live += moved * precision * errors
        cov = cov - moved * precision * moved.mT
        new = ~np.isnan(panel.y[:, t]) & (precision[:, 0, 0] == 0)
        if new.any() and panel.fixed:
            live[new, effect] = errors[new, 0]
            cov[new, effect] = cov[new, :, effect] = -moved[new, :, 0]
            cov[new, effect, effect] = (z @ moved)[new, 0, 0] + noise[new, t]
        whitened = (errors * np.sqrt(precision))[:, 0]
        for g, rows in enumerate(members):
            part = whitened[rows]
            sums[g, :n, : c + n] += (part.T @ part)[c:]
        if t < first:
            continue
        at = t - first
        gram, found = _condition(
            priors, sums[:, :n, c : c + n], sums[:, :n, :c], slice(t, t + 1), p
        )
        out.gram[at] = gram[:k]
        for g, (rows, common) in enumerate(zip(members, found, strict=True)):
            out.mean[g, at], out.cov[g, at] = common.mean[0], common.cov[0]
            on_w = live[rows, :, c:]
            others = [common.w_mean, common.w_cov, common.with_w[0].T]
            both = on_w.reshape(-1, n) @ np.hstack(others)
            both = both.reshape(len(rows), v, both.shape[1])
            out.unit_mean[rows, at] = live[rows, :, :c] - both[..., :c]
            out.unit_cov[rows, at] = cov[rows] + both[..., c : c + n] @ on_w.mT
            out.cross[rows, at] = -both[..., c + n :]
    return out


def _with_first_errors(panel: Panel, dynamics: Dynamics, firsts: Array) -> Array:
    """The covariance of each row's error with that of its unit's first row, (N, T)."""
    T = panel.y.shape[1]
    scale = panel.scale[:, :T] if len(panel.scale) else 1.0
    return scale * own_errors(panel, dynamics, scale * np.eye(T)[firsts], T, False)[1]


def smoothed(
    panel: Panel, dynamics: Dynamics, states: States, columns: Columns, with_units: bool
) -> StateMoments:
    """For every period, given all rows. The states of AR errors are left at zero.

    A fixed effect is the unit's first row, less the common part and the rest of its own.
    """
    (N, T, k) = panel.X.shape
    v = len(panel.varying)
    p = len(columns.loading)
    filters = units.unit_filters(panel, states, dynamics)
    (basis, data) = _data(columns, T)
    G = len(states.shock)
    n = T * p
    out = _blank(panel, states, len(filters.phi), T, with_units)
    H = np.array([units.information(filters, columns, panel.group, g)[:n, :n] for g in range(G)])
    solved = np.empty((N, T))
    U = np.zeros((G, T, p, k + 1))
    units.solve_units(filters, columns.data[k + 1], solved)
    np.add.at(U[..., k], panel.group, basis * solved[..., None])
    U[..., :k] = H.reshape(G, T, p, T, p).sum(axis=3)[..., :k]
    gram, found = _condition(_priors(panel, states, columns), H, U.reshape(G, n, -1), slice(T), p)

    dispersion = states.initial[0, len(states.rate) - v :, len(states.rate) - v :]
    lagged = _autocovariances(filters.phi[:v], np.tile(dispersion, (T, 1, 1)))
    lagged = lagged.transpose(2, 3, 0, 1).reshape(T, v, T * v)
    s = v + panel.fixed
    firsts = np.argmax(~np.isnan(panel.y), axis=1)
    with_first = _with_first_errors(panel, dynamics, firsts) if panel.fixed else np.empty(0)
    for g, common in enumerate(found):
        out.mean[g], out.cov[g] = common.mean, common.cov
        members = np.flatnonzero((panel.group == g) & with_units)
        size = max(_NUMBERS_AT_ONCE // (T * T * p * max(s, 1)), 1)
        for rows in (members[at : at + size] for at in range(0, len(members) * bool(s), size)):
            x = basis[rows]
            z = filters.z[rows, :, :v]
            each = np.arange(len(rows))
            shape = (len(rows), T, T, s)
            first = firsts[rows]
            with_y = np.zeros(shape)
            prior = np.zeros((len(rows), T, s, s))
            with_y[..., :v] = (z.swapaxes(0, 1) @ lagged).swapaxes(0, 1).reshape(*shape[:3], v)
            prior[..., :v, :v] = dispersion
            if panel.fixed:
                deviations = with_y[each, first, :, :v]
                rest = (z * deviations).sum(axis=-1) + with_first[rows]
                with_y[..., v], prior[..., v, v] = -rest[..., None], rest[each, first, None]
                prior[..., v, :v] = prior[..., :v, v] = -deviations
            C = units.solve_columns(filters, rows, with_y.reshape(len(rows), T, -1)).reshape(shape)
            prior -= with_y.transpose(0, 2, 3, 1) @ C.swapaxes(1, 2)
            C[each, first, :, v:] += 1.0
            # Both are its transpose.
            flat = C.reshape(len(rows), T, -1)
            C = C.swapaxes(1, 2)
            errors = data[rows] - np.einsum("ntp,tpc->ntc", x, common.w_mean.reshape(T, p, -1))
            out.unit_mean[rows, :, :s] = (flat.mT @ errors).reshape(len(rows), T, s, -1)
            with_w = (x.swapaxes(0, 1) @ common.w_cov.reshape(T, p, n)).reshape(T, -1, T, p)
            spread = np.einsum("sntp,ntp->nst", with_w, x)
            left = (spread @ flat).reshape(shape).transpose(0, 2, 3, 1)
            out.unit_cov[rows, :, :s, :s] = prior + left @ C
            with_states = x.swapaxes(0, 1) @ common.with_w.reshape(-1, T, p).transpose(1, 2, 0)
            with_states = with_states.reshape(T, len(rows), T, -1).transpose(1, 2, 0, 3)
            out.cross[rows, :, :s] = -(C.mT @ with_states)
    return out._replace(gram=gram[None, :k])
