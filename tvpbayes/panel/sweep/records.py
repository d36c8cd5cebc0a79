"""From the record of a panel's chains to draws, and back."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tvpbayes.kernels.compiling import Array
from tvpbayes.kernels.panel_sweep.problem import Problem
from tvpbayes.panel.likelihood import PanelLikelihood
from tvpbayes.panel.parts import OPTIONS
from tvpbayes.parameters.algebra import NUMPY
from tvpbayes.parameters.space import Draws, ParameterSpace
from tvpbayes.parameters.transforms import constrain, unconstrain
from tvpbayes.series.sweep.problem import prior_quantiles


class Record(NamedTuple):
    """A row for each draw. The scales have no columns if the model lacks them."""

    point: Array  # a size is held as its logarithm, in the data's units
    choice: Array  # each slope's option, and last whether sparse AR errors are there
    noise_shock: Array
    log_variance: Array
    tail_scale: Array
    chances: Array  # the share of a draw's sweeps in each option, (draws, choices, 4)


def new_record(problem: Problem, count: int, scales: bool = True) -> Record:
    units = len(problem.counts)
    choices = len(problem.weights)

    def scale(coordinate: int, size: int) -> Array:
        return np.empty((count, size if scales and coordinate >= 0 else 0))

    return Record(
        point=np.empty((count, len(problem.holder))),
        choice=np.zeros((count, choices), np.int64),
        noise_shock=scale(problem.noise_spread, units),
        log_variance=scale(problem.vol_sd[0], problem.periods),
        tail_scale=scale(problem.nu, units * problem.periods),
        chances=np.zeros((count, choices, len(OPTIONS))),
    )


def in_use(problem: Problem, choice: Array) -> Array:
    """Mark the coordinates that have a say in the fit, in each row of `choice`."""
    # A block that no choice owns has the owner -1, and reads this extra column.
    padded = np.pad(choice, ((0, 0), (0, 1)), constant_values=-1)
    is_on = (padded[:, problem.owner] & problem.bit > 0) | (problem.owner < 0)
    return is_on[:, problem.holder] | (problem.holder < 0)


def to_draws(
    likelihood: PanelLikelihood,
    space: ParameterSpace,
    problem: Problem,
    record: Record,
    rng: np.random.Generator,
) -> Draws:
    """Give the draws of a record. What is switched off follows its prior."""
    log_sigma = record.point[:, problem.sigma]
    sizes = np.exp(record.point - problem.relative * log_sigma[:, None])
    point = np.where(problem.is_size, unconstrain(sizes, *problem.limits), record.point)
    idle = ~in_use(problem, record.choice)
    for i in np.flatnonzero(idle.any(axis=0)).tolist():
        point[idle[:, i], i] = prior_quantiles(problem, i, rng.random(idle[:, i].sum()))
    slopes = len(likelihood.choices.names)
    variables = space.decode(point[:, : space.size])[0] | {
        "sigma": np.exp(log_sigma),
        "noise_shock": record.noise_shock,
        "log_variance": record.log_variance,
        "tail_scale": record.tail_scale.reshape(len(point), len(problem.counts), -1),
        "structure": record.choice[:, :slopes],
        "correlated": record.choice[:, slopes:].sum(axis=1),
    }
    return Draws(likelihood.choices.masked(space.relative(variables), NUMPY), variables["sigma"])


def to_record(
    likelihood: PanelLikelihood,
    space: ParameterSpace,
    draws: Draws,
    problem: Problem,
    time: pd.Index,
) -> Record:
    """Invert `to_draws`, on the periods `time`. A new period repeats the volatility of the last.

    A size that is switched off gets a point that is not finite.
    """
    values = draws.values
    record = new_record(problem, len(draws))
    log_sigma = np.log(draws.sigma)
    free = np.zeros(record.point.shape)
    with np.errstate(all="ignore"):
        free[:, : space.size] = space.encode(draws)
        log_sizes = np.log(constrain(free, *problem.limits)[0])
    log_sizes += problem.relative * log_sigma[:, None]
    record.point[:] = np.where(problem.is_size, log_sizes, free)
    record.point[:, problem.sigma] = log_sigma

    slopes = len(likelihood.choices.names)
    if slopes:
        record.choice[:, :slopes] = values["structure"]
    if "correlated" in values:
        record.choice[:, slopes] = values["correlated"]

    old = likelihood.design.time
    periods = np.minimum(old.searchsorted(time), len(old) - 1)
    if "noise_scale" in values:
        record.noise_shock[:] = np.log(values["noise_scale"]) / values["noise_spread"][:, None]
    if "log_variance" in values:
        record.log_variance[:] = values["log_variance"][:, periods]
    if "tail_scale" in values:
        scales = np.where(old[periods] == time, values["tail_scale"][..., periods], 1.0)
        record.tail_scale[:] = scales.reshape(len(draws), -1)
    return record
