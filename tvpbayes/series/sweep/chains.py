"""The chains of one series, as the Gibbs sampler asks for them."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import xarray as xr

from tvpbayes.core.families import Binomial, NegativeBinomial, Poisson
from tvpbayes.core.parts import Observation
from tvpbayes.inference.chains import Chains, Report, WarmStart
from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.series_sweep.curves import Outcomes
from tvpbayes.kernels.series_sweep.problem import Problem
from tvpbayes.kernels.series_sweep.sweeps import Record
from tvpbayes.parameters.space import Draws, ParameterSpace
from tvpbayes.series.likelihood.linked import LinkedLikelihood
from tvpbayes.series.likelihood.sarris import SarrisLikelihood
from tvpbayes.series.sweep import extending, records
from tvpbayes.series.sweep.chain import SeriesChain, new_record
from tvpbayes.series.sweep.problem import build_outcomes, build_problem
from tvpbayes.series.sweep.proposals import scan_dates
from tvpbayes.series.sweep.seasons import held_seasons


class SeriesChains(Chains):
    def __init__(self, likelihood: SarrisLikelihood, space: ParameterSpace) -> None:
        # The sweep has these densities written out, so it would take any other for one of them.
        observation = type(likelihood.observation)
        if observation not in (Observation, Poisson, NegativeBinomial, Binomial):
            name = observation.__name__
            raise ValueError(f"the sweep has no density for {name}; sample to_pymc()")
        likelihood.errors.check_sweep()
        self.likelihood = likelihood
        self.space = space
        self.held = held_seasons(likelihood, space)

    @cached_property
    def problem(self) -> Problem:
        return build_problem(self.likelihood, self.space, self.held)

    @cached_property
    def _outcomes(self) -> Outcomes | None:
        if isinstance(self.likelihood, LinkedLikelihood):
            return build_outcomes(self.likelihood, self.space)
        return None

    @cached_property
    def _scan(self) -> tuple[Array, list[list[int]]]:
        return scan_dates(self.problem)

    def new_record(self, count: int) -> Record:
        return new_record(self.problem, count)

    def new_chain(self, index: int, rng: np.random.Generator, report: Report) -> SeriesChain:
        # Half of the chains start with any clear jumps, so that R-hat can see a disagreement.
        bold = index % 2 == 1
        return SeriesChain(self.problem, self._outcomes, self.held, self._scan, bold, rng, report)

    def to_draws(self, record: Record, rng: np.random.Generator) -> Draws:
        return records.to_draws(self.likelihood, self.space, self.problem, record, rng)

    def to_record(self, earlier: WarmStart) -> Record:
        old: Any = earlier.posterior
        time = self.likelihood.design.time
        return records.to_record(old.likelihood, old.space, earlier.draws, self.problem, time)

    def extend(
        self, earlier: WarmStart, statistics: xr.Dataset, rng: np.random.Generator
    ) -> Record | None:
        old: Any = earlier.posterior.likelihood
        if not extending.can_extend(old, self.likelihood, statistics):
            return None
        record = self.to_record(earlier)
        extending.draw_new_rows(old, earlier.draws, record, rng)
        extending.copy_findings(old, earlier.draws, statistics, record)
        return record

    def statistics(self, record: Record, chains: Sequence[SeriesChain | None]) -> xr.Dataset:
        no_tally = np.zeros((len(self.problem.weights), self.problem.periods))
        tallies = np.array([chain.plan.tally if chain else no_tally for chain in chains])
        return records.statistics(self.likelihood, self.problem, record, tallies)
