"""The diagonalized likelihood as an Op."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

import numpy as np

from tvpbayes.kernels.compiling import standard
from tvpbayes.kernels.lanes import width_for
from tvpbayes.kernels.series import spectral
from tvpbayes.ops.base import KernelOp, column_count, kind_code, tensor


class SpectralOp(KernelOp):
    """Value and gradient from one call: (value, d/dy, d/dvariances)."""

    __props__ = ("kind", "constants")
    input_ranks: ClassVar = {"y": 1, "regressors": 2, "variances": 1}

    def output_shapes(self, shapes: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [(), tuple(shapes[0]), tuple(shapes[0])]

    def function(self) -> Callable[..., Any]:
        kind, constants = self._props()
        width = width_for(constants + 1)

        def run(y: Any, regressors: Any, variances: Any) -> Any:
            if regressors.shape != (len(y), constants) or len(variances) != len(y):
                raise ValueError("y, regressors and variances differ in their rows")
            value, d_y, d_variances = spectral.value_and_gradient(
                width, np.int64(kind), standard(y), standard(regressors), standard(variances)
            )
            return np.array(value), d_y, d_variances

        return run

    def gradient(self, inputs: Any, outputs: Any, cotangents: Any) -> dict[str, Any]:
        return {"y": cotangents[0] * outputs[1], "variances": cotangents[0] * outputs[2]}


def spectral_log_likelihood(
    y: Any, regressors: Any, variances: Any, *, kind: str = "marginal"
) -> Any:
    """The log-likelihood of a regression already rotated to independent rows.

    If the errors have covariance `a I + b K` and `K = G' diag(d) G` with G orthogonal, pass `G y`,
    `G X` and `a + b d`. The coefficients are flat. The gradient covers `y` and `variances`.

    Args:
        y: (n,), with no missing rows.
        regressors: (n, k).
        variances: (n,).
        kind: As in `kalman_log_likelihood`.
    """
    regressors = tensor(regressors, "regressors", 2)
    return SpectralOp(kind_code(kind), column_count(regressors))(y, regressors, variances)[0]
