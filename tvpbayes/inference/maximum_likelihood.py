"""Maximum likelihood, with variances free to reach zero. Priors play no part."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from tvpbayes.core.posterior import Posterior
from tvpbayes.inference.optimizer import LIMIT, curvature, maximize
from tvpbayes.kernels.compiling import Array
from tvpbayes.parameters.algebra import NUMPY
from tvpbayes.parameters.space import Draws
from tvpbayes.parameters.transforms import Values, constrain, unconstrain


class Estimate(NamedTuple):
    """One parameter set, with standard errors by name (NaN where there is none)."""

    draws: Draws
    std_errors: dict[str, Array]
    log_likelihood: float


class _Objective:
    """The log-likelihood over the unfixed bases, unconstrained, and then log sigma."""

    def __init__(self, posterior: Posterior, kind: str, fixed: Mapping[str, Array]) -> None:
        self.posterior = posterior
        self.kind = kind
        self.fixed = fixed
        parameters = posterior.space.parameters
        self.owners = [p for p in parameters if p.name not in fixed for _ in range(p.size)]
        # Sigma has a closed form unless it, or something in its units, is held fixed.
        self.concentrated = not (
            "sigma" in fixed
            or posterior.space.integrated_priors
            or any(p.in_units_of_y and np.any(fixed.get(p.name, 0)) for p in parameters)
        )

    def guess(self) -> Array | None:
        """The point of the model's starting values, if it has any."""
        rough = self.posterior.likelihood.starting_values()
        space = self.posterior.space
        if not rough:
            return None
        point = np.r_[np.zeros(len(self.owners)), np.log(rough["sigma"] / space.noise_guess)]
        for p in space.parameters:
            if p.name in rough and p.name not in self.fixed:
                draws = self.draws(point[None])
                base = p.link.inverse(rough[p.name] / p.unit(draws.sigma), draws.values)
                own = np.flatnonzero([owner is p for owner in self.owners])
                point[own] = unconstrain(base, *p.bounds).ravel()
        return point.clip(-8, 8)

    def near(self, points: Array) -> Array | None:
        """Expand the log-likelihood to first order, where the best sigma adds nothing."""
        if points.shape[1] == len(self.owners):
            log_sigma = self.with_best_sigma(points[:1])[0][0, -1]
            points = np.column_stack([points, np.full(len(points), log_sigma)])
        with np.errstate(all="ignore"):
            return self.posterior.likelihood.log_likelihood_near(self.draws(points), self.kind)

    @cached_property
    def has_gradient(self) -> bool:
        return self.near(np.zeros((1, len(self.owners) + 1))) is not None

    def draws(self, points: Array) -> Draws:
        count = len(points)
        used = 0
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
        terms = self.posterior.terms(self.draws(points))
        likelihood = self.posterior.likelihood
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
    if posterior.space.latents:
        raise ValueError(posterior.likelihood.no_formula)
    stand_in = next((p.name for p in posterior.space.parameters if p.replaces_sigma), None)
    if stand_in and "sigma" not in fixed:
        return _without_sigma(posterior, kind, fixed, stand_in)
    objective = _Objective(posterior, kind, fixed)

    def at_best_sigma(points: Array) -> Array:
        return objective.with_best_sigma(points)[1]

    searches_sigma = not objective.concentrated and "sigma" not in fixed
    size = len(objective.owners) + searches_sigma
    guess = objective.guess()
    near: Any = objective.near if objective.has_gradient else None
    point = maximize(at_best_sigma, size, None if guess is None else guess[:size], near)
    best = at_best_sigma(point[None])[0]
    if best == -np.inf:
        raise ValueError("the likelihood is zero at the fixed parameter values")
    for index, owner in enumerate(objective.owners):
        for bound in np.compress(owner.closed, [-np.inf, np.inf]):
            moved = np.where(np.arange(len(point)) == index, bound, point)
            value = at_best_sigma(moved[None])[0]
            if value >= best - 1e-9:
                point = moved
                best = value
                break

    full = objective.with_best_sigma(point[None])[0]
    draws = objective.draws(full)
    errors = _standard_errors(objective, full[0])
    shaped = {}
    used = 0
    for name, value in posterior.space.public(draws).items():
        part = errors[used : used + value.size].reshape(value.shape[1:])
        shaped[name] = np.full_like(part, np.nan) if name in fixed else part
        used += value.size
    return Estimate(draws, shaped, float(best))


def _without_sigma(
    posterior: Posterior, kind: str, fixed: Mapping[str, Array], stand_in: str
) -> Estimate:
    """Any sigma fits equally well, so report the geometric mean of what replaces it."""
    space = posterior.space
    sigma = posterior.likelihood.starting_values().get("sigma", space.noise_guess)
    found = estimate(posterior, kind, {**fixed, "sigma": np.array([sigma])})
    public = space.public(found.draws)
    public["sigma"] = np.exp(np.log(public[stand_in]).mean(axis=1))
    return found._replace(draws=space.from_public(public))


def _standard_errors(objective: _Objective, point: Array) -> Array:
    """Use the expected information where the model has it, and otherwise the observed."""
    posterior = objective.posterior
    draws = objective.draws(point[None])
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
    # If ratios to sigma run away together, the one on its bound is sigma itself.
    ratios = np.array([*(owner.in_units_of_y for owner in objective.owners), False])
    runaway = ratios & (point >= LIMIT - 8) & np.isfinite(point)
    inside = (np.abs(point) < LIMIT - 8) | runaway
    inside[-1] = "sigma" not in objective.fixed and not runaway.any()
    if not inside.any():
        return errors

    def placed(points: Array) -> Array:
        full = np.tile(point, (len(points), 1))
        full[:, inside] = points
        return full

    steps = 1e-5 * np.eye(inside.sum())
    above, below = (objective.public(placed(point[inside] + s)) for s in (steps, -steps))
    function: Any = objective.near if objective.has_gradient else objective
    information = curvature(
        lambda points: function(placed(points)), point[inside], first_order=objective.has_gradient
    )
    errors = _spread(information, (above - below) / 2e-5)
    held = np.zeros(len(free), dtype=bool)
    held[0], held[1:][free[1:]] = not inside[-1], ~inside[:-1]
    return np.where(held, np.nan, errors)


def _spread(information: Array, slopes: Array) -> Array:
    """The square roots of `diag(slopes' information^-1 slopes)`; NaN if there is no inverse."""
    try:
        root = np.linalg.cholesky(information)
        return np.linalg.norm(linalg.solve_triangular(root, slopes, lower=True), axis=0)
    except (np.linalg.LinAlgError, ValueError):
        return np.full(slopes.shape[1], np.nan)
