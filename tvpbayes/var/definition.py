"""All that results, files and workflows know of a VAR."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Protocol

import pandas as pd

from tvpbayes.core.posterior import Posterior
from tvpbayes.data.design import Sample
from tvpbayes.data.design.equations import Equations, in_equation
from tvpbayes.data.names import listing
from tvpbayes.inference import sampling
from tvpbayes.inference.runs import Settings
from tvpbayes.results import tables
from tvpbayes.results.definition import Defined


@dataclass(frozen=True)
class VARDefinition:
    rows: Equations
    models: Mapping[str, Defined]  # of the equations, by variable
    keywords: dict[str, Any]  # the constructor's, besides the variables and the data

    @property
    def posteriors(self) -> list[Posterior]:
        return [model.definition.posterior for model in self.models.values()]

    def settings(
        self, draws: int = 1000, chains: int = 4, method: str = "auto", **options: Any
    ) -> list[Settings]:
        """How to sample each equation, from the arguments of `fit`."""
        found = []
        for name, model in self.models.items():
            own = model.definition
            with in_equation(name):
                how = draws, chains, method, options, own.sampler_options
                settings = sampling.choose(own.posterior, *how)
            if settings.seconds is not None:  # the equations share them
                settings = replace(settings, seconds=settings.seconds / len(self.models))
            found.append(settings)
        return found

    def heading(self) -> list[str]:
        variables = self.rows.variables
        time = self.rows.time
        lags = f"{variables.lags} lag{'s' * (variables.lags > 1)}"
        exog = f", and exog {' + '.join(variables.exog)}" if variables.exog else ""
        counted = int(self.rows.counted.sum())
        span = f"{tables.label(time[0])} to {tables.label(time[-1])}"
        aside = f", and {len(time) - counted:,} with no weight" if counted < len(time) else ""
        return [
            f"VAR of {listing(variables.names, most=len(variables.names))}, with {lags}{exog}",
            f"{counted:,} observed rows, {span}{aside}",
        ]


class DefinedVAR(Protocol):
    @property
    def definition(self) -> VARDefinition: ...

    def on(self, rows: Sample) -> "DefinedVAR": ...

    def in_order(self, order: Sequence[int]) -> "DefinedVAR": ...


def by_equation(each: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Stack the equations' tables, under a first column `equation`."""
    return pd.concat(each, names=["equation"]).reset_index(0).reset_index(drop=True)
