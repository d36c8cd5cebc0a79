"""Maximum likelihood, with variances free to reach zero. Priors play no part."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from scipy import linalg

from tvpbayes.core.algebra import NUMPY
from tvpbayes.core.parameters import Values
from tvpbayes.core.posterior import Posterior
from tvpbayes.core.space import Draws, constrain
from tvpbayes.inference.search import LIMIT, curvature, maximize
from tvpbayes.kernels.compiling import Array


class Estimate(NamedTuple):
    """One parameter set, with standard errors by name (NaN where there is none)."""

    draws: Draws
    std_errors: dict[str, Array]
    log_likelihood: float


class _Objective:
    """The log-likelihood over the unfixed bases, unconstrained, and then log sigma."""

    def __init__(self, posterior: Posterior, kind: str, fixed: Mapping[str, Array]) -> None:
        self.posterior, self.kind, self.fixed = posterior, kind, fixed
        parameters = posterior.space.parameters
        self.owners = [p for p in parameters if p.name not in fixed for _ in range(p.size)]
        # Sigma has a closed form unless it, or something in its units, is held fixed.
        self.concentrated = "sigma" not in fixed and not any(
            p.in_units_of_y and np.any(fixed.get(p.name, 0)) for p in parameters
        )

    def draws(self, points: Array) -> Draws:
        count, used = len(points), 0
        sigma = self.posterior.space.noise_guess * np.exp(points[:, -1])
        sigma = np.broadcast_to(self.fixed.get("sigma", sigma), count)
        values: Values = {}
        for p in self.posterior.space.parameters:
            if p.name in self.fixed:
                value = np.broadcast_to(self.fixed[p.name] / p.unit(sigma), (count, *p.shape))
            else:
                base = constrain(points[:, used : used + p.size], *p.bounds)[0]
                value = p.link.forward(base.reshape(count, *p.shape), values, NUMPY)
                used += p.size
            values[p.name] = value
        return Draws(values, sigma)

    def __call__(self, points: Array) -> Array:
        return self.posterior.log_likelihood(self.draws(points), self.kind)

    def with_best_sigma(self, points: Array) -> tuple[Array, Array]:
        """Fill in log sigma if the search leaves it out. Returns the points and their values."""
        if points.shape[1] > len(self.owners):
            return points, self(points)
        points = np.column_stack([points, np.zeros(len(points))])
        terms, likelihood = self.posterior.terms(self.draws(points)), self.posterior.likelihood
        if self.concentrated:
            count = likelihood.count - len(likelihood.flat_names) * (self.kind == "marginal")
            with np.errstate(all="ignore"):
                points[:, -1] = np.log(np.sqrt(terms.rss / count) / likelihood.noise_guess)
        return points, self.posterior.log_likelihood(self.draws(points), self.kind, terms)

    def public(self, points: Array) -> Array:
        found = self.posterior.space.public(self.draws(points))
        return np.hstack([value.reshape(len(points), -1) for value in found.values()])


def estimate(posterior: Posterior, kind: str, fixed: Mapping[str, Array]) -> Estimate:
    """Maximize the "marginal" or "profile" likelihood over what is not in `fixed`."""
    objective = _Objective(posterior, kind, fixed)

    def height(points: Array) -> Array:
        return objective.with_best_sigma(points)[1]

    searches_sigma = not objective.concentrated and "sigma" not in fixed
    point = maximize(height, len(objective.owners) + searches_sigma)
    best = height(point[None])[0]
    if best == -np.inf:
        raise ValueError("the likelihood is zero at the fixed parameter values")
    for index, owner in enumerate(objective.owners):
        for bound in np.compress(owner.closed, [-np.inf, np.inf]):
            moved = np.where(np.arange(len(point)) == index, bound, point)
            if (value := height(moved[None])[0]) >= best - 1e-9:
                point, best = moved, value
                break

    full = objective.with_best_sigma(point[None])[0]
    draws = objective.draws(full)
    errors = _standard_errors(objective, full[0])
    shaped, used = {}, 0
    for name, value in posterior.space.public(draws).items():
        part = errors[used : used + value.size].reshape(value.shape[1:])
        shaped[name] = np.full_like(part, np.nan) if name in fixed else part
        used += value.size
    return Estimate(draws, shaped, float(best))


def _standard_errors(objective: _Objective, point: Array) -> Array:
    """From the expected information where the model has it, and otherwise from the observed."""
    posterior, draws = objective.posterior, objective.draws(point[None])
    public = posterior.space.public(draws)
    free = np.concatenate(
        [np.full(v.size, name not in objective.fixed) for name, v in public.items()]
    )
    errors = np.full(len(free), np.nan)
    if not free.any():
        return errors
    information = posterior.likelihood.information(draws, objective.kind)
    if information is not None:
        errors[free] = _spread(information[np.ix_(free, free)], np.eye(free.sum()))
        return errors

    # An estimate on its bound has no normal approximation, and is held there.
    inside = np.abs(point) < LIMIT - 8
    inside[-1] = "sigma" not in objective.fixed
    if not inside.any():
        return errors

    def placed(points: Array) -> Array:
        full = np.tile(point, (len(points), 1))
        full[:, inside] = points
        return full

    steps = 1e-5 * np.eye(inside.sum())
    above, below = (objective.public(placed(point[inside] + s)) for s in (steps, -steps))
    information = curvature(lambda points: objective(placed(points)), point[inside])
    errors = _spread(information, (above - below) / 2e-5)
    held = np.zeros(len(free), dtype=bool)
    held[1:][free[1:]] = ~inside[:-1]
    return np.where(held, np.nan, errors)


def _spread(information: Array, slopes: Array) -> Array:
    """The square roots of `diag(slopes' information^-1 slopes)`; NaN if there is no inverse."""
    try:
        root = np.linalg.cholesky(information)
        return np.linalg.norm(linalg.solve_triangular(root, slopes, lower=True), axis=0)
    except (np.linalg.LinAlgError, ValueError):
        return np.full(slopes.shape[1], np.nan)
