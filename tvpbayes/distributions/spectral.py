"""A regression whose error covariance has fixed eigenvectors, as a distribution."""

from typing import Any

import numpy as np
import pytensor.tensor as pt

from tvpbayes.compat import standard_normals
from tvpbayes.distributions.base import FlatRegression, NormalsRV, estimate_start
from tvpbayes.ops.base import column_count, tensor
from tvpbayes.ops.spectral import spectral_log_likelihood


class SpectralRegressionRV(NormalsRV):
    name = "spectral_regression"
    _print_name = ("SpectralRegression", "\\operatorname{SpectralRegression}")
    extended_signature = "[rng],[size],(n,k),(n,n),(n),(k)->[rng],(n)"

    @staticmethod
    def draw(rng: Any, *params: Any) -> tuple[Any, Any]:
        X, rotation, variances, start = params
        rng, normals = standard_normals((X.shape[0],), rng)
        return rng, X @ start + pt.linalg.solve(rotation, pt.sqrt(variances) * normals)


class SpectralRegression(FlatRegression):
    """`y = X b + v` with b flat, where the rows of `rotation @ v` are independent.

    For `cov(v) = a R + c K` with R diagonal, let `R^-1/2 K R^-1/2 = U diag(d) U'`. Then the
    rotation is `U' R^-1/2` and the variances are `a + c d`.

    Args:
        X: (n, k) regressors, with no missing rows.
        rotation: (n, n), fixed.
        variances: (n,).
        start: The b that draws hold fixed. None is least squares if the variable is observed, and
            otherwise zero.
    """

    rv_type = SpectralRegressionRV
    rv_op = SpectralRegressionRV.rv_op

    @classmethod
    def dist(
        cls,
        X: Any,
        *,
        rotation: Any,
        variances: Any,
        start: Any = None,
        response: Any = None,
        **kwargs: Any,
    ) -> Any:
        X = tensor(X, "X", 2)
        k = column_count(X)
        if response is not None:
            start = estimate_start(X, response)
        params = [
            pt.specify_shape(X, (None, k)),
            tensor(rotation, "rotation", 2),
            tensor(variances, "variances", 1),
            tensor(np.zeros(k) if start is None else start, "start", 1),
        ]
        return super().dist(params, **kwargs)

    def support_point(rv: Any, size: Any, X: Any, rotation: Any, variances: Any, start: Any) -> Any:
        return X @ start

    def logp(value: Any, X: Any, rotation: Any, variances: Any, start: Any) -> Any:
        rotated = spectral_log_likelihood(rotation @ (value - X @ start), rotation @ X, variances)
        return rotated + pt.linalg.slogdet(rotation)[1]
