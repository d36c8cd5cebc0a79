"""A maximum-likelihood fit."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tvpbayes.core.posterior import Posterior
from tvpbayes.data.design import Table
from tvpbayes.inference.maximum_likelihood import Estimate
from tvpbayes.kernels.compiling import Array
from tvpbayes.results import mixtures
from tvpbayes.results.base import ModelResult
from tvpbayes.results.definition import Defined
from tvpbayes.results.ensemble import Contents, Ensemble
from tvpbayes.results.storage import specification


class Maximized(Ensemble):
    def __init__(
        self,
        model: Defined,
        posterior: Posterior,
        estimate: Estimate,
        kind: str,
        fixed: Mapping[str, Any],
    ) -> None:
        super().__init__(model, posterior, estimate.draws, seed=0)
        self.estimate = estimate
        self.kind = kind
        self.fixed = dict(fixed)

    def latest(
        self, model: Any, steps: int, prob: float, rng: np.random.Generator, earlier: Any
    ) -> tuple[mixtures.Summary, None]:
        own = model.fit_ml(kind=self.kind, fixed=self.fixed).ensemble
        return mixtures.Summary(*(x[-1] for x in own.path_summary("smoothed", prob, steps))), None

    def contents(self, whole: bool = True) -> Contents:
        description = {
            "type": "MLFit",
            "model": specification.describe(self.model),
            "engine": self.likelihood.engine,
            "kind": self.kind,
            "fixed": list(self.fixed),
            "fixed_at": {name: np.ravel(value).tolist() for name, value in self.fixed.items()},
            "log_likelihood": self.estimate.log_likelihood,
        }
        space = self.posterior.space
        dims = {p.name: [p.dim] if p.dim else [] for p in space.reported}
        estimates = {name: value[0] for name, value in space.public(self.draws).items()}
        groups = {"estimates": estimates, "std_errors": self.estimate.std_errors}
        return description, {
            group: xr.Dataset({k: (dims[k], v) for k, v in values.items()}, space.coords())
            for group, values in groups.items()
        }

    @classmethod
    def from_contents(cls, model: Defined, contents: Contents) -> "Maximized":
        description, groups = contents
        posterior = model.definition.posterior.using(description["engine"])
        public = {str(name): value.to_numpy()[None] for name, value in groups["estimates"].items()}
        errors = {p.name: groups["std_errors"][p.name].to_numpy() for p in posterior.space.reported}
        found = Estimate(posterior.space.from_public(public), errors, description["log_likelihood"])
        # Version 1 has only the names. StockWatson's drift_sd is then not among the estimates.
        values = public | description.get("fixed_at", {})
        fixed = {name: values.get(name, np.nan) for name in description["fixed"]}
        return cls(model, posterior, found, description["kind"], fixed)


class MLFit(ModelResult):
    """Point estimates of the parameters, and the paths at those values. `Model.fit_ml` makes one.

    Intervals for paths and forecasts treat the parameters as known.
    """

    ensemble: Maximized

    @property
    def params(self) -> dict[str, Any]:
        """The estimates by name: a float for a scalar, and an array for a vector."""
        public = self.ensemble.posterior.space.public(self.ensemble.draws)
        return {name: _plain(value[0]) for name, value in public.items()}

    @property
    def std_errors(self) -> dict[str, Any]:
        """Shaped like `params`. NaN where a parameter is fixed or has no normal approximation."""
        return {name: _plain(value) for name, value in self.ensemble.estimate.std_errors.items()}

    @property
    def log_likelihood(self) -> float:
        """The maximum, of the kind that was asked for."""
        return self.ensemble.estimate.log_likelihood

    def summary(self) -> pd.DataFrame:
        """Each parameter's `estimate std_error`."""
        columns = {"estimate": self.params, "std_error": self.std_errors}
        names = self.ensemble.posterior.space.element_names
        return pd.DataFrame({k: np.hstack(list(v.values())) for k, v in columns.items()}, names)

    def coefficients(
        self,
        *,
        kind: str = "smoothed",
        prob: float = 0.9,
        steps: int = 0,
        start: Any = None,
        known_start: bool = False,
    ) -> pd.DataFrame:
        """The coefficient paths: `[unit] time coefficient mean sd lower upper`.

        The arguments are those of `Fit.coefficients`. The sds include the error in the estimated
        start, unless `known_start` treats it as exact, as Sarris's eq. 61 does.
        """
        if not known_start:
            return super().coefficients(kind=kind, prob=prob, steps=steps, start=start)
        own = self.ensemble
        if kind != "smoothed" or start is not None or own.likelihood.anchored_at_end:
            raise ValueError("known_start is for smoothed paths of a model anchored at its start")
        moments = partial(own.path_moments(kind, steps), known_start=True)  # type: ignore[call-arg]
        summary = mixtures.of_moments(moments, own.draws, own.path_size(steps), prob)
        return own.path_table(summary, steps)

    def update(self, new_rows: Table) -> "MLFit":
        """A new fit, to the old rows and `new_rows` together. One row may be a Series or a dict.

        It is of the same kind, and holds the same parameters fixed.
        """
        model, engine = self._with_rows(new_rows)
        return model.fit_ml(kind=self.ensemble.kind, fixed=self.ensemble.fixed, engine=engine)

    def _display(self) -> tuple[list[str], pd.DataFrame]:
        own = self.ensemble
        lines = own.heading(f"{own.kind} maximum likelihood")
        lines += own.residual_doubts
        fixed = f", with {', '.join(own.fixed)} fixed" if own.fixed else ""
        return [*lines, f"Log-likelihood {self.log_likelihood:.3f}{fixed}"], self.summary()


def _plain(value: Array) -> Any:
    return value.copy() if np.ndim(value) else float(value)
