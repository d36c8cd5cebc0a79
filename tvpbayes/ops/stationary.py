"""The stationary covariance as an Op."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar

from tvpbayes.kernels.compiling import standard
from tvpbayes.kernels.series import stationary
from tvpbayes.ops.base import KernelOp


class StationaryCov(KernelOp):
    input_ranks: ClassVar = {"transition": 2, "shock_cov": 2}

    def output_shapes(self, shapes: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [tuple(shapes[1])]

    def function(self) -> Callable[..., Any]:
        def run(F: Any, Q: Any) -> Any:
            if F.shape != Q.shape or F.shape != (len(F), len(F)) or len(F) == 0:
                raise ValueError("transition and shock_cov must be square and of one size")
            return stationary.stationary_cov(standard(F), standard(Q))

        return run

    def gradient(self, inputs: Any, outputs: Any, cotangents: Any) -> dict[str, Any]:
        slopes = StationaryCovGradient()(inputs[0], outputs[0], cotangents[0])
        return dict(zip(self.input_ranks, slopes, strict=True))


class StationaryCovGradient(KernelOp):
    input_ranks: ClassVar = {"transition": 2, "cov": 2, "d_cov": 2}

    def output_shapes(self, shapes: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [tuple(shapes[0]), tuple(shapes[1])]

    def function(self) -> Callable[..., Any]:
        def run(F: Any, P: Any, d_P: Any) -> Any:
            return stationary.stationary_cov_gradient(standard(F), standard(P), standard(d_P))

        return run


def stationary_cov(transition: Any, shock_cov: Any) -> Any:
    """The P with `P = transition P transition' + shock_cov`, for use as an `initial_cov`.

    It is NaN when `transition` is not stable, which the Kalman likelihood turns into `-inf`.
    """
    return StationaryCov()(transition, shock_cov)
