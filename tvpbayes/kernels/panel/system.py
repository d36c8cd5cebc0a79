"""The panel as a sum of uncorrelated first-order autoregressions.

There are N units in G groups, T periods, and k coefficients of which v vary across units. Row
(n, t) has the regressors x, and z is their varying part. It loads on q = k + 1 + 3v states:

    states      belong to   loading   rate        shocks
    walk        everyone    x         1           common_cov
    effect      everyone    1         0           time_var
    norm        a group     z         group_phi   group_cov + unit_cov / N_g
    centring    a group     z         phi         -unit_cov / N_g
    deviation   a unit      z         phi         unit_cov

Deviations from a sample mean sum to zero. Independent ones do not, and the centring states take
their mean's covariance back out. A negative variance describes nothing random, but every formula
here needs only that the sum be the covariance of y. A latent norm drops the terms in 1 / N_g.
Without groups, all units form one whose norm has the rate 1 and no shocks of its own.

A unit's fixed effect and its AR errors are further states of its own, for the linear engine only.
"""

from typing import NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array, inner, kernel
from tvpbayes.kernels.covariance import is_covariance


class Panel(NamedTuple):
    """What does not depend on the parameters."""

    y: Array  # (N, T), NaN where missing
    X: Array  # (N, T, k)
    varying: Array  # the columns of z, (v,)
    group: Array  # (N,), from 0 to G - 1
    latent: bool
    time_effect: bool  # if not, `time_var` must be zero
    fixed: bool = False  # whether each unit has a flat constant. The first column of X is then 1
    scale: Array = np.zeros((0, 0))  # what multiplies each row's error, (N, T); or none


class Dynamics(NamedTuple):
    """One parameter set, or the gradient with respect to it."""

    noise_var: Array  # (N,), or (1,) for all units
    phi: Array  # (v,)
    unit_cov: Array  # (v, v)
    common_cov: Array  # (k, k)
    time_var: Array  # (1,)
    group_phi: Array  # (v,)
    group_cov: Array  # (v, v)
    start_mean: Array  # (k,), or (0,) for a flat start
    start_cov: Array  # (k, k) or (0, 0)
    factors: Array = np.zeros((0, 0))  # of the variance of each row's innovation, (N, T); or none
    error_ar: Array = np.zeros(0)  # (p,)


class States(NamedTuple):
    """The q states as a unit of each group sees them, or the gradient with respect to them."""

    columns: Array  # the loadings, as columns of [x, 1]
    rate: Array  # (q,)
    shock: Array  # (G, q, q)
    initial: Array  # (G, q, q)


@kernel
def has_covariances(dynamics: Dynamics) -> bool:
    """Whether every matrix is one. The engines read both triangles, so those must agree."""
    valid = 0.0 <= dynamics.time_var[0] < np.inf
    for cov in (dynamics.unit_cov, dynamics.common_cov, dynamics.group_cov, dynamics.start_cov):
        valid &= is_covariance(cov)
        for i in range(len(cov)):
            for j in range(i):
                valid &= (cov[i, j] - cov[j, i]) ** 2 <= 1e-10 * cov[i, i] * cov[j, j]
    return valid


@inner
def is_possible(dynamics: Dynamics) -> bool:
    possible = has_covariances(dynamics)
    for variance in dynamics.noise_var:
        possible &= 0.0 < variance < np.inf
    for row in dynamics.factors:
        for factor in row:
            possible &= 0.0 < factor < np.inf
    for i in range(len(dynamics.phi)):
        possible &= abs(dynamics.phi[i]) < 1.0 and abs(dynamics.group_phi[i]) < 1.0
    return possible


@kernel
def assemble(panel: Panel, dynamics: Dynamics) -> States:
    """The table above. Units start with the stationary dispersion of eq. 11, as in eq. 37a."""
    k = panel.X.shape[2]
    v = len(panel.varying)
    sizes = np.bincount(panel.group)
    G = len(sizes)
    q = k + 1 + 3 * v
    norm = k + 1
    phi = dynamics.phi
    group_phi = dynamics.group_phi
    columns = np.empty(q, dtype=np.int64)
    rate = np.empty(q)
    shock = np.zeros((G, q, q))
    initial = np.zeros((G, q, q))
    for i in range(k + 1):
        columns[i], rate[i] = i, i < k
    for i in range(v):
        for at in range(norm + i, q, v):
            columns[at], rate[at] = panel.varying[i], phi[i]
        rate[norm + i] = group_phi[i] if G > 1 else 1.0
    for g in range(G):
        share = 0.0 if panel.latent else 1.0 / sizes[g]
        for i in range(k):
            for j in range(k):
                shock[g, i, j] = dynamics.common_cov[i, j]
        shock[g, k, k] = initial[g, k, k] = dynamics.time_var[0]
        for i in range(v):
            for j in range(v):
                for at, factor in ((norm, share), (norm + v, -share), (norm + 2 * v, 1.0)):
                    shock[g, at + i, at + j] = factor * dynamics.unit_cov[i, j]
                    initial[g, at + i, at + j] = shock[g, at + i, at + j] / (1 - phi[i] * phi[j])
                if G > 1:
                    own = dynamics.group_cov[i, j]
                    shock[g, norm + i, norm + j] += own
                    initial[g, norm + i, norm + j] += own / (1 - group_phi[i] * group_phi[j])
    return States(columns, rate, shock, initial)


@inner
def pull_back(panel: Panel, dynamics: Dynamics, slopes: States) -> Dynamics:
    """The gradient for the inputs of `assemble`, from that for its result. The rest is zero."""
    k = panel.X.shape[2]
    v = len(panel.varying)
    sizes = np.bincount(panel.group)
    G = len(sizes)
    norm = k + 1
    shock = slopes.shock
    initial = slopes.initial
    out = Dynamics(
        np.zeros(len(dynamics.noise_var)), np.zeros(v), np.zeros((v, v)), np.zeros((k, k)),
        np.zeros(1), np.zeros(v), np.zeros((v, v)), np.zeros(0), np.zeros((0, 0)),
        np.zeros(dynamics.factors.shape), np.zeros(len(dynamics.error_ar)),
    )  # fmt: skip
    for i in range(v):
        out.phi[i] = slopes.rate[norm + v + i] + slopes.rate[norm + 2 * v + i]
        out.group_phi[i] = slopes.rate[norm + i] * (G > 1)
    for g in range(G):
        share = 0.0 if panel.latent else 1.0 / sizes[g]
        for i in range(k):
            for j in range(k):
                out.common_cov[i, j] += 0.5 * (shock[g, i, j] + shock[g, j, i])
        out.time_var[0] += shock[g, k, k] + initial[g, k, k]
        for at, factor, phi, cov, d_phi, d_cov in (
            (norm, share, dynamics.phi, dynamics.unit_cov, out.phi, out.unit_cov),
            (norm + v, -share, dynamics.phi, dynamics.unit_cov, out.phi, out.unit_cov),
            (norm + 2 * v, 1.0, dynamics.phi, dynamics.unit_cov, out.phi, out.unit_cov),
            (norm, 1.0 * (G > 1), dynamics.group_phi, dynamics.group_cov, out.group_phi,
             out.group_cov),
        ):  # fmt: skip
            for i in range(v):
                for j in range(v):
                    a = at + i
                    b = at + j
                    lasting = 1 / (1 - phi[i] * phi[j])
                    first = 0.5 * factor * (initial[g, a, b] + initial[g, b, a]) * lasting
                    d_cov[i, j] += first + 0.5 * factor * (shock[g, a, b] + shock[g, b, a])
                    d_phi[i] += 2 * first * lasting * cov[i, j] * phi[j]
    return out


@kernel
def shares_regressors(panel: Panel, noise_var: Array) -> bool:
    """Whether all units are alike in their rows, their regressors, their noise and their group."""
    y = panel.y
    X = panel.X
    for n in range(1, len(y)):
        if panel.group[n] != panel.group[0] or noise_var[n % len(noise_var)] != noise_var[0]:
            return False
        for t in range(y.shape[1]):
            if np.isnan(y[n, t]) != np.isnan(y[0, t]):
                return False
            for j in range(X.shape[2]):
                if X[n, t, j] != X[0, t, j] and not np.isnan(y[0, t]):
                    return False
    return True
