"""The panel in dense algebra, written from the paper's equations and not from the kernels."""

from dataclasses import dataclass, field

import numpy as np
from scipy import linalg


@dataclass
class Dense:
    """One parameter set in the data's units. The state is (population norm, a_1, ..., a_N)."""

    y: np.ndarray
    X: np.ndarray
    varying: list
    noise_var: np.ndarray
    phi: np.ndarray
    unit_cov: np.ndarray
    common_cov: np.ndarray
    time_var: float = 0.0
    latent: bool = False
    group: np.ndarray | None = None
    group_phi: np.ndarray | None = None
    group_cov: np.ndarray | None = None
    start_mean: np.ndarray | None = None
    start_cov: np.ndarray | None = None
    fixed: bool = False
    factors: np.ndarray | None = None
    error_ar: tuple = ()
    scale: np.ndarray | None = None
    readout: np.ndarray = field(init=False)

    def __post_init__(self):
        N, _, k = self.X.shape
        v, grouped = len(self.varying), self.group is not None
        member = np.eye(self.group.max() + 1)[self.group] if grouped else np.ones((N, 1))
        G = member.shape[1]
        # The state is (population norm, latent group norms, units), all as levels.
        size = k + (G + N) * v
        pick = np.eye(size)
        top, norms, units = pick[:k], pick[k : k + G * v], pick[k + G * v :]
        norms, units = norms.reshape(G, v, size), units.reshape(N, v, size)
        if not self.latent:
            targets = np.einsum("ng,nvs->gvs", member / member.sum(axis=0), units)
        else:
            targets = norms
        level = top[self.varying]
        pulled = level + self.group_phi[:, None] * (targets - level) if grouped else targets
        own = np.einsum("ng,gvs->nvs", member, targets)
        moved = np.einsum("ng,gvs->nvs", member, pulled) + self.phi[:, None] * (units - own)
        self.transition = np.vstack([top, pulled.reshape(-1, size), moved.reshape(-1, size)])

        self.start = np.vstack([np.eye(k), np.tile(np.eye(k)[self.varying], (G + N, 1))])
        by_group = np.vstack(
            [np.zeros((k, G * v)), np.kron(np.vstack([np.eye(G), member]), np.eye(v))]
        )

        def spread(unit, group):
            cov = linalg.block_diag(np.zeros((k + G * v,) * 2), np.kron(np.eye(N), unit))
            return cov + by_group @ np.kron(np.eye(G), group) @ by_group.T

        group_cov = self.group_cov if grouped else np.zeros((v, v))
        group_phi = self.group_phi if grouped else np.zeros(v)
        self.dispersion = self.unit_cov / (1 - np.outer(self.phi, self.phi))
        self.shock = spread(self.unit_cov, group_cov) + self.start @ self.common_cov @ self.start.T
        self.initial = spread(self.dispersion, group_cov / (1 - np.outer(group_phi, group_phi)))

        # The coefficients of each unit, each group's norm, and the population's.
        self.readout = np.tile(top, (N + G + 1, 1, 1))
        self.readout[:N, self.varying], self.readout[N:-1, self.varying] = units, targets
        if not grouped:
            self.readout[-1] = self.readout[-2]

    def state_cov(self):
        """(T, s, T, s), given the start."""
        T, s = self.y.shape[1], len(self.shock)
        cov, now = np.zeros((T, s, T, s)), self.initial
        for t in range(T):
            cross = now
            for later in range(t, T):
                cov[later, :, t], cov[t, :, later] = cross, cross.T
                cross = self.transition @ cross
            now = self.transition @ now @ self.transition.T + self.shock
        return cov

    def joint(self):
        """The covariance and start loadings of all rows, followed by all of `readout` by period."""
        (N, T), s = self.y.shape, len(self.shock)
        rows = np.einsum("ntk,nks,tu->ntus", self.X, self.readout[:N], np.eye(T))
        paths = np.einsum("nks,tu->ntkus", self.readout, np.eye(T))
        weights = np.vstack([rows.reshape(-1, T * s), paths.reshape(-1, T * s)])
        cov = weights @ self.state_cov().reshape(T * s, T * s) @ weights.T
        cov[: N * T, : N * T] += self.errors() + np.kron(np.full((N, N), self.time_var), np.eye(T))
        flat = weights @ np.tile(self.start, (T, 1))
        if self.fixed:  # in the units' rows and intercepts, after the start
            effects, k = np.kron(np.eye(N), np.ones((T, 1))), self.X.shape[2]
            effects = np.vstack([effects, np.kron(effects, np.eye(k, 1))])
            flat = np.hstack([flat, np.pad(effects, ((0, len(flat) - len(effects)), (0, 0)))])
        return cov, flat

    def errors(self):
        """The covariance of all rows' own errors, which have run for long before period 1."""
        (N, T), before = self.y.shape, 150 * bool(len(self.error_ar))
        lags = linalg.toeplitz(
            np.r_[1, np.negative(self.error_ar), np.zeros(before + T)][: before + T],
            [0] * (before + T),
        )
        effects = linalg.solve_triangular(lags, np.eye(before + T), lower=True, unit_diagonal=True)[
            before:
        ]
        factors, scale = (np.ones((N, T)) if x is None else x for x in (self.factors, self.scale))
        return linalg.block_diag(*(
            noise * np.outer(s, s) * (effects * np.r_[np.ones(before), own] @ effects.T)
            for noise, own, s in zip(np.resize(self.noise_var, N), factors, scale, strict=True)
        ))  # fmt: skip

    def _gls(self, seen):
        cov, flat = self.joint()
        mean, seen = np.zeros(len(cov)), np.flatnonzero(seen)
        if self.start_cov is not None:
            start, flat = np.hsplit(flat, [len(self.start_mean)])
            cov, mean = cov + start @ self.start_cov @ start.T, start @ self.start_mean
        elif self.fixed:
            flat = flat[:, 1:]
        V, Z, y = cov[np.ix_(seen, seen)], flat[seen], self.y.ravel()[seen] - mean[seen]
        S = Z.T @ np.linalg.solve(V, Z)
        b = np.linalg.pinv(S, rcond=1e-12) @ Z.T @ np.linalg.solve(V, y)
        return cov, mean, flat, seen, V, Z, S, b, y - Z @ b

    def log_likelihood(self, kind="marginal", seen=None):
        *_, V, _, S, _, e = self._gls(~np.isnan(self.y) if seen is None else seen)
        value = len(e) * np.log(2 * np.pi) + np.linalg.slogdet(V)[1] + e @ np.linalg.solve(V, e)
        if kind == "marginal":
            value += np.linalg.slogdet(S)[1] - len(S) * np.log(2 * np.pi)
        return -value / 2

    def posterior(self, seen=None, known_start=False):
        """The mean and covariance of everything in `joint`, given the rows that are `seen`."""
        cov, mean, flat, seen, V, Z, S, b, e = self._gls(
            ~np.isnan(self.y) if seen is None else seen
        )
        gain = np.linalg.solve(V, cov[seen]).T
        left = (flat - gain @ Z) * (not known_start)
        start_part = left @ np.linalg.pinv(S, rcond=1e-12) @ left.T
        return mean + flat @ b + gain @ e, cov - gain @ cov[seen] + start_part

    def moments(self, seen=None, known_start=False):
        """Means and variances, stacked: of the rows (2, N, T), and paths (2, N + G + 1, T, k)."""
        mean, cov = self.posterior(seen, known_start)
        both, (N, T, k) = np.array([mean, np.diag(cov)]), self.X.shape
        return both[:, : N * T].reshape(2, N, T), both[:, N * T :].reshape(2, -1, T, k)


def stacked_filter(model, average=False):
    """Eqs 24 and 37 on the paper's own state (c, a_1, ..., a_N), for a flat start.

    With `average`, the covariance is put back into the pattern of eq. 40 after each step. Returns
    the marginal log-likelihood, and the last period's coefficients and their variances.
    """
    (N, T, k), v = model.X.shape, len(model.varying)
    fixed = [j for j in range(k) if j not in model.varying]
    kept = np.r_[fixed, k + v + np.arange(N * v)].astype(int)
    F, Q, M = (m[np.ix_(kept, kept)] for m in (model.transition, model.shock, model.initial))
    readout, c = model.readout[:N][..., kept], len(fixed)
    noise = np.diag(np.broadcast_to(model.noise_var, N)) + model.time_var

    def averaged(M):
        if not average:
            return M
        blocks, M = M[c:, c:].reshape(N, v, N, v), M.copy()
        own = np.einsum("ninj->nij", blocks)
        between = (blocks.sum(axis=(0, 2)) - own.sum(axis=0)) / (N * (N - 1))
        M[c:, c:] = np.kron(np.ones((N, N)), between) + linalg.block_diag(*(own - between))
        M[:c, c:] = np.tile(M[:c, c:].reshape(c, N, v).mean(axis=1), N)
        M[c:, :c] = M[:c, c:].T
        return M

    means = np.column_stack([model.start[kept], np.zeros(len(kept))])
    gram, log_det = np.zeros((k + 1, k + 1)), 0.0
    for t in range(T):
        if t:
            means, M = F @ means, averaged(F @ M @ F.T + Q)
        seen = ~np.isnan(model.y[:, t])
        rows = np.einsum("nk,nks->ns", model.X[seen, t], readout[seen])
        errors = -rows @ means
        errors[:, k] += model.y[seen, t]
        cross = rows @ M
        variance = cross @ rows.T + noise[np.ix_(seen, seen)]
        solved = np.linalg.solve(variance, np.hstack([errors, cross]))
        gram += errors.T @ solved[:, : k + 1]
        log_det += np.linalg.slogdet(variance)[1]
        means, M = means + cross.T @ solved[:, : k + 1], averaged(M - cross.T @ solved[:, k + 1 :])
    S = gram[:k, :k]
    mix = np.r_[-np.linalg.solve(S, gram[:k, k]), 1]
    count = np.isfinite(model.y).sum() - k
    value = count * np.log(2 * np.pi) + log_det + np.linalg.slogdet(S)[1] + mix @ gram @ mix
    M = M + means[:, :k] @ np.linalg.solve(S, means[:, :k].T)
    return -value / 2, readout @ means @ mix, ((readout @ M) * readout).sum(axis=-1)


def random_cov(rng, size, scale):
    root = rng.normal(size=(size, size + 2)) * scale / np.sqrt(size + 2)
    return root @ root.T


def example(N=5, T=7, k=3, varying=(0, 2), gaps=True, shared=False, grouped=False, proper=False,
            latent=False, intercept=True, seed=0, scaled=False, **more):  # fmt: skip
    """A small panel with every option on."""
    rng, v = np.random.default_rng(seed), len(varying)
    X = np.broadcast_to(rng.normal(0.5, 1, (1 if shared else N, T, k)), (N, T, k)).copy()
    X[..., 0] = 1 if intercept else X[..., 0]
    y = rng.normal(size=(N, T)) + X.sum(axis=-1)
    if gaps:
        y[:, T // 2] = np.nan
    if gaps and not shared:
        y[1, :-1] = y[2, :2] = y[0, -1] = np.nan
    if grouped:
        more["group"] = np.array([0, 1, 0, 2, 0, 1, 1, 0] * N)[:N]
        more |= {"group_phi": rng.uniform(0.2, 0.9, v), "group_cov": random_cov(rng, v, 0.4)}
    if proper:
        more |= {"start_mean": rng.normal(size=k), "start_cov": random_cov(rng, k, 1.0)}
    noise = rng.uniform(0.5, 2, 1 if shared else N)
    if scaled:
        more |= {"factors": rng.lognormal(size=(N, T)), "scale": rng.lognormal(0, 0.5, (N, T))}
    return Dense(
        y, X, list(varying), noise, rng.uniform(0.2, 0.9, v), random_cov(rng, v, 0.5),
        random_cov(rng, k, 0.3), 0.2, latent, **more,
    )  # fmt: skip
