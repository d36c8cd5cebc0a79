"""Starting values for `Rosenberg`, from the moment regressions of the paper's section II.C."""

import itertools

import numpy as np
import scipy  # whose parts load on first use

from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.panel import engines
from tvpbayes.kernels.panel.columns import RESIDUALS
from tvpbayes.kernels.panel.system import Dynamics, Panel
from tvpbayes.kernels.start import SCALE_FREE

_RATIOS = (0.03, 0.1, 0.3, 1.0, 3.0)
# No source of variance starts below this share of the whole, since a search cannot leave zero.
_LEAST_SHARE = 0.01


def moment_estimates(solver: str, panel: Panel, mean_squares: Array) -> dict[str, Array]:
    """Rough values in the data's units, for those parameters that the regressions speak to."""
    panel = panel._replace(scale=np.zeros((0, 0)))  # errors come back in units of y without it
    errors, common_sd, time_sd = _without_dispersion(solver, panel, mean_squares)
    seen = ~np.isnan(errors)
    whole = np.nanmean(errors**2)
    z = panel.X[..., panel.varying] / np.sqrt(mean_squares[panel.varying])

    # Eq. 38: squared errors on squared regressors. An intercept's dispersion looks like noise
    # there, but unlike noise it lasts; so eq. 39, at lags 1 and 2, tells the two apart.
    lasting = np.all(z[seen] ** 2 == z[seen][0] ** 2, axis=0)
    squares = np.column_stack([np.ones(seen.sum()), z[seen][:, ~lasting] ** 2])
    noise, *others = scipy.optimize.nnls(squares, errors[seen] ** 2)[0]
    first, second = (np.maximum(_lagged(errors, z, lag), 1e-9 * whole) for lag in (1, 2))
    dispersion = np.minimum(first / np.clip(second / first, 0.1, 0.95), 0.9 * noise)
    dispersion[~lasting] = others
    noise = max(noise - dispersion[lasting].sum(), _LEAST_SHARE * whole)
    dispersion = np.maximum(dispersion, _LEAST_SHARE * whole)
    phi = np.clip(first / dispersion, 0.1, 0.95)
    return {
        "sigma": np.sqrt(noise),
        "phi": phi,
        "unit_sd": np.sqrt(dispersion * (1 - phi**2) / mean_squares[panel.varying]),
        "common_sd": common_sd * np.sqrt(whole),
        "time_sd": time_sd * np.sqrt(whole),
    }


def _without_dispersion(
    solver: str, panel: Panel, mean_squares: Array
) -> tuple[Array, Array, Array]:
    """Step (i): errors about a path that all units share, with its drift and the time effect."""
    N, T, _ = panel.X.shape
    none = np.zeros(0)
    empty = np.zeros((0, 0))
    pooled = panel._replace(varying=panel.varying[:0], group=np.zeros(N, dtype=np.int64))
    fits = []
    for drift, effect in itertools.product(_RATIOS, _RATIOS if panel.time_effect else [0.0]):
        common_sd = drift / np.sqrt(T / 6 * mean_squares)
        dynamics = Dynamics(
            np.ones(1), none, empty, np.diag(common_sd**2), np.array([effect**2]), none, empty,
            none, empty,
        )  # fmt: skip
        columns, out = engines.SOLVERS[solver](pooled, dynamics, SCALE_FREE, RESIDUALS)
        value = engines.log_likelihood(SCALE_FREE, columns, out)
        fits.append((value, out.residual, common_sd, np.array(effect)))
    _, errors, common_sd, time_sd = max(fits, key=lambda fit: fit[0])
    return np.where(np.isnan(panel.y), np.nan, errors), common_sd, time_sd


def _lagged(errors: Array, z: Array, lag: int) -> Array:
    """Eq. 39: each coefficient's autocovariance, from products of errors `lag` apart."""
    products = errors[:, lag:] * errors[:, :-lag]
    seen = ~np.isnan(products)
    return np.linalg.lstsq((z[:, lag:] * z[:, :-lag])[seen], products[seen])[0]
