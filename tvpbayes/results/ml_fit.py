"""A maximum-likelihood fit."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from tvpbayes.inference.maximum_likelihood import Estimate
from tvpbayes.kernels.compiling import Array
from tvpbayes.likelihoods.posterior import Posterior
from tvpbayes.parameters.parameter import SIGMA
from tvpbayes.results import mixtures
from tvpbayes.results.base import Result
from tvpbayes.results.storage import specification


class MLFit(Result):
    """Point estimates of the parameters, and the paths at those values. `Model.fit_ml` makes one.

    Intervals for paths and forecasts treat the parameters as known.
    """

    def __init__(
        self,
        model: Any,
        posterior: Posterior,
        estimate: Estimate,
        kind: str,
        fixed: tuple[str, ...],
    ) -> None:
        super().__init__(model, posterior, estimate.draws, seed=0)
        self._estimate, self._kind, self._fixed = estimate, kind, fixed

    @property
    def params(self) -> dict[str, Any]:
        """The estimates by name: a float for a scalar, and an array for a vector."""
        public = self._posterior.space.public(self._draws)
        return {name: _plain(value[0]) for name, value in public.items()}

    @property
    def std_errors(self) -> dict[str, Any]:
        """Shaped like `params`. NaN where a parameter is fixed or has no normal approximation."""
        return {name: _plain(value) for name, value in self._estimate.std_errors.items()}

    @property
    def log_likelihood(self) -> float:
        """The maximum, of the kind that was asked for."""
        return self._estimate.log_likelihood

    def summary(self) -> pd.DataFrame:
        """Each parameter's `estimate std_error`."""
        names = [n for p in (SIGMA, *self._posterior.space.parameters) for n in p.element_names]
        columns = {"estimate": self.params, "std_error": self.std_errors}
        return pd.DataFrame(
            {k: np.hstack(list(v.values())) for k, v in columns.items()}, index=names
        )

    def coefficients(
        self,
        *,
        kind: str = "smoothed",
        prob: float = 0.9,
        steps: int = 0,
        known_start: bool = False,
    ) -> pd.DataFrame:
        """The coefficient paths: `[unit] time coefficient mean sd lower upper`.

        The arguments are those of `Fit.coefficients`. The sds include the error in the estimated
        start, unless `known_start` treats it as exact, as Sarris's eq. 61 does.
        """
        if not known_start:
            return super().coefficients(kind=kind, prob=prob, steps=steps)
        if kind != "smoothed" or self._likelihood.anchored_at_end:
            raise ValueError("known_start is for smoothed paths of a model anchored at its start")
        moments = partial(self._path_moments(kind, steps), known_start=True)  # type: ignore[call-arg]
        summary = mixtures.of_moments(moments, self._draws, self._path_size(steps), prob)
        return self._path_table(summary, steps)

    def _display(self) -> tuple[list[str], pd.DataFrame]:
        lines = self._heading(f"{self._kind} maximum likelihood")
        fixed = f", with {', '.join(self._fixed)} fixed" if self._fixed else ""
        return [*lines, f"Log-likelihood {self.log_likelihood:.3f}{fixed}"], self.summary()

    def _contents(self) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
        description = {
            "type": "MLFit",
            "model": specification.describe(self._model),
            "engine": self.engine,
            "kind": self._kind,
            "fixed": self._fixed,
            "log_likelihood": self.log_likelihood,
        }
        space = self._posterior.space
        dims = {p.name: [p.dim] if p.dim else [] for p in (SIGMA, *space.parameters)}
        return description, {
            group: xr.Dataset({k: (dims[k], v) for k, v in values.items()}, space.coords())
            for group, values in (("estimates", self.params), ("std_errors", self.std_errors))
        }


def _plain(value: Array) -> Any:
    return value.copy() if np.ndim(value) else float(value)
