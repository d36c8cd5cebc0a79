"""Forecasts of a panel: for its units, for units not seen before, and for their sum."""

from dataclasses import dataclass

import numpy as np

from tvpbayes.data.design import Future
from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.covariance import square_root
from tvpbayes.kernels.panel import posterior
from tvpbayes.kernels.panel.moments import loadings
from tvpbayes.kernels.panel.paths import state_weights
from tvpbayes.kernels.panel.system import Dynamics, Panel


@dataclass(frozen=True)
class Outlook:
    """Future rows, placed in a fitted panel.

    A new unit is its group's norm plus a deviation with the stationary dispersion (eq. 11). Its
    noise is that of a fitted unit taken at random.
    """

    panel: Panel
    future: Future
    fitted: Array  # each unit's place in the panel, or -1
    group: Array

    def moments(
        self, solver: str, dynamics: Dynamics, aggregate: bool, from_population: bool
    ) -> tuple[Array, Array]:
        """Means and variances: (units, H), or (H,) for the `aggregate`.

        `from_population` is the paper's method M, which gives every unit the population's
        coefficients. The variance is then the mean square error of that forecast.
        """
        panel, X, wanted, new = self.panel, self.future.X, self.future.wanted, self.fitted < 0
        states = posterior.filter_from(solver, panel, dynamics, panel.y.shape[1] - 1)
        steps = np.arange(1, X.shape[1] + 1)

        def read(level: str, rows: Array, units: Array | None = None) -> Array:
            weights = loadings(panel, X[rows, :, None], level, time_effect=True)
            return states.read(weights, self.group[rows], units, steps=steps)[..., 0]

        both = np.empty((2, *wanted.shape))
        if new.any():
            both[:, new] = read("norm", new)
        if not new.all():
            both[:, ~new] = read("unit", ~new, self.fitted[~new])
        z, noise = X[..., panel.varying], np.broadcast_to(dynamics.noise_var, len(panel.y))
        own = np.where(
            new[:, None],
            ((z @ _dispersion(dynamics)) * z).sum(axis=-1) + noise.mean(),
            noise[self.fitted, None],
        )
        best, variance = both[0], both[1] + own
        mean = read("population", np.arange(len(X)))[0] if from_population else best
        if aggregate:
            best, mean, variance = ((part * wanted).sum(axis=0) for part in (best, mean, own))
            variance += [
                posterior.sum_variance(solver, panel, dynamics, self._sum_weights(step))
                for step in range(len(steps))
            ]
        return mean, variance + (mean - best) ** 2

    def _sum_weights(self, step: int) -> Array:
        """The weights on the states in one period's sum, less the new units' own deviations."""
        panel, (N, T, k) = self.panel, self.panel.X.shape
        x, wanted, new = self.future.X[:, step], self.future.wanted[:, step], self.fitted < 0
        X, counted = np.zeros((N, 1, k)), np.zeros((N, 1))
        X[self.fitted[~new], 0], counted[self.fitted[~new], 0] = x[~new], wanted[~new]
        last = state_weights(panel._replace(X=X), counted, 1)[:, 0]
        new = new & wanted
        last[-1] += np.r_[x[new].sum(axis=0), new.sum()]
        np.add.at(last[:, : len(panel.varying)], N + self.group[new], x[new][:, panel.varying])
        return np.pad(last[:, None], ((0, 0), (T + step, 0), (0, 0)))

    def draw(
        self, solver: str, dynamics: Dynamics, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """One draw of the coefficients and time effects, (units, H, k + 1), and noise variances."""
        panel, (N, T), new = self.panel, self.panel.y.shape, np.flatnonzero(self.fitted < 0)
        steps = len(self.future.time)
        paths = posterior.draw_posterior(solver, panel, dynamics, T + steps, rng)
        paths = paths[np.where(self.fitted < 0, N + self.group, self.fitted), T:]
        source = self.fitted.copy()
        if len(new):
            source[new] = rng.integers(N, size=len(new))
            normals = rng.standard_normal((steps + 1, len(new), len(panel.varying)))
            deviation = normals[0] @ square_root(_dispersion(dynamics)).T
            for step, shift in enumerate(normals[1:] @ square_root(dynamics.unit_cov).T):
                deviation = dynamics.phi * deviation + shift
                paths[new[:, None], step, panel.varying] += deviation
        return paths, np.broadcast_to(dynamics.noise_var, N)[source]


def _dispersion(dynamics: Dynamics) -> Array:
    return dynamics.unit_cov / (1 - np.outer(dynamics.phi, dynamics.phi))


def respond(future: Future, paths: Array, noise_var: Array, rng: np.random.Generator) -> Array:
    """Responses with fresh noise and lags fed back, from (D, N, H, k + 1) paths."""
    y = paths[..., -1] + np.sqrt(noise_var)[..., None] * rng.standard_normal(paths.shape[:-1])
    if not future.feedback:
        y += (future.X * paths[..., :-1]).sum(axis=-1)
    else:
        for step in range(y.shape[-1]):
            X = future.regressors(step, y[..., :step])
            y[..., step] += (X * paths[..., step, :-1]).sum(axis=-1)
    return np.where(future.wanted, y, np.nan)
