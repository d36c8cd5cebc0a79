"""`Moments` from the engines that are filters: the stacked, the shared and the approximate."""

import numpy as np

from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.panel import approximate, shared, stacked
from tvpbayes.kernels.panel.columns import Columns
from tvpbayes.kernels.panel.moments import Moments
from tvpbayes.kernels.panel.system import Panel, States


def _run(model: stacked.Stack, rows: Array, count: int, smoothed: bool) -> tuple[Array, Array]:
    """Every state's means for `count` columns, (T, s, count), and covariance, (T, s, s)."""
    filtered, s = stacked.forward(model, rows, True), len(model.rate)
    means, covs = stacked.filtered_means(model, filtered.gains, rows), filtered.covs[..., :s]
    if smoothed:
        scores, informations = stacked.backward(model, filtered, rows.copy(), 1.0, True)[3:]
        means, covs = means + covs @ scores, covs - covs @ informations[..., :s] @ covs
    rows *= np.sqrt(filtered.precision)[:, None]
    return means[..., :count], covs


def _of_stack(
    model: stacked.Stack, rows: Array, panel: Panel, first: int, smoothed: bool
) -> Moments:
    (N, q), c = model.places.shape, panel.X.shape[2] + 1
    means, covs = (part[first:] for part in _run(model, rows, c, smoothed))
    whitened = rows[:, :c].reshape(-1, N, c)
    gram = np.cumsum(whitened.mT @ whitened, axis=0)[-1 if smoothed else first :]
    common, own = np.split(model.places, [q - len(panel.varying)], axis=1)
    of_group = common[np.unique(panel.group[:N], return_index=True)[1]]
    parts = (
        means[:, of_group],
        covs[:, of_group[:, :, None], of_group[:, None]],
        means[:, own],
        covs[:, own[:, :, None], common[:, None]],
        covs[:, own[:, :, None], own[:, None]],
    )
    return Moments(gram, *(part.swapaxes(0, 1) for part in parts))


def of_kalman(
    panel: Panel, states: States, columns: Columns, first: int, smoothed: bool
) -> Moments:
    """For the periods from `first` on, given all rows if `smoothed` and else those so far."""
    model = stacked.stack(panel, states, columns.noise, 0, 1.0)
    return _of_stack(model, stacked.stacked_rows(columns, panel.y.shape[1]), panel, first, smoothed)


def of_shared(
    panel: Panel, states: States, columns: Columns, first: int, smoothed: bool
) -> Moments:
    N = len(panel.y)
    mean_model, mean_rows, unit_model, differences = shared.split(panel, states, columns)
    found = _of_stack(mean_model, mean_rows, panel, first, smoothed)
    means, covs = (part[first:] for part in _run(unit_model, differences, N, smoothed))
    unit_mean = np.repeat(found.unit_mean, N, axis=0)
    unit_mean[..., -1] += means.transpose(2, 0, 1)
    return found._replace(unit_mean=unit_mean, unit_cov=found.unit_cov + (1 - 1 / N) * covs)


def of_approximate(
    panel: Panel, states: States, columns: Columns, first: int, smoothed: bool
) -> Moments:
    """Filtered only. The norm and centring states carry the average of the units' own parts."""
    (N, _, k), v = panel.X.shape, len(panel.varying)
    _, *kept = approximate.run(panel, states, columns, True)
    gram, walk_mean, walk_cov, unit_mean, unit_cov = (part[first:] for part in kept)
    h, c = len(gram), k + 1
    unit_mean = np.moveaxis(unit_mean[..., :N], -1, 0).reshape(N, h, v, c)
    unit_cov = np.moveaxis(unit_cov[..., :N], -1, 0).reshape(N, h, v, v)
    centre, average = unit_mean.mean(axis=0), unit_cov.mean(axis=0)
    mean, cov = np.zeros((h, c + 2 * v, c)), np.zeros((h, c + 2 * v, c + 2 * v))
    cross = np.zeros((N, h, v, c + 2 * v))
    mean[:, :c], mean[:, c : c + v], cov[:, :c, :c] = walk_mean, centre, walk_cov
    for block, sign in ((slice(c, c + v), 1 / N), (slice(c + v, None), -1 / N)):
        cov[:, block, block], cross[..., block] = sign * average, sign * (unit_cov - average)
    return Moments(gram, mean[None], cov[None], unit_mean - centre, cross, unit_cov)
