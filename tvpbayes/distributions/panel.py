"""Rosenberg's panel regression, as a distribution."""

from inspect import getfullargspec
from typing import Any

import numpy as np
import pytensor.tensor as pt

from tvpbayes.compat import standard_normals
from tvpbayes.distributions.base import FlatRegression, NormalsRV, estimate_start
from tvpbayes.kernels.compiling import Array, standard_copy
from tvpbayes.kernels.panel import engines
from tvpbayes.kernels.panel.posterior import draw_posterior
from tvpbayes.kernels.start import MARGINAL
from tvpbayes.ops.base import INTERPRETED, tensor
from tvpbayes.ops.panel import PanelOp, PriorSignal, read_model, unpack

_SOLVERS = tuple(engines.SOLVERS)
_MODEL_KEYWORDS = getfullargspec(read_model).kwonlyargs


def _mean(X: Any, offset: Any, start: Any) -> Any:
    return (X * start[pt.arange(X.shape[0]) % start.shape[0], None]).sum(axis=2) + offset


class PanelRegressionRV(NormalsRV):
    """Its parameters are the Ops' inputs, and then the offset, the start, the observed rows and the
    switches. Those are the solver's position, and the ones that `unpack` takes.
    """

    name = "panel_regression"
    _print_name = ("PanelRegression", "\\operatorname{PanelRegression}")
    extended_signature = (
        "[rng],[size],(u,t,k),(v),(u),(h),(v),(v,v),(k,k),(o),(v),(v,v),(p),(p,p),(a,b),(l),(c,d),"
        "(e,f),(g,k),(n),(s)->[rng],(n)"
    )

    @staticmethod
    def draw(rng: Any, *params: Any) -> tuple[Any, Any]:
        *model, offset, start, rows, switches = params
        X, _, group = model[:3]
        N, T, k = X.shape
        groups = group.max().astype("int64") + 1
        rng, normals = standard_normals((N + 2 * groups + 2, T, k + 2), rng)
        rng, earlier = standard_normals((N, model[-2].shape[0]), rng)
        own = pt.concatenate([normals[:N, :, -1], earlier], axis=1)
        signal = PriorSignal()(normals[:-1, :, :-1], normals[-1, 0, :-2], own, switches[1], *model)
        return rng, (_mean(X, offset, start) + signal).ravel()[rows]


class PanelRegression(FlatRegression):
    """The response of Rosenberg's panel, with every coefficient path integrated out.

        y_nt = X_nt' beta_nt + g_t + e_nt,     var(g_t) = time_var,   var(e_nt) = noise_var_n
        beta_n(t+1) = m_t + phi (beta_nt - m_t) + u_nt + c_t
        cov(u_nt) = unit_cov,   cov(c_t) = common_cov,   m_t = the mean of beta_nt over the units

    The variable is flat, unit after unit: observe `y.ravel()`, or `y[present]`.

    Args:
        X: (N, T, k) regressors, with a column of ones for an intercept.
        noise_var: A scalar or (N,).
        phi: The convergence rates of the v varying coefficients, below 1: a scalar or (v,).
        unit_cov: (v, v), possibly singular; or its diagonal. So are the other covariances.
        common_cov: (k, k). None is zero.
        time_var: A scalar. None is zero.
        varying: The positions of the coefficients that differ across units. None is all.
        norm: "latent" makes m_t a random walk with the steps c_t, in place of the sample mean.
        groups: (N,) labels. Units then converge to their group's norm, and those to a latent one.
        group_phi: The groups' convergence rates.
        group_cov: The covariance of the groups' own shifts.
        start_mean: With `start_cov`, a normal prior for the start. None leaves the start flat.
        start_cov: (k, k), positive definite.
        effects: "fixed" gives each unit a flat constant. The first column of X must then be 1.
        error_ar: (p,). Each unit's e is then an AR(p), and `noise_var` that of its innovations.
        noise_factors: (N, T), which multiply the variance of each innovation.
        weights: (N, T), positive. Each error is divided by the square root of its weight.
        offset: (N, T), added to the mean.
        engine: "kalman" and "linear" are exact, and "auto" takes the cheaper. "approximate" is the
            filter of the paper's section III, with its gradient by differences.
        start: Where draws hold a flat start, which has none of its own. None is pooled least
            squares if the variable is observed, and otherwise zero. With fixed effects it may
            have a row for each unit.
        present: (N, T) Booleans that mark the observed rows. The variable holds only those.
    """

    rv_type = PanelRegressionRV
    rv_op = PanelRegressionRV.rv_op

    @classmethod
    def dist(
        cls,
        X: Any,
        *,
        start: Any = None,
        offset: Any = None,
        present: Any = None,
        response: Any = None,
        **kwargs: Any,
    ) -> Any:
        given = {name: kwargs.pop(name) for name in _MODEL_KEYWORDS if name in kwargs}
        proper = given.get("start_mean") is not None
        N, T, k = tensor(X, "X", 3).shape.eval(mode=INTERPRETED)
        present = np.ones((N, T), dtype=bool) if present is None else np.asarray(present)
        if present.shape != (N, T) or present.dtype != bool:
            raise ValueError(f"present must hold Booleans, in the shape ({N}, {T})")
        if start is not None and proper and not given.get("effects"):
            raise ValueError("start is for a flat start, so it cannot go with start_mean")
        model, solver, own = read_model(X, present, **given)
        offset = tensor(np.zeros((N, T)) if offset is None else offset, "offset", 2)
        if response is not None and not proper:
            start = estimate_start(model[0][present], response - offset[present])
        start = pt.atleast_2d(np.zeros(k) if start is None else start)
        start = tensor(start + model[10] if proper else start, "start", 2)
        switches = np.array([_SOLVERS.index(solver), *own], dtype=float)
        return super().dist([*model, offset, start, np.flatnonzero(present), switches], **kwargs)

    def support_point(rv: Any, size: Any, *params: Any) -> Any:
        return _mean(params[0], params[-4], params[-3]).ravel()[params[-2]]

    def logp(value: Any, *params: Any) -> Any:
        *model, offset, _, rows, switches = params
        N, T, _ = model[0].shape
        solver, *own = switches.eval(mode=INTERPRETED)
        y = pt.set_subtensor(pt.full((N * T,), np.nan, dtype="float64")[rows], value)
        op = PanelOp(_SOLVERS[int(solver)], MARGINAL, *map(bool, own))
        return op(y.reshape((N, T)) - offset, *model)[0]


def draw_coefficients(rng: np.random.Generator, observed: Array, *params: Any) -> Array:
    """One posterior draw of beta, (N, T, k), from the values of the variable's parameters."""
    *model, offset, _, rows, (solver, *switches) = params
    N, T, k = model[0].shape
    name = _SOLVERS[int(solver)]
    y = np.full((N, T), np.nan)
    y.flat[rows] = observed
    panel, dynamics = unpack(y - offset, [*map(standard_copy, model)], *switches)
    if name == "approximate":  # that filter has no smoother
        name = engines.choose("auto", (N, T, k), len(panel.varying), 1, False, False, True)
    return draw_posterior(name, panel, dynamics, T, rng)[0][:N, :, :k]
