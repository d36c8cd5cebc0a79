"""The chains of a panel, as the Gibbs sampler asks for them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from tvpbayes.inference.chains import Chains, Report, WarmStart
from tvpbayes.inference.runs import by_chain
from tvpbayes.kernels.panel_sweep.problem import Problem
from tvpbayes.panel.likelihood import PanelLikelihood
from tvpbayes.panel.sweep import records
from tvpbayes.panel.sweep.chain import PanelChain
from tvpbayes.panel.sweep.problem import build_problem
from tvpbayes.panel.sweep.records import Record
from tvpbayes.parameters.space import Draws, ParameterSpace


class PanelChains(Chains):
    def __init__(self, likelihood: PanelLikelihood, space: ParameterSpace) -> None:
        if likelihood.unit_noise or likelihood.engine == "approximate":
            raise ValueError("method='gibbs' takes neither noise='unit' nor the approximate engine")
        likelihood.check_engine("linear")
        likelihood.errors.check_sweep()
        self.likelihood = likelihood
        self.space = space

    @cached_property
    def problem(self) -> Problem:
        return build_problem(self.likelihood, self.space)

    def new_record(self, count: int) -> Record:
        return records.new_record(self.problem, count)

    def new_chain(self, index: int, rng: np.random.Generator, report: Report) -> PanelChain:
        return PanelChain(self.likelihood, self.problem, rng, report)

    def to_draws(self, record: Record, rng: np.random.Generator) -> Draws:
        return records.to_draws(self.likelihood, self.space, self.problem, record, rng)

    def to_record(self, earlier: WarmStart) -> Record | None:
        old: Any = earlier.posterior
        design = self.likelihood.design
        if not old.likelihood.design.units.equals(design.units):
            return None
        if old.likelihood.choices.names != self.likelihood.choices.names:
            return None
        return records.to_record(
            old.likelihood, old.space, earlier.draws, self.problem, design.time
        )

    def statistics(self, record: Record, chains: Sequence[PanelChain]) -> xr.Dataset:
        names = self.likelihood.choices.names
        count = len(chains)
        coords = {"chain": np.arange(count), "draw": np.arange(len(record.point) // count)}
        if not names:
            return xr.Dataset(coords=coords)
        chances = by_chain(record.chances[:, : len(names)], count, "choice", "option")
        return xr.Dataset({"structure_probability": chances}, coords | {"choice": names})
