"""What the data say about the paths at one parameter set, on any engine."""

import numpy as np

from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.panel import approximate, linear_moments, shared, stacked
from tvpbayes.kernels.panel.columns import GRADIENT, RESIDUALS, prepare
from tvpbayes.kernels.panel.engines import SOLVERS
from tvpbayes.kernels.panel.moments import Estimated, loadings
from tvpbayes.kernels.panel.paths import effects, prior_paths, signal, state_weights
from tvpbayes.kernels.panel.system import Dynamics, Panel, assemble
from tvpbayes.kernels.start import MARGINAL

_FILTERS = {"kalman": stacked, "shared": shared, "approximate": approximate}


def smooth(solver: str, panel: Panel, dynamics: Dynamics, with_units: bool = True) -> Estimated:
    """Every period's states, given all rows."""
    states, columns = assemble(panel, dynamics), prepare(panel, dynamics)
    if solver == "linear":
        moments = linear_moments.smoothed(panel, states, columns, with_units)
    else:
        moments = _FILTERS[solver].moments(panel, states, columns, 0, True)
    return Estimated(moments, states, columns, np.array([-1]))


def filter_from(solver: str, panel: Panel, dynamics: Dynamics, first: int) -> Estimated:
    """The states of each period from `first` on, given the rows so far."""
    states, columns = assemble(panel, dynamics), prepare(panel, dynamics)
    if solver == "linear":
        moments = linear_moments.filtered(panel, states, columns, first)
    else:
        moments = _FILTERS[solver].moments(panel, states, columns, first, False)
    return Estimated(moments, states, columns, np.arange(first, panel.y.shape[1]))


def one_step(solver: str, panel: Panel, dynamics: Dynamics) -> Array:
    """y less its mean given the earlier periods, and its variance: (2, N, T)."""
    states, N = filter_from(solver, panel, dynamics, 0), len(panel.y)
    weights, both = loadings(panel, panel.X, "unit", True), np.full((2, *panel.y.shape), np.nan)
    if panel.y.shape[1] > 1:
        who = weights[:, 1:, None], panel.group, np.arange(N)
        both[..., 1:] = states.read(*who, periods=slice(-1), steps=1)[..., 0]
    if len(dynamics.start_mean):
        x, first, initial = panel.X[:, 0], weights[:, 0], states.states.initial[panel.group]
        both[0, :, 0] = x @ dynamics.start_mean
        both[1, :, 0] = ((x @ dynamics.start_cov) * x).sum(axis=1)
        both[1, :, 0] += np.einsum("na,nab,nb->n", first, initial, first)
    variance = np.where(np.isnan(panel.y), np.nan, both[1] + dynamics.noise_var[:, None])
    return np.array([panel.y - both[0], variance])


def deletion_residuals(solver: str, panel: Panel, dynamics: Dynamics) -> Array:
    """y less its mean given all other rows, and its variance: (2, N, T)."""
    _, out = SOLVERS[solver](panel, dynamics, MARGINAL, GRADIENT)
    with np.errstate(all="ignore"):  # the gradient for a row's noise holds its precision
        variance = np.where(np.isnan(panel.y), np.nan, 1 / (out.residual**2 - 2 * out.d_noise))
        return np.array([out.residual * variance, variance])


def draw_prior(panel: Panel, dynamics: Dynamics, periods: int, rng: np.random.Generator) -> Array:
    """Paths as `effects` returns them, from a start of zero, or of mean zero if it is proper."""
    (N, _, k), G = panel.X.shape, panel.group.max() + 1
    normals = rng.standard_normal((N + 2 * G + 1, periods, k + 1))
    return prior_paths(panel, dynamics, normals, rng.standard_normal(len(dynamics.start_mean)))


def draw_posterior(
    solver: str, panel: Panel, dynamics: Dynamics, periods: int, rng: np.random.Generator
) -> Array:
    """One joint draw over `periods`, which may pass the sample, as `effects` returns it.

    A prior draw, plus the smoothed paths of what its simulated rows leave of y.
    """
    paths = draw_prior(panel, dynamics, periods, rng)
    noise = np.sqrt(dynamics.noise_var)[:, None] * rng.standard_normal(panel.y.shape)
    rest = panel._replace(y=panel.y - signal(panel.X, paths) - noise)
    columns, out = SOLVERS[solver](rest, dynamics, MARGINAL, RESIDUALS)
    weights = state_weights(panel, out.residual, periods)
    paths += effects(panel, assemble(panel, dynamics), weights, False)
    paths[..., :-1] += columns.centre - columns.lift @ out.mix[:-1, -1]
    return paths if np.isfinite(out.terms).all() else paths * np.nan


def sum_variance(solver: str, panel: Panel, dynamics: Dynamics, weights: Array) -> float:
    """The posterior variance of a sum of the states, with `weights` as `effects` takes them."""
    (N, _, k), states = panel.X.shape, assemble(panel, dynamics)
    G, with_sum = len(states.shock), effects(panel, states, weights, False)
    # `effects` adds the levels up, and each level's weights belong to its own part alone.
    norms, centring, top = with_sum[N : N + G], with_sum[N + G : -1], with_sum[-1]
    parts = [with_sum[:N] - (norms + centring)[panel.group], norms - top, centring]
    own = weights[:-1, :, : len(panel.varying)] * np.concatenate(parts)[..., panel.varying]
    with_y = np.where(np.isnan(panel.y), np.nan, signal(panel.X, with_sum))
    centred = dynamics._replace(start_mean=0 * dynamics.start_mean)
    columns, out = SOLVERS[solver](panel._replace(y=with_y), centred, MARGINAL, RESIDUALS)
    on_start, start = weights[-1, :, :k].sum(axis=0), columns.centre - columns.lift @ out.mix[:k, k]
    prior = own.sum() + (weights[-1] * top).sum()
    from_start = ((on_start @ columns.lift @ out.mix[:k, :k]) ** 2).sum() - 2 * on_start @ start
    return float(prior - np.nansum(with_y * out.residual) + from_start)
