"""The three engines behind one signature. An impossible parameter gives NaN terms."""

import math

import numpy as np

from tvpbayes.kernels.compiling import Array, inner, kernel
from tvpbayes.kernels.panel import approximate, linear, shared, stacked
from tvpbayes.kernels.panel.columns import TERMS, Columns, Solution, gradient_weights
from tvpbayes.kernels.panel.errors import pull_back_errors
from tvpbayes.kernels.panel.system import Dynamics, Panel, pull_back
from tvpbayes.kernels.start import weigh_columns

ENGINES = ("kalman", "linear", "approximate")
# Past this, an engine is refused before any memory is set aside.
MAX_BYTES = 8e9
# "shared" is the form that the linear engine takes where `shares_regressors`.
SOLVERS = {
    "kalman": stacked.solve,
    "linear": linear.solve,
    "shared": shared.solve,
    "approximate": approximate.solve,
}


@kernel
def log_likelihood(kind: int, columns: Columns, out: Solution) -> float:
    k = len(columns.centre)
    n = columns.observed + len(columns.prior)
    log_det = out.terms[0]
    log_det_start = out.terms[1]
    rss = out.terms[2]
    return weigh_columns(np.empty((1, k + 1)), kind, n, k, log_det, log_det_start, rss)


@kernel
def exact_gradient(
    panel: Panel, dynamics: Dynamics, kind: int, value: float, out: Solution
) -> Dynamics:
    """From a solution at the depth `GRADIENT`. It is zero where the `value` is not finite."""
    slopes = pull_back(panel, dynamics, out.slopes)
    pull_back_errors(panel, dynamics, out, slopes)
    if value == -np.inf:
        for vector in (slopes.noise_var, slopes.phi, slopes.time_var, slopes.group_phi):
            vector.fill(0.0)
        slopes.error_ar.fill(0.0)
        for matrix in (slopes.unit_cov, slopes.common_cov, slopes.group_cov, slopes.factors):
            matrix.fill(0.0)
    return slopes


@kernel
def response_gradient(kind: int, value: float, columns: Columns, out: Solution) -> Array:
    """The gradient for y, in the same way."""
    slopes = np.zeros(out.residual.shape)
    weight = gradient_weights(kind, columns, out.terms[2])[1]
    for n in range(len(slopes) * (value > -np.inf)):
        for t in range(slopes.shape[1]):
            slopes[n, t] = -weight * weight * out.residual[n, t]
    return slopes


@inner
def _slope(
    panel: Panel, at: Dynamics, kind: int, value: float, part: Array, i: int, j: int, step: float
) -> float:
    """Move `part[i]` and `part[j]`, which belong to `at`, and put them back."""
    held = part[i]
    part[i] = part[j] = held + step
    columns, out = approximate.solve(panel, at, kind, np.int64(TERMS))
    part[i] = part[j] = held
    slope = (log_likelihood(kind, columns, out) - value) / step
    return slope if abs(slope) < np.inf else 0.0


@kernel
def approximate_gradient(
    panel: Panel, dynamics: Dynamics, kind: int, value: float, solution: Solution
) -> Dynamics:
    """By forward differences. Covariances of exactly zero are taken to be fixed."""
    noise = dynamics.noise_var.copy()
    phi = dynamics.phi.copy()
    time_var = dynamics.time_var.copy()
    unit_cov = dynamics.unit_cov.copy()
    common_cov = dynamics.common_cov.copy()
    at = Dynamics(
        noise, phi, unit_cov, common_cov, time_var, dynamics.group_phi, dynamics.group_cov,
        dynamics.start_mean, dynamics.start_cov, dynamics.factors, dynamics.error_ar,
    )  # fmt: skip
    out = exact_gradient(panel, at, kind, -np.inf, solution)
    if value == -np.inf:
        return out
    for i in range(len(phi)):
        out.phi[i] = _slope(panel, at, kind, value, phi, i, i, 1e-6 * (1 - phi[i]))
    for part, slopes in ((noise, out.noise_var), (time_var, out.time_var)):
        for i in range(len(part)):
            if part[i] > 0.0:
                slopes[i] = _slope(panel, at, kind, value, part, i, i, 1e-6 * part[i])
    for cov, d_cov in ((unit_cov, out.unit_cov), (common_cov, out.common_cov)):
        size = len(cov)
        for i in range(size):
            for j in range(i + 1):
                if cov[i, j] != 0.0:
                    # Toward zero off the diagonal, which a nearly singular matrix survives best.
                    step = 1e-6 * math.sqrt(cov[i, i] * cov[j, j])
                    step = step if i == j else -math.copysign(step, cov[i, j])
                    part = cov.reshape(size * size)
                    slope = _slope(panel, at, kind, value, part, i * size + j, j * size + i, step)
                    d_cov[i, j] = d_cov[j, i] = slope if i == j else slope / 2
    return out


def choose(
    engine: str, shape: tuple[int, ...], v: int, G: int, latent: bool, alike: bool, plain: bool
) -> str:
    """The key in `SOLVERS` for an engine.

    `alike` says that the units share their regressors, and `plain` that they have no fixed effects
    and that each one's errors are independent and of one size.
    """
    N, T, k = shape
    if not plain:
        if engine not in ("auto", "linear"):
            raise ValueError(
                f"the {engine} engine takes no fixed effects, weights or errors; use engine='auto'"
            )
        engine = "linear"
        alike = False
    if engine == "approximate" and (latent or G > 1 or N < 2):
        raise ValueError(
            "the approximate engine is for several units that converge to their sample mean, "
            "without groups; use engine='auto'"
        )
    states = k + 1 + 2 * v * G + v * N
    common = float(T * k)
    levels = 1 + 3 * G * (G > 1)
    # Measured, in about the same units of time for one gradient.
    work = {
        "kalman": 2.0 * T * (N + 8) * states * (states + 40),
        "linear": N * T * (T + 60) * (k * k + 6 * v) + levels * (common + 80) * common**2,
    }
    memory = {"kalman": 8 * T * states * (states + N), "linear": 8 * common**2 * (8 + 3 * G)}
    if alike and engine in ("auto", "linear"):
        return "shared"
    if engine == "auto":
        engine = min(work, key=lambda name: (memory[name] > MAX_BYTES, work[name]))
    if memory.get(engine, 0) > MAX_BYTES:
        raise ValueError(
            f"the {engine} engine would need {memory[engine] / 1e9:,.0f} GB for {N:,} units over "
            f"{T:,} periods. The kalman engine suits few units, and the linear one few periods"
        )
    return engine
