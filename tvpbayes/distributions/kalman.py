"""A regression with drifting coefficients, as a distribution."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from tvpbayes.compat import standard_normals
from tvpbayes.distributions.base import NormalsRV
from tvpbayes.ops.base import as_covariance, column_count, tensor
from tvpbayes.ops.kalman import PriorStates, kalman_log_likelihood


class KalmanRegressionRV(NormalsRV):
    name = "kalman_regression"
    _print_name = ("KalmanRegression", "\\operatorname{KalmanRegression}")
    extended_signature = (
        "[rng],[size],(t,k),(t,s),(s,c),(t),(f,f),(s,s),(s,s),(m),(n),(k,s),(a,b),(t),(p,p)"
        "->[rng],(n)"
    )

    @staticmethod
    def draw(rng: Any, *params: Any) -> tuple[Any, Any]:
        X, loading, flat_start, noise_var, transition, shock, initial, start, rows = params[:9]
        rng, normals = standard_normals((loading.shape[0], loading.shape[1] + 1), rng)
        level = start[: X.shape[1]]
        first = start[X.shape[1] :]
        if params[12].type.shape != (0, 0):
            rng, more = standard_normals((X.shape[1],), rng)
            level = level + (pt.linalg.cholesky(params[12]) * more).sum(axis=1)
        first = (flat_start * first).sum(axis=1)
        states = PriorStates()(transition, shock, initial, params[10], first, normals[:, :-1])
        noise = pt.sqrt(noise_var) * normals[:, -1]
        mean = (X * level).sum(axis=1) + (loading * states).sum(axis=1) + params[11]
        return rng, (mean + noise)[rows]


def with_rows(system: dict[str, Any], variances: Any) -> dict[str, Any]:
    """Arguments of `kalman_log_likelihood`, with more rows at the end that load on no state."""

    def padded(matrix: Any) -> Any:
        more = pt.zeros((variances.shape[0], matrix.shape[1]))
        return pt.specify_shape(pt.concatenate([matrix, more]), (None, matrix.type.shape[1]))

    scales = system["shock_scale"]
    return system | {
        "noise_var": pt.concatenate([system["noise_var"], variances]),
        "loading": padded(system["loading"]),
        "shock_scale": None if scales is None else padded(pt.as_tensor_variable(scales)),
    }


class KalmanRegression(pm.Continuous):
    """The response of a regression whose coefficients drift, with their paths integrated out.

        y_t = offset_t + X_t' beta_t + e_t,    var(e_t) = noise_var_t
        beta_t = b + readout alpha_t
        alpha_(t+1) = transition alpha_t + u_t,   cov(u_t) = shock_cov
        alpha_1 = flat_start c + N(0, initial_cov)

    The density integrates b and c out under a flat prior. A flat prior has no draws, so draws of
    y hold them at `start`. By default each coefficient is a random walk.

    Args:
        X: (T, k) regressors, with a column of ones for an intercept.
        noise_var: A scalar or (T,).
        shock_cov: (s, s), possibly singular; or its diagonal, (s,).
        transition: (s, s). None is the identity.
        initial_cov: (s, s) or (s,). None is `shock_cov`.
        readout: (k, s). None is the identity.
        loading: (T, s), in place of `X @ readout`, when the error is partly a state too.
        flat_start: (s, number of flat states). None means that only b is flat.
        start: b and then c, for draws. None is zero. A value near the estimate also keeps the
            density accurate when y is far from zero.
        present: (T,) Booleans that mark the observed rows. The variable holds only those.
        shock_scale: (T, s). Row t multiplies the shocks that enter alpha_t, for a break or for
            shocks that change size. The first row is not used: `initial_cov` covers that period.
        offset: A scalar or (T,).
        start_cov: A known (k, k) matrix. With it, b is `N(start, start_cov)` and not flat.
    """

    rv_type = KalmanRegressionRV
    rv_op = KalmanRegressionRV.rv_op

    @classmethod
    def dist(
        cls,
        X: Any,
        *,
        noise_var: Any,
        shock_cov: Any,
        transition: Any = None,
        initial_cov: Any = None,
        readout: Any = None,
        loading: Any = None,
        flat_start: Any = None,
        start: Any = None,
        present: Any = None,
        shock_scale: Any = None,
        offset: Any = 0.0,
        start_cov: Any = None,
        **kwargs: Any,
    ) -> Any:
        X = tensor(X, "X", 2)
        k = column_count(X)
        if loading is None:
            loading = X if readout is None else X @ tensor(readout, "readout", 2)
        readout = tensor(np.eye(k) if readout is None else readout, "readout", 2)
        s = column_count(readout)
        flat_start = tensor(np.zeros((s, 0)) if flat_start is None else flat_start, "flat_start", 2)
        flat_states = column_count(flat_start)
        shock_cov = tensor(as_covariance(shock_cov, s), "shock_cov", 2)
        initial_cov = shock_cov if initial_cov is None else as_covariance(initial_cov, s)
        params = [
            pt.specify_shape(X, (None, k)),
            pt.specify_shape(tensor(loading, "loading", 2), (None, s)),
            pt.specify_shape(flat_start, (s, flat_states)),
            tensor(pt.broadcast_to(noise_var, X.shape[:1]), "noise_var", 1),
            tensor(np.zeros((0, 0)) if transition is None else transition, "transition", 2),
            shock_cov,
            tensor(initial_cov, "initial_cov", 2),
            tensor(np.zeros(k + flat_states) if start is None else start, "start", 1),
            pt.arange(X.shape[0]) if present is None else np.flatnonzero(present),
            readout,
            tensor(np.zeros((0, 0)) if shock_scale is None else shock_scale, "shock_scale", 2),
            tensor(pt.broadcast_to(offset, X.shape[:1]), "offset", 1),
            tensor(np.zeros((0, 0)) if start_cov is None else start_cov, "start_cov", 2),
        ]
        return super().dist(params, **kwargs)

    def support_point(rv: Any, size: Any, *params: Any) -> Any:
        X = params[0]
        start = params[7]
        rows = params[8]
        return ((X * start[: X.shape[1]]).sum(axis=1) + params[11])[rows]

    def logp(value: Any, *params: Any) -> Any:
        X, loading, flat_start, noise_var, transition, shock, initial, start, rows = params[:9]
        y = pt.set_subtensor(pt.full(X.shape[:1], np.nan, dtype="float64")[rows], value)
        y = y - params[11] - (X * start[: X.shape[1]]).sum(axis=1)
        system = {
            "noise_var": noise_var,
            "shock_cov": shock,
            "transition": None if transition.type.shape == (0, 0) else transition,
            "initial_cov": initial,
            "loading": loading,
            "flat_start": flat_start,
            "shock_scale": None if params[10].type.shape == (0, 0) else params[10],
        }
        if params[12].type.shape != (0, 0):  # the prior is k more rows, which observe b
            root = pt.linalg.cholesky(params[12])
            k = column_count(X)
            rotation = pt.linalg.solve_triangular(root / pt.diag(root), np.eye(k), lower=True)
            y = pt.concatenate([y, np.zeros(k)])
            X = pt.concatenate([X, rotation])
            X = pt.specify_shape(X, (None, k))
            system = with_rows(system, pt.diag(root) ** 2)
        return kalman_log_likelihood(y, X, **system)
