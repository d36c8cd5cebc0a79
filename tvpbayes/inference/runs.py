"""What every sampler is asked and what it gives, with the checks on its convergence."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from tvpbayes.kernels.compiling import Array
from tvpbayes.likelihoods.posterior import Posterior
from tvpbayes.notices import warn
from tvpbayes.parameters.space import Draws, ParameterSpace

_WORST_R_HAT = 1.01
_LEAST_ESS_PER_CHAIN = 100


@dataclass(frozen=True)
class Settings:
    """How to sample. `options` are the method's own."""

    draws: int
    chains: int
    method: str
    options: dict[str, Any] = field(default_factory=dict)

    @property
    def total(self) -> int:
        return self.draws * self.chains


class Sampler(Protocol):
    """A module with these two functions. `sampling` lists them."""

    def check(self, posterior: Posterior, options: dict[str, Any]) -> None:
        """Raise unless the method can serve this posterior with these options."""

    def sample(
        self,
        posterior: Posterior,
        settings: Settings,
        rng: np.random.Generator,
        progressbar: bool,
        thinning: int,
    ) -> tuple[Draws, xr.Dataset | None]:
        """The draws, chain after chain, and the statistics of a Markov chain if one ran.

        Such a chain runs `thinning` times as long as usual, and is thinned by as much.
        """


@dataclass(frozen=True)
class Run:
    """Draws of the parameters and latent values, in the data's units and labelled by chain."""

    space: ParameterSpace
    sampled: xr.Dataset
    statistics: xr.Dataset | None

    @classmethod
    def of(
        cls, space: ParameterSpace, draws: Draws, chains: int, statistics: xr.Dataset | None
    ) -> "Run":
        values, count = draws.values | space.public(draws), len(draws.sigma) // chains
        coords = {"chain": np.arange(chains), "draw": np.arange(count), **space.coords()}
        dims = {p.name: [p.dim] if p.dim else [] for p in space.reported}
        for name, axes in space.latents:
            dims[name], coords = list(axes), coords | axes
        variables = {name: by_chain(values[name], chains, *own) for name, own in dims.items()}
        return cls(space, xr.Dataset(variables, coords), statistics)

    @cached_property
    def draws(self) -> Draws:
        arrays = {str(name): value.to_numpy() for name, value in self.sampled.items()}
        return self.space.from_public({k: v.reshape(-1, *v.shape[2:]) for k, v in arrays.items()})

    def with_bases(self) -> xr.Dataset:
        """`sampled` with every free variable of `to_pymc()`. PyMC would draw a missing one anew."""
        like = {p.base_name: self.sampled[p.name] for p in self.space.parameters}
        bases = self.space.bases(self.draws).items()
        return self.sampled.assign({k: (like[k].dims, v.reshape(like[k].shape)) for k, v in bases})

    def columns(self, dataset: xr.Dataset, *leading: int) -> Array:
        """The parameters' elements side by side."""
        parts = [dataset[p.name].to_numpy().reshape(*leading, p.size) for p in self.space.reported]
        # The layout sets the order of summing, and a loaded fit must give the very same digits.
        return np.ascontiguousarray(np.hstack(parts))

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """Each element's `ess_bulk ess_tail r_hat`."""
        import arviz

        sampled = self.sampled[[p.name for p in self.space.reported]]
        bulk = arviz.ess(sampled, method="bulk")
        found = {
            "ess_bulk": bulk,
            "ess_tail": arviz.ess(sampled, method="tail", prob=(0.05, 0.95)),
            "r_hat": arviz.rhat(sampled) if sampled.sizes["chain"] > 1 else bulk * np.nan,
        }
        columns = {key: self.columns(value) for key, value in found.items()}
        return pd.DataFrame(columns, index=self.space.element_names)

    def faults(self) -> list[str]:
        """Signs that the chains have not converged, each with what to try."""
        if self.statistics is None:
            return []
        faults, r_hat, ess = [], self.diagnostics["r_hat"], self.diagnostics["ess_bulk"]
        if diverged := int(np.sum(self.statistics.get("diverging", 0))):
            faults.append(f"{diverged} draws diverged (try a target_accept nearer 1)")
        if r_hat.max() > _WORST_R_HAT:
            worst = f"{r_hat.max():.3f} for {r_hat.idxmax()}"
            faults.append(f"R-hat is {worst} (try more tune and draws)")
        if ess.min() < _LEAST_ESS_PER_CHAIN * self.sampled.sizes["chain"]:
            faults.append(f"the ESS is {ess.min():.0f} for {ess.idxmin()} (try more draws)")
        return faults

    def warn_unless_converged(self, what: str = "The fit") -> None:
        if faults := self.faults():
            warn(f"{what} may not have converged: {'; '.join(faults)}.")


def by_chain(values: Array, chains: int, *dims: str) -> tuple[tuple[str, ...], Array]:
    """A variable for xarray, from values that come chain after chain."""
    return ("chain", "draw", *dims), values.reshape(chains, -1, *values.shape[1:])
