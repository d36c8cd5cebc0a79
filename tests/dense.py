"""The models by dense algebra, from their definitions. Nothing here uses the package."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg
from statsmodels.tsa.arima_process import arma_acovf


@dataclass
class Dense:
    """`y_t = X_t' beta_t + e_t`, with the stacked `beta = flat b + N(0, cov)` and b flat."""

    y: np.ndarray  # (T,), NaN where missing
    X: np.ndarray  # (T, k)
    flat: np.ndarray  # (T k, m)
    cov: np.ndarray  # (T k, T k)
    noise: np.ndarray  # variances, broadcast to (T,)

    def _parts(self):
        seen = ~np.isnan(self.y)
        H = linalg.block_diag(*self.X)[seen]
        V = H @ self.cov @ H.T + np.diag(np.broadcast_to(self.noise, len(seen))[seen])
        Z = H @ self.flat
        S = Z.T @ np.linalg.solve(V, Z)
        start = np.linalg.solve(S, Z.T @ np.linalg.solve(V, self.y[seen]))
        return H, V, Z, S, start, self.y[seen] - Z @ start

    def log_likelihood(self, kind="marginal"):
        _, V, Z, S, _, residual = self._parts()
        (n, m), rss = Z.shape, residual @ np.linalg.solve(V, residual)
        total = n * np.log(2 * np.pi) + np.linalg.slogdet(V)[1] + rss
        if kind == "marginal":
            total += np.linalg.slogdet(S)[1] - m * np.log(2 * np.pi)
        return -total / 2

    def paths(self, known_start=False):
        """Mean (T, k) and covariance (T k, T k): Sarris's eqs 60-61, and the start's error."""
        H, V, Z, S, start, residual = self._parts()
        gain = np.linalg.solve(V, H @ self.cov).T
        cov = self.cov - gain @ H @ self.cov
        if not known_start:
            left = self.flat - gain @ Z
            cov = cov + left @ np.linalg.solve(S, left.T)
        return (self.flat @ start + gain @ residual).reshape(self.X.shape), cov

    def path_sds(self, known_start=False):
        return np.sqrt(np.maximum(np.diag(self.paths(known_start)[1]), 0)).reshape(self.X.shape)

    def hiding(self, rows):
        y = self.y.copy()
        y[rows] = np.nan
        return replace(self, y=y)

    def predict(self, row):
        """The mean and variance of a hidden row."""
        mean, cov = self.paths()
        k, x = self.X.shape[1], self.X[row]
        block = cov[row * k : (row + 1) * k, row * k : (row + 1) * k]
        return x @ mean[row], x @ block @ x + np.broadcast_to(self.noise, len(self.y))[row]


def levels(periods, k):
    return np.tile(np.eye(k), (periods, 1))


def state_effects(transition, periods):
    """The stacked states, as a linear map of (alpha_1, u_1, u_2, ...)."""
    powers = [np.linalg.matrix_power(transition, lag) for lag in range(periods)]
    return np.block(
        [[powers[t - j] * (j <= t) for j in range(periods)] for t in range(periods)],
    )


def state_cov(transition, shock, initial, periods, scales=None):
    effects = state_effects(transition, periods)
    if scales is not None:
        effects[:, len(shock) :] *= scales[1:].ravel()
    return effects @ linalg.block_diag(initial, *[shock] * (periods - 1)) @ effects.T


def state_space(y, X, loading, flat_start, noise, transition, shock, initial, scales=None):
    """The kernels' model, as a regression on (states, constants)."""
    (T, s), k = loading.shape, X.shape[1]
    transition = transition if transition.size else np.eye(s)
    states, constants = (np.kron(np.eye(T), part) for part in np.split(np.eye(s + k), [s], axis=1))
    flat = [constants @ levels(T, k), states @ state_effects(transition, T)[:, :s] @ flat_start]
    cov = states @ state_cov(transition, shock, initial, T, scales) @ states.T
    return Dense(y, np.hstack([loading, X]), np.hstack(flat), cov, noise)


def arima_cov(periods, d, ar=(), ma=(), sample=None):
    """cov(delta) for unit innovations. `sample` is the T in the variance of the first slope."""
    w = linalg.toeplitz(arma_acovf(np.r_[1, -np.array(ar)], np.r_[1, ma], nobs=periods))
    if d == 2:
        w[0] = w[:, 0] = 0
        w[0, 0] = sample or periods
    sums = np.linalg.matrix_power(np.tri(periods), d)
    return sums @ w @ sums.T


def independent(covs):
    """The stacked covariance of coefficients that drift independently."""
    return sum(np.kron(cov, np.diag(row)) for cov, row in zip(covs, np.eye(len(covs)), strict=True))


def central_differences(function, value, step=1e-6):
    value = np.array(value, dtype=float)
    slopes = np.zeros_like(value)
    for index in np.ndindex(value.shape):
        move = np.zeros_like(value)
        move[index] = step
        slopes[index] = (function(value + move) - function(value - move)) / (2 * step)
    return slopes
