"""The posterior of what a panel's units share, given what each unit's filter says of it.

The symbols are those of `linear`. The common part w has p values in each period, and is a linear
map of the m shared states. The units' rows enter only through `H = Psi' B^-1 Psi` and through U,
which is `Psi' B^-1` times the c columns. With subgroups, the population is conditioned first, and
each group then adds its own states to the population's.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.panel import autocovariance
from tvpbayes.kernels.panel.columns import Columns
from tvpbayes.kernels.panel.system import Panel, States


class Prior(NamedTuple):
    """The covariances of one level's part of w, and of its states in h periods."""

    w_cov: Array  # (T p, T p)
    with_w: Array  # of the states with w, (h, m, T p)
    cov: Array  # of the states, (h, m, m)


class Common(NamedTuple):
    """The same given the data, with a mean for each column."""

    w_mean: Array  # (T p, c)
    mean: Array  # of the states, (h, m, c)
    w_cov: Array
    with_w: Array
    cov: Array


def autocovariances(rate: Array, variances: Array) -> Array:
    """Give cov(state_t, state_s) for first-order autoregressions: (T, size, T, size).

    It is their variance at the earlier date, decayed at the `rate` of whichever state is later.
    """
    time = np.arange(len(variances))
    decay = (rate ** time[:, None])[np.abs(time[:, None] - time)]
    first_is_later = (time[:, None] >= time)[..., None, None]
    decay = np.where(first_is_later, decay[..., None], decay[:, :, None])
    return (decay * variances[np.minimum.outer(time, time)]).swapaxes(1, 2)


def priors(panel: Panel, states: States, columns: Columns) -> list[Prior]:
    """Give the population's prior and then each group's. A single group is the population."""
    _, T, k = panel.X.shape
    G = len(states.shock)
    m = len(states.rate) - len(panel.varying)
    if G == 1:
        levels = [(0, slice(m))]
    else:  # the walk and the time effect are the first k + 1 states
        levels = [(0, slice(k + 1))] + [(g, slice(k + 1, m)) for g in range(G)]
    loading = columns.loading[:, states.columns[:m]]
    by_level = []
    for g, held in levels:
        variances = np.zeros((T, m, m))
        variances[:, held, held] = autocovariance.state_variances(states, g, 0, m, T)[:, held, held]
        across_time = autocovariances(states.rate[:m], variances).reshape(T * m * T, m)
        with_w = (across_time @ loading.T).reshape(T, m, -1)
        w_cov = (loading @ with_w).reshape(with_w.shape[-1], -1)
        by_level.append(Prior(w_cov=w_cov, with_w=with_w, cov=variances))
    return by_level


def condition(
    levels: Sequence[Prior], H: Array, U: Array, periods: slice, p: int
) -> tuple[Array, list[Common]]:
    """Give the columns' Gram matrix under V^-1, and each group's posterior in some `periods`.

    H and U lead with an axis of groups, and may cover the first periods only.
    """
    n = H.shape[1]
    population, *groups = (
        Prior(w_cov=x.w_cov[:n, :n], with_w=x.with_w[periods, :, :n], cov=x.cov[periods])
        for x in levels
    )
    # A group integrates out its own states, and passes on X H and X U.
    group_X = np.array([np.linalg.inv(np.eye(n) + H[g] @ x.w_cov) for g, x in enumerate(groups)])
    H_top = (group_X @ H).sum(axis=0) if groups else H[0]
    U_top = (group_X @ U).sum(axis=0) if groups else U[0]
    X = np.linalg.inv(np.eye(n) + H_top @ population.w_cov)
    above = _add_level(None, population, X, H_top, U_top)
    below = [_add_level(above, x, group_X[g], H[g], U[g]) for g, x in enumerate(groups)]
    gram = (X @ U_top).reshape(n // p, p, -1).sum(axis=0)
    return gram, below or [above]


def _add_level(above: Common | None, prior: Prior, X: Array, H: Array, U: Array) -> Common:
    """Give the posterior of a level's states plus those `above` it.

    If the w above were known to be a, the level's own part would have the mean `gain (U - H a)`.
    So it falls by `reaction = gain H` times any error in a. Rows run over w, and then the states.
    """
    n = len(H)
    shape = prior.with_w.shape
    with_w = np.vstack([prior.w_cov, prior.with_w.reshape(-1, n)])
    gain = with_w @ X
    reaction = gain @ H
    states_reaction = reaction[n:].reshape(shape)
    mean = gain @ U
    cov = prior.cov
    passed_down = 0.0
    if above is not None:
        above_with_w = np.vstack([above.w_cov, above.with_w.reshape(-1, n)])
        sum_with_above = above_with_w - reaction @ above.w_cov
        with_w = with_w + above_with_w
        mean += np.vstack([above.w_mean, *above.mean]) - reaction @ above.w_mean
        cov = cov + above.cov - sum_with_above[n:].reshape(shape) @ states_reaction.mT
        passed_down = sum_with_above @ reaction[:n].T
    cov = cov - states_reaction @ with_w[n:].reshape(shape).mT
    with_w = with_w - reaction @ with_w[:n] - passed_down
    return Common(
        w_mean=mean[:n],
        mean=mean[n:].reshape(*shape[:2], -1),
        w_cov=with_w[:n],
        with_w=with_w[n:].reshape(shape),
        cov=cov,
    )
