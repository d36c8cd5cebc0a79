"""A Bayesian fit."""

import dataclasses
import warnings
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tvpbayes import compat
from tvpbayes.data.design import append_rows
from tvpbayes.inference import reweighting
from tvpbayes.inference.sampling import Settings
from tvpbayes.likelihoods.posterior import Posterior
from tvpbayes.parallel.batches import generator, settle_seed
from tvpbayes.parameters.parameter import SIGMA
from tvpbayes.parameters.space import Draws
from tvpbayes.results import groups, mixtures, tables
from tvpbayes.results.base import REFITS, Result
from tvpbayes.results.storage import specification

_WORST_R_HAT = 1.01
_LEAST_ESS_PER_CHAIN = 100


class Fit(Result):
    """Posterior draws of a model's parameters and coefficient paths. `Model.fit` makes one."""

    def __init__(
        self,
        model: Any,
        posterior: Posterior,
        datasets: dict[str, xr.Dataset],
        settings: Settings,
        seed: int,
        efficiency: float | None = None,
    ) -> None:
        self._datasets, self._settings = datasets, settings
        # The share of effective draws that reweighting has left; None for a fresh fit.
        self._efficiency = efficiency
        self._parameters = (SIGMA, *posterior.space.parameters)
        sampled = datasets["posterior"]
        public = {
            p.name: sampled[p.name].to_numpy().reshape(-1, *p.shape) for p in self._parameters
        }
        super().__init__(model, posterior, posterior.space.from_public(public), seed)
        sampled.attrs.update(method=self.method, engine=self.engine)

    @classmethod
    def _from_draws(
        cls,
        model: Any,
        posterior: Posterior,
        draws: Draws,
        settings: Settings,
        seed: int,
        statistics: xr.Dataset | None,
        efficiency: float | None = None,
    ) -> "Fit":
        datasets = {"posterior": groups.parameter_group(posterior.space, draws, settings.chains)}
        if statistics is not None:
            datasets["sample_stats"] = statistics
        return cls(model, posterior, datasets, settings, seed, efficiency)

    def _with_warnings(self) -> "Fit":
        """A new fit, once its maker has been told of its faults."""
        groups.warn_of_size(self._likelihood, self._settings.total)
        groups.warn_of_unscored_rows(self._likelihood)
        self._warn_unless_converged(stacklevel=4)
        return self

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "idata"}

    @property
    def method(self) -> str:
        """How the draws were made: "exact", "nuts", or "reweighted" by `update`."""
        return self._settings.method if self._efficiency is None else "reweighted"

    @cached_property
    def idata(self) -> Any:
        """The draws and the data, in the container that the installed ArviZ takes.

        `log_likelihood` and `posterior_predictive` describe each row given all of the others.
        """
        return compat.inference_data({k: v.copy() for k, v in self._all_datasets().items()})

    def summary(self, *, prob: float = 0.9) -> pd.DataFrame:
        """Each parameter's `mean sd lower upper ess_bulk ess_tail r_hat`."""
        self._warn_unless_converged(stacklevel=3)
        return self._estimates(prob).join(self._diagnostics)

    def update(
        self, new_rows: pd.DataFrame, *, random_seed: int | np.random.Generator | None = None
    ) -> "Fit":
        """A new fit, to the old rows and `new_rows` together.

        The draws are reweighted while the weights pass the Pareto diagnostic and keep half of the
        effective sample size. Otherwise the model is fitted again with the same settings.
        """
        model = self._model._with_data(append_rows(self._design, new_rows))
        seed = settle_seed(generator(self._seed, REFITS) if random_seed is None else random_seed)
        engine = "approximate" if self.engine == "approximate" else "auto"
        posterior, settings = model._using(engine), self._settings
        found = reweighting.reweight(
            self._posterior,
            posterior,
            self._draws,
            settings,
            self._efficiency or 1.0,
            generator(seed),
        )
        if found is not None and not self._faults():
            fit = self._from_draws(model, posterior, found[0], settings, seed, None, found[1])
            return fit._with_warnings()
        return model.fit(
            settings.draws, chains=settings.chains, method=settings.method, engine=engine,
            random_seed=seed, progressbar=False, **settings.options,
        )  # fmt: skip

    def leave_future_out(self, start: Any) -> pd.DataFrame:
        """One-step predictive scores from the time `start` on: `time log_score pareto_k refitted`.

        `log_score` is the log density of a period's rows given the earlier ones, with the
        parameters integrated out. Compare models by its sum. The draws are reweighted for each
        period, and the model is fitted again only where `pareto_k` is too high.
        """
        first = tables.position(self._design.time, start)
        rng = generator(self._seed, REFITS, first)
        scores = reweighting.leave_future_out(
            self._posterior, self._draws, self._settings, first, rng
        )
        table = pd.DataFrame({"time": self._design.time[first:], **scores._asdict()})
        seen = self._likelihood.observed.reshape(-1, len(self._design.time)).any(axis=0)
        return table[seen[first:]].reset_index(drop=True)

    @property
    def _chains(self) -> int:
        return self._settings.chains

    def _paths(self, keep: bool) -> xr.DataArray | None:
        sampled = self._datasets["posterior"]
        if "beta" in sampled:
            return sampled["beta"]
        beta = groups.draw_beta(self._likelihood, self._draws, self._chains, self._seed)
        if keep and beta is not None:
            self._datasets["posterior"] = sampled.assign(beta=beta)
        return beta

    def _all_datasets(self) -> dict[str, xr.Dataset]:
        self._paths(keep=True)
        if "observed_data" not in self._datasets:
            self._datasets |= groups.data_groups(
                self._likelihood, self._draws, self._chains, self._seed
            )
        return self._datasets

    def _path_summary(self, kind: str, prob: float, steps: int) -> mixtures.Summary:
        beta = self._paths(self._keeps_paths) if kind == "smoothed" and steps == 0 else None
        if beta is None:
            return super()._path_summary(kind, prob, steps)
        return mixtures.of_draws(beta.to_numpy().reshape(-1, *self._design.X.shape), prob)

    def _columns(self, dataset: xr.Dataset, *leading: int) -> np.ndarray:
        """The parameters' elements side by side."""
        parts = [dataset[p.name].to_numpy().reshape(*leading, p.size) for p in self._parameters]
        # The layout sets the order of summing, and a loaded fit must give the very same digits.
        return np.ascontiguousarray(np.hstack(parts))

    def _estimates(self, prob: float) -> pd.DataFrame:
        values = self._columns(self._datasets["posterior"], self._settings.total)
        names = [name for p in self._parameters for name in p.element_names]
        return pd.DataFrame(mixtures.of_draws(values, prob)._asdict(), index=names)

    @cached_property
    def _diagnostics(self) -> pd.DataFrame:
        import arviz

        sampled = self._datasets["posterior"][[p.name for p in self._parameters]]
        bulk, tail = (
            arviz.ess(sampled, method="bulk"),
            arviz.ess(sampled, method="tail", prob=(0.05, 0.95)),
        )
        found = {"ess_bulk": bulk, "ess_tail": tail}
        found["r_hat"] = arviz.rhat(sampled) if self._chains > 1 else bulk * np.nan
        names = [name for p in self._parameters for name in p.element_names]
        return pd.DataFrame(
            {key: self._columns(value) for key, value in found.items()}, index=names
        )

    def _faults(self) -> list[str]:
        """Signs that NUTS has not converged, each with what to try."""
        if "sample_stats" not in self._datasets:
            return []
        faults, table = [], self._diagnostics
        if diverged := int(self._datasets["sample_stats"]["diverging"].sum()):
            faults.append(f"{diverged} draws diverged (try a target_accept nearer 1)")
        if (r_hat := table["r_hat"]).max() > _WORST_R_HAT:
            faults.append(
                f"R-hat is {r_hat.max():.3f} for {r_hat.idxmax()} (try more tune and draws)"
            )
        if (ess := table["ess_bulk"]).min() < _LEAST_ESS_PER_CHAIN * self._chains:
            faults.append(f"the ESS is {ess.min():.0f} for {ess.idxmin()} (try more draws)")
        return faults

    def _warn_unless_converged(self, stacklevel: int) -> None:
        if faults := self._faults():
            warnings.warn(
                f"The fit may not have converged: {'; '.join(faults)}.", stacklevel=stacklevel
            )

    def _display(self) -> tuple[list[str], pd.DataFrame]:
        made = {"exact": "exact draws", "nuts": "NUTS draws", "reweighted": "reweighted draws"}
        lines = self._heading(f"{self._settings.total:,} {made[self.method]}")
        lines += [f"Not converged: {fault}" for fault in self._faults()]
        return [*lines, "Posterior means, sds and 90% intervals"], self._estimates(0.9)

    def _contents(self, whole: bool = True) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        settings = dataclasses.asdict(self._settings)
        settings["options"] = specification.plain_options(settings["options"])
        description = {
            "type": "Fit",
            "model": specification.describe(self._model),
            "engine": self.engine,
            "settings": settings,
            "seed": self._seed,
            "efficiency": self._efficiency,
        }
        if whole:
            return description, self._all_datasets()
        # The rest follows from these and the seed.
        sampled = {k: v for k, v in self._datasets.items() if k in ("posterior", "sample_stats")}
        names = [parameter.name for parameter in self._parameters]
        return description, sampled | {"posterior": sampled["posterior"][names]}
