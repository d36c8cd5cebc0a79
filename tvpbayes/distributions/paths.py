"""The coefficient paths behind a `KalmanRegression` or a `PanelRegression`, after sampling."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import xarray as xr
from pytensor.graph.replace import clone_replace

from tvpbayes.compat import group
from tvpbayes.distributions.kalman import Arguments, KalmanRegressionRV
from tvpbayes.distributions.panel import PanelRegressionRV, draw_coefficients
from tvpbayes.kernels.compiling import standard_copy
from tvpbayes.kernels.series.kalman import Rows, Systems
from tvpbayes.kernels.series.simulation import posterior_paths
from tvpbayes.ops.base import INTERPRETED


def attach_states(variable: Any, twin: Any) -> None:
    """Give `draw_paths` a `KalmanRegression` for an equal variable that has no states itself."""
    # A transformed model copies the tag, but its twin would read the original's parameters.
    variable.tag.twins = {variable: twin}


def draw_paths(
    idata: Any,
    name: str = "y",
    *,
    model: Any = None,
    dims: Sequence[str] = ("unit", "time", "coefficient"),
    random_seed: int | np.random.Generator | None = None,
) -> xr.DataArray:
    """One exact draw of the coefficient paths for each posterior draw.

    Args:
        idata: The result of sampling `model`.
        name: The observed `KalmanRegression` or `PanelRegression`.
        model: None is the model of the enclosing `with` block.
        dims: Names for the last axes. They take the model's coords, or idata's, where those fit.

    Returns:
        `beta`, of shape (chain, draw, [N,] T, k).
    """
    model = pm.modelcontext(model)
    variable = model.named_vars.get(name)
    twin = getattr(getattr(variable, "tag", None), "twins", {}).get(variable, variable)
    drawers: dict[type, Any] = {KalmanRegressionRV: _draw, PanelRegressionRV: draw_coefficients}
    draw = drawers.get(type(twin.owner.op)) if variable in model.observed_RVs else None
    if draw is None:
        raise ValueError(f"the model has no observed Kalman or panel regression named {name!r}")
    needed = [model.rvs_to_values[variable], *twin.owner.op.dist_params(twin.owner)]
    stand_ins = {rv: rv.type() for rv in model.free_RVs}
    evaluate = pytensor.function(
        list(stand_ins.values()),
        clone_replace(needed, stand_ins),
        mode=INTERPRETED,
        on_unused_input="ignore",
    )

    posterior = group(idata, "posterior").transpose("chain", "draw", ...)
    missing = [rv.name for rv in stand_ins if rv.name not in posterior]
    if missing:
        raise ValueError(f"idata has no draws of {', '.join(missing)}; is it from this model?")
    samples = [posterior[rv.name].to_numpy() for rv in stand_ins]
    shape = posterior.sizes["chain"], posterior.sizes["draw"]
    rng = np.random.default_rng(random_seed)
    paths = [draw(rng, *evaluate(*(s[index] for s in samples))) for index in np.ndindex(shape)]

    beta = np.reshape(paths, (*shape, *paths[0].shape))
    if hasattr(variable.tag, "to_formula"):  # its regressors are centred
        beta = np.nan_to_num(beta) @ variable.tag.to_formula.mT + 0 * beta  # keeps each NaN apart
    dims = tuple(dims)[2 - beta.ndim :]
    coords: dict[str, Any] = {"chain": posterior["chain"], "draw": posterior["draw"]}
    for dim, size in zip(dims, beta.shape[2:], strict=True):
        if len(model.coords.get(dim) or ()) == size:
            coords[dim] = list(model.coords[dim])
        elif dim in posterior.coords and posterior[dim].shape == (size,):
            coords[dim] = posterior[dim]
    return xr.DataArray(beta, dims=("chain", "draw", *dims), coords=coords, name="beta")


def _draw(rng: np.random.Generator, observed: Any, *params: Any) -> Any:
    given = Arguments(*params)
    X = given.X
    loading = given.loading
    noise_var = given.noise_var
    scales = given.shock_scale
    readout = given.readout
    T = len(X)
    y = np.full(T, np.nan)
    y[given.rows] = observed - given.offset[given.rows]
    if given.start_cov.size:  # the prior is a row more for each level, which observes b
        whiten = np.linalg.solve(np.linalg.cholesky(given.start_cov), given.with_prior)
        more = ((0, len(whiten)), (0, 0))
        y = np.r_[y, whiten @ given.centre]
        X = np.vstack([X, whiten])
        loading = np.pad(loading, more)
        noise_var = np.r_[noise_var, np.ones(len(whiten))]
        scales = np.pad(scales, more) if scales.size else scales
    rows = Rows(*map(standard_copy, (y, loading, X, given.flat_start, noise_var)))
    matrices = [1.0], given.transition, given.shock_cov, given.initial_cov, scales
    systems = Systems(*(standard_copy([part]) for part in matrices))
    level = np.eye(len(readout), rows.flat_count) * bool(X.shape[1])  # without X, there is no b
    full_readout = np.hstack([readout, level])
    normals = rng.standard_normal((1, len(X), loading.shape[1] + 1))
    return posterior_paths(rows, systems, np.ones(1), normals, standard_copy(full_readout))[0, :T]
