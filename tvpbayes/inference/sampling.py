"""Posterior draws of the parameters, by the method that suits the model."""

import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from tvpbayes.inference import quadrature
from tvpbayes.likelihoods.posterior import Posterior
from tvpbayes.parameters.space import Draws

METHODS = ("auto", "exact", "nuts")
# A variance often has a peak and a plateau near zero, and NUTS is slow to cross between them. A run
# that has not converged is made again this many times as long, and thinned.
LONGER = 5
# With these, nutpie would return something other than finished draws in memory.
_REFUSED = {"blocking", "return_raw_trace", "zarr_store"}


@dataclass(frozen=True)
class Settings:
    """How to sample. `options` go to `nutpie.sample`."""

    draws: int
    chains: int
    method: str
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def total(self) -> int:
        return self.draws * self.chains

    @property
    def may_run_longer(self) -> bool:
        """Not if the user has asked for a short run, or has set the length of tuning."""
        return self.draws >= 500 and "tune" not in self.options


def choose(
    posterior: Posterior, draws: int, chains: int, method: str, options: dict[str, Any]
) -> Settings:
    """Check a request, and settle its method."""
    for name, count in {"draws": draws, "chains": chains}.items():
        if isinstance(count, bool) or not isinstance(count, int | np.integer):
            raise TypeError(f"{name} must be a whole number, not {count!r}")
        if count < 1:
            raise ValueError(f"{name} must be at least 1, not {count}")
    if method not in METHODS:
        raise ValueError(f"method must be one of {', '.join(map(repr, METHODS))}, not {method!r}")
    size = posterior.space.size
    small = size <= quadrature.MAX_DIMENSIONS
    if method == "exact" and not small:
        counted = (
            "besides sigma" if posterior.space.scale_free else "with sigma, given these priors"
        )
        raise ValueError(
            f"exact quadrature handles up to {quadrature.MAX_DIMENSIONS} parameters, and this "
            f"model has {size} {counted}; use method='nuts'"
        )
    method = "exact" if small and method != "nuts" else "nuts"
    # Common sampler settings are harmless without a sampler, but a misspelt keyword is not.
    unknown = set(options) - {"tune", "cores", "target_accept", "maxdepth"}
    if method == "exact" and unknown:
        raise TypeError(f"fit() by quadrature takes no argument {min(unknown)!r}")
    if refused := _REFUSED & set(options):
        raise TypeError(f"fit() takes no argument {min(refused)!r}; sample to_pymc() to use it")
    return Settings(int(draws), int(chains), method, options)


def sample(
    posterior: Posterior,
    settings: Settings,
    rng: np.random.Generator,
    progressbar: bool = False,
    thinning: int = 1,
) -> tuple[Draws, xr.Dataset | None]:
    """The draws, chain after chain, and the statistics of NUTS if it ran."""
    if settings.method == "nuts":
        from tvpbayes.inference.nuts import sampler as nuts

        return nuts.sample(
            posterior, settings.draws, settings.chains, rng, progressbar, settings.options, thinning
        )
    grid = quadrature.integrate(posterior.log_density, posterior.space.size)
    if grid.error > 0.01:
        warnings.warn(
            f"Quadrature did not converge: its relative error is {grid.error:.2g}. A prior may "
            "pile up at a bound. Try method='nuts' or another prior.",
            stacklevel=3,
        )
    found = posterior.space.decode(grid.draw(settings.total, rng))[0]
    return posterior.complete(found, settings.total, rng), None
