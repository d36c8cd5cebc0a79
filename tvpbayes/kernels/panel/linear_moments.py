"""The filtered and smoothed moments of a panel's states, at a cost linear in its units.

A unit's rows are `y = Psi w` plus terms of its own, as in `linear`. If the common part w were
known, the unit's own states would have the mean `C (y - Psi w)` and some covariance P, where the
weights C come from its small filter. `common_moments` gives the posterior of w, and then:

    mean of the unit's states     C (y - Psi E[w])
    their covariance              P + C Psi cov(w) Psi' C'
    that with the shared states   -C Psi cov(w, shared)

There are N units, T periods and k coefficients, of which v vary. w has p values in each period. The
c = k + 1 columns, which are the regressors' basis and y, are all treated as y is here.
"""

import numpy as np

from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.panel import units
from tvpbayes.kernels.panel.columns import Columns
from tvpbayes.kernels.panel.common_moments import Common, autocovariances, condition, priors
from tvpbayes.kernels.panel.errors import carried_cov, own_errors
from tvpbayes.kernels.panel.moments import StateMoments, all_moves
from tvpbayes.kernels.panel.system import Dynamics, Panel, States

_NUMBERS_AT_ONCE = 500_000


def filtered(
    panel: Panel, dynamics: Dynamics, states: States, columns: Columns, first: int
) -> StateMoments:
    """Give the moments in each period from `first` on, given the rows so far."""
    N, T, k = panel.X.shape
    c = k + 1
    p = len(columns.loading)
    filters = units.unit_filters(panel, states, dynamics)
    levels = priors(panel, states, columns)
    basis, data = _basis_and_data(columns, T)
    members = [np.flatnonzero(panel.group == g) for g in range(len(states.shock))]

    # A unit's s states are its deviations, any fixed effect, and those of any AR errors.
    s = len(filters.phi)
    effect = len(panel.varying)
    error = effect + panel.fixed
    of_unit = slice(len(states.rate) - len(panel.varying), None)
    transition, shock = all_moves(panel, dynamics, states)
    transition = transition[of_unit, of_unit]
    shock = shock[0, of_unit, of_unit]
    innovation = columns.noise[:, None] * (
        dynamics.factors if len(dynamics.factors) else np.ones(T)
    )
    # With AR errors the innovation enters a state, and the row has no noise beside it.
    noise = innovation[:, :T] if error == s else np.zeros((N, T))
    if len(panel.scale):
        noise = noise * panel.scale[:, :T] ** 2

    weights = np.zeros((N, s, c + T * p))  # C times the columns, and then C Psi
    cov = np.zeros((N, s, s))  # P
    cov[:, :effect, :effect] = states.initial[0, of_unit, of_unit]
    cov[:, error:, error:] = columns.noise[:, None, None] * carried_cov(dynamics.error_ar)
    sums = np.zeros((len(members), T * p, c + T * p))  # each group's U, and then its H
    out = _blank(panel, states, N, s, T - first)
    for t in range(T):
        n = (t + 1) * p  # the values of w so far
        live = weights[..., : c + n]
        if t:  # predict
            live[:] = transition @ live
            cov = transition @ cov @ transition.T + shock
        cov[:, error : error + 1, error : error + 1] += innovation[:, t, None, None]

        # Update, by the one-step errors of each column and of each column of Psi.
        z = filters.z[:, t, None]
        precision = filters.precision[:, t, None, None]
        errors = -(z @ live)
        errors[:, 0, :c] += data[:, t]
        errors[:, 0, -p:] += basis[:, t]
        with_row = cov @ z.mT
        live += with_row * precision * errors
        cov = cov - with_row * precision * with_row.mT
        if panel.fixed:  # a unit's first row goes wholly to its effect
            new = ~np.isnan(panel.y[:, t]) & (precision[:, 0, 0] == 0)
            live[new, effect] = errors[new, 0]
            cov[new, effect] = -with_row[new, :, 0]
            cov[new, :, effect] = -with_row[new, :, 0]
            cov[new, effect, effect] = (z @ with_row)[new, 0, 0] + noise[new, t]
        whitened = (errors * np.sqrt(precision))[:, 0]
        for g, rows in enumerate(members):
            part = whitened[rows]
            sums[g, :n, : c + n] += (part.T @ part)[c:]
        if t < first:
            continue

        # The three formulas above, in this period.
        at = t - first
        H = sums[:, :n, c : c + n]
        gram, by_group = condition(levels, H, sums[:, :n, :c], slice(t, t + 1), p)
        out.gram[at] = gram[:k]
        for g, (rows, common) in enumerate(zip(members, by_group, strict=True)):
            out.mean[g, at] = common.mean[0]
            out.cov[g, at] = common.cov[0]
            on_w = live[rows, :, c:]
            of_w = np.hstack([common.w_mean, common.w_cov, common.with_w[0].T])
            products = (on_w.reshape(-1, n) @ of_w).reshape(len(rows), s, of_w.shape[1])
            out.unit_mean[rows, at] = live[rows, :, :c] - products[..., :c]
            out.unit_cov[rows, at] = cov[rows] + products[..., c : c + n] @ on_w.mT
            out.cross[rows, at] = -products[..., c + n :]
    return out


def smoothed(
    panel: Panel, dynamics: Dynamics, states: States, columns: Columns, with_units: bool
) -> StateMoments:
    """Give the moments in every period, given all rows. The states of AR errors stay at zero."""
    N, T, k = panel.X.shape
    G = len(states.shock)
    p = len(columns.loading)
    n = T * p
    filters = units.unit_filters(panel, states, dynamics)
    basis, data = _basis_and_data(columns, T)

    H = np.array([units.information(filters, columns, panel.group, g)[:n, :n] for g in range(G)])
    solved = np.empty((N, T))  # B^-1 y
    units.solve_units(filters, columns.data[k + 1], solved)
    U = np.zeros((G, T, p, k + 1))
    np.add.at(U[..., k], panel.group, basis * solved[..., None])
    U[..., :k] = H.reshape(G, T, p, T, p).sum(axis=3)[..., :k]  # a regressor is a constant w
    levels = priors(panel, states, columns)
    gram, by_group = condition(levels, H, U.reshape(G, n, -1), slice(T), p)

    out = _blank(panel, states, N if with_units else 0, len(filters.phi), T)
    for g, common in enumerate(by_group):
        out.mean[g] = common.mean
        out.cov[g] = common.cov
    s = len(panel.varying) + panel.fixed
    if with_units and s:
        smoother = _UnitSmoother(panel, dynamics, states, filters)
        batch = max(_NUMBERS_AT_ONCE // (T * T * p * s), 1)
        for g, common in enumerate(by_group):
            members = np.flatnonzero(panel.group == g)
            for start in range(0, len(members), batch):
                rows = members[start : start + batch]
                C, P = smoother.weights_and_cov(rows)
                _fill_units(out, rows, C, P, common, basis[rows], data[rows])
    return out._replace(gram=gram[None, :k])


class _UnitSmoother:
    """C and P for the units' deviations and fixed effects, given all of their rows and w.

    A fixed effect is taken as the unit's first row, less the common part, the deviations and the
    error of that row. So it has the weight 1 on that row, beside what those three have.
    """

    def __init__(
        self, panel: Panel, dynamics: Dynamics, states: States, filters: units.UnitFilters
    ) -> None:
        T = panel.y.shape[1]
        v = len(panel.varying)
        self.panel = panel
        self.filters = filters
        deviations = slice(len(states.rate) - v, None)
        self.dispersion = states.initial[0, deviations, deviations]  # which is stationary
        lagged = autocovariances(filters.phi[:v], np.tile(self.dispersion, (T, 1, 1)))
        self.lagged = lagged.transpose(2, 3, 0, 1).reshape(T, v, T * v)
        self.firsts = np.argmax(~np.isnan(panel.y), axis=1)
        if panel.fixed:
            scale = panel.scale[:, :T] if len(panel.scale) else 1.0
            first_rows = scale * np.eye(T)[self.firsts]
            # The covariance of each row's error with that of its unit's first row, (N, T).
            self.with_first_error = scale * own_errors(panel, dynamics, first_rows, T, False)[1]

    def weights_and_cov(self, rows: Array) -> tuple[Array, Array]:
        """Give C, as (units, T rows, T periods, s), and P, as (units, T, s, s)."""
        T = self.panel.y.shape[1]
        v = len(self.panel.varying)
        s = v + self.panel.fixed
        shape = (len(rows), T, T, s)
        each = np.arange(len(rows))
        first = self.firsts[rows]
        z = self.filters.z[rows, :, :v]
        with_y = np.zeros(shape)  # the prior covariance of each row with each state
        with_y[..., :v] = (z.swapaxes(0, 1) @ self.lagged).swapaxes(0, 1).reshape(*shape[:3], v)
        cov = np.zeros((len(rows), T, s, s))
        cov[..., :v, :v] = self.dispersion
        if self.panel.fixed:
            first_with_deviations = with_y[each, first, :, :v]
            first_with_y = (z * first_with_deviations).sum(axis=-1) + self.with_first_error[rows]
            with_y[..., v] = -first_with_y[..., None]
            cov[..., v, v] = first_with_y[each, first, None]
            cov[..., v, :v] = -first_with_deviations
            cov[..., :v, v] = -first_with_deviations
        C = units.solve_columns(self.filters, rows, with_y.reshape(len(rows), T, -1)).reshape(shape)
        cov -= with_y.transpose(0, 2, 3, 1) @ C.swapaxes(1, 2)
        C[each, first, :, v:] += 1.0
        return C, cov


def _fill_units(
    out: StateMoments, rows: Array, C: Array, P: Array, common: Common, basis: Array, data: Array
) -> None:
    """Apply the three formulas above to some units of one group, whose Psi has this `basis`."""
    count, T, _, s = C.shape
    p = basis.shape[-1]
    by_row = C.reshape(count, T, -1)
    by_period = C.swapaxes(1, 2)
    errors = data - np.einsum("ntp,tpc->ntc", basis, common.w_mean.reshape(T, p, -1))
    out.unit_mean[rows, :, :s] = (by_row.mT @ errors).reshape(count, T, s, -1)

    with_w = (basis.swapaxes(0, 1) @ common.w_cov.reshape(T, p, T * p)).reshape(T, -1, T, p)
    spread = np.einsum("sntp,ntp->nst", with_w, basis)  # Psi cov(w) Psi'
    left = (spread @ by_row).reshape(C.shape).transpose(0, 2, 3, 1)
    out.unit_cov[rows, :, :s, :s] = P + left @ by_period

    with_shared = basis.swapaxes(0, 1) @ common.with_w.reshape(-1, T, p).transpose(1, 2, 0)
    with_shared = with_shared.reshape(T, count, T, -1).transpose(1, 2, 0, 3)
    out.cross[rows, :, :s] = -(by_period.mT @ with_shared)


def _basis_and_data(columns: Columns, T: int) -> tuple[Array, Array]:
    """Give Psi's basis, (N, T, p), and the columns, (N, T, c)."""
    data = np.moveaxis(columns.data[..., :T], 0, -1)
    k = len(columns.centre)
    return data[..., : len(columns.loading)], data[..., [*range(k), k + 1]]


def _blank(panel: Panel, states: States, N: int, s: int, h: int) -> StateMoments:
    """Make zeros for h periods, and for N units that have s states each."""
    k = panel.X.shape[2]
    c = k + 1
    G = len(states.shock)
    m = len(states.rate) - len(panel.varying)
    return StateMoments(
        gram=np.zeros((h, k, c)),
        mean=np.zeros((G, h, m, c)),
        cov=np.zeros((G, h, m, m)),
        unit_mean=np.zeros((N, h, s, c)),
        cross=np.zeros((N, h, s, m)),
        unit_cov=np.zeros((N, h, s, s)),
    )
