"""A regression with drifting coefficients, as a distribution."""

from typing import Any, NamedTuple

import numpy as np
import pytensor.tensor as pt

from tvpbayes.compat import standard_normals
from tvpbayes.distributions.base import FlatRegression, NormalsRV, estimate_start
from tvpbayes.ops.base import as_covariance, column_count, tensor
from tvpbayes.ops.kalman import PriorStates, kalman_log_likelihood


class Arguments(NamedTuple):
    """The variable's parameters, as tensors or as their values. An empty matrix stands for None."""

    X: Any
    loading: Any
    flat_start: Any
    noise_var: Any
    transition: Any
    shock_cov: Any
    initial_cov: Any
    start: Any
    rows: Any
    readout: Any
    shock_scale: Any
    offset: Any
    start_cov: Any
    with_prior: Any  # the rows of the identity for the levels that `start_cov` covers
    centre: Any  # what the density takes from b: `start`, without any estimate that draws need


def _is_given(matrix: Any) -> bool:
    return matrix.type.shape != (0, 0)


class KalmanRegressionRV(NormalsRV):
    name = "kalman_regression"
    _print_name = ("KalmanRegression", "\\operatorname{KalmanRegression}")
    extended_signature = (
        "[rng],[size],(t,k),(t,s),(s,c),(t),(f,f),(s,s),(s,s),(m),(n),(k,s),(a,b),(t),(p,p),(p,k),(k)"
        "->[rng],(n)"
    )

    @staticmethod
    def draw(rng: Any, *params: Any) -> tuple[Any, Any]:
        given = Arguments(*params)
        X = given.X
        loading = given.loading
        rng, normals = standard_normals((loading.shape[0], loading.shape[1] + 1), rng)
        level = given.start[: X.shape[1]]
        if _is_given(given.start_cov):
            rng, more = standard_normals((given.start_cov.shape[0],), rng)
            deviations = (pt.linalg.cholesky(given.start_cov) * more).sum(axis=1)
            level = level + (given.with_prior.T * deviations).sum(axis=1)

        first = (given.flat_start * given.start[X.shape[1] :]).sum(axis=1)
        matrices = given.transition, given.shock_cov, given.initial_cov, given.shock_scale
        states = PriorStates()(*matrices, first, normals[:, :-1])
        noise = pt.sqrt(given.noise_var) * normals[:, -1]
        mean = (X * level).sum(axis=1) + (loading * states).sum(axis=1) + given.offset
        return rng, (mean + noise)[given.rows]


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


class KalmanRegression(FlatRegression):
    """The response of a regression whose coefficients drift, with their paths integrated out.

        y_t = offset_t + X_t' beta_t + e_t,    var(e_t) = noise_var_t
        beta_t = b + readout alpha_t
        alpha_(t+1) = transition alpha_t + u_t,   cov(u_t) = shock_cov
        alpha_1 = flat_start c + N(0, initial_cov)

    The density integrates b and c out under a flat prior. A flat prior has no draws, so draws of
    y hold them at `start`. By default each coefficient is a random walk.

    Args:
        X: (T, k) regressors, with a column of ones for an intercept. They may depend on parameters.
        noise_var: A scalar or (T,).
        shock_cov: (s, s), possibly singular; or its diagonal, (s,).
        transition: (s, s). None is the identity.
        initial_cov: (s, s) or (s,). None is `shock_cov`.
        readout: (k, s). None is the identity.
        loading: (T, s), in place of `X @ readout`, when the error is partly a state too.
        flat_start: (s, number of flat states). None means that only b is flat.
        start: b and then c, for draws. None is the least squares estimate of b if the variable is
            observed, and otherwise zero. A value near the estimate also keeps the density accurate
            when y is far from zero.
        present: (T,) Booleans that mark the observed rows. The variable holds only those.
        shock_scale: (T, s). Row t multiplies the shocks that enter alpha_t, for a break or for
            shocks that change size. The first row is not used: `initial_cov` covers that period.
        offset: A scalar or (T,).
        start_cov: A known (k, k) matrix. With it, b is `N(start, start_cov)` and not flat. A
            `start` of None is then zero.
        with_prior: The positions of the only levels that `start_cov` is for. The rest stay flat.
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
        with_prior: Any = None,
        response: Any = None,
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
        rows = pt.arange(X.shape[0]) if present is None else np.flatnonzero(present)
        offset = tensor(pt.broadcast_to(offset, X.shape[:1]), "offset", 1)
        if start_cov is None:
            with_prior = []
        covered = np.eye(k) if with_prior is None else np.eye(k)[list(with_prior)]

        start = tensor(np.zeros(k + flat_states) if start is None else start, "start", 1)
        centre = start[:k]
        flat = np.flatnonzero(~covered.any(axis=0))
        if response is not None and len(flat):
            estimate = estimate_start(X[rows][:, flat], response - offset[rows])
            start = pt.set_subtensor(start[flat], estimate)
        given = Arguments(
            X=pt.specify_shape(X, (None, k)),
            loading=pt.specify_shape(tensor(loading, "loading", 2), (None, s)),
            flat_start=pt.specify_shape(flat_start, (s, flat_states)),
            noise_var=tensor(pt.broadcast_to(noise_var, X.shape[:1]), "noise_var", 1),
            transition=_matrix(transition, "transition"),
            shock_cov=shock_cov,
            initial_cov=tensor(initial_cov, "initial_cov", 2),
            start=start,
            rows=rows,
            readout=readout,
            shock_scale=_matrix(shock_scale, "shock_scale"),
            offset=offset,
            start_cov=_matrix(start_cov, "start_cov"),
            with_prior=covered,
            centre=centre,
        )
        return super().dist(list(given), **kwargs)

    def support_point(rv: Any, size: Any, *params: Any) -> Any:
        given = Arguments(*params)
        level = given.start[: given.X.shape[1]]
        return ((given.X * level).sum(axis=1) + given.offset)[given.rows]

    def logp(value: Any, *params: Any) -> Any:
        given = Arguments(*params)
        X = given.X
        y = pt.set_subtensor(pt.full(X.shape[:1], np.nan, dtype="float64")[given.rows], value)
        y = y - given.offset - (X * given.centre).sum(axis=1)
        system = {
            "noise_var": given.noise_var,
            "shock_cov": given.shock_cov,
            "transition": given.transition if _is_given(given.transition) else None,
            "initial_cov": given.initial_cov,
            "loading": given.loading,
            "flat_start": given.flat_start,
            "shock_scale": given.shock_scale if _is_given(given.shock_scale) else None,
        }
        if _is_given(given.start_cov):  # the prior is a row more for each level, which observes b
            root = pt.linalg.cholesky(given.start_cov)
            unit_root = root / pt.diag(root)
            rotation = pt.linalg.solve_triangular(unit_root, given.with_prior, lower=True)
            y = pt.concatenate([y, pt.zeros(rotation.shape[:1])])
            X = pt.specify_shape(pt.concatenate([X, rotation]), (None, column_count(X)))
            system = with_rows(system, pt.diag(root) ** 2)
        return kalman_log_likelihood(y, X, **system)


def _matrix(value: Any, name: str) -> Any:
    return tensor(np.zeros((0, 0)) if value is None else value, name, 2)
