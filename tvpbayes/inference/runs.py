"""What every sampler is asked and what it gives, with the checks on its convergence."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol

import numpy as np
import pandas as pd
import xarray as xr

from tvpbayes.core.families import PREDICTOR
from tvpbayes.core.posterior import Posterior
from tvpbayes.data.names import listing
from tvpbayes.inference import diagnostics
from tvpbayes.inference.watch import Watch
from tvpbayes.kernels.compiling import Array
from tvpbayes.notices import warn
from tvpbayes.parameters.space import Draws, ParameterSpace

# Fewer draws than this ask for a short run, which is never made longer.
LEAST_DRAWS_TO_LENGTHEN = 500
_WORST_R_HAT = 1.01
_LEAST_ESS_PER_CHAIN = 100
# Above this, in the later half of a long run, the chains are in different explanations of the data.
_APART_R_HAT = 1.2
_MOST_NAMED = 5
# With a smaller share of effective points than this, importance sampling has missed the posterior.
LEAST_EFFICIENCY = 0.05


@dataclass(frozen=True)
class Settings:
    """How to sample. `options` are the method's own.

    "auto" stands here for importance sampling, and NUTS if that misses.
    """

    draws: int
    chains: int
    method: str
    options: dict[str, Any] = field(default_factory=dict)
    seconds: float | None = None  # that a Markov chain may take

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
        watch: Watch,
        thinning: int,
    ) -> tuple[Draws, xr.Dataset | None]:
        """The draws, chain after chain, and the statistics of a Markov chain if one ran.

        Such a chain runs `thinning` times as long as usual, and is thinned by as much. If the
        `watch` runs out, it gives fewer draws, and its statistics say that it `stopped` for time.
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
        values = draws.values | space.public(draws)
        count = len(draws) // chains
        coords = {"chain": np.arange(chains), "draw": np.arange(count), **space.coords()}
        dims = {p.name: [p.dim] if p.dim else [] for p in space.reported}
        for latent in space.latents:
            if latent.name in values:  # those of `skew` come after the sampler
                dims[latent.name] = list(latent.axes)
                coords |= latent.axes
        variables = {name: by_chain(values[name], chains, *own) for name, own in dims.items()}
        return cls(space, xr.Dataset(variables, coords), statistics)

    @cached_property
    def draws(self) -> Draws:
        arrays = {str(name): value.to_numpy() for name, value in self.sampled.items()}
        return self.space.from_public({k: v.reshape(-1, *v.shape[2:]) for k, v in arrays.items()})

    def first(self, count: int) -> "Run":
        """Keep the first `count` draws of each chain, as if the time had run out there."""
        if self.statistics is None or count == self.sampled.sizes["draw"]:
            return self
        statistics = self.statistics.head(draw=count).assign_attrs(stopped="time")
        return Run(self.space, self.sampled.head(draw=count), statistics)

    def with_bases(self) -> xr.Dataset:
        """`sampled` with every free variable of `to_pymc()`. PyMC would draw a missing one anew."""
        unknowns: list[Any] = [*self.space.parameters, *self.space.latents]
        like = {x.base_name: self.sampled[x.name] for x in unknowns}
        bases = self.space.bases(self.draws).items()
        return self.sampled.assign({k: (like[k].dims, v.reshape(like[k].shape)) for k, v in bases})

    def columns(self, dataset: xr.Dataset, *leading: int) -> Array:
        """The parameters' elements side by side."""
        parts = [dataset[p.name].to_numpy().reshape(*leading, p.size) for p in self.space.reported]
        # The layout sets the order of summing, and a loaded fit must give the very same digits.
        return np.ascontiguousarray(np.hstack([np.empty((*leading, 0)), *parts]))

    @cached_property
    def diagnostics(self) -> pd.DataFrame:
        """Each element's `ess_bulk ess_tail r_hat`."""
        tails = self._diagnose(self._elements, diagnostics.ess_tail)
        return self.mixing.join(tails)[["ess_bulk", "ess_tail", "r_hat"]]

    @cached_property
    def mixing(self) -> pd.DataFrame:
        """Each element's `ess_bulk r_hat`, which are all that the checks of convergence need."""
        return self._diagnose(self._elements, diagnostics.ess_bulk, diagnostics.r_hat)

    @property
    def _elements(self) -> dict[str, Array]:
        columns = self.columns(self.sampled, len(self.draws))
        return dict(zip(self.space.element_names, columns.T, strict=True))

    @cached_property
    def checks(self) -> pd.DataFrame:
        """`mixing`, with more rows for the choices and dates."""
        choices = self._diagnose(self._choices, diagnostics.ess_bulk, diagnostics.r_hat)
        return pd.concat([self.mixing, choices])

    @property
    def _choices(self) -> dict[str, Array]:
        """The draws of each date, of whether each option is chosen, and of a few predictors."""
        series: dict[str, Array] = {}
        eta = self.draws.values.get(PREDICTOR)
        if eta is not None:
            rows = np.linspace(0, eta.shape[1] - 1, 3).astype(int).tolist()
            series |= {f"{PREDICTOR}[{at}]": eta[:, at] for at in rows}
        for latent in self.space.latents:
            if not latent.discrete or "period" in latent.axes:  # each row's own is too many
                continue
            values = self.draws.values[latent.name]
            if not latent.axes:
                series |= {latent.name: values} if 0.01 < values.mean() < 0.99 else {}
                continue
            labels = next(iter(latent.axes.values()))
            if not latent.options:
                series |= {
                    f"{latent.name}[{x}]": column
                    for x, column in zip(labels, values.T, strict=True)
                }
            for label, options, column in zip(labels, latent.options, values.T, strict=False):
                # Under 1%, the diagnostics are mostly noise, and the error is smaller than that.
                series |= {
                    f"{latent.name}[{label}] = {name}": column == at
                    for at, name in enumerate(options)
                    if 0.01 < np.mean(column == at) < 0.99
                }
        return series

    def _diagnose(
        self, quantities: dict[str, Array], *statistics: Callable[[Array], float]
    ) -> pd.DataFrame:
        """Give a row for each quantity's draws. A size that is always zero gets NaN."""
        table = np.full((len(quantities), len(statistics)), np.nan)
        for row, values in zip(table, quantities.values(), strict=True):
            if values.any():
                chains = values.astype(float).reshape(self.sampled.sizes["chain"], -1)
                row[:] = [statistic(chains) for statistic in statistics]
        return pd.DataFrame(table, list(quantities), [x.__name__ for x in statistics])

    @property
    def is_weighted(self) -> bool:
        """Whether the draws were made by importance sampling."""
        return self.statistics is not None and "pareto_k" in self.statistics.attrs

    def missed(self) -> str | None:
        """The sign, if there is one, that an importance sampler has missed the posterior."""
        if self.statistics is None or not self.is_weighted:
            return None
        shape = self.statistics.pareto_k
        share = self.statistics.efficiency
        if shape < diagnostics.shape_limit(self.statistics.proposals) and share > LEAST_EFFICIENCY:
            return None
        found = f"Pareto k is {shape:.2f}, and {share:.1%} of the proposals are effective"
        return f"{found} (use method='nuts')"

    def faults(self) -> list[str]:
        """Signs that the chains have not converged, each with what to try."""
        if self.statistics is None:
            return []
        missed = self.missed()
        if missed:
            return [missed]
        faults = []
        r_hat = self.checks["r_hat"]
        ess = self.checks["ess_bulk"]
        diverged = int(np.sum(self.statistics.get("diverging", 0)))
        if diverged:
            faults.append(f"{diverged} draws diverged (try a target_accept nearer 1)")
        if r_hat.max() > _WORST_R_HAT and not self.is_weighted:  # whose "chains" cannot disagree
            worst = f"{r_hat.max():.3f} for {r_hat.idxmax()}"
            faults.append(f"R-hat is {worst} (try more tune and draws)")
        if ess.min() < _LEAST_ESS_PER_CHAIN * self.sampled.sizes["chain"]:
            faults.append(f"the ESS is {ess.min():.0f} for {ess.idxmin()} (try more draws)")
        stopped = self.statistics.attrs.get("stopped")
        if faults and stopped == "time":
            faults.append("the time ran out (allow more seconds)")
        if stopped == "apart" and self.rivalry:
            return [self.rivalry]
        return faults

    @cached_property
    def rivalry(self) -> str | None:
        """Say which parts compete, if the chains still lie far apart in their later half."""
        chains = self.sampled.sizes["chain"]
        later = {}
        for name, values in (self._elements | self._choices).items():
            each = values.reshape(chains, -1)
            later[name] = each[:, each.shape[1] // 2 :]
        r_hat = self._diagnose(later, diagnostics.r_hat)["r_hat"]
        names = r_hat[r_hat > _APART_R_HAT].nlargest(_MOST_NAMED).index
        if names.empty:
            return None

        # Those that are high in the same chains as the worst one are on its side.
        leans = {name: later[name].mean(axis=1) - later[name].mean() for name in names}
        allies = [name for name in names if leans[name] @ leans[names[0]] > 0]
        rivals = [name for name in names if name not in allies]
        contest = f"some have more of {listing(allies)}"
        if rivals:
            contest += f", and the others more of {listing(rivals)}"
        return (
            f"the chains sit in different explanations, with an R-hat of {r_hat.max():.2f}: "
            f"{contest} (leave one of those parts out, as with constant= or errors=)"
        )

    def warn_unless_converged(self, what: str = "The fit") -> None:
        warn_of_faults(self.faults(), what)


def warn_of_faults(faults: list[str], what: str = "The fit") -> None:
    """Warn that `what` may not have converged, if there are any signs of that."""
    if faults:
        warn(f"{what} may not have converged: {'; '.join(faults)}.")


def by_chain(values: Array, chains: int, *dims: str) -> tuple[tuple[str, ...], Array]:
    """A variable for xarray, from values that come chain after chain."""
    return ("chain", "draw", *dims), values.reshape(
        chains, len(values) // chains, *values.shape[1:]
    )
