"""A panel whose units share their regressors and their noise, such as a balanced factor model.

The mean of y across units is then a single series. The differences from it are independent of it,
and count as N - 1 series with one covariance. The cost is O(N T).
"""

import math

import numpy as np

from tvpbayes.kernels.compiling import Array, kernel
from tvpbayes.kernels.panel import stacked
from tvpbayes.kernels.panel.columns import TERMS, Columns, Solution, begin
from tvpbayes.kernels.panel.dense import dot_rows, padded, scale_row
from tvpbayes.kernels.panel.moments import StateMoments
from tvpbayes.kernels.panel.stacked import Stack, backward, forward, regress, stack, unstack, weigh
from tvpbayes.kernels.panel.system import Dynamics, Panel, States, shares_regressors


@kernel
def split(panel: Panel, states: States, columns: Columns) -> tuple[Stack, Array, Stack, Array]:
    """The model and the rows for the mean, and those for the differences."""
    N, T, k = panel.X.shape
    means = np.zeros((T, padded(k + 1)))
    differences = np.zeros((T, padded(N)))
    y = columns.data[k + 1]
    for n in range(N):
        for t in range(T):
            means[t, k] += y[n, t] / N
    for t in range(T):
        for j in range(k):
            means[t, j] = columns.data[j, 0, t]
        for n in range(N):
            differences[t, n] = y[n, t] - means[t, k]
    noise = np.empty(1)
    noise[0] = columns.noise[0] / N
    mean_model = stack(panel, states, noise, np.int64(0), 1 / N)
    noise[0] = columns.noise[0]
    unit_model = stack(panel, states, noise, len(states.rate) - len(panel.varying), 1.0)
    return mean_model, means, unit_model, differences


@kernel
def solve(panel: Panel, dynamics: Dynamics, kind: int, depth: int) -> tuple[Columns, Solution]:
    """The solution, as far as `depth` asks."""
    states, columns, out = begin(panel, dynamics)
    if np.isnan(out.terms[0]):
        return columns, out
    if not shares_regressors(panel, dynamics.noise_var):
        raise ValueError("the units differ in their regressors, rows, noise or group")
    N, T, k = panel.X.shape
    v = len(panel.varying)
    never = np.bool_(False)
    mean_model, means, unit_model, differences = split(panel, states, columns)
    of_mean = forward(mean_model, means, depth > TERMS)
    of_unit = forward(unit_model, differences, depth > TERMS)
    out.terms[0] = of_mean.log_det + (N - 1) * of_unit.log_det + columns.observed / N * math.log(N)
    for t in range(T):
        out.terms[2] += of_unit.precision[t] * dot_rows(differences, t, differences, t)
    means = regress(means, of_mean.precision, columns, out)
    if depth == TERMS:
        return columns, out
    weight = weigh(means, kind, columns, out)
    for t in range(T):
        scale_row(differences, t, weight)
    mean_diagonal, d_rate, d_covs, _, _ = backward(mean_model, of_mean, means, 1.0, never)
    unstack(mean_model, panel.group, d_rate, d_covs, 1 / N, v, out.slopes)
    diagonal, d_rate, d_covs, _, _ = backward(unit_model, of_unit, differences, N - 1.0, never)
    unstack(unit_model, panel.group, d_rate, d_covs, 1.0, v, out.slopes)
    for t in range(T):
        projected = diagonal[t] * (1 - 1 / N) + mean_diagonal[t] / N**2
        for j in range(k):
            projected -= (means[t, j] / N) ** 2
        for n in range(N):
            residual = differences[t, n] + means[t, k] / N
            out.residual[n, t] = residual / weight
            out.d_noise[n, t] = 0.5 * (residual * residual - projected)
    return columns, out


def moments(
    panel: Panel, states: States, columns: Columns, first: int, smoothed: bool
) -> StateMoments:
    N = len(panel.y)
    mean_model, mean_rows, unit_model, differences = split(panel, states, columns)
    found = stacked.stack_moments(mean_model, mean_rows, panel, first, smoothed)
    means, covs = stacked.state_moments(unit_model, differences, N, first, smoothed)
    unit_mean = np.repeat(found.unit_mean, N, axis=0)
    unit_mean[..., -1] += means.transpose(2, 0, 1)
    return found._replace(unit_mean=unit_mean, unit_cov=found.unit_cov + (1 - 1 / N) * covs)
