"""The likelihood of Rosenberg's panel, and the simulation of its rows, as Ops."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any, ClassVar

import numba
import numpy as np
import pytensor.tensor as pt
from numba.extending import register_jitable
from pytensor.graph.basic import Constant

from tvpbayes.kernels.compiling import standard, standard_copy
from tvpbayes.kernels.panel import engines, paths
from tvpbayes.kernels.panel.columns import GRADIENT
from tvpbayes.kernels.panel.system import Dynamics, Panel, shares_regressors
from tvpbayes.kernels.start import PROFILE
from tvpbayes.ops.base import INTERPRETED, KernelOp, as_covariance, kind_code, tensor
from tvpbayes.ops.linking import by_address

# What follows y among an Op's inputs: the rest of a `Panel`, and then `Dynamics`.
MODEL_RANKS = {
    "X": 3, "varying": 1, "group": 1, "noise_var": 1, "phi": 1, "unit_cov": 2, "common_cov": 2,
    "time_var": 1, "group_phi": 1, "group_cov": 2, "start_mean": 1, "start_cov": 2,
}  # fmt: skip
_WITH_GRADIENT = Dynamics._fields[:7]


@register_jitable
def unpack(y: Any, model: Any, latent: bool, time_effect: bool) -> tuple[Panel, Dynamics]:
    """The kernels' arguments. They check no bounds, so the shapes are checked here."""
    X, varying, group, noise, phi, unit, common, time, group_phi, group_cov, mean, cov = model
    (N, T, k), v, m = X.shape, len(varying), len(mean)
    if y.shape != (N, T) or len(group) != N or len(noise) not in (1, N):
        raise ValueError("y, X, groups and noise_var differ in their units or periods")
    if len(phi) != v or len(group_phi) != v or unit.shape != (v, v) or group_cov.shape != (v, v):
        raise ValueError("the rates and the unit and group covariances must match varying")
    if common.shape != (k, k) or m not in (0, k) or cov.shape != (m, m):
        raise ValueError("common_cov, start_mean and start_cov must match the columns of X")
    s, where = standard, (varying.astype(np.int64), group.astype(np.int64))
    return Panel(s(y), s(X), where[0], where[1], bool(latent), bool(time_effect)), Dynamics(
        s(noise), s(phi), s(unit), s(common), s(time), s(group_phi), s(group_cov), s(mean), s(cov)
    )


@cache
def _types() -> tuple[Any, Any]:
    """Numba's types for a `Panel` and a `Dynamics`."""
    model = [np.zeros((1,) * rank) for rank in MODEL_RANKS.values()]
    panel, dynamics = unpack(np.zeros((1, 1)), model, True, True)
    return numba.typeof(panel), numba.typeof(dynamics)


class PanelOp(KernelOp):
    """Value and gradient from one call: the value, d/dy, and the gradient's `Dynamics`."""

    __props__ = ("solver", "kind", "latent", "time_effect")
    input_ranks: ClassVar = {"y": 2, **MODEL_RANKS}

    def output_shapes(self, shapes: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [(), tuple(shapes[0]), *map(tuple, shapes[4:11])]

    def for_python(self) -> Callable[..., Any]:
        return self.function(compiled=False)  # compiling it would take longer than it saves

    def function(self, compiled: bool = True) -> Callable[..., Any]:
        solver, kind, latent, time_effect = self._props()
        engine = engines.SOLVERS[solver]
        slopes = engines.approximate_gradient if solver == "approximate" else engines.exact_gradient
        solve, differentiate = lambda x: engine(*x), lambda x: slopes(*x)
        if compiled:
            solve, (_, solution) = by_address(engine, *_types(), numba.int64, numba.int64)
            differentiate = by_address(slopes, *_types(), numba.int64, numba.float64, solution)[0]

        def run(y: Any, *model: Any) -> Any:
            panel, dynamics = unpack(y, model, latent, time_effect)
            code = np.int64(kind)
            columns, out = solve((panel, dynamics, code, np.int64(GRADIENT)))
            value = engines.log_likelihood(code, columns, out)
            d = differentiate((panel, dynamics, code, value, out))
            d_y = engines.response_gradient(code, value, columns, out)
            return np.array(value), d_y, d[0], d[1], d[2], d[3], d[4], d[5], d[6]

        return run

    def gradient(self, inputs: Any, outputs: Any, cotangents: Any) -> dict[str, Any]:
        found = dict(zip(("y", *_WITH_GRADIENT), outputs[1:], strict=True))
        if self.solver == "approximate":
            del found["y"]
        return {name: cotangents[0] * slope for name, slope in found.items()}


class PriorSignal(KernelOp):
    """The rows, less the start's mean and their own noise, that standard normal numbers produce."""

    input_ranks: ClassVar = {"normals": 3, "start_normals": 1, "latent": 0, **MODEL_RANKS}

    def output_shapes(self, shapes: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [tuple(shapes[3])[:2]]

    def function(self) -> Callable[..., Any]:
        def run(normals: Any, start_normals: Any, latent: Any, *model: Any) -> Any:
            panel, dynamics = unpack(np.empty(model[0].shape[:2]), model, latent.item(), True)
            drawn = paths.prior_paths(panel, dynamics, standard(normals), standard(start_normals))
            return paths.signal(panel.X, drawn)

        return run

    for_python = function


def _vector(value: Any, name: str, size: int) -> Any:
    value = pt.as_tensor_variable(value)
    return tensor(pt.full((size,), value) if value.type.ndim == 0 else value, name, 1)


def _covariance(value: Any, name: str, size: int) -> Any:
    return tensor(as_covariance(np.zeros((size, size)) if value is None else value, size), name, 2)


def read_model(
    X: Any,
    seen: Any,
    *,
    noise_var: Any,
    phi: Any,
    unit_cov: Any,
    common_cov: Any = None,
    time_var: Any = None,
    varying: Sequence[int] | None = None,
    norm: str = "sample",
    groups: Any = None,
    group_phi: Any = None,
    group_cov: Any = None,
    start_mean: Any = None,
    start_cov: Any = None,
    engine: str = "auto",
) -> tuple[list[Any], str, bool, bool]:
    """The inputs of `MODEL_RANKS`, the solver, and whether the norm is latent and time has effects.

    `seen` marks the observed rows, or is None if they are not known yet.
    """
    X = tensor(X, "X", 3)
    N, T, k = map(int, X.shape.eval(mode=INTERPRETED))
    varying = list(range(k) if varying is None else varying)
    if len(set(varying)) < len(varying) or not set(varying) <= set(range(k)):
        raise ValueError(f"varying must list distinct columns of X, from 0 to {k - 1}")
    if norm not in ("sample", "latent"):
        raise ValueError(f"norm must be 'sample' or 'latent', not {norm!r}")
    if engine not in ("auto", *engines.ENGINES):
        raise ValueError(f"engine must be 'auto' or one of {engines.ENGINES}, not {engine!r}")
    if len({groups is None, group_phi is None, group_cov is None}) > 1:
        raise ValueError("groups, group_phi and group_cov go together")
    if (start_mean is None) != (start_cov is None):
        raise ValueError("start_mean and start_cov go together")
    labels, group = np.unique(np.zeros(N) if groups is None else groups, return_inverse=True)
    if group.shape != (N,) or len(labels) < 1 + (groups is not None):
        raise ValueError(f"groups needs a label for each of the {N} units, and two different ones")
    v, proper, latent = len(varying), k * (start_mean is not None), norm == "latent"
    noise_var = _vector(noise_var, "noise_var", 1)
    inputs = [
        X, np.array(varying, dtype=float), group.astype(float), noise_var,
        _vector(phi, "phi", v), _covariance(unit_cov, "unit_cov", v),
        _covariance(common_cov, "common_cov", k),
        tensor(0.0 if time_var is None else time_var, "time_var", 0)[None],
        _vector(np.zeros(v) if groups is None else group_phi, "group_phi", v),
        _covariance(group_cov, "group_cov", v),
        _vector(start_mean if proper else np.zeros(0), "start_mean", proper),
        _covariance(start_cov, "start_cov", proper),
    ]  # fmt: skip
    alike = isinstance(X, Constant) and seen is not None and noise_var.type.shape == (1,)
    if alike and np.shape(seen) == (N, T):
        rows = Panel(np.where(seen, 0, np.nan), standard_copy(X.data), group[:0], group, True, True)
        alike = shares_regressors(rows, np.ones(1))
    solver = engines.choose(engine, (N, T, k), v, len(labels), latent, alike)
    return inputs, solver, latent, time_var is not None


def panel_log_likelihood(y: Any, X: Any, *, kind: str = "marginal", **model: Any) -> Any:
    """The log-likelihood of Rosenberg's panel, as a PyTensor scalar.

    The gradient covers `y` and every parameter but the start's mean and covariance.

    Args:
        y: (N, T). NaN marks a missing row.
        X: (N, T, k).
        kind: As in `kalman_log_likelihood`.
        model: The keywords of `distributions.PanelRegression`, other than `start` and `present`.
    """
    y, code = tensor(y, "y", 2), kind_code(kind)
    if code == PROFILE and model.get("start_mean") is not None:
        raise ValueError("a proper start leaves nothing to profile; use kind='marginal'")
    seen = ~np.isnan(y.data) if isinstance(y, Constant) else None
    inputs, solver, latent, time_effect = read_model(X, seen, **model)
    return PanelOp(solver, code, latent, time_effect)(y, *inputs)[0]
