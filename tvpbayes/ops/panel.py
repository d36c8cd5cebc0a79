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
from tvpbayes.kernels.panel.errors import own_errors
from tvpbayes.kernels.panel.system import Dynamics, Panel, shares_regressors
from tvpbayes.kernels.start import PROFILE
from tvpbayes.ops.base import INTERPRETED, KernelOp, as_covariance, kind_code, tensor
from tvpbayes.ops.linking import by_address

# What follows y among an Op's inputs: the arrays of a `Panel` and of a `Dynamics`.
MODEL_RANKS = {
    "X": 3, "varying": 1, "group": 1, "noise_var": 1, "phi": 1, "unit_cov": 2, "common_cov": 2,
    "time_var": 1, "group_phi": 1, "group_cov": 2, "start_mean": 1, "start_cov": 2, "factors": 2,
    "error_ar": 1, "scale": 2,
}  # fmt: skip
_WITH_GRADIENT = (*Dynamics._fields[:7], "factors", "error_ar")


@register_jitable
def unpack(y: Any, model: Any, latent: Any, time_effect: Any, fixed: Any) -> tuple[Panel, Dynamics]:
    """The kernels' arguments. They check no bounds, so the shapes are checked here."""
    X, varying, group, noise, phi, unit, common, time, group_phi, group_cov, mean, cov = model[:12]
    factors, ar, scale = model[12:]
    N, T, k = X.shape
    v = len(varying)
    m = len(mean)
    if y.shape != (N, T) or len(group) != N or len(noise) not in (1, N):
        raise ValueError("y, X, groups and noise_var differ in their units or periods")
    if len(phi) != v or len(group_phi) != v or unit.shape != (v, v) or group_cov.shape != (v, v):
        raise ValueError("the rates and the unit and group covariances must match varying")
    if common.shape != (k, k) or m not in (0, k) or cov.shape != (m, m):
        raise ValueError("common_cov, start_mean and start_cov must match the columns of X")
    if (len(factors) and factors.shape != (N, T)) or (len(scale) and scale.shape != (N, T)):
        raise ValueError("noise_factors and weights need a value for each unit and period")
    s = standard
    where = (varying.astype(np.int64), group.astype(np.int64))
    return Panel(
        s(y), s(X), where[0], where[1], bool(latent), bool(time_effect), bool(fixed), s(scale)
    ), Dynamics(
        s(noise), s(phi), s(unit), s(common), s(time), s(group_phi), s(group_cov), s(mean), s(cov),
        s(factors), s(ar),
    )  # fmt: skip


@cache
def _types() -> tuple[Any, Any]:
    """Numba's types for a `Panel` and a `Dynamics`."""
    model = [np.zeros((1,) * rank) for rank in MODEL_RANKS.values()]
    panel, dynamics = unpack(np.zeros((1, 1)), model, True, True, True)
    return numba.typeof(panel), numba.typeof(dynamics)


class PanelOp(KernelOp):
    """Value and gradient from one call: the value, d/dy, and the gradient's `Dynamics`."""

    __props__ = ("solver", "kind", "latent", "time_effect", "fixed")
    input_ranks: ClassVar = {"y": 2, **MODEL_RANKS}

    def output_shapes(self, shapes: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [(), tuple(shapes[0]), *map(tuple, (*shapes[4:11], *shapes[13:15]))]

    def for_python(self) -> Callable[..., Any]:
        return self.function(compiled=False)  # compiling it would take longer than it saves

    def function(self, compiled: bool = True) -> Callable[..., Any]:
        solver, kind, latent, time_effect, fixed = self._props()
        engine = engines.SOLVERS[solver]
        slopes = engines.approximate_gradient if solver == "approximate" else engines.exact_gradient

        def solve(arguments: Any) -> Any:
            return engine(*arguments)

        def differentiate(arguments: Any) -> Any:
            return slopes(*arguments)

        if compiled:
            solve, (_, solution) = by_address(engine, *_types(), numba.int64, numba.int64)
            differentiate = by_address(slopes, *_types(), numba.int64, numba.float64, solution)[0]

        def run(y: Any, *model: Any) -> Any:
            panel, dynamics = unpack(y, model, latent, time_effect, fixed)
            code = np.int64(kind)
            columns, out = solve((panel, dynamics, code, np.int64(GRADIENT)))
            value = engines.log_likelihood(code, columns, out)
            d = differentiate((panel, dynamics, code, value, out))
            d_y = engines.response_gradient(code, value, columns, out)
            return np.array(value), d_y, d[0], d[1], d[2], d[3], d[4], d[5], d[6], d[9], d[10]

        return run

    def gradient(self, inputs: Any, outputs: Any, cotangents: Any) -> dict[str, Any]:
        found = dict(zip(("y", *_WITH_GRADIENT), outputs[1:], strict=True))
        if self.solver == "approximate":
            del found["y"]
        return {name: cotangents[0] * slope for name, slope in found.items()}


class PriorSignal(KernelOp):
    """The rows, less the start's mean, that standard normal numbers produce."""

    input_ranks: ClassVar = {
        "normals": 3, "start_normals": 1, "error_normals": 2, "latent": 0, **MODEL_RANKS
    }  # fmt: skip

    def output_shapes(self, shapes: Sequence[Any]) -> list[tuple[Any, ...]]:
        return [tuple(shapes[4])[:2]]

    def function(self) -> Callable[..., Any]:
        def run(normals: Any, start_normals: Any, own: Any, latent: Any, *model: Any) -> Any:
            y = np.empty(model[0].shape[:2])
            panel, dynamics = unpack(y, model, latent.item(), True, False)
            drawn = paths.prior_paths(panel, dynamics, standard(normals), standard(start_normals))
            errors = own_errors(panel, dynamics, standard(own), y.shape[1], np.bool_(True))[1]
            return paths.signal(panel.X, drawn) + (
                errors * panel.scale if len(panel.scale) else errors
            )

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
    effects: str | None = None,
    error_ar: Any = None,
    noise_factors: Any = None,
    weights: Any = None,
    engine: str = "auto",
) -> tuple[list[Any], str, tuple[bool, bool, bool]]:
    """The inputs of `MODEL_RANKS`, the solver, and the switches that `unpack` takes.

    `seen` marks the observed rows, or is None if they are not known yet.
    """
    X = tensor(X, "X", 3)
    N, T, k = map(int, X.shape.eval(mode=INTERPRETED))
    varying = list(range(bool(effects), k) if varying is None else varying)
    if len(set(varying)) < len(varying) or not set(varying) <= set(range(k)):
        raise ValueError(f"varying must list distinct columns of X, from 0 to {k - 1}")
    if norm not in ("sample", "latent"):
        raise ValueError(f"norm must be 'sample' or 'latent', not {norm!r}")
    if effects not in (None, "fixed"):
        raise ValueError(f"effects must be None or 'fixed', not {effects!r}")
    if effects and isinstance(X, Constant):
        first = X.data[..., 0] if seen is None or np.shape(seen) != (N, T) else X.data[seen][:, 0]
        if 0 in varying or not np.isin(first, [1] if seen is not None else [0, 1]).all():
            raise ValueError("with fixed effects, the first column of X must be 1, and not varying")
    if engine not in ("auto", *engines.ENGINES):
        raise ValueError(f"engine must be 'auto' or one of {engines.ENGINES}, not {engine!r}")
    if len({groups is None, group_phi is None, group_cov is None}) > 1:
        raise ValueError("groups, group_phi and group_cov go together")
    if (start_mean is None) != (start_cov is None):
        raise ValueError("start_mean and start_cov go together")
    labels, group = np.unique(np.zeros(N) if groups is None else groups, return_inverse=True)
    if group.shape != (N,) or len(labels) < 1 + (groups is not None):
        raise ValueError(f"groups needs a label for each of the {N} units, and two different ones")
    v = len(varying)
    proper = k * (start_mean is not None)
    latent = norm == "latent"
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
        tensor(np.zeros((0, 0)) if noise_factors is None else noise_factors, "noise_factors", 2),
        _vector(np.zeros(0) if error_ar is None else error_ar, "error_ar", 1),
        tensor(np.zeros((0, 0)) if weights is None else weights**-0.5, "weights", 2),
    ]  # fmt: skip
    alike = isinstance(X, Constant) and seen is not None and noise_var.type.shape == (1,)
    if alike and np.shape(seen) == (N, T):
        rows = Panel(np.where(seen, 0, np.nan), standard_copy(X.data), group[:0], group, True, True)
        alike = shares_regressors(rows, np.ones(1))
    plain = all(x is None for x in (effects, error_ar, noise_factors, weights))
    solver = engines.choose(engine, (N, T, k), v, len(labels), latent, alike, plain)
    return inputs, solver, (latent, time_var is not None, effects is not None)


def panel_log_likelihood(y: Any, X: Any, *, kind: str = "marginal", **model: Any) -> Any:
    """The log-likelihood of Rosenberg's panel, as a PyTensor scalar.

    The gradient covers `y` and every parameter but the start's mean and covariance, and the
    weights.

    Args:
        y: (N, T). NaN marks a missing row.
        X: (N, T, k).
        kind: As in `kalman_log_likelihood`.
        model: The keywords of `distributions.PanelRegression`, but for `start`, `offset` and
            `present`.
    """
    y = tensor(y, "y", 2)
    code = kind_code(kind)
    if code == PROFILE and model.get("start_mean") is not None:
        raise ValueError("a proper start leaves nothing to profile; use kind='marginal'")
    if code == PROFILE and model.get("effects"):
        raise ValueError("fixed effects are always integrated out; use kind='marginal'")
    seen = ~np.isnan(y.data) if isinstance(y, Constant) else None
    inputs, solver, switches = read_model(X, seen, **model)
    return PanelOp(solver, code, *switches)(y, *inputs)[0]
