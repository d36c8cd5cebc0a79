"""The stationary covariance `P = F P F' + Q`, and its gradient."""

import numpy as np

from tvpbayes.kernels.compiling import Array, inner, kernel


@inner
def _multiply(left: Array, right: Array, transpose: bool, out: Array) -> None:
    """Zeros in `left` are passed over, since most transitions are nearly diagonal."""
    size = len(left)
    out.fill(0.0)
    for i in range(size):
        for c in range(size):
            factor = left[i, c]
            if factor == 0.0:
                continue
            for j in range(size):
                out[i, j] += factor * (right[j, c] if transpose else right[c, j])


@kernel
def stationary_cov(transition: Array, shock: Array) -> Array:
    """The sum of `F^j Q F'^j`, doubling the count of terms each round. NaN if F is not stable."""
    size = len(transition)
    power = transition.copy()
    cov = shock.copy()
    half = np.empty((size, size))
    whole = np.empty((size, size))
    # Literals would each compile their own version.
    yes = np.bool_(True)
    no = np.bool_(False)
    for _ in range(60):
        _multiply(power, cov, no, half)
        _multiply(half, power, yes, whole)
        _multiply(power, power, no, half)
        remainder = 0.0
        for i in range(size):
            for j in range(size):
                cov[i, j] += whole[i, j]
                power[i, j] = half[i, j]
                remainder += abs(half[i, j])
        if remainder < 1e-18:
            return cov
    cov.fill(np.nan)
    return cov


@kernel
def stationary_cov_gradient(transition: Array, cov: Array, d_cov: Array) -> tuple[Array, Array]:
    """d/dF and d/dQ, given P and d/dP. Zero where P does not exist."""
    size = len(transition)
    d_transition = np.zeros((size, size))
    half = np.empty((size, size))
    if not cov[0, 0] < np.inf:
        return d_transition, np.zeros((size, size))
    d_shock = stationary_cov(transition.T.copy(), d_cov)
    _multiply(transition, cov, np.bool_(False), half)
    for i in range(size):
        for j in range(size):
            for c in range(size):
                d_transition[i, j] += (d_shock[i, c] + d_shock[c, i]) * half[c, j]
    return d_transition, d_shock


def stationary_covs(transition: Array, shock: Array) -> Array:
    """`stationary_cov` over leading axes, which broadcast."""
    transition, shock = np.broadcast_arrays(transition, shock)
    shape = shock.shape
    pair = (
        np.array(a, dtype=float, order="C").reshape(-1, *shape[-2:]) for a in (transition, shock)
    )
    return _each(*pair).reshape(shape)


@kernel
def _each(transition: Array, shock: Array) -> Array:
    for d in range(len(shock)):
        cov = stationary_cov(transition[d], shock[d])
        for i in range(len(cov)):
            for j in range(len(cov)):
                shock[d, i, j] = cov[i, j]
    return shock
