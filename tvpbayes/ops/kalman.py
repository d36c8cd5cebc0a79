"""The Kalman likelihood, the simulation of its states, and their stationary covariance, as Ops."""

from collections.abc import Callable, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pytensor.tensor as pt
from pytensor.compile import SharedVariable
from pytensor.graph.basic import Constant

from tvpbayes.kernels.compiling import inner, standard
from tvpbayes.kernels.covariance import is_covariance
from tvpbayes.kernels.lanes import NOTHING, Known, width_for
from tvpbayes.kernels.series import kalman, simulation, stationary
from tvpbayes.ops.base import KernelOp, as_covariance, column_count, kind_code, tensor

# Past this many random walks, or other states, unrolling costs more in compiling than it saves.
_MOST_WALKS = 12
_MOST_STATES = 8


class Form(NamedTuple):
    """What the compiled likelihood is specialized to."""

    kind: int
    states: int
    constants: int
    flat_states: int
    moves: bool
    free_transition: bool
    diagonal: bool  # whether only the diagonal of d/dQ is needed


@inner
def _check_shapes(
    y: Any, z: Any, w: Any, A: Any, h: Any, F: Any, Q: Any, P: Any, sizes: Any
) -> None:
    s, constants, flat_states, side = sizes
    T = len(y)
    if z.shape != (T, s) or w.shape != (T, constants) or len(h) != T:
        raise ValueError("y, loading, regressors and noise_var differ in their rows")
    if A.shape != (s, flat_states) or F.shape != (side, side):
        raise ValueError("flat_start and transition need a row for each state")
    if Q.shape != (s, s) or P.shape != (s, s):
        raise ValueError("shock_cov and initial_cov need a row and column for each state")


class KalmanOp(KernelOp):
    """Value and gradient from one call: (value, d/dy, d/dh, [d/dF, d/dQ, d/dP_1])."""

    __props__ = ("form",)
    input_ranks: ClassVar = {
        "y": 1,
        "loading": 2,
        "regressors": 2,
        "flat_start": 2,
        "noise_var": 1,
        "transition": 2,
        "shock_cov": 2,
        "initial_cov": 2,
    }

    def output_shapes(self, shapes: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [(), tuple(shapes[0]), tuple(shapes[0]), (3, self.form.states, self.form.states)]

    def function(self) -> Callable[..., Any]:
        kind, s, constants, flat_states, moves, free, diagonal = self.form
        width = width_for(s, constants + flat_states + 1)
        plain = not moves and not flat_states and s == constants <= _MOST_WALKS
        states = (0,) * s if plain or s <= _MOST_STATES else ()
        walks = states if plain else ()
        diagonals = (0,) * diagonal
        side = s if moves else 0

        def run(y: Any, z: Any, w: Any, A: Any, h: Any, F: Any, Q: Any, P: Any) -> Any:
            _check_shapes(y, z, w, A, h, F, Q, P, (s, constants, flat_states, side))
            if not (is_covariance(standard(Q)) and is_covariance(standard(P))):
                return np.array(-np.inf), np.zeros(len(y)), np.zeros(len(y)), np.zeros((3, s, s))
            none = np.empty((0, 0))
            value, d_y, d_h, slopes = kalman.value_and_gradient(
                width, Known(states, walks, diagonals), np.int64(kind), np.bool_(free),
                standard(y), standard(z), standard(w), standard(A), standard(h), standard(F),
                standard(Q), standard(P), none, none,
            )  # fmt: skip
            return np.array(value), d_y, d_h, slopes

        return run

    def gradient(self, inputs: Any, outputs: Any, cotangents: Any) -> dict[str, Any]:
        _, d_y, d_noise, slopes = outputs
        found = {"y": d_y, "noise_var": d_noise, "shock_cov": slopes[1], "initial_cov": slopes[2]}
        if self.form.free_transition:
            found["transition"] = slopes[0]
        # This node is never computed unless one of the two depends on a parameter.
        scales = inputs[8] if len(inputs) > 8 else np.zeros((0, 0))
        found["loading"], found["regressors"] = DataGradient(self.form)(*inputs[:8], scales)
        return {name: cotangents[0] * slope for name, slope in found.items()}


class ScaledKalmanOp(KernelOp):
    """`KalmanOp` with a scale for each state's shock in each row, whose gradient comes last."""

    __props__ = ("form",)
    input_ranks: ClassVar = {**KalmanOp.input_ranks, "shock_scale": 2}

    def output_shapes(self, shapes: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [*KalmanOp(self.form).output_shapes(shapes), tuple(shapes[1])]

    def function(self) -> Callable[..., Any]:
        kind, s, constants, flat_states, moves, free, _ = self.form
        width = width_for(s, constants + flat_states + 1)
        side = s if moves else 0

        def run(y: Any, z: Any, w: Any, A: Any, h: Any, F: Any, Q: Any, P: Any, S: Any) -> Any:
            _check_shapes(y, z, w, A, h, F, Q, P, (s, constants, flat_states, side))
            if S.shape != z.shape:
                raise ValueError(
                    "shock_scale needs a row for each period, and a column for each state"
                )
            if not (is_covariance(standard(Q)) and is_covariance(standard(P))):
                flat = np.zeros(len(y))
                return np.array(-np.inf), flat, flat.copy(), np.zeros((3, s, s)), np.zeros(S.shape)
            trace = kalman.new_trace(width, len(y), s)
            value, d_y, d_h, slopes = kalman.value_and_gradient(
                width, NOTHING, np.int64(kind), np.bool_(free), standard(y), standard(z),
                standard(w), standard(A), standard(h), standard(F), standard(Q), standard(P),
                standard(S), trace,
            )  # fmt: skip
            d_scales = np.zeros(S.shape)
            if value > -np.inf:
                d_scales = kalman.scale_gradient(trace, standard(S), standard(Q), slopes[1])
            return np.array(value), d_y, d_h, slopes, d_scales

        return run

    def gradient(self, inputs: Any, outputs: Any, cotangents: Any) -> dict[str, Any]:
        found = KalmanOp(self.form).gradient(inputs, outputs[:4], cotangents)
        return found | {"shock_scale": cotangents[0] * outputs[4]}


class DataGradient(KernelOp):
    """The gradient of either Op for `loading` and `regressors`, by a pass of its own."""

    __props__ = ("form",)
    input_ranks: ClassVar = ScaledKalmanOp.input_ranks

    def output_shapes(self, shapes: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [tuple(shapes[1]), tuple(shapes[2])]

    def function(self) -> Callable[..., Any]:
        kind, s, constants, flat_states, moves, _, _ = self.form
        width = width_for(s, constants + flat_states + 1)
        side = s if moves else 0

        def run(y: Any, z: Any, w: Any, A: Any, h: Any, F: Any, Q: Any, P: Any, S: Any) -> Any:
            _check_shapes(y, z, w, A, h, F, Q, P, (s, constants, flat_states, side))
            if S.size and S.shape != z.shape:
                raise ValueError(
                    "shock_scale needs a row for each period, and a column for each state"
                )
            if not (is_covariance(standard(Q)) and is_covariance(standard(P))):
                return np.zeros(z.shape), np.zeros(w.shape)
            return kalman.data_gradient(
                width, np.int64(kind), standard(y), standard(z), standard(w), standard(A),
                standard(h), standard(F), standard(Q), standard(P), standard(S),
            )  # fmt: skip

        return run


class PriorStates(KernelOp):
    """The states that given standard normal numbers produce; NaN if a covariance is not one."""

    input_ranks: ClassVar = {
        "transition": 2,
        "shock_cov": 2,
        "initial_cov": 2,
        "shock_scale": 2,
        "first": 1,
        "normals": 2,
    }

    def output_shapes(self, shapes: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [tuple(shapes[5])]

    def function(self) -> Callable[..., Any]:
        def run(F: Any, Q: Any, P: Any, S: Any, first: Any, normals: Any) -> Any:
            s = len(first)
            if Q.shape != (s, s) or P.shape != (s, s) or (F.size and F.shape != (s, s)):
                raise ValueError("each matrix needs a row and column for each state")
            if S.size and S.shape != normals.shape:
                raise ValueError(
                    "shock_scale needs a row for each period, and a column for each state"
                )
            if not (is_covariance(standard(Q)) and is_covariance(standard(P))):
                return np.full((len(normals), s), np.nan)
            return simulation.prior_states(
                standard(F),
                standard(Q),
                standard(P),
                standard(S),
                standard(first),
                standard(normals),
            )

        return run


def kalman_log_likelihood(
    y: Any,
    regressors: Any,
    *,
    noise_var: Any,
    shock_cov: Any,
    transition: Any = None,
    initial_cov: Any = None,
    loading: Any = None,
    flat_start: Any = None,
    shock_scale: Any = None,
    kind: str = "marginal",
) -> Any:
    """The log-likelihood of a regression with drifting coefficients, as a PyTensor scalar.

        y_t = regressors_t' b + loading_t' alpha_t + e_t,    var(e_t) = noise_var_t
        alpha_(t+1) = transition alpha_t + u_t,              cov(u_t) = shock_cov
        alpha_1 = flat_start c + N(0, initial_cov)

    b and c are flat. By default each coefficient is a random walk from an unknown level. The
    gradient covers every argument but `flat_start`. That of `regressors` or `loading` takes a
    second pass of the filter, which is only made if one of them depends on a parameter.

    Args:
        y: (T,). NaN marks a missing row.
        regressors: (T, k).
        noise_var: A scalar or (T,). It may be zero where the states add variance.
        shock_cov: (s, s), possibly singular; or its diagonal, (s,).
        transition: (s, s). None is the identity, which is faster.
        initial_cov: (s, s) or (s,). None is `shock_cov`: the states are zero in period 0.
        loading: (T, s). None is `regressors`.
        flat_start: (s, number of flat states). None means that only b is flat.
        shock_scale: (T, s). Row t multiplies the shocks that enter alpha_t, for a break or for
            shocks that change size. The first row is not used: `initial_cov` covers that period.
        kind: "marginal" integrates the flat values out and "profile" maximizes over them.
            "scale-free" is marginal with every variance multiplied by a further sigma^2, which
            is integrated out under p(sigma) = 1 / sigma.
    """
    y = tensor(y, "y", 1)
    regressors = tensor(regressors, "regressors", 2)
    loading = regressors if loading is None else tensor(loading, "loading", 2)
    states = column_count(loading)
    flat_start = tensor(
        np.zeros((states, 0)) if flat_start is None else flat_start, "flat_start", 2
    )
    moves = transition is not None
    transition = tensor(transition if moves else np.zeros((0, 0)), "transition", 2)
    free = not isinstance(transition, Constant | SharedVariable)
    sizes = states, column_count(regressors), column_count(flat_start)
    diagonal = pt.as_tensor_variable(shock_cov).type.ndim == 1
    form = Form(kind_code(kind), *sizes, moves, free, diagonal)
    shock_cov = as_covariance(shock_cov, states)
    initial_cov = shock_cov if initial_cov is None else as_covariance(initial_cov, states)
    noise_var = pt.as_tensor_variable(noise_var)
    if noise_var.type.ndim == 0:
        noise_var = pt.full(y.shape, noise_var)
    inputs = y, loading, regressors, flat_start, noise_var, transition, shock_cov, initial_cov
    if shock_scale is None:
        return KalmanOp(form)(*inputs)[0]
    return ScaledKalmanOp(form)(*inputs, shock_scale)[0]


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
