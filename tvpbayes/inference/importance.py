"""Posterior draws and the evidence, by importance sampling.

A proposal is fitted to the posterior and then frozen, so the points that count are independent.
They are resampled by their weights. Repeats stay side by side, where the ESS can see them.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from scipy import special

from tvpbayes.core.posterior import Posterior
from tvpbayes.inference import proposals, quadrature
from tvpbayes.inference.diagnostics import shape_limit, smooth_weights
from tvpbayes.inference.optimizer import curvature, maximize, newton
from tvpbayes.inference.runs import LEAST_EFFICIENCY, Settings
from tvpbayes.inference.watch import Watch
from tvpbayes.kernels.compiling import Array
from tvpbayes.parameters.space import Draws

_ROUNDS = 5  # of adapting
# For the evidence.
_TARGET_ERROR = 0.01
_BATCH = 8000
_MOST_BATCHES = 12
# For draws. With this share of effective points, a proposal is left as it is.
_GOOD = 0.6
# With many rows a point is dear and the posterior nearly normal, so a pilot tries that first.
_MANY_ROWS = 6000
_PILOT = 300
# The effective points for each draw fall from one, as the rows grow, to this.
_FEWEST = 0.35


class Weighted(NamedTuple):
    points: Array
    log_weights: Array
    rss: Array  # from which sigma is drawn

    @classmethod
    def drawn(
        cls,
        posterior: Posterior,
        proposal: proposals.Proposal,
        count: int,
        rng: np.random.Generator,
    ) -> "Weighted":
        points = proposal.draw(count, rng)
        log_density, rss = posterior.log_density_and_rss(points)
        return cls(points, log_density - proposal.shares(points)[1], rss)

    def joined(self, other: "Weighted") -> "Weighted":
        return Weighted(*map(np.concatenate, zip(self, other, strict=True)))

    @property
    def effective(self) -> float:
        return float(1 / (special.softmax(self.log_weights) ** 2).sum())

    @property
    def log_integral(self) -> float:
        return float(special.logsumexp(self.log_weights) - np.log(len(self.points)))

    @property
    def error(self) -> float:
        """The standard error of `log_integral`."""
        return float(np.sqrt(max(1 / self.effective - 1 / len(self.points), 0)))

    def draws(
        self, posterior: Posterior, settings: Settings, rng: np.random.Generator
    ) -> tuple[Draws, xr.Dataset]:
        smoothed, shape = smooth_weights(self.log_weights)
        chosen = resample(np.exp(smoothed), settings.total, rng)
        found = posterior.space.decode(self.points[chosen])[0]
        coords = {"chain": np.arange(settings.chains), "draw": np.arange(settings.draws)}
        count = len(self.points)
        attrs = {"pareto_k": shape, "proposals": count, "efficiency": self.effective / count}
        statistics = xr.Dataset(coords=coords, attrs=attrs)
        return posterior.complete(found, settings.total, rng, self.rss[chosen]), statistics


def resample(weights: Array, count: int, rng: np.random.Generator) -> Array:
    """Positions, in order, each as often as its weight says."""
    marks = (np.arange(count) + rng.random()) / count
    return np.minimum(np.searchsorted(np.cumsum(weights), marks), len(weights) - 1)


def integrate(posterior: Posterior, rng: np.random.Generator) -> Weighted:
    """Enough points for the evidence."""
    size = posterior.space.size
    mode = maximize(posterior.log_density, size)
    proposal = proposals.at_mode(mode, curvature(posterior.log_density, mode), False)
    for _ in range(_ROUNDS):
        found = Weighted.drawn(posterior, proposal, 1500 + 400 * size, rng)
        proposal = proposals.adapted(*found[:2], rng, steps=15)
    found = Weighted.drawn(posterior, proposal, _BATCH, rng)
    while found.error >= _TARGET_ERROR and len(found.points) < _BATCH * _MOST_BATCHES:
        found = found.joined(Weighted.drawn(posterior, proposal, _BATCH, rng))
    return found


def check(posterior: Posterior, options: dict[str, Any]) -> None:
    quadrature.check_plain(posterior, options, "importance sampling")


def sample(
    posterior: Posterior,
    settings: Settings,
    rng: np.random.Generator,
    watch: Watch,
    thinning: int,
) -> tuple[Draws, xr.Dataset]:
    size = posterior.space.size
    rows = posterior.likelihood.count
    if size == 0:
        points = np.empty((settings.total, 0))
        return Weighted(points, *posterior.log_density_and_rss(points)).draws(
            posterior, settings, rng
        )
    peak = newton(posterior.log_density, posterior.guess(), posterior.log_density_near)
    goal = max(settings.total * np.clip(2 * _MANY_ROWS / rows, _FEWEST, 1), 2 * _PILOT)
    count = min(500 + 100 * size, 4000)
    earlier = 0.0
    large = rows > _MANY_ROWS
    proposal = proposals.at_mode(*peak, nearly_normal=large)
    found = Weighted.drawn(posterior, proposal, _PILOT if large else count, rng)
    for turn in range(_ROUNDS + 1):
        share = found.effective / len(found.points)
        settled = share > _GOOD or LEAST_EFFICIENCY < share < 1.2 * earlier
        if turn == _ROUNDS or (settled and (turn or large)):
            found = _more(found, posterior, proposal, goal, rng)
            if turn == _ROUNDS or _is_sound(found):
                break
        earlier = share
        proposal = proposals.adapted(*found[:2], rng, steps=6)
        found = Weighted.drawn(posterior, proposal, count, rng)
    return found.draws(posterior, settings, rng)


def _is_sound(found: Weighted) -> bool:
    return smooth_weights(found.log_weights)[1] < shape_limit(len(found.points))


def _more(
    found: Weighted,
    posterior: Posterior,
    proposal: proposals.Proposal,
    goal: float,
    rng: np.random.Generator,
) -> Weighted:
    """Add points until `goal` of them are effective, unless that proves hopeless."""
    while (effective := found.effective) < 0.95 * goal:
        count = len(found.points)
        if not effective > LEAST_EFFICIENCY * count:
            break
        wanted = int(count * min(goal / effective - 1, 4)) + 1
        found = found.joined(Weighted.drawn(posterior, proposal, wanted, rng))
    return found
