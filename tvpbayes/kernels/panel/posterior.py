"""What the data say about the paths at one parameter set, on any engine."""

import numpy as np

from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.panel import approximate, linear_moments, shared, stacked
from tvpbayes.kernels.panel.columns import GRADIENT, RESIDUALS, prepare
from tvpbayes.kernels.panel.engines import SOLVERS
from tvpbayes.kernels.panel.errors import carried_cov, own_errors
from tvpbayes.kernels.panel.moments import Estimated, loadings
from tvpbayes.kernels.panel.paths import effects, prior_paths, signal, state_weights
from tvpbayes.kernels.panel.system import Dynamics, Panel, assemble
from tvpbayes.kernels.start import MARGINAL

_FILTERS = {"kalman": stacked, "shared": shared, "approximate": approximate}


def smooth(solver: str, panel: Panel, dynamics: Dynamics, with_units: bool = True) -> Estimated:
    """Every period's states, given all rows."""
    states = assemble(panel, dynamics)
    columns = prepare(panel, dynamics)
    if solver == "linear":
        moments = linear_moments.smoothed(panel, dynamics, states, columns, with_units)
    else:
        moments = _FILTERS[solver].moments(panel, states, columns, 0, True)
    return Estimated(panel, dynamics, moments, states, columns, np.array([-1]))


def filter_from(solver: str, panel: Panel, dynamics: Dynamics, first: int) -> Estimated:
    """The states of each period from `first` on, given the rows so far."""
    states = assemble(panel, dynamics)
    columns = prepare(panel, dynamics)
    if solver == "linear":
        moments = linear_moments.filtered(panel, dynamics, states, columns, first)
    else:
        moments = _FILTERS[solver].moments(panel, states, columns, first, False)
    return Estimated(panel, dynamics, moments, states, columns, np.arange(first, panel.y.shape[1]))


def scales(panel: Panel) -> Array:
    """What multiplies each row's error, (N, T)."""
    return panel.scale[:, : panel.y.shape[1]] if len(panel.scale) else np.ones(panel.y.shape)


def innovation_variances(panel: Panel, dynamics: Dynamics) -> Array:
    """(N, T)."""
    factors = dynamics.factors[:, : panel.y.shape[1]] if len(dynamics.factors) else 1.0
    return np.broadcast_to(dynamics.noise_var[:, None] * factors, panel.y.shape)


def with_errors(weights: Array, dynamics: Dynamics, scale: Array) -> Array:
    """Add to a unit's `loadings` that of its error, if that is a state."""
    return (
        np.concatenate([weights, scale[..., None]], axis=-1) if len(dynamics.error_ar) else weights
    )


def one_step(solver: str, panel: Panel, dynamics: Dynamics) -> Array:
    """y less its mean given the earlier periods, and its variance: (2, N, T)."""
    states = filter_from(solver, panel, dynamics, 0)
    N = len(panel.y)
    weights = loadings(panel, panel.X, "unit", True)
    both = np.full((2, *panel.y.shape), np.nan)
    if panel.y.shape[1] > 1:
        who = with_errors(weights, dynamics, scales(panel))[:, 1:, None], panel.group, np.arange(N)
        both[..., 1:] = states.read(*who, periods=slice(-1), steps=1)[..., 0]
    if len(dynamics.start_mean) and not panel.fixed:
        x = panel.X[:, 0]
        first = weights[:, 0]
        initial = states.states.initial[panel.group]
        both[0, :, 0] = x @ dynamics.start_mean
        both[1, :, 0] = ((x @ dynamics.start_cov) * x).sum(axis=1)
        both[1, :, 0] += np.einsum("na,nab,nb->n", first, initial, first)
        if len(dynamics.error_ar):
            carried = dynamics.noise_var * carried_cov(dynamics.error_ar)[0, 0]
            both[1, :, 0] += carried * scales(panel)[:, 0] ** 2
    if panel.fixed:
        both[:, np.cumsum(~np.isnan(panel.y), axis=1) < 2] = np.nan
    fresh = innovation_variances(panel, dynamics) * scales(panel) ** 2
    variance = np.where(np.isnan(panel.y), np.nan, both[1] + fresh)
    return np.array([panel.y - both[0], variance])


def deletion_residuals(solver: str, panel: Panel, dynamics: Dynamics) -> Array:
    """y less its mean given all other rows, and its variance: (2, N, T)."""
    _, out = SOLVERS[solver](panel, dynamics, MARGINAL, GRADIENT)
    with np.errstate(all="ignore"):  # the gradient for a row's noise holds its precision
        variance = np.where(np.isnan(panel.y), np.nan, 1 / (out.residual**2 - 2 * out.d_noise))
        return np.array([out.residual * variance, variance])


def innovation_scores(panel: Panel, dynamics: Dynamics) -> Array:
    """The fields of a series' `kalman.Scores`, for each row's innovation: (5, N, T)."""
    _, out = SOLVERS["linear"](panel, dynamics, MARGINAL, GRADIENT)
    row = out.residual
    precision = out.residual**2 - 2 * out.d_noise
    scale = scales(panel)
    if not len(dynamics.error_ar):
        return np.array([row, precision, row * scale, precision * scale**2, precision * scale])
    pulled = own_errors(panel, dynamics, row * scale, row.shape[1], False)[0]
    score = pulled / innovation_variances(panel, dynamics)
    information = score**2 - 2 * out.d_errors[0]
    cross = score * row - out.d_errors[1]
    return np.array([row, precision, score, information, cross])


def draw_prior(panel: Panel, dynamics: Dynamics, periods: int, rng: np.random.Generator) -> Array:
    """Paths as `effects` returns them, from a start of zero, or of mean zero if it is proper."""
    N, _, k = panel.X.shape
    G = panel.group.max() + 1
    normals = rng.standard_normal((N + 2 * G + 1, periods, k + 1))
    return prior_paths(panel, dynamics, normals, rng.standard_normal(len(dynamics.start_mean)))


def draw_posterior(
    solver: str, panel: Panel, dynamics: Dynamics, periods: int, rng: np.random.Generator
) -> tuple[Array, Array]:
    """One joint draw over `periods`, which may pass the sample: the paths, and the errors.

    They are as `effects` and `own_errors` return them, with any fixed effects in the units'
    intercepts. It is a prior draw, plus the smoothed values of what its simulated rows leave of y.
    """
    paths = draw_prior(panel, dynamics, periods, rng)
    N, T = panel.y.shape
    scale = scales(panel)
    normals = rng.standard_normal((N, T + len(dynamics.error_ar)))
    errors = own_errors(panel, dynamics, normals, periods, True)
    rest = panel._replace(y=panel.y - signal(panel.X, paths) - scale * errors[1, :, :T])
    columns, out = SOLVERS[solver](rest, dynamics, MARGINAL, RESIDUALS)
    weights = state_weights(panel, out.residual, periods)
    paths += effects(panel, assemble(panel, dynamics), weights, False)
    paths[..., :-1] += columns.centre - columns.lift @ out.mix[:-1, -1]
    errors += own_errors(panel, dynamics, scale * out.residual, periods, False)
    if panel.fixed:
        left = panel.y - signal(panel.X, paths) - scale * errors[1, :, :T]
        paths[:N, :, 0] += left[np.arange(N), np.argmax(~np.isnan(left), axis=1), None]
    return (paths if np.isfinite(out.terms).all() else paths * np.nan), errors


def sum_variance(
    solver: str, panel: Panel, dynamics: Dynamics, weights: Array, on_errors: Array
) -> float:
    """The posterior variance of a sum of the states, and of the errors u that the sample leaves.

    The `weights` are as `effects` takes them, and those `on_errors` are (N, periods).
    """
    N, T, k = panel.X.shape
    states = assemble(panel, dynamics)
    errors = own_errors(panel, dynamics, on_errors, on_errors.shape[1], False)[1]
    G = len(states.shock)
    with_sum = effects(panel, states, weights, False)
    # `effects` adds the levels up, and each level's weights belong to its own part alone.
    norms = with_sum[N : N + G]
    centring = with_sum[N + G : -1]
    top = with_sum[-1]
    parts = [with_sum[:N] - (norms + centring)[panel.group], norms - top, centring]
    own = weights[:-1, :, : len(panel.varying)] * np.concatenate(parts)[..., panel.varying]
    with_y = np.where(np.isnan(panel.y), np.nan, signal(panel.X, with_sum))
    with_y += scales(panel) * errors[:, :T]
    centred = dynamics._replace(start_mean=0 * dynamics.start_mean)
    columns, out = SOLVERS[solver](panel._replace(y=with_y), centred, MARGINAL, RESIDUALS)
    on_start = weights[-1, :, :k].sum(axis=0)
    start = columns.centre - columns.lift @ out.mix[:k, k]
    prior = own.sum() + (weights[-1] * top).sum() + (on_errors * errors).sum()
    from_start = ((on_start @ columns.lift @ out.mix[:k, :k]) ** 2).sum() - 2 * on_start @ start
    return float(prior - np.nansum(with_y * out.residual) + from_start)
