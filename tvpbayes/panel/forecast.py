"""The future rows of a fitted panel, at one parameter set."""

from typing import NamedTuple

import numpy as np

from tvpbayes.core.skew import Gap
from tvpbayes.data.design import Future, error_scale
from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.covariance import square_root
from tvpbayes.kernels.panel import errors, posterior
from tvpbayes.kernels.panel.moments import loadings
from tvpbayes.kernels.panel.paths import state_weights
from tvpbayes.kernels.panel.system import Dynamics
from tvpbayes.panel.likelihood import PanelLikelihood


def dispersion(dynamics: Dynamics) -> Array:
    return dynamics.unit_cov / (1 - np.outer(dynamics.phi, dynamics.phi))


def earlier_errors(dynamics: Dynamics, steps: int) -> Array:
    """What p standard normal numbers before a unit's first row leave in its errors: (p, steps)."""
    root = square_root(errors.carried_cov(dynamics.error_ar))
    pushes = np.pad(root.T, ((0, 0), (0, steps)))[:, :steps].copy()
    errors.carry_on(dynamics.error_ar, pushes)
    return pushes


class Fresh(NamedTuple):
    """What the innovations to come add, at one parameter set."""

    mean: Array  # over each unit's noise sd, (futures, units, H)
    variance: Array  # over its `noise_var`
    gap: Gap
    renewed: Array  # their share of that, (H,)


class PanelForecast:
    """Future rows, placed in a fitted panel.

    A new unit is its group's norm plus a deviation with the stationary dispersion (eq. 11). Its
    noise is that of a fitted unit taken at random. With fixed effects, its moments are NaN.
    """

    def __init__(self, likelihood: PanelLikelihood, future: Future) -> None:
        units = likelihood.design.units
        assert units is not None and future.units is not None
        self.panel = likelihood.panel
        self.solver = likelihood.exact_solver
        self.future = future
        self.fitted = units.get_indexer(future.units)  # each unit's place in the panel, or -1
        self.pivot = likelihood.pivot.of_units(self.fitted)
        self.scale = error_scale(future.weights)
        self.X = self.pivot.shift(future.X)
        self.unknown = likelihood.lacks_effect(future.units)
        self._constant = likelihood.constant
        self.group = likelihood.membership.of_future(future, self.fitted)

    def moments(
        self, dynamics: Dynamics, fresh: Fresh, aggregate: bool, from_population: bool
    ) -> Array:
        """Means and variances, stacked: each is (futures, units, H), or (futures, H) for the sum.

        `from_population` is the paper's method M, which gives every unit the population's
        coefficients. The variance is then the mean square error of that forecast.
        """
        panel = self.panel
        X = self.X
        wanted = self.future.wanted
        new = self.fitted < 0
        states = posterior.filter_from(self.solver, panel, dynamics, panel.y.shape[1] - 1)
        steps = np.arange(1, X.shape[1] + 1)

        def read(level: str, rows: Array, units: Array | None = None) -> Array:
            weights = loadings(panel, X[rows], level, time_effect=True)
            weights = posterior.with_errors(weights, dynamics, self.scale[rows] * (level == "unit"))
            both = states.read(weights[:, :, None], self.group[rows], units, steps=steps)[..., 0]
            return both

        def about_the_mean(bulk: Array) -> Array:
            mean = fresh.gap.close(bulk[None], X @ self._constant, fresh.renewed)[0]
            return mean + self.future.offsets.sum(axis=-1)

        both = np.empty((2, *wanted.shape))
        if new.any():
            both[:, new] = read("norm", new)
        if not new.all():
            both[:, ~new] = read("unit", ~new, self.fitted[~new])
        both[:, self.unknown] = np.nan
        z = X[..., panel.varying]
        noise = np.broadcast_to(dynamics.noise_var, len(panel.y))
        earlier = (earlier_errors(dynamics, len(steps)) ** 2).sum(axis=0) * new[:, None]
        noise = np.where(new, noise.mean(), noise[self.fitted])[:, None]
        own = noise * (fresh.variance + earlier)
        own = own * self.scale**2 + ((z @ dispersion(dynamics)) * z).sum(axis=-1) * new[:, None]
        variance = fresh.gap.scale(both[1][None], 2)[0] + own
        centres = fresh.mean * np.sqrt(noise) * self.scale
        mean = best = about_the_mean(both[0]) + centres
        if from_population:
            mean = about_the_mean(read("population", np.arange(len(X)))[0]) + centres
        if aggregate:
            best, mean, variance = ((part * wanted).sum(axis=-2) for part in (best, mean, own))
            variance += [
                posterior.sum_variance(self.solver, panel, dynamics, *self._sum_weights(step))
                for step in range(len(steps))
            ]
        return np.array(np.broadcast_arrays(mean, variance + (mean - best) ** 2))

    def _sum_weights(self, step: int) -> tuple[Array, Array]:
        """The weights on the states and the errors in one period's sum, less the new units' own."""
        panel = self.panel
        N, T, k = self.panel.X.shape
        x = self.X[:, step]
        wanted = self.future.wanted[:, step]
        new = self.fitted < 0
        X = np.zeros((N, 1, k))
        counted = np.zeros((N, 1))
        old = self.fitted[~new]
        X[old, 0], counted[old, 0] = x[~new], wanted[~new]
        last = state_weights(panel._replace(X=X), counted, 1)[:, 0]
        # A fixed effect is the unit's first row, less all else that is in that row.
        firsts = -counted * np.eye(T)[np.argmax(~np.isnan(panel.y), axis=1)] * panel.fixed
        on_errors = np.pad(firsts * posterior.scales(panel), ((0, 0), (0, step + 1)))
        on_errors[old, -1] = (self.scale[:, step] * wanted)[~new]
        new = new & wanted
        last[-1] += np.r_[x[new].sum(axis=0), new.sum()]
        np.add.at(last[:, : len(panel.varying)], N + self.group[new], x[new][:, panel.varying])
        weights = state_weights(panel, firsts, T + step + 1)
        weights[:, -1] = last
        return weights, on_errors

    def draw(self, dynamics: Dynamics, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        """One draw of the coefficients and time effects, (units, H, k + 1); of what the errors so
        far leave behind, (units, H); and the units' noise variances. The `lead_in` comes before H.
        """
        panel = self.panel
        N, T = self.panel.y.shape
        new = np.flatnonzero(self.fitted < 0)
        steps = len(self.future.time)
        paths, own = posterior.draw_posterior(self.solver, panel, dynamics, T + steps, rng)
        lead_in = self.future.lead_in
        paths = paths[np.where(self.fitted < 0, N + self.group, self.fitted), T - lead_in :]
        source = self.fitted.copy()
        noise = np.broadcast_to(dynamics.noise_var, N)
        left = own[1, self.fitted, T - lead_in :]
        if len(new):
            source[new] = rng.integers(N, size=len(new))
            normals = rng.standard_normal((steps + 1, len(new), len(panel.varying)))
            deviation = normals[0] @ square_root(dispersion(dynamics)).T
            for step, shift in enumerate(normals[1:] @ square_root(dynamics.unit_cov).T):
                deviation = dynamics.phi * deviation + shift
                paths[new[:, None], lead_in + step, panel.varying] += deviation
            normals = rng.standard_normal((len(new), len(dynamics.error_ar)))
            left[new, lead_in:] = (
                np.sqrt(noise[source[new], None]) * normals @ earlier_errors(dynamics, steps)
            )
        return paths, left, noise[source]
